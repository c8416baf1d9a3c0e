//! From an edge link: TCP and UDP that a policy classifies, or puts into an outer IPv6 header.

use vtn_common::{
    action::{Action, flag, kind},
    wire::{ethertype, protocol},
};

use super::{
    IP, Way, headers,
    lookup::{self, Slice},
    send::Departure,
};
use crate::{
    direct,
    encapsulate::{self, Outer},
    flow::Flow,
    frame::ETHERNET,
    icmp, ipv4, ipv6,
    packet::layer,
    policy, rewrite,
};

/// The room that every driver leaves before a frame.
const HEADROOM: u32 = 144;

impl Way {
    /// The flow of a TCP or UDP packet, and the packet's length and TTL.
    #[inline(always)]
    fn read_flow<const FAMILY: u8>(self) -> Option<(Flow, u32, u8)> {
        let room = self.length - ETHERNET;
        let (mut flow, length, ttl, ports);
        if FAMILY == layer::IPV6 {
            let bytes = self.frame.front::<{ IP + 44 }>().ok()?;
            let header: ipv6::Header = bytes.part(IP);
            headers::plain_ipv6(header, room)?;
            expect!(header.u16(ipv6::PAYLOAD_LENGTH) >= 4);
            (flow, length) = (Flow::of_ipv6(header), ipv6::total_length(header));
            (ttl, ports) = (header.u8(ipv6::HOP_LIMIT), bytes.u32(IP + 40));
        } else {
            let bytes = self.frame.front::<{ IP + 24 }>().ok()?;
            let header: ipv4::Header = bytes.part(IP);
            headers::plain_ipv4(header, room)?;
            expect!(!ipv4::is_fragment(header) && header.u16(ipv4::TOTAL_LENGTH) >= ipv4::LENGTH + 4);
            (flow, length) = (Flow::of_ipv4(header), header.u16(ipv4::TOTAL_LENGTH).into());
            (ttl, ports) = (header.u8(ipv4::TTL), bytes.u32(IP + 20));
        }
        expect!(matches!(flow.protocol, protocol::TCP | protocol::UDP));
        flow.ports = Flow::HAS_PORTS | u64::from(ports);
        Some((flow, length, ttl))
    }

    #[inline(always)]
    pub fn customer<const FAMILY: u8>(self) -> Option<u32> {
        let (flow, length, ttl) = self.read_flow::<FAMILY>()?;
        expect!(lookup::own(FAMILY, flow.destination)? == 0);
        let policy = direct::action(policy::find(self.ingress, 0, &flow, lookup::reach(FAMILY))?).ok()?;
        let slice = Slice::of(policy.vtn);
        if policy.kind == kind::ENCAPSULATE {
            let to = encapsulate::first_segment(policy).ok()?;
            expect!(!ipv6::is_unusual((to.high >> 56) as u8));
            lookup::locator(layer::IPV6, to)?;
            let id = lookup::route(slice.topology, layer::IPV6, to)?;
            return self.send_wrapped(self.unchanged(id, slice.vtn, ttl), policy, &flow, length);
        }
        expect!(policy.kind != kind::IMPOSE);
        let id = lookup::route(slice.topology, flow.family, flow.destination)?;
        self.send(self.unchanged(id, slice.vtn, ttl), |_| {
            let bytes = self.frame.front::<{ IP + 20 }>().ok()?;
            rewrite::set_ip_ttl(bytes.part(IP), flow.family, ttl - 1);
            Some(bytes.part(0))
        })
    }

    #[inline(always)]
    fn send_wrapped(self, departure: Departure, policy: &Action, flow: &Flow, length: u32) -> Option<u32> {
        let frame = self.frame;
        let hash = flow.hash(directory!(node).hash_seed);
        let outer = Outer {
            action: policy,
            with_option: policy.flags & flag::OPTION != 0,
            vtn: policy.vtn,
            family: flow.family,
            length,
            class: flow.class,
            label: encapsulate::flow_label(hash, self.ingress, 0),
            ttl: departure.ttl - 1,
        };
        let room = outer.room();
        expect!(room <= HEADROOM);
        self.send(
            Departure { length: ETHERNET + room + length, ..departure },
            #[inline(always)]
            |_| {
                if icmp::may_cause_error(departure.ttl, self.length, flow.protocol) {
                    icmp::remember_sender(frame, self.ingress, 0, hash, outer.label).ok()?;
                }
                if self.length != ETHERNET + length {
                    frame.move_end((ETHERNET + length) as i32 - self.length as i32).ok()?;
                }
                frame.move_start(-(room as i32)).ok()?;
                rewrite::set_ip_ttl(frame.at(ETHERNET + room).ok()?, flow.family, outer.ttl);
                outer.write(frame, ETHERNET).ok()?;
                let ethernet = frame.front::<14>().ok()?;
                ethernet.set_u16(12, ethertype::IPV6);
                Some(ethernet)
            },
        )
    }
}
