//! Where encapsulated flows came from, so that an ICMP error about a tunnel finds its way back (RFC 2473 8).
//!
//! Customers' addresses may overlap, so the way back cannot be looked up. The ingress remembers it for the flows that
//! are likely to cause an error, under their flow label.

use vtn_common::at;

use crate::{
    packet::Packet,
    proto::{
        ethernet::{self, Mac},
        ip,
    },
    sys::{Step, frame::Frame},
};

/// What traceroute sends at most.
const LOW_TTL: u32 = 32;
/// With an outer header, a longer packet may exceed an MTU.
const LONG: u32 = 1000;

pub struct Sender {
    pub mac: Mac,
    pub link: u8,
    pub vlan: u16,
}

#[inline(always)]
fn identity(hash: u32, flow_label: u32) -> u64 {
    u64::from(hash) << 32 | u64::from(flow_label) << 12
}

/// Notes where a packet that is about to get this flow label came from. Short TCP and UDP packets are left out, since
/// their rate is what would make a table that all CPUs share costly.
#[inline(always)]
pub fn remember(frame: Frame, packet: &Packet, flow_label: u32) -> Step<()> {
    if packet.ttl > LOW_TTL && packet.length < LONG && ip::is_tcp_or_udp(packet.protocol) {
        return Ok(());
    }
    let sender = ethernet::source(frame.front()?).address() | u64::from(packet.ingress) << 48;
    let identity = identity(packet.hash, flow_label) | u64::from(packet.vlan);
    let record = at(shared!(tunnels), flow_label);
    if record.identity.get() != identity || record.sender.get() != sender {
        record.identity.set(0);
        record.sender.set(sender);
        record.identity.set(identity);
    }
    Ok(())
}

/// Where the flow with this hash and flow label came from, if that is still known.
#[inline(always)]
pub fn recall(hash: u32, flow_label: u32) -> Option<Sender> {
    let record = at(shared!(tunnels), flow_label);
    let (found, sender) = (record.identity.get(), record.sender.get());
    let is_whole = found & !0xfff == identity(hash, flow_label) && record.identity.get() == found;
    is_whole.then_some(Sender { mac: Mac(sender), link: (sender >> 48) as u8, vlan: found as u16 & 0xfff })
}
