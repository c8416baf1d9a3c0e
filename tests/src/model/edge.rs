//! Section 2: policies, and what they encapsulate packets in.

use std::net::Ipv6Addr;

use vtn_model::{Encap, Label, Match, Prefix, Span, VlanId};
use vtn_router::Verdict::{KernelRoute, TtlExpired};

use super::headers::{Header, ROUTING, set_ttl};
use super::{Step, Walk, refuse_if, unmodelled};
use crate::Ip;
use crate::frames::options_header;

/// How an outer IPv6 header is written.
#[derive(Clone, Copy)]
pub struct Tunnel<'a> {
    pub segments: &'a [Ipv6Addr],
    pub option: bool,
    pub reduced: bool,
    pub srh: bool,
}

/// A key that is left out allows anything, and a list what any of its values does.
pub fn allows<T>(values: &[T], fits: impl Fn(&T) -> bool) -> bool {
    values.is_empty() || values.iter().any(fits)
}

/// The names of the lists and ranges in a `match`, by which a test sees that its frames have met each.
fn forms(wanted: &Match) -> impl Iterator<Item = &'static str> {
    fn has_range<T: PartialEq>(spans: &[Span<T>]) -> bool {
        spans.iter().any(|span| span.first != span.last)
    }
    let is_mixed = |list: &[Prefix]| list.iter().any(|it| it.0.addr().is_ipv4() != list[0].0.addr().is_ipv4());
    let forms = [
        ("list of links", wanted.link.iter().any(|link| *link != wanted.link[0])),
        ("list of VLANs", wanted.vlan.len() > 1),
        ("range of VLANs", has_range(&wanted.vlan)),
        ("sources of both families", is_mixed(&wanted.src)),
        ("destinations of both families", is_mixed(&wanted.dst)),
        ("range of DSCPs", has_range(&wanted.dscp)),
        ("range of protocols", has_range(&wanted.protocol)),
        ("list of source ports", wanted.src_port.len() > 1),
        ("list of destination ports", wanted.dst_port.len() > 1),
    ];
    forms.into_iter().filter_map(|(name, has)| has.then_some(name))
}

