//! The maps that are reached without a lookup. [`vtn_common::direct`] says how.

use core::{arch::asm, mem::MaybeUninit};

use aya_ebpf::{Global, bindings::BPF_F_MMAPABLE, btf_maps::Array, macros::btf_map};
use vtn_common::{
    config::ConfigMap,
    direct,
    fib_entry::{FibEntry, LabelEntry},
    opaque,
    shared::Shared,
    trie::{self, Cell, Entry, Packed, Reach},
};

pub type Mapped<T> = Array<T, 1, { BPF_F_MMAPABLE as usize }>;

/// Declares a map with its stand-in, and a function that gives the address of a byte in it.
macro_rules! direct_map {
    ($address:ident, $name:literal, $type:ty) => {
        const _: () = {
            #[btf_map(name = $name)]
            static MAP: Mapped<$type> = Array::new();
        };

        /// Unless it may be `KEPT`, it is loaded anew for each use, which costs less than keeping it on the stack.
        #[inline(always)]
        pub fn $address<const OFFSET: usize, const KEPT: bool>() -> usize {
            #[unsafe(link_section = concat!(".bss.", $name))]
            #[unsafe(export_name = concat!($name, "_stand_in"))]
            static mut STAND_IN: MaybeUninit<[u8; size_of::<$type>()]> = MaybeUninit::zeroed();
            let address: usize;
            // SAFETY: it only sets its register.
            unsafe {
                if KEPT {
                    asm!("{} = {} + {} ll", out(reg) address, sym STAND_IN, const OFFSET, options(pure, nomem, nostack));
                } else {
                    asm!("{} = {} + {} ll", out(reg) address, sym STAND_IN, const OFFSET, options(nomem, nostack));
                }
            }
            // SAFETY: it is within a map. A reference made of it then needs no test for `None`.
            unsafe { core::hint::assert_unchecked(address != 0) };
            address
        }
    };
}
direct_map!(in_config, "directory", ConfigMap);
direct_map!(in_shared, "shared", Shared);
direct_map!(in_cells, "cells", [Cell; direct::CELLS]);
direct_map!(in_fib_entries, "actions", [FibEntry; direct::FIB_ENTRIES]);
direct_map!(in_labels, "labels", [LabelEntry; direct::LABELS]);

// The loader sets these with the lengths of the arrays. The verifier takes them as constants.
#[unsafe(no_mangle)]
static CELL_COUNT: Global<usize> = Global::new(direct::CELLS);
#[unsafe(no_mangle)]
static LABEL_COUNT: Global<usize> = Global::new(direct::LABELS);

/// The field at an address. The function only names its type.
///
/// # Safety
/// The address must be that of such a field in a map.
#[inline(always)]
pub unsafe fn field<S, T>(address: usize, _: fn(&S) -> &T) -> &'static T {
    // SAFETY: the caller's promise, and maps outlive the program.
    unsafe { &*core::ptr::with_exposed_provenance(address) }
}

macro_rules! field_of {
    ($address:ident, $type:ty, $field:ident) => {{
        let address = $crate::sys::direct::$address::<{ core::mem::offset_of!($type, $field) }, false>();
        // SAFETY: it is that field's offset in the map of that type.
        unsafe { $crate::sys::direct::field(address, |whole: &$type| &whole.$field) }
    }};
}

/// A field of the [`ConfigMap`].
macro_rules! config {
    ($field:ident) => {
        field_of!(in_config, vtn_common::config::ConfigMap, $field)
    };
}

/// A field of the [`Shared`] state.
macro_rules! shared {
    ($field:ident) => {
        field_of!(in_shared, vtn_common::shared::Shared, $field)
    };
}

