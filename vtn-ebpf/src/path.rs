//! The two ways in which the one pipeline is compiled, and how a packet gets from the first to the second.
//!
//! On the [`Fast`] path every stage is inlined and the [`Packet`] is in registers. A stage that meets something rare
//! [punts](Path::punt), and so does one that gives a verdict. The [`Slow`] path is another program, with a stack of its
//! own, in which stages are subprograms. It starts the packet over, or from the last checkpoint if the frame was edited.

use core::{arch::asm, mem::MaybeUninit, ops::Deref};

use aya_ebpf::{btf_maps::PerCpuArray, macros::btf_map};
use vtn_common::{Punt, Verdict};

use crate::{
    packet::{Packet, layer},
    sys::{
        Step,
        frame::Frame,
        log::Decision,
        verifier::{Argument, forget, zeroed},
    },
};

/// A frame, and the program that is working on it.
pub trait Path: Copy + Deref<Target = Frame> {
    const FAST: bool;

    /// Asks for the slow path. On the fast path this fails, so that the compiler drops what follows.
    fn punt(self, reason: Punt) -> Step<Slow>;

    /// Fails on a [`Shortcut`].
    #[inline(always)]
    fn unless_shortcut(self) -> Step<()> {
        Ok(())
    }

    /// Has `edit` change the frame. It must not punt, and gives the FIB entry or the [`next`](crate::packet::next) lookup
    /// that the packet goes on with. A later punt goes on from there too.
    fn checkpoint(self, packet: &mut Packet, edit: impl FnOnce(&mut Packet) -> Step<u32>) -> Step<u32>;

    #[inline(always)]
    fn is_fast(self) -> bool {
        Self::FAST
    }

    /// [`forget`], for an offset that only the slow path has a loop for.
    #[inline(always)]
    fn forget(self, value: u32) -> u32 {
        if Self::FAST { value } else { forget(value) }
    }

    /// How many of something this path looks at. Past the fast path's number, the caller punts.
    #[inline(always)]
    fn limit(self, fast: u32, slow: u32) -> u32 {
        if Self::FAST { fast } else { slow }
    }

    /// Whether something succeeded whose failure does not end the packet's way. On the fast path it may have punted.
    #[inline(always)]
    fn succeeded<T>(self, result: Step<T>) -> Step<bool> {
        if Self::FAST { result.map(|_| true) } else { Ok(result.is_ok()) }
    }

    /// Runs `stage` on an IP packet. The fast path gets a copy of it for each family.
    #[inline(always)]
    fn by_family<T>(self, packet: &mut Packet, stage: impl Fn(&mut Packet) -> T) -> T {
        if !Self::FAST {
            stage(packet)
        } else if packet.layer == layer::IPV6 {
            packet.layer = layer::IPV6;
            stage(packet)
        } else {
            packet.layer = layer::IPV4;
            stage(packet)
        }
    }
}

