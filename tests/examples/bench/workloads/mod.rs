//! Each case as data: the configuration, the frames that go in, and the frames that must come out.

pub mod edge;
pub mod features;
pub mod large_tables;
mod slow_queues;

use std::collections::BTreeSet;
use std::iter;

use ipnet::IpNet;
use vtn_tests::frames::OPTION_TYPE;
use vtn_tests::xdp::{Exchange, Script};
use vtn_tests::{Ip, Mac, Packet};

pub use self::slow_queues::slow_queues;

/// The MAC of the router's `in0`.
pub const INGRESS: Mac = Mac([2, 0, 0, 0, 0, 1]);
/// The MAC of the router's `out0`.
pub const EGRESS: Mac = Mac([2, 0, 0, 0, 0, 2]);
/// The MAC of `out1`, the other member of a bundle.
pub const SECOND_EGRESS: Mac = Mac([2, 0, 0, 0, 0, 4]);
const SENDER: Mac = Mac([2, 0, 0, 0, 0, 3]);

/// The shortest frame that holds IPv6, the option, UDP and 8 bytes.
pub const SMALLEST: &[usize] = &[78];
/// The simple IMIX, 7:4:1, with its smallest frame raised to hold the option.
pub const IMIX: &[usize] = &[78, 590, 78, 78, 590, 78, 1_514, 78, 590, 78, 590, 78];

const SOURCE: &str = "2001:db8:1::1";
const SOURCE4: &str = "192.0.2.1";
const DESTINATION: &str = "2001:db8:2::1";
const PREFIX: &str = "2001:db8:2::/48";
const NODE: &str = "2001:db8:ff::1";
/// The offset of the last four bytes of the source address in an IPv6 frame.
const END_OF_SOURCE: usize = 34;

/// What a router's devices may have to be, beyond a plain `in0` and `out0`.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Device {
    /// A VLAN on `in0`.
    Vlan(u16),
    /// The link `failed0`, which has no carrier.
    Failed,
    /// The link `bundle0`, and `out1` to be its member beside `out0`.
    Bundle,
    /// An MTU on `out0` that lets a full packet take a label.
    RoomForLabels,
}

/// What a router is given, and what it must do.
#[derive(Default)]
pub struct Workload {
    /// The link that faces customers.
    pub edge: Option<&'static str>,
    pub devices: Vec<Device>,
    /// How many CPUs `vtn` is to size its queues for, if not the machine's.
    pub online_cpus: Option<usize>,
    /// `vtn`'s configuration, but for the node, the links and `routes`.
    pub config: String,
    /// Prefixes with their next hops, for the kernel's table or for `vtn`'s default topology.
    pub routes: Vec<(IpNet, u8)>,
    pub script: Script,
}

impl Workload {
    /// The whole configuration. But for a flood, every frame conforms, and is charged and counted all the same.
    pub fn vtn_config(&self, queue_cpu: usize) -> String {
        let link = |name, more: &str| {
            format!("[[link]]\nname = '{name}'\nedge = {}\ncpu = {queue_cpu}\n{more}\n", self.edge == Some(name))
        };
        let egress = |name| link(name, "bandwidth = '100000gbit'");
        let (mut vlans, mut links) = (vec![], egress("out0"));
        for device in &self.devices {
            match device {
                Device::Vlan(id) => vlans.push(id),
                Device::Failed => links += &egress("failed0"),
                Device::Bundle => links += &egress("bundle0"),
                Device::RoomForLabels => {}
            }
        }
        let (ingress, config) = (link("in0", &format!("vlans = {vlans:?}")), &self.config);
        let head = format!("[node]\naddress = '{NODE}'\noption_type = {OPTION_TYPE}\n{ingress}{links}{config}");
        let routes = self.routes.iter().map(|(prefix, hop)| format!("[[route]]\nprefix = '{prefix}'\n{}", via(*hop)));
        iter::once(head).chain(routes).collect()
    }

    /// For a router that changes nothing.
    pub fn untouched(mut self) -> Self {
        self.devices.clear();
        for exchange in &mut self.script.exchanges {
            (exchange.expected, exchange.paths) = (exchange.sent.clone(), vec![]);
        }
        self
    }

    /// For a router that only swaps the MACs.
    pub fn swapped(self) -> Self {
        let mut workload = self.untouched();
        workload.script.exchanges.iter_mut().for_each(|exchange| exchange.expected[..12].rotate_left(6));
        workload
    }

    /// Makes the reflector write the MACs and the hop limit back, as it does behind a real router.
    pub fn restored(mut self) -> Self {
        self.script.free_bits = vec![(5, 0), (11, 0), (21, 0)];
        self
    }
}

/// The MAC of a next hop.
pub fn neighbour(hop: u8) -> Mac {
    Mac([2, 0, 0, 0, 1, hop])
}

fn next_hop(link: &str, hop: u8, more: &str) -> String {
    format!("{{ link = '{link}', mac = '{}'{more} }}", neighbour(hop))
}

fn via(hop: u8) -> String {
    format!("via = [{}]\n", next_hop("out0", hop, ""))
}

