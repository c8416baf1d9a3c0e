//! A router's counters. They serialise as `vtn stats --json` prints them.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use vtn_common::{Fate, Punt, Verdict, counters};
use vtn_model::{Name, VtnId};

use crate::{
    dataplane::Meters,
    plan::{Plan, QueuePlan},
};

/// Packets, and the bytes of their frames without the FCS.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Count {
    /// Packets.
    pub packets: u64,
    /// Bytes.
    pub bytes: u64,
}

impl From<counters::Count> for Count {
    fn from(counters::Count { packets, bytes }: counters::Count) -> Self {
        Self { packets, bytes }
    }
}

impl std::ops::Add for Count {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self { packets: self.packets + other.packets, bytes: self.bytes + other.bytes }
    }
}

impl std::iter::Sum for Count {
    fn sum<I: Iterator<Item = Self>>(counts: I) -> Self {
        counts.fold(Self::default(), std::ops::Add::add)
    }
}

/// All counters, since each object was added.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Stats {
    /// Packets received on all links, by the name of their [`Verdict`]. Every verdict is listed.
    pub verdicts: BTreeMap<String, Count>,
    /// By link.
    pub links: Vec<LinkStats>,
    /// By VTN, the default one first.
    pub vtns: Vec<VtnStats>,
    /// By queue, in the order of [`Plan::queues`].
    pub queues: Vec<QueueStats>,
    /// By the program that handled them.
    // What release 0.1 printed lacks it.
    #[serde(default)]
    pub paths: PathStats,
}

/// Packets received on all links, by the program that handled them.
///
/// They need not add up to the verdicts: they outlast a link's removal, and release 0.1 did not count them.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct PathStats {
    /// What the fast path handled.
    pub fast: u64,
    /// What the slow path handled: the sum of `punts`.
    pub slow: u64,
    /// The slow path's packets, by the name of their [`Punt`]. Every reason is listed.
    pub punts: BTreeMap<String, u64>,
}

/// A link's counters.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct LinkStats {
    /// Its name.
    pub name: Name,
    /// All that it received: the sum of the next three.
    pub received: Count,
    /// What it received and was sent on.
    pub forwarded: Count,
    /// What it received and went to the kernel.
    pub to_host: Count,
    /// What it received and was dropped.
    pub dropped: Count,
    /// What it received, by verdict. Only those that occurred are listed.
    pub verdicts: BTreeMap<String, Count>,
    /// What its queues admitted.
    pub sent: Count,
    /// Frames of `sent` that the kernel or the driver then dropped.
    pub errors: u64,
    /// Frames that its devices say they failed to send, the host's own among them.
    pub device_errors: u64,
    /// ICMP errors about packets that it received.
    pub icmp_sent: u64,
    /// Such errors that the rate limit held back.
    pub icmp_limited: u64,
}

/// A VTN's counters, of frames as they were received.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct VtnStats {
    /// Its ID.
    pub id: VtnId,
    /// Its name.
    pub name: Option<Name>,
    /// What was sent on.
    pub forwarded: Count,
    /// What was dropped. A packet that is dropped before it has a VTN counts for the default one.
    pub dropped: Count,
}

/// A queue's counters, of frames as they leave.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct QueueStats {
    /// Its link.
    pub link: Name,
    /// Its VTNs; none for the link's best-effort queue.
    pub vtns: Vec<VtnId>,
    /// Its guarantee in bits a second.
    pub rate: u64,
    /// Its ceiling in bits a second.
    pub ceil: u64,
    /// What left at once.
    pub direct: Count,
    /// What was handed to its HTB classes.
    pub queued: Count,
    /// What it refused.
    pub dropped: Count,
    /// What of `direct` and `queued` went on borrowed bandwidth.
    pub borrowed: Count,
    /// Packets marked as congested.
    pub marked: u64,
    /// Packets of `queued` that the kernel dropped: on the way to the class, in it, or in the driver.
    pub errors: u64,
    /// What waits in its classes now.
    pub backlog: Count,
}

impl PathStats {
    /// From the fast path's packets, and the slow path's for each reason.
    pub fn new(fast: u64, punted: impl Fn(Punt) -> u64) -> Self {
        let punts: BTreeMap<_, _> = Punt::ALL.iter().map(|&punt| (punt.name().into(), punted(punt))).collect();
        Self { fast, slow: punts.values().sum(), punts }
    }

