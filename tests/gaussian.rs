//! The method `gaussian` reaches optima that were computed independently, and states its real error.

mod common;

use common::*;
use geodp::nalgebra::DMatrix;
use geodp::owned::{Plan, Term, Workload};
use geodp::{Factor, Method, PrivacyLoss};

#[track_caller]
fn assert_optimal(workload: &Workload, optimum: f64, slack: f64) -> Plan {
    let plan = plan(workload, Method::Gaussian, RHO);
    let stated = accuracy(&plan, RHO);
    let ratio = stated.total_variance / optimum;
    let bound = stated.lower_bound.unwrap() / optimum;
    assert!(
        (1.0 - 1e-8..1.0 + slack).contains(&ratio) && (0.998..1.0 + 1e-6).contains(&bound),
        "{ratio} {bound}"
    );
    plan
}

/// The optimum by the plain fixed-point iteration on singular values, which shares nothing with the planner.
fn optimum(matrix: &DMatrix<f64>) -> f64 {
    let mut weights = vec![1.0 / matrix.ncols() as f64; matrix.ncols()];
    let mut norm = 0.0;
    for _ in 0..2000 {
        let svd = DMatrix::from_fn(matrix.nrows(), matrix.ncols(), |i, j| matrix[(i, j)] * weights[j].sqrt())
            .svd(false, true);
        norm = svd.singular_values.sum();
        let squares = svd.v_t.unwrap().map(|entry| entry * entry);
        weights = (squares.transpose() * svd.singular_values / norm)
            .iter()
            .map(|weight| weight.max(1e-30))
            .collect();
    }
    norm * norm
}

#[test]
fn prefixes_and_ranges_reach_the_optimum() {
    for (cells, prefix, ranges) in
        [(1, 1.0, 1.0), (16, 45.66535677, 413.1402164), (256, 1631.403043, 276929.3082)]
    {
        assert_optimal(&Workload::single(cells, Factor::Prefix).unwrap(), prefix, 5e-4);
        assert_optimal(&Workload::single(cells, Factor::Ranges).unwrap(), ranges, 5e-4);
    }
}

#[test]
fn a_written_out_matrix_does_as_well() {
    assert_optimal(&dense(&ranges_matrix(16)), 413.1402164, 1e-3);
}

fn awkward_matrices() -> Vec<(DMatrix<f64>, u64)> {
    let bits = random_bits(6, 30, 3);
    vec![
        (random_bits(8, 40, 1), 8),
        (random_matrix(12, 9, 2), 9),
        (random_matrix(9, 12, 2), 9),
        (DMatrix::from_fn(6, 30, |i, j| bits[(i, j)] * 10f64.powi(i as i32)), 6),
        (DMatrix::from_fn(3, 50, |i, j| (j as f64).powi(i as i32)), 3),
        (random_bits(14, 4, 4) * random_bits(4, 11, 5), 4),
        (DMatrix::from_fn(10, 6, |i, j| bits[(j, i)] * 30f64.powi(j as i32)), 6),
        (DMatrix::from_row_slice(3, 3, &[0.0, 0.0, 0.0, 1.0, 0.0, -1.0, 2.0, 0.0, -2.0]), 1),
    ]
}

#[test]
fn wide_tall_scaled_and_dependent_matrices_reach_the_optimum_without_bias() {
    for (matrix, rank) in awkward_matrices() {
        let plan = assert_optimal(&dense(&matrix), optimum(&matrix), 1.5e-3);
        assert_eq!(plan.view().rank(), rank);
        assert!(plan.view().bias_per_record() < 1e-10);
        assert_stated_error_is_real(&plan, RHO, 1000);
        let extreme = PrivacyLoss::Approximate { epsilon: 1e-4, delta: 1e-18 };
        assert!(accuracy(&plan, extreme).total_variance > 5e9 * accuracy(&plan, RHO).total_variance);
    }
}

