//! The Hop-by-Hop header that holds only the 4-byte VTN option (RFC 8200 4.3).

use crate::sys::frame::View;

pub const LENGTH: u32 = 8;

pub type Header = View<{ LENGTH as usize }>;

#[inline(always)]
pub fn write(header: Header, next_header: u32, option_type: u16, id: u32) {
    header.set_u32(0, next_header << 24 | u32::from(option_type) << 8 | 4);
    header.set_u32(4, id);
}

/// Whether a header starts as such a one does: see [`Node::lone_option`](vtn_common::config::Node::lone_option).
#[inline(always)]
pub fn starts_with(header: Header, lone_option: u32) -> bool {
    header.raw::<u32>(0) & !0xff == lone_option
}

#[inline(always)]
pub fn vtn_id(header: Header) -> u32 {
    header.u32(4)
}
