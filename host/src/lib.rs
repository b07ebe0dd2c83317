//! Reads what users hand to geodp: matrices, counts, domains, workload names and records.
//!
//! Nothing here draws noise. But `text/`, `records/` and `domain/binning.rs` decide what one person can add to a
//! tally, so the privacy guarantee rests on them.

#![forbid(unsafe_code)]

pub mod console;
mod domain;
mod error;
pub mod files;
pub mod limits;
pub mod options;
mod read;
mod records;
pub mod release;
pub mod report;
pub mod stop;
mod text;
mod workload;

pub use domain::{Column, Domain};
pub use error::{Error, Result};
pub use read::{
    Counts, Heading, OnInvalid, RecordOptions, arrange_counts, read_counts, read_matrix, read_records,
};
pub use records::Limiter;
pub use text::{Decimal, Delimiter, Encoding, Format};
pub use workload::{Axis, Factor, LabelRows, Labels, Matrix, Queries, Term, Workload};
