//! Cuts a file into the pieces that are parsed together.

use std::{collections::BTreeMap, ops::Range, slice};

use super::{names::VtnNames, piece::Piece, problem::Problem, split::Sections};
use crate::schema::{self, Table};

#[derive(Default)]
pub struct Layout {
    /// The tables that each hold one object, with their subtables.
    pub objects: Vec<Range<usize>>,
    /// The indexes of the VTNs among them.
    vtns: Vec<usize>,
    /// All that is left. That is one piece, unless it is not TOML: then each table is one, so that the others are read.
    pub rest: Vec<Vec<Range<usize>>>,
    /// The tables that belong to no piece, each with its kind if it is whole.
    pub strays: Vec<(Problem, Option<&'static str>)>,
}

impl Layout {
    pub fn of(text: &str) -> Self {
        let (mut layout, mut open, mut rest) = (Self::default(), None::<&Table>, Vec::new());
        for section in Sections::new(text) {
            // Most tables are of the same kind as the one before.
            let kind = |root| open.filter(|table| table.name == root).or_else(|| schema::table(root));
            let root = section.header.as_ref().map(|header| header.root);
            let Some((header, table)) = section.header.zip(root.and_then(kind).filter(|table| table.is_array)) else {
                open = None;
                rest.push((root, section.span));
                continue;
            };
            let name = table.name;
            match layout.objects.last_mut() {
                Some(last) if header.is_dotted && open.is_some_and(|open| open.name == name) => {
                    last.end = section.span.end
                }
                _ if header.is_dotted => {
                    let cause = format!("this is part of a [[{name}]], but does not follow one");
                    let fix = "move it directly below the table that it belongs to";
                    layout.strays.push((Problem::new(section.span, cause, fix), None));
                    open = None;
                }
                _ if !header.is_array => {
                    let cause = format!("there may be many `{name}` tables, so each takes double brackets");
                    layout.strays.push((Problem::new(section.span, cause, format!("write [[{name}]]")), Some(name)));
                    open = None;
                }
                _ => {
                    open = Some(table);
                    layout.vtns.extend((name == "vtn").then_some(layout.objects.len()));
                    layout.objects.push(section.span);
                }
            }
        }
        layout.rest = group(text, rest);
        layout
    }

    pub fn vtn_names(&self, text: &str) -> VtnNames {
        let own = self.vtns.iter().map(|index| slice::from_ref(&self.objects[*index]));
        VtnNames::of(text, own.chain(self.rest.iter().map(Vec::as_slice)).map(Piece))
    }
}

fn group(text: &str, sections: Vec<(Option<&str>, Range<usize>)>) -> Vec<Vec<Range<usize>>> {
    let whole: Vec<_> = sections.iter().map(|(_, span)| span.clone()).collect();
    let mut tables = BTreeMap::<_, Vec<_>>::new();
    sections.into_iter().for_each(|(root, span)| tables.entry(root).or_default().push(span));
    let is_toml = |parts: &Vec<_>| Piece(parts).parse(text, |_| ()).is_ok();
    // Tables that are TOML each by itself may still clash.
    if tables.len() < 2 || is_toml(&whole) || tables.values().all(is_toml) {
        return vec![whole];
    }
    let mut tables: Vec<_> = tables.into_values().collect();
    tables.sort_by_key(|parts| parts[0].start);
    tables
}
