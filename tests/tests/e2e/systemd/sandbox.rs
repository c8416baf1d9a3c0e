//! Each thing that the daemon does with the kernel, within the unit's limits.

use std::collections::BTreeSet;
use std::fs;
use std::os::unix::fs::MetadataExt;

use anyhow::{Context, Result};
use nix::unistd::Group;
use vtn_loader::api;
use vtn_router::Instance;
use vtn_tests::Router;

use super::Bed;
use super::unit::{FILE, journal, journal_of_this_run, property, systemctl};
use crate::nics::daemon::{Logged, await_repair, detach};
use crate::nics::overrun::overrun;
use crate::nics::wire::{Wire, datagram, ipv6, of_size};

const PEER: &str = r#"
link = [{ name = "core" }]

[isis]
system_id = "0000.0000.0002"
link = [{ name = "core" }]
prefix = [{ prefix = "2001:db8:3::/48" }]
timers = { hello = "1s", hold = "120s" }"#;

pub fn it_allows_all_that_the_daemon_does(bed: &Bed) -> Result<()> {
    let (process, Bed { router, namespace, west, east, cables }) = (property("MainPID")?, bed);
    // For this the NIC's filter must have been opened, and its stripping turned off.
    west.crosses(&datagram(ipv6(1, 2)).vlan(10), east, &datagram(ipv6(1, 2).ttl(63)))?;
    assert!(!strips_tags(bed)?);

    namespace.ip("route add 2001:db8:6::/48 via 2001:db8:2::2 table 100")?;
    west.await_way(ipv6(1, 6), east)?;

    let socket = fs::metadata(api::socket_path(&Instance::new(router.instance())?))?;
    let group = Group::from_name("staff")?.context("Debian has this group")?;
    assert_eq!((socket.gid(), socket.mode() & 0o777), (group.gid.as_raw(), 0o660));
    router.output(&["route", "add", "2001:db8:7::/48", "--via", "enp3s0,2001:db8:2::2"])?;
    west.routes(ipv6(1, 7), east)?;

    it_speaks_isis(bed)?;
    it_repairs(bed)?;
    // These losses are counted by programs on tracepoints.
    overrun(router, west, east, &cables[1])?;
    assert_eq!(property("MainPID")?, process, "a forbidden system call ends the daemon");
    Ok(())
}

fn strips_tags(bed: &Bed) -> Result<bool> {
    Ok(bed.namespace.output("ethtool -k enp1s0")?.contains("rx-vlan-offload: on"))
}

/// On the link that was missing at the start.
fn it_speaks_isis(Bed { west, cables, .. }: &Bed) -> Result<()> {
    let peer = Router::new(&cables[2].far.namespace)?;
    let _daemon = Logged::start(&peer, PEER)?;
    // The peer has no route for it, so it passes the frame to its kernel, where the socket is.
    let late = Wire::new(&cables[2].near, &cables[2].far)?;
    west.await_way(ipv6(1, 3), &late)?;
    west.routes(ipv6(1, 3), &late)
}

fn it_repairs(bed: &Bed) -> Result<()> {
    let Bed { router, namespace, west, east, .. } = bed;
    for (damage, part) in [
        ("tc filter del dev enp1s0 ingress", "filter"),
        ("tc qdisc del dev enp3s0 root", "qdisc"),
        ("ethtool -K enp1s0 rxvlan on", "offloads"),
        ("ip link set enp1s0 promisc off", "vlan"),
        (&detach(router, &west.near)?, "xdp"),
    ] {
        await_repair(namespace, damage, part)?;
        west.await_way(ipv6(1, 2), east)?;

        // A burst of which some must wait needs the filter and the classes.
        let queued = router.verdict("queued")?;
        let (sent, expected) = (of_size(ipv6(1, 2).vtn(1), 1_500).vlan(10), of_size(ipv6(1, 2).vtn(1).ttl(63), 1_500));
        (0..40).try_for_each(|_| west.send(&sent))?;
        (0..40).try_for_each(|_| east.expect(&expected)).with_context(|| format!("after `{damage}`"))?;
        assert!(router.verdict("queued")? > queued && !strips_tags(bed)?, "after `{damage}`");
    }
    Ok(())
}

/// Compares a start from nothing with the same start outside the unit.
pub fn it_causes_no_warning(bed: &Bed) -> Result<()> {
    let all = journal()?;
    for refusal in ["not permitted", "Permission denied", "Read-only", "not supported by protocol"] {
        assert!(!all.contains(refusal), "the journal has `{refusal}`");
    }
    let warnings = |log: String| -> BTreeSet<String> {
        log.lines().filter_map(|line| Some(line[line.find("WARN").or(line.find("ERROR"))?..].into())).collect()
    };
    let remove = || systemctl("stop").and_then(|_| bed.router.output(&["down"]));
    remove()?;
    let direct = Logged::start(&bed.router, &fs::read_to_string(FILE)?)?;
    bed.west.await_way(ipv6(1, 2), &bed.east)?;
    let outside = warnings(direct.log());
    remove()?;
    drop(direct);

    systemctl("start")?;
    bed.west.await_way(ipv6(1, 2), &bed.east)?;
    let log = journal_of_this_run()?;
    assert!(log.contains("INFO"), "the log's levels are not as this test reads them");
    assert_eq!(Vec::from_iter(warnings(log).difference(&outside)), [""; 0]);
    Ok(())
}
