//! The IPv6 header (RFC 8200).

use vtn_common::{opaque, wire::protocol};

use crate::sys::{direct::Key, frame::View};

pub const LENGTH: u32 = 40;
pub const PAYLOAD_LENGTH: usize = 4;
pub const NEXT_HEADER: usize = 6;
pub const HOP_LIMIT: usize = 7;
pub const SOURCE: usize = 8;
pub const DESTINATION: usize = 24;

pub type Header = View<{ LENGTH as usize }>;

#[inline(always)]
pub fn total_length<const N: usize>(header: View<N>) -> u32 {
    LENGTH + u32::from(header.u16(PAYLOAD_LENGTH))
}

#[inline(always)]
pub fn flow_label<const N: usize>(header: View<N>) -> u32 {
    header.u32(0) & 0xf_ffff
}

#[inline(always)]
pub fn address<const N: usize>(bytes: View<N>, at: usize) -> Key {
    Key { high: bytes.u64(at), low: bytes.u64(at + 8) }
}

#[inline(always)]
pub fn set_destination(header: Header, address: Key) {
    header.set_u64(DESTINATION, address.high);
    header.set_u64(DESTINATION + 8, address.low);
}

/// Whether an address, by its first byte, may be of a special kind. It spares most packets the exact tests.
#[inline(always)]
pub fn is_unusual(first: u8) -> bool {
    // In one comparison: 0, and from 0xfe up. The compiler would narrow it to a byte, which takes a mask.
    opaque(usize::from(first)).wrapping_sub(1) >= 0xfd
}

#[inline(always)]
pub fn is_link_local(address: Key) -> bool {
    address.high >> 54 == 0xfe80 >> 6
}

#[inline(always)]
pub fn is_multicast(address: Key) -> bool {
    address.high >> 56 == 0xff
}

/// Whether packets may be routed to and from an address (RFC 4291 2.5.2, 2.5.3, 2.5.6, 2.7).
#[inline(always)]
pub fn is_routable(address: Key) -> bool {
    !is_unusual((address.high >> 56) as u8)
        || !(is_multicast(address) || is_link_local(address) || address.high == 0 && address.low <= 1)
}

/// Whether a Next Header is one of those that are stepped over on the way to the upper layer.
#[inline(always)]
pub fn is_extension(next_header: u32) -> bool {
    // In plain comparisons, which the compiler would merge into a table of bits that takes longer.
    let is = |protocol: u32| opaque(next_header as usize) == protocol as usize;
    is(protocol::HOP_BY_HOP) || next_header == protocol::ROUTING || next_header == protocol::DESTINATION_OPTIONS
}

/// The length of such a header.
#[inline(always)]
pub fn extension_length<const N: usize>(header: View<N>) -> u32 {
    8 + 8 * u32::from(header.u8(1))
}
