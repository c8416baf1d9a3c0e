//! The memory that tables are written to: that of BPF arrays, or plain memory of the same shape.

use std::{
    io,
    num::NonZeroUsize,
    ops::{Deref, DerefMut},
    os::fd::BorrowedFd,
    ptr::NonNull,
    sync::atomic::{Ordering, fence},
};

use bytemuck::Pod;
use nix::sys::mman::{MapFlags, ProtFlags, mmap, mmap_anonymous, munmap};
use vtn_common::{
    config::ConfigMap,
    fib_entry::{FibEntry, LabelEntry},
    trie::{self, Cell},
};

/// A mapped array, of a type for which any bytes are a value.
pub struct Mapped<T> {
    start: NonNull<T>,
    length: usize,
}

// SAFETY: it owns its mapping, as a `Box` would.
unsafe impl<T: Send> Send for Mapped<T> {}
// SAFETY: likewise.
unsafe impl<T: Sync> Sync for Mapped<T> {}

impl<T> Mapped<T> {
    /// Maps a BPF array, or without one zeroed memory that is allocated as it is touched.
    ///
    /// # Safety
    /// Any bytes must be a valid `T`.
    pub unsafe fn new(map: Option<BorrowedFd<'_>>, length: usize) -> io::Result<Self> {
        let bytes = NonZeroUsize::new(length * size_of::<T>()).ok_or(io::ErrorKind::InvalidInput)?;
        let access = ProtFlags::PROT_READ | ProtFlags::PROT_WRITE;
        // SAFETY: the kernel chooses the address, and refuses more bytes than the map has.
        let start = unsafe {
            match map {
                Some(map) => mmap(None, bytes, access, MapFlags::MAP_SHARED, map, 0),
                None => mmap_anonymous(None, bytes, access, MapFlags::MAP_PRIVATE | MapFlags::MAP_NORESERVE),
            }
        }?;
        Ok(Self { start: start.cast(), length })
    }
}

impl<T: Pod> Mapped<T> {
    pub fn plain(map: Option<BorrowedFd<'_>>, length: usize) -> io::Result<Self> {
        // SAFETY: that is what `Pod` promises.
        unsafe { Self::new(map, length) }
    }
}

impl<T> Deref for Mapped<T> {
    type Target = [T];

    fn deref(&self) -> &[T] {
        // SAFETY: it is mapped until `self` is dropped.
        unsafe { std::slice::from_raw_parts(self.start.as_ptr(), self.length) }
    }
}

impl<T> DerefMut for Mapped<T> {
    fn deref_mut(&mut self) -> &mut [T] {
        // SAFETY: as above. The instance's lock keeps other writers out, and the programs only read what we write.
        unsafe { std::slice::from_raw_parts_mut(self.start.as_ptr(), self.length) }
    }
}

impl<T> Drop for Mapped<T> {
    fn drop(&mut self) {
        // SAFETY: this is the mapping that `new` made, and no reference outlives `self`.
        _ = unsafe { munmap(self.start.cast(), self.length * size_of::<T>()) };
    }
}

/// Writes a value that packets may be reading, after all that was written before it. Each aligned word, of the
/// type's alignment up to 8 bytes, changes at once. Says whether anything changed.
pub fn publish<T: Pod>(place: &mut T, value: T) -> bool {
    fn words<T: Pod, W: Pod + PartialEq>(place: &mut T, value: &T) -> bool {
        let places: &mut [W] = bytemuck::cast_slice_mut(std::slice::from_mut(place));
        let mut changed = false;
        for (place, &word) in places.iter_mut().zip(bytemuck::cast_slice::<T, W>(std::slice::from_ref(value))) {
            if *place != word {
                fence(Ordering::Release);
                // SAFETY: a reference is valid to write.
                unsafe { std::ptr::write_volatile(place, word) };
                changed = true;
            }
        }
        changed
    }
    match align_of::<T>() {
        1 => words::<T, u8>(place, &value),
        2 => words::<T, u16>(place, &value),
        4 => words::<T, u32>(place, &value),
        _ => words::<T, u64>(place, &value),
    }
}

/// The lengths of the arrays that are sized at load time. Those of maps are powers of two.
#[derive(Clone, Copy, Debug)]
pub struct Capacity {
    pub cells: u32,
    pub fib_entries: u32,
    pub labels: u32,
}

impl Capacity {
    const MOST: Self = Self { cells: trie::MAX_CELLS, fib_entries: trie::MAX_VALUES, labels: 1 << 20 };

    /// Room for this much, and to grow: generous while that is cheap, since each growth builds everything anew.
    pub fn with_headroom(self) -> Self {
        let room = |used: u32, cheap: u32| (used * 3).min(used + used / 4 + cheap).max(cheap / 8).next_power_of_two();
        Self {
            cells: room(self.cells, 1 << 21).min(Self::MOST.cells),
            fib_entries: room(self.fib_entries, 1 << 17).min(Self::MOST.fib_entries),
            labels: if self.labels > 1 << 16 { Self::MOST.labels } else { 1 << 16 },
        }
    }
}

/// All that the tables occupy.
pub struct Memory {
    pub config: Mapped<ConfigMap>,
    pub cells: Mapped<Cell>,
    pub fib_entries: Mapped<FibEntry>,
    pub labels: Mapped<LabelEntry>,
}

impl Memory {
    /// Plain memory for the largest tables that there can be.
    pub fn unbounded() -> io::Result<Self> {
        Ok(Self {
            config: Mapped::plain(None, 1)?,
            cells: Mapped::plain(None, Capacity::MOST.cells as usize)?,
            fib_entries: Mapped::plain(None, Capacity::MOST.fib_entries as usize)?,
            labels: Mapped::plain(None, Capacity::MOST.labels as usize)?,
        })
    }

    /// Copies the part in use of another memory.
    pub fn copy_from(&mut self, other: &Self, used: Capacity) {
        fn copy<T: Copy>(to: &mut [T], from: &[T], length: u32) {
            to[..length as usize].copy_from_slice(&from[..length as usize]);
        }
        copy(&mut self.config, &other.config, 1);
        copy(&mut self.cells, &other.cells, used.cells);
        copy(&mut self.fib_entries, &other.fib_entries, used.fib_entries);
        copy(&mut self.labels, &other.labels, used.labels);
    }
}
