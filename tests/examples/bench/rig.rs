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
}

/// Sets a case up, and checks every kind of frame that it forwards.
pub fn build(case: &Case, cpus: Cpus) -> Result<Box<dyn Rig>> {
    let bed = Bed::build(case, cpus)?;
    Ok(match case.method {
        Method::Loop => Box::new(Full::new(bed)?),
        Method::Delay => Box::new(Lone::new(bed)?),
        Method::Bursts | Method::Handover | Method::Flood => Box::new(Flood::new(bed, case.method)?),
        Method::OneCpu | Method::TwoCpus => Box::new(Parallel::new(bed, case.method == Method::TwoCpus)?),
    })
}
