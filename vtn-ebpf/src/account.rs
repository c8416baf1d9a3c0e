//! Counting each packet once, under its verdict, and copying those that are being captured.

use aya_ebpf::{
    bindings::xdp_action::{XDP_DROP, XDP_PASS},
    programs::XdpContext,
};
use vtn_common::{
    Fate, Punt, Verdict, at_mut,
    counters::Cpu,
    shared::{Record, Trace},
};

use crate::{
    frame::Frame,
    icmp,
    maps::{self, Counters},
    packet::{Packet, state, subprogram},
    receive, rewrite,
};

#[inline(always)]
fn count(cpu: &mut Cpu, ingress: u8, verdict: Verdict, length: u32) {
    cpu.verdicts[usize::from(ingress)][verdict as usize].add(length);
}

#[inline(always)]
pub fn count_forwarded(cpu: &mut Cpu, ingress: u8, vtn: u32, verdict: Verdict, length: u32) {
    at_mut(&mut cpu.forwarded, vtn).add(length);
    count(cpu, ingress, verdict, length);
}

#[inline(always)]
pub fn count_dropped(cpu: &mut Cpu, ingress: u8, vtn: u32, verdict: Verdict, length: u32) {
    at_mut(&mut cpu.dropped, vtn).add(length);
    count(cpu, ingress, verdict, length);
}

#[inline(always)]
fn offer(frame: Frame, packet: &mut Packet, verdict: Verdict) {
    let punt = match verdict.fate() {
        Fate::Forwarded => Punt::Other,
        Fate::Host => Punt::Host,
        Fate::Dropped => Punt::Dropped,
    };
    if let Ok(counters) = Counters::get() {
        counters.cpu().paths.punts[punt as usize] += 1;
    }
    if let Some(trace) = maps::trace() {
        trace.punt = punt as u16;
    }
    if shared!(capture).verdicts.get() != 0 || maps::trace().is_some() {
        core::hint::cold_path();
        _ = record(frame, packet, verdict as u32);
    }
}

#[inline(always)]
pub fn forwarded(frame: Frame, counters: Counters, packet: &mut Packet, verdict: Verdict) {
    count_forwarded(counters.cpu(), packet.ingress, packet.vtn.into(), verdict, packet.received);
    offer(frame, packet, verdict);
}

subprogram! {
    /// Ends the way of a packet that goes to the host or is dropped, and returns what XDP is to return, or
    /// [`icmp::READY`].
    pub fn not_forwarded(frame, packet, number) {
        let mut verdict = Verdict::from_number(number as u8);
        if verdict == Verdict::Truncated && !packet.has(state::TOUCHED | state::WRAPPED) && receive::is_split(frame) {
            (verdict, packet.received) = (Verdict::Split, frame.length());
        }
        if verdict.fate() == Fate::Host {
            if receive::is_forged(frame) || packet.has(state::CUSTOMER) {
                verdict = Verdict::Martian;
            } else if packet.has(state::WRAPPED) {
                verdict = Verdict::NoRoute;
            } else if packet.has(state::TOUCHED) && rewrite::strip(frame, packet).is_err() {
                verdict = Verdict::Failed;
            }
        }
        let counters = Counters::get()?;
        packet.device = Trace::NONE;
        offer(frame, packet, verdict);
        if verdict.fate() == Fate::Host {
            count(counters.cpu(), packet.ingress, verdict, packet.received);
            return Ok(XDP_PASS);
        }
        count_dropped(counters.cpu(), packet.ingress, packet.vtn.into(), verdict, packet.received);
        if icmp::answers(verdict) { icmp::answer(frame, packet, verdict) } else { Ok(XDP_DROP) }
    }
}

subprogram! {
    fn record(frame, packet, verdict) {
        let record = Record {
            time_ns: maps::now_ns(),
            length: frame.length(),
            vtn: packet.vtn,
            ingress: packet.ingress,
            verdict: verdict as u8,
            device: packet.device,
            padding: [0; 3],
        };
        if let Some(trace) = maps::trace() {
            trace.record = record;
            return Ok(0);
        }
        let filter = shared!(capture);
        let vtn = filter.vtn.get();
        if record.time_ns > filter.deadline_ns.get() {
            // Whoever asked for it has gone without saying so.
            filter.verdicts.set(0);
        } else if filter.verdicts.get() >> (verdict & 31) & 1 != 0 && (vtn == u64::MAX || vtn == record.vtn.into()) {
            let bytes = u64::from(record.length).min(filter.bytes.get()) as u32;
            maps::CAPTURED.output(&XdpContext::new(frame.context()), record.as_bytes(), bytes);
        }
        Ok(0)
    }
}
