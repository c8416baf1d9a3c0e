//! The dense numbers by which the maps know links, VTNs and queues.

use std::{
    collections::{BTreeMap, btree_map::Entry},
    ops::Range,
};

use serde::{Deserialize, Serialize};
use vtn_common::config::{DEVICES, LINKS, QUEUES, VTNS};
use vtn_model::{Intent, Invalid, Key, Name, QueueKey, VtnId};

use crate::{Error, Result};

/// The slots of one kind of object. Stored as a list, since JSON's keys are only text.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(from = "Vec<(K, u16)>", into = "Vec<(K, u16)>")]
pub struct Numbering<K: Ord + Clone>(BTreeMap<K, u16>);

impl<K: Ord + Clone> Default for Numbering<K> {
    fn default() -> Self {
        Self(BTreeMap::new())
    }
}

impl<K: Ord + Clone> From<Vec<(K, u16)>> for Numbering<K> {
    fn from(list: Vec<(K, u16)>) -> Self {
        Self(list.into_iter().collect())
    }
}

impl<K: Ord + Clone> From<Numbering<K>> for Vec<(K, u16)> {
    fn from(numbering: Numbering<K>) -> Self {
        numbering.0.into_iter().collect()
    }
}

impl<K: Ord + Clone> std::ops::Deref for Numbering<K> {
    type Target = BTreeMap<K, u16>;

    fn deref(&self) -> &Self::Target {
        &self.0
    }
}

impl<K: Ord + Clone> Numbering<K> {
    /// Keys keep their slots. New ones get the lowest that are not in use here, since packets may still be on their
    /// way through those that are given up.
    fn renew(&self, keys: impl Iterator<Item = K>, range: Range<usize>, what: &'static str) -> Result<Self> {
        let mut taken = vec![false; range.end];
        self.values().for_each(|&slot| taken[usize::from(slot)] = true);
        let mut free = range.filter(|&slot| !taken[slot]).map(|slot| slot as u16);
        let mut renewed = BTreeMap::new();
        for key in keys {
            if let Entry::Vacant(entry) = renewed.entry(key) {
                let slot = self.get(entry.key()).copied().or_else(|| free.next()).ok_or(Error::Full(what))?;
                entry.insert(slot);
            }
        }
        Ok(Self(renewed))
    }

    /// The entries that `other` lacks.
    pub fn without<'a>(&'a self, other: &'a Self) -> impl Iterator<Item = (&'a K, u16)> {
        self.iter().filter(|(key, _)| !other.contains_key(key)).map(|(key, &slot)| (key, slot))
    }

    /// One more than the highest slot.
    pub fn end(&self) -> usize {
        self.values().max().map_or(0, |&slot| usize::from(slot) + 1)
    }

    fn absorb(&mut self, other: &Self) {
        self.0.extend(other.0.clone());
    }
}

/// All slots of a router. An object keeps its slot for as long as it exists, and with it its counters and its HTB
/// class.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Slots {
    /// A link's slot is also that of its device and of its best-effort queue.
    pub links: Numbering<Name>,
    pub members: Numbering<Name>,
    /// The default VTN is not listed, and has slot 0.
    pub vtns: Numbering<VtnId>,
    pub queues: Numbering<QueueKey>,
}

impl Slots {
    /// The slots for an intent that follows the one that these are for.
    pub fn renew(&self, intent: &Intent) -> Result<Self> {
        let members = intent.queues.values().flat_map(vtn_model::Queue::member_devices).cloned();
        let vtns = intent.vtns.keys().copied().filter(|&id| id != VtnId::DEFAULT);
        let renewed = Self {
            links: self.links.renew(intent.links.keys().cloned(), 0..LINKS, "links")?,
            members: self.members.renew(members, LINKS..DEVICES, "members")?,
            vtns: self.vtns.renew(vtns, 1..VTNS, "VTNs")?,
            // The last slots have no HTB class numbers.
            queues: self.queues.renew(intent.queues.keys().cloned(), LINKS..QUEUES - 4, "queues")?,
        };
        renewed.check_gaps()?;
        Ok(renewed)
    }

    /// The limit on links times VTNs holds for their highest slots, and so counts the gaps that removals have left.
    fn check_gaps(&self) -> Result<(), Invalid> {
        let (links, vtns) = (self.links.end(), self.vtns.end());
        let most = Intent::most_vtns(links);
        let Some((last, _)) = self.vtns.iter().max_by_key(|(_, slot)| **slot).filter(|_| vtns > most) else {
            return Ok(());
        };
        let cause = format!(
            "with the gaps that removed ones leave, this router counts {links} links and {vtns} VTNs, and the limit is \
             {most} VTNs with so many links"
        );
        let fix =
            "make removals a change of their own before the additions, or run `vtn down` first, which closes the gaps";
        Err(Invalid::new(Key::Vtn(*last), "", cause, fix))
    }

    /// Adds the slots that were renewed from these: during a change both are in use.
    pub fn absorb(&mut self, renewed: &Self) {
        self.links.absorb(&renewed.links);
        self.members.absorb(&renewed.members);
        self.vtns.absorb(&renewed.vtns);
        self.queues.absorb(&renewed.queues);
    }

    pub fn vtn(&self, id: VtnId) -> u16 {
        self.vtns.get(&id).copied().unwrap_or(0)
    }

    /// Links, then members.
    pub fn devices(&self) -> impl Iterator<Item = (&Name, u16)> {
        self.links.iter().chain(self.members.iter()).map(|(name, &slot)| (name, slot))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use vtn_model::Object;

    fn link(name: &str) -> Object {
        Object::Link(name.into(), Box::default())
    }

    fn vtn(id: u32) -> Object {
        Object::Vtn(VtnId(id), Box::default())
    }

    #[test]
    fn gaps_count_towards_links_times_vtns() {
        let intent = |links: Range<u32>, vtns| -> Intent {
            links.map(|number| link(&format!("l{number:02}"))).chain((1..vtns).map(vtn)).collect()
        };
        let slots = Slots::default().renew(&intent(0..33, 1)).unwrap();
        assert!(slots.renew(&intent(0..32, 32_768)).is_ok());
        assert!(slots.renew(&intent(32..33, 16_384)).is_ok());
        let refusal = slots.renew(&intent(32..33, 16_385)).unwrap_err().to_string();
        assert!(refusal.contains("33 links and 16385 VTNs, and the limit is 16384"), "{refusal}");
    }
}
