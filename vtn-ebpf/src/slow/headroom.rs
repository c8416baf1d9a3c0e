//! Room for headers that are longer than what drivers leave before a frame.

use vtn_common::Verdict;

use crate::{
    packet::Packet,
    path::Slow,
    sys::{
        Step,
        frame::Frame,
        maps,
        verifier::{forget, up_to},
    },
};

/// What Intel's drivers leave before a frame. Others leave about 220 bytes.
const LEAST_HEADROOM: u32 = 152;
/// Headroom that long headers leave free if they can: for a VLAN tag, and for the header that virtio_net sends.
const SPARE: u32 = 16;
/// No IPv6 sender goes below this (RFC 8200 section 5).
const LEAST_MTU: u32 = 1_280;

/// Adds bytes before the frame if that is as easy as it nearly always is, and says whether it was.
#[inline(always)]
pub fn try_grow(frame: Frame, by: u32) -> bool {
    by <= LEAST_HEADROOM - SPARE / 2 && frame.move_start(-(by as i32)).is_ok()
}

/// Grows a frame by as much of `wanted`, which is below 512, as `step` allows. Returns by how much.
#[inline(always)]
fn take_room(wanted: u32, step: impl Fn(u32) -> Step<()>) -> u32 {
    let mut taken = 0;
    for round in up_to(9) {
        let bytes = (256 >> round).min(wanted - taken);
        taken = forget(if step(bytes).is_ok() { taken + bytes } else { taken });
    }
    taken
}

subprogram!(
    /// Adds bytes before the frame where [`try_grow`] did not: takes the rest at the frame's end, and moves the frame up.
    /// One for which the driver's buffer is too small is too big, and stays as it was.
    pub fn make_room(frame: Slow, packet: &mut Packet, by: u32) -> Step<u32> {
        let start = |bytes: u32| frame.move_start(-(bytes as i32));
        let taken = if start(by + SPARE).is_ok() { by + SPARE } else { take_room(by + SPARE, start) };
        let behind = take_room(by + SPARE - taken.max(SPARE), |bytes| frame.move_end(bytes as i32));
        if taken + behind < by {
            frame.move_end(-(behind as i32))?;
            frame.move_start(taken as i32)?;
            // Some drivers never let a frame of several buffers grow, so the sender has to fit the first.
            let beyond = if behind == 0 { packet.length - frame.linear_length() } else { 0 };
            packet.detail = by - taken - behind + beyond;
            // A buffer that was cut to a small frame's size has no room for a smaller one either.
            let fits_smaller = packet.remaining() >= LEAST_MTU + packet.detail;
            return Err(if fits_smaller { Verdict::TooBig } else { Verdict::Failed });
        }
        let before = by - behind;
        frame.move_start((taken - before) as i32)?;
        if behind == 0 {
            return Ok(0);
        }
        let buffer = &mut maps::scratch()?.bytes;
        let mut end = packet.length;
        for _ in 0..8 {
            let length = end.min(size_of_val(buffer) as u32);
            end = forget(end - length);
            frame.load(end + before, buffer, length)?;
            frame.store(end + by, buffer, length)?;
            if end == 0 {
                return Ok(0);
            }
        }
        Err(Verdict::Failed)
    }
);
