//! What is known of a packet so far.
//!
//! Taking a header off only moves `offset`. The frame is resized once, when it is sent, so until then an ICMP error
//! can quote the packet as it came.

use core::mem::MaybeUninit;

use vtn_common::{Verdict, directory::Index};

/// The result of a step, or the verdict that ends the packet's way.
pub type Step<T> = Result<T, Verdict>;

/// What lies at [`Packet::offset`].
pub mod layer {
    pub const IPV4: u8 = vtn_common::directory::IPV4 as u8;
    pub const IPV6: u8 = vtn_common::directory::IPV6 as u8;
    pub const MPLS: u8 = 2;
    /// A label that the one taken off has uncovered, and that has not been looked at.
    pub const MORE_LABELS: u8 = 3;
    /// The same for what is below the bottom label.
    pub const PAYLOAD: u8 = 4;
    /// As [`Packet::origin_layer`](super::Packet::origin_layer): there must be no ICMP error.
    pub const UNQUOTABLE: u8 = 5;
}

/// The bits of [`Packet::flags`].
pub mod state {
    /// It came from an edge link, and has not met the policies yet.
    pub const EDGE: u16 = 1;
    /// Only the host may have it.
    pub const MARTIAN: u16 = 1 << 1;
    /// It names an unknown VTN and is strict, so only the host may have it.
    pub const UNKNOWN_VTN: u16 = 1 << 2;
    /// Its VTN is final.
    pub const DECIDED: u16 = 1 << 3;
    /// It may not travel as best effort.
    pub const STRICT: u16 = 1 << 4;
    /// It carries the VTN option.
    pub const HAS_OPTION: u16 = 1 << 5;
    /// That option chose its VTN.
    pub const BY_OPTION: u16 = 1 << 6;
    /// A header was taken off it, or its destination was replaced.
    pub const TOUCHED: u16 = 1 << 7;
    /// Headers were put on it.
    pub const WRAPPED: u16 = 1 << 8;
    /// It is looked up in `topology`, a customer's table.
    pub const CUSTOMER: u16 = 1 << 9;
    /// `hash` is set.
    pub const HASHED: u16 = 1 << 10;
}

#[repr(C, align(8))]
pub struct Packet {
    /// The frame's length now.
    pub length: u32,
    /// Its length when it came.
    pub received: u32,
    /// Where the header to forward on starts.
    pub offset: u16,
    /// Where the packet that an ICMP error would be about starts.
    pub origin: u16,
    pub flags: u16,
    /// The slot of its VTN.
    pub vtn: u16,
    pub layer: u8,
    pub origin_layer: u8,
    /// The TTL that it came with.
    pub ttl: u8,
    /// The slot of the ingress link.
    pub ingress: u8,
    /// The VLAN that it came on, or 0.
    pub vlan: u16,
    /// The traffic class bits of the label that was taken off, in their place.
    pub label_class: u16,
    pub topology: u16,
    /// The slot of the device that it leaves by.
    pub device: u16,
    /// What goes with the verdict or the result: a pointer or an MTU for ICMP, an option's ID.
    pub detail: u32,

    // Set by `flow::chain`.
    /// Where the upper-layer header starts.
    pub upper: u16,
    /// Where the IP packet ends, and the frame's padding starts.
    pub end: u16,
    /// Where the first routing header with segments left starts, or 0.
    pub routing: u16,
    /// Where the Next Header field that announces it is.
    pub before_routing: u16,
    pub protocol: u8,
    // Set by `flow::identify`.
    /// As in a [`Flow`](crate::flow::Flow).
    pub ports: u64,
    pub hash: u32,

    // The state of `options::walk_options`.
    pub cursor: u16,
    pub options: u8,
    pub found: u8,

    /// The type and code of the ICMPv6 error about it.
    pub error: u16,
    /// The slot of the link that the error goes back by.
    pub sender_link: u8,
    /// For [`Packet::forget`].
    scratch: u32,
}

