//! The layout of the policy classifier.
//!
//! Each field of a packet is looked up in a trie of its own, whose leaves give the cell of a row, counted from [`ROWS`]:
//! a bit for every policy that the field's value satisfies. The first bit set in all rows is the match.
//!
//! A row is made of 64-bit words. Its first cell holds the bits of the first 64 policies and a [`Run`], and settles most
//! packets. Then comes the [`SUMMARY`], and after it the other bits.
//!
//! A classifier is a list of 32-bit words, indexed by the constants here, and is replaced whole.

/// The ingress link's slot (8 bits), then the VLAN (12).
pub const PORT: u32 = 0;
/// The DSCP (6 bits).
pub const DSCP: u32 = 1;
/// The protocol (8 bits).
pub const PROTOCOL: u32 = 2;
/// A bit that says whether the packet has ports, then the source port.
pub const SOURCE_PORT: u32 = 3;
/// The same for the destination port.
pub const DESTINATION_PORT: u32 = 4;
/// The IPv4 source address; that of IPv6 is [`IPV6`] words on.
pub const SOURCE: u32 = 5;
/// The IPv4 destination address; that of IPv6 is [`IPV6`] words on.
pub const DESTINATION: u32 = 6;
/// From the roots for IPv4 addresses to those for IPv6.
pub const IPV6: u32 = 2;
/// How many fields a packet has.
pub const FIELDS: usize = 7;
/// The root of a field that no policy names.
pub const UNUSED: u32 = u32::MAX;

/// The cell where row 0 starts, which has every bit set.
pub const ROWS: u32 = 9;
/// The cell where the list of the policies' FIB entries starts. Each 64 are in the order of [`entry_place`].
pub const FIB_ENTRIES: u32 = 10;
/// Not 0 if a policy names the DSCP, the protocol or a port.
pub const NAMES_SERVICE: u32 = 11;
/// The length of the list.
pub const WORDS: usize = 12;

/// The word of a row that has a bit for each 64 policies of which it has any, so that most words are never read.
pub const SUMMARY: u32 = 2;

/// The first policies in a row past the first 64, up to the first gap. Where all rows' runs overlap, the match is the
/// first of the run that starts last, which is the greatest.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Run(pub u64);

impl Run {
    /// That of a row which has no such policy.
    pub const NONE: Self = Self::new(u16::MAX, 0, 0);

    /// The run between these positions, and the FIB entry of the first.
    pub const fn new(first: u16, last: u16, fib_entry: u32) -> Self {
        Self((first as u64) << 48 | (last as u64) << 32 | fib_entry as u64)
    }

    /// The position of its first policy.
    #[inline(always)]
    pub const fn first(self) -> u32 {
        (self.0 >> 48) as u32
    }

    /// The position of its last.
    #[inline(always)]
    pub const fn last(self) -> u32 {
        (self.0 >> 32) as u16 as u32
    }

    /// The FIB entry of its first.
    #[inline(always)]
    pub const fn fib_entry(self) -> u32 {
        self.0 as u32
    }
}

/// Where, among 64, the FIB entry is of the first policy in a word that is not 0.
///
/// Each six bits in a row of the factor differ from all others. BPF has no instruction that counts zeros.
#[inline(always)]
pub fn entry_place(policies: u64) -> u32 {
    let first = policies & crate::opaque(policies.wrapping_neg() as usize) as u64;
    (first.wrapping_mul(0x03f7_9d71_b4cb_0a89) >> 58) as u32
}

#[cfg(test)]
mod tests {
    #[test]
    fn every_first_policy_has_a_place_of_its_own() {
        let places = (0..64).fold(0_u64, |places, first| places | 1 << super::entry_place(u64::MAX << first));
        assert_eq!(places, u64::MAX);
    }
}
