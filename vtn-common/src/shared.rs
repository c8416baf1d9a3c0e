//! What all CPUs write. It outlives a change of tables, so that queues keep their state.

use bytemuck::{Pod, Zeroable};

use crate::{
    Gap, Word,
    admission::{Budget, LinkState, QueueState, TokenBucket},
    config::{LINKS, QUEUES},
    limits,
};

/// The state of the whole router.
#[repr(C)]
pub struct Shared {
    gap_0: Gap<55>,
    /// Which packets are copied to user space.
    pub capture: CaptureFilter,
    /// By queue: changes when the CPUs' [token caches](crate::admission::TokenCache) for it must be checked again.
    pub epochs: [Word; QUEUES],
    /// By link.
    pub links: [LinkState; LINKS],
    /// By queue.
    pub queues: [QueueState; QUEUES],
    /// By the CPU that serves queues.
    pub budgets: [Budget; limits::CPUS as usize],
    /// By flow label: where tunnelled flows came from, for ICMP errors to find their way back.
    pub tunnels: [TunnelledFlow; 4096],
    /// The rate limit of ICMP errors.
    pub icmp: TokenBucket,
    /// The ID of the devmap, by which the kernel's redirect errors are known to be ours.
    pub devmap_id: Word,
    /// What it takes to know the router's frames among those that the kernel drops.
    pub kernel: KernelFacts,
}

/// Offsets and numbers that differ between kernels. The loader takes them from the running one's BTF.
#[repr(C)]
pub struct KernelFacts {
    /// The cookie of the router's network namespace; 0 unless the rest is known, and dropped frames are counted.
    pub namespace: Word,
    /// The offset of `net.net_cookie`.
    pub net_cookie: Word,
    /// The offset of `net_device.nd_net`.
    pub device_net: Word,
    /// The offset of `net_device.ifindex`.
    pub device_index: Word,
    /// The offset of `sk_buff.dev`.
    pub skb_device: Word,
    /// The offset of `sk_buff.protocol`.
    pub skb_protocol: Word,
    /// The offset of `sk_buff.priority`.
    pub skb_priority: Word,
    /// The offset of `sk_buff.head`.
    pub skb_head: Word,
    /// The offset of `sk_buff.mac_header`.
    pub skb_mac_header: Word,
    /// The drop reason `UNHANDLED_PROTO`.
    pub unhandled: Word,
    /// The drop reason `TC_INGRESS`.
    pub filtered: Word,
}

/// Which packets are copied to user space.
#[repr(C, align(64))]
pub struct CaptureFilter {
    /// A bit for each verdict that is wanted; 0 turns capturing off.
    pub verdicts: Word,
    /// The slot of the VTN that is wanted, or `u64::MAX` for any.
    pub vtn: Word,
    /// The most bytes of a frame to copy.
    pub bytes: Word,
    /// When capturing stops by itself, in nanoseconds of `CLOCK_MONOTONIC`.
    pub deadline_ns: Word,
}

/// Where a tunnelled flow came from.
#[repr(C)]
pub struct TunnelledFlow {
    /// The inner flow's hash (32 bits), the flow label (20) and the VLAN (12).
    pub identity: Word,
    /// The sender's MAC, and above it the link's slot.
    pub sender: Word,
}

/// What is known of a packet at its verdict. A captured frame follows it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Pod, Zeroable)]
#[repr(C, align(8))]
pub struct Record {
    /// When, in nanoseconds of `CLOCK_MONOTONIC`.
    pub time_ns: u64,
    /// The frame's whole length now.
    pub length: u32,
    /// The slot of its VTN.
    pub vtn: u16,
    /// The slot of the ingress link.
    pub ingress: u8,
    /// The verdict's number.
    pub verdict: u8,
    /// The slot of the device that it, or an ICMP error about it, left by; or [`Trace::NONE`].
    pub device: u16,
    /// Zero.
    pub padding: [u16; 3],
}

/// The input and output of a program that is loaded to trace: it runs off the wire, one packet at a time.
#[derive(Clone, Copy, Debug, Default, Pod, Zeroable)]
#[repr(C)]
pub struct Trace {
    /// In: the time. Out: the rest.
    pub record: Record,
    /// The address of the last route lookup, left-aligned in two halves, if `topology` is not [`Trace::NONE`].
    pub destination: [u64; 2],
    /// The index of its family.
    pub family: u32,
    /// The slot of the topology of that lookup.
    pub topology: u16,
    /// The slot of the queue that it met.
    pub queue: u16,
    /// The slot of the neighbour that it was sent to.
    pub neighbour: u16,
    /// The position of the policy that matched.
    pub policy: u16,
    /// The number of the [`Punt`](crate::Punt), if the slow path handled it.
    pub punt: u16,
    /// Zero.
    pub padding: u16,
}

impl Trace {
    /// In a field that the packet's way did not touch.
    pub const NONE: u16 = u16::MAX;
}

impl Record {
    /// Its bytes.
    #[inline(always)]
    pub fn as_bytes(&self) -> &[u8] {
        bytemuck::bytes_of(self)
    }
}
