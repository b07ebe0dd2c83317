//! Fits the answers to what a real data set could give.

mod distance;
mod feasible;
mod likelihood;
mod listed;
mod margins;
mod moved;
mod solver;
mod split;
pub(super) mod strategy;
mod summing;
mod tables;
pub(super) mod whole;

pub(super) use feasible::exceeds;
use moved::Margins;
pub use moved::Moved;
use solver::Records;
pub use whole::MAX_WHOLE_RECORDS;

use super::{Answers, EstimateOptions, Estimator};
use crate::error::{Error, Result, Status, ensure};
use crate::linalg::{Backend, Size, Workspace};
use crate::plan::{Deviations, Plan};

/// The most cells that a projection lists, and so the most in a fitted histogram.
pub const MAX_FITTED_CELLS: usize = 1 << 20;

/// Past this many cells, `nearest` fits marginals as tables unless it is asked for a histogram.
const FEW_CELLS: usize = 1 << 16;

/// Noise alone puts the nearest fit this many times the total variance away less than once in a thousand times.
const FAR: f64 = 25.0;

const TOO_MANY_CELLS: Error = Error::new(
    Status::TooLarge,
    "this fit lists every cell, and there are more than the limit of 1,048,576: use fewer columns or coarser bins, \
     or with no histogram the projection `whole`, or `nearest` on marginals alone",
);

/// How the unbiased answers are fitted.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Projection {
    /// Not at all.
    #[default]
    None = 0,
    /// The large blocks of a decomposition, onto what the bound on the records allows.
    Split = 1,
    /// All answers, onto what the bound on the records allows.
    Full = 2,
    /// The nearest answers that a real histogram could give.
    Nearest = 3,
    /// The real histogram that fits best in the noise's own metric.
    Likeliest = 4,
    /// The answers of one data set of whole records, on any number of cells. It comes with no proof of being the nearest.
    Whole = 5,
}

impl Projection {
    /// Every projection, in the order of their numbers.
    pub const ALL: &[Self] =
        &[Self::None, Self::Split, Self::Full, Self::Nearest, Self::Likeliest, Self::Whole];

    /// Its name on the command line.
    pub const fn name(self) -> &'static str {
        match self {
            Self::None => "none",
            Self::Split => "split",
            Self::Full => "full",
            Self::Nearest => "nearest",
            Self::Likeliest => "likeliest",
            Self::Whole => "whole",
        }
    }
}

/// How a projection ended.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Fit {
    /// False if it ran out of iterations, or if a whole fit was cancelled or stayed far from the noisy values. There are answers
    /// all the same.
    pub converged: bool,
    /// The iterations that it took.
    pub iterations: u32,
    /// A bound on how far the fit's squared distance from the noisy values is above the least possible. It is
    /// infinite for [`Projection::Whole`], which has none.
    pub duality_gap: f64,
    /// The noisy values suggest more records than the bound allows.
    pub bound_looks_small: bool,
    /// The total, or else the one-way margin, that it moved far outside its own interval. Sums of its answers may mislead.
    /// It is looked for only with [`EstimateOptions::roomy`].
    pub moved: Option<Moved>,
    /// For [`Projection::Whole`]: the number of records in its data set.
    pub records: u64,
    /// The plan does not measure that number and no total was given, so it means little.
    pub records_are_guessed: bool,
    /// The rows that they take in [`Answers::records`].
    pub rows: usize,
    /// The monitor stopped [`Projection::Whole`], and this is the data set that it had by then. Any other fit fails instead.
    pub cancelled: bool,
}

/// As many iterations of this many operations as take about half a minute on a host.
fn default_iterations(cost: f64) -> u32 {
    (6e10 / cost).clamp(200.0, 20_000.0) as u32
}

fn suits_tables(plan: &Plan, options: &EstimateOptions) -> bool {
    options.projection == Projection::Nearest
        && plan.workload.cells() > FEW_CELLS as f64
        && plan.workload.terms().all(|term| term.is_marginal())
}

