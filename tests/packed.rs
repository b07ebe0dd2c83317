//! Packed measurements: their size, their error, and what they refuse.

mod common;

use common::*;
use geodp::owned::{Engine, Estimator, Plan, Release, Workload};
use geodp::rand_core::Rng;
use geodp::{
    Budget, Contributions, EstimateOptions, Factor, MeasureOptions, Measurement, Method, Neighbours, Packed,
    PrivacyLoss, Status,
};

fn whole(plan: &Plan, histogram: &[u64], loss: PrivacyLoss, seed: u64) -> Vec<u8> {
    let mut options = MeasureOptions::default();
    options.tag = b"8 bytes.";
    tally(plan, histogram).measure(Budget::new(loss).unwrap(), &options, &mut entropy(seed)).unwrap()
}

fn pack(plan: &Plan, whole: &[u8]) -> Vec<u8> {
    Measurement::open(whole)
        .unwrap()
        .pack(plan.view().strategy(), &mut vec![0xa5; whole.len()])
        .unwrap()
        .to_vec()
}

fn estimate(plan: &Plan, add: impl FnOnce(&mut Estimator) -> geodp::Result<()>) -> geodp::Result<Release> {
    let mut estimator = Estimator::new(plan.view())?;
    add(&mut estimator)?;
    estimator.estimate(&EstimateOptions::default(), false, &Engine::default())
}

fn unpack(plan: &Plan, frame: &[u8], loss: PrivacyLoss) -> geodp::Result<Release> {
    estimate(plan, |sum| sum.add_packed(frame, loss, Neighbours::AddRemove, Contributions::ONE_RECORD))
}

fn cdf(cells: u32, method: Method) -> Plan {
    plan(&Workload::single(cells, Factor::Prefix).unwrap(), method, APPROXIMATE)
}

#[test]
fn ninety_six_events_in_sixty_four_bins_fit_64_bytes_however_they_lie() {
    for plan in [cdf(64, Method::Gaussian), cdf(64, Method::Laplace)] {
        let mut lengths = Vec::new();
        for (seed, used) in (0..).zip([1, 2, 3, 4, 6, 8, 12, 16, 32, 64].repeat(30)) {
            let mut random = entropy(seed);
            let bins: Vec<usize> = (0..used).map(|_| random.next_u32() as usize % 64).collect();
            let mut histogram = [0; 64];
            (0..96).for_each(|_| histogram[bins[random.next_u32() as usize % used]] += 1);
            lengths.push(pack(&plan, &whole(&plan, &histogram, APPROXIMATE, seed)).len());
        }
        lengths.sort();
        assert!(lengths[lengths.len() - 1] <= 64, "{lengths:?}");
    }
}

/// The same noise is estimated whole and packed, so the difference is the rounding alone.
#[test]
fn packing_adds_the_stated_variance_which_is_under_one_percent_and_no_bias_that_shows() {
    const TRIALS: u64 = 2000;
    let tables = plan(&marginals(&[2, 4], 0..=2), Method::Gaussian, APPROXIMATE);
    for plan in [cdf(8, Method::Gaussian), cdf(8, Method::Laplace), tables, k_norm_plan()] {
        let mut added = 0.0;
        let mut bias = vec![0.0; plan.view().workload().queries()];
        let mut stated = [0.0; 2];
        for seed in 0..TRIALS {
            let whole = whole(&plan, &[5, 0, 77, 1, 0, 0, 1000, 3], APPROXIMATE, seed);
            let exact = estimate(&plan, |sum| sum.add(&whole)).unwrap();
            let rounded = unpack(&plan, &pack(&plan, &whole), APPROXIMATE).unwrap();
            assert_eq!(rounded.report.guarantee, exact.report.guarantee);
            stated = [&exact, &rounded].map(|release| release.report.accuracy.total_variance);
            for (query, bias) in bias.iter_mut().enumerate() {
                let change = rounded.answers[query] - exact.answers[query];
                added += change * change / TRIALS as f64;
                *bias += change / exact.std_errors[query] / TRIALS as f64;
            }
        }
        let claimed = stated[1] - stated[0];
        assert!(claimed < 0.01 * stated[0] && added < 1.06 * claimed, "{added} against {stated:?}");
        // For K-norm noise the claim is only a bound.
        assert!(
            plan.view().method() == Method::KNorm || added > 0.94 * claimed,
            "{added} against {stated:?}"
        );
        // Rounding down instead would give a bias of up to 0.17.
        assert!(bias.iter().all(|bias| bias.abs() < 0.011), "{bias:?}");
    }
}

