//! Users' words in messages.

use std::fmt::{self, Write};

/// Shows a user's text so that it cannot steer a terminal or break a line.
#[derive(Clone, Copy, Debug)]
pub struct Escaped<'a>(pub &'a str);

impl Escaped<'_> {
    /// Control characters, line separators and the marks that reorder text.
    pub fn hides(c: char) -> bool {
        c.is_control() || matches!(c, '\u{200e}' | '\u{200f}' | '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
    }
}

impl fmt::Display for Escaped<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.chars().try_for_each(|c| if Self::hides(c) { c.escape_default().fmt(f) } else { f.write_char(c) })
    }
}

/// Suggests the known word nearest to `word`, if one is near, ahead of the advice that holds otherwise.
pub fn did_you_mean<'a>(word: &str, known: impl IntoIterator<Item = &'a str>, otherwise: &str) -> String {
    // The distance takes quadratic time, and no known word is this long.
    let word: String = word.chars().take(256).flat_map(char::to_lowercase).collect();
    let near = |candidate: &'a str| {
        let lower = candidate.to_lowercase();
        let distance = strsim::osa_distance(&word, &lower);
        let shorter = word.len().min(lower.len());
        let stem = shorter >= 2 && (word.starts_with(&lower) || lower.starts_with(&word));
        (stem || distance <= word.len().max(lower.len()).div_ceil(3)).then_some((distance, candidate))
    };
    match known.into_iter().filter_map(near).min() {
        Some((_, nearest)) => format!("did you mean {nearest:?}? Otherwise {otherwise}"),
        None => otherwise.to_owned(),
    }
}
