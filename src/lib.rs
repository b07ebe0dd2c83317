//! Differentially private answers to linear queries, with the least noise that their geometry allows.
//!
//! A release has three stages, and only the second sees data:
//!
//! 1. [`plan()`] finds a strategy for a [`Workload`], and writes a [`Plan`].
//! 2. A [`Tally`] counts records, and [`Tally::measure`] spends a [`Budget`] to make a [`Measurement`].
//! 3. An [`Estimator`] turns measurements into answers with error bars.
//!
//! These need no heap: each takes its memory from the caller, and has a function that says how much. With a heap, start
//! from the module `owned`. On the smallest parts, a [`Device`] does the second stage from a plan that was prepared ahead.
//! A [`Ledger`] holds many releases to one total, and a [`Journal`] keeps it in flash. A [`Stream`] takes a tally at
//! each step, and releases running totals. A fleet splits each tally into two [`SecretShare`]s, for two servers to sum.
#![no_std]
#![forbid(unsafe_code)]
#![warn(missing_docs)]

#[cfg(feature = "alloc")]
extern crate alloc;
#[cfg(test)]
extern crate std;

mod analysis;
mod device;
mod device_stream;
mod error;
mod estimate;
mod geometry;
#[cfg(all(test, feature = "alloc"))]
mod high_water;
mod journal;
mod linalg;
#[cfg(feature = "alloc")]
pub mod owned;
mod plan;
mod planners;
mod privacy;
#[cfg(test)]
mod testing;
mod unproven;
mod wire;
mod workload;

pub use analysis::baselines::{Baseline, baselines};
pub use analysis::discrepancy::*;
pub use analysis::lower_bounds::*;
pub use device::Device;
pub use device_stream::{DeviceStream, Shown};
pub use error::{Error, Result, Status};
pub use estimate::*;
/// The operating system's source of entropy.
#[cfg(feature = "os-entropy")]
pub use getrandom::SysRng as OsEntropy;
pub use journal::{Journal, Stored};
pub use linalg::{Backend, Progress, Workspace};
pub use plan::{
    Accuracy, BlockInfo, Candidate, FactorInfo, FactorKind, MAX_ANSWERS, Method, Objective, Plan,
    TermAccuracy,
};
pub use planners::{PlanOptions, PlanSizes, plan, plan_gaussian, plan_gaussian_sizes, plan_sizes};
pub use privacy::account::budget::{Budget, Contributions, Guarantee, Neighbours, PrivacyLoss};
pub use privacy::account::composition::People;
pub use privacy::account::conversion::NoiseFamily;
pub use privacy::account::ledger::{Ledger, LedgerTerms, Protect, Share};
pub use privacy::linear::measure::MeasureOptions;
pub use privacy::linear::measurement::Measurement;
pub use privacy::linear::prepared::PrepareOptions;
pub use privacy::linear::readings::Span;
#[cfg(feature = "sealing")]
pub use privacy::linear::shares::keys::{KEY_BYTES, PublicKey, SecretKey};
pub use privacy::linear::shares::share::{SecretShare, Server, ServerKeys};
pub use privacy::linear::shares::sum::{Misfit, ShareSum};
pub use privacy::linear::strategy::{Noise, Strategy};
pub use privacy::linear::tally::Tally;
pub use privacy::stream::buffers::Buffer;
pub use privacy::stream::state::{Stream, StreamFacts};
pub use privacy::stream::timeline::Timeline;
pub use privacy::stream::tree::Tree;
pub use wire::Flash;
pub use workload::{Factor, MatrixView, Workload, WorkloadBuilder};
pub use {nalgebra, rand_core};
