//! Orthonormal bases: by Gram–Schmidt with column pivoting, or faster where the rank is clear.

use super::{
    Backend, Matrix, Size, Workspace, add_outer_lower, add_scaled, cholesky_size, dot, factor_if_definite,
    invert_lower, layout, max_abs, multiply, norm, scale,
};
use crate::error::Result;

layout! {
    struct Distances(cols: usize) const {
        distances: [f64; cols],
    }
}

pub(crate) const fn pivoted_qr_size(cols: usize) -> Size {
    Distances::size(cols)
}

/// Finds the rank `r`, and leaves an orthonormal basis of the columns' span in the first `r` columns.
///
/// `order[k]` is the column that gave basis vector `k`: always the one farthest from the span so far. It stops when
/// every column is within `tolerance` of the span, so scale the columns alike first if the rank is what matters.
pub(crate) fn pivoted_qr(
    matrix: &mut Matrix,
    order: &mut [u32],
    tolerance: f64,
    work: &mut Workspace,
) -> Result<usize> {
    let cols = matrix.cols();
    let mut work = work.scope_within(|_| pivoted_qr_size(cols));
    let Distances { distances } = Distances::take(cols, &mut work)?;
    for j in 0..cols {
        (order[j], distances[j]) = (j as u32, norm(matrix.column(j)));
    }
    let most = cols.min(matrix.rows());
    for k in 0..most {
        work.report("finding independent queries", k as f64 / most as f64)?;
        let pivot = (k..cols).rev().max_by(|&a, &b| distances[a].total_cmp(&distances[b])).unwrap_or(k);
        matrix.swap_columns(k, pivot);
        order.swap(k, pivot);
        distances.swap(k, pivot);
        // A second pass restores the orthogonality that cancellation took from the first.
        (0..k).for_each(|earlier| remove_component(matrix, k, earlier));
        let length = norm(matrix.column(k));
        if length <= tolerance {
            return Ok(k);
        }
        scale(matrix.column_mut(k), 1.0 / length);
        for (j, distance) in distances.iter_mut().enumerate().skip(k + 1) {
            if *distance > tolerance {
                remove_component(matrix, j, k);
                *distance = norm(matrix.column(j));
            }
        }
    }
    Ok(most)
}

fn remove_component(matrix: &mut Matrix, from: usize, unit: usize) {
    let (column, unit) = matrix.column_pair(from, unit);
    add_scaled(column, -dot(column, unit), unit);
}

layout! {
    struct Factors(cols: usize) {
        lower: Matrix(cols, cols),
        inverse: Matrix(cols, cols),
    }
}

pub(crate) fn orthonormalise_size(cols: usize, backend: Backend) -> Size {
    Factors::size(cols).and(cholesky_size(cols, backend)).only_if(!backend.is_portable())
}

/// One pass of Cholesky QR on columns of length 1. It is all matrix products, so it pays on the tuned back end alone.
///
/// Returns false on the other, or unless the columns are so far from dependent that their span keeps its digits.
pub(crate) fn orthonormalise(matrix: &Matrix, out: &mut Matrix, work: &mut Workspace) -> Result<bool> {
    const LARGEST_INVERSE: f64 = 30.0;
    let cols = matrix.cols();
    let backend = work.backend();
    let mut work = work.scope_within(|backend| orthonormalise_size(cols, backend));
    if backend.is_portable() {
        return Ok(false);
    }
    let Factors { mut lower, mut inverse } = Factors::take(cols, &mut work)?;
    add_outer_lower(&mut lower, matrix.t(), backend);
    if !factor_if_definite(&mut lower, &mut work)? {
        return Ok(false);
    }
    invert_lower(&mut inverse, &lower, backend);
    let is_clear = max_abs(inverse.entries()) < LARGEST_INVERSE;
    if is_clear {
        multiply(out, matrix.view(), inverse.t(), backend);
    }
    Ok(is_clear)
}
