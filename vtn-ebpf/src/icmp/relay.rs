//! Errors about a tunnel reach its ingress, which turns them into errors for the packet inside (RFC 2473 8).
//!
//! Customers' addresses may overlap, so the way back cannot be looked up. The ingress remembers it for the flows that
//! are likely to cause an error, under their flow label.

use vtn_common::{
    Verdict, at,
    shared::TunnelledFlow,
    wire::protocol::{ICMPV6, IPV4, IPV6, TCP, UDP},
};

use super::{PACKET_TOO_BIG, TIME_EXCEEDED};
use crate::{
    flow,
    frame::{Frame, View},
    ipv6,
    next_hop::Mac,
    packet::{Packet, Step, layer, state, subprogram},
};

/// What traceroute sends at most.
const LOW_TTL: u8 = 32;
/// With an outer header, a longer packet may exceed an MTU.
const LONG: u32 = 1000;

#[inline(always)]
fn record(label: u32) -> &'static TunnelledFlow {
    at(shared!(tunnels), label)
}

#[inline(always)]
fn identity(hash: u32, label: u32) -> u64 {
    u64::from(hash) << 32 | u64::from(label) << 12
}

/// Whether a packet's sender is worth remembering. Short TCP and UDP packets are not, since their rate is what would
/// make a table that all CPUs share costly.
#[inline(always)]
pub fn may_cause_error(ttl: u8, length: u32, protocol: u8) -> bool {
    ttl <= LOW_TTL || length >= LONG || !matches!(protocol, TCP | UDP)
}

/// Notes where a frame that is about to be encapsulated came from.
#[inline(always)]
pub fn remember_sender(ethernet: View<14>, link: u8, vlan: u16, hash: u32, label: u32) {
    let sender = Mac(ethernet.raw(6)).address() | u64::from(link) << 48;
    let (record, identity) = (record(label), identity(hash, label) | u64::from(vlan));
    if record.identity.get() != identity || record.sender.get() != sender {
        record.identity.set(0);
        record.sender.set(sender);
        record.identity.set(identity);
    }
}

/// The verdict for a packet to the host.
#[inline(always)]
pub fn relay_or_keep(frame: Frame, packet: &mut Packet) -> Step<u32> {
    let eligible = packet.layer == layer::IPV6 && !packet.has(state::EDGE | state::WRAPPED);
    Err(if eligible && relay(frame, packet) == Ok(1) { Verdict::IcmpRelayed } else { Verdict::Local })
}

subprogram! {
    /// If the packet is an error about one of our tunnels: makes the packet inside its `origin`, and returns 1.
    fn relay(frame, packet) {
        flow::chain(frame, packet, packet.offset.into())?;
        if packet.protocol != ICMPV6 {
            return Ok(0);
        }
        let node = directory!(node);
        let message = frame.at::<32>(packet.upper)?;
        let (error, mtu, label) = (message.u16(0), message.u32(4), message.u32(8) & 0xf_ffff);
        let source = message.address(8 + ipv6::SOURCE);
        if !(0x0100..=TIME_EXCEEDED).contains(&error.into()) || (source[0] ^ node.address[0]) | (source[1] ^ node.address[1]) != 0 {
            return Ok(0);
        }

        let outer = u32::from(packet.upper) + 8;
        flow::chain(frame, packet, outer)?;
        let (inner, family) = (packet.upper, u8::from(packet.protocol == IPV6));
        if !matches!(packet.protocol, IPV4 | IPV6) {
            return Ok(0);
        }
        packet.hash = node.hash_seed;
        flow::identify(frame, packet, inner.into(), family.into())?;
        let record = record(label);
        let (found, sender) = (record.identity.get(), record.sender.get());
        if found & !0xfff != identity(packet.hash, label) || record.identity.get() != found {
            return Ok(0);
        }

        let ethernet = frame.front::<12>()?;
        ethernet.set_raw(6, sender as u32);
        ethernet.set_raw(10, (sender >> 32) as u16);
        (packet.sender_link, packet.vlan) = ((sender >> 48) as u8, found as u16 & 0xfff);
        (packet.origin, packet.origin_layer, packet.error) = (inner, family, error);
        packet.detail = if u32::from(error) == PACKET_TOO_BIG { mtu.saturating_sub(u32::from(inner) - outer) } else { 0 };
        packet.flags &= !state::BY_OPTION;
        Ok(1)
    }
}
