//! Section 6: ICMP errors (RFC 4443, RFC 792, RFC 3032 and RFC 4950).

use std::net::IpAddr;

use vtn_model::VtnId;
use vtn_router::Verdict::{self, *};

use super::headers::{EXTENSIONS, FRAGMENT, Header, ICMPV6, is_routable};
use super::{Walk, mpls};
use crate::frames::{MPLS, quote_with_stack};
use crate::{Ip, Mac, Packet};

const DONT_FRAGMENT: u16 = 0x4000;

impl Walk<'_> {
    /// Sends the error that a dropped packet calls for, if one may be sent.
    pub(super) fn report(&mut self, verdict: Verdict) -> Option<()> {
        let words = mpls::stack(&self.subject);
        if self.unquotable || words.len() > mpls::READABLE {
            return None;
        }
        let stack = self.subject.bytes[..4 * words.len()].to_vec();
        let about = if words.is_empty() { self.subject.clone() } else { mpls::pop(&self.subject, words.len()).ok()? };
        let (header, kind, code, mut word) = self.error_for(verdict, &about, stack.len())?;
        let mut reply = Ip::new(self.source(header.is_ipv6())?, header.source);
        reply = reply.traffic_class(if header.is_ipv6() { 0 } else { 0xc0 });
        let quote = |most: usize| about.bytes[..header.length.min(most)].to_vec();

        if words.is_empty() {
            if header.is_ipv6() && self.by_option && self.vtn != VtnId::DEFAULT {
                reply = self.with_option(reply);
            }
            let error = reply.icmp(kind, code, word, &quote(if header.is_ipv6() { 1224 } else { 548 }));
            let error = if self.vlan == 0 { error } else { error.vlan(self.vlan) };
            self.strict = super::is_strict(&self.router.intent.node);
            self.enqueue(&self.router.link.into(), Mac(self.router.ethernet.source), &error).ok()?;
            self.did("error");
            return Some(());
        }
        let mut body = quote(128);
        if verdict == TtlExpired {
            body = quote_with_stack(&body, &stack);
            word = if header.is_ipv6() { 16 << 24 } else { 32 << 16 };
        }
        let bytes = [stack, reply.icmp(kind, code, word, &body).bytes].concat();

        let mut onward = Walk::new(self.router, Packet { ether_type: MPLS, bytes }, std::mem::take(&mut self.dice));
        (onward.ttl, onward.vtn, onward.settled, onward.selected) = (Some(255), self.vtn, true, true);
        let result = onward.follow_labels();
        self.dice = onward.dice;
        result.ok()?;
        (self.sent, self.hashed) = (onward.sent, onward.hashed);
        self.did("error under labels");
        Some(())
    }

    /// The packet's header, and the error's type, code and second word.
    fn error_for(&self, verdict: Verdict, about: &Packet, labels: usize) -> Option<(Header, u8, u8, u32)> {
        let header = Header::read(about).ok().filter(|_| about.ether_type != MPLS)?;
        let (code, value) = self.detail;
        let mtu = value.saturating_sub(labels as u32);
        let (kind, code, word) = match (verdict, header.is_ipv6()) {
            (TtlExpired, true) => (3, 0, 0),
            (TtlExpired, false) => (11, 0, 0),
            (TooBig, true) => (2, 0, mtu.max(1280)),
            (TooBig, false) if header.fragmentation & DONT_FRAGMENT != 0 => (3, 4, mtu.max(68)),
            (NoRoute, true) => (1, 0, 0),
            (NoRoute, false) => (3, 0, 0),
            (LinkDown | NoNeighbour, true) => (1, 3, 0),
            (LinkDown | NoNeighbour, false) => (3, 1, 0),
            (BadSegment, true) => (4, code, value),
            _ => return None,
        };
        let payload = header.payload(about);
        let is_error = match (payload.protocol, payload.bytes.first(), header.is_ipv6()) {
            (ICMPV6, kind, true) => kind.is_none_or(|&kind| kind < 128 || kind == 137),
            (1, kind, false) => !matches!(kind, Some(0 | 8 | 13..=18)),
            (protocol, _, true) => EXTENSIONS.contains(&protocol) || protocol == FRAGMENT && payload.fragment.is_none(),
            _ => false,
        };
        let silent = is_error
            || payload.fragment.is_some_and(|offset| offset != 0)
            || !is_routable(header.source)
            || !is_routable(header.destination)
            || labels == 0 && self.router.ethernet.source[0] & 1 == 1
            || self.router.intent.node.icmp_rate == 0;
        (!silent).then_some((header, kind, code, word))
    }

    fn source(&self, ipv6: bool) -> Option<IpAddr> {
        let node = &self.router.intent.node;
        let on_link = self.router.host.devices[self.router.link].addresses.iter().find(|own| own.is_ipv6() == ipv6);
        match ipv6 {
            true => node.address.map(IpAddr::V6).or(on_link.copied()),
            false => node.address4.map(IpAddr::V4).or(on_link.copied()).or(Some([192, 0, 0, 8].into())),
        }
    }
}
