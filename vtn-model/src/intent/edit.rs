//! Reading and changing an intent one object at a time.

use std::collections::BTreeMap;

use crate::{Change, Intent, Key, Node, Object, Routes};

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
            Key::Api => Object::Api(self.settings.api.clone()?.into()),
            Key::Metrics => Object::Metrics(self.settings.metrics.clone()?.into()),
            Key::Mirror(name) => Object::Mirror(name.clone(), self.settings.mirrors.get(name)?.clone().into()),
            Key::Isis => Object::Isis(self.settings.isis.clone()?.into()),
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
            Object::Locator(prefix, locator) => Object::Locator(prefix, self.locators.insert(prefix, locator)?),
            Object::Label(label, rule) => Object::Label(label, self.labels.insert(label, rule)?),
            Object::Sid(address, sid) => Object::Sid(address, self.sids.insert(address, *sid)?.into()),
            Object::Policy(rank, policy) => Object::Policy(rank, self.policies.insert(rank, *policy)?.into()),
            Object::Api(api) => Object::Api(self.settings.api.replace(*api)?.into()),
            Object::Metrics(metrics) => Object::Metrics(self.settings.metrics.replace(*metrics)?.into()),
            Object::Mirror(name, it) => Object::Mirror(name.clone(), self.settings.mirrors.insert(name, *it)?.into()),
            Object::Isis(isis) => Object::Isis(self.settings.isis.replace(*isis)?.into()),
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
            Key::Api => Object::Api(self.settings.api.take()?.into()),
            Key::Metrics => Object::Metrics(self.settings.metrics.take()?.into()),
            Key::Mirror(name) => Object::Mirror(name.clone(), self.settings.mirrors.remove(name)?.into()),
            Key::Isis => Object::Isis(self.settings.isis.take()?.into()),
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
            .chain(self.locators.iter().map(|(prefix, locator)| Object::Locator(*prefix, *locator)))
            .chain(self.labels.iter().map(|(label, rule)| Object::Label(*label, rule.clone())))
            .chain(self.sids.iter().map(|(address, sid)| Object::Sid(*address, sid.clone().into())))
            .chain(self.policies.iter().map(|(rank, policy)| Object::Policy(*rank, policy.clone().into())))
            .chain(self.setting_keys().filter_map(|key| self.get(&key)))
    }

    /// The keys that its settings may have.
    fn setting_keys(&self) -> impl Iterator<Item = Key> + '_ {
        let mirrors = self.settings.mirrors.keys().cloned().map(Key::Mirror);
        [Key::Api, Key::Metrics].into_iter().chain(mirrors).chain([Key::Isis])
    }

    /// The same objects in the order of their keys.
    pub fn sorted_objects(&self) -> impl Iterator<Item = Object> + '_ {
        let mut keys: Vec<Key> = self.objects().map(|object| object.key()).collect();
        keys.sort_unstable();
        keys.into_iter().filter_map(|key| self.get(&key))
    }

    /// The changes that turn this intent into `new`: what is set, in the order of the keys, and then what is deleted,
    /// in the reverse order. So an object is set before, and deleted after, those that refer to it.
    pub fn diff(&self, new: &Self) -> Vec<Change> {
        let single = [Key::Node, Key::Api, Key::Metrics, Key::Isis];
        let mut keys: Vec<_> = single.into_iter().filter(|key| self.get(key) != new.get(key)).collect();
        keys.extend(differing(&self.settings.mirrors, &new.settings.mirrors).cloned().map(Key::Mirror));
        keys.extend(differing(&self.links, &new.links).cloned().map(Key::Link));
        keys.extend(differing(&self.vtns, &new.vtns).copied().map(Key::Vtn));
        keys.extend(differing(&self.queues, &new.queues).cloned().map(Key::Queue));
        keys.extend(differing(&self.locators, &new.locators).copied().map(Key::Locator));
        keys.extend(differing(&self.sids, &new.sids).copied().map(Key::Sid));
        keys.extend(differing(&self.policies, &new.policies).copied().map(Key::Policy));
        keys.extend(differing_hashed(&self.labels, &new.labels).copied().map(Key::Label));
        let none = Routes::default();
        for topology in differing(&self.routes, &new.routes) {
            let [old, new] = [self, new].map(|intent| intent.routes.get(topology).unwrap_or(&none));
            keys.extend(differing_hashed(old, new).map(|prefix| Key::Route(topology.clone(), *prefix)));
        }
        keys.sort_unstable();

        let mut changes = Vec::with_capacity(keys.len());
        keys.retain(|key| new.get(key).map(|object| changes.push(Change::Set(object))).is_none());
        changes.extend(keys.into_iter().rev().map(Change::Delete));
        changes
    }
}

fn differing<'a, K: Ord, V: PartialEq>(
    old: &'a BTreeMap<K, V>,
    new: &'a BTreeMap<K, V>,
) -> impl Iterator<Item = &'a K> {
    let set = new.iter().filter(|(key, value)| old.get(key) != Some(value)).map(|(key, _)| key);
    set.chain(old.keys().filter(|key| !new.contains_key(key)))
}

fn differing_hashed<'a, K: Eq + std::hash::Hash, V: PartialEq>(
    old: &'a foldhash::HashMap<K, V>,
    new: &'a foldhash::HashMap<K, V>,
) -> impl Iterator<Item = &'a K> {
    let set = new.iter().filter(|(key, value)| old.get(key) != Some(value)).map(|(key, _)| key);
    set.chain(old.keys().filter(|key| !new.contains_key(key)))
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
