//! The configuration to go back to unless a change is confirmed. It is kept in files, for any later process to find.

use std::{
    fs::{self, File},
    io::{self, BufWriter, Write},
    os::unix::fs::OpenOptionsExt,
    path::PathBuf,
    time::Duration,
};

use serde::{Deserialize, Serialize};

use super::error::Result;
use crate::{
    Error, Router,
    config::{self, Config, Settings},
    dataplane::monotonic_ns,
    host::Instance,
    sources::Source,
};

const PENDING: &str = "rollback.json";
const CONFIG: &str = "rollback.toml";
/// Where the watchdog says why it could not roll back.
pub const ERROR: &str = "rollback.error";

/// A pending rollback. Only the instance's writer changes it.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Rollback {
    /// By the monotonic clock, which setting the date does not move.
    deadline_ns: u64,
    /// Otherwise going back means `vtn down`.
    pub was_running: bool,
    /// A daemon ran, and its settings are part of the configuration.
    pub has_settings: bool,
}

fn path(instance: &Instance, name: &str) -> PathBuf {
    instance.state_dir().join(name)
}

impl Rollback {
    pub fn find(instance: &Instance) -> Option<Self> {
        serde_json::from_slice(&fs::read(path(instance, PENDING)).ok()?).ok()
    }

    /// Saves the configuration that is in effect. Nothing is pending until [`Rollback::arm`].
    pub fn prepare(router: &Router, settings: Option<&Settings>) -> Result<Self> {
        let path = path(router.instance(), CONFIG);
        let write = || {
            // It may hold the keys of IS-IS.
            let file = File::options().write(true).create(true).truncate(true).mode(0o600).open(&path)?;
            let mut file = BufWriter::new(file);
            // First, since `mirror = []` has no header and would join the table before it.
            writeln!(file, "{}", settings.map(Settings::to_toml).unwrap_or_default())?;
            config::write_toml(&router.sources().intent_of(&Source::File), &mut file)?;
            file.flush()
        };
        write().map_err(Error::file(&path))?;
        Ok(Self { deadline_ns: 0, was_running: router.is_running(), has_settings: settings.is_some() })
    }

    /// Has it fall due after this long.
    pub fn arm(self, instance: &Instance, after: Duration) -> Result<()> {
        let after = after.as_nanos().try_into().unwrap_or(u64::MAX);
        Self { deadline_ns: monotonic_ns().saturating_add(after), ..self }.save(instance)
    }

    pub fn save(self, instance: &Instance) -> Result<()> {
        let (draft, path) = (path(instance, "rollback.new"), path(instance, PENDING));
        let write = || fs::write(&draft, serde_json::to_vec(&self)?).and_then(|()| fs::rename(&draft, &path));
        Ok(write().map_err(Error::file(&path))?)
    }

    /// Forgets the pending rollback, if there is one.
    pub fn clear(instance: &Instance) -> Result<()> {
        for path in [PENDING, CONFIG, ERROR].map(|name| path(instance, name)) {
            match fs::remove_file(&path) {
                Err(error) if error.kind() != io::ErrorKind::NotFound => return Err(Error::file(path)(error).into()),
                _ => {}
            }
        }
        Ok(())
    }

    pub fn time_left(self) -> Duration {
        Duration::from_nanos(self.deadline_ns.saturating_sub(monotonic_ns()))
    }

    pub fn config(instance: &Instance) -> Result<Config> {
        let path = path(instance, CONFIG);
        Ok(config::parse(&path.to_string_lossy(), fs::read(&path).map_err(Error::file(&path))?)?)
    }
}
