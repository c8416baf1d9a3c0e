//! The files of `examples/five-nodes`, from customer port to customer port.

mod network;

use std::net::IpAddr;
use std::time::Duration;

use anyhow::Result;
use vtn_tests::five_nodes::{CUSTOMERS, addresses};
use vtn_tests::process::wait_for;
use vtn_tests::require_root;
use vtn_tests::tcp::Tcp;

use network::{Flow, Network, PATIENCE};

const STRICT: u8 = 46;
const NETWORK_ACTION: u8 = 10;
/// The shortest path of each of [`CUSTOMERS`].
const PATHS: [&str; 3] = ["abde", "acde", "abd"];

#[test]
fn by_the_vtn_option() -> Result<()> {
    require_root!("traceroute");
    let network = Network::start("option")?;
    each_vtn_has_its_own_path_and_queues(&network)?;
    traceroute_shows_every_router(&network, true)?;
    path_mtu_is_discovered(&network, 40 + 8)?;
    tcp_flows(&network)?;
    backups_stay_in_their_vtn(&network)
}

#[test]
fn by_srv6() -> Result<()> {
    require_root!("traceroute");
    let network = Network::start("srv6")?;
    each_vtn_has_its_own_path_and_queues(&network)?;
    strict_paths_are_followed(&network)?;
    traceroute_shows_every_router(&network, true)?;
    path_mtu_is_discovered(&network, 40 + 8 + 2 * 16)?;
    tcp_flows(&network)?;
    backups_stay_in_their_vtn(&network)?;
    network.assert_stopped(Flow::east("red").dscp(STRICT))
}

#[test]
fn by_mpls() -> Result<()> {
    require_root!("traceroute");
    let network = Network::start("mpls")?;
    each_vtn_has_its_own_path_and_queues(&network)?;
    strict_paths_are_followed(&network)?;
    for (customer, path) in [("red", "acde"), ("green", "acde"), ("blue", "acd")] {
        network.assert_path(Flow::east(customer).dscp(NETWORK_ACTION), path)?;
    }
    network.assert_path(Flow::west("red").dscp(NETWORK_ACTION), "edca")?;
    traceroute_shows_every_router(&network, false)?;
    path_mtu_is_discovered(&network, 3 * 4)?;
    tcp_flows(&network)?;
    backups_stay_in_their_vtn(&network)?;
    network.assert_stopped(Flow::east("red").dscp(STRICT))
}

/// All customers have the same addresses, so this also shows that their VRFs are apart.
fn each_vtn_has_its_own_path_and_queues(network: &Network) -> Result<()> {
    for ((customer, _), path) in CUSTOMERS.into_iter().zip(PATHS) {
        network.assert_path(Flow::east(customer), path)?;
        network.assert_path(Flow::west(customer), &path.chars().rev().collect::<String>())?;
    }
    Ok(())
}

fn strict_paths_are_followed(network: &Network) -> Result<()> {
    ["red", "green"].into_iter().try_for_each(|customer| network.assert_path(Flow::east(customer).dscp(STRICT), "abde"))
}

fn traceroute_shows_every_router(network: &Network, tunnelled: bool) -> Result<()> {
    for ((customer, _), path) in CUSTOMERS.into_iter().zip(PATHS) {
        let [west, east] = network.bed.sites(customer);
        for (family, target) in east.addresses.into_iter().enumerate() {
            let printed = west.namespace().output(&format!("traceroute -n -q 1 -N 1 -m 6 -w 3 {target}"))?;
            let hops = printed.lines().skip(1).map(|line| line.split_whitespace().nth(1)?.parse::<IpAddr>().ok());
            let source = |node| match node {
                // Inside an IPv6 tunnel, a router's IPv4 address is not known.
                'b'.. if tunnelled && target.is_ipv4() => [192, 0, 0, 8].into(),
                _ => addresses(node)[family],
            };
            let expected = path.chars().map(source).chain([target]).map(Some);
            assert!(hops.eq(expected), "{customer} should go by {path}:\n{printed}");
        }
    }
    Ok(())
}

/// Narrows the link from b to d, where red's packets have so many bytes of headers, and which green does not use.
fn path_mtu_is_discovered(network: &Network, headers: usize) -> Result<()> {
    const MTU: usize = 1400;
    for (node, towards) in [('b', 'd'), ('d', 'b')] {
        network.bed.port(node, towards).set(&format!("mtu {MTU}"))?;
        network.apply(node)?;
    }
    for (family, own_headers) in [(0, 40 + 8), (1, 20 + 8)] {
        let (red, green) = (network.connect(Flow::east("red"), family)?, network.connect(Flow::east("green"), family)?);
        red.sender.send(&vec![0; 1500 - own_headers])?;
        let [west, east] = network.bed.sites("red");
        let learnt = wait_for("the sender to learn the path's MTU", PATIENCE, || {
            let route = west.namespace().ip(&format!("route get {}", east.addresses[family]))?;
            Ok(route.split_whitespace().skip_while(|&word| word != "mtu").nth(1).map(str::parse::<usize>))
        })??;
        assert_eq!(learnt, MTU - headers);
        assert!(red.sender.take_error()?.is_some_and(|error| error.raw_os_error() == Some(libc::EMSGSIZE)));
        red.deliver(&vec![1; learnt - own_headers])?;
        green.deliver(&vec![2; 1500 - own_headers])?;
    }
    Ok(())
}

/// Blue crosses the narrow link too, and its TCP has yet to find that out.
fn tcp_flows(network: &Network) -> Result<()> {
    let tcp = Tcp { warm_up: Duration::ZERO, duration: Duration::from_millis(200), ..Tcp::default() };
    for (customer, _) in CUSTOMERS {
        let [west, east] = network.bed.sites(customer);
        for address in east.addresses {
            let goodput = || Ok(tcp.measure(west.namespace(), east.namespace(), address)?.mbit());
            // A stalled machine may move nothing in one short try.
            wait_for("TCP to carry full segments", PATIENCE, || goodput().map(|mbit| (mbit > 1.0).then_some(())))?;
        }
    }
    network.settle()
}

fn backups_stay_in_their_vtn(network: &Network) -> Result<()> {
    for node in ['a', 'd'] {
        network.bed.port('b', node).set("down")?;
        let state = || network.bed.namespace(node).ip("link show to-b");
        wait_for("the carrier to go", PATIENCE, || Ok(state()?.contains("NO-CARRIER").then_some(())))?;
        network.apply(node)?;
    }
    network.assert_path(Flow::east("red"), "acde")?;
    network.assert_path(Flow::west("red"), "edca")?;
    network.assert_path(Flow::east("green"), "acde")?;
    network.assert_stopped(Flow::east("blue"))
}
