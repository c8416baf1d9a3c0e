//! Turns anything that is declared into [`Fields`], through its derived `Serialize`.

use std::fmt;

use serde::{
    Serialize,
    ser::{Impossible, SerializeMap, SerializeSeq, SerializeStruct, Serializer},
};
use serde_json::Value as Json;

use super::{Field, Fields, Value};
use crate::schema::Declared;

/// What one value comes to: nothing, if its key is not set.
type Serialized = Result<Option<Value>, fmt::Error>;

impl Fields {
    /// The keys of a struct that is part of this table.
    pub(crate) fn of(keys: &impl Serialize, table: &'static Declared) -> Self {
        match keys.serialize(ValueOf(table)) {
            Ok(Some(Value::Table(fields))) => fields,
            _ => unreachable!("`{}` has a key of a type that TOML lacks", table.name),
        }
    }
}

impl Value {
    fn is(&self, default: &Json) -> bool {
        match self {
            Self::Flag(flag) => default == flag,
            Self::Number(number) => default == number,
            Self::Text(text) => default == text,
            Self::List(values) => values.is_empty() && default.as_array().is_some_and(Vec::is_empty),
            Self::Table(fields) => fields.given().next().is_none(),
            Self::Map(entries) => entries.is_empty(),
            Self::Secret(_) => false,
        }
    }
}

/// The serializer of this key's value.
#[derive(Clone, Copy)]
struct ValueOf(&'static Declared);

/// A list or a table that is being filled.
struct Filling<T>(ValueOf, Vec<T>);

macro_rules! numbers {
    ($($method:ident($type:ty))*) => {$(
        fn $method(self, number: $type) -> Serialized {
            let number = u64::try_from(number).map_err(|_| fmt::Error)?;
            Ok(Some(self.0.with_unit(number).map_or(Value::Number(number), Value::Text)))
        }
    )*};
}

macro_rules! unsupported {
    ($($method:ident($($type:ty),*) -> $result:ty;)*) => {$(
        fn $method(self, $(_: $type),*) -> Result<$result, fmt::Error> {
            Err(fmt::Error)
        }
    )*};
}

type Never = Impossible<Option<Value>, fmt::Error>;

impl Serializer for ValueOf {
    type Ok = Option<Value>;
    type Error = fmt::Error;
    type SerializeSeq = Filling<Value>;
    type SerializeMap = Filling<(String, Value)>;
    type SerializeStruct = Filling<Field>;
    type SerializeTuple = Never;
    type SerializeTupleStruct = Never;
    type SerializeTupleVariant = Never;
    type SerializeStructVariant = Never;

    numbers! {
        serialize_u8(u8) serialize_u16(u16) serialize_u32(u32) serialize_u64(u64)
        serialize_i8(i8) serialize_i16(i16) serialize_i32(i32) serialize_i64(i64)
    }

    unsupported! {
        serialize_f32(f32) -> Self::Ok;
        serialize_f64(f64) -> Self::Ok;
        serialize_char(char) -> Self::Ok;
        serialize_bytes(&[u8]) -> Self::Ok;
        serialize_unit() -> Self::Ok;
        serialize_unit_struct(&'static str) -> Self::Ok;
        serialize_tuple(usize) -> Never;
        serialize_tuple_struct(&'static str, usize) -> Never;
        serialize_tuple_variant(&'static str, u32, &'static str, usize) -> Never;
        serialize_struct_variant(&'static str, u32, &'static str, usize) -> Never;
    }

    fn serialize_newtype_variant<T: ?Sized>(self, _: &str, _: u32, _: &str, _: &T) -> Serialized {
        Err(fmt::Error)
    }

    fn serialize_bool(self, flag: bool) -> Serialized {
        Ok(Some(Value::Flag(flag)))
    }

    fn serialize_str(self, text: &str) -> Serialized {
        Ok(Some(Value::Text(text.into())))
    }

    fn collect_str<T: ?Sized + fmt::Display>(self, value: &T) -> Serialized {
        Ok(Some(Value::Text(value.to_string())))
    }

    fn serialize_none(self) -> Serialized {
        Ok(None)
    }

    fn serialize_some<T: ?Sized + Serialize>(self, value: &T) -> Serialized {
        value.serialize(self)
    }

    fn serialize_unit_variant(self, _: &str, _: u32, choice: &'static str) -> Serialized {
        self.serialize_str(choice)
    }

    fn serialize_newtype_struct<T: ?Sized + Serialize>(self, name: &str, value: &T) -> Serialized {
        Ok(match (name, value.serialize(self)?) {
            ("Secret", Some(Value::Text(secret))) => Some(Value::Secret(secret)),
            (_, other) => other,
        })
    }

    fn serialize_seq(self, _: Option<usize>) -> Result<Self::SerializeSeq, fmt::Error> {
        Ok(Filling(self, Vec::new()))
    }

    fn serialize_map(self, _: Option<usize>) -> Result<Self::SerializeMap, fmt::Error> {
        Ok(Filling(self, Vec::new()))
    }

    fn serialize_struct(self, _: &str, length: usize) -> Result<Self::SerializeStruct, fmt::Error> {
        Ok(Filling(self, Vec::with_capacity(length)))
    }
}

impl SerializeSeq for Filling<Value> {
    type Ok = Option<Value>;
    type Error = fmt::Error;

    fn serialize_element<T: ?Sized + Serialize>(&mut self, value: &T) -> fmt::Result {
        self.1.extend(value.serialize(self.0)?);
        Ok(())
    }

    fn end(self) -> Serialized {
        Ok(Some(Value::List(self.1)))
    }
}

impl SerializeMap for Filling<(String, Value)> {
    type Ok = Option<Value>;
    type Error = fmt::Error;

    fn serialize_key<T: ?Sized + Serialize>(&mut self, key: &T) -> fmt::Result {
        let Some(Value::Text(name)) = key.serialize(self.0)? else { return Err(fmt::Error) };
        self.1.push((name, Value::Flag(false)));
        Ok(())
    }

    fn serialize_value<T: ?Sized + Serialize>(&mut self, value: &T) -> fmt::Result {
        self.1.last_mut().ok_or(fmt::Error)?.1 = value.serialize(self.0)?.ok_or(fmt::Error)?;
        Ok(())
    }

    fn end(self) -> Serialized {
        Ok(Some(Value::Map(self.1)))
    }
}

impl SerializeStruct for Filling<Field> {
    type Ok = Option<Value>;
    type Error = fmt::Error;

    fn serialize_field<T: ?Sized + Serialize>(&mut self, name: &'static str, value: &T) -> fmt::Result {
        let key = self.0.0.key(name).ok_or(fmt::Error)?;
        if let Some(value) = value.serialize(ValueOf(key))? {
            let is_default = key.default.as_ref().is_some_and(|default| value.is(default));
            self.1.push(Field { name, value, is_default });
        }
        Ok(())
    }

    fn end(self) -> Serialized {
        let Self(ValueOf(table), mut fields) = self;
        for key in &table.keys {
            if key.goes_with.as_ref().is_some_and(|other| fields.iter().all(|field| field.name != other)) {
                fields.retain(|field| field.name != key.name || !field.is_default);
            }
        }
        Ok(Some(Value::Table(Fields(fields))))
    }
}
