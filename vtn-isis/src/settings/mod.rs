//! The `[isis]` table of the configuration file.

mod ranges;
mod sid;
mod timers;
mod validate;
mod values;

use std::{
    collections::{BTreeMap, BTreeSet},
    net::Ipv4Addr,
    time::Duration,
};

use ipnet::{IpNet, Ipv6Net};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
pub use sid::{Behavior, Csid, Endpoint, Flavor, SidSettings};
pub use timers::Timers;
pub use validate::SettingsError;
use vtn_values::{Prefix, Time, VtnId};

use self::ranges::*;
use crate::{
    Area, SystemId,
    codec::{CodePoints, Codec, Dialect, Key},
};

/// How this router speaks IS-IS, and what it advertises. Check it with [`Settings::validate`].
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Settings {
    /// This router's ID, such as "0000.0000.0001", unique in the network.
    pub system_id: SystemId,
    /// The area address, "49.0001" by default; level 2 neighbours need not share it.
    #[serde(default = "default_area")]
    pub area: Area,
    /// The name that other routers show for this one.
    #[serde(default)]
    pub hostname: Option<String>,
    /// The router ID; by default the first IPv4 host prefix, or else the end of the system ID.
    #[serde(default)]
    pub router_id: Option<Ipv4Addr>,
    /// Whether to ask others not to route through this router.
    #[serde(default)]
    pub overload: bool,
    /// Whether to compute backup next hops (loop-free alternates).
    #[serde(default = "yes")]
    pub lfa: bool,
    /// The draft that is spoken: "draft-07", "draft-03" or "aii".
    #[serde(default)]
    pub dialect: Dialect,
    /// How queues are advertised.
    #[serde(default)]
    pub resources: Resources,
    /// The labels that SID indexes stand for.
    #[serde(default)]
    pub srgb: Srgb,
    /// Flexible Algorithms to take part in, besides those that other keys name.
    #[serde(default)]
    pub algorithms: BTreeSet<u8>,
    /// The types of the drafts' TLVs.
    #[serde(default)]
    pub code_points: CodePoints,
    /// The protocol's timers, each a time such as "200ms".
    #[serde(default)]
    pub timers: Timers,
    /// Limits on the size of PDUs and of the database.
    #[serde(default)]
    pub limits: Limits,
    /// Authentication: for each kind of PDU the first key signs, and every key is accepted.
    #[serde(default, rename = "key")]
    pub keys: Vec<Key>,
    /// The links that IS-IS runs on.
    #[serde(default, rename = "link")]
    pub links: Vec<LinkSettings>,
    /// Prefixes to advertise.
    #[serde(default, rename = "prefix")]
    pub prefixes: Vec<PrefixSettings>,
    /// SRv6 locators of no VTN.
    #[serde(default, rename = "locator")]
    pub locators: Vec<LocatorSettings>,
    /// SRv6 SIDs to advertise and install, each in the longest locator that holds it.
    #[serde(default, rename = "sid")]
    pub sids: Vec<SidSettings>,
    /// The VTNs that this router defines.
    #[serde(default, rename = "vtn")]
    pub vtns: Vec<VtnSettings>,
    /// The Flexible Algorithms that this router defines.
    #[serde(default, rename = "flex_algo")]
    pub flex_algos: Vec<FlexAlgoSettings>,
}

fn default_area() -> Area {
    Area(vec![0x49, 0, 1])
}

fn yes() -> bool {
    true
}

fn number<const N: u32>() -> u32 {
    N
}

/// Which of the draft's two ways describes a link's queues.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum Resources {
    /// VTN-specific TE attributes. Revision -03 lacks them, and always uses bundle members.
    #[default]
    TeAttributes,
    /// One bundle member for each queue.
    Bundle,
}

/// The Segment Routing Global Block.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Srgb {
    /// The label of index 0.
    #[schemars(range(min = *LABELS.start(), max = *LABELS.end()))]
    pub start: u32,
    /// The number of labels.
    #[schemars(range(min = *SRGB_SIZES.start(), max = *SRGB_SIZES.end()))]
    pub size: u32,
}

impl Default for Srgb {
    fn default() -> Self {
        Self { start: 16_000, size: 8_000 }
    }
}

/// Limits of size.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Limits {
    /// The largest PDU that is sent, in bytes.
    #[schemars(range(min = *LSP_SIZES.start(), max = *LSP_SIZES.end()))]
    pub lsp_size: usize,
    /// The most LSPs of other routers that the database holds.
    #[schemars(range(min = *LSP_COUNTS.start(), max = *LSP_COUNTS.end()))]
    pub lsps: usize,
    /// The most bytes that the LSPs of other routers take together.
    #[schemars(range(min = *DATABASE_SIZES.start(), max = *DATABASE_SIZES.end()))]
    pub database_bytes: usize,
}

