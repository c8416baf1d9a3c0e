//! What the ways of measuring have in common.

use std::time::Duration;

use anyhow::Result;
use serde::Serialize;

use crate::bed::Bed;
use crate::cases::{Case, Method};
use crate::closed_loop::{Full, Lone};
use crate::cpus::Cpus;
use crate::flood::Flood;
use crate::parallel::Parallel;
use crate::paths::Paths;

/// One turn of one case.
#[derive(Clone, Copy, Serialize)]
pub struct Sample {
    pub mpps: f64,
    /// The router's CPU time for a frame.
    pub router_ns: f64,
    /// The reflector's, where it takes part in the rate.
    pub reflector_ns: Option<f64>,
}

/// All turns of one case.
pub enum Figures {
    Speed(Vec<Sample>),
    /// Buckets, rising: each one's upper bound, and its count.
    Delays(Vec<(Duration, u64)>),
}

/// A case that is ready for its turns.
pub trait Rig {
    /// Measures for about this long. It fails if frames or counters show that the router did not do its work.
    fn turn(&mut self, duration: Duration) -> Result<()>;

    fn figures(&self) -> Result<Figures>;

    fn bed(&self) -> &Bed;
}

/// What a case's turns have shown.
pub struct Findings {
    pub figures: Figures,
    /// Only of a `vtn` that counts them.
    pub paths: Option<Paths>,
    /// The most frames a second that were offered.
    pub pace: Option<f64>,
}

/// A case's rig, and what its router had counted before the first turn.
pub struct Trial {
    rig: Box<dyn Rig>,
    before: Option<Paths>,
}

impl Trial {
    /// Sets a case up, and checks every kind of frame that it forwards.
    pub fn new(case: &Case, cpus: Cpus) -> Result<Self> {
        let bed = Bed::build(case, cpus)?;
        let rig: Box<dyn Rig> = match case.method {
            Method::Loop => Box::new(Full::new(bed)?),
            Method::Delay => Box::new(Lone::new(bed)?),
            Method::Bursts | Method::Handover | Method::Flood => Box::new(Flood::new(bed, case.method)?),
            Method::OneCpu | Method::TwoCpus => Box::new(Parallel::new(bed, case.method == Method::TwoCpus)?),
        };
        Ok(Self { before: paths(rig.bed())?, rig })
    }

    pub fn turn(&mut self, duration: Duration) -> Result<()> {
        self.rig.turn(duration)
    }

    pub fn findings(&self) -> Result<Findings> {
        let paths = paths(self.rig.bed())?.zip(self.before.as_ref()).map(|(now, before)| now.since(before));
        Ok(Findings { figures: self.rig.figures()?, paths, pace: self.rig.bed().pace })
    }
}

fn paths(bed: &Bed) -> Result<Option<Paths>> {
    bed.vtn.as_ref().map_or(Ok(None), Paths::read)
}
