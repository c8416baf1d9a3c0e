//! The two ways in which the one pipeline is compiled, and how a packet gets from program to program.
//!
//! On the [`Fast`] path every stage is inlined and the [`Packet`] is in registers. A stage that meets something rare
//! [punts](Path::punt), and so does one that gives a verdict. The [`Slow`] path is another program, with a stack of its
//! own, in which stages are subprograms. It goes on from the packet's last checkpoint, or else starts it over.

use core::ops::Deref;

use aya_ebpf::{bindings::xdp_action::XDP_ABORTED, btf_maps::PerCpuArray, macros::btf_map};
use vtn_common::{Program, Punt, Verdict};

use crate::{
    packet::{Packet, layer},
    sys::{
        Step,
        frame::Frame,
        log::Decision,
        maps,
        subprogram::Argument,
        verifier::{barrier, forget, zeroed},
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

/// Declares the fields of a [`Packet`] that outlast a stage, and those that do not. Each must be one or the other.
macro_rules! checkpoint {
    (kept: $($field:ident),*; dropped: $($other:ident),*) => {
        #[repr(C)]
        struct Checkpoint {
            $($field: u32,)*
            /// What the packet goes on with.
            next: u32,
        }

        impl Checkpoint {
            #[inline(always)]
            fn save(&mut self, packet: &Packet, next: u32) {
                let &Packet { $($field,)* $($other: _,)* } = packet;
                $(self.$field = $field;)*
                self.next = next;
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
    kept: length, received, offset, layer, origin, origin_layer, flags, vtn, topology, ttl, label_class, hash, vlan,
        ingress, protocol;
    dropped: upper, end, routing, before_routing, detail, ports, error, sender_link, punt
);

/// What one program leaves for the next, on this CPU.
#[repr(C)]
pub struct Handover {
    /// The number of the [`Punt`]; that of `Other` if a stage gave a verdict.
    punt: u32,
    progress: u32,
    checkpoint: Checkpoint,
    /// The slow path's packet, which is here to spare the stack.
    packet: Packet,
}

// The values of `Handover::progress`. It is `NO_CHECKPOINT` between packets.
const NO_CHECKPOINT: u32 = 0;
const EDITING: u32 = 1;
const AT_CHECKPOINT: u32 = 2;

#[btf_map(name = "handover")]
static HANDOVER: PerCpuArray<Handover, 1> = PerCpuArray::new();

impl Handover {
    #[inline(always)]
    pub fn get() -> Step<&'static mut Self> {
        // SAFETY: the element is this CPU's, and our programs run with bottom halves off.
        HANDOVER.get_ptr_mut(0).map(|handover| unsafe { &mut *handover }).ok_or(Verdict::Failed)
    }

    #[inline(always)]
    fn save(&mut self, packet: &Packet, next: u32) {
        self.checkpoint.save(packet, next);
        self.progress = AT_CHECKPOINT;
    }

    /// Fills in a packet that [went on](Fast::go_on), and returns what it goes on with.
    #[inline(always)]
    pub fn resume(&self, packet: &mut Packet) -> u32 {
        self.checkpoint.restore(packet)
    }

    /// Ends the way of a packet that has passed a checkpoint.
    #[inline(always)]
    pub fn clear(&mut self) {
        self.progress = NO_CHECKPOINT;
    }

    /// The slow path's packet, and what it goes on with unless it starts over.
    #[inline(always)]
    pub fn take(&mut self) -> (&mut Packet, Option<Step<u32>>) {
        Decision::Punted.log(self.punt, self.progress);
        // SAFETY: all its fields are integers.
        let packet: &mut Packet = unsafe { zeroed(&mut *(&raw mut self.packet).cast()) };
        packet.punt = core::mem::replace(&mut self.punt, Punt::Other as u32) as u8;
        let next = match core::mem::replace(&mut self.progress, NO_CHECKPOINT) {
            NO_CHECKPOINT => None,
            EDITING => Some(Err(Verdict::Failed)),
            _ => Some(Ok(self.checkpoint.restore(packet))),
        };
        (packet, next)
    }
}

/// A frame on the fast path, and where on the stack the reason for a punt goes.
#[derive(Clone, Copy)]
pub struct Fast(Frame, *mut u64);

impl Fast {
    /// Runs a program of the fast path, and punts the frame if that fails. Returns what XDP is to return.
    #[inline(always)]
    pub fn run(frame: Frame, program: impl FnOnce(Self) -> Step<u32>) -> u32 {
        let mut place = 0;
        let reason = &raw mut place;
        // SAFETY: it comes from a reference. All accesses are volatile, so that the reason takes no register.
        unsafe { reason.write_volatile(Punt::Other as u64) };
        if let Ok(action) = program(Self(frame, reason)) {
            return action;
        }
        core::hint::cold_path();
        if let Ok(handover) = Handover::get() {
            // SAFETY: as above.
            handover.punt = unsafe { reason.read_volatile() } as u32;
            maps::tail_call(frame, Program::SlowPath);
            handover.clear();
        }
        XDP_ABORTED
    }

    /// See [`Frame::with_front`].
    #[inline(always)]
    pub fn with_front<const N: usize>(self) -> Step<Self> {
        Ok(Self(self.0.with_front::<N>()?, self.1))
    }

    /// Has another program start the frame over. It returns only if the loader has not put that in place.
    #[inline(always)]
    pub fn start_over(self, program: Program) -> Step<u32> {
        maps::tail_call(self.0, program);
        // The compiler must not merge it with the call of another.
        barrier();
        Err(Verdict::Failed)
    }

    /// The same for a program that goes on with the packet, from a FIB entry.
    #[inline(always)]
    pub fn go_on(self, program: Program, packet: &Packet, id: u32) -> Step<u32> {
        Handover::get()?.save(packet, id);
        self.start_over(program)
    }
}

impl Path for Fast {
    const FAST: bool = true;

    #[inline(always)]
    fn punt(self, reason: Punt) -> Step<Slow> {
        core::hint::cold_path();
        // SAFETY: the place outlives `self`.
        unsafe { self.1.write_volatile(reason as u64) };
        Err(Verdict::Failed)
    }

    #[inline(always)]
    fn checkpoint(self, packet: &mut Packet, edit: impl FnOnce(&mut Packet) -> Step<u32>) -> Step<u32> {
        let handover = Handover::get()?;
        handover.progress = EDITING;
        let next = edit(packet)?;
        handover.save(packet, next);
        Ok(next)
    }
}

/// A frame on the fast path, in a copy of the stages that neither refills credit nor hashes, so that its state stays in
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
