//! Objects under the keys of the configuration file, from which TOML, JSON, diffs and the stored form are all written.

mod serializer;

use std::fmt::{self, Display, Write};

use serde::{Serialize, Serializer};

use crate::{
    Destination, Escaped, Key, Object, Prefix,
    objects::identity,
    schema::{self, Declared},
};

/// The value of a configuration key. It displays as TOML on one line.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[serde(untagged)]
#[non_exhaustive]
pub enum Value {
    /// `true` or `false`.
    Flag(bool),
    /// A whole number.
    Number(u64),
    /// A string.
    Text(String),
    /// An array.
    List(Vec<Value>),
    /// An inline table.
    Table(Fields),
    /// An inline table whose keys the user chooses.
    #[serde(serialize_with = "as_map")]
    Map(Vec<(String, Value)>),
    /// A string that others must not see. [`Fields::masked`] takes it out.
    Secret(String),
}

/// The keys of one table, in the manual's order. It serialises as a map, with defaults and without unset keys.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Fields(Vec<Field>);

#[derive(Clone, Debug, PartialEq)]
struct Field {
    name: &'static str,
    value: Value,
    is_default: bool,
}

fn as_map<S: Serializer>(entries: &[(String, Value)], serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_map(entries.iter().map(|(name, value)| (name, value)))
}

impl Value {
    /// What stands for a secret that is not shown. A file that has it as a secret is refused.
    pub const HIDDEN: &str = "(hidden)";

    /// Calls `visit` on it, and then on every value within it.
    fn visit(&mut self, visit: &mut impl FnMut(&mut Self)) {
        visit(self);
        match self {
            Self::List(values) => values.iter_mut().for_each(|value| value.visit(visit)),
            Self::Table(fields) => fields.visit(visit),
            _ => {}
        }
    }
}

impl Fields {
    /// The keys that a file has to give: those that are set and differ from their defaults.
    pub fn given(&self) -> impl Iterator<Item = (&'static str, &Value)> {
        self.0.iter().filter(|field| !field.is_default).map(|field| (field.name, &field.value))
    }

    /// The value at a path such as `via.1.weight`.
    pub fn get(&self, path: &str) -> Option<&Value> {
        let (name, rest) = path.split_once('.').unwrap_or((path, ""));
        match (&self.0.iter().find(|field| field.name == name)?.value, rest.split_once('.')) {
            (value, _) if rest.is_empty() => Some(value),
            (Value::Table(fields), _) => fields.get(rest),
            (Value::List(values), Some((index, rest))) => match values.get(index.parse::<usize>().ok()?)? {
                Value::Table(fields) => fields.get(rest),
                _ => None,
            },
            _ => None,
        }
    }

    /// The same keys without those that have their defaults, also within inner tables.
    #[must_use]
    pub fn without_defaults(mut self) -> Self {
        self.0.retain(|field| !field.is_default);
        self.visit(&mut |value| {
            if let Value::Table(fields) = value {
                fields.0.retain(|field| !field.is_default);
            }
        });
        self
    }

    /// The same keys, with [`Value::HIDDEN`] for each secret.
    #[must_use]
    pub fn masked(self) -> Self {
        self.replace_secrets(|_| Value::HIDDEN)
    }

    /// Its secrets, in order.
    pub fn secrets(&self) -> Vec<String> {
        let mut secrets = Vec::new();
        _ = self.clone().replace_secrets(|secret| {
            secrets.push(secret.to_owned());
            Value::HIDDEN
        });
        secrets
    }

    pub(crate) fn replace_secrets(mut self, mut replace: impl FnMut(&str) -> &'static str) -> Self {
        self.visit(&mut |value| {
            if let Value::Secret(secret) = value {
                *value = Value::Text(replace(secret).into());
            }
        });
        self
    }

    pub(crate) fn retain(&mut self, keep: impl Fn(&str) -> bool) {
        self.0.retain(|field| keep(field.name));
    }

    pub(crate) fn push(&mut self, name: &'static str, value: Value) {
        self.0.push(Field { name, value, is_default: false });
    }

