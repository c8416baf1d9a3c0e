//! The files of `vtn-ebpf` form no circle of imports.
//!
//! A file imports from another if it names an item of it by a path, or calls a macro of it. To declare a module is not to
//! import from it. This reads tokens and not a syntax tree, since most stages stand within macro calls.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use proc_macro2::{Delimiter, TokenStream, TokenTree};

/// The names in a path. Those of a module count from the crate's root.
type Names = Vec<String>;
/// By file, the files that it imports from.
type Imports = BTreeMap<String, BTreeSet<String>>;

/// A path as it is written.
struct Mention {
    module: Names,
    path: Names,
    /// The name that a `use` gives it.
    alias: Option<String>,
}

#[derive(Default)]
struct Crate {
    /// By module, the file that it is in.
    files: BTreeMap<Names, String>,
    mentions: Vec<Mention>,
    /// The module and the name of each macro's definition.
    macros: Vec<(Names, String)>,
    /// The module and the name of each macro call.
    calls: Vec<(Names, String)>,
}

/// Gives the text of a file below `src`, if there is one.
type Read<'a> = &'a dyn Fn(&str) -> Option<String>;

fn is(token: &TokenTree, character: char) -> bool {
    matches!(token, TokenTree::Punct(punct) if punct.as_char() == character)
}

fn joined(names: &[String], name: impl ToString) -> Names {
    [names, &[name.to_string()]].concat()
}

impl Crate {
    fn load(&mut self, read: Read, module: &[String]) {
        let stem = if module.is_empty() { "lib".into() } else { module.join("/") };
        let mut files = [format!("{stem}.rs"), format!("{stem}/mod.rs")].into_iter();
        let (text, file) = files.find_map(|file| Some((read(&file)?, file))).expect("each module has a file");
        self.files.insert(module.to_vec(), file);
        self.scan(read, module, text.parse().expect("the file is Rust"));
    }

    fn scan(&mut self, read: Read, module: &[String], tokens: TokenStream) {
        use TokenTree::{Group, Ident};
        let tokens = Vec::from_iter(tokens);
        let mut rest = &tokens[..];
        while let [_, after_first @ ..] = rest {
            rest = match rest {
                [Ident(word), Ident(name), body, after @ ..] if word == "mod" => {
                    let child = joined(module, name);
                    if let Group(body) = body {
                        self.files.insert(child.clone(), self.files[module].clone());
                        self.scan(read, &child, body.stream());
                    } else {
                        self.load(read, &child);
                    }
                    after
                }
                [Ident(word), _, Ident(name), after @ ..] if word == "macro_rules" => {
                    self.macros.push((module.to_vec(), name.to_string()));
                    after
                }
                [Ident(name), bang, Group(_), ..] if is(bang, '!') => {
                    self.calls.push((module.to_vec(), name.to_string()));
                    after_first
                }
                [Ident(word), after @ ..] if word == "use" => self.path(module, &[], after, true),
                [Ident(_), a, b, ..] if is(a, ':') && is(b, ':') => self.path(module, &[], rest, false),
                [Group(group), ..] => {
                    self.scan(read, module, group.stream());
                    after_first
                }
                _ => after_first,
            };
        }
    }

    /// Notes the path or the tree of paths that goes on from `start`, and returns the tokens after it.
    fn path<'t>(
        &mut self,
        module: &[String],
        start: &[String],
        tokens: &'t [TokenTree],
        is_use: bool,
    ) -> &'t [TokenTree] {
        use TokenTree::{Group, Ident};
        let (path, alias, after) = match tokens {
            [Ident(name), a, b, after @ ..] if is(a, ':') && is(b, ':') => {
                return self.path(module, &joined(start, name), after, is_use);
            }
            [Group(group), after @ ..] if group.delimiter() == Delimiter::Brace => {
                for branch in Vec::from_iter(group.stream()).split(|token| is(token, ',')).filter(|it| !it.is_empty()) {
                    self.path(module, start, branch, is_use);
                }
                return after;
            }
            [Ident(name), after @ ..] => {
                let path = if name == "self" { start.to_vec() } else { joined(start, name) };
                let alias = match after {
                    [Ident(word), Ident(alias), ..] if word == "as" => Some(alias.to_string()),
                    _ => path.last().cloned(),
                };
                (path, alias.filter(|_| is_use), after)
            }
            // A glob, generic arguments, or a macro's variable.
            _ => (start.to_vec(), None, tokens),
        };
        self.mentions.push(Mention { module: module.to_vec(), path, alias });
        after
    }

    /// A path from the crate's root, unless it leads out of the crate or starts with a type.
    fn resolve(&self, Mention { module, path, .. }: &Mention, aliases: &BTreeMap<Names, Names>) -> Option<Names> {
        let (first, rest) = path.split_first()?;
        let local = joined(module, first);
        let mut names = match first.as_str() {
            "crate" => vec![],
            "self" => module.clone(),
            "super" => module.split_last()?.1.to_vec(),
            _ if self.files.contains_key(&local) => local,
            _ => aliases.get(&local)?.clone(),
        };
        for name in rest {
            if name == "super" { drop(names.pop()) } else { names.push(name.clone()) }
        }
        Some(names)
    }

    fn imports(&self) -> Imports {
        let mut aliases = BTreeMap::new();
        for mention in &self.mentions {
            if let (Some(alias), Some(names)) = (&mention.alias, self.resolve(mention, &aliases)) {
                aliases.insert(joined(&mention.module, alias), names);
            }
        }
        let by_path = self.mentions.iter().filter_map(|mention| {
            let names = self.resolve(mention, &aliases)?;
            Some((&mention.module, (0..=names.len()).rev().find_map(|length| self.files.get(&names[..length]))?))
        });
        let by_macro = self.calls.iter().filter(|call| !self.macros.contains(call)).filter_map(|(module, name)| {
            Some((module, &self.files[&self.macros.iter().find(|(_, defined)| defined == name)?.0]))
        });
        let mut imports = Imports::new();
        for (from, to) in by_path.chain(by_macro).map(|(module, to)| (&self.files[module], to)) {
            imports.entry(from.clone()).or_default().extend((from != to).then(|| to.clone()));
        }
        imports
    }
}

