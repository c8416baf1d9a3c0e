//! Compiles an intent into the tables that the programs read, and keeps them in step with it.
//!
//! The tables are written in place while packets read them. Whatever is pointed to is written before the pointer, and
//! is used again only after a grace period. Nothing here makes a BPF call.

mod build;
mod cells;
mod classifier;
mod compile;
mod fib_entries;
mod index;
mod links;
mod memory;
mod node;
mod packed;
mod pool;
mod prefix;
mod prefix_map;
mod routes;
mod trie;

use std::collections::BTreeMap;

pub use compile::gateway;
pub use links::{ONE_PAGE_MTU, deactivate, is_slow, map_device, map_devices, retire, routes_vlans};
pub use memory::{Capacity, Mapped, Memory};
use serde::{Deserialize, Serialize};
use vtn_common::{
    config::{ConfigMap, Port, Vtn},
    fib_entry::{FibEntry, LabelEntry},
};

use self::{
    cells::{CellShadow, Cells},
    classifier::Classifier,
    fib_entries::{FibEntryShadow, Neighbour},
    memory::publish,
    prefix::Prefix,
    routes::Tries,
    trie::Trie,
};
use crate::{
    linux::{Host, NeighbourKey},
    plan::Plan,
};
use vtn_model::{Intent, Key, Mac, Name, VtnId, rib::Staged};

/// The named table has no room left. The tables still forward, and must be built anew before the next change.
#[derive(Clone, Copy, Debug)]
pub struct Outgrown(pub &'static str);

/// What the tables are made from.
#[derive(Clone, Copy)]
pub struct Inputs<'a> {
    pub intent: &'a Intent,
    pub host: &'a Host,
    pub plan: &'a Plan,
}

/// What has changed since the tables were last written.
#[derive(Clone, Copy)]
pub struct Changed<'a> {
    /// Anything but routes and labels, the host included.
    pub structure: bool,
    /// The keys of the routes and labels. Others are ignored.
    pub keys: &'a [Key],
    /// The transaction that has these keys, which saves looking its routes up.
    pub staged: Option<&'a Staged>,
}

/// What the writer has to know to change the tables in place.
#[derive(Debug, Default, Serialize, Deserialize)]
pub struct ShadowTables {
    cells: CellShadow,
    fib_entries: FibEntryShadow,
    topologies: BTreeMap<Name, u16>,
    routes: Tries,
    own: [Trie; 2],
    classifier: Classifier,
    row_length: usize,
    hash_seed: u32,
}

/// All that writing one table needs.
struct Compiler<'a> {
    intent: &'a Intent,
    host: &'a Host,
    plan: &'a Plan,
    config: &'a mut ConfigMap,
    cells: Cells<'a>,
    fib_entries: &'a mut FibEntryShadow,
    entry_memory: &'a mut [FibEntry],
    labels: &'a mut [LabelEntry],
    topologies: &'a mut BTreeMap<Name, u16>,
    row_length: usize,
}

impl ShadowTables {
    /// Raise it when their fields change. Saved ones of another format are dropped, and a new generation is built.
    pub const FORMAT: u32 = 2;

    /// Writes everything into zeroed memory, and says how much of it is in use.
    pub fn build(memory: &mut Memory, inputs: Inputs, hash_seed: u32) -> Result<(Self, Capacity), Outgrown> {
        let mut shadow = Self { row_length: links::row_length(&inputs.plan.slots), hash_seed, ..Self::default() };
        shadow.write(memory, inputs, true, |compiler, tries| {
            for (topology, routes) in &inputs.intent.routes {
                compiler.write_routes(
                    tries,
                    topology,
                    routes.iter().map(|(&prefix, target)| (prefix, Some(target))),
                )?;
            }
            inputs.intent.labels.keys().try_for_each(|&label| compiler.write_label(label))
        })?;
        let labels = inputs.intent.labels.keys().max().map_or(0, |label| label.get() + 1);
        let used = Capacity { cells: shadow.cells.pool.end(), fib_entries: shadow.fib_entries.pool.end(), labels };
        Ok((shadow, used))
    }

    /// Writes what has changed.
    pub fn update(&mut self, memory: &mut Memory, inputs: Inputs, changed: Changed) -> Result<(), Outgrown> {
        self.write(memory, inputs, changed.structure, |compiler, tries| {
            let mut routes: BTreeMap<&Name, Vec<_>> = BTreeMap::new();
            for (topology, prefix, target) in changed.staged.into_iter().flat_map(Staged::routes) {
                routes.entry(topology).or_default().push((prefix, target));
            }
            for key in changed.keys {
                match key {
                    Key::Route(topology, prefix) if changed.staged.is_none() => {
                        let target = inputs.intent.routes.get(topology).and_then(|table| table.get(prefix));
                        routes.entry(topology).or_default().push((*prefix, target));
                    }
                    Key::Label(label) => compiler.write_label(*label)?,
                    _ => {}
                }
            }
            routes
                .into_iter()
                .try_for_each(|(topology, routes)| compiler.write_routes(tries, topology, routes.into_iter()))
        })
    }

