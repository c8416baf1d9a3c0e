//! The far end of the closed loop: counts a frame, undoes what the router did, and sends it round again.

use aya_ebpf::bindings::xdp_action::{XDP_DROP, XDP_TX};
use aya_ebpf::helpers::{bpf_xdp_adjust_head, bpf_xdp_load_bytes};
use aya_ebpf::macros::{map, xdp};
use aya_ebpf::{maps::Array, programs::XdpContext};

use crate::forward::EGRESS;
use crate::frame::{ETHERNET, Head, length, load, now};
use crate::layout::{BUCKETS, FRAME_WORDS, HEAD_WORDS, Outcome, Plan, Run, Shape, Window};
use crate::sink::bucket;

#[unsafe(no_mangle)]
static PLAN: Plan = Plan {
    hairpin: 0,
    timed: 0,
    absorbs: 0,
    growth: 0,
    restore: 0,
    span: 0,
    shapes: 0,
    variants: 0,
    tag: 0,
    sent_window: 0,
    expected_window: 0,
};

#[map]
static RUN: Array<Run> = Array::with_max_entries(1, 0);
#[map]
static SHAPES: Array<Shape> = Array::with_max_entries(1, 0);
/// Apart from `OUTCOMES`, so that the hot path reads as little memory as it can.
#[map]
static WINDOWS: Array<Window> = Array::with_max_entries(1, 0);
#[map]
static OUTCOMES: Array<Outcome> = Array::with_max_entries(1, 0);
#[map]
static DELAYS: Array<[u64; BUCKETS]> = Array::with_max_entries(1, 0);

macro_rules! plan {
    ($field:ident) => {
        // SAFETY: a read of a static. It is volatile because the loader replaces the value.
        unsafe { (&raw const PLAN.$field).read_volatile() }
    };
}

/// Runs until the deadline in `RUN`, and from then on drops every frame.
#[xdp]
pub fn reflect(ctx: XdpContext) -> u32 {
    go_round(&ctx).unwrap_or(XDP_DROP)
}

#[inline(always)]
fn go_round(ctx: &XdpContext) -> Option<u32> {
    // The router's own kernel sends a few multicast frames.
    if Head::new(ctx, ETHERNET)?.get::<u8>(0) & 1 == 1 {
        return None;
    }
    // SAFETY: a veth has one receive queue, so one CPU at a time runs this program.
    let run = unsafe { &mut *RUN.get_ptr_mut(0)? };
    if plan!(timed) != 0 {
        record_delay(run)?;
    }
    run.frames += 1;
    if run.countdown == 0 {
        inspect(ctx, run)?;
        run.countdown = run.period;
    }
    run.countdown -= 1;
    if plan!(absorbs) != 0 {
        return None;
    }
    restore(ctx, run)?;
    if plan!(timed) != 0 {
        run.sent_ns = now();
    }
    if plan!(hairpin) == 0 { EGRESS.redirect(0, 0).ok() } else { Some(XDP_TX) }
}

#[inline(always)]
fn record_delay(run: &mut Run) -> Option<()> {
    let now = now();
    // A lone frame can be slow to reach its next inspection, which ends the loop.
    if now >= run.end_ns {
        run.countdown = 0;
    }
    // Not in the warm-up, nor while every frame is inspected.
    if run.sent_ns >= run.start_ns && run.period > 1 {
        let delay = now.wrapping_sub(run.sent_ns).min(u32::MAX.into());
        // SAFETY: one CPU at a time, as for `RUN`.
        *unsafe { &mut *DELAYS.get_ptr_mut(0)? }.get_mut(bucket(delay as u32))? += 1;
    }
    Some(())
}

/// Gives `None` to take the frame out of the loop. The countdown then stays at 0, so all others follow.
#[inline(always)]
fn inspect(ctx: &XdpContext, run: &mut Run) -> Option<()> {
    if run.wrong_len != 0 {
        return None;
    }
    let len = length(ctx);
    if compare(ctx, len, run).is_none() {
        run.wrong_len = len;
        return None;
    }
    let now = now();
    if run.start_frames == 0 && now >= run.start_ns {
        (run.start_ns, run.start_frames) = (now, run.frames);
    }
    if now < run.end_ns {
        return Some(());
    }
    if run.drained == 0 {
        (run.end_ns, run.end_frames) = (now, run.frames);
    }
    run.drained += 1;
    None
}

#[inline(always)]
fn compare(ctx: &XdpContext, len: u64, run: &mut Run) -> Option<()> {
    // The mask and the addition show the verifier a size that is neither 0 nor beyond the buffer.
    let size = core::hint::black_box(len.wrapping_sub(1)) & 0x7ff;
    if size >= 8 * FRAME_WORDS as u64 {
        return None;
    }
    // SAFETY: `seen` has room for that many bytes.
    unsafe { bpf_xdp_load_bytes(ctx.ctx, 0, run.seen.as_mut_ptr().cast(), size as u32 + 1) };

    let tag = u32::from_ne_bytes(load(ctx, plan!(tag).wrapping_add_signed(plan!(growth)))?);
    let shape = SHAPES.get_ptr_mut(if plan!(shapes) > 1 { tag } else { 0 })?;
    // SAFETY: one CPU at a time, as for `RUN`.
    let shape = unsafe { &mut *shape };
    if plan!(variants) > 0 {
        let outcome = OUTCOMES.get(tag)?;
        let offset = plan!(expected_window) as usize;
        // SAFETY: the verifier knows the offset, and checks bounds and alignment.
        unsafe { shape.expected.as_mut_ptr().byte_add(offset).cast::<Window>().write_volatile(outcome.window) };
        shape.expected[0] = outcome.first_word;
    }
    let mut difference = len ^ shape.expected_len;
    for word in 0..FRAME_WORDS {
        difference |= (run.seen[word] ^ shape.expected[word]) & shape.compared[word];
    }
    (difference == 0).then_some(())
}

#[inline(always)]
fn restore(ctx: &XdpContext, run: &mut Run) -> Option<()> {
    let growth = plan!(growth);
    // SAFETY: no pointer into the frame lives across the call.
    if growth != 0 && unsafe { bpf_xdp_adjust_head(ctx.ctx, growth) } != 0 {
        return None;
    }
    let head = Head::new(ctx, plan!(span) as usize)?;
    let tag = plan!(tag) as usize;

    // Written out word by word, so that the verifier can remove each test and the unused stores.
    let wanted = plan!(restore);
    macro_rules! restore_words {
        ($shape:ident: $($word:literal)*) => {
            const { assert!([$($word),*].len() == HEAD_WORDS) };
            $(if wanted & 1 << $word != 0 {
                head.set(8 * $word, $shape.sent[$word]);
            })*
        };
    }
    if wanted != 0 {
        let shape = SHAPES.get(if plan!(shapes) > 1 { head.get(tag) } else { 0 })?;
        restore_words!(shape: 0 1 2 3 4 5 6 7 8 9 10 11 12 13 14 15 16 17 18 19 20 21 22 23);
    }

    let variants = plan!(variants);
    if variants > 0 {
        let index = run.next_variant as u32;
        run.next_variant = if index + 1 < variants { u64::from(index) + 1 } else { 0 };
        let window = WINDOWS.get(index)?;
        let offset = plan!(sent_window) as usize;
        head.set(offset, window[0]);
        head.set(offset + 8, window[1]);
        head.set(tag, index);
    }
    Some(())
}
