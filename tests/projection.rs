//! Fits over histograms reach the exact optimum, and are never worse than the unbiased answers.

mod common;
#[path = "projection/shared.rs"]
mod shared;

use common::*;
use geodp::nalgebra::{DMatrix, DVector};
use geodp::owned::{Term, Workload};
use geodp::{Factor, Method, PrivacyLoss, Projection, SimulateOptions, Status};
use shared::*;

fn small_matrices() -> [DMatrix<f64>; 4] {
    [random_matrix(3, 7, 1), random_matrix(9, 5, 2), random_bits(4, 7, 3), prefix_matrix(6)]
}

#[test]
fn nearest_is_the_exact_projection() {
    for matrix in small_matrices() {
        let plan = plan(&dense(&matrix), Method::Gaussian, RHO);
        for seed in 0..12 {
            let estimator = measure(&plan, &scattered(matrix.ncols(), 5, seed), RHO, seed);
            let noisy = vector(&fit(&estimator, Projection::None, None).answers);
            for bound in [None, Some(0), Some(2), Some(5), Some(9)] {
                let found = fit(&estimator, Projection::Nearest, bound);
                assert!(found.report.fit.unwrap().converged);
                assert_close(&found.answers, &exact_projection(&matrix, &noisy, bound));
                assert_close(&found.answers, &(&matrix * vector(&found.histogram)));
                assert!(found.histogram.iter().all(|&count| count >= 0.0));
            }
        }
    }
}

/// At the best histogram, the cells in use have no slope, and no other cell has a positive one.
#[test]
fn many_tables_of_any_factors_are_fitted_to_the_optimum() {
    for seed in 0..25 {
        let mut publication = publications::Publication::random(seed, 5);
        // An axis of one bin, and a table that is asked for twice.
        publication.sizes.push(1);
        publication.tables.push(publication.tables[0].clone());
        let matrix = publication.matrix(publication.sizes.len());
        let plan = plan(&publication.workload(), Method::Gaussian, RHO);
        let estimator = measure(&plan, &scattered(matrix.ncols(), 6, seed), RHO, seed);
        let noisy = vector(&fit(&estimator, Projection::None, None).answers);
        let histogram = vector(&fit(&estimator, Projection::Nearest, None).histogram);
        let slopes = matrix.tr_mul(&(&noisy - &matrix * &histogram));
        assert!(slopes.max() < 1e-4 && slopes.dot(&histogram).abs() < 1e-4, "{seed}");

        // With faint noise, every fit of the right blocks gives the true answers.
        let counts = scattered(matrix.ncols(), 500, seed);
        let estimator = measure(&plan, &counts, PrivacyLoss::Zcdp { rho: 1e8 }, seed);
        let likeliest = vector(&fit(&estimator, Projection::Likeliest, None).answers);
        assert!((likeliest - &matrix * floats(&counts)).amax() < 0.1, "{seed}");
    }
}

#[test]
fn full_is_the_exact_projection_onto_the_symmetric_body() {
    for matrix in [random_matrix(2, 5, 4), random_matrix(6, 4, 5), random_bits(3, 5, 6)] {
        let plan = plan(&dense(&matrix), Method::Gaussian, RHO);
        for seed in 0..6 {
            let estimator = measure(&plan, &scattered(matrix.ncols(), 3, seed), RHO, seed);
            let noisy = vector(&fit(&estimator, Projection::None, None).answers);
            for bound in [Some(1), Some(3), Some(6), Some(50)] {
                let found = fit(&estimator, Projection::Full, bound);
                assert_close(&found.answers, &exact_projection(&with_negatives(&matrix), &noisy, bound));
            }
        }
    }
}

