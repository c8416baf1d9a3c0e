//! All objects of one router.

mod edit;
#[cfg(test)]
pub(crate) mod tests;

use std::{
    collections::{BTreeMap, BTreeSet},
    net::Ipv6Addr,
    sync::Arc,
};

use foldhash::HashMap;
use ipnet::{IpNet, Ipv6Net};

use crate::{
    DEFAULT_TOPOLOGY, Label, LabelRule, Link, Locator, Name, Node, Policy, Queue, QueueKey, Settings, Sid, Target, Vtn,
    VtnId,
};

/// The routes of one topology. Routes with equal targets share one allocation.
pub type Routes = HashMap<IpNet, Arc<Target>>;

/// Every object of one router.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Intent {
    /// Settings of the whole node.
    pub node: Node,
    /// Links by device name.
    pub links: BTreeMap<Name, Link>,
    /// VTNs. The default VTN exists whether it is listed or not.
    pub vtns: BTreeMap<VtnId, Vtn>,
    /// Queues.
    pub queues: BTreeMap<QueueKey, Queue>,
    /// Routes by topology. A topology without routes has no entry.
    pub routes: BTreeMap<Name, Routes>,
    /// Locators.
    pub locators: BTreeMap<Ipv6Net, Locator>,
    /// What to do with each incoming label.
    pub labels: HashMap<Label, Arc<LabelRule>>,
    /// Local SRv6 SIDs.
    pub sids: BTreeMap<Ipv6Addr, Sid>,
    /// Edge policies by rank: the lowest that matches wins.
    pub policies: BTreeMap<u32, Policy>,
    /// What the daemon is to do besides.
    pub settings: Settings,
}

impl Intent {
    /// Whether the VTN exists.
    pub fn has_vtn(&self, vtn: VtnId) -> bool {
        vtn == VtnId::DEFAULT || self.vtns.contains_key(&vtn)
    }

    /// The number of VTNs, the default one included.
    pub fn vtn_count(&self) -> usize {
        self.vtns.len() + usize::from(!self.vtns.contains_key(&VtnId::DEFAULT))
    }

    /// The names of the VTNs that have one.
    pub fn vtn_names(&self) -> BTreeMap<VtnId, Name> {
        self.vtns.iter().filter_map(|(id, vtn)| Some((*id, vtn.name.clone()?))).collect()
    }

    /// The queues of one link.
    pub fn queues_on(&self, link: &Name) -> impl Iterator<Item = (&QueueKey, &Queue)> + use<'_> {
        let key = |vtn| QueueKey { link: link.clone(), vtn: VtnId(vtn) };
        self.queues.range(key(0)..=key(u32::MAX))
    }

    /// Every device that it names, as a link or as a member.
    pub fn device_names(&self) -> impl Iterator<Item = &Name> {
        self.links.keys().chain(self.queues.values().flat_map(Queue::member_devices))
    }

    /// Where a VTN's packets are looked up. An unknown VTN is forwarded as the default one.
    pub fn topology_of(&self, vtn: VtnId) -> &str {
        self.vtns.get(&vtn).or_else(|| self.vtns.get(&VtnId::DEFAULT)).map_or(DEFAULT_TOPOLOGY, |vtn| &vtn.topology)
    }

    /// A VTN's MPLS NRP selector: the one it is given, or else its ID if that has at most 20 bits.
    pub fn selector_of(&self, vtn: VtnId) -> Option<u32> {
        self.vtns.get(&vtn).and_then(|vtn| vtn.selector).or((vtn.0 <= Vtn::MAX_SELECTOR).then_some(vtn.0))
    }

    /// A SID's VTN: its own, or that of the longest locator that holds it, or the default VTN.
    pub fn sid_vtn(&self, address: Ipv6Addr, sid: &Sid) -> VtnId {
        let locator = |length| self.locators.get(&Ipv6Net::new(address, length).ok()?.trunc()).map(|it| it.vtn);
        sid.vtn.or_else(|| (0..=128).rev().find_map(locator)).unwrap_or_default()
    }

    /// The number of routes in all topologies.
    pub fn route_count(&self) -> usize {
        self.routes.values().map(Routes::len).sum()
    }

    /// Every topology that something names. This walks all VTNs, SIDs and labels.
    pub fn topologies(&self) -> BTreeSet<&str> {
        self.routes.keys().map(|name| &**name).chain(self.used_topologies()).chain([DEFAULT_TOPOLOGY]).collect()
    }

    /// The topologies that packets are looked up in, with repeats.
    pub(crate) fn used_topologies(&self) -> impl Iterator<Item = &str> {
        let vtns = self.vtns.values().map(|vtn| &*vtn.topology);
        let sids = self.sids.values().filter_map(|sid| sid.topology.as_deref());
        let labels = self.labels.values().filter_map(|rule| rule.topology.as_deref());
        vtns.chain(sids).chain(labels).chain([self.topology_of(VtnId::DEFAULT)])
    }
}
