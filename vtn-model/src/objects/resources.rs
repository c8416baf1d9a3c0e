//! `[node]`, `[[link]]`, `[[vtn]]` and `[[queue]]`: what a router has, and how it is sliced.

use std::{
    collections::BTreeSet,
    net::{Ipv4Addr, Ipv6Addr},
};

use garde::Validate;
use schemars::JsonSchema;
use serde::{Deserialize, Deserializer, Serialize};
use vtn_common::limits;
use vtn_values::refuse;

use super::{all_defaults, default_topology, number};
use crate::{BadValue, Name, Rate, Share, Size, Time, VlanId, VtnId};

/// Settings of the whole node.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema, Validate)]
#[serde(deny_unknown_fields)]
#[garde(allow_unvalidated)]
#[non_exhaustive]
pub struct Node {
    /// The IPv6 source of outer headers and ICMPv6 errors.
    pub address: Option<Ipv6Addr>,
    /// The source of ICMP errors for IPv4; by default an address of the ingress link.
    pub address4: Option<Ipv4Addr>,
    /// The type of the VTN option; unset, the option is neither read nor written.
    #[schemars(range(min = 2), extend("format" = "hex"))]
    pub option_type: Option<u8>,
    /// What happens to packets of a VTN that is unknown or has no queue.
    #[serde(default)]
    pub unknown_vtn: UnknownVtn,
    /// ICMP errors a second; 0 sends none.
    #[serde(default = "number::<1_000>")]
    pub icmp_rate: u32,
    /// Packets a second that the queued path may take on each CPU that serves queues.
    #[serde(default = "number::<200_000>")]
    #[garde(range(min = 1))]
    #[schemars(extend("advice" = "to police a queue, give it `delay = \"0\"`"))]
    pub queue_budget: u32,
}

/// What happens to packets of a VTN that is unknown or has no queue.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum UnknownVtn {
    /// They are forwarded as best effort.
    #[default]
    BestEffort,
    /// They are dropped.
    Drop,
}

/// A device that the router receives from and sends on.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema, Validate)]
#[serde(deny_unknown_fields)]
#[garde(allow_unvalidated)]
#[non_exhaustive]
pub struct Link {
    /// Whether it faces customers, and so is not trusted.
    #[serde(default)]
    pub edge: bool,
    /// What all its queues share; by default the speed that the device reports.
    #[garde(range(max = limits::MAX_RATE))]
    pub bandwidth: Option<Rate>,
    /// Bytes charged a frame beyond its length.
    #[serde(default = "number::<24>")]
    #[garde(range(max = limits::MAX_OVERHEAD))]
    pub overhead: u32,
    /// VLANs routed here, besides those that a policy or a next hop names.
    #[serde(default)]
    pub vlans: BTreeSet<VlanId>,
    /// The CPU that serves its queues; by default the last one.
    pub cpu: Option<u32>,
    /// Whether to treat it as down, whatever its carrier says.
    #[serde(default)]
    pub down: bool,
}

/// A Virtual Transport Network.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema, Validate)]
#[serde(deny_unknown_fields)]
#[garde(allow_unvalidated)]
#[non_exhaustive]
pub struct Vtn {
    /// A name, which may stand wherever its ID does.
    pub name: Option<Name>,
    /// Where its packets are looked up.
    #[serde(default = "default_topology")]
    pub topology: Name,
    /// Its MPLS NRP selector; by default its ID, if that fits.
    #[garde(range(max = Vtn::MAX_SELECTOR))]
    pub selector: Option<u32>,
}

/// What identifies a queue.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct QueueKey {
    /// The egress link.
    pub link: Name,
    /// The lowest of its VTNs.
    pub vtn: VtnId,
}

/// A share of a link.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema, Validate)]
#[serde(deny_unknown_fields)]
#[garde(allow_unvalidated)]
#[non_exhaustive]
pub struct Queue {
    /// A list of the VTNs that share the queue, by ID or name.
    #[serde(deserialize_with = "each_once")]
    pub vtns: BTreeSet<VtnId>,
    /// The guaranteed rate, such as "100mbit" or "10%".
    #[garde(range(max = limits::MAX_RATE))]
    pub rate: Share,
    /// How far it may borrow idle bandwidth; by default not at all.
    #[garde(range(max = limits::MAX_RATE))]
    pub ceil: Option<Share>,
    /// The longest wait; "0" polices and never queues. The default follows from the rate.
    #[garde(range(max = limits::MAX_DELAY_NS))]
    pub delay: Option<Time>,
    /// Bytes that may leave at once without waiting. The default follows from the rate.
    #[garde(range(max = limits::MAX_BURST))]
    pub burst: Option<Size>,
    /// The bundle member or virtual function that this queue alone leaves by.
    pub member: Option<Name>,
    /// Devices to share its flows over, which other queues may use too.
    pub members: Option<Vec<Name>>,
}

/// A VTN that is listed twice is probably a slip for another.
fn each_once<'de, D: Deserializer<'de>>(deserializer: D) -> Result<BTreeSet<VtnId>, D::Error> {
    let mut vtns = BTreeSet::new();
    match Vec::deserialize(deserializer)?.into_iter().find(|vtn| !vtns.insert(*vtn)) {
        Some(vtn) => Err(refuse(BadValue::because(format!("VTN {vtn} is listed twice"), "list it once"))),
        None => Ok(vtns),
    }
}

impl Default for Node {
    fn default() -> Self {
        all_defaults()
    }
}

impl Default for Link {
    fn default() -> Self {
        all_defaults()
    }
}

impl Default for Vtn {
    fn default() -> Self {
        all_defaults()
    }
}

impl Link {
    /// The same link, with this as its `down`.
    #[must_use]
    pub fn with_down(&self, down: bool) -> Self {
        Self { down, ..self.clone() }
    }
}

impl Vtn {
    /// The widest NRP selector of an MPLS network action.
    pub const MAX_SELECTOR: u32 = (1 << 20) - 1;

    /// The same VTN in another topology.
    #[must_use]
    pub fn in_topology(&self, topology: Name) -> Self {
        Self { topology, ..self.clone() }
    }
}

impl Queue {
    /// A queue that does not borrow, and leaves by its link's own device.
    pub fn new(vtns: impl IntoIterator<Item = VtnId>, rate: impl Into<Share>) -> Self {
        let (ceil, delay, burst, member, members) = Default::default();
        Self { vtns: vtns.into_iter().collect(), rate: rate.into(), ceil, delay, burst, member, members }
    }

    /// Its key on a link.
    pub fn key(&self, link: Name) -> QueueKey {
        QueueKey { link, vtn: self.vtns.first().copied().unwrap_or_default() }
    }

    /// Its `member` or its `members`. With none it leaves by its link's own device.
    pub fn member_devices(&self) -> &[Name] {
        self.members.as_deref().unwrap_or(self.member.as_slice())
    }
}
