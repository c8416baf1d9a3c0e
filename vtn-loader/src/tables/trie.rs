//! Writes the trie that [`vtn_common::trie`] reads.
//!
//! A change that fits the nodes that are there rewrites leaves in place. Any other builds the smallest subtree that
//! holds it anew and publishes that with one store. Either way each key has its old result or its new one.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use vtn_common::trie::{Cell, DEEPEST, Entry, GUARD_BITS, STEP, lookup};

use super::{
    Outgrown,
    cells::{Cells, Census, place},
    memory::publish,
    prefix::Prefix,
};

const WIDEST_STRIDE: u32 = 16;
/// A table may have this many entries for each one that is occupied.
const SPARSENESS: usize = 32;

/// Builds a trie from sorted prefixes that agree in their first `depth` bits, where others give `inherited`.
pub fn build(cells: &mut Cells, prefixes: &[(Prefix, u32)], depth: u32, inherited: Entry) -> Result<Entry, Outgrown> {
    let (covering, prefixes) = prefixes.split_at(prefixes.iter().take_while(|(p, _)| p.len() <= depth).count());
    let inherited = covering.last().map_or(inherited, |&(prefix, value)| Entry::leaf(value, prefix.length));
    let (Some(&(first, _)), Some(&(last, _))) = (prefixes.first(), prefixes.last()) else { return Ok(inherited) };

    let shortest = prefixes.iter().map(|(prefix, _)| prefix.len()).min().unwrap_or(0);
    let shared = (first.agreement(last).min(shortest) - depth) / STEP * STEP;
    let stride = choose_stride(prefixes, depth);
    if shared >= stride {
        let length = shared.min(GUARD_BITS);
        let hit = build(cells, prefixes, depth + length, inherited)?;
        return Ok(Entry::guard(cells.store(&Cell::guard(first.bits_from(depth), length, hit, inherited).words)?));
    }

    let mut entries = vec![inherited.0; 1 << stride];
    let mut rest = prefixes;
    while let Some(&(prefix, value)) = rest.first() {
        let index = prefix.index(depth, stride);
        let mut taken = 1;
        if prefix.len() <= depth + stride {
            entries[index..][..1 << (depth + stride - prefix.len())].fill(Entry::leaf(value, prefix.length).0);
        } else {
            taken = rest.iter().take_while(|(prefix, _)| prefix.index(depth, stride) == index).count();
            entries[index] = build(cells, &rest[..taken], depth + stride, Entry(entries[index]))?.0;
        }
        rest = &rest[taken..];
    }
    let cell = cells.store(&entries)?;
    let count = prefixes.len() as u32;
    cells.books.census.insert(cell, Census { now: count, built: count });
    Ok(Entry::table(cell, stride))
}

/// The widest stride that most of the prefixes reach into, and that either their spread or their number pays for.
fn choose_stride(prefixes: &[(Prefix, u32)], depth: u32) -> u32 {
    let pays = |&stride: &u32| {
        let entries = 1 << stride;
        let reaching = || prefixes.iter().filter(|(prefix, _)| prefix.len() > depth + stride - STEP).count();
        let occupied = || prefixes.chunk_by(|a, b| a.0.index(depth, stride) == b.0.index(depth, stride)).count();
        entries <= SPARSENESS * prefixes.len()
            && reaching() > prefixes.len() / 8
            && (entries <= prefixes.len() || entries <= SPARSENESS * occupied())
    };
    (2..=WIDEST_STRIDE / STEP).rev().map(|steps| steps * STEP).find(pays).unwrap_or(STEP)
}

/// A set of prefixes with their values. Its nodes are in the cells, and its root is wherever the caller keeps it.
#[derive(Debug, Default, Serialize, Deserialize)]
pub struct Trie {
    prefixes: BTreeMap<Prefix, u32>,
}

/// One prefix's change, on its way down.
#[derive(Clone, Copy)]
struct Edit {
    prefix: Prefix,
    /// What the keys get that have no longer prefix.
    leaf: Entry,
    /// By how much the number of prefixes changes.
    growth: i32,
}

impl Trie {
    pub fn prefixes(&self) -> impl Iterator<Item = Prefix> {
        self.prefixes.keys().copied()
    }