impl Default for Limits {
    fn default() -> Self {
        Self { lsp_size: 1_492, lsps: 50_000, database_bytes: 32 << 20 }
    }
}

/// One `[[isis.link]]`.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct LinkSettings {
    /// The name of a `[[link]]`, or of any device if it is passive.
    pub name: String,
    /// The IGP metric; 10 by default.
    #[serde(default = "number::<10>")]
    #[schemars(range(min = *LINK_METRICS.start(), max = *LINK_METRICS.end()))]
    pub metric: u32,
    /// The traffic engineering metric.
    #[serde(default)]
    #[schemars(range(min = *LINK_METRICS.start(), max = *LINK_METRICS.end()))]
    pub te_metric: Option<u32>,
    /// The one-way delay, such as "2ms".
    #[serde(default, with = "values")]
    #[schemars(with = "Option<Time>")]
    pub delay: Option<Duration>,
    /// The link's colours, as bit numbers.
    #[serde(default)]
    pub affinity: BTreeSet<u8>,
    /// The link's shared risk groups.
    #[serde(default)]
    #[schemars(inner(range(min = *RISK_GROUPS.start(), max = *RISK_GROUPS.end())))]
    pub srlg: BTreeSet<u32>,
    /// The link's MT-IDs; by default all of this router's.
    #[serde(default)]
    #[schemars(inner(range(min = *MT_IDS.start(), max = *MT_IDS.end())))]
    pub topologies: Option<BTreeSet<u16>>,
    /// In the AII dialect, the link's VTNs; by default all of this router's.
    #[serde(default, with = "values")]
    #[schemars(with = "Option<BTreeSet<VtnId>>")]
    pub aii: Option<BTreeSet<u32>>,
    /// The link's share of flows among equal paths.
    #[serde(default = "number::<1>")]
    #[schemars(range(min = *WEIGHTS.start(), max = *WEIGHTS.end()))]
    pub weight: u32,
    /// The label of the link's Adj-SID.
    #[serde(default)]
    #[schemars(range(min = *LABELS.start(), max = *LABELS.end()))]
    pub adj_sid: Option<u32>,
    /// Whether to advertise the link's subnets but send no hellos on it.
    #[serde(default)]
    pub passive: bool,
}

/// One `[[isis.prefix]]`.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct PrefixSettings {
    /// What is reached through this router, such as "10.0.0.1/32".
    #[serde(with = "values")]
    #[schemars(with = "Prefix")]
    pub prefix: IpNet,
    /// The cost from this router to the prefix.
    #[serde(default)]
    #[schemars(range(min = *PREFIX_METRICS.start(), max = *PREFIX_METRICS.end()))]
    pub metric: u32,
    /// The prefix's MT-IDs; by default all of this router's.
    #[serde(default)]
    #[schemars(inner(range(min = *MT_IDS.start(), max = *MT_IDS.end())))]
    pub topologies: Option<BTreeSet<u16>>,
    /// The prefix's Prefix-SIDs.
    #[serde(default)]
    pub sids: Vec<PrefixSidSettings>,
}

impl PrefixSettings {
    /// A prefix in every topology, at no cost and without SIDs.
    pub fn new(prefix: IpNet) -> Self {
        Self { prefix, metric: 0, topologies: None, sids: Vec::new() }
    }
}

/// A Prefix-SID: of a VTN, or else of a topology and algorithm.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct PrefixSidSettings {
    /// The offset into each router's SRGB.
    #[schemars(range(min = *SID_INDEXES.start(), max = *SID_INDEXES.end()))]
    pub index: u32,
    /// The VTN, which decides topology and algorithm.
    #[serde(default, with = "values")]
    #[schemars(with = "Option<VtnId>")]
    pub vtn: Option<u32>,
    /// The MT-ID of the topology, for a SID of no VTN.
    #[serde(default)]
    #[schemars(range(min = *MT_IDS.start(), max = *MT_IDS.end()))]
    pub mt_id: u16,
    /// The algorithm, for a SID of no VTN: 0 (shortest path), 1 (strict) or a Flexible Algorithm from 128 to 255.
    #[serde(default)]
    pub algorithm: u8,
    /// Whether the router before this one pops the label; not by default for a VTN, whose last hop needs it.
    #[serde(default)]
    pub php: Option<bool>,
    /// Whether the router before this one swaps the label for explicit null.
    #[serde(default)]
    pub explicit_null: bool,
}

/// One `[[isis.locator]]`.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct LocatorSettings {
    /// The locator, an IPv6 prefix such as "fc00:1::/48".
    #[serde(with = "values")]
    #[schemars(with = "Prefix")]
    pub prefix: Ipv6Net,
    /// The MT-ID of the locator's topology.
    #[serde(default)]
    #[schemars(range(min = *MT_IDS.start(), max = *MT_IDS.end()))]
    pub mt_id: u16,
    /// The locator's algorithm: 0 (shortest path), 1 (strict) or a Flexible Algorithm from 128 to 255.
    #[serde(default)]
    pub algorithm: u8,
}

