//! Numbers on the wire.

#![expect(missing_docs, reason = "the names are those of the registries")]

pub mod ethertype {
    pub const IPV4: u16 = 0x0800;
    pub const VLAN: u16 = 0x8100;
    pub const IPV6: u16 = 0x86dd;
    pub const MPLS: u16 = 0x8847;
}

pub mod protocol {
    pub const HOP_BY_HOP: u32 = 0;
    pub const ICMP: u32 = 1;
    pub const IPV4: u32 = 4;
    pub const TCP: u32 = 6;
    pub const UDP: u32 = 17;
    pub const IPV6: u32 = 41;
    pub const ROUTING: u32 = 43;
    pub const FRAGMENT: u32 = 44;
    pub const ICMPV6: u32 = 58;
    pub const DESTINATION_OPTIONS: u32 = 60;
    pub const SCTP: u32 = 132;
    pub const UDP_LITE: u32 = 136;
}

/// Label stack entries (RFC 3032), in host order.
pub mod mpls {
    pub const IPV4_EXPLICIT_NULL: u32 = 0;
    pub const ROUTER_ALERT: u32 = 1;
    pub const IPV6_EXPLICIT_NULL: u32 = 2;
    pub const NETWORK_ACTIONS: u32 = 4;
    pub const ENTROPY_INDICATOR: u32 = 7;
    pub const FIRST_UNRESERVED: u32 = 16;

    pub const LABEL_SHIFT: u32 = 12;
    pub const TRAFFIC_CLASS: u32 = 0xe00;
    pub const BOTTOM: u32 = 0x100;
    pub const TTL: u32 = 0xff;
}

/// The words of a network action sub-stack (RFC 9994 section 4), in host order.
pub mod mna {
    pub const OPCODE_SHIFT: u32 = 25;
    pub const FLAGS: u32 = 1;
    pub const NO_OP: u32 = 2;
    pub const SELECTOR_13: u32 = 3;
    pub const SELECTOR_20: u32 = 4;
    pub const EXTENSION: u32 = 127;

    pub const SCOPE: u32 = 0x600;
    pub const HOP_BY_HOP: u32 = 0x200;
    pub const RESERVED_SCOPE: u32 = 0x600;
    pub const LENGTH_SHIFT: u32 = 4;
    pub const DROP_IF_UNKNOWN: u32 = 0x8;
    pub const DATA_WORDS: u32 = 0x7;
}
