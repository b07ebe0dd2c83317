//! Answers that are held to a public total.

mod common;

use common::*;
use geodp::Factor::{Identity, Prefix, Ranges, Windows};
use geodp::nalgebra::{DMatrix, DVector};
use geodp::owned::{Engine, Estimator, Plan, Release, Tally, Term, Workload};
use geodp::{
    Budget, Contributions, EstimateOptions, MeasureOptions, Method, Neighbours, PrivacyLoss, Projection,
    SimulateOptions, Status,
};

fn counts(plan: &Plan) -> Vec<u64> {
    (0..plan.view().workload().cells() as u64).map(|cell| cell * cell % 7 % 4).collect()
}

fn records(plan: &Plan) -> u64 {
    counts(plan).iter().sum()
}

fn measured(plan: &Plan, loss: PrivacyLoss, seed: u64) -> Vec<u8> {
    let budget = Budget::new(loss).unwrap();
    tally(plan, &counts(plan)).measure(budget, &MeasureOptions::default(), &mut entropy(seed)).unwrap()
}

fn held(total: u64, projection: Projection) -> EstimateOptions {
    let mut options = EstimateOptions::default();
    options.total = Some(total);
    options.projection = projection;
    options
}

fn estimate(plan: &Plan, measurements: &[Vec<u8>], options: &EstimateOptions) -> Release {
    let mut estimator = Estimator::new(plan.view()).unwrap();
    measurements.iter().for_each(|measurement| estimator.add(measurement).unwrap());
    let histogram = options.projection != Projection::None && plan.view().workload().cells() < 1e4;
    estimator.estimate(options, histogram, &Engine::default()).unwrap()
}

#[track_caller]
fn assert_close(value: f64, expected: f64) {
    assert!((value - expected).abs() <= 1e-7 * (1.0 + expected.abs()), "{value} is not {expected}");
}

/// A table of 4 counts, then a CDF of 5, then 2 windows that tile 6 bins, as answers 0..4, 4..9 and 9..13.
fn three_terms() -> Workload {
    let terms = [Term::marginal([0]), Term::new([(1, Prefix)]), Term::new([(2, Windows(3))])];
    Workload::new(&[4, 5, 6], &terms).unwrap()
}

#[track_caller]
fn assert_three_terms_match(answers: &[f64], total: u64) {
    assert_close(answers[..4].iter().sum(), total as f64);
    assert_close(answers[8], total as f64);
    assert_close(answers[9] + answers[12], total as f64);
}

const METHODS: [(Method, PrivacyLoss); 6] = [
    (Method::Gaussian, RHO),
    (Method::Laplace, PURE),
    (Method::KNorm, PURE),
    (Method::GeneralizedKNorm, PURE),
    (Method::Decomposition, APPROXIMATE),
    (Method::Spherical, RHO),
];

/// The error seen is the one stated, with no bias; and the test rejects the error stated without the total.
#[track_caller]
fn assert_smaller_error_is_real(plan: &Plan, loss: PrivacyLoss, trials: u32) {
    let mut options = SimulateOptions::new(trials, 3);
    options.estimate = held(records(plan), Projection::None);
    let (seen, bias) = simulate(plan, &counts(plan), loss, &options);
    let stated = seen.report.unwrap().accuracy;
    let slack = if plan.view().variance_is_estimate() { 0.02 } else { 0.0 };
    let agrees = |variance: f64| {
        (seen.mean_total_squared_error - variance).abs() <= 4.0 * seen.standard_error + slack * variance
    };
    assert!(agrees(stated.total_variance), "{seen:?}");
    assert!(!agrees(accuracy(plan, loss).total_variance), "too few trials to tell: {seen:?}");
    let limit = 5.0 * (stated.max_variance / f64::from(trials)).sqrt();
    assert!(bias.iter().all(|bias| bias.abs() <= limit), "{bias:?} against {limit}");
    assert!(seen.coverage > 0.93, "{seen:?}");
}

