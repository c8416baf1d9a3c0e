//! The Ethernet header and its VLAN tag (IEEE 802.3, 802.1Q).

use vtn_common::{
    config::{Port, whole},
    opaque,
    wire::ethertype,
};

use crate::sys::frame::View;

/// The length of an untagged header.
pub const LENGTH: u32 = 14;
/// The length of a tagged one.
pub const TAGGED_LENGTH: u32 = 18;
pub const SOURCE: usize = 6;
pub const TYPE: usize = 12;

pub type Header = View<{ LENGTH as usize }>;
pub type TaggedHeader = View<{ TAGGED_LENGTH as usize }>;

// Types as they lie in memory.
pub const IPV4: u16 = ethertype::IPV4.to_be();
pub const IPV6: u16 = ethertype::IPV6.to_be();
pub const MPLS: u16 = ethertype::MPLS.to_be();
pub const VLAN: u16 = ethertype::VLAN.to_be();

/// A MAC address as it lies in memory, in a register. Above it are the flags of a [`Port`], or whatever followed it.
#[derive(Clone, Copy)]
pub struct Mac(pub u64);

impl Mac {
    #[inline(always)]
    pub fn of(port: &Port) -> Self {
        Self(whole(port))
    }

    /// A neighbour's only flag says that it is usable.
    #[inline(always)]
    pub fn has_flags(self) -> bool {
        // Left to itself the compiler would load a 64-bit mask, here and below.
        opaque((self.0 >> 48) as usize) != 0
    }

    #[inline(always)]
    pub fn is(self, other: Self) -> bool {
        opaque(((self.0 ^ other.0) << 16) as usize) == 0
    }

    #[inline(always)]
    pub fn is_group(self) -> bool {
        self.0 & 1 != 0
    }

    /// The address without the flags.
    #[inline(always)]
    pub fn address(self) -> u64 {
        self.0 << 16 >> 16
    }
}

#[inline(always)]
pub fn destination(header: Header) -> Mac {
    Mac(header.raw(0))
}

#[inline(always)]
pub fn source(header: Header) -> Mac {
    Mac(header.raw(SOURCE))
}

#[inline(always)]
pub fn set_source(header: Header, source: Mac) {
    header.set_raw(SOURCE, source.0 as u32);
    header.set_raw(SOURCE + 4, (source.0 >> 32) as u16);
}

#[inline(always)]
pub fn set_addresses(header: Header, destination: Mac, source: Mac) {
    // The destination's flags land in the source field, and are overwritten.
    header.set_raw(0, destination.0);
    set_source(header, source);
}

#[inline(always)]
pub fn vlan(header: TaggedHeader) -> u16 {
    header.u16(TYPE + 2) & 0xfff
}

/// The type behind the tag.
#[inline(always)]
pub fn tagged_type(header: TaggedHeader) -> u16 {
    header.raw(TYPE + 4)
}

/// Writes all of a tag that follows its own type, and the type behind it.
#[inline(always)]
pub fn set_tag(header: TaggedHeader, vlan: u16, kind: u16) {
    header.set_u16(TYPE + 2, vlan);
    header.set_raw(TYPE + 4, kind);
}
