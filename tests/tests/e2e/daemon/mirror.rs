//! A kernel routing table drives a topology.

use std::fs::{self, Permissions};
use std::os::unix::fs::PermissionsExt;
use std::process::{Command, Stdio};

use anyhow::Result;
use nix::sys::signal::Signal;
use vtn_tests::control::{GATEWAYS, LINKS, Network, PATIENCE};
use vtn_tests::process::{Daemon, run, wait_for};
use vtn_tests::require_root;

use super::{PREFIX, TO, assert_refused, route_toml, without_loss};

const MIRROR: &str = "[[mirror]]\ntable = 100\n";

fn await_routes(network: &Network, holds: impl Fn(&str) -> bool) -> Result<()> {
    wait_for("the mirror", PATIENCE, || Ok(holds(&network.router.output(&["show", "config"])?).then_some(())))
}

#[test]
fn frr_drives_a_topology_through_next_hop_objects() -> Result<()> {
    require_root!("/usr/lib/frr/zebra", "vtysh");
    let network = Network::new()?.with_known_gateways()?;
    let _daemon = network.start("[[mirror]]\ntable = \"main\"")?;
    let folder = tempfile::tempdir()?;
    // The daemons give up root.
    fs::set_permissions(&folder, Permissions::from_mode(0o777))?;
    let start = |name: &str| {
        let file = |suffix| folder.path().join(format!("{name}.{suffix}"));
        let mut command = network.namespace.command(format!("/usr/lib/frr/{name}"));
        command.args(["-P", "0", "-f", "/dev/null", "-i"]).arg(file("pid")).arg("-z").arg(folder.path().join("zserv"));
        let daemon =
            Daemon::spawn(command.arg("--vty_socket").arg(folder.path()).stdout(Stdio::null()).stderr(Stdio::null()))?;
        wait_for(name, PATIENCE, || Ok(file("vty").exists().then_some(()))).map(|()| daemon)
    };
    let _frr = (start("zebra")?, start("staticd")?);
    let configure = |line: String| {
        run(Command::new("vtysh").arg("--vty_socket").arg(folder.path()).args([
            "-d",
            "staticd",
            "-c",
            "configure",
            "-c",
            &line,
        ]))
    };

    configure(format!("ipv6 route {PREFIX} {}", GATEWAYS[0]))?;
    network.await_path(TO, 0)?;
    configure(format!("ipv6 route {PREFIX} {}", GATEWAYS[1]))?;
    await_routes(&network, |config| GATEWAYS.iter().all(|gateway| config.contains(gateway)))?;
    assert!(network.namespace.ip("nexthop show")?.contains("group"), "FRR used no next-hop group");
    let spread: Vec<_> = (1..=64).map(|host| format!("2001:db8:2::{host}").parse()).collect::<Result<_, _>>()?;
    let both = || wait_for("both paths", PATIENCE, || Ok((!network.arrived()?.contains(&0)).then_some(())));
    assert_eq!(network.under_traffic(&spread, both)?.1.lost, 0);

    configure(format!("no ipv6 route {PREFIX} {}", GATEWAYS[0]))?;
    await_routes(&network, |config| !config.contains(GATEWAYS[0]))?;
    network.assert_path(TO, 1)?;
    configure("ip route 198.51.100.0/24 blackhole".into())?;
    network.await_verdict("198.51.100.1", 8, "blackhole")
}

