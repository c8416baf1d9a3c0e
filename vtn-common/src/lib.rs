//! What the BPF programs and the loader must agree on: map layouts, verdicts, and the arithmetic of lookups and
//! admission. It has no kernel in it, so all of it can be tested with a simulated clock.
//!
//! The layouts are those of one release. [`LAYOUT_VERSION`] names them.

#![no_std]
#![cfg_attr(target_arch = "bpf", feature(asm_experimental_arch, core_intrinsics))]
#![cfg_attr(target_arch = "bpf", expect(internal_features, reason = "the BPF target's atomics are intrinsics only"))]

#[macro_use]
mod named;

pub mod admission;
pub mod config;
pub mod counters;
pub mod direct;
pub mod fib_entry;
pub mod limits;
pub mod policy;
mod program;
mod punt;
pub mod shared;
pub mod tag;
pub mod trie;
mod verdict;
pub mod wire;
mod word;

pub use program::Program;
pub use punt::Punt;
pub use verdict::{Fate, Verdict};
pub use word::{Word, at, at_mut, narrow, opaque};

/// Unused cache lines between tables.
///
/// Maps and frames all start on a page, so the first entries of a dozen tables, which are the ones in use, would
/// compete with every frame for the eight ways of one set of the L1 cache.
pub type Gap<const LINES: usize> = [[u64; 8]; LINES];

/// Changes with the layout or the meaning of any map.
pub const LAYOUT_VERSION: u32 = 4;
/// Changes with the layout of the counters, which are kept across any upgrade that leaves this as it is.
pub const COUNTERS_VERSION: u32 = 1;