    fn read(meters: &Meters) -> Self {
        let counts = meters.sum(|cpu| &cpu.paths);
        Self::new(counts.fast, |punt| counts.punts[punt as usize])
    }

    /// The packets that were punted for a reason.
    pub fn punted(&self, punt: Punt) -> u64 {
        self.punts.get(punt.name()).copied().unwrap_or_default()
    }
}

impl QueueStats {
    fn read(meters: &Meters, queue: &QueuePlan, errors: u64) -> Self {
        let slot = usize::from(queue.slot);
        let counts = meters.sum(|cpu| &cpu.queues[slot]);
        Self {
            link: queue.link.clone(),
            vtns: queue.vtns.clone(),
            rate: queue.rate.0,
            ceil: queue.ceil.0,
            direct: meters.sum(|cpu| &cpu.lanes[slot].direct).into(),
            queued: counts.queued.into(),
            dropped: counts.dropped.into(),
            borrowed: counts.borrowed.into(),
            marked: counts.marked,
            errors,
            backlog: Count::default(),
        }
    }
}

impl LinkStats {
    fn read(meters: &Meters, name: &Name, slot: usize, queues: &[QueueStats]) -> Self {
        let (counts, events) = (meters.sum(|cpu| &cpu.verdicts[slot]), meters.sum(|cpu| &cpu.links[slot]));
        let verdicts = || Verdict::ALL.iter().zip(counts).map(|(verdict, count)| (verdict, Count::from(count)));
        let with_fate = |fate| verdicts().filter(|(verdict, _)| verdict.fate() == fate).map(|(_, count)| count).sum();
        let occurred = verdicts().filter(|(_, count)| count.packets != 0);
        Self {
            name: name.clone(),
            received: verdicts().map(|(_, count)| count).sum(),
            forwarded: with_fate(Fate::Forwarded),
            to_host: with_fate(Fate::Host),
            dropped: with_fate(Fate::Dropped),
            verdicts: occurred.map(|(verdict, count)| (verdict.name().into(), count)).collect(),
            sent: queues.iter().map(|queue| queue.direct + queue.queued).sum::<Count>() + events.former_sent.into(),
            errors: queues.iter().map(|queue| queue.errors).sum::<u64>()
                + events.former_errors
                + events.redirect_errors,
            device_errors: 0,
            icmp_sent: events.icmp_sent,
            icmp_limited: events.icmp_limited,
        }
    }
}

impl Stats {
    /// All but what only the devices know.
    pub(crate) fn read(meters: &Meters, vtn_names: &BTreeMap<VtnId, Name>, plan: &Plan) -> Self {
        let errors = meters.errors(&plan.queues.iter().map(|queue| queue.slot.into()).collect::<Vec<_>>());
        let queues = plan.queues.iter().zip(errors).map(|(queue, errors)| QueueStats::read(meters, queue, errors));
        let queues: Vec<_> = queues.collect();
        let by_link = plan.links.iter().zip(queues.chunk_by(|a, b| a.link == b.link));
        let links: Vec<_> =
            by_link.map(|((name, link), queues)| LinkStats::read(meters, name, link.slot.into(), queues)).collect();
        let vtn = |id| {
            let slot = usize::from(plan.slots.vtn(id));
            VtnStats {
                id,
                name: vtn_names.get(&id).cloned(),
                forwarded: meters.sum(|cpu| &cpu.forwarded[slot]).into(),
                dropped: meters.sum(|cpu| &cpu.dropped[slot]).into(),
            }
        };
        let total = |name: &str| (name.into(), links.iter().filter_map(|link| link.verdicts.get(name)).copied().sum());
        Self {
            verdicts: Verdict::ALL.iter().map(|verdict| total(verdict.name())).collect(),
            vtns: [VtnId::DEFAULT].into_iter().chain(plan.slots.vtns.keys().copied()).map(vtn).collect(),
            links,
            queues,
            paths: PathStats::read(meters),
        }
    }

    /// The packets with a verdict, on all links.
    pub fn verdict(&self, verdict: Verdict) -> Count {
        self.verdicts.get(verdict.name()).copied().unwrap_or_default()
    }
}
