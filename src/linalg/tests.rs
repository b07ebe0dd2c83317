use std::vec;
use std::vec::Vec;

use nalgebra::DMatrix;

use super::*;
use crate::testing::{BACKENDS, random_matrix, to_owned, with_workspace};

const SIZES: [usize; 9] = [1, 2, 3, 7, 8, 9, 33, 64, 131];

fn view(matrix: &DMatrix<f64>) -> View<'_> {
    View::new(matrix.as_slice(), matrix.nrows(), matrix.ncols())
}

fn borrow(matrix: &mut DMatrix<f64>) -> Matrix<'_> {
    let (rows, cols) = matrix.shape();
    Matrix::new(matrix.as_mut_slice(), rows, cols)
}

#[test]
fn products_match_nalgebra_for_every_transposition() {
    for (&backend, n) in BACKENDS.iter().flat_map(|backend| SIZES.map(|n| (backend, n))) {
        let a = random_matrix(n, n + 2, 1);
        let b = random_matrix(n + 2, 5, 2);
        let a_t = a.transpose();
        let b_t = b.transpose();
        for left in [view(&a), view(&a_t).t()] {
            for right in [view(&b), view(&b_t).t()] {
                let mut out = DMatrix::from_element(n, 5, 9.0);
                multiply(&mut borrow(&mut out), left, right, backend);
                assert!((out - &a * &b).amax() < 1e-12);
            }
            let mut out = DMatrix::from_element(n, n, 9.0);
            outer(&mut borrow(&mut out), left, backend);
            assert!((out - &a * &a_t).amax() < 1e-12);
        }
    }
}

#[test]
fn cholesky_and_its_solves_match_nalgebra() {
    for (&backend, n) in BACKENDS.iter().flat_map(|backend| SIZES.map(|n| (backend, n))) {
        let root = random_matrix(n, 2 * n, 3);
        let mut lower = &root * root.transpose();
        let expected = lower.clone().cholesky().unwrap().l();
        with_workspace(cholesky_size(n, backend), backend, |work| cholesky(&mut borrow(&mut lower), work))
            .unwrap();
        assert!((&lower - &expected).amax() < 1e-10);
        let mut solved = root.clone();
        let mut inverse = lower.clone();
        solve_lower(view(&lower).t(), &mut borrow(&mut solved), backend);
        assert!((expected.transpose() * solved - &root).amax() < 1e-10);
        invert_lower(&mut borrow(&mut inverse), &borrow(&mut lower), backend);
        assert!((inverse * &expected - DMatrix::identity(n, n)).amax() < 1e-10);
        let mut negative = -(&root * root.transpose());
        assert!(
            with_workspace(cholesky_size(n, backend), backend, |work| cholesky(
                &mut borrow(&mut negative),
                work
            ))
            .is_err()
        );
    }
}

#[test]
fn eigenpairs_match_nalgebra_at_any_rank_and_scale() {
    for (&backend, n) in BACKENDS.iter().flat_map(|backend| SIZES.map(|n| (backend, n))) {
        let square = random_matrix(n, n, 4);
        let thin = random_matrix(n, 2, 5);
        let cases = [
            &square + square.transpose(),
            &thin * thin.transpose(),
            DMatrix::identity(n, n),
            DMatrix::zeros(n, n),
        ];
        for (matrix, unit) in cases.iter().flat_map(|matrix| [(matrix, 1.0), (matrix, 1e-200)]) {
            let mut expected: Vec<f64> = matrix.symmetric_eigenvalues().iter().copied().collect();
            expected.sort_by(f64::total_cmp);
            let mut vectors = matrix * unit;
            let mut values = vec![0.0; n];
            with_workspace(eigen_size(n, backend), backend, |work| {
                eigen(&mut borrow(&mut vectors), &mut values, work)
            })
            .unwrap();
            scale(&mut values, 1.0 / unit);
            assert!(values.iter().zip(&expected).all(|(a, b)| (a - b).abs() < 1e-10));
            assert!((matrix * &vectors - &vectors * DMatrix::from_diagonal(&values.into())).amax() < 1e-10);
            assert!((vectors.transpose() * &vectors - DMatrix::identity(n, n)).amax() < 1e-12);
        }
    }
}

#[test]
fn pivoted_qr_finds_the_rank_and_an_orthonormal_basis() {
    let matrix = random_matrix(20, 6, 6) * random_matrix(6, 30, 7);
    let mut factored = matrix.clone();
    let mut order = [0; 30];
    let mut basis = borrow(&mut factored);
    let rank = with_workspace(pivoted_qr_size(30), Backend::Portable, |work| {
        pivoted_qr(&mut basis, &mut order, 1e-10, work)
    });
    assert_eq!(rank, Ok(6));
    let basis = to_owned(basis.view().stored_columns(0..6));
    assert!((basis.transpose() * &basis - DMatrix::identity(6, 6)).amax() < 1e-14);
    assert!((&basis * basis.transpose() * &matrix - &matrix).amax() < 1e-12);
    assert!((matrix.column(order[0] as usize).normalize() - basis.column(0)).amax() < 1e-14);
}

#[test]
fn kronecker_products_match_the_written_out_matrix() {
    let factors = [random_matrix(4, 2, 8), random_matrix(1, 3, 9), random_matrix(5, 4, 10)];
    let x = random_matrix(24, 1, 11);
    let mut y = DMatrix::zeros(20, 1);
    let size = kronecker_size(factors.iter().map(DMatrix::shape));
    let apply = |factor: &&DMatrix<f64>, x: &[f64], y: &mut [f64]| multiply_vector(y, view(factor), x);
    with_workspace(size, Backend::Portable, |work| {
        kronecker(factors.iter(), |factor| factor.shape(), apply, x.as_slice(), y.as_mut_slice(), work)
            .unwrap();
    });
    assert!((factors[0].kronecker(&factors[1]).kronecker(&factors[2]) * x - y).amax() < 1e-13);
}

#[cfg(feature = "tuned")]
#[test]
fn want_of_scratch_is_not_taken_for_a_matrix_that_is_not_definite() {
    let identity = DMatrix::identity(5, 5);
    let backend = Backend::Tuned { threads: 1 };
    let factored = with_workspace(Size::ZERO, backend, |work| {
        factor_if_definite(&mut borrow(&mut identity.clone()), work)
    });
    assert_eq!(factored, Err(crate::error::BUFFER_TOO_SMALL));
}
