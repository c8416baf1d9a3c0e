//! Room in the counters for the CPUs that the machine has, and for those that may be added while it runs.

use std::{fs, io, path::Path, ptr};

use vtn_common::{Word, counters::Cpu};

use super::{Meters, object::Objects};
use crate::{Error, Result, fib::Mapped};

/// Each CPU's counters take 4 MiB, and a small virtual machine may call 240 CPUs possible.
const SPARE: u32 = 16;

/// One more than the highest number of a CPU.
#[derive(Clone, Copy)]
pub struct Cpus {
    present: u32,
    pub possible: u32,
}

impl Cpus {
    pub fn count() -> Result<Self> {
        let end = |name| {
            let path = format!("/sys/devices/system/cpu/{name}");
            let list = fs::read_to_string(&path).map_err(Error::file(&path))?;
            let last = list.trim().rsplit([',', '-']).next().and_then(|last| last.parse::<u32>().ok());
            last.map(|last| last + 1).ok_or_else(|| Error::file(path)(io::ErrorKind::InvalidData.into()))
        };
        Ok(Self { present: end("present")?, possible: end("possible")? })
    }

    /// The CPUs that new counters get room for.
    pub fn slots(self) -> u32 {
        self.possible.min(self.present + SPARE)
    }

    /// Whether counters for so many will do: they do while one more CPU can come.
    pub fn fit(self, slots: usize) -> bool {
        slots >= self.possible.min(self.present + 1) as usize
    }
}

/// Counters that have too little room, on their way into new ones.
pub struct Carry {
    old: Mapped<Cpu>,
    /// The sums that were moved so far.
    moved: Vec<u64>,
}

impl Carry {
    /// The counters of the generation in a folder, unless they have room for the machine's CPUs.
    pub fn if_needed(pins: &Path) -> Result<Option<Self>> {
        let old: Mapped<Cpu> = Objects::open_counters(pins)?.plain("counters")?;
        Ok((!Cpus::count()?.fit(old.len())).then(|| Self { old, moved: vec![0; size_of::<Cpu>() / 8] }))
    }

    /// Adds to the new counters what the old ones have gained. Call it before the links change over, and after.
    pub fn settle(&mut self, meters: &mut Meters) {
        let mut sum: Box<[u64]> = vec![0; self.moved.len()].into();
        for cpu in self.old.iter() {
            for (sum, counter) in sum.iter_mut().zip(bytemuck::cast_slice::<_, u64>(std::slice::from_ref(cpu))) {
                // SAFETY: a reference is valid to read. Volatile, because the programs write it meanwhile.
                *sum = sum.wrapping_add(unsafe { ptr::read_volatile(counter) });
            }
        }
        bytemuck::cast_slice_mut::<_, Cpu>(&mut sum)[0]
            .lanes
            .iter_mut()
            .for_each(|lane| lane.cache = Default::default());
        // The last place is the least likely to have a CPU that writes it.
        let target = bytemuck::cast_slice_mut::<_, u64>(std::slice::from_mut(meters.last_cpu()));
        for ((target, moved), sum) in target.iter_mut().zip(&mut self.moved).zip(sum) {
            if sum != *moved {
                // SAFETY: a `Word` is an aligned `u64`.
                unsafe { &*ptr::from_mut(target).cast::<Word>() }.add(sum.wrapping_sub(*moved));
                *moved = sum;
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn counters_have_room_for_added_cpus_and_not_for_every_possible_one() {
        let (fixed, elastic) = (Cpus { present: 8, possible: 8 }, Cpus { present: 2, possible: 240 });
        assert_eq!((fixed.slots(), elastic.slots()), (8, 18));
        assert!(fixed.fit(8) && elastic.fit(18) && !elastic.fit(2));
        assert!(Cpus { present: 17, ..elastic }.fit(18) && !Cpus { present: 18, ..elastic }.fit(18));
    }
}
