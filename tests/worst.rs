//! Under the objective `worst`, the method `gaussian` reaches optima that were computed independently.

mod common;

use common::*;
use geodp::nalgebra::DMatrix;
use geodp::owned::{Plan, Term, Workload};
use geodp::{Factor, Method, Objective, PlanOptions, Status};

fn worst() -> PlanOptions<'static> {
    let mut options = options(Method::Gaussian);
    options.objective = Objective::Worst;
    options
}

/// The plan and its certificate are within 0.2% of the optimum, each on its own side of the bracket.
#[track_caller]
fn assert_optimal(workload: &Workload, (at_least, at_most): (f64, f64)) -> Plan {
    assert!(at_most < 1.003 * at_least, "the bracket is too wide to tell: {at_least} {at_most}");
    let plan = Plan::new(workload, RHO, &worst()).unwrap();
    let stated = accuracy(&plan, RHO);
    let reached = stated.objective;
    let bound = stated.lower_bound.unwrap();
    assert!(
        reached >= at_least * (1.0 - 1e-8) && bound <= at_most * (1.0 + 1e-8),
        "{stated:?} {at_least} {at_most}"
    );
    assert!(reached <= 1.002 * bound, "{stated:?}");
    plan
}

/// Brackets the optimum by a plain fixed-point iteration on singular vectors, which shares nothing with the planner.
fn optimum(matrix: &DMatrix<f64>) -> (f64, f64) {
    let (rows, cols) = matrix.shape();
    let mut on_rows = vec![1.0 / rows as f64; rows];
    let mut on_cols = vec![1.0 / cols as f64; cols];
    let mut bracket = (0.0, f64::INFINITY);
    for _ in 0..5000 {
        let svd = DMatrix::from_fn(rows, cols, |i, j| matrix[(i, j)] * (on_rows[i] * on_cols[j]).sqrt())
            .svd(true, true);
        let norm = svd.singular_values.sum();
        let update = |weights: &mut Vec<f64>, vectors: DMatrix<f64>| {
            let shares = vectors.map(|entry| entry * entry) * &svd.singular_values;
            let longest =
                shares.iter().zip(&*weights).map(|(share, weight)| share / weight).fold(0.0, f64::max);
            *weights = shares.iter().map(|share| (share / norm).max(1e-12)).collect();
            longest
        };
        let reached =
            update(&mut on_rows, svd.u.unwrap()) * update(&mut on_cols, svd.v_t.unwrap().transpose());
        bracket = (norm * norm, reached.min(bracket.1));
        if bracket.1 < 1.001 * bracket.0 {
            break;
        }
    }
    bracket
}

fn weighted(matrix: &DMatrix<f64>, weights: &[f64]) -> DMatrix<f64> {
    DMatrix::from_fn(matrix.nrows(), matrix.ncols(), |i, j| matrix[(i, j)] * weights[i].sqrt())
}

#[test]
fn prefixes_and_ranges_reach_the_optimum() {
    for (cells, factor, bracket) in [
        (1, Factor::Ranges, (1.0, 1.0)),
        (16, Factor::Prefix, (2.905252859, 2.905782028)),
        (64, Factor::Prefix, (4.45786912, 4.458669269)),
        (256, Factor::Prefix, (6.414651006, 6.415859937)),
        (16, Factor::Ranges, (3.64359848, 3.644322843)),
    ] {
        assert_optimal(&Workload::single(cells, factor).unwrap(), bracket);
    }
}

#[test]
fn matrices_of_every_shape_reach_the_optimum() {
    let low_rank = random_matrix(12, 3, 5) * random_matrix(3, 10, 6);
    let with_zeros = random_bits(6, 9, 7).insert_row(2, 0.0).insert_column(4, 0.0);
    let shapes =
        [(1, 7), (7, 1), (10, 10), (30, 6), (6, 30)].map(|(rows, cols)| random_matrix(rows, cols, 1));
    for matrix in shapes.iter().chain([&low_rank, &with_zeros]) {
        assert_optimal(&dense(matrix), optimum(matrix));
    }
}

#[test]
fn the_units_of_the_queries_only_scale_the_optimum() {
    let matrix = random_matrix(5, 8, 2);
    let (at_least, at_most) = optimum(&matrix);
    for unit in [1e-100, 1e100] {
        assert_optimal(&dense(&(&matrix * unit)), (at_least * unit * unit, at_most * unit * unit));
    }
}

#[test]
fn each_query_counts_by_its_weight() {
    let bits = random_bits(7, 9, 3);
    for (factor, matrix) in [
        (Factor::Prefix, prefix_matrix(9)),
        (Factor::Ranges, ranges_matrix(9)),
        (factor(&bits), bits.clone()),
    ] {
        let weights: Vec<f64> = (0..matrix.nrows()).map(|row| 0.5 + (row % 4) as f64).collect();
        let mut term = Term::new([(0, factor)]);
        term.query_weights = &weights;
        assert_optimal(&Workload::new(&[9], &[term]).unwrap(), optimum(&weighted(&matrix, &weights)));
    }
}

#[test]
fn a_product_reaches_the_optimum_of_its_whole_matrix() {
    let workload = Workload::new(&[4, 3], &[Term::new([(0, Factor::Prefix), (1, Factor::Ranges)])]).unwrap();
    assert_optimal(&workload, optimum(&prefix_matrix(4).kronecker(&ranges_matrix(3))));
}

/// The queries of two terms on a grid of 3 by 4, one above the other, the second with weight 2.
fn stacked(first: DMatrix<f64>, second: DMatrix<f64>) -> DMatrix<f64> {
    let upper = first.kronecker(&DMatrix::repeat(1, 4, 1.0));
    let lower = DMatrix::repeat(1, 3, 2f64.sqrt()).kronecker(&second);
    DMatrix::from_fn(7, 12, |i, j| if i < 3 { upper[(i, j)] } else { lower[(i - 3, j)] })
}

#[test]
fn weighted_marginals_and_mixed_terms_reach_the_optimum_of_their_whole_matrix() {
    for (factor, matrix) in [(Factor::Identity, DMatrix::identity(3, 3)), (Factor::Prefix, prefix_matrix(3))]
    {
        let mut terms = [Term::new([(0, factor)]), Term::marginal([1])];
        terms[1].weight = 2.0;
        assert_optimal(
            &Workload::new(&[3, 4], &terms).unwrap(),
            optimum(&stacked(matrix, DMatrix::identity(4, 4))),
        );
    }
}

#[test]
fn the_stated_error_is_real() {
    for workload in [Workload::single(12, Factor::Ranges).unwrap(), dense(&random_bits(6, 20, 4))] {
        assert_stated_error_is_real(&Plan::new(&workload, RHO, &worst()).unwrap(), RHO, 2000);
    }
}

#[test]
fn too_many_queries_to_weigh_are_refused_at_once() {
    let terms = vec![Term::new([(0, Factor::Ranges)]); 9];
    let refusal = Plan::new(&Workload::new(&[1024], &terms).unwrap(), RHO, &worst()).err().unwrap();
    assert_eq!(refusal.status(), Status::TooLarge);
}
