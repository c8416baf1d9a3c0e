//! What each CPU keeps to itself: counters, and its token cache for each queue.

use bytemuck::{Pod, Zeroable};

use crate::{
    Gap, Punt, Verdict,
    admission::TokenCache,
    config::{LINKS, QUEUES, VTNS},
};

/// Packets and their bytes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Pod, Zeroable)]
#[repr(C)]
pub struct Count {
    /// Packets.
    pub packets: u64,
    /// Bytes of whole frames, without the FCS.
    pub bytes: u64,
}

impl Count {
    /// Counts one frame.
    #[inline(always)]
    pub fn add(&mut self, bytes: u32) {
        self.packets = self.packets.wrapping_add(1);
        self.bytes = self.bytes.wrapping_add(bytes.into());
    }
}

/// One CPU's counters. They only grow; a slot that is used again is read against what it held then.
///
/// This is an element of a plain array indexed by CPU, since a per-CPU map's value is limited to 32 KiB.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub struct Cpu {
    gap_0: Gap<3>,
    /// By the program that handled them.
    pub paths: Paths,
    /// By ingress link and verdict.
    pub verdicts: [[Count; Verdict::SLOTS]; LINKS],
    /// By link.
    pub links: [LinkEvents; LINKS],
    gap_1: Gap<18>,
    /// By VTN: packets forwarded, as received.
    pub forwarded: [Count; VTNS],
    /// By VTN: packets dropped.
    pub dropped: [Count; VTNS],
    gap_2: Gap<11>,
    /// By queue: all that a conforming packet touches.
    pub lanes: [Lane; QUEUES],
    gap_3: Gap<3>,
    /// By queue: the rest.
    pub queues: [QueueCounts; QUEUES],
}

/// Packets of all links, by the program that gave them their verdict. In counters that release 0.1 made, these start at
/// the upgrade.
#[derive(Clone, Copy, Debug, Default, Pod, Zeroable)]
#[repr(C)]
pub struct Paths {
    /// The slow path's, by [`Punt`].
    pub punts: [u64; Punt::SLOTS],
    /// The fast path's.
    pub fast: u64,
}

/// What happens on a link besides verdicts.
#[derive(Clone, Copy, Debug, Default, Pod, Zeroable)]
#[repr(C)]
pub struct LinkEvents {
    /// ICMP errors sent about packets from it.
    pub icmp_sent: u64,
    /// Such errors that the rate limit held back.
    pub icmp_limited: u64,
    /// Frames for it that did not have to wait, and that the kernel or the driver then dropped.
    pub redirect_errors: u64,
    /// The errors of queues that it no longer has. Only the loader writes this, and only for CPU 0.
    pub former_errors: u64,
    /// Likewise, what those queues sent.
    pub former_sent: Count,
    /// Zero.
    pub padding: [u64; 2],
}

/// A CPU's way through a queue without waiting.
#[derive(Clone, Copy, Debug, Default, Pod, Zeroable)]
#[repr(C)]
pub struct Lane {
    /// The tokens that it has taken ahead.
    pub cache: TokenCache,
    /// Frames sent at once.
    pub direct: Count,
}

/// A queue's other counters.
#[derive(Clone, Copy, Debug, Default, Pod, Zeroable)]
#[repr(C)]
pub struct QueueCounts {
    /// Frames handed to the queued path.
    pub queued: Count,
    /// Frames refused.
    pub dropped: Count,
    /// Frames, direct or queued, that were sent on borrowed bandwidth.
    pub borrowed: Count,
    /// Frames marked as congested.
    pub marked: u64,
    /// Frames that were admitted and that the kernel lost on the way to the qdisc, or in it.
    pub errors: u64,
}
