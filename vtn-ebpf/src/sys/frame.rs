//! Checked access to a frame's bytes. All of the programs' packet pointers are in here.

use core::{arch::asm, hint::unlikely, intrinsics::is_val_statically_known};

use aya_ebpf::{bindings::xdp_md, helpers::generated as helper};
use vtn_common::{Verdict, opaque};

use super::{Step, subprogram::Argument};

/// The frame that XDP is running on.
#[derive(Clone, Copy)]
pub struct Frame {
    context: *mut xdp_md,
    /// Where it starts, and how many bytes from there need no further check.
    start: usize,
    checked: usize,
}

/// `N` bytes that are known to be in the frame. It is void once the frame has been resized.
#[derive(Clone, Copy)]
pub struct View<const N: usize>(*mut u8);

impl Frame {
    #[inline(always)]
    pub fn new(context: *mut xdp_md) -> Self {
        Self { context, start: 0, checked: 0 }
    }

    #[inline(always)]
    pub fn context(self) -> *mut xdp_md {
        self.context
    }

    /// The start and the end of the first buffer.
    #[inline(always)]
    fn bounds(self) -> (usize, usize) {
        let (start, end);
        // In assembly, since LLVM takes these fields for 32-bit numbers and the verifier for pointers.
        // SAFETY: they are the first two fields of the context.
        unsafe {
            asm!(
                "{start} = *(u32 *)({context} + 0)",
                "{end} = *(u32 *)({context} + 4)",
                context = in(reg) self.context,
                start = out(reg) start,
                end = lateout(reg) end,
                options(nostack, readonly),
            );
        }
        (start, end)
    }

    /// The length of the first buffer.
    #[inline(always)]
    pub fn linear_length(self) -> u32 {
        let (start, end) = self.bounds();
        opaque(end - start) as u32
    }

    /// The length of all buffers.
    #[inline(always)]
    pub fn length(self) -> u32 {
        // SAFETY: the context is valid.
        unsafe { helper::bpf_xdp_get_buff_len(self.context) as u32 }
    }

    #[inline(always)]
    pub fn interface(self) -> u32 {
        // SAFETY: the context is valid.
        unsafe { (*self.context).ingress_ifindex }
    }

    /// The first bytes.
    #[inline(always)]
    pub fn front<const N: usize>(self) -> Step<View<N>> {
        self.at(0)
    }

    /// Checks the first bytes once for all constant offsets into them. The verifier refuses the result's use once the
    /// frame has been resized.
    #[inline(always)]
    pub fn with_front<const N: usize>(self) -> Step<Self> {
        Ok(Self { start: Self::new(self.context).front::<N>()?.0 as usize, checked: N, ..self })
    }

    /// Bytes at an offset, which bounded walks keep below 32 KiB.
    #[inline(always)]
    pub fn at<const N: usize>(self, offset: u32) -> Step<View<N>> {
        let mut offset = offset as usize;
        if is_val_statically_known(offset) && offset + N <= self.checked {
            return Ok(View((self.start as *mut u8).wrapping_add(offset)));
        }
        let (mut start, end) = self.bounds();
        if !is_val_statically_known(offset) {
            (start, offset) = (opaque(start + (opaque(offset) & 0x7fff)), 0);
        }
        if opaque(start + offset + N) > end {
            core::hint::cold_path();
            return Err(Verdict::Truncated);
        }
        Ok(View((start as *mut u8).wrapping_add(offset)))
    }

    /// Starts to fetch the cache line of a byte, if the frame has it.
    #[inline(always)]
    pub fn prefetch(self, offset: u32) {
        _ = self.at::<1>(offset).map(|byte| byte.u8(0));
    }

    /// Moves the start: forwards if positive.
    #[inline(always)]
    pub fn move_start(self, by: i32) -> Step<()> {
        // SAFETY: the kernel checks the distance.
        succeeded(unsafe { helper::bpf_xdp_adjust_head(self.context, by) })
    }

    /// Moves the end: forwards if positive.
    #[inline(always)]
    pub fn move_end(self, by: i32) -> Step<()> {
        // SAFETY: the kernel checks the distance.
        succeeded(unsafe { helper::bpf_xdp_adjust_tail(self.context, by) })
    }

