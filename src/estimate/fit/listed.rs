//! The projections that fit a histogram with every cell listed.

use super::distance::{Distance, unit};
use super::likelihood::Likelihood;
use super::solver::monotone::{SummedAxis, nearest_cdf, nearest_cdf_size};
use super::solver::{Capacity, Outcome, Records, Search, solve, solve_size};
use super::{Projection, default_iterations, split};
use crate::error::Result;
use crate::estimate::linear::{Outputs, add_links, components_size, links_size, write_components};
use crate::estimate::{Answers, EstimateOptions, Estimator};
use crate::linalg::{Backend, Size, Workspace, layout};
use crate::plan::Plan;
use crate::workload::{AxisKind, AxisQueries, Counts, Queries, Term, Workload, table_cells};

/// From this many cells on, a fit is worth starting from a guess.
const MANY_CELLS: usize = 513;

fn capacity(plan: &Plan, cells: usize, options: &EstimateOptions) -> Capacity {
    // A strategy can tell apart cells that the queries cannot.
    let is_likeliest = options.projection == Projection::Likeliest;
    let rank = if is_likeliest { plan.words_per_copy() } else { plan.rank() as usize };
    Capacity::new(cells, rank.max(1), options.roomy)
}

layout! {
    struct Fitted(queries: usize) {
        fitted: [f64; queries],
    }
}

pub(super) fn size(plan: &Plan, options: &EstimateOptions, backend: Backend) -> Result<Size> {
    let projection = options.projection;
    let queries = Queries::of(&plan.workload)?;
    let cells = queries.cells();
    let capacity = capacity(plan, cells, options);
    let roomy = options.roomy;
    let solving = |calls| solve_size(cells, capacity, summed_axis(&plan.workload, projection), calls);
    let fitting = match projection {
        Projection::Split => split::size(plan, cells, capacity, options.total.is_some())?,
        Projection::Likeliest => Likelihood::size(
            plan,
            roomy,
            backend,
            solving(Likelihood::calls_size(plan, roomy, capacity.cells)),
        ),
        _ => {
            let calls = Distance::calls_size(&plan.workload, &queries, roomy, capacity.cells);
            Distance::size(&plan.workload, roomy).and(solving(calls))
        }
    };
    let linking =
        plan.workload.terms().map(|term| links_size(plan, &term)).fold(components_size(plan), Size::or);
    let guessing = Outputs::size(plan).and(linking).or(nearest_cdf_size(cells));
    let answering = Fitted::size(queries.rows()).and(queries.apply_size());
    Ok(Counts::size(cells).and(guessing.or(fitting).or(answering)))
}

/// Returns a generous guess at the number of records, or zero if the queries give none. Leaves the unbiased histogram
/// in `histogram` if they determine one, and zeros if not.
fn guess(estimator: &Estimator, histogram: &mut [f64], work: &mut Workspace) -> Result<f64> {
    let plan = &estimator.plan;
    let mut work = work.scope();
    let determines_table = |(index, term): &(usize, Term)| {
        term.factors().all(|(_, factor)| factor.determines_cells())
            && plan.recipe.route(*index).is_ok_and(|route| !route.direct)
    };
    let largest =
        plan.workload.terms().enumerate().filter(determines_table).max_by_key(|(_, term)| term.cells());
    histogram.fill(0.0);
    let Some((index, term)) = largest else { return Ok(0.0) };
    let Outputs { outputs } = Outputs::take(plan, &mut work)?;
    let table = &mut histogram[..term.cells()];
    write_components(plan, estimator.values, outputs, &mut work)?;
    add_links(plan, &term, &plan.recipe.route(index)?, outputs, |_| true, table, &mut work)?;
    let noise = table.iter().fold(0.0, |sum, count| sum + count.min(0.0) * count.min(0.0));
    let records = 2.0 * table.iter().sum::<f64>().abs() + 4.0 * libm::sqrt(noise);
    if term.cells() < histogram.len() {
        histogram.fill(0.0);
    }
    Ok(records)
}

