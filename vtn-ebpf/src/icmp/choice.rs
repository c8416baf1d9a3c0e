//! Which ICMP error a verdict calls for, and when there must be none.

use vtn_common::{
    Verdict,
    wire::protocol::{FRAGMENT, ICMP, ICMPV6},
};

use crate::{
    packet::{Packet, layer},
    path::Slow,
    pipeline::{chain, labels},
    proto::{icmp::*, ipv4, ipv6, mpls},
    sys::Step,
};

subprogram!(
    /// Puts the error in `error` and its parameter in `detail`. Returns where the IP packet that it is about starts,
    /// whose family goes to `layer`; or 0 if there must be no error.
    pub fn choose_error(frame: Slow, packet: &mut Packet, verdict: u32) -> Step<u32> {
        let verdict = Verdict::from_number(verdict as u8);
        packet.error = match verdict {
            Verdict::NoRoute => NO_ROUTE,
            Verdict::LinkDown | Verdict::NoNeighbour => ADDRESS_UNREACHABLE,
            Verdict::TtlExpired => TIME_EXCEEDED,
            Verdict::TooBig => PACKET_TOO_BIG,
            // A problem in a header that is not the sender's cannot be pointed at.
            Verdict::BadSegment if packet.origin == packet.offset => packet.error,
            Verdict::IcmpRelayed => packet.error,
            _ => return Ok(0),
        };
        let mut start = packet.origin;
        packet.layer = packet.origin_layer;
        if packet.layer == layer::UNQUOTABLE {
            return Ok(0);
        }
        if packet.layer == layer::MPLS {
            start = mpls::stack_end(*frame, start)?;
            // A pseudowire's payload may start with the same four bits as IP.
            packet.offset = start;
            labels::check_payload(frame, packet)?;
        }
        if verdict == Verdict::TooBig {
            // `detail` is by how much: this leaves the MTU less what was added, and plus what was taken off.
            packet.detail = (packet.length - start).saturating_sub(packet.detail);
        } else if !matches!(verdict, Verdict::BadSegment | Verdict::IcmpRelayed) {
            packet.detail = 0;
        }
        let allowed = if packet.layer == layer::IPV6 {
            may_answer_ipv6(frame, packet, start)?
        } else {
            may_answer_ipv4(frame, packet, start)?
        };
        Ok(if allowed { start } else { 0 })
    }
);

/// RFC 4443 2.4 (e).
#[inline(always)]
fn may_answer_ipv6(frame: Slow, packet: &mut Packet, start: u32) -> Step<bool> {
    let header: ipv6::Header = frame.at(start)?;
    let routable = |at| ipv6::is_routable(ipv6::address(header, at));
    if !routable(ipv6::SOURCE) || !routable(ipv6::DESTINATION) {
        return Ok(false);
    }
    chain::walk_chain(frame, packet, start)?;
    if packet.protocol == FRAGMENT {
        let fragment = chain::upper::<8>(*frame, packet)?;
        if fragment.u16(2) >> 3 != 0 {
            return Ok(false);
        }
        (packet.protocol, packet.upper) = (fragment.u8(0).into(), packet.upper + 8);
    }
    const REDIRECT: u8 = 137;
    Ok(match packet.protocol {
        ICMPV6 => !matches!(chain::upper::<1>(*frame, packet)?.u8(0), ..128 | REDIRECT),
        // An error may lie behind headers that were not walked.
        other => !ipv6::is_extension(other),
    })
}

/// RFC 1812 4.3.2.7.
#[inline(always)]
fn may_answer_ipv4(frame: Slow, packet: &mut Packet, start: u32) -> Step<bool> {
    let header: ipv4::Header = frame.at(start)?;
    let fragment = header.u16(ipv4::FRAGMENT);
    if !ipv4::is_routable(header.u32(ipv4::SOURCE))
        || !ipv4::is_routable(header.u32(ipv4::DESTINATION))
        || fragment & ipv4::FRAGMENT_OFFSET != 0
        || packet.error == PACKET_TOO_BIG && fragment & ipv4::DONT_FRAGMENT == 0
    {
        return Ok(false);
    }
    // Echo, timestamp, information and address mask are queries; any other type may be an error.
    (packet.upper, packet.end) = (start + ipv4::header_length(header), start + ipv4::total_length(header));
    Ok(u32::from(header.u8(ipv4::PROTOCOL)) != ICMP
        || matches!(chain::upper::<1>(*frame, packet)?.u8(0), 0 | 8 | 13..=18))
}
