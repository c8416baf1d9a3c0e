//! Ways to keep down what the verifier has to follow, and the stack that functions take.

use core::mem::MaybeUninit;

use vtn_common::opaque;

/// Makes the verifier forget a value's range. An offset that a loop carries would otherwise have another range on every
/// path, and no two paths could be checked as one.
#[inline(always)]
pub fn forget(value: u32) -> u32 {
    let zero = &config!(node).zero;
    // SAFETY: a reference is valid to read.
    value ^ unsafe { core::ptr::read_volatile(zero) }
}

/// `0..end`, for a loop that must not be unrolled: that costs stack, of which all functions together have 512 bytes.
#[inline(always)]
pub fn up_to(end: u32) -> core::ops::Range<u32> {
    0..opaque(end as usize) as u32
}

/// Keeps the compiler from moving what follows a branch to before it, where the other branch would pay for it too.
#[inline(always)]
pub fn barrier() {
    // SAFETY: it changes nothing. The verifier removes it.
    unsafe { core::arch::asm!("goto +0", options(nomem, nostack)) };
}

/// Has a value worked out here, and not later from what it is made of, which would have to be kept until then.
#[inline(always)]
pub fn settle(mut value: u64) -> u64 {
    // SAFETY: it changes nothing. The JIT emits nothing for it.
    unsafe { core::arch::asm!("{0} = {0}", inout(reg) value, options(nomem, nostack)) };
    value
}

/// Fills a record with zeros. It goes word by word, since the compiler would call `memset`, which goes byte by byte.
///
/// # Safety
/// Zeros must be a valid `T`.
#[inline(always)]
pub unsafe fn zeroed<T>(place: &mut MaybeUninit<T>) -> &mut T {
    const { assert!(align_of::<T>() == 8) };
    for word in 0..size_of::<T>() / 8 {
        // SAFETY: it is within the record, which is aligned.
        unsafe { place.as_mut_ptr().cast::<u64>().add(word).write_volatile(0) };
    }
    // SAFETY: the caller's promise.
    unsafe { place.assume_init_mut() }
}
