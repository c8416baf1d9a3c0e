//! What a change did, in words.

use std::{cell::RefCell, collections::BTreeMap};

use serde::Serialize;
use vtn_router::Line;

use crate::{
    Applied,
    api::proto,
    intent::{Converter, Intent, Key},
    sources::Staged,
};

/// What a transaction changed, or would change. See [`vtn_router::Report`].
#[derive(Debug, Default, Serialize)]
#[non_exhaustive]
pub struct Report {
    /// The number of objects that are new.
    pub added: u64,
    /// The number that differ.
    pub changed: u64,
    /// The number that are gone.
    pub removed: u64,
    /// The first changes to each kind of object.
    pub changes: Vec<Line>,
    /// How many more there are of each kind.
    pub unlisted: BTreeMap<String, u64>,
    /// What the operator should know.
    pub warnings: Vec<String>,
    /// What the router had installed and others have removed, which the change puts back.
    pub repairs: Vec<String>,
}

impl Report {
    /// Describes a transaction that has led to `intent`.
    pub fn new(staged: &Staged, intent: &Intent) -> Self {
        Self::from_router(described(vtn_router::Report::default(), staged, intent))
    }

    /// Adds a further transaction, with its warnings.
    pub fn add(&mut self, applied: &Applied, intent: &Intent) {
        let mut report = described(std::mem::take(self).into_router(), &applied.changes, intent);
        report.note(&applied.warnings);
        *self = Self::from_router(report);
    }

    pub(super) fn from_router(report: vtn_router::Report) -> Self {
        let vtn_router::Report { added, changed, removed, changes, unlisted, warnings, repairs, .. } = report;
        Self { added, changed, removed, changes, unlisted, warnings, repairs }
    }

    fn into_router(self) -> vtn_router::Report {
        let mut new = vtn_router::Report::default();
        Self {
            added: new.added,
            changed: new.changed,
            removed: new.removed,
            changes: new.changes,
            unlisted: new.unlisted,
            warnings: new.warnings,
            repairs: new.repairs,
        } = self;
        new
    }
}

fn described(mut report: vtn_router::Report, staged: &Staged, intent: &Intent) -> vtn_router::Report {
    let changed = staged.inner.changed().filter(|(key, _)| Key::from_model(key).is_some());
    let converter = RefCell::new(Converter::default());
    report.describe(changed, |key| Some(converter.borrow_mut().model_object(&intent.get(&Key::from_model(key)?)?)));
    report
}

impl From<Report> for proto::Report {
    fn from(report: Report) -> Self {
        report.into_router().into()
    }
}

impl From<proto::Report> for Report {
    fn from(message: proto::Report) -> Self {
        Self::from_router(message.into())
    }
}
