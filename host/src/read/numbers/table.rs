//! A rectangle of numbers in delimited text.

use super::layout::{self, Layout};
use super::{Entry, Grid, entries_in, lookalike, number, sample};
use crate::error::{Error, Result, quoted};
use crate::text::number::{Evidence, Notation};
use crate::text::split::{Row, Rows};
use crate::text::{Delimiter, Format};

/// `is_name` tells the fields that are known as labels, however much they look like numbers.
pub(super) fn read<T: Entry>(
    text: &[u8],
    format: &Format,
    is_name: &dyn Fn(&str) -> bool,
) -> Result<Grid<T>> {
    let layout = layout::find(text, format, T::IS_COUNT, is_name)?;
    let mut evidence = Evidence::default();
    if T::IS_COUNT {
        // Counts are private, so each is read from its own text. The others can only cause a refusal.
        let notation = Notation::new(format.decimal, layout.delimiter);
        let counts = fill(text, &layout, notation.by_custom(), &mut evidence);
        return evidence.confirm_counts(notation).and(counts);
    }
    // Most files need one pass. The rest are those where a later number settles an earlier one's mark.
    let guess = Notation::new(format.decimal, layout.delimiter);
    let first_pass = fill(text, &layout, guess, &mut evidence);
    match (evidence.confirm(guess), evidence.decimal()) {
        (Ok(()), _) => first_pass,
        (Err(doubt), None) => Err(doubt),
        (Err(_), decimal) => fill(text, &layout, Notation::new(decimal, layout.delimiter), &mut evidence),
    }
}

/// Goes on past a bad entry, for the evidence that later ones give.
fn fill<T: Entry>(
    text: &[u8],
    layout: &Layout,
    notation: Notation,
    evidence: &mut Evidence,
) -> Result<Grid<T>> {
    let mut values = Vec::new();
    let mut labels = Vec::new();
    let mut fault = None;
    let width = layout.numbers.len();
    let mut height = 0;
    let mut rows = Rows::new(text, layout.start, layout.delimiter);
    while let Some(row) = rows.next_row() {
        let filled = row.filled();
        let is_query = || layout.label.is_some() && filled >= layout.numbers.end;
        if filled == 0 || (sample::is_comment(&row) && !is_query()) {
            continue;
        }
        height += 1;
        entries_in(&[height as u64, width as u64])?;
        let has_margin = (0..layout.extent.start).all(|index| row.field(index).is_empty());
        if row.len() < layout.numbers.end || filled > layout.extent.end || !has_margin {
            return Err(fault.unwrap_or_else(|| ragged(&row, layout, height)));
        }
        labels.extend(layout.label.map(|index| row.field(index).into_owned()));
        for index in layout.numbers.clone() {
            let field = row.field(index);
            let value = T::from_text(&field, notation);
            if value.is_ok() || number(&field, Notation::PLAIN).is_some() {
                evidence.note(&field, |doubt| doubt.at_line(row.line()).in_column(index + 1));
            }
            match value {
                Ok(value) => values.push(value),
                Err(why) => _ = fault.get_or_insert_with(|| bad_entry::<T>(&row, index, why, layout, height)),
            }
        }
    }
    let row_labels = layout.label.map(|_| labels);
    fault.map_or(
        Ok(Grid {
            shape: vec![height, width],
            values,
            row_labels,
            column_labels: layout.header.clone(),
            upper_headers: layout.upper_headers.clone(),
            corner: layout.corner.clone(),
        }),
        Err,
    )
}

fn ragged(row: &Row, layout: &Layout, height: usize) -> Error {
    let found = row.filled();
    let wanted = layout.extent.end;
    let mut fix = "give every row the same number".to_owned();
    if height > 1 && found < wanted && number(&row.field(found - 1), Notation::PLAIN).is_none() {
        fix += ", and remove notes or start them with #";
    }
    if height <= 2 {
        fix += ", or pass over a title with --skip-rows";
    }
    if layout.delimiter == Delimiter::COMMA && found.min(wanted) == 1 && found.max(wanted) <= 3 {
        fix += "; if the commas are inside numbers, pass --delimiter none";
    }
    let fields = if found == 1 { "field" } else { "fields" };
    Error::input(format!("this row has {found} {fields}, but the table has {wanted}"))
        .with_fix(fix)
        .at_line(row.line())
}

fn bad_entry<T: Entry>(row: &Row, index: usize, why: &str, layout: &Layout, height: usize) -> Error {
    let field = row.field(index);
    let cause =
        if field.is_empty() { "the entry is blank".to_owned() } else { format!("{} {why}", quoted(&field)) };
    let mut fix = T::FIX.to_owned();
    if number(&field, Notation::PLAIN).is_none() {
        let is_word = field.starts_with(char::is_alphabetic) && !lookalike::may_be_number(&field);
        if T::IS_COUNT && is_word && height == 1 && index + 1 < layout.numbers.end {
            fix = "if several columns hold labels, give them a header that names each as the domain does"
                .into();
        } else if height == 1 && layout.header.is_none() {
            fix += ", or pass --header yes if this row is a header";
        }
        if index == layout.numbers.start && layout.label.is_none() && layout.numbers.len() > 1 {
            fix += ", or pass --row-labels yes if this column holds labels";
        }
    }
    Error::input(cause).with_fix(fix).at_line(row.line()).in_column(index + 1)
}
