//! The walk from an IP header to the upper-layer header and its ports. What it finds goes into the [`Packet`].

use core::hint::{likely, unlikely};

use vtn_common::{Punt, Verdict, wire::protocol::*};

use crate::{
    packet::Packet,
    path::Path,
    proto::{ip, ipv4, ipv6, srh},
    sys::{
        Step,
        frame::{Frame, View},
        verifier::up_to,
    },
};

/// Extension headers that are walked past.
const EXTENSION_HEADERS: u32 = 8;

/// The bytes at `upper`, if they belong to the packet.
#[inline(always)]
pub fn upper<const N: usize>(frame: Frame, packet: &Packet) -> Step<View<N>> {
    if unlikely(packet.upper + N as u32 > packet.end) { Err(Verdict::Malformed) } else { frame.at(packet.upper) }
}

stage!(
    /// Walks the extension headers of the IPv6 packet at an offset, up to a Fragment header at most.
    pub fn walk_chain(frame: impl Path, packet: &mut Packet, start: u32) -> Step<u32> {
        let fixed: ipv6::Header = frame.at(start)?;
        let mut announced_at = start + ipv6::NEXT_HEADER as u32;
        packet.protocol = fixed.u8(ipv6::NEXT_HEADER).into();
        (packet.upper, packet.end, packet.routing) = (start + ipv6::LENGTH, start + ipv6::total_length(fixed), 0);
        // The fast path knows the two that this router writes.
        for known in [HOP_BY_HOP, ROUTING] {
            if frame.is_fast() && packet.protocol == known {
                step_over(frame, packet, &mut announced_at, known)?;
            }
        }
        if unlikely(ipv6::is_extension(packet.protocol)) {
            let frame = frame.punt(Punt::HeaderChain)?;
            for _ in up_to(EXTENSION_HEADERS) {
                step_over(frame, packet, &mut announced_at, packet.protocol)?;
                if !ipv6::is_extension(packet.protocol) {
                    break;
                }
            }
        }
        Ok(0)
    }
);

/// Steps over the extension header of this type at `upper`, which the field at `announced_at` names.
#[inline(always)]
fn step_over(frame: impl Path, packet: &mut Packet, announced_at: &mut u32, kind: u32) -> Step<()> {
    let header = upper::<8>(*frame, packet)?;
    let next = frame.forget(packet.upper + ipv6::extension_length(header));
    if unlikely(next > packet.end) {
        return Err(Verdict::Malformed);
    }
    if kind == ROUTING && packet.routing == 0 && header.u8(srh::SEGMENTS_LEFT) != 0 {
        (packet.routing, packet.before_routing) = (frame.forget(packet.upper), *announced_at);
    }
    (*announced_at, packet.protocol, packet.upper) = (packet.upper, header.u8(0).into(), next);
    Ok(())
}

/// Finds the protocol and the ports of the IP packet at an offset. Headers that are cut short give what they have. No
/// fragment has ports or an `upper` header, so that all of a datagram go one way.
#[inline(always)]
pub fn find_ports(frame: impl Path, packet: &mut Packet, start: u32, family: u32) -> Step<()> {
    if family == ip::V6 {
        if !frame.succeeded(walk_chain(frame, packet, start))? {
            packet.upper = 0;
        }
        if unlikely(packet.protocol == FRAGMENT) {
            packet.protocol = upper::<8>(*frame, packet).map_or(FRAGMENT, |fragment| fragment.u8(0).into());
            packet.upper = 0;
        }
    } else {
        let header: ipv4::Header = frame.at(start)?;
        (packet.protocol, packet.end) = (header.u8(ipv4::PROTOCOL).into(), start + ipv4::total_length(header));
        packet.upper = if unlikely(ipv4::is_fragment(header)) { 0 } else { start + ipv4::header_length(header) };
    }
    packet.ports = 0;
    if packet.upper != 0
        && (likely(ip::is_tcp_or_udp(packet.protocol)) || matches!(packet.protocol, SCTP | UDP_LITE))
        && let Ok(ports) = upper::<4>(*frame, packet)
    {
        packet.ports = Packet::HAS_PORTS | u64::from(ports.u32(0));
    }
    Ok(())
}
