//! Reads what the sink program saw.

use std::time::Duration;

use anyhow::Result;
use aya::EbpfLoader;
use aya::maps::{Array, MapData};
use bytemuck::Zeroable;

use super::Program;
use super::delays::{buckets, percentile};
use super::layout::Tally;
use crate::Port;
use crate::process::wait_for;

/// Consumes the probes of [`traffic`](crate::traffic), behind any headers that `vtn` writes, and passes all else.
pub struct Sink {
    tallies: Array<MapData, Tally>,
    _program: Program,
}

impl Sink {
    /// Attaches a sink for the streams numbered below `streams`.
    pub fn attach(port: &Port, streams: u16) -> Result<Self> {
        let mut loader = EbpfLoader::new();
        let mut program =
            Program::load(loader.map_max_entries("TALLIES", streams.into()), port, None)?.attach("sink")?;
        Ok(Self { tallies: program.take_array("TALLIES")?, _program: program })
    }

    /// What has arrived of a stream so far.
    pub fn stream(&self, stream: u16) -> Result<Received> {
        let tally = self.tallies.get(&stream.into(), 0)?;
        let Tally { packets, bytes, inversions, marked, .. } = tally;
        let span = Duration::from_nanos(tally.last_ns.saturating_sub(tally.first_ns));
        let delays = buckets(tally.delays.map(u64::from));
        Ok(Received { packets, bytes, inversions, marked, span, delays })
    }

    /// What has arrived of a stream, once that is at least `packets`. Fails after five seconds.
    pub fn wait_for(&self, stream: u16, packets: u64) -> Result<Received> {
        let arrived = || Ok(Some(self.stream(stream)?).filter(|received| received.packets >= packets));
        wait_for(&format!("{packets} packets of stream {stream}"), Duration::from_secs(5), arrived)
    }

    /// Forgets a stream, which must be idle.
    pub fn reset(&mut self, stream: u16) -> Result<()> {
        Ok(self.tallies.set(stream.into(), Tally::zeroed(), 0)?)
    }
}

/// What arrived of one stream.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Received {
    /// Frames.
    pub packets: u64,
    /// Their bytes, from the Ethernet header on.
    pub bytes: u64,
    /// Frames that came after one that was sent later.
    pub inversions: u64,
    /// Frames with an ECN mark.
    pub marked: u64,
    /// From the first frame to the last.
    pub span: Duration,
    /// One-way delays up to 4 s, rising: each bucket's upper bound, at most 1/16 above its lower, and its count.
    pub delays: Vec<(Duration, u64)>,
}

impl Received {
    /// The delay that this fraction of the frames did not exceed, if any came.
    pub fn delay(&self, fraction: f64) -> Option<Duration> {
        percentile(&self.delays, fraction)
    }

    /// The rate from the first frame to the last, where each counts `overhead` bytes beyond its length.
    pub fn bits_per_second(&self, overhead: u64) -> f64 {
        if self.packets < 2 {
            return 0.0;
        }
        // The span holds one frame fewer than arrived.
        let share = (self.packets - 1) as f64 / self.packets as f64;
        8.0 * (self.bytes + overhead * self.packets) as f64 * share / self.span.as_secs_f64()
    }
}
