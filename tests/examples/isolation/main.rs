//! What queues guarantee, measured beside no slicing and beside Linux with HTB.

mod borrowing;
mod floods;
mod queues;
mod table;
mod tcp;

use std::fs;
use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
use clap::Parser;
use clap::builder::PossibleValuesParser;
use vtn_tests::slices::{Bed, Link};

use crate::table::Table;

/// Takes the seconds for one measurement.
type Experiment = fn(f64) -> Result<Table>;

const EXPERIMENTS: [(&str, Experiment); 9] = [
    ("flood", floods::beside_floods),
    ("rate", queues::rate),
    ("slow-queues", queues::slow),
    ("tcp", tcp::beside_floods),
    ("tcp-rates", tcp::rates),
    ("order", queues::order),
    ("budget", floods::budget),
    ("borrowing", borrowing::borrowing),
    ("apply", queues::apply),
];

/// Measures what queues guarantee, in network namespaces. All experiments together take about three minutes.
#[derive(Parser)]
#[command(name = "cargo xtask bench isolation")]
struct Options {
    /// The experiments to run. By default all.
    #[arg(value_parser = PossibleValuesParser::new(EXPERIMENTS.map(|experiment| experiment.0)))]
    experiments: Vec<String>,
    /// The length of one measurement.
    #[arg(long, default_value_t = 2, value_parser = clap::value_parser!(u8).range(1..=60))]
    seconds: u8,
    /// Also write each experiment's figures as JSON, and its plot as SVG, into this folder.
    #[arg(long, value_name = "FOLDER")]
    out: Option<PathBuf>,
    /// Exit with status 1 if a target is missed.
    #[arg(long)]
    check: bool,
}

/// What forwards.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Contestant {
    Vtn,
    /// `vtn` with the link's bandwidth and no queues.
    Unsliced,
    Linux,
}

impl Contestant {
    const ALL: [Self; 3] = [Self::Vtn, Self::Unsliced, Self::Linux];

    fn name(self) -> &'static str {
        match self {
            Self::Vtn => "vtn",
            Self::Unsliced => "no slicing",
            Self::Linux => "Linux with HTB",
        }
    }

    fn start(self, bed: Bed, link: &Link) -> Result<Bed> {
        match self {
            Self::Vtn => bed.start(link),
            Self::Unsliced => bed.start(&link.unsliced()),
            Self::Linux => bed.start_linux(link),
        }
    }
}

fn main() -> Result<()> {
    let options = Options::parse();
    ensure!(vtn_tests::guard::is_root(), "the benchmark needs root: run `cargo xtask bench isolation`");
    if let Some(folder) = &options.out {
        fs::create_dir_all(folder).with_context(|| format!("cannot create {}", folder.display()))?;
    }
    let mut missed = vec![];
    for (name, experiment) in EXPERIMENTS {
        if !options.experiments.is_empty() && options.experiments.iter().all(|chosen| chosen != name) {
            continue;
        }
        eprintln!("Measuring {name}");
        let table = experiment(options.seconds.into()).with_context(|| format!("in the experiment {name}"))?;
        println!("{table}");
        missed.extend(table.is_missed().then_some(name));
        if let Some(folder) = &options.out {
            table.save(folder, name).with_context(|| format!("cannot write into {}", folder.display()))?;
        }
    }
    ensure!(!options.check || missed.is_empty(), "a target was missed in: {}", missed.join(", "));
    Ok(())
}
