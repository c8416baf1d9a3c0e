//! Applying a file and rolling it back, with what follows from that for the other origins.

use std::{
    cell::LazyCell,
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
};

use foldhash::HashMap;

use super::{Origin, Rib, staged::Step};
use crate::{Change, Intent, Key, LabelRule, Name, Object, Rate, Sid, Target, Via, file::Config};

const LEARNT: [Origin; 2] = [Origin::Isis, Origin::Kernel];

impl Rib {
    /// Replaces the objects of these origins by the file's.
    pub(super) fn apply(&mut self, config: &Config, replaced: &BTreeSet<Origin>) -> Vec<Step> {
        let (none, named) = (Intent::default(), BTreeMap::from_iter(config.origins()));
        let mut steps =
            self.replace_all(replaced.iter().map(|origin| (origin, named.get(origin).copied().unwrap_or(&none))));
        // What a backup has learnt is left to be learnt again, but a client's queue cannot wait for its VTN.
        if let Some((_, learnt)) = config.origins().find(|(origin, _)| **origin == Origin::Isis) {
            let needed = self.named_vtns().into_iter().filter(|id| !self.intent.has_vtn(*id));
            let needed: Vec<_> = needed.filter_map(|id| learnt.get(&Key::Vtn(id))).map(Change::Set).collect();
            steps.push(self.step(&Origin::Isis, needed));
        }
        steps
    }

    /// The file's step comes first.
    pub(super) fn replace_all<'a>(&mut self, origins: impl Iterator<Item = (&'a Origin, &'a Intent)>) -> Vec<Step> {
        let switched = self.switched_links();
        let (file, clients): (Vec<_>, Vec<_>) = origins.partition(|(origin, _)| **origin == Origin::File);
        let none = Intent::default();
        let mut steps = vec![self.replace(&Origin::File, file.first().map_or(&none, |(_, intent)| intent))];
        steps.push(self.follow_file(switched));
        steps.extend(clients.into_iter().map(|(origin, intent)| self.replace(origin, intent)));
        steps
    }

    /// Takes from IS-IS and the kernel whatever the steps so far have left without its table, its link or its VTN.
    pub(super) fn withdraw_learnt(&mut self, steps: &mut Vec<Step>) {
        for origin in &LEARNT {
            let orphans = self.orphans(origin);
            steps.push(self.step(origin, orphans));
        }
        let mut keys = steps.iter().flat_map(|step| &step.delta.keys).filter(|key| !key.is_fib_entry());
        if keys.any(|key| self.intent.get(key).is_none()) {
            self.detach(&LEARNT, steps);
        }
    }

    /// Takes from every origin but the file whatever stands in the way of the file's objects.
    pub(super) fn evict(&mut self, steps: &mut Vec<Step>, speeds: &BTreeMap<Name, Rate>) {
        let others = self.roster.counts().map(|(origin, _)| origin).filter(|origin| **origin != Origin::File);
        let others: Vec<_> = others.cloned().collect();
        // An object that goes may leave its place to another origin's, which then has to fit in its turn.
        loop {
            let yields = |key: &Key| self.origin_of(key).is_some_and(|origin| *origin != Origin::File);
            let mut misfits = BTreeMap::<Origin, BTreeSet<Key>>::new();
            for key in self.intent.misfits(yields, |link| speeds.get(link).copied()) {
                misfits.entry(self.origin_of(&key).cloned().unwrap_or(Origin::File)).or_default().insert(key);
            }
            if misfits.is_empty() {
                return self.detach(&others, steps);
            }
            for (origin, keys) in misfits {
                steps.push(self.step(&origin, keys.into_iter().map(Change::Delete)));
            }
        }
    }

    fn detach(&mut self, origins: &[Origin], steps: &mut Vec<Step>) {
        for origin in origins {
            let changes = self.detached(origin);
            steps.push(self.step(origin, changes));
        }
    }

    /// The deletes of what was learnt by a table that the file does not have.
    fn orphans(&self, origin: &Origin) -> Vec<Change> {
        let (settings, named) = (&self.intent.settings, LazyCell::new(|| self.named_vtns()));
        if *origin == Origin::Isis && settings.isis.is_some() {
            return Vec::new();
        }
        let stays = |key: &Key| match key {
            Key::Route(topology, _) => *origin == Origin::Kernel && settings.mirrors.contains_key(topology),
            Key::Vtn(id) => self.get(&Origin::File, key).is_none() && named.contains(id),
            _ => false,
        };
        self.keys_of(origin).filter(|key| !stays(key)).map(Change::Delete).collect()
    }

    /// The changes after which an origin's objects are valid again: each loses the next hops on links that are gone, or
    /// else goes itself.
    fn detached(&self, origin: &Origin) -> Vec<Change> {
        let mut validate = self.intent.object_validator();
        let mut mend = |object: &Object| {
            validate(object).err()?;
            Some(self.narrowed(object).filter(|narrowed| self.intent.validate_object(narrowed).is_ok()))
        };
        // A million routes share a few targets.
        let mut targets = HashMap::<*const Target, Option<Option<Object>>>::default();
        let change = |object: Object| {
            let mended = match &object {
                Object::Route(topology, prefix, target) => {
                    match targets.entry(Arc::as_ptr(target)).or_insert_with(|| mend(&object)).as_ref()? {
                        Some(Object::Route(_, _, narrowed)) => {
                            Some(Object::Route(topology.clone(), *prefix, narrowed.clone()))
                        }
                        _ => None,
                    }
                }
                _ => mend(&object)?,
            };
            Some(mended.map_or_else(|| Change::Delete(object.key()), Change::Set))
        };
        self.objects_of(origin).filter_map(change).collect()
    }

    /// An object with only the next hops on links that exist, if there are any.
    fn narrowed(&self, object: &Object) -> Option<Object> {
        let left = |hops: &[Via]| {
            let mut left: Vec<_> =
                hops.iter().filter(|hop| self.intent.links.contains_key(&hop.link)).cloned().collect();
            if left.iter().all(|hop| hop.backup) {
                left.iter_mut().for_each(|hop| hop.backup = false);
            }
            Some(left).filter(|left| !left.is_empty())
        };
        Some(match object {
            Object::Route(topology, prefix, target) => {
                let target = Target { via: Some(left(target.next_hops())?), ..(**target).clone() };
                Object::Route(topology.clone(), *prefix, target.into())
            }
            Object::Label(label, rule) => {
                Object::Label(*label, LabelRule { via: left(&rule.via)?, ..(**rule).clone() }.into())
            }
            Object::Sid(address, sid) => Object::Sid(*address, Sid { via: left(&sid.via)?, ..(**sid).clone() }.into()),
            _ => return None,
        })
    }
}
