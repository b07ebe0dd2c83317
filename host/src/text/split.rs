//! Rows and fields.

use std::borrow::Cow;
use std::ops::Range;

use memchr::{memchr, memchr2, memrchr2};

use super::blocks::{BLOCK, Cursor, Scanner};
pub(crate) use super::quotes::Dialect;
use super::quotes::{has_escaped_quote, is_space, next_quote, unquoted};
use super::{Delimiter, Escape, Format, decode, names};
use crate::limits::RECORD_BYTES;

/// Cuts text into rows. Lines end with LF, CRLF or CR.
pub(crate) struct Rows<'a> {
    text: &'a [u8],
    dialect: Dialect,
    next: usize,
    /// Kept from one regular row to the next, so that no block is scanned twice.
    cursor: Option<Cursor>,
    /// Whether some field has ended with a quote that closes nothing.
    pub saw_stray_close: bool,
    /// Where each field of the current row ends.
    ends: Vec<usize>,
}

/// One row, whose fields are unquoted when asked for.
pub(crate) struct Row<'a, 'r> {
    text: &'a [u8],
    pub start: usize,
    ends: &'r [usize],
    escape: Escape,
    /// Whether quotes stand only at the very ends of fields.
    pub is_plain: bool,
}

impl<'a> Rows<'a> {
    pub fn new(text: &'a [u8], start: usize, dialect: impl Into<Dialect>) -> Self {
        Self {
            text,
            dialect: dialect.into(),
            next: start,
            cursor: None,
            saw_stray_close: false,
            ends: Vec::new(),
        }
    }

    /// Where the next row starts.
    pub fn position(&self) -> usize {
        self.next
    }

    #[inline(always)]
    pub fn next_row(&mut self) -> Option<Row<'a, '_>> {
        let text = self.text;
        let start = self.next;
        if start >= text.len() {
            return None;
        }
        let end = self.split_by_blocks().unwrap_or_else(|| self.split_by_bytes());
        self.ends.push(end);
        self.next = past_line_end(text, end);
        let is_plain = self.cursor.as_ref().is_some_and(|cursor| !cursor.has_doubled);
        Some(Row { is_plain, text, start, ends: &self.ends, escape: self.dialect.escape })
    }

    /// Notes the delimiters of the next row, and returns its end.
    #[inline(never)]
    fn split_by_bytes(&mut self) -> usize {
        let text = self.text;
        let mut at = self.next;
        self.ends.clear();
        while at < text.len() && text[at] != b'\n' && text[at] != b'\r' {
            let ends_word = || at > self.next && !is_space(text[at - 1]);
            let is_spaced = self.dialect.delimiter == Delimiter::Whitespace;
            if self.dialect.separates(text[at]) && (!is_spaced || ends_word()) {
                self.ends.push(at);
            }
            at = if text[at] == b'"' { self.past_quote(at) } else { at + 1 };
        }
        at
    }

    fn past_quote(&mut self, quote: usize) -> usize {
        let after = self.dialect.past_quote(self.text, quote, true).unwrap_or(quote + 1);
        self.saw_stray_close |= after == quote + 1 && self.dialect.ends_field(&self.text[after..]);
        after
    }

    /// The same as `split_by_bytes`, several times faster, for a regular row that is not the last in the text.
    #[inline(always)]
    fn split_by_blocks(&mut self) -> Option<usize> {
        self.ends.clear();
        let cursor = match &mut self.cursor {
            Some(cursor) => cursor,
            none => none.insert(Cursor::new(scanner(self.dialect)?, self.next)),
        };
        let end = cursor.row(self.text, self.next, &mut self.ends);
        if end.is_none() {
            self.cursor = None;
        }
        end
    }
}

fn scanner(dialect: Dialect) -> Option<Scanner> {
    match dialect.delimiter {
        _ if dialect.escape == Escape::Backslash => None,
        Delimiter::Byte(mark) => Some(Scanner::new(mark)),
        Delimiter::None => Some(Scanner::new(b'\n')),
        Delimiter::Whitespace => None,
    }
}

