//! Calibration, sensitivity, tallies and measuring, through the public interface. Many of these faults have been
//! reported against other libraries.

mod common;

use common::*;
use geodp::nalgebra::DMatrix;
use geodp::owned::{Engine, Estimator, Plan, Tally, Term, Workload};
use geodp::{
    Budget, Contributions, EstimateOptions, Factor, MeasureOptions, Measurement, Method, Neighbours,
    OsEntropy, People, PrivacyLoss, Status, Strategy,
};

fn gaussian(cells: u32, factor: Factor) -> Plan {
    plan(&Workload::single(cells, factor).unwrap(), Method::Gaussian, RHO)
}

fn rows(rows: usize, entries: &[f64]) -> Workload {
    dense(&DMatrix::from_row_slice(rows, entries.len() / rows, entries))
}

fn std_error(plan: &Plan, loss: PrivacyLoss, neighbours: Neighbours) -> f64 {
    plan.accuracy(loss, neighbours, Contributions::ONE_RECORD).unwrap().max_variance.sqrt()
}

fn measure(tally: &mut Tally, seed: u64) -> Vec<u8> {
    tally.measure(Budget::new(RHO).unwrap(), &MeasureOptions::default(), &mut entropy(seed)).unwrap()
}

/// The last `count` noisy integers of a measurement; its checksum follows them.
fn values(measurement: &[u8], count: usize) -> Vec<i128> {
    let end = measurement.len() - 32;
    measurement[end - 16 * count..end].as_chunks().0.iter().map(|word| i128::from_le_bytes(*word)).collect()
}

#[track_caller]
fn assert_just_above(value: f64, least: f64) {
    assert!(value >= least && value < least * 1.0001, "{value} against {least}");
}

#[test]
fn sigma_is_never_below_the_exact_one_and_barely_above() {
    let total = gaussian(3, Factor::Total);
    for (epsilon, delta, sigma) in [
        (10.0, 1e-5, 0.499_888_619_709_008_5),
        (1.0, 0.5, 0.507_065_031_476_331_4),
        (1.0, 1e-5, 3.730_631_634_815_942),
        (1e-6, 1e-6, 276029.90399920155),
        (1e-6, 1e-30, 9744982.959530396),
        (1e-4, 1e-18, 71234.31872646231),
        (1000.0, 1e-30, 0.02880015763094935),
    ] {
        assert_just_above(
            std_error(&total, PrivacyLoss::Approximate { epsilon, delta }, Neighbours::AddRemove),
            sigma,
        );
    }
}

#[test]
fn a_senseless_budget_is_refused_by_name() {
    let named =
        |budget: geodp::Result<Budget>, name| budget.is_err_and(|error| error.message().contains(name));
    for bad in [0.0, -1.0, f64::NAN, f64::INFINITY, 1e-300] {
        assert!(named(Budget::pure(bad), "epsilon") && named(Budget::approximate(bad, 1e-6), "epsilon"));
        assert!(named(Budget::approximate(1.0, bad), "delta") && named(Budget::zcdp(bad), "rho"));
    }
    assert!(named(Budget::approximate(1.0, 1.0), "delta"));
}

#[test]
fn shares_of_a_budget_never_sum_to_more() {
    for parts in [3, 7, 10] {
        let exact = |budget: Budget| match budget.loss() {
            PrivacyLoss::Pure { epsilon } => (epsilon * 2f64.powi(60)) as u128,
            _ => unreachable!(),
        };
        let sum: u128 = Budget::pure(1.0).unwrap().split(parts).unwrap().map(exact).sum();
        assert!(((1 << 60) - 1024..=1 << 60).contains(&sum));
    }
}

