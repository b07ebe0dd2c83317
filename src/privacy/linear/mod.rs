//! Private counts, and noisy sums of them. Read it in this order:
//!
//! | file | job |
//! |---|---|
//! | `dense`, `factor`, `strategy` | the integer queries: written, read and checked |
//! | `norms`, `sensitivity`, `per_cell` | how far one person can move them |
//! | `tally` | the private counts |
//! | `kernel` | counts plus noise |
//! | `measure`, `measurement` | calibrating and running the kernel, and the public result |
//! | `prepared`, `readings`, `narrow` | for small devices: a plan calibrated ahead, its bins, and its counts |
//! | `shares` | for fleets: counts split between two servers |

pub(crate) mod dense;
pub(crate) mod factor;
mod joint;
pub(crate) mod kernel;
pub(crate) mod measure;
pub(crate) mod measurement;
pub(crate) mod narrow;
pub(crate) mod norms;
pub(crate) mod per_cell;
pub(crate) mod prepared;
pub(crate) mod readings;
pub(crate) mod sensitivity;
pub(crate) mod shares;
pub(crate) mod strategy;
pub(crate) mod tally;

use crate::error::{Error, Status};

/// The most words in a tally, a measurement or a step between them.
pub(crate) const MAX_WORDS: usize = (1 << 27) - 64;

pub(crate) const TOO_MANY_WORDS: Error = Error::new(
    Status::TooLarge,
    "the strategy needs more than the limit of 134 million counts or noisy values: use fewer columns or coarser bins",
);
