//! What is offered to the model. Times are in milliseconds from the start, rates in bits a second.

use std::ops::Range;

/// The smallest frame with the VTN option, and a full one, each with Ethernet's overhead.
pub const SMALL: u32 = 78 + 24;
pub const LARGE: u32 = 1514 + 24;

#[derive(Clone, Debug)]
pub struct Source {
    pub queue: usize,
    pub rate: f64,
    pub bytes: u32,
    /// Its frames arrive on this many CPUs in turn.
    pub cpus: usize,
    /// Bursts have from one frame to this many.
    pub burst: u64,
    /// If not 0, it keeps this many frames in flight, as TCP does, and has no rate.
    pub window: u64,
    pub during: Range<f64>,
}

impl Source {
    pub fn steady(queue: usize, rate: f64, bytes: u32) -> Self {
        Self { queue, rate, bytes, cpus: 1, burst: 1, window: 0, during: 0.0..f64::INFINITY }
    }

    pub fn windowed(queue: usize, window: u64) -> Self {
        Self { window, ..Self::steady(queue, 0.0, LARGE) }
    }

    pub fn on_cpus(self, cpus: usize) -> Self {
        Self { cpus, ..self }
    }

    pub fn in_bursts(self, burst: u64) -> Self {
        Self { burst, ..self }
    }

    pub fn during(self, during: Range<f64>) -> Self {
        Self { during, ..self }
    }
}

/// What became of a source's frames since the last [`Model::run`](crate::model::Model::run) began.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Outcome {
    pub direct: u64,
    pub queued: u64,
    pub dropped: u64,
    /// Those of the dropped that never met the queue's token bucket.
    pub unseen: u64,
    /// Those that the fast path left to the slow path.
    pub punted: u64,
    pub borrowed: u64,
    pub congested: u64,
    /// How often a frame waited after one that had not.
    pub switches: u64,
    pub inversions: u64,
    /// What reached the wire.
    pub rate: f64,
    /// The longest time until a frame was handed to the wire.
    pub wait: f64,
    /// The longest time that a frame then found the wire busy.
    pub wire_wait: f64,
}
