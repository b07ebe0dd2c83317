//! Finds where the numbers are in a text table: below titles and a header, between labels and remarks.
//!
//! A row or column is set aside only when it cannot be numbers with a slip in them. Otherwise it is read
//! as numbers, and the error for the slip names the flag that would set it aside.

use std::collections::HashSet;
use std::ops::Range;

use super::sample::{self, Line};
use super::{lookalike, no_numbers, number};
use crate::error::{Error, Result, quoted};
use crate::text::number::Notation;
use crate::text::split::{self, Rows};
use crate::text::{Delimiter, Format};

/// Words that head a column of labels, and are no label themselves.
const CORNERS: [&str; 8] = ["query", "queries", "label", "labels", "name", "id", "row", "index"];

pub(super) struct Layout {
    pub delimiter: Delimiter,
    /// Where the first row of numbers starts in the text.
    pub start: usize,
    /// The fields that may be filled.
    pub extent: Range<usize>,
    /// The fields that hold numbers, and the one that holds a label.
    pub numbers: Range<usize>,
    pub label: Option<usize>,
    pub header: Option<Vec<String>>,
    /// The other rows above the numbers that have a field for each column, as a header above units does.
    pub upper_headers: Vec<Vec<String>>,
    /// The heading of the labels, or nothing.
    pub corner: String,
}

struct Finder<'a> {
    text: &'a [u8],
    format: &'a Format,
    delimiter: Delimiter,
    /// Whether a wrong number of values will be noticed, so that indices need not be suspected.
    is_counted: bool,
    is_name: &'a dyn Fn(&str) -> bool,
}

/// The sampled rows, in their roles.
struct Parts<'a> {
    /// Titles, and a header of words.
    above: &'a [Line],
    header: Option<&'a Line>,
    /// A row below the header that holds only the heading of the labels.
    caption: Option<&'a Line>,
    body: &'a [Line],
    /// The fields that the body fills.
    extent: Range<usize>,
}

impl Parts<'_> {
    /// The full rows above the numbers, except the header.
    fn upper(&self) -> impl DoubleEndedIterator<Item = &Line> {
        let is_header = |line: &Line| self.header.is_some_and(|header| header.start == line.start);
        self.above.iter().filter(move |line| line.filled.end == self.extent.end && !is_header(line))
    }
}

pub(super) fn find(
    text: &[u8],
    format: &Format,
    is_counted: bool,
    is_name: &dyn Fn(&str) -> bool,
) -> Result<Layout> {
    let (start, stated) = split::preamble(text, format, true);
    let delimiter = stated.unwrap_or_else(|| sample::choose_delimiter(text, start, format));
    if is_counted
        && stated.is_none()
        && delimiter == Delimiter::COMMA
        && sample::commas_may_group(text, start)
    {
        return Err(Error::input("the commas may stand between fields, or may group thousands")
            .with_fix("pass --delimiter comma, or else --delimiter space"));
    }
    let finder = Finder { text, format, delimiter, is_counted, is_name };

    let whole = sample::lines(text, start, delimiter, usize::MAX);
    let remarks = remark_columns(&whole).filter(|_| delimiter != Delimiter::Whitespace);
    let trimmed = remarks.as_ref().map(|remarks| sample::lines(text, start, delimiter, remarks.start));
    let parts = finder.parts(trimmed.as_ref().unwrap_or(&whole))?;
    let has_labels = finder.has_label_column(&parts)?;

    let numbers = parts.extent.start + usize::from(has_labels)..parts.extent.end;
    let top = parts.body.first().filter(|_| !numbers.is_empty()).ok_or_else(no_numbers)?;
    let mut seen = HashSet::new();
    let mut tails = whole.iter().filter(|line| line.start >= top.start).map(|line| line.tail.first());
    let label = match &remarks {
        _ if has_labels => Some(parts.extent.start),
        Some(remarks) if tails.all(|tail| tail.is_some_and(|tail| seen.insert(tail))) => Some(remarks.start),
        _ => None,
    };
    let header = finder.headings(&parts, &numbers)?;
    let upper_headers = parts.upper().map(|line| finder.fields(line).split_off(numbers.start)).collect();
    let corner = label.and_then(|label| finder.corner(&parts, label)).unwrap_or_default();
    let extent = parts.extent.start..remarks.map_or(parts.extent.end, |remarks| remarks.end);
    Ok(Layout { delimiter, start: top.start, extent, numbers, label, header, upper_headers, corner })
}

