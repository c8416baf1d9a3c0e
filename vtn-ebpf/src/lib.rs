//! The programs that run in the kernel.
//!
//! A conforming transit packet takes the [`express`] way, which calls no helper but the redirect. Any other goes
//! through [`receive`], [`resolve`] and [`transmit`], and [`account`] counts it. What few packets need is in
//! [subprograms](packet::subprogram), which the others never enter.

#![no_std]
#![feature(asm_experimental_arch)]

#[macro_use]
mod direct;

mod account;
mod admit;
mod ecn;
mod encapsulate;
mod express;
mod flow;
mod frame;
mod icmp;
mod ipv4;
mod ipv6;
mod losses;
mod maps;
mod mna;
mod mpls;
mod next_hop;
mod options;
mod pace;
mod packet;
mod policy;
mod receive;
mod resolve;
mod rewrite;
mod route;
mod srv6;
mod transmit;

use core::mem::MaybeUninit;

use aya_ebpf::{
    bindings::{TC_ACT_SHOT, xdp_action::*},
    macros::{classifier, raw_tracepoint, xdp},
    programs::{RawTracePointContext, TcContext, XdpContext},
};
use vtn_common::{action::kind, directory::Station};

use crate::{
    frame::Frame,
    maps::Counters,
    packet::{Packet, Step},
};

/// The program that is attached to links.
#[xdp(frags)]
#[inline(always)]
fn vtn_forward(context: XdpContext) -> u32 {
    let frame = Frame::new(context.ctx);
    if let Some(action) = express::forward(frame) {
        return action;
    }
    // A program of its own has a stack of its own, and costs the express way no register.
    maps::go_long_way(frame);
    express::take_classified();
    XDP_ABORTED
}

#[xdp(frags)]
#[inline(always)]
fn vtn_long_way(context: XdpContext) -> u32 {
    let frame = Frame::new(context.ctx);
    let classified = express::take_classified();
    let arrival = receive::arrival(frame);
    let mut place = MaybeUninit::uninit();
    let packet = Packet::start(&mut place, arrival.length, arrival.link);
    let action = match classified {
        Some(classified) => Ok(classified.resume(packet)),
        None if arrival.station.has(Station::ACTIVE) => receive::classify(frame, packet, arrival.station),
        // The tc program may be there already, and must see no forged tag.
        None => return if receive::is_forged(frame) { XDP_DROP } else { XDP_PASS },
    };
    match action.and_then(|id| forward(frame, packet, id)) {
        Ok(action) => action,
        Err(verdict) => match account::not_forwarded(frame, packet, verdict as u32) {
            Ok(icmp::READY) => icmp::send(frame, packet).unwrap_or(XDP_DROP),
            other => other.unwrap_or(XDP_DROP),
        },
    }
}

#[inline(always)]
fn forward(frame: Frame, packet: &mut Packet, id: u32) -> Step<u32> {
    let at_once = Some(direct::action(id)).filter(|action| action.kind == kind::HOP);
    let hop = match at_once.and_then(|action| next_hop::usable(action).ok()) {
        Some(hop) => hop,
        None => next_hop::usable(direct::action(resolve::resolve(frame, packet, id)?))?,
    };
    let counters = Counters::get()?;
    let (verdict, action) = transmit::send(frame, counters, packet, hop)?;
    account::forwarded(frame, counters, packet, verdict);
    Ok(action)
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
