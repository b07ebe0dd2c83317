//! Rows and fields.
//!
//! This reads RFC 4180, and differs from the `csv` crate in two ways that matter here. Spaces may stand
//! around a quoted field. And a quote that is not properly closed is an ordinary character, so that one
//! person's stray quote does not swallow the rows of others.

use std::borrow::Cow;
use std::ops::Range;

use memchr::{memchr, memchr2, memrchr2};

use super::blocks::{BLOCK, Scanner};
use super::{Delimiter, Format, decode, names};
use crate::limits::RECORD_BYTES;

/// Cuts text into rows. Lines end with LF, CRLF or CR.
pub(crate) struct Rows<'a> {
    text: &'a [u8],
    delimiter: Delimiter,
    next: usize,
    /// Where each field of the current row ends.
    ends: Vec<usize>,
}

/// One row, whose fields are unquoted when asked for.
pub(crate) struct Row<'a, 'r> {
    text: &'a [u8],
    pub start: usize,
    ends: &'r [usize],
}

impl<'a> Rows<'a> {
    pub fn new(text: &'a [u8], start: usize, delimiter: Delimiter) -> Self {
        Self { text, delimiter, next: start, ends: Vec::new() }
    }

    /// Where the next row starts.
    pub fn position(&self) -> usize {
        self.next
    }

    #[inline]
    pub fn next_row(&mut self) -> Option<Row<'a, '_>> {
        let (text, start) = (self.text, self.next);
        if start >= text.len() {
            return None;
        }
        let end = self.split_by_blocks().unwrap_or_else(|| self.split_by_bytes());
        self.ends.push(end);
        self.next = past_line_end(text, end);
        Some(Row { text, start, ends: &self.ends })
    }

    /// Notes the delimiters of the next row, and returns its end.
    fn split_by_bytes(&mut self) -> usize {
        let (text, mut at) = (self.text, self.next);
        self.ends.clear();
        while at < text.len() && text[at] != b'\n' && text[at] != b'\r' {
            let ends_word = || at > self.next && !is_space(text[at - 1]);
            if separates(text[at], self.delimiter) && (self.delimiter != Delimiter::Whitespace || ends_word())
            {
                self.ends.push(at);
            }
            at = if text[at] == b'"' {
                past_quote(text, at, self.delimiter).unwrap_or(at + 1)
            } else {
                at + 1
            };
        }
        at
    }

    /// The same, several times faster, for a regular row that is not the last in the text.
    #[inline]
    fn split_by_blocks(&mut self) -> Option<usize> {
        let mut scanner = scanner(self.delimiter)?;
        self.ends.clear();
        for at in (self.next..self.next + RECORD_BYTES).step_by(BLOCK) {
            let marks = scanner.scan(self.text[at..].first_chunk()?);
            let in_row = marks.line_ends ^ marks.line_ends.wrapping_sub(1);
            if marks.irregular & in_row != 0 {
                break;
            }
            let mut delimiters = marks.delimiters & in_row;
            self.ends.extend((0..delimiters.count_ones()).map(|_| {
                let end = at + delimiters.trailing_zeros() as usize;
                delimiters &= delimiters.wrapping_sub(1);
                end
            }));
            if marks.line_ends != 0 {
                return Some(at + marks.line_ends.trailing_zeros() as usize);
            }
        }
        None
    }
}

fn scanner(delimiter: Delimiter) -> Option<Scanner> {
    match delimiter {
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
    pub fn bytes(&self) -> &'a [u8] {
        &self.text[self.start..self.ends[self.len() - 1]]
    }

    /// A field as written, with any spaces and quotes.
    #[inline]
    fn raw(&self, index: usize) -> &'a [u8] {
        let start = if index == 0 { self.start } else { self.ends[index - 1] + 1 };
        &self.text[start..self.ends[index]]
    }

    /// A field without the quotes at its very ends, but otherwise as written.
    #[inline]
    pub fn bare(&self, index: usize) -> &'a [u8] {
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
        let raw = self.raw(index).trim_ascii();
        let text = match raw {
            [b'"', inner @ .., b'"'] if inner.contains(&b'"') => {
                decode::to_str(inner).replace("\"\"", "\"").into()
            }
            [b'"', inner @ .., b'"'] => decode::to_str(inner),
            _ => decode::to_str(raw),
        };
        match text {
            Cow::Borrowed(text) => names::trim(text).into(),
            Cow::Owned(text) => names::trim(&text).to_owned().into(),
        }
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

