//! Sets and withdraws one origin's object, and keeps the winner in effect.

use std::sync::Arc;

use super::{
    Origin, Rib,
    tags::{Id, Tag},
};
use crate::{Key, Node, Object, Target};

/// An origin's object.
#[derive(Clone, Debug)]
pub(super) struct Claim {
    pub(super) tag: Tag,
    pub(super) object: Object,
}

/// What one step did.
pub(super) enum Effect {
    /// The origin's object and mark are as they were.
    Nothing,
    /// Only the mark changed.
    Remarked,
    /// The origin's object changed from this, and the intent did not.
    Hidden(Option<Claim>),
    /// The intent changed from this.
    Visible(Option<Object>, Outcome),
}

/// What there is to know about a change of the intent, besides its key and the old object.
#[derive(Debug)]
pub(super) struct Outcome {
    /// The old object's tag, if it was the origin's own.
    pub(super) own: Option<Tag>,
    /// The origin took its object away.
    pub(super) withdrawn: bool,
    /// The target now in effect, for a route. It spares later steps a lookup in a table too large for the cache.
    pub(super) target: Option<Arc<Target>>,
}

impl Outcome {
    pub(super) fn new(own: Option<Tag>, withdrawn: bool, new: Option<Object>) -> Self {
        let target = if let Some(Object::Route(_, _, target)) = new { Some(target) } else { None };
        Self { own, withdrawn, target }
    }
}

impl Effect {
    fn of_same_object(old: Tag, new: Tag) -> Self {
        if old == new { Self::Nothing } else { Self::Remarked }
    }
}

impl Rib {
    pub(super) fn claim(&self, id: Id, key: &Key) -> Option<Object> {
        if self.tags.presumed(key)?.id() == id {
            return self.intent.get(key);
        }
        self.shadowed.get(key)?.iter().find(|claim| claim.tag.id() == id).map(|claim| claim.object.clone())
    }

    pub(super) fn keys_where(&self, wanted: impl Fn(Tag) -> bool + Copy) -> impl Iterator<Item = Key> {
        let shadowed = self.shadowed.iter().filter(move |(_, claims)| claims.iter().any(|claim| wanted(claim.tag)));
        self.tags.keys_where(&self.intent, wanted).chain(shadowed.map(|(key, _)| key.clone()))
    }

    /// Every origin's every object.
    pub(super) fn claims(&self) -> impl Iterator<Item = Claim> {
        let default_node = self.intent.get(&Key::Node).filter(|_| self.intent.node == Node::default());
        let objects = default_node.into_iter().chain(self.intent.objects());
        let owned = objects.filter_map(|object| Some(Claim { tag: self.tags.presumed(&object.key())?, object }));
        owned.chain(self.shadowed.values().flatten().cloned())
    }

    pub(super) fn set(&mut self, key: &Key, tag: Tag, mut object: Object) -> Effect {
        self.interner.share(&mut object);
        let presumed = self.tags.presumed(key);
        let outranks = |winner: Tag| {
            winner.id() != tag.id() && self.roster.origin(winner).rank(key) < self.roster.origin(tag).rank(key)
        };
        if presumed.is_some_and(outranks) && self.tags.get(key, &self.intent).is_some() {
            return self.set_shadowed(key, Claim { tag, object });
        }
        let old = self.intent.insert(object.clone());
        if presumed != Some(tag) {
            self.tags.insert(key, tag, &self.intent);
        }
        let winner = presumed.filter(|_| old.is_some());
        let own = winner.filter(|winner| winner.id() == tag.id());
        let rival = winner.filter(|_| own.is_none());
        if let (Some(tag), Some(object)) = (rival, &old) {
            self.shadow(key, Claim { tag, object: object.clone() });
        }
        *self.roster.count(tag.id()) += usize::from(own.is_none());
        match own {
            _ if old.as_ref() != Some(&object) => Effect::Visible(old, Outcome::new(own, false, Some(object))),
            Some(own) => Effect::of_same_object(own, tag),
            None => Effect::Hidden(None),
        }
    }

    fn set_shadowed(&mut self, key: &Key, new: Claim) -> Effect {
        let mut claims = self.shadowed.get_mut(key).into_iter().flatten();
        match claims.find(|claim| claim.tag.id() == new.tag.id()) {
            Some(old) if old.object == new.object => {
                Effect::of_same_object(std::mem::replace(&mut old.tag, new.tag), new.tag)
            }
            Some(old) => Effect::Hidden(Some(std::mem::replace(old, new))),
            None => {
                *self.roster.count(new.tag.id()) += 1;
                self.shadow(key, new);
                Effect::Hidden(None)
            }
        }
    }

    pub(super) fn withdraw(&mut self, key: &Key, id: Id) -> Effect {
        let Some(winner) = self.tags.presumed(key) else { return Effect::Nothing };
        if winner.id() != id {
            let Some(claim) = self.unshadow(key, id) else { return Effect::Nothing };
            *self.roster.count(id) -= 1;
            return Effect::Hidden(Some(claim));
        }
        let waiting = self.shadowed.get(key).into_iter().flatten().map(|claim| claim.tag);
        let heir = waiting.min_by_key(|tag| self.roster.origin(*tag).rank(key));
        let (old, new) = match heir.and_then(|heir| self.unshadow(key, heir.id())) {
            Some(heir) => {
                self.tags.insert(key, heir.tag, &self.intent);
                (self.intent.insert(heir.object.clone()), Some(heir.object))
            }
            None => {
                let Some(old) = self.intent.remove(key) else { return Effect::Nothing };
                self.tags.remove(key, &self.intent);
                // The node's settings never go: the defaults take their place.
                (Some(old), if *key == Key::Node { self.intent.get(key) } else { None })
            }
        };
        *self.roster.count(id) -= 1;
        if old == new {
            Effect::Hidden(old.map(|object| Claim { tag: winner, object }))
        } else {
            Effect::Visible(old, Outcome::new(Some(winner), true, new))
        }
    }

    fn shadow(&mut self, key: &Key, claim: Claim) {
        // Rarely is there more than one, and a first push would make room for four.
        self.shadowed.entry(key.clone()).or_insert_with(|| Vec::with_capacity(1)).push(claim);
    }

    fn unshadow(&mut self, key: &Key, id: Id) -> Option<Claim> {
        let claims = self.shadowed.get_mut(key)?;
        let claim = claims.swap_remove(claims.iter().position(|claim| claim.tag.id() == id)?);
        if claims.is_empty() {
            self.shadowed.remove(key);
        }
        Some(claim)
    }

    /// Sets or clears the mark of all of an origin's objects.
    pub(super) fn mark_all(&mut self, origin: &Origin, marked: bool) {
        let Some(id) = self.roster.find(origin) else { return };
        let shadowed = self.shadowed.values_mut().flatten().map(|claim| &mut claim.tag);
        self.tags.tags_mut().chain(shadowed).filter(|tag| tag.id() == id).for_each(|tag| *tag = Tag::new(id, marked));
    }

    /// Turns the mark of one object over.
    pub(super) fn flip_mark(&mut self, key: &Key, id: Id) {
        let flipped = |tag: Tag| Tag::new(id, !tag.is_marked());
        if let Some(winner) = self.tags.get(key, &self.intent).filter(|winner| winner.id() == id) {
            self.tags.insert(key, flipped(winner), &self.intent);
        }
        for claim in self.shadowed.get_mut(key).into_iter().flatten().filter(|claim| claim.tag.id() == id) {
            claim.tag = flipped(claim.tag);
        }
    }
}
