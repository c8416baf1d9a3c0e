//! The Segment Routing Header (RFC 8754), and compressed SIDs (RFC 9800).

use core::hint::likely;

use crate::sys::{direct::Key, frame::View};

/// Its routing type.
pub const TYPE: u8 = 4;
pub const ROUTING_TYPE: usize = 2;
pub const SEGMENTS_LEFT: usize = 3;
const LAST_ENTRY: usize = 4;

/// What comes before the segments.
pub type Header = View<8>;

/// Whether it has room for its Last Entry, and that for its Segments Left.
#[inline(always)]
pub fn is_sound(header: Header) -> bool {
    let segments = u32::from(header.u8(LAST_ENTRY)) + 1;
    2 * segments <= header.u8(1).into() && u32::from(header.u8(SEGMENTS_LEFT)) <= segments
}

/// Where a segment is, from the header's start.
#[inline(always)]
pub fn segment_offset(index: u32) -> u32 {
    8 + 16 * index
}

#[inline(always)]
pub fn write(header: Header, next_header: u32, segments: u32, left: u32) {
    header.set_u32(0, next_header << 24 | (2 * segments) << 16 | u32::from(TYPE) << 8 | left);
    header.set_u32(LAST_ENTRY, (segments - 1) << 24);
}

/// The address with its next compressed SID moved up to the end of the block, unless that was the last (RFC 9800 4.1.1).
#[inline(always)]
pub fn next_csid(Key { high, low }: Key, block_mask: &[u64; 2], csid_bits: u32) -> Option<Key> {
    let shifted = if likely(csid_bits < 64) {
        (high << csid_bits | low.wrapping_shr(64 - csid_bits), low << csid_bits)
    } else {
        (low.unbounded_shl(csid_bits - 64), 0)
    };
    let argument = (shifted.0 & !block_mask[0], shifted.1 & !block_mask[1]);
    let next = Key { high: high & block_mask[0] | argument.0, low: low & block_mask[1] | argument.1 };
    (argument.0 | argument.1 != 0).then_some(next)
}
