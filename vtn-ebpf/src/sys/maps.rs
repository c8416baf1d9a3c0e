//! The maps that need a lookup or a helper. Those declared with one entry are sized by the loader.

use aya_ebpf::{
    Global,
    btf_maps::{Array, CpuMap, DevMap, PerCpuArray, PerfEventByteArray, ProgramArray},
    helpers::generated::{bpf_get_smp_processor_id, bpf_jiffies64, bpf_ktime_get_ns, bpf_redirect_map, bpf_tail_call},
    macros::btf_map,
};
use vtn_common::{Program, Verdict, admission::Flood, config::DEVICES, counters::Cpu, shared::Trace};

use super::{Step, direct::Mapped, frame::Frame};

// A release finds the pins of earlier ones by name, so maps keep theirs.
#[btf_map(name = "long_way")]
static PROGRAMS: ProgramArray<{ Program::ALL.len() }> = ProgramArray::new();

#[btf_map(name = "counters")]
static COUNTERS: Mapped<Cpu> = Array::new();
#[btf_map(name = "devices")]
static DEVMAP: DevMap<DEVICES> = DevMap::new();
#[btf_map(name = "queue_cpus")]
pub static CPUMAP: CpuMap<1> = CpuMap::new();
#[btf_map(name = "captured")]
pub static CAPTURED: PerfEventByteArray = PerfEventByteArray::new();

#[btf_map(name = "scratch")]
static SCRATCH: PerCpuArray<Scratch, 1> = PerCpuArray::new();
#[btf_map(name = "trace")]
static TRACE: Mapped<Trace> = Array::new();

/// Set by the loader for a program that runs off the wire. The verifier removes what depends on it otherwise.
#[unsafe(no_mangle)]
static TRACING: Global<u8> = Global::new(0);

/// Room for what does not fit the stack.
#[repr(C)]
pub struct Scratch {
    /// By the low bits of the queue's slot.
    pub floods: [Flood; 512],
    pub bytes: [u64; 256],
    pub stack: [u32; 32],
}

/// This CPU's counters and token caches.
#[derive(Clone, Copy)]
pub struct Counters(*mut Cpu);

impl Counters {
    /// A CPU has its own unless very many were added to the machine since the map was made. It then shares the first
    /// one's, so that it forwards, and counts may be a little low.
    #[inline(always)]
    pub fn get() -> Step<Self> {
        // SAFETY: the helper takes no argument.
        let own = COUNTERS.get_ptr_mut(unsafe { bpf_get_smp_processor_id() });
        let first = || {
            core::hint::cold_path();
            COUNTERS.get_ptr_mut(0)
        };
        own.or_else(first).map(Self).ok_or(Verdict::Failed)
    }

    /// The reference must not be held across a subprogram.
    #[inline(always)]
    pub fn cpu(self) -> &'static mut Cpu {
        // SAFETY: only this CPU writes its element, and our programs run with bottom halves off.
        unsafe { &mut *self.0 }
    }
}

#[inline(always)]
pub fn scratch() -> Step<&'static mut Scratch> {
    // SAFETY: it is this CPU's, and no caller holds it across another's use.
    SCRATCH.get_ptr_mut(0).map(|scratch| unsafe { &mut *scratch }).ok_or(Verdict::Failed)
}

/// Hands the frame to another XDP program. Returns only if the loader has not put that in place.
#[inline(always)]
pub fn tail_call(frame: Frame, program: Program) {
    // SAFETY: it is a program array, and the context is ours.
    unsafe { bpf_tail_call(frame.context().cast(), (&raw const PROGRAMS).cast_mut().cast(), program as u32) };
}

/// Says whether the devmap has the device.
#[inline(always)]
pub fn redirect_to_device(device: u32) -> bool {
    // SAFETY: it is a devmap.
    unsafe { bpf_redirect_map((&raw const DEVMAP).cast_mut().cast(), device.into(), 0) != 0 }
}

/// The trace, if this program runs off the wire.
#[inline(always)]
pub fn trace() -> Option<&'static mut Trace> {
    if TRACING.load() == 0 {
        return None;
    }
    core::hint::cold_path();
    // SAFETY: a tracing program handles one packet at a time.
    TRACE.get_ptr_mut(0).map(|trace| unsafe { &mut *trace })
}

#[inline(always)]
pub fn now_ns() -> u64 {
    // SAFETY: the helper takes no argument.
    trace().map_or_else(|| unsafe { bpf_ktime_get_ns() }, |trace| trace.record.time_ns)
}

/// The kernel's tick, which the verifier turns into one load. Off the wire it is about 4 ms.
#[inline(always)]
pub fn jiffy() -> u32 {
    // SAFETY: the helper takes no argument.
    trace().map_or_else(|| unsafe { bpf_jiffies64() }, |trace| trace.record.time_ns >> 22) as u32
}
