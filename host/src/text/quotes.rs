//! Where a quoted field ends, and what it holds.
//!
//! This reads RFC 4180, and differs from the `csv` crate in three ways that matter here. Spaces may stand around a quoted
//! field. A field that is not valid RFC 4180, but closes if `\"` is a quote inside it, is read so: otherwise the lines of
//! one person's text would be many people's rows. Where both readings close it, only `--escape` can tell which is meant.
//! And any other quote that is not properly closed is an ordinary character,
//! so that one person's stray quote does not swallow the rows of others.

use std::borrow::Cow;

use memchr::{memchr, memchr2, memmem, memrchr3};

use super::{Delimiter, Escape};

/// How far back along a line a comma is looked for.
const LOOK_BACK: usize = 4096;

pub(super) fn has_escaped_quote(text: &[u8]) -> bool {
    memmem::find(text, b"\\\"").is_some()
}

/// How a file's rows are cut into fields.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Dialect {
    pub delimiter: Delimiter,
    pub escape: Escape,
    /// Whether each row may have any of the usual delimiters, so that a quote beside any of them can open or close a field.
    pub is_mixed: bool,
}

impl From<Delimiter> for Dialect {
    fn from(delimiter: Delimiter) -> Self {
        Self { delimiter, escape: Escape::Double, is_mixed: false }
    }
}

/// What follows a quote that may open a field.
enum Closing {
    /// The field ends before this place.
    Closed(usize),
    /// The first quote that is not escaped ends before this place, in the middle of a field.
    Stray(usize),
    /// The text runs out.
    Open,
}

pub(super) fn is_space(byte: u8) -> bool {
    byte == b' ' || byte == b'\t'
}

impl Dialect {
    pub(super) fn separates(self, byte: u8) -> bool {
        match self.delimiter {
            Delimiter::Byte(mark) => byte == mark,
            Delimiter::Whitespace => is_space(byte),
            Delimiter::None => false,
        }
    }

    /// Whether nothing but spaces stands between here and the edge of a field, or of the text.
    fn is_at_edge<'a>(self, bytes: impl Iterator<Item = &'a u8>) -> bool {
        let is_edge = |byte| {
            self.separates(byte)
                || byte == b'\n'
                || byte == b'\r'
                || (self.is_mixed && b",;\t|".contains(&byte))
        };
        bytes.copied().find(|&byte| is_edge(byte) || !is_space(byte)).is_none_or(is_edge)
    }

    pub(super) fn ends_field(self, rest: &[u8]) -> bool {
        self.is_at_edge(rest.iter())
    }

    /// Where to go on after the quote at `open`: past its field if it opens one, else just past itself.
    /// `None` when the text ends inside what may yet be a quoted field. `is_whole` says that no more text will come.
    pub(super) fn past_quote(self, text: &[u8], open: usize, is_whole: bool) -> Option<usize> {
        let own = self.after(&text[..open]);
        if !own.is_at_edge(text[..open].iter().rev()) {
            return Some(open + 1);
        }
        let by_backslash = |end: usize| {
            has_escaped_quote(&text[open..end]).then(|| own.closing(text, open, Escape::Backslash))
        };
        let closing = own.closing(text, open, self.escape);
        let second = match closing {
            Closing::Stray(end) => by_backslash(end),
            Closing::Open if is_whole => by_backslash(text.len()),
            _ => None,
        };
        match second.unwrap_or(closing) {
            Closing::Closed(end) => Some(end),
            Closing::Stray(_) => Some(open + 1),
            Closing::Open => None,
        }
    }

    /// The dialect for a quote that follows this text. Where any delimiter may be in use, so may spaces, until a line has a comma.
    fn after(self, before: &[u8]) -> Self {
        let near = &before[before.len().saturating_sub(LOOK_BACK)..];
        let has_comma = || memrchr3(b',', b'\n', b'\r', near).is_some_and(|at| near[at] == b',');
        if self.is_mixed && !has_comma() { Self { delimiter: Delimiter::Whitespace, ..self } } else { self }
    }

    fn closing(self, text: &[u8], open: usize, escape: Escape) -> Closing {
        let next = |rest: &[u8]| match escape {
            Escape::Double => next_quote(rest),
            Escape::Backslash => memchr2(b'"', b'\\', rest),
        };
        let mut at = open + 1;
        while let Some(offset) = text.get(at..).and_then(next) {
            at += offset + 1;
            if text[at - 1] == b'"' && text.get(at) != Some(&b'"') {
                return if self.ends_field(&text[at..]) { Closing::Closed(at) } else { Closing::Stray(at) };
            }
            at += 1;
        }
        Closing::Open
    }
}

/// Most quoted fields are too short to repay a call to `memchr`.
#[inline]
pub(super) fn next_quote(text: &[u8]) -> Option<usize> {
    let (near, far) = text.split_at(text.len().min(4));
    near.iter().position(|&byte| byte == b'"').or_else(|| Some(near.len() + memchr(b'"', far)?))
}

/// A field as written, without the spaces and quotes around it and the escapes in it.
pub(super) fn unquoted(raw: &[u8], escape: Escape) -> Cow<'_, [u8]> {
    match raw.trim_ascii() {
        [b'"', inner @ .., b'"'] if inner.iter().any(|&byte| byte == b'"' || byte == b'\\') => {
            unescaped(inner, escape).into()
        }
        [b'"', inner @ .., b'"'] => inner.into(),
        plain => plain.into(),
    }
}

fn unescaped(inner: &[u8], escape: Escape) -> Vec<u8> {
    let has_lone_quote = || inner.chunk_by(|a, b| a == b).any(|run| run[0] == b'"' && run.len() % 2 == 1);
    let by_backslash = escape == Escape::Backslash || (has_escaped_quote(inner) && has_lone_quote());
    let mut plain = Vec::with_capacity(inner.len());
    let mut bytes = inner.iter().copied().peekable();
    while let Some(byte) = bytes.next() {
        let escaped = match byte {
            b'"' => bytes.next_if_eq(&b'"'),
            b'\\' if by_backslash => bytes.next_if(|&next| next == b'"' || next == b'\\'),
            _ => None,
        };
        plain.push(escaped.unwrap_or(byte));
    }
    plain
}
