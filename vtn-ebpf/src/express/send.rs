//! The express way's end: a usable next hop, leased credit, counters, and the redirect. Or a flood's drop.

use aya_ebpf::bindings::xdp_action::{XDP_DROP, XDP_REDIRECT};
use vtn_common::{
    Verdict,
    action::Action,
    at_mut,
    directory::{HAS_MEMBERS, Station, VTNS},
    narrow, opaque,
    shared::Trace,
};

use super::{Way, handover::Unpaid};
use crate::{
    account, admit, direct,
    frame::{ETHERNET, View},
    maps,
    next_hop::Mac,
    transmit,
};

/// What is about to be sent.
#[derive(Clone, Copy)]
pub struct Departure {
    pub action: u32,
    pub vtn: u32,
    /// The TTL that it came with.
    pub ttl: u8,
    /// The labels that its next hop has to push.
    pub labels: u8,
    /// The length of the frame that leaves.
    pub length: u32,
}

impl Way {
    /// A frame that leaves as long as it came.
    #[inline(always)]
    pub fn unchanged(self, action: u32, vtn: u32, ttl: u8) -> Departure {
        Departure { action, vtn, ttl, labels: 0, length: self.length }
    }

    /// Sends a frame, if its action is a usable hop and the CPU has credit for it. `edit` makes the frame that leaves,
    /// but for the MACs, and returns its Ethernet header; it may fail only before it has changed anything.
    #[inline(always)]
    pub fn send(self, departure: Departure, edit: impl FnOnce(&Action) -> Option<View<14>>) -> Option<u32> {
        let (vtn, length) = (departure.vtn % VTNS as u32, departure.length);
        expect!(departure.ttl > 1);
        let action = direct::action(departure.action);
        expect!(action.is_untagged_hop(departure.labels));

        let link = &directory!(devices)[narrow(&action.link)];
        expect!(link.station.flags & (Station::USABLE | Station::SLOW) == Station::USABLE);
        expect!(length - ETHERNET <= link.mtu);
        let mut queue = queue_of(action, vtn);
        if queue == 0 {
            expect!(vtn == 0 || directory!(node).strict == 0);
            queue = narrow(&action.link);
        }
        // A neighbour's only flag says that it is usable.
        let neighbour = Mac::of(&directory!(neighbours)[narrow(&action.neighbour)]);
        let queue = opaque(queue);
        expect!(queue < HAS_MEMBERS.into() && opaque((neighbour.0 >> 48) as usize) != 0);
        let cpu = self.counters.cpu();
        let lane = &mut ready(&mut cpu.lanes)[queue];
        if !lane.lease.spend(&shared!(gates)[queue], length + link.overhead) {
            core::hint::cold_path();
            self.notes.note_unpaid(Unpaid { length, queue: queue as u32, vtn, neighbour: action.neighbour });
            return None;
        }
        let queue = queue as u32;

        let ethernet = edit(action)?;
        // The neighbour's flags land in the source field, and are overwritten.
        let source = Mac::of(&link.station).0;
        ethernet.set_raw(0, neighbour.0);
        ethernet.set_raw(6, source as u32);
        ethernet.set_raw(10, (source >> 32) as u16);

        lane.direct.add(length);
        if lane.lease.lent != 0 {
            core::hint::cold_path();
            at_mut(&mut cpu.queues, queue).borrowed.add(length);
        }
        account::count_forwarded(cpu, self.ingress, vtn, Verdict::Direct, self.length);
        if let Some(trace) = maps::trace() {
            note(trace, Verdict::Direct, vtn, queue, action.neighbour);
            trace.record.device = action.link.into();
            return Some(XDP_REDIRECT);
        }
        Some(transmit::redirect(narrow(&action.link) as u32))
    }

    /// Drops a frame that found no credit, if it is part of a flood.
    #[inline(always)]
    pub fn drop_flood(self) -> Option<u32> {
        let Unpaid { length, queue, vtn, neighbour } = self.notes.unpaid()?;
        let verdict = admit::refuse_unseen(self.counters, queue, length)?;
        account::count_dropped(self.counters.cpu(), self.ingress, vtn, verdict, self.length);
        if let Some(trace) = maps::trace() {
            note(trace, verdict, vtn, queue, neighbour);
            trace.record.device = Trace::NONE;
        }
        Some(XDP_DROP)
    }
}

/// The entry of [`queue_of`](vtn_common::directory::Directory::queue_of) for a hop and a VTN.
///
/// A packet's time goes into a chain of loads that each wait for the last, and the hop is the latest to be known. So all
/// that does not depend on it is added up first.
#[inline(always)]
fn queue_of(hop: &Action, vtn: u32) -> usize {
    let column = opaque(directory!(queue_of).as_ptr().expose_provenance() + 2 * vtn as usize);
    // SAFETY: the loader gives hops rows that have every VTN's slot.
    narrow(unsafe { &*(column as *const u16).add(narrow(&hop.queue_row) * Action::ROW_UNIT) })
}

/// A table whose address is worked out before the index into it is known, for the same reason.
#[inline(always)]
fn ready<T>(table: &mut T) -> &mut T {
    // SAFETY: it is the same pointer.
    unsafe { &mut *(opaque(core::ptr::from_mut(table).expose_provenance()) as *mut T) }
}

#[inline(always)]
fn note(trace: &mut Trace, verdict: Verdict, vtn: u32, queue: u32, neighbour: u16) {
    (trace.queue, trace.neighbour) = (queue as u16, neighbour);
    (trace.record.verdict, trace.record.vtn) = (verdict as u8, vtn as u16);
}
