//! Cuts a document at its table headers. A parsed TOML tree takes dozens of times the size of its text, so a file of a
//! million routes is parsed one table at a time.

use std::ops::Range;

use toml_parser::{
    Source,
    lexer::{Lexer, Token, TokenKind},
};

/// A table header and all up to the next, or what stands before the first.
pub(super) struct Section<'a> {
    pub(super) span: Range<usize>,
    pub(super) header: Option<Header<'a>>,
}

pub(super) struct Header<'a> {
    /// The first part of its key, without quotes.
    pub(super) root: &'a str,
    /// It is `[[root]]`.
    pub(super) is_array: bool,
    /// More parts follow, as in `[[route.via]]`.
    pub(super) is_dotted: bool,
}

/// The sections of a text. Together they are the whole text, valid TOML or not.
pub(super) struct Sections<'a> {
    text: &'a str,
    tokens: Lexer<'a>,
    /// The section being read: its start and its header.
    open: Option<(usize, Option<Header<'a>>)>,
    /// Brackets and braces that are open.
    depth: usize,
    at_line_start: bool,
}

impl<'a> Sections<'a> {
    pub(super) fn new(text: &'a str) -> Self {
        Self { text, tokens: Source::new(text).lex(), open: Some((0, None)), depth: 0, at_line_start: true }
    }

    /// The next token that is not white space.
    fn token(&mut self) -> Option<Token> {
        let token = self.tokens.find(|token| token.kind() != TokenKind::Whitespace)?;
        match token.kind() {
            TokenKind::LeftSquareBracket | TokenKind::LeftCurlyBracket => self.depth += 1,
            TokenKind::RightSquareBracket | TokenKind::RightCurlyBracket => self.depth = self.depth.saturating_sub(1),
            _ => {}
        }
        self.at_line_start = token.kind() == TokenKind::Newline;
        Some(token)
    }

    /// Reads on from a header's first bracket.
    fn header(&mut self) -> Option<Header<'a>> {
        let first = self.token()?;
        let is_array = first.kind() == TokenKind::LeftSquareBracket;
        let root = if is_array { self.token()? } else { first }.span();
        let root = self.text[root.start()..root.end()].trim_matches(['"', '\'']);
        Some(Header { root, is_array, is_dotted: self.token()?.kind() == TokenKind::Dot })
    }
}

impl<'a> Iterator for Sections<'a> {
    type Item = Section<'a>;

    fn next(&mut self) -> Option<Section<'a>> {
        let (start, header) = self.open.take()?;
        loop {
            let may_be_header = self.at_line_start && self.depth == 0;
            let Some(token) = self.token() else { return Some(Section { span: start..self.text.len(), header }) };
            if may_be_header && token.kind() == TokenKind::LeftSquareBracket {
                let end = token.span().start();
                self.open = Some((end, self.header()));
                return Some(Section { span: start..end, header });
            }
        }
    }
}
