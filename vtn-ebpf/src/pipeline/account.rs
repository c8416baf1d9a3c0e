//! Counting each packet once, under its verdict and its path, and copying those that are being captured.

use core::{hint::unlikely, intrinsics::is_val_statically_known};

use aya_ebpf::programs::XdpContext;
use vtn_common::{Fate, Punt, Verdict, at_mut, config::LINKS, opaque, shared::Record};

use crate::{
    packet::Packet,
    path::Path,
    sys::{
        Step,
        frame::Frame,
        log::Decision,
        maps::{self, Counters},
    },
};

/// Ends a packet's way with a verdict, and the slot of the device that it left by.
#[inline(always)]
pub fn account<P: Path>(frame: P, counters: Counters, packet: &Packet, verdict: Verdict, device: u32) {
    Decision::Counted.log(verdict as u32, P::FAST.into());
    let (cpu, length) = (counters.cpu(), packet.received);
    // A constant needs no mask.
    let number = if is_val_statically_known(verdict as u32) { verdict as usize } else { opaque(verdict as usize) };
    cpu.verdicts[opaque(packet.ingress as usize) % LINKS][number % Verdict::SLOTS].add(length);
    match verdict.fate() {
        Fate::Forwarded => at_mut(&mut cpu.forwarded, packet.vtn).add(length),
        Fate::Dropped => at_mut(&mut cpu.dropped, packet.vtn).add(length),
        Fate::Host => {}
    }
    if P::FAST {
        cpu.paths.fast += 1;
    } else {
        count_punt(counters, packet, verdict);
    }

    // A program that runs off the wire has a filter that wants all.
    let capture = shared!(capture);
    let is_wanted = |verdicts: u64| {
        verdicts >> (verdict as u32 & 31) & 1 != 0 && [u64::MAX, packet.vtn.into()].contains(&capture.vtn.get())
    };
    if unlikely(is_wanted(capture.verdicts.get())) {
        _ = record(*frame, verdict as u32, packet.vtn, packet.ingress, device);
    }
}

#[inline(always)]
fn count_punt(counters: Counters, packet: &Packet, verdict: Verdict) {
    // The fast path does not say which verdict made it punt, which would cost every check an instruction.
    let punt = match (Punt::from_number(packet.punt), verdict.fate()) {
        (Punt::Other, Fate::Host) => Punt::Host,
        (Punt::Other, Fate::Dropped) => Punt::Dropped,
        (punt, _) => punt,
    };
    if let Some(count) = counters.cpu().paths.punts.get_mut(opaque(punt as usize)) {
        *count += 1;
    }
    if let Some(trace) = maps::trace() {
        trace.punt = punt as u16;
    }
}

subprogram!(
    /// Copies a packet to the capture, or notes its end in the trace.
    fn record(frame: Frame, verdict: u32, vtn: u32, ingress: u32, device: u32) -> Step<u32> {
        let record = Record {
            time_ns: maps::now_ns(),
            length: frame.length(),
            vtn: vtn as u16,
            ingress: ingress as u8,
            verdict: verdict as u8,
            device: device as u16,
            padding: [0; 3],
        };
        let capture = shared!(capture);
        if let Some(trace) = maps::trace() {
            trace.record = record;
        } else if record.time_ns > capture.deadline_ns.get() {
            // Whoever asked for it has gone without saying so.
            capture.verdicts.set(0);
        } else {
            let bytes = u64::from(record.length).min(capture.bytes.get()) as u32;
            maps::CAPTURED.output(&XdpContext::new(frame.context()), record.as_bytes(), bytes);
        }
        Ok(0)
    }
);
