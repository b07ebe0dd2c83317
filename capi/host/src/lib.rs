//! `include/geodp_host.h`: translation between C and `geodp-host`, and nothing else. `capi/header.sh` generates the header
//! from this crate, so the comments on public items are written for C programmers.
//!
//! # Safety
//!
//! Every `unsafe` function has the same contract: a pointer is null, or points to text that ends in a zero byte, to as many
//! values as the call says, or to an object of this library that has not been freed.
#![warn(missing_docs)]
#![allow(non_camel_case_types, reason = "the names are those of the header")]
#![allow(unsafe_op_in_unsafe_fn, clippy::missing_safety_doc, reason = "one contract covers every function")]

mod arrow;
mod call;

// The header follows the order of these groups.
mod error;

mod options;

mod plan;

mod data;

mod rows;

mod stages;

mod stream;

mod fleet;

mod report;

pub use self::{data::*, error::*, fleet::*, options::*, plan::*, report::*, rows::*, stages::*, stream::*};
