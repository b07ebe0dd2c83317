//! What the tests of projections share.
#![allow(dead_code, reason = "each test program uses its own part")]

use geodp::nalgebra::{DMatrix, DVector};
use geodp::owned::{Engine, Estimator, Plan, Release};
use geodp::rand_core::Rng;
use geodp::{Budget, EstimateOptions, PrivacyLoss, Projection};

use crate::common::{entropy, tally};

pub fn vector(values: &[f64]) -> DVector<f64> {
    DVector::from_column_slice(values)
}

pub fn floats(counts: &[u64]) -> DVector<f64> {
    DVector::from_iterator(counts.len(), counts.iter().map(|&count| count as f64))
}

/// Records in cells chosen at random.
pub fn scattered(cells: usize, records: u64, seed: u64) -> Vec<u64> {
    let mut counts = vec![0; cells];
    let mut generator = entropy(!seed);
    (0..records).for_each(|_| counts[generator.next_u32() as usize % cells] += 1);
    counts
}

pub fn measure<'p>(plan: &'p Plan, counts: &[u64], loss: PrivacyLoss, seed: u64) -> Estimator<'p> {
    let budget = Budget::new(loss).unwrap();
    let measurement = tally(plan, counts).measure_unproven(budget, &Default::default(), &mut entropy(seed));
    let mut estimator = Estimator::new(plan.view()).unwrap();
    estimator.add(&measurement.unwrap()).unwrap();
    estimator
}

pub fn choices(projection: Projection, bound: Option<u64>) -> EstimateOptions {
    let mut options = EstimateOptions::default();
    (options.projection, options.max_records) = (projection, bound);
    options
}

pub fn fit(estimator: &Estimator, projection: Projection, bound: Option<u64>) -> Release {
    let histogram = projection != Projection::None;
    estimator.estimate(&choices(projection, bound), histogram, &Engine::default()).unwrap()
}

/// The workload's matrix, from the unbiased answers to a huge count in each cell.
pub fn queries_of(plan: &Plan) -> DMatrix<f64> {
    let cells = plan.view().workload().cells() as usize;
    let column = |cell| {
        let counts: Vec<u64> = (0..cells).map(|other| u64::from(other == cell) << 50).collect();
        let estimator = measure(plan, &counts, crate::common::APPROXIMATE, 0);
        vector(&fit(&estimator, Projection::None, None).answers) / (1u64 << 50) as f64
    };
    DMatrix::from_columns(&(0..cells).map(column).collect::<Vec<_>>())
}

pub fn with_negatives(matrix: &DMatrix<f64>) -> DMatrix<f64> {
    let columns = matrix.column_iter().flat_map(|column| [column.into_owned(), -column]);
    DMatrix::from_columns(&columns.collect::<Vec<_>>())
}

/// The nearest `matrix·x` with `x ≥ 0` and its sum within the bound, by solving on every face.
pub fn exact_projection(matrix: &DMatrix<f64>, target: &DVector<f64>, bound: Option<u64>) -> DVector<f64> {
    let mut best = target * 0.0;
    let bound = bound.map_or(f64::INFINITY, |records| records as f64);
    for mask in (1..1u32 << matrix.ncols()).filter(|mask| mask.count_ones() as usize <= matrix.nrows() + 1) {
        let used: Vec<_> = (0..matrix.ncols()).filter(|cell| mask >> cell & 1 == 1).collect();
        let face = matrix.select_columns(&used);
        let size = used.len();
        let gram = face.transpose() * &face;
        let pull = face.transpose() * target;
        let mut bordered = gram.clone().resize(size + 1, size + 1, 1.0);
        bordered[(size, size)] = 0.0;
        let at_bound = bordered.lu().solve(&pull.clone().push(bound)).map(|x| x.rows(0, size).into_owned());
        for x in [gram.lu().solve(&pull), at_bound].into_iter().flatten() {
            let feasible = x.iter().all(|count| (0.0..1e7).contains(count)) && x.sum() <= bound + 1e-9;
            if feasible && (&face * &x - target).norm() < (&best - target).norm() {
                best = &face * x;
            }
        }
    }
    best
}

#[track_caller]
pub fn assert_close(found: &[f64], expected: &DVector<f64>) {
    assert!((vector(found) - expected).norm() < 1e-5, "{found:?} against {:?}", expected.as_slice());
}
