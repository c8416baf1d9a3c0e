//! Hands parsed TOML to the derived `Deserialize` of the declarations.
//!
//! Unlike the toml crate's deserializer it takes keys and choices in any letter case, knows VTNs by name, and gives
//! each error a place and a fix. serde stops at the first error, so [`Item::read`] leaves that value out and goes again.

use std::{
    cell::RefCell,
    fmt,
    net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr},
    ptr,
};

use serde::de::{self, DeserializeSeed, Deserializer, IntoDeserializer, Unexpected, Visitor};
use toml::{
    Spanned,
    de::{DeTable, DeValue},
};

use super::{error::MAX_MISTAKES, names::VtnNames, problem::Problem};
use crate::{
    BadValue, Prefix, did_you_mean,
    schema::{Declared, Format},
};

/// What is known and found while one piece of a file is read.
pub struct Context<'a> {
    /// The names of the file's VTNs, which are only gathered if one is used.
    pub vtn_names: &'a dyn Fn() -> &'a VtnNames,
    pub mistakes: RefCell<Vec<Problem>>,
    pub warnings: RefCell<Vec<Problem>>,
    /// The addresses of the values that were found wrong.
    pub left_out: RefCell<Vec<usize>>,
}

/// A value in the file, and the key that it stands under.
#[derive(Clone, Copy)]
pub struct Item<'a> {
    pub value: &'a Spanned<DeValue<'a>>,
    pub key: &'static Declared,
    pub context: &'a Context<'a>,
}

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("{}", .0)]
    Value(BadValue),
    /// Another type was wanted.
    #[error("this is not {0}")]
    Type(String),
    /// It follows from a mistake that has been noted, such as a required key that is missing.
    #[error("a key is missing")]
    Incomplete,
    /// The value with this address is at fault, and that has been noted.
    #[error("a value is wrong")]
    Noted(usize),
}

impl de::Error for Error {
    fn custom<T: fmt::Display>(message: T) -> Self {
        let message = format!("{message:#}");
        let (cause, fix) = message
            .split_once('\n')
            .unwrap_or((&message, "correct the value; docs/configuration.md and docs/isis.md have an example of each"));
        Self::Value(BadValue::because(cause, fix))
    }

    fn invalid_type(_: Unexpected<'_>, wanted: &dyn de::Expected) -> Self {
        Self::Type(wanted.to_string())
    }

    fn missing_field(_: &'static str) -> Self {
        Self::Incomplete
    }
}

type Result<T> = std::result::Result<T, Error>;

fn note(list: &RefCell<Vec<Problem>>, problem: Problem) {
    let mut list = list.borrow_mut();
    if list.len() < MAX_MISTAKES && !list.contains(&problem) {
        list.push(problem);
    }
}

impl<'a> Item<'a> {
    /// Reads a table. Mistakes are noted in the context, and the result has the keys that are right, if they suffice.
    pub fn read<T>(self, read: impl Fn(Self) -> Result<T>) -> Option<T> {
        while self.context.mistakes.borrow().len() < MAX_MISTAKES {
            match self.place(read(self)) {
                Ok(value) => return Some(value),
                Err(Error::Noted(address)) if address != self.address() => {
                    self.context.left_out.borrow_mut().push(address)
                }
                Err(_) => break,
            }
        }
        None
    }

    /// A count that grows whenever something is found wrong.
    pub fn faults(self) -> usize {
        self.context.mistakes.borrow().len() + self.context.left_out.borrow().len()
    }

    /// Whether it is a table with this key.
    pub fn has(self, name: &str) -> bool {
        self.at(name).address() != self.address()
    }

    /// Notes a mistake in this value.
    pub fn refuse(self, bad: BadValue) {
        note(&self.context.mistakes, Problem::of_value(self.value.span(), bad));
    }

    /// The values of a list.
    pub fn items(self) -> Result<Vec<Self>> {
        let items = self.value.get_ref().as_array().ok_or_else(|| Error::Type("a list".into()))?;
        Ok(items.iter().map(|value| Self { value, ..self }).filter(|item| !item.is_left_out()).collect())
    }

    /// The value of a table's key, or else the table.
    pub fn at(self, name: &str) -> Self {
        let entries = self.value.get_ref().as_table().into_iter().flatten();
        let found = entries.filter(|(key, _)| key.get_ref().eq_ignore_ascii_case(name)).map(|(_, value)| value).next();
        found.zip(self.key.key(name)).map_or(self, |(value, key)| Self { value, key, ..self })
    }

    fn address(self) -> usize {
        ptr::from_ref(self.value).addr()
    }

    fn is_left_out(self) -> bool {
        self.context.left_out.borrow().contains(&self.address())
    }

    /// Notes an error that has no place yet as this value's.
    fn place<T>(self, result: Result<T>) -> Result<T> {
        result.map_err(|error| {
            match error {
                Error::Noted(_) => return error,
                Error::Incomplete => {}
                Error::Value(bad) => self.refuse(bad),
                Error::Type(wanted) => self.refuse(self.wrong_type(&wanted)),
            }
            Error::Noted(self.address())
        })
    }

