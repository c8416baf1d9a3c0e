//! Errors that show the line and the fix.

use std::{fmt, ops::Range};

use miette::{
    Diagnostic, GraphicalReportHandler, GraphicalTheme, LabeledSpan, MietteError, MietteSpanContents, Severity,
    SourceCode, SourceSpan, SpanContents,
};

use super::{problem::Problem, secrets};
use crate::Escaped;

/// Reading ends at this many mistakes.
pub const MAX_MISTAKES: usize = 20;
/// How many bytes of a line are shown on either side of the start of the fault.
const REACH: usize = 160;

/// An error or a warning about a configuration file.
///
/// It displays as `FILE:LINE: cause`. With `{:#}` the fix follows on the same line, and so do the file's
/// [other mistakes](Self::all). [`Self::render`], or miette, shows the lines too.
#[derive(Clone, Debug)]
pub struct ConfigError(Box<Details>);

#[derive(Clone, Debug)]
struct Details {
    file: String,
    cause: String,
    fix: String,
    severity: Severity,
    excerpt: Option<Excerpt>,
    others: Vec<ConfigError>,
}

/// The one line that is shown. An error does not keep a file of a million routes alive.
#[derive(Clone, Debug)]
struct Excerpt {
    file: String,
    lines_before: usize,
    text: String,
    span: Range<usize>,
}

impl ConfigError {
    /// A fault of the file as a whole.
    pub fn in_file(file: &str, cause: impl AsRef<str>, fix: impl AsRef<str>) -> Self {
        let [file, cause, fix] = [file, cause.as_ref(), fix.as_ref()].map(|text| Escaped(text).to_string());
        Self(Box::new(Details { file, cause, fix, severity: Severity::Error, excerpt: None, others: Vec::new() }))
    }

    pub(super) fn at(file: &str, text: &str, problem: Problem) -> Self {
        let start = text.floor_char_boundary(problem.span.start);
        let line_start = text[..start].rfind('\n').map_or(0, |at| at + 1);
        let line_end = start + text[start..].lines().next().map_or(0, str::len);
        let (parts, cause) = if secrets::may_hold_one(&text[..line_end]) {
            secrets::mask(&text[line_start..line_end], problem.cause)
        } else {
            let from = line_start.max(text.floor_char_boundary(start.saturating_sub(REACH)));
            let to = line_end.min(text.floor_char_boundary(start + REACH));
            let end = text.floor_char_boundary(problem.span.end).clamp(start, to);
            ([from..start, start..end, end..to].map(|part| &text[part]), problem.cause)
        };
        let [before, fault, after] = parts.map(|part| Escaped(&part.replace('\t', " ")).to_string());
        let mut error = Self::in_file(file, cause, problem.fix);
        error.0.excerpt = Some(Excerpt {
            file: error.0.file.clone(),
            lines_before: line_of(text, start) - 1,
            span: before.len()..before.len() + fault.len(),
            text: format!("{before}{fault}{after}\n"),
        });
        error
    }

    /// The first of these mistakes, with the others beside it.
    pub(super) fn of_all(mut mistakes: Vec<Self>) -> Option<Self> {
        mistakes.truncate(MAX_MISTAKES);
        let mut mistakes = mistakes.into_iter();
        let mut first = mistakes.next()?;
        first.0.others = mistakes.collect();
        Some(first)
    }

    /// This mistake and the file's others, up to [`MAX_MISTAKES`], in the order of their lines.
    pub fn all(&self) -> Vec<&Self> {
        let mut all: Vec<_> = [self].into_iter().chain(&self.0.others).collect();
        all.sort_by_key(|mistake| mistake.line());
        all
    }

    /// The same, as a warning.
    #[must_use]
    pub fn into_warning(mut self) -> Self {
        self.0.severity = Severity::Warning;
        self
    }

    /// The line at fault, from 1, if there is one.
    pub fn line(&self) -> Option<usize> {
        self.0.excerpt.as_ref().map(|excerpt| excerpt.lines_before + 1)
    }

    /// What is wrong.
    pub fn problem(&self) -> &str {
        &self.0.cause
    }

    /// What to do about it.
    pub fn fix(&self) -> &str {
        &self.0.fix
    }

    /// The whole report for a terminal or a log: each mistake's cause, its line with the fault marked, and the fix.
    pub fn render(&self, color: bool) -> String {
        let theme = if color { GraphicalTheme::unicode() } else { GraphicalTheme::unicode_nocolor() };
        let (handler, mut report) = (GraphicalReportHandler::new_themed(theme).with_wrap_lines(false), String::new());
        let all = self.all();
        if all.iter().try_for_each(|mistake| handler.render_report(&mut report, *mistake)).is_err() {
            return format!("{self:#}\n");
        }
        if all.len() == MAX_MISTAKES {
            report += &format!("Reading ends at {MAX_MISTAKES} mistakes, so there may be more.\n");
        }
        report
    }
}

/// The line, from 1, that holds this byte.
pub(super) fn line_of(text: &str, offset: usize) -> usize {
    1 + text.bytes().take(offset).filter(|byte| *byte == b'\n').count()
}

impl fmt::Display for ConfigError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Details { file, cause, fix, .. } = &*self.0;
        match self.line() {
            Some(line) => write!(f, "{file}:{line}: {cause}")?,
            None => write!(f, "{file}: {cause}")?,
        }
        if f.alternate() {
            write!(f, "; {fix}")?;
            self.0.others.iter().try_for_each(|other| write!(f, ". Also {other:#}"))?;
        }
        Ok(())
    }
}

impl std::error::Error for ConfigError {}

impl Diagnostic for ConfigError {
    fn severity(&self) -> Option<Severity> {
        Some(self.0.severity)
    }

    fn help(&self) -> Option<Box<dyn fmt::Display + '_>> {
        Some(Box::new(&self.0.fix))
    }

    fn source_code(&self) -> Option<&dyn SourceCode> {
        Some(self.0.excerpt.as_ref()?)
    }

    fn labels(&self) -> Option<Box<dyn Iterator<Item = LabeledSpan> + '_>> {
        let span = self.0.excerpt.as_ref()?.span.clone();
        Some(Box::new(std::iter::once(LabeledSpan::new_primary_with_span(None, span))))
    }
}

impl SourceCode for Excerpt {
    fn read_span(
        &self,
        span: &SourceSpan,
        before: usize,
        after: usize,
    ) -> Result<Box<dyn SpanContents<'_> + '_>, MietteError> {
        let part = self.text.read_span(span, before, after)?;
        let (line, column) = (self.lines_before + part.line(), part.column());
        let file = self.file.clone();
        Ok(Box::new(MietteSpanContents::new_named(file, part.data(), *part.span(), line, column, part.line_count())))
    }
}
