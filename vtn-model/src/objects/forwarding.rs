//! `[[route]]`, `[[label]]` and their next hops.

use std::net::{IpAddr, Ipv6Addr};

use garde::Validate;
use schemars::JsonSchema;
use serde::{Deserialize, Deserializer, Serialize};
use vtn_common::limits;

use crate::{Label, Mac, Name, VlanId, VtnId};

/// A next hop.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize, JsonSchema, Validate)]
#[serde(deny_unknown_fields)]
#[garde(allow_unvalidated)]
#[non_exhaustive]
pub struct Via {
    /// The name of the egress link.
    pub link: Name,
    /// The neighbour's IPv4 or IPv6 address. One of this and `mac` is needed.
    pub gateway: Option<IpAddr>,
    /// The neighbour's MAC, which then is not resolved.
    pub mac: Option<Mac>,
    /// Its share of the flows.
    #[serde(default = "least_weight")]
    #[garde(range(min = least_weight(), max = limits::WEIGHT))]
    pub weight: u32,
    /// The VLAN tag to send with.
    pub vlan: Option<VlanId>,
    /// Labels to push, outermost first.
    #[serde(default, deserialize_with = "pushed")]
    pub labels: Vec<Label>,
    /// SRv6 segments to encapsulate in, first hop first; on routes only, and not with `labels`.
    #[serde(default)]
    pub segments: Vec<Ipv6Addr>,
    /// Whether it is used only when no other next hop is usable.
    #[serde(default)]
    pub backup: bool,
}

/// What a route does.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize, JsonSchema, Validate)]
#[serde(deny_unknown_fields)]
#[garde(allow_unvalidated)]
#[non_exhaustive]
pub struct Target {
    /// Next hops.
    #[garde(dive)]
    pub via: Option<Vec<Via>>,
    /// Instead of next hops: drop, or act as if there were no route.
    pub action: Option<RouteAction>,
}

/// What a route without next hops does.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum RouteAction {
    /// It drops.
    Drop,
    /// It acts as if there were no route, even under a shorter prefix.
    Kernel,
}

/// What to do with an incoming label.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize, JsonSchema, Validate)]
#[serde(deny_unknown_fields)]
#[garde(allow_unvalidated)]
#[non_exhaustive]
pub struct LabelRule {
    /// The VTN that the label stands for, by ID or name.
    #[serde(default)]
    pub vtn: VtnId,
    /// The labels that replace it, outermost first, below a next hop's own; none pops.
    #[serde(default, deserialize_with = "pushed")]
    pub out: Vec<Label>,
    /// Next hops; with none, the label is popped and what is below is looked up.
    #[serde(default)]
    #[garde(dive)]
    pub via: Vec<Via>,
    /// For a service label, which has no `via`: where the IP packet below is looked up.
    pub topology: Option<Name>,
}

fn least_weight() -> u32 {
    1
}

fn pushed<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Vec<Label>, D::Error> {
    Vec::deserialize(deserializer).map(Label::pushed)
}

impl Via {
    /// A next hop on this link, which has yet to be given a `gateway` or a `mac`.
    pub fn new(link: impl Into<Name>) -> Self {
        let (gateway, mac, vlan, labels, segments, backup) = Default::default();
        Self { link: link.into(), gateway, mac, weight: least_weight(), vlan, labels, segments, backup }
    }

    /// A next hop by a gateway on this link.
    pub fn to(link: impl Into<Name>, gateway: IpAddr) -> Self {
        Self { gateway: Some(gateway), ..Self::new(link) }
    }
}

impl Target {
    /// Drops.
    pub const DROP: Self = Self { via: None, action: Some(RouteAction::Drop) };
    /// Acts as if there were no route.
    pub const KERNEL: Self = Self { via: None, action: Some(RouteAction::Kernel) };

    /// Forwards to one of these next hops.
    pub fn via(next_hops: Vec<Via>) -> Self {
        Self { via: Some(next_hops), action: None }
    }

    /// Its next hops, if it has any.
    pub fn next_hops(&self) -> &[Via] {
        self.via.as_deref().unwrap_or_default()
    }
}
