//! Frames that go round through the router and the reflector: many to measure the rate, or one to measure the delay.

use std::time::Duration;

use anyhow::{Context, Result, ensure};
use vtn_tests::xdp::Reflector;

use crate::bed::Bed;
use crate::counters::Counters;
use crate::cpus::{NapiThread, run_on};
use crate::peers::Peer;
use crate::rig::{Figures, Rig, Sample};

struct Loop {
    bed: Bed,
    /// All that the reflector has received.
    frames: u64,
}

impl Loop {
    /// Lets the router run during a task, which returns how many frames came out of it.
    fn run(&mut self, task: impl FnOnce(&mut Reflector) -> Result<u64>) -> Result<()> {
        let Bed { reflector, vtn, poller, .. } = &mut self.bed;
        poller.iter().try_for_each(Peer::resume)?;
        let frames = task(reflector);
        poller.iter().try_for_each(Peer::pause)?;
        self.frames += frames.with_context(|| match vtn.as_ref().map(|vtn| vtn.output(&["stats"])) {
            Some(Ok(stats)) => format!("vtn stats:\n{stats}"),
            _ => "in the loop".into(),
        })?;
        let Some(vtn) = vtn else { return Ok(()) };
        Counters::read(vtn)?.check(self.bed.earlier_frames + self.frames)
    }
}

/// The loop with enough frames to keep the router's CPU busy.
///
/// `in0` and `sink` each have a NAPI thread on a CPU of its own, so the first thread's time is all the router's work.
pub struct Full {
    ring: Loop,
    threads: [NapiThread; 2],
    samples: Vec<Sample>,
}

impl Full {
    pub fn new(bed: Bed) -> Result<Self> {
        let threads = [
            NapiThread::start(&bed.ingress, bed.cpus.router)?,
            NapiThread::start_polling(&bed.sink, bed.cpus.reflector)?,
        ];
        let mut ring = Loop { bed, frames: 0 };
        ring.run(Reflector::verify)?;
        Ok(Self { ring, threads, samples: vec![] })
    }

    /// The router's time and the reflector's.
    fn cpu_ns(&self) -> Result<[u64; 2]> {
        let polling = self.ring.bed.poller.as_ref().map_or(Ok(0), Peer::cpu_ns)?;
        Ok([self.threads[0].cpu_ns()? + polling, self.threads[1].cpu_ns()?])
    }
}

impl Rig for Full {
    fn turn(&mut self, duration: Duration) -> Result<()> {
        let (before, mut lap) = (self.cpu_ns()?, None);
        self.ring.run(|reflector| Ok(lap.insert(reflector.time(duration)?).frames))?;
        let (after, lap) = (self.cpu_ns()?, lap.context("the loop did not run")?);
        let [router_ns, reflector_ns] = [0, 1].map(|side| (after[side] - before[side]) as f64 / lap.frames as f64);
        self.samples.push(Sample { mpps: lap.per_second / 1e6, router_ns, reflector_ns: Some(reflector_ns) });
        Ok(())
    }

    fn figures(&self) -> Result<Figures> {
        Ok(Figures::Speed(self.samples.clone()))
    }

    fn bed(&self) -> &Bed {
        &self.ring.bed
    }
}

/// The loop with one frame, all on the router's CPU.
///
/// Without NAPI threads a veth receives on the CPU that sent. So nothing has to be woken, which would take many times
/// as long as any of the routers does, and hide their differences.
pub struct Lone(Loop);

impl Lone {
    pub fn new(bed: Bed) -> Result<Self> {
        let mut rig = Self(Loop { bed, frames: 0 });
        rig.run(Reflector::verify)?;
        Ok(rig)
    }

    fn run(&mut self, task: impl FnOnce(&mut Reflector) -> Result<u64> + Send) -> Result<()> {
        let (cpu, namespace) = (self.0.bed.cpus.router, self.0.bed.source.namespace.clone());
        self.0.run(|reflector| run_on(cpu, &namespace, || task(reflector)))
    }
}

impl Rig for Lone {
    fn turn(&mut self, duration: Duration) -> Result<()> {
        self.run(|reflector| Ok(reflector.time(duration)?.frames))
    }

    fn figures(&self) -> Result<Figures> {
        let delays = self.0.bed.reflector.delays()?;
        ensure!(!delays.is_empty(), "no frame was timed: make the turns longer");
        Ok(Figures::Delays(delays))
    }

    fn bed(&self) -> &Bed {
        &self.0.bed
    }
}
