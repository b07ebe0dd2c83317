//! The method `laplace` beats published strategies and the textbook ones, and states its real error.

mod common;

use common::*;
use geodp::nalgebra::DMatrix;
use geodp::owned::{Engine, Plan, Term, Workload};
use geodp::{Contributions, Factor, Method, Neighbours, Objective, Status, baselines};

const OBJECTIVES: [Objective; 2] = [Objective::Total, Objective::Worst];

fn laplace(workload: &Workload, objective: Objective) -> Plan {
    let mut options = options(Method::Laplace);
    options.objective = objective;
    Plan::new(workload, PURE, &options).unwrap()
}

fn least(workload: &Workload, objective: Objective) -> f64 {
    accuracy(&laplace(workload, objective), PURE).objective
}

/// The better of noise on each cell and noise on each query.
fn textbook(workload: &Workload, objective: Objective) -> f64 {
    let both = baselines(workload.view(), PURE, Neighbours::AddRemove, Contributions::ONE_RECORD).unwrap();
    let objectives =
        both.map(|b| if objective == Objective::Total { b.total_variance } else { b.max_variance });
    objectives.fold(f64::INFINITY, f64::min)
}

#[track_caller]
fn assert_beats_textbook(workload: &Workload, fraction: f64) {
    for objective in OBJECTIVES {
        let ratio = least(workload, objective) / textbook(workload, objective);
        assert!(ratio <= fraction * (1.0 + 1e-5), "{objective:?}: {ratio}");
    }
}

#[track_caller]
fn assert_beats_hdmm(cells: u32, factor: Factor, published: f64) {
    let total = least(&Workload::single(cells, factor).unwrap(), Objective::Total);
    assert!(total <= published, "{total}");
}

#[test]
fn short_axes_and_their_products_beat_hdmm() {
    assert_beats_hdmm(64, Factor::Prefix, 1813.0);
    assert_beats_hdmm(64, Factor::Ranges, 64_149.0);
    for (cells, published) in [(16, 22_391.0), (64, 1_644_511.0)] {
        let square =
            Workload::new(&[cells; 2], &[Term::new([(0, Factor::Prefix), (1, Factor::Prefix)])]).unwrap();
        // The published figures are rounded to whole numbers.
        assert!(least(&square, Objective::Total) <= published + 0.5);
    }
}

#[test]
fn prefixes_of_1024_cells_beat_hdmm() {
    assert_beats_hdmm(1024, Factor::Prefix, 94_725.0);
}

#[test]
fn ranges_of_256_cells_beat_hdmm() {
    assert_beats_hdmm(256, Factor::Ranges, 2_151_093.0);
}

#[test]
fn awkward_matrices_do_no_worse_than_noise_on_cells_or_queries() {
    let mut scaled = random_matrix(5, 30, 1);
    (0..5).for_each(|row| scaled.row_mut(row).scale_mut(1e5f64.powi(row as i32 - 2)));
    let matrices = [
        scaled,
        random_matrix(1, 1, 2),
        random_matrix(1, 40, 3),
        random_matrix(30, 4, 4) * 1e-90,
        random_matrix(6, 6, 5) * 1e90,
        random_matrix(8, 2, 6) * random_matrix(2, 20, 7),
        DMatrix::from_fn(3, 50, |power, cell| (cell as f64).powi(power as i32)),
        DMatrix::from_fn(5, 21, |group, cell| f64::from(cell / 5 == group && group != 2)),
        DMatrix::from_fn(400, 6, |row, cell| if row == 0 { 1.0 } else { 1e-6 * f64::from(row % 6 == cell) }),
    ];
    matrices.iter().for_each(|matrix| assert_beats_textbook(&dense(matrix), 1.0));
}

#[test]
fn few_queries_over_many_cells_are_mixed() {
    let workload = dense(&random_bits(6, 100, 1));
    assert_beats_textbook(&workload, 0.95);
    let plan = laplace(&workload, Objective::Total);
    assert_eq!((plan.view().rank(), plan.view().bias_per_record()), (6, 0.0));
    assert_stated_error_is_real(&plan, PURE, 2000);
}

#[test]
fn a_product_of_real_matrices_stays_unbiased() {
    let first = random_matrix(2, 30, 1);
    let second = random_matrix(1, 12, 2);
    let workload =
        Workload::new(&[30, 12], &[Term::new([(0, factor(&first)), (1, factor(&second))])]).unwrap();
    assert_beats_textbook(&workload, 1.0);
    let plan = laplace(&workload, Objective::Total);
    assert_eq!(plan.view().bias_per_record(), 0.0);
    assert_stated_error_is_real(&plan, PURE, 2000);
}