impl Packet {
    #[inline(always)]
    pub fn start(place: &mut MaybeUninit<Self>, length: u32, ingress: u8) -> &mut Self {
        // SAFETY: all its fields are integers.
        let packet = unsafe { zeroed(place) };
        (packet.length, packet.received, packet.ingress) = (length, length, ingress);
        packet
    }

    #[inline(always)]
    pub fn has(&self, flags: u16) -> bool {
        self.flags & flags != 0
    }

    /// Takes the VTN of a label, SID or locator, unless the packet has one.
    #[inline(always)]
    pub fn suggest_vtn(&mut self, slot: u16) {
        if self.vtn == 0 && !self.has(state::DECIDED) {
            self.vtn = slot;
        }
    }

    /// Takes the VTN that the packet itself names, or the default one if that is unknown.
    #[inline(always)]
    pub fn name_vtn(&mut self, index: &Index, key: u32) {
        self.flags |= state::DECIDED;
        self.vtn = index.get(key).map(|found| found.slot()).unwrap_or_else(|| {
            if self.has(state::STRICT) || directory!(node).strict != 0 {
                self.flags |= state::UNKNOWN_VTN;
            }
            0
        });
    }

    /// Passes a value through memory, so that the verifier forgets its range. An offset that a loop carries would
    /// otherwise have another range on every path, and no two paths could be checked as one.
    #[inline(always)]
    pub fn forget(&mut self, value: u32) -> u32 {
        let scratch = &raw mut self.scratch;
        // SAFETY: it comes from a reference.
        unsafe {
            scratch.write_volatile(value);
            scratch.read_volatile()
        }
    }

    /// The bytes from `offset` on.
    #[inline(always)]
    pub fn remaining(&self) -> u32 {
        self.length.saturating_sub(self.offset.into())
    }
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

/// `0..end`, for a loop that must not be unrolled: that costs stack, of which all functions together have 512 bytes.
#[inline(always)]
pub fn up_to(end: u32) -> core::ops::Range<u32> {
    0..vtn_common::opaque(end as usize) as u32
}

/// Declares a step as a global function, which the verifier checks once and on its own, however often it is called.
/// It takes up to three numbers and gives a `Step<u32>` of at most 31 bits.
macro_rules! subprogram {
    ($(#[$meta:meta])* $visibility:vis fn $name:ident($frame:ident, $packet:ident $(, $argument:ident)*) $body:block) => {
        $(#[$meta])*
        #[inline(always)]
        $visibility fn $name(
            frame: $crate::frame::Frame,
            packet: &mut $crate::packet::Packet,
            $($argument: u32,)*
        ) -> $crate::packet::Step<u32> {
            #[inline(always)]
            fn body(
                $frame: $crate::frame::Frame,
                $packet: &mut $crate::packet::Packet,
                $($argument: u32,)*
            ) -> $crate::packet::Step<u32> $body

            #[unsafe(no_mangle)]
            #[inline(never)]
            extern "C" fn $name(
                context: *mut aya_ebpf::bindings::xdp_md,
                packet: *mut $crate::packet::Packet,
                $($argument: u32,)*
            ) -> i32 {
                // Callers would leave out an argument that is not used, and the verifier wants them all.
                // SAFETY: it changes nothing.
                unsafe { core::arch::asm!("{0} = {0}", in(reg) context.addr(), options(nomem, nostack)) };
                // SAFETY: the caller's reference. The verifier insists on the check for null.
                let Some(packet) = (unsafe { packet.as_mut() }) else { return -1 };
                match body($crate::frame::Frame::new(context), packet, $($argument,)*) {
                    Ok(value) => value as i32,
                    Err(verdict) => i32::MIN | verdict as i32,
                }
            }

            let result = $name(frame.context(), packet, $($argument,)*);
            if result >= 0 { Ok(result as u32) } else { Err(vtn_common::Verdict::from_number(result as u8)) }
        }
    };
}
pub(crate) use subprogram;
