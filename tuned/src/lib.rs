//! faer behind a few plain functions on column-major slices.
//!
//! A crate of its own, so that faer's generic kernels are compiled once and not with every change to the core.

mod threads;

use core::mem::MaybeUninit;

use faer::dyn_stack::{MemStack, StackReq};
use faer::linalg::cholesky::llt::factor as llt;
use faer::linalg::matmul::triangular::{self, BlockStructure};
use faer::linalg::{evd, matmul, triangular_inverse, triangular_solve};
use faer::{Accum, ColMut, MatMut, MatRef, Par};

/// A column-major matrix, or the transpose of one. `rows` and `cols` describe it as stored.
#[derive(Clone, Copy)]
pub struct Operand<'a> {
    pub data: &'a [f64],
    pub rows: usize,
    pub cols: usize,
    pub transposed: bool,
}

impl<'a> Operand<'a> {
    fn view(self) -> MatRef<'a, f64> {
        let stored = MatRef::from_column_major_slice(self.data, self.rows, self.cols);
        if self.transposed { stored.transpose() } else { stored }
    }
}

/// The scratch is less than faer asks for.
#[derive(Debug, PartialEq, Eq)]
pub struct ShortScratch;

fn stack(scratch: &mut [u8], needed: StackReq) -> Result<&mut MemStack, ShortScratch> {
    // SAFETY: the SIMD kernels take their scratch as `MaybeUninit`, which has the layout of `u8`. They store only
    // plain numbers there, and the core zeroes whatever it takes from its workspace before reading it.
    let stack = MemStack::new(unsafe { &mut *(core::ptr::from_mut(scratch) as *mut [MaybeUninit<u8>]) });
    if stack.can_hold(needed) { Ok(stack) } else { Err(ShortScratch) }
}

/// `out += scale · a · b`.
pub fn multiply_add(out: &mut [f64], scale: f64, a: Operand, b: Operand, threads: usize) {
    let a = a.view();
    let b = b.view();
    let out = MatMut::from_column_major_slice_mut(out, a.nrows(), b.ncols());
    threads::run(threads, [a.nrows(), a.ncols(), b.ncols()], |par| {
        matmul::matmul(out, Accum::Add, a, b, scale, par)
    });
}

/// The lower triangle of `out += a · aᵀ`.
pub fn add_outer_lower(out: &mut [f64], a: Operand, threads: usize) {
    let a = a.view();
    let out = MatMut::from_column_major_slice_mut(out, a.nrows(), a.nrows());
    let lower = BlockStructure::TriangularLower;
    let full = BlockStructure::Rectangular;
    threads::run(threads, [a.nrows(), a.ncols(), a.nrows()], |par| {
        triangular::matmul(out, lower, Accum::Add, a, full, a.transpose(), full, 1.0, par)
    });
}

/// Overwrites the lower triangle with its Cholesky factor. False if the matrix is not positive definite.
pub fn cholesky(
    matrix: &mut [f64],
    n: usize,
    scratch: &mut [u8],
    threads: usize,
) -> Result<bool, ShortScratch> {
    let matrix = MatMut::from_column_major_slice_mut(matrix, n, n);
    threads::run(threads, [n; 3], |par| {
        let stack = stack(scratch, cholesky_needs(n, par))?;
        Ok(llt::cholesky_in_place(matrix, Default::default(), par, stack, Default::default()).is_ok())
    })
}

fn cholesky_needs(n: usize, par: Par) -> StackReq {
    llt::cholesky_in_place_scratch::<f64>(n, par, Default::default())
}

/// Bytes of scratch that are enough for [`cholesky`] up to this size, on any number of threads and at any alignment.
pub fn cholesky_scratch(n: usize) -> u64 {
    (n as u64).saturating_mul(8).saturating_add(1024)
}

/// `rhs ← lower⁻¹ · rhs`; a transposed operand solves with the transpose.
pub fn solve_lower(lower: Operand, rhs: &mut [f64], cols: usize, threads: usize) {
    let rhs = MatMut::from_column_major_slice_mut(rhs, lower.rows, cols);
    threads::run(threads, [lower.rows, lower.rows, cols], |par| {
        if lower.transposed {
            triangular_solve::solve_upper_triangular_in_place(lower.view(), rhs, par);
        } else {
            triangular_solve::solve_lower_triangular_in_place(lower.view(), rhs, par);
        }
    });
}

/// Writes the lower triangle of `lower⁻¹`.
pub fn invert_lower(out: &mut [f64], lower: Operand, threads: usize) {
    let out = MatMut::from_column_major_slice_mut(out, lower.rows, lower.rows);
    threads::run(threads, [lower.rows; 3], |par| {
        triangular_inverse::invert_lower_triangular(out, lower.view(), par)
    });
}

/// Eigenvalues in increasing order, and their vectors. False if they do not converge.
pub fn eigen(
    matrix: Operand,
    values: &mut [f64],
    vectors: &mut [f64],
    scratch: &mut [u8],
    threads: usize,
) -> Result<bool, ShortScratch> {
    let n = matrix.rows;
    threads::run(threads, [n; 3], |par| {
        let stack = stack(scratch, eigen_needs(n, par))?;
        let values = ColMut::from_slice_mut(values).as_diagonal_mut();
        let vectors = MatMut::from_column_major_slice_mut(vectors, n, n);
        Ok(evd::self_adjoint_evd(matrix.view(), values, Some(vectors), par, stack, Default::default())
            .is_ok())
    })
}

fn eigen_needs(n: usize, par: Par) -> StackReq {
    evd::self_adjoint_evd_scratch::<f64>(n, evd::ComputeEigenvectors::Yes, par, Default::default())
}

/// The same as [`cholesky_scratch`], for [`eigen`]. Unlike faer's own figure, it is sure to grow with `n`.
pub fn eigen_scratch(n: usize) -> u64 {
    let n = n as u64;
    n.saturating_add(16).saturating_mul(n.saturating_add(128)).saturating_mul(40).saturating_add(16384)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_stated_scratch_covers_what_faer_asks_for_and_is_near_it() {
        for par in [Par::Seq, Par::rayon(2), Par::rayon(64), Par::rayon(threads::MOST_THREADS)] {
            for n in (1..=4096).filter(|&n| par == Par::Seq || threads::are_worthwhile([n; 3])) {
                let cases =
                    [(cholesky_scratch(n), cholesky_needs(n, par)), (eigen_scratch(n), eigen_needs(n, par))];
                for (stated, needs) in cases {
                    // On small matrices faer changes to a method that needs far less.
                    let needed = needs.unaligned_bytes_required() as u64;
                    assert!(
                        needed <= stated && stated <= 2 * needed + (2 << 20),
                        "{n} {par:?}: {needed} of {stated}"
                    );
                }
            }
        }
    }

    #[test]
    fn short_scratch_is_not_taken_for_a_bad_matrix() {
        let mut identity = [1.0, 0.0, 0.0, 1.0];
        let operand = Operand { data: &identity, rows: 2, cols: 2, transposed: false };
        assert_eq!(eigen(operand, &mut [0.0; 2], &mut [0.0; 4], &mut [], 1), Err(ShortScratch));
        assert_eq!(cholesky(&mut identity, 2, &mut [], 1), Err(ShortScratch));
    }
}