#[test]
fn extra_rows_state_their_real_error() {
    let workload = Workload::single(40, Factor::Ranges).unwrap();
    assert_beats_textbook(&workload, 0.95);
    assert_stated_error_is_real(&laplace(&workload, Objective::Total), PURE, 1000);
}

#[test]
fn each_objective_wins_on_its_own_measure() {
    let prefixes = Workload::single(48, Factor::Prefix).unwrap();
    for workload in [prefixes, marginals(&[9, 4, 30, 2], 0..=2)] {
        let [total, worst] = OBJECTIVES.map(|objective| accuracy(&laplace(&workload, objective), PURE));
        assert!(total.total_variance < worst.total_variance, "{total:?} {worst:?}");
        assert!(worst.max_variance < 0.9 * total.max_variance, "{total:?} {worst:?}");
    }
}

#[test]
fn a_heavy_query_gets_nearly_the_whole_budget() {
    let mut weights = [1.0; 24];
    weights[17] = 1e9;
    let mut term = Term::new([(0, Factor::Prefix)]);
    term.query_weights = &weights;
    let workload = Workload::new(&[24], &[term]).unwrap();
    // Alone, it would have variance two.
    for objective in OBJECTIVES {
        assert!((2e9..2.1e9).contains(&least(&workload, objective)));
    }
}

#[test]
fn several_terms_share_one_strategy_where_that_wins() {
    let terms = [Term::new([(0, Factor::Prefix)]), Term::marginal([0, 1]), Term::marginal([])];
    let workload = Workload::new(&[12, 2], &terms).unwrap();
    assert_beats_textbook(&workload, 1.0);
    assert_stated_error_is_real(&laplace(&workload, Objective::Total), PURE, 1000);
}

#[test]
fn large_terms_on_one_table_do_not_split_the_budget() {
    let with = |last| Term::new([(0, Factor::Identity), (2, Factor::Identity), (3, last)]);
    let terms = [with(Factor::Prefix), with(Factor::Ranges), Term::marginal([0, 2])];
    let workload = Workload::new(&[40, 1, 30, 3], &terms).unwrap();
    assert_beats_textbook(&workload, 1.0);
    assert_stated_error_is_real(&laplace(&workload, Objective::Total), PURE, 10);
}

#[test]
fn small_marginals_are_merged() {
    assert_beats_textbook(&marginals(&[2; 4], 2..=2), 1.0);
    assert!(least(&marginals(&[2; 8], 2..=2), Objective::Total) < 14_336.0);
    assert_beats_textbook(&marginals(&[2; 30], 2..=2), 0.5);
    assert_beats_textbook(&marginals(&[100, 50, 7, 1, 4, 2], 0..=3), 1.0);
}

#[test]
fn marginals_state_their_real_error() {
    for objective in OBJECTIVES {
        assert_stated_error_is_real(
            &laplace(&marginals(&[12, 2, 2, 1, 3, 2, 9], 0..=2), objective),
            PURE,
            150,
        );
    }
}

#[test]
fn long_axes_beat_the_best_even_tree() {
    for cells in [5000u32, 100_003] {
        // Without least squares, a prefix takes half of the nodes under one parent at each level.
        let even =
            (2..8).map(f64::from).map(|depth| depth.powi(3) * (f64::from(cells).powf(1.0 / depth) - 1.0));
        let each = even.fold(f64::INFINITY, f64::min);
        let prefixes = least(&Workload::single(cells, Factor::Prefix).unwrap(), Objective::Total);
        assert!(prefixes < 0.6 * each * f64::from(cells), "{prefixes} against {each}");
    }
}

#[test]
fn a_tree_states_its_real_error() {
    let plan = laplace(&Workload::single(4501, Factor::Prefix).unwrap(), Objective::Total);
    assert_stated_error_is_real(&plan, PURE, 150);
}

#[test]
fn planning_is_repeatable_and_can_be_cancelled() {
    let workload = dense(&random_bits(4, 12, 3));
    let [first, second] = [(); 2].map(|()| laplace(&workload, Objective::Total));
    assert_eq!(first.view().as_bytes(), second.view().as_bytes());
    let mut engine = Engine::default();
    engine.monitor = Some(&|_| false);
    let cancelled = Plan::with_engine(&workload, PURE, &options(Method::Laplace), &engine);
    assert_eq!(cancelled.err().map(|error| error.status()), Some(Status::Cancelled));
}
