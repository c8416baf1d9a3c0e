//! Whether any of a queue's packets still wait, which keeps direct packets from overtaking them.
//!
//! XDP numbers the frames that it hands over, and tc counts them once they are in the qdisc. Nothing reports when
//! HTB sends a frame, so tc follows the class's pace with a clock of its own, and declares the queue empty only when
//! it runs after that time and a guard: its CPU, on which HTB's timer fires too, is then known not to have stalled.

use super::{MILLISECOND, Pace, Profile, Ticks};
use crate::{Word, tag::SEQUENCE_BITS};

/// How much later than reckoned HTB may send a frame, beyond its bucket.
pub const GUARD: Ticks = 3 * MILLISECOND;
/// After this much more, the queue is empty without tc's word.
const STALE: Ticks = 100 * MILLISECOND;
/// A frame that has not arrived this long after a later one was lost.
const LOST: Ticks = 20 * MILLISECOND;
/// Frames of several CPUs pass each other by no more than this, as a rule.
const REORDERED: u64 = 256;
/// When none of the frames on their way has arrived for this long, all were lost.
const OVERDUE: Ticks = 1_000 * MILLISECOND;

/// The frames of a queue between XDP and the wire.
#[derive(Debug, Default)]
#[repr(C)]
pub struct Backlog {
    /// Frames that XDP handed over.
    sent: Word,
    /// When XDP handed over a frame with none ahead of it; tc clears it.
    sent_at: Word,
    pace: Word,
    /// Frames that reached the qdisc or were given up.
    arrived: Word,
    /// The highest number that tc saw.
    newest: Word,
    missing_since: Word,
    /// When a frame last arrived, or set out with none ahead of it.
    moved_at: Word,
    /// When tc last put a frame into the class.
    paced_at: Word,
    /// When the class would be empty if it had no bucket.
    finish: Word,
    /// When it is surely empty; 0 once tc has seen that time pass.
    empty_at: Word,
}

impl Backlog {
    /// Whether a packet sent now would overtake none.
    #[inline(always)]
    pub fn is_empty(&self, now: Ticks) -> bool {
        self.all_arrived() && {
            let empty_at = self.empty_at.get();
            empty_at == 0 || now > empty_at + STALE
        }
    }

    /// Whether one more frame through tc would find the queue empty.
    #[inline(always)]
    pub fn awaits_proof(&self, now: Ticks) -> bool {
        self.all_arrived() && now > self.empty_at.get()
    }

    #[inline(always)]
    fn all_arrived(&self) -> bool {
        self.arrived.get() == self.sent.get()
    }

    /// The class in which its packets wait.
    #[inline(always)]
    pub fn pace(&self) -> Pace {
        Pace::from_number(self.pace.get())
    }

    /// In XDP: numbers a frame that is handed over.
    #[inline(always)]
    pub fn enter(&self, pace: Pace, now: Ticks) -> u32 {
        self.pace.set(pace.number().into());
        if self.all_arrived() {
            self.sent_at.set(now);
            self.moved_at.set(now);
        }
        self.sent.add(1).wrapping_add(1) as u32
    }

    /// The frames that were lost on the way to tc, and that [`Backlog::arrive`] has not reported since none followed.
    pub fn overdue(&self, now: Ticks) -> u64 {
        let missing = self.sent.get().saturating_sub(self.arrived.get());
        if self.is_silent(now) { missing } else { 0 }
    }

    #[inline(always)]
    fn is_silent(&self, now: Ticks) -> bool {
        now > self.moved_at.get() + OVERDUE
    }

    /// In tc: notes a frame that the class took, before [`Backlog::arrive`].
    #[inline(always)]
    pub fn pace_frame(&self, profile: &Profile, pace: Pace, bytes: u32, now: Ticks) {
        let (mut finish, mut empty_at) = (self.finish.get(), self.empty_at.get());
        let sent_at = self.sent_at.get();
        if sent_at != 0 {
            self.sent_at.set(0);
            // If this CPU stalled, so did HTB, and its bucket does not make up for that. At worst it has sent nothing
            // since this function last ran.
            if now.saturating_sub(sent_at) > profile.bucket && empty_at != 0 {
                let waiting = finish.saturating_sub(self.paced_at.get());
                finish = finish.max(now + waiting.min(2 * profile.delay));
            }
        }
        self.paced_at.set(now);
        let start = finish.max(now);
        self.finish.set(start + profile.cost(pace).of(bytes));
        if start - now > profile.bucket / 2 {
            empty_at = empty_at.max(start + GUARD);
        }
        self.empty_at.set(if now > empty_at { 0 } else { empty_at });
    }

    /// Whether a frame with this number may be on its way.
    #[inline(always)]
    pub fn awaits(&self, sequence: u32) -> bool {
        let sent = self.sent.get();
        !self.all_arrived() && Self::age(sent, sequence) < sent.wrapping_sub(self.newest.get()) + REORDERED
    }

    /// How many frames were numbered after this one.
    #[inline(always)]
    fn age(sent: u64, sequence: u32) -> u64 {
        sent.wrapping_sub(sequence.into()) & ((1 << SEQUENCE_BITS) - 1)
    }

    /// In tc: counts a frame, and returns how many earlier ones are given up as lost.
    #[inline(always)]
    pub fn arrive(&self, sequence: u32, now: Ticks) -> u64 {
        let sent = self.sent.get();
        let age = Self::age(sent, sequence);
        // A frame numbered by the maps of another release may claim to be older than the first.
        let newest = self.newest.get().max(sent.saturating_sub(age));
        self.newest.set(newest);

        let arrived = self.arrived.get() + 1;
        let since = self.missing_since.get();
        let was_silent = self.is_silent(now);
        self.moved_at.set(now);
        if arrived < newest && !was_silent && (since == 0 || now < since + LOST) {
            // Frames from several CPUs pass each other on the way, so a gap is not yet a loss.
            if since == 0 {
                self.missing_since.set(now);
            }
            self.arrived.set(arrived);
            return 0;
        }
        self.missing_since.set(0);
        self.arrived.set(newest);
        newest.saturating_sub(arrived)
    }
}
