//! Holds what is written by hand against the declarations.

use std::{
    collections::{BTreeMap, BTreeSet},
    fs,
};

use super::{EVERYTHING, repository};
use crate::schema::{self, Declared};

/// Every key by its path, but for those of `[isis]`, which has a page of its own, and `origin`, which all tables have.
fn keys() -> BTreeMap<String, &'static Declared> {
    let tables = schema::tables().iter().filter(|table| table.name != "isis");
    let paths = tables.flat_map(|table| table.declared.paths());
    paths.filter(|(path, key)| path.contains('.') && key.name != "origin").collect()
}

#[test]
fn the_stored_schema_is_current() {
    let path = repository("docs/vtn.schema.json");
    if std::env::var_os("VTN_UPDATE_SCHEMA").is_some() {
        fs::write(&path, format!("{:#}\n", schema::json())).unwrap();
    }
    let stored: serde_json::Value = serde_json::from_slice(&fs::read(path).unwrap()).unwrap();
    assert!(stored == schema::json(), "the schema is out of date: run this test with VTN_UPDATE_SCHEMA=1");
}

#[test]
fn every_key_has_a_doc_line_and_is_in_the_sample() {
    for (path, key) in schema::tables().iter().flat_map(|table| table.declared.paths().into_iter().skip(1)) {
        assert!(key.about.ends_with('.') && !key.about.contains('\n'), "{path} needs a doc line: {:?}", key.about);
    }
    let mut given = BTreeSet::new();
    for (table, value) in &EVERYTHING.parse::<toml::Table>().unwrap() {
        gather(table, value, &mut given);
    }
    for (path, key) in keys() {
        let is_setting = schema::table(path.split('.').next().unwrap()).unwrap().is_setting;
        let table = path.rsplit('.').nth(1).unwrap();
        assert!(is_setting || given.contains(&format!("{table}.{}", key.name)), "{path} is not in the sample");
    }
}

/// Each key within a value, after the name of its table.
fn gather(table: &str, value: &toml::Value, given: &mut BTreeSet<String>) {
    value.as_array().into_iter().flatten().for_each(|item| gather(table, item, given));
    for (key, inner) in value.as_table().into_iter().flatten() {
        given.insert(format!("{table}.{key}"));
        gather(key, inner, given);
    }
}

/// The manual has a heading for each table, such as `[[link]]` or `via`, and below it a row for each key.
#[test]
fn the_manual_has_every_key_with_its_default_and_no_other() {
    let manual = fs::read_to_string(repository("docs/configuration.md")).unwrap();
    let (mut rows, mut table) = (BTreeMap::new(), None);
    for line in manual.lines() {
        if line.starts_with('#') {
            table = line.split('`').nth(1).map(|name| name.trim_matches(['[', ']']));
        } else if let (Some(table), ["", key, default, ..]) =
            (table, &line.split('|').map(str::trim).collect::<Vec<_>>()[..])
        {
            rows.extend(
                key.strip_prefix('`')
                    .map(|key| ((table, key.trim_end_matches('`').to_owned()), default.trim_matches('`').to_owned())),
            );
        }
    }
    let declared: BTreeMap<_, _> = keys()
        .into_iter()
        .map(|(path, key)| ((path.rsplit('.').nth(1).unwrap().to_owned(), key.name.clone()), key))
        .collect();
    assert_eq!(
        Vec::from_iter(rows.keys().map(|(table, key)| format!("{table}.{key}"))),
        Vec::from_iter(declared.keys().map(|(table, key)| format!("{table}.{key}")))
    );
    for (((table, name), written), key) in rows.iter().zip(declared.values()) {
        match key.default.as_ref().filter(|default| !default.is_array() && !default.is_object()) {
            Some(default) => assert_eq!(*written, default.to_string(), "the default of {table}.{name}"),
            None => assert_eq!(written == "required", key.required, "{table}.{name} is required, or is not"),
        }
    }
}

#[test]
fn the_page_on_isis_names_every_key() {
    let page = fs::read_to_string(repository("docs/isis.md")).unwrap();
    let words: Vec<_> = page.split(|c: char| !c.is_alphanumeric() && c != '_').collect();
    let paths = schema::table("isis").unwrap().declared.paths().into_iter();
    assert_eq!(Vec::from_iter(paths.filter(|(_, key)| !words.contains(&&*key.name)).map(|(path, _)| path)), [""; 0]);
}
