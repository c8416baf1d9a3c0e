//! The Hop-by-Hop header and the VTN option in it (RFC 8200 4.3, RFC 9673).

use vtn_common::Verdict;

use crate::{
    frame::{Frame, View},
    ipv6,
    packet::{Packet, Step, state, subprogram},
};

const PAD1: u8 = 0;
const PADN: u8 = 1;
const ROUTER_ALERT: u8 = 5;
/// Options that are looked at, padding aside.
const OPTIONS: u32 = 8;
/// The same with padding: enough for seven single bytes before each.
const STEPS: u32 = 72;
const STRICT: u8 = 0x80;

/// The length of a header that holds only the 4-byte option.
pub const LENGTH: u16 = 8;

/// Writes such a header.
#[inline(always)]
pub fn write(header: View<8>, next_header: u8, option_type: u16, id: u32) {
    header.set_u32(0, u32::from(next_header) << 24 | u32::from(option_type) << 8 | 4);
    header.set_u32(4, id);
}

/// Whether a header is such a one, and within the payload.
#[inline(always)]
pub fn is_lone(header: View<8>, payload_length: u16) -> bool {
    header.raw::<u32>(0) & !0xff == directory!(node).lone_option && payload_length >= LENGTH
}

/// Gives the packet the VTN that its option names, unless it has one or is not trusted.
#[inline(always)]
pub fn read(frame: Frame, packet: &mut Packet, payload_length: u16) -> Step<()> {
    let header = frame.at::<8>(packet.offset + ipv6::LENGTH).map_err(|_| Verdict::Malformed)?;
    let mut strict = false;
    let id = if is_lone(header, payload_length) {
        header.u32(4)
    } else {
        let found = walk_options(frame, packet, READ)?;
        if found == ABSENT {
            return Ok(());
        }
        strict = found == FOUND_STRICT;
        packet.detail
    };
    packet.flags |= state::HAS_OPTION;
    if !packet.has(state::EDGE | state::DECIDED | state::CUSTOMER) && packet.vtn == 0 {
        packet.flags |= state::BY_OPTION | if strict { state::STRICT } else { 0 };
        packet.name_vtn(directory!(vtn_ids), id);
    }
    Ok(())
}

/// Makes every VTN option name the default VTN. Padding in its place would do too, but Linux drops a packet with
/// more than seven bytes of it.
#[inline(always)]
pub fn disarm(frame: Frame, packet: &mut Packet) -> Step<()> {
    walk_options(frame, packet, DISARM).map(drop)
}

const READ: u32 = 0;
const DISARM: u32 = 1;

const ABSENT: u32 = 0;
const FOUND: u32 = 1;
const FOUND_STRICT: u32 = 2;

subprogram! {
    /// Looks for the first VTN option, whose ID goes to `detail`, and for Router Alert.
    fn walk_options(frame, packet, task) {
        let option_type = directory!(node).option_type;
        let start = u32::from(packet.offset + ipv6::LENGTH);
        let length = 8 + 8 * u32::from(frame.at::<2>(start)?.u8(1));
        if length > ipv6::header(frame, packet)?.u16(ipv6::PAYLOAD_LENGTH).into() {
            return Err(Verdict::Malformed);
        }
        // The state is kept in the packet, where the verifier does not track every value that it can have.
        let end = start + length;
        packet.cursor = start as u16 + 2;
        packet.options = 0;
        packet.found = ABSENT as u8;
        for _ in 0..STEPS {
            if u32::from(packet.cursor) >= end || u32::from(packet.options) >= OPTIONS {
                break;
            }
            read_option(frame, packet, end, option_type.into(), task)?;
        }
        Ok(packet.found.into())
    }
}

subprogram! {
    /// Steps over the option at `cursor`, counts it in `options`, and notes what was `found`.
    fn read_option(frame, packet, end, option_type, task) {
        let at = u32::from(packet.cursor);
        let kind = frame.at::<1>(at)?.u8(0);
        if kind == PAD1 {
            packet.cursor += 1;
            return Ok(0);
        }
        if at + 2 > end {
            return Err(Verdict::Malformed);
        }
        let length = frame.at::<2>(at)?.u8(1);
        let next = at + 2 + u32::from(length);
        if next > end {
            return Err(Verdict::Malformed);
        }
        packet.cursor = next as u16;
        packet.options += u8::from(kind != PADN);
        if kind == ROUTER_ALERT {
            return Err(Verdict::RouterAlert);
        }
        if u32::from(kind) != option_type || length != 4 && length != 8 {
            return Ok(0);
        }
        let mut found = FOUND;
        if length == 8 {
            // Flags, then a context type, of which only 0 stands for a 4-byte ID.
            let option = frame.at::<4>(at)?;
            if option.u8(3) != 0 {
                return Ok(0);
            }
            let flags = option.u8(2);
            found = if flags & STRICT != 0 { FOUND_STRICT } else { FOUND };
            if task == DISARM {
                option.set_u8(2, flags & !STRICT);
            }
        }
        let id = frame.at::<4>(next - 4)?;
        if task == DISARM {
            id.set_u32(0, 0);
        } else if u32::from(packet.found) == ABSENT {
            packet.found = found as u8;
            packet.detail = id.u32(0);
        }
        Ok(0)
    }
}