/// One `[[isis.vtn]]`.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct VtnSettings {
    /// The VTN's ID.
    #[serde(with = "values")]
    #[schemars(with = "VtnId", range(min = *DEFINED_VTNS.start()))]
    pub id: u32,
    /// The MT-ID of the VTN's topology.
    #[serde(default)]
    #[schemars(range(min = *MT_IDS.start(), max = *MT_IDS.end()))]
    pub mt_id: u16,
    /// The VTN's algorithm: 0 (shortest path), 1 (strict) or a Flexible Algorithm from 128 to 255.
    #[serde(default)]
    pub algorithm: u8,
    /// This router's locator in the VTN, an IPv6 prefix.
    #[serde(default, with = "values")]
    #[schemars(with = "Option<Prefix>")]
    pub locator: Option<Ipv6Net>,
    /// The labels of the VTN's Adj-SIDs, by link.
    #[serde(default)]
    #[schemars(extend("additionalProperties" = {
        "type": "integer", "minimum": LABELS.start(), "maximum": LABELS.end()
    }))]
    pub adj_sids: BTreeMap<String, u32>,
}

impl VtnSettings {
    /// A VTN without SIDs.
    pub fn new(id: u32, mt_id: u16, algorithm: u8) -> Self {
        Self { id, mt_id, algorithm, ..Self::default() }
    }
}

/// What a Flexible Algorithm minimises.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum MetricType {
    /// The IGP metric.
    #[default]
    Igp = 0,
    /// The least delay.
    Delay = 1,
    /// The TE metric.
    Te = 2,
}

/// One `[[isis.flex_algo]]`.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct FlexAlgoSettings {
    /// The algorithm's number, from 128 to 255.
    #[schemars(range(min = *FLEX_ALGORITHMS.start(), max = *FLEX_ALGORITHMS.end()))]
    pub algorithm: u8,
    /// The metric that the algorithm minimises.
    #[serde(default)]
    pub metric: MetricType,
    /// The definition with the highest priority wins; 128 by default.
    #[serde(default)]
    pub priority: Option<u8>,
    /// Links of any of these colours are left out.
    #[serde(default)]
    pub exclude: BTreeSet<u8>,
    /// Links need one of these colours.
    #[serde(default)]
    pub include_any: BTreeSet<u8>,
    /// Links need all of these colours.
    #[serde(default)]
    pub include_all: BTreeSet<u8>,
    /// Links in any of these risk groups are left out.
    #[serde(default)]
    #[schemars(inner(range(min = *RISK_GROUPS.start(), max = *RISK_GROUPS.end())))]
    pub exclude_srlg: BTreeSet<u32>,
}

impl Settings {
    /// The dialect and code points, for reading captures of this network.
    pub fn codec(&self) -> Codec {
        Codec { dialect: self.dialect, code_points: self.code_points.clone() }
    }

    fn prefix_sids(&self) -> impl Iterator<Item = &PrefixSidSettings> {
        self.prefixes.iter().flat_map(|prefix| &prefix.sids)
    }

    /// Every MT-ID that some key names, and 0.
    pub(crate) fn topologies(&self) -> BTreeSet<u16> {
        let lists = self.links.iter().map(|link| &link.topologies).chain(self.prefixes.iter().map(|p| &p.topologies));
        let mut all: BTreeSet<_> = lists.flatten().flatten().copied().chain([0]).collect();
        all.extend(self.vtns.iter().map(|vtn| vtn.mt_id));
        all.extend(self.locators.iter().map(|locator| locator.mt_id));
        all.extend(self.prefix_sids().map(|sid| sid.mt_id));
        all
    }

    /// Every algorithm that some key names, and 0.
    pub(crate) fn all_algorithms(&self) -> BTreeSet<u8> {
        let mut all: BTreeSet<_> = self.algorithms.iter().copied().chain([0]).collect();
        all.extend(self.vtns.iter().map(|vtn| vtn.algorithm));
        all.extend(self.flex_algos.iter().map(|definition| definition.algorithm));
        all.extend(self.locators.iter().map(|locator| locator.algorithm));
        all.extend(self.prefix_sids().map(|sid| sid.algorithm));
        all
    }

    /// Each locator, with its VTN if it has one.
    pub(crate) fn all_locators(&self) -> impl Iterator<Item = (LocatorSettings, Option<u32>)> {
        let of_vtn = |vtn: &VtnSettings| {
            Some((LocatorSettings { prefix: vtn.locator?, mt_id: vtn.mt_id, algorithm: vtn.algorithm }, Some(vtn.id)))
        };
        self.locators.iter().map(|locator| (locator.clone(), None)).chain(self.vtns.iter().filter_map(of_vtn))
    }
}
