//! A fault at a place in some text, and the faults of keys.

use std::ops::Range;

use crate::{
    BadValue, did_you_mean,
    schema::{self, Declared},
};

#[derive(Clone, Debug, PartialEq)]
pub struct Problem {
    pub span: Range<usize>,
    pub cause: String,
    pub fix: String,
}

impl Problem {
    pub fn new(span: Range<usize>, cause: impl Into<String>, fix: impl Into<String>) -> Self {
        Self { span, cause: cause.into(), fix: fix.into() }
    }

    pub fn of_value(span: Range<usize>, bad: BadValue) -> Self {
        Self::new(span, bad.cause, bad.fix)
    }

    /// Of a name that is none of the known ones.
    pub fn unknown<'a>(
        name: &str,
        span: Range<usize>,
        what: &str,
        known: impl Iterator<Item = &'a str> + Clone,
    ) -> Self {
        let mut homes = Vec::new();
        for table in schema::tables() {
            // The tables within `isis` have the names of others.
            let within = table.declared.paths().into_iter().take(if table.is_setting { 1 } else { usize::MAX });
            for (_, home) in within.filter(|(_, home)| home.key(name).is_some()) {
                homes.extend(Some(&*home.name).filter(|home| !homes.contains(home)));
            }
        }
        let mut otherwise = format!("use one of {}", known.clone().collect::<Vec<_>>().join(", "));
        if !homes.is_empty() {
            otherwise += &format!(" (`{name}` is a key of `{}`)", homes.join("`, `"));
        }
        Self::of_value(
            span,
            BadValue::new(name, &format!("is unknown as {what}"), did_you_mean(name, known, &otherwise)),
        )
    }

    /// Of a table that lacks a required key.
    pub fn missing(span: Range<usize>, table: &Declared, key: &Declared) -> Self {
        let (first, rest) = key.about.trim_end_matches('.').split_at_checked(1).unwrap_or_default();
        let fix = format!("add `{}`: {}{rest}", key.name, first.to_lowercase());
        Self::new(span, format!("this `{}` has no `{}`", table.name, key.name), fix)
    }
}
