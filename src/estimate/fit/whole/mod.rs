//! Fits one data set of whole records.

use super::Fit;
use crate::error::{Error, Result, Status, ensure};
use crate::estimate::total::{condition_size, unbiased_total};
use crate::estimate::{Answers, EstimateOptions, Estimator};
use crate::linalg::{Size, Workspace};
use crate::plan::Plan;
use crate::workload::{Counts, Workload};

/// The most records in a whole fit.
pub const MAX_WHOLE_RECORDS: u64 = i32::MAX as u64;

const TOO_MANY_RECORDS: Error = Error::new(
    Status::TooLarge,
    "a whole fit holds at most 2,147,483,647 records: give a smaller total or bound, or use `nearest`",
);

pub(in crate::estimate) fn records_length(workload: &Workload, options: &EstimateOptions) -> Result<usize> {
    ensure(options.total.is_none_or(|total| total <= MAX_WHOLE_RECORDS), TOO_MANY_RECORDS)?;
    Ok(workload.sizes.len() + 1)
}

pub(super) fn size(plan: &Plan, options: &EstimateOptions) -> Result<Size> {
    records_length(&plan.workload, options).map(|_| condition_size(plan).or(plan.workload.tables_size()))
}

pub(super) fn fit(
    estimator: &Estimator,
    options: &EstimateOptions,
    out: &mut Answers,
    work: &mut Workspace,
) -> Result<Fit> {
    let plan = &estimator.plan;
    let unbiased = unbiased_total(plan, estimator.values, work)?.map_or(0.0, |total| total.value);
    let records = options.total.unwrap_or((unbiased as u64).min(options.max_records.unwrap_or(u64::MAX)));
    ensure(records <= MAX_WHOLE_RECORDS, TOO_MANY_RECORDS)?;
    let mut answers = &mut out.answers[..];
    for term in plan.workload.terms() {
        let mut work = work.scope();
        let table = Counts::take(term.cells(), &mut work)?.counts;
        table[0] = records as f64;
        term.apply(table, answers.split_off_mut(..term.queries).unwrap_or_default(), &mut work)?;
    }
    out.records.fill(0);
    out.records.last_mut().into_iter().for_each(|count| *count = records as u32);
    let rows = usize::from(records > 0);
    Ok(Fit { converged: true, duality_gap: f64::INFINITY, records, rows, ..Fit::default() })
}
