//! The daemon puts back what others remove, and takes up devices that come late.

use std::fs;

use anyhow::{Context, Result};
use nix::sys::signal::Signal;
use vtn_tests::control::{Exit, LINKS, Network, PATIENCE};
use vtn_tests::process::wait_for;
use vtn_tests::require_root;

use super::metrics::get;
use super::{PREFIX, TO, route, route_toml};

const QUEUE: &str = "[[queue]]\nlink = \"out0\"\nvtns = [0]\nrate = \"80mbit\"\n";
const METRICS: &str = "[metrics]\nlisten = \"127.0.0.1:9464\"\n";

fn repairs(network: &Network, part: &str) -> Result<usize> {
    let (text, series) = (get(network, 9464, "/metrics")?, format!("vtn_repairs_total{{part=\"{part}\"}} "));
    Ok(text.lines().find_map(|line| line.strip_prefix(&series)).context(series.clone())?.parse()?)
}

#[test]
fn what_is_removed_comes_back_and_is_logged_and_counted() -> Result<()> {
    require_root!("bpftool");
    let network = Network::new()?;
    let daemon = network.start(&format!("{}{QUEUE}{METRICS}", route_toml(PREFIX, 0)))?;
    let (pins, instance) = (network.instance()?.pin_dir(), network.router.instance());
    let link = format!("{}/xdp-{}", pins.display(), network.ingress.index);
    let harms = [
        ("tc filter del dev in0 ingress".to_owned(), "in0", "filter"),
        ("tc qdisc del dev in0 clsact".into(), "in0", "filter"),
        ("tc qdisc del dev out0 root".into(), "out0", "qdisc"),
        ("tc qdisc replace dev out0 root pfifo".into(), "out0", "qdisc"),
        ("tc class del dev out0 classid 76:202".into(), "out0", "classes"),
        ("ethtool -K in0 rxvlan on".into(), "in0", "offloads"),
        (format!("bpftool link detach pinned {link}"), "in0", "xdp"),
        (format!("rm {link}"), "in0", "xdp"),
        (format!("rm {}/current/vtn_skb_err", pins.display()), instance, "pins"),
        (format!("rm {}/current/counters", pins.display()), instance, "pins"),
    ];
    for (at, (command, device, part)) in harms.iter().enumerate() {
        network.namespace.output(command)?;
        let so_far = || harms[..=at].iter();
        daemon.await_log(&format!("repaired {device}: "), so_far().filter(|harm| harm.1 == *device).count())?;
        assert_eq!(repairs(&network, part)?, so_far().filter(|harm| harm.2 == *part).count(), "{command}");
        network.router.output(&["doctor"]).with_context(|| format!("after `{command}`"))?;
        network.assert_path(TO, 0)?;
        assert_eq!(network.router.forwarded()?, at as u64 + 1);
    }
    Ok(())
}

#[test]
fn a_contest_for_a_device_is_named() -> Result<()> {
    require_root!();
    let network = Network::new()?;
    let daemon = network.start("")?;
    let log = network.router.folder().join("daemon.log");
    wait_for("the daemon to notice", PATIENCE, || {
        for _ in 0..5 {
            let before = fs::read_to_string(&log)?.matches("repaired").count();
            network.namespace.output("tc qdisc replace dev out0 root pfifo")?;
            daemon.await_log("repaired", before + 1)?;
        }
        Ok(fs::read_to_string(&log)?.contains("something else keeps changing out0").then_some(()))
    })
}

#[test]
fn its_own_changes_are_no_repairs() -> Result<()> {
    require_root!();
    let network = Network::new()?;
    let config = format!("{}{QUEUE}{METRICS}", route_toml(PREFIX, 0));
    let daemon = network.start(&config)?;
    network.router.apply(&format!("{LINKS}{}", config.replace("80mbit", "8mbit")))?;
    network.exits[0].near.set("mtu 1300")?;
    network.await_verdict(TO, 1_300, "too_big")?;
    network.namespace.ip("link delete dev out1")?;
    let _again = Exit::new(&network.namespace, 1)?;
    wait_for("out1", PATIENCE, || Ok(network.namespace.ip("link show dev out1")?.contains("prog/xdp").then_some(())))?;
    daemon.process.stop(Signal::SIGKILL)?;
    let log = fs::read_to_string(network.router.folder().join("daemon.log"))?;
    assert!(!log.contains("repaired"), "{log}");
    let _daemon = network.start(&config)?;
    ["xdp", "filter", "qdisc", "classes", "offloads", "vlan", "pins"].iter().try_for_each(|part| {
        assert_eq!(repairs(&network, part)?, 0, "{part}");
        Ok(())
    })
}

