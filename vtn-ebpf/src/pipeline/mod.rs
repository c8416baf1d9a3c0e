//! The forwarding pipeline. Each stage is written once, for either [`Path`], and imports only those before it.
//!
//! ```text
//! parse ─► classify, policy ─► fib ─► srv6, labels, encapsulate ─► next_hop ─► queue ─► admit ─► rewrite ─► account
//!          labels, mna          ▲────────────┘
//! ```

pub mod account;
mod admit;
pub mod chain;
mod classify;
mod encapsulate;
mod fib;
pub mod flow;
pub mod labels;
mod mna;
pub mod next_hop;
pub mod output;
pub mod parse;
mod policy;
mod queue;
mod rewrite;
pub mod senders;
mod srv6;

use core::hint::{likely, unlikely};

use vtn_common::{Punt, Verdict, action::kind, directory::Station, opaque};

use self::next_hop::NextHop;
use crate::{
    packet::{Packet, layer, next, state},
    path::{Fast, Path, Shortcut, Slow},
    proto::{
        ethernet::{self, Mac},
        hop_by_hop, ipv4, ipv6,
    },
    sys::{Step, direct, frame::Frame, maps::Counters, verifier::barrier},
};

/// The SIDs, pops and policies of this router that a packet may meet in a row. The fast path does one.
const ROUNDS: u32 = 11;

// The entries that change a packet's headers, as bits.
const SIDS: u32 = 1;
const POPS: u32 = 1 << 1;
const POLICIES: u32 = 1 << 2;

/// Takes a frame to the wire on the fast path, and returns what XDP is to return.
#[inline(always)]
pub fn fast_path(frame: Fast) -> Step<u32> {
    const UNTAGGED: u32 = ethernet::LENGTH;
    const ACTIVE_EDGE: u16 = Station::ACTIVE | Station::EDGE;
    // The frame is not in this CPU's cache. So it is asked for first, and all that does not need it is done meanwhile.
    let front = frame.with_front::<{ UNTAGGED as usize + 4 }>()?;
    front.prefetch(0);
    let (counters, packet) = (Counters::get()?, &mut Packet::default());
    let port = parse::arrive(*frame, packet);
    let kind = parse::ethernet(*front, packet, port)?;

    // Each class of packets gets a copy of the stages, without those that it cannot need. In those of the commonest, the
    // offsets are constants.
    macro_rules! common {
        ($front:expr, $kind:expr, $header:expr, $acts:expr) => {{
            let id = receive($front, packet, $kind, false)?;
            if let Some(action) = shortcut(*$front, counters, packet, id, $header) {
                return Ok(action);
            }
            barrier();
            resolve($front, packet, id, $acts)?
        }};
    }
    let role = port.flags() & (Station::ACTIVE | Station::EDGE);
    let is = |common: u16| likely(role == Station::ACTIVE && opaque(kind as usize) == common.into());
    let id = if is(ethernet::IPV6)
        && let Ok(front) = frame.with_front::<{ (UNTAGGED + ipv6::LENGTH + hop_by_hop::LENGTH) as usize }>()
    {
        common!(front, ethernet::IPV6, UNTAGGED, SIDS)
    } else if is(ethernet::MPLS) {
        common!(front, ethernet::MPLS, UNTAGGED + 4, POPS)
    } else if is(ethernet::IPV4) {
        let front = frame.with_front::<{ (UNTAGGED + ipv4::LENGTH) as usize }>()?;
        common!(front, ethernet::IPV4, UNTAGGED, 0)
    } else {
        let kind = parse::vlan(*front, packet, kind)? as u16;
        macro_rules! other {
            ($kind:expr, $edge:expr, $acts:expr) => {{
                let id = receive(frame, packet, $kind, $edge)?;
                resolve(frame, packet, id, $acts)?
            }};
        }
        match (opaque(role.into()) as u16, kind) {
            (Station::ACTIVE, _) => other!(kind, false, SIDS | POPS),
            (ACTIVE_EDGE, ethernet::IPV6) => other!(ethernet::IPV6, true, POLICIES),
            (ACTIVE_EDGE, ethernet::IPV4) => other!(ethernet::IPV4, true, POLICIES),
            _ => return Err(Verdict::Failed),
        }
    };
    let hop = way_out(frame, packet, id)?;
    transmit(frame, counters, packet, hop)
}

/// Gives a frame that came in by a port its VTN, and returns its FIB entry.
#[inline(always)]
pub fn start_over(frame: Slow, packet: &mut Packet, port: Mac) -> Step<u32> {
    let kind = parse::ethernet(*frame, packet, port)?;
    let kind = parse::vlan(*frame, packet, kind)?;
    receive(frame, packet, kind as u16, port.has(Station::EDGE))
}

/// Takes a packet from its FIB entry to the wire, and returns what XDP is to return.
#[inline(always)]
pub fn forward(frame: Slow, counters: Counters, packet: &mut Packet, id: u32) -> Step<u32> {
    let hop = next_hop(frame, packet, id)?;
    transmit(frame, counters, packet, hop)
}

