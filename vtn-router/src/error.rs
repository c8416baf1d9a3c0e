//! What can go wrong with a router.

use std::{io, path::PathBuf};

use vtn_common::{limits, trie};
use vtn_model::{Invalid, InvalidKind, file::ConfigError, rib::Refusal};

use crate::{linux::HostError, store::StoreError};

/// The result of an operation on a router.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why an operation on a router was refused or failed. Each message names the cause and the fix.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// An object is wrong, or does not suit this host.
    #[error(transparent)]
    Invalid(#[from] Invalid),
    /// The same for a file, at its line.
    #[error("{0:#}")]
    Config(ConfigError),
    /// An object is there that was to be new, or one to change is not.
    #[error(transparent)]
    Unexpected(Box<Refusal>),
    /// A change that is to be confirmed would go back to objects that cannot all be read.
    #[error("{} is damaged or missing, so there is nothing to roll back to; apply the file without --confirm", .0.display())]
    NoWayBack(PathBuf),
    /// No rollback is pending.
    #[error("no change waits to be confirmed; if one did, its time ran out and it was rolled back")]
    NothingToConfirm,
    /// The router was opened only to look.
    #[error("this router was opened read-only, and so makes only dry runs")]
    ReadOnly,
    /// The host refused.
    #[error(transparent)]
    Host(#[from] HostError),
    /// The stored objects cannot be read or written.
    #[error(transparent)]
    Store(#[from] StoreError),
    /// A table has no room for more.
    #[error(
        "the table of {what} is full{room}; remove some, or make the removals a change of their own before the additions",
        what = .0,
        room = room_of(.0)
    )]
    Full(&'static str),
    /// Nothing is installed under this name.
    #[error("the instance {0} is not running; start it with `vtn apply FILE`, or name another with --instance")]
    NotRunning(String),
    /// The instance's links are in another network namespace.
    #[error(
        "the instance {0} runs in another network namespace; run the command there, or give this router a name of \
         its own with --instance"
    )]
    OtherNamespace(String),
    /// The instance was installed by a release with other map layouts.
    #[error(
        "the instance {0} was installed by another release of vtn; to upgrade it in place, restart its daemon, or without one run `vtn apply FILE`"
    )]
    OtherRelease(String),
    /// A file that readers need is damaged or missing. A writer makes it anew.
    #[error(
        "{} is damaged or missing; forwarding goes on; recover with `vtn apply FILE`, or remove the instance with `vtn down`",
        .0.display()
    )]
    Damaged(PathBuf),
    /// Another process captures the instance's packets.
    #[error("another capture runs on the instance {0}, and there can be only one; wait for it, or stop it")]
    Capturing(String),
    /// A file of the instance cannot be used.
    #[error("cannot use {}: {source}", path.display())]
    File {
        /// Which.
        path: PathBuf,
        /// Why.
        source: io::Error,
    },
    /// A thread cannot be started.
    #[error("cannot start a thread: {0}")]
    Thread(io::Error),
    /// The kernel refused a BPF map or program.
    #[error("cannot {action}: {cause}; vtn needs Linux 6.1 or later with CONFIG_BPF_SYSCALL, and enough free memory")]
    Bpf {
        /// What was being done.
        action: &'static str,
        /// The kernel's answer.
        cause: String,
    },
    /// A change failed, and so did putting things back.
    #[error("{failure}; undoing the change failed too: {undo}; apply a configuration again, or run `vtn down`")]
    NotUndone {
        /// Why the change failed.
        failure: Box<Error>,
        /// Why it could not be undone.
        undo: Box<Error>,
    },
}

/// What a program can do about an [`Error`], whatever its words.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// The change is wrong.
    Invalid,
    /// There would be more of something than the router can have.
    Exhausted,
    /// An object that was to be new exists.
    Exists,
    /// An object to change does not.
    NotFound,
    /// The change may be right, but the host or the instance is not ready for it.
    Unready,
    /// The router may not be as it was before.
    Broken,
}

impl From<Refusal> for Error {
    fn from(refusal: Refusal) -> Self {
        match refusal {
            Refusal::Invalid(invalid) => Self::Invalid(invalid),
            other => Self::Unexpected(other.into()),
        }
    }
}

/// The limit of a table that a valid transaction can fill.
fn room_of(table: &str) -> String {
    let most = match table {
        "links" => limits::LINKS,
        "members" => limits::MEMBER_DEVICES,
        "VTNs" => limits::VTNS,
        "neighbours" => limits::NEIGHBOURS,
        "next hops" => trie::MAX_VALUES,
        _ => return String::new(),
    };
    format!(" at its limit of {most}")
}

impl Error {
    /// Its sort.
    pub fn kind(&self) -> ErrorKind {
        match self {
            Self::Invalid(Invalid { kind: InvalidKind::Limit, .. }) | Self::Full(_) => ErrorKind::Exhausted,
            Self::Invalid(_) | Self::Config(_) => ErrorKind::Invalid,
            Self::Unexpected(refusal) if matches!(**refusal, Refusal::Exists(..)) => ErrorKind::Exists,
            Self::Unexpected(_) => ErrorKind::NotFound,
            Self::NotUndone { .. } => ErrorKind::Broken,
            _ => ErrorKind::Unready,
        }
    }

    /// For `map_err`, on a call about BPF.
    pub(crate) fn bpf<E: std::error::Error>(action: &'static str) -> impl FnOnce(E) -> Self {
        move |error| {
            let chain = std::iter::successors(Some(&error as &dyn std::error::Error), |error| error.source());
            let text = chain.map(ToString::to_string).collect::<Vec<_>>().join(": ");
            // The verifier's log can be megabytes, and its end tells why. Newer kernels add a line for each function.
            let lines: Vec<_> = text.lines().filter(|line| !line.starts_with("subprog ")).collect();
            Self::Bpf { action, cause: lines[lines.len().saturating_sub(40)..].join("\n") }
        }
    }

    /// For `map_err`, on a call about a file.
    pub(crate) fn file(path: impl Into<PathBuf>) -> impl FnOnce(io::Error) -> Self {
        move |source| Self::File { path: path.into(), source }
    }
}
