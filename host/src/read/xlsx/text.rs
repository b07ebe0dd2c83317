//! A sheet as delimited text, so that headers, labels and counts follow the same rules as in any other.

use std::io::Cursor;
use std::ops::Range;

use super::sheet::{Cell, Row, Workbook};
use crate::error::Result;
use crate::read::lines::Lines;
use crate::records::Value;
use crate::text::Format;

/// Each row is on the line of its own number.
pub(in crate::read) fn as_text(raw: Vec<u8>, format: &Format) -> Result<Vec<u8>> {
    let packed = raw.len() as u64;
    let mut workbook = Workbook::open(Box::new(Cursor::new(raw)), format.sheet.as_deref(), &|| Ok(()))?;
    // A first pass finds the columns that the table stands in, which need not start at the sheet's edge.
    let mut first = usize::MAX;
    let mut width = 0;
    let mut sheet = workbook.sheet()?;
    while let Some(row) = sheet.next_row()? {
        first = row.cells.first().map_or(first, |&(column, _)| first.min(column));
        width = width.max(row.width());
    }
    drop(sheet);
    let mut lines = Lines::new(format, packed);
    let mut written = 0;
    let mut sheet = workbook.sheet()?;
    while let Some(row) = sheet.next_row()? {
        if !row.cells.is_empty() {
            (written + 1..row.number).try_for_each(|_| lines.write(&mut std::iter::empty()))?;
            write_row(&row, first..width, &mut lines)?;
            written = row.number;
        }
    }
    Ok(lines.text)
}

pub(super) fn write_row(row: &Row, columns: Range<usize>, lines: &mut Lines) -> Result<()> {
    let spelling = lines.spelling;
    lines.write(&mut columns.map(|column| spelling.of(row.cell(column).map_or(Value::Blank, Cell::value))))
}
