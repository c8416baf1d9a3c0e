//! Writes [`Packed`] tables. Each prefix has runs of its own, so that most changes only replace a run's entry.

use std::{mem::offset_of, ops::Range};

use bytemuck::Zeroable;
use vtn_common::trie::{self, Entry, Packed};

use super::{
    Outgrown,
    cells::{Cells, is_narrow},
};

/// The indices of a packed table at which runs start.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub struct Starts([u32; 8]);

impl Starts {
    /// With runs that start and end where a range does.
    pub fn around(mut self, range: &Range<usize>) -> Self {
        for index in [range.start, range.end].into_iter().filter(|index| (1..256).contains(index)) {
            self.0[index / 32] |= 1 << (index % 32);
        }
        self
    }

    fn iter(self) -> impl Iterator<Item = usize> {
        let of_word = move |word: usize| {
            let rests = std::iter::successors(Some(self.0[word]), |rest| Some(rest & rest.wrapping_sub(1)));
            rests.take_while(|&rest| rest != 0).map(move |rest| 32 * word + rest.trailing_zeros() as usize)
        };
        std::iter::once(0).chain((0..8).flat_map(of_word))
    }
}

impl Cells<'_> {
    pub fn packed(&self, node: Entry) -> &Packed {
        trie::Cells::packed(&*self.memory, node.cell() as usize).expect("the last cells are never handed out")
    }

    /// The run of a packed table that holds an index.
    pub fn run_of(&self, node: Entry, index: usize) -> usize {
        self.packed(node).run_of((index as u64) << 56).into()
    }

    /// Stores the table of these 256 entries, narrow if they allow that.
    pub fn pack(&mut self, starts: Starts, entries: &[u32]) -> Result<Entry, Outgrown> {
        let runs: Vec<_> = starts.iter().map(|index| Entry(entries[index])).collect();
        self.store_runs(starts, &runs, runs.iter().copied().all(is_narrow))
    }

    /// The same table, or a copy of it, in which a range is made of whole runs that can take an entry that is `wide`.
    pub fn make_room(&mut self, node: Entry, range: &Range<usize>, wide: bool) -> Result<Entry, Outgrown> {
        let old = Starts(self.packed(node).starts);
        let (starts, narrow) = (old.around(range), node.is_narrow() && !wide);
        if (starts, narrow) == (old, node.is_narrow()) {
            return Ok(node);
        }
        let children = self.children(node);
        let runs: Vec<_> = starts.iter().map(|index| self.child(children, self.run_of(node, index))).collect();
        self.store_runs(starts, &runs, narrow)
    }

    fn store_runs(&mut self, Starts(starts): Starts, runs: &[Entry], narrow: bool) -> Result<Entry, Outgrown> {
        let mut table = Packed::zeroed();
        table.starts = starts;
        for word in 1..8 {
            table.before[word] = table.before[word - 1] + starts[word - 1].count_ones() as u8;
        }
        let words = if narrow {
            let bytes = runs.iter().map(|run| run.value() as u8).chain(runs.iter().map(|run| run.length()));
            bytemuck::bytes_of_mut(&mut table.runs).iter_mut().zip(bytes).for_each(|(place, byte)| *place = byte);
            runs.len().div_ceil(2)
        } else {
            table.runs[..runs.len()].copy_from_slice(bytemuck::cast_slice(runs));
            runs.len()
        };
        let all: &[u32] = bytemuck::cast_slice(std::slice::from_ref(&table));
        Ok(Entry::packed(self.store(&all[..offset_of!(Packed, runs) / 4 + words])?, narrow))
    }
}
