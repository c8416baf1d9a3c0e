//! The origin of each object, in two bytes.

use std::collections::BTreeMap;

use foldhash::HashMap;
use ipnet::IpNet;

use super::origin::Origin;
use crate::{Intent, Key, Name, Routes};

/// The most clients that may have objects at once.
pub(super) const MAX_CLIENTS: usize = 1_024;

/// An origin's place in the roster.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct Id(u16);

/// An object's origin, and whether a sweep would take it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct Tag(u16);

impl Tag {
    pub(super) fn new(id: Id, marked: bool) -> Self {
        Self(id.0 << 1 | u16::from(marked))
    }

    pub(super) fn id(self) -> Id {
        Id(self.0 >> 1)
    }

    pub(super) fn is_marked(self) -> bool {
        self.0 & 1 == 1
    }
}

/// The origins and the number of objects that each has. One with none gives up its place to the next newcomer.
#[derive(Debug, Default)]
pub(super) struct Roster(Vec<(Origin, usize)>);

impl Roster {
    pub(super) fn find(&self, origin: &Origin) -> Option<Id> {
        self.0.iter().position(|(known, _)| known == origin).map(|index| Id(index as u16))
    }

    /// The origin's place. It holds until the next call, and then as long as the origin has objects.
    pub(super) fn enrol(&mut self, origin: &Origin) -> Id {
        self.find(origin).unwrap_or_else(|| {
            let index = self.0.iter().position(|(_, count)| *count == 0).unwrap_or(self.0.len());
            match self.0.get_mut(index) {
                Some(place) => place.0 = origin.clone(),
                None => self.0.push((origin.clone(), 0)),
            }
            Id(index as u16)
        })
    }

    pub(super) fn origin(&self, tag: Tag) -> &Origin {
        &self.0[usize::from(tag.id().0)].0
    }

    pub(super) fn count(&mut self, id: Id) -> &mut usize {
        &mut self.0[usize::from(id.0)].1
    }

    pub(super) fn counts(&self) -> impl Iterator<Item = (&Origin, usize)> {
        self.0.iter().filter(|(_, count)| *count > 0).map(|(origin, count)| (origin, *count))
    }
}

/// The tag of each object of an intent.
#[derive(Debug, Default)]
pub(super) struct Tags {
    routes: BTreeMap<Name, RouteTags>,
    others: HashMap<Key, Tag>,
}

/// The tags of one topology's routes. A large table mostly has one origin, whose routes then take no entry here: that
/// halves the cache misses of an update.
#[derive(Debug)]
struct RouteTags {
    usual: Tag,
    exceptions: HashMap<IpNet, Tag>,
    /// The number of exceptions at which to see whether another tag has become the usual one.
    review_at: usize,
}

/// Fewer exceptions than this are not worth a walk of the routes.
const FEW: usize = if cfg!(test) { 1 } else { 1_024 };

impl RouteTags {
    fn get(&self, prefix: &IpNet) -> Tag {
        self.exceptions.get(prefix).copied().unwrap_or(self.usual)
    }

    fn review(&mut self, routes: &Routes) {
        let mut counts = HashMap::<Tag, usize>::default();
        self.exceptions.values().for_each(|tag| *counts.entry(*tag).or_default() += 1);
        if let Some((most, count)) = counts.into_iter().max_by_key(|(_, count)| *count)
            && count > routes.len() - self.exceptions.len()
        {
            let tags = routes.keys().map(|prefix| (*prefix, self.get(prefix)));
            self.exceptions = tags.filter(|(_, tag)| *tag != most).collect();
            self.usual = most;
        }
        self.review_at = FEW.max(2 * self.exceptions.len());
    }
}

impl Tags {
    /// The tag that this key's object has, provided that the intent has such an object.
    pub(super) fn presumed(&self, key: &Key) -> Option<Tag> {
        match key {
            Key::Route(topology, prefix) => Some(self.routes.get(topology)?.get(prefix)),
            _ => self.others.get(key).copied(),
        }
    }

    pub(super) fn get(&self, key: &Key, intent: &Intent) -> Option<Tag> {
        let exists = match key {
            Key::Route(topology, prefix) => intent.routes.get(topology)?.contains_key(prefix),
            _ => true,
        };
        self.presumed(key).filter(|_| exists)
    }

    /// Tags an object that is in the intent.
    pub(super) fn insert(&mut self, key: &Key, tag: Tag, intent: &Intent) {
        let Key::Route(topology, prefix) = key else {
            self.others.insert(key.clone(), tag);
            return;
        };
        let Some(tags) = self.routes.get_mut(topology) else {
            self.routes
                .insert(topology.clone(), RouteTags { usual: tag, exceptions: HashMap::default(), review_at: FEW });
            return;
        };
        if tag == tags.usual {
            tags.exceptions.remove(prefix);
        } else if tags.exceptions.insert(*prefix, tag).is_none() && tags.exceptions.len() >= tags.review_at {
            tags.review(&intent.routes[topology]);
        }
    }

    /// Forgets an object that has left the intent.
    pub(super) fn remove(&mut self, key: &Key, intent: &Intent) {
        match key {
            Key::Route(topology, _) if !intent.routes.contains_key(topology) => drop(self.routes.remove(topology)),
            Key::Route(topology, prefix) => {
                if let Some(tags) = self.routes.get_mut(topology) {
                    tags.exceptions.remove(prefix);
                }
            }
            _ => drop(self.others.remove(key)),
        }
    }

    /// The keys whose tags are wanted. A small origin's are found without walking a large origin's routes.
    pub(super) fn keys_where<'a>(
        &'a self,
        intent: &'a Intent,
        wanted: impl Fn(Tag) -> bool + Copy,
    ) -> impl Iterator<Item = Key> {
        let routes = self.routes.iter().flat_map(move |(topology, tags)| {
            let all = intent.routes.get(topology).filter(|_| wanted(tags.usual)).into_iter().flat_map(Routes::keys);
            let usual = all.filter(|prefix| !tags.exceptions.contains_key(prefix));
            let exceptions = tags.exceptions.iter().filter(move |(_, tag)| wanted(**tag)).map(|(prefix, _)| prefix);
            usual.chain(exceptions).map(|prefix| Key::Route(topology.clone(), *prefix))
        });
        self.others.iter().filter(move |(_, tag)| wanted(**tag)).map(|(key, _)| key.clone()).chain(routes)
    }

    pub(super) fn tags_mut(&mut self) -> impl Iterator<Item = &mut Tag> {
        let routes = self.routes.values_mut().flat_map(|tags| tags.exceptions.values_mut().chain([&mut tags.usual]));
        self.others.values_mut().chain(routes)
    }
}
