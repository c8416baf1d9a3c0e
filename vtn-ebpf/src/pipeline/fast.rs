//! The fast path's copies of the stages. It has no rule of forwarding, and taking a copy away would only cost time.
//!
//! Each class of packets gets a copy, without the stages that it cannot need. In those of untagged frames from the
//! core, the offsets and the kind of packet are constants.

use core::hint::likely;

use vtn_common::{
    Verdict,
    config::Port,
    fib_entry::{header_length, kind},
    narrow, opaque,
};

use super::{
    forward::{acts, leads_out, receive, resolve, transmit, way_out},
    next_hop::{self, NextHop},
    parse,
};
use crate::{
    packet::Packet,
    path::{Fast, Shortcut},
    proto::{ethernet, hop_by_hop, ipv4, ipv6},
    sys::{Step, direct, frame::Frame, maps::Counters, verifier::barrier},
};

// The flags of a port that is routed.
const CORE: u16 = Port::ACTIVE;
const EDGE: u16 = Port::ACTIVE | Port::EDGE;

// The bytes that are checked at once.
const TO_FIRST_LABEL: usize = ethernet::LENGTH as usize + 4;
const TO_IPV4: usize = (ethernet::LENGTH + ipv4::LENGTH) as usize;
const TO_VTN_OPTION: usize = (ethernet::LENGTH + ipv6::LENGTH + hop_by_hop::LENGTH) as usize;

/// Takes a frame to the wire, and returns what XDP is to return.
#[inline(always)]
pub fn forward(frame: Fast) -> Step<u32> {
    // The frame is not in this CPU's cache. So it is asked for first, and all that does not need it is done meanwhile.
    let front = frame.with_front::<TO_FIRST_LABEL>()?;
    front.prefetch(0);
    let (counters, packet) = (Counters::get()?, &mut Packet::default());
    let port = parse::arrive(*frame, packet);
    let kind = parse::ethernet(*front, packet, port)?;
    let role = narrow(&port.flags) as u16 & EDGE;
    let is_core = |wanted: u16| likely(role == CORE && opaque(kind as usize) == wanted.into());

    /// Returns from here if an attempt has sent the packet.
    macro_rules! try_to {
        ($attempt:expr) => {
            if let Some(action) = $attempt {
                return Ok(action);
            }
            barrier();
        };
    }
    let id = 'resolved: {
        let id = if is_core(ethernet::IPV6)
            && let Ok(front) = frame.with_front::<TO_VTN_OPTION>()
        {
            let id = receive(front, packet, ethernet::IPV6, false)?;
            try_to!(shortcut(*front, counters, packet, id, 0));
            try_to!(straight_out(frame, counters, packet, id)?);
            break 'resolved resolve(front, packet, id, acts::SIDS)?;
        } else if is_core(ethernet::IPV4) {
            let front = frame.with_front::<TO_IPV4>()?;
            let id = receive(front, packet, ethernet::IPV4, false)?;
            try_to!(shortcut(*front, counters, packet, id, 0));
            break 'resolved resolve(front, packet, id, acts::NONE)?;
        } else if is_core(ethernet::MPLS) {
            // A label is looked up so soon that a swap is tried first, with nothing kept for other packets.
            let swapped = &mut Packet { ..*packet };
            let id = receive(Shortcut(*front), swapped, ethernet::MPLS, false).ok();
            try_to!(if let Some(id) = id { shortcut(*front, counters, swapped, id, 1) } else { None });
            let id = receive(front, packet, ethernet::MPLS, false)?;
            try_to!(straight_out(frame, counters, packet, id)?);
            id
        } else {
            let kind = parse::vlan(*front, packet, kind)? as u16;
            match (opaque(role.into()) as u16, kind) {
                (CORE, _) => receive(frame, packet, kind, false)?,
                (EDGE, ethernet::IPV6) => break 'resolved from_edge(frame, packet, ethernet::IPV6)?,
                (EDGE, ethernet::IPV4) => break 'resolved from_edge(frame, packet, ethernet::IPV4)?,
                _ => return Err(Verdict::Failed),
            }
        };
        resolve(frame, packet, id, acts::SIDS | acts::POPS)?
    };
    let hop = way_out(frame, packet, id)?;
    transmit(frame, counters, packet, hop)
}

#[inline(always)]
fn from_edge(frame: Fast, packet: &mut Packet, kind: u16) -> Step<u32> {
    let id = receive(frame, packet, kind, true)?;
    resolve(frame, packet, id, acts::POLICIES)
}

/// Sends a packet whose entry is an untagged next hop with so many labels, if that leaves the frame's length as it is.
#[inline(always)]
fn shortcut(frame: Frame, counters: Counters, packet: &Packet, id: u32, labels: u8) -> Option<u32> {
    let header = header_length(0, labels);
    if !likely(packet.offset == header && direct::fib_entry(id).is_untagged_hop(labels)) {
        return None;
    }
    let hop = NextHop { header, labels: labels.into(), ..next_hop::usable(id).ok()? };
    transmit(Shortcut(frame), counters, &mut Packet { offset: header, ..*packet }, hop).ok()
}

/// Sends a packet whose entry leads to a next hop without segments.
#[inline(always)]
fn straight_out(frame: Fast, counters: Counters, packet: &Packet, id: u32) -> Step<Option<u32>> {
    if !leads_out(id) {
        return Ok(None);
    }
    let packet = &mut Packet { ..*packet };
    let hop = next_hop::choose(frame, packet, id)?;
    if likely(hop.entry.kind == kind::NEXT_HOP) { transmit(frame, counters, packet, hop).map(Some) } else { Ok(None) }
}
