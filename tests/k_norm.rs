//! K-norm noise comes close to ideals that were computed independently, and states its real error.

mod common;

use common::*;
use geodp::nalgebra::{DMatrix, DVector};
use geodp::owned::{Plan, Term, Workload};
use geodp::{Budget, Factor, MeasureOptions, Method, Status};

/// The total variance of ideal K-norm noise at ε = 1, from every facet of `K`, which must all be simplices.
///
/// In the cone over a facet, the noise is the sum of its corners with independent exponential weights.
fn ideal(matrix: &DMatrix<f64>) -> f64 {
    let (rank, count) = matrix.shape();
    let mut volume = 0.0;
    let mut moment = 0.0;
    for subset in (0u32..1 << count).filter(|subset| subset.count_ones() as usize == rank) {
        let corners = matrix.select_columns(&(0..count).filter(|j| subset >> j & 1 == 1).collect::<Vec<_>>());
        let size = corners.determinant().abs();
        let coordinates = corners.clone().lu().solve(matrix).unwrap();
        for signs in 0u32..1 << rank {
            let signs = DVector::from_fn(rank, |i, _| if signs >> i & 1 == 1 { 1.0 } else { -1.0 });
            if coordinates.tr_mul(&signs).amax() < 1.0 + 1e-9 {
                volume += size;
                moment += size * (corners.norm_squared() + (&corners * signs).norm_squared());
            }
        }
    }
    moment / volume
}

fn variance(plan: &Plan) -> f64 {
    accuracy(plan, PURE).total_variance
}

#[track_caller]
fn assert_near(plan: &Plan, expected: f64, tolerance: f64) {
    assert!((variance(plan) / expected - 1.0).abs() < tolerance, "{} against {expected}", variance(plan));
}

fn k_norm(matrix: &DMatrix<f64>) -> Plan {
    plan(&dense(matrix), Method::KNorm, PURE)
}

fn unproven(workload: &Workload, method: Method) -> Plan {
    let mut options = options(method);
    options.allow_unproven = true;
    Plan::new(workload, PURE, &options).unwrap()
}

/// Every column of zeros and ones.
fn all_bits(rank: usize) -> DMatrix<f64> {
    DMatrix::from_fn(rank, 1 << rank, |i, j| (j >> i & 1) as f64)
}

#[test]
fn low_ranks_come_within_two_percent_of_the_ideal() {
    for (rank, count) in [(1, 5), (2, 12), (3, 14), (5, 12), (8, 11)] {
        let matrix = random_matrix(rank, count, 1);
        let plan = k_norm(&matrix);
        assert!(plan.view().strategy().is_proven());
        assert_near(&plan, ideal(&matrix), 0.02);
    }
}

#[test]
fn degenerate_columns_do_as_well() {
    let plan = k_norm(&all_bits(6));
    assert!(plan.view().variance_is_estimate());
    assert_near(&plan, 71.9, 0.02);
    assert_near(&common::plan(&marginals(&[2; 4], 2..=2), Method::KNorm, PURE), 155.5, 0.02);
}

#[test]
fn repeated_inner_and_zero_columns_and_dependent_rows_cost_nothing() {
    let matrix = random_matrix(3, 8, 2);
    let padded = DMatrix::from_fn(7, 2000, |i, j| {
        let length = [1.0, -1.0, 0.5, 0.0, 0.25][j % 5];
        if i < 6 { length * matrix[(i % 3, j % 8)] } else { 0.0 }
    });
    assert_near(&k_norm(&padded), 2.0 * ideal(&matrix), 0.02);
}

