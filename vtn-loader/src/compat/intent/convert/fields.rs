//! Each kind of object, field by field.

use std::ops::RangeInclusive;

use vtn_model::{self as model, Dscp, Flavor, Prefix, Protocol, RouteAction, Span, UnknownVtn};

use crate::intent::{
    Behavior, Encap, Key, LabelRule, Link, Match, Members, Node, Policy, Queue, Rate, Sid, Size, Target, Time, Via, Vtn,
};

/// The two conversions of a struct whose fields the model has under the same names and types. `$start` is the model's
/// value before they are set.
macro_rules! alike {
    ($type:ident, $start:expr, $($field:ident),*) => {
        impl $type {
            pub(in crate::compat) fn to_model(&self) -> model::$type {
                let (mut new, old): (model::$type, Self) = ($start(self), self.clone());
                $(new.$field = old.$field;)*
                new
            }

            pub(in crate::compat) fn from_model(new: &model::$type) -> Self {
                let model::$type { $($field,)* .. } = new.clone();
                Self { $($field),* }
            }
        }
    };
}

alike!(Link, |_| Default::default(), edge, bandwidth, overhead, vlans, cpu, down);
alike!(Vtn, |_| Default::default(), name, topology, selector);
alike!(Via, |via: &Via| model::Via::new(via.link.clone()), link, gateway, mac, weight, vlan, labels, segments, backup);

/// The same for an enum, of which the model may have more variants.
macro_rules! alike_variants {
    ($type:ident, $($variant:ident $(($($field:ident),*))?),*) => {
        impl $type {
            #[allow(clippy::wrong_self_convention, reason = "not all of these enums are `Copy`")]
            pub(in crate::compat) fn to_model(&self) -> model::$type {
                match self.clone() {
                    $(Self::$variant $(($($field),*))? => model::$type::$variant $(($($field),*))?,)*
                }
            }

            pub(in crate::compat) fn from_model(new: &model::$type) -> Option<Self> {
                match new.clone() {
                    $(model::$type::$variant $(($($field),*))? => Some(Self::$variant $(($($field),*))?),)*
                    _ => None,
                }
            }
        }
    };
}

alike_variants!(Behavior, End, EndX, EndDt4, EndDt6, EndDt46, EndDx4, EndDx6);
alike_variants! {
    Key, Node, Link(name), Vtn(id), Queue(key), Route(topology, prefix), Locator(prefix), Label(label), Sid(address),
    Policy(rank)
}

fn model_hops(hops: &[Via]) -> Vec<model::Via> {
    hops.iter().map(Via::to_model).collect()
}

fn hops(hops: &[model::Via]) -> Vec<Via> {
    hops.iter().map(Via::from_model).collect()
}

impl Node {
    pub(super) fn to_model(&self) -> model::Node {
        let mut new = model::Node::default();
        (new.address, new.address4, new.option_type) = (self.address, self.address4, self.option_type);
        (new.icmp_rate, new.queue_budget) = (self.icmp_rate, self.queue_budget);
        new.unknown_vtn = if self.drop_unknown_vtn { UnknownVtn::Drop } else { UnknownVtn::BestEffort };
        new
    }

    pub(in crate::compat) fn from_model(new: &model::Node) -> Self {
        let &model::Node { address, address4, option_type, unknown_vtn, icmp_rate, queue_budget, .. } = new;
        let drop_unknown_vtn = unknown_vtn == UnknownVtn::Drop;
        Self { address, address4, option_type, drop_unknown_vtn, icmp_rate, queue_budget }
    }
}

impl Queue {
    pub(super) fn to_model(&self) -> model::Queue {
        let mut new = model::Queue::new(self.vtns.iter().copied(), self.rate);
        (new.ceil, new.delay, new.burst) = (self.ceil.map(Into::into), self.delay.map(Time), self.burst.map(Size));
        match self.members.clone() {
            Members::Link => {}
            Members::Exclusive(name) => new.member = Some(name),
            Members::Shared(names) => new.members = Some(names),
        }
        new
    }

    pub(super) fn from_model(new: &model::Queue, bandwidth: Option<Rate>) -> Self {
        let (shared, exclusive) = (new.members.clone().map(Members::Shared), new.member.clone());
        Self {
            vtns: new.vtns.clone(),
            rate: new.rate.within(bandwidth).unwrap_or_default(),
            ceil: new.ceil.and_then(|ceil| ceil.within(bandwidth)),
            delay: new.delay.map(|delay| delay.0),
            burst: new.burst.map(|burst| burst.0),
            members: shared.or(exclusive.map(Members::Exclusive)).unwrap_or_default(),
        }
    }
}

