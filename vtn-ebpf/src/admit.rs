//! A packet meets its queue. The arithmetic is in [`vtn_common::admission`].

use vtn_common::{
    Verdict,
    admission::{Admission, Decision, ticks},
    at, at_mut,
    directory::Station,
    limits::MEMBERS,
    tag::SEQUENCE_BITS,
};

use crate::{
    flow, maps,
    maps::Counters,
    next_hop,
    packet::{subprogram, up_to},
};

/// What [`admit`] returns for a packet that leaves at once. Else it is `WAITS`, the pace above, and a number.
pub const DIRECT: u32 = 0;
pub const WAITS: u32 = 1 << (SEQUENCE_BITS + 4);
/// Beside `WAITS`: the packet is to be marked.
pub const CONGESTED: u32 = WAITS << 1;

/// The verdict for a packet that is refused, whose frame would have had this length. It counts for its queue.
#[inline(always)]
fn refusal(counters: Counters, queue: u32, length: u32, decision: Decision) -> Verdict {
    at_mut(&mut counters.cpu().queues, queue).dropped.add(length);
    if decision == Decision::Full { Verdict::QueueFull } else { Verdict::OverBudget }
}

/// The same for a packet of a flood that is dropped without asking its queue.
#[inline(always)]
pub fn refuse_unseen(counters: Counters, queue: u32, length: u32) -> Option<Verdict> {
    let flood = at_mut(&mut maps::scratch().ok()?.floods, queue);
    flood.refuse(queue as u16, maps::jiffy()).map(|decision| refusal(counters, queue, length, decision))
}

subprogram! {
    /// Decides on a frame of this length that the CPU's lease did not cover.
    pub fn admit(_frame, _packet, queue, length) {
        let counters = Counters::get()?;
        if let Some(verdict) = refuse_unseen(counters, queue, length) {
            return Err(verdict);
        }
        let flood = at_mut(&mut maps::scratch()?.floods, queue);
        let (jiffy, now) = (maps::jiffy(), ticks(maps::now_ns()));
        let terms = at(directory!(terms), queue);
        let link = at(directory!(devices), terms.link);
        let admission = Admission {
            id: queue as u16,
            terms,
            state: at(shared!(queues), queue),
            gate: at(shared!(gates), queue),
            link_terms: at(directory!(link_terms), terms.link),
            link: at(shared!(links), terms.link),
            budget: at(shared!(budgets), link.cpu),
            capacity: directory!(node).budget,
            now,
        };
        let lease = &mut at_mut(&mut counters.cpu().lanes, queue).lease;
        match flood.decide(&admission, lease, length + link.overhead, jiffy) {
            Decision::Direct => Ok(DIRECT),
            Decision::Queued { pace, sequence, congested } => {
                let way = if congested { WAITS | CONGESTED } else { WAITS };
                Ok(way | u32::from(pace.number()) << SEQUENCE_BITS | sequence & ((1 << SEQUENCE_BITS) - 1))
            }
            decision => Err(refusal(counters, queue, length, decision)),
        }
    }
}

subprogram! {
    /// Which of a queue's members the packet leaves by. Its slot goes to `device`.
    pub fn choose_device(frame, packet, queue) {
        let members = at(directory!(members), queue);
        let hash = if members[1] == 0 { 0 } else { flow::hash(frame, packet) };
        // The highest random weight: a member that fails moves only its own flows.
        let mut best = 0;
        for index in up_to(MEMBERS) {
            let slot = *at(members, index);
            if slot == 0 {
                break;
            }
            if next_hop::Mac::of(&at(directory!(devices), slot).station).has(Station::USABLE) {
                let weight = flow::finish(flow::mix(hash.into(), u64::from(slot) << 32));
                best = packet.forget(best.max((weight | 1 << 31) & !(MEMBERS - 1) | index));
            }
        }
        packet.device = *at(members, best);
        if best == 0 { Err(Verdict::LinkDown) } else { Ok(best % MEMBERS) }
    }
}
