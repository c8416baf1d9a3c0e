//! The kinds of object of release 0.1. Clients build and match them whole, so they can gain no field or variant.

use std::{
    collections::BTreeSet,
    net::{IpAddr, Ipv4Addr, Ipv6Addr},
    ops::RangeInclusive,
    time::Duration,
};

use ipnet::IpNet;
use serde::{Deserialize, Serialize};

use super::{Csid, Label, Mac, Name, Rate, VlanId, VtnId};

/// Settings of the whole node.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Node {
    /// The source of outer headers and ICMPv6 errors.
    pub address: Option<Ipv6Addr>,
    /// The source of ICMP errors for IPv4; by default an address of the ingress link.
    pub address4: Option<Ipv4Addr>,
    /// The type of the VTN option. Unset, the option is neither read nor written.
    pub option_type: Option<u8>,
    /// Drop, rather than forward as best effort, packets of a VTN that is unknown or has no queue.
    pub drop_unknown_vtn: bool,
    /// ICMP errors a second; 0 sends none.
    pub icmp_rate: u32,
    /// Packets a second that the queued path may take on each CPU that serves queues.
    pub queue_budget: u32,
}

/// A device that the router receives from and sends on.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Link {
    /// It faces customers, and is not trusted.
    pub edge: bool,
    /// What all its queues share; by default the speed that the device reports.
    pub bandwidth: Option<Rate>,
    /// Bytes charged a frame beyond its length.
    pub overhead: u32,
    /// VLANs routed here, besides those that a policy or a next hop names.
    pub vlans: BTreeSet<VlanId>,
    /// The CPU that serves its queues; by default the last one.
    pub cpu: Option<u32>,
    /// Treat it as down, whatever its carrier says.
    pub down: bool,
}

/// A Virtual Transport Network.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Vtn {
    /// A name for people.
    pub name: Option<Name>,
    /// Where its packets are looked up.
    pub topology: Name,
    /// Its MPLS NRP selector, of at most 20 bits; by default its ID, if that fits.
    pub selector: Option<u32>,
}

/// A share of a link.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Queue {
    /// The VTNs that share it: at least one.
    pub vtns: BTreeSet<VtnId>,
    /// What is guaranteed.
    pub rate: Rate,
    /// How far it may borrow; by default not at all.
    pub ceil: Option<Rate>,
    /// The longest wait; zero polices. The default follows from the rate.
    pub delay: Option<Duration>,
    /// Bytes that may leave at once without waiting. The default follows from the rate.
    pub burst: Option<u64>,
    /// The devices that it leaves by.
    pub members: Members,
}

/// The bundle members or virtual functions that a queue leaves by.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub enum Members {
    /// The link's own device.
    #[default]
    Link,
    /// One device that no other queue may name.
    Exclusive(Name),
    /// Several devices, chosen by flow.
    Shared(Vec<Name>),
}

/// A next hop.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Via {
    /// The egress link.
    pub link: Name,
    /// The neighbour's address. One of this and `mac` is needed.
    pub gateway: Option<IpAddr>,
    /// The neighbour's MAC, which then is not resolved.
    pub mac: Option<Mac>,
    /// Its share of the flows, from 1.
    pub weight: u32,
    /// The VLAN tag to send with.
    pub vlan: Option<VlanId>,
    /// Labels to push, outermost first.
    pub labels: Vec<Label>,
    /// SRv6 segments to encapsulate an IP packet in, first hop first. Not together with `labels`.
    pub segments: Vec<Ipv6Addr>,
    /// Used only when no other next hop is usable.
    pub backup: bool,
}

/// What a route does.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Target {
    /// Forwards to one of these: at least one.
    Via(Vec<Via>),
    /// Drops.
    Drop,
    /// Acts as if there were no route, even under a shorter prefix.
    Kernel,
}

/// What to do with an incoming label.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct LabelRule {
    /// The VTN that the label stands for.
    pub vtn: VtnId,
    /// The labels that replace it, outermost first; they go below a next hop's own.
    pub out: Vec<Label>,
    /// Next hops. With none, `out` is empty: the label is popped and what is below is looked up.
    pub via: Vec<Via>,
    /// For a service label, which has no `via`: where the IP packet below is looked up.
    pub topology: Option<Name>,
}

/// An SRv6 endpoint behaviour (RFC 8986).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Behavior {
    /// Go on to the next segment.
    End,
    /// The same, by a given next hop.
    EndX,
    /// Decapsulate IPv4 and look it up.
    EndDt4,
    /// Decapsulate IPv6 and look it up.
    EndDt6,
    /// Decapsulate either and look it up.
    EndDt46,
    /// Decapsulate IPv4 and send it to a given next hop.
    EndDx4,
    /// Decapsulate IPv6 and send it to a given next hop.
    EndDx6,
}

/// A local SRv6 SID.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Sid {
    /// What it does.
    pub behavior: Behavior,
    /// Its VTN; by default that of the longest locator that holds it, or the default VTN.
    pub vtn: Option<VtnId>,
    /// Penultimate segment pop, for End and End.X.
    pub psp: bool,
    /// Ultimate segment decapsulation, for End and End.X.
    pub usd: bool,
    /// NEXT-CSID, for End and End.X: the SID then matches on its first `block + length` bits.
    pub next_csid: Option<Csid>,
    /// Where a decapsulated packet is looked up; by default in its VTN's topology.
    pub topology: Option<Name>,
    /// Next hops of End.X, End.DX4 and End.DX6.
    pub via: Vec<Via>,
}

/// What a policy matches. A field left out matches anything.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Match {
    /// The ingress link, an edge link.
    pub link: Option<Name>,
    /// The VLAN tag.
    pub vlan: Option<VlanId>,
    /// The source address.
    pub src: Option<IpNet>,
    /// The destination address.
    pub dst: Option<IpNet>,
    /// The DSCP, below 64.
    pub dscp: Option<u8>,
    /// The upper-layer protocol.
    pub protocol: Option<u8>,
    /// The TCP, UDP, UDP-Lite or SCTP source port.
    pub src_port: Option<RangeInclusive<u16>>,
    /// The destination port.
    pub dst_port: Option<RangeInclusive<u16>>,
}

/// What a policy wraps a packet in.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Encap {
    /// An outer IPv6 header.
    Ipv6 {
        /// First hop first: at least one.
        segments: Vec<Ipv6Addr>,
        /// Add the VTN option.
        option: bool,
        /// H.Encaps.Red: leave the first segment out of the SRH.
        reduced: bool,
        /// Write an SRH for a single segment too. Not together with `reduced`.
        srh: bool,
    },
    /// A label stack.
    Mpls {
        /// Outermost first: at least one.
        labels: Vec<Label>,
        /// Add a network action sub-stack with the VTN's selector.
        mna: bool,
    },
}

/// How packets from edge links get their VTN.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Policy {
    /// Which packets.
    pub matches: Match,
    /// Their VTN.
    pub vtn: VtnId,
    /// What to wrap them in.
    pub encap: Option<Encap>,
}
