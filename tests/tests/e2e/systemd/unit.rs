//! The service `vtn@default`, as systemd sees it.

use std::process::Command;

use anyhow::Result;
use vtn_tests::process::run;

const UNIT: &str = "vtn@default";
pub const FILE: &str = "/etc/vtn/default.toml";

/// Runs `systemctl` on it, with words such as `kill --signal=KILL`.
pub fn systemctl(words: &str) -> Result<String> {
    run(Command::new("systemctl").args(words.split(' ')).arg(UNIT))
}

pub fn property(name: &str) -> Result<String> {
    Ok(systemctl(&format!("show --value --property={name}"))?.trim().into())
}

/// What it and systemd have logged about it.
pub fn journal() -> Result<String> {
    journalctl(&format!("--unit={UNIT}"))
}

/// What it has logged since it last started.
pub fn journal_of_this_run() -> Result<String> {
    journalctl(&format!("_SYSTEMD_INVOCATION_ID={}", property("InvocationID")?))
}

fn journalctl(filter: &str) -> Result<String> {
    run(Command::new("journalctl").arg("--sync"))?;
    run(Command::new("journalctl").args(["--output=cat", filter]))
}
