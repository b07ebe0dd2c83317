//! What the textbook mechanisms would give, to compare a plan with.

use crate::error::Result;
use crate::privacy::account::budget::{Contributions, Neighbours, PrivacyLoss};
use crate::privacy::account::calibration::unit_noise;
use crate::workload::{Magnitudes, Workload};

/// Independent noise of one size, on every cell or on every query.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Baseline {
    /// Such as "laplace per cell".
    pub name: &'static str,
    /// The sum of the queries' variances.
    pub total_variance: f64,
    /// The largest of them.
    pub max_variance: f64,
}

/// The baselines that this budget allows. Under replacement, noise per query is sized for twice the sensitivity.
pub fn baselines(
    workload: &Workload,
    loss: PrivacyLoss,
    neighbours: Neighbours,
    contributions: Contributions,
) -> Result<impl Iterator<Item = Baseline> + use<>> {
    let sizes = Magnitudes::of_workload(workload);
    let queries = workload.queries() as f64;
    let moves = if neighbours == Neighbours::Replace { 2.0 } else { 1.0 };
    let variance = |gaussian| {
        unit_noise(loss, gaussian).map(|noise| libm::pow(noise * f64::from(contributions.limit), 2.0))
    };
    let per_cell = |name, each: f64| Baseline {
        name,
        total_variance: each * sizes.squares,
        max_variance: each * sizes.row_squares,
    };
    let per_query = |name, each: f64| Baseline { name, total_variance: each * queries, max_variance: each };
    let laplace = 2.0 * variance(false)? * moves * moves;
    let gaussian = variance(true).ok().map(|gaussian| {
        [
            per_cell("gaussian per cell", gaussian * moves),
            per_query("gaussian per query", gaussian * moves * moves * sizes.column_squares),
        ]
    });
    let pure = [
        per_cell("laplace per cell", laplace),
        per_query("laplace per query", laplace * sizes.column_sum * sizes.column_sum),
    ];
    Ok(pure.into_iter().chain(gaussian.into_iter().flatten()))
}
