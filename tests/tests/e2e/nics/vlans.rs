//! Tagged frames, with no VLAN device on the router to open the NIC's filter, which neither driver can turn off.

use anyhow::Result;
use vtn_tests::{Namespace, Router, require_nics};

use super::settings::Settings;
use super::to_hosts;
use super::wire::{Wire, datagram, ipv4, ipv6, of_size};
use crate::traffic::forwarded;

#[test]
#[ignore = "for cargo xtask vm"]
fn routed_vlans_pass_the_filter() -> Result<()> {
    require_nics!();
    let namespace = Namespace::new("router")?;
    let cables = to_hosts(&namespace, ["west", "east"])?;
    let (west, east) = (Wire::to_switch(&cables[0])?, Wire::to_switch(&cables[1])?);
    assert!(namespace.output("ethtool -k west")?.contains("rx-vlan-filter: on [fixed]"));
    // VLAN 10 is listed, 20 is named by a next hop, and 30 by a policy.
    let config = format!(
        "link = [{{ name = 'west', edge = true, vlans = [10] }}, {{ name = 'east' }}]
        vtn = [{{ id = 1 }}]
        policy = [{{ match = {{ vlan = 30 }}, vtn = 1 }}]
        route = [
            {{ prefix = '2001:db8:1::/48', via = [{{ link = 'west', mac = '{}' }}] }},
            {{ prefix = '2001:db8:2::/48', via = [{{ link = 'east', mac = '{east}' }}] }},
            {{ prefix = '10.2.0.0/16', via = [{{ link = 'east', mac = '{east}', vlan = 20 }}] }},
        ]",
        west.far.mac,
        east = east.far.mac
    );
    let before = Settings::of(&namespace)?;
    let router = Router::start(&namespace, &config)?;

    west.crosses(&datagram(ipv6(1, 2)).vlan(10), &east, &datagram(ipv6(1, 2).ttl(63)))?;
    west.crosses(&of_size(ipv4(1, 2), 1_500).vlan(10), &east, &of_size(ipv4(1, 2).ttl(63), 1_500).vlan(20))?;
    west.crosses(&datagram(ipv4(1, 2)), &east, &datagram(ipv4(1, 2).ttl(63)).vlan(20))?;
    east.crosses(&datagram(ipv6(2, 1)).vlan(20), &west, &datagram(ipv6(2, 1).ttl(63)))?;
    // Whether the NIC or XDP stops another VLAN, the frame after it is the first to come out.
    west.send(&datagram(ipv6(3, 2)).vlan(11))?;
    west.crosses(&datagram(ipv6(1, 2)).vlan(30), &east, &datagram(ipv6(1, 2).ttl(63)))?;
    assert_eq!(forwarded(&router.stats()?), [(0, 4), (1, 1)].into());
    before.are_restored_by(&router)
}
