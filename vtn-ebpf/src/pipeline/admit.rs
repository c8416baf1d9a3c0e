//! A packet meets its queue. The arithmetic is in [`vtn_common::admission`].

use core::hint::{likely, unlikely};

use vtn_common::{
    Punt, Verdict,
    admission::{Admission, Decision, Pace, ticks},
    at, at_mut,
    counters::Lane,
    tag::SEQUENCE_BITS,
};

use crate::{
    path::{Path, Slow},
    sys::{
        Step,
        maps::{self, Counters},
    },
};

/// How a packet that its queue has taken leaves.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Ticket(pub u32);

/// A ticket, or the verdict of a packet that its queue refuses.
pub type Outcome = Result<Ticket, Verdict>;

impl Ticket {
    /// It leaves at once.
    pub const DIRECT: Self = Self(0);
    const WAITS: u32 = 1 << (SEQUENCE_BITS + 4);
    const CONGESTED: u32 = Self::WAITS << 1;

    #[inline(always)]
    fn waiting(pace: Pace, sequence: u32, congested: bool) -> Self {
        let flags = if congested { Self::WAITS | Self::CONGESTED } else { Self::WAITS };
        Self(flags | u32::from(pace.number()) << SEQUENCE_BITS | sequence & ((1 << SEQUENCE_BITS) - 1))
    }

    /// The pace and the sequence number of a packet that waits.
    #[inline(always)]
    pub fn wait(self) -> Option<(Pace, u32)> {
        (self != Self::DIRECT).then(|| (Pace::from_number((self.0 >> SEQUENCE_BITS & 15).into()), self.0))
    }

    /// Whether the packet is to get an ECN mark.
    #[inline(always)]
    pub fn is_congested(self) -> bool {
        self.0 & Self::CONGESTED != 0
    }
}

/// Charges a queue for a frame of this length and its link's overhead, and counts it there. A punt leaves all
/// as it was.
#[inline(always)]
pub fn admit<P: Path>(frame: P, counters: Counters, queue: u32, length: u32, overhead: u32) -> Step<Outcome> {
    let lane = at_mut(&mut counters.cpu().lanes, queue);
    if likely(lane.cache.spend(at(shared!(epochs), queue), length + overhead)) {
        count(counters, lane, queue, length, Ticket::DIRECT);
        return Ok(Ok(Ticket::DIRECT));
    }
    frame.unless_shortcut()?;
    // A flood is not worth a call.
    if let Some(decision) = at_mut(&mut maps::scratch()?.floods, queue).refuse(queue as u16, maps::jiffy()) {
        return Ok(Err(refusal(counters, queue, length, decision)));
    }
    if P::FAST && take_guarantee(queue, length)? != 0 {
        return Ok(Ok(Ticket::DIRECT));
    }
    Ok(ask_queue(frame.punt(Punt::Queue)?, queue, length).map(Ticket))
}

#[inline(always)]
fn count(counters: Counters, lane: &mut Lane, queue: u32, length: u32, ticket: Ticket) {
    if unlikely(lane.cache.lent != 0) {
        at_mut(&mut counters.cpu().queues, queue).borrowed.add(length);
    }
    if ticket == Ticket::DIRECT {
        lane.direct.add(length);
    } else {
        at_mut(&mut counters.cpu().queues, queue).queued.add(length);
    }
}

/// The verdict for a packet that is refused, whose frame would have had this length. It counts for its queue.
#[inline(always)]
fn refusal(counters: Counters, queue: u32, length: u32, decision: Decision) -> Verdict {
    at_mut(&mut counters.cpu().queues, queue).dropped.add(length);
    if decision == Decision::Full { Verdict::QueueFull } else { Verdict::OverBudget }
}

/// A queue at this moment, and what its link charges a frame beyond its length.
#[inline(always)]
fn admission(queue: u32) -> (Admission<'static>, u32) {
    let now = ticks(maps::now_ns());
    let profile = at(config!(profiles), queue);
    let link = at(config!(devices), profile.link);
    let admission = Admission {
        id: queue as u16,
        profile,
        state: at(shared!(queues), queue),
        epoch: at(shared!(epochs), queue),
        link_profile: at(config!(link_profiles), profile.link),
        link: at(shared!(links), profile.link),
        budget: at(shared!(budgets), link.cpu),
        capacity: config!(node).budget,
        now,
    };
    (admission, link.overhead)
}

subprogram!(
    /// Charges a frame that the CPU's token cache did not cover to its queue's CIR, and says whether it could.
    fn take_guarantee(queue: u32, length: u32) -> Step<u32> {
        let counters = Counters::get()?;
        let ((admission, overhead), lane) = (admission(queue), at_mut(&mut counters.cpu().lanes, queue));
        if !admission.conforms(&mut lane.cache, length + overhead) {
            return Ok(0);
        }
        count(counters, lane, queue, length, Ticket::DIRECT);
        Ok(1)
    }
);

subprogram!(
    /// The [`Ticket`] for such a frame, however it is paid for.
    fn ask_queue(_frame: Slow, queue: u32, length: u32) -> Step<u32> {
        let (counters, jiffy) = (Counters::get()?, maps::jiffy());
        let flood = at_mut(&mut maps::scratch()?.floods, queue);
        let ((admission, overhead), lane) = (admission(queue), at_mut(&mut counters.cpu().lanes, queue));
        let ticket = match flood.decide(&admission, &mut lane.cache, length + overhead, jiffy) {
            Decision::Direct => Ticket::DIRECT,
            Decision::Queued { pace, sequence, congested } => Ticket::waiting(pace, sequence, congested),
            decision => return Err(refusal(counters, queue, length, decision)),
        };
        count(counters, lane, queue, length, ticket);
        Ok(ticket.0)
    }
);
