//! FIB entries and neighbours, each stored once however much uses it, and counted.

use std::{collections::BTreeMap, sync::Arc};

use foldhash::HashMap;
use serde::{Deserialize, Serialize};
use vtn_common::{
    config::Port,
    fib_entry::{FibEntry, Member, kind},
};
use vtn_model::Mac;

use super::{
    Compiler, Outgrown,
    memory::publish,
    pool::{Kind, Pool},
};
use crate::linux::NeighbourKey;

/// Where a next hop's MAC comes from.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Neighbour {
    Static(Mac),
    Resolved(NeighbourKey),
}

pub fn port(mac: Option<Mac>) -> Port {
    mac.map_or_else(Port::default, |mac| Port { mac: mac.0, flags: Port::USABLE })
}

/// A FIB entry without the place of its list, and the list.
#[derive(Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
struct Content([u64; 4], Box<[u32]>);

#[derive(Debug, Serialize, Deserialize)]
pub struct FibEntryShadow {
    pub pool: Pool,
    /// By ID: the number of uses, and the content while there are any.
    uses: Vec<(u32, Option<Arc<Content>>)>,
    #[serde(skip)]
    ids: HashMap<Arc<Content>, u32>,

    pub neighbour_pool: Pool,
    pub neighbours: BTreeMap<Neighbour, u16>,
    /// By slot: the number of FIB entries that use it.
    neighbour_uses: HashMap<u16, (u32, Neighbour)>,
    /// By link slot and VLAN: the number of FIB entries that send there.
    pub vlans: BTreeMap<(u8, u16), u32>,
    pub vlans_changed: bool,
}

impl Default for FibEntryShadow {
    fn default() -> Self {
        Self {
            pool: Pool::new(Kind::FibEntries),
            uses: Vec::new(),
            ids: HashMap::default(),
            neighbour_pool: Pool::new(Kind::Neighbours),
            neighbours: BTreeMap::new(),
            neighbour_uses: HashMap::default(),
            vlans: BTreeMap::new(),
            vlans_changed: false,
        }
    }
}

impl FibEntryShadow {
    /// Restores what is not stored.
    pub fn reindex(&mut self) {
        self.ids = (0..).zip(&self.uses).filter_map(|(id, (_, content))| Some((content.clone()?, id))).collect();
    }

    /// Counts one more use.
    pub fn hold(&mut self, id: u32) -> u32 {
        if id != 0 {
            self.uses[id as usize].0 += 1;
        }
        id
    }
}

impl Compiler<'_> {
    /// The ID of a FIB entry, with one more use. It takes over one use of its neighbour, `next` and members.
    pub fn intern(&mut self, mut entry: FibEntry, list: Vec<u32>) -> Result<u32, Outgrown> {
        let content = Content(bytemuck::cast(entry), list.into());
        if let Some(&id) = self.fib_entries.ids.get(&content) {
            self.release_parts(&entry, &content.1);
            return Ok(self.fib_entries.hold(id));
        }
        let id = self.fib_entries.pool.take(1, self.entry_memory.len())?;
        if !content.1.is_empty() {
            entry.list = self.cells.store(&content.1)?;
        }
        self.entry_memory[id as usize] = entry;
        self.count_vlan(&entry, 1);

        let (shadow, content) = (&mut *self.fib_entries, Arc::new(content));
        shadow.uses.resize(shadow.uses.len().max(id as usize + 1), (0, None));
        shadow.uses[id as usize] = (1, Some(content.clone()));
        shadow.ids.insert(content, id);
        Ok(id)
    }

    /// Counts one use less of a FIB entry that is no longer pointed to from there.
    pub fn release(&mut self, id: u32) {
        let Some((uses, content)) = self.fib_entries.uses.get_mut(id as usize).filter(|_| id != 0) else { return };
        *uses -= 1;
        let Some(content) = content.take_if(|_| *uses == 0) else { return };
        self.fib_entries.ids.remove(&content);
        self.fib_entries.pool.retire(id, 1);
        let entry = self.entry_memory[id as usize];
        if entry.list != 0 {
            self.cells.retire(entry.list, content.1.len());
        }
        self.count_vlan(&entry, -1);
        self.release_parts(&entry, &content.1);
    }

    fn release_parts(&mut self, entry: &FibEntry, list: &[u32]) {
        self.release(entry.next);
        if entry.kind == kind::GROUP {
            list.iter().for_each(|&member| self.release(Member(member).fib_entry()));
        }
        let shadow = &mut *self.fib_entries;
        if let Some((uses, neighbour)) = shadow.neighbour_uses.get_mut(&entry.neighbour) {
            *uses -= 1;
            if *uses == 0 {
                shadow.neighbours.remove(neighbour);
                shadow.neighbour_uses.remove(&entry.neighbour);
                shadow.neighbour_pool.retire(entry.neighbour.into(), 1);
            }
        }
    }

    fn count_vlan(&mut self, entry: &FibEntry, change: i32) {
        if entry.vlan != 0 {
            let key = (entry.link, entry.vlan);
            let uses = self.fib_entries.vlans.entry(key).or_default();
            *uses = uses.saturating_add_signed(change);
            self.fib_entries.vlans_changed |= *uses <= 1;
            if *uses == 0 {
                self.fib_entries.vlans.remove(&key);
            }
        }
    }

    /// The slot of a neighbour, with one more use.
    pub fn neighbour(&mut self, neighbour: Neighbour) -> Result<u16, Outgrown> {
        let shadow = &mut *self.fib_entries;
        let slot = match shadow.neighbours.get(&neighbour) {
            Some(&slot) => slot,
            None => {
                let slot = shadow.neighbour_pool.take(1, self.config.neighbours.len())? as u16;
                let mac = match &neighbour {
                    Neighbour::Static(mac) => Some(*mac),
                    Neighbour::Resolved(key) => self.host.neighbours.get(key).copied(),
                };
                publish(&mut self.config.neighbours[usize::from(slot)], port(mac));
                shadow.neighbours.insert(neighbour.clone(), slot);
                slot
            }
        };
        shadow.neighbour_uses.entry(slot).or_insert((0, neighbour)).0 += 1;
        Ok(slot)
    }
}
