//! Fits one data set of whole records.
//!
//! Its size is fixed first, since clipping small cells at zero only ever adds records. A [search] then changes one bin of one
//! record at a time, so the cells are never listed. Nothing proves that it finds the nearest data set, and it does not try to.

mod columns;
mod grid;
mod index;
mod misfit;
mod moves;
mod rounding;
mod rows;
mod schedule;
mod search;
mod sparse;
mod start;
mod view;

use grid::Grid;
use index::Extent;
use misfit::Misfit;
use moves::{Draws, Walk};
use rows::Rows;
use search::Search;
use start::{FIRST_ROWS, Start, listed_cells};

use super::Fit;
use super::solver::Records;
use crate::error::{Error, Result, Status, ensure};
use crate::estimate::total::{Estimate, condition_size, unbiased_total};
use crate::estimate::{Answers, EstimateOptions, Estimator};
use crate::linalg::{Backend, Size, Workspace};
use crate::plan::Plan;
use crate::workload::Workload;

/// The most records in a whole fit.
pub const MAX_WHOLE_RECORDS: u64 = i32::MAX as u64;

/// With this many rows for each answer, every stage of a search can split as many as help it.
const ROOM_PER_ANSWER: usize = 64;
const LEAST_ROOM: usize = 1 << 15;
/// The entries of all rows: 128 MB.
const MOST_ENTRIES: usize = 1 << 25;

const TOO_MANY_RECORDS: Error = Error::new(
    Status::TooLarge,
    "a whole fit holds at most 2,147,483,647 records: give a smaller total or bound, or use `nearest`",
);

/// The most rows. Records beyond them share rows, so no estimate of their number can outgrow the memory.
fn room(workload: &Workload, options: &EstimateOptions) -> Result<usize> {
    ensure(options.total.is_none_or(|total| total <= MAX_WHOLE_RECORDS), TOO_MANY_RECORDS)?;
    let affordable = (MOST_ENTRIES / (workload.sizes.len() + 1)).max(FIRST_ROWS as usize);
    let searching = workload.queries().saturating_mul(ROOM_PER_ANSWER).max(LEAST_ROOM).min(affordable);
    let wanted = searching + listed_cells(workload).unwrap_or(0);
    Ok(options.total.or(options.max_records).map_or(wanted, |bound| bound.min(wanted as u64) as usize))
}

pub(in crate::estimate) fn records_length(workload: &Workload, options: &EstimateOptions) -> Result<usize> {
    room(workload, options)?.checked_mul(workload.sizes.len() + 1).ok_or(TOO_MANY_RECORDS)
}

pub(super) fn size(plan: &Plan, options: &EstimateOptions, backend: Backend) -> Result<Size> {
    let workload = &plan.workload;
    let starting = match listed_cells(workload) {
        Some(cells) => start::rounded_size(plan, cells, options, backend)?,
        None => Size::ZERO,
    };
    let searching = Misfit::size(&Extent::of(workload)?).and(Misfit::making_size(plan));
    let steps = starting.or(searching).or(Rows::write_size(room(workload, options)?));
    let held = Grid::size(workload.sizes.len()).and(Rows::size(records_length(workload, options)?));
    Ok(condition_size(plan).or(held.and(steps)))
}

/// The total, or else the unbiased estimate. If the plan measures none, the number is left to the fit.
fn number_of_records(options: &EstimateOptions, unbiased: Option<Estimate>) -> Result<Records> {
    let bound = options.max_records.map_or(f64::INFINITY, |bound| bound as f64);
    let estimated = unbiased.map(|total| libm::round(total.value).max(0.0).min(bound));
    let exact = options.total.map(|total| total as f64).or(estimated);
    let most = MAX_WHOLE_RECORDS as f64;
    ensure(exact.is_none_or(|records| records <= most), TOO_MANY_RECORDS)?;
    Ok(Records { bound: exact.unwrap_or(bound.min(most + 1.0)), is_exact: exact.is_some() })
}

/// `None` if the monitor cancelled it.
fn unless_cancelled<T>(outcome: Result<T>) -> Result<Option<T>> {
    outcome.map(Some).or_else(|error| if error.status() == Status::Cancelled { Ok(None) } else { Err(error) })
}

/// Replaces the unbiased answers by those of the data set.
pub(super) fn fit(
    estimator: &Estimator,
    options: &EstimateOptions,
    out: &mut Answers,
    work: &mut Workspace,
) -> Result<Fit> {
    let plan = &estimator.plan;
    let workload = &plan.workload;
    let work = &mut work.scope_within(|backend| size(plan, options, backend).unwrap_or_default());
    let unbiased = unbiased_total(plan, estimator.values, &mut work.scope().silent())?;
    let records = number_of_records(options, unbiased)?;
    let grid = &Grid::new(workload, work)?;
    let mut rows = Rows::new(grid.bins.len(), records_length(workload, options)?, work)?;
    let mut draws = Draws::new();

    let start = match listed_cells(workload) {
        Some(_) => {
            unless_cancelled(start::rounded(estimator, options, grid, records, out.answers, &mut rows, work))?
        }
        None => Some(Start::Random),
    };
    if !matches!(start, Some(Start::Rounded { .. })) {
        start::random(grid, records, &mut rows, &mut draws);
    }
    let mut fit = Fit { cancelled: true, duality_gap: f64::INFINITY, ..Fit::default() };
    if let Some(start) = start {
        let work = &mut work.scope();
        let extent = Extent::of(workload)?;
        let misfit = Misfit::new(estimator, &extent, &rows, out.answers, work)?;
        let mut search = Search {
            spare: (!records.is_exact).then(|| (records.bound as u64 - rows.records()) as u32),
            walk: Walk { grid, rows: &mut rows, misfit, draws },
            extent,
            max_passes: options.max_iterations,
            passes: 0,
        };
        let is_settled = unless_cancelled(search.run(start, work))?;
        // A size that is wrong explains a poor fit. If the total is measured, it shows that already.
        let is_wrong =
            unbiased.is_some_and(|total| (records.bound - total.value).abs() > 4.0 * total.std_error + 1.0);
        let is_far = is_settled == Some(true) && !is_wrong && search.is_far();
        fit.bound_looks_small = is_far && unbiased.is_none() && search.spare.is_none_or(|spare| spare == 0);
        fit.cancelled = is_settled.is_none();
        fit.converged = is_settled == Some(true) && (!is_far || fit.bound_looks_small);
        fit.iterations = search.passes;
    }
    fit.records = rows.records();
    fit.records_are_guessed = !records.is_exact;
    ensure(fit.records <= MAX_WHOLE_RECORDS, TOO_MANY_RECORDS)?;
    fit.rows = write(workload, &rows, out, work)?;
    Ok(fit)
}

/// Tallies afresh, so that the answers hold none of the search's rounding. Returns the number of distinct rows.
fn write(workload: &Workload, rows: &Rows, out: &mut Answers, work: &mut Workspace) -> Result<usize> {
    let mut answers = &mut out.answers[..];
    for term in workload.terms() {
        rows.answer(workload, &term, answers.split_off_mut(..term.queries).unwrap_or_default(), work)?;
    }
    if !out.histogram.is_empty() {
        out.histogram.fill(0.0);
        rows.tally(workload, 0..workload.sizes.len(), out.histogram);
    }
    rows.write(out.records, work)
}
