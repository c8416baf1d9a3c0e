//! `[api]`, `[metrics]`, `[[mirror]]` and `[isis]`: the tables that only `vtn run` acts on.

use std::{borrow::Cow, collections::BTreeMap, net::SocketAddr, str::FromStr};

use garde::Validate;
use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::{Deserialize, Deserializer, Serialize, Serializer};
use vtn_values::parsed;

use crate::{BadValue, Name, did_you_mean};

/// The settings of the daemon.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Settings {
    /// Who may use the API.
    pub api: Option<Api>,
    /// Where metrics are served.
    pub metrics: Option<Metrics>,
    /// The kernel routing table that each topology mirrors.
    pub mirrors: BTreeMap<Name, Mirror>,
    /// How IS-IS is spoken, if it is. Its keys are declared with the speaker.
    pub isis: Option<vtn_isis::Settings>,
}

/// Access to the API.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema, Validate)]
#[serde(deny_unknown_fields)]
#[garde(allow_unvalidated)]
#[non_exhaustive]
pub struct Api {
    /// The group, by name or number, whose members may use the API of `vtn run`.
    pub group: Option<Group>,
}

/// The Prometheus metrics.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema, Validate)]
#[serde(deny_unknown_fields)]
#[garde(allow_unvalidated)]
#[non_exhaustive]
pub struct Metrics {
    /// The address and port of the Prometheus metrics, such as "127.0.0.1:9464".
    #[schemars(extend("format" = "socket"))]
    pub listen: SocketAddr,
}

/// A kernel routing table that a topology follows.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema, Validate)]
#[serde(deny_unknown_fields)]
#[garde(allow_unvalidated)]
#[non_exhaustive]
pub struct Mirror {
    /// The kernel routing table to follow: its number, or "main".
    pub table: KernelTable,
}

/// A group of users, by name or number.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct Group(pub String);

/// The number of a kernel routing table.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct KernelTable(pub u32);

impl Settings {
    /// How many tables there are.
    pub fn len(&self) -> usize {
        self.mirrors.len()
            + [self.api.is_some(), self.metrics.is_some(), self.isis.is_some()].map(usize::from).iter().sum::<usize>()
    }

    /// Whether there is none.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }
}

impl From<SocketAddr> for Metrics {
    fn from(listen: SocketAddr) -> Self {
        Self { listen }
    }
}

impl From<KernelTable> for Mirror {
    fn from(table: KernelTable) -> Self {
        Self { table }
    }
}

impl KernelTable {
    /// The table that routes go into unless another is named.
    pub const MAIN: Self = Self(254);
    /// The table of the host's own addresses.
    pub const LOCAL: Self = Self(255);
}

impl FromStr for KernelTable {
    type Err = BadValue;

    fn from_str(text: &str) -> Result<Self, BadValue> {
        let main = text.trim().eq_ignore_ascii_case("main").then_some(Self::MAIN);
        main.or(text.parse().ok().map(Self)).ok_or_else(|| {
            BadValue::new(text, "is not a routing table", did_you_mean(text, ["main"], "write the table's number"))
        })
    }
}

impl Serialize for KernelTable {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        if *self == Self::MAIN { serializer.serialize_str("main") } else { serializer.serialize_u32(self.0) }
    }
}

impl FromStr for Group {
    type Err = BadValue;

    fn from_str(text: &str) -> Result<Self, BadValue> {
        Ok(Self(text.into()))
    }
}

macro_rules! by_name_or_number {
    ($($type:ty),*) => {$(
        impl<'de> Deserialize<'de> for $type {
            fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
                parsed(deserializer)
            }
        }

        impl JsonSchema for $type {
            fn schema_name() -> Cow<'static, str> {
                stringify!($type).into()
            }

            fn json_schema(_: &mut SchemaGenerator) -> Schema {
                json_schema!({ "type": ["string", "integer"], "minimum": 0, "maximum": u32::MAX })
            }
        }
    )*};
}

by_name_or_number!(Group, KernelTable);
