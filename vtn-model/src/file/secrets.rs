//! Keeps secrets out of error messages. A line with a mistake may be anything but TOML, so this goes by its looks.
//!
//! Within `[isis]` a line is shown only if all its keys are known to hold no secret, since a key that is misspelt, or
//! is another router's word for it, may hold one. Elsewhere it is masked only if a key is named like a secret.

use crate::{Value, schema};

/// Whether the last line of this text may hold an IS-IS key or a part of one.
pub fn may_hold_one(text: &str) -> bool {
    let lines = text.rsplit('\n').map(str::trim);
    let line = lines.clone().next().unwrap_or_default();
    let is_named_like_one = |name: &str| ["secret", "passw"].iter().any(|word| name.to_lowercase().contains(word));
    if keys(line).chain(words(line).take(1).filter(|_| !line.starts_with(['"', '\'']))).any(is_named_like_one) {
        return true;
    }
    if header(line).is_some_and(|path| schema::table(path[0]).is_some()) {
        return false;
    }
    let isis = &schema::table("isis").expect("it is declared").declared;
    let harmless = isis.paths().into_iter().filter(|(path, _)| !path.starts_with("isis.key"));
    let harmless: Vec<_> = harmless.map(|(_, key)| &key.name).collect();
    let is_harmless = |name: &str| harmless.iter().any(|known| known.eq_ignore_ascii_case(name));
    match lines.clone().skip(1).find_map(header) {
        Some(path) if schema::table(path[0]).is_some_and(|table| table.name != "isis") => return false,
        Some(path) if !path.iter().all(|name| is_harmless(name)) => return true,
        None if !lines.clone().any(|line| words(line).next().is_some_and(|word| word.eq_ignore_ascii_case("isis"))) => {
            return false;
        }
        _ => {}
    }
    // A value may have begun on an earlier line.
    let statement = lines.clone().position(|line| leading_key(line).is_some()).map_or(1, |earlier| earlier + 1);
    let is_loose = !line.contains('=') && line.contains(char::is_alphabetic);
    is_loose || !lines.take(statement).flat_map(keys).all(is_harmless)
}

fn is_in_key(c: char) -> bool {
    c.is_alphanumeric() || "_-".contains(c)
}

fn words(text: &str) -> impl Iterator<Item = &str> {
    text.split(|c| !is_in_key(c)).filter(|word| !word.is_empty())
}

/// The parts of each dotted key that stands before an equals sign.
fn keys(line: &str) -> impl Iterator<Item = &str> {
    let before = line.rsplit('=').skip(1).filter_map(|text| text.rsplit([',', '{']).next());
    before.flat_map(words)
}

/// The parts of a table's name, if the line is a header.
fn header(line: &str) -> Option<Vec<&str>> {
    let inside = line.strip_prefix('[')?.trim_start_matches('[').split([']', '#']).next()?;
    Some(words(inside).collect::<Vec<_>>()).filter(|path| !path.is_empty() && !inside.contains([',', '=', '{']))
}

/// The key that a line starts with, if that is spelt as keys are and secrets are not.
fn leading_key(line: &str) -> Option<&str> {
    let (key, value) = line.split_once('=')?;
    let is_plain = key.trim().chars().all(|c| c.is_ascii_lowercase() || "_-.".contains(c));
    (is_plain && !value.is_empty() && !value.starts_with('=')).then_some(key.trim())
}

/// What is shown of such a line before, at and after its fault, and the fault's cause without the value that it quotes.
pub fn mask(line: &str, cause: String) -> ([&str; 3], String) {
    let key = leading_key(line);
    let shown =
        line.split_once('=').filter(|_| key.is_some()).map_or(0, |(_, value)| line.len() - value.trim_start().len());
    // The parser's messages quote nothing of the file, but may name a quotation mark.
    let quoted = cause.find('"').zip(cause.rfind('"')).filter(|_| !cause.contains("`\"`"));
    let cause = match quoted.filter(|(first, last)| cause.get(first + 1..*last) != key) {
        Some((first, last)) => format!("{}{}{}", &cause[..first], Value::HIDDEN, &cause[last + 1..]),
        None => cause,
    };
    ([&line[..shown], Value::HIDDEN, ""], cause)
}
