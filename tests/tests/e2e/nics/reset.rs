//! What goes with the carrier when the driver resets the link to attach XDP.

use std::process::Stdio;

use anyhow::Result;
use vtn_tests::nics::{Driver, PATIENCE};
use vtn_tests::process::{Daemon, wait_for};
use vtn_tests::{Ip, require_nics};

use super::wire::{datagram, ipv4};
use super::{LINKS, Line, ROUTES};

/// An address of the router, which a route covers.
const OWN: &str = "10.2.7.1";

#[test]
#[ignore = "for cargo xtask vm"]
fn an_address_that_goes_with_the_carrier_stays_the_hosts_and_is_warned_of() -> Result<()> {
    require_nics!();
    let line = Line::new()?;
    line.east.near.add_address(&format!("{OWN}/32"))?;
    // As a network manager does.
    let script = format!("ip monitor link dev east | {{ grep -q NO-CARRIER && ip address delete {OWN}/32 dev east; }}");
    let sockets = || anyhow::Ok(line.namespace.output("cat /proc/thread-self/net/netlink")?.lines().count());
    let (before, mut manager) = (sockets()?, line.namespace.command("timeout"));
    let _manager = Daemon::spawn(manager.args(["300", "sh", "-c", &script]).stderr(Stdio::null()))?;
    wait_for("the manager to listen", PATIENCE, || Ok((sockets()? > before).then_some(())))?;

    let applied = line.router.attempt(&["apply", line.router.write_config(&format!("{LINKS}{ROUTES}"))?])?;
    let said = String::from_utf8(applied.stderr)?;
    assert!(applied.status.success(), "{said}");
    assert_eq!(said.contains(&format!("east lost the address {OWN}")), Driver::here() == Some(Driver::Igb), "{said}");
    line.west.send(&datagram(Ip::new("10.1.9.9", OWN)))?;
    line.west.routes(ipv4(1, 2), &line.east)?;
    assert_eq!(line.router.forwarded()?, 1);
    Ok(())
}