#[test]
fn sensitivity_is_neither_truncated_nor_signed_nor_lost_to_underflow() {
    for method in [Method::Gaussian, Method::Spherical] {
        for (entries, sensitivity) in [(&[1.5][..], 1.5), (&[0.0, 100.0], 100.0), (&[-100.0, 0.0], 100.0)] {
            assert_just_above(
                std_error(&plan(&rows(1, entries), method, RHO), RHO, Neighbours::AddRemove),
                sensitivity,
            );
        }
        assert_just_above(
            std_error(&plan(&rows(1, &[1.0, -1.0]), method, RHO), RHO, Neighbours::Replace),
            2.0,
        );
        let tiny =
            plan(&rows(2, &[1e-200, 1e-200]), method, RHO).release(&[5], Budget::new(RHO).unwrap()).unwrap();
        assert!(tiny.std_errors.iter().all(|error| (1e-200..1.5e-200).contains(error)), "{tiny:?}");
    }
    for copies in [2, 3] {
        let repeated = plan(&rows(copies, &vec![1.0; copies]), Method::Spherical, RHO);
        assert_just_above(std_error(&repeated, RHO, Neighbours::AddRemove), (copies as f64).sqrt());
    }
}

#[test]
fn a_replaced_record_may_also_be_a_skipped_one() {
    let ones = plan(&rows(1, &[1.0; 5]), Method::Gaussian, RHO);
    assert_just_above(std_error(&ones, RHO, Neighbours::Replace), 1.0);
    assert_just_above(std_error(&gaussian(5, Factor::Total), RHO, Neighbours::Replace), 1.0);
    assert_just_above(std_error(&gaussian(5, Factor::Identity), RHO, Neighbours::Replace), 2f64.sqrt());
}

#[test]
fn an_entry_that_is_no_usable_number_is_named() {
    for bad in [f64::NAN, f64::NEG_INFINITY, 1e308] {
        let entries = [1.0, 1.0, 1.0, 1.0, 1.0, bad];
        let error = Workload::single(3, Factor::row_major(&entries, 2, 3).unwrap()).err().unwrap();
        assert_eq!((error.status(), error.place()), (Status::InvalidWorkload, Some((1, 2))));
    }
}

#[test]
fn neighbours_differ_by_exactly_one_column_at_any_count() {
    let plan = gaussian(3, Factor::Prefix);
    let strategy = plan.view().strategy();
    let block = strategy
        .inspect(RHO, Neighbours::AddRemove, Contributions::ONE_RECORD)
        .unwrap()
        .next()
        .unwrap()
        .unwrap();
    let mut matrix = [0; 9];
    block.factors().next().unwrap().write_matrix(&mut matrix).unwrap();
    let column: Vec<i128> =
        (0..3).map(|row| i128::from(matrix[3 * row + 1]) * i128::from(block.gain)).collect();
    for count in [0, 1 << 31, (1 << 32) - 1, 1 << 53, u64::MAX] {
        let [without, with] = [0, 1].map(|extra| {
            let mut merged = tally(&plan, &[count; 3]);
            merged.merge(tally(&plan, &[count; 3]).save().unwrap(), People::Disjoint).unwrap();
            merged.add(&[1], extra).unwrap();
            values(&measure(&mut merged, 1), 3)
        });
        assert_eq!(with.iter().zip(without).map(|(a, b)| a.wrapping_sub(b)).collect::<Vec<_>>(), column);
    }
}

#[test]
fn every_coordinate_gets_noise_at_every_size() {
    for cells in (1..=18).chain([31, 32, 33, 63, 64, 65]) {
        let plan = gaussian(cells as u32, Factor::Identity);
        let runs: Vec<_> =
            (0..8).map(|seed| values(&measure(&mut tally(&plan, &vec![0; cells]), seed), cells)).collect();
        assert!((0..cells).all(|cell| runs.iter().any(|run| run[cell].abs() > 1 << 26)));
    }
}

#[test]
fn a_nearly_dependent_direction_is_not_released_bare() {
    let plan = plan(&rows(2, &[1.0, 1.0, 1.0, 1.0 + 2f64.powi(-40)]), Method::Gaussian, RHO);
    let second_count = |seed| {
        let mut estimator = Estimator::new(plan.view()).unwrap();
        estimator.add(&measure(&mut tally(&plan, &[0, 1000]), seed)).unwrap();
        let answers =
            estimator.estimate(&EstimateOptions::default(), false, &Engine::default()).unwrap().answers;
        (answers[1] - answers[0]) * 2f64.powi(40)
    };
    assert!((0..20).filter(|&seed| (second_count(seed) - 1000.0).abs() < 0.2).count() < 10);
}

