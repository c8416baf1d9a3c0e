//! Why an intent is refused.

use std::fmt;

use vtn_model::{self as model, InvalidKind};

use super::Key;

/// What is wrong with an object, and how to put it right. See [`vtn_model::Invalid`].
#[derive(Clone, Debug, Eq)]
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
    /// It decides the gRPC code.
    kind: InvalidKind,
}

impl Invalid {
    /// A fault in one field of an object.
    pub fn new(key: Key, field: impl Into<String>, cause: impl Into<String>, fix: impl Into<String>) -> Self {
        Self::from_model(model::Invalid::new(key.to_model(), field, cause, fix))
    }

    /// The fault of an object that has no key here is the node's, and its cause names the object.
    pub(in crate::compat) fn from_model(model::Invalid { key, field, cause, fix, kind, .. }: model::Invalid) -> Self {
        match Key::from_model(&key) {
            Some(key) => Self { key, field, cause, fix, kind },
            None => Self { key: Key::Node, field: String::new(), cause: format!("{key}: {cause}"), fix, kind },
        }
    }

    pub(in crate::compat) fn to_model(&self) -> model::Invalid {
        model::Invalid::new(self.key.to_model(), &self.field, &self.cause, &self.fix).of_kind(self.kind)
    }
}

/// Only the fields that a client can see count.
impl PartialEq for Invalid {
    fn eq(&self, other: &Self) -> bool {
        (&self.key, &self.field, &self.cause, &self.fix) == (&other.key, &other.field, &other.cause, &other.fix)
    }
}

impl fmt::Display for Invalid {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.to_model().fmt(f)
    }
}

impl std::error::Error for Invalid {}
