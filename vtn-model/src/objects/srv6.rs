//! `[[locator]]` and `[[sid]]`.

use std::{collections::BTreeSet, fmt, str::FromStr};

use garde::Validate;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::Via;
use crate::{BadValue, Name, VtnId, did_you_mean};

/// The VTN of an IPv6 prefix.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize, JsonSchema, Validate)]
#[serde(deny_unknown_fields)]
#[garde(allow_unvalidated)]
#[non_exhaustive]
pub struct Locator {
    /// The VTN, by ID or name.
    pub vtn: VtnId,
}

/// A local SRv6 SID.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema, Validate, PartialEq, Eq, Hash)]
#[serde(deny_unknown_fields)]
#[garde(allow_unvalidated)]
#[non_exhaustive]
pub struct Sid {
    /// What it does, such as "End" or "End.DT6".
    pub behavior: Behavior,
    /// Its VTN, by ID or name; by default that of the longest locator that holds it, or the default VTN.
    pub vtn: Option<VtnId>,
    /// Flavors of End and End.X.
    #[serde(default)]
    pub flavors: BTreeSet<Flavor>,
    /// With next-csid: the length of the locator block, a multiple of 8.
    #[garde(range(min = 8, max = Csid::MAX_BITS - 8))]
    #[schemars(extend("default" = Csid::default().block))]
    pub block_bits: Option<u8>,
    /// With next-csid: the length of one compressed SID, a multiple of 8.
    #[garde(range(min = 8, max = Csid::MAX_BITS - 8))]
    #[schemars(extend("default" = Csid::default().length))]
    pub csid_bits: Option<u8>,
    /// Where a decapsulated packet is looked up; by default in its VTN's topology.
    pub topology: Option<Name>,
    /// Next hops of End.X, End.DX4 and End.DX6.
    #[serde(default)]
    #[garde(dive)]
    pub via: Vec<Via>,
}

/// An SRv6 endpoint behaviour (RFC 8986).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub enum Behavior {
    /// Go on to the next segment.
    End,
    /// The same, by a given next hop.
    #[serde(rename = "End.X")]
    EndX,
    /// Decapsulate IPv4 and look it up.
    #[serde(rename = "End.DT4")]
    EndDt4,
    /// Decapsulate IPv6 and look it up.
    #[serde(rename = "End.DT6")]
    EndDt6,
    /// Decapsulate either and look it up.
    #[serde(rename = "End.DT46")]
    EndDt46,
    /// Decapsulate IPv4 and send it to a given next hop.
    #[serde(rename = "End.DX4")]
    EndDx4,
    /// Decapsulate IPv6 and send it to a given next hop.
    #[serde(rename = "End.DX6")]
    EndDx6,
}

/// A variation of End and End.X.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Flavor {
    /// Penultimate segment pop.
    Psp,
    /// Ultimate segment decapsulation.
    Usd,
    /// NEXT-CSID (RFC 9800): the SID matches on its first `block_bits + csid_bits` bits.
    NextCsid,
}

/// The structure of a NEXT-CSID SID (RFC 9800), in bits: multiples of 8, 120 at most together.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Csid {
    /// The locator block; 32 by default.
    pub block: u8,
    /// One compressed SID; 16 by default.
    pub length: u8,
}

impl Csid {
    /// More would leave no room for the next CSID.
    pub(crate) const MAX_BITS: u8 = 120;
}

impl Default for Csid {
    fn default() -> Self {
        Self { block: 32, length: 16 }
    }
}

impl From<VtnId> for Locator {
    fn from(vtn: VtnId) -> Self {
        Self { vtn }
    }
}

impl Sid {
    /// A SID without flavors or next hops.
    pub fn new(behavior: Behavior) -> Self {
        let (vtn, flavors, block_bits, csid_bits, topology, via) = Default::default();
        Self { behavior, vtn, flavors, block_bits, csid_bits, topology, via }
    }

    /// Whether it has this flavor.
    pub fn has(&self, flavor: Flavor) -> bool {
        self.flavors.contains(&flavor)
    }

    /// Its structure, if it has the next-csid flavor.
    pub fn next_csid(&self) -> Option<Csid> {
        let Csid { block, length } = Csid::default();
        self.has(Flavor::NextCsid)
            .then(|| Csid { block: self.block_bits.unwrap_or(block), length: self.csid_bits.unwrap_or(length) })
    }

    /// Gives it PSP, USD and NEXT-CSID, or takes them away.
    pub fn set_flavors(&mut self, psp: bool, usd: bool, next_csid: Option<Csid>) {
        let flavors = [(psp, Flavor::Psp), (usd, Flavor::Usd), (next_csid.is_some(), Flavor::NextCsid)];
        self.flavors = flavors.into_iter().filter_map(|(has, flavor)| has.then_some(flavor)).collect();
        (self.block_bits, self.csid_bits) = next_csid.map(|csid| (csid.block, csid.length)).unzip();
    }

    /// Spells out the structure's defaults, so that SIDs which do the same are equal.
    pub(crate) fn completed(mut self) -> Self {
        if let Some(csid) = self.next_csid() {
            (self.block_bits, self.csid_bits) = (Some(csid.block), Some(csid.length));
        }
        self
    }
}

impl Behavior {
    /// Every behaviour.
    pub const ALL: &[Self] =
        &[Self::End, Self::EndX, Self::EndDt4, Self::EndDt6, Self::EndDt46, Self::EndDx4, Self::EndDx6];

    /// Whether it goes on to the next segment, rather than decapsulate.
    pub fn advances(self) -> bool {
        matches!(self, Self::End | Self::EndX)
    }

    /// Whether it decapsulates IPv4, and whether IPv6.
    pub fn decapsulates(self) -> (bool, bool) {
        match self {
            Self::End | Self::EndX => (false, false),
            Self::EndDt4 | Self::EndDx4 => (true, false),
            Self::EndDt6 | Self::EndDx6 => (false, true),
            Self::EndDt46 => (true, true),
        }
    }
}

impl FromStr for Behavior {
    type Err = BadValue;

    fn from_str(text: &str) -> Result<Self, BadValue> {
        let names: Vec<_> = Self::ALL.iter().map(ToString::to_string).collect();
        let found = names.iter().position(|name| name.eq_ignore_ascii_case(text.trim()));
        found.map(|index| Self::ALL[index]).ok_or_else(|| {
            let fix = did_you_mean(text, names.iter().map(String::as_str), &format!("use one of {}", names.join(", ")));
            BadValue::new(text, "is not a supported SRv6 behavior", fix)
        })
    }
}

impl fmt::Display for Behavior {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.serialize(f)
    }
}

impl fmt::Display for Flavor {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.serialize(f)
    }
}
