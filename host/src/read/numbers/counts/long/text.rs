//! A long table in delimited text: its header, its rows, and the notes around them.

use std::borrow::Cow;

use super::Long;
use super::groups::Groups;
use super::roles::{Hint, Roles};
use crate::domain::headings::number;
use crate::domain::is_common_blank;
use crate::error::{Error, Result, quoted, wrong};
use crate::limits;
use crate::read::numbers::counts::sides::Sides;
use crate::text::number::{Evidence, Notation};
use crate::text::split::{self, Row, Rows};
use crate::text::{Delimiter, Format};

struct Layout {
    roles: Roles,
    delimiter: Delimiter,
    /// Where the rows start in the text.
    start: usize,
    /// The number of fields that the header has.
    width: usize,
}

pub(in crate::read::numbers::counts) fn read(text: &[u8], sides: &Sides, format: &Format) -> Long {
    let layout = match find(text, sides, format) {
        Ok(layout) => layout,
        Err(hint) => return Long::Not(hint),
    };
    let is_overruled = match format.row_labels {
        Some(has_labels) => layout.roles.labels.len() == 1 && has_labels == (layout.roles.count == 0),
        None => false,
    };
    let notation = Notation::new(format.decimal, layout.delimiter);
    let mut groups = Groups::new(&layout.roles, sides, notation);
    match fill(text, &layout, sides, notation, &mut groups) {
        _ if is_overruled => Long::Not(None),
        Ok(()) if layout.width == 2 && layout.roles.count == 1 && groups.is_numbered() => Long::Not(None),
        Ok(()) => Long::Read(groups.finish()),
        // A title that names the columns looks like a header, once it is cut at its spaces.
        Err(_) if layout.delimiter == Delimiter::Whitespace && groups.len() == 0 => Long::Not(None),
        Err(error) if layout.roles.labels.len() == 1 => Long::Not(Some(error)),
        Err(error) => Long::Refused(error),
    }
}

/// The first line that names the columns, or a first row that could be nothing but labels and a count.
fn find(text: &[u8], sides: &Sides, format: &Format) -> std::result::Result<Layout, Hint> {
    sides.labels.domain().ok_or(None)?;
    let (top, stated) = split::preamble(text, format, true);
    let search = |delimiters: &[Delimiter]| search(text, top, delimiters, sides, format.header);
    if let Some(stated) = stated {
        return search(&[stated]);
    }
    // Spaces would also find the columns' names in a title, so they come last.
    let marks: Vec<Delimiter> =
        Delimiter::USUAL.into_iter().filter(|&own| own != Delimiter::Whitespace).collect();
    search(&marks).or_else(|hint| search(&[Delimiter::Whitespace]).map_err(|_| hint))
}

fn search(
    text: &[u8],
    mut start: usize,
    delimiters: &[Delimiter],
    sides: &Sides,
    has_header: Option<bool>,
) -> std::result::Result<Layout, Hint> {
    let mut hint = None;
    let mut is_first = true;
    for _ in 0..limits::TITLE_LINES {
        let mut has_text = false;
        let mut has_counts = false;
        for &delimiter in delimiters {
            let mut rows = Rows::new(text, start, delimiter);
            let Some(row) = rows.next_row().filter(|row| row.len() <= limits::COLUMNS) else {
                return Err(hint);
            };
            let fields: Vec<Cow<str>> = row.fields().collect();
            let names: Vec<&str> = fields.iter().map(|field| &**field).collect();
            let filled = &names[..row.filled()];
            let layout = |roles, start| Layout { roles, delimiter, start, width: names.len() };
            if has_header != Some(false) {
                match Roles::of_header(&names, sides) {
                    Ok(roles) => return Ok(layout(roles, rows.position())),
                    Err(own) => hint = hint.or_else(|| Some(own?.at_line(line_at(text, start)))),
                }
            }
            if is_first
                && has_header != Some(true)
                && let Some(roles) = Roles::of_row(filled, sides)
            {
                return Ok(layout(roles, start));
            }
            has_text |= filled.first().is_some_and(|first| !first.starts_with('#'));
            has_counts |= filled.len() > 1 && filled.iter().any(|field| number(field).is_some());
        }
        // A plan's author must not have counts passed over as titles.
        if has_counts && sides.labels.is_foreign {
            break;
        }
        is_first &= !has_text;
        start = split::next_line(text, start);
    }
    Err(hint)
}

fn line_at(text: &[u8], start: usize) -> u64 {
    1 + split::count_lines(&text[..start])
}

