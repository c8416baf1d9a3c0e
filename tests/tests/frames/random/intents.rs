//! Random routers, and random changes to them.

use std::net::{IpAddr, Ipv6Addr};
use std::sync::Arc;

use ipnet::Ipv6Net;
use vtn_model::*;
use vtn_router::{Host, Simulator};

use super::pool::{Random, VLANS, VTNS};
use crate::packets::{HOST4, HOST6, NODE4, NODE6};
use crate::rig::LINKS;

const TOPOLOGIES: [&str; 3] = ["default", "red", "blue"];

/// Links and nothing else.
pub fn bare() -> Intent {
    let mut intent = Intent::default();
    for name in LINKS {
        intent.links.entry(name.into()).or_default().edge = name.starts_with("edge");
    }
    intent
}

/// A next hop that pushes a label.
pub fn pushing(label: u32) -> Via {
    let mut hop = Via::to("core1", [10, 0, 0, 1].into());
    hop.labels = vec![Label::new(label).unwrap()];
    hop
}

impl Random {
    pub fn intent(&mut self) -> Intent {
        let mut intent = bare();
        intent.node.address = NODE6.parse().ok();
        intent.node.address4 = NODE4.parse().ok().filter(|_| self.0.bool());
        intent.node.option_type = self.pick(&[Some(0x1e), Some(0x1e), Some(0x1e), Some(0x3e), None]);
        intent.node.unknown_vtn = if self.one_in(5) { UnknownVtn::Drop } else { UnknownVtn::BestEffort };
        for id in VTNS {
            let vtn = intent.vtns.entry(VtnId(id)).or_default();
            vtn.selector = (id >= 1 << 20).then(|| self.pick(&[77, 0x12345]));
            vtn.topology = self.pick(&TOPOLOGIES).into();
        }
        for link in intent.links.values_mut() {
            link.vlans = self.some(0, 2, Self::vlan).into_iter().collect();
            link.bandwidth = self.maybe(4, |_| Rate(12_345_678_901));
        }
        for _ in 0..150 {
            self.insert(&mut intent);
        }
        intent
    }

    /// Deletes some of each kind of object, and adds or replaces others.
    pub fn change(&mut self, intent: &mut Intent) {
        for routes in intent.routes.values_mut() {
            let mut prefixes: Vec<_> = routes.keys().copied().collect();
            prefixes.sort();
            prefixes.iter().skip(1).filter(|_| self.one_in(4)).for_each(|prefix| drop(routes.remove(prefix)));
        }
        intent.labels.remove(&self.any_label());
        intent.locators.retain(|_, _| !self.one_in(3));
        intent.sids.retain(|_, _| !self.one_in(3));
        intent.policies.retain(|_, _| !self.one_in(3));
        intent.queues.retain(|_, _| !self.one_in(3));
        intent.vtns.get_mut(&self.vtn()).unwrap().topology = self.pick(&TOPOLOGIES).into();
        for _ in 0..40 {
            self.insert(intent);
        }
    }

    pub fn host(&mut self, intent: &Intent) -> Host {
        let mut host = Simulator::imagine_host(intent, Host::default());
        host.local = [HOST6, HOST4].map(|address| address.parse::<IpAddr>().unwrap().into()).into();
        host.neighbours.retain(|_, _| !self.one_in(10));
        for (name, device) in &mut host.devices {
            device.up = !self.one_in(10);
            device.speed = Some(Rate(self.pick(&[10, 25, 100]) * 1_000_000_000));
            device.mtu = if intent.links.contains_key(name) { self.pick(&[1280, 1500, 1500, 9000]) } else { 9000 };
            device.addresses.extend(self.maybe(2, |_| IpAddr::from([10, 9, 9, 9])));
        }
        host
    }

    fn insert(&mut self, intent: &mut Intent) {
        match self.0.u8(..30) {
            0..15 => {
                let target = match self.0.u8(..20) {
                    0 => Target::DROP,
                    1 => Target::KERNEL,
                    _ => Target::via(self.hops(true)),
                };
                let (topology, ipv6) = (self.pick(&TOPOLOGIES), self.0.bool());
                intent.routes.entry(topology.into()).or_default().insert(self.prefix(ipv6), Arc::new(target));
            }
            15..19 => drop(intent.labels.insert(self.any_label(), Arc::new(self.label_rule()))),
            19..22 => intent.sids.extend([self.sid()]),
            22..25 => {
                let policy = self.policy(intent.node.option_type.is_some());
                intent.policies.insert(self.0.u32(1..1000), policy);
            }
            25 => {
                let prefix = Ipv6Net::new_assert(self.address6(), self.0.u8(44..=128)).trunc();
                intent.locators.insert(prefix, self.vtn().into());
            }
            _ => self.insert_queue(intent),
        }
    }