/// The longest axis on which every term asks for prefixes or ranges. Only `nearest` can use it.
fn summed_axis(workload: &Workload, projection: Projection) -> Option<SummedAxis> {
    let is_summed = |&axis: &usize| workload.terms().all(|term| term.factor_on(axis).is_intervals());
    let sizes = workload.sizes;
    let cells_from = |axis| table_cells(workload.sizes, axis..workload.sizes.len());
    let axes = (0..sizes.len()).filter(is_summed);
    axes.map(|axis| SummedAxis {
        bins: cells_from(axis) / cells_from(axis + 1),
        stride: cells_from(axis + 1),
    })
    .max_by_key(|axis| axis.bins)
    .filter(|_| projection == Projection::Nearest)
}

/// Replaces the unbiased answers by the fitted ones. The outcome is in the answers' units, or in the noise's.
pub(super) fn fit(
    estimator: &Estimator,
    options: &EstimateOptions,
    records: Records,
    out: &mut Answers,
    work: &mut Workspace,
) -> Result<Outcome> {
    let plan = &estimator.plan;
    let projection = options.projection;
    let queries = Queries::of(&plan.workload)?;
    let likeliest = projection == Projection::Likeliest;
    let work = &mut work.scope_within(|backend| size(plan, options, backend).unwrap_or_default());
    let histogram = Counts::take(queries.cells(), work)?.counts;
    let cost = if likeliest {
        Likelihood::cost(plan, options.roomy)
    } else {
        Distance::cost(&plan.workload, options.roomy)
    };
    let search = Search {
        capacity: capacity(plan, histogram.len(), options),
        // Counts that add up to the bound on their magnitudes cannot be negative.
        signed: matches!(projection, Projection::Split | Projection::Full) && !records.is_exact,
        records,
        guess: guess(estimator, histogram, work)?,
        max_iterations: options.max_iterations.unwrap_or(default_iterations(cost)),
        summed_axis: summed_axis(&plan.workload, projection),
    };
    let is_cdf = matches!(queries, Queries::Axis(AxisQueries { kind: AxisKind::Prefix, .. }));
    if projection == Projection::Nearest && is_cdf && histogram.len() >= MANY_CELLS {
        nearest_cdf(out.answers, records.bound, histogram, work)?;
    }

    let outcome = {
        let work = &mut work.scope();
        match projection {
            Projection::Split => split::fit(estimator, &search, out.answers, histogram, work)?,
            Projection::Likeliest => solve(
                &mut Likelihood::new(plan, options.roomy, estimator.values, work)?,
                &search,
                histogram,
                work,
            )?,
            _ => solve(
                &mut Distance::new(&plan.workload, options.roomy, out.answers, work)?,
                &search,
                histogram,
                work,
            )?,
        }
    };
    if projection == Projection::Nearest && !outcome.converged {
        let Fitted { fitted } = Fitted::take(queries.rows(), work)?;
        let share = safe_share(&search, &outcome);
        queries.apply(histogram, fitted, work)?;
        out.answers
            .iter_mut()
            .zip(fitted)
            .for_each(|(answer, fit)| *answer = share * *fit + (1.0 - share) * *answer);
    } else if projection != Projection::Split {
        queries.apply(histogram, out.answers, work)?;
    }
    if !out.histogram.is_empty() {
        out.histogram.copy_from_slice(histogram);
    }
    let unit = if likeliest { 1.0 } else { unit(&plan.workload) };
    Ok(Outcome { objective: outcome.objective * unit * unit, gap: outcome.gap * unit * unit, ..outcome })
}

/// How far the unbiased answers can move towards an unfinished fit without moving away from any possible truth.
///
/// A share `t` of the way changes the squared error by at most `2t·(t·objective + gap − 2·objective)`.
fn safe_share(search: &Search, outcome: &Outcome) -> f64 {
    let gap_covers_truth = search.guess > 0.0 || outcome.records == search.records.bound;
    let share = 2.0 - outcome.gap / outcome.objective;
    if gap_covers_truth && share > 0.0 { share.min(1.0) } else { 0.0 }
}
