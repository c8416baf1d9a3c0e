//! Reads a whole file, table by table, and gathers all its mistakes.

use std::{
    cell::OnceCell,
    collections::{BTreeMap, BTreeSet},
    slice,
};

use toml::{Spanned, de::DeValue};

use super::{
    config::Config,
    deserializer::{Context, Item},
    error::{ConfigError, MAX_MISTAKES},
    layout::Layout,
    names::VtnNames,
    piece::Piece,
    places::{Place, Places},
    problem::Problem,
    reader,
    split::Sections,
    templates::Templates,
};
use crate::{
    Intent, Invalid, InvalidKind, Key, Object,
    interner::Interner,
    rib::{self, Origin},
    schema,
};

/// Reads the objects of a file. With `check`, also checks them against each other.
pub(super) fn read(name: &str, text: String, check: bool) -> Result<Config, ConfigError> {
    let mut found = Found::default();
    let layout = Layout::of(&text);
    layout.strays.iter().for_each(|(problem, table)| found.lose(problem.clone(), *table));
    let (tables, in_rest) = found.read_all(&text, &layout);
    let places = Places { name: name.to_owned(), rest: layout.rest, text, tables, in_rest };

    let mut backup = std::mem::take(&mut found.origins);
    let own = backup.remove(&Origin::File).unwrap_or_default();
    let intent = if backup.is_empty() {
        own
    } else {
        backup.insert(Origin::File, own);
        rib::merged(&backup)
    };
    let mut mistakes: Vec<_> = found.mistakes.iter().map(|problem| places.error(problem.clone())).collect();
    mistakes.extend(found.duplicates.iter().filter(|key| !found.maimed.contains(key)).map(|key| places.duplicate(key)));
    if check && mistakes.len() < MAX_MISTAKES {
        // The faults that only follow from another are passed over, so there have to be some to spare.
        let mut faults = intent.faults(4 * MAX_MISTAKES);
        faults.retain(|fault| !found.explains(fault));
        faults.dedup_by(|later, first| later.kind == InvalidKind::Overbooked && later.cause == first.cause);
        mistakes.extend(faults.iter().take(MAX_MISTAKES).map(|fault| places.diagnose(fault)));
    }
    if let Some(error) = ConfigError::of_all(mistakes) {
        return Err(error);
    }
    let warnings = found.warnings.into_iter().map(|problem| places.error(problem));
    let warnings = warnings.chain(intent.warnings().into_iter().map(|warning| places.diagnose(&warning)));
    Ok(Config { warnings: warnings.map(ConfigError::into_warning).collect(), intent, places, backup })
}

/// What has been read so far.
#[derive(Default)]
struct Found {
    origins: BTreeMap<Origin, Intent>,
    interner: Interner,
    policies: u32,
    /// The origins that have a `[node]`.
    with_node: BTreeSet<Origin>,
    mistakes: Vec<Problem>,
    warnings: Vec<Problem>,
    duplicates: Vec<Key>,
    /// The objects that were read without some of their keys.
    maimed: Vec<Key>,
    /// A table that others may refer to could not be read at all.
    lost_referent: bool,
}

fn is_referent(table: &str) -> bool {
    ["node", "link", "vtn"].contains(&table)
}

impl Found {
    /// Returns the places of the objects in their own tables, and of those in the rest.
    fn read_all(&mut self, text: &str, layout: &Layout) -> (Vec<Place>, Vec<(Key, usize, usize)>) {
        let names = OnceCell::new();
        let vtn_names = || names.get_or_init(|| layout.vtn_names(text));
        let (mut tables, mut in_rest) = (Vec::with_capacity(layout.objects.len()), Vec::new());
        for (piece, parts) in layout.rest.iter().enumerate() {
            if self.mistakes.len() < MAX_MISTAKES {
                self.read_piece(Piece(parts), text, &vtn_names, |_, object, index, _| {
                    in_rest.push((object.key(), piece, index))
                });
            }
        }
        let mut templates = Templates::default();
        for span in &layout.objects {
            let table = &text[span.clone()];
            if self.mistakes.len() >= MAX_MISTAKES {
                break;
            } else if let Some((origin, route)) = templates.route(table) {
                tables.push(Place::new(&route.key(), span));
                self.insert(origin, route);
                continue;
            }
            self.read_piece(Piece(slice::from_ref(span)), text, &vtn_names, |origin, object, _, parsed| {
                tables.push(Place::new(&object.key(), span));
                parsed.into_iter().for_each(|parsed| templates.learn(table, origin, object, parsed));
            });
        }
        (tables, in_rest)
    }