#[test]
fn a_histogram_shares_the_difference_evenly() {
    let plan = plan(&Workload::single(5, Identity).unwrap(), Method::Gaussian, RHO);
    let measurement = [measured(&plan, RHO, 1)];
    let plain = estimate(&plan, &measurement, &EstimateOptions::default());
    let release = estimate(&plan, &measurement, &held(9, Projection::None));
    let noisy: f64 = plain.answers.iter().sum();
    for cell in 0..5 {
        assert_close(release.answers[cell], plain.answers[cell] + (9.0 - noisy) / 5.0);
        assert_close(release.std_errors[cell], 0.8f64.sqrt());
    }
    let total = release.report.total.unwrap();
    assert_close(total.noisy.unwrap(), noisy);
    assert_close(total.std_error, 5f64.sqrt());
    assert_close(release.report.accuracy.total_variance, 4.0);
    assert_close(release.report.accuracy.max_variance, 0.8);
}

/// The covariance of the least-squares counts, from the integer strategy that the plan shows.
fn covariance_of_counts(plan: &Plan, loss: PrivacyLoss, cells: usize) -> DMatrix<f64> {
    let mut precision = DMatrix::zeros(cells, cells);
    for block in
        plan.view().strategy().inspect(loss, Neighbours::AddRemove, Contributions::ONE_RECORD).unwrap()
    {
        let block = block.unwrap();
        let factor = block.factors().next().unwrap();
        let mut entries = vec![0; factor.rows * cells];
        factor.write_matrix(&mut entries).unwrap();
        let strategy =
            DMatrix::from_row_iterator(factor.rows, cells, entries.iter().map(|&entry| entry as f64));
        let deviation = block.scale as f64 / block.gain as f64;
        precision +=
            strategy.tr_mul(&strategy) / (deviation * deviation * if loss == PURE { 2.0 } else { 1.0 });
    }
    precision.try_inverse().unwrap()
}

#[test]
fn every_form_of_strategy_agrees_with_the_normal_equations() {
    let cells = 200;
    let queries = prefix_matrix(cells);
    // Triangular, Toeplitz, extra rows and a tree.
    for (loss, bytes) in [(RHO, None), (RHO, Some(400)), (PURE, None), (PURE, Some(260))] {
        let mut options = options(if loss == PURE { Method::Laplace } else { Method::Gaussian });
        options.max_plan_bytes = bytes;
        let plan = Plan::new(&Workload::single(cells as u32, Prefix).unwrap(), loss, &options).unwrap();
        let measurement = [measured(&plan, loss, 2)];
        let plain = estimate(&plan, &measurement, &EstimateOptions::default());
        let release = estimate(&plan, &measurement, &held(200, Projection::None));
        let covariance = &queries * covariance_of_counts(&plan, loss, cells) * queries.transpose();
        let last = cells - 1;
        for query in 0..last {
            let slope = covariance[(query, last)] / covariance[(last, last)];
            assert_close(
                release.answers[query],
                plain.answers[query] + slope * (200.0 - plain.answers[last]),
            );
            let variance = covariance[(query, query)] - slope * covariance[(query, last)];
            assert_close(release.std_errors[query], variance.sqrt());
        }
        let exact =
            [release.answers[last], release.lower[last], release.upper[last], release.std_errors[last]];
        assert_eq!(exact, [200.0, 200.0, 200.0, 0.0]);
    }
}

#[test]
fn every_table_matches_with_every_method_and_projection() {
    for (method, loss) in METHODS {
        let plan = plan(&three_terms(), method, loss);
        let measurements = [measured(&plan, loss, 1), measured(&plan, loss, 2)];
        // The right total, a wrong one, and none at all.
        for total in [2 * records(&plan), 40 * records(&plan), 0] {
            for &projection in Projection::ALL {
                if projection == Projection::Split && method != Method::Decomposition {
                    continue;
                }
                let release = estimate(&plan, &measurements, &held(total, projection));
                assert_three_terms_match(&release.answers, total);
                assert_eq!((release.answers[8], release.std_errors[8]), (total as f64, 0.0));
                assert!(release.report.fit.is_none_or(|fit| fit.converged), "{method:?} {projection:?}");
                if projection != Projection::None {
                    assert_close(release.histogram.iter().sum(), total as f64);
                    assert!(release.histogram.iter().all(|&count| count >= 0.0));
                }
            }
        }
        assert_smaller_error_is_real(&plan, loss, 1500);
    }
}

