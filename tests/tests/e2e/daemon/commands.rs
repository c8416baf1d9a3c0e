//! The commands that change a router, with a daemon and without one.

use std::thread;
use std::time::Duration;

use anyhow::Result;
use nix::sys::signal::Signal;
use vtn_tests::control::{LINKS, Network, PATIENCE};
use vtn_tests::process::wait_for;
use vtn_tests::require_root;

use super::{PREFIX, TO, assert_refused, numbered, route_toml, without_loss};

fn words(line: &str) -> Vec<&str> {
    line.split(' ').collect()
}

fn single_changes(network: &Network) -> Result<()> {
    let vtn = |line: &str| network.router.output(&words(line));
    let before = vtn("show config")?;
    let added = vtn(&format!("route add {PREFIX} --via out1,2001:db8:b::2 --via out0,2001:db8:a::2,backup"))?;
    assert!(added.contains("+ route 2001:db8:2::/48") && added.contains("0 added, 1 changed"), "{added}");
    network.await_path(TO, 1)?;
    vtn("link down out1")?;
    network.assert_path(TO, 0)?;
    // The switch hides nothing else that the file says of the link.
    network.router.apply(&format!("{LINKS}overhead = 7\n{}", route_toml(PREFIX, 0)))?;
    assert!(vtn("show config")?.contains("name = \"out1\"\noverhead = 7\ndown = true\n"));
    network.router.apply(&format!("{LINKS}{}", route_toml(PREFIX, 0)))?;
    vtn("link up out1")?;
    network.assert_path(TO, 1)?;

    vtn("label add 16102 --out 17102,17103 --via out0,02:00:00:00:00:09,weight=3,vlan=7,labels=20/21")?;
    vtn("queue add out0 0 --rate 10mbit --ceil 20mbit --delay 5ms --burst 16kb")?;
    let config = vtn("show config")?;
    let via = "via = [{ link = \"out0\", mac = \"02:00:00:00:00:09\", weight = 3, vlan = 7, labels = [20, 21] }]";
    assert!(config.contains(&format!("in = 16102\nout = [17102, 17103]\n{via}")), "{config}");
    assert!(config.contains("rate = \"10mbit\"\nceil = \"20mbit\"\ndelay = \"5ms\"\nburst = \"16kb\""), "{config}");
    for line in [&format!("route del {PREFIX}"), "label del 16102", "queue del out0 0"] {
        vtn(line)?;
    }

    vtn("route add 10.0.0.0/8 --topology a\nb --drop")?;
    assert_refused(network, &words("show routes --topology c"), 1, "a\\nb, default");
    vtn("route del 10.0.0.0/8 --topology a\nb")?;

    let refusals = [
        ("route del 2001:db8:2::/48", 1, "belongs to the source \"file\""),
        ("label del 16102", 1, "there is no label 16102"),
        ("route add 10.0.0.1/8 --drop", 1, "10.0.0.0/8"),
        ("route add 10.0.0.0/8 --via out2,fe80::2", 1, "out2"),
        ("queue add out0 0 --rate 11gbit", 1, "10gbit"),
        ("link down ou1", 1, "did you mean \"out1\""),
        ("route add 10.0.0.0/8", 2, "--via"),
        ("route add 10.0.0.0/8 --via out0", 2, "and then its gateway"),
        ("queue add out0 0 --rate 1mbps", 2, "bytes"),
        ("confirm", 1, "no change waits"),
    ];
    refusals.iter().for_each(|(line, status, said)| assert_refused(network, &words(line), *status, said));
    assert_eq!(vtn("show config")?, before);

    thread::scope(|scope| {
        let add =
            |number| scope.spawn(move || vtn(&format!("route add {} --via out0,2001:db8:a::2", numbered(number))));
        (0..6).map(add).collect::<Vec<_>>().into_iter().try_for_each(|add| add.join().expect("no panic").map(drop))
    })?;
    (0..6).try_for_each(|number| network.assert_path(&numbered(number).addr().to_string(), 0))
}

#[test]
fn single_changes_through_the_daemon() -> Result<()> {
    require_root!();
    let network = Network::new()?;
    let _daemon = network.start(&route_toml(PREFIX, 0))?;
    single_changes(&network)
}

