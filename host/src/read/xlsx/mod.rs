//! TRUSTED: records in a sheet of an `.xlsx` workbook, streamed a row at a time.
//!
//! What a row yields depends on that row, the header and the options.

mod archive;
mod merges;
mod sheet;
mod text;

use std::fs::File;
use std::io::BufReader;
use std::sync::Arc;

use super::Reading;
use super::csv::doubts::{self, Doubts};
use super::csv::header::{self, Header};
use super::keys::Keys;
use super::lines::Lines;
use crate::error::Result;
use crate::limits::{RECORD_BYTES, TITLE_LINES};
use crate::records::{Batch, Value};
use crate::text::number::Notation;
use crate::text::{Delimiter, Format};
use sheet::{Cell, Row, Sheet, Workbook};
pub(super) use text::as_text;

/// The most rows that wait to be binned.
const WAITING: usize = 256;

pub(super) fn read(file: File, keys: &Keys, format: &Format, reading: &Reading) -> Result<()> {
    let proceed = || (reading.progress)(0);
    let mut workbook = Workbook::open(Box::new(BufReader::new(file)), format.sheet.as_deref(), &proceed)?;
    let other_sheets = workbook.other_sheets();
    let mut sheet = workbook.sheet()?;
    let top = Top::read(&mut sheet, format.skip_rows as u64)?;
    if format.may_be_empty && !header::may_be_steered(reading.schema) && top.rows.is_empty() {
        return Ok(());
    }
    let as_text = Format { delimiter: Some(Delimiter::COMMA), escape: None, skip_rows: 0, ..format.clone() };
    let header = header::find(&top.lines.text, reading.schema, keys, &as_text).map_err(|error| {
        let row = error.line().and_then(|line| top.rows.get(line as usize - 1));
        other_sheets(match row {
            Some(row) => error.at_line(row.number),
            None => error,
        })
    })?;
    let mut first_rows = top.rows.into_iter();
    let names = first_rows.by_ref().take(top.starts.partition_point(|&start| start < header.body)).last();
    let is_record = |row: &Row| match row.cells[..] {
        [] => header.counts_blank_rows,
        _ => names.as_ref().is_none_or(|names| names.cells != row.cells),
    };
    let batch = Batch::new(Arc::clone(reading.schema));
    let mut waiting =
        Waiting { rows: Vec::new(), batch, doubts: Doubts::default(), header: &header, format, reading };
    let mut last_blanks = 0;
    while let Some(row) = first_rows.next().map_or_else(|| sheet.next_row(), |row| Ok(Some(row)))? {
        // With no header to go by, a value too many may mean that the others are in the wrong columns.
        if names.is_none() && row.width() > header.width {
            waiting.bin()?;
            waiting.batch.refuse(|| header.misfit(row.width()).at_line(row.number))?;
        } else if is_record(&row) {
            last_blanks = if row.cells.is_empty() { last_blanks + 1 } else { 0 };
            waiting.rows.push(row);
        }
        if waiting.rows.len() >= WAITING {
            waiting.bin()?;
            proceed()?;
        }
    }
    waiting.bin()?;
    doubts::check_ending(last_blanks, &header, reading.schema, format)?;
    waiting.doubts.settle_in_sheet(format.decimal)
}

/// The first rows, also as lines of text, in which the header is found as it is in any text.
struct Top<'a> {
    rows: Vec<Row<'a>>,
    lines: Lines,
    /// Where each row starts in the text.
    starts: Vec<usize>,
}

impl<'a> Top<'a> {
    fn read(sheet: &mut Sheet<'a>, skipped: u64) -> Result<Self> {
        let mut top = Self { rows: Vec::new(), lines: Lines::new(&Format::default(), 0), starts: Vec::new() };
        while top.rows.len() < TITLE_LINES
            && top.lines.text.len() < RECORD_BYTES
            && let Some(row) = sheet.next_row()?
        {
            if row.number > skipped {
                top.starts.push(top.lines.text.len());
                text::write_row(&row, 0..row.width(), &mut top.lines)?;
                top.rows.push(row);
            }
        }
        Ok(top)
    }
}

/// Records that wait to be binned.
struct Waiting<'a, 's> {
    rows: Vec<Row<'s>>,
    batch: Batch,
    /// Numbers that were entered as text have marks, as they do in any text.
    doubts: Doubts,
    header: &'a Header<'a>,
    format: &'a Format,
    reading: &'a Reading<'a>,
}

impl Waiting<'_, '_> {
    fn bin(&mut self) -> Result<()> {
        let Self { batch, doubts, reading, .. } = self;
        let rows = std::mem::take(&mut self.rows);
        batch.start(rows.len());
        self.header.layout.give_keys(batch);
        for &(wanted, field) in &self.header.layout.fields {
            let value_at = |row: usize| rows[row].cell(field).map_or(Value::Blank, Cell::value);
            if batch.is_id(wanted) {
                let rounded: Vec<_> = (0..rows.len()).map(|row| rounded_id(value_at(row))).collect();
                batch.give(wanted, &|row| rounded[row].as_deref().map_or_else(|| value_at(row), Value::from));
            } else {
                let note = |row: usize, text: &str| {
                    doubts.note(reading.schema, wanted, Delimiter::COMMA, text, || rows[row].number)
                };
                batch.bin(wanted, Notation::new(self.format.decimal, Delimiter::COMMA), value_at, note);
            }
        }
        (reading.sink)(batch.finish().map_err(|fault| fault.error.at_line(rows[fault.row].number))?)
    }
}

/// Each cell has its own type, so one person could make their id a long number. As a float that would be an error under
/// every rule. As the text of a float it is only invalid, unless there are others.
fn rounded_id(id: Value) -> Option<String> {
    match id {
        Value::Double(number) if number.abs() >= (1_u64 << f64::MANTISSA_DIGITS) as f64 => {
            Some(format!("{number:.16e}"))
        }
        _ => None,
    }
}
