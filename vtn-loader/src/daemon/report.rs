//! What a change did, in words.

use std::collections::BTreeMap;

use serde::Serialize;

use crate::{
    Applied,
    api::proto,
    intent::{Intent, Key, Object},
    sources::Staged,
};

/// Changes to one kind of object beyond this many are only counted.
const LISTED: usize = 50;

/// What a transaction changed, or would change.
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

/// One object before and after a change.
#[derive(Debug, Serialize)]
pub struct Line {
    /// Unless it is new.
    pub before: Option<String>,
    /// Unless it is gone.
    pub after: Option<String>,
}

impl Report {
    /// Describes a transaction that has led to `intent`.
    pub fn new(staged: &Staged, intent: &Intent) -> Self {
        let mut report = Self::default();
        report.describe(staged, intent);
        report
    }

    /// Adds a further transaction, with its warnings.
    pub fn add(&mut self, applied: &Applied, intent: &Intent) {
        self.describe(&applied.changes, intent);
        for warning in &applied.warnings {
            match warning.repair() {
                Some(drift) => self.repairs.push(drift.to_string()),
                None => self.warnings.push(warning.to_string()),
            }
        }
    }

    fn describe(&mut self, staged: &Staged, intent: &Intent) {
        let mut changed: Vec<_> = staged.changed().collect();
        changed.sort_unstable_by_key(|&(key, _)| key);
        for kind in changed.chunk_by(|a, b| a.0.table() == b.0.table()) {
            for (position, &(key, before)) in kind.iter().enumerate() {
                // A node that has only defaults is as none.
                let is_given = |object: &Object| *key != Key::Node || object.fields().given().next().is_some();
                let (before, after) = (before.filter(|object| is_given(object)), intent.get(key).filter(is_given));
                *match (before, &after) {
                    (None, _) => &mut self.added,
                    (_, None) => &mut self.removed,
                    _ => &mut self.changed,
                } += 1;
                if position < LISTED {
                    let [before, after] = [before, after.as_ref()].map(|object| object.map(ToString::to_string));
                    self.changes.push(Line { before, after });
                }
            }
            if kind.len() > LISTED {
                *self.unlisted.entry(kind[0].0.table().into()).or_default() += (kind.len() - LISTED) as u64;
            }
        }
    }
}

impl From<Report> for proto::Report {
    fn from(Report { added, changed, removed, changes, unlisted, warnings, repairs }: Report) -> Self {
        let changes = changes.into_iter().map(|Line { before, after }| proto::Line { before, after }).collect();
        Self { added, changed, removed, changes, unlisted: unlisted.into_iter().collect(), warnings, repairs }
    }
}

impl From<proto::Report> for Report {
    fn from(proto::Report { added, changed, removed, changes, unlisted, warnings, repairs }: proto::Report) -> Self {
        let changes = changes.into_iter().map(|proto::Line { before, after }| Line { before, after }).collect();
        Self { added, changed, removed, changes, unlisted: unlisted.into_iter().collect(), warnings, repairs }
    }
}
