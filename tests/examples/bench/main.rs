//! Forwarding speed and delay over veth, with `vtn` and the routers that it is compared with in one run.

mod bed;
mod bundle;
mod cases;
mod closed_loop;
mod counters;
mod cpus;
mod flood;
mod parallel;
mod paths;
mod peers;
mod plots;
mod report;
mod rig;
mod tables;
mod text;
mod workloads;

use std::fs;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use clap::Parser;

use crate::cpus::Cpus;
use crate::report::Report;
use crate::rig::Trial;

/// Measures packets a second through each case's router, on one CPU. The cases take turns, and medians are compared.
#[derive(Parser)]
#[command(name = "cargo xtask bench")]
struct Options {
    /// Cases or groups of cases, or `all`. Those that they are compared with run too, but for the group `peers`.
    #[arg(default_value = "transit")]
    cases: Vec<String>,
    /// List the cases and their groups.
    #[arg(long)]
    list: bool,
    /// How many turns each case gets.
    #[arg(long, default_value_t = 7, value_parser = clap::value_parser!(u32).range(1..=1_000))]
    rounds: u32,
    /// The length of a turn.
    #[arg(long, default_value = "0.5", value_parser = seconds)]
    seconds: Duration,
    /// The router's CPU. By default the last that this process may use.
    #[arg(long, value_name = "CPU")]
    router_cpu: Option<usize>,
    /// The reflector's CPU. By default the last other one.
    #[arg(long, value_name = "CPU")]
    reflector_cpu: Option<usize>,
    /// Also write the results, with every sample, to this file.
    #[arg(long, value_name = "FILE")]
    json: Option<PathBuf>,
    /// Also write plots of the results, as SVG, into this folder.
    #[arg(long, value_name = "FOLDER")]
    plots: Option<PathBuf>,
    /// Exit with status 1 if a target is missed.
    #[arg(long)]
    check: bool,
}

fn seconds(text: &str) -> Result<Duration> {
    let seconds = text.parse().ok().filter(|seconds| (0.05..=60.0).contains(seconds));
    Ok(Duration::from_secs_f64(seconds.context("give a number from 0.05 to 60")?))
}

fn main() -> Result<()> {
    let options = Options::parse();
    let all = cases::all();
    if options.list {
        all.iter().for_each(|case| println!("{:<10} {:<15} {}", case.group, case.name, case.about));
        return Ok(());
    }
    let chosen = cases::choose(&all, &options.cases)?;
    ensure!(vtn_tests::guard::is_root(), "the benchmark needs root: run `cargo xtask bench`");
    let cpus = Cpus::choose(options.router_cpu, options.reflector_cpu)?;
    if let Some(folder) = &options.plots {
        fs::create_dir_all(folder).with_context(|| format!("cannot create {}", folder.display()))?;
    }

    // A case that fails is reported as failed, and does not cost the others their results.
    let mut trials = vec![];
    for case in chosen {
        eprintln!("Setting up and verifying {}: {}", case.name, case.about);
        trials.push((case, Trial::new(case, cpus)));
    }
    for round in 1..=options.rounds {
        eprintln!("Round {round} of {}", options.rounds);
        for (_, state) in &mut trials {
            if let Ok(Err(error)) = state.as_mut().map(|trial| trial.turn(options.seconds)) {
                *state = Err(error);
            }
        }
    }

    let results = trials.into_iter().map(|(case, trial)| (case, trial.and_then(|trial| trial.findings())));
    let report = Report::new(results.collect(), options.rounds, options.seconds, cpus);
    print!("{report}");
    if let Some(path) = &options.json {
        fs::write(path, serde_json::to_string_pretty(&report)? + "\n")
            .with_context(|| format!("cannot write {}", path.display()))?;
    }
    if let Some(folder) = &options.plots {
        plots::write(&report, folder).with_context(|| format!("cannot write into {}", folder.display()))?;
    }
    ensure!(report.failures.is_empty(), "not every case forwarded as it should");
    ensure!(!options.check || !report.misses_a_target(), "a target was missed");
    let is_baseline = |name| all.iter().any(|case| case.name == name && case.group != cases::PEERS);
    let lacks_baseline = report.not_run.iter().any(|failure| is_baseline(failure.case));
    ensure!(!options.check || !lacks_baseline, "a case that a target is measured against could not run");
    Ok(())
}