#[test]
fn cubes_and_cross_polytopes_are_exact_and_proven_at_any_rank() {
    let cube = |rank: usize| {
        (all_bits(rank).map(|bit| 2.0 * bit - 1.0), (rank * (rank + 1) * (rank + 2)) as f64 / 3.0)
    };
    let corners = random_matrix(20, 20, 3).map(|entry| (8.0 * entry).round());
    let midpoints =
        DMatrix::from_fn(20, 40, |i, j| corners[(i, j / 2)].midpoint(corners[(i, j.div_ceil(2) % 20)]));
    let square = random_matrix(12, 9, 4);
    let cross_polytopes =
        [(midpoints, 2.0 * corners.norm_squared()), (square.clone(), 2.0 * square.norm_squared())];
    for (matrix, expected) in [cube(6), cube(10)].into_iter().chain(cross_polytopes) {
        let plan = unproven(&dense(&matrix), Method::KNorm);
        assert!(plan.view().strategy().is_proven() && !plan.view().variance_is_estimate());
        assert_near(&plan, expected, 1e-3);
    }
    let grid = Workload::new(&[1000, 5], &[Term::new([(0, Factor::Prefix), (1, Factor::Ranges)])]).unwrap();
    assert_near(&plan(&grid, Method::KNorm, PURE), 2.0 * 500_500.0 * ranges_matrix(5).sum(), 1e-6);
}

#[test]
fn counting_queries_of_high_rank_are_centred_in_a_cube() {
    // 32 centred queries and 4 copies of the total: each answer is half of one value and an eighth of four.
    let plan = k_norm(&random_bits(32, 512, 5));
    assert_near(&plan, 32.0 * (37.0 * 38.0 / 3.0) * (1.0 / 4.0 + 4.0 / 64.0), 1e-3);
    assert_eq!(plan.view().bias_per_record(), 0.0);
    assert_stated_error_is_real(&plan, PURE, 400);
}

#[test]
fn a_few_heavy_queries_among_many_get_most_of_the_budget() {
    let mut matrix = random_matrix(12, 14, 6) * 1e-4;
    matrix.rows_mut(0, 6).scale_mut(1e4);
    let plan = k_norm(&matrix);
    assert_near(&plan, ideal(&matrix.rows(0, 6).into_owned()), 0.04);
    assert_stated_error_is_real(&plan, PURE, 1000);
}

#[test]
fn every_method_states_its_real_error() {
    let mut weighted = [Term::marginal([0]), Term::marginal([1])];
    weighted[1].weight = 9.0;
    let workloads = [
        dense(&random_bits(5, 24, 7)),
        dense(&random_matrix(4, 30, 8)),
        dense(&prefix_matrix(10)),
        Workload::new(&[3, 4], &weighted).unwrap(),
    ];
    for workload in &workloads {
        for method in [Method::KNorm, Method::GeneralizedKNorm, Method::Decomposition] {
            assert_stated_error_is_real(&plan(workload, method, PURE), PURE, 1000);
        }
    }
}

#[test]
fn queries_in_any_units_get_noise_in_proportion() {
    let matrix = random_matrix(3, 9, 9);
    for unit in [1e-100, 1e100] {
        assert_near(&k_norm(&(&matrix * unit)), ideal(&matrix) * unit * unit, 0.02);
    }
    let uneven = DMatrix::from_fn(3, 9, |i, j| matrix[(i, j)] * 1e9f64.powi(i as i32));
    assert_near(&k_norm(&uneven), ideal(&uneven), 0.02);
    assert_stated_error_is_real(&plan(&dense(&uneven), Method::GeneralizedKNorm, PURE), PURE, 2000);
}

#[test]
fn the_recursion_keeps_the_short_axis_and_measures_the_long_one_again() {
    // A 10 by 1 box: the square's noise has variance 4 on the short axis, and Laplace noise 200 on the long one.
    let matrix = DMatrix::from_row_slice(2, 3, &[10.0, 10.0, 0.0, 1.0, -1.0, 0.0]);
    let levels = plan(&dense(&matrix), Method::GeneralizedKNorm, PURE);
    assert_near(&levels, (4f64.cbrt() + 200f64.cbrt()).powi(3), 1e-3);
}

