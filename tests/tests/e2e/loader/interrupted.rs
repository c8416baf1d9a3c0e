//! An `apply` without a daemon that gets a signal between storing its routes and writing the last of them.

use std::fs;
use std::os::unix::fs::MetadataExt;
use std::process::Stdio;
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use vtn_tests::control::{GATEWAYS, LINKS, Network, PATIENCE};
use vtn_tests::process::{Daemon, wait_for};
use vtn_tests::require_root;

use crate::daemon::{numbered, route_toml};

/// Writing these takes hundreds of times as long as it takes to see the store change.
const ROUTES: u32 = 30_000;
const READERS: [&str; 6] =
    ["show routes", "show links", "stats", "explain --link in0 --dst 11.0.0.1", "doctor", "apply vtn.toml --dry-run"];

fn config(exit: usize) -> String {
    (0..ROUTES).fold(LINKS.to_owned(), |config, number| config + &route_toml(&numbered(number).to_string(), exit))
}

/// Addresses in the first route, the last, and some between.
fn samples() -> impl DoubleEndedIterator<Item = String> {
    (0..=8).map(|eighth| numbered((ROUTES - 1) * eighth / 8).addr().to_string())
}

fn started() -> Result<Network> {
    let network = Network::new()?.with_known_gateways()?;
    network.router.apply(&config(0))?;
    Ok(network)
}

/// Applies a file that moves every route to this exit, and sends the signal while some packets still take the other.
fn interrupt(network: &Network, exit: usize, signal: Signal) -> Result<()> {
    let store = network.store()?;
    let stamp = || fs::metadata(&store).map(|file| (file.ino(), file.len()));
    let (before, file) = (stamp()?, network.router.write_config(&config(exit))?);
    let (apply, start) =
        (Daemon::spawn(network.router.command(&["apply", file]).stdout(Stdio::null()))?, Instant::now());
    let send = |signal| kill(Pid::from_raw(apply.id().cast_signed()), signal);
    while stamp()? == before {
        ensure!(apply.status()?.is_none() && start.elapsed() < 4 * PATIENCE, "the apply stored nothing");
        thread::sleep(Duration::from_micros(200));
    }
    // While it stands still, packets tell how far it has come.
    send(Signal::SIGSTOP)?;
    let is_unmoved = |to: String| network.assert_path(&to, 1 - exit).is_ok();
    let unfinished = samples().rev().any(is_unmoved);
    send(signal)?;
    send(Signal::SIGCONT)?;
    wait_for("the apply to end", 4 * PATIENCE, || apply.status())?;
    ensure!(unfinished, "the apply had finished before {signal}");
    Ok(())
}

/// All that a command prints, whatever its exit status.
fn said(network: &Network, line: &str) -> Result<String> {
    let output = network.router.attempt(&line.split(' ').collect::<Vec<_>>())?;
    Ok(String::from_utf8([output.stderr, output.stdout].concat())?)
}

/// Packets, `show` and `explain` all have every route by this exit, and the last two say nothing of a cut.
fn assert_whole(network: &Network, exit: usize) -> Result<()> {
    samples().try_for_each(|to| network.assert_path(&to, exit))?;
    let shown = said(network, READERS[0])?;
    assert_eq!(shown.lines().filter(|line| line.contains(GATEWAYS[exit])).count(), ROUTES as usize);
    let explained = said(network, &format!("explain --link in0 --dst {}", numbered(ROUTES - 1).addr()))?;
    assert!(explained.contains(&network.exits[exit].far.mac.to_string()), "{explained}");
    assert!(!shown.contains("cut off") && !explained.contains("cut off"));
    Ok(())
}

#[test]
fn a_signal_lets_it_finish() -> Result<()> {
    require_root!();
    let network = started()?;
    for (signal, exit) in [(Signal::SIGINT, 1), (Signal::SIGTERM, 0), (Signal::SIGHUP, 1)] {
        interrupt(&network, exit, signal)?;
        assert_whole(&network, exit).map_err(|error| error.context(signal))?;
    }
    Ok(())
}

#[test]
fn after_a_kill_every_reader_says_so_until_the_next_apply() -> Result<()> {
    require_root!();
    let network = started()?;
    interrupt(&network, 1, Signal::SIGKILL)?;
    for reader in READERS {
        let said = said(&network, reader)?;
        assert!(said.contains("apply") && said.contains("cut off"), "vtn {reader} said: {said:.2000}");
    }
    network.router.output(&["apply", "vtn.toml"])?;
    assert_whole(&network, 1)?;
    for reader in &READERS[1..] {
        let said = said(&network, reader)?;
        assert!(!said.is_empty() && !said.contains("cut off"), "vtn {reader} said: {said}");
    }
    Ok(())
}
