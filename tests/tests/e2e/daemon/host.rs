//! The daemon follows the host.

use std::fs;
use std::process::Stdio;

use anyhow::Result;
use aya::programs::{ProgramInfo, loaded_programs};
use nix::sys::signal::Signal;
use vtn_tests::control::{Exit, GATEWAYS, LINKS, Network, PATIENCE};
use vtn_tests::net::veth_like_nic;
use vtn_tests::process::{Daemon, wait_for};
use vtn_tests::{Mac, require_root, veth};

use super::{PREFIX, TO, route_toml, without_loss};

fn protected() -> String {
    let [first, second] = GATEWAYS;
    format!(
        "[[route]]\nprefix = \"{PREFIX}\"\nvia = [{{ link = \"out0\", gateway = \"{first}\" }}, \
         {{ link = \"out1\", gateway = \"{second}\", backup = true }}]\n"
    )
}

#[test]
fn traffic_leaves_a_lost_link_and_returns_also_to_a_new_device() -> Result<()> {
    require_root!();
    let mut network = Network::new()?;
    let _daemon = network.start(&protected())?;
    network.assert_path(TO, 0)?;
    network.exits[0].far.set("down")?;
    network.await_path(TO, 1)?;
    network.exits[0].far.set("up")?;
    network.await_path(TO, 0)?;

    network.namespace.ip("link delete dev out0")?;
    network.await_path(TO, 1)?;
    network.exits[1].near.set("down")?;
    network.await_verdict(TO, 8, "link_down")?;
    network.exits[0] = Exit::new(&network.namespace, 0)?;
    network.await_path(TO, 0)?;
    assert!(network.namespace.ip("link show dev out0")?.contains("prog/xdp"));
    Ok(())
}

#[test]
fn traffic_leaves_a_lost_link_among_many() -> Result<()> {
    require_root!();
    let (network, mut config) = (Network::new()?, protected());
    for number in 0..33 {
        let name = format!("idle{number}");
        veth_like_nic((&network.namespace, &name), (&network.source.namespace, &name))?;
        config += &format!("[[link]]\nname = \"{name}\"\n");
    }
    let daemon = network.start(&config)?;
    // Other tests' daemons have too few links to load it.
    let has_digest = |program: ProgramInfo| program.name_as_str() == Some("vtn_carriers");
    wait_for("the program that looks at all carriers", PATIENCE, || {
        Ok(loaded_programs().flatten().any(has_digest).then_some(()))
    })?;
    for _ in 0..2 {
        network.await_path(TO, 0)?;
        network.exits[0].far.set("down")?;
        network.await_path(TO, 1)?;
        network.exits[0].far.set("up")?;
    }
    daemon.await_log("out0 is down", 2)?;
    assert!(!fs::read_to_string(network.router.folder().join("daemon.log"))?.contains("is read instead"));
    Ok(())
}

#[test]
fn a_tunnels_underlay_is_followed_to_another_device() -> Result<()> {
    require_root!();
    let network = Network::new()?;
    for name in ["under0", "under1"] {
        veth((&network.namespace, name), (&network.source.namespace, name))?.0.enable_gro()?;
    }
    network
        .namespace
        .ip("link add vx0 up type vxlan id 5 remote 10.9.0.2 dstport 4789\nroute add 10.9.0.2 dev under0")?;
    let _daemon = network.start("[[link]]\nname = \"vx0\"")?;
    let has_gro =
        |name| Ok(network.namespace.output(&format!("ethtool -k {name}"))?.contains("generic-receive-offload: on"));
    let await_gro = |wanted| {
        wait_for("GRO to move", PATIENCE, || {
            Ok((["under0", "under1"].map(has_gro).into_iter().collect::<Result<Vec<_>>>()? == wanted).then_some(()))
        })
    };
    await_gro([false, true])?;
    network.namespace.ip("route replace 10.9.0.2 dev under1")?;
    await_gro([true, false])
}

#[test]
fn a_lost_link_does_not_wait_for_a_transaction() -> Result<()> {
    require_root!();
    let network = Network::new()?;
    let _daemon = network.start(&protected())?;
    // The engine waits seconds for this gateway, and then writes the carriers that it saw before.
    let silent = route_toml("2001:db8:3::/48", 1).replace("b::2", "b::99");
    let file = network.router.write_config(&format!("{LINKS}{}{silent}", protected()))?;
    let apply = Daemon::spawn(network.router.command(&["apply", file]).stdout(Stdio::null()).stderr(Stdio::null()))?;
    let asked = || Ok(network.namespace.ip("neighbour show dev out1")?.contains("b::99").then_some(()));
    wait_for("the engine to look for the gateway", PATIENCE, asked)?;

    network.exits[0].far.set("down")?;
    network.await_path(TO, 1)?;
    assert!(apply.status()?.is_none(), "the transaction ended before the traffic moved");
    assert!(wait_for("the transaction", PATIENCE, || apply.status())?.success());
    network.await_path(TO, 1)
}

