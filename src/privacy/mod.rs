//! The trusted code: everything that sees private counts or draws private noise.
//!
//! It imports only `error` and `wire`, and takes nothing in a plan on trust.
//!
//! | module | job |
//! |---|---|
//! | `account` | what may be spent, the noise that it calls for, and what releases add up to |
//! | `sampler` | noise from a cryptographic generator |
//! | `linear` | private counts, and noisy sums of them |
//! | `stream` | noisy totals that grow step by step |
//! | `secret` | arithmetic whose timing tells nothing |
//! | `wipe` | erasing secrets |
//!
//! On bare metal (`target_os = "none"`), wide arithmetic is kept out of line to save flash.
#![deny(clippy::indexing_slicing, clippy::unwrap_used, clippy::expect_used, clippy::panic)]

pub(crate) mod account;
pub(crate) mod linear;
pub(crate) mod sampler;
pub(crate) mod secret;
pub(crate) mod stream;
pub(crate) mod wipe;