fn fill(text: &[u8], layout: &Layout, sides: &Sides, notation: Notation, groups: &mut Groups) -> Result<()> {
    let Layout { roles, width, .. } = layout;
    let mut evidence = Evidence::default();
    // Where the first note starts, and the first that could hide a count.
    let mut note = None;
    let mut note_with_digits = None;
    // The first note that has the shape of a row, and so is one if more follow.
    let mut full_note = None;
    let mut first_index = None;
    let mut rows = Rows::new(text, layout.start, layout.delimiter);
    while let Some(row) = rows.next_row() {
        if row.filled() == 0 {
            continue;
        }
        // R leaves out the heading of its index, and so does pandas when it prints.
        if groups.len() == 0 && row.filled() == width + 1 && roles.labels.len() > 1 {
            first_index = row.field(0).parse::<usize>().ok().filter(|&index| index < 2);
        }
        let is_indexed = first_index.is_some_and(|first| row.field(0).parse() == Ok(first + groups.len()));
        let skipped = usize::from(is_indexed);
        let mut fields: Vec<Cow<str>> = row.fields().skip(skipped).take(*width).collect();
        fields.resize(*width, Cow::Borrowed(""));
        let count = &fields[roles.count];
        let is_full = || is_full(&row, &fields, roles, sides);
        // No note has `NA` or `*` in the place of a count.
        let is_withheld =
            || !count.is_empty() && (is_common_blank(count) || !count.contains(char::is_alphanumeric));
        if is_note(&row, &fields, roles, sides) && !(is_withheld() && is_full()) {
            // Units stand below the header, and have no labels.
            if is_full() && (groups.len() > 0 || has_bins(&fields, roles, sides)) {
                full_note.get_or_insert_with(|| (row.start, count.to_string()));
            }
            note.get_or_insert(row.start);
            if !row.bytes().starts_with(b"#") && row.bytes().iter().any(u8::is_ascii_digit) {
                note_with_digits.get_or_insert(row.start);
            }
            continue;
        }
        if let Some((start, count)) = &full_note {
            let cause = format!("this row has {} where its count belongs", quoted(count));
            return Err(wrong(cause, "give it a count, or remove it").at_line(line_at(text, *start)));
        }
        if let Some(start) = note_with_digits {
            return Err(not_a_row(text, start));
        }
        let needed = roles.labels.iter().map(|label| label.0).fold(roles.count, usize::max);
        if row.filled() > width + skipped
            || row.len() <= needed + skipped
            || is_indexed != first_index.is_some()
        {
            let cause = format!("this row has {} fields, but the table has {width}", row.filled());
            return Err(
                wrong(cause, "quote values that hold the delimiter, and remove notes").at_line(row.line())
            );
        }
        let locate = |error: Error, field: usize| error.at_line(row.line()).in_column(field + skipped + 1);
        let spelled = |field: usize| if field + skipped < row.len() { row.raw(field + skipped) } else { &[] };
        groups.add(&fields, spelled, locate)?;
        evidence.note(&fields[roles.count], |doubt| locate(doubt, roles.count));
    }
    match note {
        Some(start) if groups.len() == 0 => Err(not_a_row(text, start)),
        _ => evidence.confirm_counts(notation),
    }
}

/// Whether a row has the header's width, and labels or something for a count. A comment, a rule or the header has not.
fn is_full(row: &Row, fields: &[Cow<str>], roles: &Roles, sides: &Sides) -> bool {
    let is_rule = fields.iter().all(|field| field.chars().all(|c| "-=_+:".contains(c)));
    let is_header = roles.labels.iter().all(|&(field, side)| sides.named(&fields[field]) == Some(side));
    (row.filled()..=row.len()).contains(&fields.len())
        && !(row.bytes().starts_with(b"#") || is_rule || is_header)
        && (!fields[roles.count].is_empty() || has_bins(fields, roles, sides))
}

/// Whether the labels, which are not all blank, could be a group's.
fn has_bins(fields: &[Cow<str>], roles: &Roles, sides: &Sides) -> bool {
    let has_bin = |&(field, side): &(usize, usize)| {
        sides.all[side].column.bin_of_group(&fields[field], Notation::PLAIN).is_some()
    };
    roles.labels.iter().all(has_bin) && roles.labels.iter().any(|label| !fields[label.0].is_empty())
}

/// Whether a row has neither a bin nor a count, as a footnote, a rule, or the header over again.
fn is_note(row: &Row, fields: &[Cow<str>], roles: &Roles, sides: &Sides) -> bool {
    let count = &fields[roles.count];
    let is_prose = number(count).is_none()
        && (row.filled() == 1 || !count.contains(char::is_numeric) || count.split_whitespace().count() > 2);
    let names_bin = |&(field, side): &(usize, usize)| {
        let column = &sides.all[side].column;
        let bin = column.bin_of_group(&fields[field], Notation::PLAIN);
        !fields[field].is_empty() && bin.is_some() && bin != column.bin_other()
    };
    is_prose && !roles.labels.iter().any(names_bin)
}

fn not_a_row(text: &[u8], start: usize) -> Error {
    wrong(
        "this row has no labels and count under their headings",
        "write it as the header is written, or remove it",
    )
    .at_line(line_at(text, start))
}
