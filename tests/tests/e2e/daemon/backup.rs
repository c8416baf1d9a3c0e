//! `vtn show config` is a backup: applied to the same router, or after a reboot, it gives the same router.

use std::fs;

use anyhow::{Context, Result};
use nix::sys::signal::Signal;
use toml::{Table, Value};
use vtn_model::rib::Origin;
use vtn_model::{Change, Intent};
use vtn_tests::control::{Api, GATEWAYS, LINKS, Network, PATIENCE, Running};
use vtn_tests::neighbour::{self, BEYOND, LEARNT, Neighbour, SECRET};
use vtn_tests::process::wait_for;
use vtn_tests::require_root;

use super::metrics::await_served;
use super::{PREFIX, TO, route, route_key, route_toml, without_loss};

const BACKUP: &str = "backup.toml";
const SETTINGS: &str = "[metrics]\nlisten = '127.0.0.1:9464'\n[api]\ngroup = 'root'\n[[mirror]]\ntable = 100\n";
/// A prefix that the neighbour advertises until it is told not to.
const PASSING: &str = "2001:db8:8::/48";
const MIRRORED: &str = "2001:db8:6::/48";
/// Routed by the client `alpha`, which shadows `zeta` and the file there.
const CONTESTED: &str = "2001:db8:3::/48";
const BY_CLI: &str = "2001:db8:5::/48";
/// A prefix that no backup has.
const LATER: &str = "2001:db8:7::/48";
const ADDRESSES: [&str; 5] = [TO, "2001:db8:3::1", "2001:db8:5::1", "2001:db8:6::1", BEYOND];

/// Who owns the route to a prefix.
fn owner(network: &Network, prefix: &str) -> Result<Option<String>> {
    let routes = network.router.json(&["show", "routes"])?;
    let route = routes.as_array().into_iter().flatten().find(|route| route["prefix"] == prefix);
    Ok(route.and_then(|route| route["owner"].as_str()).map(Into::into))
}

fn await_owner(network: &Network, prefix: &str, wanted: Option<&str>) -> Result<()> {
    let what = format!("{prefix} to belong to {wanted:?}");
    wait_for(&what, PATIENCE, || Ok((owner(network, prefix)?.as_deref() == wanted).then_some(())))
}

fn back_up(network: &Network) -> Result<String> {
    let backup = network.router.output(&["show", "config"])?;
    fs::write(network.router.folder().join(BACKUP), &backup)?;
    Ok(backup)
}

fn add_clients(network: &Network, api: &Api) -> Result<()> {
    api.transact("alpha", [route(CONTESTED, 1)])?;
    api.transact("zeta", [route(CONTESTED, 0)])?;
    network.router.output(&["route", "add", BY_CLI, "--via", "out1,2001:db8:b::2"]).map(drop)
}

/// The objects of `alpha`, `cli`, `other` and `zeta`.
fn clients(api: &Api) -> Result<Vec<Intent>> {
    ["alpha", "cli", "other", "zeta"].iter().map(|&name| api.objects_of(&Origin::Client(name.into()))).collect()
}

/// A router with every table of settings, and with routes from every source.
fn with_everything() -> Result<(Network, Neighbour, Running)> {
    let mut network = Network::new()?.with_known_gateways()?;
    let neighbour = Neighbour::join(&mut network, &format!("[[isis.prefix]]\nprefix = '{PASSING}'\n"))?;
    network.namespace.ip(&format!("route add {MIRRORED} via {} table 100", GATEWAYS[0]))?;
    let routes = route_toml(PREFIX, 0) + &route_toml(CONTESTED, 0);
    let file = network.router.write_config(&format!("{LINKS}{routes}{}{SETTINGS}", neighbour::isis(1)))?;
    let daemon = network.start_by(&network.router, &[file, "--log=debug"])?;
    add_clients(&network, &daemon.api)?;
    for (prefix, owner) in [(LEARNT, "isis"), (PASSING, "isis"), (MIRRORED, "kernel")] {
        await_owner(&network, prefix, Some(owner))?;
    }
    Ok((network, neighbour, daemon))
}

