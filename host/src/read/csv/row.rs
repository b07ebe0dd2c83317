//! TRUSTED: from each row of text to the values of at most one record.

use std::borrow::Cow;
use std::sync::Arc;

use super::doubts::{self, Doubts};
use super::header::Header;
use crate::error::{Error, Result};
use crate::limits::RECORD_BYTES;
use crate::records::{Batch, OnInvalid, Schema, Sink, Value};
use crate::text::decode::BYTE_ORDER_MARK;
use crate::text::number::Notation;
use crate::text::split::{self, Dialect, Row, Rows};
use crate::text::{Delimiter, Format};

/// The most values that wait to be binned. They stay in the fastest cache.
const WAITING: usize = 2048;

/// One thread's reader.
pub(super) struct RowReader<'a> {
    pub doubts: Doubts,
    header: &'a Header<'a>,
    schema: Arc<Schema>,
    format: &'a Format,
    sink: Sink<'a>,
    batch: Batch,
    /// The fields that are read.
    wanted: Vec<usize>,
}

/// A chunk of text, and those of its rows that wait to be binned.
struct Waiting<'t> {
    text: &'t [u8],
    lines_before: u64,
    /// That of all the waiting rows, since it bears on how their numbers are read.
    delimiter: Delimiter,
    starts: Vec<usize>,
    /// The wanted values, row after row.
    values: Vec<&'t [u8]>,
}

impl Waiting<'_> {
    fn line_at(&self, start: usize) -> u64 {
        self.lines_before + 1 + split::count_lines(&self.text[..start])
    }
}

impl<'a> RowReader<'a> {
    pub fn new(header: &'a Header, schema: Arc<Schema>, format: &'a Format, sink: Sink<'a>) -> Self {
        let wanted = header.layout.fields.iter().map(|&(_, field)| field).collect();
        let batch = Batch::new(Arc::clone(&schema));
        Self { doubts: Doubts::default(), header, schema, format, sink, batch, wanted }
    }

    /// Reads a chunk of whole rows.
    pub fn read(&mut self, text: &[u8], lines_before: u64) -> Result<()> {
        let dialect = self.header.dialect;
        let may_doubt = self.schema.on_invalid == OnInvalid::Error && self.format.escape.is_none();
        let watches_quotes = may_doubt && memchr::memchr(b'\\', text).is_some();
        let has_other_marks = dialect.is_mixed && has_other_marks(text);
        let mut waiting = Waiting {
            text,
            lines_before,
            delimiter: dialect.delimiter,
            starts: Vec::new(),
            values: Vec::new(),
        };
        let mut rows = Rows::new(text, 0, dialect);
        while let Some(row) = rows.next_row() {
            if watches_quotes && self.doubts.escaped_quote.is_none() && row.has_escaped_quote() {
                self.doubts.escaped_quote = Some(waiting.line_at(row.start));
            }
            if dialect.is_mixed && (has_other_marks || !self.fits(&row)) {
                self.take_by_own_delimiter(&row, &mut waiting)?;
            } else {
                self.take(&row, row.start, dialect.delimiter, &mut waiting)?;
            }
        }
        self.doubts.stray_close |= rows.saw_stray_close;
        self.doubts.ending = (lines_before, doubts::last_blank_rows(text));
        self.bin(&mut waiting)
    }

