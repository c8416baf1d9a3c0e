//! Reads a route whose table differs from an earlier one only in the prefix, without parsing it again. A full routing
//! table has a million prefixes and few next hops.

use std::{ops::Range, sync::Arc};

use foldhash::HashMap;
use toml::{Spanned, de::DeValue};

use super::piece::descend;
use crate::{Name, Object, Prefix, Target, rib::Origin};

/// Beyond this many, the file's routes have too little in common.
const MOST: usize = 1 << 16;

/// What routes mean, by the text before and after their prefix.
#[derive(Default)]
pub(super) struct Templates<'a>(HashMap<(&'a str, &'a str), (Origin, Name, Arc<Target>)>);

impl<'a> Templates<'a> {
    /// Remembers a table that the TOML parser has read as `parsed`, if the parser confirms where its prefix is.
    pub(super) fn learn(&mut self, table: &'a str, origin: &Origin, object: &Object, parsed: &Spanned<DeValue<'_>>) {
        if let Object::Route(topology, _, target) = object
            && self.0.len() < MOST
            && let Some(hole) = guess_prefix(table)
            && descend(parsed, "prefix").span() == (hole.start - 1..hole.end + 1)
        {
            self.0
                .insert((&table[..hole.start], &table[hole.end..]), (origin.clone(), topology.clone(), target.clone()));
        }
    }

    pub(super) fn route(&self, table: &'a str) -> Option<(&Origin, Object)> {
        let hole = guess_prefix(table)?;
        let (origin, topology, target) = self.0.get(&(&table[..hole.start], &table[hole.end..]))?;
        let text = &table[hole];
        // One that draws a warning is left to the reader.
        let Prefix(prefix) = text.parse().ok().filter(|_| text.contains('/') || Prefix::doubt(text).is_none())?;
        Some((origin, Object::Route(topology.clone(), prefix, target.clone())))
    }
}

/// The inside of the first string on the first line that starts with `prefix`, if it needs no decoding.
fn guess_prefix(table: &str) -> Option<Range<usize>> {
    let mut start = 0;
    let line = table.split_inclusive('\n').find(|line| {
        let found = line.trim_ascii_start().starts_with("prefix");
        start += if found { 0 } else { line.len() };
        found
    })?;
    let quote = line.bytes().position(|byte| byte == b'"' || byte == b'\'')?;
    let mut rest = line.bytes().skip(quote + 1);
    let length = rest.position(|byte| !byte.is_ascii_hexdigit() && !b".:/".contains(&byte))?;
    let start = start + quote + 1;
    (table.as_bytes()[start + length] == table.as_bytes()[start - 1]).then_some(start..start + length)
}
