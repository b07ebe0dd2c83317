//! Upper bounds: from alternating signs, and from the Gram–Schmidt walk on a factorisation `A = L·R`.

use super::colouring::RIDGE;
use super::table::{Norm, Table, is_closed};
use crate::error::Result;
use crate::geometry::minimax::{minimax_metric, minimax_metric_size};
use crate::geometry::optimal::{optimal_metric, optimal_metric_size};
use crate::geometry::reduced::Reduced;
use crate::linalg::{
    Backend, Matrix, Size, Square, Workspace, cholesky, cholesky_size, layout, max_abs, multiply,
    multiply_add, norm, scale, solve_lower,
};
use crate::workload::Queries;

/// One walk misses the bound in ℓ∞ with at most this probability.
const MISS: f64 = 0.99;

layout! {
    struct RowBounds(rows: usize) {
        spreads: [f64; rows],
        residuals: [f64; rows],
    }
}

layout! {
    struct Factorising(rows: usize, cells: usize, rank: usize) {
        left: Matrix(rank, rows),
        rest: Matrix(cells, rows),
    }
}

pub(super) fn bounds_size(queries: &Queries, backend: Backend) -> Size {
    let rows = queries.rows();
    let cells = queries.cells();
    let rank = Reduced::most_rank(queries);
    let optimising = optimal_metric_size(rank, cells, backend).or(minimax_metric_size(queries, backend));
    let factorising = Factorising::size(rows, cells, rank).and(cholesky_size(rank, backend));
    RowBounds::size(rows).and(Reduced::size(
        queries,
        Square::size(rank).and(optimising.or(factorising)),
        backend,
    ))
}

/// Returns the bounds in ℓ∞ and ℓ₂, and writes the `R` of the first as `points`. If alternating signs already meet the
/// lower bound in ℓ∞, no walk is needed and `points` is left with no rows.
pub(super) fn bounds(
    queries: &Queries,
    table: &Table,
    lower: [f64; 2],
    points: &mut Matrix,
    work: &mut Workspace,
) -> Result<[f64; 2]> {
    let rows = queries.rows();
    let mut work = work.scope_within(|backend| bounds_size(queries, backend));
    let RowBounds { spreads, residuals } = RowBounds::take(rows, &mut work)?;
    write_half_variations(&table.entries, spreads);
    let mut in_max = table.settle_upper(Norm::Max, max_abs(spreads));
    let mut euclidean = table.settle_upper(Norm::Euclidean, norm(spreads));
    let open = [!is_closed(lower[0], in_max), !is_closed(lower[1], euclidean)];
    if open[0] || open[1] {
        let reduced = Reduced::of(queries, &mut work)?;
        let mut metric = Square::take(reduced.rank, &mut work)?.matrix;
        optimal_metric(&reduced, &mut metric, &mut work)?;
        factorise(table, &reduced, &mut metric, points, RowBounds { spreads, residuals }, &mut work)?;
        euclidean = euclidean.min(table.settle_upper(Norm::Euclidean, norm(spreads) + norm(residuals)));
        if open[0] {
            minimax_metric(queries, &reduced, &mut metric, &mut work)?;
            factorise(table, &reduced, &mut metric, points, RowBounds { spreads, residuals }, &mut work)?;
            in_max = in_max.min(table.settle_upper(Norm::Max, union_bound(spreads, residuals, in_max + 1.0)));
        }
    }
    if !open[0] {
        points.reshape(0, queries.cells());
    }
    Ok([in_max, euclidean])
}

/// Half of each row's total variation, from zero and back to zero: alternating signs on any columns stay within it.
fn write_half_variations(entries: &Matrix, out: &mut [f64]) {
    for j in 0..=entries.cols() {
        let entry = |i, j: usize| if j < entries.cols() { entries[(i, j)] } else { 0.0 };
        for (i, half) in out.iter_mut().enumerate() {
            *half += (entry(i, j) - entry(i, j.wrapping_sub(1))).abs() / 2.0;
        }
    }
}

/// Writes the metric's `R`, with columns of length at most 1. For each row of `A` it writes the subgaussian spread of
/// its sum under the walk, and the ℓ₁ norm of its part of `A − L·R`, so the bounds do not rest on the optimiser.
fn factorise(
    table: &Table,
    reduced: &Reduced,
    metric: &mut Matrix,
    points: &mut Matrix,
    RowBounds { spreads, residuals }: RowBounds,
    work: &mut Workspace,
) -> Result<()> {
    let rank = reduced.rank;
    let cells = reduced.cells;
    let backend = work.backend();
    let mut work = work.scope();
    let Factorising { mut left, mut rest } = Factorising::take(spreads.len(), cells, rank, &mut work)?;
    cholesky(metric, &mut work)?;
    rest.copy_from(table.entries.t());
    if let Some(subspace) = &reduced.subspace {
        multiply(points, metric.t(), subspace.basis.t(), backend);
        multiply(&mut left, subspace.basis.t(), rest.view(), backend);
    } else {
        points.copy_from(metric.t());
        left.copy_from(rest.view());
    }
    solve_lower(metric.view(), &mut left, backend);
    let longest = (0..cells).map(|j| norm(points.column(j))).fold(0.0, f64::max);
    scale(points.entries_mut(), 1.0 / longest);
    scale(left.entries_mut(), longest);
    multiply_add(&mut rest, -1.0, points.t(), left.view(), backend);
    for (i, (spread, residual)) in spreads.iter_mut().zip(residuals).enumerate() {
        *spread = norm(left.column(i)) / libm::sqrt(1.0 - RIDGE);
        let rounding = (2 * (rank + 1) * cells) as f64 * f64::EPSILON * *spread;
        *residual = rest.column(i).iter().map(|entry| entry.abs()).sum::<f64>() + rounding;
    }
    Ok(())
}

/// The least level that the walk keeps every row below, except with probability [`MISS`]; at most `high`.
fn union_bound(spreads: &[f64], residuals: &[f64], mut high: f64) -> f64 {
    let mut low = 0.0;
    for _ in 0..40 {
        let level = (low + high) / 2.0;
        let tail = |(spread, residual): (&f64, &f64)| {
            let ratio = (level - residual).max(0.0) / spread.max(f64::MIN_POSITIVE);
            2.0 * libm::exp(-ratio * ratio / 2.0)
        };
        let holds = spreads.iter().zip(residuals).map(tail).sum::<f64>() <= MISS;
        *(if holds { &mut high } else { &mut low }) = level;
    }
    high
}
