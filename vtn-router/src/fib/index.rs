//! Writes an [`Index`]. Entries never move, so a key that stays is never missed.

use std::collections::BTreeMap;

use vtn_common::{
    at, at_mut,
    config::{Index, IndexEntry, Vtn},
};

use super::{Outgrown, memory::publish};

fn find(index: &Index, key: u32, wanted: impl Fn(&IndexEntry) -> bool) -> Option<u32> {
    (0..Index::PROBES).map(|probe| Index::place(key, probe)).find(|&place| wanted(at(&index.entries, place)))
}

/// Adds these keys with the slots of their VTNs, which are in `vtns` already.
pub fn insert(index: &mut Index, slots: &BTreeMap<u32, u16>, vtns: &[Vtn]) -> Result<(), Outgrown> {
    for (&key, &slot) in slots {
        let place = find(index, key, |entry| entry.is_used() && entry.key == key)
            .or_else(|| find(index, key, |entry| !entry.is_used()))
            .ok_or(Outgrown("VTN IDs"))?;
        let state = IndexEntry::USED | vtns[usize::from(slot)].topology as u16;
        publish(at_mut(&mut index.entries, place), IndexEntry { key, slot, state });
    }
    Ok(())
}

/// Removes all keys but these. Key 0 stays, and then stands for the default VTN.
pub fn retain(index: &mut Index, slots: &BTreeMap<u32, u16>) {
    for entry in &mut index.entries {
        if entry.key != 0 && !slots.contains_key(&entry.key) {
            publish(entry, IndexEntry { key: 0, slot: 0, state: IndexEntry::VACATED });
        }
    }
}

#[cfg(test)]
mod tests {
    use super::{super::memory::Mapped, *};

    #[test]
    fn holds_the_most_vtns_however_their_ids_are_spread() {
        for stride in [1, 1 << 16, 1 << 17, 100_003, 0x9e37_79b1] {
            let index = &mut Mapped::<Index>::plain(None, 1).unwrap()[0];
            let mut slots: BTreeMap<_, _> =
                (0..1 << 15).map(|slot| (u32::from(slot).wrapping_mul(stride), slot)).collect();
            insert(index, &slots, &[Vtn::default(); 1 << 15]).unwrap();
            let removed: Vec<_> = slots.extract_if(.., |_, slot| *slot % 2 == 1).collect();
            retain(index, &slots);
            assert!(slots.iter().all(|(&key, &slot)| index.get(key).map(|found| found.slot()) == Some(slot)));
            assert!(removed.iter().all(|&(key, _)| index.get(key).is_none()));
        }
    }
}
