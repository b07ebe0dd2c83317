//! Turns a real strategy into integers, and finds the exact way back from the rounded one.
//!
//! The strategy is written as `T·B`, where `B` holds independent queries scaled to integers, and only `T` is rounded.
//! Its rows then span exactly what the queries span, so the answers are exactly unbiased. If the queries are not
//! integers in any unit, the strategy itself is rounded, finely, and the bias that remains is measured.

use super::bits::Bits;
use crate::error::{Error, Result, Status, ensure};
use crate::geometry::gram::batch;
use crate::geometry::reduced::{Reduced, Subspace};
use crate::linalg::{
    Matrix, Size, Square, View, Workspace, layout, max_abs, multiply, multiply_add, norm, pivoted_qr,
    pivoted_qr_size, solve_lower,
};
use crate::workload::Queries;

layout! {
    /// The independent queries, as columns of whole numbers.
    struct Whole(cells: usize, rank: usize) {
        whole: Matrix(cells, rank),
    }
}

layout! {
    struct Mixing(rank: usize, rows: usize) {
        lower: Matrix(rank, rank),
        mixture: Matrix(rank, rows),
    }
}

pub(super) fn round_strategy_size(rank: usize, rows: usize, cells: usize) -> Size {
    Whole::size(cells, rank).and(Mixing::size(rank, rows))
}

/// Writes an integer multiple of nearly `T·Qᵀ` to `out`, with a column for each cell, where `root = Tᵀ`.
///
/// No column is longer than `2^max_bits`. Returns whether its rows lie exactly in the queries' span.
pub(super) fn round_strategy(
    queries: &Queries,
    reduced: &Reduced,
    root: View,
    max_bits: Bits,
    out: &mut Matrix,
    work: &mut Workspace,
) -> Result<bool> {
    match &reduced.subspace {
        Some(subspace) => multiply(out, root.t(), subspace.basis.t(), work.backend()),
        None => out.copy_from(root.t()),
    }
    let longest = (0..out.cols()).map(|j| norm(out.column(j))).fold(f64::MIN_POSITIVE, f64::max);
    let bits = match &reduced.subspace {
        Some(subspace)
            if round_in_span(
                queries,
                reduced,
                subspace,
                Unrounded { root, longest },
                max_bits,
                out,
                work,
            )? =>
        {
            return Ok(true);
        }
        Some(_) => Bits::FINE.min(max_bits),
        // Nothing here has a ridge to keep faint directions clear of the rounding, so it gets bits to spare.
        None => max_bits.min(Bits(30)),
    };
    out.entries_mut()
        .iter_mut()
        .for_each(|entry| *entry = libm::round(*entry / longest * bits.column_length()));
    Ok(reduced.subspace.is_none())
}

/// A real strategy.
#[derive(Clone, Copy)]
struct Unrounded<'a> {
    /// `Tᵀ`.
    root: View<'a>,
    /// The length of its longest column.
    longest: f64,
}

/// Leaves `out` as it is, and returns false, if the exact way does not fit.
fn round_in_span(
    queries: &Queries,
    reduced: &Reduced,
    subspace: &Subspace,
    Unrounded { root, longest }: Unrounded,
    max_bits: Bits,
    out: &mut Matrix,
    work: &mut Workspace,
) -> Result<bool> {
    let cells = reduced.cells;
    let rank = reduced.rank;
    let backend = work.backend();
    let mut work = work.scope_within(|_| round_strategy_size(rank, root.cols(), cells));
    let Whole { mut whole } = Whole::take(cells, rank, &mut work)?;
    for (k, &row) in subspace.pivots.iter().enumerate() {
        queries.write_rows(row as usize, &mut Matrix::new(whole.column_mut(k), cells, 1));
        if !scale_to_integers(whole.column_mut(k)) {
            return Ok(false);
        }
    }
    if (rank, root.cols()) == (1, 1) && max_abs(whole.entries()) <= max_bits.column_length() {
        out.copy_from(whole.t());
        return Ok(true);
    }
    // Rounding `T` moves a column of the strategy by about this much.
    let coarseness = norm(whole.entries()) * libm::sqrt(reduced.longest_point_squared());
    let length = (coarseness * Bits::USUAL.column_length()).min(max_bits.column_length());
    if length < coarseness * Bits::LEAST.column_length() {
        return Ok(false);
    }
    // `Q` came from these queries in this order, so `BQ` is lower triangular.
    let Mixing { mut lower, mut mixture } = Mixing::take(rank, root.cols(), &mut work)?;
    multiply(&mut lower, whole.t(), subspace.basis.view(), backend);
    mixture.copy_from(root);
    solve_lower(lower.t(), &mut mixture, backend);
    mixture.entries_mut().iter_mut().for_each(|entry| *entry = libm::round(*entry / longest * length));
    let sums_are_exact =
        max_abs(mixture.entries()) * max_abs(whole.entries()) * (rank as f64) < Bits(53).column_length();
    if sums_are_exact {
        multiply(out, mixture.t(), whole.t(), backend);
    }
    Ok(sums_are_exact)
}

