//! The one simulator that all tests take turns on, and the check that each frame is counted once.

use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use nix::sched::{CpuSet, sched_getcpu, sched_setaffinity};
use nix::unistd::Pid;
use vtn_model::{Intent, VtnId};
use vtn_router::simulator::Outcome;
use vtn_router::stats::{Count, PathStats, Stats};
use vtn_router::{Fate, Host, Punt, Simulator, Verdict};

/// Long enough for every queue to drain and for the ICMP limit to allow another error.
pub const PAUSE: Duration = Duration::from_millis(20);

/// A load takes the verifier a second, and far longer in an emulator.
static SHARED: Mutex<Option<(Simulator, Duration)>> = Mutex::new(None);

/// A turn on the simulator.
pub struct Bench(MutexGuard<'static, Option<(Simulator, Duration)>>, Entry);

/// The program that frames enter by.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Entry {
    FastPath,
    SlowPath,
}

impl Bench {
    pub fn take() -> Self {
        let turn = SHARED.lock().unwrap_or_else(PoisonError::into_inner);
        // Each CPU holds credit of its own, so a move between them would change which frame is the first to wait.
        let mut here = CpuSet::new();
        here.set(sched_getcpu().expect("a CPU")).expect("a CPU");
        sched_setaffinity(Pid::from_raw(0), &here).expect("this thread may stay where it is");
        Self(turn, Entry::FastPath)
    }

    pub fn enter_by(&mut self, entry: Entry) {
        self.1 = entry;
    }

    pub fn entry(&self) -> Entry {
        self.1
    }

    pub fn install(&mut self, intent: Intent, host: Host) {
        match &mut *self.0 {
            Some((simulator, _)) => simulator.update(intent, host).expect("the tables change"),
            None => *self.0 = Some((Simulator::new(intent, host).expect("the programs load"), Duration::ZERO)),
        }
        self.wait(Duration::from_secs(2));
    }

    /// Has the next intent load the programs anew.
    pub fn unload(&mut self) {
        *self.0 = None;
    }

    pub fn simulator(&self) -> &Simulator {
        &self.0.as_ref().expect("an intent is installed").0
    }

    pub fn wait(&mut self, time: Duration) {
        self.0.as_mut().expect("an intent is installed").1 += time;
    }

    /// Runs a frame without moving the clock.
    pub fn run(&mut self, link: &str, frame: &[u8]) -> Outcome {
        let (simulator, now) = self.0.as_mut().expect("an intent is installed");
        simulator.set_fast_path(self.1 == Entry::FastPath);
        simulator.run(link, frame, *now).expect("the frame runs")
    }

    /// The queue that serves a VTN on a link: its own, or else the best-effort one.
    pub fn queue(&self, link: &str, vtn: VtnId) -> usize {
        let queues = || self.simulator().plan().queues.iter().enumerate().filter(|(_, queue)| &*queue.link == link);
        queues().find(|(_, queue)| queue.vtns.contains(&vtn)).or(queues().next()).expect("the link exists").0
    }
}

/// What one frame adds to the counters.
pub struct Tally<'a> {
    pub link: &'a str,
    pub length: usize,
    pub verdict: Verdict,
    pub vtn: VtnId,
    pub punt: Option<Punt>,
    /// The queue that it or its ICMP error met, and the length of that frame.
    pub queue: Option<(usize, usize)>,
}

impl Tally<'_> {
    pub fn add_to(&self, stats: &mut Stats) {
        let (fast, punted) = (stats.paths.fast, |punt| stats.paths.punted(punt) + u64::from(self.punt == Some(punt)));
        stats.paths = PathStats::new(fast + u64::from(self.punt.is_none()), punted);
        let add = |count: &mut Count, bytes: usize| *count = *count + Count { packets: 1, bytes: bytes as u64 };
        let link = stats.links.iter_mut().find(|link| &*link.name == self.link).expect("the link exists");
        let vtn = stats.vtns.iter_mut().find(|vtn| vtn.id == self.vtn).expect("the VTN exists");
        let fates = match self.verdict.fate() {
            Fate::Forwarded => vec![&mut link.forwarded, &mut vtn.forwarded],
            Fate::Host => vec![&mut link.to_host],
            Fate::Dropped => vec![&mut link.dropped, &mut vtn.dropped],
        };
        let verdicts = [&mut link.verdicts, &mut stats.verdicts].map(|all| all.entry(self.verdict.name().into()));
        for count in verdicts.map(|entry| entry.or_default()).into_iter().chain(fates).chain([&mut link.received]) {
            add(count, self.length);
        }
        let Some((queue, length)) = self.queue else { return };
        let queue = &mut stats.queues[queue];
        match self.verdict {
            Verdict::QueueFull | Verdict::OverBudget => return add(&mut queue.dropped, length),
            Verdict::Queued => add(&mut queue.queued, length),
            _ => add(&mut queue.direct, length),
        }
        link.icmp_sent += u64::from(self.verdict.fate() == Fate::Dropped);
        add(&mut stats.links.iter_mut().find(|link| link.name == queue.link).expect("the link exists").sent, length);
    }
}

/// The counters that are not as expected, if there are any.
pub fn miscounted(expected: &Stats, actual: &Stats) -> Option<String> {
    fn unequal<T: PartialEq + std::fmt::Debug>(expected: &[T], actual: &[T]) -> String {
        let pairs = expected.iter().zip(actual).filter(|(expected, actual)| expected != actual);
        pairs.map(|(expected, actual)| format!("\n  expected {expected:?}\n  counted  {actual:?}")).collect()
    }
    (expected != actual).then(|| {
        let links = unequal(&expected.links, &actual.links);
        format!(
            "counters:{links}{}{}{}",
            unequal(&expected.vtns, &actual.vtns),
            unequal(&expected.queues, &actual.queues),
            unequal(&[&expected.paths], &[&actual.paths])
        )
    })
}
