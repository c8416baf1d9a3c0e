//! FIB entries, which are what a lookup finds. An entry never changes while anything points to it.

use bytemuck::{Pod, Zeroable};

use crate::config::{LINKS, QUEUE_CHOICES};

/// The kinds of [`FibEntry`].
pub mod kind {
    /// Nothing matched. Entry 0 is of this kind.
    pub const NONE: u8 = 0;
    /// Push `labels` and send to `neighbour` on `link`; if that cannot be done, try `next`.
    pub const NEXT_HOP: u8 = 1;
    /// A next hop that first encapsulates in `count` segments at `list`.
    pub const TUNNEL: u8 = 2;
    /// One of `count` [members](super::Member) at `list`, whose weights sum to `value`; failing all, `next`.
    pub const GROUP: u8 = 3;
    /// Drop.
    pub const DROP: u8 = 4;
    /// Pop, and go on with what is below.
    pub const POP: u8 = 5;
    /// One of the host's addresses.
    pub const LOCAL: u8 = 6;
    /// A locator of `vtn`.
    pub const LOCATOR: u8 = 7;
    /// A SID. It forwards to `next`, or without that looks the packet up. At `list` are its address and the mask of its
    /// NEXT-CSID locator block, each in two halves like a trie's key.
    pub const SID: u8 = 8;
    /// A policy that only classifies.
    pub const CLASSIFY: u8 = 9;
    /// A policy that encapsulates in `count` segments at `list`.
    pub const ENCAPSULATE: u8 = 10;
    /// A policy that pushes `count` words at `list`, the first `labels` of which get a TTL.
    pub const IMPOSE: u8 = 11;
}

/// The bits of [`FibEntry::flags`].
pub mod flag {
    /// What is left after popping or decapsulating is looked up in `topology`, a VRF.
    pub const VRF: u8 = 1;
    /// The SID goes on to the next segment.
    pub const ADVANCE: u8 = 1 << 1;
    /// The SID decapsulates IPv4.
    pub const INNER_IPV4: u8 = 1 << 2;
    /// The SID decapsulates IPv6.
    pub const INNER_IPV6: u8 = 1 << 3;
    /// The SID removes an SRH that it uses up.
    pub const PSP: u8 = 1 << 4;
    /// The outer header carries the VTN option.
    pub const OPTION: u8 = 1 << 5;
    /// The first segment is left out of the SRH; with one segment there is none.
    pub const REDUCED: u8 = 1 << 6;
}

/// One step of forwarding. Its [`kind`] says which fields count.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Pod, Zeroable)]
#[repr(C, align(8))]
pub struct FibEntry {
    /// One of [`kind`].
    pub kind: u8,
    /// Any of [`flag`].
    pub flags: u8,
    /// The egress link's slot.
    pub link: u8,
    /// How many labels to push. The innermost is in `value`, and the others are at `list`, from there outwards.
    pub labels: u8,
    /// The neighbour's slot.
    pub neighbour: u16,
    /// The VLAN to tag with, or 0.
    pub vlan: u16,
    /// The slot of the VTN that the SID, locator or policy stands for.
    pub vtn: u16,
    /// A topology's slot: that of a policy's VTN, or of a VRF.
    pub topology: u16,
    /// The length of `list`.
    pub count: u8,
    /// Zero.
    pub padding: u8,
    /// NEXT-CSID: the bits of one compressed SID; 0 without that flavour.
    pub csid_bits: u8,
    /// The link's [`queue_row`](crate::config::Device::queue_row) in units of [`FibEntry::ROW_UNIT`], which saves
    /// waiting for a load.
    pub queue_row: u8,
    /// A label stack entry, or a group's weight.
    pub value: u32,
    /// The first cell of a list: label stack entries, members, or segments (last one first, a cell each).
    pub list: u32,
    /// Another FIB entry, or 0.
    pub next: u32,
    /// The [`header_length`] of a next hop.
    pub header: u32,
}

impl FibEntry {
    /// The shortest that a link's row of queues can be.
    pub const ROW_UNIT: usize = QUEUE_CHOICES / LINKS;

    /// Whether it is a next hop without a VLAN that pushes this many labels.
    #[inline(always)]
    pub fn is_untagged_hop(&self, labels: u8) -> bool {
        self.kind == kind::NEXT_HOP && self.header == header_length(0, labels) && (labels == 0 || self.labels == labels)
    }
}

/// The bytes that a next hop puts before a packet: the Ethernet header, a tag unless the VLAN is 0, and its labels.
#[inline(always)]
pub const fn header_length(vlan: u16, labels: u8) -> u32 {
    (if vlan == 0 { 14 } else { 18 }) + 4 * labels as u32
}

/// The length of an outer IPv6 header with the VTN option or without, and with so many segments in an SRH.
#[inline(always)]
pub const fn outer_length(with_option: bool, listed: u32) -> u32 {
    (if with_option { 48 } else { 40 }) + if listed == 0 { 0 } else { 8 + 16 * listed }
}

/// A next hop of a group.
#[derive(Clone, Copy, Debug)]
pub struct Member(pub u32);

impl Member {
    /// The member with this FIB entry and weight.
    pub const fn new(fib_entry: u32, weight: u32) -> Self {
        Self(fib_entry << 10 | weight)
    }

    /// Its FIB entry.
    #[inline(always)]
    pub const fn fib_entry(self) -> u32 {
        self.0 >> 10
    }

    /// Its weight.
    #[inline(always)]
    pub const fn weight(self) -> u32 {
        self.0 & 0x3ff
    }
}

/// What an incoming label stands for. It is read and written as one word.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Pod, Zeroable)]
#[repr(C, align(8))]
pub struct LabelEntry {
    /// The slot of its VTN.
    pub vtn: u32,
    /// Its FIB entry, or 0 if it has no rule.
    pub fib_entry: u32,
}
