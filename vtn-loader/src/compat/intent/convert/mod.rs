//! Conversions between the released objects and the model's.
//!
//! A new key in the model needs no change here. The model's values start from its constructors, only known fields are
//! read, and whatever else there is falls to a wildcard.

mod fields;
mod sharing;

use std::{collections::BTreeMap, sync::Arc};

use vtn_model as model;

use self::sharing::Twins;
use super::{Change, Intent, Key, LabelRule, Link, Name, Node, Object, Policy, Queue, Sid, Target, Vtn};

/// The links whose `bandwidth` gives percentages their meaning.
pub type Links = BTreeMap<Name, model::Link>;

/// Converts objects, such that those which shared a target or a rule share one afterwards.
#[derive(Debug, Default)]
pub struct Converter {
    model_targets: Twins<Target, model::Target>,
    model_rules: Twins<LabelRule, model::LabelRule>,
    targets: Twins<model::Target, Target>,
    rules: Twins<model::LabelRule, LabelRule>,
}

impl Converter {
    pub fn model_object(&mut self, object: &Object) -> model::Object {
        match object {
            Object::Node(node) => model::Object::Node(node.to_model().into()),
            Object::Link(name, link) => model::Object::Link(name.clone(), link.to_model().into()),
            Object::Vtn(id, vtn) => model::Object::Vtn(*id, vtn.to_model().into()),
            Object::Queue(key, queue) => model::Object::Queue(key.clone(), queue.to_model().into()),
            Object::Route(topology, prefix, target) => {
                model::Object::Route(topology.clone(), *prefix, self.model_targets.of(target, Target::to_model))
            }
            Object::Locator(prefix, vtn) => model::Object::Locator(*prefix, (*vtn).into()),
            Object::Label(label, rule) => model::Object::Label(*label, self.model_rules.of(rule, LabelRule::to_model)),
            Object::Sid(address, sid) => model::Object::Sid(*address, sid.to_model().into()),
            Object::Policy(rank, policy) => model::Object::Policy(*rank, policy.to_model().into()),
        }
    }

    pub fn model_change(&mut self, change: &Change) -> model::Change {
        match change {
            Change::Set(object) => model::Change::Set(self.model_object(object)),
            Change::Delete(key) => model::Change::Delete(key.to_model()),
        }
    }

    /// The nearest released object, if there is one.
    pub fn object(&mut self, object: &model::Object, links: &Links) -> Option<Object> {
        Some(match object {
            model::Object::Node(node) => Object::Node(Node::from_model(node).into()),
            model::Object::Link(name, link) => Object::Link(name.clone(), Link::from_model(link).into()),
            model::Object::Vtn(id, vtn) => Object::Vtn(*id, Vtn::from_model(vtn).into()),
            model::Object::Queue(key, queue) => {
                let bandwidth = links.get(&key.link).and_then(|link| link.bandwidth);
                Object::Queue(key.clone(), Queue::from_model(queue, bandwidth).into())
            }
            model::Object::Route(topology, prefix, target) => {
                Object::Route(topology.clone(), *prefix, self.target(target))
            }
            model::Object::Locator(prefix, locator) => Object::Locator(*prefix, locator.vtn),
            model::Object::Label(label, rule) => Object::Label(*label, self.rules.of(rule, LabelRule::from_model)),
            model::Object::Sid(address, sid) => Object::Sid(*address, Sid::from_model(sid)?.into()),
            model::Object::Policy(rank, policy) => Object::Policy(*rank, Policy::from_model(policy)?.into()),
            _ => return None,
        })
    }

    pub fn target(&mut self, target: &Arc<model::Target>) -> Arc<Target> {
        self.targets.of(target, Target::from_model)
    }

    pub fn change(&mut self, change: &model::Change, links: &Links) -> Option<Change> {
        match change {
            model::Change::Set(object) => self.object(object, links).map(Change::Set),
            model::Change::Delete(key) => Key::from_model(key).map(Change::Delete),
        }
    }

    pub fn intent(&mut self, intent: &model::Intent) -> Intent {
        intent.objects().filter_map(|object| self.object(&object, &intent.links)).collect()
    }

    pub fn model_intent(objects: impl IntoIterator<Item = Object>) -> model::Intent {
        let mut converter = Self::default();
        objects.into_iter().map(|object| converter.model_object(&object)).collect()
    }

    pub fn model_changes(changes: impl IntoIterator<Item = Change>) -> Vec<model::Change> {
        let mut converter = Self::default();
        changes.into_iter().map(|change| converter.model_change(&change)).collect()
    }
}

impl Object {
    pub(in crate::compat) fn to_model(&self) -> model::Object {
        Converter::default().model_object(self)
    }
}

impl Intent {
    pub(in crate::compat) fn to_model(&self) -> model::Intent {
        Converter::model_intent(self.objects())
    }

    /// The same for an intent that was read from the model and is written back. An object that still reads as its
    /// original does is that original, with its later keys. Routes and labels are too many to look up.
    pub(in crate::compat) fn to_model_over(
        &self,
        original: impl Fn(&model::Key) -> Option<model::Object>,
    ) -> model::Intent {
        let (mut intent, mut converter) = (self.to_model(), Converter::default());
        for key in self.structure() {
            let unchanged = |object: &model::Object| converter.object(object, &intent.links) == self.get(&key);
            if let Some(object) = original(&key.to_model()).filter(unchanged) {
                intent.insert(object);
            }
        }
        intent
    }

    /// The keys of all but the routes and labels.
    pub(super) fn structure(&self) -> impl Iterator<Item = Key> {
        ([Key::Node].into_iter().chain(self.links.keys().cloned().map(Key::Link)))
            .chain(self.vtns.keys().copied().map(Key::Vtn))
            .chain(self.queues.keys().cloned().map(Key::Queue))
            .chain(self.locators.keys().copied().map(Key::Locator))
            .chain(self.sids.keys().copied().map(Key::Sid))
            .chain(self.policies.keys().copied().map(Key::Policy))
    }

    /// The model's intent of only the objects with these keys.
    pub(super) fn excerpt(&self, keys: impl IntoIterator<Item = Key>) -> model::Intent {
        Converter::model_intent(keys.into_iter().filter_map(|key| self.get(&key)))
    }
}
