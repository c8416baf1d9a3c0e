//! Admission: whether a packet leaves at once, waits, or is dropped.
//!
//! This is the one authority on rates. Both ways out are charged to the same token buckets, and HTB only paces
//! what waits.

mod backlog;
mod budget;
mod flood;
mod lending;
mod pacing;
mod profile;
mod token_bucket;

pub use backlog::{Backlog, GUARD};
pub use budget::{Budget, Usage, WINDOW};
use bytemuck::{Pod, Zeroable};
pub use flood::{Flood, UNSEEN};
pub use lending::{Borrower, LinkState};
pub use pacing::Pace;
use pacing::Room;
pub use profile::{Limit, LinkProfile, LinkSettings, Profile, Settings, bytes_in};
use token_bucket::scatter;
pub use token_bucket::{Cost, MILLISECOND, Ticks, TokenBucket, ticks};

use crate::Word;

/// Direct loans leave one part in so many of the link idle. A flood would otherwise keep for ever whatever queue has
/// once built up in the device.
const HEADROOM: u64 = 128;

/// Tokens that one CPU has taken from a queue's buckets, and spends without looking at the time.
///
/// It is valid while the queue's epoch has the value noted here. The epoch's low half moves when packets start to wait,
/// so that no CPU overtakes them; its high half moves when the queue's profile changes, which voids the credit.
#[derive(Clone, Copy, Debug, Default, Pod, Zeroable)]
#[repr(C)]
pub struct TokenCache {
    /// The queue's epoch when the cache was last renewed.
    pub epoch: u64,
    /// Bytes left.
    pub credit: u32,
    /// Not 0 if the last bytes paid for were borrowed.
    pub lent: u32,
}

impl TokenCache {
    /// What to add to a queue's epoch when its profile changes.
    pub const NEW_PROFILE: u64 = 1 << 32;

    /// Spends credit, if the cache is valid and has enough.
    #[inline(always)]
    pub fn spend(&mut self, epoch: &Word, bytes: u32) -> bool {
        let enough = self.epoch == epoch.get() && self.credit >= bytes;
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
    /// The bucket of the CIR, which is charged by what is sent on the guarantee.
    pub cir: TokenBucket,
    /// The bucket of the PIR, which is charged by all that a borrowing queue sends.
    pub pir: TokenBucket,
    /// Until then no packet waits: each leaves at once or is dropped.
    policed_until: Word,
    /// Until then, or until the queue is empty, all is dropped.
    draining_until: Word,
    /// Charged by what a borrowing queue drops, to tell a flood from TCP.
    excess: TokenBucket,
    borrower: Borrower,
    usage: Usage,
    /// The packets that wait.
    pub backlog: Backlog,
    room: Room,
}

impl QueueState {
    /// Voids the credit that CPUs cached under the queue's old profile, and the debt that a slower rate ran up.
    pub fn change_profile(&self, epoch: &Word, profile: &Profile, now: Ticks) {
        self.cir.limit(now, profile.cir.burst + profile.delay);
        self.pir.limit(now, profile.pir.burst + profile.delay);
        self.excess.limit(now, 0);
        epoch.add(TokenCache::NEW_PROFILE);
    }
}

/// What is to become of a packet. Whether it was borrowed for is in the [`TokenCache`].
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
    /// Its shaper profile.
    pub profile: &'a Profile,
    /// Its state.
    pub state: &'a QueueState,
    /// Its epoch. See [`TokenCache`].
    pub epoch: &'a Word,
    /// Its link's profile.
    pub link_profile: &'a LinkProfile,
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
    /// Decides on a packet of so many bytes that [`TokenCache::spend`] could not pay for.
    #[inline(always)]
    pub fn decide(&self, cache: &mut TokenCache, bytes: u32) -> Decision {
        self.decide_after(&0, cache, bytes)
    }

    /// Pays for such a packet if it is within the guarantee and nothing waits, and says whether it did. If not, all is
    /// left for [`Self::decide`], which would have decided the same.
    #[inline(always)]
    pub fn conforms(&self, cache: &mut TokenCache, bytes: u32) -> bool {
        let Self { profile, state, now, .. } = *self;
        let payer =
            |_| (profile.cir.cost.is_some() && state.cir.lead(now) <= profile.cir.burst).then_some(Payer::Guarantee);
        now >= state.policed_until.get() && self.renew(cache) && self.at_once(cache, bytes, false, payer).is_some()
    }

