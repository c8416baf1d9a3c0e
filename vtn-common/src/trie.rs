//! The compressed multibit trie behind every longest-prefix match.
//!
//! Nodes live in an array of 16-byte cells. An [`Entry`] is a result, or points to a node that consumes the key's
//! next bits: a table indexed by them, plain or [`Packed`], or a guard that compares them. Results are pushed down to
//! the leaves, so a lookup never goes back, and replacing one entry changes the answer for each key exactly once.

use bytemuck::{Pod, Zeroable};

use crate::word::{opaque, shift_left, shift_right};

/// Every node consumes a multiple of this many bits.
pub const STEP: u32 = 4;
/// The most bits that a guard compares.
pub const GUARD_BITS: u32 = 56;
/// The most cells that entries can point to. The verifier allows no offset past their 512 MiB.
pub const MAX_CELLS: u32 = 1 << 25;
/// The most results that leaves can name.
pub const MAX_VALUES: u32 = 1 << 22;

/// Four entries of a table, one guard, or four words of a list.
///
/// A guard is its bits (left-aligned in 64, with 64 less their number in the low byte), the entry for keys that have
/// them, and the leaf for the others.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Pod, Zeroable)]
#[repr(C, align(16))]
pub struct Cell {
    /// The contents.
    pub words: [u32; 4],
}

impl Cell {
    /// The word of a guard that holds the entry for a match.
    pub const HIT: usize = 2;
    /// The word of a guard that holds the leaf for a mismatch.
    pub const MISS: usize = 3;

    /// A guard for the first `length` bits of `bits`.
    pub const fn guard(bits: u64, length: u32, hit: Entry, miss: Entry) -> Self {
        let bits = bits & !(u64::MAX >> length) | (64 - length) as u64;
        Self { words: [bits as u32, (bits >> 32) as u32, hit.0, miss.0] }
    }

    /// The cell as two 64-bit words.
    #[inline(always)]
    pub fn halves(&self) -> &[u64; 2] {
        bytemuck::must_cast_ref(self)
    }

    /// How many bits a guard compares.
    #[inline(always)]
    pub fn guard_length(&self) -> u32 {
        64 - self.words[0] % 64
    }

    /// Whether a key that starts with `bits` passes a guard.
    #[inline(always)]
    pub fn guard_passes(&self, bits: u64) -> bool {
        (bits ^ self.halves()[0]) >> (64 - self.guard_length()) == 0
    }
}

/// A leaf, or a pointer to a node. Zero is the leaf of a key that matches no prefix.
///
/// The kinds are ranges, so that one comparison tells them apart.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Pod, Zeroable)]
#[repr(C)]
pub struct Entry(pub u32);

impl Entry {
    const GUARD: u32 = 1 << 30;
    const PACKED: u32 = 6 << 28;
    const NARROW: u32 = 7 << 28;
    const TABLE: u32 = 1 << 31;

    /// The result of a prefix of this length.
    pub const fn leaf(value: u32, length: u8) -> Self {
        Self(value << 8 | length as u32)
    }

    /// A table of `1 << stride` entries that starts at this cell. The low bits are the shift that leaves its index.
    pub const fn table(cell: u32, stride: u32) -> Self {
        Self(Self::TABLE | cell << 6 | (64 - stride))
    }

    /// The guard in this cell.
    pub const fn guard(cell: u32) -> Self {
        Self(Self::GUARD | cell)
    }

    /// The [`Packed`] table that starts at this cell.
    pub const fn packed(cell: u32, narrow: bool) -> Self {
        Self(if narrow { Self::NARROW } else { Self::PACKED } | cell)
    }

    /// Whether it is a result.
    #[inline(always)]
    pub const fn is_leaf(self) -> bool {
        self.0 < Self::GUARD
    }

    /// Whether it points to a table.
    #[inline(always)]
    pub const fn is_table(self) -> bool {
        self.0 >= Self::TABLE
    }

    /// Whether it points to a packed table.
    #[inline(always)]
    pub const fn is_packed(self) -> bool {
        self.0 >= Self::PACKED && !self.is_table()
    }

    /// Whether it points to a narrow one.
    #[inline(always)]
    pub const fn is_narrow(self) -> bool {
        self.0 >= Self::NARROW && !self.is_table()
    }

    /// A leaf's result.
    #[inline(always)]
    pub const fn value(self) -> u32 {
        self.0 >> 8
    }

    /// The length of the prefix that a leaf comes from.
    #[inline(always)]
    pub const fn length(self) -> u8 {
        self.0 as u8
    }

    /// A node's first cell.
    #[inline(always)]
    pub const fn cell(self) -> u32 {
        (if self.is_table() { self.0 >> 6 } else { self.0 }) % MAX_CELLS
    }

