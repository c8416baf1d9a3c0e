//! Parses a part of a file as TOML.

use std::{borrow::Cow, ops::Range};

use toml::{
    Spanned,
    de::{DeTable, DeValue},
};

use super::{error::MAX_MISTAKES, problem::Problem};

/// The most text that is parsed at once, in bytes.
const MAX_PIECE: usize = 4 << 20;

/// Parts of a file that are parsed together, as a document of their own.
#[derive(Clone, Copy)]
pub struct Piece<'a>(pub &'a [Range<usize>]);

impl Piece<'_> {
    /// Parses the piece and hands it to `visit`, in which places are the piece's. An error's is the whole file's.
    pub fn parse<T>(self, file: &str, visit: impl FnOnce(&Spanned<DeValue<'_>>) -> T) -> Result<T, Vec<Problem>> {
        let text: Cow<'_, str> = match self.0 {
            [part] => file[part.clone()].into(),
            parts => parts.iter().map(|part| &file[part.clone()]).collect::<String>().into(),
        };
        let result = if text.len() <= MAX_PIECE {
            DeTable::parse(&text)
                .map_err(|error| syntax(&text, &error))
                .map(|table| visit(&Spanned::new(0..0, DeValue::Table(table.into_inner()))))
        } else {
            // A bracket that is never closed swallows the rest of the file, and is the likelier fault.
            let head = &text[..text.floor_char_boundary(MAX_PIECE / 16)];
            let early = |error: &toml::de::Error| error.span().is_some_and(|span| span.end < head.len() / 2);
            Err(DeTable::parse(head)
                .err()
                .filter(early)
                .map_or_else(|| vec![too_large()], |error| syntax(head, &error)))
        };
        result.map_err(|problems| problems.into_iter().map(|problem| self.place(problem)).collect())
    }

    /// A problem in the piece, with its place in the whole file.
    pub fn place(self, problem: Problem) -> Problem {
        Problem { span: self.in_file(problem.span), ..problem }
    }

    pub fn in_file(self, span: Range<usize>) -> Range<usize> {
        let mut offset = span.start;
        for part in self.0 {
            if offset < part.len() {
                return part.start + offset..part.start + offset + span.len();
            }
            offset -= part.len();
        }
        self.0.last().map_or(0..0, |last| last.end..last.end)
    }
}

fn too_large() -> Problem {
    let cause = format!("this table is larger than the limit of {} MiB", MAX_PIECE >> 20);
    Problem::new(0..0, cause, "give each route a [[route]] table of its own, and each label a [[label]]")
}

/// The first error, and those like it on later lines. Any other may be no more than a result of the first.
fn syntax(text: &str, error: &toml::de::Error) -> Vec<Problem> {
    // The parser tells faults of structure before those of values, though an unclosed quote causes them.
    let mut all = DeTable::parse_recoverable(text).1;
    all.retain(|other| other.span().is_some());
    all.sort_by_key(|other| other.span().map(|span| span.start));
    let first = all.first().unwrap_or(error);
    let mut problems = vec![describe(text, first)];
    for later in all.iter().filter(|other| other.message() == first.message()).take(MAX_MISTAKES) {
        let (problem, last) = (describe(text, later), problems[problems.len() - 1].span.start);
        problems.extend(
            text.get(last..problem.span.start).is_some_and(|between| between.contains('\n')).then_some(problem),
        );
    }
    problems
}

fn describe(text: &str, error: &toml::de::Error) -> Problem {
    let span = error.span().unwrap_or(0..0);
    let at = text.floor_char_boundary(span.start);
    let line = text[text[..at].rfind('\n').map_or(0, |at| at + 1)..].lines().next().unwrap_or("");
    let fix = if line.contains(['\u{201c}', '\u{201d}', '\u{2018}', '\u{2019}', '\u{a0}']) {
        "retype the line with straight quotes and plain spaces"
    } else if error.message().contains("duplicate") {
        "give each key once; each link, VTN, queue or route starts with its own header in double brackets"
    } else {
        "write `key = value`, with quotes around all but numbers, true and false, and close every bracket"
    };
    Problem::new(span, format!("this is not TOML: {}", error.message()), fix)
}

/// Follows a path such as `via.1.link` as far as the file has it.
pub fn descend<'a, 'i>(mut value: &'a Spanned<DeValue<'i>>, path: &str) -> &'a Spanned<DeValue<'i>> {
    for step in path.split('.') {
        let next = match value.get_ref() {
            DeValue::Array(items) => step.parse().ok().and_then(|index: usize| items.get(index)),
            DeValue::Table(table) => {
                table.iter().find(|(name, _)| name.get_ref().eq_ignore_ascii_case(step)).map(|(_, value)| value)
            }
            _ => None,
        };
        let Some(next) = next else { break };
        value = next;
    }
    value
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn places_in_a_piece_map_to_the_file() {
        let piece = Piece(&[10..20, 50..60]);
        assert_eq!([0..2, 10..13, 20..20].map(|span| piece.in_file(span)), [10..12, 50..53, 60..60]);
    }
}