#[test]
fn likeliest_is_the_exact_fit_in_the_metric_of_the_noise() {
    let product = [Term::new([(0, Factor::Prefix), (1, Factor::Ranges)])];
    let workloads = [
        dense(&random_matrix(3, 7, 1)),
        marginals(&[2, 2, 2], 2..=2),
        Workload::new(&[2, 3], &product).unwrap(),
    ];
    for workload in workloads {
        let plan = plan(&workload, Method::Gaussian, RHO);
        let cells = workload.view().cells() as usize;
        let matrix = queries_of(&plan);
        // The unbiased answers are sufficient, so the metric is the inverse of their covariance: sample it.
        let noise: Vec<_> = (0..4000)
            .map(|seed| {
                vector(&fit(&measure(&plan, &vec![0; cells], RHO, seed), Projection::None, None).answers)
            })
            .collect();
        let noise = DMatrix::from_columns(&noise);
        let eigen = (&noise * noise.transpose() / 4000.0).symmetric_eigen();
        let roots = eigen.eigenvalues.map(|value| if value > 1e-9 { 1.0 / value.sqrt() } else { 0.0 });
        let whiten = DMatrix::from_diagonal(&roots) * eigen.eigenvectors.transpose();
        let mut ours = 0.0;
        let mut twin = 0.0;
        for (seed, bound) in (0..10).zip([None, Some(2)].into_iter().cycle()) {
            let estimator = measure(&plan, &scattered(cells, 2, seed), RHO, seed);
            let noisy = vector(&fit(&estimator, Projection::None, None).answers);
            let exact = exact_projection(&(&whiten * &matrix), &(&whiten * noisy), bound);
            let miss =
                |projection| (&whiten * vector(&fit(&estimator, projection, bound).answers) - &exact).norm();
            (ours, twin) = (ours + miss(Projection::Likeliest), twin + miss(Projection::Nearest));
        }
        assert!(ours < 0.6 && twin > 2.0 * ours, "{ours} against {twin}");
    }
}

#[test]
fn ten_records_have_under_a_third_of_the_unbiased_error() {
    let plan = plan(&Workload::single(256, Factor::Prefix).unwrap(), Method::Gaussian, APPROXIMATE);
    let error = |projection| {
        let mut simulation = SimulateOptions::new(60, 1);
        simulation.estimate = choices(projection, Some(10));
        (simulate(&plan, &scattered(256, 10, 1), APPROXIMATE, &simulation).0.mean_total_squared_error / 256.0)
            .sqrt()
    };
    let fitted = error(Projection::Likeliest);
    let unbiased = error(Projection::None);
    assert!(3.0 * fitted < unbiased, "{fitted} against {unbiased}");
}

#[test]
fn nearest_is_never_worse_even_when_iterations_run_out() {
    let workloads = [
        Workload::single(40, Factor::Prefix).unwrap(),
        Workload::single(40, Factor::Identity).unwrap(),
        marginals(&[2, 4, 5], 1..=2),
        dense(&random_matrix(12, 40, 7)),
    ];
    let mut unfinished = 0;
    for workload in workloads {
        let plan = plan(&workload, Method::Gaussian, RHO);
        let matrix = queries_of(&plan);
        for (seed, records) in (0..20).zip([0, 3, 40, 100_000].into_iter().cycle()) {
            let counts = scattered(40, records, seed);
            let estimator = measure(&plan, &counts, RHO, seed);
            let truth = &matrix * floats(&counts);
            let unbiased = (vector(&fit(&estimator, Projection::None, None).answers) - &truth).norm();
            for (bound, limit) in
                [None, Some(records)].into_iter().flat_map(|b| [0, 1, 3, 999].map(|l| (b, l)))
            {
                let mut options = choices(Projection::Nearest, bound);
                options.max_iterations = Some(limit);
                let found = estimator.estimate(&options, false, &Default::default()).unwrap();
                assert!(
                    (vector(&found.answers) - &truth).norm() <= unbiased + 1e-4,
                    "{seed} {bound:?} {limit}"
                );
                unfinished += usize::from(!found.report.fit.unwrap().converged);
                assert!(limit < 999 || found.report.fit.unwrap().converged);
            }
        }
    }
    assert!(unfinished > 100, "{unfinished}");
}

