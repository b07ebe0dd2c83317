//! A summary of the rows at the top of a text table, and the delimiter that they point to.

use std::ops::Range;

use super::{lookalike, number};
use crate::text::number::Notation;
use crate::text::split::{Row, Rows, next_line};
use crate::text::{Decimal, Delimiter, Format};

/// How much of a table is looked at.
const SAMPLE_ROWS: usize = 200;
const SAMPLE_FIELDS: usize = 64;

/// One row that is neither blank nor a comment.
pub(super) struct Line {
    pub start: usize,
    /// From the first field that is not blank to the last.
    pub filled: Range<usize>,
    pub first: String,
    pub first_is_number: bool,
    /// Among the fields after the first.
    pub numbers: usize,
    pub words: usize,
    /// The fields that follow the last number.
    pub tail: Vec<String>,
    has_delimiter: bool,
}

impl Line {
    pub fn has_numbers(&self) -> bool {
        self.first_is_number || self.numbers > 0
    }

    /// Whether it is numbers, perhaps after a label.
    pub fn is_data(&self) -> bool {
        self.words == 0 && self.has_numbers()
    }

    /// Whether it has too few numbers to be data with a slip in it.
    pub fn is_text(&self) -> bool {
        !self.first_is_number && (self.numbers == 0 || self.words > self.numbers)
    }
}

/// Whether a row starts with `#`, other than as in a spreadsheet's `#N/A`, `#DIV/0!` or `####`.
pub(super) fn is_comment(row: &Row) -> bool {
    let first = row.field(0);
    let is_error = lookalike::is_spreadsheet_error(&first);
    first.starts_with('#') && !(is_error || (first.starts_with("###") && row.filled() > 1))
}

fn is_number(field: &str) -> bool {
    number(field, Notation::PLAIN).is_some()
}

/// Summarises the first `width` fields of each row.
pub(super) fn lines(text: &[u8], start: usize, delimiter: Delimiter, width: usize) -> Vec<Line> {
    let mut rows = Rows::new(text, start, delimiter);
    let mut lines = Vec::new();
    while lines.len() < SAMPLE_ROWS
        && let Some(row) = rows.next_row()
    {
        let mut filled = (0..row.len().min(width)).filter(|&index| !row.field(index).is_empty());
        let Some(begin) = filled.next() else { continue };
        let end = 1 + filled.clone().next_back().unwrap_or(begin);
        let (numbers, words): (Vec<_>, Vec<_>) =
            filled.take(SAMPLE_FIELDS).partition(|&index| is_number(&row.field(index)));
        let first = row.field(begin).into_owned();
        // `# of visits,1,0` may be a labelled query.
        if is_comment(&row) && (first == "#" || numbers.is_empty() || !words.is_empty()) {
            continue;
        }
        let from_end = (begin..end).rev().take(SAMPLE_FIELDS).map(|index| row.field(index));
        let mut tail: Vec<String> = from_end.take_while(|field| !is_number(field)).map(Into::into).collect();
        tail.reverse();
        lines.push(Line {
            start: row.start,
            filled: begin..end,
            first_is_number: is_number(&first),
            first,
            numbers: numbers.len(),
            words: words.len(),
            tail,
            has_delimiter: row.len() > 1,
        });
    }
    lines
}

/// The delimiter that makes most rows into numbers.
pub(super) fn choose_delimiter(text: &[u8], start: usize, format: &Format) -> Delimiter {
    // A column of numbers has no delimiter. It is taken to have commas unless they are decimal, so that
    // `1,2` above `3` is a ragged matrix rather than 1.2 above 3.
    let lone = if format.decimal == Some(Decimal::Comma) { Delimiter::None } else { Delimiter::COMMA };
    let score = |&delimiter: &Delimiter| {
        let lines = lines(text, start, delimiter, usize::MAX);
        let is_split = |line: &&Line| {
            let is_several_numbers = line.first.contains(' ') && line.first.split_whitespace().all(is_number);
            (line.has_delimiter && (line.first_is_number || !is_several_numbers))
                || (delimiter == lone && !line.first.contains(' '))
        };
        let split = lines.iter().filter(is_split);
        let numeric: usize =
            split.clone().map(|line| usize::from(line.is_data()) + usize::from(line.has_numbers())).sum();
        // Spaces also find numbers in titles and headings, so they must win by a margin.
        let weight = if delimiter == Delimiter::Whitespace { 2 } else { 3 };
        // With no numbers at all, the likeliest split still makes for the clearest message.
        (weight * numeric, if numeric == 0 { split.count() } else { 0 })
    };
    let candidates = [Delimiter::None].into_iter().filter(|&none| none == lone).chain(Delimiter::USUAL);
    candidates.rev().max_by_key(score).unwrap_or(lone)
}

/// Whether the commas may all group thousands: spaces split their rows too, or a lone heading stands over them.
pub(super) fn commas_may_group(text: &[u8], start: usize) -> bool {
    let lines = lines(text, start, Delimiter::COMMA, usize::MAX);
    let is_prose = |line: &Line| {
        text[line.start..next_line(text, line.start)]
            .split(|&byte| byte == b',')
            .skip(1)
            .all(|rest| rest.starts_with(b" "))
    };
    let has_heading = lines.first().is_some_and(|line| is_prose(line) && !line.is_data());
    let may_group = |line: &Line| {
        let mut rows = Rows::new(text, line.start, Delimiter::Whitespace);
        rows.next_row().is_some_and(|row| {
            let is_grouped =
                |field: &str| field.split(',').skip(1).all(|group| group.len() == 3) && is_number(field);
            (has_heading || row.filled() > 1)
                && row.fields().all(|field| !field.contains(',') || is_grouped(&field))
        })
    };
    let mut split = lines.iter().filter(|line| line.has_delimiter && !is_prose(line)).peekable();
    split.peek().is_some() && split.all(may_group)
}
