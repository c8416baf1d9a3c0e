//! What a change did, in words.

use std::collections::BTreeMap;

use serde::Serialize;
use vtn_model::{Key, Object};

use crate::Warning;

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
    /// Adds warnings, and the repairs among them.
    pub fn note(&mut self, warnings: &[Warning]) {
        for warning in warnings {
            match warning {
                Warning::Repaired(drift) => self.repairs.push(drift.to_string()),
                Warning::CutOff => self.repairs.push(warning.to_string()),
                _ => self.warnings.push(warning.to_string()),
            }
        }
    }

    /// Adds the keys that changed, each with its object from before. `now` gives the objects that they have.
    pub fn describe<'a>(
        &mut self,
        changed: impl Iterator<Item = (&'a Key, Option<&'a Object>)>,
        now: impl Fn(&Key) -> Option<Object>,
    ) {
        let mut changed: Vec<_> = changed.collect();
        changed.sort_unstable_by_key(|&(key, _)| key);
        for kind in changed.chunk_by(|a, b| a.0.table() == b.0.table()) {
            for (position, &(key, before)) in kind.iter().enumerate() {
                // A node that has only defaults is as none.
                let is_given = |object: &Object| *key != Key::Node || object.fields().given().next().is_some();
                let (before, after) = (before.filter(|object| is_given(object)), now(key).filter(is_given));
                *match (before, &after) {
                    (None, _) => &mut self.added,
                    (_, None) => &mut self.removed,
                    _ => &mut self.changed,
                } += 1;
                if position < LISTED {
                    let [before, after] = match (before, after.as_ref()) {
                        (Some(before), Some(after)) => before.contrast(after).map(Some),
                        (before, after) => [before, after].map(|object| object.map(ToString::to_string)),
                    };
                    self.changes.push(Line { before, after });
                }
            }
            if kind.len() > LISTED {
                *self.unlisted.entry(kind[0].0.table().into()).or_default() += (kind.len() - LISTED) as u64;
            }
        }
    }
}