#[test]
fn a_loose_bound_changes_nothing_and_a_small_one_is_noticed() {
    for workload in [
        Workload::single(32, Factor::Prefix).unwrap(),
        marginals(&[4, 8], 2..=2),
        dense(&random_matrix(24, 32, 1)),
    ] {
        let plan = plan(&workload, Method::Gaussian, RHO);
        let mut doubted = 0;
        for (seed, projection) in
            (0..20).zip([Projection::Nearest, Projection::Likeliest].into_iter().cycle())
        {
            let estimator = measure(&plan, &scattered(32, 2000, seed), RHO, seed);
            assert_eq!(
                fit(&estimator, projection, Some(u64::MAX)).answers,
                fit(&estimator, projection, None).answers
            );
            doubted +=
                usize::from(fit(&estimator, projection, Some(2000)).report.fit.unwrap().bound_looks_small);
            let squeezed = fit(&estimator, projection, Some(100));
            assert!(squeezed.report.fit.unwrap().bound_looks_small);
            assert!(squeezed.histogram.iter().sum::<f64>() < 100.0 + 1e-9);
        }
        // A bound with nothing to spare is doubted once in forty.
        assert!(doubted <= 2, "{doubted}");
    }
}

#[test]
fn extreme_budgets_and_scales_give_valid_histograms() {
    let rows = DMatrix::from_diagonal(&DVector::from_fn(5, |row, _| 1e3f64.powi(row as i32 - 2)));
    let base = random_matrix(5, 12, 9);
    for matrix in [&base * 1e-200, &base * 1e100, rows * &base, prefix_matrix(12)] {
        let plan = plan(&dense(&matrix), Method::Gaussian, RHO);
        for epsilon in [1e-6, 1e6] {
            let estimator =
                measure(&plan, &scattered(12, 9, 1), PrivacyLoss::Approximate { epsilon, delta: 1e-6 }, 1);
            for (projection, bound) in
                [Projection::Nearest, Projection::Likeliest].map(|p| [(p, None), (p, Some(9))]).concat()
            {
                let found = fit(&estimator, projection, bound);
                assert!(
                    found.report.fit.unwrap().converged,
                    "{projection:?} {bound:?} {epsilon} {:?}",
                    found.report.fit
                );
                assert!(
                    [found.answers, found.lower, found.upper].concat().iter().all(|value| value.is_finite())
                );
                assert!(found.histogram.iter().all(|count| (0.0..1e30).contains(count)));
            }
            assert!(fit(&estimator, Projection::Full, Some(9)).answers.iter().all(|value| value.is_finite()));
        }
    }
}

#[test]
fn intervals_keep_their_coverage() {
    let plan = plan(&Workload::single(64, Factor::Identity).unwrap(), Method::Gaussian, RHO);
    let counts: Vec<u64> = (0..64).map(|cell| if cell < 8 { 10 } else { 0 }).collect();
    for projection in [Projection::Nearest, Projection::Likeliest, Projection::Full] {
        let mut ours = 0;
        let mut recentred = 0;
        for seed in 0..200 {
            let found = fit(&measure(&plan, &counts, RHO, seed), projection, Some(80));
            for cell in 0..8 {
                ours += usize::from((found.lower[cell]..=found.upper[cell]).contains(&10.0));
                recentred += usize::from((found.answers[cell] - 10.0).abs() <= 1.96 * found.std_errors[cell]);
            }
            assert!(
                (0..64).all(|cell| (found.lower[cell]..=found.upper[cell]).contains(&found.answers[cell]))
            );
        }
        // Of 1,600. The unbiased width around a fitted answer is the broken twin.
        assert!(ours >= 1495 && recentred < 1495, "{ours} {recentred}");
    }
}

#[test]
fn a_projection_that_cannot_work_is_refused_before_measuring() {
    let plan = plan(&Workload::single(8, Factor::Prefix).unwrap(), Method::Gaussian, RHO);
    let status = |projection, bound| {
        plan.view().estimate_size(&choices(projection, bound), Default::default()).unwrap_err().status()
    };
    assert_eq!(status(Projection::Full, None), Status::InvalidArgument);
    assert_eq!(status(Projection::Split, Some(5)), Status::Unsupported);
}
