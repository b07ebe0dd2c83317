//! TRUSTED: from one row to at most one record.
//!
//! What a row gives depends on that row, the header, the domain and the flags. Unless the user asked for
//! errors, nothing in a row can cause one.

use std::borrow::Cow;

use super::OnInvalid;
use super::header::Header;
use crate::domain::Column;
use crate::error::{Error, Result, quoted};
use crate::limits::RECORD_BYTES;
use crate::text::decode::BYTE_ORDER_MARK;
use crate::text::number::{Evidence, Notation};
use crate::text::split::Row;
use crate::workload::Labels;

pub(super) struct RowReader<'a> {
    pub header: Header,
    pub notation: Notation,
    /// For each axis, its columns and their fields.
    axes: Vec<Vec<(&'a Column, usize)>>,
    on_invalid: OnInvalid,
}

pub(super) enum Outcome<'t> {
    /// Its bins were appended. It has an id if the header has.
    Record(Option<Cow<'t, str>>),
    Nothing,
}

enum Fault<'a> {
    TooLong,
    Fields,
    BlankId,
    Value(&'a Column, usize),
}

impl<'a> RowReader<'a> {
    pub fn new(header: Header, labels: &'a Labels, options: &super::RecordOptions) -> Self {
        let mut fields = header.fields.iter().copied();
        let axes =
            (0..labels.axes().len()).map(|axis| labels.columns(axis).zip(&mut fields).collect()).collect();
        let notation = Notation::new(options.format.decimal, header.delimiter);
        Self { header, notation, axes, on_invalid: options.on_invalid }
    }

    /// Appends the row's bins, one for each axis, or nothing.
    #[inline]
    pub fn read<'t>(
        &self,
        row: &Row<'t, '_>,
        lines_before: u64,
        bins: &mut Vec<u32>,
        evidence: &mut Evidence,
    ) -> Result<Outcome<'t>> {
        if self.is_no_record(row) {
            return Ok(Outcome::Nothing);
        }
        let length = bins.len();
        let locate = |error: Error| error.at_line(lines_before + row.line());
        let mut note = |column: &Column, text: &str| {
            if self.on_invalid == OnInvalid::Error && column.reads_as_number(text) {
                evidence.note(text, |doubt| locate(doubt).in_column(quoted(column.name())));
            }
        };
        self.bin(row, bins, &mut note).map(Outcome::Record).or_else(|fault| {
            bins.truncate(length);
            match self.on_invalid {
                OnInvalid::Error => Err(locate(self.explain(row, &fault))),
                OnInvalid::Skip | OnInvalid::Clamp => Ok(Outcome::Nothing),
            }
        })
    }

    /// Whether the row is blank, or the header again. In a file of one column, `""` is a blank value.
    /// Spreadsheets write an empty row as `,,`, so that is no record even where every column takes blanks.
    #[inline]
    fn is_no_record(&self, row: &Row) -> bool {
        let bytes = row.bytes();
        let may_be_blank = !bytes.iter().any(u8::is_ascii_alphanumeric);
        let is_blank = may_be_blank && row.fields().all(|field| field.is_empty());
        (is_blank && !(self.header.width == 1 && bytes == b"\"\""))
            || bytes.strip_prefix(BYTE_ORDER_MARK).unwrap_or(bytes) == self.header.text
    }

    #[inline]
    fn bin<'t>(
        &self,
        row: &Row<'t, '_>,
        bins: &mut Vec<u32>,
        note: &mut impl FnMut(&Column, &str),
    ) -> std::result::Result<Option<Cow<'t, str>>, Fault<'a>> {
        if row.bytes().len() > RECORD_BYTES {
            return Err(Fault::TooLong);
        }
        // With a field too few or too many, the others may have shifted into the wrong columns.
        if row.len() < self.header.named
            || (row.len() > self.header.width && row.filled() > self.header.width)
        {
            return Err(Fault::Fields);
        }
        for columns in &self.axes {
            let mut cell = 0;
            for &(column, field) in columns {
                let bin = column.bin_plain(row.bare(field)).or_else(|| {
                    let text = row.field(field);
                    note(column, &text);
                    column.bin_field(&text, self.notation, self.on_invalid == OnInvalid::Clamp)
                });
                cell = cell * column.size() + bin.ok_or(Fault::Value(column, field))?;
            }
            bins.push(cell);
        }
        match self.header.id.as_ref().map(|&(field, _)| row.field(field)) {
            Some(id) if id.is_empty() => Err(Fault::BlankId),
            id => Ok(id),
        }
    }

    #[cold]
    fn explain(&self, row: &Row, fault: &Fault) -> Error {
        let (cause, fix, column) = match *fault {
            Fault::TooLong => {
                (format!("the record is over the limit of {} MiB", RECORD_BYTES >> 20), "shorten it", None)
            }
            Fault::Fields => {
                let cause =
                    format!("the header has {} fields, but this row has {}", self.header.named, row.len());
                (cause, "quote values that hold the delimiter, remove notes and totals", None)
            }
            Fault::BlankId => (
                "the id is blank".to_owned(),
                "fill it in",
                self.header.id.as_ref().map(|(_, name)| name.as_str()),
            ),
            Fault::Value(column, field) => match &*row.field(field) {
                "" => (
                    "the value is blank".to_owned(),
                    r#"give the column "missing": true"#,
                    Some(column.name()),
                ),
                text => {
                    let fix = if self
                        .notation
                        .real(text)
                        .is_some_and(|value| column.bin_number(value, true).is_some())
                    {
                        "widen the domain, pass --on-invalid clamp"
                    } else {
                        "correct it or the domain"
                    };
                    (format!("{} is not {}", quoted(text), column.describe()), fix, Some(column.name()))
                }
            },
        };
        let error = Error::input(cause).with_fix(format!("{fix}, or pass --on-invalid skip"));
        column.into_iter().fold(error, |error, name| error.in_column(quoted(name)))
    }
}
