//! The pace at which a borrower's packets wait.
//!
//! HTB does not see direct packets, so it cannot tell how much of the link is idle. Paced faster than the link lends,
//! a queue would never build and TCP would meet a policer. So a borrower measures what the others leave, and waits
//! in the fastest of its classes that fits into that.

use super::{LinkProfile, LinkState, MILLISECOND, Profile, Ticks};
use crate::Word;

/// The shortest time over which the others' load is measured.
const SAMPLE: Ticks = 50 * MILLISECOND;
/// How often a queue may be drained to move to a faster class.
const SETTLE: Ticks = 500 * MILLISECOND;
/// The whole link, in the unit in which its load is kept.
const WHOLE: u64 = 1024;

/// Which of a queue's HTB classes paces its packets. It changes only while none waits.
///
/// A configured queue has the guaranteed rate and the ceiling. A best-effort queue, whose guarantee may be nothing,
/// also has the steps between: so many [`Pace::STEPS`]ths of the ceiling.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Pace(u8);

impl Pace {
    /// The steps up to the ceiling: as many as a tag has room for.
    pub const STEPS: u8 = 14;
    /// At the guaranteed rate.
    pub const OWN: Self = Self(0);
    /// At the ceiling.
    pub const CEIL: Self = Self(Self::STEPS);

    /// The pace with this [number](Pace::number), or the ceiling.
    #[inline(always)]
    pub const fn from_number(number: u64) -> Self {
        if number < Self::STEPS as u64 { Self(number as u8) } else { Self::CEIL }
    }

    /// 0 for the guaranteed rate, else the step.
    #[inline(always)]
    pub const fn number(self) -> u8 {
        self.0
    }
}

/// Turns a running total of link time into a share of the link.
#[derive(Debug, Default)]
#[repr(C)]
pub struct Gauge {
    sampled_at: Word,
    total: Word,
    load: Word,
}

impl Gauge {
    /// Takes a sample if one is due, and returns how long it covers.
    #[inline(always)]
    pub fn sample(&self, now: Ticks, total: impl FnOnce() -> Ticks) -> Option<Ticks> {
        let since = self.sampled_at.get();
        if now < since + SAMPLE || !self.sampled_at.replace_if(since, now) {
            return None;
        }
        let total = total();
        self.load.set(total.saturating_sub(self.total.get()) / ((now - since) / WHOLE).max(1));
        self.total.set(total);
        Some(now - since)
    }
}

/// What a borrower knows of the room on its link.
#[derive(Debug, Default)]
#[repr(C)]
pub struct Room {
    /// The link's time that this queue has taken in all.
    mine: Word,
    others: Gauge,
    /// The higher of the last two samples, so that one lull does not count.
    load: Word,
    paced_at: Word,
}

impl Room {
    /// Notes link time that this queue was charged.
    #[inline(always)]
    pub fn take(&self, span: Ticks) {
        self.mine.add(span);
    }

    /// Takes a sample, if one is due.
    #[inline(always)]
    pub fn watch(&self, link: &LinkState, now: Ticks) {
        let mut last = self.others.load.get();
        let Some(span) = self.others.sample(now, || link.charged().saturating_sub(self.mine.get())) else { return };
        if span > 4 * SAMPLE {
            link.watch(now);
            // This queue has been idle, so the link's own sample is of the others alone, and is fresher.
            last = link.gauge.load.get();
            self.others.load.set(last);
        }
        self.load.set(last.max(self.others.load.get()));
    }

    /// The fastest pace that fits. It may exceed the room by 1%, which TCP takes as ordinary loss.
    #[inline(always)]
    pub fn pace(&self, profile: &Profile, link: &LinkProfile) -> Pace {
        let free = WHOLE.saturating_sub(self.load.get()) * 101 / 100;
        let step = free * u64::from(Pace::STEPS) * profile.pir.cost.0 / (WHOLE * link.cost.0).max(1);
        if step < profile.lowest_step.into() { profile.slowest() } else { Pace::from_number(step) }
    }

    /// Notes that a pace was chosen.
    #[inline(always)]
    pub fn start(&self, now: Ticks) {
        self.paced_at.set(now);
    }

    /// Whether the pace has been kept for long enough to be changed by force.
    #[inline(always)]
    pub fn is_settled(&self, now: Ticks) -> bool {
        now >= self.paced_at.get() + SETTLE
    }
}
