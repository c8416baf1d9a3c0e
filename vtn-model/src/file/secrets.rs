//! Keeps secrets out of error messages. A line with a mistake may be anything but TOML, so this goes by its looks.

use crate::{Value, schema};

/// Whether the last line of this text may hold an IS-IS key or a part of one.
pub fn may_hold_one(text: &str) -> bool {
    let mut lines = text.rsplit('\n').map(|line| line.trim().to_ascii_lowercase());
    let isis = &schema::table("isis").expect("it is declared").declared;
    // A key's own lines reach up to the header or the key of `[isis]` that they stand under.
    let verdict = |line: String| {
        let words: Vec<_> =
            line.split(|c: char| !c.is_alphanumeric() && c != '_').filter(|it| !it.is_empty()).collect();
        let is_header = line.starts_with('[') && words.first().is_some_and(|word| schema::table(word).is_some());
        let is_keys = matches!(words[..], ["key" | "keys", ..] | [_, "key" | "keys", ..]) && !line.starts_with('#');
        if is_keys || ["secret", "passw", "hmac"].iter().any(|word| line.contains(word)) && !line.starts_with('#') {
            return Some(true);
        }
        (is_header || leading_key(&line).is_some_and(|key| isis.key(key).is_some())).then_some(false)
    };
    let is_comment = |line: &String| line.starts_with('#') && line.contains("secret");
    lines.clone().next().is_some_and(|line| is_comment(&line)) || lines.find_map(verdict).unwrap_or(false)
}

fn leading_key(line: &str) -> Option<&str> {
    Some(line.split_once('=')?.0.trim())
}

/// What is shown of such a line: before, at and after the fault. Only the name of a known key is safe to show.
pub fn mask_line(line: &str) -> [&str; 3] {
    let is_known =
        |name: &str| schema::tables().iter().flat_map(|it| it.declared.paths()).any(|(_, it)| it.name == name);
    let shown = line.find('=').filter(|_| leading_key(line).is_some_and(is_known)).map_or(0, |at| at + 1);
    let spaces = line[shown..].len() - line[shown..].trim_start().len();
    [&line[..shown + spaces], Value::HIDDEN, ""]
}

/// A message about such a line, without the value that it quotes.
pub fn mask_quotes(cause: &str) -> String {
    match cause.find('"').zip(cause.rfind('"')) {
        Some((first, last)) => format!("{}{}{}", &cause[..first], Value::HIDDEN, &cause[last + 1..]),
        None => cause.into(),
    }
}
