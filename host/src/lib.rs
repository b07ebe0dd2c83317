//! From raw records to labelled, differentially private answers, on anything that has `std`.
//!
//! Workloads, domains and options are the `geodp` command's text, and a [`Report`] is its output. The command, the C header
//! `geodp_host.h` and the Python package all translate to this crate.
//!
//! ```
//! use geodp_host::{Dataset, Options, Plan};
//!
//! let mut options = Options::new("--epsilon 1 --id-column user --contributions 2")?;
//! options.set_domain(r#"{"age": 100, "region": ["north", "south"]}"#);
//! let data = Dataset::new(&Plan::new("identity:region,prefix:age", &options)?, &options)?;
//! let mut rows = data.rows(&["user", "age", "region"])?;
//! rows.add(&["ann".into(), 34.into(), "north".into()])?;
//! rows.add(&["bob".into(), 51.into(), "south".into()])?;
//! data.release(&options)?.write_text(&mut std::io::stdout())?;
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

#![forbid(unsafe_code)]
#![warn(missing_docs)]

mod domain;
mod error;
mod files;
mod fleet;
mod ledger;
mod limits;
mod options;
mod plan;
mod publication;
mod read;
mod records;
mod release;
mod report;
mod text;
mod threads;
mod workload;

pub use error::{Error, ErrorKind, Result};
pub use geodp::People;
pub use options::{Level, Listener, Options, Remark, Step};
pub use plan::Plan;
pub use read::Heading;
pub use records::Value;
pub use release::{Dataset, Rows, ServerSum, Stream, bounds, convert, discrepancy, keys, ledger};
pub use report::cdf_rows::quantiles;
pub use report::{Report, TableColumn};
pub use workload::Matrix;

/// For geodp's own command, C functions and tests. Any release may change it.
#[doc(hidden)]
pub mod internal {
    pub use crate::domain::{Column, Domain};
    pub use crate::files::Output;
    pub use crate::limits::*;
    pub use crate::publication::read_workload;
    pub use crate::read::{
        Array, Buffer, Counts, Frame, Kind, Piece, Unit, arrange_counts, read_counts, read_matrix,
    };
    pub use crate::release::from_files::*;
    pub use crate::text::{Decimal, Delimiter, Encoding, Format};
    pub use crate::threads::lock;
    pub use crate::workload::{Axis, Factor, Labels, Queries, Term, Workload};
}
