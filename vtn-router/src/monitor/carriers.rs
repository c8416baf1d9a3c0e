//! Keeps packets off devices that have lost their carrier, whatever the router is busy with.

use std::collections::{BTreeMap, BTreeSet};

use vtn_model::Name;

use crate::{Router, linux::LinkChange, router::FastReroute};

pub struct Carriers {
    fast_reroute: FastReroute,
    /// The router's links and members, also those that do not exist now.
    names: BTreeSet<Name>,
    /// Those that exist, by interface index.
    devices: BTreeMap<u32, Carrier>,
    /// The indexes of those, and of the devices below the links.
    watched: BTreeSet<u32>,
    /// A carrier may have changed unseen, so all have to be read.
    in_doubt: bool,
}

#[derive(Clone)]
pub struct Carrier {
    pub name: Name,
    pub up: bool,
    /// The index and primary name of the device whose carrier it has, if the kernel may hold back the notice of its loss.
    pub told_late: Option<(u32, Name)>,
    /// The router has not yet seen it down.
    news: bool,
    /// No `down` setting can keep it out of use. Otherwise it is left to the router to bring it back.
    unhindered: bool,
}

impl Carriers {
    pub fn new(router: &Router) -> Self {
        let (names, devices, watched) = Default::default();
        let mut carriers = Self { fast_reroute: router.fast_reroute(), names, devices, watched, in_doubt: true };
        carriers.adopt(router);
        carriers
    }

    /// Takes over the router's devices. What is known here of their carriers is newer than what it knows.
    pub fn adopt(&mut self, router: &Router) {
        let (links, devices) = (&router.rib().intent().links, &router.host().devices);
        let none_is_down = links.values().all(|link| !link.down);
        let carriers = devices.iter().filter(|(_, device)| device.index != 0).map(|(name, device)| {
            let up = self.devices.get(&device.index).map_or(device.up, |known| known.up);
            let unhindered = links.get(name).map_or(none_is_down, |link| !link.down);
            let source = router.stack().carrier_of(device.index).filter(|link| link.is_told_late());
            let told_late = source.map(|link| (link.index, link.name.clone()));
            (device.index, Carrier { name: name.clone(), up, told_late, news: device.up, unhindered })
        });
        let carriers: BTreeMap<_, _> = carriers.collect();
        // A device's notices are passed over until it is known here.
        self.in_doubt |= carriers.keys().any(|index| !self.devices.contains_key(index));
        self.devices = carriers;
        self.names = devices.keys().cloned().collect();
        self.watched = router.device_indexes().chain(self.devices.keys().copied()).collect();
    }

    pub fn doubt(&mut self) {
        self.in_doubt = true;
    }

    /// Whether all carriers have to be read, which the caller then does.
    pub fn take_doubt(&mut self) -> bool {
        std::mem::take(&mut self.in_doubt)
    }

    pub fn devices(&self) -> &BTreeMap<u32, Carrier> {
        &self.devices
    }

    /// Whether the device with this index is one of the router's, or below one.
    pub fn watch(&self, index: u32) -> bool {
        self.watched.contains(&index)
    }

    /// Whether this device is, was, or is about to be such a one.
    pub fn concern(&self, link: &LinkChange) -> bool {
        link.master().into_iter().chain([link.index()]).any(|index| self.watch(index))
            || link.names().any(|name| self.names.contains(name))
    }

    /// Writes a device's state to the maps. Returns its name if that is news.
    pub fn note(&mut self, index: u32, up: bool) -> Option<Name> {
        let device = self.devices.get_mut(&index).filter(|device| device.up != up)?;
        (device.up, device.news) = (up, true);
        if !up || device.unhindered {
            self.fast_reroute.set(|other| other == index, up);
        }
        Some(device.name.clone())
    }

    /// Writes the losses again, since a transaction that began before one may have written over it.
    pub fn insist(&mut self) {
        let is_due = |device: &Carrier| !device.up && device.news;
        if !self.devices.values().any(is_due) {
            return self.fast_reroute.rest();
        }
        self.fast_reroute.set(|index| self.devices.get(&index).is_some_and(is_due), false);
    }
}
