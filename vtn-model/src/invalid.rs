//! Why an intent is refused.

use crate::Key;

/// What is wrong with an object, and how to put it right.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{key}: {cause}; {fix}")]
#[non_exhaustive]
pub struct Invalid {
    /// The object at fault.
    pub key: Key,
    /// The configuration key at fault, such as `rate` or `via.1.link`. Empty for the whole object.
    pub field: String,
    /// What is wrong.
    pub cause: String,
    /// What to do about it.
    pub fix: String,
    /// What sort of fault it is, for programs.
    pub kind: InvalidKind,
}

/// The sorts of [`Invalid`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum InvalidKind {
    /// A value is wrong in itself, or beside another.
    Value,
    /// A number is beyond the limit of its key.
    Range,
    /// The queues of a link are guaranteed more than it has.
    Overbooked,
    /// It names a link or a VTN that does not exist.
    Dangling,
    /// It needs a key that the node, a link or a VTN lacks.
    Unmet,
    /// There would be more of something than the router can have.
    Limit,
}

impl Invalid {
    /// A fault in one field of an object.
    pub fn new(key: Key, field: impl Into<String>, cause: impl Into<String>, fix: impl Into<String>) -> Self {
        Self { key, field: field.into(), cause: cause.into(), fix: fix.into(), kind: InvalidKind::Value }
    }

    /// The same fault, of another sort than [`InvalidKind::Value`].
    #[must_use]
    pub fn of_kind(self, kind: InvalidKind) -> Self {
        Self { kind, ..self }
    }
}
