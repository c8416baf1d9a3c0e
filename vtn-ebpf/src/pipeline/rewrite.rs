//! Making the frame that leaves: its TTL, labels, VLAN tag and Ethernet header.

use core::hint::{likely, unlikely};

use vtn_common::{Punt, limits::PUSHED_LABELS};

use super::next_hop::NextHop;
use crate::{
    packet::{Packet, layer},
    path::Path,
    proto::{
        ethernet::{self, Mac},
        ip, mpls,
    },
    slow::headroom,
    sys::{Step, direct, frame::Frame, verifier::up_to},
};

/// Makes the frame start so many bytes before the packet's offset. Returns by how much it grew.
#[inline(always)]
pub fn resize(frame: impl Path, packet: &mut Packet, header: u32) -> Step<i32> {
    if likely(header == packet.offset) {
        return Ok(0);
    }
    let growth = header as i32 - packet.offset as i32;
    if growth < 0 {
        frame.move_start(-growth)?;
    } else if unlikely(!headroom::try_grow(*frame, growth as u32)) {
        headroom::make_room(frame.punt(Punt::Headroom)?, packet, growth as u32)?;
    }
    (packet.length, packet.offset) = (packet.length.wrapping_add_signed(growth), header);
    Ok(growth)
}

/// Rewrites a frame that was [resized](resize) for its next hop.
#[inline(always)]
pub fn rewrite(frame: Frame, packet: &Packet, hop: NextHop, source: Mac) -> Step<()> {
    // With the offset a constant, the compiler drops the tag and the labels.
    if packet.offset == ethernet::LENGTH {
        write_headers(frame, &Packet { offset: ethernet::LENGTH, ..*packet }, hop, source)
    } else {
        write_headers(frame, packet, hop, source)
    }
}

#[inline(always)]
fn write_headers(frame: Frame, packet: &Packet, hop: NextHop, source: Mac) -> Step<()> {
    let (entry, ttl) = (hop.entry, packet.ttl - 1);
    let mut kind = ethernet::MPLS;
    // What a swap leaves below the new label is not touched.
    if packet.layer <= layer::IPV6 {
        packet.ip(frame).set_ttl(ttl)?;
        kind = ip::ethernet_type(packet.layer);
    } else if packet.layer == layer::MPLS {
        frame.at::<4>(packet.offset)?.set_u8(3, ttl as u8);
    }

    if packet.offset != ethernet::LENGTH {
        if hop.labels != 0 {
            push_labels(frame, packet, hop)?;
            kind = ethernet::MPLS;
        }
        if hop.header != ethernet::LENGTH + 4 * hop.labels {
            ethernet::set_tag(frame.front()?, entry.vlan, kind);
            kind = ethernet::VLAN;
        }
    }
    let header = frame.front()?;
    ethernet::set_addresses(header, hop.neighbour, source);
    header.set_raw(ethernet::TYPE, kind);
    Ok(())
}

/// Writes a next hop's labels before the packet's offset, from the innermost up.
#[inline(always)]
fn push_labels(frame: Frame, packet: &Packet, NextHop { entry, labels, .. }: NextHop) -> Step<()> {
    let rest = packet.label_class | (packet.ttl - 1);
    let bottom = if matches!(packet.layer, layer::MPLS | layer::MORE_LABELS) { 0 } else { mpls::BOTTOM };
    mpls::set_word(frame, packet.offset - 4, entry.value | bottom | rest)?;
    let outer = labels - 1;
    if outer == 0 {
        return Ok(());
    }
    for index in up_to(PUSHED_LABELS - 1) {
        if index >= outer {
            break;
        }
        mpls::set_word(frame, packet.offset - 8 - 4 * index, direct::list_word(entry.list, index) | rest)?;
    }
    Ok(())
}
