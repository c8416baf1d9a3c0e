//! What every command that changes a router does around its change.

use anyhow::Result;
use vtn_loader::{client::Session, daemon};
use vtn_router::Instance;

use crate::{
    file, progress,
    signals::{self, Hold},
};

/// Connects to the daemon, or else becomes the instance's writer.
pub fn open(instance: &Instance) -> Result<Session> {
    Ok(progress::during("waiting for the lock and loading the stored objects", || Session::open(instance))?)
}

/// Makes a change and gives up the lock. Without a daemon to finish it, no signal ends the process from here on.
pub fn change<T>(
    mut session: Session,
    what: &str,
    work: impl FnOnce(&mut Session) -> Result<T, daemon::Error>,
) -> Result<T> {
    if !session.has_daemon() {
        signals::hold(Hold::Always);
    }
    progress::during(what, move || work(&mut session)).map_err(file::with_line)
}