#[test]
fn a_gateway_is_kept_while_forgotten_followed_to_a_new_mac_and_dropped_when_silent() -> Result<()> {
    require_root!();
    let mut network = Network::new()?;
    for (key, value) in [("base_reachable_time_ms", "200"), ("delay_first_probe_time", "0"), ("retrans_time_ms", "200")]
    {
        network.namespace.sysctl(&format!("net/ipv6/neigh/out0/{key}"), value)?;
    }
    let daemon = network.start(&protected())?;
    without_loss(&network, &[TO], || {
        // Not `flush`, which fails if the daemon has the entry made anew before each of its looks.
        network
            .namespace
            .ip(&format!("neighbour delete {} dev out0\naddress add 2001:db8:c::1/128 dev lo", GATEWAYS[0]))?;
        let known =
            || Ok(network.namespace.ip(&format!("neighbour show {}", GATEWAYS[0]))?.contains("lladdr").then_some(()));
        wait_for("the daemon to have the gateway resolved again", PATIENCE, known)
    })?;
    assert_eq!(network.arrived()?[1], 0);

    // Neither change is announced: only the probes that the daemon asks for can find it.
    network.exits[0].far.set_mac(Mac([2, 0, 0, 0, 0, 0x77]))?;
    network.await_path(TO, 0)?;
    network.exits[0].far.namespace.ip(&format!("address delete {}/64 dev far", GATEWAYS[0]))?;
    network.await_path(TO, 1)?;
    assert!(daemon.api.state()?.gateways.iter().any(|gateway| gateway.link == "out0" && gateway.mac.is_empty()));
    network.exits[0].far.add_address(&format!("{}/64", GATEWAYS[0]))?;
    network.await_path(TO, 0)
}

#[test]
fn addresses_mtus_and_macs_of_the_host_are_followed() -> Result<()> {
    require_root!();
    let mut network = Network::new()?;
    let _daemon = network.start(&route_toml(PREFIX, 0))?;
    network.namespace.ip(&format!("address add {TO}/128 dev lo"))?;
    network.await_verdict(TO, 8, "local")?;
    network.namespace.ip(&format!("address delete {TO}/128 dev lo"))?;
    network.await_path(TO, 0)?;

    network.exits[0].near.set("mtu 1300")?;
    network.await_verdict(TO, 1_300, "too_big")?;
    network.exits[0].near.set("mtu 1500")?;
    network.await_verdict(TO, 1_300, "direct")?;

    network.exits[0].near.set_mac(Mac([2, 0, 0, 0, 0, 0x78]))?;
    network.ingress.set_mac(Mac([2, 0, 0, 0, 0, 0x79]))?;
    network.await_path(TO, 0)
}

#[test]
fn what_an_overrun_hides_is_found() -> Result<()> {
    require_root!();
    let network = Network::new()?;
    let daemon = network.start(&route_toml(PREFIX, 0))?;
    daemon.signal(Signal::SIGSTOP)?;
    let flood = (0..20_000).map(|n| format!("neighbour replace fe80::9 lladdr 02:00:00:00:00:0{} dev in0\n", n % 2));
    let changed = network.namespace.ip(&format!("{}address add {TO}/128 dev lo", flood.collect::<String>()));
    daemon.signal(Signal::SIGCONT)?;
    changed?;
    daemon.await_log("notices came too fast", 1)?;
    network.await_verdict(TO, 8, "local")
}

#[test]
fn sighup_applies_a_good_file_and_nothing_of_a_bad_one() -> Result<()> {
    require_root!();
    let network = Network::new()?;
    let daemon = network.start(&route_toml(PREFIX, 0))?;
    let (moved, before) = (format!("{LINKS}{}", route_toml(PREFIX, 1)), network.router.output(&["show", "config"])?);
    let bad = [
        (format!("{moved}bandwith = 1"), "vtn.toml:10: \"bandwith\" is unknown"),
        (String::new(), "it is empty"),
        (format!("{moved}[[link]]\nname = \"out9\""), "has no device out9"),
        (format!("{moved}[api]\ngroup = \"no such group\""), "which this host lacks"),
        (format!("{moved}[metrics]\nlisten = \"[2001:db8:f::1]:9464\""), "cannot serve metrics"),
    ];
    without_loss(&network, &[TO], || {
        for (text, words) in bad {
            network.router.write_config(&text)?;
            daemon.signal(Signal::SIGHUP)?;
            daemon.await_log(words, 1)?;
        }
        fs::remove_file(network.router.folder().join("vtn.toml"))?;
        daemon.signal(Signal::SIGHUP)?;
        daemon.await_log("the reload changed nothing", 6)?;
        assert_eq!((network.router.output(&["show", "config"])?, network.arrived()?[1]), (before, 0));

        network.router.write_config(&moved)?;
        daemon.signal(Signal::SIGHUP)?;
        network.await_path(TO, 1)
    })
    .map(drop)
}
