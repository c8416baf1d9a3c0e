//! Finds in the kernel what an instance has installed, when no copy of its record can be read.
//!
//! Every instance gives its filter and its qdisc the same names, so only the pins tell whose they are.

use std::{collections::BTreeMap, path::Path};

use aya::maps::{DevMap, Map, MapData};
use vtn_common::config::{ConfigMap, DEVICES, LINKS};
use vtn_model::Name;

use super::{
    devices::{Devices, attached},
    record::{self, Record},
};
use crate::{
    Result,
    dataplane::{Objects, PACE},
    fib::Mapped,
    linux::{DeviceId, Host, IngressFilter, Instance, Pin, Stack, bpf},
    plan::Slots,
};

/// What the pins lead to in this thread's network namespace.
#[derive(Default)]
pub struct Salvage {
    pub slots: Slots,
    pub devices: Devices,
    /// The programs run on the devices of another network namespace.
    pub elsewhere: bool,
    /// Nothing tells the members in use from those that were given up, so none is among the devices.
    pub members_unknown: bool,
}

pub fn salvage(instance: &Instance, pins: &[Pin]) -> Result<Salvage> {
    let (folder, stack) = (instance.pin_dir(), Stack::read()?);
    let runs_here = |index, program| {
        stack.get(index).is_some_and(|link| [link.native_xdp, link.generic_xdp].contains(&Some(program)))
    };
    let hooked = pins.iter().filter_map(|&pin| if let Pin::Xdp(index) = pin { Some(index) } else { None });
    let programs: BTreeMap<_, _> = hooked.filter_map(|index| Some((index, attached(instance, index)?))).collect();
    if !programs.is_empty() && !programs.iter().any(|(&index, &program)| runs_here(index, program)) {
        return Ok(Salvage { elsewhere: true, ..Salvage::default() });
    }

    let mut generations: Vec<_> = pins.iter().filter_map(|pin| pin.generation()).collect();
    generations.sort_unstable();
    let generations: Vec<_> = generations.into_iter().map(|number| Pin::Generation(number).path(&folder)).collect();
    let pace = |pins: &Path| bpf::pinned(&pins.join(PACE)).and_then(bpf::program_info).ok().map(|(id, _)| id);
    let filters: Vec<_> = generations.iter().filter_map(|pins| pace(pins)).collect();
    let host = record::load_host(instance);
    let slots: BTreeMap<_, _> = generations.iter().flat_map(|pins| slots_of(pins, &host)).collect();

    let mut candidates = Vec::new();
    for link in stack.all() {
        let slot = slots.get(&link.index).copied();
        let hooked = programs.get(&link.index).is_some_and(|&program| runs_here(link.index, program));
        if slot.is_some() || pins.contains(&Pin::Xdp(link.index)) {
            // The configuration may know the device by an alternative name.
            let name = link.names().find(|name| host.devices.contains_key(*name)).unwrap_or(&link.name).clone();
            let device = DeviceId { name, index: link.index };
            let filter = IngressFilter::plan(&device)?.running()?;
            candidates.push((device, slot, hooked, filter));
        }
    }
    // An interface index alone could be that of a device in a namespace that is gone.
    let is_ours = |filter: &Option<u32>| filter.is_some_and(|id| filters.contains(&id));
    if !candidates.iter().any(|(_, _, hooked, filter)| *hooked || is_ours(filter)) {
        return Ok(Salvage::default());
    }

    let (others, mut devices) = (Record::devices_of_others(instance)?, Devices::default());
    let (mut links, mut members) = (Vec::<(Name, u16)>::new(), Vec::new());
    for (device, slot, hooked, filter) in candidates {
        if !hooked && !is_ours(&filter) && (filter.is_some() || others.contains(&device.index)) {
            continue;
        }
        let is_link = slot.map_or(filter.is_some(), |slot| usize::from(slot) < LINKS);
        if is_link { &mut links } else { &mut members }.extend(slot.map(|slot| (device.name.clone(), slot)));
        // A link whose slot is unknown gets one with the next generation.
        devices.adopt(instance, device, is_link.then(|| slot.unwrap_or(0)))?;
    }
    let slots = Slots { links: links.into(), members: members.into(), ..Slots::default() };
    let members_unknown = host.devices.is_empty() && generations.iter().all(|pins| config(pins).is_err());
    Ok(Salvage { slots, devices, elsewhere: false, members_unknown })
}

fn config(pins: &Path) -> Result<Mapped<ConfigMap>> {
    Objects::open(pins)?.plain("directory")
}

/// The interface index and the slot of each device that a generation sends on.
fn slots_of(pins: &Path, host: &Host) -> Vec<(u32, u16)> {
    let devmap = MapData::from_pin(pins.join("devices")).and_then(|map| DevMap::try_from(Map::DevMap(map)));
    let Ok(devmap) = devmap else { return Vec::new() };
    // The devmap keeps the devices that were given up. Where the tables cannot be read, the stored host tells which.
    let config = config(pins);
    let is_in_use = |&(index, slot): &(u32, u16)| match &config {
        Ok(config) => config[0].device_of[usize::from(index as u16)] == slot,
        Err(_) => host.devices.values().any(|device| device.index == index),
    };
    let entries = (0..DEVICES as u16).filter_map(|slot| Some((devmap.get(slot.into(), 0).ok()?.if_index, slot)));
    entries.filter(is_in_use).collect()
}