/// Fails if the projection does not suit the plan or the options.
pub(super) fn project_size(plan: &Plan, options: &EstimateOptions, backend: Backend) -> Result<Size> {
    let no_bound = "the projections `split` and `full` need a bound on the number of records: give one, or use `nearest`";
    let needs_bound = matches!(options.projection, Projection::Split | Projection::Full);
    ensure(
        !needs_bound || options.total.or(options.max_records).is_some(),
        Error::new(Status::InvalidArgument, no_bound),
    )?;
    let fitting = match options.projection {
        Projection::Whole => whole::size(plan, options, backend)?,
        _ => nearest_real_size(plan, options, backend)?,
    };
    let steps = fitting.or(Deviations::size(plan));
    Ok(if options.is_roomy() {
        Margins::size(&plan.workload).and(steps.or(moved::calls_size(plan)))
    } else {
        steps
    })
}

fn nearest_real_size(plan: &Plan, options: &EstimateOptions, backend: Backend) -> Result<Size> {
    let as_tables = suits_tables(plan, options);
    let listable = plan.workload.cells() <= MAX_FITTED_CELLS as f64;
    ensure(as_tables || listable, TOO_MANY_CELLS)?;
    let tables = if as_tables { tables::size(&plan.workload)? } else { Size::ZERO };
    let listed = if listable { listed::size(plan, options, backend)? } else { Size::ZERO };
    Ok(tables.or(listed))
}

/// Replaces the unbiased answers and their intervals by the fitted ones. A total that looks wrong narrows no interval.
pub(super) fn project(
    estimator: &Estimator,
    options: &EstimateOptions,
    total_looks_wrong: bool,
    out: &mut Answers,
    work: &mut Workspace,
) -> Result<Option<Fit>> {
    if options.projection == Projection::None {
        return Ok(None);
    }
    let plan = &estimator.plan;
    let bound = options.total.or(options.max_records).map_or(f64::INFINITY, |records| records as f64);
    let records = Records { bound, is_exact: options.total.is_some() };
    let is_tested = bound.is_finite() && !records.is_exact;
    ensure(out.histogram.len() <= MAX_FITTED_CELLS, TOO_MANY_CELLS)?;
    let margins = options.is_roomy().then(|| Margins::new(estimator, out.answers, work)).transpose()?;
    let is_beyond_bound = is_tested
        && (exceeds(estimator, out.answers, bound, work)?
            || feasible::is_crowded_out(estimator, margins.as_ref(), out.answers, bound, work)?);
    feasible::leave_room(&plan.workload, bound, out);
    let mut fit = if options.projection == Projection::Whole {
        whole::fit(estimator, options, out, &mut work.scope())?
    } else {
        nearest_real(estimator, options, records, out, work)?
    };
    fit.bound_looks_small |= is_beyond_bound;
    fit.moved = margins.map_or(Ok(None), |margins| margins.moved(estimator, out.answers, work))?;
    let is_doubted = fit.bound_looks_small || total_looks_wrong;
    feasible::adjust_intervals(&plan.workload, if is_doubted { f64::INFINITY } else { bound }, out);
    Ok(Some(fit))
}

/// The projections whose counts need not be whole.
fn nearest_real(
    estimator: &Estimator,
    options: &EstimateOptions,
    records: Records,
    out: &mut Answers,
    work: &mut Workspace,
) -> Result<Fit> {
    let plan = &estimator.plan;
    let outcome = if suits_tables(plan, options) && out.histogram.is_empty() {
        let limit = options.max_iterations.unwrap_or(default_iterations(tables::cost(&plan.workload)));
        tables::fit(&plan.workload, records, limit, out.answers, work)?
    } else {
        listed::fit(estimator, options, records, out, work)?
    };
    let mut bound_looks_small = false;
    if records.bound.is_finite() && outcome.records == records.bound {
        // With a true bound, the best fit is no farther from the noisy values than the truth is.
        let noise = if options.projection == Projection::Likeliest {
            plan.strategy.totals.words as f64
        } else {
            estimator.deviations(&mut work.scope())?.accuracy(plan)?.total_variance
        };
        bound_looks_small = 2.0 * (outcome.objective - outcome.gap) > FAR * noise;
    }
    Ok(Fit {
        converged: outcome.converged,
        iterations: outcome.iterations,
        duality_gap: 2.0 * outcome.gap.min(outcome.objective),
        bound_looks_small,
        ..Fit::default()
    })
}