#[test]
fn terms_match_whether_they_were_planned_together_or_apart() {
    let families = [(Method::Gaussian, RHO), (Method::Laplace, PURE)];
    for ((method, loss), bytes) in
        families.into_iter().flat_map(|family| [(family, None), (family, Some(600))])
    {
        let mut options = options(method);
        options.max_plan_bytes = bytes;
        let terms = [Term::marginal([0]), Term::new([(1, Prefix)]), Term::new([(2, Ranges)])];
        let plan = Plan::new(&Workload::new(&[30, 20, 9], &terms).unwrap(), loss, &options).unwrap();
        let measurement = [measured(&plan, loss, 1)];
        let total = records(&plan);
        let answers = estimate(&plan, &measurement, &held(total, Projection::None)).answers;
        assert_close(answers[..30].iter().sum(), total as f64);
        assert_eq!([answers[49], answers[58]], [total as f64; 2]);
        assert_smaller_error_is_real(&plan, loss, 2000);
    }
}

#[test]
fn correlated_noise_and_combinations_of_rows_are_conditioned() {
    // No row is the total, but the first three add up to twice it.
    let matrix =
        DMatrix::from_fn(
            4,
            9,
            |row, cell| if row < 3 { f64::from(cell % 3 != row) } else { f64::from(cell > 4) },
        );
    for (method, loss) in METHODS {
        let plan = plan(&dense(&matrix), method, loss);
        let release = estimate(&plan, &[measured(&plan, loss, 1)], &held(11, Projection::None));
        assert_close(release.answers[..3].iter().sum(), 22.0);
        assert_smaller_error_is_real(&plan, loss, 1500);
    }
}

#[test]
fn queries_that_do_not_determine_the_total_move_only_in_a_fit() {
    for (method, loss) in [(Method::Gaussian, RHO), (Method::Spherical, RHO)] {
        let plan = plan(&Workload::single(7, Windows(5)).unwrap(), method, loss);
        let measurement = [measured(&plan, loss, 1)];
        let plain = estimate(&plan, &measurement, &EstimateOptions::default());
        let release = estimate(&plan, &measurement, &held(records(&plan), Projection::None));
        assert_eq!((release.answers, release.std_errors), (plain.answers, plain.std_errors));
        let total = release.report.total.unwrap();
        assert_eq!((total.noisy, total.looks_wrong), (None, false));
        let fitted = estimate(&plan, &measurement, &held(500, Projection::Nearest));
        assert_close(fitted.histogram.iter().sum(), 500.0);
    }
}

#[test]
fn a_total_far_from_the_measurements_looks_wrong() {
    let plan = plan(&three_terms(), Method::Gaussian, RHO);
    let looks_wrong = |seed, total| {
        let release = estimate(&plan, &[measured(&plan, RHO, seed)], &held(total, Projection::None));
        release.report.total.unwrap().looks_wrong
    };
    assert!((0..50).all(|seed| !looks_wrong(seed, records(&plan))));
    assert!(
        (0..50).all(|seed| looks_wrong(seed, records(&plan) + 30) && looks_wrong(seed, records(&plan) - 30))
    );
}

/// At the best histogram, every cell in use has the same slope, and no other has more.
#[test]
fn a_fit_is_the_nearest_with_exactly_that_many_records() {
    let queries = random_matrix(6, 15, 4);
    let plan = plan(&dense(&queries), Method::Gaussian, RHO);
    let measurement = [measured(&plan, RHO, 1)];
    for total in [1, records(&plan), 300] {
        let noisy = DVector::from(estimate(&plan, &measurement, &held(total, Projection::None)).answers);
        let histogram =
            DVector::from(estimate(&plan, &measurement, &held(total, Projection::Nearest)).histogram);
        let slopes = queries.tr_mul(&(noisy - &queries * &histogram));
        assert_close(histogram.sum(), total as f64);
        assert_close(slopes.dot(&histogram) / total as f64, slopes.max());
    }
}

