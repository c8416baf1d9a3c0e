//! Hands out runs of an array's elements, and takes them back only once no packet can still be reading them.

use std::{collections::BTreeMap, thread::JoinHandle};

use serde::{Deserialize, Serialize};

use super::Outgrown;
use crate::linux::grace_period;

/// Runs start at multiples of their length, up to this: a cache line of cells.
const ALIGNMENT: u32 = 4;
/// Elements that are let pile up before a grace period is started for them.
const WORTH_WAITING: u32 = 256;

/// Lengths up to this are rounded up to whole cache lines, and greater ones to powers of two.
const FINE: u32 = 128;

/// A run's start and its length.
type Run = (u32, u32);

#[derive(Debug, Default, Serialize, Deserialize)]
pub struct Pool {
    what: Kind,
    /// No element from here on was ever used.
    end: u32,
    /// The starts of free runs, by their length.
    free: BTreeMap<u32, Vec<u32>>,
    /// Given back, and perhaps still being read.
    retired: Vec<Run>,
    retired_elements: u32,
    /// Free once `grace` has ended.
    cooling: Vec<Run>,
    #[serde(skip)]
    grace: Option<JoinHandle<bool>>,
}

/// What a pool holds.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub enum Kind {
    #[default]
    Cells,
    FibEntries,
    Neighbours,
}

impl Pool {
    /// Element 0 is never handed out, so that it can mean none. Others are skipped as a [`Gap`](vtn_common::Gap).
    pub fn new(what: Kind) -> Self {
        let end = match what {
            Kind::Cells => 44,
            Kind::FibEntries => 84,
            Kind::Neighbours => 1,
        };
        Self { what, end, ..Self::default() }
    }

    pub fn end(&self) -> u32 {
        self.end
    }

    /// The elements that are neither free nor on their way to that.
    #[cfg(test)]
    pub fn in_use(&self) -> i64 {
        let free = self.free.iter().map(|(&length, starts)| length * starts.len() as u32);
        let unused: u32 = free.chain(self.retired.iter().chain(&self.cooling).map(|run| run.1)).sum();
        i64::from(self.end) - i64::from(unused)
    }

    fn rounded(length: usize) -> u32 {
        let length = length as u32;
        if (ALIGNMENT..FINE).contains(&length) {
            length.next_multiple_of(ALIGNMENT)
        } else {
            length.next_power_of_two()
        }
    }

    /// The start of a run, in an array of this capacity.
    pub fn take(&mut self, length: usize, capacity: usize) -> Result<u32, Outgrown> {
        let length = Self::rounded(length);
        if let Some(start) = self.take_now(length, capacity) {
            return Ok(start);
        }
        self.reclaim_all();
        self.take_now(length, capacity).ok_or(Outgrown(match self.what {
            Kind::Cells => "routes",
            Kind::FibEntries => "next hops",
            Kind::Neighbours => "neighbours",
        }))
    }

    fn take_now(&mut self, length: u32, capacity: usize) -> Option<u32> {
        if let Some(start) = self.free.get_mut(&length).and_then(Vec::pop) {
            return Some(start);
        }
        let start = self.end.next_multiple_of(length.min(ALIGNMENT));
        if (start + length) as usize > capacity {
            return None;
        }
        self.free.entry(1).or_default().extend(self.end..start);
        self.end = start + length;
        Some(start)
    }

    /// Gives back a run that nothing points to any more.
    pub fn retire(&mut self, start: u32, length: usize) {
        self.retired.push((start, Self::rounded(length)));
        self.retired_elements += length as u32;
    }

    /// Frees what has waited long enough, and has a thread wait for the next lot.
    pub fn reclaim(&mut self) {
        if let Some(grace) = self.grace.take_if(|grace| grace.is_finished())
            && grace.join().unwrap_or(false)
        {
            self.free_cooling();
        }
        if self.grace.is_none() && self.retired_elements >= WORTH_WAITING {
            self.start_cooling();
            self.grace = std::thread::Builder::new().spawn(|| grace_period().is_ok()).ok();
        }
    }

    fn reclaim_all(&mut self) {
        self.start_cooling();
        self.grace = None;
        if !self.cooling.is_empty() && grace_period().is_ok() {
            self.free_cooling();
        }
    }

    fn start_cooling(&mut self) {
        self.cooling.append(&mut self.retired);
        self.retired_elements = 0;
    }

    fn free_cooling(&mut self) {
        for (start, length) in self.cooling.drain(..) {
            self.free.entry(length).or_default().push(start);
        }
    }
}
