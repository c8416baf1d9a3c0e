//! The order of the stages: [`receive`], [`resolve`], [`way_out`] and [`transmit`].

use core::hint::{likely, unlikely};

use vtn_common::{Punt, Verdict, config::Port, fib_entry::kind};

use super::{
    account, classify, encapsulate, labels,
    next_hop::{self, NextHop},
    output, parse, srv6,
};
use crate::{
    packet::{Packet, layer, next, state},
    path::{Path, Slow},
    proto::ethernet,
    sys::{Step, direct, log::Decision, maps::Counters, verifier::barrier},
};

/// The SIDs, pops and policies of this router that a packet may meet in a row. The fast path does one.
const ROUNDS: u32 = 11;

/// The FIB entries that change a packet's headers, as bits. A copy of the stages leaves out those that it cannot meet.
pub mod acts {
    pub const SIDS: u32 = 1;
    pub const POPS: u32 = 1 << 1;
    pub const POLICIES: u32 = 1 << 2;
    pub const ALL: u32 = SIDS | POPS | POLICIES;
}

/// The FIB entry of a frame that came in by a port.
#[inline(always)]
pub fn from_the_start(frame: Slow, packet: &mut Packet, port: &Port) -> Step<u32> {
    let kind = parse::ethernet(*frame, packet, port)?;
    let kind = parse::vlan(*frame, packet, kind)?;
    receive(frame, packet, kind as u16, port.flags & Port::EDGE != 0)
}

/// Takes a packet from its FIB entry to the wire, and returns what XDP is to return.
#[inline(always)]
pub fn to_the_wire(frame: Slow, packet: &mut Packet, id: u32) -> Step<u32> {
    let hop = to_next_hop(frame, packet, id)?;
    transmit(frame, Counters::get()?, packet, hop)
}

/// Does all that a FIB entry asks for, and returns the next hop that it leads to.
#[inline(always)]
pub fn to_next_hop(frame: Slow, packet: &mut Packet, id: u32) -> Step<NextHop<'static>> {
    let id = resolve(frame, packet, id, acts::ALL)?;
    way_out(frame, packet, id)
}

/// Gives a packet with this Ethernet type its VTN, and returns its FIB entry.
#[inline(always)]
pub fn receive(frame: impl Path, packet: &mut Packet, kind: u16, edge: bool) -> Step<u32> {
    let id = classify_by_type(frame, packet, kind, edge)?;
    Decision::Classified.log(packet.vtn, id);
    Ok(id)
}

#[inline(always)]
fn classify_by_type(frame: impl Path, packet: &mut Packet, kind: u16, edge: bool) -> Step<u32> {
    if kind == ethernet::MPLS {
        packet.origin_layer = layer::MPLS;
        return if unlikely(edge) { Err(Verdict::Untrusted) } else { labels::top_label(frame, packet) };
    }
    packet.layer = match kind {
        ethernet::IPV6 => layer::IPV6,
        ethernet::IPV4 => layer::IPV4,
        _ => return Err(Verdict::NotIp),
    };
    packet.flags = if edge { state::EDGE } else { 0 };
    frame.by_family(
        packet,
        #[inline(always)]
        |packet| {
            packet.origin_layer = packet.layer;
            classify::outermost(frame, packet)
        },
    )
}

/// Whether an entry is that of a next hop or a group.
#[inline(always)]
pub fn leads_out(id: u32) -> bool {
    matches!(direct::fib_entry(id).kind, kind::NEXT_HOP | kind::TUNNEL | kind::GROUP)
}

/// From any entry to one that [leads out](leads_out), by way of those in [`acts`]. Without pops it stops at a label.
#[inline(always)]
pub fn resolve(frame: impl Path, packet: &mut Packet, id: u32, acts: u32) -> Step<u32> {
    let id = if leads_out(id) { id } else { follow_entries(frame, packet, id, acts)? };
    barrier();
    Ok(id)
}

