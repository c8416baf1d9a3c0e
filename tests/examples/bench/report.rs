//! Medians, spreads, percentiles and ratios. This is also the layout of the JSON.

use std::fs;
use std::time::Duration;

use anyhow::Result;
use serde::Serialize;
use vtn_tests::xdp::percentile;

use crate::cases::{Case, Method, Target};
use crate::cpus::Cpus;
use crate::paths::Paths;
use crate::peers::Unavailable;
use crate::rig::{Figures, Findings, Sample};

/// A loop that makes this much of its cap on average meets the cap for part of the time.
const NEAR_THE_CAP: f64 = 0.95;

#[derive(Serialize)]
pub struct Report {
    pub kernel: String,
    pub processor: String,
    pub cpus: Cpus,
    pub rounds: u32,
    pub seconds: f64,
    pub cases: Vec<Measured>,
    pub ratios: Vec<Ratio>,
    pub delays: Vec<Delays>,
    pub fast_path: Vec<FastPath>,
    /// Peers, or the release, that are missing or did not start.
    pub not_run: Vec<Failure>,
    pub failures: Vec<Failure>,
}

#[derive(Serialize)]
pub struct Measured {
    pub name: &'static str,
    pub about: &'static str,
    pub method: Method,
    pub mpps: Spread,
    pub router_ns: Spread,
    pub reflector_ns: Option<Spread>,
    /// The CPUs' worth of time that the router ran.
    pub router_busy: Spread,
    /// The rate that the loop was kept under, so that no queue was overloaded.
    pub cap_mpps: Option<f64>,
    /// Whether the rate came so near to that in some round that the router may be faster.
    pub capped: bool,
    samples: Vec<Sample>,
}

#[derive(Clone, Copy, Serialize)]
pub struct Spread {
    pub min: f64,
    pub lower_quartile: f64,
    pub median: f64,
    pub upper_quartile: f64,
    pub max: f64,
}

impl Spread {
    /// Of at least one value.
    fn of(values: impl IntoIterator<Item = f64>) -> Self {
        let mut sorted = Vec::from_iter(values);
        sorted.sort_by(f64::total_cmp);
        let [min, lower_quartile, median, upper_quartile, max] = [0.0, 0.25, 0.5, 0.75, 1.0].map(|fraction| {
            let rank = fraction * (sorted.len() - 1) as f64;
            let (below, above) = (sorted[rank.floor() as usize], sorted[rank.ceil() as usize]);
            below + (above - below) * rank.fract()
        });
        Self { min, lower_quartile, median, upper_quartile, max }
    }
}

/// How many times as fast one case is as another, round by round, so that slow drift cancels.
#[derive(Serialize)]
pub struct Ratio {
    pub case: &'static str,
    pub against: &'static str,
    /// Not where a source sets the rate.
    pub by_rate: Option<Spread>,
    /// Not where the number of CPUs differs.
    pub by_cpu: Option<Spread>,
    pub target: Option<f64>,
    /// Each median reaches the target. By rate alone, a baseline that the reflector holds back would flatter a case.
    pub met: Option<bool>,
    /// It is enough that the case meets one of the targets that have this set.
    pub either: bool,
    /// The case was [capped](Measured::capped).
    pub lower_bound: bool,
}

/// How many of a case's packets `vtn`'s fast path handled, over all turns.
#[derive(Serialize)]
pub struct FastPath {
    pub case: &'static str,
    /// From 0 to 1. A `vtn` that does not count has none, and misses any target.
    pub share: Option<f64>,
    pub packets: Option<Paths>,
    pub target: Option<f64>,
    pub met: Option<bool>,
}

/// Percentiles over all turns. Each is the upper bound of a bucket, and so up to 1/16 too high.
#[derive(Serialize)]
pub struct Delays {
    pub name: &'static str,
    pub about: &'static str,
    pub frames: u64,
    pub p50_ns: u64,
    pub p99_ns: u64,
    pub p99_9_ns: u64,
}

#[derive(Serialize)]
pub struct Failure {
    pub case: &'static str,
    pub error: String,
}

