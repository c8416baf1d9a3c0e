//! What is known of a packet so far.
//!
//! Taking a header off only moves `offset`. The frame shrinks once, when it is sent, so until then an ICMP error can
//! quote the packet as it came.

use core::hint::unlikely;

use vtn_common::{Verdict, at, config::Index};

use crate::{
    proto::ip,
    sys::{Step, frame::Frame},
};

/// What lies at [`Packet::offset`].
pub mod layer {
    use crate::proto::ip;

    pub const IPV4: u32 = ip::V4;
    pub const IPV6: u32 = ip::V6;
    pub const MPLS: u32 = 2;
    /// A label that lay below the one popped, and that has not been looked at.
    pub const MORE_LABELS: u32 = 3;
    /// What lay below the bottom label, and has not been looked at.
    pub const PAYLOAD: u32 = 4;
    /// As [`Packet::origin_layer`](super::Packet::origin_layer): there must be no ICMP error.
    pub const UNQUOTABLE: u32 = 5;
}

/// The bits of [`Packet::flags`].
pub mod state {
    /// It came from an edge link, and has not met the policies yet.
    pub const EDGE: u32 = 1;
    /// Only the host may have it.
    pub const MARTIAN: u32 = 1 << 1;
    /// It names an unknown VTN and is strict, so only the host may have it.
    pub const UNKNOWN_VTN: u32 = 1 << 2;
    /// Its VTN is final.
    pub const DECIDED: u32 = 1 << 3;
    /// It may not travel as best effort.
    pub const STRICT: u32 = 1 << 4;
    /// It carries the VTN option.
    pub const HAS_OPTION: u32 = 1 << 5;
    /// That option chose its VTN.
    pub const BY_OPTION: u32 = 1 << 6;
    /// A header was taken off it, or its destination was replaced.
    pub const TOUCHED: u32 = 1 << 7;
    /// Headers were put on it.
    pub const ENCAPSULATED: u32 = 1 << 8;
    /// It is looked up in `topology`, which is a VRF.
    pub const IN_VRF: u32 = 1 << 9;
    /// `topology` is that of its VTN, which saves waiting for a load.
    pub const HAS_TOPOLOGY: u32 = 1 << 10;
    /// `hash` is set.
    pub const HASHED: u32 = 1 << 11;
    /// It is in the segments of its next hop already.
    pub const TUNNELLED: u32 = 1 << 12;
}

/// What a stage may give in place of a FIB entry's ID: what is to be looked up next. Stages return these rather than
/// call each other, which keeps the stack shallow. As IDs they all wrap to the empty entry.
pub mod next {
    use vtn_common::trie::MAX_VALUES;

    pub const LABEL: u32 = MAX_VALUES;
    pub const INNER_PACKET: u32 = 2 * MAX_VALUES;
    /// That of an IPv6 header which was just written.
    pub const DESTINATION: u32 = 3 * MAX_VALUES;
}

/// On the fast path its fields are registers, which is why those that it works on are as wide as one.
#[repr(C, align(8))]
#[derive(Default)]
pub struct Packet {
    /// The frame's length now.
    pub length: u32,
    /// Its length when it came.
    pub received: u32,
    /// Where the header to forward on starts.
    pub offset: u32,
    pub layer: u32,
    /// Where the packet that an ICMP error would be about starts.
    pub origin: u32,
    pub origin_layer: u32,
    pub flags: u32,
    /// The slot of its VTN.
    pub vtn: u32,
    pub topology: u32,
    /// The TTL that it came with.
    pub ttl: u32,
    /// The traffic class bits of the label that was popped, in their place.
    pub label_class: u32,
    pub hash: u32,
    /// The VLAN that it came on, or 0.
    pub vlan: u32,
    /// The slot of the ingress link.
    pub ingress: u32,

    // What the last walk to an upper-layer header found.
    pub protocol: u32,
    /// Where that header starts.
    pub upper: u32,
    /// Where the IP packet ends, and the frame's padding starts.
    pub end: u32,
    /// Where the first routing header with segments left starts, or 0.
    pub routing: u32,
    /// Where the Next Header field that announces it is.
    pub before_routing: u32,

