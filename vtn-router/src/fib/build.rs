//! Builds a trie, or a part of one, from its prefixes, and chooses the kind of each node.

use vtn_common::trie::{Cell, Entry, GUARD_BITS, Packed, STEP};

use super::{
    Outgrown,
    cells::{Cells, Census},
    packed::Starts,
    prefix::Prefix,
};

const WIDEST_STRIDE: u32 = 16;
/// A table may have this many entries for each one that is occupied.
const SPARSENESS: usize = 32;

/// The routes of one topology and family from which on their tables would take too much of the cache.
pub const LARGE: usize = 1 << 14;

/// What a trie's tables are like.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Style {
    /// Plain, which takes the fewest instructions to read.
    Plain,
    /// [`Packed`], but for the root and those that are nearly full.
    Packed,
}

/// Builds a trie from sorted prefixes that agree in their first `depth` bits, where others give `inherited`.
pub fn build(
    cells: &mut Cells,
    style: Style,
    prefixes: &[(Prefix, u32)],
    depth: u32,
    inherited: Entry,
) -> Result<Entry, Outgrown> {
    let (covering, prefixes) = prefixes.split_at(prefixes.iter().take_while(|(p, _)| p.len() <= depth).count());
    let inherited = covering.last().map_or(inherited, |&(prefix, value)| Entry::leaf(value, prefix.length));
    let (Some(&(first, _)), Some(&(last, _))) = (prefixes.first(), prefixes.last()) else { return Ok(inherited) };

    let shortest = prefixes.iter().map(|(prefix, _)| prefix.len()).min().unwrap_or(0);
    let packs = style == Style::Packed && depth.is_multiple_of(Packed::STRIDE);
    let (step, stride) =
        if packs { (Packed::STRIDE, packed_stride(prefixes, depth)) } else { (STEP, choose_stride(prefixes, depth)) };
    let shared = (first.agreement(last).min(shortest) - depth) / step * step;
    if shared >= stride {
        let length = shared.min(GUARD_BITS);
        let hit = build(cells, style, prefixes, depth + length, inherited)?;
        return Ok(Entry::guard(cells.store(&Cell::guard(first.bits_from(depth), length, hit, inherited).words)?));
    }

    let mut entries = vec![inherited.0; 1 << stride];
    let (mut rest, mut starts) = (prefixes, Starts::default());
    while let Some(&(prefix, value)) = rest.first() {
        let index = prefix.index(depth, stride);
        let range = index..index + (1 << (depth + stride).saturating_sub(prefix.len()));
        starts = starts.around(&range);
        let mut taken = 1;
        if prefix.len() <= depth + stride {
            entries[range].fill(Entry::leaf(value, prefix.length).0);
        } else {
            taken = rest.iter().take_while(|(prefix, _)| prefix.index(depth, stride) == index).count();
            entries[index] = build(cells, style, &rest[..taken], depth + stride, Entry(entries[index]))?.0;
        }
        rest = &rest[taken..];
    }
    if packs && stride == Packed::STRIDE {
        return cells.pack(starts, &entries);
    }
    let cell = cells.store(&entries)?;
    let count = prefixes.len() as u32;
    cells.shadow.census.insert(cell, Census { now: count, built: count });
    Ok(Entry::table(cell, stride))
}

/// How many entries of a table the prefixes start in.
fn occupied(prefixes: &[(Prefix, u32)], depth: u32, stride: u32) -> usize {
    prefixes.chunk_by(|a, b| a.0.index(depth, stride) == b.0.index(depth, stride)).count()
}

/// That of a packed table, unless a plain one that saves a step costs little.
fn packed_stride(prefixes: &[(Prefix, u32)], depth: u32) -> u32 {
    let is_dense = || depth + WIDEST_STRIDE <= 128 && occupied(prefixes, depth, WIDEST_STRIDE) >= LARGE;
    if prefixes.len() >= LARGE && (depth == 0 || is_dense()) { WIDEST_STRIDE } else { Packed::STRIDE }
}

/// The widest stride that most of the prefixes reach into, and that either their spread or their number pays for.
fn choose_stride(prefixes: &[(Prefix, u32)], depth: u32) -> u32 {
    let pays = |&stride: &u32| {
        let entries = 1 << stride;
        let reaching = || prefixes.iter().filter(|(prefix, _)| prefix.len() > depth + stride - STEP).count();
        entries <= SPARSENESS * prefixes.len()
            && reaching() > prefixes.len() / 8
            && (entries <= prefixes.len() || entries <= SPARSENESS * occupied(prefixes, depth, stride))
    };
    (2..=WIDEST_STRIDE / STEP).rev().map(|steps| steps * STEP).find(pays).unwrap_or(STEP)
}
