//! Making the frame that leaves: TTL, labels, VLAN tag and Ethernet header.

use vtn_common::{
    Verdict,
    limits::PUSHED_LABELS,
    wire::{
        ethertype,
        mpls::{BOTTOM, TTL},
    },
};

use crate::{
    direct,
    frame::{ETHERNET, Frame, View},
    ipv4, ipv6, maps,
    next_hop::{Hop, Mac},
    packet::{Packet, Step, layer, subprogram, up_to},
};

/// What Intel's drivers leave before a frame. Others leave about 220 bytes.
const LEAST_HEADROOM: u32 = 152;
/// Headroom that long headers leave free if they can: for a VLAN tag, and for the header that virtio_net sends.
const SPARE: u32 = 16;
/// No IPv6 sender goes below this (RFC 8200 section 5).
const LEAST_MTU: u32 = 1_280;

/// The bytes that a hop puts before the packet.
#[inline(always)]
pub fn header_length(hop: Hop) -> u32 {
    ETHERNET + 4 * u32::from(hop.action.labels) + if hop.action.vlan == 0 { 0 } else { 4 }
}

/// The Ethernet type of what is at the packet's offset, in network order.
#[inline(always)]
pub fn payload_type(packet: &Packet) -> u16 {
    match packet.layer {
        layer::IPV6 => ethertype::IPV6.to_be(),
        layer::IPV4 => ethertype::IPV4.to_be(),
        _ => ethertype::MPLS.to_be(),
    }
}

/// Rewrites the frame for a hop, whose [`header_length`] is given.
#[inline(always)]
pub fn rewrite(frame: Frame, packet: &mut Packet, hop: Hop, header: u32, source: Mac) -> Step<()> {
    let ttl = packet.ttl - 1;
    // What a swap leaves below the new label is not touched.
    let mut kind = match packet.layer {
        layer::IPV4 | layer::IPV6 => set_ip_ttl(frame.at(packet.offset)?, packet.layer, ttl),
        layer::MPLS => {
            frame.at::<4>(packet.offset)?.set_u8(3, ttl);
            ethertype::MPLS.to_be()
        }
        _ => ethertype::MPLS.to_be(),
    };

    let action = hop.action;
    if header != packet.offset.into() || action.vlan != 0 || action.labels > 1 {
        let shape = u32::from(action.vlan) << 8 | u32::from(action.labels);
        kind = reframe(frame, packet, shape, action.value, action.list)? as u16;
    } else if action.labels == 1 {
        frame.front::<18>()?.set_u32(14, action.value | label_bits(packet, true));
        kind = ethertype::MPLS.to_be();
    }

    let ethernet = frame.front::<14>()?;
    ethernet.set_raw(0, hop.neighbour.address() | source.0 << 48);
    ethernet.set_raw(8, (source.0 >> 16) as u32);
    ethernet.set_raw(12, kind);
    Ok(())
}

/// Sets the TTL or hop limit of a header of either family, and returns its Ethernet type in network order.
#[inline(always)]
pub fn set_ip_ttl(header: View<20>, family: u8, ttl: u8) -> u16 {
    if family == layer::IPV6 {
        header.set_u8(ipv6::HOP_LIMIT, ttl);
        ethertype::IPV6.to_be()
    } else {
        ipv4::set_ttl(header, ttl);
        ethertype::IPV4.to_be()
    }
}

/// All of a pushed label stack entry but the label.
#[inline(always)]
fn label_bits(packet: &Packet, innermost: bool) -> u32 {
    let bottom = innermost && !matches!(packet.layer, layer::MPLS | layer::MORE_LABELS);
    u32::from(packet.label_class) | if bottom { BOTTOM } else { 0 } | u32::from(packet.ttl - 1) & TTL
}

