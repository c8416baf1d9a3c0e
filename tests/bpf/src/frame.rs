//! Access to a frame's bytes.

use core::mem::MaybeUninit;

use aya_ebpf::helpers::{bpf_ktime_get_ns, bpf_xdp_get_buff_len, bpf_xdp_load_bytes};
use aya_ebpf::programs::XdpContext;

pub const ETHERNET: usize = 14;
pub const IPV4: u16 = 0x0800;
pub const IPV6: u16 = 0x86dd;

/// The start of a frame. The verifier refuses any access beyond the length that `new` checked.
#[derive(Clone, Copy)]
pub struct Head(usize);

impl Head {
    #[inline(always)]
    pub fn new(ctx: &XdpContext, len: usize) -> Option<Self> {
        Self::at(ctx, 0, len)
    }

    /// The same for the part of a frame from an offset on, which the verifier must know a bound of.
    #[inline(always)]
    pub fn at(ctx: &XdpContext, offset: usize, len: usize) -> Option<Self> {
        // SAFETY: the context is valid. The reads are volatile because `bpf_xdp_adjust_head` changes both fields.
        let (start, end) =
            unsafe { ((&raw const (*ctx.ctx).data).read_volatile(), (&raw const (*ctx.ctx).data_end).read_volatile()) };
        let start = start as usize + offset;
        (start + len <= end as usize).then_some(Self(start))
    }

    #[inline(always)]
    pub fn get<T: Copy>(self, offset: usize) -> T {
        // SAFETY: the verifier checks bounds and alignment. `read_unaligned` would become one load for each byte.
        unsafe { ((self.0 + offset) as *const T).read_volatile() }
    }

    #[inline(always)]
    pub fn set<T: Copy>(self, offset: usize, value: T) {
        // SAFETY: as in `get`.
        unsafe { ((self.0 + offset) as *mut T).write_volatile(value) }
    }
}

/// Copies bytes from anywhere in a frame, multi-buffer or not.
#[inline(always)]
pub fn load<const N: usize>(ctx: &XdpContext, offset: u32) -> Option<[u8; N]> {
    let mut bytes = MaybeUninit::<[u8; N]>::uninit();
    // SAFETY: the helper fills all N bytes when it succeeds.
    unsafe {
        (bpf_xdp_load_bytes(ctx.ctx, offset, bytes.as_mut_ptr().cast(), N as u32) == 0).then(|| bytes.assume_init())
    }
}

#[inline(always)]
pub fn length(ctx: &XdpContext) -> u64 {
    // SAFETY: the context is valid.
    unsafe { bpf_xdp_get_buff_len(ctx.ctx) }
}

#[inline(always)]
pub fn now() -> u64 {
    // SAFETY: the helper has no preconditions.
    unsafe { bpf_ktime_get_ns() }
}
