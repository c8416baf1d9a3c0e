//! IPv4 headers with options (RFC 791, RFC 2113).

use vtn_common::Verdict;

use crate::{
    path::Slow,
    proto::ipv4,
    sys::{Step, verifier::forget},
};

const END_OF_OPTIONS: u8 = 0;
const NO_OPERATION: u8 = 1;
const ROUTER_ALERT: u8 = 148;

subprogram!(
    /// The one's complement sum of the header of this length at an offset.
    pub fn sum_with_options(frame: Slow, start: u32, length: u32) -> Step<u32> {
        let mut sum = 0;
        for at in (0..60).step_by(4) {
            if at < length {
                sum += u64::from(frame.at::<4>(start + at)?.raw::<u32>(0));
            }
        }
        Ok(ipv4::fold(sum).into())
    }
);

subprogram!(
    /// Options that cannot be parsed are left to the destination.
    pub fn find_router_alert(frame: Slow, start: u32, length: u32) -> Step<u32> {
        let (mut at, end) = (start + ipv4::LENGTH, start + length);
        for _ in 0..40 {
            if at + 2 > end {
                break;
            }
            let option = frame.at::<2>(at)?;
            let length = match option.u8(0) {
                ROUTER_ALERT => return Err(Verdict::RouterAlert),
                END_OF_OPTIONS => break,
                NO_OPERATION => 1,
                _ if option.u8(1) < 2 => break,
                _ => option.u8(1),
            };
            at = forget(at + u32::from(length));
        }
        Ok(0)
    }
);
