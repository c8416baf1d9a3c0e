//! What can go wrong in the daemon, or on the way to it.

use std::io;

use vtn_model::file::ConfigError;
use vtn_router::ErrorKind;

pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why the daemon, or a change through a [`Session`](crate::client::Session), failed. Each message names the cause and
/// the fix.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The router refused, or the file is wrong.
    #[error(transparent)]
    Router(#[from] vtn_router::Error),
    /// The daemon refused, or would have.
    #[error("{1}")]
    Refused(Refusal, String),
    /// A socket, file or thread cannot be had.
    #[error("cannot {action}: {cause}")]
    Io {
        /// What was being done.
        action: String,
        /// What the system said.
        cause: io::Error,
    },
    /// A thread of the daemon panicked.
    #[error("the daemon met a bug and has stopped; forwarding goes on, and it can be started again")]
    Panicked,
}

/// What a program can do about an [`Error`], whatever its words.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Refusal {
    /// As for a router's errors.
    Kind(ErrorKind),
    /// No daemon answers, or it is stopping.
    Unavailable,
    /// This user may not use the daemon.
    Denied,
    /// The daemon is of a release that lacks the call.
    Unsupported,
}

impl Error {
    /// Its sort.
    pub fn refusal(&self) -> Refusal {
        match self {
            Self::Router(error) => Refusal::Kind(error.kind()),
            Self::Refused(refusal, _) => *refusal,
            Self::Io { .. } => Refusal::Kind(ErrorKind::Unready),
            Self::Panicked => Refusal::Kind(ErrorKind::Broken),
        }
    }

    pub(crate) fn of_kind(kind: ErrorKind, message: impl Into<String>) -> Self {
        Self::Refused(Refusal::Kind(kind), message.into())
    }

    pub(crate) fn unavailable(message: impl ToString) -> Self {
        Self::Refused(Refusal::Unavailable, message.to_string())
    }

    /// For `map_err`. `action` completes "cannot ...".
    pub(crate) fn io(action: impl Into<String>) -> impl FnOnce(io::Error) -> Self {
        move |cause| Self::Io { action: action.into(), cause }
    }
}

impl From<ConfigError> for Error {
    fn from(error: ConfigError) -> Self {
        Self::Router(vtn_router::Error::Config(error))
    }
}

impl From<vtn_router::HostError> for Error {
    fn from(error: vtn_router::HostError) -> Self {
        Self::Router(error.into())
    }
}
