//! A fit says when it has moved a total or a margin far, or when the bound on the records leaves an interval no room.

mod common;
#[path = "projection/shared.rs"]
mod shared;

use common::*;
use geodp::Factor::{Identity, Prefix};
use geodp::nalgebra::DMatrix;
use geodp::owned::{Estimator, Release, Term, Workload};
use geodp::{Fit, Method, PrivacyLoss, Projection};
use shared::*;

const NOISES: [(Method, PrivacyLoss); 2] = [(Method::Gaussian, RHO), (Method::Laplace, PURE)];

fn outcome(release: &Release) -> Fit {
    release.report.fit.unwrap()
}

fn fit_with_total(estimator: &Estimator, projection: Projection, total: u64) -> Release {
    let mut options = choices(projection, None);
    options.total = Some(total);
    estimator.estimate(&options, false, &Default::default()).unwrap()
}

#[test]
fn an_inflated_total_is_reported_and_a_public_one_mends_it() {
    // The first is fitted as tables, and the others as cells.
    let workloads = [marginals(&[45; 3], 2..=2), marginals(&[40, 30], 2..=2), marginals(&[1200], 1..=1)];
    for (workload, (method, loss)) in workloads.iter().flat_map(|own| NOISES.map(|noise| (own, noise))) {
        let plan = plan(workload, method, loss);
        let mut counts = vec![0; workload.view().cells() as usize];
        counts[7] = 5000;
        let estimator = measure(&plan, &counts, loss, 1);
        let table = if counts.len() > 1200 { 45 * 45 } else { 1200 };
        let sum = |release: &Release| release.answers[..table].iter().sum::<f64>();
        let fitted =
            estimator.estimate(&choices(Projection::Nearest, None), false, &Default::default()).unwrap();
        let moved = outcome(&fitted).moved.unwrap();
        assert_eq!(moved.axis, None);
        assert!((moved.fitted - sum(&fitted)).abs() < 1e-6);
        assert!((moved.unbiased - sum(&fit(&estimator, Projection::None, None))).abs() < 1e-6);
        assert!((moved.unbiased - 5000.0).abs() < 4.0 * moved.std_error);
        let held = fit_with_total(&estimator, Projection::Nearest, 5000);
        assert!(outcome(&held).moved.is_none() && (sum(&held) - 5000.0).abs() < 1e-6);
    }
}

#[test]
fn a_margin_that_moves_beside_a_right_total_is_reported_with_its_axis() {
    // Holding the total takes from the full row what clipping gives to the empty one.
    let plan = plan(&marginals(&[2, 700], 2..=2), Method::Gaussian, RHO);
    let counts = [[50; 700], [0; 700]].concat();
    let release = fit_with_total(&measure(&plan, &counts, RHO, 1), Projection::Nearest, 35_000);
    let moved = outcome(&release).moved.unwrap();
    assert_eq!(moved.axis, Some(0));
    assert!((moved.std_error - 700f64.sqrt()).abs() < 0.01);
    let mut rows = release.answers.chunks(700).map(|row| row.iter().sum::<f64>());
    assert!(rows.any(|sum| (sum - moved.fitted).abs() < 1e-6));
}

#[test]
fn honest_fits_raise_no_alarm_and_their_broken_twins_do() {
    let halves = DMatrix::from_fn(2, 6, |half, bin| f64::from(bin / 3 == half));
    let grouped = [Term::new([(0, factor(&halves)), (1, Prefix)]), Term::new([(0, Identity), (2, Identity)])];
    let workloads = [
        marginals(&[6, 4, 2], 2..=2),
        Workload::new(&[6, 4, 2], &grouped).unwrap(),
        Workload::single(48, Prefix).unwrap(),
    ];
    for (workload, (method, loss)) in workloads.iter().flat_map(|own| NOISES.map(|noise| (own, noise))) {
        let plan = plan(workload, method, loss);
        let mut alarms = 0;
        for (seed, records) in (0..60).zip([100, 400, 20_000].into_iter().cycle()) {
            let estimator = measure(&plan, &scattered(48, records, seed), loss, seed);
            for projection in [Projection::Nearest, Projection::Likeliest] {
                alarms += usize::from(outcome(&fit(&estimator, projection, None)).moved.is_some());
                alarms +=
                    usize::from(outcome(&fit_with_total(&estimator, projection, records)).moved.is_some());
                if records == 20_000 {
                    // One record in a hundred is lost.
                    assert!(outcome(&fit(&estimator, projection, Some(19_800))).moved.is_some());
                }
            }
        }
        assert_eq!(alarms, 0, "{method:?}");
    }
}

