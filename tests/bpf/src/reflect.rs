//! The far end of the closed loop: counts a frame, undoes what the router did, and sends it round again.

use aya_ebpf::bindings::xdp_action::{XDP_DROP, XDP_TX};
use aya_ebpf::helpers::{bpf_xdp_adjust_head, bpf_xdp_adjust_tail, bpf_xdp_load_bytes};
use aya_ebpf::macros::{map, xdp};
use aya_ebpf::{maps::Array, programs::XdpContext};

use crate::forward::EGRESS;
use crate::frame::{ETHERNET, Head, length, load, now};
use crate::layout::{
    BUCKETS, FRAME_WORDS, HEAD_WORDS, MIX_HEAD, MIX_SHORT, Outcome, PACE_BATCH, Plan, Run, Shape, TAG_LEN, Window,
};
use crate::sink::bucket;

/// A paced loop may catch up by this many batches, which is more than it holds: a router's own bursts are not slowed.
const PACE_CREDIT: u64 = 16;
/// The verifier needs a bound on the wait for a batch. This many readings of the clock take ten microseconds or so.
const PACE_READINGS: u32 = 400;

#[unsafe(no_mangle)]
static PLAN: Plan = Plan {
    hairpin: 0,
    timed: 0,
    absorbs: 0,
    mixes: 0,
    batch_ns: 0,
    growth: 0,
    restore: 0,
    span: 0,
    shapes: 0,
    variants: 0,
    tag: 0,
    window: 0,
    free: [0; HEAD_WORDS],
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
    ($($field:tt)+) => {
        // SAFETY: a read of a static. It is volatile because the loader replaces the value.
        unsafe { (&raw const PLAN.$($field)+).read_volatile() }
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
    // SAFETY: a veth has one receive queue, and several sinks share a CPU, so one CPU at a time runs this program.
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
    if plan!(mixes) == 0 {
        restore(ctx, run)?;
    } else {
        reshape(ctx, run)?;
    }
    if plan!(batch_ns) != 0 && run.frames % PACE_BATCH == 0 {
        await_batch(run);
    }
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

#[inline(always)]
fn await_batch(run: &mut Run) {
    let batch_ns = u64::from(plan!(batch_ns));
    let mut time = now();
    run.due_ns = run.due_ns.max(time.wrapping_sub(PACE_CREDIT * batch_ns)) + batch_ns;
    for _ in 0..PACE_READINGS {
        if time >= run.due_ns {
            break;
        }
        time = now();
    }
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

/// A length of 1 to `most` bytes, in a form that shows the verifier as much.
#[inline(always)]
fn bounded(len: u64, most: usize) -> Option<u32> {
    let less_one = core::hint::black_box(len.wrapping_sub(1)) & 0x7ff;
    (less_one < most as u64).then_some(less_one as u32 + 1)
}

#[inline(always)]
fn compare(ctx: &XdpContext, len: u64, run: &mut Run) -> Option<()> {
    for word in &mut run.seen {
        // SAFETY: a reference is valid to write. Volatile, or rustc would call a `memset` that goes by bytes.
        unsafe { core::ptr::from_mut(word).write_volatile(0) };
    }
    let seen = run.seen.as_mut_ptr();
    // SAFETY: `seen` has room for that many bytes.
    unsafe { bpf_xdp_load_bytes(ctx.ctx, 0, seen.cast(), bounded(len, 8 * FRAME_WORDS)?) };

    let fixed = plan!(tag).wrapping_add_signed(plan!(growth));
    let offset = if plan!(mixes) == 0 { fixed.into() } else { len.wrapping_sub(TAG_LEN as u64) };
    let offset = bounded(offset, 8 * FRAME_WORDS - TAG_LEN)?;
    let tag = u32::from_ne_bytes(load(ctx, offset)?);
    // SAFETY: the tag ends within `seen`.
    unsafe { seen.byte_add(offset as usize).cast::<[u8; TAG_LEN]>().write_volatile([0; TAG_LEN]) };
    run.seen_tag = tag.into();

    // SAFETY: one CPU at a time, as for `RUN`.
    let outcome = unsafe { &mut *OUTCOMES.get_ptr_mut(tag)? };
    if outcome.compared == 0 {
        outcome.compared = 1;
        run.newly_compared += 1;
        if outcome.multipath != 0 {
            const END_OF_MACS: u64 = u64::from_ne_bytes([0xff, 0xff, 0xff, 0xff, 0, 0, 0, 0]);
            outcome.head[0] = run.seen[0];
            outcome.head[1] = outcome.head[1] & !END_OF_MACS | run.seen[1] & END_OF_MACS;
        }
    }
    let mut difference = len ^ outcome.len;
    for word in 0..HEAD_WORDS {
        difference |= (run.seen[word] ^ outcome.head[word]) & !plan!(free[word]);
    }
    for word in HEAD_WORDS..FRAME_WORDS {
        difference |= run.seen[word];
    }
    (difference == 0).then_some(())
}

/// Makes a frame of a mix into a random other one, which starts at the same place in its buffer, as behind a NIC.
///
/// It writes by words. With the helpers that load and store bytes, the reflector would be slower than the router.
#[inline(always)]
fn reshape(ctx: &XdpContext, run: &mut Run) -> Option<()> {
    let old = SHAPES.get(tag_at_end(ctx)?.get(0))?;
    // Knuth's linear congruential generator for MMIX, of which the high half is used.
    run.cursor = run.cursor.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1_442_695_040_888_963_407);
    let tag = old.first_successor + (((run.cursor >> 32) * u64::from(old.successors)) >> 32) as u32;
    let new = SHAPES.get(tag)?;
    let longer = new.len.wrapping_sub(old.len).cast_signed();
    // SAFETY: no pointer into the frame lives across the calls.
    unsafe {
        if bpf_xdp_adjust_head(ctx.ctx, old.growth) != 0 || longer != 0 && bpf_xdp_adjust_tail(ctx.ctx, longer) != 0 {
            return None;
        }
    }
    const SHORT_WORDS: usize = MIX_SHORT / 8;
    let head = Head::new(ctx, MIX_SHORT)?;
    (0..SHORT_WORDS).for_each(|word| head.set(8 * word, new.head[word]));
    // The two bytes between those words and a short frame's tag.
    const { assert!(8 * SHORT_WORDS + 2 + TAG_LEN == MIX_SHORT) };
    head.set(8 * SHORT_WORDS, new.head[SHORT_WORDS].to_ne_bytes().first_chunk().copied().map(u16::from_ne_bytes)?);
    if let Some(head) = Head::new(ctx, MIX_HEAD) {
        (SHORT_WORDS..MIX_HEAD / 8).for_each(|word| head.set(8 * word, new.head[word]));
    }
    tag_at_end(ctx)?.set(0, tag);
    Some(())
}

#[inline(always)]
fn tag_at_end(ctx: &XdpContext) -> Option<Head> {
    let offset = (ctx.data_end() - ctx.data()).wrapping_sub(TAG_LEN);
    Head::at(ctx, bounded(offset as u64, 8 * FRAME_WORDS)? as usize, TAG_LEN)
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
                head.set(8 * $word, $shape.head[$word]);
            })*
        };
    }
    if wanted != 0 {
        let shape = SHAPES.get(if plan!(shapes) > 1 { head.get(tag) } else { 0 })?;
        restore_words!(shape: 0 1 2 3 4 5 6 7 8 9 10 11 12 13 14 15 16 17 18 19 20 21 22 23);
    }

    let variants = plan!(variants);
    if variants > 0 {
        let index = run.cursor as u32;
        run.cursor = if index + 1 < variants { u64::from(index) + 1 } else { 0 };
        let window = WINDOWS.get(index)?;
        let offset = plan!(window) as usize;
        head.set(offset, window[0]);
        head.set(offset + 8, window[1]);
        head.set(tag, index);
    }
    Some(())
}
