//! What the drafts leave open: their revision, and every type value.

use std::str::FromStr;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{ParseError, settings::SettingsError};

/// Everything that decides how bytes are read and written.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Codec {
    /// The draft that is spoken.
    pub dialect: Dialect,
    /// The types of its TLVs.
    pub code_points: CodePoints,
}

/// Which draft is spoken. The bytes cannot tell -03 from -07.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(try_from = "String")]
#[non_exhaustive]
pub enum Dialect {
    /// draft-dong-lsr-sr-enhanced-vpn-07.
    #[default]
    #[serde(rename = "draft-07")]
    Draft07,
    /// Its revision -03: the V flag in place of E, and a member link ID in the VTN-IDs sub-TLV.
    #[serde(rename = "draft-03")]
    Draft03,
    /// Reads as -07 does, but advertises VTNs as Administrative Instance Identifiers.
    #[serde(rename = "aii")]
    Aii,
}

impl FromStr for Dialect {
    type Err = ParseError;
    fn from_str(text: &str) -> Result<Self, ParseError> {
        match text.to_ascii_lowercase().as_str() {
            "draft-07" | "07" => Ok(Self::Draft07),
            "draft-03" | "03" => Ok(Self::Draft03),
            "aii" => Ok(Self::Aii),
            _ => Err(ParseError::new(text, "a dialect: write draft-07, draft-03 or aii")),
        }
    }
}

impl TryFrom<String> for Dialect {
    type Error = ParseError;
    fn try_from(text: String) -> Result<Self, ParseError> {
        text.parse()
    }
}

/// A space of type values.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Registry {
    Top,
    Capability,
    Link,
    Prefix,
    Sid,
    Te,
}

impl Registry {
    /// Whether IANA had left `code` unassigned in May 2026.
    fn is_free(self, code: u8) -> bool {
        match self {
            Self::Top => matches!(code, 26 | 29..=41 | 43..=65 | 67..=125 | 136 | 146 | 151..=160 | 162..=175
                | 178..=210 | 212..=221 | 224..=228 | 230 | 231 | 234 | 239 | 241 | 244..=250 | 252..),
            Self::Capability => matches!(code, 31..=160 | 162..=249 | 251..),
            Self::Link => matches!(code, 0..=2 | 5 | 7 | 46..=160 | 162..=249),
            Self::Prefix => matches!(code, 0 | 7..=10 | 13..=31 | 33..),
            Self::Sid => code >= 2,
            Self::Te => true,
        }
    }
}

macro_rules! code_points {
    ($($(#[$doc:meta])* $name:ident: $registry:ident = $default:literal,)*) => {
        /// The type values that no registry has assigned.
        #[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
        #[serde(default, deny_unknown_fields)]
        #[non_exhaustive]
        pub struct CodePoints { $($(#[$doc])* pub $name: u8,)* }

        impl Default for CodePoints {
            fn default() -> Self {
                Self { $($name: $default,)* }
            }
        }

        impl CodePoints {
            fn list(&self) -> Vec<(&'static str, Registry, u8)> {
                vec![$((stringify!($name), Registry::$registry, self.$name),)*]
            }

            fn by_name(&mut self, name: &str) -> Option<&mut u8> {
                match name {
                    $(stringify!($name) => Some(&mut self.$name),)*
                    _ => None,
                }
            }
        }
    };
}

code_points! {
    /** The type of the VTN-specific SRv6 Locator TLV. */ vtn_locator: Top = 200,
    /** The type of the VTN Definition, in TLV 242. */ vtn_definition: Capability = 200,
    /** The type of the sub-TLV with the VTNs of a bundle member. */ vtn_ids: Link = 200,
    /** The type of the VTN-specific TE attribute. */ vtn_te: Link = 201,
    /** The type of the VTN-specific Adj-SID. */ vtn_adj_sid: Link = 202,
    /** The type of the VTN-specific LAN Adj-SID. */ vtn_lan_adj_sid: Link = 203,
    /** The type of the sub-TLV with the AIIs of a link. */ aii_list: Link = 210,
    /** The type of the Adj-SID of an AII. */ aii_adj_sid: Link = 211,
    /** The type of the VTN-specific Prefix-SID. */ vtn_prefix_sid: Prefix = 200,
    /** The type of the VTN locator block. */ locator_block: Prefix = 201,
    /** The type of the Prefix-SID of an AII. */ aii_prefix_sid: Prefix = 210,
    /** The type of the sub-TLV with the VTN of an End.X SID. */ end_x_vtn_id: Sid = 200,
    /** The type of the sub-TLV with the VTNs of a TE attribute. */ te_vtn_ids: Te = 200,
    /** The type of the sub-TLV with the bandwidth of a TE attribute. */ te_bandwidth: Te = 201,
}

impl CodePoints {
    /// Changes one code point, given as on a command line: `vtn_definition=40`.
    ///
    /// # Errors
    /// The name is not that of a field, or the value is no byte.
    pub fn set(&mut self, assignment: &str) -> Result<(), SettingsError> {
        let (name, value) = assignment.split_once('=').unwrap_or((assignment, ""));
        let name = name.trim().replace('-', "_");
        let key = format!("code_points.{}", name.escape_debug());
        let names: Vec<_> = self.list().into_iter().map(|(name, ..)| name).collect();
        let Some(field) = self.by_name(&name) else {
            return Err(SettingsError::new(key, "there is no such code point", format!("use {}", names.join(", "))));
        };
        let parsed = value.trim().parse();
        *field = parsed.map_err(|_| SettingsError::new(key, "it needs a value", "write NAME=N, N from 0 to 255"))?;
        Ok(())
    }

    /// Finds code points that are taken, by a standard or by each other.
    pub fn problems(&self) -> Vec<SettingsError> {
        let list = self.list();
        let problem = |(at, &(name, registry, code)): (usize, &(&str, Registry, u8))| {
            // The AII draft suggests the two values that SRv6 has since been given.
            let suggested = matches!((name, code), ("aii_list", 43) | ("aii_adj_sid", 44));
            let problem = match list[..at].iter().find(|other| (other.1, other.2) == (registry, code)) {
                Some((other, ..)) => format!("{code} is also the type of {other}"),
                None if registry.is_free(code) || suggested => return None,
                None => format!("{code} is assigned to a standard TLV"),
            };
            Some(SettingsError::new(format!("code_points.{name}"), problem, "choose a free value, such as 220"))
        };
        list.iter().enumerate().filter_map(problem).collect()
    }
}
