//! Private counts, and noisy sums of them. Read it in this order:
//!
//! | file | job |
//! |---|---|
//! | `factor`, `strategy` | the integer queries, parsed and checked |
//! | `sensitivity` | how far one person can move them |
//! | `tally` | the private counts |
//! | `measure`, `measurement` | counts plus noise, and the public result |

pub(crate) mod factor;
pub(crate) mod measure;
pub(crate) mod measurement;
pub(crate) mod sensitivity;
pub(crate) mod strategy;
pub(crate) mod tally;
