//! The script of `vtn traffic --format pktgen`, run for real.

use std::collections::BTreeMap;

use anyhow::Result;
use vtn_tests::process::{run, wait_for};
use vtn_tests::{Namespace, Router, require_root, veth};

use super::PATIENCE;
use crate::traffic::{CONFIG, by_vtn, forwarded, generate};

#[test]
#[ignore = "for cargo xtask vm"]
fn the_router_counts_what_pktgen_sent() -> Result<()> {
    require_root!();
    let (middle, generator) = (Namespace::new("router")?, Namespace::new("generator")?);
    for name in ["core", "edge", "out"] {
        veth((&middle, name), (&generator, name))?.1.enable_gro()?;
    }
    send_and_compare(&Router::start(&middle, CONFIG)?, &generator).map(drop)
}

/// Runs the script on the generator's `core` and `edge`, and compares the counts. Returns how many packets it sent.
pub fn send_and_compare(router: &Router, generator: &Namespace) -> Result<u64> {
    let mut expected = BTreeMap::new();
    for (link, ways) in [("core", ["plain", "label", "locator"]), ("edge", ["plain", "policy", "policy"])] {
        let streams = generate(router, &format!("--link {link} --format pktgen -o send.sh --rate 60kbit"))?;
        assert!(streams.iter().map(|stream| &stream["by"]).eq(&ways), "{streams:?}");
        let printed = run(generator.command("sh").arg(router.folder().join("send.sh")).arg(link))?;
        let planned = by_vtn(&streams, "packets");
        let lines = planned.iter().map(|(vtn, packets)| format!("vtn {vtn} sent {packets} errors 0"));
        assert!(printed.lines().eq(lines), "{printed}");

        planned.into_iter().for_each(|(vtn, packets)| *expected.entry(vtn).or_default() += packets);
        let all = || Ok((router.forwarded()? >= expected.values().sum()).then_some(()));
        let waited = wait_for("the last packets", PATIENCE, all);
        assert_eq!(forwarded(&router.stats()?), expected);
        waited?;
    }
    Ok(expected.values().sum())
}
