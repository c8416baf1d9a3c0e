//! Errors about a tunnel reach its ingress, which turns them into errors for the packet inside (RFC 2473 8).

use vtn_common::wire::protocol::{ICMPV6, IPV4, IPV6};

use crate::{
    packet::{Packet, layer, state},
    path::Slow,
    pipeline::{chain, flow, senders},
    proto::{
        ethernet,
        icmp::{NO_ROUTE, PACKET_TOO_BIG, TIME_EXCEEDED},
        ipv6,
    },
    sys::Step,
};

subprogram!(
    /// If a packet for the host is an error about one of our tunnels: makes the packet inside its `origin`, and returns 1.
    pub fn relay(frame: Slow, packet: &mut Packet) -> Step<u32> {
        if packet.layer != layer::IPV6 || packet.has(state::EDGE | state::ENCAPSULATED) {
            return Ok(0);
        }
        chain::walk_chain(frame, packet, packet.offset)?;
        if packet.protocol != ICMPV6 {
            return Ok(0);
        }
        let node = config!(node);
        let message = frame.at::<32>(packet.upper)?;
        let quoted = message.part::<24>(8);
        let (error, mtu, flow_label) = (message.u16(0), message.u32(4), ipv6::flow_label(quoted));
        let source = quoted.address(ipv6::SOURCE);
        let is_ours = (source[0] ^ node.address[0]) | (source[1] ^ node.address[1]) == 0;
        if !(NO_ROUTE..=TIME_EXCEEDED).contains(&error) || !is_ours {
            return Ok(0);
        }

        let outer = packet.upper + 8;
        chain::walk_chain(frame, packet, outer)?;
        let (inner, family) = (packet.upper, u32::from(packet.protocol == IPV6));
        if !matches!(packet.protocol, IPV4 | IPV6) {
            return Ok(0);
        }
        packet.hash = node.hash_seed;
        flow::hash_ip(frame, packet, inner, family)?;
        let Some(sender) = senders::recall(packet.hash, flow_label) else { return Ok(0) };

        ethernet::set_source(frame.front()?, sender.mac);
        (packet.sender_link, packet.vlan) = (sender.link, sender.vlan.into());
        (packet.origin, packet.origin_layer, packet.error) = (inner, family, error);
        packet.detail = if error == PACKET_TOO_BIG { mtu.saturating_sub(inner - outer) } else { 0 };
        packet.flags &= !state::BY_OPTION;
        Ok(1)
    }
);
