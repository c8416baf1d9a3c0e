//! `vtn`'s program in test runs, on one CPU or on two at once. No device takes part, so two CPUs are enough for that.

use std::time::Duration;

use anyhow::{Context, Result, ensure};
use nix::time::{ClockId, clock_gettime};
use vtn_router::Instance;
use vtn_tests::slices::{Counters, beside};
use vtn_tests::xdp::Repeater;

use crate::bed::Bed;
use crate::cpus::run_on;
use crate::rig::{Figures, Rig, Sample};

pub struct Parallel {
    repeater: Repeater,
    bed: Bed,
    both: bool,
    /// One CPU's rate in the last turn, by which the next is sized.
    per_second: f64,
    /// All runs so far, on the router's CPU and on the other.
    runs: [u64; 2],
    samples: Vec<Sample>,
}

impl Parallel {
    pub fn new(bed: Bed, both: bool) -> Result<Self> {
        let instance = Instance::new(bed.vtn.as_ref().context("only vtn has test runs")?.instance())?;
        let repeater = Repeater::new(&instance.pin_dir().join("current/vtn_forward"), &bed.ingress)?;
        let mut rig = Self { repeater, bed, both, per_second: 1e7, runs: [0; 2], samples: vec![] };
        rig.turn(Duration::from_millis(50))?;
        rig.samples.clear();
        Ok(rig)
    }

    /// Every run must have been charged to its queue: VTN 100's, or 101's if the second CPU has a frame of its own.
    fn check_counters(&self) -> Result<()> {
        let stats = self.bed.vtn.as_ref().context("only vtn has test runs")?.stats()?;
        let ([first, second], frames) = (self.runs, &self.bed.exchanges);
        let expected = if frames[0].sent == frames[1].sent {
            vec![(100, first + second)]
        } else {
            vec![(100, first), (101, second)]
        };
        for (vtn, runs) in expected {
            let queue = Counters::of(&stats, vtn)?;
            ensure!(queue.direct == runs, "VTN {vtn} had {runs} runs, and its queue counted {queue:?}");
        }
        Ok(())
    }
}

impl Rig for Parallel {
    fn turn(&mut self, duration: Duration) -> Result<()> {
        let repeats = (self.per_second * duration.as_secs_f64()).clamp(1.0, 4e9) as u32;
        let (bed, repeater) = (&self.bed, &self.repeater);
        let stint = |side: usize| {
            run_on([bed.cpus.router, bed.cpus.reflector][side], &bed.ingress.namespace, || {
                let runs = repeater.run(&bed.exchanges[side], repeats)?;
                Ok((runs, Duration::from(clock_gettime(ClockId::CLOCK_THREAD_CPUTIME_ID)?)))
            })
        };
        let (first, second) = beside(|| stint(0), || if self.both { stint(1) } else { Ok((0, Duration::ZERO)) })?;

        // From the earlier start to the later end: time that the CPUs did not run together counts against them.
        let (seconds, runs) = (self.repeater.take_seconds()?, (first.0 + second.0) as f64);
        self.per_second = first.0 as f64 / seconds;
        self.runs = [self.runs[0] + first.0, self.runs[1] + second.0];
        let router_ns = (first.1 + second.1).as_nanos() as f64 / runs;
        self.samples.push(Sample { mpps: runs / seconds / 1e6, router_ns, reflector_ns: None });
        self.check_counters()
    }

    fn figures(&self) -> Result<Figures> {
        Ok(Figures::Speed(self.samples.clone()))
    }

    fn bed(&self) -> &Bed {
        &self.bed
    }
}
