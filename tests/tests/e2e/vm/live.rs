//! `vtn apply` and `vtn down`, with traffic on the direct and on the queued path.

use std::time::Duration;

use anyhow::Result;
use vtn_router::stats::Stats;
use vtn_tests::process::wait_for;
use vtn_tests::tcp::Tcp;
use vtn_tests::{Namespace, Router, require_root};

use super::{EAST, PATIENCE, WEST, deliver, host};
use crate::traffic::forwarded;

const CONFIG: &str = r#"
link = [{ name = "west", edge = true }, { name = "east", bandwidth = "100mbit" }]
vtn = [{ id = 1 }]
queue = [{ link = "east", vtns = [1], rate = "1mbit", delay = "200ms" }]
policy = [{ match = { link = "west" }, vtn = 1 }]
route = [
    { prefix = "2001:db8:1::/64", via = [{ link = "west", gateway = "2001:db8:1::2" }] },
    { prefix = "10.0.1.0/24", via = [{ link = "west", gateway = "10.0.1.2" }] },
    { prefix = "2001:db8:2::/64", via = [{ link = "east", gateway = "2001:db8:2::2" }] },
    { prefix = "10.0.2.0/24", via = [{ link = "east", gateway = "10.0.2.2" }] },
]"#;

#[test]
#[ignore = "for cargo xtask vm"]
fn a_router_forwards_queues_and_goes_down() -> Result<()> {
    require_root!("traceroute");
    let middle = Namespace::new("router")?;
    let (west, east) = (host(&middle, "west", WEST)?, host(&middle, "east", EAST)?);
    let router = Router::start(&middle, CONFIG)?;
    deliver((&west, WEST), (&east, EAST), 7000)?;
    deliver((&east, EAST), (&west, WEST), 7000)?;
    assert_eq!(forwarded(&router.stats()?), [(0, 2), (1, 2)].into());

    for (target, first_hop) in EAST.into_iter().zip(["2001:db8:1::1", "10.0.1.1"]) {
        let printed = west.output(&format!("traceroute -n -q 1 -N 1 -m 2 -w 20 {target}"))?;
        let hops = printed.lines().skip(1).map(|line| line.split_whitespace().nth(1));
        assert!(hops.eq([Some(first_hop), Some(target)]), "{printed}");
    }

    let tcp = Tcp { warm_up: Duration::from_secs(1), duration: Duration::from_secs(3), ..Tcp::default() };
    let mbit = tcp.measure(&west, &east, EAST[0].parse()?)?.mbit();
    assert!(mbit > 0.0 && mbit < 2.0, "{mbit} Mbit/s through a queue of 1");
    let queue = wait_for("the queue to drain", PATIENCE, || {
        let queues = serde_json::from_value::<Stats>(router.stats()?)?.queues;
        Ok(queues.into_iter().find(|queue| !queue.vtns.is_empty() && queue.backlog.packets == 0))
    })?;
    assert!(queue.queued.packets > 0 && queue.errors == 0, "{queue:?}");

    assert!(middle.ip("link show")?.contains("xdp"));
    router.output(&["down"])?;
    assert!(!middle.ip("link show")?.contains("xdp") && !middle.output("tc qdisc show")?.contains("htb"));
    Ok(())
}
