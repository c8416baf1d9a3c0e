//! What real networks ask of a transit router besides a lookup. Each feature has a VTN, a queue and prefixes or labels
//! of its own, so that one router can have them all.

use std::iter;
use std::net::{Ipv4Addr, Ipv6Addr};

use vtn_tests::xdp::{Exchange, Path, Script};
use vtn_tests::{Ip, Packet};

use super::{
    DESTINATION, Device, EGRESS, END_OF_SOURCE, IMIX, SECOND_EGRESS, SOURCE4, Workload, exchange, neighbour, next_hop,
    script, sized, via,
};

/// So many flows are more than a branch predictor can learn the paths of.
const FLOWS: usize = 65_536;

/// One kind of traffic.
pub struct Feature {
    config: String,
    device: Option<Device>,
    /// The exchange of the flow from a source, in a frame of this length if that holds it.
    exchange: fn(Ipv6Addr, usize) -> Exchange,
    flows: Flows,
}

/// How many flows a feature has by itself, and where the reflector's tag is. At the end of the smallest frame it would
/// take the cache line of the ports, which the router hashes, away from the router on every lap.
#[derive(Clone, Copy)]
enum Flows {
    One,
    /// The tag is the end of the source address, at this offset.
    TaggedInSource(usize),
    /// The tag is no part of a flow, and the frame is long enough for it to be in the third cache line.
    TaggedInPayload,
}

impl Feature {
    fn new(vtn: u32, config: &str, exchange: fn(Ipv6Addr, usize) -> Exchange) -> Self {
        Self::with_queue(vtn, "link = 'out0'", config, exchange)
    }

    fn with_queue(vtn: u32, queue: &str, config: &str, exchange: fn(Ipv6Addr, usize) -> Exchange) -> Self {
        let config = format!("[[vtn]]\nid = {vtn}\n[[queue]]\nvtns = [{vtn}]\nrate = '5000gbit'\n{queue}\n{config}");
        Self { config, device: None, exchange, flows: Flows::One }
    }

    /// A router that has only this, with the smallest frames.
    pub fn alone(self) -> Workload {
        let (flows, tag, len) = match self.flows {
            Flows::One => (1, None, 78),
            Flows::TaggedInSource(offset) => (FLOWS, Some(offset), 78),
            Flows::TaggedInPayload => (FLOWS, None, 132),
        };
        let script = Script { tag, ..script(sources().take(flows).map(|source| (self.exchange)(source, len))) };
        Workload { config: self.config, devices: Vec::from_iter(self.device), script, ..Workload::default() }
    }
}

/// A router that has every feature, and plain transit too, with as many flows of each.
pub fn mix() -> Workload {
    /// A kind's flows for each place in the IMIX. All their heads together fit the reflector's second-level cache.
    const FLOWS_OF_A_SIZE: usize = 16;
    let option = Feature::new(100, &route(100, &via(0)), |source, len| routed(100, source, len));
    let swap = Feature::new(101, &swap_rule(16_101, 101, &via(0)), |source, len| swapped(16_101, &[], source, len));
    let kinds = [
        option,
        swap,
        ecmp(),
        ecmp_mpls(),
        backup(),
        vlan(),
        push(),
        pop(),
        network_action(),
        psp(),
        next_csid(),
        member(),
    ];

    // The loop is filled with the first exchanges, and frames keep their sizes. So the sizes change fastest here.
    let flows = kinds.iter().flat_map(|kind| IMIX.iter().map(move |&len| (kind, len)));
    let flows = iter::repeat_n(flows, FLOWS_OF_A_SIZE).flatten().zip(sources());
    let script = script(flows.map(|((kind, len), source)| (kind.exchange)(source, len)));
    Workload {
        config: kinds.iter().map(|kind| kind.config.as_str()).collect(),
        devices: kinds.iter().filter_map(|kind| kind.device).chain([Device::RoomForLabels]).collect(),
        script: Script { mixed: true, ..script },
        ..Workload::default()
    }
}

/// Random addresses in one /64.
fn sources() -> impl Iterator<Item = Ipv6Addr> {
    let mut random = fastrand::Rng::with_seed(2);
    iter::repeat_with(move || Ipv6Addr::from(0x2001_0db8_0001 << 80 | u128::from(random.u64(..))))
}

/// The route to the destinations of a VTN's traffic.
fn route(vtn: u32, via: &str) -> String {
    format!("[[route]]\nprefix = '2001:db8:{vtn}::/48'\n{via}")
}

/// A packet with the option that takes that route, before and after a hop.
fn with_option(vtn: u32, source: Ipv6Addr, len: usize) -> [Packet; 2] {
    let ip = Ip::new(source, format!("2001:db8:{vtn}::1")).vtn(vtn);
    [sized(&ip, len), sized(&ip.ttl(63), len)]
}

fn routed(vtn: u32, source: Ipv6Addr, len: usize) -> Exchange {
    let [sent, expected] = with_option(vtn, source, len);
    exchange(&sent, &expected, 0)
}

/// A swap above these words of the stack.
fn swapped(label: u32, below: &[u32], source: Ipv6Addr, len: usize) -> Exchange {
    let inner = sized(&Ip::new(source, DESTINATION), len - 4 * (1 + below.len()));
    let inner = below.iter().rfold(inner, |packet, &word| packet.stack_word(word));
    exchange(&inner.clone().labels(&[label], 64), &inner.labels(&[label + 1_000], 63), 0)
}

fn swap_rule(label: u32, vtn: u32, via: &str) -> String {
    format!("[[label]]\nin = {label}\nvtn = {vtn}\nout = [{}]\n{via}", label + 1_000)
}

fn equal_hops(hops: [u8; 4]) -> String {
    format!("via = [{}]\n", hops.map(|hop| next_hop("out0", hop, "")).join(", "))
}

