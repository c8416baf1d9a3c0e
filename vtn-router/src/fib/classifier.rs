//! Builds the policy classifier that [`vtn_common::policy`] describes.

use std::collections::BTreeMap;

use foldhash::HashMap;
use serde::{Deserialize, Serialize};
use vtn_common::{
    config,
    policy::{self, Run, UNUSED, WORDS},
    trie::Entry,
};
use vtn_model::{Match, Numbered, Span};

use super::{
    Compiler, Outgrown,
    build::{Style, build},
    cells::Cells,
    memory::publish,
    prefix::{Prefix, family},
};

const TRIES: usize = policy::FIELDS + policy::IPV6 as usize;

/// For each trie, the prefixes that satisfy a policy; `None` if anything does.
type Conditions = [Option<Vec<Prefix>>; TRIES];

/// A classifier in the cells, and what it was built from.
#[derive(Debug, Default, Serialize, Deserialize)]
pub struct Classifier {
    conditions: Vec<Conditions>,
    fib_entries: Vec<u32>,
    roots: Vec<u32>,
    /// The first cell and the words of each list.
    lists: Vec<(u32, usize)>,
}

/// The fewest prefixes that cover some ranges of a field of `bits` bits, with `above` before it in a key of `width`.
fn covering<T: Numbered>(spans: &[Span<T>], above: u32, bits: u32, width: u32) -> Vec<Prefix> {
    let blocks = spans.iter().flat_map(|span| span.blocks());
    blocks.map(|(first, free_bits)| Prefix::of_value(above << bits | first, width, width - free_bits)).collect()
}

impl Compiler<'_> {
    fn conditions(&self, matches: &Match) -> Conditions {
        let mut conditions = Conditions::default();
        let mut set = |field: u32, is_any: bool, prefixes| conditions[field as usize] = (!is_any).then_some(prefixes);
        let Match { link, vlan, src, dst, dscp, protocol, src_port, dst_port, .. } = matches;

        let on_link = |slot: u32| match vlan.is_any() {
            true => vec![Prefix::of_value(slot, 8, 8)],
            false => covering(vlan, slot, 12, 20),
        };
        let links = self.intent.links.iter().filter(|(name, link)| matches.applies_to(name, link));
        let ports = links.flat_map(|(name, _)| on_link(self.plan.links[name].slot.into()));
        set(policy::PORT, link.is_any() && vlan.is_any(), ports.collect());
        set(policy::DSCP, dscp.is_any(), covering(dscp, 0, 6, 6));
        set(policy::PROTOCOL, protocol.is_any(), covering(protocol, 0, 8, 8));
        // The bit before a port says that the packet has ports.
        set(policy::SOURCE_PORT, src_port.is_any(), covering(src_port, 1, 16, 17));
        set(policy::DESTINATION_PORT, dst_port.is_any(), covering(dst_port, 1, 16, 17));
        for (field, prefixes) in [(policy::SOURCE, src), (policy::DESTINATION, dst)] {
            for (field, wanted) in [(field, config::IPV4), (field + policy::IPV6, config::IPV6)] {
                let of_family = prefixes.iter().map(|prefix| prefix.0).filter(|prefix| family(*prefix) == wanted);
                set(field, prefixes.is_any(), of_family.map(Prefix::from).collect());
            }
        }
        conditions
    }

    /// Replaces the classifier, if the policies have changed.
    pub fn write_policies(&mut self, current: &mut Classifier) -> Result<(), Outgrown> {
        let policies = self.intent.policies.values();
        let mut new = Classifier {
            conditions: policies.clone().map(|policy| self.conditions(&policy.matches)).collect(),
            fib_entries: policies.map(|policy| self.policy(policy)).collect::<Result<_, _>>()?,
            ..Classifier::default()
        };
        if (&new.conditions, &new.fib_entries) != (&current.conditions, &current.fib_entries) {
            let first = if new.fib_entries.is_empty() { 0 } else { new.build(&mut self.cells)? };
            publish(&mut self.config.node.policies, first);
            std::mem::swap(current, &mut new);
        }
        new.fib_entries.iter().for_each(|&fib_entry| self.release(fib_entry));
        new.roots.iter().for_each(|&root| self.cells.retire_trie(Entry(root)));
        new.lists.iter().for_each(|&(cell, words)| self.cells.retire(cell, words));
        Ok(())
    }
}