/// Declares a stage that is inlined on the fast path, and is a [`subprogram`] on the slow path.
macro_rules! stage {
    (
        $(#[$meta:meta])*
        $visibility:vis fn $name:ident($frame:ident: impl Path $(, $argument:ident: $type:ty)* $(,)?) -> Step<u32> $body:block
    ) => {
        $(#[$meta])*
        #[inline(always)]
        $visibility fn $name<P: Path>($frame: P $(, $argument: $type)*) -> Step<u32> {
            #[inline(always)]
            fn inlined($frame: impl Path $(, $argument: $type)*) -> Step<u32> $body

            subprogram!(
                fn $name($frame: $crate::path::Slow $(, $argument: $type)*) -> Step<u32> {
                    inlined($frame $(, $argument)*)
                }
            );
            if P::FAST { inlined($frame $(, $argument)*) } else { $name($crate::path::Slow(*$frame) $(, $argument)*) }
        }
    };
}

/// Declares the fields of a [`Packet`] that outlast a stage.
macro_rules! checkpoint {
    ($($field:ident: $type:ty),*) => {
        #[derive(Clone, Copy)]
        #[repr(C, align(8))]
        struct Checkpoint {
            $($field: $type,)*
            /// What the packet goes on with.
            next: u32,
        }

        impl Checkpoint {
            /// The writes are volatile, so that no field stays in a register for the sake of a punt.
            ///
            /// # Safety
            /// `place` must be valid to write.
            #[inline(always)]
            unsafe fn save(place: *mut Self, packet: &Packet, next: u32) {
                // SAFETY: the caller's promise.
                unsafe {
                    $((&raw mut (*place).$field).write_volatile(packet.$field);)*
                    (&raw mut (*place).next).write_volatile(next);
                }
            }

            #[inline(always)]
            fn restore(&self, packet: &mut Packet) -> u32 {
                $(packet.$field = self.$field;)*
                self.next
            }
        }
    };
}
checkpoint!(
    length: u32, received: u32, offset: u32, layer: u32, origin: u32, origin_layer: u32, flags: u32, vtn: u32,
    topology: u32, ttl: u32, label_class: u32, hash: u32, vlan: u32
);

/// What the fast path leaves for the slow path.
#[repr(C, align(8))]
pub struct Handover {
    /// The number of the [`Punt`]; that of `Other` if a stage gave a verdict.
    punt: u32,
    progress: u32,
    checkpoint: Checkpoint,
}

// The values of `Handover::progress`.
const UNEDITED: u32 = 0;
const EDITING: u32 = 1;
const EDITED: u32 = 2;

/// What the slow path works with. Its packet is here to spare the stack.
#[repr(C)]
struct SlowState {
    handover: Handover,
    packet: Packet,
}

#[btf_map(name = "slow_state")]
static SLOW_STATE: PerCpuArray<SlowState, 1> = PerCpuArray::new();

/// A frame on the fast path. Its handover is on the stack, and goes to the map only if it is punted.
#[derive(Clone, Copy)]
pub struct Fast(Frame, *mut Handover);

impl Fast {
    #[inline(always)]
    pub fn start(frame: Frame, handover: &mut MaybeUninit<Handover>) -> Self {
        let handover = handover.as_mut_ptr();
        // SAFETY: it comes from a reference. The other fields are read only once `progress` says that they are written.
        unsafe { handover.cast::<u64>().write_volatile(Punt::Other as u64 | u64::from(UNEDITED) << 32) };
        Self(frame, handover)
    }

    /// See [`Frame::with_front`].
    #[inline(always)]
    pub fn with_front<const N: usize>(self) -> Step<Self> {
        Ok(Self(self.0.with_front::<N>()?, self.1))
    }

    /// Puts the handover where the slow path finds it.
    #[inline(always)]
    pub fn hand_over(self) {
        // SAFETY: the map's element is this CPU's, and the handover outlives `self`.
        unsafe {
            let Some(to) = SLOW_STATE.get_ptr_mut(0).map(|state| &mut (*state).handover) else { return };
            // The compiler would otherwise keep what was stored in registers, all the way to here.
            asm!("{0} = {0}", in(reg) self.1, options(nostack));
            (to.punt, to.progress) = ((*self.1).punt, (*self.1).progress);
            if to.progress == EDITED {
                to.checkpoint = (*self.1).checkpoint;
            }
        }
    }
}

impl Path for Fast {
    const FAST: bool = true;

    #[inline(always)]
    fn punt(self, reason: Punt) -> Step<Slow> {
        core::hint::cold_path();
        // SAFETY: the handover outlives `self`.
        unsafe { (&raw mut (*self.1).punt).write_volatile(reason as u32) };
        Err(Verdict::Failed)
    }

    #[inline(always)]
    fn checkpoint(self, packet: &mut Packet, edit: impl FnOnce(&mut Packet) -> Step<u32>) -> Step<u32> {
        // SAFETY: the handover outlives `self`.
        unsafe { (&raw mut (*self.1).progress).write_volatile(EDITING) };
        let next = edit(packet)?;
        // SAFETY: the handover outlives `self`.
        unsafe {
            Checkpoint::save(&raw mut (*self.1).checkpoint, packet, next);
            (&raw mut (*self.1).progress).write_volatile(EDITED);
        }
        Ok(next)
    }
}

/// A frame on the fast path, in a copy of the stages that neither calls nor hashes, so that its state stays in
/// registers. Where that will not do, it fails with nothing changed, and the fast path goes on.
#[derive(Clone, Copy)]
pub struct Shortcut(pub Frame);

impl Path for Shortcut {
    const FAST: bool = true;

    #[inline(always)]
    fn punt(self, _: Punt) -> Step<Slow> {
        Err(Verdict::Failed)
    }

    #[inline(always)]
    fn unless_shortcut(self) -> Step<()> {
        core::hint::cold_path();
        Err(Verdict::Failed)
    }

    #[inline(always)]
    fn checkpoint(self, _: &mut Packet, _: impl FnOnce(&mut Packet) -> Step<u32>) -> Step<u32> {
        Err(Verdict::Failed)
    }
}

/// A frame on the slow path.
#[derive(Clone, Copy)]
pub struct Slow(pub Frame);

impl Slow {
    /// A new packet, and what the fast path has left for it.
    #[inline(always)]
    pub fn start() -> Option<(&'static mut Packet, &'static mut Handover)> {
        // SAFETY: the map's element is this CPU's, and all fields of a packet are integers.
        unsafe {
            let state = SLOW_STATE.get_ptr_mut(0)?;
            Some((zeroed(&mut *(&raw mut (*state).packet).cast()), &mut (*state).handover))
        }
    }
}

impl Handover {
    /// Moves it into a new packet. Returns what that goes on with, unless it starts over.
    #[inline(always)]
    pub fn take(&mut self, packet: &mut Packet) -> Option<Step<u32>> {
        Decision::Punted.log(self.punt, self.progress);
        packet.punt = core::mem::replace(&mut self.punt, Punt::Other as u32) as u8;
        match core::mem::replace(&mut self.progress, UNEDITED) {
            UNEDITED => None,
            EDITING => Some(Err(Verdict::Failed)),
            _ => Some(Ok(self.checkpoint.restore(packet))),
        }
    }
}

impl Path for Slow {
    const FAST: bool = false;

    #[inline(always)]
    fn punt(self, _: Punt) -> Step<Self> {
        Ok(self)
    }

    #[inline(always)]
    fn checkpoint(self, packet: &mut Packet, edit: impl FnOnce(&mut Packet) -> Step<u32>) -> Step<u32> {
        edit(packet)
    }
}

macro_rules! deref_to_frame {
    ($($path:ty),*) => {$(
        impl Deref for $path {
            type Target = Frame;

            #[inline(always)]
            fn deref(&self) -> &Frame {
                &self.0
            }
        }
    )*};
}
deref_to_frame!(Fast, Shortcut, Slow);

impl Argument for Slow {
    type Raw = <Frame as Argument>::Raw;

    #[inline(always)]
    fn into_raw(self) -> Self::Raw {
        self.0.into_raw()
    }

    #[inline(always)]
    unsafe fn from_raw(raw: Self::Raw) -> Option<Self> {
        // SAFETY: the caller's promise.
        unsafe { Frame::from_raw(raw) }.map(Self)
    }
}
