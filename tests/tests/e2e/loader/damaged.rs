//! Stored objects whose bytes are not those that were written.

use std::fs;

use anyhow::Result;
use vtn_tests::control::{LINKS, Network};
use vtn_tests::require_root;

use crate::daemon::{PREFIX, TO, assert_refused, numbered, route_toml, without_loss};

const ADD: [&str; 5] = ["route", "add", "2001:db8:3::/48", "--via", "out1,2001:db8:b::2"];

/// A router whose store is damaged amid the file's routes. A whole record follows, so it is no torn tail.
fn damaged() -> Result<Network> {
    let network = Network::new()?.with_known_gateways()?;
    let routes: String = (0..500).map(|number| route_toml(&numbered(number).to_string(), 0)).collect();
    network.router.apply(&format!("{LINKS}{}{routes}", route_toml(PREFIX, 0)))?;
    network.router.output(&["route", "add", "2001:db8:4::/48", "--drop"])?;
    let mut bytes = fs::read(network.store()?)?;
    let middle = bytes.len() / 2;
    bytes[middle..middle + 8].iter_mut().for_each(|byte| *byte ^= 0xff);
    fs::write(network.store()?, bytes)?;
    Ok(network)
}

#[test]
fn a_single_change_is_refused_and_apply_recovers() -> Result<()> {
    require_root!();
    let network = damaged()?;
    let bytes = fs::read(network.store()?)?;
    without_loss(&network, &[TO], || {
        assert_refused(&network, &ADD, 1, "vtn apply");
        assert!(fs::read(network.store()?)? == bytes, "the refused change wrote to the store");
        let output = network.router.attempt(&["apply", "vtn.toml"])?;
        let said = String::from_utf8(output.stderr)?;
        assert!(output.status.success() && said.contains("damaged"), "{}: {said}", output.status);
        network.router.output(&ADD)
    })?;
    network.assert_path("2001:db8:3::1", 1)?;
    network.assert_path(&numbered(499).addr().to_string(), 0)?;
    let again = network.router.attempt(&["apply", "vtn.toml"])?;
    assert_eq!(String::from_utf8(again.stdout)?, "no changes\n");
    assert!(!String::from_utf8(again.stderr)?.contains("damaged"));
    Ok(())
}

#[test]
fn a_store_that_is_missing_counts_as_damaged() -> Result<()> {
    require_root!();
    let network = damaged()?;
    fs::remove_file(network.store()?)?;
    without_loss(&network, &[TO], || {
        assert_refused(&network, &ADD, 1, "vtn apply");
        network.router.output(&["apply", "vtn.toml"])?;
        network.router.output(&ADD)
    })?;
    network.assert_path("2001:db8:3::1", 1)
}

#[test]
fn no_rollback_is_promised_to_objects_that_cannot_be_read() -> Result<()> {
    require_root!();
    let network = damaged()?;
    without_loss(&network, &[TO], || {
        assert_refused(&network, &["apply", "vtn.toml", "--confirm", "1s"], 1, "--confirm");
        Ok(())
    })
    .map(drop)
}

#[test]
fn down_removes_the_router() -> Result<()> {
    require_root!();
    let network = damaged()?;
    network.router.output(&["down"])?;
    assert!(!network.namespace.ip("link show")?.contains("xdp"));
    assert!(!network.instance()?.state_dir().exists() && !network.instance()?.pin_dir().exists());
    Ok(())
}
