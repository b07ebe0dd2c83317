//! A prepared stream, against the host's. `journal/streams.rs` has it in flash.

mod common;
#[path = "common/prepared_stream.rs"]
mod prepared_stream;

use common::{APPROXIMATE, Broken, PURE, RHO, entropy, marginals, tally};
use geodp::owned::{Engine, Estimator, Plan, Release, Stream, Term, Workload};
use geodp::rand_core::Rng;
use geodp::{
    Budget, Contributions, Device, DeviceStream, EstimateOptions, Factor, MeasureOptions, PrivacyLoss,
    Result, Status,
};
use prepared_stream::{prepare_stream, stream_plan};

const ONE: Contributions = Contributions::ONE_RECORD;
/// With this the totals round to the counts.
const NO_NOISE: PrivacyLoss = PrivacyLoss::Zcdp { rho: 1e9 };

fn count() -> Workload {
    Workload::single(1, Factor::Total).unwrap()
}

fn with_stream<T>(prepared: &[u8], work: impl FnOnce(&mut DeviceStream) -> T) -> T {
    let mut memory = vec![0xa5; DeviceStream::state_size(prepared)];
    work(&mut DeviceStream::start(prepared, &mut memory).unwrap())
}

fn step(stream: &mut DeviceStream, prepared: &[u8], number: u32, seed: u64) -> Result<()> {
    let mut scratch = vec![0xa5; DeviceStream::step_size(prepared)];
    let stepped = stream.step(number, &mut entropy(seed), &mut scratch);
    assert!(scratch.iter().all(|byte| *byte == 0) || scratch.iter().all(|byte| *byte == 0xa5));
    stepped
}

fn output(stream: &mut DeviceStream, prepared: &[u8]) -> Result<Vec<u8>> {
    stream.output(b"tag", &mut vec![0xa5; DeviceStream::output_size(prepared)]).map(<[u8]>::to_vec)
}

fn estimate(plan: &Plan, measurement: &[u8]) -> Release {
    let mut estimator = Estimator::new(plan.view()).unwrap();
    estimator.add(measurement).unwrap();
    estimator.estimate(&EstimateOptions::default(), false, &Engine::default()).unwrap()
}

#[track_caller]
fn refusal<T>(outcome: Result<T>) -> Status {
    outcome.err().expect("a refusal").status()
}

#[test]
fn its_outputs_are_the_hosts_byte_for_byte_across_resets() {
    const STEPS: u32 = 40;
    let spaced = Contributions::assumed(3).unwrap().with_min_gap(7);
    let cases = [
        (count(), RHO, None, ONE),
        (count(), PURE, None, spaced),
        (Workload::single(5, Factor::Identity).unwrap(), APPROXIMATE, Some(6), spaced),
        (Workload::single(6, Factor::Prefix).unwrap(), PURE, Some(9), ONE),
        (marginals(&[2, 3, 2], 2..=2), RHO, None, ONE),
    ];
    for (workload, loss, window, limit) in cases {
        let plan = stream_plan(&workload, loss, STEPS, window);
        let prepared = prepare_stream(&plan, loss, limit, None);
        let strategy = plan.view().strategy();
        let mut options = MeasureOptions::default();
        options.timing_safe = true;
        let mut host = Stream::start(strategy, Budget::new(loss).unwrap(), &options, limit).unwrap();
        let mut saved = with_stream(&prepared, |stream| stream.save().unwrap().to_vec());
        let mut chance = entropy(1);
        for number in 1..=STEPS {
            let mut memory = saved;
            let mut device = DeviceStream::resume(&prepared, &mut memory).unwrap();
            let mut counts = tally(&plan, &vec![0; workload.view().cells() as usize]);
            for _ in 0..chance.next_u32() % 9 {
                let bins: Vec<u32> = strategy.axis_sizes().map(|bins| chance.next_u32() % bins).collect();
                counts.add(&bins, 1).unwrap();
                device.add(&bins.iter().map(|&bin| bin as i32).collect::<Vec<_>>()).unwrap();
            }
            host.step(&mut counts, &mut entropy(number.into())).unwrap();
            step(&mut device, &prepared, number, number.into()).unwrap();
            assert_eq!(output(&mut device, &prepared), host.output(b"tag"), "step {number}");
            saved = device.save().unwrap().to_vec();
        }
    }
}