#[test]
fn a_broken_generator_releases_nothing_and_loses_nothing() {
    let plan = gaussian(4, Factor::Prefix);
    let strategy = plan.view().strategy();
    let mut memory = vec![0; strategy.tally_size()];
    let mut scratch = vec![0; strategy.measure_scratch_size()];
    let mut counts = geodp::Tally::new(strategy, Contributions::ONE_RECORD, &mut memory).unwrap();
    counts.add_counts(&[1, 2, 3, 4]).unwrap();
    let options = MeasureOptions::default();
    let mut out = vec![0; strategy.measurement_size()];
    for pattern in Broken::ALL {
        let result =
            counts.measure(Budget::new(RHO).unwrap(), &options, &mut Broken(pattern), &mut scratch, &mut out);
        assert_eq!(result.unwrap_err().status(), Status::Entropy);
        assert!(out.iter().all(|&byte| byte == 0));
    }
    let measured =
        counts.measure(Budget::new(RHO).unwrap(), &options, &mut entropy(1), &mut scratch, &mut out).unwrap();
    assert_eq!(measured, measure(&mut tally(&plan, &[1, 2, 3, 4]), 1));

    // The counts are gone, and with them any way to spend the budget again.
    assert!(
        counts.measure(Budget::new(RHO).unwrap(), &options, &mut entropy(2), &mut scratch, &mut out).is_err()
    );
    assert!(counts.save().is_err() && counts.add(&[0], 1).is_err() && Measurement::open(&out).is_ok());
    drop(counts);
    assert!(memory.iter().chain(&scratch).all(|&byte| byte == 0));
}

#[test]
fn two_real_releases_never_share_noise() {
    let plan = gaussian(4, Factor::Prefix);
    let once = || {
        tally(&plan, &[0; 4])
            .measure(Budget::new(RHO).unwrap(), &MeasureOptions::default(), &mut OsEntropy)
            .unwrap()
    };
    assert_ne!(once(), once());
}

#[test]
fn a_person_may_be_in_every_merged_tally_unless_declared_otherwise() {
    let plan = gaussian(2, Factor::Total);
    for (people, expected) in [
        (People::Overlapping, Contributions::enforced(60)),
        (People::Disjoint, Contributions::assumed(5)),
        (People::Shards, Contributions::enforced(5)),
    ] {
        let expected = expected.unwrap();
        let month = || Tally::new(plan.view().strategy(), Contributions::enforced(5).unwrap()).unwrap();
        let mut year = month();
        (1..12).for_each(|_| year.merge(month().save().unwrap(), people).unwrap());
        let mut estimator = Estimator::new(plan.view()).unwrap();
        estimator.add(&measure(&mut year, 1)).unwrap();
        let release = estimator.estimate(&EstimateOptions::default(), false, &Engine::default()).unwrap();
        assert_eq!(release.report.guarantee.contributions, expected);
        assert_just_above(release.std_errors[0], expected.limit().into());
    }
}

#[test]
fn merged_tallies_equal_one_tally_however_they_were_counted() {
    let plan = plan(&marginals(&[3, 2, 4], 1..=2), Method::Gaussian, RHO);
    let histogram: Vec<u64> =
        random_matrix(24, 1, 1).iter().map(|entry| (entry.abs() * 5.0) as u64).collect();
    let mut shards = [0, 1].map(|_| Tally::new(plan.view().strategy(), Contributions::ONE_RECORD).unwrap());
    for (cell, &count) in (0u32..).zip(&histogram) {
        shards[cell as usize % 2]
            .add_records(&[cell / 8, cell / 4 % 2, cell % 4].repeat(count as usize))
            .unwrap();
    }
    let [mut first, mut second] = shards;
    assert_eq!(first.add_records(&[0, 0, 0, 0, 2, 0]).unwrap_err().place(), Some((1, 1)));
    first.merge(second.save().unwrap(), People::Disjoint).unwrap();
    assert_eq!(first.save().unwrap(), tally(&plan, &histogram).save().unwrap());
}

