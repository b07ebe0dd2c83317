//! Each query's standard deviation per unit of noise: the lengths of the rows of `A·R`, for a decoding matrix `R`.

use super::Needs;
use crate::error::Result;
use crate::geometry::gram::batch;
use crate::linalg::{Matrix, Workspace, add_scaled, largest, multiply, norm, outer};
use crate::plan::Draft;
use crate::wire::Id;
use crate::workload::{AxisKind, AxisQueries, Queries};

/// For a decoding matrix with this many inputs.
pub(super) fn profiles_needs(queries: &Queries, inputs: usize) -> Needs {
    let cells = queries.cells();
    let rows = batch(queries.rows());
    let by_rows = Matrix::size(cells, rows) + Matrix::size(inputs, rows);
    let by_sums = |axis: AxisQueries| match axis.kind {
        AxisKind::Ranges => Matrix::size(inputs, cells) + Matrix::size(cells, cells),
        AxisKind::Prefix => Matrix::size(inputs, 1),
        _ => by_rows,
    };
    let scratch = match queries {
        Queries::Axis(axis) => by_sums(*axis),
        Queries::Whole(workload) if workload.sizes.len() == 1 => {
            workload.terms().fold(0, |most, term| largest(&[most, by_sums(term.factor_on(0))]))
        }
        Queries::Whole(_) => by_rows,
    };
    Needs { items: queries.term_rows().count() as u64, payload: 8 * queries.rows() as u64, scratch }
}

/// Writes a profile for each term, numbered in a row, and returns the first.
///
/// `responses` is `Rᵀ`. For noise with covariance `L·Lᵀ`, pass `Lᵀ·Rᵀ`.
pub(super) fn write_profiles(
    queries: &Queries,
    responses: &Matrix,
    draft: &mut Draft,
    work: &mut Workspace,
) -> Result<Id> {
    let mut first_row = 0;
    let mut first_id = None;
    for (index, count) in queries.term_rows().enumerate() {
        let axis = match queries {
            Queries::Axis(axis) => Some(*axis),
            Queries::Whole(workload) => {
                (workload.sizes.len() == 1).then_some(workload.term(index)?.factor_on(0))
            }
        };
        let mut work = work.scope();
        let id = match axis.map(|axis| axis.kind) {
            Some(AxisKind::Prefix) => of_prefixes(responses, draft, &mut work),
            Some(AxisKind::Ranges) => of_ranges(responses, count, draft, &mut work),
            _ => of_rows(queries, first_row, count, responses, draft, &mut work),
        }?;
        (first_row, first_id) = (first_row + count, first_id.or(Some(id)));
    }
    Ok(first_id.unwrap_or_default())
}

fn of_prefixes(responses: &Matrix, draft: &mut Draft, work: &mut Workspace) -> Result<Id> {
    let sum = work.take::<f64>(responses.rows())?;
    draft.profile(responses.cols(), |fields| {
        fields.floats((0..responses.cols()).map(|cell| {
            add_scaled(sum, 1.0, responses.column(cell));
            norm(sum)
        }))
    })
}

/// A range is a difference of two prefixes, so the prefixes' covariance gives them all.
fn of_ranges(responses: &Matrix, count: usize, draft: &mut Draft, work: &mut Workspace) -> Result<Id> {
    let cells = responses.cols();
    let mut prefixes = work.matrix(responses.rows(), cells)?;
    let mut covariance = work.matrix(cells, cells)?;
    prefixes.copy_from(responses.view());
    for cell in 1..cells {
        let (this, before) = prefixes.column_pair(cell, cell - 1);
        add_scaled(this, 1.0, before);
    }
    outer(&mut covariance, prefixes.t(), work.backend());
    let diagonal = &mut prefixes.entries_mut()[..cells];
    (0..cells).for_each(|cell| diagonal[cell] = covariance[(cell, cell)]);
    let variance = |first: usize, last: usize| match first.checked_sub(1) {
        Some(before) => diagonal[last] + diagonal[before] - 2.0 * covariance[(last, before)],
        None => diagonal[last],
    };
    draft.profile(count, |fields| {
        (0..cells).try_for_each(|first| {
            fields.floats((first..cells).map(|last| libm::sqrt(variance(first, last).max(0.0))))
        })
    })
}

fn of_rows(
    queries: &Queries,
    first: usize,
    count: usize,
    responses: &Matrix,
    draft: &mut Draft,
    work: &mut Workspace,
) -> Result<Id> {
    let cells = queries.cells();
    let mut rows = work.matrix(cells, batch(count))?;
    let mut images = work.matrix(responses.rows(), batch(count))?;
    draft.profile(count, |fields| {
        for start in (0..count).step_by(batch(count)) {
            work.report("predicting each query's error", start as f64 / count as f64)?;
            rows.reshape(cells, batch(count - start));
            queries.write_rows(first + start, &mut rows);
            multiply(&mut images, responses.view(), rows.view(), work.backend());
            fields.floats((0..images.cols()).map(|k| norm(images.column(k))))?;
        }
        Ok(())
    })
}
