//! A file's change is one transaction, also where it reaches into other sources' objects.

use std::fs;

use anyhow::{Context, Result};
use vtn_loader::api::proto::{Empty, event::Kind};
use vtn_model::rib::Origin;
use vtn_tests::control::{Api, GATEWAYS, LINKS, Network, PATIENCE};
use vtn_tests::require_root;

use super::{PREFIX, TO, assert_refused, route, without_loss};

const MIRROR: &str = "[[mirror]]\ntable = 100\n";

fn without_out1() -> String {
    LINKS.replace("[[link]]\nname = \"out1\"\n", "") + MIRROR
}

fn mirror_a_route_by_out1(network: &Network) -> Result<()> {
    network.namespace.ip(&format!("route add {PREFIX} via {} table 100", GATEWAYS[1]))?;
    network.await_path(TO, 1)
}

#[test]
fn a_refused_file_leaves_alone_the_mirrored_route_whose_link_it_drops() -> Result<()> {
    require_root!();
    let network = Network::new()?.with_known_gateways()?;
    let daemon = network.start(MIRROR)?;
    let watcher = Api::connect(&network.instance()?)?;
    let mut events = watcher.call(async |api| api.watch_events(Empty {}).await)?.into_inner();
    let mut next_to_change = || {
        watcher.call(async |_| {
            loop {
                let event = tokio::time::timeout(PATIENCE, events.message()).await??.context("the events ended")?;
                if let Some(Kind::Changed(holding)) = event.kind {
                    return anyhow::Ok(Origin::try_from(holding.source.context("no source")?)?);
                }
            }
        })
    };
    mirror_a_route_by_out1(&network)?;
    // Events come in order, so a change of this client's marks a place among them.
    let marker = Origin::Client("marker".into());
    daemon.api.transact("marker", [route("2001:db8:3::/48", 0)])?;
    while next_to_change()? != marker {}

    let stored = fs::read(network.store()?)?;
    let file = network.router.write_config(&format!("{}[[link]]\nname = \"out9\"", without_out1()))?;
    without_loss(&network, &[TO], || {
        assert_refused(&network, &["apply", file], 1, "no device out9");
        Ok(())
    })?;
    assert!(fs::read(network.store()?)? == stored, "the store was written to");
    daemon.api.transact("marker", [route("2001:db8:4::/48", 0)])?;
    assert_eq!(next_to_change()?, marker);
    network.assert_path(TO, 1)
}

#[test]
fn a_dry_run_lists_the_mirrored_route_that_goes_with_its_link() -> Result<()> {
    require_root!();
    let network = Network::new()?.with_known_gateways()?;
    let _daemon = network.start(MIRROR)?;
    mirror_a_route_by_out1(&network)?;
    let (stored, file) = (fs::read(network.store()?)?, network.router.write_config(&without_out1())?);
    let printed = network.router.output(&["apply", file, "--dry-run"])?;
    assert!(printed.contains("- link out1") && printed.contains(&format!("- route {PREFIX}")), "{printed}");
    assert!(fs::read(network.store()?)? == stored, "the store was written to");
    network.assert_path(TO, 1)
}
