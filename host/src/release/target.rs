//! The least budget at which a plan reaches a standard error.

use geodp::{Contributions, PrivacyLoss};

use super::curves::map_size;
use crate::error::Result;
use crate::options::Options;
use crate::plan::Plan;
use crate::report::words::parameters;

pub(super) fn loss_for_error(
    plan: &Plan,
    target: f64,
    like: PrivacyLoss,
    limit: Contributions,
    options: &Options,
) -> Result<PrivacyLoss> {
    let plan = plan.whole()?.view();
    let least = options.run("choosing the budget", |engine| {
        engine.run(plan.accuracy_size(), |work| {
            plan.loss_for_error(target, like, options.neighbours(), limit, work)
        })
    })?;
    // Five digits are easy to copy. They are rounded up, so the target is still reached.
    Ok(map_size(least, |size| format!("{:.4e}", size * (1.0 + 5e-5)).parse().unwrap_or(size)))
}

/// Its ε, or its ρ.
pub(super) fn size_of_loss(loss: PrivacyLoss) -> f64 {
    parameters(loss)[0].1
}