impl Classifier {
    fn build(&mut self, cells: &mut Cells) -> Result<u32, Outgrown> {
        let mut rows =
            Rows { words: self.fib_entries.len().div_ceil(64), fib_entries: &self.fib_entries, ..Rows::default() };
        rows.place(&vec![u64::MAX; rows.words]);
        let mut header = [UNUSED; WORDS];
        for (field, root) in header.iter_mut().enumerate().take(TRIES) {
            if self.conditions.iter().any(|conditions| conditions[field].is_some()) {
                let leaves = rows.for_field(self.conditions.iter().map(|conditions| conditions[field].as_deref()));
                *root = build(cells, Style::Plain, &leaves, 0, Entry(0))?.0;
                self.roots.push(*root);
            }
        }
        let mut store = |words: &[u32]| cells.store(words).inspect(|&cell| self.lists.push((cell, words.len())));
        header[policy::ROWS as usize] = store(bytemuck::cast_slice(&rows.stored))?;
        let mut fib_entries = vec![0; 64 * rows.words];
        for (position, &fib_entry) in self.fib_entries.iter().enumerate() {
            fib_entries[position / 64 * 64 + policy::entry_place(1 << (position % 64)) as usize] = fib_entry;
        }
        header[policy::FIB_ENTRIES as usize] = store(&fib_entries)?;
        let service = &header[policy::DSCP as usize..=policy::DESTINATION_PORT as usize];
        header[policy::NAMES_SERVICE as usize] = service.iter().any(|&root| root != UNUSED).into();
        store(&header)
    }
}

/// The rows of all fields, each stored once.
#[derive(Default)]
struct Rows<'a> {
    /// The words that a bit for each policy takes.
    words: usize,
    /// By policy.
    fib_entries: &'a [u32],
    places: HashMap<Vec<u64>, u32>,
    stored: Vec<u64>,
}

impl Rows<'_> {
    /// Every prefix that a policy names in one field, sorted, with the place of its row.
    fn for_field<'a>(&mut self, conditions: impl Iterator<Item = Option<&'a [Prefix]>>) -> Vec<(Prefix, u32)> {
        let mut naming = BTreeMap::from([(Prefix::ALL, Vec::new())]);
        for (position, prefixes) in conditions.enumerate() {
            for &prefix in prefixes.unwrap_or(&[Prefix::ALL]) {
                naming.entry(prefix).or_default().push(position);
            }
        }
        // A value within a prefix is within those that contain that one too.
        let mut enclosing: Vec<(Prefix, Vec<u64>)> = Vec::new();
        let mut leaves = Vec::new();
        for (prefix, positions) in naming {
            while enclosing.pop_if(|(outer, _)| !outer.contains(prefix)).is_some() {}
            let mut row = enclosing.last().map_or_else(|| vec![0; self.words], |(_, row)| row.clone());
            positions.iter().for_each(|position| row[position / 64] |= 1 << (position % 64));
            leaves.push((prefix, self.place(&row)));
            enclosing.push((prefix, row));
        }
        leaves
    }

    /// The cell of a row, counted from the first.
    fn place(&mut self, row: &[u64]) -> u32 {
        let next = self.stored.len() as u32 / 2;
        *self.places.entry(row.to_vec()).or_insert_with(|| {
            let summary = row.iter().enumerate().map(|(index, &word)| u64::from(word != 0) << index).sum();
            self.stored.extend([row[0], first_run(row, self.fib_entries).0, summary]);
            self.stored.extend(&row[1..]);
            self.stored.resize(self.stored.len().next_multiple_of(2), 0);
            next
        })
    }
}

fn first_run(row: &[u64], fib_entries: &[u32]) -> Run {
    let has = |position: &usize| row[position / 64] >> (position % 64) & 1 != 0;
    let Some(first) = (64..fib_entries.len()).find(has) else { return Run::NONE };
    let length = (first..fib_entries.len()).take_while(has).count();
    Run::new(first as u16, (first + length - 1) as u16, fib_entries[first])
}
