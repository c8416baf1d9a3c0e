//! A queue that leaves by other NICs than its link's. Both drivers take redirects only while they run a program.

use anyhow::Result;
use vtn_tests::{Namespace, Router, require_nics};

use super::settings::Settings;
use super::wire::{Wire, ipv6, of_flow, receive_any};
use super::{link_stats, to_hosts};
use crate::traffic::forwarded;

const FLOWS: u16 = 32;
const CONFIG: &str = r#"
node = { option_type = 0x1e }
link = [{ name = "west" }, { name = "east", bandwidth = "1gbit" }]
vtn = [{ id = 1 }]
queue = [{ link = "east", vtns = [1], rate = "100mbit", members = ["member0", "member1"] }]
route = [{ prefix = "2001:db8:2::/48", via = [{ link = "east", gateway = "2001:db8:2::2" }] }]"#;

#[test]
#[ignore = "for cargo xtask vm"]
fn flows_are_redirected_to_members() -> Result<()> {
    require_nics!();
    let namespace = Namespace::new("router")?;
    let cables = to_hosts(&namespace, ["west", "east", "member0", "member1"])?;
    let (west, east) = (Wire::to_host(&cables[0], 1)?, Wire::to_host(&cables[1], 2)?);
    let members = [Wire::to_switch(&cables[2])?, Wire::to_switch(&cables[3])?];
    let (before, router) = (Settings::of(&namespace)?, Router::new(&namespace)?);
    let applied = router.attempt(&["apply", router.write_config(CONFIG)?])?;
    let said = String::from_utf8(applied.stderr)?;
    assert!(applied.status.success() && !said.contains("member"), "{said}");

    let mut carried = [0; 2];
    for flow in 0..FLOWS {
        west.send(&of_flow(ipv6(1, 2).vtn(1), flow))?;
        let (member, frame) = receive_any(&members)?;
        assert_eq!(frame, of_flow(ipv6(1, 2).vtn(1).ttl(63), flow).frame(members[member].near.mac, east.far.mac));
        carried[member] += 1;
    }
    assert!(!carried.contains(&0), "{carried:?}");
    west.routes(ipv6(1, 2), &east)?;
    assert_eq!(forwarded(&router.stats()?), [(0, 1), (1, FLOWS.into())].into());
    assert_eq!((router.verdict("direct")?, link_stats(&router, "east")?.errors), (u64::from(FLOWS) + 1, 0));

    // A member's program leaves what it receives to the host.
    members[0].near.add_address("10.3.0.1/24")?;
    members[0].far.add_address("10.3.0.2/24")?;
    members[0].far.namespace.output("ping -c 1 -W 30 10.3.0.1")?;
    assert!(
        members
            .iter()
            .all(|it| namespace.ip(&format!("link show {}", it.near.name)).is_ok_and(|it| it.contains("xdp")))
    );
    before.are_restored_by(&router)
}
