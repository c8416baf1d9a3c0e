//! Upgrades from the released binary: what it stored opens whole, and no packet is lost.

mod objects;
mod rollback;
mod torn;

use std::fs;

use anyhow::{Context, Result};
use vtn_tests::control::Network;

/// The version of the store's format.
fn format(network: &Network) -> Result<u32> {
    let bytes = fs::read(network.store()?)?;
    let version = bytes.strip_prefix(b"vtnstate").and_then(<[u8]>::first_chunk).context("the store has no header")?;
    Ok(u32::from_le_bytes(*version))
}

#[track_caller]
fn assert_migrated(network: &Network) -> Result<()> {
    assert_eq!(format(network)?, 2, "the store was not migrated");
    Ok(())
}
