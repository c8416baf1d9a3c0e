//! Finds the line that an object came from.

use std::{fmt, hash::BuildHasher, ops::Range};

use foldhash::quality::FixedState;

use super::{
    error::{ConfigError, line_of},
    piece::{Piece, descend},
    problem::Problem,
};
use crate::{Invalid, Key, schema};

/// A configuration file's text, and where each object stands in it.
#[derive(Default)]
pub struct Places {
    pub(super) name: String,
    pub(super) text: String,
    /// The objects that have a table of their own, in the file's order.
    pub(super) tables: Vec<Place>,
    /// The pieces of the file that are no such table.
    pub(super) rest: Vec<Vec<Range<usize>>>,
    /// The objects in those, each with its piece and its index in its list.
    pub(super) in_rest: Vec<(Key, usize, usize)>,
}

/// A table in the file. It is parsed again when an error needs it, so that a route costs 16 bytes here.
pub(super) struct Place {
    key_hash: u64,
    start: u32,
    end: u32,
}

impl Place {
    pub(super) fn new(key: &Key, span: &Range<usize>) -> Self {
        // The limit on the file's size keeps offsets within 32 bits.
        Self { key_hash: hash(key), start: span.start as u32, end: span.end as u32 }
    }
}

fn hash(key: &Key) -> u64 {
    FixedState::default().hash_one(key)
}

impl Places {
    /// The file's name.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The file's text.
    pub fn text(&self) -> &str {
        &self.text
    }

    /// Shows a fault at the line of its object and field, or without a line if the object is not in this file.
    pub fn diagnose(&self, invalid: &Invalid) -> ConfigError {
        let cause = format!("{}: {}", invalid.key, invalid.cause);
        match self.find(&invalid.key, &invalid.field).next() {
            Some(span) => self.error(Problem::new(span, cause, &invalid.fix)),
            None => ConfigError::in_file(&self.name, cause, &invalid.fix),
        }
    }

    pub(super) fn error(&self, problem: Problem) -> ConfigError {
        ConfigError::at(&self.name, &self.text, problem)
    }

    /// The error for a key that two tables have.
    pub(super) fn duplicate(&self, key: &Key) -> ConfigError {
        let field = schema::table(key.table()).map_or("", |table| table.identity);
        let mut spans: Vec<_> = self.find(key, field).take(2).collect();
        spans.sort_by_key(|span| span.start);
        let first = line_of(&self.text, spans.first().map_or(0, |span| span.start));
        let fix = match key {
            Key::Route(..) | Key::Label(_) => "keep one, and list all next hops in its `via`",
            Key::Queue(_) => "list a VTN in only one queue of a link",
            Key::Mirror(_) => "this topology mirrors a table already, so keep one or name another topology",
            _ => "change or remove one of them",
        };
        // Two spellings of one header, such as `[node]` and `[Node]`, lead to the same place.
        spans.dedup();
        let cause = match spans.len() {
            2 => format!("{key} is defined twice, first on line {first}"),
            _ => format!("{key} is defined twice"),
        };
        self.error(Problem::new(spans.pop().unwrap_or(0..0), cause, fix))
    }

    /// The field's place in each table that has this key.
    fn find<'a>(&'a self, key: &'a Key, field: &'a str) -> impl Iterator<Item = Range<usize>> + 'a {
        let wanted = hash(key);
        let listed = self
            .in_rest
            .iter()
            .filter(move |(known, ..)| known == key)
            .map(|(_, piece, index)| (self.rest[*piece].clone(), *index));
        let tables = self.tables.iter().filter(move |place| place.key_hash == wanted);
        let tables = tables.map(|place| (std::iter::once(place.start as usize..place.end as usize).collect(), 0));
        listed.chain(tables).filter_map(move |(parts, index)| {
            let path = match schema::table(key.table())? {
                table if table.is_array => format!("{}.{index}.{field}", table.name),
                table => format!("{}.{field}", table.name),
            };
            let piece = Piece(&parts);
            piece.parse(&self.text, |document| piece.in_file(descend(document, &path).span())).ok()
        })
    }
}

impl fmt::Debug for Places {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Places").field("name", &self.name).finish_non_exhaustive()
    }
}