    /// Brings a token cache up to date, and says whether the queue is empty. Only then is the cache valid.
    #[inline(always)]
    fn renew(&self, cache: &mut TokenCache) -> bool {
        // Read before the backlog: a CPU that starts one counts its frame first and moves the epoch after.
        let epoch = self.epoch.get();
        if (epoch ^ cache.epoch) >= TokenCache::NEW_PROFILE {
            cache.credit = 0;
        }
        if self.profile.pir.cost.is_some() {
            self.state.room.watch(self.link, self.now);
        }
        let empty = self.state.backlog.is_empty(self.now);
        // Otherwise the leftover credit is this CPU's to use, but only by way of `enqueue`.
        cache.epoch = if empty { epoch } else { epoch ^ 1 << 31 };
        empty
    }

    /// How far a policed queue's buckets may be overdrawn: it keeps the depth that waiting would have given it.
    #[inline(always)]
    fn depth(&self, policed: bool) -> Ticks {
        if policed { self.profile.delay } else { 0 }
    }

    #[inline(always)]
    fn is_within_pir(&self, policed: bool) -> bool {
        self.state.pir.lead(self.now) <= self.profile.pir.burst + self.depth(policed)
    }

    /// Decides on a packet of an empty queue, if the token cache or `payer` covers it now.
    #[inline(always)]
    fn at_once(
        &self,
        cache: &mut TokenCache,
        bytes: u32,
        policed: bool,
        payer: impl FnOnce(Ticks) -> Option<Payer>,
    ) -> Option<Decision> {
        let Self { profile, now, .. } = *self;
        if cache.spend(self.epoch, bytes) {
            return Some(Decision::Direct);
        }
        let payer = if self.is_within_pir(policed) { payer(self.depth(policed))? } else { return None };
        let ahead = if payer == Payer::Loan { profile.lent_cache } else { profile.cir_cache };
        let excess = if policed { self.police(bytes) } else { 0 };
        if excess != 0 && scatter(now) % profile.delay.max(1) < excess {
            return Some(Decision::Full);
        }
        let ahead = if excess == 0 { ahead } else { ahead.min(8 * bytes) };
        // A remainder that covers no such frame would only lie idle.
        let ahead = ahead - ahead % bytes.max(1);
        self.pay(payer, cache, bytes + ahead, None);
        cache.credit += ahead;
        Some(Decision::Direct)
    }

    /// [`Self::decide`], after so many packets like it were dropped `unseen`.
    #[inline(always)]
    fn decide_after(&self, unseen: &u8, cache: &mut TokenCache, bytes: u32) -> Decision {
        let Self { profile, state, now, .. } = *self;
        let policed = now < state.policed_until.get();
        let empty = self.renew(cache);

        let pace = if empty {
            if let Some(decision) = self.at_once(
                cache,
                bytes,
                policed,
                #[inline(always)]
                |depth| self.payer_now(depth),
            ) {
                return decision;
            }
            if policed || profile.delay == 0 {
                return self.refuse(unseen, bytes, profile.slowest());
            }
            if self.is_within_pir(false) { self.fitting_pace() } else { Pace::CEIL }
        } else {
            if (policed || now < state.draining_until.get()) && !state.backlog.awaits_proof(now) {
                return if policed { Decision::OverBudget } else { Decision::Full };
            }
            state.backlog.pace()
        };
        self.enqueue(cache, bytes, pace, empty, policed).unwrap_or_else(|pace| self.refuse(unseen, bytes, pace))
    }

    /// Returns how far a policed queue is into the second half of its depth. It drops single packets there, ever more
    /// often, since TCP recovers from those and times out on the runs of loss at the depth's end.
    ///
    /// While it is that full of frames that come too fast for the budget, it stays policed: another try would cost it
    /// such a run.
    #[inline(always)]
    fn police(&self, bytes: u32) -> Ticks {
        let Self { profile, state, now, .. } = *self;
        let (bucket, limit) =
            if profile.pir.cost.is_some() { (&state.pir, &profile.pir) } else { (&state.cir, &profile.cir) };
        let excess = bucket.lead(now).saturating_sub(limit.burst + profile.delay / 2);
        if excess != 0
            && state.policed_until.get() < now + 11 * WINDOW
            && !Budget::covers(self.capacity, limit.cost.of(bytes))
        {
            state.policed_until.set(now + Budget::hold(now));
        }
        excess
    }

    /// Who pays for a packet that leaves at once, if anyone does.
    #[inline(always)]
    fn payer_now(&self, depth: Ticks) -> Option<Payer> {
        let Self { profile, state, now, .. } = *self;
        let lead = state.cir.lead(now);
        // Beyond its burst a packet is early, and must not make the others wait on the link.
        let early = || lead <= profile.cir.burst + depth && self.link.token_bucket.lead(now) <= self.link_profile.high;
        if profile.cir.cost.is_some() && (lead <= profile.cir.burst || early()) {
            Some(Payer::Guarantee)
        } else {
            self.loan(0)
        }
    }