fn is_space(byte: u8) -> bool {
    byte == b' ' || byte == b'\t'
}

fn separates(byte: u8, delimiter: Delimiter) -> bool {
    match delimiter {
        Delimiter::Byte(mark) => byte == mark,
        Delimiter::Whitespace => is_space(byte),
        Delimiter::None => false,
    }
}

/// Whether nothing but spaces stands between here and the edge of a field. `None` if `bytes` run out.
fn at_field_edge<'a>(bytes: impl Iterator<Item = &'a u8>, delimiter: Delimiter) -> Option<bool> {
    for &byte in bytes {
        if separates(byte, delimiter) || byte == b'\n' || byte == b'\r' {
            return Some(true);
        } else if !is_space(byte) {
            return Some(false);
        }
    }
    None
}

/// Where to go on after the quote at `open`: past its field if it opens one, else just past itself.
/// `None` when the text ends inside what may yet be a quoted field.
fn past_quote(text: &[u8], open: usize, delimiter: Delimiter) -> Option<usize> {
    if at_field_edge(text[..open].iter().rev(), delimiter) == Some(false) {
        return Some(open + 1);
    }
    let mut at = open + 1;
    while let Some(offset) = text.get(at..).and_then(next_quote) {
        at += offset + 1;
        if text.get(at) != Some(&b'"') {
            let closes = at_field_edge(text[at..].iter(), delimiter) != Some(false);
            return Some(if closes { at } else { open + 1 });
        }
        at += 1;
    }
    None
}

/// Most quoted fields are too short to repay a call to `memchr`.
#[inline]
fn next_quote(text: &[u8]) -> Option<usize> {
    let (near, far) = text.split_at(text.len().min(4));
    near.iter().position(|&byte| byte == b'"').or_else(|| Some(near.len() + memchr(b'"', far)?))
}

/// The length of the longest start of `text` that is whole rows, whatever text comes next.
pub(crate) fn whole_rows(text: &[u8], delimiter: Delimiter) -> usize {
    // A last CR may be half of a CRLF.
    let text = text.strip_suffix(b"\r").unwrap_or(text);
    let past_last_line =
        |range: Range<usize>| memrchr2(b'\n', b'\r', &text[range.clone()]).map(|at| range.start + at + 1);
    let mut end = regular_rows(text, delimiter);
    let mut at = end;
    while let Some(open) = next_quote(&text[at..]).map(|offset| at + offset) {
        end = past_last_line(at..open).unwrap_or(end);
        let Some(after) = past_quote(text, open, delimiter) else { return end };
        at = after;
    }
    past_last_line(at..text.len()).unwrap_or(end)
}

/// The length of a start of `text` that is whole rows with regular quotes.
fn regular_rows(text: &[u8], delimiter: Delimiter) -> usize {
    let Some(mut scanner) = scanner(delimiter).filter(|_| memchr(b'"', text).is_some()) else { return 0 };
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
    fn plain_ends(text: &[u8], delimiter: Delimiter) -> Vec<Vec<usize>> {
        let (mut rows, mut all) = (Rows::new(text, 0, delimiter), Vec::new());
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
        let stray = ["\"", " ", "a", "\"\""];
        let mut generator = chacha20::ChaCha20Rng::from_seed([1; 32]);
        let mut below = |bound: usize| generator.next_u32() as usize % bound;
        for round in 0..6000 {
            let delimiter =
                [Delimiter::COMMA, Delimiter::COMMA, Delimiter::None, Delimiter::Whitespace][round % 4];
            let odds = 2 + below(60);
            let text: String = (0..100)
                .map(|_| if below(odds) == 0 { stray[below(4)] } else { regular[below(7)] })
                .collect();
            let (text, expected) = (text.as_bytes(), plain_ends(text.as_bytes(), delimiter));

            let cut = whole_rows(&text[..below(text.len())], delimiter);
            let mut found = Vec::new();
            for (offset, part) in [(0, &text[..cut]), (cut, &text[cut..])] {
                let mut rows = Rows::new(part, 0, delimiter);
                while let Some(row) = rows.next_row() {
                    found.push(row.ends.iter().map(|end| offset + end).collect::<Vec<_>>());
                }
            }
            assert_eq!(found, expected, "cut at {cut} in {}", text.escape_ascii());
        }
    }
}