/// A router whose clients have changed since its backup, and what they had in it and have now.
fn with_clients_that_moved_on() -> Result<(Network, Running, [Vec<Intent>; 2])> {
    let network = Network::new()?.with_known_gateways()?;
    let daemon = network.start(&route_toml(PREFIX, 0))?;
    add_clients(&network, &daemon.api)?;
    back_up(&network)?;
    let then = clients(&daemon.api)?;
    daemon.api.transact("alpha", [route(CONTESTED, 0), route(LATER, 0)])?;
    daemon.api.transact("zeta", [Change::Delete(route_key(CONTESTED))])?;
    daemon.api.transact("other", [route("2001:db8:4::/48", 1)])?;
    let now = clients(&daemon.api)?;
    Ok((network, daemon, [then, now]))
}

#[test]
fn it_has_the_settings_and_every_object_with_its_origin() -> Result<()> {
    require_root!();
    let (network, _neighbour, daemon) = with_everything()?;
    let backup: Table = back_up(&network)?.parse()?;
    assert_eq!(backup["isis"]["key"][0]["secret"].as_str(), Some(SECRET));
    assert_eq!(backup["isis"]["link"][0]["metric"].as_integer(), Some(17));
    assert_eq!(backup["metrics"]["listen"].as_str(), Some("127.0.0.1:9464"));
    assert_eq!(backup["api"]["group"].as_str(), Some("root"));
    assert_eq!(backup["mirror"][0]["table"].as_integer(), Some(100));

    let text = |table: &Value, key| table.get(key).and_then(Value::as_str).unwrap_or("-").to_owned();
    let line = |route: &Value| [text(route, "prefix"), text(&route["via"][0], "link"), text(route, "origin")].join(" ");
    let mut routes: Vec<_> = backup["route"].as_array().context("no routes")?.iter().map(line).collect();
    routes.sort();
    let expected = [
        "2001:db8:2::/48 out0 -",
        "2001:db8:3::/48 out0 -",
        "2001:db8:3::/48 out0 client zeta",
        "2001:db8:3::/48 out1 client alpha",
        "2001:db8:5::/48 out1 client cli",
        "2001:db8:6::/48 out0 kernel",
        "2001:db8:8::/48 core isis",
        "2001:db8:9::/48 core isis",
    ];
    assert_eq!(routes, expected);

    let json = network.router.json(&["show", "config"])?.to_string();
    assert!(json.contains(LEARNT) && !json.contains(SECRET), "{json}");
    assert!(!daemon.log()?.contains(SECRET));
    Ok(())
}

#[test]
fn applied_to_the_same_router_it_changes_nothing_and_makes_nothing_static() -> Result<()> {
    require_root!();
    let (network, neighbour, daemon) = with_everything()?;
    let backup = back_up(&network)?;
    without_loss(&network, &ADDRESSES, || {
        assert_eq!(network.router.output(&["apply", BACKUP, "--dry-run"])?, "no changes\n");
        assert_eq!(network.router.output(&["apply", BACKUP])?, "no changes\n");
        assert_eq!(network.router.output(&["show", "config"])?, backup);
        await_served(&network, 9464)?;
        assert_eq!(network.router.json(&["show", "isis", "neighbors"])?[0]["state"], "up");
        for (prefix, source) in [(PASSING, "isis"), (MIRRORED, "kernel"), (CONTESTED, "client alpha")] {
            assert_eq!(owner(&network, prefix)?.as_deref(), Some(source), "{prefix}");
        }
        neighbour.apply("")?;
        await_owner(&network, PASSING, None)
    })?;
    network.namespace.ip(&format!("route delete {MIRRORED} table 100"))?;
    await_owner(&network, MIRRORED, None)?;

    // The backup still lists both, and brings back neither.
    assert_eq!(network.router.output(&["apply", BACKUP])?, "no changes\n");
    assert_eq!([owner(&network, PASSING)?, owner(&network, MIRRORED)?], [None, None]);
    assert!(!daemon.log()?.contains(SECRET));
    Ok(())
}

