//! TRUSTED: the one way from people's records to counts.
//!
//! A reader yields [`Value`]s, and decides nothing about them. A [`Batch`] makes each row at most one record, from that
//! row's values and the public [`Schema`] alone. A [`Counter`] limits each person's records and counts the rest. So adding
//! a person moves the counts by that person's kept records, and by nothing else.

mod batch;
mod counter;
mod explain;
mod limiter;
mod person;
mod schema;
mod value;

#[cfg(feature = "parquet")]
pub use batch::Listed;
pub use batch::{Batch, Records, Sink};
pub use counter::Counter;
pub use schema::{Fields, OnInvalid, Schema};
pub use value::{Value, ValueType};