    /// The order is such that no packet meets a reference to what is not written yet: first what others point to,
    /// last what lets packets in.
    fn write(
        &mut self,
        memory: &mut Memory,
        Inputs { intent, host, plan }: Inputs,
        structure: bool,
        routes_and_labels: impl FnOnce(&mut Compiler, &mut Tries) -> Result<(), Outgrown>,
    ) -> Result<(), Outgrown> {
        for pool in [&mut self.cells.pool, &mut self.fib_entries.pool, &mut self.fib_entries.neighbour_pool] {
            pool.reclaim();
        }
        let mut compiler = Compiler {
            intent,
            host,
            plan,
            config: &mut memory.config[0],
            cells: Cells { memory: &mut memory.cells, shadow: &mut self.cells },
            fib_entries: &mut self.fib_entries,
            entry_memory: &mut memory.fib_entries,
            labels: &mut memory.labels,
            topologies: &mut self.topologies,
            row_length: self.row_length,
        };
        if structure {
            // An outer header needs the node's settings from before what adds it is written until that is gone.
            compiler.write_node(self.hash_seed, true);
            compiler.write_devices(false);
            compiler.write_queues()?;
            compiler.write_neighbours();
            compiler.write_vtns(|entry, id| entry.id != id.0)?;
        }
        routes_and_labels(&mut compiler, &mut self.routes)?;
        if structure {
            // A VTN that moves to another topology finds its routes there.
            compiler.write_vtns(|_, _| true)?;
            compiler.write_own(&mut self.own)?;
            compiler.write_policies(&mut self.classifier)?;
            compiler.write_node(self.hash_seed, false);
            compiler.write_vtn_indexes()?;
        }
        if structure || compiler.fib_entries.vlans_changed {
            compiler.write_vlans();
        }
        if structure {
            compiler.write_devices(true);
        }
        Ok(())
    }

    /// Completes shadow tables that were read back.
    pub fn reindex(&mut self) {
        self.fib_entries.reindex();
    }

    /// The neighbours whose MAC is resolved.
    pub fn gateways(&self) -> impl Iterator<Item = &NeighbourKey> {
        self.fib_entries.neighbours.keys().filter_map(|neighbour| match neighbour {
            Neighbour::Resolved(key) => Some(key),
            Neighbour::Static(_) => None,
        })
    }

    /// Writes a neighbour's MAC, and says whether any next hop uses it.
    pub fn set_neighbour(&self, memory: &mut Memory, key: &NeighbourKey, mac: Option<Mac>) -> bool {
        let slot = self.fib_entries.neighbours.get(&Neighbour::Resolved(key.clone()));
        slot.map(|&slot| publish(&mut memory.config[0].neighbours[usize::from(slot)], fib_entries::port(mac))).is_some()
    }

    pub fn neighbour_at(&self, slot: u16) -> Option<&NeighbourKey> {
        self.fib_entries.neighbours.iter().find_map(|(neighbour, &at)| match neighbour {
            Neighbour::Resolved(key) if at == slot => Some(key),
            _ => None,
        })
    }

    /// The length of the longest route to an address, which is left-aligned in two halves.
    pub fn route_length(&self, topology: u16, family: usize, [high, low]: [u64; 2]) -> Option<u8> {
        let address = Prefix::new(u128::from(high) << 64 | u128::from(low), 128);
        Some(self.routes.get(&topology)?.get(family)?.longest(address)?.length())
    }

    pub fn topology_at(&self, slot: u16) -> Option<&Name> {
        self.topologies.iter().find_map(|(name, &at)| (at == slot).then_some(name))
    }
}

/// Writes the state of a device: one word for a link, and one more if it is a member too.
pub fn write_port(memory: &mut Memory, Inputs { intent, host, plan }: Inputs, device: &str) {
    for (slot, name, link) in links::devices(plan).filter(|(_, name, _)| &***name == device) {
        let place = &mut memory.config[0].devices[usize::from(slot)].port;
        let routed = place.flags & Port::ACTIVE != 0;
        publish(place, links::port(intent, host.devices.get(name), link, routed));
    }
}

impl Compiler<'_> {
    fn vtn_slots(&self) -> impl Iterator<Item = (VtnId, u16)> + use<'_> {
        self.plan.slots.vtns.iter().map(|(&id, &slot)| (id, slot)).chain([(VtnId::DEFAULT, 0)])
    }

    fn write_vtns(&mut self, due: impl Fn(&Vtn, VtnId) -> bool) -> Result<(), Outgrown> {
        for (id, slot) in self.vtn_slots().collect::<Vec<_>>() {
            if due(&self.config.vtns[usize::from(slot)], id) {
                let topology = self.topology(self.intent.topology_of(id))?.into();
                publish(&mut self.config.vtns[usize::from(slot)], Vtn { id: id.0, topology });
            }
        }
        Ok(())
    }

    fn write_vtn_indexes(&mut self) -> Result<(), Outgrown> {
        let ids: BTreeMap<_, _> = self.vtn_slots().map(|(id, slot)| (id.0, slot)).collect();
        let selectors = self.vtn_slots().filter_map(|(id, slot)| Some((self.intent.selector_of(id)?, slot)));
        let selectors = [(0, 0)].into_iter().chain(selectors).collect();
        for (index, slots) in [(&mut self.config.vtn_ids, ids), (&mut self.config.selectors, selectors)] {
            index::insert(index, &slots, &self.config.vtns)?;
            index::retain(index, &slots);
        }
        Ok(())
    }

    fn write_neighbours(&mut self) {
        for (neighbour, &slot) in &self.fib_entries.neighbours {
            if let Neighbour::Resolved(key) = neighbour {
                let port = fib_entries::port(self.host.neighbours.get(key).copied());
                publish(&mut self.config.neighbours[usize::from(slot)], port);
            }
        }
    }
}
