//! The IPv4 header (RFC 791, RFC 1812 5.2.2).

use vtn_common::opaque;

use crate::sys::{direct::Key, frame::View};

pub const LENGTH: u32 = 20;
/// The first byte of a header without options.
pub const PLAIN: u8 = 0x45;
pub const TOTAL_LENGTH: usize = 2;
pub const FRAGMENT: usize = 6;
pub const TTL: usize = 8;
pub const PROTOCOL: usize = 9;
pub const CHECKSUM: usize = 10;
pub const SOURCE: usize = 12;
pub const DESTINATION: usize = 16;

pub const DONT_FRAGMENT: u16 = 0x4000;
const MORE_FRAGMENTS: u16 = 0x2000;
pub const FRAGMENT_OFFSET: u16 = 0x1fff;

pub type Header = View<{ LENGTH as usize }>;

/// Folds a sum of words, in any one byte order, into their one's complement sum.
#[inline(always)]
pub fn fold(sum: u64) -> u16 {
    let sum = (sum.wrapping_add(sum.rotate_left(32)) >> 32) as u32;
    (sum.wrapping_add(sum.rotate_left(16)) >> 16) as u16
}

/// The sum of a header without options.
#[inline(always)]
pub fn sum(header: Header) -> u64 {
    let word = |at| u64::from(header.raw::<u32>(at));
    word(0) + word(4) + word(8) + word(12) + word(16)
}

#[inline(always)]
pub fn header_length(header: Header) -> u32 {
    u32::from(header.u8(0) & 15) * 4
}

#[inline(always)]
pub fn total_length(header: Header) -> u32 {
    header.u16(TOTAL_LENGTH).into()
}

#[inline(always)]
pub fn address(header: Header, at: usize) -> Key {
    Key { high: u64::from(header.u32(at)) << 32, low: 0 }
}

#[inline(always)]
pub fn is_fragment(header: Header) -> bool {
    header.u16(FRAGMENT) & (MORE_FRAGMENTS | FRAGMENT_OFFSET) != 0
}

/// Changes a 16-bit field and keeps the checksum right (RFC 1624, equation 3).
#[inline(always)]
pub fn replace(header: Header, at: usize, new: u16) {
    let sum = u64::from(!header.raw::<u16>(CHECKSUM)) + u64::from(!header.raw::<u16>(at)) + u64::from(new.to_be());
    header.set_u16(at, new);
    header.set_raw(CHECKSUM, !fold(sum));
}

#[inline(always)]
pub fn set_ttl(header: Header, ttl: u8) {
    replace(header, TTL, u16::from_be_bytes([ttl, header.u8(PROTOCOL)]));
}

#[inline(always)]
pub fn is_link_local(address: u32) -> bool {
    address >> 16 == 0xa9fe
}

#[inline(always)]
pub fn is_multicast_or_broadcast(address: u32) -> bool {
    address >> 28 == 0xe || address == u32::MAX
}

/// Whether packets may be routed to and from an address (RFC 1812 5.3.7, RFC 3927 7).
#[inline(always)]
pub fn is_routable(address: u32) -> bool {
    // Two comparisons settle nearly all: the others lie from 127 to 169, at 0, and from 224 up.
    let first = opaque((address >> 24) as usize);
    first.wrapping_sub(1) < 126
        || first.wrapping_sub(170) < 54
        || !(is_multicast_or_broadcast(address) || is_link_local(address) || address == 0 || first == 127)
}
