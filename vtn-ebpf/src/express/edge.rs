//! From an edge link: TCP and UDP that a policy classifies, or puts into an outer IPv6 header.

use vtn_common::{
    action::{Action, flag, kind},
    wire::{ethertype, protocol},
};

use super::{IP, Way, headers, lookup, send::Departure};
use crate::{
    direct,
    encapsulate::{self, Outer},
    flow::{Fields, Flow},
    frame::{ETHERNET, View},
    icmp, ipv4, ipv6,
    packet::layer,
    policy, rewrite,
    route::Address,
};

/// The room that every driver leaves before a frame.
const HEADROOM: u32 = 144;

/// A frame with an IP header that its ports follow at once. Its fields stay in the frame, and so take no registers.
#[derive(Clone, Copy)]
struct Customer<const FAMILY: u8>(View<{ IP + 44 }>);

macro_rules! by_family {
    ($(fn $name:ident($header:ident) -> $type:ty { $ipv6:expr, $ipv4:expr })*) => {$(
        #[inline(always)]
        fn $name(&self) -> $type {
            if FAMILY == layer::IPV6 {
                let $header: View<44> = self.0.part(IP);
                $ipv6
            } else {
                let $header: View<24> = self.0.part(IP);
                $ipv4
            }
        }
    )*};
}

impl<const FAMILY: u8> Fields for Customer<FAMILY> {
    #[inline(always)]
    fn family(&self) -> u8 {
        FAMILY
    }

    by_family! {
        fn source(ip) -> Address { ipv6::address(ip, ipv6::SOURCE), ipv4::address(ip.part(0), ipv4::SOURCE) }
        fn destination(ip) -> Address { ipv6::address(ip, ipv6::DESTINATION), ipv4::address(ip.part(0), ipv4::DESTINATION) }
        fn class(ip) -> u8 { (ip.u16(0) >> 4) as u8, ip.u8(1) }
        fn protocol(ip) -> u8 { ip.u8(ipv6::NEXT_HEADER), ip.u8(ipv4::PROTOCOL) }
        fn ports(ip) -> u64 { Flow::HAS_PORTS | u64::from(ip.u32(40)), Flow::HAS_PORTS | u64::from(ip.u32(20)) }
    }
}

impl<const FAMILY: u8> Customer<FAMILY> {
    by_family! {
        fn length(ip) -> u32 { ipv6::total_length(ip.part(0)), ip.u16(ipv4::TOTAL_LENGTH).into() }
        fn ttl(ip) -> u8 { ip.u8(ipv6::HOP_LIMIT), ip.u8(ipv4::TTL) }
        fn header(ip) -> Flow { Flow::of_ipv6(ip.part(0)), Flow::of_ipv4(ip.part(0)) }
    }

    /// Its destination, if it is such a frame, and its packet has `room` bytes to end in.
    #[inline(always)]
    fn check(self, room: u32) -> Option<Address> {
        expect!(self.protocol() == protocol::UDP || self.protocol() == protocol::TCP);
        if FAMILY == layer::IPV6 {
            expect!(self.length() >= u32::from(ipv6::LENGTH) + 4);
            headers::plain_ipv6(self.0.part(IP), room)
        } else {
            expect!(!ipv4::is_fragment(self.0.part(IP)) && self.length() >= u32::from(ipv4::LENGTH) + 4);
            headers::plain_ipv4(self.0.part(IP), room)
        }
    }
}

impl Way {
    #[inline(always)]
    pub fn customer<const FAMILY: u8>(self) -> Option<u32> {
        let packet = Customer::<FAMILY>(self.frame.front().ok()?);
        expect!(lookup::own(FAMILY, packet.check(self.length - ETHERNET)?)? == 0);
        let id = policy::find(self.ingress, 0, &packet, lookup::reach(FAMILY))?;
        let policy = direct::action(id);
        if policy.kind == kind::ENCAPSULATE {
            return self.encapsulate::<FAMILY>(policy);
        }
        expect!(policy.kind != kind::IMPOSE);
        let topology = if id == 0 { lookup::Slice::default_vtn().topology } else { policy.topology.into() };
        let id = lookup::route(topology, FAMILY, packet.destination())?;
        self.send(self.unchanged(id, policy.vtn.into(), packet.ttl()), |_| {
            rewrite::set_ip_ttl(packet.0.part(IP), FAMILY, packet.ttl() - 1);
            Some(packet.0.part(0))
        })
    }

    #[inline(always)]
    fn encapsulate<const FAMILY: u8>(self, policy: &Action) -> Option<u32> {
        expect!((1..=HEADROOM).contains(&policy.room));
        // The room is made and written to first, so that its cache line comes while the route is looked up.
        self.frame.move_start(-(policy.room as i32)).ok()?;
        self.send_wrapped::<FAMILY>(policy).or_else(|| {
            core::hint::cold_path();
            _ = self.frame.move_start(policy.room as i32);
            None
        })
    }

    #[inline(always)]
    fn send_wrapped<const FAMILY: u8>(self, policy: &Action) -> Option<u32> {
        let bytes = self.frame.front::<14>().ok()?;
        bytes.set_u16(12, ethertype::IPV6);
        let packet = Customer::<FAMILY>(self.frame.at(policy.room).ok()?);
        let first_segment = encapsulate::first_segment(policy);
        let to = Address { high: u64::from_be(first_segment[0]), low: u64::from_be(first_segment[1]) };
        let id = lookup::route(policy.topology.into(), layer::IPV6, to)?;
        let length = packet.length();
        let departure = self.unchanged(id, policy.vtn.into(), packet.ttl());
        self.send(
            Departure { length: ETHERNET + policy.room + length, ..departure },
            #[inline(always)]
            |_| self.wrap(packet, policy, first_segment, length),
        )
    }

    /// Puts a packet of this length into its outer headers, and returns the new Ethernet header.
    #[inline(always)]
    fn wrap<const FAMILY: u8>(
        self,
        packet: Customer<FAMILY>,
        policy: &Action,
        first_segment: &[u64; 2],
        length: u32,
    ) -> Option<View<14>> {
        let frame = self.frame;
        let flow = Flow { ports: packet.ports(), ..packet.header() };
        let hash = flow.hash(directory!(node).hash_seed);
        let (label, ttl) = (encapsulate::flow_label(hash, self.ingress, 0), packet.ttl());
        if icmp::may_cause_error(ttl, self.length, protocol::UDP) {
            icmp::remember_sender(packet.0.part(0), self.ingress, 0, hash, label);
        }
        rewrite::set_ip_ttl(packet.0.part(IP), FAMILY, ttl - 1);
        if self.length != ETHERNET + length {
            core::hint::cold_path();
            // Only to take off padding, which cannot fail.
            _ = frame.move_end((ETHERNET + length) as i32 - self.length as i32);
        }

        let (bytes, room) = (frame.front::<{ IP + 48 }>().ok()?, policy.room);
        let option = (policy.flags & flag::OPTION != 0).then_some(policy.value);
        let (class, ttl) = (flow.class, ttl - 1);
        let outer = Outer { action: policy, first_segment, option, room, family: FAMILY, length, class, label, ttl };
        outer.write(frame, bytes.part(IP), ETHERNET).ok()?;
        Some(bytes.part(0))
    }
}
