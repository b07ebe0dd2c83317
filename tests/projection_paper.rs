//! The paper's least-squares mechanisms are exact projections, and obey its lemma on their error.

mod common;
#[path = "projection/shared.rs"]
mod shared;

use common::*;
use geodp::nalgebra::{DMatrix, DVector};
use geodp::owned::{Estimator, Plan};
use geodp::{Method, PrivacyLoss, Projection, Status};
use shared::*;

fn answers(estimator: &Estimator, projection: Projection, bound: u64) -> DVector<f64> {
    vector(&fit(estimator, projection, Some(bound)).answers)
}

/// The lemma: projecting onto `n·K` leaves a squared error of at most `4·min(‖w‖², n·max|⟨a, w⟩|)`.
fn obeys_lemma(matrix: &DMatrix<f64>, records: u64, noise: &DVector<f64>, error: &DVector<f64>) -> bool {
    error.norm_squared()
        <= 4.0 * noise.norm_squared().min(records as f64 * (matrix.transpose() * noise).amax())
}

/// The orthogonal projector onto the directions in which `split` moves the answers, and how many they are.
fn large_blocks(plan: &Plan, loss: PrivacyLoss, records: u64) -> (DMatrix<f64>, usize) {
    let cells = plan.view().workload().cells() as usize;
    let moves = (0..100).map(|seed| {
        let estimator = measure(plan, &scattered(cells, records, seed), loss, seed);
        answers(&estimator, Projection::Split, records) - answers(&estimator, Projection::None, records)
    });
    let svd = DMatrix::from_columns(&moves.collect::<Vec<_>>()).svd(true, false);
    let rank = svd.rank(1e-7 * svd.singular_values[0]);
    let basis = svd.u.unwrap().columns(0, rank).into_owned();
    (&basis * basis.transpose(), rank)
}

#[test]
fn spherical_noise_is_fitted_as_by_hand() {
    // Noisy answers (1, 1, 5) would become (2, 2, 4): each moves by a third of what the sum lacks.
    let matrix = DMatrix::from_row_slice(3, 2, &[1.0, 0.0, 0.0, 1.0, 1.0, 1.0]);
    let by_hand = |y: DVector<f64>| &y + vector(&[1.0, 1.0, -1.0]) * (y[2] - y[0] - y[1]) / 3.0;
    assert_close(&[2.0, 2.0, 4.0], &by_hand(vector(&[1.0, 1.0, 5.0])));
    let plan = plan(&dense(&matrix), Method::Spherical, RHO);
    let estimator = measure(&plan, &[20, 30], RHO, 1);
    let noisy = answers(&estimator, Projection::None, 99);
    assert!((noisy[2] - noisy[0] - noisy[1]).abs() > 0.01);
    for projection in [Projection::Full, Projection::Nearest, Projection::Likeliest] {
        assert_close(answers(&estimator, projection, 99).as_slice(), &by_hand(noisy.clone()));
    }
}

#[test]
fn spherical_and_full_obey_the_lemma() {
    let matrix = random_bits(48, 100, 1);
    let plan = plan(&dense(&matrix), Method::Spherical, APPROXIMATE);
    for seed in 0..30 {
        let counts = scattered(100, 3, seed);
        let estimator = measure(&plan, &counts, APPROXIMATE, seed);
        let truth = &matrix * floats(&counts);
        let noise = answers(&estimator, Projection::None, 3) - &truth;
        assert!(obeys_lemma(&matrix, 3, &noise, &(answers(&estimator, Projection::Full, 3) - truth)));
        assert!(!obeys_lemma(&matrix, 3, &noise, &noise));
    }
}

#[test]
fn split_projects_the_large_blocks_and_obeys_the_lemma() {
    let matrix = random_matrix(32, 80, 2);
    let loss = PrivacyLoss::Approximate { epsilon: 0.5, delta: 1e-6 };
    let plan = plan(&dense(&matrix), Method::Decomposition, loss);
    // The blocks have 16, 8, 4, … dimensions, and ε·n is 5.
    let (projector, dimensions) = large_blocks(&plan, loss, 10);
    assert_eq!(dimensions, 24);
    let body = &projector * &matrix;
    let mut twins = 0;
    for seed in 0..30 {
        let counts = scattered(80, 10, seed);
        let estimator = measure(&plan, &counts, loss, seed);
        let truth = &matrix * floats(&counts);
        let noise = &projector * (answers(&estimator, Projection::None, 10) - &truth);
        assert!(obeys_lemma(
            &body,
            10,
            &noise,
            &(&projector * (answers(&estimator, Projection::Split, 10) - truth))
        ));
        twins += usize::from(obeys_lemma(&body, 10, &noise, &noise));
    }
    assert!(twins < 5, "{twins}");
}

#[test]
fn split_is_the_exact_projection() {
    let matrix = random_matrix(4, 6, 3);
    let plan = plan(&dense(&matrix), Method::Decomposition, APPROXIMATE);
    let (projector, dimensions) = large_blocks(&plan, APPROXIMATE, 2);
    assert_eq!(dimensions, 2);
    for seed in 0..4 {
        let estimator = measure(&plan, &scattered(6, 2, seed), APPROXIMATE, seed);
        let noisy = answers(&estimator, Projection::None, 2);
        let large =
            exact_projection(&with_negatives(&(&projector * &matrix)), &(&projector * &noisy), Some(2));
        let expected = large + &noisy - &projector * &noisy;
        assert!((answers(&estimator, Projection::Split, 2) - expected).norm() < 1e-2);
        assert_eq!(answers(&estimator, Projection::Split, 1000), noisy);
    }
}

#[test]
fn split_refuses_rho() {
    let plan = plan(&dense(&random_matrix(4, 6, 3)), Method::Decomposition, RHO);
    let refusal = measure(&plan, &[1; 6], RHO, 1).estimate(
        &choices(Projection::Split, Some(6)),
        false,
        &Default::default(),
    );
    assert!(
        refusal.is_err_and(|error| error.status() == Status::Unsupported && error.message().contains("rho"))
    );
}