fn imports_of(read: Read) -> Imports {
    let mut whole = Crate::default();
    whole.load(read, &[]);
    whole.imports()
}

/// Files of which each imports from the next, and the last from the first. It is empty if there is no circle.
fn circle(mut imports: Imports) -> Vec<String> {
    let next = |imports: &Imports, file: &String| imports[file].iter().find(|to| imports.contains_key(*to)).cloned();
    while let Some(leaf) = imports.keys().find(|file| next(&imports, file).is_none()).cloned() {
        imports.remove(&leaf);
    }
    // Each file that is left imports from another, so a walk comes back to one of them.
    let mut walk = Vec::from_iter(imports.keys().next().cloned());
    while let Some(file) = walk.last().and_then(|last| next(&imports, last)) {
        match walk.iter().position(|seen| *seen == file) {
            Some(start) => return walk.split_off(start),
            None => walk.push(file),
        }
    }
    walk
}

#[test]
fn the_programs_have_no_circle_of_imports() {
    let sources = Path::new(env!("CARGO_MANIFEST_DIR")).join("../vtn-ebpf/src");
    let imports = imports_of(&|file| std::fs::read_to_string(sources.join(file)).ok());
    let count: usize = imports.values().map(BTreeSet::len).sum();
    assert!(count > 100, "only {count} imports were found: {imports:#?}");
    let circle = circle(imports);
    assert!(circle.is_empty(), "each of these imports from the next, and the last from the first: {circle:?}");
}

#[test]
fn a_circle_is_found_however_it_is_written() {
    let (top, parent, one, two) = ("top.rs", "a/mod.rs", "a/one.rs", "a/two.rs");
    // In the sample, each of these four imports from the next. Each row adds to `two`.
    for (added, expected) in [
        ("", &[][..]),
        ("use super::one::One;", &[one, two]),
        ("use super::{one::{self as first}};", &[one, two]),
        ("use crate::{Root, a::one::*};", &[one, two]),
        ("fn f() { crate::a::one::g::<u8>() }", &[one, two]),
        ("stage!(fn f() { super::one::g() });", &[one, two]),
        ("macro_rules! m { () => { $crate::a::one::g() } }", &[one, two]),
        ("fn f() { of_one!() }", &[one, two]),
        ("mod inner { use super::super::one::One; }", &[one, two]),
        ("use crate::bare; fn f() { bare::leaf::g() }", &["a/two.rs", "bare/leaf.rs"]),
        ("use super::Parent;", &[parent, one, two]),
        ("use super::*;", &[parent, one, two]),
        ("use crate::top::Top;", &[parent, one, two, top]),
        // These import nothing from the files before it.
        ("use crate::bare::Step;", &[]),
        ("mod inner { use super::Two; }", &[]),
        ("/// See [`super::one`].\npub(super) fn f() { other::one::g() }", &[]),
    ] {
        let files = BTreeMap::from([
            ("lib.rs", "mod a; mod bare; mod top;"),
            (top, "use crate::a::Parent;"),
            (parent, "mod one; mod two; fn f() { one::g() }"),
            (one, "use super::two::Two; macro_rules! of_one { () => {} }"),
            (two, added),
            ("bare/mod.rs", "pub mod leaf; pub type Step = ();"),
            ("bare/leaf.rs", "use super::Step; use crate::a::two::Two;"),
        ]);
        let mut found = circle(imports_of(&|file| files.get(file).map(|&text| text.into())));
        found.sort();
        assert_eq!(found, expected, "{added}");
    }
}
