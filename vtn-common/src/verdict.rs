//! The one reason under which each packet is counted.

/// Where a packet ends up.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fate {
    /// It leaves by a link.
    Forwarded,
    /// It goes to the kernel.
    Host,
    /// It goes nowhere.
    Dropped,
}

named! {
    /// What became of a packet.
    Verdict {
        Direct "direct" "Sent at once.",
        Queued "queued" "Sent after a wait in its queue.",

        NotIp "not_ip" "Neither IP nor MPLS.",
        OtherMac "other_mac" "Addressed to another station's MAC.",
        OtherVlan "other_vlan" "Tagged with a VLAN that is not routed on this link.",
        Multicast "multicast" "Multicast, broadcast or link-local.",
        RouterAlert "router_alert" "Carries Router Alert.",
        Local "local" "Addressed to the host.",
        KernelRoute "kernel_route" "Plain IP of the default VTN that has no route here.",

        Truncated "truncated" "Shorter than its headers say.",
        Malformed "malformed" "A header contradicts itself, or the IPv4 checksum is wrong.",
        Martian "martian" "Has an address that must not be routed.",
        Untrusted "untrusted" "Labelled, or addressed to a SID or locator, and from an edge link.",
        UnknownVtn "unknown_vtn" "Names a VTN that does not exist here, and may not travel as best effort.",
        NoQueue "no_queue" "Its VTN has no queue on the egress link, and it may not travel as best effort.",
        NoRoute "no_route" "Its VTN's topology has no route to its destination.",
        Blackhole "blackhole" "Its route drops.",
        UnknownLabel "unknown_label" "No rule for its label.",
        BadSegment "bad_segment" "Its routing header or payload does not suit the SID.",
        Unsupported "unsupported" "Needs a network action, a depth of headers or a reassembly that this router lacks.",
        TtlExpired "ttl_expired" "Its TTL or hop limit ran out.",
        TooBig "too_big" "Exceeds the egress link's MTU.",
        LinkDown "link_down" "The links of all its next hops are down.",
        NoNeighbour "no_neighbour" "Its next hop's MAC is not known.",
        QueueFull "queue_full" "Exceeds its queue's rate and would wait too long.",
        OverBudget "over_budget" "Had to wait, and its queue had used up its share of the queued path.",
        Congested "congested" "Left a tunnel marked as congested, and cannot carry the mark.",
        IcmpRelayed "icmp_relayed" "An ICMPv6 error about a tunnel, which was turned into one for the packet inside.",
        Failed "failed" "The kernel had no room for its headers, or no device to send it to.",

        // Counters are stored by number, so later verdicts come last, whatever their fate.
        Split "split" "Its driver left its headers out of the first buffer, so it is left to the kernel.",
    }
}

impl Verdict {
    /// Room for verdicts in the counters.
    pub const SLOTS: usize = 32;

    /// Where a packet with this verdict ends up.
    #[inline(always)]
    pub const fn fate(self) -> Fate {
        if self as u32 <= Self::Queued as u32 {
            Fate::Forwarded
        } else if self as u8 <= Self::KernelRoute as u8 || self as u8 == Self::Split as u8 {
            Fate::Host
        } else {
            Fate::Dropped
        }
    }

    /// The verdict with this number; [`Self::Failed`] if there is none.
    #[inline(always)]
    pub const fn from_number(number: u8) -> Self {
        const { assert!(Self::ALL.len() <= Self::SLOTS) };
        match Self::numbered(number) {
            Some(verdict) => verdict,
            None => Self::Failed,
        }
    }
}
