//! The configuration file that a command is given.

use std::{fs, os::unix::fs::MetadataExt, path::Path};

use anyhow::Result;
use vtn_loader::daemon;
use vtn_model::file::{self, Config, ConfigError};
use vtn_router::{Error, Host, Simulator, linux};

use crate::{output, progress};

/// More warnings than this would bury what else is printed.
const WARNINGS_SHOWN: usize = 20;

/// Reads a file.
pub fn read(path: &Path) -> Result<Config, ConfigError> {
    progress::during(format_args!("reading {}", path.display()), || file::load(path))
}

/// Reads a file, and prints its warnings.
pub fn load(path: &Path) -> Result<Config> {
    let config = read(path)?;
    config.warnings.iter().take(WARNINGS_SHOWN).for_each(output::diagnostic);
    if let Some(more @ 1..) = config.warnings.len().checked_sub(WARNINGS_SHOWN) {
        output::warn(format_args!("and {more} more, which `vtn check --json` lists"));
    }
    Ok(config)
}

/// Shows a refusal at its line in the file, if it has one.
fn blame(config: &Config, error: Error) -> anyhow::Error {
    match error {
        Error::Invalid(invalid) if config.intent.get(&invalid.key).is_some() => config.diagnose(&invalid).into(),
        other => other.into(),
    }
}

/// Lets a fault in the file be shown at its line.
pub fn with_line(error: daemon::Error) -> anyhow::Error {
    match error {
        daemon::Error::Router(Error::Config(error)) => error.into(),
        other => other.into(),
    }
}

/// A router off the wire for a file, and what is real of its host. It takes every link to be up.
pub fn simulate(config: &Config) -> Result<(Simulator, Host)> {
    let real = linux::survey(config.intent.device_names())?;
    let mut host = Simulator::imagine_host(&config.intent, real.clone());
    for device in host.devices.values_mut() {
        device.up = true;
    }
    let simulator = progress::during("building the tables", || Simulator::new(config.intent.clone(), host));
    Ok((simulator.map_err(|error| blame(config, error))?, real))
}

/// Refuses a name that is not one of the router's links.
pub fn require_link(simulator: &Simulator, link: &str) -> Result<()> {
    let links = &simulator.intent().links;
    anyhow::ensure!(
        links.contains_key(link),
        "the configuration has no link {link:?}; give --link one of these: {}",
        output::joined(links.keys(), ", ")
    );
    Ok(())
}

/// Refuses an `--output` that would mix with the report, or that is one of the inputs by whichever name.
pub fn require_output(path: &Path, inputs: &[&Path]) -> Result<()> {
    anyhow::ensure!(path != "-", "the report goes to standard output; give --output a file");
    let identity = |path: &Path| fs::metadata(path).ok().map(|file| (file.dev(), file.ino()));
    let is_input = identity(path).is_some_and(|it| inputs.iter().any(|input| identity(input) == Some(it)));
    anyhow::ensure!(!is_input, "{} is also the input; give --output another file", path.display());
    Ok(())
}
