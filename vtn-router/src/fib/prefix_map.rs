//! Prefixes and their values, in order.
//!
//! A B-tree of a million prefixes waits for memory at several of its levels, one after the other. Here the tree only
//! finds a page, and is small enough for the cache; the page is then fetched all at once.

use std::{collections::BTreeMap, ops::RangeInclusive};

use serde::{Deserialize, Serialize};

use super::prefix::Prefix;

/// How many prefixes a page starts with. It is split at twice that.
const PAGE: usize = 32;
/// By how many a page's room grows.
const GROWTH: usize = 4;

/// As a pair, it would be a third larger.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
struct Pair {
    high: u64,
    low: u64,
    length: u8,
    value: u32,
}

impl Pair {
    fn new(prefix: Prefix, value: u32) -> Self {
        let (high, low) = prefix.halves();
        Self { high, low, length: prefix.length, value }
    }

    fn prefix(&self) -> Prefix {
        Prefix::of_halves(self.high, self.low, self.length)
    }

    fn parts(&self) -> (Prefix, u32) {
        (self.prefix(), self.value)
    }
}

/// Where a prefix is in a page, or would be.
fn search(page: &[Pair], prefix: Prefix) -> Result<usize, usize> {
    // Unlike a binary search, counting has the processor read the whole page side by side.
    let before = page.iter().filter(|pair| pair.high < prefix.halves().0).count();
    let at = before + page[before..].iter().take_while(|pair| pair.prefix() < prefix).count();
    if page.get(at).is_some_and(|pair| pair.prefix() == prefix) { Ok(at) } else { Err(at) }
}

#[derive(Debug, Default, Serialize, Deserialize)]
pub struct PrefixMap {
    /// Each holds the prefixes from its key up to the next page's, and none is empty.
    pages: BTreeMap<Prefix, Vec<Pair>>,
    len: usize,
}

impl PrefixMap {
    /// Of prefixes that are in order, each once.
    pub fn of_sorted(prefixes: impl Iterator<Item = (Prefix, u32)>) -> Self {
        let mut pairs = prefixes.map(|(prefix, value)| Pair::new(prefix, value));
        let pages = std::iter::from_fn(|| {
            let mut page = Vec::with_capacity(PAGE);
            page.extend(pairs.by_ref().take(PAGE));
            Some((page.first()?.prefix(), page))
        });
        let pages: BTreeMap<_, _> = pages.collect();
        Self { len: pages.values().map(Vec::len).sum(), pages }
    }

    pub fn len(&self) -> usize {
        self.len
    }

    /// Returns the value that it had.
    pub fn insert(&mut self, prefix: Prefix, value: u32) -> Option<u32> {
        let page = match self.pages.range_mut(..=prefix).next_back() {
            Some((_, page)) => page,
            None => self.pages.entry(Prefix::ALL).or_default(),
        };
        let at = match search(page, prefix) {
            Ok(at) => return Some(std::mem::replace(&mut page[at].value, value)),
            Err(at) => at,
        };
        if page.len() == page.capacity() {
            page.reserve_exact(GROWTH);
        }
        page.insert(at, Pair::new(prefix, value));
        self.len += 1;
        if page.len() >= 2 * PAGE {
            let upper = page.split_off(PAGE);
            page.shrink_to_fit();
            self.pages.insert(upper[0].prefix(), upper);
        }
        None
    }

    /// Returns the value that it had.
    pub fn remove(&mut self, prefix: Prefix) -> Option<u32> {
        let (&key, page) = self.pages.range_mut(..=prefix).next_back()?;
        let removed = page.remove(search(page, prefix).ok()?);
        self.len -= 1;
        if page.is_empty() {
            self.pages.remove(&key);
        } else if 4 * page.len() < page.capacity() {
            page.shrink_to(page.len() + GROWTH);
        }
        Some(removed.value)
    }

    /// The last that does not sort after this one.
    pub fn last_up_to(&self, prefix: Prefix) -> Option<(Prefix, u32)> {
        self.pages.range(..=prefix).rev().find_map(|(_, page)| {
            let at = search(page, prefix).map_or_else(|after| after.checked_sub(1), Some)?;
            Some(page[at].parts())
        })
    }

    pub fn range(&self, range: RangeInclusive<Prefix>) -> impl Iterator<Item = (Prefix, u32)> {
        let (first, last) = range.into_inner();
        let start = self.pages.range(..=first).next_back().map_or(first, |(key, _)| *key);
        let all = self.pages.range(start..).flat_map(|(_, page)| page).map(Pair::parts);
        all.skip_while(move |(prefix, _)| *prefix < first).take_while(move |(prefix, _)| *prefix <= last)
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    /// Few enough to meet again, and many that differ only in their lower half or their length.
    fn prefix() -> impl Strategy<Value = Prefix> {
        (0..12_u128, 0..30_u128, prop::sample::select(vec![0, 64, 126, 128]))
            .prop_map(|(high, low, length)| Prefix::new(high << 64 | low, length))
    }

    proptest! {
        #![proptest_config(ProptestConfig { cases: 32, rng_seed: prop::test_runner::RngSeed::Fixed(1), ..ProptestConfig::default() })]

        #[test]
        fn agrees_with_a_btree_as_it_fills_and_empties(
            mut expected in prop::collection::btree_map(prefix(), any::<u32>(), 0..100),
            steps in prop::collection::vec((prefix(), prefix(), any::<u32>()), 3000),
        ) {
            let mut map = PrefixMap::of_sorted(expected.clone().into_iter());
            let pair = |(prefix, value): (&Prefix, &u32)| (*prefix, *value);
            for (step, (prefix, other, value)) in steps.into_iter().enumerate() {
                if value % 16 < [14, 0, 8][step / 1000] {
                    prop_assert_eq!(map.insert(prefix, value), expected.insert(prefix, value));
                } else {
                    let prefix = expected.range(prefix..).next().filter(|_| value % 2 == 0).map_or(prefix, |it| *it.0);
                    prop_assert_eq!(map.remove(prefix), expected.remove(&prefix));
                }
                prop_assert_eq!(map.len(), expected.len());
                prop_assert_eq!(map.last_up_to(other), expected.range(..=other).next_back().map(pair));
                let range = prefix.min(other)..=prefix.max(other);
                prop_assert!(map.range(range.clone()).eq(expected.range(range).map(pair)));
            }
        }
    }
}
