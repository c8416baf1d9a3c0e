//! The routing information base: merges what the file, API clients, IS-IS and the kernel ask for into one intent.
//!
//! Each origin has its own objects. Where several have an object with one key, that of the first in the order of
//! [`Origin`] is in effect, and the others wait behind it. For a VTN alone, IS-IS comes before the file: it repeats the
//! file's VTN with the topology that the network has agreed on.
//!
//! ```
//! use vtn_model::{
//!     Change, Object, Target,
//!     rib::{Edit, Origin, Rib},
//! };
//!
//! let route = Object::Route("default".into(), "192.0.2.0/24".parse()?, Target::DROP.into());
//! let mut rib = Rib::default();
//! let staged = rib.stage(Edit::changes(Origin::cli(), vec![Change::Set(route.clone())]))?;
//! assert_eq!(staged.keys(), [route.key()]);
//! assert_eq!(rib.origin_of(&route.key()), Some(&Origin::cli()));
//!
//! rib.revert(staged);
//! assert_eq!(rib.intent().route_count(), 0);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod apply;
mod claims;
mod edit;
mod origin;
mod rollback;
mod staged;
mod steps;
mod switches;
mod tags;
#[cfg(test)]
mod tests;

use std::collections::{BTreeMap, BTreeSet};

pub use edit::{Batch, Edit, Refusal};
use foldhash::HashMap;
pub use origin::Origin;
pub use rollback::WayBack;
pub use staged::Staged;

use self::{
    claims::Claim,
    tags::{Roster, Tag, Tags},
};
use crate::{Change, Intent, Key, Object, VtnId, interner::Interner};

/// Every origin's objects, and the intent that results. An object in effect is stored once, in the intent.
#[derive(Debug, Default)]
pub struct Rib {
    intent: Intent,
    /// The origin of each object of the intent.
    tags: Tags,
    /// The objects that wait behind another origin's.
    shadowed: HashMap<Key, Vec<Claim>>,
    roster: Roster,
    interner: Interner,
}

impl Rib {
    /// The intent in effect.
    pub fn intent(&self) -> &Intent {
        &self.intent
    }

    /// The origin whose object is in effect for this key.
    pub fn origin_of(&self, key: &Key) -> Option<&Origin> {
        self.tags.get(key, &self.intent).map(|tag| self.roster.origin(tag))
    }

    /// One origin's object, in effect or not.
    pub fn get(&self, origin: &Origin, key: &Key) -> Option<Object> {
        self.claim(self.roster.find(origin)?, key)
    }

    /// The object in effect, and whose it is.
    pub(crate) fn in_effect(&self, key: &Key) -> Option<(&Origin, Object)> {
        self.tags.presumed(key).map(|tag| self.roster.origin(tag)).zip(self.intent.get(key))
    }

    /// Every origin's object with this key, in the order of precedence.
    pub fn candidates(&self, key: &Key) -> Vec<(&Origin, Object)> {
        let behind = self.shadowed.get(key).into_iter().flatten();
        let behind = behind.map(|claim| (self.roster.origin(claim.tag), claim.object.clone()));
        let mut all: Vec<_> = self.in_effect(key).into_iter().chain(behind).collect();
        all.sort_by_key(|(origin, _)| origin.rank(key));
        all
    }

    /// The key of every object in effect, in no particular order.
    pub fn keys(&self) -> Vec<Key> {
        self.tags.keys_where(&self.intent, |_| true).collect()
    }

    /// The keys of one origin's objects, in effect or not, in no particular order.
    pub fn keys_of(&self, origin: &Origin) -> impl Iterator<Item = Key> + use<'_> {
        self.roster.find(origin).into_iter().flat_map(move |id| self.keys_where(move |tag| tag.id() == id))
    }

    /// Those objects.
    pub fn objects_of(&self, origin: &Origin) -> impl Iterator<Item = Object> + use<'_> {
        let id = self.roster.find(origin);
        self.keys_of(origin).filter_map(move |key| self.claim(id?, &key))
    }

    /// One origin's objects as an intent, which need not be valid alone.
    pub fn intent_of(&self, origin: &Origin) -> Intent {
        self.objects_of(origin).collect()
    }

    /// Every origin's every object.
    pub fn objects(&self) -> impl Iterator<Item = (&Origin, Object)> {
        self.claims().map(|claim| (self.roster.origin(claim.tag), claim.object))
    }

    /// The objects in effect, other than routes, labels and the daemon's settings, each with its origin.
    pub fn structure(&self) -> impl Iterator<Item = (&Origin, Object)> {
        let Intent { links, vtns, queues, locators, sids, policies, .. } = &self.intent;
        let keys = ([Key::Node].into_iter().chain(links.keys().cloned().map(Key::Link)))
            .chain(vtns.keys().copied().map(Key::Vtn))
            .chain(queues.keys().cloned().map(Key::Queue))
            .chain(locators.keys().copied().map(Key::Locator))
            .chain(sids.keys().copied().map(Key::Sid))
            .chain(policies.keys().copied().map(Key::Policy));
        keys.filter_map(|key| self.origin_of(&key).zip(self.intent.get(&key)))
    }

    /// The origins that have objects, and how many, in the order of precedence. The daemon's settings do not count.
    pub fn counts(&self) -> Vec<(&Origin, usize)> {
        let settings = |origin: &Origin| if *origin == Origin::File { self.intent.settings.len() } else { 0 };
        let counts = self.roster.counts().map(|(origin, count)| (origin, count.saturating_sub(settings(origin))));
        let mut counts: Vec<_> = counts.filter(|(_, count)| *count > 0).collect();
        counts.sort_unstable();
        counts
    }

    /// The VTNs that the file's and the clients' objects in effect name. This walks all labels.
    pub fn named_vtns(&self) -> BTreeSet<VtnId> {
        let labels = self.intent.labels.keys().map(|label| Key::Label(*label));
        let labels = labels.filter_map(|key| self.origin_of(&key).zip(self.intent.get(&key)));
        let given = self.structure().chain(labels).filter(|(origin, _)| !origin.is_learnt());
        given.flat_map(|(_, object)| object.vtns()).collect()
    }

    /// Makes a change that was stored. It is not validated: it was valid for the release that stored it, and has to
    /// open in a stricter one.
    pub fn restore(&mut self, origin: &Origin, changes: impl IntoIterator<Item = Change>) {
        let id = self.roster.enrol(origin);
        for change in changes {
            match change {
                Change::Set(object) => self.set(&object.key(), Tag::new(id, false), object),
                Change::Delete(key) => self.withdraw(&key, id),
            };
        }
    }

    /// Marks all of an origin's objects, as when a client reconnects. They stay in effect. Setting one again, changed
    /// or not, clears its mark. Marks are not stored.
    pub fn mark(&mut self, origin: &Origin) {
        self.mark_all(origin, true);
    }

    /// Clears an origin's marks, to give up on a sweep.
    pub fn unmark(&mut self, origin: &Origin) {
        self.mark_all(origin, false);
    }
}

/// What these origins' objects come to together.
pub(crate) fn merged(origins: &BTreeMap<Origin, Intent>) -> Intent {
    let mut rib = Rib::default();
    for (origin, intent) in origins {
        rib.restore(origin, intent.objects().map(Change::Set));
    }
    rib.intent
}
