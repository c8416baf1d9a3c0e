//! Writes what belongs to the node as a whole: its settings, and its own addresses, SIDs and locators.

use std::{
    collections::BTreeMap,
    net::{IpAddr, Ipv4Addr},
};

use ipnet::IpNet;
use vtn_common::{
    admission::{Budget, ticks},
    config::{MAY_BE_OWN, MAY_BE_SID, Node, SID_SLOTS, own_hash, sid_hash},
    fib_entry::kind,
};
use vtn_model::UnknownVtn;

use super::{
    Compiler, Outgrown,
    build::Style,
    links,
    memory::publish,
    prefix::{Prefix, family},
    trie::Trie,
};

/// Whether packets to an address never get as far as a lookup, or are martians whatever the host has.
fn needs_no_entry(prefix: IpNet) -> bool {
    match prefix.addr() {
        IpAddr::V4(address) => address.is_loopback() || address.is_link_local() || address == Ipv4Addr::BROADCAST,
        IpAddr::V6(address) => address.is_loopback() || address.is_unicast_link_local() || address.is_multicast(),
    }
}

impl Compiler<'_> {
    /// Writes the node's settings. With `keep_unset`, an address or an option type that is gone stays for now.
    pub fn write_node(&mut self, hash_seed: u32, keep_unset: bool) {
        let node = &self.intent.node;
        let unset = Node { option_type: Node::NO_OPTION, ..Node::default() };
        let unset = if keep_unset { self.config.node } else { unset };
        let settings = Node {
            address: node.address.map_or(unset.address, links::words),
            option_type: node.option_type.map_or(unset.option_type, u16::from),
            lone_option: node.option_type.map_or(u32::MAX, |kind| u32::from_ne_bytes([0, 0, kind, 4])),
            strict: (node.unknown_vtn == UnknownVtn::Drop).into(),
            hash_seed,
            budget: Budget::per_window(node.queue_budget),
            icmp_interval: ticks(1_000_000_000).checked_div(node.icmp_rate.into()).unwrap_or(0),
            ..self.config.node
        };
        publish(&mut self.config.node, settings);
    }

    pub fn write_own(&mut self, tries: &mut [Trie; 2]) -> Result<(), Outgrown> {
        let intent = self.intent;
        // Of those with one prefix, the last stays.
        let mut entries = Vec::new();
        for (&prefix, locator) in &intent.locators {
            entries.push((prefix.into(), self.simple(kind::LOCATOR, self.plan.slots.vtn(locator.vtn))?));
        }
        let local =
            self.host.local.iter().copied().chain(intent.node.address.map(|address| IpAddr::V6(address).into()));
        for prefix in local.filter(|&prefix| !needs_no_entry(prefix)) {
            entries.push((prefix, self.simple(kind::LOCAL, 0)?));
        }
        let mut by_hash = vec![0; SID_SLOTS];
        for (&address, sid) in &intent.sids {
            let (id, exact) = (self.sid(address, sid)?, IpNet::from(IpAddr::V6(address)));
            if let Some(csid) = sid.next_csid() {
                let prefix = IpNet::new_assert(exact.addr(), csid.block + csid.length).trunc();
                entries.push((prefix, self.fib_entries.hold(id)));
            }
            entries.push((exact, id));
            let (high, low) = Prefix::from(exact).halves();
            by_hash[sid_hash(high, low) as usize] = id;
        }
        // Before the tries give up the FIB entries that the old table names.
        self.config.sids.iter_mut().zip(by_hash).for_each(|(place, id)| _ = publish(place, id));

        for (index, trie) in tries.iter_mut().enumerate() {
            let mut changes: BTreeMap<_, _> = trie.prefixes().map(|prefix| (prefix, None)).collect();
            let mut filter = [0_u8; 4096];
            for &(prefix, id) in entries.iter().filter(|(prefix, _)| family(*prefix) == index) {
                if let Some(Some(shadowed)) = changes.insert(Prefix::from(prefix), Some(id)) {
                    self.release(shadowed);
                }
                let (high, low) = Prefix::from(prefix).halves();
                let is_sid = self.entry_memory[id as usize].kind == kind::SID;
                filter[own_hash(high, low) as usize] |= if is_sid { MAY_BE_OWN | MAY_BE_SID } else { MAY_BE_OWN };
                if prefix.prefix_len() < prefix.max_prefix_len() {
                    filter.iter_mut().for_each(|bits| *bits |= MAY_BE_OWN);
                }
            }
            let place = &mut self.config.own_filter[index];
            let both = std::array::from_fn(|hash| place[hash] | filter[hash]);
            publish(place, both);
            let displaced = trie.update(
                &mut self.cells,
                Style::Plain,
                &mut self.config.node.own[index],
                changes.into_iter().collect(),
            )?;
            publish(&mut self.config.own_filter[index], filter);
            displaced.into_iter().for_each(|id| self.release(id));
        }
        Ok(())
    }
}