#[test]
fn large_fits_have_exactly_that_many_records() {
    let cdfs = Workload::new(&[3, 700], &[Term::new([(0, Identity), (1, Prefix)])]).unwrap();
    let cells = Workload::single(2100, Identity).unwrap();
    for (workload, step) in [(cdfs, 700), (cells, 1)] {
        let plan = plan(&workload, Method::Gaussian, RHO);
        let measurement = [measured(&plan, PrivacyLoss::Zcdp { rho: 50.0 }, 1)];
        for total in [records(&plan), 9 * records(&plan)] {
            let release = estimate(&plan, &measurement, &held(total, Projection::Nearest));
            assert!(release.report.fit.unwrap().converged);
            assert_close(release.histogram.iter().sum(), total as f64);
            assert_close(release.answers[step - 1..].iter().step_by(step).sum(), total as f64);
        }
    }
}

#[test]
fn fitted_tables_have_exactly_that_many_records_even_unfinished() {
    let plan = plan(&marginals(&[10; 5], 2..=2), Method::Gaussian, RHO);
    let measurement = [measured(&plan, PrivacyLoss::Zcdp { rho: 1e-6 }, 1)];
    for iterations in [None, Some(0), Some(1), Some(20)] {
        let mut options = held(records(&plan), Projection::Nearest);
        options.max_iterations = iterations;
        let answers = estimate(&plan, &measurement, &options).answers;
        assert!(answers.iter().all(|&answer| answer >= 0.0));
        answers.chunks(100).for_each(|table| assert_close(table.iter().sum(), records(&plan) as f64));
    }
}

#[test]
fn unfinished_fits_of_listed_cells_have_exactly_that_many_records() {
    let mut unfinished = 0;
    for (method, loss) in METHODS {
        let plan = plan(&three_terms(), method, loss);
        let measurement = [measured(&plan, loss, 1)];
        for projection in [Projection::Nearest, Projection::Likeliest] {
            for (iterations, total) in [0, 1, 3, 6].into_iter().zip([records(&plan), 7].into_iter().cycle()) {
                let mut options = held(total, projection);
                options.max_iterations = Some(iterations);
                let release = estimate(&plan, &measurement, &options);
                assert_three_terms_match(&release.answers, total);
                assert_close(release.histogram.iter().sum(), total as f64);
                unfinished += usize::from(!release.report.fit.unwrap().converged);
            }
        }
    }
    assert!(unfinished > 30, "{unfinished}");
}

#[test]
fn options_that_cannot_work_are_refused_before_measuring() {
    let workload = Workload::single(4, Prefix).unwrap();
    let refusal = |plan: &Plan, options: EstimateOptions| {
        plan.view().estimate_size(&options, Engine::default().backend).err().map(|error| error.status())
    };
    let single = plan(&workload, Method::Gaussian, RHO);
    let mut bounded = held(10, Projection::Nearest);
    bounded.max_records = Some(10);
    assert_eq!(refusal(&single, bounded), None);
    bounded.max_records = Some(9);
    assert_eq!(refusal(&single, bounded), Some(Status::InvalidArgument));
    assert_eq!(refusal(&single, held(u64::MAX, Projection::None)), Some(Status::InvalidArgument));
    let mut copied = options(Method::Gaussian);
    copied.copies = 3;
    let copied = Plan::new(&workload, RHO, &copied).unwrap();
    assert_eq!(refusal(&copied, held(10, Projection::None)), Some(Status::Unsupported));
}

