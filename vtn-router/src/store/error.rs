//! What can go wrong with stored state.

use std::{
    io,
    path::{Path, PathBuf},
};

/// The format that this release writes.
pub const VERSION: u32 = 2;

/// Why stored state cannot be read or written.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum StoreError {
    /// The file system refused.
    #[error("cannot use {path:?}: {error}")]
    Io {
        /// The file or folder.
        path: PathBuf,
        /// What the system said.
        error: io::Error,
    },
    /// Another writer has the folder open.
    #[error("another process is writing to {path:?}; wait for it to finish, or make the change through its API")]
    Busy {
        /// The folder.
        path: PathBuf,
    },
    /// A later release wrote the state.
    #[error(
        "{path:?} has format version {version}, and this release reads up to {VERSION}; \
         use the newer vtn that wrote it, or run its `vtn down` first"
    )]
    Newer {
        /// The file.
        path: PathBuf,
        /// Its format version.
        version: u32,
    },
    /// The bytes are not what was written.
    #[error(
        "{path:?} is damaged at byte {offset}; forwarding goes on; recover with `vtn apply FILE`, or remove the instance with `vtn down`"
    )]
    Damaged {
        /// The file.
        path: PathBuf,
        /// Where the damaged part starts.
        offset: usize,
    },
    /// A later release has stored a key or a table that this one lacks.
    #[error(
        "{path:?} holds what this release does not know ({cause}); use the newer vtn that wrote it, or run `vtn down`"
    )]
    Unknown {
        /// The file.
        path: PathBuf,
        /// What could not be read.
        cause: String,
    },
}

pub fn io_error(path: &Path) -> impl Fn(io::Error) -> StoreError + '_ {
    move |error| StoreError::Io { path: path.to_owned(), error }
}
