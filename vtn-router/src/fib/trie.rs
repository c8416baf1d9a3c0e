//! Changes the trie that [`vtn_common::trie`] reads.
//!
//! A change that fits the nodes that are there rewrites leaves in place. Any other builds the smallest subtree that
//! holds it anew and publishes that with one store. Either way each key has its old result or its new one.

use std::ops::Range;

use serde::{Deserialize, Serialize};
use vtn_common::trie::{Cell, Entry, Packed, Reach, lookup};

use super::{
    Outgrown,
    build::{LARGE, Style, build},
    cells::{Cells, is_narrow},
    memory::publish,
    prefix::Prefix,
    prefix_map::PrefixMap,
};

/// How many prefixes' nodes are fetched into the cache together.
const WINDOW: usize = 64;

/// A set of prefixes with their values. Its nodes are in the cells, and its root is wherever the caller keeps it.
#[derive(Debug, Default, Serialize, Deserialize)]
pub struct Trie {
    prefixes: PrefixMap,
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
        self.prefixes.range(Prefix::ALL..=Prefix::ALL.last()).map(|(prefix, _)| prefix)
    }

    /// The style that suits routes once these changes are made, or near enough.
    pub fn style_for(&self, changes: usize) -> Style {
        if self.prefixes.len().max(changes) >= LARGE { Style::Packed } else { Style::Plain }
    }

    /// Sets and removes prefixes, with new nodes in this style, and returns the values that were displaced.
    ///
    /// # Errors
    /// If the cells run out. Lookups then give old or new results, and the trie must not be changed again.
    pub fn update(
        &mut self,
        cells: &mut Cells,
        style: Style,
        root: &mut Entry,
        mut changes: Vec<(Prefix, Option<u32>)>,
    ) -> Result<Vec<u32>, Outgrown> {
        // What is set comes first, so that keys that move from one prefix to another always have one.
        changes.sort_unstable_by_key(|&(prefix, value)| (value.is_none(), prefix));
        let rebuilds = changes.len() > self.prefixes.len() / 2;
        let mut displaced = Vec::new();
        if self.prefixes.len() == 0 {
            changes.dedup_by_key(|(prefix, _)| *prefix);
            self.prefixes =
                PrefixMap::of_sorted(changes.drain(..).filter_map(|(prefix, value)| Some((prefix, value?))));
        }
        let mut editor = Editor { cells, style, old_tries: Vec::new(), old_nodes: Vec::new() };
        for (index, &(prefix, value)) in changes.iter().enumerate() {
            if !rebuilds && index.is_multiple_of(WINDOW) {
                warm(editor.cells, *root, changes[index..].iter().take(WINDOW).map(|(prefix, _)| *prefix));
            }
            let old = match value {
                Some(value) => self.prefixes.insert(prefix, value),
                None => self.prefixes.remove(prefix),
            };
            displaced.extend(old);
            if old != value && !rebuilds {
                let leaf = value
                    .map(|value| Entry::leaf(value, prefix.length))
                    .or_else(|| self.longest(prefix))
                    .unwrap_or_default();
                let edit = Edit { prefix, leaf, growth: i32::from(value.is_some()) - i32::from(old.is_some()) };
                let replacement = editor.edit(self, *root, 0, edit)?;
                editor.replace_root(root, replacement);
            }
        }
        if rebuilds {
            let replacement = editor.rebuild(self, *root, Prefix::ALL, Entry(0))?;
            editor.replace_root(root, replacement);
        }
        Ok(displaced)
    }

    /// The leaf of the longest prefix that contains this one.
    pub fn longest(&self, mut inner: Prefix) -> Option<Entry> {
        // One that contains it sorts before it, and so also contains whatever sorts between the two.
        loop {
            let (before, value) = self.prefixes.last_up_to(inner)?;
            if before.contains(inner) {
                return Some(Entry::leaf(value, before.length));
            }
            inner = inner.cut(before.agreement(inner));
        }
    }
}

/// Looks prefixes up for nothing. Lookups that do not depend on each other wait for memory side by side, and edits do not.
fn warm(cells: &Cells, root: Entry, prefixes: impl Iterator<Item = Prefix>) {
    let leaf = |(high, low)| lookup(root, Reach::WHOLE, high, low, cells.memory).unwrap_or(0);
    std::hint::black_box(prefixes.map(Prefix::halves).map(leaf).fold(0, |all, leaf| all ^ leaf));
}

/// Changes nodes. Each method returns what is to take the place of the entry that it is given.
struct Editor<'a, 'b> {
    cells: &'a mut Cells<'b>,
    style: Style,
    /// What has been replaced, and may still be pointed to until the root has been.
    old_tries: Vec<Entry>,
    old_nodes: Vec<Entry>,
}

