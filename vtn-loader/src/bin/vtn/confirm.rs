//! `vtn confirm`.

use std::time::Duration;

use anyhow::Result;
use serde_json::json;
use vtn_loader::client::Session;
use vtn_model::Time;

use crate::{Global, output, writer};

/// Keep the configuration of `vtn apply --confirm`, which would otherwise be rolled back
#[derive(clap::Args)]
pub struct Args {}

impl Args {
    pub fn run(self, global: &Global) -> Result<()> {
        writer::change(writer::open(&global.instance)?, "confirming", Session::confirm)?;
        if global.json { output::json(&json!({ "confirmed": true })) } else { output::line("confirmed") }
    }
}

/// Reads the value of `--confirm`.
pub fn time(text: &str) -> Result<Duration> {
    let Time(time) = text.parse()?;
    anyhow::ensure!((1..=86_400).contains(&time.as_secs()), "give a time from 1s to 86400s");
    Ok(time)
}
