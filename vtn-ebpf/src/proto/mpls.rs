//! The label stack (RFC 3032).

pub use vtn_common::wire::mpls::*;
use vtn_common::{Verdict, limits::STACK_WORDS};

use crate::sys::{Step, frame::Frame};

/// The label stack entry at an offset.
#[inline(always)]
pub fn word(frame: Frame, offset: u32) -> Step<u32> {
    Ok(frame.at::<4>(offset)?.u32(0))
}

#[inline(always)]
pub fn set_word(frame: Frame, offset: u32, word: u32) -> Step<()> {
    frame.at::<4>(offset).map(|place| place.set_u32(0, word))
}

#[inline(always)]
pub fn label(word: u32) -> u32 {
    word >> LABEL_SHIFT
}

#[inline(always)]
pub fn is_bottom(word: u32) -> bool {
    word & BOTTOM != 0
}

subprogram!(
    /// Where the stack that starts at an offset ends.
    pub fn stack_end(frame: Frame, start: u32) -> Step<u32> {
        for index in 0..STACK_WORDS {
            let at = start + 4 * index;
            if is_bottom(word(frame, at)?) {
                return Ok(at + 4);
            }
        }
        Err(Verdict::Unsupported)
    }
);
