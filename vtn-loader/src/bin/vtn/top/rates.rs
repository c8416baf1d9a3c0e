//! From two readings of the counters to rates.

use std::{collections::BTreeMap, time::Instant};

use anyhow::Result;
use serde::Serialize;
use vtn_model::{Name, VtnId};
use vtn_router::{
    Fate, Verdict, View,
    stats::{Count, PathStats, QueueStats, Stats},
};

use crate::output::queue_name;

/// What happened between two readings.
#[derive(Default, Serialize)]
pub struct Rates {
    pub seconds: f64,
    pub queues: Vec<Queue>,
    /// Packets a second by verdict, of the dropping verdicts that occurred.
    pub drops: BTreeMap<&'static str, u64>,
    /// Packets a second by the program that handled them.
    pub paths: PathStats,
}

/// Rates are a second. Bits include the link's overhead, as the guarantee does.
#[derive(Serialize)]
pub struct Queue {
    pub link: Name,
    pub vtns: Vec<VtnId>,
    #[serde(skip)]
    pub name: String,
    pub rate: u64,
    pub ceil: u64,
    pub sent_bits: u64,
    pub borrowed_bits: u64,
    pub sent_packets: u64,
    pub dropped_packets: u64,
    pub backlog: Count,
}

pub struct Meter {
    view: View,
    last: (Instant, Stats),
}

impl Meter {
    pub fn new(view: View) -> Self {
        Self { last: (Instant::now(), view.stats()), view }
    }

    /// The rates since the last call.
    pub fn read(&mut self) -> Result<Rates> {
        self.view.follow()?;
        let (then, before) = std::mem::replace(&mut self.last, (Instant::now(), self.view.stats()));
        let (seconds, now) = (self.last.0.duration_since(then).as_secs_f64(), &self.last.1);
        let rate = |now: u64, before: u64| (now.saturating_sub(before) as f64 / seconds).round() as u64;

        let key = |queue: &QueueStats| (queue.link.clone(), queue.vtns.first().copied());
        let earlier: BTreeMap<_, _> = before.queues.iter().map(|queue| (key(queue), queue)).collect();
        let queue = |now: &QueueStats| {
            let before = earlier.get(&key(now)).copied().unwrap_or(now);
            let overhead = u64::from(self.view.plan().links[&now.link].overhead);
            let bits = |count: Count| count.packets.wrapping_mul(overhead).wrapping_add(count.bytes).wrapping_mul(8);
            let (sent, sent_before) = (now.direct + now.queued, before.direct + before.queued);
            Queue {
                link: now.link.clone(),
                vtns: now.vtns.clone(),
                name: self.name(&now.vtns),
                rate: now.rate,
                ceil: now.ceil,
                sent_bits: rate(bits(sent), bits(sent_before)),
                borrowed_bits: rate(bits(now.borrowed), bits(before.borrowed)),
                sent_packets: rate(sent.packets, sent_before.packets),
                dropped_packets: rate(now.dropped.packets + now.errors, before.dropped.packets + before.errors),
                backlog: now.backlog,
            }
        };
        let drops = Verdict::ALL.iter().filter(|verdict| verdict.fate() == Fate::Dropped);
        let drops = drops.map(|&it| (it.name(), rate(now.verdict(it).packets, before.verdict(it).packets)));
        let punted = |punt| rate(now.paths.punted(punt), before.paths.punted(punt));
        Ok(Rates {
            seconds,
            queues: now.queues.iter().map(queue).collect(),
            drops: drops.filter(|&(_, rate)| rate != 0).collect(),
            paths: PathStats::new(rate(now.paths.fast, before.paths.fast), punted),
        })
    }

    fn name(&self, vtns: &[VtnId]) -> String {
        let name = |id| self.view.vtn_names().get(id).map_or_else(|| format!("{id}"), |name| format!("{id} {name}"));
        queue_name(&vtns.iter().map(name).collect::<Vec<_>>())
    }
}

/// A number in three digits and a prefix, such as `12.5M`.
pub fn scaled(number: u64) -> String {
    let mut value = number as f64;
    for prefix in ["", "k", "M", "G"] {
        if value < 999.5 {
            let decimals = if prefix.is_empty() { 0 } else { usize::from(value < 99.95) + usize::from(value < 9.995) };
            return format!("{value:.decimals$}{prefix}");
        }
        value /= 1000.0;
    }
    format!("{value:.1}T")
}

#[test]
fn numbers_keep_three_digits() {
    let numbers = [0, 999, 1_000, 9_996, 12_540_000, 999_600_000, 4_000_000_000_000];
    assert_eq!(numbers.map(scaled), ["0", "999", "1.00k", "10.0k", "12.5M", "1.00G", "4.0T"]);
}
