//! What can go wrong with a router.

use std::{io, path::PathBuf};

use vtn_router::{Error as New, HostError, StoreError};

use super::intent::Invalid;

/// The result of an operation on a router.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why an operation on a router was refused or failed. The messages are those of [`vtn_router::Error`].
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// An object is wrong, or does not suit this host.
    #[error(transparent)]
    Invalid(#[from] Invalid),
    /// The host refused.
    #[error(transparent)]
    Host(#[from] HostError),
    /// The stored objects cannot be read or written.
    #[error(transparent)]
    Store(#[from] StoreError),
    /// A table has no room for more.
    #[error("{}", New::Full(.0))]
    Full(&'static str),
    /// Nothing is installed under this name.
    #[error("{}", New::NotRunning(.0.clone()))]
    NotRunning(String),
    /// The instance's links are in another network namespace.
    #[error("{}", New::OtherNamespace(.0.clone()))]
    OtherNamespace(String),
    /// The instance was installed by a release with other map layouts.
    #[error("{}", New::OtherRelease(.0.clone()))]
    OtherRelease(String),
    /// Another process captures the instance's packets.
    #[error("{}", New::Capturing(.0.clone()))]
    Capturing(String),
    /// A file of the instance cannot be used.
    #[error("{}", New::File { path: path.clone(), source: io::Error::other(source.to_string()) })]
    File {
        /// Which.
        path: PathBuf,
        /// Why.
        source: io::Error,
    },
    /// The kernel refused a BPF map or program.
    #[error("{}", New::Bpf { action, cause: cause.clone() })]
    Bpf {
        /// What was being done.
        action: &'static str,
        /// The kernel's answer.
        cause: String,
    },
    /// A change failed, and so did putting things back.
    // The two errors cannot be cloned into the router's, so a test compares the words.
    #[error("{failure}; undoing the change failed too: {undo}; apply a configuration again, or run `vtn down`")]
    NotUndone {
        /// Why the change failed.
        failure: Box<Error>,
        /// Why it could not be undone.
        undo: Box<Error>,
    },
    /// A failure that release 0.1 did not have.
    #[doc(hidden)]
    #[error(transparent)]
    Later(Box<New>),
}

impl Error {
    pub(super) fn from_router(error: New) -> Self {
        match error {
            New::Invalid(invalid) => Self::Invalid(Invalid::from_model(invalid)),
            New::Host(error) => Self::Host(error),
            New::Store(error) => Self::Store(error),
            New::Full(table) => Self::Full(table),
            New::NotRunning(name) => Self::NotRunning(name),
            New::OtherNamespace(name) => Self::OtherNamespace(name),
            New::OtherRelease(name) => Self::OtherRelease(name),
            New::Capturing(name) => Self::Capturing(name),
            New::File { path, source } => Self::File { path, source },
            New::Damaged(ref path) => {
                Self::File { path: path.clone(), source: io::Error::new(io::ErrorKind::InvalidData, error) }
            }
            New::Bpf { action, cause } => Self::Bpf { action, cause },
            New::NotUndone { failure, undo } => {
                Self::NotUndone { failure: Self::from_router(*failure).into(), undo: Self::from_router(*undo).into() }
            }
            later => Self::Later(later.into()),
        }
    }

    pub(super) fn into_router(self) -> New {
        match self {
            Self::Invalid(invalid) => New::Invalid(invalid.to_model()),
            Self::Host(error) => New::Host(error),
            Self::Store(error) => New::Store(error),
            Self::Full(table) => New::Full(table),
            Self::NotRunning(name) => New::NotRunning(name),
            Self::OtherNamespace(name) => New::OtherNamespace(name),
            Self::OtherRelease(name) => New::OtherRelease(name),
            Self::Capturing(name) => New::Capturing(name),
            Self::File { path, source } => New::File { path, source },
            Self::Bpf { action, cause } => New::Bpf { action, cause },
            Self::NotUndone { failure, undo } => {
                New::NotUndone { failure: failure.into_router().into(), undo: undo.into_router().into() }
            }
            Self::Later(error) => *error,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_error_keeps_the_routers_words_both_ways() {
        let errors = || {
            let file = New::File { path: "state".into(), source: io::ErrorKind::NotFound.into() };
            let bpf = New::Bpf { action: "load", cause: "no".into() };
            let named = [New::NotRunning, New::OtherNamespace, New::OtherRelease, New::Capturing];
            let others = [New::NotUndone { failure: file.into(), undo: bpf.into() }, New::Full("links"), New::ReadOnly];
            named.map(|variant| variant("blue".into())).into_iter().chain(others)
        };
        for (error, words) in errors().map(Error::from_router).zip(errors().map(|error| error.to_string())) {
            assert_eq!(error.to_string(), words);
            assert_eq!(error.into_router().to_string(), words);
        }
    }
}
