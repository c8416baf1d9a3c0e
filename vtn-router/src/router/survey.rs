//! Looks at the host for an intent: its devices, and the MACs of its gateways.

use std::{collections::BTreeSet, ptr, time::Duration};

use foldhash::HashSet;
use vtn_model::{Intent, Key, Mac, Name, Via, rib::Staged};

use super::{Warning, troubles::Troubles};
use crate::{
    Result, fib,
    linux::{self, Device, Host, HostError, NeighbourKey, Stack},
};

fn gateways_of<'a>(lists: impl Iterator<Item = &'a [Via]>) -> BTreeSet<NeighbourKey> {
    // A million routes share a few lists.
    let mut seen = HashSet::default();
    lists.filter(|list| seen.insert(ptr::from_ref(*list))).flatten().filter_map(fib::gateway).collect()
}

/// The next hops of each route, label and SID.
pub fn next_hops(intent: &Intent) -> impl Iterator<Item = &[Via]> {
    let routes = intent.routes.values().flat_map(|routes| routes.values()).map(|target| target.next_hops());
    let labels = intent.labels.values().map(|rule| &rule.via[..]);
    routes.chain(labels).chain(intent.sids.values().map(|sid| &sid.via[..]))
}

/// The neighbours whose MACs an intent needs.
pub fn gateways(intent: &Intent) -> BTreeSet<NeighbourKey> {
    gateways_of(next_hops(intent))
}

/// Those that the objects with these keys need.
pub fn gateways_at(intent: &Intent, keys: &[Key]) -> BTreeSet<NeighbourKey> {
    gateways_of(keys.iter().filter_map(|key| match key {
        Key::Route(topology, prefix) => Some(intent.routes.get(topology)?.get(prefix)?.next_hops()),
        Key::Label(label) => Some(&intent.labels.get(label)?.via[..]),
        Key::Sid(address) => Some(&intent.sids.get(address)?.via[..]),
        _ => None,
    }))
}

/// The same for a transaction of routes and labels, without looking its routes up again.
pub fn gateways_set_by(intent: &Intent, staged: &Staged) -> BTreeSet<NeighbourKey> {
    let routes = staged.routes().filter_map(|(_, _, target)| Some(target?.next_hops()));
    let labels = staged
        .keys()
        .iter()
        .filter_map(|key| if let Key::Label(label) = key { intent.labels.get(label) } else { None });
    gateways_of(routes.chain(labels.map(|rule| &rule.via[..])))
}

/// Has the kernel resolve those of the gateways that the host does not know, and returns the ones that stay unknown.
pub fn resolve(host: &mut Host, gateways: BTreeSet<NeighbourKey>, wait: Duration) -> Result<Vec<NeighbourKey>> {
    let mut unknown: Vec<_> = gateways.into_iter().filter(|key| !host.neighbours.contains_key(key)).collect();
    if !unknown.is_empty() {
        host.neighbours.extend(linux::resolve(&unknown, wait)?);
        unknown.retain(|key| !host.neighbours.contains_key(key));
    }
    Ok(unknown)
}

/// The host at one moment.
#[derive(Default)]
pub struct Survey {
    pub host: Host,
    pub stack: Stack,
}

impl Survey {
    /// The host now, and the devices that cannot serve, each with the reason. Those count as gone.
    ///
    /// A device that is gone, or reports no speed while it is down, keeps what was last known of it.
    pub fn take(intent: &Intent, last: &Host) -> Result<(Self, Vec<(Name, HostError)>)> {
        let (names, stack): (BTreeSet<_>, _) = (intent.device_names().collect(), Stack::read()?);
        let (mut host, misfits) = linux::survey_of(&stack, &names)?;
        for name in names {
            let last = last.devices.get(name).cloned().unwrap_or_else(never_seen);
            let speed = last.speed;
            let device = host.devices.entry(name.clone()).or_insert(Device { index: 0, up: false, ..last });
            device.speed = device.speed.or(speed);
        }
        Ok((Self { host, stack }, misfits))
    }

    /// A warning for each device that is gone or down, unless that is wanted or has been said.
    pub fn warnings(&self, intent: &Intent, troubles: &Troubles) -> Vec<Warning> {
        let warning = |(name, device): (&Name, &Device)| match device {
            Device { index: 0, .. } if !troubles.has(name) => Some(Warning::DeviceGone { device: name.clone() }),
            Device { index: 1.., up: false, .. } if intent.links.get(name).is_none_or(|link| !link.down) => {
                Some(Warning::DeviceDown { device: name.clone() })
            }
            _ => None,
        };
        self.host.devices.iter().filter_map(warning).collect()
    }

    /// Has a device count as gone.
    pub fn give_up(&mut self, name: &Name) {
        self.host.devices.get_mut(name).into_iter().for_each(|device| (device.index, device.up) = (0, false));
    }
}

fn never_seen() -> Device {
    Device {
        index: 0,
        mac: Mac([0; 6]),
        mtu: 1500,
        up: false,
        speed: None,
        takes_redirects: true,
        takes_multi_buffer: false,
        generic_xdp: false,
        addresses: Vec::new(),
    }
}
