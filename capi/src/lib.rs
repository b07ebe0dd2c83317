//! The C ABI: translation between C and the core, and nothing else. `include/geodp.h` is generated from this crate by
//! `capi/header.sh`, so the comments on public items are written for C programmers.
//!
//! # Safety
//!
//! Every `unsafe` function has the same contract, which the top of the header states: a pointer is null or points to
//! as many values as the call says, and a buffer that a handle borrows outlives the handle's use. Only `call` and
//! `handle` turn raw pointers into references, after checking all that can be checked.
#![no_std]
#![warn(missing_docs)]
#![allow(non_camel_case_types, reason = "the names are those of the header")]
#![allow(unsafe_op_in_unsafe_fn, clippy::missing_safety_doc, reason = "one contract covers every function")]

#[cfg(feature = "std")]
extern crate std;

mod call;
mod callbacks;
mod handle;

// The header follows the order of these groups.
mod status;

mod options;

mod facts;

mod workload;

mod plan;

mod tally;

mod device;

mod flash;

mod journal;

mod spend;

mod stream;

mod device_stream;

mod keys;

mod shares;

mod share_sum;

mod conversion;

mod packed;

mod estimate;

mod screen;

mod release;

mod bounds;
mod derived;
mod describe;
mod discrepancy;
mod inspect;

pub use self::{
    bounds::*, callbacks::*, conversion::*, derived::*, describe::*, device::*, device_stream::*,
    discrepancy::*, estimate::*, facts::*, flash::*, inspect::*, journal::*, keys::*, options::*, packed::*,
    plan::*, release::*, screen::*, share_sum::*, shares::*, spend::*, status::*, stream::*, tally::*,
    workload::*,
};
