//! The symmetric eigenproblem: Householder reduction to a tridiagonal matrix, then shifted QR sweeps.

use super::{
    Backend, Matrix, Size, Workspace, add_scaled, dot, layout, max_abs, norm, power_of_two_below, scale,
};
use crate::error::{Error, Result, Status, ensure};

const NO_CONVERGENCE: Error = Error::new(
    Status::Numerical,
    "an eigendecomposition did not converge: rescale the queries, or try another method",
);

layout! {
    struct Tridiagonal(n: usize) {
        off_diagonal: [f64; n],
        scratch: [f64; n],
    }
}

#[cfg(feature = "tuned")]
layout! {
    struct TunedScratch(n: usize) {
        input: Matrix(n, n),
        scratch: Bytes(geodp_tuned::eigen_scratch(n)),
    }
}

pub(crate) fn eigen_size(n: usize, backend: Backend) -> Size {
    match backend {
        #[cfg(feature = "tuned")]
        Backend::Tuned { .. } => TunedScratch::size(n),
        Backend::Portable => Tridiagonal::size(n),
    }
}

/// Replaces a symmetric matrix by its eigenvectors, as columns, with `values` in increasing order.
pub(crate) fn eigen(matrix: &mut Matrix, values: &mut [f64], work: &mut Workspace) -> Result<()> {
    let n = matrix.rows();
    let mut work = work.scope_within(|backend| eigen_size(n, backend));
    let values = &mut values[..n];
    ensure(matrix.entries().iter().all(|entry| entry.is_finite()), NO_CONVERGENCE)?;
    let unit = power_of_two_below(max_abs(matrix.entries()));
    scale(matrix.entries_mut(), 1.0 / unit);
    match work.backend() {
        #[cfg(feature = "tuned")]
        Backend::Tuned { threads } => {
            let TunedScratch { mut input, scratch } = TunedScratch::take(n, &mut work)?;
            input.copy_from(matrix.view());
            let solved =
                geodp_tuned::eigen(input.view().into(), values, matrix.entries_mut(), scratch, threads);
            ensure(solved.or(Err(crate::error::BUFFER_TOO_SMALL))?, NO_CONVERGENCE)?;
        }
        Backend::Portable => {
            let Tridiagonal { off_diagonal, scratch } = Tridiagonal::take(n, &mut work)?;
            tridiagonalise(matrix, values, off_diagonal, scratch);
            multiply_out_reflections(matrix);
            diagonalise(matrix, values, off_diagonal)?;
            for j in 0..n {
                let least = (j..n).min_by(|&a, &b| values[a].total_cmp(&values[b])).unwrap_or(j);
                values.swap(j, least);
                matrix.swap_columns(j, least);
            }
        }
    }
    scale(values, unit);
    Ok(())
}

/// Leaves the unit vector of reflection `k`, or zeros for none, below the diagonal in column `k`.
fn tridiagonalise(matrix: &mut Matrix, diagonal: &mut [f64], off_diagonal: &mut [f64], scratch: &mut [f64]) {
    let n = matrix.rows();
    for k in 0..n {
        diagonal[k] = matrix[(k, k)];
        let v = &mut matrix.column_mut(k)[k + 1..];
        let length = norm(v);
        if length < 1e-150 {
            v.fill(0.0);
            continue;
        }
        off_diagonal[k] = -length.copysign(v[0]);
        v[0] -= off_diagonal[k];
        scale(v, 1.0 / norm(v));
        // The trailing block becomes A − v·wᵀ − w·vᵀ, with w = 2(Av − (vᵀAv)v). Only its lower triangle is kept.
        let w = &mut scratch[k + 1..];
        w.fill(0.0);
        for j in k + 1..n {
            let v = &matrix.column(k)[j..];
            let column = &matrix.column(j)[j..];
            let at = j - k - 1;
            w[at] += 2.0 * dot(column, v);
            add_scaled(&mut w[at + 1..], 2.0 * v[0], &column[1..]);
        }
        let v = &matrix.column(k)[k + 1..];
        add_scaled(w, -dot(v, w), v);
        for j in k + 1..n {
            let (v, column) = matrix.column_pair(k, j);
            let v = &v[j..];
            let w = &w[j - k - 1..];
            column[j..]
                .iter_mut()
                .zip(v.iter().zip(w))
                .for_each(|(entry, (vi, wi))| *entry -= vi * w[0] + wi * v[0]);
        }
    }
}

/// Builds the product of the reflections in their own storage, last first.
fn multiply_out_reflections(matrix: &mut Matrix) {
    let n = matrix.rows();
    for k in (0..n).rev() {
        for j in k + 1..n {
            let (v, column) = matrix.column_pair(k, j);
            let v = &v[k + 1..];
            let column = &mut column[k + 1..];
            add_scaled(column, -2.0 * dot(v, column), v);
        }
        matrix.column_mut(k).fill(0.0);
        matrix[(k, k)] = 1.0;
    }
}

/// Implicit QR with Wilkinson's shift, rotating the columns of `vectors` along.
fn diagonalise(vectors: &mut Matrix, d: &mut [f64], e: &mut [f64]) -> Result<()> {
    let negligible = f64::EPSILON * max_abs(d).max(max_abs(e));
    let mut last = d.len().saturating_sub(1);
    let mut sweeps_left = 30 * d.len();
    while last > 0 {
        if e[last - 1].abs() <= negligible {
            last -= 1;
            continue;
        }
        sweeps_left = sweeps_left.checked_sub(1).ok_or(NO_CONVERGENCE)?;
        let first = (1..last).rev().find(|&i| e[i - 1].abs() <= negligible).unwrap_or(0);
        let half_gap = (d[last - 1] - d[last]) / 2.0;
        let corner = e[last - 1];
        let shift = d[last] - corner * corner / (half_gap + norm(&[half_gap, corner]).copysign(half_gap));
        let mut x = d[first] - shift;
        let mut bulge = e[first];
        for k in first..last {
            let length = norm(&[x, bulge]);
            let (c, s) = if length > 0.0 { (x / length, bulge / length) } else { (1.0, 0.0) };
            if k > first {
                e[k - 1] = length;
            }
            let top = d[k];
            let bottom = d[k + 1];
            let link = e[k];
            d[k] = c * c * top + 2.0 * c * s * link + s * s * bottom;
            d[k + 1] = top + bottom - d[k];
            e[k] = c * s * (bottom - top) + (c * c - s * s) * link;
            if k + 1 < last {
                (x, bulge) = (e[k], s * e[k + 1]);
                e[k + 1] *= c;
            }
            let (left, right) = vectors.column_pair(k, k + 1);
            left.iter_mut().zip(right).for_each(|(l, r)| (*l, *r) = (c * *l + s * *r, c * *r - s * *l));
        }
    }
    Ok(())
}