fn queue(vtns: &[u32], gbit: usize) -> String {
    format!("[[queue]]\nlink = 'out0'\nvtns = {vtns:?}\nrate = '{gbit}gbit'\n")
}

/// UDP that fills a frame of `len` bytes. It has no checksum, which the reflector's tag would spoil.
fn sized(ip: &Ip, len: usize) -> Packet {
    ip.blank_udp(9, len - ip.blank_udp(9, 0).frame(SENDER, INGRESS).len())
}

fn exchange(sent: &Packet, expected: &Packet, hop: u8) -> Exchange {
    Exchange { sent: sent.frame(SENDER, INGRESS), expected: expected.frame(EGRESS, neighbour(hop)), paths: vec![] }
}

fn routed(ip: Ip, len: usize, hop: u8) -> Exchange {
    exchange(&sized(&ip, len), &sized(&ip.ttl(63), len), hop)
}

fn script(exchanges: impl IntoIterator<Item = Exchange>) -> Script {
    Script { exchanges: exchanges.into_iter().collect(), ..Script::default() }
}

fn one_route(prefix: &str, script: Script) -> Workload {
    Workload { routes: vec![(prefix.parse().expect("a prefix"), 0)], script, ..Workload::default() }
}

/// VTN 100 with a queue and one route, and this configuration besides.
fn one_vtn(config: &str, script: Script) -> Workload {
    Workload { config: format!("[[vtn]]\nid = 100\n{}{config}", queue(&[100], 10_000)), ..one_route(PREFIX, script) }
}

pub fn option(lengths: &[usize]) -> Workload {
    one_vtn("", script(lengths.iter().map(|&len| routed(Ip::new(SOURCE, DESTINATION).vtn(100), len, 0))))
}

/// The smallest frames with the option, for a queue that takes about 12,000 of them a second.
pub fn overloaded() -> Workload {
    let config = "[[vtn]]\nid = 100\n[[queue]]\nlink = 'out0'\nvtns = [100]\nrate = '10mbit'\n";
    Workload { config: config.into(), ..option(SMALLEST) }
}

/// A frame each for VTNs 100 and 101, which have a queue each.
pub fn two_queues() -> Workload {
    let exchanges = [100, 101].map(|vtn| routed(Ip::new(SOURCE, DESTINATION).vtn(vtn), 78, 0));
    one_vtn(&format!("[[vtn]]\nid = 101\n{}", queue(&[101], 10_000)), script(exchanges))
}

pub fn plain_ipv6() -> Workload {
    one_route(PREFIX, script([routed(Ip::new(SOURCE, DESTINATION), 78, 0)]))
}

pub fn plain_ipv4() -> Workload {
    one_route("203.0.113.0/24", script([routed(Ip::new(SOURCE4, "203.0.113.1"), 60, 0)]))
}

pub fn mpls_swap() -> Workload {
    let inner = sized(&Ip::new(SOURCE, DESTINATION), 74);
    let swap = exchange(&inner.clone().labels(&[16_102], 64), &inner.labels(&[17_102], 63), 0);
    one_vtn(&format!("[[label]]\nin = 16102\nvtn = 100\nout = [17102]\n{}", via(0)), script([swap]))
}

pub fn srv6_end() -> Workload {
    const SID: &str = "2001:db8:100:1::1";
    let inner = sized(&Ip::new(SOURCE, DESTINATION), 78);
    let towards = |segment, left| Ip::new(SOURCE, segment).srh(&[SID, DESTINATION], left);
    let end = exchange(&towards(SID, 1).around(&inner), &towards(DESTINATION, 0).ttl(63).around(&inner), 0);
    one_vtn(&format!("[[sid]]\naddress = '{SID}'\nbehavior = 'End'\nvtn = 100\n"), script([end]))
}

/// 10,000 VTNs with random IDs, met in random order. Each of 64 topologies has a next hop of its own.
pub fn many_vtns(queues: usize) -> Workload {
    const VTNS: usize = 10_000;
    const TOPOLOGIES: u8 = 64;
    let mut random = fastrand::Rng::with_seed(1);
    let mut ids = BTreeSet::new();
    while ids.len() < VTNS {
        ids.insert(random.u32(1..));
    }
    let ids = Vec::from_iter(ids);
    let mut vtns: Vec<(u32, u8)> = ids.iter().copied().zip((0..TOPOLOGIES).cycle()).collect();

    let routes =
        (0..TOPOLOGIES).map(|hop| format!("[[route]]\ntopology = 't{hop}'\nprefix = '{PREFIX}'\n{}", via(hop)));
    let definitions = vtns.iter().map(|(id, topology)| format!("[[vtn]]\nid = {id}\ntopology = 't{topology}'\n"));
    let queues = ids.chunks(VTNS.div_ceil(queues)).map(|sharing| queue(sharing, 90_000 / queues));
    let config = routes.chain(definitions).chain(queues).collect();

    random.shuffle(&mut vtns);
    let exchanges = vtns.into_iter().map(|(id, hop)| routed(Ip::new(SOURCE, DESTINATION).vtn(id), 78, hop));
    Workload { config, script: script(exchanges), ..Workload::default() }
}
