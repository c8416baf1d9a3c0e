//! Token buckets, and the units of time and cost that they count in.

use bytemuck::{Pod, Zeroable};

use crate::Word;

/// A time or a span in 32nds of a nanosecond, which resolves the smallest frame at 100 Gbit/s to under 1% and
/// wraps after 18 years of uptime.
pub type Ticks = u64;

/// The ticks of so many nanoseconds.
#[inline(always)]
pub const fn ticks(nanoseconds: u64) -> Ticks {
    nanoseconds << 5
}

/// The ticks of a millisecond.
pub const MILLISECOND: Ticks = ticks(1_000_000);

/// 40 bits that follow from the time and look random.
#[inline(always)]
pub const fn scatter(now: Ticks) -> u64 {
    now.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 24
}

/// The time that a byte takes at some rate, in ticks with 20 fractional bits. Zero stands for no rate at all.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Pod, Zeroable)]
#[repr(C)]
pub struct Cost(pub u64);

impl Cost {
    /// The most bytes that [`Cost::of`] takes, so that the slowest rate does not overflow.
    pub const MAX_BYTES: u32 = 1 << 18;

    /// The cost at a rate in bits a second, rounded so as never to exceed the rate.
    pub const fn at(rate: u64) -> Self {
        if rate < crate::limits::MIN_RATE { Self(0) } else { Self((ticks(8_000_000_000) << 20).div_ceil(rate)) }
    }

    /// The time that these bytes take.
    #[inline(always)]
    pub const fn of(self, bytes: u32) -> Ticks {
        (self.0.wrapping_mul(bytes as u64) + (1 << 19)) >> 20
    }

    /// Whether it stands for a rate.
    #[inline(always)]
    pub const fn is_some(self) -> bool {
        self.0 != 0
    }
}

/// A token bucket, kept as in GCRA (ITU-T I.371): not as a count of tokens, but as the time when all that was charged
/// so far will have been sent. It is then one word, and needs no refilling.
#[derive(Debug, Default)]
#[repr(C)]
pub struct TokenBucket(Word);

impl TokenBucket {
    /// How far that time is ahead of now, which is how long the bucket will take to be full again.
    #[inline(always)]
    pub fn lead(&self, now: Ticks) -> Ticks {
        self.0.get().saturating_sub(now)
    }

    /// Takes the tokens of a span of time, and returns for how long the bucket had stood full.
    ///
    /// CPUs that checked the lead at the same moment all charge, so a limit is overshot by one charge a CPU at
    /// most, and none is lost.
    #[inline(always)]
    pub fn charge(&self, now: Ticks, span: Ticks) -> Ticks {
        let end = self.0.get();
        if end < now && self.0.replace_if(end, now + span) {
            return now - end;
        }
        self.0.add(span);
        0
    }

    /// Forgets what lies more than `lead` ahead: a debt run up at a slower rate.
    pub fn limit(&self, now: Ticks, lead: Ticks) {
        if self.lead(now) > lead {
            self.0.set(now + lead);
        }
    }
}