#[test]
fn applying_the_daemons_own_file_counts_as_a_reload() -> Result<()> {
    require_root!();
    let network = Network::new()?;
    let _daemon = network.start(METRICS)?;
    for (more, failed) in [("[[link]]\nname = \"out9\"", 1), ("", 0)] {
        network.router.attempt(&["apply", network.router.write_config(&format!("{LINKS}{METRICS}{more}"))?])?;
        assert!(get(&network, 9464, "/metrics")?.contains(&format!("vtn_last_reload_failed {failed}")));
    }
    Ok(())
}

#[test]
fn it_starts_without_a_device_or_its_speed_and_takes_them_up() -> Result<()> {
    require_root!();
    let mut network = Network::new()?;
    // A bridge without ports has a carrier, and no speed.
    network.namespace.ip("link delete dev out0\nlink add name late0 up type bridge")?;
    let speedless = "[[link]]\nname = \"late0\"\n[[queue]]\nlink = \"late0\"\nvtns = [0]\nrate = \"1mbit\"\n";
    let metrics = METRICS.replace("127.0.0.1", "[2001:db8:a::1]");
    let config = format!("{}{}{QUEUE}{speedless}{metrics}", route_toml(PREFIX, 0), route_toml("2001:db8:3::/48", 1));
    let daemon = network.start(&config)?;
    daemon.await_log("out0 no longer exists, or has not come yet", 1)?;
    daemon.await_log("late0 has queues and reports no speed", 1)?;
    network.assert_path("2001:db8:3::1", 1)?;
    network.await_verdict(TO, 8, "link_down")?;
    network.router.output(&["explain", "--link", "in0", "--dst", TO])?;

    // Neither holds up a change.
    network.router.output(&["link", "down", "late0"])?;
    daemon.api.transact("test", [route("2001:db8:4::/48", 1)])?;
    network.router.apply(&format!("{LINKS}{config}[[vtn]]\nid = 7\n"))?;

    network.exits[0] = Exit::new(&network.namespace, 0)?;
    network.await_path(TO, 0)?;
    network.namespace.run(|| Ok(std::net::TcpStream::connect(("2001:db8:a::1", 9464))?))?;
    let (port, _far) = vtn_tests::veth((&network.namespace, "port0"), (&network.source.namespace, "far0"))?;
    port.set("master late0")?;
    wait_for("both speeds", PATIENCE, || {
        let links = network.router.json(&["show", "links"])?;
        Ok([1, 2].iter().all(|&at| links[at]["effective"]["bandwidth"] == 10_000_000_000_u64).then_some(()))
    })
}

#[test]
fn a_device_that_comes_with_anothers_qdisc_is_left_alone_until_that_goes() -> Result<()> {
    require_root!();
    let mut network = Network::new()?;
    let daemon = network.start(&format!("{}{}", route_toml(PREFIX, 0), route_toml("2001:db8:3::/48", 1)))?;
    daemon.signal(Signal::SIGSTOP)?;
    let replaced = network.namespace.ip("link delete dev out0").and_then(|_| {
        network.exits[0] = Exit::new(&network.namespace, 0)?;
        network.namespace.output("tc qdisc add dev out0 root handle 5: pfifo")
    });
    daemon.signal(Signal::SIGCONT)?;
    replaced?;
    daemon.await_log("out0 could not be set up", 1)?;
    network.await_verdict(TO, 8, "link_down")?;
    network.exits[1].near.set("mtu 1300")?;
    network.await_verdict("2001:db8:3::1", 1_300, "too_big")?;

    network.namespace.output("tc qdisc del dev out0 root")?;
    network.await_path(TO, 0)
}
