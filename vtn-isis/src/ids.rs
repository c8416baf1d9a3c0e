//! The names of systems, areas and LSPs.

use std::{borrow::Cow, fmt, str::FromStr};

use schemars::{JsonSchema, Schema, SchemaGenerator};
use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

/// Text that is not the value it should be.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{text:?} is not {expected}")]
pub struct ParseError {
    text: String,
    expected: &'static str,
}

impl ParseError {
    pub(crate) fn new(text: &str, expected: &'static str) -> Self {
        Self { text: text.chars().take(64).collect(), expected }
    }
}

/// A router's system ID, written `0000.0000.0001`.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct SystemId(pub [u8; 6]);

/// A router, or a LAN that it speaks for, written `0000.0000.0001.00`.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct NodeId {
    /// The router.
    pub system: SystemId,
    /// Zero for the router itself.
    pub pseudonode: u8,
}

/// One fragment of what a node says, written `0000.0000.0001.00-00`.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct LspId {
    /// Whose it is.
    pub node: NodeId,
    /// The LSP number.
    pub fragment: u8,
}

/// An area address of 1 to 13 bytes, written `49.0001`.
#[derive(Clone, PartialEq, Eq)]
pub struct Area(pub Vec<u8>);

/// An Ethernet address.
#[derive(Clone, Copy, Default, PartialEq, Eq, Hash)]
pub struct Mac(pub [u8; 6]);

impl From<SystemId> for NodeId {
    fn from(system: SystemId) -> Self {
        Self { system, pseudonode: 0 }
    }
}

impl NodeId {
    /// Whether this stands for a LAN.
    pub fn is_pseudonode(self) -> bool {
        self.pseudonode != 0
    }

    /// The ID of one of its fragments.
    pub fn fragment(self, fragment: u8) -> LspId {
        LspId { node: self, fragment }
    }
}

impl LspId {
    pub(crate) const FIRST: Self = Self::from_bytes([0; 8]);
    pub(crate) const LAST: Self = Self::from_bytes([0xff; 8]);

    const fn from_bytes([a, b, c, d, e, f, pseudonode, fragment]: [u8; 8]) -> Self {
        Self { node: NodeId { system: SystemId([a, b, c, d, e, f]), pseudonode }, fragment }
    }

    /// The next ID in order; the last one is its own successor.
    pub(crate) fn successor(self) -> Self {
        let [a, b, c, d, e, f] = self.node.system.0;
        let number = u64::from_be_bytes([a, b, c, d, e, f, self.node.pseudonode, self.fragment]);
        Self::from_bytes(number.saturating_add(1).to_be_bytes())
    }
}

/// Reads groups of whole hexadecimal bytes.
fn hex_groups(text: &str) -> Option<Vec<u8>> {
    let mut bytes = Vec::new();
    for group in text.split(['.', '-', ':']) {
        if group.is_empty() || group.len() % 2 != 0 || !group.bytes().all(|digit| digit.is_ascii_hexdigit()) {
            return None;
        }
        bytes.extend((0..group.len()).step_by(2).filter_map(|at| u8::from_str_radix(&group[at..at + 2], 16).ok()));
    }
    Some(bytes)
}

fn hex_array<const N: usize>(text: &str, expected: &'static str) -> Result<[u8; N], ParseError> {
    hex_groups(text).and_then(|bytes| bytes.try_into().ok()).ok_or_else(|| ParseError::new(text, expected))
}

impl FromStr for SystemId {
    type Err = ParseError;
    fn from_str(text: &str) -> Result<Self, ParseError> {
        hex_array(text, "a system ID: write 12 hexadecimal digits, as in 0000.0000.0001").map(Self)
    }
}

impl FromStr for NodeId {
    type Err = ParseError;
    fn from_str(text: &str) -> Result<Self, ParseError> {
        let [system @ .., pseudonode] = hex_array::<7>(text, "a node ID such as 0000.0000.0001.00")?;
        Ok(Self { system: SystemId(system), pseudonode })
    }
}

impl FromStr for LspId {
    type Err = ParseError;
    fn from_str(text: &str) -> Result<Self, ParseError> {
        hex_array(text, "an LSP ID such as 0000.0000.0001.00-00").map(Self::from_bytes)
    }
}

impl FromStr for Mac {
    type Err = ParseError;
    fn from_str(text: &str) -> Result<Self, ParseError> {
        hex_array(text, "an Ethernet address such as 02:00:00:00:00:01").map(Self)
    }
}

impl FromStr for Area {
    type Err = ParseError;
    fn from_str(text: &str) -> Result<Self, ParseError> {
        let bytes = hex_groups(text).filter(|bytes| bytes.len() <= 13);
        bytes.map(Self).ok_or_else(|| ParseError::new(text, "an area: write 1 to 13 hexadecimal bytes, as in 49.0001"))
    }
}

impl fmt::Display for SystemId {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [a, b, c, d, e, f] = self.0;
        write!(out, "{a:02x}{b:02x}.{c:02x}{d:02x}.{e:02x}{f:02x}")
    }
}

impl fmt::Display for NodeId {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{}.{:02x}", self.system, self.pseudonode)
    }
}

impl fmt::Display for LspId {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{}-{:02x}", self.node, self.fragment)
    }
}

impl fmt::Display for Mac {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(&self.0.map(|byte| format!("{byte:02x}")).join(":"))
    }
}

impl fmt::Display for Area {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let dot = |at: usize| if at % 2 == 1 { "." } else { "" };
        self.0.iter().enumerate().try_for_each(|(at, byte)| write!(out, "{}{byte:02x}", dot(at)))
    }
}

macro_rules! as_text {
    ($($name:ty),*) => {$(
        impl fmt::Debug for $name {
            fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
                fmt::Display::fmt(self, out)
            }
        }

        impl Serialize for $name {
            fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
                serializer.collect_str(self)
            }
        }

        impl<'de> Deserialize<'de> for $name {
            fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
                String::deserialize(deserializer)?.parse().map_err(de::Error::custom)
            }
        }

        impl JsonSchema for $name {
            fn schema_name() -> Cow<'static, str> {
                stringify!($name).into()
            }

            fn inline_schema() -> bool {
                true
            }

            fn json_schema(generator: &mut SchemaGenerator) -> Schema {
                String::json_schema(generator)
            }
        }
    )*};
}
as_text!(SystemId, NodeId, LspId, Area, Mac);
