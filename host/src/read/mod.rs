//! One reader for each format. Those of records yield values, and bin nothing.

mod arrow;
mod csv;
mod numbers;
mod reports;
mod rows;

use std::sync::Arc;

pub use arrow::{Frame, Piece, read_frame, route_frame};
pub use csv::read_records;
pub use numbers::{Counts, Heading, arrange_counts, read_counts, read_matrix};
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
