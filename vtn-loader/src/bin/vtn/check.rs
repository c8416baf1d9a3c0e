//! `vtn check`.

use std::path::PathBuf;

use anyhow::Result;
use serde_json::{Map, Value, json};
use vtn_model::{Escaped, Intent, file::ConfigError};

use crate::{Global, file, output};

/// Validate a configuration file; needs no root and no interfaces
#[derive(clap::Args)]
pub struct Args {
    /// The configuration, in TOML
    file: PathBuf,
}

impl Args {
    pub fn run(self, global: &Global) -> Result<()> {
        if global.json {
            return self.report();
        }
        let counts = counts(&file::load(&self.file)?.intent).into_iter().filter(|&(_, count)| count != 0);
        let counts = output::joined(counts.map(|(kind, count)| output::counted(count, kind)), ", ");
        let counts = if counts.is_empty() { "no objects" } else { &counts };
        output::line(format_args!("{} is valid: {counts}", Escaped(&self.file.to_string_lossy())))
    }

    fn report(&self) -> Result<()> {
        match file::read(&self.file) {
            Ok(config) => output::json(&json!({
                "valid": true,
                "objects": Map::from_iter(counts(&config.intent).map(|(kind, count)| (kind.into(), count.into()))),
                "warnings": config.warnings.iter().map(finding).collect::<Value>(),
            })),
            Err(error) => {
                // The status tells of the file, even if nobody reads the report.
                let errors: Value = error.all().into_iter().map(finding).collect();
                _ = output::json(&json!({ "valid": false, "error": finding(&error), "errors": errors }));
                Err(error.into())
            }
        }
    }
}

fn finding(error: &ConfigError) -> Value {
    json!({ "line": error.line(), "problem": error.problem(), "fix": error.fix() })
}

fn counts(intent: &Intent) -> [(&'static str, usize); 8] {
    [
        ("link", intent.links.len()),
        ("vtn", intent.vtns.len()),
        ("queue", intent.queues.len()),
        ("route", intent.route_count()),
        ("locator", intent.locators.len()),
        ("label", intent.labels.len()),
        ("sid", intent.sids.len()),
        ("policy", intent.policies.len()),
    ]
}
