//! What the asynchronous parts share.

use std::{
    sync::{Mutex, MutexGuard, PoisonError},
    time::Duration,
};

use tokio::runtime::{Builder, Runtime};

use crate::error::{Error, Result};

/// The pause after a failure to accept, as for want of file descriptors.
pub const ACCEPT_RETRY: Duration = Duration::from_millis(100);

/// A runtime on the calling thread.
pub fn runtime() -> Result<Runtime> {
    Builder::new_current_thread().enable_all().build().map_err(Error::io("start the runtime"))
}

/// None of the daemon's locks guards anything that a panic could leave half done.
pub fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
