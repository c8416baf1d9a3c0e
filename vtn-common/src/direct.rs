//! Maps that the programs reach without a lookup.
//!
//! An array of one element has an address that the kernel puts into the code as a constant. That saves a dozen
//! instructions for each access, and the five registers that any call spoils.
//!
//! Loaders ask the kernel for that only for sections of global data, which they neither size, type nor share as we
//! need. So the code refers to a *stand-in*, the section `.bss.NAME`, and the loader gives the stand-in's descriptor to
//! the map `NAME` before the programs are loaded.
//!
//! The element of a table that is sized at load time is itself an array. The object declares it with a length from
//! here, and the loader replaces that in the BTF of the map's value. BTF states each type once, so nothing else may be
//! an array of the same element and length.
//!
//! Cells and FIB entries come in powers of two, and the loader also replaces the masks of their indices. Each is an
//! `&=` of a length from here, less one, and has a relocation in the section [`masks_section!`](crate::masks_section).
//! The operand tells the loader which table it is for, so the lengths must differ.

/// The name of the ELF section that holds the 64-bit address of each mask instruction. It is a macro because `asm!`
/// takes only literals.
#[macro_export]
macro_rules! masks_section {
    () => {
        ".vtn.masks"
    };
}

/// The names of these maps. Earlier releases' pins are opened by them, so the config map is `directory` and the FIB
/// entries are in `actions`.
pub const MAPS: [&str; 5] = ["directory", "shared", "cells", "actions", "labels"];

/// The length that `cells` is declared with.
pub const CELLS: usize = 4_100;
/// The same in words.
pub const WORDS: usize = 4 * CELLS;
/// The same in cache lines.
pub const LINES: usize = CELLS / 4;
/// The length that `actions` is declared with.
pub const FIB_ENTRIES: usize = 4_111;
/// The length that `labels` is declared with.
pub const LABELS: usize = 4_127;
