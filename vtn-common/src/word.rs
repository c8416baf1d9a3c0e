//! Memory that several CPUs share, and indexing that the verifier can follow.

use core::cell::UnsafeCell;
#[cfg(not(target_arch = "bpf"))]
use core::sync::atomic::{AtomicU64, Ordering::SeqCst};

/// An atomic `u64`. `AtomicU64` itself has no read-modify-write operations on the BPF target.
#[derive(Debug, Default)]
#[repr(C, align(8))]
pub struct Word(UnsafeCell<u64>);

// SAFETY: every access is a single aligned load, store or atomic instruction.
unsafe impl Sync for Word {}

#[cfg(target_arch = "bpf")]
#[expect(missing_docs, reason = "documented on the host's twin")]
impl Word {
    #[inline(always)]
    pub fn get(&self) -> u64 {
        // SAFETY: the pointer is valid and aligned, and BPF loads such a word at once.
        unsafe { self.0.get().read_volatile() }
    }

    #[inline(always)]
    pub fn set(&self, value: u64) {
        // SAFETY: as for `get`.
        unsafe { self.0.get().write_volatile(value) }
    }

    #[inline(always)]
    pub fn add(&self, value: u64) -> u64 {
        use core::intrinsics::{AtomicOrdering::SeqCst, atomic_xadd};
        // SAFETY: the pointer is valid and aligned.
        unsafe { atomic_xadd::<u64, u64, { SeqCst }>(self.0.get(), value) }
    }

    #[inline(always)]
    pub fn replace_if(&self, old: u64, new: u64) -> bool {
        use core::intrinsics::{AtomicOrdering::SeqCst, atomic_cxchg};
        // SAFETY: the pointer is valid and aligned.
        unsafe { atomic_cxchg::<u64, { SeqCst }, { SeqCst }>(self.0.get(), old, new).1 }
    }
}

#[cfg(not(target_arch = "bpf"))]
impl Word {
    fn atomic(&self) -> &AtomicU64 {
        // SAFETY: the pointer is valid and aligned for as long as `self`, and is only used atomically.
        unsafe { AtomicU64::from_ptr(self.0.get()) }
    }

    /// Reads it.
    pub fn get(&self) -> u64 {
        self.atomic().load(SeqCst)
    }

    /// Writes it.
    pub fn set(&self, value: u64) {
        self.atomic().store(value, SeqCst);
    }

    /// Adds, wrapping, and returns what it held.
    pub fn add(&self, value: u64) -> u64 {
        self.atomic().fetch_add(value, SeqCst)
    }

    /// Writes `new` if it holds `old`, and says whether it did.
    pub fn replace_if(&self, old: u64, new: u64) -> bool {
        self.atomic().compare_exchange(old, new, SeqCst, SeqCst).is_ok()
    }
}

/// Hides a value from the optimiser, which would otherwise drop a mask or a check that it knows to be needless
/// and the verifier does not.
#[inline(always)]
pub fn opaque(value: usize) -> usize {
    #[cfg(target_arch = "bpf")]
    let value = {
        let mut value = value;
        // The JIT emits nothing for this. Without an instruction, BTF would have two source lines at one place.
        // SAFETY: it changes nothing.
        unsafe { core::arch::asm!("{0} = {0}", inout(reg) value, options(pure, nomem, nostack)) };
        value
    };
    value
}

macro_rules! shift {
    ($name:ident, $instruction:literal, $method:ident) => {
        /// Shifts by the low six bits of `by`. BPF does just that (RFC 9669 4.1), but LLVM would mask them first.
        #[inline(always)]
        pub(crate) fn $name(value: u64, by: u64) -> u64 {
            #[cfg(target_arch = "bpf")]
            {
                let mut value = value;
                // SAFETY: it changes only its register.
                unsafe { core::arch::asm!($instruction, inout(reg) value, in(reg) by, options(pure, nomem, nostack)) };
                value
            }
            #[cfg(not(target_arch = "bpf"))]
            value.$method(by as u32)
        }
    };
}
shift!(shift_left, "{0} <<= {1}", wrapping_shl);
shift!(shift_right, "{0} >>= {1}", wrapping_shr);

#[inline(always)]
fn within<const N: usize>(index: u32) -> usize {
    const { assert!(N.is_power_of_two()) };
    opaque(index as usize) & (N - 1)
}

/// An element of a table, whose index wraps.
#[inline(always)]
pub fn at<T, const N: usize>(table: &[T; N], index: impl Into<u32>) -> &T {
    &table[within::<N>(index.into())]
}

/// Loads an index that is too narrow to exceed its table. The verifier knows that of a load of this width, so no mask
/// is needed, as long as the compiler does not cut the index out of a wider load.
#[inline(always)]
pub fn narrow<T: Copy + Into<usize>>(index: &T) -> usize {
    // SAFETY: a reference is valid to read.
    unsafe { core::ptr::read_volatile(index) }.into()
}

/// An element of a table to write, whose index wraps.
#[inline(always)]
pub fn at_mut<T, const N: usize>(table: &mut [T; N], index: impl Into<u32>) -> &mut T {
    let element = &raw mut table[within::<N>(index.into())];
    // Its address is worked out once, and not for each field: an instruction's offset has only 16 bits.
    // SAFETY: it is the same pointer.
    unsafe { &mut *core::ptr::with_exposed_provenance_mut(opaque(element.expose_provenance())) }
}