    fn wrong_type(self, wanted: &str) -> BadValue {
        let found = match self.value.get_ref() {
            DeValue::String(_) => "a string",
            DeValue::Integer(_) => "a number",
            DeValue::Float(_) => "a fraction",
            DeValue::Boolean(_) => "a boolean",
            DeValue::Datetime(_) => "a date or a time",
            DeValue::Array(_) => "a list",
            DeValue::Table(_) => "a table",
        };
        let fix = match wanted {
            "a boolean" => "write true or false, without quotes",
            "a whole number" => "write a number, without quotes",
            "a list" => "put it in square brackets; a header takes two pairs of them",
            "a table" => "write it like { key = value }, or under a header in single brackets",
            "a string" => "write one value, in quotes",
            _ => "write a whole number, or else one value in quotes",
        };
        BadValue::because(format!("`{}` takes {wanted}, and this is {found}", self.key.name), fix)
    }

    fn integer(self, most: u64) -> Result<u64> {
        let integer = self.value.get_ref().as_integer().ok_or_else(|| Error::Type("a whole number".into()))?;
        u64::from_str_radix(integer.as_str(), integer.radix()).ok().filter(|number| *number <= most).ok_or_else(|| {
            let (least, most) = (self.key.minimum.unwrap_or(0), self.key.maximum.unwrap_or(most));
            let fix = format!("use a number from {least} to {most}");
            Error::Value(BadValue::because(format!("this is out of range for `{}`", self.key.name), fix))
        })
    }

    /// The standard library's parsers of addresses give no advice, and allow no spaces.
    fn text(self) -> Result<&'a str> {
        let text = self.value.get_ref().as_str().ok_or_else(|| Error::Type("a string".into()))?;
        let trimmed = text.trim();
        let (parses, what, example) = match self.key.format {
            Format::Address => (
                trimmed.parse::<IpAddr>().is_ok(),
                "an IP address",
                "\"2001:db8::1\" or \"192.0.2.1\", without a length or a zone",
            ),
            Format::Ipv6 => {
                (trimmed.parse::<Ipv6Addr>().is_ok(), "an IPv6 address", "\"2001:db8::1\", without a length")
            }
            Format::Ipv4 => (trimmed.parse::<Ipv4Addr>().is_ok(), "an IPv4 address", "\"192.0.2.1\", without a length"),
            Format::Socket => {
                (trimmed.parse::<SocketAddr>().is_ok(), "an address and a port", "\"127.0.0.1:9464\" or \"[::1]:9464\"")
            }
            Format::Prefix => {
                let doubt = Prefix::doubt(text).map(|doubt| Problem::of_value(self.value.span(), doubt));
                doubt.into_iter().for_each(|doubt| note(&self.context.warnings, doubt));
                return Ok(text);
            }
            _ => return Ok(text),
        };
        let bad = || Error::Value(BadValue::new(text, &format!("is not {what}"), format!("write it like {example}")));
        parses.then_some(trimmed).ok_or_else(bad)
    }

    fn entries(self) -> Result<&'a DeTable<'a>> {
        self.value.get_ref().as_table().ok_or_else(|| Error::Type("a table".into()))
    }

    /// The declared keys of a table, with their values. Notes those that are unknown, repeated or missing.
    fn keys(self) -> Result<Vec<Self>> {
        let (mut found, mut has_unknown) = (Vec::<Self>::new(), false);
        let complain = |problem| note(&self.context.mistakes, problem);
        for (name, value) in self.entries()? {
            match self.key.key(name.get_ref()) {
                Some(key) if found.iter().any(|earlier| ptr::eq(earlier.key, key)) => {
                    complain(Problem::new(name.span(), format!("`{}` is given twice", key.name), "keep one"));
                }
                Some(key) => found.push(Self { value, key, ..self }),
                None => {
                    let (what, known) = (format!("a key of `{}`", self.key.name), self.key.keys.iter());
                    complain(Problem::unknown(name.get_ref(), name.span(), &what, known.map(|key| &*key.name)));
                    has_unknown = true;
                }
            }
        }
        // A key that is missing beside an unknown one is most likely that one, misspelt.
        for key in self.key.keys.iter().filter(|key| key.required && !has_unknown) {
            if !found.iter().any(|item| ptr::eq(item.key, key)) {
                complain(Problem::missing(self.value.span(), self.key, key));
            }
        }
        found.retain(|item| !item.is_left_out());
        Ok(found)
    }
}

/// The entries of a table, and the one whose value is next.
struct Entries<'a, I>(I, Option<Item<'a>>);

