//! Admission: whether a packet leaves at once, waits, or is dropped.
//!
//! This is the one authority on rates. Both ways out are charged to the same clocks, and HTB only paces what waits.

mod backlog;
mod budget;
mod clock;
mod flood;
mod lending;
mod pacing;
mod terms;

pub use backlog::{Backlog, GUARD};
pub use budget::{Budget, Usage, WINDOW};
use bytemuck::{Pod, Zeroable};
use clock::scatter;
pub use clock::{Clock, Cost, MILLISECOND, Ticks, ticks};
pub use flood::{Flood, UNSEEN};
pub use lending::{Borrower, LinkState};
pub use pacing::Pace;
use pacing::Room;
pub use terms::{Allowance, LinkSettings, LinkTerms, Settings, Terms, bytes_in};

use crate::Word;

/// Direct loans leave one part in so many of the link idle. A flood would otherwise keep for ever whatever queue has
/// once built up in the device.
const HEADROOM: u64 = 128;

/// Credit that one CPU has paid for, and spends without looking at the time.
///
/// It holds while the queue's gate has the value noted here. The gate's low half moves when packets start to wait,
/// so that no CPU overtakes them; its high half moves when the queue's terms change, which voids the credit.
#[derive(Clone, Copy, Debug, Default, Pod, Zeroable)]
#[repr(C)]
pub struct Lease {
    /// The gate's value when it was granted.
    pub gate: u64,
    /// Bytes left.
    pub credit: u32,
    /// Not 0 if the last bytes paid for were borrowed.
    pub lent: u32,
}

impl Lease {
    /// What to add to a gate when its queue's terms change.
    pub const NEW_TERMS: u64 = 1 << 32;

    /// Spends credit, if the lease holds and has enough.
    #[inline(always)]
    pub fn spend(&mut self, gate: &Word, bytes: u32) -> bool {
        let enough = self.gate == gate.get() && self.credit >= bytes;
        if enough {
            self.credit -= bytes;
        }
        enough
    }
}

/// A queue's state.
#[derive(Debug, Default)]
#[repr(C, align(64))]
pub struct QueueState {
    /// Charged by what is sent on the guarantee.
    pub own: Clock,
    /// Charged by all that a borrowing queue sends.
    pub ceil: Clock,
    /// Until then no packet waits: each leaves at once or is dropped.
    policed_until: Word,
    /// Until then, or until the queue is empty, all is dropped.
    draining_until: Word,
    /// Charged by what a borrowing queue drops, to tell a flood from TCP.
    excess: Clock,
    borrower: Borrower,
    usage: Usage,
    /// The packets that wait.
    pub backlog: Backlog,
    room: Room,
}

impl QueueState {
    /// Voids the credit that was leased under the queue's old terms, and the debt that a slower rate ran up.
    pub fn change_terms(&self, gate: &Word, terms: &Terms, now: Ticks) {
        self.own.limit(now, terms.own.burst + terms.delay);
        self.ceil.limit(now, terms.ceil.burst + terms.delay);
        self.excess.limit(now, 0);
        gate.add(Lease::NEW_TERMS);
    }
}

/// What is to become of a packet. Whether it was borrowed for is in the [`Lease`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Decision {
    /// It leaves at once.
    Direct,
    /// It waits.
    Queued {
        /// In which class.
        pace: Pace,
        /// Its number among the queue's waiting frames.
        sequence: u32,
        /// The queue is more than half full.
        congested: bool,
    },
    /// It is dropped, since it exceeds the queue's rate.
    Full,
    /// It is dropped, since it cannot be made to wait.
    OverBudget,
}

/// A queue at one moment, with all that admission looks at.
pub struct Admission<'a> {
    /// The queue's slot.
    pub id: u16,
    /// Its terms.
    pub terms: &'a Terms,
    /// Its state.
    pub state: &'a QueueState,
    /// Its gate.
    pub gate: &'a Word,
    /// Its link's terms.
    pub link_terms: &'a LinkTerms,
    /// Its link's state.
    pub link: &'a LinkState,
    /// The budget of the CPU that serves the link.
    pub budget: &'a Budget,
    /// The packets of one window of that budget.
    pub capacity: u32,
    /// The time.
    pub now: Ticks,
}

/// Whose bandwidth pays for a packet.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Payer {
    Guarantee,
    Loan,
}

