//! The saved plan: writing it, opening it, inspecting it, and the error that it predicts. Nothing here sees data.
//!
//! A planner fills in a [`Draft`]. [`recipe`] explains how a plan leads from noisy values to answers.

mod accuracy;
pub(crate) mod agreement;
mod budgeting;
mod draft;
mod forms;
mod inspect;
mod method;
mod open;
pub(crate) mod over_time;
pub(crate) mod recipe;
mod summary;
mod terms;
mod unsealed;

pub use accuracy::Accuracy;
pub(crate) use accuracy::{Deviations, block_variance};
pub(crate) use draft::{Draft, Outline, Share, Shares};
pub use forms::FactorKind;
pub use inspect::{BlockInfo, FactorInfo};
pub use method::{Method, Objective};
pub use open::Plan;
pub use summary::Candidate;
pub(crate) use summary::{Findings, Summary};
pub use terms::TermAccuracy;
pub(crate) use unsealed::Unsealed;

/// The most answers that one plan can give.
pub const MAX_ANSWERS: usize = 1 << 26;
