//! What a key's declaration says.

use std::time::Duration;

use serde_json::Value;

use crate::{Rate, Size, Time};

/// A key of the configuration, or a table at its top.
#[derive(Debug)]
#[non_exhaustive]
pub struct Declared {
    /// Its name.
    pub name: String,
    /// Its doc line.
    pub about: String,
    /// Its table is refused without it.
    pub required: bool,
    /// What it is when it is left out, if that is a value.
    pub default: Option<Value>,
    /// The lowest that its number, or each in its list, may be.
    pub minimum: Option<u64>,
    /// The highest.
    pub maximum: Option<u64>,
    /// The keys of its table, or of each table in its list.
    pub keys: Vec<Declared>,
    pub(crate) format: Format,
    /// What to do instead of passing its limit.
    pub(crate) advice: Option<String>,
    /// The key beside it without which its default says nothing.
    pub(crate) goes_with: Option<String>,
}

/// What kind of value a key has, where that matters to how it is read or shown.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Format {
    Other,
    Hex,
    Rate,
    Size,
    Nanoseconds,
    Address,
    Ipv4,
    Ipv6,
    Socket,
    Prefix,
}

impl Declared {
    pub(super) fn new(name: &str, schema: &Value, required: bool) -> Self {
        let one = [&schema["items"], &schema["anyOf"][0], &schema["additionalProperties"]];
        let one = one.into_iter().find(|inner| inner.is_object()).unwrap_or(schema);
        let is_required = |name: &str| one["required"].as_array().is_some_and(|all| all.iter().any(|it| it == name));
        let keys = one["properties"].as_object().into_iter().flatten();
        Self {
            name: name.into(),
            about: schema["description"].as_str().unwrap_or_default().into(),
            required,
            default: schema.get("default").cloned(),
            minimum: one["minimum"].as_u64(),
            maximum: one["maximum"].as_u64(),
            keys: keys.map(|(name, key)| Self::new(name, key, is_required(name))).collect(),
            advice: schema["advice"].as_str().map(Into::into),
            goes_with: schema["goes_with"].as_str().map(Into::into),
            format: match one["format"].as_str().unwrap_or_default() {
                "hex" => Format::Hex,
                "rate" => Format::Rate,
                "size" => Format::Size,
                "nanoseconds" => Format::Nanoseconds,
                "ip" => Format::Address,
                "ipv4" => Format::Ipv4,
                "ipv6" => Format::Ipv6,
                "socket" => Format::Socket,
                "prefix" => Format::Prefix,
                _ => Format::Other,
            },
        }
    }

    /// Its key of this name, in any letter case.
    pub fn key(&self, name: &str) -> Option<&Self> {
        self.keys.iter().find(|key| key.name.eq_ignore_ascii_case(name))
    }

    /// Itself and every key within it at any depth, each with a path such as `route.via.link`.
    pub fn paths(&self) -> Vec<(String, &Self)> {
        let within = self.keys.iter().flat_map(Self::paths).map(|(path, key)| (format!("{}.{path}", self.name), key));
        [(self.name.clone(), self)].into_iter().chain(within).collect()
    }

    /// A number of its unit as text, if it has a unit.
    pub(crate) fn with_unit(&self, number: u64) -> Option<String> {
        match self.format {
            Format::Rate => Some(Rate(number).to_string()),
            Format::Size => Some(Size(number).to_string()),
            Format::Nanoseconds => Some(Time(Duration::from_nanos(number)).to_string()),
            _ => None,
        }
    }
}
