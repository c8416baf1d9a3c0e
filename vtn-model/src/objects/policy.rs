//! `[[policy]]`.

use std::net::Ipv6Addr;

use garde::Validate;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::Link;
use crate::{AnyOf, Dscp, Label, Name, Prefix, Protocol, Span, VlanId, VtnId};

/// How packets from edge links get their VTN.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize, JsonSchema, Validate)]
#[serde(deny_unknown_fields)]
#[garde(allow_unvalidated)]
#[non_exhaustive]
pub struct Policy {
    /// Which packets; a key left out matches anything.
    #[serde(default, rename = "match")]
    #[garde(dive, rename("match"))]
    pub matches: Match,
    /// The VTN that they get, by ID or name.
    pub vtn: VtnId,
    /// What to wrap them in.
    #[garde(dive)]
    pub encap: Option<Encap>,
}

/// What a policy matches. Each key takes one value or a list, and a number may be a range.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize, JsonSchema, Validate)]
#[serde(default, deny_unknown_fields)]
#[garde(allow_unvalidated)]
#[non_exhaustive]
pub struct Match {
    /// The ingress link, an edge link.
    #[serde(skip_serializing_if = "AnyOf::is_any")]
    pub link: AnyOf<Name>,
    /// The VLAN tag.
    #[serde(skip_serializing_if = "AnyOf::is_any")]
    pub vlan: AnyOf<Span<VlanId>>,
    /// The source prefix.
    #[serde(skip_serializing_if = "AnyOf::is_any")]
    pub src: AnyOf<Prefix>,
    /// The destination prefix.
    #[serde(skip_serializing_if = "AnyOf::is_any")]
    pub dst: AnyOf<Prefix>,
    /// The DSCP, by name or number.
    #[serde(skip_serializing_if = "AnyOf::is_any")]
    pub dscp: AnyOf<Span<Dscp>>,
    /// The upper-layer protocol, by name or number.
    #[serde(skip_serializing_if = "AnyOf::is_any")]
    pub protocol: AnyOf<Span<Protocol>>,
    /// The TCP, UDP, UDP-Lite or SCTP source port.
    #[serde(skip_serializing_if = "AnyOf::is_any")]
    pub src_port: AnyOf<Span<u16>>,
    /// The destination port.
    #[serde(skip_serializing_if = "AnyOf::is_any")]
    pub dst_port: AnyOf<Span<u16>>,
}

/// What a policy wraps a packet in: an outer IPv6 header, or a label stack.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize, JsonSchema, Validate)]
#[serde(default, deny_unknown_fields)]
#[garde(allow_unvalidated)]
#[non_exhaustive]
pub struct Encap {
    /// The segments of an outer IPv6 header, first hop first.
    pub segments: Option<Vec<Ipv6Addr>>,
    /// With segments: whether to add the VTN option.
    #[schemars(extend("goes_with" = "segments"))]
    pub option: bool,
    /// With segments: whether to leave the first one out of the SRH (H.Encaps.Red).
    #[schemars(extend("goes_with" = "segments"))]
    pub reduced: bool,
    /// With segments: whether to write an SRH for a single one too.
    #[schemars(extend("goes_with" = "segments"))]
    pub srh: bool,
    /// A label stack, outermost first.
    pub labels: Option<Vec<Label>>,
    /// With labels: whether to add a network action with the VTN's selector.
    #[schemars(extend("goes_with" = "labels"))]
    pub mna: bool,
}

impl Policy {
    /// A policy that puts every packet into a VTN, and wraps it in nothing.
    pub fn new(vtn: VtnId) -> Self {
        Self { matches: Match::default(), vtn, encap: None }
    }
}

impl Match {
    /// Whether packets from this link are held against it.
    pub fn applies_to(&self, name: &Name, link: &Link) -> bool {
        if self.link.is_any() { link.edge } else { self.link.contains(name) }
    }
}

impl Encap {
    /// An outer IPv6 header through these segments.
    pub fn ipv6(segments: Vec<Ipv6Addr>) -> Self {
        Self { segments: Some(segments), ..Self::default() }
    }

    /// A label stack.
    pub fn mpls(labels: Vec<Label>) -> Self {
        Self { labels: Some(labels), ..Self::default() }
    }
}
