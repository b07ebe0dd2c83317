//! Screening: honest reports pass, and no report can claim its way past the reader's limits.

mod common;

use common::*;
use geodp::owned::{Plan, Stream, Workload};
use geodp::{
    Budget, Contributions, Estimator, Factor, MeasureOptions, Measurement, Method, Neighbours, Packed,
    PrivacyLoss, Screen, Status,
};
use sha2::{Digest, Sha256};

const CHECKSUM: usize = 32;
const WORD: usize = 16;
const COUNTS: [u64; 8] = [5, 0, 77, 1, 0, 0, 10, 3];

fn measure(plan: &Plan, histogram: &[u64], loss: PrivacyLoss, seed: u64) -> Vec<u8> {
    let budget = Budget::new(loss).unwrap();
    tally(plan, histogram).measure(budget, &MeasureOptions::default(), &mut entropy(seed)).unwrap()
}

fn pack(plan: &Plan, whole: &[u8]) -> Vec<u8> {
    let mut room = vec![0; whole.len()];
    Measurement::open(whole).unwrap().pack(plan.view().strategy(), &mut room).unwrap().to_vec()
}

fn capped(loss: PrivacyLoss, max_records: u64) -> Screen {
    let mut screen = Screen::new(loss);
    screen.max_records = max_records;
    screen
}

fn refusal(plan: &Plan, report: &[u8], screen: &Screen) -> Option<Status> {
    let mut memory = vec![0; plan.view().estimator_size() as usize];
    Estimator::new(plan.view(), &mut memory).unwrap().screen(report, screen).err().map(|error| error.status())
}

/// A sound file whose bytes before the checksum end with these.
fn ending_with(measurement: &[u8], end: &[u8]) -> Vec<u8> {
    let file = [&measurement[..measurement.len() - CHECKSUM - end.len()], end].concat();
    [&file[..], &Sha256::digest(&file)].concat()
}

/// The scales and values of a measurement of a single release.
fn words(measurement: &[u8]) -> &[u8] {
    &measurement[Measurement::size(0, 0) - CHECKSUM..measurement.len() - CHECKSUM]
}

/// The gain and the scale of the first block.
fn gain_and_scale(measurement: &[u8]) -> [f64; 2] {
    [0, 8].map(|start| u64::from_le_bytes(words(measurement)[start..][..8].try_into().unwrap()) as f64)
}

fn plans() -> [Plan; 4] {
    let cdf = Workload::single(8, Factor::Prefix).unwrap();
    let tables = plan(&marginals(&[2, 4], 0..=2), Method::Gaussian, APPROXIMATE);
    [plan(&cdf, Method::Gaussian, APPROXIMATE), plan(&cdf, Method::Laplace, PURE), tables, k_norm_plan()]
}

#[test]
fn honest_reports_pass_at_the_tightest_cap_and_those_with_far_more_noise_do_not() {
    const TRIALS: u64 = 300;
    let weak = PrivacyLoss::Approximate { epsilon: 0.003, delta: 1e-6 };
    for plan in plans() {
        let mut caught = 0;
        for seed in 0..TRIALS {
            // With no records only the tail is left, and with a million in one cell only the cap.
            let mut histogram = [0; 8];
            histogram[seed as usize % 8] = seed % 3 * 500_000;
            let screen = capped(APPROXIMATE, histogram.iter().sum());
            let whole = measure(&plan, &histogram, APPROXIMATE, seed);
            assert_eq!(refusal(&plan, &whole, &screen), None);
            assert_eq!(refusal(&plan, &pack(&plan, &whole), &screen), None);

            let honest = measure(&plan, &[0; 8], APPROXIMATE, seed);
            let noisier = measure(&plan, &[0; 8], weak, seed);
            let growth = gain_and_scale(&honest)[0] / gain_and_scale(&noisier)[0];
            let last = i128::from_le_bytes(*words(&noisier).last_chunk().unwrap()) * growth as i128;
            let twin = ending_with(&honest, &last.to_le_bytes());
            caught += u64::from(refusal(&plan, &twin, &capped(APPROXIMATE, 0)) == Some(Status::TooLarge));
        }
        assert!(caught > TRIALS / 2, "{caught}");
    }
}

