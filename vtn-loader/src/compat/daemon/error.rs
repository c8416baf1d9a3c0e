//! What can go wrong in the daemon, or on the way to it.

use std::io;

use tonic::Status;

use crate::{Error, config::ConfigError, daemon::Error as New};

/// Why the daemon, or a change through a [`Writer`](super::Writer), failed. See [`daemon::Error`](New).
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum DaemonError {
    /// The router refused.
    #[error(transparent)]
    Router(#[from] Error),
    /// The file is wrong.
    #[error("{0:#}")]
    Config(ConfigError),
    /// The daemon refused, or would have.
    #[error("{}", .0.message())]
    Refused(Status),
    /// A socket, file or thread cannot be had.
    #[error("{}", New::io(action)(io::Error::other(cause.to_string())))]
    Io {
        /// What was being done.
        action: String,
        /// What the system said.
        cause: io::Error,
    },
    /// A thread of the daemon panicked.
    #[error("{}", New::Panicked)]
    Panicked,
}

impl DaemonError {
    pub(super) fn from_daemon(error: New) -> Self {
        use vtn_router::Error::{Config, NothingToConfirm, Thread, Unexpected};
        match error {
            New::Router(Config(error)) => Self::Config(error),
            New::Router(Thread(cause)) => Self::Io { action: "start a thread".into(), cause },
            New::Router(Unexpected(_) | NothingToConfirm) | New::Refused(..) => Self::Refused(error.into()),
            New::Router(error) => Self::Router(Error::from_router(error)),
            New::Io { action, cause } => Self::Io { action, cause },
            New::Panicked => Self::Panicked,
        }
    }
}

impl From<ConfigError> for DaemonError {
    fn from(error: ConfigError) -> Self {
        Self::Config(error)
    }
}

impl From<Status> for DaemonError {
    fn from(status: Status) -> Self {
        // The daemon's own answer keeps its code. Only a failure of the connection has a source, and needs words.
        if std::error::Error::source(&status).is_none() {
            Self::Refused(status)
        } else {
            Self::from_daemon(status.into())
        }
    }
}

impl From<DaemonError> for Status {
    fn from(error: DaemonError) -> Self {
        match error {
            DaemonError::Router(error) => New::Router(error.into_router()).into(),
            DaemonError::Config(error) => New::from(error).into(),
            // The daemon knows fewer codes than a status may have, so it only cuts the message to length.
            DaemonError::Refused(status) => {
                Self::new(status.code(), Self::from(New::unavailable(status.message())).message())
            }
            DaemonError::Io { action, cause } => New::Io { action, cause }.into(),
            DaemonError::Panicked => New::Panicked.into(),
        }
    }
}

#[cfg(test)]
mod tests {
    use tonic::Code;
    use vtn_model::{InvalidKind, Key, rib::Refusal};

    use super::*;

    fn released(error: impl Into<vtn_router::Error>) -> DaemonError {
        DaemonError::from_daemon(New::Router(error.into()))
    }

    #[test]
    fn refusals_keep_their_variants_and_codes() {
        let code = |error| if let DaemonError::Refused(status) = error { Some(status.code()) } else { None };
        assert_eq!(code(released(Refusal::Absent(Key::Policy(1), None))), Some(Code::NotFound));
        assert_eq!(code(released(vtn_router::Error::NothingToConfirm)), Some(Code::FailedPrecondition));
        assert_eq!(Status::from(DaemonError::from(Status::aborted("no"))).code(), Code::Aborted);

        let limit = released(vtn_model::Invalid::new(Key::Node, "", "too many", "remove").of_kind(InvalidKind::Limit));
        assert!(matches!(limit, DaemonError::Router(Error::Invalid(_))));
        assert_eq!(Status::from(limit).code(), Code::ResourceExhausted);
    }
}