impl<'a> Row<'a, '_> {
    pub fn len(&self) -> usize {
        self.ends.len()
    }

    /// The whole row as written.
    #[inline]
    pub fn bytes(&self) -> &'a [u8] {
        &self.text[self.start..self.ends[self.len() - 1]]
    }

    /// A field as written, with any spaces and quotes.
    #[inline]
    pub fn raw(&self, index: usize) -> &'a [u8] {
        let start = if index == 0 { self.start } else { self.ends[index - 1] + 1 };
        &self.text[start..self.ends[index]]
    }

    /// A field without its quotes and escapes, but not decoded.
    #[inline(always)]
    pub fn value(&self, index: usize) -> Cow<'a, [u8]> {
        if self.is_plain { self.plain_value(index).into() } else { unquoted(self.raw(index), self.escape) }
    }

    /// The same for a row that is plain.
    #[inline(always)]
    pub fn plain_value(&self, index: usize) -> &'a [u8] {
        match self.raw(index) {
            [b'"', inner @ .., b'"'] => inner,
            raw => raw,
        }
    }

    /// A field's text; empty past the end of the row.
    pub fn field(&self, index: usize) -> Cow<'a, str> {
        if index >= self.len() {
            return Cow::Borrowed("");
        }
        let owned = |text: &str| names::trim(text).to_owned().into();
        match self.value(index) {
            Cow::Owned(bytes) => owned(&decode::to_str(&bytes)),
            Cow::Borrowed(bytes) => match decode::to_str(bytes) {
                Cow::Borrowed(text) => names::trim(text).into(),
                Cow::Owned(text) => owned(&text),
            },
        }
    }

    /// Whether a quoted field has `\"`, which may close it under RFC 4180 and never does for Spark.
    pub fn has_escaped_quote(&self) -> bool {
        let mut fields = (0..self.len()).map(|index| self.raw(index).trim_ascii());
        fields.any(|raw| raw.starts_with(b"\"") && has_escaped_quote(raw))
    }

    pub fn fields(&self) -> impl Iterator<Item = Cow<'a, str>> {
        (0..self.len()).map(|index| self.field(index))
    }

    /// The number of fields up to the last that is not blank.
    pub fn filled(&self) -> usize {
        (0..self.len()).rfind(|&index| !self.field(index).is_empty()).map_or(0, |index| index + 1)
    }

    /// The row's line in its text, counted from 1.
    pub fn line(&self) -> u64 {
        1 + count_lines(&self.text[..self.start])
    }
}

/// The length of the longest start of `text` that is whole rows, whatever text comes next.
pub(crate) fn whole_rows(text: &[u8], dialect: Dialect) -> usize {
    // A last CR may be half of a CRLF.
    let text = text.strip_suffix(b"\r").unwrap_or(text);
    let past_last_line =
        |range: Range<usize>| memrchr2(b'\n', b'\r', &text[range.clone()]).map(|at| range.start + at + 1);
    let mut end = regular_rows(text, dialect);
    let mut at = end;
    while let Some(open) = next_quote(&text[at..]).map(|offset| at + offset) {
        end = past_last_line(at..open).unwrap_or(end);
        let Some(after) = dialect.past_quote(text, open, false) else { return end };
        at = after;
    }
    past_last_line(at..text.len()).unwrap_or(end)
}

/// The length of a start of `text` that is whole rows with regular quotes.
fn regular_rows(text: &[u8], dialect: Dialect) -> usize {
    let Some(mut scanner) = scanner(dialect).filter(|_| memchr(b'"', text).is_some()) else { return 0 };
    let mut end = 0;
    for (block, past) in text.as_chunks().0.iter().zip((BLOCK..).step_by(BLOCK)) {
        let marks = scanner.scan(block);
        if marks.irregular != 0 || past - end > RECORD_BYTES {
            break;
        } else if marks.line_ends != 0 {
            end = past - marks.line_ends.leading_zeros() as usize;
        }
    }
    end
}

