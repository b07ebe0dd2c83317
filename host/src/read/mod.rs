//! One reader for each format. Those of records yield values, and bin nothing.

mod arrow;
mod csv;
mod file;
#[cfg(any(feature = "parquet", feature = "xlsx"))]
mod guard;
mod keys;
#[cfg(any(feature = "parquet", feature = "xlsx"))]
mod lines;
mod numbers;
#[cfg(feature = "parquet")]
mod parquet;
mod parts;
mod reports;
mod rows;
#[cfg(feature = "xlsx")]
mod xlsx;

use std::sync::Arc;

pub use arrow::{Array, Buffer, Frame, Kind, Piece, Unit, read_frame, route_frame};
pub use file::check_takes_every_row;
pub use numbers::{Counts, Heading, arrange_counts, read_counts, read_matrix};
pub use parts::Parts;
pub use reports::{Framing, Reason, Rejections, ReportReader, SHORT};
pub use rows::RowByRow;

use crate::error::Result;
use crate::records::{Schema, Sink};

/// What a reader of many records works with.
pub struct Reading<'a> {
    pub schema: &'a Arc<Schema>,
    pub sink: Sink<'a>,
    /// The most threads to use, the caller's included.
    pub threads: usize,
    /// Is told how much has been read, on the caller's thread, and can stop the reading with an error.
    pub progress: &'a (dyn Fn(u64) -> Result<()> + Sync),
}
