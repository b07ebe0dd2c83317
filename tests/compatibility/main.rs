//! Files and programs from earlier releases keep working. Add to the folders beside this file; never change them.

#[path = "v1/program.rs"]
mod v1_program;

use std::fs::{read, read_dir, read_to_string};
use std::path::{Path, PathBuf};

use geodp::owned::{Engine, Estimator, Plan, Release, Stream, Tally};
use geodp::{
    Budget, Contributions, Device, EstimateOptions, MeasureOptions, Measurement, Neighbours, OsEntropy,
    PrivacyLoss, PublicKey, SecretKey, SecretShare, ServerKeys, ShareSum, SimulateOptions, Strategy,
};

fn saved(extension: &str) -> Vec<PathBuf> {
    let list = |folder: &Path| read_dir(folder).into_iter().flatten().map(|entry| entry.unwrap().path());
    let versions = list(&Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/compatibility"));
    versions
        .flat_map(|version| list(&version))
        .filter(|file| file.extension().is_some_and(|e| e == extension))
        .collect()
}

fn estimate(estimator: &Estimator) -> Release {
    estimator.estimate(&EstimateOptions::default(), false, &Engine::default()).unwrap()
}

/// The file has a line for each answer, with its standard error.
fn assert_answers(estimator: &Estimator, file: &Path) -> Release {
    let release = estimate(estimator);
    let text = read_to_string(file).unwrap();
    let expected: Vec<f64> = text.split_whitespace().map(|number| number.parse().unwrap()).collect();
    let found: Vec<f64> =
        release.answers.iter().zip(&release.std_errors).flat_map(|(a, e)| [*a, *e]).collect();
    assert_eq!(found.len(), expected.len());
    assert!(found.iter().zip(&expected).all(|(a, b)| (a - b).abs() <= 1e-9 * (1.0 + b.abs())), "{file:?}");
    release
}

#[test]
fn saved_measurements_give_the_same_answers_and_saved_tallies_the_same_counts() {
    assert!(saved("plan").len() >= 20);
    for file in saved("plan") {
        let plan = Plan::open(read(&file).unwrap()).unwrap();
        let mut estimator = Estimator::new(plan.view()).unwrap();
        estimator.add(&read(file.with_extension("measurement")).unwrap()).unwrap();
        let release = assert_answers(&estimator, &file.with_extension("answers"));

        let bytes = read(file.with_extension("tally")).unwrap();
        let mut tally = Tally::open(plan.view().strategy(), &bytes).unwrap();
        assert_eq!(tally.save().unwrap(), bytes);
        let mut options = SimulateOptions::new(1, 1);
        options.allow_unproven = true;
        let (seen, _) =
            plan.simulate(&mut tally, release.report.guarantee.loss, &options, &Engine::default()).unwrap();
        assert!(seen.mean_total_squared_error < 30.0 * release.report.accuracy.total_variance, "{file:?}");
    }
}

/// A program's static buffers have the sizes that its plan's header gave then. The file has those of 59da75f, and 0 for a refusal.
#[test]
fn buffers_that_were_enough_for_a_saved_plan_still_are() {
    let [file] = &saved("sizes")[..] else { panic!("there is one file of sizes") };
    let text = read_to_string(file).unwrap();
    assert!(text.lines().count() >= 10);
    for (name, sizes) in text.lines().map(|line| line.split_once(' ').unwrap()) {
        let plan = Plan::open(read(file.with_file_name(name)).unwrap()).unwrap();
        let plan = plan.view();
        let strategy = plan.strategy();
        let measuring = [strategy.tally_size(), strategy.measure_scratch_size(), strategy.measurement_size()];
        let estimating = geodp::Projection::ALL[..5].iter().map(|&projection| {
            let mut options = EstimateOptions::default();
            (options.projection, options.max_records) = (projection, Some(1000));
            plan.estimate_size(&options, geodp::Backend::Portable).unwrap_or(0)
        });
        let fixed = measuring
            .map(|size| size as u64)
            .into_iter()
            .chain([plan.accuracy_size(), plan.estimator_size()]);
        let now: Vec<u64> = fixed.chain(estimating).collect();
        let then = sizes.split(' ').map(|size| size.parse::<u64>().unwrap());
        assert!(now.iter().zip(then).all(|(&now, then)| now <= then), "{name}: {now:?} against {sizes}");
    }
}

/// The answers are linear in the total, so two totals show each one's covariance with the noisy total.
#[test]
fn saved_plans_take_a_public_total() {
    let mut conditioned = 0;
    for file in saved("plan") {
        let plan = Plan::open(read(&file).unwrap()).unwrap();
        let mut estimator = Estimator::new(plan.view()).unwrap();
        estimator.add(&read(file.with_extension("measurement")).unwrap()).unwrap();
        let held = |total| {
            let mut options = EstimateOptions::default();
            options.total = Some(total);
            estimator.estimate(&options, false, &Engine::default())
        };
        let (Ok(none), Ok(one)) = (held(0), held(1)) else {
            assert!(plan.view().copies() > 1, "{file:?}");
            continue;
        };
        let total = none.report.total.unwrap();
        let Some(noisy) = total.noisy else { continue };
        let plain = estimate(&estimator);
        for (query, answer) in plain.answers.iter().enumerate() {
            let slope = one.answers[query] - none.answers[query];
            let error = none.std_errors[query].hypot(slope * total.std_error);
            assert!((none.answers[query] + slope * noisy - answer).abs() < 1e-6 * (1.0 + noisy), "{file:?}");
            assert!((error / plain.std_errors[query] - 1.0).abs() < 1e-6, "{file:?}");
        }
        conditioned += 1;
    }
    assert!(conditioned >= 10, "{conditioned}");
}

#[test]
fn saved_stripped_plans_match_their_whole_ones() {
    assert!(!saved("stripped").is_empty());
    for file in saved("stripped") {
        let [stripped, whole] = [read(&file).unwrap(), read(file.with_extension("plan")).unwrap()];
        assert_eq!(Strategy::open(&stripped).unwrap().hash(), Strategy::open(&whole).unwrap().hash());
    }
}

/// A frame's reader calibrates again, so this also holds calibration to its released results.
#[test]
fn saved_frames_give_the_same_answers() {
    assert!(saved("frame").len() >= 4);
    for file in saved("frame") {
        let plan = Plan::open(read(file.with_extension("plan")).unwrap()).unwrap();
        let mut estimator = Estimator::new(plan.view()).unwrap();
        estimator
            .add_packed(
                &read(&file).unwrap(),
                PrivacyLoss::Zcdp { rho: 0.5 },
                Neighbours::AddRemove,
                Contributions::assumed(3).unwrap(),
            )
            .unwrap();
        assert_answers(&estimator, &file.with_extension("frame-answers"));
    }
}

#[test]
fn saved_timing_safe_measurements_state_their_distance() {
    assert!(!saved("timing-safe").is_empty());
    for file in saved("timing-safe") {
        let guarantee = Measurement::open(&read(file).unwrap()).unwrap().guarantee();
        assert!(guarantee.proven && guarantee.distance > 0.0);
    }
}

#[test]
fn a_saved_device_goes_on_with_its_counts_and_its_limit() {
    assert!(!saved("prepared").is_empty());
    for file in saved("prepared") {
        let [prepared, mut tally, plan] =
            ["prepared", "narrow", "plan"].map(|kind| read(file.with_extension(kind)).unwrap());
        let mut device = Device::resume(&prepared, &mut tally).unwrap();
        (0..2).for_each(|_| device.add(&[0]).unwrap());
        let mut out = vec![0; Device::measure_size(&prepared)];
        let frame = device.measure(b"", &mut OsEntropy, &mut out).unwrap();

        let plan = Plan::open(plan).unwrap();
        let mut estimator = Estimator::new(plan.view()).unwrap();
        estimator
            .add_packed(
                frame,
                PrivacyLoss::Zcdp { rho: 1e6 },
                Neighbours::AddRemove,
                Contributions::assumed(3).unwrap(),
            )
            .unwrap();
        let cdf: Vec<f64> = estimate(&estimator).answers.iter().map(|answer| answer.round()).collect();
        assert_eq!(cdf[..4], [2.0, 2.0, 3.0, 3.0]);
    }
}

#[test]
fn saved_streams_give_the_same_answers_and_go_on() {
    // The first has a window, which the saved counts have left by the end.
    for (name, last) in [("buffers", [1.0, 1.0, 1.0]), ("paths", [6.0, 76.0, 976.0])] {
        let file = saved("stream").into_iter().find(|file| file.file_stem().unwrap() == name).unwrap();
        let plan = Plan::open(read(&file).unwrap()).unwrap();
        let strategy = plan.view().strategy();
        let estimator_of = |output: &[u8]| {
            let mut estimator = Estimator::new(plan.view()).unwrap();
            estimator.add(output).map(|()| estimator).unwrap()
        };
        let [state, second] = ["state", "step"].map(|kind| read(file.with_extension(kind)).unwrap());
        assert_answers(&estimator_of(&second), &file.with_extension("step-answers"));

        let mut stream = Stream::resume(strategy, state.clone()).unwrap();
        assert_eq!((stream.output(b"").unwrap(), stream.save().unwrap()), (second, &state[..]));
        for step in 3..=50 {
            let mut tally = Tally::new(strategy, Contributions::ONE_RECORD).unwrap();
            tally.add(&[0], (step == 50).into()).unwrap();
            stream.step(&mut tally, &mut OsEntropy).unwrap();
        }
        let answers = estimate(&estimator_of(&stream.output(b"").unwrap())).answers;
        assert_eq!(answers.iter().map(|answer| answer.round()).collect::<Vec<_>>(), last);
    }
}

#[test]
fn saved_keys_open_saved_shares_and_those_of_a_saved_plan_for_shares() {
    const PERIOD: &[u8] = b"2030-01-01";
    assert!(!saved("for-shares").is_empty());
    for file in saved("for-shares") {
        let beside = |kind: &str| read(file.with_extension(kind)).unwrap();
        let [prepared, plan] = ["for-shares", "plan"].map(beside);
        let plan = Plan::open(plan).unwrap();
        let strategy = plan.view().strategy();
        let [a, b] = ["pub-a", "pub-b"].map(|kind| PublicKey::open(&beside(kind)).unwrap());
        let keys = ServerKeys::new(&a, &b).unwrap();
        let mut counts = vec![0; Device::tally_size(&prepared)];
        let mut out = vec![0; Device::shares_size(&prepared)];
        let mut device = Device::new(&prepared, &mut counts).unwrap();
        (0..4).for_each(|_| device.add(&[0]).unwrap());
        let new = device.share(PERIOD, b"new", Some(&keys), &mut OsEntropy, &mut out).unwrap();

        let halves = [("a", new[0]), ("b", new[1])].map(|(name, new)| {
            let [key, old] = ["key", "sealed"].map(|kind| beside(&format!("{kind}-{name}")));
            let key = SecretKey::open(&key).unwrap();
            let shares = [&old, new].map(|bytes| SecretShare::open(bytes).unwrap());
            let mut memory = vec![0; strategy.share_sum_size()];
            let mut sum = ShareSum::new(strategy, shares[0].server(), PERIOD, 3, &mut memory).unwrap();
            for share in shares {
                let mut room = [0; 1024];
                let opened = key.unseal(&share, strategy, PERIOD, &mut room).unwrap();
                sum.add(&SecretShare::open(opened).unwrap()).unwrap();
            }
            let mut half = vec![0; strategy.half_size()];
            let scratch = &mut vec![0; strategy.measure_scratch_size()];
            let budget = Budget::zcdp(1e9).unwrap();
            sum.measure(budget, &MeasureOptions::default(), &mut OsEntropy, scratch, &mut half).unwrap();
            half
        });
        let mut estimator = Estimator::new(plan.view()).unwrap();
        estimator.add_halves(&halves[0], &halves[1]).unwrap();
        let cdf: Vec<f64> = estimate(&estimator).answers.iter().map(|answer| answer.round()).collect();
        assert_eq!(cdf[..4], [4.0, 4.0, 5.0, 5.0]);
    }
}