#[test]
fn saved_bytes_that_are_cut_altered_newer_or_foreign_are_refused() {
    let plan = gaussian(3, Factor::Prefix);
    let strategy = plan.view().strategy();
    let saved_tally = tally(&plan, &[1, 2, 3]).save().unwrap().to_vec();
    let measurement = measure(&mut tally(&plan, &[1, 2, 3]), 1);
    let status = |kind: usize, bytes: &[u8]| match kind {
        0 => Strategy::open(bytes).err().map(|error| error.status()),
        1 => Tally::open(strategy, bytes).err().map(|error| error.status()),
        _ => Measurement::open(bytes).err().map(|error| error.status()),
    };
    for (kind, bytes) in [plan.view().as_bytes(), &saved_tally, &measurement].into_iter().enumerate() {
        assert_eq!((status(kind, bytes), status((kind + 1) % 3, bytes)), (None, Some(Status::Damaged)));
        for place in 0..bytes.len() {
            let mut altered = bytes.to_vec();
            altered[place] ^= 2;
            let expected = if (8..12).contains(&place) { Status::NewerVersion } else { Status::Damaged };
            assert_eq!(
                (status(kind, &altered), status(kind, &bytes[..place])),
                (Some(expected), Some(Status::Damaged))
            );
        }
    }
    let mut options = options(Method::Gaussian);
    options.notes = b"other bins";
    let other = Plan::new(&Workload::single(3, Factor::Prefix).unwrap(), RHO, &options).unwrap();
    assert_eq!(Tally::open(other.view().strategy(), &saved_tally).err().unwrap().status(), Status::Mismatch);
    assert_eq!(
        Estimator::new(other.view()).unwrap().add(&measurement).unwrap_err().status(),
        Status::Mismatch
    );
}

#[test]
fn a_stripped_plan_measures_like_the_whole_one() {
    let plan = plan(
        &Workload::new(&[4, 3], &[Term::new([(0, Factor::Prefix), (1, Factor::Ranges)])]).unwrap(),
        Method::Gaussian,
        RHO,
    );
    let mut bytes = vec![0; plan.view().stripped_size()];
    let stripped = plan.view().strip(&mut bytes).unwrap();
    let mut counts = Tally::new(&Strategy::open(stripped).unwrap(), Contributions::ONE_RECORD).unwrap();
    counts.add_counts(&[7; 12]).unwrap();
    assert_eq!(measure(&mut counts, 1), measure(&mut tally(&plan, &[7; 12]), 1));
    assert_eq!(geodp::Plan::open(stripped).err().unwrap().status(), Status::Unsupported);
}

#[test]
fn a_gaussian_plan_refuses_a_pure_budget_and_keeps_the_counts() {
    let plan = gaussian(3, Factor::Prefix);
    let mut counts = tally(&plan, &[1, 2, 3]);
    let error =
        counts.measure(Budget::new(PURE).unwrap(), &MeasureOptions::default(), &mut entropy(1)).unwrap_err();
    assert!(error.status() == Status::InvalidBudget && error.message().contains("delta"));
    assert_eq!(counts.save().unwrap(), tally(&plan, &[1, 2, 3]).save().unwrap());
}

#[test]
fn a_plan_that_no_estimate_can_use_is_refused_before_any_budget_is_spent() {
    let made = gaussian(12_000, Factor::Ranges);
    for plan in [&Plan::open(made.view().as_bytes().to_vec()).unwrap(), &made] {
        let whole = plan.view();
        let mut saved = Tally::open(whole.strategy(), tally(plan, &[1; 12_000]).save().unwrap()).unwrap();
        let refusals = [
            whole.estimate_size(&EstimateOptions::default(), geodp::Backend::Portable).err(),
            saved.measure(Budget::new(RHO).unwrap(), &MeasureOptions::default(), &mut geodp::OsEntropy).err(),
            whole.strip(&mut vec![0; whole.stripped_size()]).err(),
            plan.release(&[1; 12_000], Budget::new(RHO).unwrap()).err(),
        ];
        assert_eq!(refusals.map(|error| error.map(|error| error.status())), [Some(Status::TooLarge); 4]);
        // It still says what the error would be.
        assert!(accuracy(plan, RHO).max_variance > 1.0);
    }
}