#[test]
fn single_changes_without_a_daemon() -> Result<()> {
    require_root!();
    let network = Network::new()?;
    assert_refused(&network, &words("route add 10.0.0.0/8 --drop"), 1, "is not running");
    network.router.apply(&format!("{LINKS}{}", route_toml(PREFIX, 0)))?;
    single_changes(&network)
}

fn try_out(network: &Network, config: &str, time: &str) -> Result<()> {
    network
        .router
        .output(&["apply", network.router.write_config(&format!("{LINKS}{config}"))?, "--confirm", time])
        .map(drop)
}

fn confirmed_and_not(network: &Network) -> Result<()> {
    let pending = network.instance()?.state_dir().join("rollback.json");
    let (kept, _) = without_loss(network, &[TO], || {
        try_out(network, &route_toml(PREFIX, 1), "600s")?;
        network.await_path(TO, 1)?;
        network.router.output(&["confirm"])?;
        let kept = network.router.output(&["show", "config"])?;

        // The way back is to what was last confirmed, also over what a client has built on the change.
        try_out(network, &format!("{}[[vtn]]\nid = 5", route_toml(PREFIX, 0)), "600s")?;
        network.assert_path(TO, 0)?;
        network.router.output(&words("queue add out0 5 --rate 1mbit"))?;
        network.router.write_config(&format!("{LINKS}[[link]]\nname = \"out9\""))?;
        assert_refused(network, &words("apply vtn.toml"), 1, "vtn.toml");
        assert!(pending.exists(), "a refused file has confirmed the change");
        try_out(network, &format!("{}[[vtn]]\nid = 5\nname = \"x\"", route_toml(PREFIX, 0)), "1s")?;
        wait_for("the rollback", PATIENCE, || Ok((!pending.exists()).then_some(())))?;
        Ok(kept)
    })?;
    network.assert_path(TO, 1)?;
    assert_eq!(network.router.output(&["show", "config"])?, kept);
    assert_refused(network, &["confirm"], 1, "was rolled back");
    Ok(())
}

#[test]
fn the_watchdog_rolls_back_what_is_not_confirmed() -> Result<()> {
    require_root!();
    let network = Network::new()?;
    try_out(&network, "", "1s")?;
    let folder = network.instance()?.state_dir();
    wait_for("a first configuration to be removed", PATIENCE, || Ok((!folder.exists()).then_some(())))?;
    assert!(!network.namespace.ip("link show")?.contains("xdp"));
    network.router.apply(&format!("{LINKS}{}", route_toml(PREFIX, 0)))?;
    confirmed_and_not(&network)
}

#[test]
fn the_daemon_rolls_back_what_is_not_confirmed_also_after_a_restart() -> Result<()> {
    require_root!();
    let network = Network::new()?;
    let daemon = network.start(&route_toml(PREFIX, 0))?;
    confirmed_and_not(&network)?;

    // By the library, so that there is no watchdog to do the daemon's work.
    let changed = format!("{}[[mirror]]\ntable = 7", route_toml(PREFIX, 0));
    let (config, mut options) =
        (vtn_model::file::parse("f", format!("{LINKS}{changed}"))?, vtn_router::Options::default());
    options.confirm = Some(Duration::from_secs(4));
    vtn_loader::client::Session::open(&network.instance()?)?.apply(&config, &options)?;
    daemon.process.stop(Signal::SIGKILL)?;
    let daemon = network.start(&changed)?;
    daemon.await_log("not confirmed in time", 1)?;
    assert_eq!(daemon.api.state()?.rollback_in_ms, None);
    assert_eq!(vtn_loader::client::inspect(&network.instance()?, "mirror")?, serde_json::json!([]));
    network.assert_path(TO, 1)
}

#[test]
fn a_file_with_an_empty_list_of_mirrors_is_rolled_back_to() -> Result<()> {
    require_root!();
    let network = Network::new()?;
    let _daemon = network.start("")?;
    network.router.apply(&format!("mirror = []\n{LINKS}{}", route_toml(PREFIX, 0)))?;
    try_out(&network, &route_toml(PREFIX, 1), "1s")?;
    network.await_path(TO, 0)
}
