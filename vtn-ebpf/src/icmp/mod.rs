//! ICMP errors (RFC 792, RFC 1812 4.3, RFC 4443): when one is due, and how it leaves.
//!
//! The error takes the place of the packet that it is about. It goes back to the neighbour that sent that packet,
//! or for a labelled one onwards under the same labels, since only the end of the path knows the way back
//! (RFC 3032 2.3.2).

mod message;
mod relay;

use aya_ebpf::bindings::xdp_action::XDP_DROP;
pub use relay::{may_cause_error, relay_or_keep, remember_sender};
use vtn_common::{
    Verdict,
    action::Action,
    admission::ticks,
    at, at_mut,
    wire::protocol::{FRAGMENT, ICMP, ICMPV6},
};

use crate::{
    direct, flow,
    frame::{ETHERNET, Frame},
    ipv4, ipv6,
    maps::{self, Counters},
    mpls,
    next_hop::{self, Hop, Mac},
    packet::{Packet, Step, layer, state, subprogram},
    resolve, transmit,
};

// ICMPv6's types, in the high byte, and codes. An error for IPv4 is translated from them.
const NO_ROUTE: u32 = 0x0100;
const ADDRESS_UNREACHABLE: u32 = 0x0103;
const PACKET_TOO_BIG: u32 = 0x0200;
const TIME_EXCEEDED: u32 = 0x0300;
const ERRONEOUS_FIELD: u32 = 0x0400;
const BAD_UPPER_LAYER: u32 = 0x0404;

/// Not one of XDP's results: the frame is now an error, for [`send`].
pub const READY: u32 = 0x100;
/// Errors that may be sent at once.
const BURST: u64 = 50;
/// In place of a next hop's action: the neighbour that the packet came from.
const SENDER: u32 = 0;

#[inline(always)]
fn problem(packet: &mut Packet, error: u32, at: u16) -> Verdict {
    (packet.error, packet.detail) = (error as u16, at.saturating_sub(packet.origin).into());
    Verdict::BadSegment
}

/// The verdict for a header field that is wrong.
#[inline(always)]
pub fn bad_field(packet: &mut Packet, at: u16) -> Verdict {
    problem(packet, ERRONEOUS_FIELD, at)
}

/// The verdict for an upper-layer header that a SID does not take.
#[inline(always)]
pub fn bad_payload(packet: &mut Packet) -> Verdict {
    problem(packet, BAD_UPPER_LAYER, packet.upper)
}

#[inline(always)]
pub fn answers(verdict: Verdict) -> bool {
    use Verdict::*;
    matches!(verdict, NoRoute | LinkDown | NoNeighbour | TooBig | TtlExpired | BadSegment | IcmpRelayed)
}

/// Puts the error for a verdict that has one in the packet's place, if it may be sent. Returns [`READY`] if so, and
/// else what XDP is to return.
#[inline(always)]
pub fn answer(frame: Frame, packet: &mut Packet, verdict: Verdict) -> Step<u32> {
    let arrived_by = packet.ingress;
    let quoted = choose_error(frame, packet, verdict as u32)?;
    if quoted == 0 {
        return Ok(XDP_DROP);
    }
    let counters = Counters::get()?;
    let (interval, now) = (directory!(node).icmp_interval, ticks(maps::now_ns()));
    if interval == 0 || shared!(icmp).lead(now) >= BURST * interval {
        at_mut(&mut counters.cpu().links, arrived_by).icmp_limited += u64::from(interval != 0);
        return Ok(XDP_DROP);
    }
    shared!(icmp).charge(now, interval);

    if verdict != Verdict::IcmpRelayed {
        packet.sender_link = arrived_by;
    }
    message::replace_with_error(frame, packet, quoted, u32::from(verdict == Verdict::IcmpRelayed))?;
    (packet.offset, packet.origin, packet.flags) = (ETHERNET as u16, ETHERNET as u16, state::DECIDED);
    Ok(READY)
}

/// Sends the error that is ready, and returns what XDP is to return. It is called from the program's main function,
/// where the stack is shallowest.
#[inline(always)]
pub fn send(frame: Frame, packet: &mut Packet) -> Step<u32> {
    let mut hop = SENDER;
    if packet.origin_layer == layer::MPLS {
        (packet.layer, packet.ttl) = (layer::MORE_LABELS, u8::MAX);
        hop = resolve::resolve(frame, packet, resolve::NEXT_LABEL)?;
    }
    send_error(frame, packet, hop)
}