    fn visit(&mut self, visit: &mut impl FnMut(&mut Value)) {
        self.0.iter_mut().for_each(|field| field.value.visit(visit));
    }
}

impl Serialize for Fields {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_map(self.0.iter().map(|field| (field.name, &field.value)))
    }
}

fn quoted(text: &str) -> impl Display {
    fmt::from_fn(move |f| {
        f.write_char('"')?;
        for c in text.chars() {
            match c {
                '"' | '\\' => write!(f, "\\{c}")?,
                c if Escaped::hides(c) => write!(f, "\\u{:04x}", u32::from(c))?,
                c => f.write_char(c)?,
            }
        }
        f.write_char('"')
    })
}

fn inline_table<'a>(f: &mut fmt::Formatter<'_>, keys: impl Iterator<Item = (impl Display, &'a Value)>) -> fmt::Result {
    f.write_char('{')?;
    for (index, (name, value)) in keys.enumerate() {
        write!(f, "{} {name} = {value}", if index == 0 { "" } else { "," })?;
    }
    f.write_str(" }")
}

impl Display for Value {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Flag(flag) => write!(f, "{flag}"),
            Self::Number(number) => write!(f, "{number}"),
            Self::Text(text) | Self::Secret(text) => quoted(text).fmt(f),
            Self::List(values) => {
                f.write_char('[')?;
                for (index, value) in values.iter().enumerate() {
                    write!(f, "{}{value}", if index == 0 { "" } else { ", " })?;
                }
                f.write_char(']')
            }
            Self::Table(fields) => inline_table(f, fields.given()),
            Self::Map(entries) => inline_table(f, entries.iter().map(|(name, value)| (quoted(name), value))),
        }
    }
}

impl Key {
    /// The declaration of its table.
    pub(crate) fn declared(&self) -> &'static Declared {
        &schema::table(self.table()).expect("every kind of object has a table").declared
    }

    fn fields(&self) -> Fields {
        let table = self.declared();
        match self.clone() {
            Self::Node | Self::Api | Self::Metrics | Self::Isis => Fields::default(),
            Self::Link(name) => Fields::of(&identity::Link { name }, table),
            Self::Vtn(id) => Fields::of(&identity::Vtn { id: id.0 }, table),
            Self::Queue(key) => Fields::of(&identity::Queue { link: key.link }, table),
            Self::Route(topology, prefix) => {
                Fields::of(&identity::Route { topology, prefix: Destination::Prefix(prefix) }, table)
            }
            Self::Locator(prefix) => Fields::of(&identity::Locator { prefix: Prefix(prefix.into()) }, table),
            Self::Label(incoming) => Fields::of(&identity::Label { incoming }, table),
            Self::Sid(address) => Fields::of(&identity::Sid { address }, table),
            Self::Policy(rank) => Fields::of(&identity::Policy { rank: Some(rank) }, table),
            Self::Mirror(topology) => Fields::of(&identity::Mirror { topology }, table),
        }
    }
}

impl Object {
    /// The object under the keys of its configuration table. Serialise this for JSON.
    pub fn fields(&self) -> Fields {
        let mut fields = self.key().fields();
        fields.0.extend(self.settings().0);
        fields
    }

    /// The same without the keys that its [`Key`] holds. [`Object::from_settings`] reads them back.
    pub fn settings(&self) -> Fields {
        let table = self.key().declared();
        match self {
            Self::Node(node) => Fields::of(node, table),
            Self::Link(_, link) => Fields::of(link, table),
            Self::Vtn(_, vtn) => Fields::of(vtn, table),
            Self::Queue(_, queue) => Fields::of(queue, table),
            Self::Route(_, _, target) => Fields::of(target, table),
            Self::Locator(_, locator) => Fields::of(locator, table),
            Self::Label(_, rule) => Fields::of(rule, table),
            Self::Sid(_, sid) => Fields::of(sid, table),
            Self::Policy(_, policy) => Fields::of(policy, table),
            Self::Api(api) => Fields::of(api, table),
            Self::Metrics(metrics) => Fields::of(metrics, table),
            Self::Mirror(_, mirror) => Fields::of(mirror, table),
            Self::Isis(isis) => Fields::of(isis, table),
        }
    }
}
