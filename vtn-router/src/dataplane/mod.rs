//! One generation of the programs and their tables. A change that the tables have no room for, a new release, and a
//! writer that died all lead to the next, which shares counters and queue state with this one.

mod cpus;
mod direct;
#[cfg(feature = "log")]
mod log;
mod losses;
mod meters;
mod object;

use std::{os::fd::BorrowedFd, path::Path};

use aya::maps::{CpuMap, DevMap, Map};
pub use cpus::Carry;
pub use losses::is_pinned;
pub use meters::{Meters, monotonic_ns};
pub use object::{FORWARD, Inheritance, OBJECT, Objects, PACE, SLOW_PATH};
use vtn_common::admission::{Profile, ticks};

use crate::{
    Error, Result,
    fib::{self, Changed, Inputs, Memory, Outgrown, ShadowTables},
};

/// The frames that may be on their way to a CPU that serves queues: the most that the kernel allows.
const CPU_RING: u32 = 16_384;

pub struct Dataplane {
    pub objects: Objects,
    pub memory: Memory,
    pub meters: Meters,
    pub shadow: ShadowTables,
}

fn memory_of(objects: &Objects) -> Result<Memory> {
    Ok(Memory {
        config: objects.plain("directory")?,
        cells: objects.plain("cells")?,
        fib_entries: objects.plain("actions")?,
        labels: objects.plain("labels")?,
    })
}

impl Dataplane {
    /// Compiles all tables, and loads programs with maps that have room for them.
    pub fn build(inputs: Inputs, hash_seed: u32, inheritance: Option<Inheritance>, tracing: bool) -> Result<Self> {
        let mut draft = Memory::unbounded().map_err(Error::bpf("reserve memory for the tables"))?;
        let (shadow, used) =
            ShadowTables::build(&mut draft, inputs, hash_seed).map_err(|Outgrown(what)| Error::Full(what))?;
        let objects = Objects::load(used.with_headroom(), inheritance, tracing)?;
        let mut memory = memory_of(&objects)?;
        memory.copy_from(&draft, used);
        Ok(Self { meters: Meters::new(&objects)?, objects, memory, shadow })
    }

    /// Opens the generation in a folder, with the shadow tables that its last writer left.
    pub fn open(pins: &Path, mut shadow: ShadowTables) -> Result<Self> {
        let objects = Objects::open(pins)?;
        shadow.reindex();
        Ok(Self { memory: memory_of(&objects)?, meters: Meters::new(&objects)?, objects, shadow })
    }

    pub fn program(&self, name: &str) -> BorrowedFd<'_> {
        self.objects.fd(name)
    }

    /// Changes the tables in place.
    pub fn update(&mut self, inputs: Inputs, changed: Changed, now_ns: u64) -> Result<(), Outgrown> {
        let queues = inputs.plan.queues.iter().filter(|_| changed.structure);
        let profiles = &self.memory.config[0].profiles;
        let new_profiles: Vec<(u16, Profile)> = queues
            .filter(|queue| profiles[usize::from(queue.slot)] != queue.profile)
            .map(|queue| (queue.slot, queue.profile))
            .collect();
        let icmp_interval = self.memory.config[0].node.icmp_interval;
        let result = self.shadow.update(&mut self.memory, inputs, changed);
        if icmp_interval != self.memory.config[0].node.icmp_interval {
            // The debt that a slower rate ran up would keep the router silent for up to a minute.
            self.meters.shared().icmp.limit(ticks(now_ns), 0);
        }
        new_profiles.iter().for_each(|(slot, profile)| self.meters.change_profile(*slot, profile, now_ns));
        result
    }

    /// Lets the programs redirect to the plan's devices and CPUs, and know devices by these interface indexes.
    pub fn connect(&mut self, Inputs { host, plan, .. }: Inputs, slots: &[(u32, u16)]) -> Result<()> {
        fib::map_devices(&mut self.memory.config[0], slots);
        const DEVICE: &str = "add a device to the devmap";
        const CPU: &str = "add a CPU to the cpumap";
        let devmap = self.objects.map("devices")?;
        self.meters.shared().devmap_id.set(devmap.info().map_err(Error::bpf(DEVICE))?.id().into());
        let mut devmap = DevMap::try_from(Map::DevMap(devmap)).map_err(Error::bpf(DEVICE))?;
        for (name, slot) in plan.slots.devices() {
            let index = host.devices.get(name).map_or(0, |device| device.index);
            if index != 0 && devmap.get(slot.into(), 0).ok().is_none_or(|entry| entry.if_index != index) {
                devmap.set(slot.into(), index, None, 0).map_err(Error::bpf(DEVICE))?;
            }
        }
        let mut cpumap = CpuMap::try_from(Map::CpuMap(self.objects.map("queue_cpus")?)).map_err(Error::bpf(CPU))?;
        for link in plan.links.values() {
            // Setting an entry again would start a new thread with a new ring.
            if cpumap.get(link.cpu, 0).is_err() {
                cpumap.set(link.cpu, CPU_RING, None, 0).map_err(Error::bpf(CPU))?;
            }
        }
        Ok(())
    }
}
