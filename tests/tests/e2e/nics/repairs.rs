//! The daemon keeps what only these drivers need: an open VLAN filter, and a program on a member.

use anyhow::{Context, Result};
use serde_json::Value;
use vtn_tests::{Mac, Namespace, Port, Router, require_nics};

use super::daemon::{Logged, await_repair, detach};
use super::settings::Settings;
use super::wire::{Wire, datagram, ipv6};
use super::{link_stats, to_hosts};

/// Far more than a kernel sends of its own meanwhile.
const FRAMES: u64 = 50;
const NEXT_HOP: Mac = Mac([2, 0, 0, 0, 0, 9]);

/// All traffic is for `link`, and leaves by `member`.
fn config(link: &str, member: &str) -> String {
    format!(
        "metrics = {{ listen = '127.0.0.1:9464' }}
        link = [{{ name = 'west', vlans = [10] }}, {{ name = '{link}', bandwidth = '1gbit' }}]
        queue = [{{ link = '{link}', vtns = [0], rate = '100mbit', member = '{member}' }}]
        route = [{{ prefix = '2001:db8:2::/48', via = [{{ link = '{link}', mac = '{NEXT_HOP}' }}] }}]"
    )
}

/// How many frames have left a device by its qdisc, which redirected ones do not.
fn through_the_kernel(device: &Port) -> Result<u64> {
    let shown = device.namespace.output(&format!("tc -json -statistics qdisc show dev {} root", device.name))?;
    serde_json::from_str::<Value>(&shown)?[0]["packets"].as_u64().context(shown)
}

#[test]
#[ignore = "for cargo xtask vm"]
fn filters_stay_open_and_members_keep_redirecting() -> Result<()> {
    require_nics!();
    let namespace = Namespace::new("router")?;
    let mut cables = to_hosts(&namespace, ["west", "one", "two"])?;
    cables[1..].iter_mut().try_for_each(|cable| cable.far.set_mac(NEXT_HOP))?;
    let [west, one, two] = cables.each_ref().map(|cable| Wire::new(&cable.near, &cable.far));
    let (west, one, two) = (west?, one?, two?);
    let (before, router) = (Settings::of(&namespace)?, Router::new(&namespace)?);
    let redirects = |link: &str, member: &Wire| {
        let counts = || link_stats(&router, link).map(|link| (link.sent.packets, link.errors));
        let ((sent, errors), slow) = (counts()?, through_the_kernel(&member.near)?);
        for _ in 0..FRAMES {
            west.crosses(&datagram(ipv6(1, 2)).vlan(10), member, &datagram(ipv6(1, 2).ttl(63)))?;
        }
        assert_eq!(counts()?, (sent + FRAMES, errors));
        assert!(through_the_kernel(&member.near)? - slow < FRAMES / 2, "{} is not redirected to", member.near.name);
        anyhow::Ok(())
    };
    let _daemon = Logged::start(&router, &config("one", "two"))?;
    redirects("one", &two)?;

    await_repair(&namespace, "ip link set west promisc off", "vlan")?;
    redirects("one", &two)?;
    await_repair(&namespace, &detach(&router, &two.near)?, "xdp")?;
    // That has reset igb.
    west.await_way(ipv6(1, 2), &two)?;
    redirects("one", &two)?;

    // The link becomes a member and the member a link, and back.
    router.apply(&config("two", "one"))?;
    redirects("two", &one)?;
    router.apply(&config("one", "two"))?;
    redirects("one", &two)?;
    before.are_restored_by(&router)
}
