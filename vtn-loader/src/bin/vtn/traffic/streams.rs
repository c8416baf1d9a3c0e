//! Finds frames for a VTN: guesses them from the tables, and keeps those that the real program forwards in it.

use std::{
    net::{IpAddr, Ipv4Addr, Ipv6Addr},
    time::Duration,
};

use anyhow::Result;
use clap::ValueEnum;
use etherparse::IpNumber;
use ipnet::IpNet;
use vtn_model::{Intent, Name, Policy, Prefix, Protocol, Span, VtnId};
use vtn_router::{Fate, Simulator, simulator::Outcome};

use super::{Args, Format};
use crate::explain::packet::Description;

/// Sources and destinations from the ranges for benchmarks (RFC 2544 and 5180), in IPv6 and in IPv4.
const SOURCES: [IpAddr; 2] = benchmark_addresses(0);
const DESTINATIONS: [IpAddr; 2] = benchmark_addresses(1);
/// pktgen and TRex put their own marks in the payload.
const LEAST_PAYLOAD: usize = 16;
/// How many labels, or prefixes, are tried for one VTN.
const TRIES: usize = 32;

const fn benchmark_addresses(side: u8) -> [IpAddr; 2] {
    [IpAddr::V6(Ipv6Addr::new(0x2001, 2, 0, side as u16, 0, 0, 0, 1)), IpAddr::V4(Ipv4Addr::new(198, 18 + side, 0, 1))]
}

/// What gives a frame its VTN.
#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub enum Marking {
    /// A policy, on an edge link
    Policy,
    /// The VTN option
    Option,
    /// An MPLS label
    Label,
    /// A destination within a locator
    Locator,
    /// Nothing, for the default VTN
    Plain,
}

/// One VTN's traffic.
pub struct Stream {
    pub vtn: VtnId,
    pub way: Marking,
    /// Its first flow.
    pub packet: Description,
    /// A frame of each flow. They differ in the last byte of the source address, which counts up.
    pub frames: Vec<Vec<u8>>,
    pub egress: Name,
    pub pps: u64,
    pub packets: u64,
}

pub struct Search<'a> {
    args: &'a Args,
    intent: &'a Intent,
    simulator: Simulator,
    now: Duration,
}

impl<'a> Search<'a> {
    pub fn new(args: &'a Args, intent: &'a Intent, simulator: Simulator) -> Self {
        Self { args, intent, simulator, now: Duration::ZERO }
    }

    /// A VTN's stream, or why it has none. One that leaves by the link that it came from is the last choice.
    pub fn stream(&mut self, vtn: VtnId) -> Result<Result<Stream, String>> {
        let args = self.args;
        let possible =
            |way| args.by.is_none_or(|by| by == way) && (way, args.format) != (Marking::Option, Format::Pktgen);
        let mut found = Err("no policy, option, label or locator that can be used here leads into it".into());
        for &way in Marking::value_variants().iter().filter(|&&way| possible(way)) {
            for packet in self.guesses(vtn, way) {
                match self.attempt(vtn, way, packet)? {
                    Ok(stream) if *stream.egress != args.link => return Ok(Ok(stream)),
                    other if found.is_err() => found = other,
                    _ => {}
                }
            }
        }
        Ok(found)
    }

    fn guesses(&self, vtn: VtnId, way: Marking) -> Vec<Description> {
        let intent = self.intent;
        let routed = |within| self.destinations(vtn, within).into_iter().map(datagram);
        match (way, intent.links[&*self.args.link].edge) {
            (Marking::Policy, true) => {
                let policies = intent.policies.values().filter(|policy| policy.vtn == vtn);
                policies.flat_map(|policy| self.matching(policy)).collect()
            }
            (Marking::Option, false) if intent.node.option_type.is_some() && vtn != VtnId::DEFAULT => {
                let ipv6 = routed(Some(IpNet::V6(Default::default())));
                ipv6.map(|packet| Description { vtn: Some(vtn), ..packet }).collect()
            }
            (Marking::Label, false) => {
                let labels = intent.labels.iter().filter(|(_, rule)| rule.vtn == vtn && !rule.via.is_empty());
                let labelled = |label| Description { labels: vec![label], ..datagram(DESTINATIONS[1]) };
                lowest(labels.map(|(&label, _)| label)).into_iter().map(labelled).collect()
            }
            (Marking::Locator, false) => {
                let locators = intent.locators.iter().filter(|(_, locator)| locator.vtn == vtn).take(TRIES);
                locators.flat_map(|(&locator, _)| routed(Some(locator.into()))).collect()
            }
            (Marking::Plain, _) if vtn == VtnId::DEFAULT => routed(None).collect(),
            _ => vec![],
        }
    }

