//! A journal whose last record the released version did not finish.

use std::fs;

use anyhow::Result;
use vtn_tests::control::{LINKS, Network};
use vtn_tests::require_released;

use super::assert_migrated;
use crate::daemon::{PREFIX, TO, route_toml, without_loss};

/// Leaves so many bytes of the last record, given its length.
fn upgrade_with_a_tail_of(kept: fn(usize) -> usize) -> Result<()> {
    let network = Network::new()?.with_known_gateways()?;
    let (released, store) = (network.router.released()?, network.store()?);
    released.apply(&format!("{LINKS}{}", route_toml(PREFIX, 0)))?;
    released.output(&["route", "add", "2001:db8:3::/48", "--via", "out1,2001:db8:b::2"])?;
    let whole = fs::read(&store)?;
    released.output(&["route", "add", "2001:db8:4::/48", "--drop"])?;
    let longer = fs::read(&store)?;
    assert!(longer.starts_with(&whole), "the last change is not in the journal");
    fs::write(&store, &longer[..whole.len() + kept(longer.len() - whole.len())])?;
    // Only a writer that ends in good order leaves these.
    fs::remove_file(network.instance()?.state_dir().join("books"))?;

    let routes = || {
        let shown = network.router.json(&["show", "routes"])?;
        let line = |route: &serde_json::Value| format!("{} {}", route["prefix"], route["owner"]).replace('"', "");
        anyhow::Ok(shown.as_array().into_iter().flatten().map(line).collect::<Vec<_>>())
    };
    let whole = ["2001:db8:2::/48 file", "2001:db8:3::/48 client cli"];
    assert_eq!(routes()?, whole);
    let add = ["route", "add", "2001:db8:5::/48", "--via", "out0,2001:db8:a::2"];
    without_loss(&network, &[TO, "2001:db8:3::1"], || network.router.output(&add))?;
    assert_eq!(routes()?, [whole[0], whole[1], "2001:db8:5::/48 client cli"]);
    network.assert_path("2001:db8:5::1", 0)?;
    network.await_verdict("2001:db8:4::1", 8, "kernel_route")?;
    assert_migrated(&network)
}

#[test]
fn a_record_that_ends_within_its_header_is_left_out() -> Result<()> {
    require_released!();
    upgrade_with_a_tail_of(|_| 5)
}

#[test]
fn a_record_that_lacks_its_last_byte_is_left_out() -> Result<()> {
    require_released!();
    upgrade_with_a_tail_of(|length| length - 1)
}