/// Divides a query by its smallest entry or by a power of two, if that makes it whole within 24 bits.
pub(super) fn scale_to_integers(query: &mut [f64]) -> bool {
    let nonzero = query.iter().map(|entry| entry.abs()).filter(|&entry| entry > 0.0);
    let lowest_bit = |entry: f64| {
        libm::scalbn(1.0, libm::ilogb(entry) - 52 + (entry.to_bits() | 1 << 52).trailing_zeros() as i32)
    };
    let units =
        [nonzero.clone().fold(f64::MAX, f64::min), nonzero.clone().map(lowest_bit).fold(f64::MAX, f64::min)];
    let divides = |unit: f64, entry: f64| {
        entry / unit <= Bits(24).column_length() && libm::round(entry / unit) * unit == entry
    };
    let Some(unit) = units.into_iter().find(|&unit| nonzero.clone().all(|entry| divides(unit, entry))) else {
        return false;
    };
    query.iter_mut().for_each(|entry| *entry = libm::round(*entry / unit));
    true
}

layout! {
    struct Inverting(rank: usize, rows: usize) {
        inner: Matrix(rows, rank),
        basis: Matrix(rows, rank),
        solved: Matrix(rank, rows),
        row_scales: [f64; rows],
        order: [u32; rank],
    }
}

pub(super) fn responses_size(rank: usize, rows: usize) -> Size {
    Inverting::size(rank, rows).and(pivoted_qr_size(rank).or(Square::size(rank)))
}

/// Writes the transpose of the least-squares inverse of `strategy`: column `j` is how the estimate of cell `j` responds
/// to each measured value. Both have a column for each cell. The strategy's rows must span the queries.
pub(super) fn responses(
    reduced: &Reduced,
    strategy: View,
    out: &mut Matrix,
    work: &mut Workspace,
) -> Result<()> {
    let rows = strategy.rows();
    let rank = reduced.rank;
    let backend = work.backend();
    let mut work = work.scope_within(|_| responses_size(rank, rows));
    let Inverting { mut inner, mut basis, mut solved, row_scales, order } =
        Inverting::take(rank, rows, &mut work)?;
    match &reduced.subspace {
        Some(subspace) => multiply(&mut inner, strategy, subspace.basis.view(), backend),
        None => inner.copy_from(strategy),
    }
    // Scaling the rows of a square matrix changes only the conditioning of its inverse.
    for (i, row_scale) in row_scales.iter_mut().enumerate() {
        let largest = (0..rank).fold(f64::MIN_POSITIVE, |most, k| inner[(i, k)].abs().max(most));
        *row_scale = if rows == rank { 1.0 / largest } else { 1.0 };
    }
    (0..rank)
        .for_each(|k| inner.column_mut(k).iter_mut().zip(&*row_scales).for_each(|(entry, by)| *entry *= by));
    basis.copy_from(inner.view());
    let singular = Error::new(
        Status::Numerical,
        "the rounded strategy cannot answer every query: try the method `auto`",
    );
    ensure(pivoted_qr(&mut basis, order, 1e-14 * max_abs(inner.entries()), &mut work)? == rank, singular)?;

    // With `inner·P = basis·U`, the inverse is `P·U⁻¹·basisᵀ`.
    let mut lower = Square::take(rank, &mut work)?.matrix;
    solved.fill_with(|k, i| inner[(i, order[k] as usize)]);
    multiply(&mut lower, solved.view(), basis.view(), backend);
    solved.copy_from(basis.t());
    solve_lower(lower.t(), &mut solved, backend);
    for (k, &column) in order.iter().enumerate() {
        inner
            .column_mut(column as usize)
            .iter_mut()
            .enumerate()
            .for_each(|(i, entry)| *entry = solved[(k, i)] * row_scales[i]);
    }
    match &reduced.subspace {
        Some(subspace) => multiply(out, inner.view(), subspace.basis.t(), backend),
        None => out.copy_from(inner.view()),
    }
    Ok(())
}

layout! {
    struct Rebuilding(queries: &Queries, inputs: usize) {
        rows: Matrix(queries.cells(), batch(queries.rows())),
        weights: Matrix(inputs, batch(queries.rows())),
    }
}

pub(super) fn bias_size(queries: &Queries, rows: usize) -> Size {
    Rebuilding::size(queries, rows).only_if(queries.has_matrix())
}

/// The most that one record biases any answer. Zero if that is within the rounding of floats.
pub(super) fn bias_per_record(
    queries: &Queries,
    strategy: View,
    responses: View,
    work: &mut Workspace,
) -> Result<f64> {
    if !queries.has_matrix() {
        return Ok(0.0);
    }
    let count = queries.rows();
    let cells = queries.cells();
    let backend = work.backend();
    let mut work = work.scope_within(|_| bias_size(queries, strategy.rows()));
    let Rebuilding { mut rows, mut weights } = Rebuilding::take(queries, strategy.rows(), &mut work)?;
    let mut largest = 0.0f64;
    let mut bias = 0.0f64;
    for start in (0..count).step_by(batch(count)) {
        rows.reshape(cells, batch(count - start));
        queries.write_rows(start, &mut rows);
        largest = largest.max(max_abs(rows.entries()));
        multiply(&mut weights, responses, rows.view(), backend);
        multiply_add(&mut rows, -1.0, strategy.t(), weights.view(), backend);
        bias = bias.max(max_abs(rows.entries()));
    }
    Ok(if bias > 1e-13 * largest { bias } else { 0.0 })
}