#[test]
fn mirrored_routes_last_through_a_restart_and_yield_to_the_file() -> Result<()> {
    require_root!();
    let network = Network::new()?.with_known_gateways()?;
    let [first, second] = GATEWAYS;
    let routes = format!("route add {PREFIX} via {first} table 100\nroute add 2001:db8:3::/48 via {second} table 100");
    network.namespace.ip(&routes)?;
    let daemon = network.start(MIRROR)?;
    network.await_path(TO, 0)?;
    network.await_path("2001:db8:3::1", 1)?;

    let (_daemon, _) = without_loss(&network, &[TO], || {
        daemon.process.stop(Signal::SIGKILL)?;
        network.namespace.ip("route delete 2001:db8:3::/48 table 100")?;
        let daemon = network.start(MIRROR)?;
        network.await_verdict("2001:db8:3::1", 8, "kernel_route")?;

        network.router.apply(&format!("{LINKS}{MIRROR}{}", route_toml(PREFIX, 1)))?;
        network.await_path(TO, 1)?;
        network.router.apply(&format!("{LINKS}{MIRROR}"))?;
        network.await_path(TO, 0)?;

        // A link may leave the file while a mirrored route uses it, but only if the file is accepted.
        network.namespace.ip(&format!("route append {PREFIX} via {second} table 100"))?;
        await_routes(&network, |config| config.contains(second))?;
        let without_out1 = format!("{}{MIRROR}", LINKS.replace("[[link]]\nname = \"out1\"\n", ""));
        let file = network.router.write_config(&format!("{without_out1}[[link]]\nname = \"out9\""))?;
        assert_refused(&network, &["apply", file], 1, "no device out9");
        assert!(network.router.output(&["show", "config"])?.contains(second));
        network.router.apply(&without_out1)?;
        network.assert_path(TO, 0)?;
        Ok(daemon)
    })?;
    let shown = || Ok(network.router.output(&["show", "mirrors"])?.contains("default   100    true").then_some(()));
    wait_for("the mirror to say that it is synchronised", PATIENCE, shown)?;
    network.router.apply(LINKS)?;
    assert!(!network.router.output(&["show", "config"])?.contains("[[route]]"));
    Ok(())
}

#[test]
fn mirrored_routes_go_with_their_mirror_also_when_no_daemon_runs() -> Result<()> {
    require_root!();
    let network = Network::new()?.with_known_gateways()?;
    network.namespace.ip(&format!("route add {PREFIX} via {} table 100", GATEWAYS[0]))?;
    let daemon = network.start(MIRROR)?;
    network.await_path(TO, 0)?;
    daemon.process.stop(Signal::SIGTERM)?;
    network.router.apply(&format!("{LINKS}{MIRROR}"))?;
    network.assert_path(TO, 0)?;
    assert!(network.router.apply(LINKS)?.contains(&format!("- route {PREFIX}")));

    let daemon = network.start("")?;
    let file = network.router.write_config(&format!("{LINKS}{MIRROR}"))?;
    network.router.output(&["apply", file, "--confirm", "600s"])?;
    network.await_path(TO, 0)?;
    daemon.process.stop(Signal::SIGTERM)?;
    network.router.output(&["apply", file, "--confirm", "1s"])?;
    await_routes(&network, |config| !config.contains(PREFIX))
}

#[test]
fn a_drained_link_leaves_the_file_though_a_mirrored_route_uses_it() -> Result<()> {
    require_root!();
    let network = Network::new()?.with_known_gateways()?;
    let [first, second] = GATEWAYS;
    network.namespace.ip(&format!("route add {PREFIX} table 100 nexthop via {first} nexthop via {second}"))?;
    let _daemon = network.start(MIRROR)?;
    await_routes(&network, |config| config.contains(second))?;
    network.router.output(&["link", "down", "out1"])?;
    let without_out1 = format!("{}{MIRROR}", LINKS.replace("[[link]]\nname = \"out1\"\n", ""));
    network.router.output(&["route", "add", "10.0.0.0/8", "--via", &format!("out1,{second}")])?;
    let state =
        || anyhow::Ok(network.router.output(&["show", "config"])? + &network.router.output(&["show", "links"])?);
    let before = state()?;
    without_loss(&network, &[TO], || {
        // A client's route holds it back, as it does any link.
        assert_refused(&network, &["apply", network.router.write_config(&without_out1)?], 1, "route 10.0.0.0/8");
        assert_eq!(state()?, before);
        network.router.output(&["route", "del", "10.0.0.0/8"])?;
        network.router.apply(&without_out1)
    })?;
    let config = network.router.output(&["show", "config"])?;
    assert!(!config.contains("out1"), "{config}");
    network.assert_path(TO, 0)
}
