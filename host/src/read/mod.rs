//! One reader for each format.

mod csv;
mod numbers;

pub use csv::{OnInvalid, RecordOptions, read_records};
pub use numbers::{Counts, Heading, arrange_counts, read_counts, read_matrix};