    /// The bits that a table consumes.
    #[inline(always)]
    pub const fn stride(self) -> u32 {
        64 - self.0 % 64
    }
}

/// A table of 256 entries that holds each run of them once. A large trie's tables would not fit any cache otherwise.
///
/// Only as much of it exists as its runs need. They are entries; or, if it is *narrow*, a byte each for leaves' results,
/// followed by a byte each for their lengths, which no lookup reads.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub struct Packed {
    /// A bit for each index but 0 at which a run starts.
    pub starts: [u32; 8],
    /// By word of `starts`: the bits that are set in the words before it.
    pub before: [u8; 8],
    /// The runs.
    pub runs: [u32; 256],
    padding: [u32; 2],
}

impl Packed {
    /// The bits that it consumes.
    pub const STRIDE: u32 = 8;
    /// The most cells that it takes. So many must follow its first one, whatever they hold.
    pub const CELLS: usize = size_of::<Self>() / size_of::<Cell>();

    /// The run that holds the index at the top of a key.
    #[inline(always)]
    pub fn run_of(&self, key: u64) -> u8 {
        // Older verifiers do not know that a swapped IPv4 address has 32 bits, which the compiler would count on.
        let word = opaque((key >> 61) as usize) & 7;
        let up_to_index = shift_left(self.starts[word].into(), !(key >> 56) & 31) as u32;
        self.before[word].wrapping_add(up_to_index.count_ones() as u8)
    }

    /// The results of a narrow one.
    #[inline(always)]
    pub fn results(&self) -> &[u8; 1024] {
        bytemuck::must_cast_ref(&self.runs)
    }
}

/// The array of cells, as a lookup reads it. Indices wrap at [`MAX_CELLS`] cells, which drops an entry's kind.
pub trait Cells {
    /// A cell.
    fn cell(&self, index: u32) -> &Cell;
    /// A word, counted through all cells.
    fn word(&self, index: usize) -> u32;
    /// The packed table that starts at a cell.
    fn packed(&self, index: usize) -> Option<&Packed>;
}

impl Cells for [Cell] {
    fn cell(&self, index: u32) -> &Cell {
        &self[(index % MAX_CELLS) as usize]
    }

    fn word(&self, index: usize) -> u32 {
        self.cell((index / 4) as u32).words[index % 4]
    }

    fn packed(&self, index: usize) -> Option<&Packed> {
        bytemuck::cast_slice(self.get(index..index + Packed::CELLS)?).first()
    }
}

/// What a lookup is ready for. The verifier follows every step of every kind, wherever one is inlined.
#[derive(Clone, Copy, Debug)]
pub struct Reach {
    /// The key's length.
    pub bits: u32,
    /// The nodes after which it gives up.
    pub depth: u32,
    /// Whether the trie may have [`Packed`] tables.
    pub packed: bool,
}

impl Reach {
    /// To any leaf of any trie.
    pub const WHOLE: Self = Self { bits: 128, depth: 128 / STEP, packed: true };
}

/// The result for a key, which is given as two halves and left-aligned.
#[inline(always)]
pub fn lookup(root: Entry, reach: Reach, mut high: u64, mut low: u64, cells: &(impl Cells + ?Sized)) -> Option<u32> {
    let mut entry = root;
    macro_rules! step {
        () => {
            // In its low six bits: how many of `high`'s the node leaves.
            let rest: u64;
            if entry.is_table() {
                rest = entry.0.into();
                entry = Entry(cells.word((4 * (entry.0 >> 6)) as usize + shift_right(high, rest) as usize));
            } else if reach.packed && entry.is_packed() {
                let table = cells.packed(entry.cell() as usize)?;
                let run = opaque(table.run_of(high).into()) & 0xff;
                if entry.is_narrow() {
                    return Some(table.results()[run].into());
                }
                (entry, rest) = (Entry(table.runs[run]), (64 - Packed::STRIDE).into());
            } else {
                let guard = cells.cell(entry.0);
                rest = guard.halves()[0];
                if shift_right(high ^ rest, rest) != 0 {
                    return Some(Entry(guard.words[Cell::MISS]).value());
                }
                entry = Entry(guard.words[Cell::HIT]);
            }
            if entry.is_leaf() {
                return Some(entry.value());
            }
            high = shift_left(high, rest.wrapping_neg());
            if reach.bits > 64 {
                high |= shift_right(low, rest);
                low = shift_left(low, rest.wrapping_neg());
            }
        };
    }
    if entry.is_leaf() {
        return Some(entry.value());
    }
    // The first step stands apart, so that it pays nothing for the loop.
    step!();
    for _ in 1..opaque(reach.bits.div_ceil(STEP).min(reach.depth) as usize) {
        step!();
    }
    None
}