#[test]
fn counts_of_any_size_survive_at_any_budget() {
    let plan = plan(&Workload::single(6, Factor::Identity).unwrap(), Method::Gaussian, RHO);
    let histogram = [u64::MAX, 0, u64::MAX, 1 << 31, 1, 1 << 53];
    for loss in [1e-18, 0.5, 1e12].map(|rho| PrivacyLoss::Zcdp { rho }) {
        let release = unpack(&plan, &pack(&plan, &whole(&plan, &histogram, loss, 1)), loss).unwrap();
        for ((answer, error), count) in release.answers.iter().zip(release.std_errors).zip(histogram) {
            assert!(
                (answer - count as f64).abs() <= 6.0 * error + 1e-15 * count as f64,
                "{answer} for {count}"
            );
        }
    }
}

#[test]
fn a_value_that_would_wrap_is_refused() {
    let plan = plan(&Workload::single(64, Factor::Total).unwrap(), Method::Gaussian, RHO);
    let whole = whole(&plan, &[u64::MAX; 64], PrivacyLoss::Zcdp { rho: 1e12 }, 1);
    let refusal =
        Measurement::open(&whole).unwrap().pack(plan.view().strategy(), &mut whole.clone()).unwrap_err();
    assert_eq!(refusal.status(), Status::TooLarge);
}

#[test]
fn a_frame_that_is_cut_altered_or_foreign_is_refused_and_leaves_the_sum_alone() {
    let plan = cdf(8, Method::Gaussian);
    let frame = pack(&plan, &whole(&plan, &[9; 8], APPROXIMATE, 1));
    assert_eq!(Packed::open(&frame).unwrap().tag(), b"8 bytes.");
    let mut sum = Estimator::new(plan.view()).unwrap();
    let mut refusal = |frame: &[u8], loss, neighbours, limit| {
        sum.add_packed(frame, loss, neighbours, Contributions::assumed(limit).unwrap()).unwrap_err()
    };
    for bit in 0..8 * frame.len() {
        let mut altered = frame.clone();
        altered[bit / 8] ^= 1 << (bit % 8);
        let error = refusal(&altered, APPROXIMATE, Neighbours::AddRemove, 1);
        assert!(bit < 24 || error.status() == Status::Damaged, "bit {bit}: {error}");
        refusal(&frame[..bit / 8], APPROXIMATE, Neighbours::AddRemove, 1);
    }
    refusal(&[&frame[..], &[0]].concat(), APPROXIMATE, Neighbours::AddRemove, 1);
    let nearly = PrivacyLoss::Approximate { epsilon: 1f64.next_up(), delta: 1e-6 };
    for (loss, neighbours, limit) in [
        (nearly, Neighbours::AddRemove, 1),
        (RHO, Neighbours::AddRemove, 1),
        (APPROXIMATE, Neighbours::Replace, 1),
        (APPROXIMATE, Neighbours::AddRemove, 2),
    ] {
        assert!(refusal(&frame, loss, neighbours, limit).message().contains("budget"));
    }
    for cells in 2..40 {
        let other = cdf(cells, Method::Spherical);
        assert!(unpack(&other, &frame, APPROXIMATE).unwrap_err().message().contains("another plan"));
    }

    sum.add_packed(&frame, APPROXIMATE, Neighbours::AddRemove, Contributions::ONE_RECORD).unwrap();
    let after_refusals = sum.estimate(&EstimateOptions::default(), false, &Engine::default()).unwrap();
    let alone = unpack(&plan, &frame, APPROXIMATE).unwrap();
    assert_eq!((after_refusals.answers, after_refusals.std_errors), (alone.answers, alone.std_errors));
}
