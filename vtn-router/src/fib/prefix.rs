//! A prefix of any kind of key, as the trie sees it.

use std::net::IpAddr;

use ipnet::IpNet;
use serde::{Deserialize, Serialize};

/// Left-aligned bits, of which the first `length` count and the rest are zero. A prefix sorts before those within it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Prefix {
    // Not a `u128`, whose alignment would make a million of these a third larger.
    high: u64,
    low: u64,
    pub length: u8,
}

impl Prefix {
    pub const ALL: Self = Self { high: 0, low: 0, length: 0 };

    pub fn new(bits: u128, length: u32) -> Self {
        let bits = bits & !u128::MAX.unbounded_shr(length);
        Self { high: (bits >> 64) as u64, low: bits as u64, length: length as u8 }
    }

    /// The first `length` bits of a value that is `width` bits wide.
    pub fn of_value(value: u32, width: u32, length: u32) -> Self {
        Self::new(u128::from(value) << (128 - width), length)
    }

    pub fn bits(self) -> u128 {
        u128::from(self.high) << 64 | u128::from(self.low)
    }

    /// The reverse of [`Self::halves`].
    pub fn of_halves(high: u64, low: u64, length: u8) -> Self {
        Self { high, low, length }
    }

    pub fn halves(self) -> (u64, u64) {
        (self.high, self.low)
    }

    pub fn len(self) -> u32 {
        self.length.into()
    }

    /// Its first bits.
    pub fn cut(self, length: u32) -> Self {
        Self::new(self.bits(), length)
    }

    /// The longest prefix within it that sorts last.
    pub fn last(self) -> Self {
        Self::new(self.bits() | u128::MAX.unbounded_shr(self.len()), 128)
    }

    pub fn contains(self, other: Self) -> bool {
        self.length <= other.length && other.cut(self.len()) == self
    }

    /// How many leading bits two prefixes share, whatever their lengths.
    pub fn agreement(self, other: Self) -> u32 {
        (self.bits() ^ other.bits()).leading_zeros()
    }

    /// The 64 bits from `depth` on.
    pub fn bits_from(self, depth: u32) -> u64 {
        (self.bits() << depth >> 64) as u64
    }

    /// Its index in a table at `depth`.
    pub fn index(self, depth: u32, stride: u32) -> usize {
        (self.bits_from(depth) >> (64 - stride)) as usize
    }
}

impl From<IpNet> for Prefix {
    fn from(prefix: IpNet) -> Self {
        match prefix.addr() {
            IpAddr::V4(address) => Self::of_value(address.to_bits(), 32, prefix.prefix_len().into()),
            IpAddr::V6(address) => Self::new(address.to_bits(), prefix.prefix_len().into()),
        }
    }
}

/// The index of a prefix's family in the config map.
pub fn family(prefix: IpNet) -> usize {
    if prefix.addr().is_ipv4() { vtn_common::config::IPV4 } else { vtn_common::config::IPV6 }
}