/// For 8 values and their scale: `L = ln(18·2⁶⁰) = 44.48`, and `√(2L) = 9.43`. One more scale is for rounding.
#[test]
fn the_limit_is_the_cap_plus_a_tail_of_two_to_the_minus_sixty() {
    let cells = Workload::single(8, Factor::Identity).unwrap();
    for (method, loss, tail) in [(Method::Gaussian, RHO, 10.43), (Method::Laplace, PURE, 45.48)] {
        let plan = plan(&cells, method, loss);
        let honest = measure(&plan, &COUNTS, loss, 1);
        let [gain, scale] = gain_and_scale(&honest);
        assert!((scale / gain - 1.0).abs() < 1e-6);
        let verdict = |value: f64| {
            let forged = ending_with(&honest, &((value * gain) as i128).to_le_bytes());
            refusal(&plan, &forged, &capped(loss, 96))
        };
        assert_eq!([96.0 + tail - 0.01, -tail + 0.01].map(verdict), [None; 2]);
        assert_eq!([96.0 + tail + 0.01, -tail - 0.01].map(verdict), [Some(Status::TooLarge); 2]);
    }
}

#[test]
fn with_no_cap_nonsense_fails_at_any_budget_and_a_million_billion_records_pass() {
    for plan in plans() {
        for rho in [1e-6, 0.5, 1e9] {
            let loss = PrivacyLoss::Zcdp { rho };
            let honest = measure(&plan, &[125_000_000_000_000; 8], loss, 1);
            assert_eq!(refusal(&plan, &honest, &Screen::new(loss)), None);
            for value in [1 << 100, -1 << 100, i128::MIN, i128::MAX] {
                let forged = ending_with(&honest, &value.to_le_bytes());
                assert_eq!(refusal(&plan, &forged, &Screen::new(loss)), Some(Status::TooLarge));
            }
        }
    }
}

#[test]
fn no_claim_widens_a_reports_limit() {
    let [plan, other_plan, ..] = plans();
    let screen = capped(APPROXIMATE, 96);
    let honest = measure(&plan, &COUNTS, APPROXIMATE, 1);
    let tiny = measure(&plan, &COUNTS, PrivacyLoss::Approximate { epsilon: 1e-6, delta: 1e-6 }, 1);
    for report in [&tiny, &pack(&plan, &tiny), &measure(&other_plan, &COUNTS, APPROXIMATE, 1)] {
        assert_eq!(refusal(&plan, report, &screen), Some(Status::Mismatch));
    }
    assert_eq!(refusal(&plan, &ending_with(&honest, words(&tiny)), &screen), Some(Status::Damaged));
    for (start, claim) in [(0, 1), (8, 0), (8, 1), (8, u64::MAX)] {
        let mut words = words(&honest).to_vec();
        words[start..][..WORD / 2].copy_from_slice(&claim.to_le_bytes());
        assert_eq!(refusal(&plan, &ending_with(&honest, &words), &screen), Some(Status::Damaged));
    }
    let mut others = [screen; 2];
    others[0].neighbours = Neighbours::Replace;
    others[1].contributions = Contributions::assumed(2).unwrap();
    assert_eq!(others.map(|screen| refusal(&plan, &honest, &screen)), [Some(Status::Mismatch); 2]);
}

#[test]
fn frames_laid_end_to_end_come_apart_and_one_of_too_many_records_fails() {
    for plan in plans() {
        let frames = [1, 1 << 20, 0].map(|factor| {
            pack(&plan, &measure(&plan, &COUNTS.map(|count| count * factor), APPROXIMATE, factor))
        });
        let mut rest = &frames.concat()[..];
        for (frame, verdict) in frames.iter().zip([None, Some(Status::TooLarge), None]) {
            assert_eq!(Packed::length(rest, plan.view().strategy()), Ok(frame.len()));
            assert_eq!(refusal(&plan, frame, &capped(APPROXIMATE, 96)), verdict);
            assert!(Packed::length(&frame[..frame.len() - 1], plan.view().strategy()).is_err());
            rest = &rest[frame.len()..];
        }
    }
}

#[test]
fn a_streams_limit_grows_with_its_noise() {
    const STEPS: u32 = 600;
    let mut planning = options(Method::Auto);
    planning.steps = Some(STEPS);
    for loss in [RHO, PURE] {
        let plan = Plan::new(&Workload::single(2, Factor::Identity).unwrap(), loss, &planning).unwrap();
        let budget = Budget::new(loss).unwrap();
        let limit = Contributions::ONE_RECORD;
        let mut stream = Stream::start(plan.view().strategy(), budget, &Default::default(), limit).unwrap();
        for step in 0..STEPS {
            stream.step(&mut tally(&plan, &[0, 0]), &mut entropy(step.into())).unwrap();
            assert_eq!(refusal(&plan, &stream.output(b"").unwrap(), &capped(loss, 0)), None);
        }
        stream =
            Stream::start(plan.view().strategy(), Budget::new(loss).unwrap(), &Default::default(), limit)
                .unwrap();
        stream.step(&mut tally(&plan, &[0, 100_000]), &mut entropy(0)).unwrap();
        assert_eq!(refusal(&plan, &stream.output(b"").unwrap(), &capped(loss, 96)), Some(Status::TooLarge));
    }
}