/// An element of an array whose length is a power of two, which the index wraps at.
///
/// # Safety
/// `start` must give the address of an array of `T` that is declared with this length.
#[inline(always)]
unsafe fn wrapped<T, const LENGTH: usize>(start: fn() -> usize, mut index: usize) -> &'static T {
    // The loader puts the real mask into each instruction that this section lists. The entry is in the same block as
    // the instruction, so the compiler copies, merges or removes the two together.
    // SAFETY: it changes only its register.
    unsafe {
        asm!(
            "2:",
            "{index} &= {mask}",
            concat!(".pushsection ", vtn_common::masks_section!(), ", \"\", @progbits"),
            ".quad 2b",
            ".popsection",
            index = inout(reg) index,
            mask = const LENGTH - 1,
            options(pure, nomem, nostack),
        );
    }
    // SAFETY: the caller's promise, and the mask.
    unsafe { &*core::ptr::with_exposed_provenance::<T>(start()).add(index) }
}

/// An element of an array, unless the index is `count` or more.
///
/// # Safety
/// `start` must give the address of such an array.
#[inline(always)]
unsafe fn checked<T>(start: fn() -> usize, count: usize, index: usize) -> Option<*const T> {
    // The verifier must see the very register checked that is then used.
    let index = opaque(index);
    if index >= count {
        core::hint::cold_path();
        return None;
    }
    // SAFETY: the caller's promise, and the check above.
    Some(unsafe { core::ptr::with_exposed_provenance::<T>(start()).add(index) })
}

/// The start of the FIB entries, as a value that the compiler may keep: several stages look at one entry.
#[inline(always)]
fn fib_entries() -> usize {
    in_fib_entries::<0, true>()
}

#[inline(always)]
pub fn fib_entry(id: u32) -> &'static FibEntry {
    // SAFETY: they belong together.
    unsafe { wrapped::<_, { direct::FIB_ENTRIES }>(fib_entries, id as usize) }
}

#[inline(always)]
pub fn label(label: u32) -> Option<&'static LabelEntry> {
    // SAFETY: they belong together.
    unsafe { checked(in_labels::<0, false>, LABEL_COUNT.load(), label as usize).map(|entry| &*entry) }
}

#[inline(always)]
pub fn cell(index: u32) -> &'static Cell {
    // SAFETY: they belong together.
    unsafe { wrapped::<_, { direct::CELLS }>(in_cells::<0, false>, index as usize) }
}

/// The cache line that starts at a cell.
#[inline(always)]
pub fn line(cell: u32) -> &'static [Cell; 4] {
    // SAFETY: a line is four cells.
    unsafe { wrapped::<_, { direct::LINES }>(in_cells::<0, false>, cell as usize / 4) }
}

/// A word of the list that starts at a cell.
#[inline(always)]
pub fn list_word(list: u32, index: u32) -> u32 {
    trie::Cells::word(&Cells, (4 * list + index) as usize)
}

struct Cells;

impl trie::Cells for Cells {
    #[inline(always)]
    fn cell(&self, index: u32) -> &Cell {
        cell(index)
    }

    #[inline(always)]
    fn word(&self, index: usize) -> u32 {
        // SAFETY: cells are made of words.
        *unsafe { wrapped::<_, { direct::WORDS }>(in_cells::<0, false>, index) }
    }

    #[inline(always)]
    fn packed(&self, index: usize) -> Option<&Packed> {
        // SAFETY: the count leaves room for the cells that follow the first, and it is made of their words.
        unsafe {
            checked::<Cell>(in_cells::<0, false>, CELL_COUNT.load() - Packed::CELLS + 1, index).map(|at| &*at.cast())
        }
    }
}

/// What tries are asked for: an address of either family or another field, left-aligned.
#[derive(Clone, Copy)]
pub struct Key {
    pub high: u64,
    pub low: u64,
}

/// The result for a key, unless it is out of reach.
#[inline(always)]
pub fn longest_match(root: Entry, reach: Reach, key: Key) -> Option<u32> {
    trie::lookup(root, reach, key.high, key.low, &Cells)
}
