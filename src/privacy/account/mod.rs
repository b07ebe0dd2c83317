//! Everything that states or combines a guarantee. All of the trusted code's arithmetic on floats is here.
//!
//! | file | job |
//! |---|---|
//! | `budget` | what the caller may spend, and what is protected |
//! | `calibration` | from a budget to the noise that meets it |
//! | `over_time` | the same, for all the steps of a stream |
//! | `distance` | what samplers that are not exact cost |
//! | `conversion` | from noise back to a budget, and between kinds of budget |
//! | `composition` | several releases, measurements or tallies together |
//! | `public_total` | what still holds once the number of records is public |
//! | `ledger` | a total, and what is spent of it, in integers |
//! | `cost` | what a release costs a ledger |
//! | `saved` | budgets and guarantees as bytes |

pub(crate) mod budget;
pub(crate) mod calibration;
pub(crate) mod composition;
pub(crate) mod conversion;
mod cost;
pub(crate) mod distance;
pub(crate) mod ledger;
pub(crate) mod over_time;
mod public_total;
mod saved;
