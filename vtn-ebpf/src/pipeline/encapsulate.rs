//! Putting an IP packet into an outer IPv6 header (RFC 8986 5.1, 5.2) or under a label stack.

use core::hint::{likely, unlikely};

use vtn_common::{
    Punt, Verdict, at,
    config::Node,
    fib_entry::{FibEntry, flag, kind, outer_length},
    limits::{PUSHED_LABELS, SEGMENTS},
    wire::protocol,
};

use super::{classify, fib, flow, senders};
use crate::{
    packet::{Packet, layer, next, state},
    path::Path,
    proto::{ethernet, hop_by_hop, ipv6, mpls, srh},
    slow::headroom,
    sys::{Step, direct, frame::Frame, verifier::up_to},
};

/// Takes the packet over a hop, and has `write` fill so many bytes before it, at its new offset. `write` gets the inner
/// packet's family, and returns what the packet goes on with.
#[inline(always)]
fn prepend(
    frame: impl Path,
    packet: &mut Packet,
    room: u32,
    write: impl FnOnce(&mut Packet) -> Step<u32>,
) -> Step<u32> {
    if unlikely(packet.layer > layer::IPV6) {
        return Err(Verdict::Unsupported);
    }
    packet.refuse_expired()?;
    // The padding of a short Ethernet frame is not part of the packet.
    let padding = packet.remaining() as i32 - packet.ip(*frame).total_length()? as i32;
    // An ICMP error goes back to the sender's MAC.
    let came_with = frame.front::<16>()?.address(0);
    let missing =
        if likely(packet.offset < ethernet::LENGTH + room) { ethernet::LENGTH + room - packet.offset } else { 0 };
    let slow = if unlikely(missing == 0) || headroom::try_grow(*frame, missing) {
        None
    } else {
        Some(frame.punt(Punt::Headroom)?)
    };

    frame.checkpoint(
        packet,
        #[inline(always)]
        |packet| {
            let mut inner = packet.ip(*frame);
            inner.offset += if slow.is_none() { missing } else { 0 };
            inner.set_ttl(packet.ttl - 1)?;
            if unlikely(padding > 0) {
                frame.move_end(-padding)?;
                packet.length -= padding as u32;
            }
            if let Some(slow) = slow {
                headroom::make_room(slow, packet, missing)?;
            }
            frame.front::<16>()?.set_address(0, came_with);

            // An error is about the packet that came, unless headers of it were taken off and are now overwritten.
            if packet.has(state::ENCAPSULATED) && packet.origin > packet.offset {
                packet.origin += missing;
            } else {
                // From a VRF it would go back into the core with a customer's address as its destination.
                let layer = if packet.has(state::IN_VRF) { layer::UNQUOTABLE } else { packet.layer };
                (packet.origin, packet.origin_layer) = (packet.offset + missing, layer);
            }
            (packet.length, packet.offset) = (packet.length + missing, packet.offset + missing - room);
            packet.flags = packet.flags & !state::IN_VRF | state::ENCAPSULATED;
            write(packet)
        },
    )
}

/// Customers with equal addresses get flow labels of their own, and none gets 0, which would mean no label (RFC 6437).
#[inline(always)]
fn flow_label(packet: &Packet) -> u32 {
    let port = packet.ingress << 12 | packet.vlan;
    ((packet.hash ^ port).wrapping_mul(0x9e37_79b1) >> 12).max(1)
}

/// The segments in an entry's SRH.
#[inline(always)]
fn listed(entry: &FibEntry) -> u32 {
    u32::from(entry.count) - u32::from(entry.flags & flag::REDUCED != 0)
}