    /// Copies bytes, from any buffer, to the start of `to`.
    #[inline(always)]
    pub fn load<T>(self, offset: u32, to: &mut T, length: u32) -> Step<()> {
        let length = fitting::<T>(length)?;
        // SAFETY: `length` fits `to`, which callers make of plain integers.
        succeeded(unsafe { helper::bpf_xdp_load_bytes(self.context, offset, (&raw mut *to).cast(), length) })
    }

    /// Copies the first bytes of `from` into any buffer.
    #[inline(always)]
    pub fn store<T>(self, offset: u32, from: &T, length: u32) -> Step<()> {
        let length = fitting::<T>(length)?;
        // SAFETY: `length` fits `from`, which the helper only reads.
        succeeded(unsafe {
            helper::bpf_xdp_store_bytes(self.context, offset, (&raw const *from).cast_mut().cast(), length)
        })
    }
}

impl Argument for Frame {
    type Raw = *mut xdp_md;

    #[inline(always)]
    fn into_raw(self) -> Self::Raw {
        self.context
    }

    #[inline(always)]
    unsafe fn from_raw(raw: Self::Raw) -> Option<Self> {
        // Callers would leave out an argument that is not used, and the verifier wants them all.
        // SAFETY: it changes nothing.
        unsafe { asm!("{0} = {0}", in(reg) raw.addr(), options(nomem, nostack)) };
        Some(Self::new(raw))
    }
}

#[inline(always)]
fn succeeded(result: i64) -> Step<()> {
    if unlikely(result != 0) { Err(Verdict::Failed) } else { Ok(()) }
}

/// A length from 1 to the size of `T`, in a form whose lower bound older verifiers see too.
#[inline(always)]
fn fitting<T>(length: u32) -> Step<u32> {
    let last = opaque((length as usize).wrapping_sub(1));
    if last < size_of::<T>() { Ok(opaque(opaque(last) + 1) as u32) } else { Err(Verdict::Failed) }
}

impl<const N: usize> View<N> {
    /// Some of its bytes.
    #[inline(always)]
    pub fn part<const M: usize>(self, at: usize) -> View<M> {
        assert!(at + M <= N);
        View(self.0.wrapping_add(at))
    }

    /// A field as it lies in memory. Volatile, so that it is one load although it may be unaligned.
    #[inline(always)]
    pub fn raw<T: Copy>(self, at: usize) -> T {
        assert!(at + size_of::<T>() <= N);
        // SAFETY: it is within the view, and the architectures that we run on load unaligned words.
        unsafe { self.0.add(at).cast::<T>().read_volatile() }
    }

    #[inline(always)]
    pub fn set_raw<T: Copy>(self, at: usize, value: T) {
        assert!(at + size_of::<T>() <= N);
        // SAFETY: as for `raw`.
        unsafe { self.0.add(at).cast::<T>().write_volatile(value) }
    }

    #[inline(always)]
    pub fn u8(self, at: usize) -> u8 {
        self.raw(at)
    }

    #[inline(always)]
    pub fn u16(self, at: usize) -> u16 {
        u16::from_be(self.raw(at))
    }

    #[inline(always)]
    pub fn u32(self, at: usize) -> u32 {
        u32::from_be(self.raw(at))
    }

    #[inline(always)]
    pub fn u64(self, at: usize) -> u64 {
        u64::from_be(self.raw(at))
    }

    #[inline(always)]
    pub fn set_u8(self, at: usize, value: u8) {
        self.set_raw(at, value);
    }

    #[inline(always)]
    pub fn set_u16(self, at: usize, value: u16) {
        self.set_raw(at, value.to_be());
    }

    #[inline(always)]
    pub fn set_u32(self, at: usize, value: u32) {
        self.set_raw(at, value.to_be());
    }

    #[inline(always)]
    pub fn set_u64(self, at: usize, value: u64) {
        self.set_raw(at, value.to_be());
    }

    /// An IPv6 address, as it lies in memory.
    #[inline(always)]
    pub fn address(self, at: usize) -> [u64; 2] {
        [self.raw(at), self.raw(at + 8)]
    }

    #[inline(always)]
    pub fn set_address(self, at: usize, address: [u64; 2]) {
        self.set_raw(at, address[0]);
        self.set_raw(at + 8, address[1]);
    }
}
