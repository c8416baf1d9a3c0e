//! The closed loop: a few frames that go through a router again and again, far faster than a socket could send them.

use std::thread;
use std::time::Duration;

use anyhow::{Result, bail, ensure};
use aya::EbpfLoader;
use aya::maps::{Array, MapData};
use bytemuck::Zeroable;

use super::delays::buckets;
use super::layout::{BUCKETS, Plan, Run};
use super::{Exchange, Program, Script};
use crate::frames::hex;
use crate::process::wait_for;
use crate::traffic::monotonic_ns;
use crate::{PacketSocket, Port};

/// Frames in the loop: enough to keep both ends busy, and fewer than the 256 that a veth's ring holds.
const FRAMES: usize = 192;
/// A timed run inspects one frame in this many. It is prime, so that all frames get their turn.
const PERIOD: u64 = 4_093;
/// Time to inject the frames before timing starts.
const WARM_UP: Duration = Duration::from_millis(50);

/// Takes what a router sends, and feeds it to the router again as it first was.
pub struct Reflector {
    run: Array<MapData, Run>,
    delays: Array<MapData, [u64; BUCKETS]>,
    socket: PacketSocket,
    injected: Vec<Exchange>,
    variants: u64,
    next_variant: u64,
    _program: Program,
}

/// What a reflector is for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    /// It keeps the loop full.
    Load,
    /// It sends a single frame round, and records its [delays](Reflector::delays).
    Time,
    /// It [absorbs](Reflector::absorb) the frames of another source, and sends nothing.
    Absorb,
}

/// The result of one run of the loop.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Lap {
    /// All frames that came out of the router, in the warm-up too.
    pub frames: u64,
    /// Frames a second after the warm-up.
    pub per_second: f64,
}

impl Reflector {
    /// Attaches to `sink`, which faces the router's egress, and sends from `source`, in the same namespace.
    ///
    /// If they are one port, the reflector needs no redirect of its own, and costs less.
    pub fn attach(sink: &Port, source: &Port, script: &Script) -> Result<Self> {
        Self::attach_as(Role::Load, sink, source, script)
    }

    /// The same in any role.
    pub fn attach_as(role: Role, sink: &Port, source: &Port, script: &Script) -> Result<Self> {
        let compiled = script.compile()?;
        let [hairpin, timed, absorbs] =
            [sink.index == source.index, role == Role::Time, role == Role::Absorb].map(u32::from);
        let plan = Plan { hairpin, timed, absorbs, ..compiled.plan };
        let frames = if role == Role::Time { 1 } else { FRAMES };
        let mut loader = EbpfLoader::new();
        loader.override_global("PLAN", &plan, true).map_max_entries("SHAPES", plan.shapes);
        loader.map_max_entries("WINDOWS", plan.variants.max(1)).map_max_entries("OUTCOMES", plan.variants.max(1));
        let mut program = Program::load(&mut loader, sink, Some(source))?;
        program.fill("SHAPES", &compiled.shapes)?;
        program.fill("WINDOWS", &compiled.windows)?;
        program.fill("OUTCOMES", &compiled.outcomes)?;
        let mut program = program.attach("reflect")?;

        let tagged = |(index, exchange): (u32, &Exchange)| {
            let mut exchange = exchange.clone();
            exchange.sent[plan.tag as usize..][..4].copy_from_slice(&index.to_ne_bytes());
            exchange
        };
        Ok(Self {
            run: program.take_array("RUN")?,
            delays: program.take_array("DELAYS")?,
            socket: PacketSocket::sender(source)?,
            injected: (0..).zip(&script.exchanges).cycle().take(frames).map(tagged).collect(),
            variants: plan.variants.into(),
            next_variant: 0,
            _program: program,
        })
    }

    /// Compares every frame with what is expected, until each exchange has been seen. Returns how many that took.
    pub fn verify(&mut self) -> Result<u64> {
        let (mut frames, mut reflected) = (0, 0);
        while reflected <= self.variants {
            let lap = self.go(Duration::from_millis(50), 1)?;
            frames += lap.frames;
            reflected += lap.frames - self.injected.len() as u64;
        }
        Ok(frames)
    }

    /// Times the loop. It fails if any frame is lost, or if one of a sample or of the last lap is wrong.
    pub fn time(&mut self, duration: Duration) -> Result<Lap> {
        self.go(duration, PERIOD)
    }

    /// How long a timed frame took from leaving the reflector to coming back, in every [`time`](Self::time) so far.
    ///
    /// The buckets are as in [`Received::delays`](super::Received::delays).
    pub fn delays(&self) -> Result<Vec<(Duration, u64)>> {
        Ok(buckets(self.delays.get(&0, 0)?))
    }

    /// Starts a new count of what is absorbed. Every frame is compared with what is expected, or only a sample.
    pub fn absorb(&mut self, compare_all: bool) -> Result<()> {
        let period = if compare_all { 1 } else { PERIOD };
        Ok(self.run.set(0, Run { period, end_ns: u64::MAX, ..Run::zeroed() }, 0)?)
    }

    /// That count. It fails if a frame was wrong.
    pub fn absorbed(&self) -> Result<u64> {
        let run = self.run.get(&0, 0)?;
        self.check_frames(&run)?;
        Ok(run.frames)
    }

    fn check_frames(&self, run: &Run) -> Result<()> {
        if run.wrong_len != 0 {
            let seen: &[u8] = bytemuck::bytes_of(&run.seen);
            let (seen, first) = (&seen[..seen.len().min(run.wrong_len as usize)], &self.injected[0].expected);
            bail!("the router sent a wrong frame:\n  {}\nthe first that is expected is\n  {}", hex(seen), hex(first));
        }
        Ok(())
    }

    fn go(&mut self, duration: Duration, period: u64) -> Result<Lap> {
        let frames = self.injected.len() as u64;
        let start_ns = monotonic_ns() + WARM_UP.as_nanos() as u64;
        let end_ns = start_ns + duration.as_nanos() as u64;
        self.run.set(0, Run { period, start_ns, end_ns, next_variant: self.next_variant, ..Run::zeroed() }, 0)?;
        self.injected.iter().try_for_each(|exchange| self.socket.send(&exchange.sent))?;
        thread::sleep(Duration::from_nanos(end_ns.saturating_sub(monotonic_ns())));

        let ended = |run: &Run| run.drained >= frames || run.wrong_len != 0;
        let waited =
            wait_for("the loop to end", Duration::from_secs(2), || Ok(Some(self.run.get(&0, 0)?).filter(ended)));
        let run = waited.or_else(|_| self.run.get(&0, 0))?;
        self.check_frames(&run)?;
        ensure!(run.frames > 0, "no frame came out of the router");
        ensure!(run.drained == frames, "{frames} frames went into the loop and {} came out", run.drained);
        ensure!(run.frames > frames, "the loop ended before any frame went round");
        self.next_variant = run.next_variant;
        let seconds = (run.end_ns - run.start_ns) as f64 / 1e9;
        Ok(Lap { frames: run.frames, per_second: (run.end_frames - run.start_frames) as f64 / seconds })
    }
}
