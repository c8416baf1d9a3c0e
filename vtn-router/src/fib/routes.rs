//! Writes routes and labels, at a cost that follows the number that changed.

use std::{collections::BTreeMap, sync::Arc};

use foldhash::HashMap;
use ipnet::IpNet;
use vtn_common::{fib_entry::LabelEntry, limits};
use vtn_model::{Label, Name, Target};

use super::{
    Compiler, Outgrown,
    memory::publish,
    prefix::{Prefix, family},
    trie::Trie,
};

/// The tries of each topology, by slot and family.
pub type Tries = BTreeMap<u16, [Trie; 2]>;

impl Compiler<'_> {
    /// A topology's slot. Slots are not given back: running out of them has all tables built anew.
    pub fn topology(&mut self, name: &str) -> Result<u16, Outgrown> {
        if let Some(&slot) = self.topologies.get(name) {
            return Ok(slot);
        }
        let slot = u16::try_from(self.topologies.len()).ok().filter(|&slot| u32::from(slot) < limits::TOPOLOGIES);
        Ok(*self.topologies.entry(name.into()).or_insert(slot.ok_or(Outgrown("topologies"))?))
    }

    /// Gives these prefixes of one topology their targets, or removes them.
    pub fn write_routes<'t>(
        &mut self,
        tries: &mut Tries,
        topology: &Name,
        routes: impl Iterator<Item = (IpNet, Option<&'t Arc<Target>>)>,
    ) -> Result<(), Outgrown> {
        let slot = self.topology(topology)?;
        // Routes with equal targets share them, so most are compiled once.
        let mut compiled: HashMap<*const Target, u32> = HashMap::default();
        let mut changes: [Vec<(Prefix, Option<u32>)>; 2] = Default::default();
        for (prefix, target) in routes {
            let id = match target.map(|target| (target, compiled.get(&Arc::as_ptr(target)))) {
                None => None,
                Some((_, Some(&id))) => Some(self.fib_entries.hold(id)),
                Some((target, None)) => Some(*compiled.entry(Arc::as_ptr(target)).or_insert(self.target(target)?)),
            };
            changes[family(prefix)].push((prefix.into(), id));
        }
        for (family, changes) in changes.into_iter().enumerate().filter(|(_, changes)| !changes.is_empty()) {
            let root = &mut self.config.routes[usize::from(slot)][family];
            let trie = &mut tries.entry(slot).or_default()[family];
            for id in trie.update(&mut self.cells, trie.style_for(changes.len()), root, changes)? {
                self.release(id);
            }
        }
        Ok(())
    }

    /// Gives a label its rule, or removes it.
    pub fn write_label(&mut self, label: Label) -> Result<(), Outgrown> {
        let index = label.get() as usize;
        let entry = match self.intent.labels.get(&label) {
            Some(_) if index >= self.labels.len() => return Err(Outgrown("labels")),
            Some(rule) => LabelEntry { fib_entry: self.label_rule(rule)?, vtn: self.plan.slots.vtn(rule.vtn).into() },
            None => LabelEntry::default(),
        };
        if let Some(place) = self.labels.get_mut(index) {
            let old = place.fib_entry;
            publish(place, entry);
            self.release(old);
        }
        Ok(())
    }
}
