//! The array of cells, in which tries and lists live.

use std::mem::offset_of;

use foldhash::HashMap;
use serde::{Deserialize, Serialize};
use vtn_common::trie::{Cell, Entry, Packed};

use super::{
    Outgrown,
    memory::publish,
    pool::{Kind, Pool},
};

/// How many prefixes lie below a table: now, and when its stride was chosen.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Census {
    pub now: u32,
    pub built: u32,
}

impl Census {
    /// Counts a change, and says whether the stride is due to be chosen anew.
    pub fn outgrows(&mut self, growth: i32) -> bool {
        self.now = self.now.saturating_add_signed(growth);
        self.now > 2 * self.built + 4 || self.now <= self.built / 4
    }
}

/// What the writer knows of the cells beyond their contents.
#[derive(Debug, Serialize, Deserialize)]
pub struct CellShadow {
    pub pool: Pool,
    /// By a table's first cell.
    pub census: HashMap<u32, Census>,
}

impl Default for CellShadow {
    fn default() -> Self {
        Self { pool: Pool::new(Kind::Cells), census: HashMap::default() }
    }
}

/// The cells, and their shadow.
pub struct Cells<'a> {
    pub memory: &'a mut [Cell],
    pub shadow: &'a mut CellShadow,
}

/// A word of the array.
type Place = usize;

/// The entries of a node: a table's, a packed table's runs, or a guard's hit and miss.
#[derive(Clone, Copy)]
pub struct Children {
    first: Place,
    pub count: usize,
    narrow: bool,
}

/// Whether a narrow table can hold an entry.
pub fn is_narrow(entry: Entry) -> bool {
    entry.is_leaf() && entry.value() <= u8::MAX.into()
}

fn place(cell: u32, word: usize) -> Place {
    cell as usize * 4 + word
}

impl Cells<'_> {
    /// Stores a list that nothing points to yet, and returns its first cell.
    pub fn store(&mut self, words: &[u32]) -> Result<u32, Outgrown> {
        let cell = self.shadow.pool.take(words.len().div_ceil(4), self.memory.len() - Packed::CELLS)?;
        bytemuck::cast_slice_mut(self.memory)[place(cell, 0)..][..words.len()].copy_from_slice(words);
        Ok(cell)
    }

    /// Gives back a list of so many words.
    pub fn retire(&mut self, cell: u32, words: usize) {
        self.shadow.pool.retire(cell, words.div_ceil(4));
    }

    /// Where a node's entries are.
    pub fn children(&self, node: Entry) -> Children {
        let words = |first, count| Children { first: place(node.cell(), first), count, narrow: false };
        if node.is_table() {
            words(0, 1 << node.stride())
        } else if node.is_packed() {
            let count = usize::from(self.packed(node).run_of(u64::MAX)) + 1;
            Children { narrow: node.is_narrow(), ..words(offset_of!(Packed, runs) / 4, count) }
        } else {
            words(Cell::HIT, 2)
        }
    }

    pub fn child(&self, children: Children, index: usize) -> Entry {
        if !children.narrow {
            return Entry(bytemuck::cast_slice(self.memory)[children.first + index]);
        }
        let bytes: &[u8] = &bytemuck::cast_slice(self.memory)[4 * children.first + index..];
        Entry::leaf(bytes[0].into(), bytes[children.count])
    }

    /// Replaces an entry. That of a narrow table must [fit](is_narrow).
    pub fn publish(&mut self, children: Children, index: usize, entry: Entry) {
        if children.narrow {
            let bytes: &mut [u8] = &mut bytemuck::cast_slice_mut(self.memory)[4 * children.first + index..];
            publish(&mut bytes[0], entry.value() as u8);
            bytes[children.count] = entry.length();
        } else {
            publish(&mut bytemuck::cast_slice_mut(self.memory)[children.first + index], entry.0);
        }
    }

    /// Gives back a node that nothing points to any more, but not those below it.
    pub fn retire_node(&mut self, node: Entry) {
        if node.is_table() {
            self.shadow.census.remove(&node.cell());
        }
        let Children { first, count, narrow } = self.children(node);
        self.retire(node.cell(), first - place(node.cell(), 0) + if narrow { count.div_ceil(2) } else { count });
    }

    /// Gives back a whole trie.
    pub fn retire_trie(&mut self, root: Entry) {
        if !root.is_leaf() {
            let children = self.children(root);
            (0..children.count).for_each(|index| self.retire_trie(self.child(children, index)));
            self.retire_node(root);
        }
    }
}
