//! The closed loop: a few frames that go through a router again and again, far faster than a socket could send them.

use std::collections::HashMap;
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Result, bail, ensure};
use aya::EbpfLoader;
use aya::maps::{Array, MapData};
use bytemuck::Zeroable;

use super::delays::buckets;
use super::layout::{BUCKETS, Outcome, Plan, Run};
use super::{Path, Program, Script};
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
/// The longest that it may take for every exchange to come round.
const PATIENCE: Duration = Duration::from_secs(30);

/// Takes what a router sends, and feeds it to the router again as it first was.
pub struct Reflector {
    run: Array<MapData, Run>,
    delays: Array<MapData, [u64; BUCKETS]>,
    outcomes: Array<MapData, Outcome>,
    socket: PacketSocket,
    injected: Vec<Vec<u8>>,
    /// Each exchange's index in `outcomes`.
    tags: Vec<u32>,
    /// The exchanges that have a choice of paths, by those paths.
    multipath: HashMap<Vec<Path>, Vec<usize>>,
    /// How many exchanges have not been compared yet.
    unseen: u64,
    cursor: u64,
    program: Program,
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
        let exchanges = compiled.outcomes.len() as u32;
        loader.map_max_entries("WINDOWS", plan.variants.max(1)).map_max_entries("OUTCOMES", exchanges);
        let mut program = Program::load(&mut loader, sink, Some(source))?;
        program.fill("SHAPES", &compiled.shapes)?;
        program.fill("WINDOWS", &compiled.windows)?;
        program.fill("OUTCOMES", &compiled.outcomes)?;
        let mut program = program.attach("reflect")?;

        let first_ones = script.exchanges.iter().zip(&compiled.tags).cycle().take(frames);
        let injected = first_ones.map(|(exchange, &tag)| compiled.tagged(exchange, tag)).collect();
        let mut multipath = HashMap::<_, Vec<_>>::new();
        for (index, exchange) in script.exchanges.iter().enumerate().filter(|(_, it)| !it.paths.is_empty()) {
            multipath.entry(exchange.paths.clone()).or_default().push(index);
        }
        Ok(Self {
            run: program.take_array("RUN")?,
            delays: program.take_array("DELAYS")?,
            outcomes: program.take_array("OUTCOMES")?,
            socket: PacketSocket::sender(source)?,
            injected,
            tags: compiled.tags,
            multipath,
            unseen: exchanges.into(),
            cursor: 0,
            program,
        })
    }

    /// Also takes the frames that arrive at another port. Both must receive on the same CPU.
    pub fn add_sink(&mut self, sink: &Port) -> Result<()> {
        self.program.attach_loaded("reflect", sink)
    }

    /// Compares every frame with what is expected, until each exchange has been seen. Returns how many that took.
    pub fn verify(&mut self) -> Result<u64> {
        let (start, mut frames) = (Instant::now(), 0);
        while frames == 0 || self.unseen > 0 {
            ensure!(start.elapsed() < PATIENCE, "{} of the script's frames never came round", self.unseen);
            frames += self.go(Duration::from_millis(50), 1)?.frames;
        }
        self.multipath.iter().try_for_each(|(paths, exchanges)| self.check_spread(paths, exchanges))?;
        Ok(frames)
    }

    /// The path that the script's exchange with this index took when it was verified.
    pub fn path_taken(&self, exchange: usize) -> Result<Path> {
        Ok(Path::of(bytemuck::bytes_of(&self.outcomes.get(&self.tags[exchange], 0)?.head)))
    }

    /// These flows must have taken only these paths, and each path at least half of an equal share of them.
    fn check_spread(&self, paths: &[Path], exchanges: &[usize]) -> Result<()> {
        let mut flows = vec![0; paths.len()];
        for &exchange in exchanges {
            let taken = self.path_taken(exchange)?;
            let Some(index) = paths.iter().position(|path| *path == taken) else {
                bail!("the router sent a flow by a wrong path: from {} to {}", taken.source, taken.destination)
            };
            flows[index] += 1;
        }
        let is_even = flows.iter().all(|flows| 2 * flows * paths.len() >= exchanges.len());
        ensure!(is_even, "the router spread flows unevenly over equal paths: {flows:?}");
        Ok(())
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
        if run.wrong_len == 0 {
            return Ok(());
        }
        let start = |words: &[u64], len: u64| {
            let bytes: &[u8] = bytemuck::cast_slice(words);
            format!("{len} bytes: {}", hex(&bytes[..bytes.len().min(len as usize)]))
        };
        let outcome = self.outcomes.get(&(run.seen_tag as u32), 0);
        let expected = outcome.map_or("no frame".into(), |outcome| start(&outcome.head, outcome.len));
        bail!("the router sent a wrong frame:\n  {}\nIts tag stands for\n  {expected}", start(&run.seen, run.wrong_len))
    }

    fn go(&mut self, duration: Duration, period: u64) -> Result<Lap> {
        let frames = self.injected.len() as u64;
        let start_ns = monotonic_ns() + WARM_UP.as_nanos() as u64;
        let end_ns = start_ns + duration.as_nanos() as u64;
        self.run.set(0, Run { period, start_ns, end_ns, cursor: self.cursor, ..Run::zeroed() }, 0)?;
        self.injected.iter().try_for_each(|frame| self.socket.send(frame))?;
        thread::sleep(Duration::from_nanos(end_ns.saturating_sub(monotonic_ns())));

        let ended = |run: &Run| run.drained >= frames || run.wrong_len != 0;
        let waited =
            wait_for("the loop to end", Duration::from_secs(2), || Ok(Some(self.run.get(&0, 0)?).filter(ended)));
        let run = waited.or_else(|_| self.run.get(&0, 0))?;
        self.check_frames(&run)?;
        ensure!(run.frames > 0, "no frame came out of the router");
        ensure!(run.drained == frames, "{frames} frames went into the loop and {} came out", run.drained);
        ensure!(run.frames > frames, "the loop ended before any frame went round");
        self.cursor = run.cursor;
        self.unseen -= run.newly_compared;
        let seconds = (run.end_ns - run.start_ns) as f64 / 1e9;
        Ok(Lap { frames: run.frames, per_second: (run.end_frames - run.start_frames) as f64 / seconds })
    }
}
