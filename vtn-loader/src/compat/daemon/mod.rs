//! The items that release 0.1 had in [`daemon`](crate::daemon).

mod error;
mod report;

use std::{path::Path, time::Duration};

pub use error::DaemonError;
pub use report::Report;
use vtn_model::file;
pub use vtn_router::Line;

use super::{
    config::{self, Config},
    host::Instance,
    intent::{Change, Converter},
};
use crate::{
    client::{self, Session},
    daemon,
};

type Result<T> = std::result::Result<T, DaemonError>;

/// How a configuration is applied.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct ApplyOptions {
    /// Replace another's XDP program or root qdisc, rather than refuse.
    pub force: bool,
    /// Go back to the last confirmed configuration unless this one is confirmed within this time.
    pub confirm: Option<Duration>,
}

/// Changes an instance as the command line does. See [`Session`].
///
/// All calls block, so none may be made within a tokio runtime. A change is whole or refused.
pub struct Writer(Session);

impl Writer {
    /// Connects to the daemon, or takes the instance's lock.
    ///
    /// # Errors
    /// If this user may do neither, or another writer stays for too long.
    pub fn open(instance: &Instance) -> Result<Self> {
        Session::open(instance).map(Self).map_err(DaemonError::from_daemon)
    }

    /// Whether its changes go through a daemon.
    pub fn has_daemon(&self) -> bool {
        self.0.has_daemon()
    }

    /// Applies a file: all that it has, with whatever the caller has changed in its `intent` and `settings`. Without
    /// a daemon, only [`await_rollback`] acts on [`ApplyOptions::confirm`].
    ///
    /// # Errors
    /// If it does not suit the host or the other sources' objects.
    pub fn apply(&mut self, config: &Config, options: &ApplyOptions) -> Result<Report> {
        let edited = match config.edited() {
            // A daemon takes only text.
            Some(intent) if self.has_daemon() => {
                let name = format!("{} (as changed)", config.origin.0.places.name());
                Some(file::parse(name.trim_start(), config::printed(|printer| printer.intent(&intent)))?)
            }
            edited => edited.map(file::Config::from),
        };
        let mut new = vtn_router::Options::default();
        (new.force, new.confirm) = (options.force, options.confirm);
        released(self.0.apply(edited.as_ref().unwrap_or(&config.origin.0), &new))
    }

    /// Keeps a change that would be rolled back.
    ///
    /// # Errors
    /// If there is none.
    pub fn confirm(&mut self) -> Result<()> {
        self.0.confirm().map_err(DaemonError::from_daemon)
    }

    /// Makes a transaction of the client `cli`, which has to fit one message of the API.
    ///
    /// # Errors
    /// If the instance is not running, the result is not valid, or `cli` does not have an object that it deletes.
    pub fn transact(&mut self, changes: Vec<Change>) -> Result<Report> {
        released(self.0.transact(Converter::model_changes(changes)))
    }

    /// Treats a link as down whatever its carrier says, or stops doing so.
    ///
    /// # Errors
    /// If the instance is not running, or has no such link.
    pub fn set_link(&mut self, name: &str, down: bool) -> Result<Report> {
        released(self.0.set_link(name, down))
    }
}

fn released(result: std::result::Result<vtn_router::Report, daemon::Error>) -> Result<Report> {
    result.map(Report::from_router).map_err(DaemonError::from_daemon)
}

/// Applies a file and stays. See [`daemon::serve`].
///
/// # Errors
/// If the file is refused, or another daemon runs. Forwarding is then as it was.
pub fn run(instance: &Instance, file: &Path, force: bool) -> Result<()> {
    daemon::serve(instance, file, force).map_err(DaemonError::from_daemon)
}

/// Removes an instance, and ends its daemon if one runs. Says whether there was anything.
///
/// # Errors
/// As for [`client::down`].
pub fn down(instance: &Instance) -> Result<bool> {
    client::down(instance).map_err(DaemonError::from_daemon)
}

/// The state of a part of the daemon, such as `mirror`.
///
/// # Errors
/// As for [`client::inspect`].
pub fn inspect(instance: &Instance, topic: &str) -> Result<serde_json::Value> {
    client::inspect(instance, topic).map_err(DaemonError::from_daemon)
}

/// Waits until no rollback is pending, and makes it when it falls due while no daemon runs.
///
/// # Errors
/// As for [`client::await_rollback`].
pub fn await_rollback(instance: &Instance) -> Result<()> {
    client::await_rollback(instance).map_err(DaemonError::from_daemon)
}