    /// What goes with the verdict: a pointer or an MTU for ICMP.
    pub detail: u32,
    /// [`Packet::HAS_PORTS`], the source port and the destination port; or 0.
    pub ports: u64,
    /// The type and code of the ICMPv6 error about it.
    pub error: u16,
    /// The slot of the link that the error goes back by.
    pub sender_link: u8,
    /// The number of the [`Punt`](vtn_common::Punt) that brought it to the slow path.
    pub punt: u8,
}

impl Packet {
    pub const HAS_PORTS: u64 = 1 << 32;

    #[inline(always)]
    pub fn has(&self, flags: u32) -> bool {
        self.flags & flags != 0
    }

    /// The bytes from `offset` on.
    #[inline(always)]
    pub fn remaining(&self) -> u32 {
        self.length - self.offset
    }

    /// The header at `offset`, if that is IP.
    #[inline(always)]
    pub fn ip(&self, frame: Frame) -> ip::Header {
        ip::Header { frame, offset: self.offset, family: self.layer }
    }

    /// Takes the VTN of a label, SID or locator, unless the packet has one.
    #[inline(always)]
    pub fn suggest_vtn(&mut self, slot: u32) {
        if !self.has(state::DECIDED) && self.vtn == 0 {
            self.vtn = slot;
        }
    }

    /// Takes the VTN that the packet itself names, or the default one if that is unknown.
    #[inline(always)]
    pub fn name_vtn(&mut self, index: &Index, key: u32) {
        self.flags |= state::DECIDED;
        let Some(found) = index.get(key) else {
            if self.is_strict() {
                self.flags |= state::UNKNOWN_VTN;
            }
            self.vtn = 0;
            return;
        };
        self.vtn = found.slot().into();
        if !self.has(state::IN_VRF) {
            self.note_topology(found.topology());
        }
    }

    /// Whether it is dropped where it would otherwise travel as best effort.
    #[inline(always)]
    pub fn is_strict(&self) -> bool {
        self.has(state::STRICT) || config!(node).strict != 0
    }

    /// Notes the topology of its VTN, once that is final.
    #[inline(always)]
    pub fn note_topology(&mut self, topology: u32) {
        (self.topology, self.flags) = (topology, self.flags | state::HAS_TOPOLOGY);
    }

    #[inline(always)]
    pub fn enter_vrf(&mut self, topology: u16) {
        (self.topology, self.flags) = (topology.into(), self.flags & !state::HAS_TOPOLOGY | state::IN_VRF);
    }

    /// The topology that it is routed in.
    #[inline(always)]
    pub fn topology(&self) -> u32 {
        if self.has(state::IN_VRF | state::HAS_TOPOLOGY) { self.topology } else { at(config!(vtns), self.vtn).topology }
    }

    /// Refuses a packet to a SID or locator if it is from an edge link.
    #[inline(always)]
    pub fn refuse_edge(&self) -> Step<()> {
        if unlikely(self.has(state::EDGE)) { Err(Verdict::Untrusted) } else { Ok(()) }
    }

    /// Refuses a packet that only the host may have, once it is known not to be the host's.
    #[inline(always)]
    pub fn refuse_host_only(&self) -> Step<()> {
        if unlikely(self.has(state::MARTIAN | state::UNKNOWN_VTN)) {
            return Err(if self.has(state::MARTIAN) { Verdict::Martian } else { Verdict::UnknownVtn });
        }
        Ok(())
    }

    /// Refuses a packet that may not go another hop.
    #[inline(always)]
    pub fn refuse_expired(&self) -> Step<()> {
        if unlikely(self.ttl <= 1) { Err(Verdict::TtlExpired) } else { Ok(()) }
    }

    /// The verdict for a packet that earns this ICMP Parameter Problem, which points at an offset.
    #[inline(always)]
    pub fn problem(&mut self, error: u16, offset: u32) -> Verdict {
        core::hint::cold_path();
        (self.error, self.detail) = (error, offset.saturating_sub(self.origin));
        Verdict::BadSegment
    }
}
