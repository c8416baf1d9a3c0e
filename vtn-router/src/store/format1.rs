//! Reads a record's body in format 1, which release 0.1 wrote: its own types in postcard, which goes by position.
//!
//! The types here are the layout of those bytes, so they never change. A key that came later gets its default.

use std::{
    error::Error,
    net::{IpAddr, Ipv4Addr, Ipv6Addr},
    sync::Arc,
    time::Duration,
};

use ipnet::{IpNet, Ipv6Net};
use serde::Deserialize;
use vtn_model::{
    self as model, Csid, Dscp, Label, Mac, Name, Prefix, Protocol, QueueKey, Rate, Size, Span, Time, UnknownVtn,
    VlanId, VtnId,
    rib::{Origin, Rib},
};

#[derive(Deserialize)]
enum Entry {
    /// Gives an origin the next number.
    Source(Source),
    /// Gives a target the next number.
    Target(Target),
    /// Gives a label rule the next number.
    Rule(Rule),
    /// The changes that follow are this origin's.
    From(u32),
    /// The routes that follow are in this topology.
    In(Name),
    SetRoute(IpNet, u32),
    DeleteRoute(IpNet),
    SetLabel(Label, u32),
    Other(Change),
}

#[derive(Deserialize)]
enum Source {
    Client(Name),
    File,
    Isis,
    Kernel,
}

#[derive(Deserialize)]
enum Change {
    Set(Object),
    Delete(Key),
}

#[derive(Deserialize)]
enum Key {
    Node,
    Link(Name),
    Vtn(VtnId),
    Queue(Name, VtnId),
    Route(Name, IpNet),
    Locator(Ipv6Net),
    Label(Label),
    Sid(Ipv6Addr),
    Policy(u32),
}

#[derive(Deserialize)]
enum Object {
    Node(Option<Ipv6Addr>, Option<Ipv4Addr>, Option<u8>, bool, u32, u32),
    Link(Name, bool, Option<Rate>, u32, Vec<VlanId>, Option<u32>, bool),
    Vtn(VtnId, Option<Name>, Name, Option<u32>),
    Queue(Name, VtnId, Vec<VtnId>, Rate, Option<Rate>, Option<Duration>, Option<u64>, Members),
    Route(Name, IpNet, Target),
    Locator(Ipv6Net, VtnId),
    Label(Label, Rule),
    Sid(Ipv6Addr, u32, Option<VtnId>, bool, bool, Option<(u8, u8)>, Option<Name>, Vec<Via>),
    Policy(u32, Box<Match>, VtnId, Option<Encap>),
}

#[derive(Deserialize)]
enum Members {
    Link,
    Exclusive(Name),
    Shared(Vec<Name>),
}

#[derive(Deserialize)]
enum Target {
    Via(Vec<Via>),
    Drop,
    Kernel,
}

#[derive(Deserialize)]
enum Encap {
    Ipv6(Vec<Ipv6Addr>, bool, bool, bool),
    Mpls(Vec<Label>, bool),
}

type Via = (Name, Option<IpAddr>, Option<Mac>, u32, Option<VlanId>, Vec<Label>, Vec<Ipv6Addr>, bool);
type Rule = (VtnId, Vec<Label>, Vec<Via>, Option<Name>);
type Ports = Option<(u16, u16)>;
type Match = (Option<Name>, Option<VlanId>, Option<IpNet>, Option<IpNet>, Option<u8>, Option<u8>, Ports, Ports);

/// The behaviours, by their numbers.
const BEHAVIORS: [model::Behavior; 7] = {
    use model::Behavior::{End, EndDt4, EndDt6, EndDt46, EndDx4, EndDx6, EndX};
    [End, EndX, EndDt4, EndDt6, EndDt46, EndDx4, EndDx6]
};

/// Makes the changes of a body.
pub fn replay(mut body: &[u8], rib: &mut Rib) -> Result<(), Box<dyn Error>> {
    let mut reader = Reader::default();
    while !body.is_empty() {
        let entry;
        (entry, body) = postcard::take_from_bytes(body)?;
        reader.read(entry, rib).ok_or("an entry refers to one that is not there")?;
    }
    Ok(())
}

#[derive(Default)]
struct Reader {
    origins: Vec<Origin>,
    targets: Vec<Arc<model::Target>>,
    rules: Vec<Arc<model::LabelRule>>,
    from: Option<u32>,
    topology: Option<Name>,
}

impl Reader {
    fn read(&mut self, entry: Entry, rib: &mut Rib) -> Option<()> {
        use model::{
            Change::{Delete, Set},
            Object,
        };
        let mut change = None;
        match entry {
            Entry::Source(source) => self.origins.push(match source {
                Source::Client(name) => Origin::Client(name),
                Source::File => Origin::File,
                Source::Isis => Origin::Isis,
                Source::Kernel => Origin::Kernel,
            }),
            Entry::Target(it) => self.targets.push(target(it)),
            Entry::Rule(it) => self.rules.push(rule(it)),
            Entry::From(number) => self.from = Some(number),
            Entry::In(name) => self.topology = Some(name),
            Entry::SetRoute(prefix, number) => {
                change = Some(Set(Object::Route(
                    self.topology.clone()?,
                    prefix,
                    self.targets.get(number as usize)?.clone(),
                )));
            }
            Entry::DeleteRoute(prefix) => change = Some(Delete(model::Key::Route(self.topology.clone()?, prefix))),
            Entry::SetLabel(label, number) => {
                change = Some(Set(Object::Label(label, self.rules.get(number as usize)?.clone())));
            }
            Entry::Other(Change::Set(it)) => change = Some(Set(object(it)?)),
            Entry::Other(Change::Delete(it)) => change = Some(Delete(key(it))),
        }
        if change.is_some() {
            rib.restore(self.origins.get(self.from? as usize)?, change);
        }
        Some(())
    }
}

