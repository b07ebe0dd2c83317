//! A table as CSV, one row at a time.

use std::io::{self, Write};

use csv::ByteRecord;

use super::statistics::Statistic;
use super::table::{Cells, Table};

pub struct Writer<'a> {
    csv: csv::Writer<&'a mut dyn Write>,
    record: ByteRecord,
    digits: zmij::Buffer,
}

pub fn write(out: &mut dyn Write, table: &Table, statistics: &[Statistic]) -> io::Result<()> {
    write_rows(out, &table.headings(), |cells| {
        table.write_queries(cells)?;
        table.write_statistics(statistics, cells)
    })
}

pub fn write_rows(
    out: &mut dyn Write,
    headings: &[String],
    rows: impl FnOnce(&mut Writer) -> io::Result<()>,
) -> io::Result<()> {
    let mut writer =
        Writer { csv: csv::Writer::from_writer(out), record: ByteRecord::new(), digits: zmij::Buffer::new() };
    headings.iter().for_each(|heading| writer.text(heading));
    writer.end_row()?;
    rows(&mut writer)?;
    writer.csv.flush()
}

impl Cells for Writer<'_> {
    fn text(&mut self, text: &str) {
        push_text(&mut self.record, text);
    }

    fn number(&mut self, number: Option<f64>) {
        self.record.push_field(number.map_or("", |number| self.digits.format(number)).as_bytes());
    }

    fn end_row(&mut self) -> io::Result<()> {
        self.csv.write_byte_record(&self.record).map_err(io_error)?;
        self.record.clear();
        Ok(())
    }
}

/// A spreadsheet runs a cell that looks like a formula, unless an apostrophe marks it as text.
fn push_text(record: &mut ByteRecord, text: &str) {
    let is_formula = match text.trim_start().as_bytes() {
        [b'=' | b'@', ..] => true,
        [b'+' | b'-', ..] => !text.parse::<f64>().is_ok_and(f64::is_finite),
        _ => text.starts_with(['\t', '\r']),
    };
    if is_formula {
        record.push_field(format!("'{text}").as_bytes());
    } else {
        record.push_field(text.as_bytes());
    }
}

/// The crate's own conversion hides the kind, which tells a closed pipe from a full disk.
fn io_error(error: csv::Error) -> io::Error {
    match error.into_kind() {
        csv::ErrorKind::Io(error) => error,
        other => io::Error::other(format!("{other:?}")),
    }
}
