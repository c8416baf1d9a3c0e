//! The fast path's copies of the stages. It has no rule of forwarding, and taking a copy away would only cost time.
//!
//! Each class of packets gets a copy, without the stages that it cannot need. In those of untagged frames from the
//! core, the offsets and the kind of packet are constants.
//!
//! The copies are in five programs, joined by tail calls. Older verifiers follow each way through inlined code on its
//! own, so that the ways of successive stages multiply; a program starts afresh. A tail call costs less than a call.

use core::hint::likely;

use vtn_common::{
    Program, Verdict,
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
    packet::{Packet, state},
    path::{Fast, Handover, Path, Shortcut},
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

/// Takes a frame to the wire or to another program, and returns what XDP is to return.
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
    let id = if is_core(ethernet::IPV6)
        && let Ok(front) = frame.with_front::<TO_VTN_OPTION>()
    {
        let id = receive(front, packet, ethernet::IPV6, false)?;
        try_to!(same_length(*front, counters, packet, id, 0));
        try_to!(straight_out(frame, counters, packet, id)?);
        id
    } else if is_core(ethernet::IPV4) {
        let front = frame.with_front::<TO_IPV4>()?;
        let id = receive(front, packet, ethernet::IPV4, false)?;
        try_to!(same_length(*front, counters, packet, id, 0));
        try_to!(plain_next_hop(frame, counters, packet, id));
        id
    } else if is_core(ethernet::MPLS) {
        // A label is looked up so soon that a swap is tried first, with nothing kept for other packets.
        let swapped = &mut Packet { ..*packet };
        let id = receive(Shortcut(*front), swapped, ethernet::MPLS, false).ok();
        try_to!(if let Some(id) = id { same_length(*front, counters, swapped, id, 1) } else { None });
        let id = receive(front, packet, ethernet::MPLS, false)?;
        try_to!(plain_next_hop(frame, counters, packet, id));
        id
    } else if opaque(role.into()) == CORE.into() {
        let kind = parse::vlan(*front, packet, kind)?;
        let id = receive(frame, packet, kind as u16, false)?;
        try_to!(plain_next_hop(frame, counters, packet, id));
        id
    } else {
        return if role == EDGE { frame.start_over(Program::Edge) } else { Err(Verdict::Failed) };
    };
    go_on(frame, packet, id)
}

/// Hands a packet to the program for its entry.
#[inline(always)]
fn go_on(frame: Fast, packet: &Packet, id: u32) -> Step<u32> {
    // Each has a tail call of its own, since only one with a constant target becomes a plain jump.
    if leads_out(id) { frame.go_on(Program::Output, packet, id) } else { frame.go_on(Program::Resolve, packet, id) }
}

/// Takes a frame from an edge link to its policy.
#[inline(always)]
pub fn from_edge(frame: Fast) -> Step<u32> {
    let (front, packet) = (frame.with_front::<TO_FIRST_LABEL>()?, &mut Packet::default());
    let port = parse::arrive(*frame, packet);
    let kind = parse::ethernet(*front, packet, port)?;
    macro_rules! classify {
        ($frame:expr, $kind:expr) => {{
            let id = receive($frame, packet, $kind, true)?;
            match direct::fib_entry(id).kind {
                kind::ENCAPSULATE | kind::IMPOSE => frame.go_on(Program::Encapsulate, packet, id),
                _ => go_on(frame, packet, id),
            }
        }};
    }
    if kind == ethernet::IPV6.into()
        && let Ok(front) = frame.with_front::<TO_VTN_OPTION>()
    {
        classify!(front, ethernet::IPV6)
    } else if opaque(kind as usize) == ethernet::IPV4.into() {
        classify!(frame.with_front::<TO_IPV4>()?, ethernet::IPV4)
    } else {
        let kind = parse::vlan(*front, packet, kind)?;
        classify!(frame, kind as u16)
    }
}

/// Takes a packet from the edge into the headers of its policy.
#[inline(always)]
pub fn from_policy(frame: Fast) -> Step<u32> {
    let packet = &mut Packet::default();
    let id = Handover::get()?.resume(packet);
    // Its policy has hashed it. Saying so spares this program a copy of that stage.
    packet.flags |= state::HASHED;
    if packet.offset != ethernet::LENGTH {
        barrier();
        return finish(frame, packet, id, acts::POLICIES);
    }
    packet.offset = ethernet::LENGTH;
    frame.by_family(
        packet,
        #[inline(always)]
        |packet| finish(frame, packet, id, acts::POLICIES),
    )
}

/// Takes a packet from the core through the SID or the pop that it has met.
#[inline(always)]
pub fn from_entry(frame: Fast) -> Step<u32> {
    let packet = &mut Packet::default();
    let id = Handover::get()?.resume(packet);
    finish(frame, packet, id, acts::SIDS | acts::POPS)
}

/// Takes a packet from a checkpoint through an entry in [`acts`], and on to the wire or to the program for its next one.
#[inline(always)]
fn finish(frame: Fast, packet: &mut Packet, id: u32, acts: u32) -> Step<u32> {
    let id = resolve(frame, packet, id, acts)?;
    let (counters, handover) = (Counters::get()?, Handover::get()?);
    if let Some(action) = plain_next_hop(frame, counters, packet, id) {
        handover.clear();
        return Ok(action);
    }
    barrier();
    go_on(frame, packet, id)
}

/// Takes a packet from the entry of a next hop or a group to the wire, and returns what XDP is to return.
#[inline(always)]
pub fn from_next_hop(frame: Fast) -> Step<u32> {
    let (counters, handover, packet) = (Counters::get()?, Handover::get()?, &mut Packet::default());
    let id = handover.resume(packet);
    let hop = way_out(frame, packet, id)?;
    let action = transmit(frame, counters, packet, hop)?;
    handover.clear();
    Ok(action)
}

/// Sends a packet whose entry is an untagged next hop with so many labels, if that leaves the frame's length as it is.
#[inline(always)]
fn same_length(frame: Frame, counters: Counters, packet: &Packet, id: u32, labels: u8) -> Option<u32> {
    let header = header_length(0, labels);
    if !likely(packet.offset == header && direct::fib_entry(id).is_untagged_hop(labels)) {
        return None;
    }
    let hop = NextHop { header, labels: labels.into(), ..next_hop::usable(id).ok()? };
    transmit(Shortcut(frame), counters, &mut Packet { offset: header, ..*packet }, hop).ok()
}

/// Sends a packet whose entry is a next hop that can be used.
#[inline(always)]
fn plain_next_hop(frame: Fast, counters: Counters, packet: &Packet, id: u32) -> Option<u32> {
    if !likely(direct::fib_entry(id).kind == kind::NEXT_HOP) {
        return None;
    }
    transmit(Shortcut(*frame), counters, &mut Packet { ..*packet }, next_hop::usable(id).ok()?).ok()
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
