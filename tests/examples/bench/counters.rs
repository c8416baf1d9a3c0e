//! What `vtn stats` says of the frames in a closed loop.

use anyhow::{Context, Result, ensure};
use serde_json::Value;
use vtn_tests::Router;

/// Packets since the router started.
pub struct Counters {
    direct: u64,
    /// Those that were charged to a best-effort queue, if the router has other queues.
    unsliced: u64,
}

impl Counters {
    pub fn read(vtn: &Router) -> Result<Self> {
        let stats = vtn.stats()?;
        let packets = |figure: &Value| figure["packets"].as_u64().context("vtn stats lacks a count of packets");
        let queues = stats["queues"].as_array().context("vtn stats has no queues")?;
        let (best_effort, sliced): (Vec<_>, Vec<_>) =
            queues.iter().partition(|queue| queue["vtns"].as_array().is_some_and(Vec::is_empty));
        let best_effort = best_effort.iter().map(|queue| packets(&queue["direct"])).sum::<Result<u64>>()?;
        Ok(Self {
            direct: packets(&stats["verdicts"]["direct"])?,
            unsliced: if sliced.is_empty() { 0 } else { best_effort },
        })
    }

    /// They must agree with the number of frames that the reflector has received.
    pub fn check(&self, frames: u64) -> Result<()> {
        let Self { direct, unsliced } = *self;
        ensure!(direct == frames, "vtn counted {direct} frames as direct, and the reflector received {frames}");
        ensure!(unsliced == 0, "{unsliced} frames missed their VTN's queue, and went as best effort");
        Ok(())
    }
}
