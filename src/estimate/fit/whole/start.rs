//! The data set that a search starts from.

use super::MAX_WHOLE_RECORDS;
use super::grid::Grid;
use super::moves::Draws;
use super::rounding::Rounding;
use super::rows::Rows;
use crate::error::Result;
use crate::estimate::fit::solver::Records;
use crate::estimate::fit::{MAX_FITTED_CELLS, Projection, listed};
use crate::estimate::{Answers, EstimateOptions, Estimator};
use crate::linalg::{Backend, Size, Workspace, layout, squared_distance};
use crate::plan::{Deviations, Plan};
use crate::workload::{Queries, Term, Workload};

/// The rows of a random start.
pub(super) const FIRST_ROWS: u32 = 256;
/// The unbiased size is kept unless that moves a CDF by more than this fraction of its total variance.
const DEAR: f64 = 0.15;

#[derive(Clone, Copy)]
pub(super) enum Start {
    /// A few heavy rows, anywhere.
    Random,
    /// The nearest histogram in whole counts. Rounding moved a term's answers by up to this many records, typically.
    Rounded { error: f64 },
}

/// With an open number of records, the rows start empty.
pub(super) fn random(grid: &Grid, records: Records, rows: &mut Rows, draws: &mut Draws) {
    let total = if records.is_exact { records.bound as u32 } else { 0 };
    let count = FIRST_ROWS.min(records.bound as u32);
    for row in 0..count {
        let bins = rows.push(total / count + u32::from(row < total % count));
        bins.iter_mut().zip(&*grid.bins).for_each(|(bin, &bins)| *bin = draws.below(bins));
    }
}

/// The cells, if one term is on all of them and so has listed them already. A histogram is then the better start: it is exact
/// where a search would be slow, as on a dense CDF in two dimensions.
pub(super) fn listed_cells(workload: &Workload) -> Option<usize> {
    let cells = Queries::of(workload).ok()?.cells();
    let is_listed = workload.terms().any(|term| term.cells() == cells);
    (is_listed && cells <= MAX_FITTED_CELLS.max(workload.queries())).then_some(cells)
}

fn nearest(options: &EstimateOptions) -> EstimateOptions {
    EstimateOptions { projection: Projection::Nearest, roomy: true, ..*options }
}

layout! {
    struct Nearest(queries: usize, cells: usize) {
        answers: [f64; queries],
        histogram: [f64; cells],
    }
}

impl<'w> Nearest<'w> {
    fn fit(
        estimator: &Estimator,
        options: &EstimateOptions,
        records: Records,
        unbiased: &[f64],
        work: &mut Workspace<'w>,
    ) -> Result<Self> {
        let cells = Queries::of(&estimator.plan.workload)?.cells();
        let Self { answers, histogram } = Self::take(unbiased.len(), cells, work)?;
        answers.copy_from_slice(unbiased);
        let mut fitted = Answers { histogram, ..Answers::new(answers) };
        listed::fit(estimator, &nearest(options), records, &mut fitted, work)?;
        Ok(Self { answers: fitted.answers, histogram: fitted.histogram })
    }
}

/// No value of a CDF is above its total. Where it has a long flat end, all of those values measure the total, and one unbiased
/// estimate that falls short of them would pull them all down.
fn may_outgrow(workload: &Workload, options: &EstimateOptions) -> bool {
    let is_cdf = |term: Term| (0..workload.sizes.len()).all(|axis| term.factor_on(axis).is_intervals());
    options.total.is_none() && workload.terms().any(is_cdf)
}

pub(super) fn rounded_size(
    plan: &Plan,
    cells: usize,
    options: &EstimateOptions,
    backend: Backend,
) -> Result<Size> {
    let workload = &plan.workload;
    let queries = Queries::of(workload)?;
    let steps =
        listed::size(plan, &nearest(options), backend)?.or(Rounding::size(cells)).or(queries.apply_size());
    let one = Nearest::size(workload.queries(), cells);
    let second = one.and(steps.or(Deviations::size(plan))).only_if(may_outgrow(workload, options));
    Ok(one.and(steps.or(second)))
}

pub(super) fn rounded(
    estimator: &Estimator,
    options: &EstimateOptions,
    grid: &Grid,
    records: Records,
    unbiased: &[f64],
    rows: &mut Rows,
    work: &mut Workspace,
) -> Result<Start> {
    let workload = &estimator.plan.workload;
    let queries = Queries::of(workload)?;
    let work = &mut work.scope();
    let Nearest { answers, histogram } = Nearest::fit(estimator, options, records, unbiased, work)?;
    let size_of = |histogram: &[f64], bound: f64| libm::round(histogram.iter().sum()).min(bound);
    let mut total = if records.is_exact { records.bound } else { size_of(histogram, records.bound) };
    if may_outgrow(workload, options) {
        let work = &mut work.scope();
        let bound = options.max_records.unwrap_or(u64::MAX).min(MAX_WHOLE_RECORDS) as f64;
        let free = Nearest::fit(estimator, options, Records { bound, is_exact: false }, unbiased, work)?;
        let variance = estimator.deviations(work)?.accuracy(&estimator.plan)?.total_variance;
        if size_of(free.histogram, bound) > total && squared_distance(answers, free.answers) > DEAR * variance
        {
            total = size_of(free.histogram, bound);
            histogram.copy_from_slice(free.histogram);
        }
    }
    {
        let work = &mut work.scope();
        let mut rounding = Rounding::take(histogram.len(), work)?;
        let counts = rounding.round(grid, histogram, total as u32);
        for (mut cell, &count) in counts.iter().enumerate().filter(|&(_, &count)| count > 0) {
            for (bin, &bins) in rows.push(count).iter_mut().zip(&*grid.bins).rev() {
                *bin = (cell % bins as usize) as u32;
                cell /= bins as usize;
            }
        }
        histogram.iter_mut().zip(counts).for_each(|(real, &count)| *real -= f64::from(count));
    }
    queries.apply(histogram, answers, work)?;
    let errors = workload.placed_terms().map(|(_, term, own)| {
        let unit = term.largest_entry();
        let moved = answers[own].iter().map(|moved| moved / unit);
        libm::sqrt(moved.map(|moved| moved * moved).sum::<f64>() / term.queries as f64)
    });
    Ok(Start::Rounded { error: errors.fold(0.0, f64::max) })
}
