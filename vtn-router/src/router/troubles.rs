//! Keeps one device's trouble from blocking a change that is not about it.

use std::collections::BTreeSet;

use vtn_model::{Intent, Key, Name};

use super::{
    Warning,
    drift::{Drift, Part},
};
use crate::{Result, plan::Slots};

/// What has gone wrong with devices during one pass over them.
#[derive(Default)]
pub struct Troubles {
    /// The devices that the change is about. Their failures refuse it.
    touched: BTreeSet<Name>,
    failed: BTreeSet<Name>,
    /// Those of them that have failed only to receive.
    sending: BTreeSet<Name>,
    /// What was found missing: at the start, or by a step, since others may remove it at any moment.
    pub drift: BTreeSet<Drift>,
    pub warnings: Vec<Warning>,
}

impl Troubles {
    /// For a change of the objects with these keys, which has led from these slots to this intent.
    pub fn of_change(before: &Slots, intent: &Intent, keys: &[Key]) -> Self {
        let mut touched = BTreeSet::new();
        for key in keys {
            match key {
                // A link that is in trouble can always be taken out of use, or removed.
                Key::Link(name)
                    if before.links.contains_key(name) && intent.links.get(name).is_none_or(|it| it.down) => {}
                Key::Link(name) => _ = touched.insert(name.clone()),
                Key::Queue(key) => {
                    let members = intent.queues.get(key).map_or(&[][..], vtn_model::Queue::member_devices);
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

    /// Has the device's qdisc and classes kept in order, though it cannot receive.
    pub fn keep_sending(&mut self, device: &Name) {
        self.sending.insert(device.clone());
    }

    /// Whether those are left alone too.
    pub fn has_on_egress(&self, device: &Name) -> bool {
        self.has(device) && !self.sending.contains(device)
    }

    pub fn lacks(&self, device: &Name, part: Part) -> bool {
        self.drift.contains(&Drift { device: device.clone(), part })
    }

    pub fn note(&mut self, device: &Name, part: Part) {
        self.drift.insert(Drift { device: device.clone(), part });
    }

    /// Passes on the failure of a step on a device that the change is about, and makes a warning of any other.
    pub fn bear<T>(&mut self, device: &Name, result: Result<T>) -> Result<Option<T>> {
        match result {
            Err(error) if !self.touches(device) => {
                self.failed.insert(device.clone());
                self.sending.remove(device);
                self.warnings.push(Warning::DeviceFailed { device: device.clone(), why: error.to_string() });
                Ok(None)
            }
            other => other.map(Some),
        }
    }

    /// What was missing on the devices that have not failed.
    pub fn repairs(&self) -> Vec<Drift> {
        let is_left = |Drift { device, part }: &Drift| match part {
            Part::Qdisc | Part::Classes => self.has_on_egress(device),
            _ => self.has(device),
        };
        self.drift.iter().filter(|drift| !is_left(drift)).cloned().collect()
    }

    /// All that there is to say once the pass has ended.
    pub fn into_warnings(self) -> impl Iterator<Item = Warning> {
        self.repairs().into_iter().map(Warning::Repaired).chain(self.warnings)
    }
}
