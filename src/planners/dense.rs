//! Writes a strategy that is held as a dense matrix, with its decoder and profiles.

use super::Needs;
use super::bits::Bits;
use super::parts::AxisPlan;
use super::profiles::{profiles_needs, write_profiles};
use super::rounding::{
    bias_per_record, bias_size, responses, responses_size, round_strategy, round_strategy_size,
};
use crate::error::Result;
use crate::geometry::reduced::Reduced;
use crate::linalg::{
    Backend, Matrix, Size, Square, View, Workspace, cholesky, cholesky_size, invert_lower, layout, multiply,
    outer, scale,
};
use crate::plan::{Draft, Findings};
use crate::privacy::linear::factor::DenseShape;
use crate::workload::Queries;

/// A real-valued factor of a product is measured cell by cell, to stay unbiased, if it has no more cells than this.
const MAX_WIDENED_CELLS: usize = 2048;

pub(super) fn triangular_needs(queries: &Queries, backend: Backend) -> Needs {
    let cells = queries.cells();
    let factor = Needs {
        items: 2,
        payload: cells as u64 * (cells as u64 + 1),
        scratch: cholesky_size(cells, backend),
    };
    factor.then(profiles_needs(queries, cells).holding(Square::size(cells)))
}

/// Writes the triangular strategy whose metric is in the lower triangle of `metric`, which has a unit diagonal.
/// `bits` is at most 15. The decoder solves with the rounded strategy itself, so it stores nothing.
pub(super) fn write_triangular(
    queries: &Queries,
    metric: &mut Matrix,
    bits: Bits,
    draft: &mut Draft,
    work: &mut Workspace,
) -> Result<AxisPlan> {
    let cells = metric.rows();
    let length = bits.column_length();
    let mut work = work.scope_within(|backend| triangular_needs(queries, backend).scratch);
    work.report("rounding the strategy", 0.0)?;
    cholesky(metric, &mut work)?;
    for j in 0..cells {
        metric.column_mut(j)[j..].iter_mut().for_each(|entry| *entry = libm::round(*entry * length));
        metric[(j, j)] = metric[(j, j)].max(1.0);
    }
    let factor =
        draft.factor_with(DenseShape::upper_triangle(cells), length, |row, column| metric[(column, row)])?;
    let decoder = draft.solve_decoder(factor)?;
    work.report("rounding the strategy", 0.5)?;
    let mut inverse = Square::take(cells, &mut work)?.matrix;
    invert_lower(&mut inverse, metric, work.backend());
    let profile = write_profiles(queries, &inverse, draft, &mut work)?;
    Ok(AxisPlan {
        factor,
        decoder,
        profile,
        findings: Findings { rank: cells as u64, ..Findings::default() },
    })
}

layout! {
    /// A strategy, or the transpose of its inverse: either has a column for each cell.
    pub(super) struct ByCell(rows: usize, cells: usize) {
        pub matrix: Matrix(rows, cells),
    }
}

/// For a strategy with this many rows.
pub(super) fn rectangular_needs(queries: &Queries, rows: usize) -> Needs {
    let cells = queries.cells();
    let scratch = responses_size(Reduced::most_rank(queries), rows).or(bias_size(queries, rows));
    let matrices = Needs { items: 2, payload: 2 * Size::of_matrix(rows, cells).bytes(), scratch };
    matrices.then(profiles_needs(queries, rows)).holding(ByCell::size(rows, cells))
}

/// Writes a strategy of whole numbers, with a column for each cell, to be decoded by least squares.
pub(super) fn write_rectangular(
    queries: &Queries,
    reduced: &Reduced,
    strategy: View,
    draft: &mut Draft,
    work: &mut Workspace,
) -> Result<AxisPlan> {
    let mut work = work.scope_within(|_| rectangular_needs(queries, strategy.rows()).scratch);
    let mut inverse = ByCell::take(strategy.rows(), strategy.cols(), &mut work)?.matrix;
    responses(reduced, strategy, &mut inverse, &mut work)?;
    let bias_per_record = if reduced.subspace.is_some() {
        bias_per_record(queries, strategy, inverse.view(), &mut work)?
    } else {
        0.0
    };
    Ok(AxisPlan {
        factor: draft.dense_factor(strategy)?,
        decoder: draft.dense_decoder(inverse.view())?,
        profile: write_profiles(queries, &inverse, draft, &mut work)?,
        findings: Findings { rank: reduced.rank as u64, bias_per_record, ..Findings::default() },
    })
}

fn may_widen(cells: usize, bits: Bits) -> bool {
    bits < Bits::FINE && cells <= MAX_WIDENED_CELLS
}

pub(super) fn metric_needs(queries: &Queries, bits: Bits, backend: Backend) -> Needs {
    let cells = queries.cells();
    let rank = Reduced::most_rank(queries);
    let triangular = triangular_needs(queries, backend);
    if queries.determines_cells() {
        return triangular;
    }
    let scratch = round_strategy_size(rank, rank, cells);
    let mut rounded = rectangular_needs(queries, rank).then(Needs::scratch(scratch));
    if may_widen(cells, bits) {
        rounded = rounded.or(triangular.holding(Square::size(cells)));
    }
    let in_subspace =
        rounded.holding(ByCell::size(rank, cells)).then(Needs::scratch(cholesky_size(rank, backend)));
    if rank == cells { in_subspace.or(triangular) } else { in_subspace }
}

/// Writes the strategy with this metric, in which the longest cell has length 1 and no direction is too faint to round.
pub(super) fn write_metric(
    queries: &Queries,
    reduced: &Reduced,
    metric: &mut Matrix,
    bits: Bits,
    draft: &mut Draft,
    work: &mut Workspace,
) -> Result<AxisPlan> {
    let cells = reduced.cells;
    let backend = work.backend();
    let Some(subspace) = &reduced.subspace else {
        return write_triangular(queries, metric, bits.min(Bits::USUAL), draft, work);
    };
    cholesky(metric, work)?;
    let mut strategy = ByCell::take(reduced.rank, cells, work)?.matrix;
    if round_strategy(queries, reduced, metric.view(), bits, &mut strategy, work)? || !may_widen(cells, bits)
    {
        return write_rectangular(queries, reduced, strategy.view(), draft, work);
    }
    // Too few bits to round finely. Filling out the diagonal gives a strategy of full rank, which any rounding suits.
    let mut wide = Square::take(cells, work)?.matrix;
    multiply(&mut strategy, metric.t(), subspace.basis.t(), backend);
    outer(&mut wide, strategy.t(), backend);
    scale(wide.entries_mut(), 1.0 - 1e-4);
    (0..cells).for_each(|j| wide[(j, j)] = 1.0);
    let mut plan = write_triangular(queries, &mut wide, bits.min(Bits::USUAL), draft, work)?;
    plan.findings.rank = reduced.rank as u64;
    Ok(plan)
}
