//! Reading and changing an intent's own maps.

use std::collections::BTreeSet;

use super::{Change, DEFAULT_TOPOLOGY, Intent, Key, Name, Node, Object, Queue, QueueKey, Routes, VtnId};

impl Intent {
    /// The object with this key. The node's settings always exist.
    pub fn get(&self, key: &Key) -> Option<Object> {
        Some(match key {
            Key::Node => Object::Node(self.node.clone().into()),
            Key::Link(name) => Object::Link(name.clone(), self.links.get(name)?.clone().into()),
            Key::Vtn(id) => Object::Vtn(*id, self.vtns.get(id)?.clone().into()),
            Key::Queue(key) => Object::Queue(key.clone(), self.queues.get(key)?.clone().into()),
            Key::Route(topology, prefix) => {
                let target = self.routes.get(topology)?.get(prefix)?;
                Object::Route(topology.clone(), *prefix, target.clone())
            }
            Key::Locator(prefix) => Object::Locator(*prefix, *self.locators.get(prefix)?),
            Key::Label(label) => Object::Label(*label, self.labels.get(label)?.clone()),
            Key::Sid(address) => Object::Sid(*address, self.sids.get(address)?.clone().into()),
            Key::Policy(rank) => Object::Policy(*rank, self.policies.get(rank)?.clone().into()),
        })
    }

    /// Makes a change, without validating it, and returns the change that undoes it.
    pub fn apply(&mut self, change: Change) -> Change {
        let key = change.key();
        let old = match change {
            Change::Set(object) => self.insert(object),
            Change::Delete(key) => self.remove(&key),
        };
        old.map_or(Change::Delete(key), Change::Set)
    }

    /// Adds an object, without validating it, and returns the one that it replaces.
    pub fn insert(&mut self, object: Object) -> Option<Object> {
        Some(match object {
            Object::Node(node) => Object::Node(std::mem::replace(&mut self.node, *node).into()),
            Object::Link(name, link) => Object::Link(name.clone(), self.links.insert(name, *link)?.into()),
            Object::Vtn(id, vtn) => Object::Vtn(id, self.vtns.insert(id, *vtn)?.into()),
            Object::Queue(key, queue) => Object::Queue(key.clone(), self.queues.insert(key, *queue)?.into()),
            Object::Route(topology, prefix, target) => {
                let old = match self.routes.get_mut(&topology) {
                    Some(routes) => routes.insert(prefix, target),
                    None => self.routes.entry(topology.clone()).or_default().insert(prefix, target),
                };
                Object::Route(topology, prefix, old?)
            }
            Object::Locator(prefix, vtn) => Object::Locator(prefix, self.locators.insert(prefix, vtn)?),
            Object::Label(label, rule) => Object::Label(label, self.labels.insert(label, rule)?),
            Object::Sid(address, sid) => Object::Sid(address, self.sids.insert(address, *sid)?.into()),
            Object::Policy(rank, policy) => Object::Policy(rank, self.policies.insert(rank, *policy)?.into()),
        })
    }

    /// Takes an object out. The node's settings go back to their defaults.
    pub fn remove(&mut self, key: &Key) -> Option<Object> {
        Some(match key {
            Key::Node => Object::Node(std::mem::take(&mut self.node).into()),
            Key::Link(name) => Object::Link(name.clone(), self.links.remove(name)?.into()),
            Key::Vtn(id) => Object::Vtn(*id, self.vtns.remove(id)?.into()),
            Key::Queue(key) => Object::Queue(key.clone(), self.queues.remove(key)?.into()),
            Key::Route(topology, prefix) => {
                let routes = self.routes.get_mut(topology)?;
                let target = routes.remove(prefix)?;
                if routes.is_empty() {
                    self.routes.remove(topology);
                }
                Object::Route(topology.clone(), *prefix, target)
            }
            Key::Locator(prefix) => Object::Locator(*prefix, self.locators.remove(prefix)?),
            Key::Label(label) => Object::Label(*label, self.labels.remove(label)?),
            Key::Sid(address) => Object::Sid(*address, self.sids.remove(address)?.into()),
            Key::Policy(rank) => Object::Policy(*rank, self.policies.remove(rank)?.into()),
        })
    }

    /// Every object, each after those that it refers to. Default node settings are left out. Labels, and the routes
    /// of one topology, come in no particular order.
    pub fn objects(&self) -> impl Iterator<Item = Object> + '_ {
        let node = (self.node != Node::default()).then(|| Object::Node(self.node.clone().into()));
        let routes = self.routes.iter().flat_map(|(topology, routes)| {
            routes.iter().map(|(prefix, target)| Object::Route(topology.clone(), *prefix, target.clone()))
        });
        node.into_iter()
            .chain(self.links.iter().map(|(name, link)| Object::Link(name.clone(), link.clone().into())))
            .chain(self.vtns.iter().map(|(id, vtn)| Object::Vtn(*id, vtn.clone().into())))
            .chain(self.queues.iter().map(|(key, queue)| Object::Queue(key.clone(), queue.clone().into())))
            .chain(routes)
            .chain(self.locators.iter().map(|(prefix, vtn)| Object::Locator(*prefix, *vtn)))
            .chain(self.labels.iter().map(|(label, rule)| Object::Label(*label, rule.clone())))
            .chain(self.sids.iter().map(|(address, sid)| Object::Sid(*address, sid.clone().into())))
            .chain(self.policies.iter().map(|(rank, policy)| Object::Policy(*rank, policy.clone().into())))
    }

    /// The same objects in the order of their keys.
    pub fn sorted_objects(&self) -> impl Iterator<Item = Object> + '_ {
        let mut keys: Vec<Key> = self.objects().map(|object| object.key()).collect();
        keys.sort_unstable();
        keys.into_iter().filter_map(|key| self.get(&key))
    }

    /// The queues of one link.
    pub fn queues_on(&self, link: &Name) -> impl Iterator<Item = (&QueueKey, &Queue)> + use<'_> {
        let key = |vtn| QueueKey { link: link.clone(), vtn: VtnId(vtn) };
        self.queues.range(key(0)..=key(u32::MAX))
    }

    /// The number of routes in all topologies.
    pub fn route_count(&self) -> usize {
        self.routes.values().map(Routes::len).sum()
    }

    /// Every topology that something names. This walks all VTNs, SIDs and labels.
    pub fn topologies(&self) -> BTreeSet<&str> {
        let names = (self.routes.keys().chain(self.vtns.values().map(|vtn| &vtn.topology)))
            .chain(self.sids.values().flat_map(|sid| &sid.topology))
            .chain(self.labels.values().flat_map(|rule| &rule.topology));
        names.map(|name| &**name).chain([DEFAULT_TOPOLOGY]).collect()
    }
}

impl FromIterator<Object> for Intent {
    fn from_iter<I: IntoIterator<Item = Object>>(objects: I) -> Self {
        let mut intent = Self::default();
        for object in objects {
            intent.insert(object);
        }
        intent
    }
}
