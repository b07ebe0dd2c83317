//! What the textbook mechanisms would give, to compare a plan with.

use crate::error::Result;
use crate::plan::Plan;
use crate::plan::over_time::OverTime;
use crate::privacy::account::budget::{Contributions, Neighbours, PrivacyLoss};
use crate::privacy::account::calibration::unit_noise;
use crate::privacy::stream::buffers::Buffers;
use crate::privacy::stream::timeline::{Correlation, Timeline};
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
    for_reach(workload, loss, neighbours, Reach::of(workload, contributions))
}

impl Plan<'_> {
    /// The [`baselines`] for its workload. For a stream they add fresh noise at each step, and sum that; their variances run
    /// over every step, as the plan's do.
    pub fn baselines(
        &self,
        loss: PrivacyLoss,
        neighbours: Neighbours,
        contributions: Contributions,
    ) -> Result<impl Iterator<Item = Baseline> + use<>> {
        let mut reach = Reach::of(&self.workload, contributions);
        let mut time = OverTime { total: 1.0, largest: 1.0 };
        if let Some(timeline) = self.strategy.timeline()? {
            reach = Reach::of(&self.workload, contributions.with_per_cell(0));
            time = Timeline { correlation: Correlation::Buffers(Buffers(&[])), ..timeline }.over_time();
            if contributions.min_gap > 0 {
                let apart = f64::from(contributions.fitting(timeline.steps));
                reach = Reach { on_cells: libm::sqrt(apart), gaussian: libm::sqrt(apart), pure: apart };
            }
        }
        Ok(for_reach(&self.workload, loss, neighbours, reach)?.map(move |once| Baseline {
            total_variance: once.total_variance * time.total,
            max_variance: once.max_variance * time.largest,
            ..once
        }))
    }
}

/// How many times the noise for one record a person needs.
#[derive(Clone, Copy)]
struct Reach {
    /// For Gaussian noise on each cell.
    on_cells: f64,
    gaussian: f64,
    pure: f64,
}

impl Reach {
    fn of(workload: &Workload, contributions: Contributions) -> Self {
        let records = f64::from(contributions.in_cells(workload.cells() as u64));
        let on_cells = libm::sqrt(records * f64::from(contributions.in_one_cell()));
        Self { on_cells, gaussian: records, pure: records }
    }
}

fn for_reach(
    workload: &Workload,
    loss: PrivacyLoss,
    neighbours: Neighbours,
    reach: Reach,
) -> Result<impl Iterator<Item = Baseline> + use<>> {
    let sizes = Magnitudes::of_workload(workload);
    let queries = workload.queries() as f64;
    let moves = if neighbours == Neighbours::Replace { 2.0 } else { 1.0 };
    let variance = |gaussian| {
        let reach = if gaussian { reach.gaussian } else { reach.pure };
        unit_noise(loss, gaussian).map(|noise| libm::pow(noise * reach, 2.0))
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
            per_cell("gaussian per cell", gaussian * moves * libm::pow(reach.on_cells / reach.gaussian, 2.0)),
            per_query("gaussian per query", gaussian * moves * moves * sizes.column_squares),
        ]
    });
    let pure = [
        per_cell("laplace per cell", laplace),
        per_query("laplace per query", laplace * sizes.column_sum * sizes.column_sum),
    ];
    Ok(pure.into_iter().chain(gaussian.into_iter().flatten()))
}
