//! From core link to core link: plain IP, IPv6 with only the VTN option, and a label swap.

use vtn_common::{
    action::{Action, kind},
    wire::{mpls::*, protocol},
};

use super::{
    IP, Way, headers,
    lookup::{self, Slice},
    send::Departure,
};
use crate::{
    direct,
    frame::{ETHERNET, View},
    ipv4, ipv6, mpls, options,
    packet::{layer, state, up_to},
    route,
};

/// The labels that are looked through for a sub-stack.
const LABELS: u32 = 12;

impl Way {
    #[inline(always)]
    pub fn ipv6(self) -> Option<u32> {
        let bytes = self.frame.front::<{ IP + 48 }>().ok()?;
        let header: ipv6::Header = bytes.part(IP);
        let to = headers::plain_ipv6(header, self.length - ETHERNET)?;

        let has_option = || header.u8(ipv6::NEXT_HEADER) == protocol::HOP_BY_HOP;
        let flags = || if has_option() { state::HAS_OPTION | state::BY_OPTION | state::DECIDED } else { 0 };
        let mut slice = if has_option() {
            expect!(options::is_lone(bytes.part(IP + 40), header.u16(ipv6::PAYLOAD_LENGTH)));
            let entry = directory!(vtn_ids).get(bytes.u32(IP + 44))?;
            Slice { vtn: entry.slot().into(), topology: entry.topology() }
        } else {
            Slice::default_vtn()
        };
        if route::may_be_own(layer::IPV6, to) {
            core::hint::cold_path();
            // A SID will need the frame's second cache line.
            _ = self.frame.front::<{ IP + 68 }>().map(|bytes| bytes.u8(IP + 67));
            let id = route::own(layer::IPV6, to, lookup::reach(layer::IPV6))?;
            let own = direct::action(id);
            if !has_option() {
                slice = Slice::of(own.vtn);
            }
            if id != 0 && own.kind != kind::LOCATOR {
                let (vtn, ttl, flags) = (if has_option() { slice.vtn } else { 0 }, header.u8(ipv6::HOP_LIMIT), flags());
                let sent = if own.kind == kind::SID { self.endpoint(bytes, own, slice) } else { None };
                return sent.or_else(|| self.notes.leave(id, vtn, layer::IPV6, ttl.into(), flags));
            }
        }

        let id = lookup::route(slice.topology, layer::IPV6, to)?;
        let ttl = header.u8(ipv6::HOP_LIMIT);
        let sent = self.send(self.unchanged(id, slice.vtn, ttl), |_| {
            header.set_u8(ipv6::HOP_LIMIT, header.u8(ipv6::HOP_LIMIT) - 1);
            Some(bytes.part(0))
        });
        sent.or_else(|| self.notes.leave(id, slice.vtn, layer::IPV6, header.u8(ipv6::HOP_LIMIT).into(), flags()))
    }

    #[inline(always)]
    pub fn ipv4(self) -> Option<u32> {
        let bytes = self.frame.front::<{ IP + 20 }>().ok()?;
        let header: ipv4::Header = bytes.part(IP);
        let to = headers::plain_ipv4(header, self.length - ETHERNET)?;
        expect!(!route::may_be_own(layer::IPV4, to));

        let id = lookup::route(Slice::default_vtn().topology, layer::IPV4, to)?;
        let ttl = header.u8(ipv4::TTL);
        let sent = self.send(self.unchanged(id, 0, ttl), |_| {
            ipv4::set_ttl(header, ttl - 1);
            Some(bytes.part(0))
        });
        sent.or_else(|| self.notes.leave(id, 0, layer::IPV4, ttl.into(), 0))
    }

    #[inline(always)]
    pub fn mpls(self, bytes: View<18>) -> Option<u32> {
        let top = bytes.u32(IP);
        // Special-purpose labels have no rule.
        let (id, vtn) = mpls::rule(top >> LABEL_SHIFT)?;
        expect!(top & BOTTOM != 0 || self.has_no_substack());

        let departure = Departure { labels: 1, ..self.unchanged(id, vtn.into(), top as u8) };
        let sent = self.send(departure, |action: &Action| {
            bytes.set_u32(IP, action.value | ((bytes.u32(IP) & 0xfff) - 1));
            Some(bytes.part(0))
        });
        sent.or_else(|| self.notes.leave(id, vtn.into(), layer::MPLS, bytes.u32(IP), 0))
    }

    #[inline(always)]
    fn has_no_substack(self) -> bool {
        for index in up_to(LABELS) {
            let Ok(word) = self.frame.at::<4>(ETHERNET + 4 + 4 * index).map(|word| word.u32(0)) else { break };
            if word >> LABEL_SHIFT == NETWORK_ACTIONS {
                break;
            } else if word & BOTTOM != 0 {
                return true;
            }
        }
        false
    }
}