/// The guarantee that is stated, and the standard deviation of the noise, for one query that a record moves by ±1.
fn stated(method: Method, loss: PrivacyLoss, measuring: MeasureOptions, limit: u32) -> (PrivacyLoss, f64) {
    let plan = plan(&dense(&DMatrix::from_row_slice(1, 2, &[1.0, -1.0])), method, loss);
    let mut tally = Tally::new(plan.view().strategy(), Contributions::assumed(limit).unwrap()).unwrap();
    let measurement = [tally.measure(Budget::new(loss).unwrap(), &measuring, &mut entropy(1)).unwrap()];
    let report = estimate(&plan, &measurement, &held(0, Projection::None)).report;
    assert_eq!((report.total.unwrap().spent.loss, report.guarantee.neighbours), (loss, Neighbours::Replace));
    assert_eq!(report.guarantee.contributions.limit(), limit);
    let plain = estimate(&plan, &measurement, &EstimateOptions::default());
    (report.guarantee.loss, plain.std_errors[0])
}

/// The δ of a Gaussian shifted by `mu` deviations, by integrating the two densities.
fn gaussian_delta(mu: f64, epsilon: f64) -> f64 {
    let density = |x: f64| (-x * x / 2.0).exp() / std::f64::consts::TAU.sqrt();
    let excess = |x: f64| (density(x - mu) - epsilon.exp() * density(x)).max(0.0);
    (0..200_000).map(|step| excess(f64::from(step) * 1e-4) * 1e-4).sum()
}

/// Moving a person's records from one cell to the other keeps the total, and shifts the answer by twice their number.
#[test]
fn the_stated_guarantee_is_the_loss_of_moving_one_persons_records() {
    for (neighbours, limit) in
        [(Neighbours::AddRemove, 1), (Neighbours::AddRemove, 3), (Neighbours::Replace, 3)]
    {
        let mut measuring = MeasureOptions::default();
        measuring.neighbours = neighbours;
        let shift = f64::from(2 * limit);
        let assert_tight =
            |stated: f64, real: f64| assert!(real <= stated && stated < 1.001 * real, "{stated} {real}");
        for (method, loss) in [
            (Method::Laplace, PURE),
            (Method::Laplace, RHO),
            (Method::Laplace, APPROXIMATE),
            (Method::Gaussian, RHO),
            (Method::Gaussian, APPROXIMATE),
        ] {
            let (weaker, deviation) = stated(method, loss, measuring, limit);
            assert_eq!(weaker == loss, neighbours == Neighbours::Replace);
            let mu = shift / deviation;
            match (method, weaker) {
                (Method::Gaussian, PrivacyLoss::Approximate { epsilon, delta }) => {
                    assert_tight(delta, gaussian_delta(mu, epsilon) * (1.0 - 1e-6));
                }
                (Method::Gaussian, PrivacyLoss::Zcdp { rho }) => assert_tight(rho, mu * mu / 2.0),
                (_, PrivacyLoss::Zcdp { rho }) => assert_tight(rho, mu * mu),
                (_, PrivacyLoss::Pure { epsilon } | PrivacyLoss::Approximate { epsilon, .. }) => {
                    assert_tight(epsilon, mu * 2f64.sqrt());
                }
                _ => unreachable!(),
            }
        }
    }
}

#[test]
fn extreme_budgets_and_timing_safe_noise_still_get_a_guarantee() {
    let parts = |epsilon, delta, timing_safe| {
        let mut measuring = MeasureOptions::default();
        measuring.timing_safe = timing_safe;
        match stated(Method::Gaussian, PrivacyLoss::Approximate { epsilon, delta }, measuring, 1).0 {
            PrivacyLoss::Approximate { epsilon, delta } => (epsilon, delta),
            other => panic!("{other:?}"),
        }
    };
    assert!((3.9e6..4.1e6).contains(&parts(1e6, 1e-6, false).0));
    assert!(parts(1.0, 1e-6, true).0 >= parts(1.0, 1e-6, false).0 && parts(1.0, 1e-6, true).1 == 1e-6);
    // Here the distance costs more at the larger ε than all of δ.
    let (epsilon, delta) = parts(20.0, 1e-12, true);
    assert!(delta > 1e-12 && delta >= epsilon.exp() * 2f64.powi(-100), "{epsilon} {delta}");
}