impl Admission<'_> {
    /// Decides on a packet of so many bytes that [`Lease::spend`] could not pay for.
    #[inline(always)]
    pub fn decide(&self, lease: &mut Lease, bytes: u32) -> Decision {
        self.decide_after(&0, lease, bytes)
    }

    /// Pays for such a packet if it is within the guarantee and nothing waits, and says whether it did. If not, all is
    /// left for [`Self::decide`], which would have decided the same.
    #[inline(always)]
    pub fn conforms(&self, lease: &mut Lease, bytes: u32) -> bool {
        let Self { terms, state, now, .. } = *self;
        let payer =
            |_| (terms.own.cost.is_some() && state.own.lead(now) <= terms.own.burst).then_some(Payer::Guarantee);
        now >= state.policed_until.get() && self.renew(lease) && self.at_once(lease, bytes, false, payer).is_some()
    }

    /// Brings a lease up to date, and says whether the queue is empty. Only then does the lease hold.
    #[inline(always)]
    fn renew(&self, lease: &mut Lease) -> bool {
        // Read before the backlog: a CPU that starts one counts its frame first and moves the gate after.
        let gate = self.gate.get();
        if (gate ^ lease.gate) >= Lease::NEW_TERMS {
            lease.credit = 0;
        }
        if self.terms.ceil.cost.is_some() {
            self.state.room.watch(self.link, self.now);
        }
        let empty = self.state.backlog.is_empty(self.now);
        // Otherwise the leftover credit is this CPU's to use, but only by way of `enqueue`.
        lease.gate = if empty { gate } else { gate ^ 1 << 31 };
        empty
    }

    /// How far a policed queue's clocks may run ahead of its burst: it keeps the depth that waiting would have given it.
    #[inline(always)]
    fn depth(&self, policed: bool) -> Ticks {
        if policed { self.terms.delay } else { 0 }
    }

    #[inline(always)]
    fn is_within_ceil(&self, policed: bool) -> bool {
        self.state.ceil.lead(self.now) <= self.terms.ceil.burst + self.depth(policed)
    }

    /// Decides on a packet of an empty queue, if the lease or `payer` covers it now.
    #[inline(always)]
    fn at_once(
        &self,
        lease: &mut Lease,
        bytes: u32,
        policed: bool,
        payer: impl FnOnce(Ticks) -> Option<Payer>,
    ) -> Option<Decision> {
        let Self { terms, now, .. } = *self;
        if lease.spend(self.gate, bytes) {
            return Some(Decision::Direct);
        }
        let payer = if self.is_within_ceil(policed) { payer(self.depth(policed))? } else { return None };
        let ahead = if payer == Payer::Loan { terms.lent_lease } else { terms.own_lease };
        let excess = if policed { self.police(bytes) } else { 0 };
        if excess != 0 && scatter(now) % terms.delay.max(1) < excess {
            return Some(Decision::Full);
        }
        let ahead = if excess == 0 { ahead } else { ahead.min(8 * bytes) };
        // A remainder that covers no such frame would only lie idle.
        let ahead = ahead - ahead % bytes.max(1);
        self.pay(payer, lease, bytes + ahead, None);
        lease.credit += ahead;
        Some(Decision::Direct)
    }

    /// [`Self::decide`], after so many packets like it were dropped `unseen`.
    #[inline(always)]
    fn decide_after(&self, unseen: &u8, lease: &mut Lease, bytes: u32) -> Decision {
        let Self { terms, state, now, .. } = *self;
        let policed = now < state.policed_until.get();
        let empty = self.renew(lease);

        let pace = if empty {
            if let Some(decision) = self.at_once(
                lease,
                bytes,
                policed,
                #[inline(always)]
                |depth| self.payer_now(depth),
            ) {
                return decision;
            }
            if policed || terms.delay == 0 {
                return self.refuse(unseen, bytes, terms.slowest());
            }
            if self.is_within_ceil(false) { self.fitting_pace() } else { Pace::CEIL }
        } else {
            if (policed || now < state.draining_until.get()) && !state.backlog.awaits_proof(now) {
                return if policed { Decision::OverBudget } else { Decision::Full };
            }
            state.backlog.pace()
        };
        self.enqueue(lease, bytes, pace, empty, policed).unwrap_or_else(|pace| self.refuse(unseen, bytes, pace))
    }

    /// Returns how far a policed queue is into the second half of its depth. It drops single packets there, ever more
    /// often, since TCP recovers from those and times out on the runs of loss at the depth's end.
    ///
    /// While it is that full of frames that come too fast for the budget, it stays policed: another try would cost it
    /// such a run.
    #[inline(always)]
    fn police(&self, bytes: u32) -> Ticks {
        let Self { terms, state, now, .. } = *self;
        let (clock, allowance) =
            if terms.ceil.cost.is_some() { (&state.ceil, &terms.ceil) } else { (&state.own, &terms.own) };
        let excess = clock.lead(now).saturating_sub(allowance.burst + terms.delay / 2);
        if excess != 0
            && state.policed_until.get() < now + 11 * WINDOW
            && !Budget::covers(self.capacity, allowance.cost.of(bytes))
        {
            state.policed_until.set(now + Budget::hold(now));
        }
        excess
    }

    /// Who pays for a packet that leaves at once, if anyone does.
    #[inline(always)]
    fn payer_now(&self, depth: Ticks) -> Option<Payer> {
        let Self { terms, state, now, .. } = *self;
        let lead = state.own.lead(now);
        // Beyond its burst a packet is early, and must not make the others wait on the link.
        let early = || lead <= terms.own.burst + depth && self.link.clock.lead(now) <= self.link_terms.high;
        if terms.own.cost.is_some() && (lead <= terms.own.burst || early()) {
            Some(Payer::Guarantee)
        } else {
            self.loan(0)
        }
    }

    /// The pace for a queue that its guarantee does not cover and that the link lends nothing to just now.
    #[inline(always)]
    fn fitting_pace(&self) -> Pace {
        if !self.terms.ceil.cost.is_some() || self.link.is_contended(self.id.into(), self.now) {
            self.terms.slowest()
        } else {
            self.state.room.pace(self.terms, self.link_terms)
        }
    }

    #[inline(always)]
    fn loan(&self, wait: Ticks) -> Option<Payer> {
        let granted = self.terms.ceil.cost.is_some()
            && self.link.lends(self.link_terms, &self.state.borrower, self.id.into(), self.now, wait);
        granted.then_some(Payer::Loan)
    }

    /// Fails, with the queue's pace, if the packet would wait too long.
    #[inline(always)]
    fn enqueue(&self, lease: &mut Lease, bytes: u32, pace: Pace, empty: bool, policed: bool) -> Result<Decision, Pace> {
        let Self { terms, state, now, .. } = *self;
        // The terms may have changed under a backlog, and left it in a class that the queue no longer has.
        let pace = if terms.has(pace) { pace } else { terms.slowest() };
        let cost = terms.cost(pace);
        let own_wait = state.own.lead(now).saturating_sub(terms.own.burst);
        let ceil_lead = state.ceil.lead(now);
        let wait = if pace == Pace::OWN { own_wait } else { ceil_lead.saturating_sub(terms.ceil.burst) };
        let payer = if wait > terms.delay {
            None
        } else if terms.own.cost.is_some() && own_wait <= wait {
            Some(Payer::Guarantee)
        } else {
            // What waits in the class takes this much of the link's time, after the burst that went before it.
            self.loan(self.link_terms.high + (ceil_lead >> 10) * ((self.link_terms.cost.0 << 10) / cost.0.max(1)))
        };
        let payer = payer.ok_or(pace)?;

        if !policed && !self.budget.take(self.capacity, &state.usage, now) {
            state.policed_until.set(now + Budget::hold(now));
            return Ok(Decision::OverBudget);
        }
        self.pay(payer, lease, bytes, Some(pace));
        let sequence = state.backlog.enter(pace, now);
        if empty {
            lease.gate = self.gate.add(1);
        }
        if terms.ceil.cost.is_some() {
            self.speed_up(pace, empty);
        }
        Ok(Decision::Queued { pace, sequence, congested: wait > terms.delay / 2 })
    }

    /// Takes bytes from the lease, and charges the clocks with the rest. A packet that waits has a pace.
    #[inline(always)]
    fn pay(&self, payer: Payer, lease: &mut Lease, bytes: u32, pace: Option<Pace>) {
        let Self { terms, state, now, .. } = *self;
        let prepaid = lease.credit.min(bytes);
        let owed = bytes - prepaid;
        lease.credit -= prepaid;
        lease.lent = u32::from(payer == Payer::Loan);
        match payer {
            Payer::Guarantee => _ = state.own.charge(now, terms.own.cost.of(owed)),
            Payer::Loan => state.borrower.take(owed),
        }
        let mut span = self.link_terms.cost.of(owed);
        if payer == Payer::Loan && pace.is_none() {
            span += span / HEADROOM;
        }
        if terms.ceil.cost.is_some() {
            // While it waits at a step, that step is its ceiling.
            let cost = pace.filter(|&pace| pace != Pace::OWN).map_or(terms.ceil.cost, |pace| terms.cost(pace));
            state.ceil.charge(now, cost.of(owed));
            state.room.take(span);
        }
        self.link.charge(now, span);
    }

    /// Drops a packet. A borrower gets no more than its pace while it waits, so one that keeps dropping more than
    /// a sixteenth of that is policed: TCP would have slowed down, and a flood gains nothing by waiting.
    #[inline(always)]
    fn refuse(&self, unseen: &u8, bytes: u32, pace: Pace) -> Decision {
        let Self { terms, state, now, .. } = *self;
        if terms.ceil.cost.is_some() && terms.delay != 0 {
            let horizon = terms.delay + GUARD;
            if state.excess.lead(now) < 32 * horizon {
                let span = 16 * (1 + u64::from(*unseen)) * terms.cost(pace).of(bytes);
                state.excess.charge(now, span.min(32 * horizon));
            } else if state.policed_until.get() < now + 3 * horizon {
                state.policed_until.set(now + 4 * horizon);
            }
        }
        Decision::Full
    }

    /// TCP never lets its queue run empty, so it would keep its first pace for ever. Once the link has room for a
    /// faster one, the queue is drained.
    #[inline(always)]
    fn speed_up(&self, pace: Pace, first: bool) {
        let Self { terms, state, now, .. } = *self;
        if first {
            state.draining_until.set(0);
            state.room.start(now);
        } else if state.room.is_settled(now) && self.fitting_pace() > pace {
            state.room.start(now);
            state.draining_until.set(now + 2 * (terms.delay + GUARD));
        }
    }
}
