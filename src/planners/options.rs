//! What the caller can choose about a plan.

use crate::plan::{Method, Objective};
use crate::privacy::account::budget::{Contributions, Neighbours};

/// The choices of a plan. None of them can weaken a guarantee.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct PlanOptions<'a> {
    /// How the strategy is found.
    pub method: Method,
    /// Which error is made small.
    pub objective: Objective,
    /// The neighbours that methods are compared under.
    pub neighbours: Neighbours,
    /// A public bound on the number of records. Only the decomposition for a pure ε plans with it.
    pub max_records: Option<u64>,
    /// Permits samplers whose guarantee is only tested.
    pub allow_unproven: bool,
    /// Permits only Gaussian and Laplace noise, which have timing-safe samplers.
    pub timing_safe: bool,
    /// Each answer is the median of this many Gaussian runs that share the budget; from 1 to 99.
    pub copies: u32,
    /// The most bytes that the plan may take once stripped. If the usual plan is larger, the most accurate one that
    /// fits takes its place.
    pub max_plan_bytes: Option<u64>,
    /// Makes it a stream of this many steps, which answers the workload on the records so far at each.
    pub steps: Option<u32>,
    /// A stream's answers count only this many of the latest steps.
    pub window: Option<u32>,
    /// What the noise is tuned to. Only a gap in a stream, or else a limit for each cell, makes a difference.
    pub contributions: Contributions,
    /// Public bytes kept in the plan, such as its domain. Plans whose notes differ have different hashes.
    pub notes: &'a [u8],
}

impl PlanOptions<'_> {
    /// The defaults, for constants.
    pub const DEFAULT: Self = Self {
        method: Method::Auto,
        objective: Objective::Total,
        neighbours: Neighbours::AddRemove,
        max_records: None,
        allow_unproven: false,
        timing_safe: false,
        copies: 1,
        max_plan_bytes: None,
        steps: None,
        window: None,
        contributions: Contributions::ONE_RECORD,
        notes: &[],
    };
}

impl Default for PlanOptions<'_> {
    fn default() -> Self {
        Self::DEFAULT
    }
}