fn key(key: Key) -> model::Key {
    match key {
        Key::Node => model::Key::Node,
        Key::Link(name) => model::Key::Link(name),
        Key::Vtn(id) => model::Key::Vtn(id),
        Key::Queue(link, vtn) => model::Key::Queue(QueueKey { link, vtn }),
        Key::Route(topology, prefix) => model::Key::Route(topology, prefix),
        Key::Locator(prefix) => model::Key::Locator(prefix),
        Key::Label(label) => model::Key::Label(label),
        Key::Sid(address) => model::Key::Sid(address),
        Key::Policy(rank) => model::Key::Policy(rank),
    }
}

fn object(object: Object) -> Option<model::Object> {
    Some(match object {
        Object::Node(address, address4, option_type, drops, icmp_rate, queue_budget) => {
            let mut it = model::Node::default();
            (it.address, it.address4, it.option_type) = (address, address4, option_type);
            (it.icmp_rate, it.queue_budget) = (icmp_rate, queue_budget);
            it.unknown_vtn = if drops { UnknownVtn::Drop } else { UnknownVtn::BestEffort };
            model::Object::Node(it.into())
        }
        Object::Link(name, edge, bandwidth, overhead, vlans, cpu, down) => {
            let mut it = model::Link::default();
            (it.edge, it.bandwidth, it.overhead, it.cpu, it.down) = (edge, bandwidth, overhead, cpu, down);
            it.vlans.extend(vlans);
            model::Object::Link(name, it.into())
        }
        Object::Vtn(id, name, topology, selector) => {
            let mut it = model::Vtn::default();
            (it.name, it.topology, it.selector) = (name, topology, selector);
            model::Object::Vtn(id, it.into())
        }
        Object::Queue(link, vtn, vtns, rate, ceil, delay, burst, members) => {
            let mut it = model::Queue::new(vtns, rate);
            (it.ceil, it.delay, it.burst) = (ceil.map(Into::into), delay.map(Time), burst.map(Size));
            match members {
                Members::Link => {}
                Members::Exclusive(member) => it.member = Some(member),
                Members::Shared(members) => it.members = Some(members),
            }
            model::Object::Queue(QueueKey { link, vtn }, it.into())
        }
        Object::Route(topology, prefix, it) => model::Object::Route(topology, prefix, target(it)),
        Object::Locator(prefix, vtn) => model::Object::Locator(prefix, vtn.into()),
        Object::Label(label, it) => model::Object::Label(label, rule(it)),
        Object::Sid(address, behavior, vtn, psp, usd, csid, topology, hops) => {
            let mut it = model::Sid::new(*BEHAVIORS.get(behavior as usize)?);
            (it.vtn, it.topology, it.via) = (vtn, topology, next_hops(hops));
            it.set_flavors(psp, usd, csid.map(|(block, length)| Csid { block, length }));
            model::Object::Sid(address, it.into())
        }
        Object::Policy(rank, matched, vtn, outer) => {
            let mut it = model::Policy::new(vtn);
            (it.matches, it.encap) = (matches(*matched), outer.map(encap));
            model::Object::Policy(rank, it.into())
        }
    })
}

fn next_hops(hops: Vec<Via>) -> Vec<model::Via> {
    let hop = |(link, gateway, mac, weight, vlan, labels, segments, backup): Via| {
        let mut it = model::Via::new(link);
        (it.gateway, it.mac, it.weight, it.vlan) = (gateway, mac, weight, vlan);
        (it.labels, it.segments, it.backup) = (labels, segments, backup);
        it
    };
    hops.into_iter().map(hop).collect()
}

fn target(target: Target) -> Arc<model::Target> {
    Arc::new(match target {
        Target::Via(hops) => model::Target::via(next_hops(hops)),
        Target::Drop => model::Target::DROP,
        Target::Kernel => model::Target::KERNEL,
    })
}

fn rule((vtn, out, hops, topology): Rule) -> Arc<model::LabelRule> {
    let mut it = model::LabelRule::default();
    (it.vtn, it.out, it.via, it.topology) = (vtn, out, next_hops(hops), topology);
    it.into()
}

fn matches((link, vlan, src, dst, dscp, protocol, src_port, dst_port): Match) -> model::Match {
    let ports = |ports: Ports| ports.into_iter().map(|(first, last)| Span { first, last }).collect();
    let mut it = model::Match::default();
    it.link.0.extend(link);
    it.vlan.0.extend(vlan.map(Span::from));
    it.src.0.extend(src.map(Prefix));
    it.dst.0.extend(dst.map(Prefix));
    it.dscp.0.extend(dscp.map(Dscp).map(Span::from));
    it.protocol.0.extend(protocol.map(Protocol).map(Span::from));
    (it.src_port, it.dst_port) = (ports(src_port), ports(dst_port));
    it
}

fn encap(encap: Encap) -> model::Encap {
    let mut it = model::Encap::default();
    match encap {
        Encap::Ipv6(segments, option, reduced, srh) => {
            (it.segments, it.option, it.reduced, it.srh) = (Some(segments), option, reduced, srh);
        }
        Encap::Mpls(labels, mna) => (it.labels, it.mna) = (Some(labels), mna),
    }
    it
}