subprogram! {
    /// Moves the frame's start, writes the tag and the labels, and returns the Ethernet type in network order.
    /// `shape` is the VLAN, then the number of labels.
    fn reframe(frame, packet, shape, label, list) {
        let (vlan, labels) = ((shape >> 8) as u16, shape & 0xff);
        let start = ETHERNET + if vlan == 0 { 0 } else { 4 };
        let excess = i32::from(packet.offset) - (start + 4 * labels) as i32;
        if excess > 0 {
            frame.move_start(excess)?;
            packet.length -= excess as u32;
        } else if excess < 0 {
            grow(frame, packet, -excess as u32)?;
        }

        for index in 0..PUSHED_LABELS {
            if index >= labels {
                break;
            }
            let word = if labels == 1 { label } else { direct::list_word(list, index) };
            frame.at::<4>(start + 4 * index)?.set_u32(0, word | label_bits(packet, index + 1 == labels));
        }
        let kind = if labels == 0 { payload_type(packet) } else { ethertype::MPLS.to_be() };
        if vlan == 0 {
            return Ok(kind.into());
        }
        let tagged = frame.front::<18>()?;
        tagged.set_u16(14, vlan);
        tagged.set_raw(16, kind);
        Ok(ethertype::VLAN.to_be().into())
    }
}

/// Adds bytes before the frame.
#[inline(always)]
pub fn grow(frame: Frame, packet: &mut Packet, by: u32) -> Step<()> {
    if by > LEAST_HEADROOM - SPARE || frame.move_start(-(by as i32)).is_err() {
        make_room(frame, packet, by)?;
    }
    packet.length += by;
    Ok(())
}

/// Grows a frame by as much of `wanted`, which is below 512, as `step` allows. Returns by how much.
#[inline(always)]
fn take_room(packet: &mut Packet, wanted: u32, step: impl Fn(u32) -> Step<()>) -> u32 {
    let mut taken = 0;
    for round in up_to(9) {
        let bytes = (256 >> round).min(wanted - taken);
        taken = packet.forget(if step(bytes).is_ok() { taken + bytes } else { taken });
    }
    taken
}

subprogram! {
    /// A long SRH needs more than the headroom. So this takes the rest at the frame's end, and moves the frame up.
    /// One for which the driver's buffer is too small is too big, and stays as it was.
    fn make_room(frame, packet, by) {
        let start = |bytes: u32| frame.move_start(-(bytes as i32));
        let taken = if start(by + SPARE).is_ok() { by + SPARE } else { take_room(packet, by + SPARE, start) };
        let behind = take_room(packet, by + SPARE - taken.max(SPARE), |bytes| frame.move_end(bytes as i32));
        if taken + behind < by {
            frame.move_end(-(behind as i32))?;
            frame.move_start(taken as i32)?;
            // Some drivers never let a frame of several buffers grow, so the sender has to fit the first.
            let beyond = if behind == 0 { packet.length - frame.linear_length() } else { 0 };
            packet.detail = by - taken - behind + beyond;
            // A buffer that was cut to a small frame's size has no room for a smaller one either.
            return Err(if packet.remaining() >= LEAST_MTU + packet.detail { Verdict::TooBig } else { Verdict::Failed });
        }
        let before = by - behind;
        frame.move_start((taken - before) as i32)?;
        if behind == 0 {
            return Ok(0);
        }
        let buffer = &mut maps::scratch()?.bytes;
        let mut end = packet.length;
        for _ in 0..8 {
            let length = end.min(size_of_val(buffer) as u32);
            end = packet.forget(end - length);
            frame.load(end + before, buffer, length)?;
            frame.store(end + by, buffer, length)?;
            if end == 0 {
                return Ok(0);
            }
        }
        Err(Verdict::Failed)
    }
}

subprogram! {
    /// Drops the headers that were taken off a packet that goes to the kernel.
    pub fn strip(frame, packet) {
        let start = ETHERNET + if frame.front::<14>()?.u16(12) == ethertype::VLAN { 4 } else { 0 };
        let excess = u32::from(packet.offset) - start;
        let old = frame.front::<16>()?.address(0);
        frame.move_start(excess as i32)?;
        packet.length -= excess;
        let new = frame.front::<18>()?;
        new.set_raw(0, old[0]);
        if start == ETHERNET {
            new.set_raw(8, old[1] as u32);
            new.set_raw(12, payload_type(packet));
        } else {
            new.set_raw(8, old[1]);
            new.set_raw(16, payload_type(packet));
        }
        Ok(0)
    }
}
