//! A stream's state, through the public interface: what it sums, going on from a save, and what it refuses.

mod common;

use common::*;
use geodp::owned::{Engine, Estimator, Plan, Stream, Tally, Workload};
use geodp::{
    Budget, Contributions, EstimateOptions, Factor, MeasureOptions, Method, Neighbours, PrivacyLoss, Status,
};

const STEPS: u32 = 40;

fn cdf_over_time(loss: PrivacyLoss, steps: u32, window: Option<u32>) -> Plan {
    let mut options = options(Method::Auto);
    (options.steps, options.window) = (Some(steps), window);
    Plan::new(&Workload::single(3, Factor::Prefix).unwrap(), loss, &options).unwrap()
}

fn start(plan: &Plan, loss: PrivacyLoss) -> Stream<'_> {
    let budget = Budget::new(loss).unwrap();
    Stream::start(plan.view().strategy(), budget, &MeasureOptions::default(), Contributions::ONE_RECORD)
        .unwrap()
}

fn counts_at(step: u32) -> [u64; 3] {
    [1_000_000 * u64::from(step % 7), 0, u64::from(step) << 30]
}

fn take(stream: &mut Stream, plan: &Plan, step: u32) -> Vec<u8> {
    stream.step(&mut tally(plan, &counts_at(step)), &mut entropy(step.into())).unwrap();
    stream.output(b"").unwrap()
}

#[test]
fn each_step_answers_for_its_window_and_a_saved_stream_goes_on_the_same() {
    for (loss, window) in [(RHO, None), (RHO, Some(6)), (PURE, None), (PURE, Some(6)), (APPROXIMATE, Some(1))]
    {
        let plan = cdf_over_time(loss, STEPS, window);
        let mut unbroken = start(&plan, loss);
        let mut saved = unbroken.save().unwrap().to_vec();
        for step in 1..=STEPS {
            let mut resumed = Stream::resume(plan.view().strategy(), saved).unwrap();
            let output = take(&mut resumed, &plan, step);
            assert_eq!(output, take(&mut unbroken, &plan, step));
            saved = resumed.save().unwrap().to_vec();
            assert_eq!(
                Stream::resume(plan.view().strategy(), saved.clone()).unwrap().output(b"").unwrap(),
                output
            );

            let mut estimator = Estimator::new(plan.view()).unwrap();
            estimator.add(&output).unwrap();
            let release = estimator.estimate(&EstimateOptions::default(), false, &Engine::default()).unwrap();
            let first = window.map_or(1, |window| step.saturating_sub(window) + 1);
            for query in 0..3 {
                let truth: u64 =
                    (first..=step).map(|step| counts_at(step)[..=query].iter().sum::<u64>()).sum();
                let error = release.answers[query] - truth as f64;
                assert!(error.abs() < 8.0 * release.std_errors[query], "{loss:?} {window:?} {step}: {error}");
            }
        }
    }
}

#[test]
fn a_refused_step_loses_nothing() {
    for loss in [RHO, PURE] {
        let [plan, other_plan] = [3, 4].map(|steps| cdf_over_time(loss, steps, None));
        let mut stream = start(&plan, loss);
        let mut twin = start(&plan, loss);
        assert!(stream.output(b"").is_err());
        for step in 1..=3 {
            let mut counts = tally(&plan, &counts_at(step));
            for pattern in Broken::ALL {
                assert_eq!(
                    stream.step(&mut counts, &mut Broken(pattern)).unwrap_err().status(),
                    Status::Entropy
                );
            }
            let over_limit = Tally::new(plan.view().strategy(), Contributions::assumed(2).unwrap()).unwrap();
            for mut other in [tally(&other_plan, &[0; 3]), over_limit] {
                assert_eq!(stream.step(&mut other, &mut entropy(0)).unwrap_err().status(), Status::Mismatch);
            }
            stream.step(&mut counts, &mut entropy(step.into())).unwrap();
            assert!(stream.step(&mut counts, &mut entropy(0)).is_err(), "the counts were consumed");
            assert_eq!(stream.output(b"").unwrap(), take(&mut twin, &plan, step));
        }
        let mut counts = tally(&plan, &[1; 3]);
        assert_eq!(stream.step(&mut counts, &mut entropy(0)).unwrap_err().status(), Status::Exhausted);
        assert_eq!(counts.save().unwrap(), tally(&plan, &[1; 3]).save().unwrap());
        assert_eq!(stream.save().unwrap(), twin.save().unwrap());
    }
}

#[test]
fn a_state_goes_on_only_whole_and_with_its_own_plan_and_terms() {
    let [plan, other_plan] = [3, 4].map(|steps| cdf_over_time(RHO, steps, None));
    let mut stream = start(&plan, RHO);
    take(&mut stream, &plan, 1);
    let saved = stream.save().unwrap().to_vec();
    let refusal = |plan: &Plan, bytes: &[u8]| {
        Stream::resume(plan.view().strategy(), bytes.to_vec()).err().unwrap().status()
    };
    assert_eq!(refusal(&other_plan, &saved), Status::Mismatch);
    for place in 0..saved.len() {
        let mut damaged = saved.clone();
        damaged[place] ^= 1;
        refusal(&plan, &damaged);
        assert_eq!(refusal(&plan, &saved[..place]), Status::Damaged);
    }

    let usual = MeasureOptions::default();
    let [mut replacing, mut timing_safe] = [usual; 2];
    (replacing.neighbours, timing_safe.timing_safe) = (Neighbours::Replace, true);
    let one = Contributions::ONE_RECORD;
    stream.view().check_unchanged(RHO, &usual, one).unwrap();
    for (loss, options, limit) in [
        (PrivacyLoss::Zcdp { rho: 0.25 }, usual, one),
        (RHO, replacing, one),
        (RHO, timing_safe, one),
        (RHO, usual, Contributions::assumed(2).unwrap()),
    ] {
        assert_eq!(
            stream.view().check_unchanged(loss, &options, limit).unwrap_err().status(),
            Status::Mismatch
        );
    }
}

#[test]
fn a_plan_for_a_stream_makes_no_single_release_and_the_reverse() {
    let streaming = cdf_over_time(RHO, 3, None);
    let budget = || Budget::new(RHO).unwrap();
    let usual = MeasureOptions::default();
    let mut counts = tally(&streaming, &[1; 3]);
    assert_eq!(counts.measure(budget(), &usual, &mut entropy(1)).unwrap_err().status(), Status::Unsupported);
    assert_eq!(
        counts.share(b"today", b"1", None, &mut entropy(1)).unwrap_err().status(),
        Status::Unsupported
    );
    let single = plan(&Workload::single(3, Factor::Prefix).unwrap(), Method::Auto, RHO);
    let refused = Stream::start(single.view().strategy(), budget(), &usual, Contributions::ONE_RECORD);
    assert_eq!(refused.err().unwrap().status(), Status::Unsupported);
}
