//! From an IP packet to its VTN, and from (VTN, destination) to an action.

use vtn_common::{Verdict, action::kind, at, directory::own_hash, limits::TOPOLOGIES, trie::Reach};

use crate::{
    direct,
    frame::Frame,
    ipv4, ipv6, maps,
    packet::{Packet, Step, layer, state, subprogram},
    policy,
};

/// An address of either family, left-aligned.
#[derive(Clone, Copy)]
pub struct Address {
    pub high: u64,
    pub low: u64,
}

/// Reads the IP header at the packet's offset, which is the `FIRST` header or one that was uncovered.
#[inline(always)]
pub fn classify<const FIRST: bool>(frame: Frame, packet: &mut Packet) -> Step<u32> {
    let destination = if packet.layer == layer::IPV6 {
        ipv6::read::<FIRST>(frame, packet)?
    } else {
        ipv4::read::<FIRST>(frame, packet)?
    };
    route::<FIRST>(frame, packet, destination)
}

#[inline(always)]
fn route<const FIRST: bool>(frame: Frame, packet: &mut Packet, to: Address) -> Step<u32> {
    let family = packet.layer;
    let customer = !FIRST && packet.has(state::CUSTOMER);

    let id = if customer || !may_be_own(family, to) { 0 } else { own(family, to, Reach::WHOLE).unwrap_or(0) };
    if id != 0 {
        let action = direct::action(id);
        if action.kind != kind::LOCATOR {
            return Ok(id);
        }
        refuse_edge(packet)?;
        packet.suggest_vtn(action.vtn);
    }

    if packet.has(state::EDGE | state::MARTIAN | state::UNKNOWN_VTN) {
        refuse_host_only(packet)?;
        if FIRST {
            let encapsulation = policy::apply_policy(frame, packet)?;
            if encapsulation != 0 {
                return Ok(encapsulation);
            }
        }
    }

    let topology = if customer { packet.topology.into() } else { at(directory!(vtns), packet.vtn).topology };
    Ok(in_topology(topology, family, to, Reach::WHOLE).unwrap_or(0))
}

/// A plain index, which unlike [`at`] costs nothing where the family is a constant.
#[inline(always)]
fn of_family<T>(pair: &[T; 2], family: u8) -> &T {
    &pair[usize::from(family & 1)]
}

/// Whether an address may be the host's, a SID or within a locator.
#[inline(always)]
pub fn may_be_own(family: u8, to: Address) -> bool {
    of_family(directory!(own_filter), family)[own_hash(to.high, to.low) as usize] != 0
}

/// The action for an address that [may be](may_be_own) such a one, or 0.
#[inline(always)]
pub fn own(family: u8, to: Address, reach: Reach) -> Option<u32> {
    direct::longest_match(*of_family(&directory!(node).own, family), reach.plain(), to)
}

/// The action of the longest route to an address.
#[inline(always)]
pub fn in_topology(topology: u32, family: u8, to: Address, reach: Reach) -> Option<u32> {
    if let Some(trace) = maps::trace() {
        (trace.topology, trace.family, trace.destination) = (topology as u16, family.into(), [to.high, to.low]);
    }
    direct::longest_match(*of_family(&directory!(routes)[(topology % TOPOLOGIES) as usize], family), reach, to)
}

/// Drops a packet to a SID or locator if it is from an edge link.
#[inline(always)]
pub fn refuse_edge(packet: &Packet) -> Step<()> {
    if packet.has(state::EDGE) { Err(Verdict::Untrusted) } else { Ok(()) }
}

/// Drops a packet that only the host may have, once it is known not to be the host's.
#[inline(always)]
pub fn refuse_host_only(packet: &Packet) -> Step<()> {
    if packet.has(state::MARTIAN) {
        Err(Verdict::Martian)
    } else if packet.has(state::UNKNOWN_VTN) {
        Err(Verdict::UnknownVtn)
    } else {
        Ok(())
    }
}

subprogram! {
    /// Classifies an IP packet that was uncovered.
    pub fn classify_inner(frame, packet) {
        classify::<false>(frame, packet)
    }
}

subprogram! {
    /// Looks up the destination of an IP header that has been read or written already.
    pub fn route_again(frame, packet) {
        let destination = if packet.layer == layer::IPV6 {
            ipv6::address(frame.at::<40>(packet.offset)?, ipv6::DESTINATION)
        } else {
            ipv4::address(frame.at(packet.offset)?, ipv4::DESTINATION)
        };
        route::<false>(frame, packet, destination)
    }
}
