//! An open loop, for frames that may not come back. Its source sets the rate, so only the CPU time is the router's own.
//!
//! ```text
//! once --> many [multiply] source --> in0 [router] out0 --> sink [count, drop]
//! ```
//!
//! The source is slower than the router. So that the router does not spend its time being woken, it gets nearly a whole
//! ring of frames at once, and the next burst when it is done.
//!
//! To free a frame's page costs more than to forward the frame. So the sink runs in the router's thread and frees there
//! too, as a NIC's transmit completion would, unless the method is to hand the frames over to the other CPU.

use std::fs;
use std::thread::sleep;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use vtn_tests::process::wait_for;
use vtn_tests::slices::Counters;
use vtn_tests::xdp::Program;
use vtn_tests::{PacketSocket, veth};

use crate::bed::Bed;
use crate::cases::Method;
use crate::cpus::{NapiThread, run_on};
use crate::rig::{Figures, Rig, Sample};

/// A veth's ring has 256 places, and makes them free again 16 at a time.
const BURST: u32 = 240;
const PATIENCE: Duration = Duration::from_secs(2);

pub struct Flood {
    _multiplier: Program,
    socket: PacketSocket,
    bed: Bed,
    router: NapiThread,
    drops: bool,
    sent: u64,
    /// How many of those came out of the router.
    passed: u64,
    samples: Vec<Sample>,
}

impl Flood {
    pub fn new(bed: Bed, method: Method) -> Result<Self> {
        let outside = &bed.source.namespace;
        let (once, many) = veth((outside, "once"), (outside, "many"))?;
        let (_multiplier, socket) = (Program::multiply(&many, &bed.source, BURST)?, PacketSocket::sender(&once)?);
        let router = NapiThread::start(&bed.ingress, bed.cpus.router)?;
        if method == Method::Handover {
            NapiThread::start(&bed.sink, bed.cpus.reflector)?;
        }
        let drops = method == Method::Flood;
        let mut rig = Self { _multiplier, socket, bed, router, drops, sent: 0, passed: 0, samples: vec![] };
        rig.measure(Duration::from_millis(50), true)?;
        Ok(rig)
    }

    fn measure(&mut self, duration: Duration, compare_all: bool) -> Result<Sample> {
        self.bed.reflector.absorb(compare_all)?;
        let (before, start) = (self.router.cpu_ns()?, Instant::now());
        let frames = run_on(self.bed.cpus.reflector, &self.bed.ingress.namespace, || self.offer(duration))?;
        let mpps = frames as f64 / start.elapsed().as_secs_f64() / 1e6;
        self.sent += frames;

        let passed = wait_for("as many frames to arrive as the router admitted", PATIENCE, || {
            let admitted = self.admitted()? - self.passed;
            Ok((self.bed.reflector.absorbed()? == admitted).then_some(admitted))
        })?;
        self.passed += passed;
        ensure!(!self.drops || passed <= frames / 10, "{passed} of {frames} frames passed, so this was no flood");
        Ok(Sample { mpps, router_ns: (self.router.cpu_ns()? - before) as f64 / frames as f64, reflector_ns: None })
    }

    /// Sends bursts for this long, and returns how many frames that made. It must run in the router's namespace.
    fn offer(&self, duration: Duration) -> Result<u64> {
        let Bed { ingress, reflector, exchanges, .. } = &self.bed;
        let (start, mut frames) = (Instant::now(), 0);
        while start.elapsed() < duration {
            self.socket.send(&exchanges[0].sent)?;
            frames += u64::from(BURST);
            let began = Instant::now();
            loop {
                // First of all, because to read the counters of a router at work would slow it.
                sleep(Duration::from_micros(50));
                let done = if self.drops { received(&ingress.name)? - self.sent } else { reflector.absorbed()? };
                if done == frames {
                    break;
                }
                ensure!(began.elapsed() < PATIENCE, "{frames} frames were sent, and {done} arrived");
            }
        }
        Ok(frames)
    }

    /// How many frames the router says that it has sent on, of all so far.
    fn admitted(&self) -> Result<u64> {
        let Some(vtn) = &self.bed.vtn else { return Ok(0) };
        let (queue, sent) = (Counters::of(&vtn.stats()?, 100)?, self.sent);
        let accounted = if self.drops { queue.direct + queue.queued + queue.dropped } else { queue.direct };
        ensure!(accounted == sent, "{sent} frames were sent, and vtn counted {queue:?}");
        Ok(queue.direct + queue.queued - queue.errors)
    }
}

impl Rig for Flood {
    fn turn(&mut self, duration: Duration) -> Result<()> {
        let sample = self.measure(duration, false)?;
        self.samples.push(sample);
        Ok(())
    }

    fn figures(&self) -> Result<Figures> {
        Ok(Figures::Speed(self.samples.clone()))
    }

    fn bed(&self) -> &Bed {
        &self.bed
    }
}

/// The frames that a port in this thread's namespace has received. A veth counts them once XDP has seen them.
fn received(port: &str) -> Result<u64> {
    let devices = fs::read_to_string("/proc/thread-self/net/dev")?;
    let figures = devices.lines().find_map(|line| line.trim_start().strip_prefix(port)?.strip_prefix(':'));
    Ok(figures.and_then(|figures| figures.split_whitespace().nth(1)).context("the port has no counters")?.parse()?)
}