#[test]
fn it_shows_the_estimators_answers_rounded_with_margins_that_are_no_narrower() {
    let table = Workload::new(&[3, 1, 4, 2], &[Term::marginal(vec![0, 1, 3])]).unwrap();
    let tiny = PrivacyLoss::Pure { epsilon: 1e-9 };
    let cases = [
        (count(), RHO),
        (count(), tiny),
        (Workload::single(7, Factor::Total).unwrap(), APPROXIMATE),
        (table, PURE),
    ];
    for (workload, loss) in cases {
        let plan = stream_plan(&workload, loss, 100, None);
        let prepared = prepare_stream(&plan, loss, Contributions::assumed(9).unwrap(), None);
        let axes = workload.view().axis_sizes().count();
        with_stream(&prepared, |stream| {
            for number in 1..=100 {
                (0..number % 4).for_each(|_| stream.add(&vec![0; axes]).unwrap());
                step(stream, &prepared, number, number.into()).unwrap();
                let release = estimate(&plan, &output(stream, &prepared).unwrap());
                for (query, answer) in release.answers.iter().enumerate() {
                    let shown = stream.total(query).unwrap();
                    assert!((shown.total as f64 - answer).abs() <= 0.5, "{shown:?} for {answer}");
                    let excess = shown.margin as f64 / (release.upper[query] - answer);
                    let is_gaussian = plan.view().strategy().noise_family() == geodp::NoiseFamily::Gaussian;
                    assert!(
                        excess > 1.0 - 1e-6 && (excess < 1.35 || !is_gaussian),
                        "{excess} at step {number}"
                    );
                }
                assert_eq!(refusal(stream.total(release.answers.len())), Status::InvalidArgument);
            }
        });
    }
}

#[test]
fn it_shows_no_totals_where_the_noisy_values_are_not_the_answers() {
    for workload in [Workload::single(2, Factor::Prefix).unwrap(), marginals(&[2, 2], 1..=1)] {
        let prepared = prepare_stream(&stream_plan(&workload, PURE, 4, None), PURE, ONE, None);
        assert_eq!(DeviceStream::totals(&prepared), 0);
        with_stream(&prepared, |stream| {
            step(stream, &prepared, 1, 1).unwrap();
            assert_eq!(refusal(stream.total(0)), Status::Unsupported);
        });
    }
}

/// What was counted at each step, of the events that came, with a reset after each step.
fn counted(prepared: &[u8], events: &[u32]) -> Vec<i64> {
    let mut saved = with_stream(prepared, |stream| stream.save().unwrap().to_vec());
    let mut before = 0;
    let in_step = |(number, &events): (u32, &u32)| {
        let mut memory = saved.clone();
        let mut stream = DeviceStream::resume(prepared, &mut memory).unwrap();
        // A reading that is skipped uses up nothing.
        stream.add(&[-1]).unwrap();
        (0..events).for_each(|_| stream.add(&[0]).unwrap());
        step(&mut stream, prepared, number, number.into()).unwrap();
        saved = stream.save().unwrap().to_vec();
        let total = stream.total(0).unwrap().total;
        total - std::mem::replace(&mut before, total)
    };
    (1..).zip(events).map(in_step).collect()
}

#[test]
fn one_persons_device_counts_the_first_events_that_keep_the_limit_and_the_gap() {
    const STEPS: u32 = 24;
    let plan = stream_plan(&count(), NO_NOISE, STEPS, None);
    let mut chance = entropy(2);
    for (limit, gap) in [(1, 0), (5, 0), (2, 1), (4, 2), (4, 5), (300, 3), (3, u32::MAX)] {
        let [enforced, assumed] = [Contributions::enforced, Contributions::assumed]
            .map(|make| prepare_stream(&plan, NO_NOISE, make(limit).unwrap().with_min_gap(gap), None));
        for sparseness in [1, 2, 4, 8] {
            let events: Vec<u32> =
                (0..STEPS).map(|_| 2 * u32::from(chance.next_u32().is_multiple_of(sparseness))).collect();
            let mut kept: Vec<u32> = Vec::new();
            for step in (0..STEPS).flat_map(|step| (0..events[step as usize]).map(move |_| step)) {
                if kept.len() < limit as usize && kept.last().is_none_or(|last| step - last >= gap) {
                    kept.push(step);
                }
            }
            let expected: Vec<i64> =
                (0..STEPS).map(|step| kept.iter().filter(|at| **at == step).count() as i64).collect();
            assert_eq!(counted(&enforced, &events), expected, "{limit} events {gap} apart, of {events:?}");
            assert!(counted(&assumed, &events).into_iter().eq(events.into_iter().map(i64::from)));
        }
    }
}