    /// Sets and removes prefixes, and returns the values that were displaced.
    ///
    /// # Errors
    /// If the cells run out. Lookups then give old or new results, and the trie must not be changed again.
    pub fn update(
        &mut self,
        cells: &mut Cells,
        root: &mut Entry,
        mut changes: Vec<(Prefix, Option<u32>)>,
    ) -> Result<Vec<u32>, Outgrown> {
        // What is set comes first, so that keys that move from one prefix to another always have one.
        changes.sort_unstable_by_key(|&(prefix, value)| (value.is_none(), prefix));
        let rebuilds = changes.len() > self.prefixes.len() / 2;
        let mut displaced = Vec::new();
        if self.prefixes.is_empty() {
            self.prefixes = changes.drain(..).filter_map(|(prefix, value)| Some((prefix, value?))).collect();
        }
        if !rebuilds {
            // Lookups that do not depend on each other wait for memory side by side, and the edits would not.
            let leaves = changes
                .iter()
                .map(|(prefix, _)| prefix.halves())
                .map(|(high, low)| lookup(*root, 128, DEEPEST, high, low, cells.memory).unwrap_or_default().0);
            std::hint::black_box(leaves.fold(0, |all, leaf| all ^ leaf));
        }
        for (prefix, value) in changes {
            let old = match value {
                Some(value) => self.prefixes.insert(prefix, value),
                None => self.prefixes.remove(&prefix),
            };
            displaced.extend(old);
            if old != value && !rebuilds {
                let leaf = value.map_or_else(|| self.cover(prefix), |value| Entry::leaf(value, prefix.length));
                let edit = Edit { prefix, leaf, growth: i32::from(value.is_some()) - i32::from(old.is_some()) };
                let replacement = self.edit(cells, *root, 0, edit)?;
                replace_root(cells, root, replacement);
            }
        }
        if rebuilds {
            let replacement = self.rebuild(cells, Prefix::ALL, Entry(0))?;
            replace_root(cells, root, replacement);
        }
        Ok(displaced)
    }

    /// Makes an edit below an entry, and returns what is to take the entry's place.
    fn edit(&self, cells: &mut Cells, entry: Entry, depth: u32, edit: Edit) -> Result<Entry, Outgrown> {
        let Edit { prefix, growth, .. } = edit;
        if prefix.len() <= depth {
            return Ok(repaint(cells, entry, edit));
        }
        let range = prefix.cut(depth);
        if entry.is_leaf() {
            return self.rebuild(cells, range, entry);
        }
        let (places, consumed) = if entry.is_table() {
            if growth != 0 && cells.books.census.get_mut(&entry.cell()).is_none_or(|census| census.outgrows(growth)) {
                return self.rebuild(cells, range, self.cover(range));
            }
            let first = place(entry.cell(), prefix.index(depth, entry.stride()));
            (first..first + (1 << (depth + entry.stride()).saturating_sub(prefix.len())), entry.stride())
        } else {
            let guard = cells.memory[entry.cell() as usize];
            if prefix.len() < depth + guard.guard_length() || !guard.guard_passes(prefix.bits_from(depth)) {
                return self.rebuild(cells, range, Entry(guard.words[Cell::MISS]));
            }
            (place(entry.cell(), Cell::HIT)..place(entry.cell(), Cell::MISS), guard.guard_length())
        };
        for place in places {
            let child = cells.entry(place);
            let replacement = self.edit(cells, child, depth + consumed, edit)?;
            if replacement != child {
                cells.publish(place, replacement);
                cells.retire_trie(child);
            }
        }
        let [.., hit, miss] = cells.memory[entry.cell() as usize].words;
        Ok(if !entry.is_table() && hit == miss { Entry(miss) } else { entry })
    }

    fn rebuild(&self, cells: &mut Cells, range: Prefix, inherited: Entry) -> Result<Entry, Outgrown> {
        let within: Vec<_> =
            self.prefixes.range(range..=range.last()).map(|(&prefix, &value)| (prefix, value)).collect();
        build(cells, &within, range.len(), inherited)
    }

