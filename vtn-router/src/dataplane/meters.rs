//! What the programs write: counters, and the state of queues.

use std::ptr;

use bytemuck::{Pod, Zeroable};
use vtn_common::{
    admission::{Profile, ticks},
    counters::{Count, Cpu},
    shared::Shared,
};

use super::{cpus::Cpus, object::Objects};
use crate::{Error, Result, fib::Mapped, plan::Slots};

/// The time that the programs see.
pub fn monotonic_ns() -> u64 {
    let now = nix::time::clock_gettime(nix::time::ClockId::CLOCK_MONOTONIC);
    now.map_or(0, |now| std::time::Duration::from(now).as_nanos() as u64)
}

pub struct Meters {
    shared: Mapped<Shared>,
    cpus: Mapped<Cpu>,
}

impl Meters {
    pub fn new(objects: &Objects) -> Result<Self> {
        // SAFETY: `Shared` is made of integers only.
        Ok(Self { shared: unsafe { objects.mapped("shared") }?, cpus: objects.plain("counters")? })
    }

    /// The counters of a generation whose other maps have an earlier layout. What all CPUs share reads as zero.
    pub fn counters_alone(objects: &Objects) -> Result<Self> {
        // SAFETY: as above.
        let shared = unsafe { Mapped::new(None, 1) }.map_err(Error::bpf("reserve memory for the counters"))?;
        Ok(Self { shared, cpus: objects.plain("counters")? })
    }

    pub fn shared(&self) -> &Shared {
        &self.shared[0]
    }

    /// Whether the counters have room for the machine's CPUs.
    pub fn fit_cpus(&self) -> bool {
        Cpus::count().ok().is_none_or(|cpus| cpus.fit(self.cpus.len()))
    }

    pub(super) fn last_cpu(&mut self) -> &mut Cpu {
        self.cpus.last_mut().expect("no map is empty")
    }

    /// These queues' errors, with the frames that were lost on the way to tc and that none has followed.
    pub fn errors(&self, slots: &[usize]) -> Vec<u64> {
        let overdue = |&slot: &usize| self.shared().queues[slot].backlog.overdue(ticks(monotonic_ns()));
        let before: Vec<_> = slots.iter().map(overdue).collect();
        if before.iter().any(|&frames| frames != 0) {
            // A frame that has just set out looks lost too. The count must not go down when it arrives.
            std::thread::sleep(std::time::Duration::from_millis(1));
        }
        let errors =
            |(slot, before): (&usize, u64)| self.sum(|cpu| &cpu.queues[*slot].errors) + before.min(overdue(slot));
        slots.iter().zip(before).map(errors).collect()
    }

    /// The sum over all CPUs of a record that is made of 64-bit counters.
    pub fn sum<T: Pod>(&self, part: impl Fn(&Cpu) -> &T) -> T {
        let mut sum = T::zeroed();
        for cpu in self.cpus.iter() {
            let counters: &[u64] = bytemuck::cast_slice(std::slice::from_ref(part(cpu)));
            for (sum, counter) in
                bytemuck::cast_slice_mut::<T, u64>(std::slice::from_mut(&mut sum)).iter_mut().zip(counters)
            {
                // SAFETY: a reference is valid to read. Volatile, because the programs write it meanwhile.
                *sum = sum.wrapping_add(unsafe { ptr::read_volatile(counter) });
            }
        }
        sum
    }

    /// Voids the credit that CPUs cached under a queue's old profile, and the debt that a slower rate ran up.
    pub fn change_profile(&self, slot: u16, profile: &Profile, now_ns: u64) {
        let (shared, slot) = (self.shared(), usize::from(slot));
        shared.queues[slot].change_profile(&shared.epochs[slot], profile, ticks(now_ns));
    }

    /// Clears the slots that `old` has and `new` lacks, once no packet uses them. What a queue sent stays with its link.
    pub fn clear(&mut self, old: &Slots, new: &Slots) {
        let slots: Vec<_> = old.queues.without(&new.queues).map(|(_, slot)| usize::from(slot)).collect();
        for ((key, slot), errors) in old.queues.without(&new.queues).zip(self.errors(&slots)) {
            let index = usize::from(slot);
            let (direct, counts) = (self.sum(|cpu| &cpu.lanes[index].direct), self.sum(|cpu| &cpu.queues[index]));
            let link = &mut self.cpus[0].links[usize::from(old.links[&key.link])];
            link.former_errors += errors;
            link.former_sent = Count {
                packets: link.former_sent.packets + direct.packets + counts.queued.packets,
                bytes: link.former_sent.bytes + direct.bytes + counts.queued.bytes,
            };
            self.clear_queue(index);
        }
        for index in old.links.without(&new.links).map(|(_, slot)| usize::from(slot)) {
            self.clear_queue(index);
            self.shared[0].links[index] = Default::default();
            self.cpus.iter_mut().for_each(|cpu| (cpu.verdicts[index], cpu.links[index]) = Zeroable::zeroed());
        }
        for index in old.vtns.without(&new.vtns).map(|(_, slot)| usize::from(slot)) {
            self.cpus.iter_mut().for_each(|cpu| (cpu.forwarded[index], cpu.dropped[index]) = Zeroable::zeroed());
        }
    }

    fn clear_queue(&mut self, index: usize) {
        self.shared[0].queues[index] = Default::default();
        self.cpus.iter_mut().for_each(|cpu| (cpu.lanes[index], cpu.queues[index]) = Zeroable::zeroed());
    }
}
