//! Explicit Congestion Notification (RFC 3168).

use super::ip;
use crate::sys::Step;

pub const FIELD: u8 = 3;
pub const ECT_1: u8 = 1;
pub const ECT_0: u8 = 2;
pub const CONGESTED: u8 = 3;

/// Marks a packet as congested, and says whether its transport can take a mark.
#[inline(always)]
pub fn mark(header: ip::Header) -> Step<bool> {
    let class = header.class()?;
    if class & FIELD == 0 {
        return Ok(false);
    }
    header.set_class(class | CONGESTED).map(|()| true)
}
