//! Hop-by-Hop headers with any options, and the VTN option's 8-byte form (RFC 8200 4.3, RFC 9673).

use vtn_common::Verdict;

use crate::{path::Slow, proto::ipv6, sys::Step};

const PAD1: u8 = 0;
const PADN: u8 = 1;
const ROUTER_ALERT: u8 = 5;
/// Options that are looked at, padding aside.
const OPTIONS: u8 = 8;
/// The same with padding: enough for seven single bytes before each.
const STEPS: u32 = 72;
const STRICT: u8 = 0x80;

/// The first VTN option of a header.
#[derive(Clone, Copy, Default)]
#[repr(C)]
pub struct VtnOption {
    pub id: u32,
    pub strict: bool,
}

/// The state of a walk. It is behind a pointer, where the verifier does not track every value that it can have.
#[derive(Default)]
#[repr(C)]
struct Walk {
    cursor: u32,
    end: u32,
    first: VtnOption,
    found: bool,
    options: u8,
    disarm: bool,
}

/// Looks for the VTN option and for Router Alert, behind the IPv6 header at an offset.
#[inline(always)]
pub fn find(frame: Slow, offset: u32) -> Step<Option<VtnOption>> {
    let mut walk = Walk::default();
    walk_options(frame, &mut walk, offset)?;
    Ok(walk.found.then_some(walk.first))
}

subprogram!(
    /// Makes every VTN option there name the default VTN. Padding in its place would do too, but Linux drops a packet
    /// with more than seven bytes of it.
    pub fn disarm(frame: Slow, offset: u32) -> Step<u32> {
        walk_options(frame, &mut Walk { disarm: true, ..Walk::default() }, offset)
    }
);

subprogram!(
    fn walk_options(frame: Slow, walk: &mut Walk, offset: u32) -> Step<u32> {
        let start = offset + ipv6::LENGTH;
        (walk.cursor, walk.end) = (start + 2, start + ipv6::extension_length(frame.at::<2>(start)?));
        if walk.end > offset + ipv6::total_length(frame.at::<40>(offset)?) {
            return Err(Verdict::Malformed);
        }
        for _ in 0..STEPS {
            if walk.cursor >= walk.end || walk.options >= OPTIONS {
                break;
            }
            read_option(frame, walk)?;
        }
        Ok(0)
    }
);

subprogram!(
    /// Steps over the option at the cursor.
    fn read_option(frame: Slow, walk: &mut Walk) -> Step<u32> {
        let at = walk.cursor;
        let kind = frame.at::<1>(at)?.u8(0);
        if kind == PAD1 {
            walk.cursor += 1;
            return Ok(0);
        }
        if at + 2 > walk.end {
            return Err(Verdict::Malformed);
        }
        let length = frame.at::<2>(at)?.u8(1);
        walk.cursor = at + 2 + u32::from(length);
        if walk.cursor > walk.end {
            return Err(Verdict::Malformed);
        }
        walk.options += u8::from(kind != PADN);
        if kind == ROUTER_ALERT {
            return Err(Verdict::RouterAlert);
        }
        if u16::from(kind) != config!(node).option_type || length != 4 && length != 8 {
            return Ok(0);
        }
        let mut strict = false;
        if length == 8 {
            // Flags, then a context type, of which only 0 stands for a 4-byte ID.
            let option = frame.at::<4>(at)?;
            if option.u8(3) != 0 {
                return Ok(0);
            }
            let flags = option.u8(2);
            strict = flags & STRICT != 0;
            if walk.disarm {
                option.set_u8(2, flags & !STRICT);
            }
        }
        let id = frame.at::<4>(walk.cursor - 4)?;
        if walk.disarm {
            id.set_u32(0, 0);
        } else if !walk.found {
            (walk.found, walk.first) = (true, VtnOption { id: id.u32(0), strict });
        }
        Ok(0)
    }
);
