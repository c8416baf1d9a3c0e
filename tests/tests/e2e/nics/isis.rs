//! IS-IS over a cable, whose NICs filter the multicast that it speaks by: `host 1 -- router 1 -- router 2 -- host 2`.

use anyhow::Result;
use vtn_tests::nics::cables;
use vtn_tests::{Namespace, Router, require_nics};

use super::daemon::Logged;
use super::settings::Settings;
use super::stats;
use super::wire::{Wire, datagram, ipv6};

/// The holding time is long, so that a busy machine loses no adjacency.
fn config(number: u8) -> String {
    format!(
        "node = {{ option_type = 0x1e }}
        link = [{{ name = 'access' }}, {{ name = 'core', bandwidth = '1gbit' }}]
        vtn = [{{ id = 100 }}]
        queue = [{{ link = 'core', vtns = [100], rate = '100mbit' }}]
        [[route]]
        prefix = '2001:db8:{number}::/48'
        via = [{{ link = 'access', gateway = '2001:db8:{number}::2' }}]
        [isis]
        system_id = '0000.0000.000{number}'
        hostname = 'router{number}'
        link = [{{ name = 'core' }}]
        prefix = [{{ prefix = '2001:db8:{number}::/48' }}]
        timers = {{ hello = '1s', hold = '120s' }}"
    )
}

#[test]
#[ignore = "for cargo xtask vm"]
fn two_routers_learn_each_other_s_prefixes() -> Result<()> {
    require_nics!();
    let [one, two, west, east] = ["one", "two", "west", "east"].map(Namespace::new);
    let (one, two) = (one?, two?);
    let cables = cables([
        [(&one, "access"), (&west?, "far")],
        [(&two, "access"), (&east?, "far")],
        [(&one, "core"), (&two, "core")],
    ])?;
    let hosts = [Wire::to_host(&cables[0], 1)?, Wire::to_host(&cables[1], 2)?];
    let (before, routers) = ([Settings::of(&one)?, Settings::of(&two)?], [Router::new(&one)?, Router::new(&two)?]);
    let _daemons = [Logged::start(&routers[0], &config(1))?, Logged::start(&routers[1], &config(2))?];

    for (from, to) in [(1, 2), (2, 1)] {
        let [near, far] = [from, to].map(|number| usize::from(number) - 1);
        hosts[near].await_way(ipv6(from, to), &hosts[far])?;
        let neighbour = &routers[near].json(&["show", "isis", "neighbors"])?[0];
        assert_eq!([&neighbour["hostname"], &neighbour["state"]], [&format!("router{to}"), "up"]);

        let header = ipv6(from, to).vtn(100);
        for _ in 0..10 {
            hosts[near].crosses(&datagram(header.clone()), &hosts[far], &datagram(header.clone().ttl(62)))?;
        }
        let queues = stats(&routers[near])?.queues;
        assert!(queues.iter().filter(|queue| !queue.vtns.is_empty()).map(|queue| queue.direct.packets).eq([10]));
    }
    routers[0].output(&["down"])?;
    before[0].are_unchanged()?;
    before[1].are_restored_by(&routers[1])
}