    /// Adds the tables of a piece. `seen` gets each object, its index in its list, and its table if that is faultless.
    fn read_piece<'n>(
        &mut self,
        piece: Piece<'_>,
        text: &str,
        vtn_names: &dyn Fn() -> &'n VtnNames,
        mut seen: impl FnMut(&Origin, &Object, usize, Option<&Spanned<DeValue<'_>>>),
    ) {
        let parsed = piece.parse(text, |document| {
            let (mistakes, warnings, left_out) = Default::default();
            let context = &Context { vtn_names: &|| vtn_names(), mistakes, warnings, left_out };
            for (name, value) in document.get_ref().as_table().into_iter().flatten() {
                let Some(table) = schema::table(name.get_ref()) else {
                    let known = schema::tables().iter().map(|table| table.name);
                    self.lose(piece.place(Problem::unknown(name.get_ref(), name.span(), "a table", known)), None);
                    continue;
                };
                let item = Item { value, key: &table.declared, context };
                // In a backup, several origins may each have a `[node]`.
                let has_origin = |one: &Item<'_>| one.has("origin");
                let is_list = table.is_array || item.items().is_ok_and(|all| all.iter().any(has_origin));
                let items = if is_list { item.read(Item::items) } else { Some(vec![item]) };
                self.lost_referent |= items.is_none();
                items
                    .into_iter()
                    .flatten()
                    .enumerate()
                    .for_each(|(index, item)| self.read_table(item, index, &mut seen));
            }
            self.mistakes.extend(context.mistakes.take().into_iter().map(|problem| piece.place(problem)));
            let room = MAX_MISTAKES.saturating_sub(self.warnings.len());
            self.warnings.extend(context.warnings.take().into_iter().take(room).map(|problem| piece.place(problem)));
        });
        if let Err(problems) = parsed {
            let header = Sections::new(&text[piece.0.first().cloned().unwrap_or_default()]).find_map(|it| it.header);
            let table =
                header.filter(|header| piece.0.len() == 1 && header.is_array).and_then(|it| schema::table(it.root));
            problems.into_iter().for_each(|problem| self.lose(problem, table.map(|table| table.name)));
        }
    }

    fn read_table(
        &mut self,
        item: Item<'_>,
        index: usize,
        seen: &mut impl FnMut(&Origin, &Object, usize, Option<&Spanned<DeValue<'_>>>),
    ) {
        let before = item.faults();
        self.policies += u32::from(item.key.name == "policy");
        let Some((mut object, origin)) = reader::object(item, self.policies).zip(reader::origin(item)) else {
            self.lost_referent |= is_referent(&item.key.name);
            return;
        };
        let is_whole = item.faults() == before;
        self.maimed.extend((!is_whole).then(|| object.key()));
        self.interner.share(&mut object);
        seen(&origin, &object, index, is_whole.then_some(item.value));
        self.insert(&origin, object);
    }

    fn insert(&mut self, origin: &Origin, object: Object) {
        let intent = match self.origins.get_mut(origin) {
            Some(intent) => intent,
            None => self.origins.entry(origin.clone()).or_default(),
        };
        match intent.insert(object) {
            Some(Object::Node(_)) if self.with_node.insert(origin.clone()) => {}
            Some(old) if self.duplicates.len() < MAX_MISTAKES => self.duplicates.push(old.key()),
            _ => {}
        }
    }

    /// Notes a mistake that costs a whole table, of this kind if that is known.
    fn lose(&mut self, problem: Problem, table: Option<&str>) {
        self.lost_referent |= table.is_none_or(is_referent);
        self.mistakes.extend((self.mistakes.len() < MAX_MISTAKES).then_some(problem));
    }

    /// Whether a fault may be no more than the result of a mistake that has been noted.
    fn explains(&self, fault: &Invalid) -> bool {
        let is_incomplete = self.lost_referent || self.duplicates.iter().any(|key| is_referent(key.table()));
        match fault.kind {
            InvalidKind::Dangling => is_incomplete,
            InvalidKind::Unmet => is_incomplete || self.maimed.iter().any(|key| is_referent(key.table())),
            InvalidKind::Range => false,
            _ => self.maimed.contains(&fault.key),
        }
    }
}
