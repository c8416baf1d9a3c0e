//! How serde, schemars and garde see each kind of value.

use std::{borrow::Cow, fmt, marker::PhantomData, str::FromStr};

use garde::rules::range::{Bounds, OutOfBounds};
use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

use super::{BadValue, Destination, Label, Mac, Prefix, Rate, Share, Size, Time, VlanId, VtnId};

/// A bad value as serde's error. That carries only text, so with `{:#}` the fix stands on a line of its own.
pub fn refuse<E: de::Error>(bad: BadValue) -> E {
    E::custom(fmt::from_fn(
        |f| if f.alternate() { write!(f, "{}\n{}", bad.cause, bad.fix) } else { write!(f, "{bad}") },
    ))
}

/// Reads a value with a syntax of its own. A bare number is read as its digits would be.
pub fn parsed<'de, T: FromStr<Err = BadValue>, D: Deserializer<'de>>(deserializer: D) -> Result<T, D::Error> {
    struct Text<T>(PhantomData<T>);

    impl<T: FromStr<Err = BadValue>> de::Visitor<'_> for Text<T> {
        type Value = T;

        fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
            f.write_str("a string or a whole number")
        }

        fn visit_str<E: de::Error>(self, text: &str) -> Result<T, E> {
            text.parse().map_err(refuse)
        }

        fn visit_u64<E: de::Error>(self, number: u64) -> Result<T, E> {
            self.visit_str(&number.to_string())
        }

        fn visit_i64<E: de::Error>(self, number: i64) -> Result<T, E> {
            self.visit_str(&number.to_string())
        }
    }
    deserializer.deserialize_any(Text(PhantomData))
}

macro_rules! as_text {
    ($($type:ty),*) => {$(
        impl Serialize for $type {
            fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
                serializer.collect_str(self)
            }
        }

        impl<'de> Deserialize<'de> for $type {
            fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
                parsed(deserializer)
            }
        }
    )*};
}

as_text!(Destination, Prefix, Share, Size, Time);

impl Serialize for Mac {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        if serializer.is_human_readable() { serializer.collect_str(self) } else { self.0.serialize(serializer) }
    }
}

impl<'de> Deserialize<'de> for Mac {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        if deserializer.is_human_readable() {
            parsed(deserializer)
        } else {
            <[u8; 6]>::deserialize(deserializer).map(Self)
        }
    }
}

impl<'de> Deserialize<'de> for Rate {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        if deserializer.is_human_readable() { parsed(deserializer) } else { u64::deserialize(deserializer).map(Self) }
    }
}

impl<'de> Deserialize<'de> for Label {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let bad = || BadValue { cause: "an MPLS label has 20 bits".into(), fix: "use a number up to 1048575".into() };
        Self::new(u32::deserialize(deserializer)?).ok_or_else(|| refuse(bad()))
    }
}

impl<'de> Deserialize<'de> for VlanId {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        u16::deserialize(deserializer)?.to_string().parse().map_err(refuse)
    }
}

macro_rules! schemas {
    ($($type:ty => $schema:tt,)*) => {$(
        impl JsonSchema for $type {
            fn schema_name() -> Cow<'static, str> {
                stringify!($type).into()
            }

            // So that a key can narrow the limits of its type.
            fn inline_schema() -> bool {
                true
            }

            fn json_schema(_: &mut SchemaGenerator) -> Schema {
                json_schema!($schema)
            }
        }
    )*};
}

// The formats tell the file's reader and printer what a number or a text stands for.
schemas! {
    Destination => { "type": "string", "format": "prefix" },
    Label => { "type": "integer", "minimum": 0, "maximum": (1 << 20) - 1 },
    Mac => { "type": "string" },
    Prefix => { "type": "string", "format": "prefix" },
    Rate => { "type": ["string", "integer"], "format": "rate" },
    Share => { "type": ["string", "integer"], "format": "rate" },
    Size => { "type": ["string", "integer"], "format": "size" },
    Time => { "type": ["string", "integer"], "format": "nanoseconds" },
    VlanId => { "type": "integer", "minimum": 1, "maximum": 4094 },
    VtnId => { "type": ["integer", "string"], "minimum": 0, "maximum": u32::MAX },
}

/// Lets a key of this type declare its limit, in bits a second, bytes or nanoseconds.
macro_rules! bounded {
    ($($type:ty => $number:expr,)*) => {$(
        impl Bounds for $type {
            type Size = u64;
            const MIN: u64 = 0;
            const MAX: u64 = u64::MAX;

            fn validate_bounds(&self, lowest: u64, highest: u64) -> Result<(), OutOfBounds> {
                Option::<u64>::from($number(*self)).validate_bounds(lowest, highest)
            }
        }
    )*};
}

bounded! {
    Rate => |rate: Rate| rate.0,
    Share => |share: Share| share.within(None).map(|rate| rate.0),
    Size => |size: Size| size.0,
    Time => |time: Time| u64::try_from(time.0.as_nanos()).unwrap_or(u64::MAX),
}