stage!(
    fn follow_entries(frame: impl Path, packet: &mut Packet, first: u32, acts: u32) -> Step<u32> {
        let mut id = first;
        for _ in 0..ROUNDS {
            let next = act(frame, packet, id, acts)?;
            let next = look_up(frame, packet, next, acts)?;
            Decision::Followed.log(id, next);
            id = next;
            if likely(leads_out(id)) || id == next::LABEL {
                return Ok(id);
            }
            match direct::fib_entry(id).kind {
                kind::LOCAL => return Err(Verdict::Local),
                kind::DROP => return Err(Verdict::Blackhole),
                kind::NONE => return Err(no_route(packet)),
                _ => frame.punt(Punt::Recirculation)?,
            };
        }
        Err(Verdict::Unsupported)
    }
);

/// Acts on an entry that changes the packet's headers, and returns what the packet goes on with.
#[inline(always)]
fn act(frame: impl Path, packet: &mut Packet, id: u32, acts: u32) -> Step<u32> {
    let (entry, may) = (direct::fib_entry(id), |wanted| acts & wanted != 0);
    match entry.kind {
        kind::SID if may(acts::SIDS) => srv6::endpoint(frame, packet, id),
        kind::POP if may(acts::POPS) => Ok(labels::pop(packet, entry)),
        kind::ENCAPSULATE if may(acts::POLICIES) => {
            encapsulate::encapsulate(frame, packet, id, kind::ENCAPSULATE.into())
        }
        kind::IMPOSE if may(acts::POLICIES) => encapsulate::impose(frame, packet, id),
        kind::SID | kind::POP | kind::ENCAPSULATE | kind::IMPOSE => frame.punt(Punt::Other).map(|_| id),
        _ => Ok(id),
    }
}

/// Does the [`next`] lookup, if that stands in place of an entry's ID.
#[inline(always)]
fn look_up(frame: impl Path, packet: &mut Packet, mut id: u32, acts: u32) -> Step<u32> {
    let may = |wanted| acts & wanted != 0;
    if may(acts::POPS) && id == next::LABEL {
        id = labels::next_label(frame, packet)?;
    }
    match id {
        next::DESTINATION if may(acts::SIDS | acts::POLICIES) => {
            packet.layer = layer::IPV6;
            classify::destination(frame, packet)
        }
        next::INNER_PACKET if may(acts::SIDS | acts::POPS) => classify::inner_packet(frame, packet),
        _ => Ok(id),
    }
}

/// The kernel may have a route for plain IP of the default VTN.
#[inline(always)]
fn no_route(packet: &Packet) -> Verdict {
    let is_plain = packet.vtn == 0 && !packet.has(state::HAS_OPTION | state::TOUCHED | state::ENCAPSULATED);
    if is_plain { Verdict::KernelRoute } else { Verdict::NoRoute }
}

/// Chooses among the next hops of an entry, and puts the packet into the segments of the one that it takes.
#[inline(always)]
pub fn way_out(frame: impl Path, packet: &mut Packet, id: u32) -> Step<NextHop<'static>> {
    // The segments are those of this next hop, so no backup may take the packet now.
    if unlikely(packet.has(state::TUNNELLED)) {
        return next_hop::usable(id);
    }
    let hop = next_hop::choose(frame, packet, id)?;
    if unlikely(hop.entry.kind == kind::TUNNEL) {
        return next_hop::usable(encapsulate::encapsulate(frame, packet, hop.id, kind::TUNNEL.into())?);
    }
    Ok(hop)
}

/// Sends a packet to its next hop and counts it. Returns what XDP is to return.
#[inline(always)]
pub fn transmit(frame: impl Path, counters: Counters, packet: &mut Packet, hop: NextHop) -> Step<u32> {
    output::transmit(
        frame,
        counters,
        packet,
        hop,
        #[inline(always)]
        |packet, verdict, device| account::account(frame, counters, packet, verdict, device),
    )
}
