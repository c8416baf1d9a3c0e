//! What a rollback goes back to.

use std::collections::BTreeMap;

use super::{Origin, Rib, staged::Step};
use crate::{Intent, Key, Name, Rate};

/// A router's configuration as it was when it was last confirmed.
#[derive(Debug, Default)]
#[non_exhaustive]
pub struct WayBack {
    /// All objects of the file, and of the clients whose objects a backup has replaced since.
    pub origins: BTreeMap<Origin, Intent>,
    /// The file's links that `vtn link` had switched, each with its `down`. The copies are not among the objects.
    pub switches: Vec<(Name, bool)>,
    /// The daemon's settings are not known, so they stay, and so does what was learnt by them.
    pub lacks_settings: bool,
}

impl Rib {
    /// Adds an origin's objects to a way back, unless it has them from earlier.
    pub fn save(&self, origin: &Origin, way_back: &mut WayBack) {
        if way_back.origins.contains_key(origin) {
            return;
        }
        let mut intent = self.intent_of(origin);
        if *origin == Origin::File {
            way_back.switches = self.switched_links();
        } else if *origin == Origin::cli() {
            // The copies follow the file, which may be an unconfirmed one by now.
            let switched = self.switched_links();
            switched.iter().for_each(|(name, _)| _ = intent.remove(&Key::Link(name.clone())));
            way_back.switches.retain(|switch| self.is_needless(switch));
            way_back.switches.extend(switched);
        }
        way_back.origins.insert(origin.clone(), intent);
    }

    pub(super) fn roll_back(&mut self, way_back: &WayBack, speeds: &BTreeMap<Name, Rate>) -> Vec<Step> {
        // A switch that the operator has turned since stays so. One that the file has made needless comes back.
        let is_lost = |switch: &&_| way_back.origins.contains_key(&Origin::cli()) || self.is_needless(switch);
        let lost = way_back.switches.iter().filter(is_lost).cloned().collect();
        let mut file = way_back.origins.get(&Origin::File).filter(|_| way_back.lacks_settings).cloned();
        file.iter_mut().for_each(|file| self.lend_settings(file));
        let origins = way_back.origins.iter().map(|(origin, intent)| match (origin, &file) {
            (Origin::File, Some(with_settings)) => (origin, with_settings),
            _ => (origin, intent),
        });
        let mut steps = self.replace_all(origins);
        steps.push(self.follow_file(lost));
        self.evict(&mut steps, speeds);
        if !way_back.lacks_settings {
            self.withdraw_learnt(&mut steps);
        }
        steps
    }

    /// Whether a switch has gone because the file no longer has the link, or has it in that state.
    fn is_needless(&self, (name, down): &(Name, bool)) -> bool {
        self.link_of(&Origin::cli(), name).is_none()
            && self.link_of(&Origin::File, name).is_none_or(|link| link.down == *down)
    }

    /// Gives an earlier file the present settings, without the IS-IS links that it does not have.
    fn lend_settings(&self, file: &mut Intent) {
        file.settings = self.intent.settings.clone();
        let stays = |name: &str| file.links.contains_key(name) || self.link_of(&Origin::File, &name.into()).is_none();
        file.settings.isis.iter_mut().for_each(|isis| isis.links.retain(|link| link.passive || stays(&link.name)));
    }
}