#[test]
fn a_repeat_changes_nothing_and_a_refusal_loses_nothing() {
    let prepared = prepare_stream(&stream_plan(&count(), NO_NOISE, 2, None), NO_NOISE, ONE, None);
    with_stream(&prepared, |stream| {
        assert_eq!(
            [refusal(output(stream, &prepared)), refusal(stream.total(0))],
            [Status::InvalidArgument; 2]
        );
        stream.add(&[0]).unwrap();
        let before = stream.save().unwrap().to_vec();
        let mut scratch = vec![0; DeviceStream::step_size(&prepared)];
        for pattern in Broken::ALL {
            assert_eq!(refusal(stream.step(1, &mut Broken(pattern), &mut scratch)), Status::Entropy);
        }
        assert_eq!(refusal(stream.step(1, &mut entropy(1), &mut scratch[1..])), Status::BufferTooSmall);
        for number in [0, 2, u32::MAX] {
            assert_eq!(refusal(step(stream, &prepared, number, 1)), Status::InvalidArgument);
        }
        assert_eq!(stream.save().unwrap(), before);

        step(stream, &prepared, 1, 1).unwrap();
        let first = output(stream, &prepared);
        stream.add(&[0]).unwrap();
        step(stream, &prepared, 1, 2).unwrap();
        assert_eq!((output(stream, &prepared), stream.total(0).unwrap().total), (first, 1));

        step(stream, &prepared, 2, 3).unwrap();
        let last = output(stream, &prepared);
        assert_eq!(refusal(step(stream, &prepared, 3, 4)), Status::Exhausted);
        assert_eq!((output(stream, &prepared), stream.total(0).unwrap().total), (last, 2));
        assert_eq!(refusal(stream.output(&[0; 33], &mut [0; 999])), Status::InvalidArgument);
    });
}

#[test]
fn damage_another_budget_and_the_other_kind_of_plan_are_refused() {
    let plan = stream_plan(&count(), RHO, 9, None);
    let prepared = prepare_stream(&plan, RHO, ONE, None);
    let saved = with_stream(&prepared, |stream| stream.save().unwrap().to_vec());
    for place in 0..saved.len() {
        let mut memory = saved.clone();
        memory[place] ^= 0x10;
        assert!(
            DeviceStream::resume(&prepared, &mut memory).is_err() && memory.iter().all(|byte| *byte == 0)
        );
    }
    for place in 0..prepared.len() {
        let mut damaged = prepared.clone();
        damaged[place] ^= 0x10;
        assert!(DeviceStream::start(&damaged, &mut [0; 999]).is_err());
    }
    let other = prepare_stream(&plan, APPROXIMATE, ONE, None);
    assert_eq!(refusal(DeviceStream::resume(&other, &mut saved.clone())), Status::Mismatch);

    assert_eq!(refusal(Device::new(&prepared, &mut [0; 999])), Status::Damaged);
    let single = include_bytes!("compatibility/v1/laplace.prepared");
    assert_eq!(refusal(DeviceStream::start(single, &mut [0; 9999])), Status::Damaged);
    let options = Default::default();
    assert_eq!(refusal(plan.view().strategy().prepare(RHO, &options, &mut [0; 999])), Status::Unsupported);
    let one_release = common::plan(&count(), geodp::Method::Gaussian, RHO);
    assert_eq!(refusal(one_release.view().prepare_stream(RHO, &options, &mut [0; 999])), Status::Unsupported);
}

#[test]
fn one_count_has_at_most_256_bytes_of_state() {
    for steps in [96, 35_040, 1 << 20] {
        let mut options = geodp::PlanOptions::default();
        options.steps = Some(steps);
        options.objective = geodp::Objective::Worst;
        let plan = Plan::new(&count(), RHO, &options).unwrap();
        assert!(DeviceStream::state_size(&prepare_stream(&plan, RHO, ONE, None)) <= 256, "{steps}");
    }
}

#[test]
fn a_saved_stream_goes_on_with_its_total_its_counts_and_its_gap() {
    let prepared = include_bytes!("compatibility/v1/count.prepared-stream");
    let mut state = *include_bytes!("compatibility/v1/count.narrow-state");
    let plan = Plan::open(include_bytes!("compatibility/v1/count.stream-plan").to_vec()).unwrap();
    let mut stream = DeviceStream::resume(prepared, &mut state).unwrap();
    assert_eq!((stream.steps_taken(), stream.total(0).unwrap().total), (2, 1));
    for (number, total) in (3..).zip([2, 2, 3, 3, 3]) {
        step(&mut stream, prepared, number, 1).and(stream.add(&[0])).unwrap();
        assert_eq!(stream.total(0).unwrap().total, total);
        assert_eq!(estimate(&plan, &output(&mut stream, prepared).unwrap()).answers[0].round(), total as f64);
    }
}
