//! Lets a test run repeat a router's program, which the kernel would give its own output from the second time on.

use aya_ebpf::bindings::xdp_action::XDP_ABORTED;
use aya_ebpf::macros::{map, xdp};
use aya_ebpf::maps::{PerCpuArray, ProgramArray};
use aya_ebpf::programs::XdpContext;

use crate::frame::{Head, now};
use crate::layout::{STINT_STEP, Stint};

#[map]
static STINTS: PerCpuArray<Stint> = PerCpuArray::with_max_entries(1, 0);
#[map]
static REPEATED: ProgramArray = ProgramArray::with_max_entries(1, 0);

/// Puts the start of the frame back as it first was, and hands it on. A tail call needs `frags` on both sides.
#[xdp(frags)]
pub fn repeat(ctx: XdpContext) -> u32 {
    if restore(&ctx).is_some() {
        // SAFETY: nothing is left to drop.
        unsafe { REPEATED.tail_call(&ctx, 0) };
    }
    XDP_ABORTED
}

#[inline(always)]
fn restore(ctx: &XdpContext) -> Option<()> {
    // SAFETY: the value is this CPU's own, and one test run at a time uses a CPU.
    let stint = unsafe { &mut *STINTS.get_ptr_mut(0)? };
    let head = Head::new(ctx, size_of_val(&stint.head))?;
    if stint.runs % STINT_STEP == 0 {
        stint.last_ns = now();
        if stint.runs == 0 {
            stint.first_ns = stint.last_ns;
            stint.head = [head.get(0), head.get(8), head.get(16)];
        }
    }
    stint.runs += 1;
    for (index, &word) in stint.head.iter().enumerate() {
        head.set(8 * index, word);
    }
    Some(())
}