/// Columns of words to the right of the numbers, under a header that names them.
fn remark_columns(lines: &[Line]) -> Option<Range<usize>> {
    let (above, body) = lines.split_at(lines.iter().take_while(|line| line.is_text()).count());
    let numbers_end = |line: &Line| line.filled.end - line.tail.len();
    let columns = numbers_end(body.get(1)?)..above.last()?.filled.end;
    let is_word = |field: &String| {
        field.is_empty() || (field.starts_with(char::is_alphabetic) && !lookalike::may_be_number(field))
    };
    let fits = |line: &Line| {
        line.has_numbers() && numbers_end(line) == columns.start && line.tail.iter().all(is_word)
    };
    (!columns.is_empty() && body.iter().all(fits) && body.iter().any(|line| !line.tail.is_empty()))
        .then_some(columns)
}

impl Finder<'_> {
    fn parts<'a>(&self, lines: &'a [Line]) -> Result<Parts<'a>> {
        let stated = self.format.header;
        let mut data: Vec<&Line> = lines.iter().filter(|line| line.is_data()).collect();
        // Every row has a slip, so blame one of those rather than a footnote.
        if data.is_empty() {
            data.extend(lines.iter().filter(|line| line.has_numbers()));
        }
        let as_wide = |line: &&Line| data.iter().filter(|other| other.filled.end == line.filled.end).count();
        let typical =
            data.iter().copied().rev().max_by_key(as_wide).or(lines.last()).ok_or_else(no_numbers)?;
        let end = typical.filled.end;

        let is_above = |line: &&Line| {
            let is_full = line.filled.end == end;
            let is_title =
                !line.first_is_number && typical.first_is_number && (!is_full || line.words >= line.numbers);
            let is_stated_data = is_full && stated == Some(false);
            line.start < typical.start
                && !is_stated_data
                && (line.is_text() || is_title)
                && !self.may_be_data(line, typical)
        };
        let (above, body) = lines.split_at(lines.iter().take_while(is_above).count());
        let margin = body.iter().map(|line| line.filled.start).min().unwrap_or(0);
        // R leaves out the heading of its label column, so a header may be one field short.
        let spans = |line: &&Line| line.filled.end >= end || (line.filled.end + 1 == end && line.words > 0);
        // pandas prints the name of an index on a row of its own.
        let caption = match above {
            [.., header, last] if header.filled.end == end && end > 2 && last.filled == (0..1) => Some(last),
            _ => None,
        };
        let caption = caption.filter(|last| !typical.first_is_number || (self.is_name)(&last.first));
        let header = above
            .iter()
            .nth_back(usize::from(caption.is_some()))
            .filter(spans)
            .filter(|_| stated != Some(false));
        let (None, [top, rest @ ..]) = (header, body) else {
            return Ok(Parts { above, header, caption, body, extent: margin..end });
        };

        // A header of numbers shows itself by a blank corner above labels or an index.
        let has_corner =
            top.filled.start == margin + 1 && rest.iter().all(|line| line.filled.start == margin);
        let has_labels = (rest.len() > 1 && counts_up(rest)) || rest.iter().all(|line| !line.first_is_number);
        if stated.unwrap_or(has_corner && has_labels) {
            return Ok(Parts { above, header: Some(top), caption, body: rest, extent: margin..end });
        }
        if stated.is_none() && !self.is_counted && looks_like_indices(&self.fields(top)[margin..], body.len())
        {
            return Err(Error::input("this row counts up, so it may be a header or a query")
                .with_fix("pass --header yes or --header no")
                .at_line(self.line_number(top)));
        }
        Ok(Parts { above, header, caption, body, extent: margin..end })
    }

    /// Whether a row above the numbers may be numbers too, in a spelling that is not read.
    fn may_be_data(&self, line: &Line, typical: &Line) -> bool {
        let fields = self.fields(line);
        let fields = &fields[line.filled.start..];
        let is_corner = CORNERS.contains(&line.first.to_lowercase().as_str());
        let has_label = !typical.first_is_number && line.filled.start == typical.filled.start && !is_corner;
        let entries = &fields[usize::from(has_label)..];
        let is_lone_title = fields.len() == 1 && typical.filled.len() > 1;
        let is_below_blank_corner = !typical.first_is_number && line.filled.start > typical.filled.start;
        !is_lone_title && !is_below_blank_corner && self.may_be_numbers(entries.iter().map(String::as_str))
    }

    /// Whether these are numbers, blanks and at least one field that only looks like a number.
    fn may_be_numbers<'a>(&self, fields: impl Iterator<Item = &'a str>) -> bool {
        let mut unread =
            fields.filter(|field| !field.is_empty() && number(field, Notation::PLAIN).is_none()).peekable();
        unread.peek().is_some()
            && unread.all(|field| lookalike::may_be_number(field) && !(self.is_name)(field))
    }

    /// Whether a first column that looks like numbers has a heading that shows it to be labels.
    fn is_headed_as_labels(&self, header: &Line, body: &[Line]) -> bool {
        let mut seen = HashSet::new();
        let is_label = |line: &Line| lookalike::is_amount(&line.first) && seen.insert(line.first.clone());
        self.is_counted
            || CORNERS.contains(&header.first.to_lowercase().as_str())
            || body.iter().all(is_label)
    }

    fn has_label_column(&self, Parts { header, body, extent, .. }: &Parts) -> Result<bool> {
        let firsts =
            body.iter().filter(|line| line.filled.start == extent.start).map(|line| line.first.as_str());
        let may_be_entries = self.may_be_numbers(firsts);
        let named =
            body.iter().filter(|line| line.filled.start == extent.start && !line.first_is_number).count();
        Ok(match (self.format.row_labels, header) {
            (Some(stated), _) => stated,
            _ if extent.len() == 1 => false,
            (_, Some(header)) if header.filled.start > extent.start => true,
            (_, Some(header)) if 2 * named > body.len() => {
                !may_be_entries || header.filled.end < extent.end || self.is_headed_as_labels(header, body)
            }
            (_, Some(header)) if header.filled.end < extent.end && counts_up(body) => true,
            (_, Some(header)) if !self.is_counted && body.len() > 2 && counts_up(body) => {
                return Err(Error::input(format!(
                    "the column {} counts up, so it may be labels",
                    quoted(&header.first)
                ))
                .with_fix("pass --row-labels yes or --row-labels no")
                .at_line(self.line_number(header)));
            }
            _ => named == body.len() && !may_be_entries,
        })
    }

    /// The header's names for the columns of numbers.
    fn headings(&self, parts: &Parts, numbers: &Range<usize>) -> Result<Option<Vec<String>>> {
        let Some(header) = parts.header else { return Ok(None) };
        let mut names = self.fields(header);
        let end = numbers.end;
        if names.len() == end || (numbers.start > parts.extent.start && names.len() + 1 == end) {
            return Ok(Some(names.split_off(names.len() - numbers.len())));
        }
        // A title can split into any number of words, and one over a column into any number of fields.
        if self.delimiter == Delimiter::Whitespace || end == 1 {
            return Ok(None);
        }
        Err(Error::input(format!("the header has {} fields, but the rows have {end}", names.len()))
            .with_fix("give every row as many as the header, or pass over a title with --skip-rows")
            .at_line(self.line_number(header)))
    }

    /// The nearest name above the label column, or else its heading.
    fn corner(&self, parts: &Parts, label: usize) -> Option<String> {
        let field = |line: &Line| {
            let mut rows = Rows::new(self.text, line.start, self.delimiter);
            rows.next_row().filter(|row| label < row.len()).map(|row| row.field(label).into_owned())
        };
        let header = parts.header.filter(|header| header.filled.end == parts.extent.end);
        let lines = parts.caption.into_iter().chain(header).chain(parts.upper().rev());
        let mut fields = lines.filter_map(field).filter(|field| !field.is_empty()).peekable();
        let nearest = fields.peek().cloned();
        fields.find(|field| (self.is_name)(field)).or(nearest)
    }

    fn fields(&self, line: &Line) -> Vec<String> {
        let mut rows = Rows::new(self.text, line.start, self.delimiter);
        rows.next_row().map_or(Vec::new(), |row| row.fields().take(line.filled.end).map(Into::into).collect())
    }

    fn line_number(&self, line: &Line) -> u64 {
        1 + split::count_lines(&self.text[..line.start])
    }
}

/// Whether the first fields are 0, 1, 2, … or 1, 2, 3, ….
fn counts_up(lines: &[Line]) -> bool {
    [0, 1].iter().any(|&from| lines.iter().zip(from..).all(|(line, index)| line.first == index.to_string()))
}

/// pandas heads unnamed columns 0, 1, 2, …, and a labelled table may have years or codes for headings.
/// A matrix of one or two rows is too likely to be a sum over codes.
fn looks_like_indices(fields: &[String], rows: usize) -> bool {
    let is_labelled = fields.first().is_some_and(|first| number(first, Notation::PLAIN).is_none());
    let fields = &fields[usize::from(is_labelled)..];
    let from = if is_labelled { fields.first().and_then(|first| first.parse::<u32>().ok()) } else { Some(0) };
    let counts_up =
        |from| fields.iter().zip(u64::from(from)..).all(|(field, index)| *field == index.to_string());
    rows > 2 && fields.len() > 2 && from.is_some_and(counts_up)
}
