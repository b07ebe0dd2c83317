//! The stages of a release, for every interface. Each makes all its checks first, and draws noise last.

mod answer_files;
mod answers;
mod bounds;
mod convert;
mod curves;
mod dataset;
mod discrepancy;
mod fleet;
mod forecast;
pub mod from_files;
mod gather;
mod input;
mod ledger;
mod margins;
mod payment;
mod planning;
mod prepare;
mod saved_facts;
mod simulate;
mod spend;
mod stream;
mod sum;
mod synthetic_file;
mod table_files;
mod tag;
mod target;

pub use bounds::bounds;
pub use convert::convert;
pub use dataset::{Dataset, Rows};
pub use discrepancy::discrepancy;
pub use fleet::{ServerSum, keys};
pub use ledger::ledger;
pub use stream::Stream;