#[test]
fn half_the_true_bound_is_doubted_and_a_true_one_seldom_is() {
    let approximate = PrivacyLoss::Approximate { epsilon: 0.1, delta: 1e-6 };
    for (method, loss) in
        [(Method::Gaussian, approximate), (Method::Laplace, PrivacyLoss::Pure { epsilon: 0.1 })]
    {
        let plan = plan(&Workload::single(64, Prefix).unwrap(), method, loss);
        let mut caught = 0;
        let mut false_alarms = 0;
        for seed in 0..1000 {
            let estimator = measure(&plan, &scattered(64, 500, seed), loss, seed);
            let unbiased = fit(&estimator, Projection::None, None);
            let squeezed = fit(&estimator, Projection::Nearest, Some(250));
            if unbiased.lower[63] > 250.0 {
                assert!(outcome(&squeezed).bound_looks_small);
                assert!(squeezed.lower[63] <= unbiased.lower[63] && squeezed.upper[63] == unbiased.upper[63]);
                caught += 1;
            }
            false_alarms +=
                usize::from(outcome(&fit(&estimator, Projection::Nearest, Some(500))).bound_looks_small);
        }
        assert!(caught > 800 && false_alarms < 40, "{caught} {false_alarms}");
    }
}

#[test]
fn a_bound_is_doubted_where_no_answers_add_up_to_the_total() {
    let plan = plan(&dense(&random_bits(12, 16, 1)), Method::Gaussian, RHO);
    let mut caught = 0;
    for seed in 0..40 {
        let mut counts = [0; 16];
        counts[3] = 100;
        let estimator = measure(&plan, &counts, RHO, seed);
        let error = fit(&estimator, Projection::None, None).std_errors[0];
        let mut options = choices(Projection::Nearest, Some(100 - (2.7 * error) as u64));
        // With no fit to speak of, only the intervals can show it.
        options.max_iterations = Some(0);
        caught += usize::from(
            outcome(&estimator.estimate(&options, false, &Default::default()).unwrap()).bound_looks_small,
        );
    }
    assert!(caught > 20, "{caught}");
}

#[test]
fn no_interval_is_cut_to_a_sliver_at_any_noise() {
    let plan = plan(&Workload::single(64, Prefix).unwrap(), Method::Gaussian, RHO);
    let mut slivers_of_plain_cutting = 0;
    for (seed, rho) in (0..150).zip([1e-6, 1e-3, 1.0].into_iter().cycle()) {
        let estimator = measure(&plan, &scattered(64, 40, seed), PrivacyLoss::Zcdp { rho }, seed);
        let unbiased = fit(&estimator, Projection::None, None);
        let found = fit(&estimator, Projection::Nearest, Some(38));
        for query in 0..64 {
            let least = ((unbiased.upper[query] - unbiased.lower[query]) / 4.0).min(38.0) - 1e-9;
            assert!(found.upper[query] - found.lower[query] >= least);
            let cut = unbiased.upper[query].min(38.0) - unbiased.lower[query].max(0.0);
            slivers_of_plain_cutting += usize::from(cut < least / 4.0);
        }
    }
    assert!(slivers_of_plain_cutting > 100, "{slivers_of_plain_cutting}");
}
