//! Synthetic routing tables, the same in every run, that are shaped roughly as the Internet's are.
//!
//! Prefixes fall in address blocks of which a few hold many and most hold few, and come in runs of neighbours.
//! The shares of the lengths are estimates, and are not taken from a dump. Frames to these addresses stay in the loop.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use fastrand::Rng;
use ipnet::IpNet;

const NEXT_HOPS: u8 = 16;

/// Lengths and their weights.
#[rustfmt::skip]
const LENGTHS4: &[(u8, usize)] = &[
    (12, 3), (13, 6), (14, 12), (15, 21), (16, 135), (17, 85), (18, 140), (19, 255), (20, 455), (21, 530), (22, 1_150),
    (23, 1_040), (24, 6_168),
];
#[rustfmt::skip]
const LENGTHS6: &[(u8, usize)] = &[
    (24, 2), (28, 8), (29, 240), (30, 30), (31, 20), (32, 1_150), (33, 180), (34, 170), (35, 70), (36, 370), (37, 50),
    (38, 100), (39, 80), (40, 950), (41, 80), (42, 130), (43, 70), (44, 950), (45, 130), (46, 260), (47, 300),
    (48, 4_660),
];

/// Routes of one family. An address is held in the top bits of a `u128`.
pub struct Table {
    ipv6: bool,
    routes: BTreeMap<(u128, u8), u8>,
}

impl Table {
    pub fn ipv4(routes: usize) -> Self {
        let mut random = Rng::with_seed(4);
        // Whole /8s are left out where any part is special, or is used by the rig.
        let ordinary = |block: &u128| ![10, 100, 127, 169, 172, 192, 198, 203].contains(&(block >> 8));
        let mut blocks: Vec<_> = (0x0100..0xe000).filter(ordinary).map(|block| block << 112).collect();
        random.shuffle(&mut blocks);
        Self::fill(false, routes, LENGTHS4, &blocks[..44_000], 16, random)
    }

    pub fn ipv6(routes: usize) -> Self {
        let mut random = Rng::with_seed(6);
        // Each registry's /12 is used mostly at its low end, in /32s that have room to grow to /29s.
        let block = |_| {
            let registry = [0x240_u128, 0x260, 0x280, 0x2a0, 0x2a0, 0x2c0][random.usize(..6)];
            (registry << 20 | skewed(&mut random, 1 << 17, 2) << 3) << 96
        };
        let blocks: Vec<_> = (0..40_000).map(block).collect();
        Self::fill(true, routes, LENGTHS6, &blocks, 32, random)
    }

    fn fill(ipv6: bool, size: usize, lengths: &[(u8, usize)], blocks: &[u128], block_len: u8, mut random: Rng) -> Self {
        let total: usize = lengths.iter().map(|length| length.1).sum();
        let (mut routes, mut weight_so_far) = (BTreeMap::new(), 0);
        for &(len, weight) in lengths {
            weight_so_far += weight;
            let wanted = size * weight_so_far / total;
            let places = 1 << len.saturating_sub(block_len);
            while routes.len() < wanted {
                let block = blocks[skewed(&mut random, blocks.len() as u128, 3) as usize] & mask(len);
                let first = skewed(&mut random, places, if ipv6 { 3 } else { 1 });
                let (run, hop) = (1 + skewed(&mut random, 16, 3) as usize, random.u8(..NEXT_HOPS));
                for place in (first..places).take(run.min(wanted - routes.len())) {
                    // Neighbours mostly share a next hop.
                    let hop = if random.u8(..4) == 0 { random.u8(..NEXT_HOPS) } else { hop };
                    routes.insert((block | place << (128 - len), len), hop);
                }
            }
        }
        Self { ipv6, routes }
    }

    fn address(&self, bits: u128) -> IpAddr {
        if self.ipv6 { Ipv6Addr::from(bits).into() } else { Ipv4Addr::from((bits >> 96) as u32).into() }
    }

    /// Every prefix, with its next hop.
    pub fn routes(&self) -> Vec<(IpNet, u8)> {
        self.routes.iter().map(|(&(bits, len), &hop)| (IpNet::new_assert(self.address(bits), len), hop)).collect()
    }

    /// A random address in each of `count` different prefixes, in random order, with its longest match's next hop.
    pub fn destinations(&self, count: usize) -> Vec<(IpAddr, u8)> {
        self.ranked_destinations(|prefixes| (0..count.min(prefixes)).collect())
    }

    /// The same for places in a random ranking of the prefixes, which `ranks` chooses from their number.
    pub fn ranked_destinations(&self, ranks: impl FnOnce(usize) -> Vec<usize>) -> Vec<(IpAddr, u8)> {
        let mut random = Rng::with_seed(7);
        let mut prefixes: Vec<_> = self.routes.keys().collect();
        random.shuffle(&mut prefixes);
        let lengths: BTreeSet<u8> = prefixes.iter().map(|prefix| prefix.1).collect();
        let mut destination = |&(bits, len): &(u128, u8)| {
            let bits = bits | random.u128(..) & !mask(len);
            let longest = lengths.iter().rev().find_map(|&len| self.routes.get(&(bits & mask(len), len)));
            (self.address(bits), *longest.expect("its own prefix matches"))
        };
        let mut known = HashMap::new();
        let ranks = ranks(prefixes.len()).into_iter();
        ranks.map(|rank| *known.entry(rank).or_insert_with(|| destination(prefixes[rank]))).collect()
    }
}

fn mask(len: u8) -> u128 {
    !(u128::MAX >> len)
}

/// A number below `limit`. The higher the power, the likelier are the small ones.
fn skewed(random: &mut Rng, limit: u128, power: i32) -> u128 {
    (random.f64().powi(power) * limit as f64) as u128
}
