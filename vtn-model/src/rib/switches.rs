//! `vtn link down` and `up`. An object wins whole, so the client `cli` has a copy of the link that differs in `down`.

use super::{Origin, Rib, staged::Step};
use crate::{Change, Key, Link, Name, Object};

impl Rib {
    /// Nothing, if there is no such link.
    pub(super) fn switch_link(&mut self, name: &Name, down: bool) -> Option<Step> {
        let cli = Origin::cli();
        let other = self.candidates(&Key::Link(name.clone())).into_iter().find(|(origin, _)| **origin != cli);
        let change = match other.and_then(|(origin, _)| self.link_of(origin, name)) {
            Some(original) => copy(name.clone(), Some(original), down),
            None => Change::Set(Object::Link(name.clone(), self.link_of(&cli, name)?.with_down(down).into())),
        };
        Some(self.step(&cli, [change]))
    }

    /// The file's links that are switched, each with its `down`.
    pub(super) fn switched_links(&self) -> Vec<(Name, bool)> {
        let switched = |name: &Name| {
            let (copy, original) = (self.link_of(&Origin::cli(), name)?, self.link_of(&Origin::File, name)?);
            (copy == original.with_down(copy.down)).then(|| (name.clone(), copy.down))
        };
        self.intent.links.keys().filter_map(switched).collect()
    }

    /// Copies those links again after the file has changed, so that the copies neither hide that nor outlive them.
    pub(super) fn follow_file(&mut self, switched: Vec<(Name, bool)>) -> Step {
        let copies =
            switched.into_iter().map(|(name, down)| copy(name.clone(), self.link_of(&Origin::File, &name), down));
        self.step(&Origin::cli(), copies.collect::<Vec<_>>())
    }

    pub(super) fn link_of(&self, origin: &Origin, name: &Name) -> Option<Link> {
        match self.get(origin, &Key::Link(name.clone()))? {
            Object::Link(_, link) => Some(*link),
            _ => None,
        }
    }
}

/// No copy is kept that would be the same as the original.
fn copy(name: Name, original: Option<Link>, down: bool) -> Change {
    match original.filter(|original| original.down != down) {
        Some(original) => Change::Set(Object::Link(name, original.with_down(down).into())),
        None => Change::Delete(Key::Link(name)),
    }
}