fn by_any(hops: [u8; 4], exchange: Exchange) -> Exchange {
    Exchange { paths: hops.map(|hop| Path { source: EGRESS, destination: neighbour(hop) }).into(), ..exchange }
}

/// A customer's IPv4 packet in an outer header, which makes a frame of this length, or else of 128 bytes.
fn tunnelled(outer: &Ip, len: usize) -> Packet {
    let inner = Ip::new(SOURCE4, "203.0.113.1");
    sized(&inner, len.max(128) - outer.carrying(0, &[]).bytes.len())
}

pub fn ecmp() -> Feature {
    const HOPS: [u8; 4] = [1, 2, 3, 4];
    let feature = Feature::new(110, &route(110, &equal_hops(HOPS)), |from, len| by_any(HOPS, routed(110, from, len)));
    Feature { flows: Flows::TaggedInSource(END_OF_SOURCE), ..feature }
}

/// Plain IPv4 has no VTN, and so is no [`Feature`].
pub fn ecmp_ipv4() -> Workload {
    const HOPS: [u8; 4] = [1, 2, 3, 4];
    let flow = |number: usize| {
        let ip = Ip::new(Ipv4Addr::from(0xc612_0000 + number as u32), "203.0.113.1");
        by_any(HOPS, exchange(&sized(&ip, 60), &sized(&ip.ttl(63), 60), 0))
    };
    let config = format!("[[route]]\nprefix = '203.0.113.0/24'\n{}", equal_hops(HOPS));
    Workload { config, script: script((0..FLOWS).map(flow)), ..Workload::default() }
}

pub fn ecmp_mpls() -> Feature {
    const HOPS: [u8; 4] = [5, 6, 7, 8];
    let rule = swap_rule(16_111, 111, &equal_hops(HOPS));
    let feature = Feature::new(111, &rule, |source, len| by_any(HOPS, swapped(16_111, &[], source, len)));
    Feature { flows: Flows::TaggedInSource(4 + END_OF_SOURCE), ..feature }
}

pub fn backup() -> Feature {
    let via = format!("via = [{}, {}]\n", next_hop("failed0", 9, ""), next_hop("out0", 0, ", backup = true"));
    let feature = Feature::new(112, &route(112, &via), |source, len| routed(112, source, len));
    Feature { device: Some(Device::Failed), ..feature }
}

pub fn vlan() -> Feature {
    let via = format!("via = [{}]\n", next_hop("out0", 0, ", vlan = 20"));
    let feature = Feature::new(113, &route(113, &via), |source, len| {
        let [sent, expected] = with_option(113, source, len - 4);
        exchange(&sent.vlan(10), &expected.vlan(20), 0)
    });
    Feature { device: Some(Device::Vlan(10)), ..feature }
}

pub fn push() -> Feature {
    let via = format!("via = [{}]\n", next_hop("out0", 0, ", labels = [17114]"));
    Feature::new(114, &route(114, &via), |source, len| {
        let [sent, expected] = with_option(114, source, len);
        exchange(&sent, &expected.labels(&[17_114], 63), 0)
    })
}

pub fn pop() -> Feature {
    Feature::new(115, &format!("[[label]]\nin = 16115\nvtn = 115\n{}", via(0)), |source, len| {
        let ip = Ip::new(source, DESTINATION);
        exchange(&sized(&ip, len - 4).labels(&[16_115], 64), &sized(&ip.ttl(63), len - 4), 0)
    })
}

/// The label is of the default VTN, so only the selector leads to the queue.
pub fn network_action() -> Feature {
    // RFC 9994: the indicator, then a format B word with the 13-bit NRP selector's opcode and hop-by-hop scope.
    const SUB_STACK: [u32; 2] = [4 << 12 | 64, 3 << 25 | 116 << 12 | 1 << 9];
    Feature::new(116, &swap_rule(16_116, 0, &via(0)), |source, len| swapped(16_116, &SUB_STACK, source, len))
}

pub fn psp() -> Feature {
    const SID: &str = "2001:db8:f117::1";
    const LAST: &str = "2001:db8:117::1";
    let sid = format!("[[sid]]\naddress = '{SID}'\nbehavior = 'End'\nflavors = ['psp']\nvtn = 117\n");
    Feature::new(117, &(sid + &route(117, &via(0))), |source, len| {
        let outer = Ip::new(source, SID).srh(&[SID, LAST], 1);
        let inner = tunnelled(&outer, len);
        exchange(&outer.around(&inner), &Ip::new(source, LAST).ttl(63).around(&inner), 0)
    })
}

/// The whole path is in the destination, so there is no SRH.
pub fn next_csid() -> Feature {
    let sid = "[[sid]]\naddress = '2001:db8:f118::'\nbehavior = 'End'\nflavors = ['next-csid']\nvtn = 118\n";
    Feature::new(118, &format!("{sid}{}", route(118, &via(0))), |source, len| {
        let outer = Ip::new(source, "2001:db8:f118:118:d4::");
        let inner = tunnelled(&outer, len);
        exchange(&outer.around(&inner), &Ip::new(source, "2001:db8:118:d4::").ttl(63).around(&inner), 0)
    })
}

pub fn member() -> Feature {
    let route = route(119, &format!("via = [{}]\n", next_hop("bundle0", 0, "")));
    let feature = Feature::with_queue(119, "link = 'bundle0'\nmembers = ['out0', 'out1']", &route, |source, len| {
        let paths = [EGRESS, SECOND_EGRESS].map(|source| Path { source, destination: neighbour(0) });
        Exchange { paths: paths.into(), ..routed(119, source, len) }
    });
    Feature { device: Some(Device::Bundle), flows: Flows::TaggedInPayload, ..feature }
}