    /// The leaf of the longest prefix that contains this one.
    fn cover(&self, mut inner: Prefix) -> Entry {
        // One that contains it sorts before it, and so also contains whatever sorts between the two.
        while let Some((&before, &value)) = self.prefixes.range(..=inner).next_back() {
            if before.contains(inner) {
                return Entry::leaf(value, before.length);
            }
            inner = inner.cut(before.agreement(inner));
        }
        Entry(0)
    }
}

/// Gives the edit's leaf to every key below an entry that no longer prefix claims.
fn repaint(cells: &mut Cells, entry: Entry, edit: Edit) -> Entry {
    if entry.is_leaf() {
        return if entry.length() <= edit.prefix.length { edit.leaf } else { entry };
    }
    for place in Cells::children(entry) {
        let painted = repaint(cells, cells.entry(place), edit);
        cells.publish(place, painted);
    }
    entry
}

fn replace_root(cells: &mut Cells, root: &mut Entry, replacement: Entry) {
    let old = *root;
    if publish(root, replacement) {
        cells.retire_trie(old);
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::{super::cells::CellBooks, *};

    /// Prefixes of every length that nest and share long runs of bits.
    fn prefix() -> impl Strategy<Value = Prefix> {
        let stem = prop::sample::select(vec![0, u128::MAX, 0x2001_0db8 << 96, 0x0a01_0203 << 96]);
        (stem, any::<u16>(), 0..=112_u32, 0..=128_u32, any::<bool>()).prop_map(|(stem, bits, at, length, dense)| {
            if dense {
                Prefix::new(stem ^ u128::from(bits) << 100, 22 + length % 9)
            } else {
                Prefix::new(stem ^ u128::from(bits % 8) << at, length)
            }
        })
    }

    fn linear(prefixes: &BTreeMap<Prefix, u32>, key: Prefix) -> Entry {
        let longest =
            prefixes.iter().filter(|(prefix, _)| prefix.contains(key)).max_by_key(|(prefix, _)| prefix.length);
        longest.map_or(Entry(0), |(prefix, &value)| Entry::leaf(value, prefix.length))
    }

    proptest! {
        #![proptest_config(ProptestConfig { cases: 48, rng_seed: prop::test_runner::RngSeed::Fixed(1), ..ProptestConfig::default() })]

        #[test]
        fn agrees_with_a_linear_search_through_inserts_and_deletes(
            batches in prop::collection::vec(prop::collection::vec((prefix(), 0..6_u32, any::<prop::sample::Index>()), 1..12), 1..60),
        ) {
            let (mut memory, mut books) = (vec![Cell::default(); 1 << 17], CellBooks::default());
            let mut cells = Cells { memory: &mut memory, books: &mut books };
            let (mut trie, mut root, mut expected) = (Trie::default(), Entry(0), BTreeMap::new());
            let mut touched = Vec::new();
            for batch in batches {
                let known: Vec<Prefix> = expected.keys().copied().collect();
                let changes: BTreeMap<_, _> = batch.into_iter().map(|(prefix, choice, index)| match choice {
                    0 | 1 if !known.is_empty() => (*index.get(&known), (choice == 1).then_some(9)),
                    _ => (prefix, Some(choice)),
                }).collect();
                let mut displaced: Vec<_> = changes.iter().filter_map(|(prefix, value)| match value {
                    Some(value) => expected.insert(*prefix, *value),
                    None => expected.remove(prefix),
                }).collect();
                touched.extend(changes.keys().copied());
                let mut returned = trie.update(&mut cells, &mut root, changes.into_iter().collect()).unwrap();
                displaced.sort_unstable();
                returned.sort_unstable();
                prop_assert_eq!(returned, displaced);

                for prefix in touched.iter().rev().take(24) {
                    let (first, last) = (prefix.bits(), prefix.last().bits());
                    for key in [first, last, first.wrapping_sub(1), last.wrapping_add(1)].map(|bits| Prefix::new(bits, 128)) {
                        let (high, low) = key.halves();
                        let found = lookup(root, 128, DEEPEST, high, low, cells.memory);
                        prop_assert_eq!(found, Some(linear(&expected, key)));
                    }
                }
            }
            for &prefix in expected.keys() {
                trie.update(&mut cells, &mut root, vec![(prefix, None)]).unwrap();
            }
            prop_assert_eq!(root, Entry(0));
            prop_assert!(cells.books.census.is_empty());
        }
    }
}