/// Gives a packet with this Ethernet type its VTN, and returns its FIB entry.
#[inline(always)]
fn receive(frame: impl Path, packet: &mut Packet, kind: u16, edge: bool) -> Step<u32> {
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

/// Sends a packet whose next hop puts `header` bytes before it, as many as it has there already.
#[inline(always)]
fn shortcut(frame: Frame, counters: Counters, packet: &Packet, id: u32, header: u32) -> Option<u32> {
    if unlikely(packet.offset != header) {
        return None;
    }
    let (frame, packet) = (Shortcut(frame), &mut Packet { offset: header, ..*packet });
    let kind = direct::fib_entry(id).kind;
    let hop = if likely(kind == kind::HOP) || kind == kind::GROUP {
        next_hop::choose(frame, packet, id).ok()?
    } else {
        return None;
    };
    if unlikely(hop.entry.kind != kind::HOP || hop.header != header) {
        return None;
    }
    transmit(frame, counters, packet, NextHop { header, ..hop }).ok()
}

#[inline(always)]
fn transmit(frame: impl Path, counters: Counters, packet: &mut Packet, hop: NextHop) -> Step<u32> {
    output::transmit(
        frame,
        counters,
        packet,
        hop,
        #[inline(always)]
        |packet, verdict, device| account::account(frame, counters, packet, verdict, device),
    )
}

/// Does all that a FIB entry asks for, and returns the next hop that it leads to.
#[inline(always)]
pub fn next_hop(frame: Slow, packet: &mut Packet, id: u32) -> Step<NextHop<'static>> {
    let id = resolve(frame, packet, id, SIDS | POPS | POLICIES)?;
    way_out(frame, packet, id)
}

/// Chooses among the next hops of an entry, and puts the packet into the segments of the one that it takes.
#[inline(always)]
fn way_out(frame: impl Path, packet: &mut Packet, id: u32) -> Step<NextHop<'static>> {
    let hop = next_hop::choose(frame, packet, id)?;
    if unlikely(hop.entry.kind == kind::TUNNEL && !packet.has(state::TUNNELLED)) {
        return next_hop::usable(encapsulate::encapsulate(frame, packet, hop.id, kind::TUNNEL.into())?);
    }
    Ok(hop)
}

#[inline(always)]
fn leads_out(id: u32) -> bool {
    matches!(direct::fib_entry(id).kind, kind::HOP | kind::TUNNEL | kind::GROUP)
}

/// From an entry to that of a next hop or a group. The fast path is ready for the entries in `acts` only.
#[inline(always)]
fn resolve(frame: impl Path, packet: &mut Packet, id: u32, acts: u32) -> Step<u32> {
    if leads_out(id) { Ok(id) } else { follow_entries(frame, packet, id, acts) }
}

stage!(
    fn follow_entries(frame: impl Path, packet: &mut Packet, first: u32, acts: u32) -> Step<u32> {
        let (mut id, mut rounds) = (first, 0);
        loop {
            id = act(frame, packet, id, acts)?;
            id = look_up(frame, packet, id, acts)?;
            if likely(leads_out(id)) {
                return Ok(id);
            }
            match direct::fib_entry(id).kind {
                kind::LOCAL => return Err(Verdict::Local),
                kind::DROP => return Err(Verdict::Blackhole),
                kind::NONE => return Err(no_route(packet)),
                _ => rounds += 1,
            }
            frame.punt(Punt::Recirculation)?;
            if rounds == ROUNDS {
                return Err(Verdict::Unsupported);
            }
        }
    }
);

/// Acts on an entry that changes the packet's headers, and returns what the packet goes on with.
#[inline(always)]
fn act(frame: impl Path, packet: &mut Packet, id: u32, acts: u32) -> Step<u32> {
    let entry = direct::fib_entry(id);
    match entry.kind {
        kind::SID if acts & SIDS != 0 => srv6::endpoint(frame, packet, id),
        kind::POP if acts & POPS != 0 => Ok(labels::pop(packet, entry)),
        kind::ENCAPSULATE if acts & POLICIES != 0 => {
            encapsulate::encapsulate(frame, packet, id, kind::ENCAPSULATE.into())
        }
        kind::IMPOSE if acts & POLICIES != 0 => encapsulate::impose(frame, packet, id),
        kind::SID | kind::POP | kind::ENCAPSULATE | kind::IMPOSE => Err(Verdict::Failed),
        _ => Ok(id),
    }
}

/// Does the [`next`] lookup, if that stands in place of an entry's ID.
#[inline(always)]
fn look_up(frame: impl Path, packet: &mut Packet, mut id: u32, acts: u32) -> Step<u32> {
    if acts & (POPS | POLICIES) != 0 && id == next::LABEL {
        id = labels::next_label(frame, packet)?;
    }
    match id {
        next::DESTINATION if acts & (SIDS | POLICIES) != 0 => classify::destination(frame, packet),
        next::INNER_PACKET if acts & (SIDS | POPS) != 0 => classify::inner_packet(frame, packet),
        next::INNER_PACKET => frame.punt(Punt::Recirculation).map(|_| id),
        _ => Ok(id),
    }
}

/// The kernel may have a route for plain IP of the default VTN.
#[inline(always)]
fn no_route(packet: &Packet) -> Verdict {
    let is_plain = packet.vtn == 0 && !packet.has(state::HAS_OPTION | state::TOUCHED | state::ENCAPSULATED);
    if is_plain { Verdict::KernelRoute } else { Verdict::NoRoute }
}
