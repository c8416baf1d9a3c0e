//! What a transaction has changed in the RIB.

use std::sync::Arc;

use foldhash::HashSet;
use ipnet::IpNet;

use super::{
    Origin, Rib,
    claims::{Claim, Effect, Outcome},
};
use crate::{Change, Intent, Key, Name, Object, Target};

/// A transaction that has been made in a [`Rib`]. Drop it to keep it, or hand it to [`Rib::revert`].
#[derive(Debug)]
pub struct Staged {
    /// At least one, in the order in which they were made.
    pub(super) steps: Vec<Step>,
    /// What they come to together, if more than the first changed the intent.
    net: Option<Delta>,
    pub(super) warnings: Vec<String>,
}

/// One origin's changes, each of another key.
#[derive(Debug)]
pub(super) struct Step {
    pub origin: Origin,
    pub delta: Delta,
    /// What the origin had before, where the intent did not change.
    pub hidden: Vec<(Key, Option<Claim>)>,
    pub remarked: Vec<Key>,
}

/// The keys whose object in effect changed, with the old object and the outcome at the same index.
#[derive(Debug, Default)]
pub(super) struct Delta {
    pub keys: Vec<Key>,
    pub old: Vec<Option<Object>>,
    pub outcomes: Vec<Outcome>,
}

impl Delta {
    fn push(&mut self, key: Key, old: Option<Object>, outcome: Outcome) {
        self.keys.push(key);
        self.old.push(old);
        self.outcomes.push(outcome);
    }
}

impl Step {
    pub fn new(origin: &Origin) -> Self {
        Self { origin: origin.clone(), delta: Delta::default(), hidden: Vec::new(), remarked: Vec::new() }
    }

    /// The keys whose object changed for the origin.
    pub fn keys(&self) -> impl Iterator<Item = &Key> {
        self.delta.keys.iter().chain(self.hidden.iter().map(|(key, _)| key))
    }

    pub fn note(&mut self, key: Key, effect: Effect) {
        match effect {
            Effect::Nothing => {}
            Effect::Remarked => self.remarked.push(key),
            Effect::Hidden(claim) => self.hidden.push((key, claim)),
            Effect::Visible(old, outcome) => self.delta.push(key, old, outcome),
        }
    }

    /// What the origin now has for each key that this changed. Unless `is_last`, a later step may have changed it again.
    fn changes<'a>(&'a self, rib: &'a Rib, is_last: bool) -> impl Iterator<Item = Change> + 'a {
        let look_up = |key: &Key| rib.get(&self.origin, key).map_or_else(|| Change::Delete(key.clone()), Change::Set);
        let visible =
            self.delta.keys.iter().zip(&self.delta.outcomes).map(move |(key, outcome)| match (key, &outcome.target) {
                _ if !is_last => look_up(key),
                _ if outcome.withdrawn => Change::Delete(key.clone()),
                (Key::Route(topology, prefix), Some(target)) => {
                    Change::Set(Object::Route(topology.clone(), *prefix, target.clone()))
                }
                _ => look_up(key),
            });
        visible.chain(self.hidden.iter().map(move |(key, _)| look_up(key)))
    }
}

impl Staged {
    /// Of the steps that have led to this intent.
    pub(super) fn new(steps: Vec<Step>, intent: &Intent) -> Self {
        let net = steps[1..].iter().any(|step| !step.delta.keys.is_empty()).then(|| {
            let (mut net, mut seen) = (Delta::default(), HashSet::default());
            for (key, old) in steps.iter().flat_map(|step| step.delta.keys.iter().zip(&step.delta.old)) {
                let new = intent.get(key);
                if seen.insert(key) && new != *old {
                    net.push(key.clone(), old.clone(), Outcome::new(None, false, new));
                }
            }
            net
        });
        Self { steps, net, warnings: Vec::new() }
    }

    /// A transaction that changes nothing.
    pub fn nothing(origin: &Origin) -> Self {
        Self { steps: vec![Step::new(origin)], net: None, warnings: Vec::new() }
    }

    /// Whether any origin's objects changed, in effect or not, other than its routes and labels.
    pub fn touches_structure(&self) -> bool {
        self.steps.iter().flat_map(Step::keys).any(|key| !key.is_fib_entry())
    }

    pub(super) fn delta(&self) -> &Delta {
        self.net.as_ref().unwrap_or(&self.steps[0].delta)
    }

    /// Whose transaction it is. Other origins' objects may have followed.
    pub fn origin(&self) -> &Origin {
        &self.steps[0].origin
    }

    /// Each origin whose objects in effect it changed, and how many.
    pub fn counts(&self) -> impl Iterator<Item = (&Origin, usize)> {
        let changed = self.steps.iter().filter(|_| !self.is_empty()).map(|step| (&step.origin, step.delta.keys.len()));
        changed.filter(|(_, count)| *count > 0)
    }

    /// The keys whose object in effect changed, each once. The new objects are in [`Rib::intent`].
    pub fn keys(&self) -> &[Key] {
        &self.delta().keys
    }

    /// The same keys, each with the object that was in effect before.
    pub fn changed(&self) -> impl ExactSizeIterator<Item = (&Key, Option<&Object>)> {
        self.keys().iter().zip(self.delta().old.iter().map(Option::as_ref))
    }

    /// The routes among those keys, each with its new target or none. This is much faster than looking them up.
    pub fn routes(&self) -> impl Iterator<Item = (&Name, IpNet, Option<&Arc<Target>>)> {
        self.keys().iter().zip(&self.delta().outcomes).filter_map(|(key, outcome)| match key {
            Key::Route(topology, prefix) => Some((topology, *prefix, outcome.target.as_ref())),
            _ => None,
        })
    }

    /// Whether the intent in effect is as it was. An origin's own objects may have changed all the same.
    pub fn is_empty(&self) -> bool {
        self.keys().is_empty()
    }

    /// What did not come out as its author may expect.
    pub fn warnings(&self) -> &[String] {
        &self.warnings
    }

    /// What changed for each origin, in effect or not, while this is the latest transaction of `rib`.
    pub fn changes<'a>(&'a self, rib: &'a Rib) -> impl Iterator<Item = (&'a Origin, Change)> {
        self.steps.iter().enumerate().flat_map(move |(index, step)| {
            let is_last = self.steps[index + 1..].iter().all(|later| later.origin != step.origin);
            step.changes(rib, is_last).map(|change| (&step.origin, change))
        })
    }
}