    #[inline(always)]
    fn take<'t>(
        &mut self,
        row: &Row<'t, '_>,
        start: usize,
        delimiter: Delimiter,
        waiting: &mut Waiting<'t>,
    ) -> Result<()> {
        if self.is_no_record(row) {
            return Ok(());
        }
        if row.bytes().len() > RECORD_BYTES || !self.fits(row) {
            return self.reject(row, start, waiting);
        }
        if delimiter != waiting.delimiter || waiting.values.len().max(waiting.starts.len()) >= WAITING {
            self.bin(waiting)?;
            waiting.delimiter = delimiter;
        }
        let before = waiting.values.len();
        if row.is_plain {
            waiting.values.extend(self.wanted.iter().map(|&field| row.plain_value(field)));
        } else {
            let unchanged =
                |&field: &usize| if let Cow::Borrowed(value) = row.value(field) { Some(value) } else { None };
            waiting.values.extend(self.wanted.iter().map_while(unchanged));
        }
        if waiting.values.len() < before + self.wanted.len() {
            waiting.values.truncate(before);
            return self.take_alone(row, start, waiting);
        }
        waiting.starts.push(start);
        Ok(())
    }

    /// A value that had escapes is not in the text, so its row cannot wait with the others.
    #[inline(never)]
    fn take_alone(&mut self, row: &Row, start: usize, waiting: &mut Waiting) -> Result<()> {
        self.bin(waiting)?;
        let values: Vec<_> = self.wanted.iter().map(|&field| row.value(field)).collect();
        let values = values.iter().map(|value| &**value).collect();
        self.bin(&mut Waiting { starts: vec![start], values, ..*waiting })
    }

    /// With no header, each row's own text gives its delimiter.
    #[inline(never)]
    fn take_by_own_delimiter<'t>(&mut self, row: &Row<'t, '_>, waiting: &mut Waiting<'t>) -> Result<()> {
        if self.fits(row) && !has_other_marks(row.bytes()) {
            return self.take(row, row.start, Delimiter::COMMA, waiting);
        }
        let Some(delimiter) = self.own_delimiter(row) else {
            return if self.is_no_record(row) { Ok(()) } else { self.reject(row, row.start, waiting) };
        };
        let mut rows = self.split(row, delimiter);
        rows.next_row().map_or(Ok(()), |own| self.take(&own, row.start, delimiter, waiting))
    }

    fn split<'t>(&self, row: &Row<'t, '_>, delimiter: Delimiter) -> Rows<'t> {
        Rows::new(row.bytes(), 0, Dialect { delimiter, is_mixed: false, ..self.header.dialect })
    }

    /// One of the usual delimiters that gives the row the domain's columns.
    fn own_delimiter(&self, row: &Row) -> Option<Delimiter> {
        let validity = |delimiter| {
            let mut rows = self.split(row, delimiter);
            let own =
                rows.next_row().filter(|own| own.bytes().len() == row.bytes().len() && self.fits(own))?;
            let notation = Notation::new(self.format.decimal, delimiter);
            let columns = self
                .schema
                .domain()
                .columns()
                .iter()
                .filter(|column| !self.header.layout.keys.has(column.name()));
            let columns = columns.zip(own.fields());
            Some(
                columns
                    .map(|(column, text)| column.bin_field(&text, notation, false).is_some())
                    .collect::<Vec<_>>(),
            )
        };
        let fitting =
            Delimiter::USUAL.into_iter().filter_map(|delimiter| Some((delimiter, validity(delimiter)?)));
        if self.schema.id_column.is_some() {
            // A person's own text must not choose which field is their id. Their file's delimiter always fits, so a row
            // that only one fits is read rightly. Spaces are too common inside values to count.
            let mut marks = fitting.filter(|(delimiter, _)| *delimiter != Delimiter::Whitespace);
            return marks.next().filter(|_| marks.next().is_none()).map(|(delimiter, _)| delimiter);
        }
        // Commas give way only to a reading in which every value is valid, or if a value in use is not.
        let rank = |(delimiter, valid): &(Delimiter, Vec<bool>)| {
            let serves = self.wanted.iter().all(|&field| valid[field]);
            (!valid.contains(&false), serves, *delimiter == Delimiter::COMMA)
        };
        fitting.rev().max_by_key(rank).map(|(delimiter, _)| delimiter)
    }

    /// Whether the row is padding, or the header again.
    #[inline(always)]
    fn is_no_record(&self, row: &Row) -> bool {
        let bytes = row.bytes();
        let may_be_blank = !bytes.iter().any(u8::is_ascii_alphanumeric);
        let is_blank = may_be_blank && row.filled() == 0;
        (is_blank && !self.is_blank_record(row))
            || bytes.strip_prefix(BYTE_ORDER_MARK).unwrap_or(bytes) == self.header.text
    }

    /// In a file of one column, `""` is a blank value, and an empty line is one only if the user says so.
    #[cold]
    fn is_blank_record(&self, row: &Row) -> bool {
        match self.format.blank_rows {
            None if self.header.width == 1 => row.bytes() == b"\"\"",
            _ => self.header.counts_blank_rows && self.fits(row),
        }
    }

    /// With a field too few or too many, the others may have shifted into the wrong columns.
    #[inline(always)]
    fn fits(&self, row: &Row) -> bool {
        row.len() >= self.header.named
            && (row.len() <= self.header.width || row.filled() <= self.header.width)
    }

    #[cold]
    fn reject(&mut self, row: &Row, start: usize, waiting: &mut Waiting) -> Result<()> {
        if self.schema.on_invalid != OnInvalid::Error {
            return Ok(());
        }
        // A fault in a waiting row comes earlier in the file.
        self.bin(waiting)?;
        self.batch.refuse(|| self.misfit(row).at_line(waiting.line_at(start)))
    }

    fn misfit(&self, row: &Row) -> Error {
        if row.bytes().len() > RECORD_BYTES {
            Error::input(format!("the record is over the limit of {} MiB", RECORD_BYTES >> 20))
                .with_fix("shorten it")
        } else if self.header.dialect.is_mixed && self.fits(row) {
            Error::input("more than one delimiter fits this row").with_fix("pass --delimiter")
        } else {
            self.header.misfit(row.len())
        }
    }

    fn bin(&mut self, waiting: &mut Waiting) -> Result<()> {
        if waiting.starts.is_empty() {
            return Ok(());
        }
        let notation = Notation::new(self.format.decimal, waiting.delimiter);
        let width = self.wanted.len();
        let values = &waiting.values[..];
        let line_of = |row: usize| waiting.line_at(waiting.starts[row]);
        self.batch.start(waiting.starts.len());
        self.header.layout.give_keys(&mut self.batch);
        for (place, &(index, _)) in self.header.layout.fields.iter().enumerate() {
            let value_at = |row: usize| Value::Text(values[row * width + place]);
            if self.batch.is_id(index) {
                self.batch.identify(value_at);
                continue;
            }
            let note = |row: usize, text: &str| {
                self.doubts.note(&self.schema, index, waiting.delimiter, text, || line_of(row))
            };
            self.batch.bin(index, notation, value_at, note);
        }
        (self.sink)(self.batch.finish().map_err(|fault| fault.error.at_line(line_of(fault.row)))?)?;
        waiting.starts.clear();
        waiting.values.clear();
        Ok(())
    }
}

/// Whether the text has a usual delimiter other than commas and spaces.
fn has_other_marks(text: &[u8]) -> bool {
    memchr::memchr3(b';', b'\t', b'|', text).is_some()
}
