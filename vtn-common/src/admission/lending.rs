//! Lending a link's idle bandwidth.
//!
//! Everything admitted charges the link's token bucket, and a loan is granted only while that has tokens. Loans go in
//! rounds, a quantum to each borrower, and a borrower that wants more can start the next round only once the bucket's
//! lead has fallen back to its low mark. That is deficit round robin without a scheduler, and is max-min fair.
//! Between the marks, those that have saved up more go first, or the fastest sender would take every gap.

use super::{LinkProfile, MILLISECOND, Ticks, TokenBucket, pacing::Gauge};
use crate::Word;

/// The quanta that a borrower may save up while it has nothing to send.
const SAVED_QUANTA: u64 = 8;
/// How long a refusal marks the link as contended.
const CONTENTION: Ticks = 50 * MILLISECOND;

/// A link's state.
#[derive(Debug, Default)]
#[repr(C, align(64))]
pub struct LinkState {
    /// Charged by all that is admitted.
    pub token_bucket: TokenBucket,
    /// How long the bucket has stood full in all.
    idle: Word,
    /// The load of all its queues.
    pub(super) gauge: Gauge,
    round: Word,
    last_refused: Word,
    last_refused_at: Word,
    /// When a borrower other than `last_refused` was last refused.
    other_refused_at: Word,
}

/// A queue's standing as a borrower.
#[derive(Debug, Default)]
#[repr(C)]
pub struct Borrower {
    round: Word,
    /// Bytes left of its quanta; signed.
    deficit: Word,
}

impl Borrower {
    /// Takes bytes of a granted loan.
    #[inline(always)]
    pub fn take(&self, bytes: u32) {
        self.deficit.add(u64::from(bytes).wrapping_neg());
    }
}

impl LinkState {
    /// Charges the link's time for what was admitted.
    #[inline(always)]
    pub fn charge(&self, now: Ticks, span: Ticks) {
        self.watch(now);
        let idle = self.token_bucket.charge(now, span);
        if idle != 0 {
            self.idle.add(idle);
        }
    }

    #[inline(always)]
    pub(super) fn watch(&self, now: Ticks) {
        self.gauge.sample(now, || self.charged());
    }

    /// All the time that was ever charged.
    #[inline(always)]
    pub fn charged(&self) -> Ticks {
        self.token_bucket.lead(self.idle.get())
    }

    /// Whether a queue other than `id` was refused a loan of late.
    #[inline(always)]
    pub fn is_contended(&self, id: u64, now: Ticks) -> bool {
        let refused_at = if self.last_refused.get() == id { &self.other_refused_at } else { &self.last_refused_at };
        refused_at.get() + CONTENTION > now
    }

    /// Whether the queue `id` may borrow for a packet that leaves after `wait` of the link's time.
    #[inline(always)]
    pub fn lends(&self, profile: &LinkProfile, borrower: &Borrower, id: u64, now: Ticks, wait: Ticks) -> bool {
        // Booking the link ahead would shut out the borrowers that do not wait.
        let booked_ahead = if self.is_contended(id, now) { 0 } else { wait };
        let granted = self.has_turn(profile, borrower, self.token_bucket.lead(now).saturating_sub(booked_ahead));
        // Floods on several CPUs would otherwise write this cache line for every packet that they drop.
        let on_record = if self.last_refused.get() == id { &self.last_refused_at } else { &self.other_refused_at };
        if !granted && on_record.get() + MILLISECOND < now {
            if self.last_refused.get() != id {
                self.other_refused_at.set(self.last_refused_at.get());
                self.last_refused.set(id);
            }
            self.last_refused_at.set(now);
        }
        granted
    }

    #[inline(always)]
    fn has_turn(&self, profile: &LinkProfile, borrower: &Borrower, lead: Ticks) -> bool {
        if lead > profile.high {
            return false;
        }
        let mut round = self.round.get();
        let missed = round.wrapping_sub(borrower.round.get()).min(SAVED_QUANTA);
        let most = SAVED_QUANTA * profile.quantum;
        let mut deficit = (borrower.deficit.get().wrapping_add(missed * profile.quantum) as i64).min(most as i64);
        if lead > profile.low + (profile.high - profile.low) * (deficit.max(0) as u64 * 64 / most.max(1)) / 64 {
            return false;
        }
        if deficit <= 0 {
            self.round.replace_if(round, round.wrapping_add(1));
            round = round.wrapping_add(1);
            deficit += profile.quantum as i64;
        } else if missed == 0 {
            return true;
        }
        borrower.round.set(round);
        borrower.deficit.set(deficit as u64);
        true
    }
}
