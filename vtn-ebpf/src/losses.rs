//! Counts the frames that were admitted and that the kernel or a driver then dropped, from the kernel's tracepoints.
//!
//! These fire for the whole machine, so each program first makes sure that the frame is this router's.

use core::mem::MaybeUninit;

use aya_ebpf::helpers::generated::bpf_probe_read_kernel;
use vtn_common::{
    Word,
    admission::ticks,
    at, at_mut,
    config::NO_DEVICE,
    tag::{self, Tag},
};

use crate::sys::maps::{self, Counters};

/// A tracepoint may fire outside a softirq, and then XDP can interrupt it.
#[inline(always)]
fn add(counter: &mut u64, frames: u64) {
    // SAFETY: a `Word` is an aligned `u64`.
    unsafe { &*core::ptr::from_mut(counter).cast::<Word>() }.add(frames);
}

/// Counts frames that did not wait, for the link of the device with this slot.
#[inline(always)]
pub fn count_for_device(device: u32, frames: u64) {
    if let Ok(counters) = Counters::get() {
        add(&mut at_mut(&mut counters.cpu().links, at(config!(devices), device).link).redirect_errors, frames);
    }
}

#[inline(always)]
fn count_for_queue(queue: u16, frames: u64) {
    if let Ok(counters) = Counters::get() {
        add(&mut at_mut(&mut counters.cpu().queues, queue).errors, frames);
    }
}

/// An integer in the kernel's memory.
#[inline(always)]
fn read<T: Copy>(address: u64) -> Option<T> {
    let mut value = MaybeUninit::<T>::uninit();
    // SAFETY: the helper checks the address, and fills `value` if it succeeds.
    unsafe {
        let status = bpf_probe_read_kernel(value.as_mut_ptr().cast(), size_of::<T>() as u32, address as *const _);
        (status == 0).then(|| value.assume_init())
    }
}

/// The slot of a `struct net_device`, if it is one of the router's.
#[inline(always)]
fn slot_of(device: u64) -> Option<u32> {
    let kernel = shared!(kernel);
    let slot = *at(config!(device_of), read::<u32>(device + kernel.device_index.get())?);
    (slot != NO_DEVICE).then_some(())?;
    let namespace: u64 = read(read::<u64>(device + kernel.device_net.get())? + kernel.net_cookie.get())?;
    (namespace == kernel.namespace.get()).then_some(slot.into())
}

/// A driver has not taken all of a batch of redirected frames, as when its transmit ring is full.
#[inline(always)]
pub fn driver_refused(from: u64, to: u64, frames: u32) -> Option<()> {
    slot_of(from)?;
    count_for_device(slot_of(to)?, frames.into());
    Some(())
}

/// The kernel drops a `struct sk_buff`. One that XDP [tagged](vtn_common::tag) keeps the tag's protocol to the end.
#[inline(always)]
pub fn kernel_dropped(skb: u64, reason: u32) -> Option<()> {
    let kernel = shared!(kernel);
    (read::<u16>(skb + kernel.skb_protocol.get())? == tag::ETHERTYPE.to_be()).then_some(())?;
    let device = slot_of(read(skb + kernel.skb_device.get())?)?;
    let link = at(config!(devices), device).link;

    let priority: u32 = read(skb + kernel.skb_priority.get())?;
    let (major, minor) = ((priority >> 16) as u16, priority as u16);
    if major == tag::QDISC || major > tag::SHARDS {
        // It has been through the tc program.
        match minor {
            0 => count_for_device(device, 1),
            _ => count_for_queue(tag::queue_of_class(minor, link as u16), 1),
        }
        return Some(());
    }

    // Only after a link's XDP program, which lets no forged tag pass, is a frame dropped for these reasons.
    let reason = u64::from(reason);
    (link == device && (reason == kernel.unhandled.get() || reason == kernel.filtered.get())).then_some(())?;
    let header = read::<u64>(skb + kernel.skb_head.get())? + u64::from(read::<u16>(skb + kernel.skb_mac_header.get())?);
    let tag = Some(Tag(read(header + 6)?)).filter(|tag| tag.is_marked())?;
    if tag.pace().is_none() {
        count_for_device(at(config!(profiles), tag.queue()).link, 1);
        return Some(());
    }
    // While a link lacks its program, a tag may be forged.
    let backlog = &at(shared!(queues), tag.queue()).backlog;
    backlog.awaits(tag.sequence()).then_some(())?;
    // The queue must not wait for it, or all its later frames would have to wait too.
    let earlier = backlog.arrive(tag.sequence(), ticks(maps::now_ns()));
    count_for_queue(tag.queue(), earlier + 1);
    Some(())
}
