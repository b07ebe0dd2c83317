//! TRUSTED: records in Arrow's columns, as polars, pyarrow, DuckDB and Spark hand them over.
//!
//! A column's type can be refused. A row cannot: whatever it holds is some [`Value`].

mod cells;
mod layout;
mod store;

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use super::Reading;
use crate::error::{Error, Result, quoted};
use crate::records::{Batch, Schema, Value};
use crate::text::number::Notation;
use crate::threads::on_threads;
pub(super) use cells::Cells;
use cells::Reader;
#[cfg(feature = "parquet")]
pub(super) use cells::Store;
pub use layout::{Array, Buffer, Kind, Unit};

/// A thread takes this many rows at a time. Fewer do not repay starting one.
const SHARE: usize = 1 << 15;
/// It bins this many at once, which stay in the fastest cache.
pub(super) const BATCH: usize = 4096;

/// A table that comes in pieces. Only the columns that are asked for are touched, so the others may be of any type.
pub trait Frame {
    /// The name of each column.
    fn names(&self) -> Vec<String>;
    /// The type of one column.
    fn kind(&self, field: usize) -> Result<Kind>;
    /// These columns of the next piece, or `None` at the end.
    fn next(&mut self, fields: &[usize]) -> Result<Option<Piece<'_>>>;
}

/// Some rows of a table.
pub struct Piece<'a> {
    /// How many.
    pub rows: usize,
    /// One array of that length for each column that was asked for, with its kind.
    pub columns: Vec<(Kind, Array<'a>)>,
}

/// Reads a whole table. Progress is in rows. After an error, discard what the sink was given.
pub fn read_frame(frame: &mut dyn Frame, reading: &Reading) -> Result<()> {
    let fields = checked_fields(frame, reading.schema)?;
    let mut rows_before = 0;
    while let Some(piece) = frame.next(&fields)? {
        let next = AtomicUsize::new(0);
        let work = |is_caller: bool| {
            let mut batch = Batch::new(Arc::clone(reading.schema));
            while let start = next.fetch_add(SHARE, Ordering::Relaxed)
                && start < piece.rows
            {
                let first_row = rows_before + start as u64;
                read_share(&piece, start..piece.rows.min(start + SHARE), rows_before, &mut batch, reading)?;
                if is_caller {
                    (reading.progress)(first_row)?;
                }
            }
            Ok(())
        };
        let stop = |_: &Error| next.store(piece.rows, Ordering::Relaxed);
        let threads = reading.threads.min(piece.rows / SHARE);
        let outcomes = on_threads(threads, |is_caller| work(is_caller).inspect_err(stop));
        // Rows are handed out in order and always finished, so this is the first fault in the table.
        outcomes.into_iter().filter_map(Result::err).min_by_key(Error::line).map_or(Ok(()), Err)?;
        rows_before += piece.rows as u64;
    }
    Ok(())
}

fn read_share(
    piece: &Piece,
    rows: Range<usize>,
    rows_before: u64,
    batch: &mut Batch,
    reading: &Reading,
) -> Result<()> {
    let share = piece.columns.iter().map(|(kind, array)| Cells::new(kind, array.part(rows.clone())));
    let cells: Vec<Cells> = share.collect();
    for start in (0..rows.len()).step_by(BATCH) {
        batch.start(BATCH.min(rows.len() - start));
        for (wanted, cells) in cells.iter().enumerate() {
            give(batch, wanted, cells, start);
        }
        let locate = |row: usize| rows_before + (rows.start + start + row) as u64;
        (reading.sink)(batch.finish().map_err(|fault| fault.error.at_row(locate(fault.row)))?)?;
    }
    Ok(())
}

/// For each row, a number that is the same for all of one person's records, or 0 if it names nobody.
pub fn route_frame(frame: &mut dyn Frame, schema: &Arc<Schema>) -> Result<Vec<u64>> {
    let fields = checked_fields(frame, schema)?;
    let id = schema.id_column.as_ref().and(fields.last()).ok_or_else(|| {
        Error::input("there is no id column to find people by").with_fix("pass --id-column NAME")
    })?;
    let mut batch = Batch::new(Arc::clone(schema));
    let mut routes = Vec::new();
    while let Some(piece) = frame.next(&[*id])? {
        let (kind, array) = &piece.columns[0];
        let ids = Cells::new(kind, array.clone());
        batch.start(piece.rows);
        ids.lend(0, IdsTo(&mut batch));
        let rows_before = routes.len();
        routes.extend(batch.routes().map_err(|fault| fault.error.at_row((rows_before + fault.row) as u64))?);
    }
    Ok(routes)
}

/// The fields of the columns in use, and then the id's.
fn checked_fields(frame: &dyn Frame, schema: &Schema) -> Result<Vec<usize>> {
    let names = frame.names();
    let fields = schema.locate(&names)?;
    let fields: Vec<usize> = fields.columns.into_iter().chain(fields.id).collect();
    for (wanted, &field) in fields.iter().enumerate() {
        check_type(schema, wanted, &names[field], frame.kind(field))?;
    }
    Ok(fields)
}

/// Refuses a type that the column in use at this place, or after those the id, cannot have.
pub(super) fn check_type(schema: &Schema, wanted: usize, name: &str, kind: Result<Kind>) -> Result<()> {
    let is_id = schema.id_column.is_some() && schema.wanted().nth(wanted + 1).is_none();
    let found = kind.and_then(|kind| match kind {
        Kind::Floats { bytes: 2 } if is_id => Err(layout::unread("e")),
        kind => Ok(kind.value_type()),
    });
    let value_type = found.map_err(|error| error.in_column(quoted(name)))?;
    if is_id { Ok(()) } else { schema.check_type(wanted, value_type) }
}

/// Gives a batch one column, or the ids, from row `first` on.
pub(super) fn give(batch: &mut Batch, wanted: usize, cells: &Cells, first: usize) {
    match cells.dictionary() {
        _ if batch.is_id(wanted) => cells.lend(first, IdsTo(batch)),
        Some((codes, values)) => codes.lend(first, CodesTo { batch, column: wanted, values }),
        None => cells.lend(first, ValuesTo { batch, column: wanted }),
    }
}

struct ValuesTo<'a> {
    batch: &'a mut Batch,
    column: usize,
}

impl<'v> Reader<'v> for ValuesTo<'_> {
    type Output = ();

    fn read(self, value_at: impl Fn(usize) -> Value<'v>) {
        self.batch.bin(self.column, Notation::PLAIN, value_at, |_, _| ());
    }
}

struct CodesTo<'a> {
    batch: &'a mut Batch,
    column: usize,
    values: &'a Cells<'a>,
}

impl<'v> Reader<'v> for CodesTo<'_> {
    type Output = ();

    fn read(self, value_at: impl Fn(usize) -> Value<'v>) {
        let code_at = |row| cells::code_of(value_at(row));
        self.batch.bin_coded(self.column, code_at, self.values.len(), |code| self.values.value(code));
    }
}

struct IdsTo<'a>(&'a mut Batch);

impl<'v> Reader<'v> for IdsTo<'_> {
    type Output = ();

    fn read(self, value_at: impl Fn(usize) -> Value<'v>) {
        self.0.identify(value_at);
    }
}