stage!(
    /// Acts on a policy or a next hop with segments, and returns what the packet goes on with.
    pub fn encapsulate(frame: impl Path, packet: &mut Packet, id: u32, kind: u32) -> Step<u32> {
        let is_tunnel = kind == kind::TUNNEL.into();
        flow::hash(frame, packet)?;
        let flow_label = flow_label(packet);
        if !packet.has(state::ENCAPSULATED | state::TOUCHED) {
            senders::remember(*frame, packet, flow_label)?;
        }
        let entry = direct::fib_entry(id);
        // A next hop's tunnel stays within the packet's VTN.
        let with_option = entry.flags & flag::OPTION != 0
            || is_tunnel && packet.vtn != 0 && config!(node).option_type != Node::NO_OPTION;
        let room = outer_length(with_option, listed(entry));
        prepend(
            frame,
            packet,
            room,
            #[inline(always)]
            |packet| {
                write_outer(*frame, packet, id, room, with_option, flow_label)?;
                packet.flags |= if is_tunnel { state::TUNNELLED } else { 0 };
                Ok(if is_tunnel { id } else { next::DESTINATION })
            },
        )
    }
);

/// Writes headers of this length at the packet's offset.
#[inline(always)]
fn write_outer(frame: Frame, packet: &mut Packet, id: u32, room: u32, with_option: bool, label: u32) -> Step<()> {
    let (entry, mut inner) = (direct::fib_entry(id), packet.ip(frame));
    inner.offset += room;
    let class = inner.class()?;
    let mut next = if packet.layer == layer::IPV6 { protocol::IPV6 } else { protocol::IPV4 };
    if listed(entry) != 0 {
        write_srh(frame, inner.offset, id, next)?;
        next = protocol::ROUTING;
    }

    // The inner packet follows, so the option's place is in the frame in any case.
    let (header, node) = (frame.at::<48>(packet.offset)?, config!(node));
    if with_option {
        hop_by_hop::write(header.part(40), next, node.option_type, at(config!(vtns), packet.vtn).id);
        next = protocol::HOP_BY_HOP;
    }
    header.set_u32(0, 6 << 28 | u32::from(class) << 20 | label);
    header.set_u16(ipv6::PAYLOAD_LENGTH, (packet.remaining() - ipv6::LENGTH) as u16);
    header.set_u8(ipv6::NEXT_HEADER, next as u8);
    header.set_u8(ipv6::HOP_LIMIT, packet.ttl as u8 - 1);
    header.set_address(ipv6::SOURCE, node.address);
    header.set_address(ipv6::DESTINATION, *direct::cell(entry.list + u32::from(entry.count) - 1).halves());
    packet.layer = layer::IPV6;
    Ok(())
}

subprogram!(
    /// Writes the SRH of a FIB entry, so that it ends at an offset.
    fn write_srh(frame: Frame, end: u32, id: u32, next_header: u32) -> Step<u32> {
        let entry = direct::fib_entry(id);
        let (listed, start) = (listed(entry), end - srh::segment_offset(listed(entry)));
        srh::write(frame.at(start)?, next_header, listed, u32::from(entry.count) - 1);
        for index in up_to(SEGMENTS) {
            if index >= listed {
                break;
            }
            let segment = *direct::cell(entry.list + index).halves();
            frame.at::<16>(start + srh::segment_offset(index))?.set_address(0, segment);
        }
        Ok(0)
    }
);

stage!(
    /// Acts on a policy with labels. The first of them picks the next hop if it has a rule here; otherwise the
    /// packet's route does.
    pub fn impose(frame: impl Path, packet: &mut Packet, id: u32) -> Step<u32> {
        let entry = direct::fib_entry(id);
        let by_label = fib::label(mpls::label(direct::list_word(entry.list, 0))).is_some();
        let then = if by_label { next::LABEL } else { classify::destination(frame, packet)? };
        prepend(
            frame,
            packet,
            4 * u32::from(entry.count),
            #[inline(always)]
            |packet| {
                packet.layer = if by_label { layer::MORE_LABELS } else { layer::MPLS };
                write_labels(*frame, packet.offset, id, packet.ttl - 1).map(|_| then)
            },
        )
    }
);

subprogram!(
    /// Writes a policy's labels, and its sub-stack of up to three words.
    fn write_labels(frame: Frame, start: u32, id: u32, ttl: u32) -> Step<u32> {
        let entry = direct::fib_entry(id);
        for index in up_to(PUSHED_LABELS + 3) {
            if index >= entry.count.into() {
                break;
            }
            let ttl = if index < entry.labels.into() { ttl } else { 0 };
            mpls::set_word(frame, start + 4 * index, direct::list_word(entry.list, index) | ttl)?;
        }
        Ok(0)
    }
);
