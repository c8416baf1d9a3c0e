//! The lists and ranges of a policy's `match`.

use std::{borrow::Cow, fmt, marker::PhantomData, ops::Deref, str::FromStr};

use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::{
    Deserialize, Deserializer, Serialize, Serializer,
    de::{IntoDeserializer, SeqAccess, Visitor, value::SeqAccessDeserializer},
};

use super::{BadValue, Dscp, Protocol, VlanId, parsed, refuse};

/// The values that a field of a packet may have. Without any, it may have every value.
///
/// One value is written by itself, and several as a list.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct AnyOf<T>(pub Vec<T>);

/// The numbers from one to another, written like `"100-110"`. A single number is written by itself.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Span<T> {
    /// The lowest.
    pub first: T,
    /// The highest.
    pub last: T,
}

/// A number in a packet's header, of which there can be a [`Span`].
pub trait Numbered: Copy + PartialOrd {
    /// The lowest and the highest that a header can have.
    const RANGE: (u32, u32);

    /// Its value in the header.
    fn number(self) -> u32;

    /// Reads its number, or its name if it has one.
    ///
    /// # Errors
    /// If the text is neither.
    fn read(text: &str) -> Result<Self, BadValue>;
}

macro_rules! numbered {
    ($type:ty, $range:expr, $number:expr, $read:expr) => {
        impl Numbered for $type {
            const RANGE: (u32, u32) = $range;

            fn number(self) -> u32 {
                $number(self).into()
            }

            fn read(text: &str) -> Result<Self, BadValue> {
                $read(text)
            }
        }
    };
}

fn port(text: &str) -> Result<u16, BadValue> {
    let fix = "write it like 443 or \"1000-2000\", up to 65535";
    text.trim().parse().map_err(|_| BadValue::new(text, "is not a port", fix))
}

numbered!(VlanId, (1, 4094), VlanId::get, str::parse);
numbered!(Dscp, (0, Dscp::MAX.0 as u32), |dscp: Dscp| dscp.0, str::parse);
numbered!(Protocol, (0, u8::MAX as u32), |protocol: Protocol| protocol.0, str::parse);
numbered!(u16, (0, u16::MAX as u32), u16::from, port);

impl<T: Copy> From<T> for Span<T> {
    fn from(only: T) -> Self {
        Self { first: only, last: only }
    }
}

impl<T: Numbered> Span<T> {
    /// Its numbers.
    pub fn numbers(self) -> std::ops::RangeInclusive<u32> {
        self.first.number()..=self.last.number()
    }

    /// The fewest aligned blocks that cover it: the first number of each, and how many low bits are free in it.
    pub fn blocks(self) -> impl Iterator<Item = (u32, u32)> {
        let (mut next, last) = self.numbers().into_inner();
        std::iter::from_fn(move || {
            let block = (next, next.trailing_zeros().min((last + 1).checked_sub(next)?.checked_ilog2()?));
            next += 1 << block.1;
            Some(block)
        })
    }
}

impl<T: Numbered> FromStr for Span<T> {
    type Err = BadValue;

    fn from_str(text: &str) -> Result<Self, BadValue> {
        // A name may have a hyphen of its own.
        T::read(text).map(Self::from).or_else(|whole| {
            let (first, last) = text.split_once('-').filter(|(first, _)| !first.trim().is_empty()).ok_or(whole)?;
            Ok(Self { first: T::read(first)?, last: T::read(last)? })
        })
    }
}

impl<T: Numbered> fmt::Display for Span<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (first, last) = self.numbers().into_inner();
        if first == last { write!(f, "{first}") } else { write!(f, "{first}-{last}") }
    }
}

impl<T: Numbered> Serialize for Span<T> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        if self.first == self.last {
            serializer.serialize_u32(self.first.number())
        } else {
            serializer.collect_str(self)
        }
    }
}

impl<'de, T: Numbered> Deserialize<'de> for Span<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        parsed(deserializer)
    }
}

impl<T: Numbered> JsonSchema for Span<T> {
    fn schema_name() -> Cow<'static, str> {
        format!("Span up to {}", T::RANGE.1).into()
    }

    fn json_schema(_: &mut SchemaGenerator) -> Schema {
        json_schema!({ "type": ["string", "integer"], "minimum": T::RANGE.0, "maximum": T::RANGE.1 })
    }
}

impl<T> AnyOf<T> {
    /// Whether every value will do.
    pub fn is_any(&self) -> bool {
        self.0.is_empty()
    }
}

impl<T> Default for AnyOf<T> {
    fn default() -> Self {
        Self(Vec::new())
    }
}

impl<T> Deref for AnyOf<T> {
    type Target = [T];

    fn deref(&self) -> &[T] {
        &self.0
    }
}

impl<T> FromIterator<T> for AnyOf<T> {
    fn from_iter<I: IntoIterator<Item = T>>(values: I) -> Self {
        Self(values.into_iter().collect())
    }
}

impl<T: Serialize> Serialize for AnyOf<T> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match &self.0[..] {
            [only] => only.serialize(serializer),
            several => several.serialize(serializer),
        }
    }
}

struct OneOrMore<T>(PhantomData<T>);

impl<'de, T: Deserialize<'de>> Visitor<'de> for OneOrMore<T> {
    type Value = Vec<T>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a value or a list of values")
    }

    fn visit_str<E: serde::de::Error>(self, text: &str) -> Result<Vec<T>, E> {
        Ok(vec![T::deserialize(text.into_deserializer())?])
    }

    fn visit_u64<E: serde::de::Error>(self, number: u64) -> Result<Vec<T>, E> {
        Ok(vec![T::deserialize(number.into_deserializer())?])
    }

    fn visit_seq<A: SeqAccess<'de>>(self, items: A) -> Result<Vec<T>, A::Error> {
        if items.size_hint() == Some(0) {
            let fix = "list at least one value, or leave the key out to match anything".into();
            return Err(refuse(BadValue { cause: "an empty list matches nothing".into(), fix }));
        }
        Vec::deserialize(SeqAccessDeserializer::new(items))
    }
}

impl<'de, T: Deserialize<'de>> Deserialize<'de> for AnyOf<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(OneOrMore(PhantomData)).map(Self)
    }
}

impl<T: JsonSchema> JsonSchema for AnyOf<T> {
    fn schema_name() -> Cow<'static, str> {
        format!("Any of {}", T::schema_name()).into()
    }

    fn json_schema(generator: &mut SchemaGenerator) -> Schema {
        let one = generator.subschema_for::<T>();
        json_schema!({ "anyOf": [one, { "type": "array", "items": one, "minItems": 1 }] })
    }
}