fn past_line_end(text: &[u8], at: usize) -> usize {
    text.len().min(at + if text[at..].starts_with(b"\r\n") { 2 } else { 1 })
}

/// Where the line after the one that holds `at` starts, quotes or not.
pub(crate) fn next_line(text: &[u8], at: usize) -> usize {
    memchr2(b'\n', b'\r', &text[at..]).map_or(text.len(), |offset| past_line_end(text, at + offset))
}

/// The number of line ends.
pub(crate) fn count_lines(text: &[u8]) -> u64 {
    let feeds = memchr::memchr_iter(b'\n', text).count();
    let lone_returns =
        memchr::memchr_iter(b'\r', text).filter(|&at| text.get(at + 1) != Some(&b'\n')).count();
    (feeds + lone_returns) as u64
}

/// Passes `--skip-rows` and, if `may_hint`, Excel's `sep=;` line. Returns where the rest starts, and any stated
/// delimiter.
pub(crate) fn preamble(text: &[u8], format: &Format, may_hint: bool) -> (usize, Option<Delimiter>) {
    let start = (0..format.skip_rows.min(text.len())).fold(0, |at, _| next_line(text, at));
    if !may_hint {
        return (start, format.delimiter);
    }
    let after = next_line(text, start);
    let line = text[start..after].strip_prefix(b"\"").unwrap_or(&text[start..after]);
    let hinted = match line.split_at_checked(4) {
        Some((key, &[mark, ..])) if key.eq_ignore_ascii_case(b"sep=") => {
            char::from(mark).to_string().parse().ok()
        }
        _ => None,
    };
    (if hinted.is_some() { after } else { start }, format.delimiter.or(hinted))
}

#[cfg(test)]
mod tests {
    use rand_core::{Rng, SeedableRng};

    use super::*;

    /// The ends of every field, by the plain rule alone.
    fn plain_ends(text: &[u8], dialect: Dialect) -> Vec<Vec<usize>> {
        let mut rows = Rows::new(text, 0, dialect);
        let mut all = Vec::new();
        while rows.next < text.len() {
            let end = rows.split_by_bytes();
            all.push([&rows.ends[..], &[end]].concat());
            rows.next = past_line_end(text, end);
        }
        all
    }

    #[test]
    fn neither_blocks_nor_cuts_between_chunks_change_a_row() {
        let regular = ["ab,", "\"a,\nb\",", "\"\",", "\"x\"\"\"\r\n", "\n", "1234567,", "\"c\"\r"];
        let stray = ["\"", " ", "a", "\"\"", "\\\"", "\\", ";"];
        let mut generator = chacha20::ChaCha20Rng::from_seed([1; 32]);
        let mut below = |bound: usize| generator.next_u32() as usize % bound;
        for round in 0..12_000 {
            let delimiter =
                [Delimiter::COMMA, Delimiter::COMMA, Delimiter::None, Delimiter::Whitespace][round % 4];
            let escape = if below(4) == 0 { Escape::Backslash } else { Escape::Double };
            let dialect = Dialect { delimiter, escape, is_mixed: round % 4 == 1 };
            let odds = 2 + below(60);
            let text: String = (0..100)
                .map(|_| if below(odds) == 0 { stray[below(7)] } else { regular[below(7)] })
                .collect();
            let text = text.as_bytes();
            let expected = plain_ends(text, dialect);

            let cut = whole_rows(&text[..below(text.len())], dialect);
            let mut found = Vec::new();
            for (offset, part) in [(0, &text[..cut]), (cut, &text[cut..])] {
                let mut rows = Rows::new(part, 0, dialect);
                while let Some(row) = rows.next_row() {
                    assert!(row.fields().zip(0..).all(|(field, index)| {
                        field == names::trim(&decode::to_str(&unquoted(row.raw(index), escape)))
                    }));
                    found.push(row.ends.iter().map(|end| offset + end).collect::<Vec<_>>());
                }
            }
            assert_eq!(found, expected, "cut at {cut} in {}", text.escape_ascii());
        }
    }
}
