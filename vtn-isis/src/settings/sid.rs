//! SRv6 SIDs, and the numbers that stand for their behaviours.

use std::{collections::BTreeSet, net::Ipv6Addr};

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use vtn_values::VtnId;

use super::{ranges::CSID_BITS, values};
use crate::codec::SidSub;

/// An SRv6 endpoint behaviour (RFC 8986).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[allow(missing_docs, reason = "the names are the RFC's")]
pub enum Behavior {
    #[default]
    #[serde(alias = "end")]
    End,
    #[serde(rename = "End.X", alias = "end.x")]
    EndX,
    #[serde(rename = "End.DT4", alias = "end.dt4")]
    EndDt4,
    #[serde(rename = "End.DT6", alias = "end.dt6")]
    EndDt6,
    #[serde(rename = "End.DT46", alias = "end.dt46")]
    EndDt46,
    #[serde(rename = "End.DX4", alias = "end.dx4")]
    EndDx4,
    #[serde(rename = "End.DX6", alias = "end.dx6")]
    EndDx6,
}

/// A variation of End or End.X.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum Flavor {
    /// Penultimate segment pop.
    Psp,
    /// Ultimate segment decapsulation.
    Usd,
    /// Compressed SIDs (RFC 9800).
    NextCsid,
}

/// The structure of a NEXT-CSID SID, in bits.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Csid {
    /// The bits of the locator block, a multiple of 8.
    #[schemars(range(min = *CSID_BITS.start(), max = *CSID_BITS.end()))]
    pub block: u8,
    /// The bits of one compressed SID, a multiple of 8.
    #[schemars(range(min = *CSID_BITS.start(), max = *CSID_BITS.end()))]
    pub length: u8,
}

impl Default for Csid {
    fn default() -> Self {
        Self { block: 32, length: 16 }
    }
}

/// One `[[isis.sid]]`.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct SidSettings {
    /// The SID, an IPv6 address in one of this router's locators.
    pub address: Ipv6Addr,
    /// What the SID does; End by default.
    #[serde(default)]
    pub behavior: Behavior,
    /// The flavors of an End or End.X SID.
    #[serde(default)]
    pub flavors: BTreeSet<Flavor>,
    /// The structure of a SID with the flavor next-csid.
    #[serde(default)]
    pub csid: Csid,
    /// The link of an End.X, End.DX4 or End.DX6.
    #[serde(default)]
    pub link: Option<String>,
    /// The VTN of an End.X, End.DX4 or End.DX6; by default its locator's.
    #[serde(default, with = "values")]
    #[schemars(with = "Option<VtnId>")]
    pub vtn: Option<u32>,
}

impl SidSettings {
    /// A SID without flavours.
    pub fn new(address: Ipv6Addr, behavior: Behavior) -> Self {
        Self { address, behavior, flavors: BTreeSet::new(), csid: Csid::default(), link: None, vtn: None }
    }

    pub(crate) fn needs_link(&self) -> bool {
        matches!(self.behavior, Behavior::EndX | Behavior::EndDx4 | Behavior::EndDx6)
    }

    pub(crate) fn endpoint(&self) -> Endpoint {
        let has = |flavor| self.flavors.contains(&flavor);
        let next_csid = has(Flavor::NextCsid).then_some(self.csid);
        Endpoint { behavior: self.behavior, psp: has(Flavor::Psp), usd: has(Flavor::Usd), next_csid }
    }
}

/// A behaviour with its flavours.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Endpoint {
    /// What the SID does.
    pub behavior: Behavior,
    /// Penultimate segment pop.
    pub psp: bool,
    /// Ultimate segment decapsulation.
    pub usd: bool,
    /// NEXT-CSID.
    pub next_csid: Option<Csid>,
}

/// IANA's SRv6 Endpoint Behaviors: the plain code, that with USD and that with NEXT-CSID. PSP adds one to each.
const FLAVORED: [(Behavior, [u16; 4]); 2] = [(Behavior::End, [1, 28, 43, 47]), (Behavior::EndX, [5, 32, 52, 56])];
const DECAPSULATING: [(Behavior, u16); 5] = [
    (Behavior::EndDx6, 16),
    (Behavior::EndDx4, 17),
    (Behavior::EndDt6, 18),
    (Behavior::EndDt4, 19),
    (Behavior::EndDt46, 20),
];

impl Endpoint {
    pub(crate) fn code(self) -> u16 {
        let column = usize::from(self.usd) + 2 * usize::from(self.next_csid.is_some());
        let flavored = FLAVORED.map(|(behavior, codes)| (behavior, codes[column] + u16::from(self.psp)));
        flavored.iter().chain(&DECAPSULATING).find(|(behavior, _)| *behavior == self.behavior).map_or(0, |row| row.1)
    }

    pub(crate) fn structure(self) -> Option<SidSub> {
        let Csid { block, length } = self.next_csid?;
        let argument = 128u8.saturating_sub(block).saturating_sub(length);
        let (node, function) = if self.behavior == Behavior::End { (length, 0) } else { (0, length) };
        Some(SidSub::Structure { block, node, function, argument })
    }

    /// The endpoint that a code stands for, if the data plane has it.
    pub(crate) fn from_wire(code: u16, subs: &[SidSub]) -> Option<Self> {
        if let Some(&(behavior, _)) = DECAPSULATING.iter().find(|row| row.1 == code) {
            return Some(Self { behavior, psp: false, usd: false, next_csid: None });
        }
        let csid = subs.iter().find_map(|sub| match *sub {
            SidSub::Structure { block, node, function, .. } => {
                Some(Csid { block, length: node.checked_add(function)? })
            }
            _ => None,
        });
        FLAVORED.iter().find_map(|&(behavior, codes)| {
            let column = codes.iter().position(|first| (*first..=first + 1).contains(&code))?;
            let next_csid = (column >= 2).then(|| csid.unwrap_or_default());
            Some(Self { behavior, psp: code != codes[column], usd: column % 2 == 1, next_csid })
        })
    }
}