    /// The pace for a queue that its guarantee does not cover and that the link lends nothing to just now.
    #[inline(always)]
    fn fitting_pace(&self) -> Pace {
        if !self.profile.pir.cost.is_some() || self.link.is_contended(self.id.into(), self.now) {
            self.profile.slowest()
        } else {
            self.state.room.pace(self.profile, self.link_profile)
        }
    }

    #[inline(always)]
    fn loan(&self, wait: Ticks) -> Option<Payer> {
        let granted = self.profile.pir.cost.is_some()
            && self.link.lends(self.link_profile, &self.state.borrower, self.id.into(), self.now, wait);
        granted.then_some(Payer::Loan)
    }

    /// Fails, with the queue's pace, if the packet would wait too long.
    #[inline(always)]
    fn enqueue(
        &self,
        cache: &mut TokenCache,
        bytes: u32,
        pace: Pace,
        empty: bool,
        policed: bool,
    ) -> Result<Decision, Pace> {
        let Self { profile, state, now, .. } = *self;
        // The profile may have changed under a backlog, and left it in a class that the queue no longer has.
        let pace = if profile.has(pace) { pace } else { profile.slowest() };
        let cost = profile.cost(pace);
        let cir_wait = state.cir.lead(now).saturating_sub(profile.cir.burst);
        let pir_lead = state.pir.lead(now);
        let wait = if pace == Pace::OWN { cir_wait } else { pir_lead.saturating_sub(profile.pir.burst) };
        let payer = if wait > profile.delay {
            None
        } else if profile.cir.cost.is_some() && cir_wait <= wait {
            Some(Payer::Guarantee)
        } else {
            // What waits in the class takes this much of the link's time, after the burst that went before it.
            self.loan(self.link_profile.high + (pir_lead >> 10) * ((self.link_profile.cost.0 << 10) / cost.0.max(1)))
        };
        let payer = payer.ok_or(pace)?;

        if !policed && !self.budget.take(self.capacity, &state.usage, now) {
            state.policed_until.set(now + Budget::hold(now));
            return Ok(Decision::OverBudget);
        }
        self.pay(payer, cache, bytes, Some(pace));
        let sequence = state.backlog.enter(pace, now);
        if empty {
            cache.epoch = self.epoch.add(1);
        }
        if profile.pir.cost.is_some() {
            self.speed_up(pace, empty);
        }
        Ok(Decision::Queued { pace, sequence, congested: wait > profile.delay / 2 })
    }

    /// Takes bytes from the token cache, and charges the buckets with the rest. A packet that waits has a pace.
    #[inline(always)]
    fn pay(&self, payer: Payer, cache: &mut TokenCache, bytes: u32, pace: Option<Pace>) {
        let Self { profile, state, now, .. } = *self;
        let prepaid = cache.credit.min(bytes);
        let owed = bytes - prepaid;
        cache.credit -= prepaid;
        cache.lent = u32::from(payer == Payer::Loan);
        match payer {
            Payer::Guarantee => _ = state.cir.charge(now, profile.cir.cost.of(owed)),
            Payer::Loan => state.borrower.take(owed),
        }
        let mut span = self.link_profile.cost.of(owed);
        if payer == Payer::Loan && pace.is_none() {
            span += span / HEADROOM;
        }
        if profile.pir.cost.is_some() {
            // While it waits at a step, that step is its ceiling.
            let cost = pace.filter(|&pace| pace != Pace::OWN).map_or(profile.pir.cost, |pace| profile.cost(pace));
            state.pir.charge(now, cost.of(owed));
            state.room.take(span);
        }
        self.link.charge(now, span);
    }

    /// Drops a packet. A borrower gets no more than its pace while it waits, so one that keeps dropping more than
    /// a sixteenth of that is policed: TCP would have slowed down, and a flood gains nothing by waiting.
    #[inline(always)]
    fn refuse(&self, unseen: &u8, bytes: u32, pace: Pace) -> Decision {
        let Self { profile, state, now, .. } = *self;
        if profile.pir.cost.is_some() && profile.delay != 0 {
            let horizon = profile.delay + GUARD;
            if state.excess.lead(now) < 32 * horizon {
                let span = 16 * (1 + u64::from(*unseen)) * profile.cost(pace).of(bytes);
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
        let Self { profile, state, now, .. } = *self;
        if first {
            state.draining_until.set(0);
            state.room.start(now);
        } else if state.room.is_settled(now) && self.fitting_pace() > pace {
            state.room.start(now);
            state.draining_until.set(now + 2 * (profile.delay + GUARD));
        }
    }
}