impl Walk<'_> {
    /// Step 7 on an edge link.
    pub(super) fn ingress(&mut self, header: &Header) -> Step {
        let intent = self.router.intent;
        let policy = intent.policies.values().find(|policy| self.matches(&policy.matches, header));
        if let Some(policy) = policy {
            self.select(Some(policy.vtn));
            self.did("policy");
            self.steps.extend(forms(&policy.matches));
        }
        let topology = intent.topology_of(self.vtn);
        let encap = policy.and_then(|policy| policy.encap.as_ref());
        if encap.is_none() && self.look_up(topology, header.destination) == Err(KernelRoute) {
            return Err(KernelRoute);
        }
        for (id, flags) in self.vtn_options(header)? {
            self.packet.bytes[id..id + 4].fill(0);
            flags.into_iter().for_each(|flags| self.packet.bytes[flags] &= 0x7f);
            self.did("option cleared");
        }
        self.subject = self.packet.clone();
        let Some(encap) = encap else { return self.route(topology, header.destination) };

        refuse_if(header.ttl <= 1, TtlExpired)?;
        set_ttl(&mut self.packet, header.ttl - 1);
        self.packet.bytes.truncate(header.length);
        (self.subject, self.changed, self.encapsulated) = (self.packet.clone(), true, true);
        match *encap {
            Encap { segments: Some(ref segments), option, reduced, srh, .. } => {
                self.encapsulate(Tunnel { segments, option, reduced, srh })?;
                self.deliver_or_route(false)
            }
            Encap { labels: Some(ref labels), mna, .. } => {
                self.push(labels, mna, header.ttl - 1);
                if intent.labels.contains_key(&labels[0]) {
                    return self.follow_labels();
                }
                self.route(topology, header.destination)
            }
            _ => unmodelled(encap),
        }
    }

    fn matches(&self, wanted: &Match, header: &Header) -> bool {
        let payload = header.payload(&self.packet);
        let has_ports = [6, 17, 132, 136].contains(&payload.protocol) && payload.fragment.is_none();
        let ports = payload.bytes.first_chunk::<4>().filter(|_| has_ports);
        let port = |spans: &[Span<u16>], at: usize| {
            let port = ports.map(|ports| u16::from_be_bytes([ports[at], ports[at + 1]]));
            allows(spans, |span| port.is_some_and(|port| (span.first..=span.last).contains(&port)))
        };
        allows(&wanted.link, |link| &**link == self.router.link)
            && allows(&wanted.vlan, |span| self.vlan_is_in(span))
            && allows(&wanted.src, |prefix| prefix.0.contains(&header.source))
            && allows(&wanted.dst, |prefix| prefix.0.contains(&header.destination))
            && allows(&wanted.dscp, |span| (span.first.0..=span.last.0).contains(&(header.class >> 2)))
            && allows(&wanted.protocol, |span| (span.first.0..=span.last.0).contains(&payload.protocol))
            && port(&wanted.src_port, 0)
            && port(&wanted.dst_port, 2)
    }

    pub(super) fn vlan_is_in(&self, span: &Span<VlanId>) -> bool {
        (span.first.get()..=span.last.get()).contains(&self.vlan)
    }

    /// H.Encaps and H.Encaps.Red (RFC 8986 section 5), around a packet that has its new TTL.
    pub(super) fn encapsulate(&mut self, tunnel: Tunnel) -> Step {
        let (node, inner) = (&self.router.intent.node, Header::read(&self.packet)?);
        self.packet.bytes.truncate(inner.length);
        if self.hashed.is_empty() {
            (self.subject, self.unquotable) = (self.packet.clone(), self.customer);
        }
        let source = node.address.expect("segments need an address");
        let mut outer = Ip::new(source, tunnel.segments[0]).ttl(inner.ttl).traffic_class(inner.class);
        if tunnel.option {
            outer = self.with_option(outer);
        }
        if tunnel.segments.len() > 1 || tunnel.srh {
            let listed = &tunnel.segments[usize::from(tunnel.reduced)..];
            let (count, left) = (listed.len() as u8, tunnel.segments.len() as u8 - 1);
            let fixed = [0, 2 * count, 4, left, count - 1, 0, 0, 0];
            outer = outer
                .extension(ROUTING, fixed.into_iter().chain(listed.iter().rev().flat_map(Ipv6Addr::octets)).collect());
        }
        self.did(if tunnel.reduced { "H.Encaps.Red" } else { "H.Encaps" });
        self.packet = outer.around(&self.packet);
        self.hashed.push(self.packet.bytes.len());
        Ok(())
    }

    pub(super) fn with_option(&self, header: Ip) -> Ip {
        let Some(kind) = self.router.intent.node.option_type else { return header };
        header.extension(0, options_header(&[&[kind, 4][..], &self.vtn.0.to_be_bytes()].concat()))
    }

    fn push(&mut self, labels: &[Label], mna: bool, ttl: u8) {
        let mut packet = self.packet.clone();
        if mna {
            let selector = self.selector(self.vtn).expect("the VTN has a selector");
            let each_hop = 1 << 9;
            packet = match selector < 1 << 13 {
                true => packet.stack_word(3 << 25 | selector << 12 | each_hop),
                false => packet
                    .stack_word(4 << 25 | selector >> 4 << 9 | (selector & 15) << 4)
                    .stack_word(2 << 25 | each_hop | 1 << 4),
            }
            .labels(&[4], ttl);
        }
        self.did(if mna { "push with selector" } else { "push" });
        self.packet = packet.labels(&labels.iter().map(|label| label.get()).collect::<Vec<_>>(), ttl);
    }
}
