//! The Cholesky factorisation, and solves with triangular factors.

use super::{Backend, Matrix, Size, View, Workspace, add_scaled, dot, scale};
use crate::error::{Error, Result, Status, ensure};

const NOT_DEFINITE: Error = Error::new(
    Status::Numerical,
    "a matrix that should be positive definite is not: the queries are too close to dependent for this method",
);

#[cfg(feature = "tuned")]
crate::linalg::layout! {
    struct TunedScratch(n: usize) {
        scratch: Bytes(geodp_tuned::cholesky_scratch(n)),
    }
}

#[cfg_attr(not(feature = "tuned"), expect(unused_variables))]
pub(crate) fn cholesky_size(n: usize, backend: Backend) -> Size {
    match backend {
        #[cfg(feature = "tuned")]
        Backend::Tuned { .. } => TunedScratch::size(n),
        Backend::Portable => Size::ZERO,
    }
}

/// Replaces a positive definite matrix by the lower triangular `L` with `L·Lᵀ` equal to it. Reads the lower triangle.
pub(crate) fn cholesky(matrix: &mut Matrix, work: &mut Workspace) -> Result<()> {
    ensure(factor_if_definite(matrix, work)?, NOT_DEFINITE)
}

/// [`cholesky`], for a caller that can do without the factor. False, with the matrix spoilt, if it is not definite.
pub(crate) fn factor_if_definite(matrix: &mut Matrix, work: &mut Workspace) -> Result<bool> {
    let n = matrix.rows();
    match work.backend() {
        #[cfg(feature = "tuned")]
        Backend::Tuned { threads } => {
            let mut work = work.scope_within(|backend| cholesky_size(n, backend));
            let TunedScratch { scratch } = TunedScratch::take(n, &mut work)?;
            let definite = geodp_tuned::cholesky(matrix.entries_mut(), n, scratch, threads);
            if !definite.or(Err(crate::error::BUFFER_TOO_SMALL))? {
                return Ok(false);
            }
        }
        Backend::Portable => {
            for j in 0..n {
                for k in 0..j {
                    let (column, earlier) = matrix.column_pair(j, k);
                    add_scaled(&mut column[j..], -earlier[j], &earlier[j..]);
                }
                let pivot = matrix[(j, j)];
                if !(pivot > 0.0 && pivot.is_finite()) {
                    return Ok(false);
                }
                scale(&mut matrix.column_mut(j)[j..], 1.0 / libm::sqrt(pivot));
            }
        }
    }
    (0..n).for_each(|j| matrix.column_mut(j)[..j].fill(0.0));
    Ok(true)
}

/// `rhs ← L⁻¹·rhs` for `lower = L.view()`, or `L⁻ᵀ·rhs` for `lower = L.t()`.
pub(crate) fn solve_lower(lower: View, rhs: &mut Matrix, backend: Backend) {
    let cols = rhs.cols();
    match backend {
        #[cfg(feature = "tuned")]
        Backend::Tuned { threads } => {
            geodp_tuned::solve_lower(lower.into(), rhs.entries_mut(), cols, threads)
        }
        Backend::Portable => (0..cols).for_each(|j| solve_lower_vector(lower, rhs.column_mut(j))),
    }
}

/// [`solve_lower`] for one vector.
pub(crate) fn solve_lower_vector(lower: View, x: &mut [f64]) {
    let n = x.len();
    if lower.transposed {
        for i in (0..n).rev() {
            let column = lower.stored_column(i);
            x[i] = (x[i] - dot(&column[i + 1..], &x[i + 1..])) / column[i];
        }
    } else {
        for i in x.iter().position(|entry| *entry != 0.0).unwrap_or(n)..n {
            let column = lower.stored_column(i);
            x[i] /= column[i];
            let solved = x[i];
            add_scaled(&mut x[i + 1..], -solved, &column[i + 1..]);
        }
    }
}

/// `out = L⁻¹`.
pub(crate) fn invert_lower(out: &mut Matrix, lower: &Matrix, backend: Backend) {
    out.reshape(lower.rows(), lower.rows());
    out.fill_with(|i, j| f64::from(i == j));
    match backend {
        #[cfg(feature = "tuned")]
        Backend::Tuned { threads } => {
            geodp_tuned::invert_lower(out.entries_mut(), lower.view().into(), threads)
        }
        Backend::Portable => solve_lower(lower.view(), out, backend),
    }
}