subprogram! {
    /// Puts the error in `error` and its parameter in `detail`. Returns where the IP packet that it is about starts,
    /// whose family goes to `layer`; or 0 if there must be no error.
    fn choose_error(frame, packet, verdict) {
        let (mut start, own_header) = (u32::from(packet.origin), packet.origin == packet.offset);
        packet.layer = packet.origin_layer;
        if packet.layer == layer::UNQUOTABLE {
            return Ok(0);
        }
        if packet.layer == layer::MPLS {
            start = mpls::stack_end(frame, packet, start)?;
            // A pseudowire's payload may start with the same four bits as IP.
            packet.offset = start as u16;
            mpls::check_payload(frame, packet)?;
        }
        let verdict = Verdict::from_number(verdict as u8);
        packet.error = match verdict {
            Verdict::NoRoute => NO_ROUTE as u16,
            Verdict::LinkDown | Verdict::NoNeighbour => ADDRESS_UNREACHABLE as u16,
            Verdict::TtlExpired => TIME_EXCEEDED as u16,
            Verdict::TooBig => PACKET_TOO_BIG as u16,
            // A problem in a header that is not the sender's cannot be pointed at.
            Verdict::BadSegment if !own_header => return Ok(0),
            _ => packet.error,
        };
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
}

/// RFC 4443 2.4 (e).
#[inline(always)]
fn may_answer_ipv6(frame: Frame, packet: &mut Packet, start: u32) -> Step<bool> {
    let header: ipv6::Header = frame.at(start)?;
    let routable = |at| ipv6::is_routable(header.u64(at), header.u64(at + 8));
    if !routable(ipv6::SOURCE) || !routable(ipv6::DESTINATION) {
        return Ok(false);
    }
    flow::chain(frame, packet, start)?;
    if packet.protocol == FRAGMENT {
        let fragment = flow::upper::<8>(frame, packet)?;
        if fragment.u16(2) >> 3 != 0 {
            return Ok(false);
        }
        (packet.protocol, packet.upper) = (fragment.u8(0), packet.upper + 8);
    }
    const REDIRECT: u8 = 137;
    Ok(match packet.protocol {
        ICMPV6 => !matches!(flow::upper::<1>(frame, packet)?.u8(0), ..128 | REDIRECT),
        // An error may lie behind headers that were not walked.
        other => !flow::is_extension(other),
    })
}

/// RFC 1812 4.3.2.7.
#[inline(always)]
fn may_answer_ipv4(frame: Frame, packet: &mut Packet, start: u32) -> Step<bool> {
    let header: ipv4::Header = frame.at(start)?;
    let fragment = header.u16(ipv4::FRAGMENT);
    if !ipv4::is_routable(header.u32(ipv4::SOURCE))
        || !ipv4::is_routable(header.u32(ipv4::DESTINATION))
        || fragment & ipv4::FRAGMENT_OFFSET != 0
        || u32::from(packet.error) == PACKET_TOO_BIG && fragment & ipv4::DONT_FRAGMENT == 0
    {
        return Ok(false);
    }
    // Echo, timestamp, information and address mask are queries; any other type may be an error.
    packet.upper = start as u16 + ipv4::header_length(header);
    packet.end = flow::end_of(start, header.u16(ipv4::TOTAL_LENGTH).into());
    Ok(header.u8(ipv4::PROTOCOL) != ICMP || matches!(flow::upper::<1>(frame, packet)?.u8(0), 0 | 8 | 13..=18))
}

/// Not a subprogram, since admission needs most of the stack that the main function leaves.
#[inline(always)]
fn send_error(frame: Frame, packet: &mut Packet, id: u32) -> Step<u32> {
    let counters = Counters::get()?;
    let back = Action { link: packet.sender_link, vlan: packet.vlan, ..Action::default() };
    // A copy, since the verifier wants one kind of pointer to be used at each place.
    let action = if id == SENDER { back } else { *direct::action(id) };
    let hop = if id == SENDER {
        let neighbour = Mac(frame.front::<14>()?.raw(6));
        if neighbour.0 & 1 != 0 {
            return Err(Verdict::Martian);
        }
        Hop { action: &action, link: at(directory!(devices), action.link), neighbour }
    } else {
        next_hop::usable(&action)?
    };
    let (_, action) = transmit::send(frame, counters, packet, hop)?;
    at_mut(&mut counters.cpu().links, packet.ingress).icmp_sent += 1;
    if let Some(trace) = maps::trace() {
        trace.record.device = packet.device;
    }
    Ok(action)
}
