//! The programs that run in the kernel.
//!
//! Each module imports only those declared before it. [`pipeline`] has the stages of forwarding, and [`path`] says how
//! they become the fast path and the slow path.

#![no_std]
#![feature(asm_experimental_arch, core_intrinsics, likely_unlikely)]
#![expect(internal_features, reason = "only an intrinsic says whether an offset is a constant")]

#[macro_use]
mod sys;

mod proto;

mod packet;

#[macro_use]
mod path;

mod losses;
mod pace;
mod slow;

mod pipeline;

mod icmp;

mod exception;

use aya_ebpf::{
    bindings::{TC_ACT_SHOT, xdp_action::*},
    macros::{classifier, raw_tracepoint, xdp},
    programs::{RawTracePointContext, TcContext, XdpContext},
};
use vtn_common::config::Port;

use crate::{
    path::{Fast, Handover, Slow},
    pipeline::{fast, forward, parse},
    sys::frame::Frame,
};

/// Declares the programs of the fast path.
macro_rules! fast_programs {
    ($($name:ident: $part:ident),*) => {$(
        #[xdp(frags)]
        #[inline(always)]
        fn $name(context: XdpContext) -> u32 {
            Fast::run(Frame::new(context.ctx), #[inline(always)] |frame| fast::$part(frame))
        }
    )*};
}
// The first is attached to links.
fast_programs!(vtn_forward: forward, vtn_edge: from_edge, vtn_encapsulate: from_policy, vtn_resolve: from_entry, vtn_output: from_next_hop);

#[xdp(frags)]
#[inline(always)]
fn vtn_slow_path(context: XdpContext) -> u32 {
    let frame = Slow(Frame::new(context.ctx));
    let Ok((packet, next)) = Handover::get().map(Handover::take) else { return XDP_ABORTED };
    let id = match next {
        Some(Ok(id)) => Ok(id),
        failed_edit => {
            let port = parse::arrive(*frame, packet);
            match failed_edit {
                Some(failure) => failure,
                None if port.flags & Port::ACTIVE != 0 => forward::from_the_start(frame, packet, port),
                None => return exception::not_routed(*frame),
            }
        }
    };
    match id.and_then(|id| forward::to_the_wire(frame, packet, id)) {
        Ok(action) => action,
        Err(verdict) => exception::finish(frame, packet, verdict).unwrap_or(XDP_DROP),
    }
}

#[classifier]
fn vtn_pace(context: TcContext) -> i32 {
    pace::pace(&context).unwrap_or(TC_ACT_SHOT)
}

/// Counts frames that the kernel could not redirect after XDP was done with them.
#[raw_tracepoint(tracepoint = "xdp_redirect_err")]
fn vtn_redirect_err(context: RawTracePointContext) -> i32 {
    // The arguments are the device, the program, the target, the error, and the map's type, ID and index.
    let (map, device): (u32, u32) = (context.arg(5), context.arg(6));
    if shared!(devmap_id).get() == u64::from(map) {
        losses::count_for_device(device, 1);
    }
    0
}

/// Counts redirected frames that a driver did not take. It runs for every batch of up to 16.
#[raw_tracepoint(tracepoint = "xdp_devmap_xmit")]
fn vtn_xmit_err(context: RawTracePointContext) -> i32 {
    // The arguments are the two devices, the frames sent, those dropped, and the error.
    let dropped: u32 = context.arg(3);
    if dropped != 0 {
        losses::driver_refused(context.arg(0), context.arg(1), dropped);
    }
    0
}

/// Counts frames that were dropped on their way through tc.
#[raw_tracepoint(tracepoint = "kfree_skb")]
fn vtn_skb_err(context: RawTracePointContext) -> i32 {
    // The arguments are the frame, the place in the kernel, and the reason.
    losses::kernel_dropped(context.arg(0), context.arg(2));
    0
}

#[panic_handler]
fn panic(_: &core::panic::PanicInfo) -> ! {
    // The verifier refuses a program in which this can be reached.
    loop {}
}

#[unsafe(link_section = "license")]
#[unsafe(no_mangle)]
static LICENSE: [u8; 13] = *b"Dual MIT/GPL\0";
