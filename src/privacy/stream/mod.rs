//! Noisy totals that grow step by step. Each row of a strategy has noise of its own, correlated over time.
//!
//! | file | job |
//! |---|---|
//! | `timeline` | the part of a plan that says how: written, read and checked |
//! | `buffers` | Gaussian noise through a few decaying buffers, with its proof |
//! | `tree` | pure noise along the paths of a tree, with its proof |
//! | `kernel` | one step: noise, counts and totals |
//! | `state` | a stream under way, with the guarantee that it started with |
//! | `prepared`, `narrow` | for small devices: a plan calibrated ahead, and its state with the step's counts |
//!
//! **What is promised.** Someone picks each step's records after seeing all earlier outputs. One person's records, which may
//! be picked in the same way, are either counted or left out. The guarantee is on all the outputs together.
//!
//! **What it needs.** The state is as secret as the counts. No step is shown twice with different noise or counts, so a
//! state is stored before its output is shown, and an older one is never used again. A step that was drawn but neither
//! stored nor shown can be drawn again, as nothing that anyone sees depends on it.

pub(crate) mod buffers;
pub(crate) mod kernel;
pub(crate) mod narrow;
pub(crate) mod prepared;
pub(crate) mod state;
#[cfg(all(test, feature = "alloc"))]
mod tests;
pub(crate) mod timeline;
pub(crate) mod tree;
