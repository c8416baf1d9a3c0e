//! From objects back to a file.

use std::{collections::BTreeMap, fmt::Write as _, io};

use serde::{Serialize, Serializer, ser::SerializeMap};

use super::{config::BACKUP_HEADER, reader::RANK_STEP};
use crate::{
    Fields, Intent, Key, Object, Value,
    rib::{Origin, Rib},
    schema::{self, Format, Table},
};

/// What becomes of IS-IS keys in what is printed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Secrets {
    /// They are printed, so that the file restores the router.
    Shown,
    /// [`Value::HIDDEN`] stands for each.
    Masked,
}

impl Secrets {
    fn fields(self, object: &Object, origin: &Origin) -> Fields {
        let mut fields = object.fields();
        if *origin != Origin::File {
            fields.push("origin", Value::Text(origin.name()));
        }
        if self == Self::Masked && object.key().is_setting() { fields.masked() } else { fields }
    }
}

/// Writes files that [`parse`](super::parse) reads back: without defaults, and in the order of the keys.
pub struct Printer<W> {
    out: W,
    secrets: Secrets,
    with_ranks: bool,
    is_first: bool,
}

impl<W: io::Write> Printer<W> {
    /// A printer of one file.
    pub fn new(out: W, secrets: Secrets) -> Self {
        Self { out, secrets, with_ranks: true, is_first: true }
    }

    /// Writes an intent, all as the file's own.
    ///
    /// # Errors
    /// If the writer fails.
    pub fn intent(mut self, intent: &Intent) -> io::Result<()> {
        self.with_ranks = !ranks_are_positions(intent.policies.keys().copied());
        intent.sorted_objects().try_for_each(|object| self.object(&object, &Origin::File))
    }

    /// Writes a backup: all that is in effect, and what the file and the clients have behind that.
    ///
    /// # Errors
    /// If the writer fails.
    pub fn backup(mut self, rib: &Rib) -> io::Result<()> {
        let intent = rib.intent();
        let is_the_files =
            |rank: &u32| rib.candidates(&Key::Policy(*rank)).iter().all(|(origin, _)| **origin == Origin::File);
        self.with_ranks =
            !(ranks_are_positions(intent.policies.keys().copied()) && intent.policies.keys().all(is_the_files));
        writeln!(self.out, "{BACKUP_HEADER}")?;
        self.is_first = false;
        let mut keys = rib.keys();
        keys.sort_unstable();
        for key in keys {
            let mut candidates = rib.candidates(&key).into_iter();
            let in_effect = candidates.next();
            // One that names what has since gone would have the whole backup refused.
            let behind =
                candidates.filter(|(origin, object)| !origin.is_learnt() && intent.validate_object(object).is_ok());
            self.rivals(&in_effect.into_iter().chain(behind).collect::<Vec<_>>())?;
        }
        Ok(())
    }

    /// Writes all objects of some origins, for [`load_unchecked`](super::load_unchecked).
    ///
    /// # Errors
    /// If the writer fails.
    pub fn origins(mut self, origins: &BTreeMap<Origin, Intent>) -> io::Result<()> {
        let mut nodes = Vec::new();
        for (origin, intent) in origins {
            for object in intent.sorted_objects() {
                match object {
                    Object::Node(_) => nodes.push((origin, object)),
                    _ => self.object(&object, origin)?,
                }
            }
        }
        self.rivals(&nodes)
    }

    /// Writes one object.
    ///
    /// # Errors
    /// If the writer fails.
    pub fn object(&mut self, object: &Object, origin: &Origin) -> io::Result<()> {
        self.table(object, origin, false)
    }

    /// Writes objects that have one key. Several make a list even of `[node]`.
    fn rivals(&mut self, rivals: &[(&Origin, Object)]) -> io::Result<()> {
        rivals.iter().try_for_each(|(origin, object)| self.table(object, origin, rivals.len() > 1))
    }

    fn table(&mut self, object: &Object, origin: &Origin, is_listed: bool) -> io::Result<()> {
        let table = schema::table(object.key().table()).expect("every kind of object has a table");
        let mut fields = self.secrets.fields(object, origin);
        fields.retain(|name| self.with_ranks || name != "rank");
        let mut text = String::from(if std::mem::take(&mut self.is_first) { "" } else { "\n" });
        write_table(&mut text, table, &fields, is_listed).map_err(io::Error::other)?;
        self.out.write_all(text.as_bytes())
    }
}

fn ranks_are_positions(ranks: impl Iterator<Item = u32>) -> bool {
    ranks.zip(1..).all(|(rank, position)| rank == position * RANK_STEP)
}

fn write_table(text: &mut String, table: &Table, fields: &Fields, is_listed: bool) -> std::fmt::Result {
    let root = table.name;
    if table.is_array || is_listed { writeln!(text, "[[{root}]]") } else { writeln!(text, "[{root}]") }?;
    let mut subtables = Vec::new();
    for (name, value) in fields.given() {
        match value {
            // Those of `[isis]` would make lines too long to read.
            Value::List(items) if table.is_setting && matches!(items.first(), Some(Value::Table(_))) => {
                subtables.extend(items.iter().map(|item| (name, item)));
            }
            Value::Number(number) if table.declared.key(name).is_some_and(|key| key.format == Format::Hex) => {
                writeln!(text, "{name} = {number:#04x}")?;
            }
            _ => writeln!(text, "{name} = {value}")?,
        }
    }
    for (name, item) in subtables {
        writeln!(text, "\n[[{root}.{name}]]")?;
        if let Value::Table(fields) = item {
            fields.given().try_for_each(|(name, value)| writeln!(text, "{name} = {value}"))?;
        }
    }
    Ok(())
}

/// Serialises the objects in effect under the tables and keys of the file, with defaults spelled out. Every table is
/// present, but for the daemon's settings.
#[derive(Clone, Copy, Debug)]
pub struct Json<'a> {
    intent: &'a Intent,
    rib: Option<&'a Rib>,
    secrets: Secrets,
}

impl<'a> Json<'a> {
    /// Of an intent, with its secrets masked.
    pub fn of_intent(intent: &'a Intent) -> Self {
        Self { intent, rib: None, secrets: Secrets::Masked }
    }

    /// Of a RIB's intent, with the `origin` of each object that is not the file's.
    pub fn of_rib(rib: &'a Rib, secrets: Secrets) -> Self {
        Self { intent: rib.intent(), rib: Some(rib), secrets }
    }

    fn fields(&self, key: &Key) -> Option<Fields> {
        let owned = self.rib.and_then(|rib| rib.in_effect(key));
        let (origin, object) = owned.or_else(|| Some((&Origin::File, self.intent.get(key)?)))?;
        Some(self.secrets.fields(&object, origin))
    }
}

impl Serialize for Json<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut keys: Vec<Key> = self.intent.objects().map(|object| object.key()).chain([Key::Node]).collect();
        keys.sort_unstable();
        let mut map = serializer.serialize_map(None)?;
        for table in schema::tables() {
            let start = keys.iter().position(|key| key.table() == table.name).unwrap_or(keys.len());
            let own = &keys[start..start + keys[start..].partition_point(|key| key.table() == table.name)];
            match own.first() {
                None if table.is_setting => {}
                Some(key) if !table.is_array => map.serialize_entry(table.name, &self.fields(key))?,
                _ => map.serialize_entry(table.name, &Array(self, own))?,
            }
        }
        map.end()
    }
}

struct Array<'a>(&'a Json<'a>, &'a [Key]);

impl Serialize for Array<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_seq(self.1.iter().filter_map(|key| self.0.fields(key)))
    }
}
