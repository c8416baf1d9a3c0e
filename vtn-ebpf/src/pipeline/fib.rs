//! The lookups of the FIB. Each gives the ID of a FIB entry, or 0.

use vtn_common::{
    Punt,
    config::{MAY_BE_SID, own_hash, sid_hash, whole},
    limits::TOPOLOGIES,
    trie::{Entry, Reach},
};

use crate::{
    path::Path,
    proto::ip,
    sys::{
        Step,
        direct::{self, Key},
        maps,
    },
};

/// The trie nodes that the fast path walks. Only long prefixes under many nested ones need more.
const FAST_NODES: u32 = 12;

/// The result of a trie for a key of this many bits. Only routes have `packed` nodes.
#[inline(always)]
pub fn longest_match(frame: impl Path, root: Entry, key: Key, bits: u32, packed: bool) -> Step<u32> {
    let reach = Reach { bits, depth: FAST_NODES, packed };
    if frame.is_fast()
        && let Some(result) = direct::longest_match(root, reach, key)
    {
        return Ok(result);
    }
    frame.punt(Punt::DeepLookup)?;
    walk_to_leaf(root.0, key.high, key.low)
}

subprogram!(
    fn walk_to_leaf(root: u32, high: u64, low: u64) -> Step<u32> {
        Ok(direct::longest_match(Entry(root), Reach::WHOLE, Key { high, low }).unwrap_or(0))
    }
);

#[inline(always)]
pub fn address_bits(family: u32) -> u32 {
    if family == ip::V6 { 128 } else { 32 }
}

/// A plain index, which unlike [`vtn_common::at`] costs nothing where the family is a constant.
#[inline(always)]
fn of_family<T>(pair: &[T; 2], family: u32) -> &T {
    &pair[(family & 1) as usize]
}

/// What the filter says of an address: 0 if it is neither the host's, nor a SID, nor within a locator.
#[inline(always)]
pub fn own_filter(family: u32, to: Key) -> u8 {
    of_family(config!(own_filter), family)[own_hash(to.high, to.low) as usize]
}

/// The entry for an address that has got these bits from the [filter](own_filter).
#[inline(always)]
pub fn own(frame: impl Path, family: u32, to: Key, filtered: u8) -> Step<u32> {
    // An address takes the trie four or five steps, so a SID is first looked for by its hash.
    if family == ip::V6
        && filtered & MAY_BE_SID != 0
        && let id @ 1.. = config!(sids)[sid_hash(to.high, to.low) as usize]
        && let address = direct::cell(direct::fib_entry(id).list).halves()
        && address[0] == to.high
        && address[1] == to.low
    {
        return Ok(id);
    }
    longest_match(frame, *of_family(&config!(node).own, family), to, address_bits(family), false)
}

/// The entry of the longest route to an address.
#[inline(always)]
pub fn route(frame: impl Path, topology: u32, family: u32, to: Key) -> Step<u32> {
    if let Some(trace) = maps::trace() {
        (trace.topology, trace.family, trace.destination) = ((topology % TOPOLOGIES) as u16, family, [to.high, to.low]);
    }
    let root = *of_family(&config!(routes)[(topology % TOPOLOGIES) as usize], family);
    longest_match(frame, root, to, address_bits(family), true)
}

/// The entry of a label, and the slot of its VTN.
#[inline(always)]
pub fn label(label: u32) -> Option<(u32, u32)> {
    let entry = whole(direct::label(label)?);
    (entry >> 32 != 0).then_some(((entry >> 32) as u32, entry as u32))
}
