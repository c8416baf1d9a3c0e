//! The test bed's XDP programs: a measuring sink, the benchmark's reflector, and the routers that `vtn` is compared with.

#![no_std]

mod forward;
mod frame;
mod layout;
mod reflect;
mod repeat;
mod sink;

use aya_ebpf::{bindings::xdp_action::XDP_PASS, macros::xdp, programs::XdpContext};

/// Lets a veth receive redirected frames, and does nothing else.
#[xdp(frags)]
pub fn pass(_: XdpContext) -> u32 {
    XDP_PASS
}

#[unsafe(no_mangle)]
#[unsafe(link_section = "license")]
static LICENSE: [u8; 13] = *b"Dual MIT/GPL\0";

#[panic_handler]
fn panic(_: &core::panic::PanicInfo) -> ! {
    // The verifier refuses this loop, so a program that can panic does not load.
    loop {}
}