#[test]
fn products_reach_the_product_of_the_optima() {
    let square = Workload::new(&[16, 16], &[Term::new([(0, Factor::Prefix), (1, Factor::Prefix)])]).unwrap();
    assert_stated_error_is_real(&assert_optimal(&square, 2085.324811, 1e-3), RHO, 200);
    let real = random_matrix(2, 5, 6);
    let mixed = [Term::new([(0, Factor::Ranges), (2, factor(&real)), (3, Factor::Identity)])];
    let plan = assert_optimal(
        &Workload::new(&[16, 2, 5, 3], &mixed).unwrap(),
        413.1402164 * optimum(&real) * 3.0,
        2e-3,
    );
    assert_eq!((plan.view().rank(), plan.view().bias_per_record()), (96, 0.0));
    assert_stated_error_is_real(&plan, RHO, 200);
}

#[test]
fn marginals_reach_the_closed_form() {
    assert_optimal(&marginals(&[2; 8], 2..=2), 741.4051828, 1e-5);
    assert_optimal(&marginals(&[2, 5, 7, 50, 100], 2..=2), 30838.22753, 1e-5);
    assert_optimal(&marginals(&[10; 20], 3..=3), 807736839.3, 1e-5);
    let plan = plan(&marginals(&[3, 1, 4, 2], 0..=2), Method::Gaussian, RHO);
    assert_eq!(plan.view().rank(), 18);
    assert_stated_error_is_real(&plan, RHO, 500);
}

#[test]
fn several_terms_are_optimised_together() {
    let terms = [Term::new([(0, Factor::Prefix)]), Term::marginal([1]), Term::new([])];
    let ones = |n| DMatrix::from_element(1, n, 1.0);
    let mut stacked = DMatrix::from_element(9, 15, 1.0);
    stacked.rows_mut(0, 5).copy_from(&prefix_matrix(5).kronecker(&ones(3)));
    stacked.rows_mut(5, 3).copy_from(&ones(5).kronecker(&DMatrix::<f64>::identity(3, 3)));
    let plan = assert_optimal(&Workload::new(&[5, 3], &terms).unwrap(), optimum(&stacked), 1e-3);
    assert_stated_error_is_real(&plan, RHO, 500);
}

#[test]
fn terms_too_large_to_join_share_the_budget_optimally() {
    let terms = [Term::new([(0, Factor::Prefix), (1, Factor::Prefix)]), Term::marginal([2, 3])];
    let plan = plan(&Workload::new(&[16, 16, 60, 60], &terms).unwrap(), Method::Gaussian, RHO);
    let apart = (2085.324811f64.sqrt() + 60.0).powi(2);
    assert!(accuracy(&plan, RHO).total_variance < apart * 1.001);
    assert_eq!(plan.view().rank(), 256 + 3600 - 1);
}

#[test]
fn long_axes_state_their_real_error() {
    let long = plan(&Workload::single(65536, Factor::Prefix).unwrap(), Method::Gaussian, RHO);
    let stated = accuracy(&long, RHO);
    println!("{stated:?}");
    assert!(stated.total_variance < 1_295_200.0 && stated.lower_bound.unwrap() > 0.9 * stated.total_variance);
    assert_stated_error_is_real(
        &plan(&Workload::single(4099, Factor::Prefix).unwrap(), Method::Gaussian, RHO),
        RHO,
        150,
    );
}

#[test]
fn the_median_of_copies_has_its_stated_error() {
    for (copies, variance) in
        [(2, 1.0), (3, 3.0 * (1.0 - 3f64.sqrt() / std::f64::consts::PI)), (4, 4.0 * 0.29820)]
    {
        let mut options = options(Method::Gaussian);
        options.copies = copies;
        let plan = Plan::new(&Workload::single(20, Factor::Identity).unwrap(), RHO, &options).unwrap();
        assert!((accuracy(&plan, RHO).max_variance / variance - 1.0).abs() < 1e-4);
        assert_stated_error_is_real(&plan, RHO, 300);
    }
}
