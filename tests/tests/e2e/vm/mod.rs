//! Tests for the kernels of `cargo xtask vm`, which have what others may lack: SRv6, MPLS, VLAN devices and pktgen.
//!
//! Everything is slow there, loading most of all, so each test starts one router.

mod linux;
mod live;
pub mod pktgen;
mod vlans;

use std::net::{IpAddr, UdpSocket};
use std::time::Duration;

use anyhow::{Context, Result};
use vtn_tests::Namespace;

const PATIENCE: Duration = Duration::from_secs(30);
/// The IPv6 and the IPv4 address of the two hosts.
const WEST: [&str; 2] = ["2001:db8:1::2", "10.0.1.2"];
const EAST: [&str; 2] = ["2001:db8:2::2", "10.0.2.2"];

/// Sends a datagram of each family to a port, and checks that they arrive whole.
fn deliver(from: (&Namespace, [&str; 2]), to: (&Namespace, [&str; 2]), port: u16) -> Result<()> {
    for (source, destination) in from.1.into_iter().zip(to.1) {
        let sender = from.0.run(|| Ok(UdpSocket::bind((source.parse::<IpAddr>()?, 0))?))?;
        let receiver = to.0.run(|| Ok(UdpSocket::bind((destination.parse::<IpAddr>()?, port))?))?;
        receiver.set_read_timeout(Some(PATIENCE))?;
        let (payload, mut buffer): (Vec<_>, _) = ((0..=255).collect(), [0; 300]);
        sender.send_to(&payload, receiver.local_addr()?)?;
        let (length, origin) = receiver.recv_from(&mut buffer).with_context(|| format!("nothing at {destination}"))?;
        assert_eq!((&buffer[..length], origin), (&payload[..], sender.local_addr()?));
    }
    Ok(())
}

/// A host with these addresses, behind a port of the router that has the first of each subnet.
fn host(router: &Namespace, name: &str, [six, four]: [&str; 2]) -> Result<Namespace> {
    let namespace = Namespace::new(name)?;
    let (edge, port) = vtn_tests::veth((router, name), (&namespace, "eth0"))?;
    edge.add_address(&format!("{six}/64").replace("::2/", "::1/"))?;
    edge.add_address(&format!("{four}/24").replace(".2/", ".1/"))?;
    port.make_host(&format!("{six}/64"), &edge)?;
    port.add_address(&format!("{four}/24"))?;
    Ok(namespace)
}
