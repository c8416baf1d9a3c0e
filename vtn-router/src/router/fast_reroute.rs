//! Takes a device out of use beside the writer, which may be busy for seconds.

use std::{
    collections::BTreeMap,
    path::PathBuf,
    ptr,
    sync::atomic::{AtomicU64, Ordering},
};

use vtn_common::{
    LAYOUT_VERSION,
    config::{ConfigMap, Port},
};

use super::Router;
use crate::{dataplane::Objects, fib::Mapped, linux::Pin};

/// Sets and clears [`Port::USABLE`] in every generation of the tables that is pinned.
///
/// The writer may put back what it knew before, so repeat a [`FastReroute::set`] for as long as it has to hold.
pub(crate) struct FastReroute {
    pins: PathBuf,
    /// Older generations may have another layout.
    first_generation: u32,
    configs: BTreeMap<u32, Mapped<ConfigMap>>,
}

impl Router {
    pub(crate) fn fast_reroute(&self) -> FastReroute {
        let first_generation = self.record.generation + u32::from(self.record.layout != LAYOUT_VERSION);
        FastReroute { pins: self.instance.pin_dir(), first_generation, configs: BTreeMap::new() }
    }
}

impl FastReroute {
    /// Lets packets use the devices whose interface indexes are `chosen`, or not.
    pub fn set(&mut self, chosen: impl Fn(u32) -> bool, usable: bool) {
        self.follow_generations();
        let flag: u64 = bytemuck::cast(Port { mac: [0; 6], flags: Port::USABLE });
        let devices = self.configs.values_mut().flat_map(|config| &mut config[0].devices);
        for device in devices.filter(|device| device.index != 0 && chosen(device.index)) {
            // SAFETY: a `Port` is one aligned word, which the writer and the programs also access whole.
            let word = unsafe { AtomicU64::from_ptr(ptr::from_mut(&mut device.port).cast()) };
            // An empty `Port` is that of a device that was given up.
            _ = word.fetch_update(Ordering::AcqRel, Ordering::Acquire, |old| {
                Some(if usable { old | flag } else { old & !flag }).filter(|&new| old != 0 && new != old)
            });
        }
    }

    /// Lets go of the maps, so that those of an old generation can be freed.
    pub fn rest(&mut self) {
        self.configs.clear();
    }

    fn follow_generations(&mut self) {
        let mut known = std::mem::take(&mut self.configs);
        let generations = Pin::list(&self.pins).into_iter().filter_map(Pin::generation);
        for generation in generations.filter(|generation| *generation >= self.first_generation) {
            let pins = Pin::Generation(generation).path(&self.pins);
            // One that is only half pinned runs on no link yet.
            let open = || Objects::open(&pins).and_then(|objects| objects.plain("directory")).ok();
            self.configs.extend(known.remove(&generation).or_else(open).map(|config| (generation, config)));
        }
    }
}