impl Target {
    pub(in crate::compat) fn to_model(&self) -> model::Target {
        match self {
            Self::Via(hops) => model::Target::via(model_hops(hops)),
            Self::Drop => model::Target::DROP,
            Self::Kernel => model::Target::KERNEL,
        }
    }

    /// A later action drops, since leaving its route out would send its packets by a shorter prefix.
    pub(in crate::compat) fn from_model(new: &model::Target) -> Self {
        match new.action {
            None => Self::Via(hops(new.next_hops())),
            Some(RouteAction::Kernel) => Self::Kernel,
            Some(_) => Self::Drop,
        }
    }
}

impl LabelRule {
    pub(super) fn to_model(&self) -> model::LabelRule {
        let mut new = model::LabelRule::default();
        (new.vtn, new.out, new.topology) = (self.vtn, self.out.clone(), self.topology.clone());
        new.via = model_hops(&self.via);
        new
    }

    pub(super) fn from_model(new: &model::LabelRule) -> Self {
        Self { vtn: new.vtn, out: new.out.clone(), via: hops(&new.via), topology: new.topology.clone() }
    }
}

impl Sid {
    pub(in crate::compat) fn to_model(&self) -> model::Sid {
        let mut new = model::Sid::new(self.behavior.to_model());
        new.set_flavors(self.psp, self.usd, self.next_csid);
        (new.vtn, new.topology, new.via) = (self.vtn, self.topology.clone(), model_hops(&self.via));
        new
    }

    pub(super) fn from_model(new: &model::Sid) -> Option<Self> {
        Some(Self {
            behavior: Behavior::from_model(&new.behavior)?,
            vtn: new.vtn,
            psp: new.has(Flavor::Psp),
            usd: new.has(Flavor::Usd),
            next_csid: new.next_csid(),
            topology: new.topology.clone(),
            via: hops(&new.via),
        })
    }
}

impl Match {
    fn to_model(&self) -> model::Match {
        let ports = |ports: &RangeInclusive<u16>| Span { first: *ports.start(), last: *ports.end() };
        let mut new = model::Match::default();
        new.link = self.link.iter().cloned().collect();
        new.vlan = self.vlan.map(Span::from).into_iter().collect();
        [new.src, new.dst] = [self.src, self.dst].map(|prefix| prefix.map(Prefix).into_iter().collect());
        new.dscp = self.dscp.map(|dscp| Dscp(dscp).into()).into_iter().collect();
        new.protocol = self.protocol.map(|protocol| Protocol(protocol).into()).into_iter().collect();
        [new.src_port, new.dst_port] = [&self.src_port, &self.dst_port].map(|it| it.iter().map(ports).collect());
        new
    }

    /// Of several values the first stays, since a field that is left out would match every packet.
    fn from_model(new: &model::Match) -> Self {
        Self {
            link: new.link.first().cloned(),
            vlan: new.vlan.first().map(|span| span.first),
            src: new.src.first().map(|prefix| prefix.0),
            dst: new.dst.first().map(|prefix| prefix.0),
            dscp: new.dscp.first().map(|span| span.first.0),
            protocol: new.protocol.first().map(|span| span.first.0),
            src_port: new.src_port.first().map(|span| span.first..=span.last),
            dst_port: new.dst_port.first().map(|span| span.first..=span.last),
        }
    }
}

impl Encap {
    fn to_model(&self) -> model::Encap {
        let mut new = model::Encap::default();
        match self.clone() {
            Self::Ipv6 { segments, option, reduced, srh } => {
                (new.segments, new.option, new.reduced, new.srh) = (Some(segments), option, reduced, srh);
            }
            Self::Mpls { labels, mna } => (new.labels, new.mna) = (Some(labels), mna),
        }
        new
    }

    fn from_model(new: &model::Encap) -> Option<Self> {
        let model::Encap { segments, option, reduced, srh, labels, mna, .. } = new.clone();
        let ipv6 = segments.map(|segments| Self::Ipv6 { segments, option, reduced, srh });
        ipv6.or(labels.map(|labels| Self::Mpls { labels, mna }))
    }
}

impl Policy {
    pub(super) fn to_model(&self) -> model::Policy {
        let mut new = model::Policy::new(self.vtn);
        (new.matches, new.encap) = (self.matches.to_model(), self.encap.as_ref().map(Encap::to_model));
        new
    }

    pub(super) fn from_model(new: &model::Policy) -> Option<Self> {
        let encap = match &new.encap {
            Some(encap) => Some(Encap::from_model(encap)?),
            None => None,
        };
        Some(Self { matches: Match::from_model(&new.matches), vtn: new.vtn, encap })
    }
}