impl<'a, I: Iterator<Item = (&'a str, Item<'a>)>> de::MapAccess<'a> for Entries<'a, I> {
    type Error = Error;

    fn next_key_seed<K: DeserializeSeed<'a>>(&mut self, seed: K) -> Result<Option<K::Value>> {
        let Some((name, item)) = self.0.next() else { return Ok(None) };
        self.1 = Some(item);
        seed.deserialize(name.into_deserializer()).map(Some)
    }

    fn next_value_seed<V: DeserializeSeed<'a>>(&mut self, seed: V) -> Result<V::Value> {
        let item = self.1.take().ok_or(Error::Incomplete)?;
        item.place(seed.deserialize(item))
    }
}

/// The values of a list, and how many were written.
struct Listed<'a>(std::vec::IntoIter<Item<'a>>, usize);

impl<'a> de::SeqAccess<'a> for Listed<'a> {
    type Error = Error;

    fn next_element_seed<T: DeserializeSeed<'a>>(&mut self, seed: T) -> Result<Option<T::Value>> {
        self.0.next().map(|item| item.place(seed.deserialize(item))).transpose()
    }

    /// As it was written, so that a list is not taken for empty because its values were left out.
    fn size_hint(&self) -> Option<usize> {
        Some(self.1)
    }
}

macro_rules! integers {
    ($($method:ident($type:ty))*) => {$(
        fn $method<V: Visitor<'a>>(self, visitor: V) -> Result<V::Value> {
            visitor.visit_u64(self.integer(<$type>::MAX.into())?)
        }
    )*};
}

impl<'a> Deserializer<'a> for Item<'a> {
    type Error = Error;

    integers! { deserialize_u8(u8) deserialize_u16(u16) deserialize_u32(u32) deserialize_u64(u64) }

    serde::forward_to_deserialize_any! {
        <V: Visitor<'a>>
        i8 i16 i32 i64 f32 f64 char bytes byte_buf unit unit_struct tuple tuple_struct identifier ignored_any
    }

    fn deserialize_any<V: Visitor<'a>>(self, visitor: V) -> Result<V::Value> {
        match self.value.get_ref() {
            DeValue::String(_) => self.deserialize_str(visitor),
            DeValue::Integer(number) if number.as_str().starts_with('-') => visitor.visit_str(number.as_str()),
            DeValue::Integer(_) => self.deserialize_u64(visitor),
            DeValue::Array(_) => self.deserialize_seq(visitor),
            _ => Err(Error::Type((&visitor as &dyn de::Expected).to_string())),
        }
    }

    fn deserialize_bool<V: Visitor<'a>>(self, visitor: V) -> Result<V::Value> {
        visitor.visit_bool(self.value.get_ref().as_bool().ok_or_else(|| Error::Type("a boolean".into()))?)
    }

    fn deserialize_str<V: Visitor<'a>>(self, visitor: V) -> Result<V::Value> {
        visitor.visit_borrowed_str(self.text()?)
    }

    fn deserialize_string<V: Visitor<'a>>(self, visitor: V) -> Result<V::Value> {
        self.deserialize_str(visitor)
    }

    fn deserialize_option<V: Visitor<'a>>(self, visitor: V) -> Result<V::Value> {
        visitor.visit_some(self)
    }

    fn deserialize_newtype_struct<V: Visitor<'a>>(self, name: &'static str, visitor: V) -> Result<V::Value> {
        match self.value.get_ref().as_str().filter(|_| name == "VtnId") {
            Some(text) => {
                let id = (self.context.vtn_names)().id(text).ok_or(Error::Incomplete)?.map_err(Error::Value)?;
                visitor.visit_newtype_struct(id.0.into_deserializer())
            }
            None => visitor.visit_newtype_struct(self),
        }
    }

    fn deserialize_seq<V: Visitor<'a>>(self, visitor: V) -> Result<V::Value> {
        let written = self.value.get_ref().as_array().map_or(0, |items| items.len());
        visitor.visit_seq(Listed(self.items()?.into_iter(), written))
    }

    fn deserialize_map<V: Visitor<'a>>(self, visitor: V) -> Result<V::Value> {
        let entries = self.entries()?.iter().map(|(name, value)| (&**name.get_ref(), Self { value, ..self }));
        visitor.visit_map(Entries(entries.filter(|(_, item)| !item.is_left_out()), None))
    }

    /// Several structs may read one table, each its own keys.
    fn deserialize_struct<V: Visitor<'a>>(self, _: &str, own: &'static [&str], visitor: V) -> Result<V::Value> {
        let keys = self.keys()?.into_iter().map(|item| (&*item.key.name, item));
        visitor.visit_map(Entries(keys.filter(|(name, _)| own.contains(name)), None))
    }

    fn deserialize_enum<V: Visitor<'a>>(self, _: &str, words: &'static [&str], visitor: V) -> Result<V::Value> {
        let text = self.text()?;
        let word = words.iter().find(|word| word.eq_ignore_ascii_case(text.trim())).ok_or_else(|| {
            let fix = did_you_mean(text, words.iter().copied(), &format!("use one of {}", words.join(", ")));
            Error::Value(BadValue::new(text, &format!("is not a choice for `{}`", self.key.name), fix))
        })?;
        visitor.visit_enum((*word).into_deserializer())
    }
}