impl Report {
    pub fn new(results: Vec<(&Case, Result<Findings>)>, rounds: u32, turn: Duration, cpus: Cpus) -> Self {
        let (mut cases, mut delays, mut not_run, mut failures, mut wanted) = (vec![], vec![], vec![], vec![], vec![]);
        let mut fast_path = vec![];
        for (case, result) in results {
            wanted.extend(case.against.iter().map(|&(against, target)| (case.name, against, target)));
            let figures = result.map(|Findings { figures, paths, pace }| {
                fast_path.extend(FastPath::new(case, paths));
                (figures, pace)
            });
            match figures {
                Ok((Figures::Speed(samples), pace)) => cases.push(Measured::new(case, samples, pace)),
                Ok((Figures::Delays(buckets), _)) => delays.push(Delays::new(case, &buckets)),
                Err(error) => {
                    let list = if error.is::<Unavailable>() { &mut not_run } else { &mut failures };
                    list.push(Failure { case: case.name, error: format!("{error:#}") });
                }
            }
        }
        let find = |name| cases.iter().find(|case| case.name == name);
        let ratios =
            wanted.into_iter().filter_map(|(case, other, target)| Some(Ratio::new(find(case)?, find(other)?, target)));
        let ratios = ratios.collect();

        let read = |path| fs::read_to_string(path).unwrap_or_default();
        let about_cpus = read("/proc/cpuinfo");
        let processor = about_cpus.lines().find_map(|line| line.strip_prefix("model name")?.split_once(": "));
        let processor = processor.map_or(std::env::consts::ARCH, |line| line.1).into();
        let kernel = read("/proc/sys/kernel/osrelease").trim().into();
        Self {
            kernel,
            processor,
            cpus,
            rounds,
            seconds: turn.as_secs_f64(),
            cases,
            ratios,
            delays,
            fast_path,
            not_run,
            failures,
        }
    }

    /// Whether a ratio misses its target, and no other makes up for that.
    pub fn is_missed(&self, ratio: &Ratio) -> bool {
        let makes_up = |other: &Ratio| other.case == ratio.case && other.either && other.met == Some(true);
        ratio.met == Some(false) && !(ratio.either && self.ratios.iter().any(makes_up))
    }

    pub fn misses_a_target(&self) -> bool {
        self.ratios.iter().any(|ratio| self.is_missed(ratio)) || self.fast_path.iter().any(|it| it.met == Some(false))
    }
}

impl Measured {
    fn new(case: &Case, samples: Vec<Sample>, pace: Option<f64>) -> Self {
        let cap_mpps = pace.map(|pace| pace / 1e6);
        let spread = |figure: fn(&Sample) -> f64| Spread::of(samples.iter().map(figure));
        let reflector_ns: Option<Vec<_>> = samples.iter().map(|sample| sample.reflector_ns).collect();
        Self {
            name: case.name,
            about: case.about,
            method: case.method,
            mpps: spread(|sample| sample.mpps),
            router_ns: spread(|sample| sample.router_ns),
            reflector_ns: reflector_ns.map(Spread::of),
            router_busy: spread(|sample| sample.mpps * sample.router_ns / 1e3),
            cap_mpps,
            capped: cap_mpps.is_some_and(|cap| samples.iter().any(|sample| sample.mpps > NEAR_THE_CAP * cap)),
            samples,
        }
    }

    /// Whether the rate is the source's, and says nothing of the router.
    pub fn is_paced(&self) -> bool {
        matches!(self.method, Method::Bursts | Method::Handover | Method::Flood)
    }
}

impl Ratio {
    fn new(case: &Measured, other: &Measured, target: Target) -> Self {
        let (target, either) = match target {
            Target::Unset => (None, false),
            Target::AtLeast(least) => (Some(least), false),
            Target::Either(least) => (Some(least), true),
        };
        let rounds = || case.samples.iter().zip(&other.samples);
        let by_rate = (!case.is_paced()).then(|| Spread::of(rounds().map(|(ours, theirs)| ours.mpps / theirs.mpps)));
        let by_cpu = ((case.method == Method::TwoCpus) == (other.method == Method::TwoCpus))
            .then(|| Spread::of(rounds().map(|(ours, theirs)| theirs.router_ns / ours.router_ns)));
        let met = target.map(|target| by_rate.iter().chain(&by_cpu).all(|ratio| ratio.median >= target));
        Self { case: case.name, against: other.name, by_rate, by_cpu, target, met, either, lower_bound: case.capped }
    }
}

impl FastPath {
    /// None if there is neither a count nor a target.
    fn new(case: &Case, packets: Option<Paths>) -> Option<Self> {
        let (share, target) = (packets.as_ref().map(Paths::fast_share), case.fast_path);
        let met = target.map(|target| share.is_some_and(|share| share > target));
        share.or(target).map(|_| Self { case: case.name, share, packets, target, met })
    }
}

impl Delays {
    fn new(case: &Case, buckets: &[(Duration, u64)]) -> Self {
        let [p50_ns, p99_ns, p99_9_ns] =
            [0.5, 0.99, 0.999].map(|fraction| percentile(buckets, fraction).unwrap_or_default().as_nanos() as u64);
        let frames = buckets.iter().map(|bucket| bucket.1).sum();
        Self { name: case.name, about: case.about, frames, p50_ns, p99_ns, p99_9_ns }
    }
}
