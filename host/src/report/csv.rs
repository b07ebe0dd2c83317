//! A table as CSV, one row at a time.

use std::io::{self, Write};

use csv::ByteRecord;

use super::statistics::Statistic;
use super::table::{Cells, Table};
use crate::text::names::marked;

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
        self.record.push_field(marked(text).as_bytes());
    }

    fn number(&mut self, number: Option<f64>) {
        self.record.push_field(number.map_or("", |number| self.digits.format(number)).as_bytes());
    }

    fn integer(&mut self, integer: i64) {
        self.record.push_field(itoa::Buffer::new().format(integer).as_bytes());
    }

    fn end_row(&mut self) -> io::Result<()> {
        self.csv.write_byte_record(&self.record).map_err(io_error)?;
        self.record.clear();
        Ok(())
    }
}

/// The crate's own conversion hides the kind, which tells a closed pipe from a full disk.
fn io_error(error: csv::Error) -> io::Error {
    match error.into_kind() {
        csv::ErrorKind::Io(error) => error,
        other => io::Error::other(format!("{other:?}")),
    }
}