    /// Addresses that a VTN's topology has next hops for.
    fn destinations(&self, vtn: VtnId, within: Option<IpNet>) -> Vec<IpAddr> {
        let routes = self.intent.routes.get(self.intent.topology_of(vtn)).into_iter().flatten();
        let prefixes = routes.filter(|(_, target)| !target.next_hops().is_empty()).map(|(&prefix, _)| prefix);
        let narrowed = prefixes.filter_map(|prefix| match within {
            Some(within) if prefix.contains(&within) => Some(within),
            Some(within) => within.contains(&prefix).then_some(prefix),
            None => Some(prefix),
        });
        lowest(narrowed).into_iter().map(|prefix| inside(prefix, DESTINATIONS)).collect()
    }

    /// Packets that a policy matches. An earlier policy may take some values of a list, so each gets its turn.
    fn matching(&self, policy: &Policy) -> Vec<Description> {
        let wanted = &policy.matches;
        let takes_link = wanted.link.is_any() || wanted.link.iter().any(|link| **link == self.args.link);
        let udp = IpNumber::UDP.0.into();
        let takes_udp = wanted.protocol.is_any() || wanted.protocol.iter().any(|span| span.numbers().contains(&udp));
        if !(takes_link && takes_udp) {
            return vec![];
        }
        // What is encapsulated needs no route of its own.
        let within =
            |&Prefix(prefix)| [vec![inside(prefix, DESTINATIONS)], self.destinations(policy.vtn, Some(prefix))];
        let destinations = match &wanted.dst[..] {
            [] => [DESTINATIONS.into(), self.destinations(policy.vtn, None)].concat(),
            prefixes => prefixes.iter().take(TRIES).flat_map(within).flatten().collect(),
        };
        let (src_ports, dst_ports) = (ends(&wanted.src_port), ends(&wanted.dst_port));
        let (dscps, vlans) = (ends(&wanted.dscp), ends(&wanted.vlan));
        let describe = |turn: usize, dst: IpAddr| {
            let sources: Vec<_> = wanted.src.iter().filter(|src| src.0.addr().is_ipv4() == dst.is_ipv4()).collect();
            let packet = datagram(dst);
            (wanted.src.is_any() || !sources.is_empty()).then(|| Description {
                src: in_turn(&sources, turn).map(|src| inside(src.0, SOURCES)).or(packet.src),
                src_port: in_turn(&src_ports, turn).unwrap_or(packet.src_port),
                dst_port: in_turn(&dst_ports, turn).unwrap_or(packet.dst_port),
                dscp: in_turn(&dscps, turn).unwrap_or_default(),
                vlan: in_turn(&vlans, turn),
                ..packet
            })
        };
        let lengths = [wanted.src.len(), src_ports.len(), dst_ports.len(), dscps.len(), vlans.len()];
        let turns = 0..lengths.into_iter().fold(1, usize::max).min(TRIES);
        turns.flat_map(|turn| destinations.iter().filter_map(move |&dst| describe(turn, dst))).collect()
    }

