//! The JSON Schema of the file, and what the declarations say of each key, which is read from that schema.

mod declared;

use std::sync::LazyLock;

pub use declared::Declared;
pub(crate) use declared::Format;
use schemars::{
    JsonSchema, Schema,
    generate::SchemaSettings,
    json_schema,
    transform::{RecursiveTransform, Transform},
};
use serde_json::{Map, Value, json};

use crate::objects::{self, identity};

/// A table at the top of the file.
#[derive(Debug)]
#[non_exhaustive]
pub struct Table {
    /// Its name.
    pub name: &'static str,
    /// There may be many, each under `[[name]]`.
    pub is_array: bool,
    /// Only the file has it, and only the daemon acts on it.
    pub is_setting: bool,
    /// Its keys.
    pub declared: Declared,
    /// The key to point at when two are the same.
    pub(crate) identity: &'static str,
    schema: Value,
}

/// Every table, in the order of the manual.
pub fn tables() -> &'static [Table] {
    static TABLES: LazyLock<Vec<Table>> = LazyLock::new(|| {
        vec![
            object::<identity::Single, objects::Node>("node", ""),
            object::<identity::Link, objects::Link>("link", "name"),
            object::<identity::Vtn, objects::Vtn>("vtn", "id"),
            object::<identity::Queue, objects::Queue>("queue", "vtns"),
            object::<identity::Route, objects::Target>("route", "prefix"),
            object::<identity::Locator, objects::Locator>("locator", "prefix"),
            object::<identity::Label, objects::LabelRule>("label", "in"),
            object::<identity::Sid, objects::Sid>("sid", "address"),
            object::<identity::Policy, objects::Policy>("policy", "rank"),
            setting::<identity::Single, objects::Api>("api", ""),
            setting::<identity::Single, objects::Metrics>("metrics", ""),
            setting::<identity::Mirror, objects::Mirror>("mirror", "topology"),
            setting::<identity::Single, vtn_isis::Settings>("isis", ""),
        ]
    });
    &TABLES
}

/// The table of this name, in any letter case.
pub fn table(name: &str) -> Option<&'static Table> {
    tables().iter().find(|table| table.name.eq_ignore_ascii_case(name))
}

/// The JSON Schema of a configuration. It knows keys, types, defaults and limits; only reading a file checks the rest.
pub fn json() -> Value {
    let property = |Table { name, is_array, schema, .. }: &Table| {
        (name.to_string(), if *is_array { json!({ "type": "array", "items": schema }) } else { schema.clone() })
    };
    let mut schema = json_schema!({
        "$schema": "http://json-schema.org/draft-07/schema#",
        "title": "vtn configuration",
        "type": "object",
        "additionalProperties": false,
        "properties": tables().iter().map(property).collect::<Map<_, _>>(),
    });
    // A strict validator refuses a schema with a format or a keyword that it does not know.
    RecursiveTransform(|schema: &mut Schema| _ = ["format", "advice", "goes_with"].map(|own| schema.remove(own)))
        .transform(&mut schema);
    schema.to_value()
}

fn object<Identity: JsonSchema, Rest: JsonSchema>(name: &'static str, identity: &'static str) -> Table {
    joined(name, identity, false, &[of::<Identity>(), of::<Rest>(), of::<identity::Provenance>()])
}

fn setting<Identity: JsonSchema, Rest: JsonSchema>(name: &'static str, identity: &'static str) -> Table {
    joined(name, identity, true, &[of::<Identity>(), of::<Rest>()])
}

/// The table that has the keys of all these structs.
fn joined(name: &'static str, identity: &'static str, is_setting: bool, parts: &[Value]) -> Table {
    let properties = parts.iter().filter_map(|part| part["properties"].as_object()).flatten();
    let required = parts.iter().filter_map(|part| part["required"].as_array()).flatten();
    let schema = json!({
        "type": "object",
        "additionalProperties": false,
        "required": required.collect::<Vec<_>>(),
        "properties": properties.map(|(name, key)| (name.clone(), key.clone())).collect::<Map<_, _>>(),
    });
    let declared = Declared::new(name, &schema, false);
    Table { name, is_array: !identity.is_empty(), is_setting, declared, identity, schema }
}

fn of<T: JsonSchema>() -> Value {
    let settings = SchemaSettings::draft07().with(|settings| settings.inline_subschemas = true);
    settings.with_transform(RecursiveTransform(for_toml)).into_generator().into_root_schema_for::<T>().to_value()
}

/// TOML has no null, since a key without a value is left out. And schemars leaves the limit of 32 bits unsaid.
fn for_toml(schema: &mut Schema) {
    let Some(schema) = schema.as_object_mut() else { return };
    if let Some(Value::Array(choices)) = schema.get_mut("anyOf")
        && choices.pop_if(|last| last["type"] == "null").is_some()
        && let [Value::Object(only)] = &choices[..]
    {
        let only = only.clone();
        schema.remove("anyOf");
        only.into_iter().for_each(|(keyword, value)| _ = schema.entry(keyword).or_insert(value));
    }
    for (keyword, null) in [("type", json!("null")), ("enum", Value::Null)] {
        if let Some(Value::Array(choices)) = schema.get_mut(keyword) {
            choices.retain(|choice| *choice != null);
        }
    }
    if let Some(types) = schema.get_mut("type").filter(|types| types.as_array().is_some_and(|all| all.len() == 1)) {
        *types = types[0].take();
    }
    if schema.get("format").is_some_and(|format| format == "uint32") {
        schema.entry("maximum").or_insert(u32::MAX.into());
    }
    schema.retain(|keyword, value| keyword != "default" || !value.is_null());
}
