//! What a workload allows, whatever the plan: lower bounds, discrepancy, and the textbook mechanisms' error.

pub(crate) mod baselines;
pub(crate) mod discrepancy;
pub(crate) mod lower_bounds;