    fn attempt(&mut self, vtn: VtnId, way: Marking, mut packet: Description) -> Result<Result<Stream, String>> {
        let headers = self.frame(&packet)?.len();
        let length = usize::from(self.args.size).max(headers + LEAST_PAYLOAD);
        packet.size = Some((length - ip_offset(&packet)) as u16);
        let (first, outcome) = self.run(&packet)?;
        let belongs = |outcome: &Outcome| outcome.verdict.fate() == Fate::Forwarded && outcome.vtn == vtn;
        let (true, Some(queue), Some(out)) = (belongs(&outcome), outcome.queue, &outcome.frame) else {
            return Ok(Err(format!("a frame meant for it ends as {} in VTN {}", outcome.verdict.name(), outcome.vtn)));
        };
        let mut frames = vec![first];
        for source in (1..self.args.flows).map_while(|step| plus(packet.src?, step)) {
            match self.run(&Description { src: Some(source), ..packet.clone() })? {
                (frame, outcome) if belongs(&outcome) => frames.push(frame),
                _ => break,
            }
        }

        let plan = self.simulator.plan();
        let queue = &plan.queues[queue];
        // The best-effort queue lists no VTNs, and serves all that have no other.
        let elsewhere = || plan.queues.iter().filter(|other| other.link == queue.link).flat_map(|other| &other.vtns);
        let sharers = match queue.vtns.len() {
            0 => 1 + self.intent.vtns.keys().filter(|&id| id.0 != 0 && !elsewhere().any(|other| other == id)).count(),
            listed => listed,
        };
        let share = queue.rate.0 / sharers as u64 / 100 * u64::from(self.args.load);
        let charged = 8 * (out.len().max(60) as u64 + u64::from(plan.links[&queue.link].overhead));
        let pps = (self.args.rate.map_or(share, |rate| rate.0) / charged).max(1);
        // To pktgen a count of 0 means for ever.
        let packets =
            (u128::from(pps) * self.args.duration.as_nanos() / 1_000_000_000).clamp(1, u64::MAX.into()) as u64;
        Ok(Ok(Stream { vtn, way, packet, frames, egress: queue.link.clone(), pps, packets }))
    }

    fn frame(&self, packet: &Description) -> Result<Vec<u8>> {
        packet.frame(self.simulator.host().devices[&*self.args.link].mac, self.intent.node.option_type)
    }

    fn run(&mut self, packet: &Description) -> Result<(Vec<u8>, Outcome)> {
        // Every queue is idle again by then.
        self.now += Duration::from_secs(10);
        let frame = self.frame(packet)?;
        let outcome = self.simulator.run(&self.args.link, &frame, self.now)?;
        Ok((frame, outcome))
    }
}

/// Where a frame's IP header starts.
pub fn ip_offset(packet: &Description) -> usize {
    14 + 4 * (usize::from(packet.vlan.is_some()) + packet.labels.len())
}

/// The address so much higher, if only its last byte differs.
pub fn plus(address: IpAddr, step: u8) -> Option<IpAddr> {
    match address {
        IpAddr::V4(it) => {
            it.octets()[3].checked_add(step).map(|_| Ipv4Addr::from(it.to_bits() + u32::from(step)).into())
        }
        IpAddr::V6(it) => {
            it.octets()[15].checked_add(step).map(|_| Ipv6Addr::from(it.to_bits() + u128::from(step)).into())
        }
    }
}

fn datagram(dst: IpAddr) -> Description {
    Description {
        dst: Some(dst),
        src: Some(SOURCES[usize::from(dst.is_ipv4())]),
        protocol: Protocol(IpNumber::UDP.0),
        src_port: 49_152,
        dst_port: 9,
        ttl: 64,
        ..Description::default()
    }
}

/// A host within a prefix: one of `preferred` if it can be.
fn inside(prefix: IpNet, preferred: [IpAddr; 2]) -> IpAddr {
    let mut addresses = preferred.into_iter().chain(plus(prefix.network(), 1));
    addresses.find(|address| prefix.contains(address)).unwrap_or(prefix.network())
}

/// The lowest and the highest value of each range.
fn ends<T: Copy + PartialEq>(spans: &[Span<T>]) -> Vec<T> {
    let mut ends: Vec<_> = spans.iter().flat_map(|span| [span.first, span.last]).collect();
    ends.dedup();
    ends
}

/// The value whose turn it is, going round and round.
fn in_turn<T: Copy>(values: &[T], turn: usize) -> Option<T> {
    turn.checked_rem(values.len()).map(|index| values[index])
}

/// The first few in order, so that the same file always gives the same traffic.
fn lowest<T: Ord>(items: impl Iterator<Item = T>) -> Vec<T> {
    let mut kept = std::collections::BTreeSet::new();
    for item in items {
        if kept.insert(item) && kept.len() > TRIES {
            kept.pop_last();
        }
    }
    kept.into_iter().collect()
}