#[test]
fn the_decomposition_gives_each_large_block_and_the_rest_an_equal_share() {
    // On a diagonal, each level is Laplace noise on some cells. Its blocks are cells 0..4, 4..6, 6 and 7.
    let lengths = DVector::from_fn(8, |i, _| (1 + i) as f64);
    let workload = dense(&DMatrix::from_diagonal(&lengths));
    let squares = |cells: std::ops::Range<usize>| cells.map(|i| lengths[i] * lengths[i]).sum::<f64>();
    let with_bound = |records| {
        let mut options = options(Method::Decomposition);
        options.max_records = records;
        Plan::new(&workload, PURE, &options).unwrap()
    };
    // Noise of 2/ε² in units of each cell, where ε is 1 over the pieces, and again over the levels of a piece.
    assert_near(&with_bound(None), 2.0 * 16.0 * squares(0..8), 1e-3);
    assert_near(&with_bound(Some(5)), 2.0 * 16.0 * squares(0..8), 1e-3);
    assert_near(&with_bound(Some(4)), 2.0 * 36.0 * squares(0..8), 1e-3);
    assert_near(&with_bound(Some(2)), 2.0 * (81.0 * squares(0..4) + 36.0 * squares(4..8)), 1e-3);
    assert_near(
        &with_bound(Some(1)),
        2.0 * 16.0 * (9.0 * squares(0..4) + 4.0 * squares(4..6) + squares(6..8)),
        1e-3,
    );
    assert_stated_error_is_real(&with_bound(Some(2)), PURE, 1000);
}

#[test]
fn the_walk_reaches_the_ideal_at_higher_rank() {
    let plan = unproven(&marginals(&[2; 4], 2..=2), Method::KNorm);
    assert!(plan.view().variance_is_estimate());
    assert_near(&plan, 155.5, 0.02);
    let matrix = random_matrix(9, 12, 10);
    let plan = unproven(&dense(&matrix), Method::KNorm);
    assert_near(&plan, ideal(&matrix), 0.02);
    assert_stated_error_is_real(&plan, PURE, 300);
}

#[test]
fn the_walk_needs_leave_twice_and_is_labelled() {
    let workload = marginals(&[2; 4], 2..=2);
    assert!(plan(&workload, Method::Auto, PURE).view().strategy().is_proven());
    let plan = unproven(&workload, Method::KNorm);
    assert!(!plan.view().strategy().is_proven());
    let mut tally = tally(&plan, &[3; 16]);
    let options = MeasureOptions::default();
    let refused = tally.measure(Budget::new(PURE).unwrap(), &options, &mut entropy(1));
    assert_eq!(refused.unwrap_err().status(), Status::Unproven);
    let bytes = tally.measure_unproven(Budget::new(PURE).unwrap(), &options, &mut entropy(1)).unwrap();
    assert!(!geodp::Measurement::open(&bytes).unwrap().guarantee().proven);
}

#[test]
fn auto_picks_k_norm_where_it_wins_and_always_the_same_plan() {
    let workload = dense(&all_bits(5));
    let chosen = plan(&workload, Method::Auto, PURE);
    assert_eq!(chosen.view().method(), Method::KNorm);
    assert_eq!(chosen.view().as_bytes(), plan(&workload, Method::Auto, PURE).view().as_bytes());
}

#[test]
fn auto_splits_off_a_heavy_query_even_at_low_rank() {
    // On a 1000 by 1 by 1 box, K-norm noise costs the long side 20/3 of its square, and Laplace noise alone costs 2.
    let mut matrix = all_bits(3).map(|bit| 2.0 * bit - 1.0);
    matrix.row_mut(0).scale_mut(1000.0);
    assert_near(&k_norm(&matrix), 20.0 / 3.0 * 1_000_002.0, 1e-3);
    let chosen = plan(&dense(&matrix), Method::Auto, PURE);
    assert!(variance(&chosen) < 1.001 * (2e6f64.cbrt() + 8f64.cbrt()).powi(3), "{}", variance(&chosen));
}