    fn insert_queue(&mut self, intent: &mut Intent) {
        let link: Name = self.pick(&LINKS).into();
        let mut vtns = std::collections::BTreeSet::from_iter(self.some(1, 2, Self::vtn));
        vtns.retain(|vtn| !intent.queues_on(&link).any(|(_, queue)| queue.vtns.contains(vtn)));
        let Some(&vtn) = vtns.first() else { return };
        // Six such rates fit the slowest link, and no ceiling is below its rate.
        let rate = self.maybe(2, |random| Share::Millionths(random.0.u32(10_000..=100_000)));
        let mut queue = Queue::new(vtns, rate.unwrap_or(Rate(1_000_000_000).into()));
        let ceils = [Share::Millionths(self.0.u32(100_000..=1_000_000)), Rate(10_000_000_000).into()];
        queue.ceil = self.maybe(3, |random| random.pick(&ceils));
        match self.0.u8(..8) {
            0 => queue.member = Some(format!("{link}v{}", vtn.0 % 1000).into()),
            1 => queue.members = Some(["vf0", "vf1", "vf2"].map(Name::from).into()),
            _ => {}
        }
        intent.queues.insert(QueueKey { link, vtn }, queue);
    }

    fn vtn(&mut self) -> VtnId {
        VtnId(if self.one_in(4) { 0 } else { self.pick(&VTNS) })
    }

    fn vlan(&mut self) -> VlanId {
        VlanId::new(self.pick(&VLANS)).unwrap()
    }

    fn any_label(&mut self) -> Label {
        Label::new(self.label()).unwrap()
    }

    fn hops(&mut self, may_encapsulate: bool) -> Vec<Via> {
        let mut hops = self.some(1, 6, |random| {
            let labels = random.maybe(3, |random| random.some(1, 8, Self::any_label)).unwrap_or_default();
            let encapsulates = may_encapsulate && labels.is_empty() && random.one_in(5);
            let mut hop = Via::to(random.pick(&LINKS), [10, 0, 0, random.0.u8(1..4)].into());
            hop.mac = random.maybe(4, |random| Mac([2, 7, 7, 7, 7, random.0.u8(..)]));
            hop.weight = random.pick(&[1, 1, 2, 1000]);
            hop.vlan = random.maybe(5, Self::vlan);
            hop.labels = labels;
            hop.segments = if encapsulates { random.some(1, 12, Self::address6) } else { vec![] };
            hop.backup = random.one_in(3);
            hop
        });
        hops[0].backup = false;
        hops
    }

    fn label_rule(&mut self) -> LabelRule {
        let via = self.maybe(2, |random| random.hops(false)).unwrap_or_default();
        let out = if via.is_empty() || self.0.bool() { vec![] } else { self.some(1, 8, Self::any_label) };
        let topology = (via.is_empty() && self.one_in(3)).then(|| self.pick(&TOPOLOGIES).into());
        let mut rule = LabelRule::default();
        (rule.vtn, rule.out, rule.via, rule.topology) = (self.vtn(), out, via, topology);
        rule
    }

    fn sid(&mut self) -> (Ipv6Addr, Sid) {
        use Behavior::*;
        let behavior = self.pick(&[End, End, End, EndX, EndX, EndDt4, EndDt6, EndDt46, EndDx4, EndDx6]);
        let [psp, usd, compressed] = [2, 2, 3].map(|one_in| matches!(behavior, End | EndX) && self.one_in(one_in));
        let (block, length) = self.pick(&[(32, 16), (32, 16), (48, 32), (40, 8), (104, 16)]);
        let next_csid = compressed.then_some(Csid { block, length });
        let address = Ipv6Addr::from([0xfc00, 0, self.0.u16(1..4), 0, 0, 0, 0, self.0.u16(1..4)]);
        let address = Ipv6Net::new_assert(address, if compressed { block + length } else { 128 }).network();
        let via = if matches!(behavior, EndX | EndDx4 | EndDx6) { self.hops(false) } else { vec![] };
        let looks_up = via.is_empty() && (behavior != End || usd);
        let topology = (looks_up && self.0.bool()).then(|| self.pick(&TOPOLOGIES).into());
        let mut sid = Sid::new(behavior);
        sid.set_flavors(psp, usd, next_csid);
        (sid.vtn, sid.topology, sid.via) = (self.maybe(2, Self::vtn), topology, via);
        (address, sid)
    }

    fn policy(&mut self, has_option_type: bool) -> Policy {
        let matches = self.matches();
        let encap = match self.0.u8(..3) {
            0 => None,
            1 => {
                let first = if self.0.bool() { self.any_label() } else { Label::new(777).unwrap() };
                let mut encap = Encap::mpls([vec![first], self.some(0, 15, Self::any_label)].concat());
                encap.mna = self.0.bool();
                Some(encap)
            }
            _ => {
                let segments =
                    self.some(1, 12, |random| if random.one_in(4) { random.sid().0 } else { random.address6() });
                let mut encap = Encap::ipv6(segments);
                (encap.option, encap.reduced) = (has_option_type && self.0.bool(), self.one_in(3));
                encap.srh = !encap.reduced && self.0.bool();
                Some(encap)
            }
        };
        let mut policy = Policy::new(self.vtn());
        (policy.matches, policy.encap) = (matches, encap);
        policy
    }
}
