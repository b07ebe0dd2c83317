//! The paper's Gaussian mechanisms: `decomposition` and `spherical`.

mod common;

use common::*;
use geodp::nalgebra::{DMatrix, DVector};
use geodp::owned::{Estimator, Plan, Term, Workload};
use geodp::{
    Budget, Contributions, EstimateOptions, Factor, MeasureOptions, Method, Neighbours, Objective, Status,
};

fn total(workload: &Workload, method: Method) -> f64 {
    accuracy(&plan(workload, method, RHO), RHO).total_variance
}

fn worst_plan(workload: &Workload) -> Plan {
    let mut options = options(Method::Decomposition);
    options.objective = Objective::Worst;
    Plan::new(workload, RHO, &options).unwrap()
}

#[track_caller]
fn assert_close(value: f64, expected: f64, tolerance: f64) {
    assert!((value / expected - 1.0).abs() <= tolerance, "{value} against {expected}");
}

/// The paper's `k·Σ dᵢrᵢ²`, written plainly, for a workload with independent rows.
fn papers_total(workload: &DMatrix<f64>) -> f64 {
    let mut rest = workload.clone();
    let mut blocks = 0.0;
    let mut sum = 0.0;
    while rest.nrows() > 0 {
        let d = rest.nrows();
        let mut weights = DVector::from_element(rest.ncols(), 1.0);
        let moment = |weights: &DVector<f64>| &rest * DMatrix::from_diagonal(weights) * rest.transpose();
        for _ in 0..2000 {
            let images = moment(&weights).try_inverse().unwrap() * &rest;
            weights.component_mul_assign(&(images.component_mul(&rest).row_sum_tr() / d as f64));
        }
        let eigen = moment(&weights).symmetric_eigen();
        let mut order: Vec<usize> = (0..d).collect();
        order.sort_by(|&a, &b| eigen.eigenvalues[b].total_cmp(&eigen.eigenvalues[a]));
        let turned = eigen.eigenvectors.select_columns(&order).transpose() * &rest;
        let block = turned.rows(d / 2, d - d / 2);
        sum += block.nrows() as f64
            * block.column_iter().map(|column| column.norm_squared()).fold(0.0, f64::max);
        (rest, blocks) = (turned.rows(0, d / 2).into(), blocks + 1.0);
    }
    blocks * sum
}

fn spherical_total(workload: &DMatrix<f64>) -> f64 {
    workload.nrows() as f64 * workload.column_iter().map(|column| column.norm_squared()).fold(0.0, f64::max)
}

fn stack(top: &DMatrix<f64>, bottom: &DMatrix<f64>) -> DMatrix<f64> {
    DMatrix::from_rows(&top.row_iter().chain(bottom.row_iter()).collect::<Vec<_>>())
}

fn badly_scaled() -> DMatrix<f64> {
    let plain = random_bits(9, 40, 5);
    DMatrix::from_fn(9, 40, |i, j| plain[(i, j)] * 1e4f64.powi(i as i32 - 4))
}

#[test]
fn the_decomposition_has_the_variance_of_the_papers_formula() {
    for matrix in [prefix_matrix(12), random_matrix(7, 20, 1), random_bits(6, 16, 2), random_matrix(1, 5, 3)]
    {
        assert_close(total(&dense(&matrix), Method::Decomposition), papers_total(&matrix), 0.01);
    }
}

#[test]
fn the_decomposition_of_256_prefixes_has_about_2_4_times_the_optimum() {
    let workload = Workload::single(256, Factor::Prefix).unwrap();
    let optimum = total(&workload, Method::Gaussian);
    let stated = accuracy(&plan(&workload, Method::Decomposition, RHO), RHO);
    assert_close(stated.total_variance / optimum, 2.4, 0.05);
    assert!((0.998 * optimum..=optimum).contains(&stated.lower_bound.unwrap()));
}

#[test]
fn repeating_every_query_only_doubles_the_decompositions_variance() {
    let matrix = random_bits(6, 30, 4);
    let twice = total(&dense(&stack(&matrix, &matrix)), Method::Decomposition);
    assert_close(twice, 2.0 * total(&dense(&matrix), Method::Decomposition), 0.01);
}

#[test]
fn the_stated_error_is_the_real_error() {
    let real = random_matrix(3, 4, 7);
    let bits = random_bits(5, 6, 8);
    let workloads = [
        dense(&random_matrix(16, 20, 1)),
        dense(&random_matrix(20, 16, 2)),
        dense(&(random_bits(13, 4, 3) * random_bits(4, 27, 4))),
        dense(&badly_scaled()),
        Workload::single(9, Factor::Ranges).unwrap(),
        marginals(&[2, 3, 4], 0..=2),
        Workload::new(&[4, 5], &[Term::new([(0, factor(&real)), (1, Factor::Prefix)])]).unwrap(),
        Workload::new(&[4, 4], &[Term::new([(0, factor(&real)), (1, factor(&real))])]).unwrap(),
        Workload::new(&[6, 3], &[Term::new([(0, factor(&bits))]), Term::new([(1, Factor::Ranges)])]).unwrap(),
    ];
    for workload in &workloads {
        assert_stated_error_is_real(&plan(workload, Method::Decomposition, RHO), RHO, 600);
        assert_stated_error_is_real(&plan(workload, Method::Spherical, APPROXIMATE), APPROXIMATE, 600);
        assert_stated_error_is_real(&worst_plan(workload), RHO, 600);
    }
}

