//! The tc program: takes a [tagged](vtn_common::tag) frame, restores it, and puts it into its queue's HTB class.

use aya_ebpf::{
    bindings::{TC_ACT_STOLEN, TC_ACT_UNSPEC, bpf_hdr_start_off::BPF_HDR_START_MAC},
    helpers::generated::{bpf_clone_redirect, bpf_redirect, bpf_skb_change_head, bpf_skb_load_bytes_relative},
    programs::TcContext,
};
use vtn_common::{
    admission::ticks,
    at, at_mut, opaque,
    tag::{self, Tag},
};

use crate::{
    proto::ethernet::{Mac, SOURCE},
    sys::maps::{self, Counters},
};

/// Eight bytes of the Ethernet header, also where the program's view of the frame starts behind it.
#[inline(always)]
fn ethernet(context: &TcContext, at: usize) -> Option<u64> {
    let (skb, mut bytes) = (context.skb.skb.cast(), 0_u64);
    // SAFETY: the context is valid, and the helper writes eight bytes.
    let status = unsafe { bpf_skb_load_bytes_relative(skb, at as u32, (&raw mut bytes).cast(), 8, BPF_HDR_START_MAC) };
    (status == 0).then_some(bytes)
}

/// Replaces the tag. Generic XDP copies a frame that lacks headroom, and the kernel forgets the length of the copy's
/// Ethernet header, so that tc gets the frame without it. A payload may look like a header, so only a write tells.
#[inline(always)]
fn restore(context: &TcContext, tagged: u64, restored: u64) -> Option<()> {
    if context.load(SOURCE) == Ok(tagged) {
        context.store(SOURCE, &restored, 0).ok()?;
        if ethernet(context, SOURCE)? == restored {
            return Some(());
        }
        context.store(SOURCE, &tagged, 0).ok()?;
    }
    let destination = ethernet(context, 0)?;
    // SAFETY: the context is valid.
    (unsafe { bpf_skb_change_head(context.skb.skb, 14, 0) } == 0).then_some(())?;
    context.store(0, &destination, 0).ok()?;
    context.store(SOURCE, &restored, 0).ok()
}

#[inline(always)]
pub fn pace(context: &TcContext) -> Option<i32> {
    let skb = context.skb.skb;
    let field = ethernet(context, SOURCE)?;
    let tag = Tag(Mac(field).address());
    // SAFETY: the context is valid.
    let had_vlan_tag = unsafe { (*skb).vlan_present } != 0;
    if !tag.is_marked() || (field >> 48) as u16 != tag::ETHERTYPE.to_be() || had_vlan_tag {
        return Some(TC_ACT_UNSPEC);
    }

    let counters = Counters::get().ok()?;
    let profile = at(config!(profiles), tag.queue());
    let member = u32::from(*at(at(config!(members), tag.queue()), tag.member()));
    let device = at(config!(devices), if member == 0 { profile.link } else { member });
    let restored = Mac::of(&device.port).address() | u64::from(tag.ethertype().to_be()) << 48;
    restore(context, field, restored)?;

    // Minor 0 is HTB's direct queue.
    let class = tag.pace().map_or(0, |pace| tag::class(tag.queue(), pace));
    // SAFETY: the context is valid.
    unsafe { (*skb).priority = u32::from(tag::QDISC) << 16 | u32::from(class) };
    let Some(pace) = tag.pace() else {
        // SAFETY: the helper only takes numbers.
        return Some(unsafe { bpf_redirect(device.index, 0) } as i32);
    };

    // Read apart from the trace's: older verifiers refuse one load that serves both the context and a map.
    let length = opaque(context.len() as usize) as u32;
    // Unlike `bpf_redirect` this has put the frame into the qdisc when it returns, and says whether it could.
    let (status, length) = match maps::trace() {
        Some(trace) => (0, trace.record.length),
        // SAFETY: the context is valid.
        None => (unsafe { bpf_clone_redirect(skb, device.index, 0) }, length),
    };
    let now = ticks(maps::now_ns());
    let backlog = &at(shared!(queues), tag.queue()).backlog;
    if status == 0 {
        backlog.pace_frame(profile, pace, length + device.overhead, now);
    }
    // A frame that the qdisc refused was counted as the kernel dropped it, if such drops are watched.
    let lost = status < 0 || status != 0 && shared!(kernel).namespace.get() == 0;
    at_mut(&mut counters.cpu().queues, tag.queue()).errors += backlog.arrive(tag.sequence(), now) + u64::from(lost);
    Some(TC_ACT_STOLEN)
}
