//! Checks the limits that keys declare.

use garde::Validate;

use super::fault::{Check, Checked, all, fault};
use crate::{Fields, InvalidKind, Value, schema};

/// Checks the struct that holds the settings of a table. garde finds the keys, and their declarations give the words.
pub fn declared(settings: &(impl Validate<Context = ()> + serde::Serialize), table: &str) -> Check {
    let Err(report) = settings.validate() else { return Ok(()) };
    let table = &schema::table(table).expect("the table is declared").declared;
    let fields = Fields::of(settings, table);
    all(report.iter().map(|(path, _)| {
        let path = path.to_string().replace('[', ".").replace(']', "");
        let key = path.split('.').fold(table, |within, step| within.key(step).unwrap_or(within));
        let shown = |number: u64| key.with_unit(number).unwrap_or_else(|| number.to_string());
        let fix = match (
            key.minimum.filter(|least| *least > 0).map(shown),
            key.maximum.filter(|most| *most != u64::from(u32::MAX)).map(shown),
        ) {
            (Some(least), Some(most)) => format!("use {least} to {most}"),
            (Some(least), None) => format!("use at least {least}"),
            (None, most) => format!("use at most {}", most.unwrap_or_default()),
        };
        let fix = key.advice.iter().fold(fix, |fix, advice| format!("{fix}; {advice}"));
        let value = match fields.get(&path) {
            Some(Value::Text(text)) => text.clone(),
            other => other.map(Value::to_string).unwrap_or_default(),
        };
        fault(path, format!("`{}` is {value}, which is out of range", key.name), fix).of_kind(InvalidKind::Range)
    }))
}
