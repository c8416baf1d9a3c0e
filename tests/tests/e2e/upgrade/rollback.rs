//! A rollback that the released version has armed is still made at its time, and can still be confirmed.

use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use nix::sys::signal::Signal;
use vtn_tests::control::{LINKS, Network, PATIENCE, Running};
use vtn_tests::neighbour::{self, BEYOND, LEARNT, Neighbour, SECRET};
use vtn_tests::process::wait_for;
use vtn_tests::require_released;

use super::assert_migrated;
use crate::daemon::metrics::await_served;
use crate::daemon::{PREFIX, TO, assert_refused, route_toml, without_loss};

/// Many times what an upgrade takes.
const SOON: Duration = Duration::from_secs(8);
/// Longer than any test.
const LATE: Duration = Duration::from_secs(600);
const BY_CLI: &str = "2001:db8:3::1";

/// Has the released binary try out a file, and says when it began to.
fn try_out(network: &Network, config: &str, time: Duration) -> Result<Instant> {
    let (released, start) = (network.router.released()?, Instant::now());
    released.output(&["apply", released.write_config(config)?, "--confirm", &format!("{}s", time.as_secs())])?;
    Ok(start)
}

/// Waits until packets take the way of the first file again, which must not be before the time is up.
fn await_rollback(network: &Network, armed: Instant) -> Result<()> {
    network.await_path(TO, 0)?;
    assert!(armed.elapsed() >= SOON, "it was rolled back after {:?}", armed.elapsed());
    assert_refused(network, &["confirm"], 1, "no change waits");
    Ok(())
}

/// A router whose released daemon has learnt a route and serves metrics on port 9464.
fn under_released_daemon() -> Result<(Network, Neighbour, Running)> {
    let mut network = Network::new()?.with_known_gateways()?;
    let (neighbour, released) = (Neighbour::join(&mut network, "")?, network.router.released()?);
    let daemon = network.start_by(&released, &[released.write_config(&with_settings(0, 9464, "router1"))?])?;
    wait_for("IS-IS", PATIENCE, || Ok(released.output(&["show", "routes"])?.contains(LEARNT).then_some(())))?;
    Ok((network, neighbour, daemon))
}

fn with_settings(exit: usize, port: u16, hostname: &str) -> String {
    let isis = neighbour::isis(1).replace("router1", hostname);
    format!("{LINKS}{}{isis}[metrics]\nlisten = '127.0.0.1:{port}'\n", route_toml(PREFIX, exit))
}

/// The daemon serves metrics on this port, and speaks IS-IS under this name and with the neighbour's key.
fn await_settings(network: &Network, port: u16, hostname: &str) -> Result<()> {
    await_served(network, port)?;
    let named = |database: String| database.contains(hostname) && database.contains("router2");
    let speaks = || Ok(network.router.output(&["show", "isis", "database"]).is_ok_and(named).then_some(()));
    wait_for(&format!("IS-IS to speak as {hostname}"), PATIENCE, speaks)?;
    neighbour::await_adjacency(&network.router)
}

#[test]
fn the_new_daemon_rolls_back_objects_and_settings() -> Result<()> {
    require_released!();
    let (network, _neighbour, released) = under_released_daemon()?;
    let (daemon, _) = without_loss(&network, &[TO, BEYOND], || {
        let armed = try_out(&network, &with_settings(1, 9465, "on-trial"), SOON)?;
        released.process.stop(Signal::SIGTERM)?;
        let daemon = network.start_by(&network.router, &["vtn.toml"])?;
        await_rollback(&network, armed)?;
        await_settings(&network, 9464, "router1")?;
        Ok(daemon)
    })?;
    assert_eq!(daemon.api.state()?.rollback_in_ms, None);
    assert!(!daemon.log()?.contains(SECRET));
    assert_migrated(&network)
}

#[test]
fn the_new_daemon_keeps_the_deadline_and_confirms() -> Result<()> {
    require_released!();
    let (network, _neighbour, released) = under_released_daemon()?;
    let (_daemon, _) = without_loss(&network, &[TO, BEYOND], || {
        let (earliest, latest) = (try_out(&network, &with_settings(1, 9465, "on-trial"), LATE)?, Instant::now());
        released.process.stop(Signal::SIGTERM)?;
        // The time runs on while no daemon does. A start may add as much as it takes itself.
        thread::sleep(Duration::from_secs(1));
        let most = (LATE - latest.elapsed()).as_millis();
        let daemon = network.start_by(&network.router, &["vtn.toml"])?;
        let left = daemon.api.state()?.rollback_in_ms.context("no rollback is pending")?.into();
        let least = (LATE - earliest.elapsed()).as_millis();
        assert!((least..=most).contains(&left), "{left} ms are left, and not {least} to {most}");

        network.router.output(&["confirm"])?;
        assert_eq!(daemon.api.state()?.rollback_in_ms, None);
        await_settings(&network, 9465, "on-trial")?;
        Ok(daemon)
    })?;
    network.assert_path(TO, 1)?;
    assert_migrated(&network)
}

/// Arms a rollback without a daemon, and has the new binary add a route. The released watchdog cannot read the store
/// after that.
fn migrate_while_pending(network: &Network, time: Duration) -> Result<Instant> {
    let armed = try_out(network, &format!("{LINKS}{}", route_toml(PREFIX, 1)), time)?;
    network.router.output(&["route", "add", "2001:db8:3::/48", "--via", "out1,2001:db8:b::2"])?;
    Ok(armed)
}

fn without_daemon() -> Result<Network> {
    let network = Network::new()?.with_known_gateways()?;
    network.router.released()?.apply(&format!("{LINKS}{}", route_toml(PREFIX, 0)))?;
    Ok(network)
}

#[test]
fn the_new_binary_sees_to_the_rollback_without_a_daemon() -> Result<()> {
    require_released!();
    let network = without_daemon()?;
    // No command runs while this waits, so only a watchdog can roll back.
    without_loss(&network, &[TO], || await_rollback(&network, migrate_while_pending(&network, SOON)?))?;
    network.assert_path(BY_CLI, 1)?;
    assert_migrated(&network)
}

#[test]
fn the_new_binary_confirms_without_a_daemon() -> Result<()> {
    require_released!();
    let network = without_daemon()?;
    without_loss(&network, &[TO], || {
        migrate_while_pending(&network, LATE)?;
        network.router.output(&["confirm"])
    })?;
    assert_refused(&network, &["confirm"], 1, "no change waits");
    // This is all that the released watchdog looks at, and it would otherwise stay and try to roll back.
    assert!(!network.instance()?.state_dir().join("rollback.json").exists());
    network.assert_path(TO, 1)?;
    network.assert_path(BY_CLI, 1)?;
    assert_migrated(&network)
}