impl Editor<'_, '_> {
    fn edit(&mut self, trie: &Trie, mut entry: Entry, depth: u32, edit: Edit) -> Result<Entry, Outgrown> {
        let Edit { prefix, growth, .. } = edit;
        if prefix.len() <= depth {
            return self.repaint(entry, edit);
        }
        let range = prefix.cut(depth);
        if entry.is_leaf() {
            return self.rebuild(trie, entry, range, entry);
        }
        let indices = |stride| {
            let first = prefix.index(depth, stride);
            first..first + (1 << (depth + stride).saturating_sub(prefix.len()))
        };
        let (touched, consumed) = if entry.is_table() {
            let census = &mut self.cells.shadow.census;
            if growth != 0 && census.get_mut(&entry.cell()).is_none_or(|census| census.outgrows(growth)) {
                return self.rebuild(trie, entry, range, trie.longest(range).unwrap_or_default());
            }
            (indices(entry.stride()), entry.stride())
        } else if entry.is_packed() {
            let indices = indices(Packed::STRIDE);
            entry = self.make_room(entry, &indices, prefix.len() > depth + Packed::STRIDE || !is_narrow(edit.leaf))?;
            (self.cells.run_of(entry, indices.start)..self.cells.run_of(entry, indices.end - 1) + 1, Packed::STRIDE)
        } else {
            let guard = self.cells.memory[entry.cell() as usize];
            if prefix.len() < depth + guard.guard_length() || !guard.guard_passes(prefix.bits_from(depth)) {
                return self.rebuild(trie, entry, range, Entry(guard.words[Cell::MISS]));
            }
            (0..1, guard.guard_length())
        };
        let children = self.cells.children(entry);
        for index in touched {
            let replacement = self.edit(trie, self.cells.child(children, index), depth + consumed, edit)?;
            self.cells.publish(children, index, replacement);
        }
        // A table's census sees to it that the table goes with its last prefix.
        let is_inherited = |child: Entry| child.is_leaf() && u32::from(child.length()) <= depth;
        if growth < 0 && !entry.is_table() && (0..children.count).all(|at| is_inherited(self.cells.child(children, at)))
        {
            self.old_nodes.push(entry);
            return Ok(self.cells.child(children, 0));
        }
        Ok(entry)
    }

    /// Gives the edit's leaf to every key below an entry that no longer prefix claims.
    fn repaint(&mut self, mut entry: Entry, edit: Edit) -> Result<Entry, Outgrown> {
        if entry.is_leaf() {
            return Ok(if entry.length() <= edit.prefix.length { edit.leaf } else { entry });
        }
        if entry.is_narrow() {
            entry = self.make_room(entry, &(0..0), !is_narrow(edit.leaf))?;
        }
        let children = self.cells.children(entry);
        for index in 0..children.count {
            let painted = self.repaint(self.cells.child(children, index), edit)?;
            self.cells.publish(children, index, painted);
        }
        Ok(entry)
    }

    fn make_room(&mut self, node: Entry, indices: &Range<usize>, wide: bool) -> Result<Entry, Outgrown> {
        let roomy = self.cells.make_room(node, indices, wide)?;
        self.old_nodes.extend((roomy != node).then_some(node));
        Ok(roomy)
    }

    fn rebuild(&mut self, trie: &Trie, entry: Entry, range: Prefix, inherited: Entry) -> Result<Entry, Outgrown> {
        let within = trie.prefixes.range(range..=range.last());
        self.old_tries.push(entry);
        build(self.cells, self.style, &within.collect::<Vec<_>>(), range.len(), inherited)
    }

    fn replace_root(&mut self, root: &mut Entry, replacement: Entry) {
        publish(root, replacement);
        self.old_tries.drain(..).for_each(|trie| self.cells.retire_trie(trie));
        self.old_nodes.drain(..).for_each(|node| self.cells.retire_node(node));
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use proptest::prelude::*;

    use super::{super::cells::CellShadow, *};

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
        #![proptest_config(ProptestConfig { cases: 96, rng_seed: prop::test_runner::RngSeed::Fixed(1), ..ProptestConfig::default() })]

        #[test]
        fn agrees_with_a_linear_search_through_inserts_and_deletes(
            batches in prop::collection::vec(prop::collection::vec((prefix(), 0..6_u32, any::<prop::sample::Index>()), 1..12), 1..60),
            // Two thirds of the cases keep to one style.
            styles in prop::sample::select(vec![[Style::Plain; 2], [Style::Packed; 2], [Style::Plain, Style::Packed]]),
        ) {
            let (mut memory, mut shadow) = (vec![Cell::default(); 1 << 17], CellShadow::default());
            let mut cells = Cells { memory: &mut memory, shadow: &mut shadow };
            let (mut trie, mut root, mut expected) = (Trie::default(), Entry(0), BTreeMap::new());
            let mut touched = Vec::new();
            for (number, batch) in batches.into_iter().enumerate() {
                let known: Vec<Prefix> = expected.keys().copied().collect();
                let changes: BTreeMap<_, _> = batch.into_iter().map(|(prefix, choice, index)| match choice {
                    0 | 1 if !known.is_empty() => (*index.get(&known), (choice == 1).then_some(9)),
                    // Narrow tables cannot hold the last.
                    _ => (prefix, Some(if choice < 5 { 40 * choice + prefix.len() % 40 } else { 300 + prefix.len() })),
                }).collect();
                let mut displaced: Vec<_> = changes.iter().filter_map(|(prefix, value)| match value {
                    Some(value) => expected.insert(*prefix, *value),
                    None => expected.remove(prefix),
                }).collect();
                touched.extend(changes.keys().copied());
                let mut returned = trie.update(&mut cells, styles[number / 4 % 2], &mut root, changes.into_iter().collect()).unwrap();
                displaced.sort_unstable();
                returned.sort_unstable();
                prop_assert_eq!(returned, displaced);

                for prefix in touched.iter().rev().take(24) {
                    let (first, last) = (prefix.bits(), prefix.last().bits());
                    for key in [first, last, first.wrapping_sub(1), last.wrapping_add(1)].map(|bits| Prefix::new(bits, 128)) {
                        let (high, low) = key.halves();
                        let found = lookup(root, Reach::WHOLE, high, low, cells.memory);
                        prop_assert_eq!(found, Some(linear(&expected, key).value()));
                    }
                }
            }
            for &prefix in expected.keys() {
                trie.update(&mut cells, styles[1], &mut root, vec![(prefix, None)]).unwrap();
            }
            prop_assert_eq!(root, Entry(0));
            prop_assert!(cells.shadow.census.is_empty());
            prop_assert_eq!(cells.shadow.pool.in_use(), CellShadow::default().pool.in_use());
        }
    }
}
