//! Fleets, means, quantiles and the choice of a budget.

mod common;

use common::*;
use geodp::owned::{Engine, Estimator, Plan, Release, Term, Workload};
use geodp::{
    Budget, Contributions, EstimateOptions, Factor, Interval, MeasureOptions, Method, Neighbours,
    PrivacyLoss, SimulateOptions,
};

/// The sum of one measurement for each seed.
fn release(plan: &Plan, histogram: &[u64], seeds: std::ops::Range<u64>) -> Release {
    let mut estimator = Estimator::new(plan.view()).unwrap();
    for seed in seeds {
        let measured = tally(plan, histogram).measure(
            Budget::new(RHO).unwrap(),
            &MeasureOptions::default(),
            &mut entropy(seed),
        );
        estimator.add(&measured.unwrap()).unwrap();
    }
    estimator.estimate(&EstimateOptions::default(), false, &Engine::default()).unwrap()
}

#[test]
fn a_fleet_sums_counts_and_variances() {
    let plan = plan(&Workload::single(3, Factor::Prefix).unwrap(), Method::Gaussian, RHO);
    let one = release(&plan, &[10, 20, 30], 0..1);
    let fleet = release(&plan, &[10, 20, 30], 0..100);
    for (query, truth) in [1000.0, 3000.0, 6000.0].into_iter().enumerate() {
        assert!((fleet.std_errors[query] / one.std_errors[query] - 10.0).abs() < 1e-9);
        assert!((fleet.answers[query] - truth).abs() < 4.0 * fleet.std_errors[query]);
    }
}

#[test]
fn intervals_cover_each_answer_or_all_at_once() {
    for (method, loss) in [(Method::Gaussian, RHO), (Method::Laplace, PURE)] {
        let plan = plan(&Workload::single(30, Factor::Identity).unwrap(), method, loss);
        let mut options = SimulateOptions::new(2000, 1);
        let each = simulate(&plan, &[5; 30], loss, &options).0;
        options.estimate.simultaneous = true;
        let all = simulate(&plan, &[5; 30], loss, &options).0;
        assert!((0.946..0.958).contains(&each.coverage) && each.joint_coverage < 0.5, "{each:?}");
        assert!((0.935..0.97).contains(&all.joint_coverage), "{all:?}");
    }
}

#[test]
fn means_and_quantiles_cover_the_truth() {
    let midpoints = [0.5, 1.5, 2.5, 3.5, 4.5, 5.5, 6.5, 7.5];
    let terms =
        [Term::new([(0, Factor::Prefix)]), Term::new([(0, Factor::row_major(&midpoints, 1, 8).unwrap())])];
    let plan = plan(&Workload::new(&[8], &terms).unwrap(), Method::Gaussian, RHO);
    let histogram = [20, 20, 20, 2, 1, 20, 20, 20];
    let true_median = 3;
    let true_mean = 490.5 / 123.0;
    let mut misses = [0; 4];
    for seed in 0..400 {
        let out = release(&plan, &histogram, seed..seed + 1);
        let of = |query: usize| Interval {
            value: out.answers[query],
            lower: out.lower[query],
            upper: out.upper[query],
        };
        let mean = geodp::mean(of(8), of(7), 0.5, 7.5).unwrap();
        let median = geodp::quantile(&out.answers[..8], &out.lower[..8], &out.upper[..8], 0.5).unwrap();
        assert!(mean.upper - mean.lower < 1.5 && median.upper - median.lower <= 3);
        misses[0] += i32::from(!(mean.lower..=mean.upper).contains(&true_mean));
        misses[1] += i32::from(!(median.lower..=median.upper).contains(&true_median));
        // Intervals with next to no width must fail the same test.
        misses[2] += i32::from((mean.value - true_mean).abs() > (mean.upper - mean.lower) / 50.0);
        misses[3] += i32::from(median.value != true_median);
    }
    assert!(misses[0].max(misses[1]) <= 20 && misses[2].min(misses[3]) > 20, "{misses:?}");
}

#[test]
fn the_budget_for_a_target_error_reaches_it() {
    for (method, like) in [
        (Method::Gaussian, RHO),
        (Method::Gaussian, APPROXIMATE),
        (Method::Laplace, PURE),
        (Method::Laplace, APPROXIMATE),
    ] {
        let plan = plan(&Workload::single(16, Factor::Prefix).unwrap(), method, like);
        let ask = |work: &mut geodp::Workspace| {
            plan.view().loss_for_error(25.0, like, Neighbours::AddRemove, Contributions::ONE_RECORD, work)
        };
        let loss = Engine::default().run(plan.view().accuracy_size(), ask).unwrap();
        assert!((24.999..=25.0).contains(&(accuracy(&plan, loss).total_variance / 16.0).sqrt()));
    }
}

#[test]
fn repeated_gaussian_releases_cost_one_release_with_less_noise() {
    let plan = plan(&Workload::single(2, Factor::Total).unwrap(), Method::Gaussian, RHO);
    let strategy = plan.view().strategy();
    assert_eq!(strategy.loss_after(12, RHO), Ok(PrivacyLoss::Zcdp { rho: 6.0 }));
    let hundred = strategy.loss_after(100, APPROXIMATE).unwrap();
    let ratio = accuracy(&plan, APPROXIMATE).total_variance / accuracy(&plan, hundred).total_variance;
    assert!((100.0 - 1e-6..100.001).contains(&ratio), "{ratio}");
}
