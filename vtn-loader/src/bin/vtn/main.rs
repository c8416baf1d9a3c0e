//! The `vtn` command. Each subcommand has a file of its own.

mod apply;
mod capture;
mod check;
mod confirm;
mod doctor;
mod down;
mod edit;
mod explain;
mod file;
mod generate;
mod headers;
mod interrupt;
mod isis;
mod lookup;
mod output;
mod pcap;
mod progress;
mod replay;
mod run;
mod show;
mod signals;
mod stats;
mod top;
mod traffic;
mod vtn_ref;
mod watchdog;
mod writer;

use std::process::ExitCode;

use anyhow::{Context, Result};
use clap::{Parser, Subcommand};
use vtn_router::{Instance, Router, Warning};

use crate::watchdog::Watchdog;

const FIRST_STEPS: &str = "\
First steps:
  vtn check router.toml         find mistakes in a configuration
  sudo vtn doctor router.toml   see whether this host is fit for it
  sudo vtn apply router.toml    start forwarding, or change it
  sudo vtn stats                see what became of the packets
  sudo vtn down                 stop, and put everything back

Exit status: 0 done, 1 refused or failed, 2 wrong call.";

/// A network-slicing router on XDP: each Virtual Transport Network (VTN) has its own paths and keeps its bandwidth
#[derive(Parser)]
#[command(name = "vtn", version, after_help = FIRST_STEPS)]
struct Cli {
    #[command(flatten)]
    global: Global,
    #[command(subcommand)]
    command: Command,
}

/// The options of every subcommand.
#[derive(clap::Args)]
#[command(about = None, long_about = None)]
struct Global {
    /// Which of the routers on this host
    #[arg(long, global = true, display_order = 100, value_name = "NAME", default_value = "default", value_parser = Instance::new)]
    instance: Instance,
    /// Print JSON
    #[arg(long, global = true, display_order = 100)]
    json: bool,
}

#[derive(Subcommand)]
enum Command {
    Check(check::Args),
    Apply(apply::Args),
    Confirm(confirm::Args),
    Run(run::Args),
    Down(down::Args),
    #[command(subcommand)]
    Route(edit::Route),
    #[command(subcommand)]
    Label(edit::Label),
    #[command(subcommand)]
    Queue(edit::Queue),
    #[command(subcommand)]
    Link(edit::Link),
    #[command(hide = true)]
    Watchdog,
    Show(show::Args),
    Stats(stats::Args),
    Top(top::Args),
    Replay(replay::Args),
    Explain(explain::Args),
    Capture(capture::Args),
    Doctor(doctor::Args),
    #[command(subcommand)]
    Isis(isis::Offline),
    Traffic(traffic::Args),
    #[command(hide = true)]
    Generate(generate::Args),
}

impl Command {
    /// Whether it changes a router and exits.
    fn writes(&self) -> bool {
        use Command::{Confirm, Down, Label, Link, Queue, Route};
        match self {
            Self::Apply(args) => !args.dry_run,
            other => matches!(other, Confirm(_) | Down(_) | Route(_) | Label(_) | Queue(_) | Link(_)),
        }
    }

    /// Whether what it prints may be taken for what the running router does.
    fn reads(&self) -> bool {
        use Command::{Capture, Doctor, Explain, Replay, Show, Stats, Top};
        matches!(self, Show(_) | Stats(_) | Top(_) | Explain(_) | Replay(_) | Capture(_) | Doctor(_))
    }
}

fn main() -> ExitCode {
    let Cli { global, command } = Cli::parse();
    output::finish(run(global, command))
}

fn run(global: Global, command: Command) -> Result<()> {
    if command.writes() || matches!(command, Command::Watchdog) {
        signals::take_over()?;
    }
    if command.reads() && Router::was_cut_off(&global.instance) {
        output::warn(Warning::CutOff);
    }
    // Started first, so that it is there even if the change cuts this command off.
    let _watchdog = match &command {
        Command::Apply(args) if args.confirm.is_some() => {
            let started = Watchdog::start(&global.instance);
            Some(started.context("cannot start the process that would roll back, so nothing was changed")?)
        }
        _ if command.writes() => Watchdog::relieve(&global.instance),
        _ => None,
    };
    match command {
        Command::Check(args) => args.run(&global),
        Command::Apply(args) => args.run(&global),
        Command::Confirm(args) => args.run(&global),
        Command::Run(args) => args.run(&global),
        Command::Down(args) => args.run(&global),
        Command::Route(args) => args.run(&global),
        Command::Label(args) => args.run(&global),
        Command::Queue(args) => args.run(&global),
        Command::Link(args) => args.run(&global),
        Command::Watchdog => watchdog::watch(&global),
        Command::Show(args) => args.run(&global),
        Command::Stats(args) => args.run(&global),
        Command::Top(args) => args.run(&global),
        Command::Replay(args) => args.run(&global),
        Command::Explain(args) => args.run(&global),
        Command::Capture(args) => args.run(&global),
        Command::Doctor(args) => args.run(&global),
        Command::Isis(args) => args.run(&global),
        Command::Traffic(args) => args.run(&global),
        Command::Generate(args) => args.run(),
    }
}
