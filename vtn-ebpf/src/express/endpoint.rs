//! A SID's usual work: on to the next segment, or out of the outer header.

use vtn_common::{
    action::{Action, flag},
    wire::protocol,
};

use super::{
    IP, Way, headers,
    lookup::{self, Slice},
    send::Departure,
};
use crate::{
    ecn, flow,
    frame::{ETHERNET, View},
    ipv4, ipv6, options,
    packet::layer,
    rewrite, srv6,
};

impl Way {
    /// `bytes` reach to the end of the lone option, if there is one.
    #[inline(always)]
    pub fn endpoint(self, bytes: View<{ IP + 48 }>, sid: &Action, slice: Slice) -> Option<u32> {
        let outer: ipv6::Header = bytes.part(IP);
        expect!(sid.csid_bits == 0);
        let end = ETHERNET + ipv6::total_length(outer);
        let (mut next, mut at) = (outer.u8(ipv6::NEXT_HEADER), ETHERNET + u32::from(ipv6::LENGTH));
        let has_option = next == protocol::HOP_BY_HOP;
        if has_option {
            (next, at) = (bytes.u8(IP + 40), at + u32::from(options::LENGTH));
        }
        if next == protocol::ROUTING {
            let srh = self.frame.at::<8>(at).ok()?;
            let after = at + 8 + 8 * u32::from(srh.u8(1));
            next = srh.u8(0);
            expect!(after <= end && !flow::is_extension(next));
            if srh.u8(3) != 0 {
                return self.next_segment(bytes, at, sid, slice, has_option);
            }
            at = after;
        }
        // ECT(1) and a congestion mark have to be handed down.
        expect!(outer.u8(1) >> 4 & ecn::ECT_1 == 0);
        let ttl = outer.u8(ipv6::HOP_LIMIT);
        if next == protocol::IPV6 {
            return self.decapsulate::<{ layer::IPV6 }>(at, end - at, ttl, sid, slice);
        }
        expect!(next == protocol::IPV4);
        self.decapsulate::<{ layer::IPV4 }>(at, end - at, ttl, sid, slice)
    }

    #[inline(always)]
    fn next_segment(
        self,
        bytes: View<{ IP + 48 }>,
        at: u32,
        sid: &Action,
        mut slice: Slice,
        has_option: bool,
    ) -> Option<u32> {
        let (outer, srh): (ipv6::Header, _) = (bytes.part(IP), self.frame.at::<8>(at).ok()?);
        let left = srh.u8(3);
        expect!(srh.u8(2) == srv6::SRH && srv6::is_sound(srh) && sid.flags & flag::ADVANCE != 0);
        expect!(left > 1 || sid.flags & flag::PSP == 0);
        let segment = self.frame.at::<16>(at + 16 * u32::from(left) - 8).ok()?;
        expect!(!ipv6::is_unusual(segment.u8(0)));

        let mut id = sid.next;
        if id == 0 {
            let to = ipv6::address(segment, 0);
            let locator = lookup::locator(layer::IPV6, to)?;
            if slice.vtn == 0 && !has_option {
                slice = Slice::of(locator);
            }
            id = lookup::route(slice.topology, layer::IPV6, to)?;
        }
        let ttl = outer.u8(ipv6::HOP_LIMIT);
        self.send(self.unchanged(id, slice.vtn, ttl), |_| {
            outer.set_u8(ipv6::HOP_LIMIT, ttl - 1);
            outer.set_address(ipv6::DESTINATION, segment.address(0));
            srh.set_u8(3, left - 1);
            Some(bytes.part(0))
        })
    }

    /// The inner packet starts at `at`, and has `room` bytes to end in.
    #[inline(always)]
    fn decapsulate<const FAMILY: u8>(self, at: u32, room: u32, ttl: u8, sid: &Action, slice: Slice) -> Option<u32> {
        let (to, inner_ttl) = if FAMILY == layer::IPV6 {
            expect!(sid.flags & flag::INNER_IPV6 != 0);
            let header: ipv6::Header = self.frame.at(at).ok()?;
            expect!(header.u8(ipv6::NEXT_HEADER) != protocol::HOP_BY_HOP);
            (headers::plain_ipv6(header, room)?, header.u8(ipv6::HOP_LIMIT))
        } else {
            expect!(sid.flags & flag::INNER_IPV4 != 0);
            let header: ipv4::Header = self.frame.at(at).ok()?;
            (headers::plain_ipv4(header, room)?, header.u8(ipv4::TTL))
        };

        let mut id = sid.next;
        if id == 0 {
            let mut topology = sid.topology.into();
            if sid.flags & flag::CUSTOMER == 0 {
                lookup::locator(FAMILY, to)?;
                topology = slice.topology;
            }
            id = lookup::route(topology, FAMILY, to)?;
        }
        let (ttl, outer) = (ttl.min(inner_ttl), at - ETHERNET);
        self.send(Departure { length: self.length - outer, ..self.unchanged(id, slice.vtn, ttl) }, |_| {
            self.frame.move_start(outer as i32).ok()?;
            let bytes = self.frame.front::<{ IP + 20 }>().ok()?;
            bytes.set_raw(12, rewrite::set_ip_ttl(bytes.part(IP), FAMILY, ttl - 1));
            Some(bytes.part(0))
        })
    }
}