#[test]
fn whole_queries_in_any_units_are_answered_without_bias() {
    let plain = random_bits(9, 40, 5);
    let scaled = DMatrix::from_fn(9, 40, |i, j| plain[(i, j)] * 1024f64.powi(3 * i as i32 - 12));
    let plan = plan(&dense(&scaled), Method::Decomposition, RHO);
    assert_eq!((plan.view().rank(), plan.view().bias_per_record()), (9, 0.0));
}

#[test]
fn the_game_lowers_the_worst_querys_variance() {
    let lopsided = stack(&DMatrix::identity(16, 16), &DMatrix::from_element(1, 16, 1.0));
    for workload in
        [dense(&lopsided), dense(&random_bits(8, 40, 1)), Workload::single(32, Factor::Prefix).unwrap()]
    {
        let plain = accuracy(&plan(&workload, Method::Decomposition, RHO), RHO).max_variance;
        let played = accuracy(&worst_plan(&workload), RHO);
        assert!(played.lower_bound.unwrap() < played.max_variance && played.max_variance < 0.8 * plain);
    }
}

#[test]
fn spherical_noise_is_sized_for_the_longest_column() {
    let real = random_matrix(3, 4, 7);
    let ranges = ranges_matrix(6);
    let prefixes = prefix_matrix(6);
    let product = Workload::new(&[4, 6], &[Term::new([(0, factor(&real)), (1, Factor::Ranges)])]);
    let both = Workload::new(&[6], &[Term::new([(0, Factor::Prefix)]), Term::new([(0, Factor::Ranges)])]);
    let with_cells = Workload::new(&[6], &[Term::new([(0, Factor::Prefix)]), Term::marginal([0])]);
    for (workload, matrix) in [
        (dense(&real), real.clone()),
        (Workload::single(6, Factor::Prefix).unwrap(), prefixes.clone()),
        (product.unwrap(), real.kronecker(&ranges)),
        (both.unwrap(), stack(&prefixes, &ranges)),
        (with_cells.unwrap(), stack(&prefixes, &DMatrix::identity(6, 6))),
    ] {
        let plan = plan(&workload, Method::Spherical, RHO);
        let stated = accuracy(&plan, RHO);
        assert_close(stated.total_variance, spherical_total(&matrix), 1e-5);
        assert_close(stated.max_variance * matrix.nrows() as f64, stated.total_variance, 1e-5);
        assert_eq!(plan.view().rank() as usize, matrix.rank(1e-9));
    }
}

#[test]
fn spherical_noise_on_marginals_needs_no_list_of_the_cells() {
    let workload = marginals(&[50; 12], 2..=2);
    assert_close(total(&workload, Method::Spherical), 66.0 * 2500.0 * 66.0, 1e-5);
}

#[test]
fn spherical_sensitivity_is_never_cut_signed_or_counted_once() {
    let cases: [(usize, &[f64], f64); 6] = [
        (1, &[1.5], 1.5),
        (3, &[1.0, 1.0, 1.0], 1.7320508075688774),
        (2, &[1e-200, 1e-200], 1e-200 * std::f64::consts::SQRT_2),
        (1, &[0.0, 100.0], 100.0),
        (1, &[-100.0, 0.0], 100.0),
        (2, &[1.0, 1.0], std::f64::consts::SQRT_2),
    ];
    for (rows, entries, sensitivity) in cases {
        let matrix = DMatrix::from_row_slice(rows, entries.len() / rows, entries);
        let plan = plan(&dense(&matrix), Method::Spherical, RHO);
        let mut estimator = Estimator::new(plan.view()).unwrap();
        let budget = Budget::new(RHO).unwrap();
        let mut tally = tally(&plan, &vec![0; matrix.ncols()]);
        estimator.add(&tally.measure(budget, &MeasureOptions::default(), &mut entropy(1)).unwrap()).unwrap();
        let release = estimator.estimate(&EstimateOptions::default(), false, &Default::default()).unwrap();
        assert!(release.std_errors.iter().all(|error| (1.0..1.00001).contains(&(error / sensitivity))));
        assert!(release.answers.iter().all(|answer| (1e-6..6.0).contains(&(answer.abs() / sensitivity))));
        assert!(rows == 1 || release.answers[0] != release.answers[1], "repeats get their own noise");
    }
    let difference = plan(&dense(&DMatrix::from_row_slice(1, 2, &[1.0, -1.0])), Method::Spherical, RHO);
    let replaced = difference.accuracy(RHO, Neighbours::Replace, Contributions::ONE_RECORD).unwrap();
    assert_close(replaced.total_variance, 4.0, 1e-5);
}

#[test]
fn spherical_noise_reports_the_bias_of_rounding_real_queries() {
    let bias = |matrix: &DMatrix<f64>| plan(&dense(matrix), Method::Spherical, RHO).view().bias_per_record();
    assert!((1e-14..1e-11).contains(&bias(&random_matrix(5, 8, 1))));
    assert_eq!(bias(&(random_bits(5, 8, 1) * 0.1)), 0.0);
}

#[test]
fn what_these_methods_cannot_do_is_refused() {
    let refusal =
        |workload: &Workload, method, loss| Plan::new(workload, loss, &options(method)).err().unwrap();
    let ranges = Workload::single(5000, Factor::Ranges).unwrap();
    assert_eq!(refusal(&ranges, Method::Decomposition, RHO).status(), Status::TooLarge);
    assert_eq!(refusal(&ranges, Method::Spherical, RHO).status(), Status::TooLarge);
    assert_eq!(refusal(&dense(&prefix_matrix(3)), Method::Spherical, PURE).status(), Status::InvalidBudget);
}
