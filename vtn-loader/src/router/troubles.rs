//! Keeps one device's trouble from blocking a change that is not about it.

use std::collections::BTreeSet;

use super::{
    Warning,
    drift::{Drift, Part},
};
use crate::{
    Result,
    intent::{Intent, Key, Name},
    plan,
};

/// What has gone wrong with devices during one pass over them.
#[derive(Default)]
pub struct Troubles {
    /// The devices that the change is about. Their failures refuse it.
    touched: BTreeSet<Name>,
    failed: BTreeSet<Name>,
    /// What was found missing at the start.
    pub drift: Vec<Drift>,
    pub warnings: Vec<Warning>,
}

impl Troubles {
    /// For a change of the objects with these keys, which has led to this intent.
    pub fn of_change(intent: &Intent, keys: &[Key]) -> Self {
        let mut touched = BTreeSet::new();
        for key in keys {
            match key {
                Key::Link(name) => _ = touched.insert(name.clone()),
                Key::Queue(key) => {
                    let members = intent.queues.get(key).map_or(&[][..], plan::member_names);
                    touched.extend(members.iter().chain([&key.link]).cloned());
                }
                _ => {}
            }
        }
        Self { touched, ..Self::default() }
    }

    pub fn touches(&self, device: &Name) -> bool {
        self.touched.contains(device)
    }

    /// Whether a step has failed on the device, which is then left alone.
    pub fn has(&self, device: &Name) -> bool {
        self.failed.contains(device)
    }

    pub fn lacks(&self, device: &Name, part: Part) -> bool {
        self.drift.iter().any(|drift| drift.device == *device && drift.part == part)
    }

    /// Passes on the failure of a step on a device that the change is about, and makes a warning of any other.
    pub fn bear<T>(&mut self, device: &Name, result: Result<T>) -> Result<Option<T>> {
        match result {
            Err(error) if !self.touches(device) => {
                self.failed.insert(device.clone());
                self.warnings.push(Warning::DeviceFailed { device: device.clone(), why: error.to_string() });
                Ok(None)
            }
            other => other.map(Some),
        }
    }

    /// All that there is to say once the pass has ended.
    pub fn into_warnings(self) -> impl Iterator<Item = Warning> {
        let repaired = self.drift.into_iter().filter(move |drift| !self.failed.contains(&drift.device));
        repaired.map(Warning::Repaired).chain(self.warnings)
    }
}
