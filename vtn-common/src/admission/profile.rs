//! Shaper profiles: a queue's and a link's settings, in the units that admission works in.

use bytemuck::{Pod, Zeroable};

use super::{Cost, MILLISECOND, Pace, Ticks, ticks};
use crate::limits;

/// The most credit that a CPU caches at once, in bytes.
const MAX_CACHED: u64 = 64 * 1024;

/// The time that bytes take at a rate.
fn span(bytes: u64, rate: u64) -> Ticks {
    let span = u128::from(bytes) * u128::from(ticks(8_000_000_000)) / u128::from(rate.max(1));
    span.min(1 << 60) as u64
}

/// The bytes that a rate sends in a time.
pub fn bytes_in(span: Ticks, rate: u64) -> u64 {
    (u128::from(span) * u128::from(rate) / u128::from(ticks(8_000_000_000))) as u64
}

/// A link, as configured.
#[derive(Clone, Copy, Debug)]
pub struct LinkSettings {
    /// Its bandwidth in bits a second.
    pub bandwidth: u64,
    /// The bytes charged for its largest frame.
    pub frame: u64,
    /// The CPUs that may forward to it.
    pub cpus: u64,
}

/// A queue, as configured.
#[derive(Clone, Copy, Debug)]
pub struct Settings {
    /// The guaranteed rate in bits a second.
    pub rate: u64,
    /// The rate up to which it borrows.
    pub ceil: u64,
    /// The longest wait in nanoseconds.
    pub delay_ns: Option<u64>,
    /// The bytes that may leave at once.
    pub burst: Option<u64>,
    /// Whether it has classes between its rate and its ceiling. See [`Pace`].
    pub stepped: bool,
}

impl Settings {
    /// The rate of one of its HTB classes.
    pub fn rate_at(&self, pace: Pace) -> u64 {
        if pace == Pace::OWN { self.rate } else { self.ceil * u64::from(pace.number()) / u64::from(Pace::STEPS) }
    }

    /// The burst at a rate: by default a millisecond's worth, and at least two of the largest frames.
    pub fn burst_at(&self, rate: u64, link: &LinkSettings) -> u64 {
        self.burst.unwrap_or(bytes_in(MILLISECOND, rate).max(2 * link.frame))
    }

    /// The longest wait: by default 10 ms, or the time of six 1,500-byte packets if that is longer, since TCP
    /// cannot keep fewer in flight without timing out.
    pub fn delay(&self) -> Ticks {
        let slowest = if Cost::at(self.rate).is_some() { self.rate } else { self.ceil };
        let default = span(6 * 1538, slowest).clamp(10 * MILLISECOND, 1000 * MILLISECOND);
        self.delay_ns.map_or(default, ticks)
    }
}

/// One of a queue's two rates, the CIR or the PIR, with its burst.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Pod, Zeroable)]
#[repr(C)]
pub struct Limit {
    /// What a byte costs; none if the queue has no such rate.
    pub cost: Cost,
    /// The depth of its token bucket: the greatest lead at which a packet still leaves at once.
    pub burst: Ticks,
}

/// A shaper profile, which says what a queue may send.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Pod, Zeroable)]
#[repr(C)]
pub struct Profile {
    /// The committed information rate, which is the guarantee.
    pub cir: Limit,
    /// The peak information rate, which is the ceiling, if the queue borrows.
    pub pir: Limit,
    /// The longest wait.
    pub delay: Ticks,
    /// How much lateness its HTB classes can make up for.
    pub bucket: Ticks,
    /// The credit that a CPU takes into its token cache from the guarantee, in bytes.
    pub cir_cache: u32,
    /// The same for a loan.
    pub lent_cache: u32,
    /// The slowest [`Pace`] above its guarantee for which it has a class.
    pub lowest_step: u32,
    /// Its link's slot.
    pub link: u32,
}

impl Profile {
    /// The profile of a queue on the link in this slot.
    pub fn new(queue: &Settings, link: &LinkSettings, slot: u8) -> Self {
        let limit = |rate| Limit { cost: Cost::at(rate), burst: span(queue.burst_at(rate, link), rate) };
        // What all CPUs hold unspent stays within a quarter of the burst.
        let cached = |rate| (queue.burst_at(rate, link) / (4 * link.cpus.max(1))).min(MAX_CACHED);
        let has_step = |step: &u8| {
            queue.stepped && queue.rate_at(Pace::from_number((*step).into())) > queue.rate.max(limits::MIN_RATE)
        };
        Self {
            cir: limit(queue.rate),
            pir: if queue.ceil > queue.rate { limit(queue.ceil) } else { Limit::default() },
            delay: queue.delay(),
            bucket: (queue.delay() / 4).clamp(MILLISECOND / 10, MILLISECOND),
            cir_cache: cached(queue.rate) as u32,
            lent_cache: cached(queue.ceil).min(LinkProfile::new(link).quantum / 4) as u32,
            lowest_step: (1..Pace::STEPS).find(has_step).unwrap_or(Pace::STEPS).into(),
            link: slot.into(),
        }
    }

    /// Whether it has an HTB class for this pace.
    #[inline(always)]
    pub fn has(&self, pace: Pace) -> bool {
        if pace == Pace::OWN {
            self.cir.cost.is_some()
        } else {
            self.pir.cost.is_some() && u32::from(pace.number()) >= self.lowest_step
        }
    }

    /// The paces of its HTB classes, rising.
    pub fn paces(&self) -> impl Iterator<Item = Pace> {
        (0..=Pace::STEPS.into()).map(Pace::from_number).filter(|&pace| self.has(pace))
    }

    /// The slowest of them.
    #[inline(always)]
    pub fn slowest(&self) -> Pace {
        if self.cir.cost.is_some() { Pace::OWN } else { Pace::from_number(self.lowest_step.into()) }
    }

    /// What a byte costs at a pace.
    #[inline(always)]
    pub fn cost(&self, pace: Pace) -> Cost {
        let stepped = (self.pir.cost.0 * u64::from(Pace::STEPS)).checked_div(pace.number().into());
        stepped.map_or(self.cir.cost, Cost)
    }
}

/// What a link's queues share.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Pod, Zeroable)]
#[repr(C)]
pub struct LinkProfile {
    /// What a byte costs at its bandwidth.
    pub cost: Cost,
    /// A new round of loans starts only while the lead of its token bucket is at most this.
    pub low: Ticks,
    /// Nothing is lent while that lead is greater than this, which bounds the wait that borrowers cause.
    pub high: Ticks,
    /// The bytes that each borrower gets in a round.
    pub quantum: u64,
}

impl LinkProfile {
    /// The profile of a link.
    pub fn new(link: &LinkSettings) -> Self {
        let quantum = bytes_in(MILLISECOND / 10, link.bandwidth).max(link.frame * 3 / 2);
        let low = span(2 * link.frame, link.bandwidth).max(MILLISECOND / 4);
        Self { cost: Cost::at(link.bandwidth), low, high: low + span(2 * quantum, link.bandwidth), quantum }
    }
}
