//! Makes one origin's changes without checking them, and undoes them.

use std::{hash::BuildHasher, hint::black_box, sync::Arc};

use foldhash::{HashSet, HashSetExt, fast::RandomState};
use ipnet::IpNet;

use super::{
    Origin, Rib, Staged,
    claims::Claim,
    staged::{Delta, Step},
    tags::Tag,
};
use crate::{Change, Intent, Key, Name, Node, Object};

/// How many routes are fetched into the cache together.
const WINDOW: usize = 64;

impl Change {
    /// Leaves only the last change of each key.
    pub fn keep_last(changes: &mut Vec<Self>) {
        if changes.len() > 1 && Self::may_repeat(changes) {
            let mut seen = HashSet::with_capacity(changes.len());
            changes.reverse();
            changes.retain(|change| seen.insert(change.key()));
            changes.reverse();
        }
    }

    /// Whether two keys have one hash. Few batches have such keys, and hashes are far cheaper to gather than keys.
    fn may_repeat(changes: &[Self]) -> bool {
        let (hasher, mut seen) = (RandomState::default(), HashSet::with_capacity(changes.len()));
        let hash = |it: &Self| it.route().map_or_else(|| hasher.hash_one(it.key()), |route| hasher.hash_one(route));
        !changes.iter().all(|change| seen.insert(hash(change)))
    }

    fn route(&self) -> Option<(&Name, &IpNet)> {
        match self {
            Self::Set(Object::Route(topology, prefix, _)) | Self::Delete(Key::Route(topology, prefix)) => {
                Some((topology, prefix))
            }
            _ => None,
        }
    }
}

impl Rib {
    /// Undoes the latest transaction exactly, marks included; earlier ones may follow, latest first. Returns the undoing
    /// as a transaction, for a store that has the original already.
    pub fn revert(&mut self, staged: Staged) -> Staged {
        let steps = staged.steps.into_iter().rev().map(|step| self.undo(step)).collect();
        Staged::new(steps, &self.intent)
    }

    fn undo(&mut self, step: Step) -> Step {
        let Step { origin, delta: Delta { keys, old, outcomes }, hidden, remarked } = step;
        let before =
            old.into_iter().zip(outcomes).map(|(object, outcome)| Some(Claim { tag: outcome.own?, object: object? }));
        let changes = keys.into_iter().zip(before).chain(hidden).map(|(key, claim)| match claim {
            Some(claim) => (Change::Set(claim.object), claim.tag.is_marked()),
            None => (Change::Delete(key), false),
        });
        let undone = self.marking_step(&origin, changes);
        let id = self.roster.enrol(&origin);
        remarked.iter().for_each(|key| self.flip_mark(key, id));
        Step { remarked, ..undone }
    }

    /// Makes changes that each have another key.
    pub(super) fn step(&mut self, origin: &Origin, changes: impl IntoIterator<Item = Change>) -> Step {
        self.marking_step(origin, changes.into_iter().map(|change| (change, false)))
    }

    /// Makes `new` all that the origin has. Node settings that are all defaults count as not given, and shadow nobody's.
    pub(super) fn replace(&mut self, origin: &Origin, new: &Intent) -> Step {
        let goes = |key: &Key| if *key == Key::Node { new.node == Node::default() } else { new.get(key).is_none() };
        let gone: Vec<Key> = self.keys_of(origin).filter(goes).collect();
        self.step(origin, new.objects().map(Change::Set).chain(gone.into_iter().map(Change::Delete)))
    }

    /// Gives each object that is set the mark beside it.
    fn marking_step(&mut self, origin: &Origin, mut changes: impl Iterator<Item = (Change, bool)>) -> Step {
        let (id, mut step, mut window) = (self.roster.enrol(origin), Step::new(origin), Vec::new());
        loop {
            window.extend(changes.by_ref().take(WINDOW));
            if window.is_empty() {
                return step;
            }
            self.warm(&window);
            for (change, marked) in window.drain(..) {
                let key = change.key();
                let effect = match change {
                    Change::Set(object) => self.set(&key, Tag::new(id, marked), object),
                    Change::Delete(_) => self.withdraw(&key, id),
                };
                step.note(key, effect);
            }
        }
    }

    /// Looks routes up for nothing. In a loop this tight the processor waits for several cache misses at once, which
    /// the atomic reference counts of the real work keep it from doing.
    fn warm(&self, changes: &[(Change, bool)]) {
        let (mut last, mut routes) = (None, None);
        for (topology, prefix) in changes.iter().filter_map(|(change, _)| change.route()) {
            if last.replace(topology).is_none_or(|last| !Arc::ptr_eq(last, topology)) {
                routes = self.intent.routes.get(topology);
            }
            black_box(routes.is_some_and(|routes| routes.contains_key(prefix)));
        }
    }
}