#[test]
fn it_restores_a_router_that_is_gone() -> Result<()> {
    require_root!();
    let (network, _neighbour, daemon) = with_everything()?;
    let (backup, before) = (back_up(&network)?, clients(&daemon.api)?);
    network.router.output(&["down"])?;
    wait_for("the daemon to end", PATIENCE, || daemon.process.status())?;

    let daemon = network.start_by(&network.router, &[BACKUP, "--log=debug"])?;
    assert_eq!(clients(&daemon.api)?, before);
    let mut shown = String::new();
    wait_for("the same configuration", PATIENCE, || {
        shown = network.router.output(&["show", "config"])?;
        Ok((shown == backup).then_some(()))
    })
    .with_context(|| format!("it is\n{shown}\nand was\n{backup}"))?;
    assert_eq!(owner(&network, CONTESTED)?.as_deref(), Some("client alpha"));
    await_served(&network, 9464)?;
    without_loss(&network, &ADDRESSES, || network.assert_path("2001:db8:3::1", 1))?;
    assert!(!daemon.log()?.contains(SECRET));
    Ok(())
}

#[test]
fn it_replaces_the_objects_of_the_clients_that_it_names_and_of_no_other() -> Result<()> {
    require_root!();
    let (network, daemon, [mut restored, now]) = with_clients_that_moved_on()?;
    restored[2] = now[2].clone();
    let printed = network.router.output(&["apply", BACKUP])?;
    assert!(printed.contains(&format!("- route {LATER}")), "{printed}");
    assert_eq!(clients(&daemon.api)?, restored);
    network.assert_path("2001:db8:3::1", 1)?;
    network.assert_path("2001:db8:4::1", 1)
}

#[test]
fn a_client_that_it_does_not_name_is_warned_of_and_goes_with_exact() -> Result<()> {
    require_root!();
    let (network, daemon, [then, _]) = with_clients_that_moved_on()?;
    let said = String::from_utf8(network.router.attempt(&["apply", BACKUP])?.stderr)?;
    assert!(said.contains("other") && said.contains("--exact"), "{said}");
    let printed = network.router.output(&["apply", BACKUP, "--exact"])?;
    assert!(printed.contains("- route 2001:db8:4::/48"), "{printed}");
    assert_eq!(clients(&daemon.api)?, then);
    assert_eq!(network.router.output(&["show", "config"])?, fs::read_to_string(network.router.folder().join(BACKUP))?);
    Ok(())
}

#[test]
fn a_rollback_gives_the_clients_back_what_they_had() -> Result<()> {
    require_root!();
    let (network, daemon, [then, now]) = with_clients_that_moved_on()?;
    network.router.output(&["apply", BACKUP, "--confirm", "600s"])?;
    assert_eq!(clients(&daemon.api)?[0], then[0]);
    network.router.output(&["apply", BACKUP, "--confirm", "1s"])?;
    wait_for("the rollback", PATIENCE, || Ok(daemon.api.state()?.rollback_in_ms.is_none().then_some(())))?;
    assert_eq!(clients(&daemon.api)?, now);
    network.assert_path("2001:db8:3::1", 0)?;
    network.assert_path("2001:db8:7::1", 0)
}

#[test]
fn a_restart_and_a_reload_leave_the_clients_alone() -> Result<()> {
    require_root!();
    let (network, daemon, [_, now]) = with_clients_that_moved_on()?;
    daemon.process.stop(Signal::SIGTERM)?;
    let daemon = network.start_by(&network.router, &[BACKUP])?;
    assert_eq!(clients(&daemon.api)?, now);

    let path = network.router.folder().join(BACKUP);
    fs::write(&path, fs::read_to_string(&path)? + &route_toml(PASSING, 1))?;
    daemon.signal(Signal::SIGHUP)?;
    await_owner(&network, PASSING, Some("file"))?;
    assert_eq!(clients(&daemon.api)?, now);
    Ok(())
}
