//! How XDP tells the tc program what to do with a frame.
//!
//! Not every driver keeps XDP metadata, so the tag takes the place of the source MAC and the Ethernet type, and tc
//! restores both. The private type also keeps GRO from merging or reordering such frames. The tag starts like no
//! valid source MAC, and XDP lets no frame from the wire that starts so reach the kernel.

use crate::{admission::Pace, limits, wire::ethertype};

/// The Ethernet type of tagged frames: IEEE 802's first local experimental one.
pub const ETHERTYPE: u16 = 0x88b5;
/// The first byte of a tag. It has the group bit.
pub const MARK: u8 = 0xfb;
/// The width of a tag's sequence number.
pub const SEQUENCE_BITS: u32 = 16;

/// The major number of the HTB qdisc.
pub const QDISC: u16 = 0x76;
/// The major numbers above this are those of the further HTB qdiscs that many classes are spread over.
pub const SHARDS: u16 = 0xff00;
/// The minor number of the HTB class for the host's own traffic.
pub const HOST_CLASS: u16 = 1;

/// The minor number of a queue's HTB class.
#[inline(always)]
pub const fn class(queue: u16, pace: Pace) -> u16 {
    // A device has one best-effort queue at most, so those of all links can have the same numbers.
    if queue < limits::LINKS as u16 { 2 + pace.number() as u16 } else { 2 + queue * 2 + (pace.number() != 0) as u16 }
}

/// The queue whose class has this minor number, on a device of this link.
#[inline(always)]
pub const fn queue_of_class(minor: u16, link: u16) -> u16 {
    if minor < class(limits::LINKS as u16, Pace::OWN) { link } else { (minor - 2) / 2 }
}

/// A tag, as the little-endian value of the source MAC field.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Tag(pub u64);

impl Tag {
    const TYPES: u64 = (ethertype::IPV4 as u64)
        | (ethertype::IPV6 as u64) << 16
        | (ethertype::MPLS as u64) << 32
        | (ethertype::VLAN as u64) << 48;

    /// The tag of a frame that leaves by the queue's `member` (0 if it has none), and does not wait.
    #[inline(always)]
    pub const fn new(queue: u16, member: u8, ethertype: u16) -> Self {
        let kind = match ethertype {
            ethertype::IPV4 => 0,
            ethertype::IPV6 => 1,
            ethertype::MPLS => 2,
            _ => 3,
        };
        Self(MARK as u64 | (queue as u64 & 0x7fff) << 8 | (member as u64 & 7) << 23 | kind << 26)
    }

    /// The same for a frame that waits.
    #[inline(always)]
    pub const fn waiting(self, pace: Pace, sequence: u32) -> Self {
        let sequence = sequence as u64 & ((1 << SEQUENCE_BITS) - 1);
        Self(self.0 | (pace.number() as u64 + 1) << 28 | sequence << 32)
    }

    /// Whether the field holds a tag at all.
    #[inline(always)]
    pub const fn is_marked(self) -> bool {
        self.0 as u8 == MARK
    }

    /// The queue's slot.
    #[inline(always)]
    pub const fn queue(self) -> u16 {
        (self.0 >> 8) as u16 & 0x7fff
    }

    /// Which of the queue's members it leaves by.
    #[inline(always)]
    pub const fn member(self) -> u8 {
        (self.0 >> 23) as u8 & 7
    }

    /// The frame's real Ethernet type.
    #[inline(always)]
    pub const fn ethertype(self) -> u16 {
        (Self::TYPES >> ((self.0 >> 26 & 3) * 16)) as u16
    }

    /// The pace at which it waits, if it does.
    #[inline(always)]
    pub const fn pace(self) -> Option<Pace> {
        match self.0 >> 28 & 15 {
            0 => None,
            field => Some(Pace::from_number(field - 1)),
        }
    }

    /// The low bits of its number among the queue's waiting frames.
    #[inline(always)]
    pub const fn sequence(self) -> u32 {
        (self.0 >> 32) as u32 & ((1 << SEQUENCE_BITS) - 1)
    }
}
