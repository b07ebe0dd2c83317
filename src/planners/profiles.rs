//! Each query's standard deviation per unit of noise: the lengths of the rows of `A·R`, for a decoding matrix `R`.

use super::Needs;
use crate::error::Result;
use crate::geometry::gram::{batch, only_axis};
use crate::linalg::{Matrix, Workspace, add_scaled, layout, multiply, norm, outer};
use crate::plan::Draft;
use crate::wire::Id;
use crate::workload::{AxisKind, Queries};

layout! {
    struct RunningSum(inputs: usize) {
        sum: [f64; inputs],
    }
}

layout! {
    struct Prefixes(inputs: usize, cells: usize) {
        prefixes: Matrix(inputs, cells),
        covariance: Matrix(cells, cells),
    }
}

layout! {
    struct Images(inputs: usize, cells: usize, count: usize) {
        rows: Matrix(cells, batch(count)),
        images: Matrix(inputs, batch(count)),
    }
}

/// For a decoding matrix with this many inputs.
pub(super) fn profiles_needs(queries: &Queries, inputs: usize) -> Needs {
    let cells = queries.cells();
    let mut needs = Needs { payload: 8 * queries.rows() as u64, ..Needs::default() };
    for (term, count) in queries.term_rows().enumerate() {
        let scratch = match only_axis(queries, term).map(|axis| axis.kind) {
            Some(AxisKind::Prefix) => RunningSum::size(inputs),
            Some(AxisKind::Ranges) => Prefixes::size(inputs, cells),
            _ => Images::size(inputs, cells, count),
        };
        needs = needs.then(Needs { items: 1, payload: 0, scratch });
    }
    needs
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
        let mut work = work.scope_within(|_| profiles_needs(queries, responses.rows()).scratch);
        let id = match only_axis(queries, index).map(|axis| axis.kind) {
            Some(AxisKind::Prefix) => of_prefixes(responses, draft, &mut work),
            Some(AxisKind::Ranges) => of_ranges(responses, count, draft, &mut work),
            _ => of_rows(queries, first_row, count, responses, draft, &mut work),
        }?;
        (first_row, first_id) = (first_row + count, first_id.or(Some(id)));
    }
    Ok(first_id.unwrap_or_default())
}

fn of_prefixes(responses: &Matrix, draft: &mut Draft, work: &mut Workspace) -> Result<Id> {
    let RunningSum { sum } = RunningSum::take(responses.rows(), work)?;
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
    let Prefixes { mut prefixes, mut covariance } = Prefixes::take(responses.rows(), cells, work)?;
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
    let Images { mut rows, mut images } = Images::take(responses.rows(), cells, count, work)?;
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
