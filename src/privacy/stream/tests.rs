//! Replays neighbouring streams through the real kernel, with noise that the test picks, on timelines that no planner would write.
#![allow(clippy::indexing_slicing, clippy::unwrap_used)]

use std::vec;
use std::vec::Vec;

use chacha20::ChaCha20Rng;
use nalgebra::DMatrix;
use rand_core::{Rng, SeedableRng};

use super::buffers::{Buffer, Buffers, SavedBuffer};
use super::kernel::Progress;
use super::timeline::{Correlation, Timeline};
use super::tree::Tree;
use crate::owned::{Plan, Stream, Term, Workload};
use crate::plan::Unsealed;
use crate::privacy::account::calibration::Scale;
use crate::privacy::linear::kernel::add_all_sums;
use crate::wire::{Digest, Word};
use crate::{
    Budget, Contributions, Factor, MeasureOptions, Method, Neighbours, PlanOptions, PrivacyLoss, Strategy,
    Tally,
};

const RHO: PrivacyLoss = PrivacyLoss::Zcdp { rho: 0.5 };

fn one_step(workload: &Workload, method: Method) -> Plan {
    Plan::new(workload, RHO, &PlanOptions { method, ..PlanOptions::DEFAULT }).unwrap()
}

fn count(method: Method) -> Plan {
    one_step(&Workload::single(1, Factor::Identity).unwrap(), method)
}

fn over_time(plan: &Plan, timeline: &Timeline) -> Vec<u8> {
    let mut bytes = plan.view().as_bytes().to_vec();
    let length = bytes.len();
    bytes.resize(length + 256, 0);
    let length = Unsealed::add_timeline(&mut bytes, length, timeline).unwrap();
    bytes.truncate(length);
    Unsealed(&mut bytes).seal().unwrap();
    bytes
}

/// One course of events, from a real stream's first state.
#[derive(Clone)]
struct Path<'a> {
    strategy: Strategy<'a>,
    progress: Vec<u8>,
}

impl<'a> Path<'a> {
    fn new(strategy: Strategy<'a>, loss: PrivacyLoss, neighbours: Neighbours, limit: Contributions) -> Self {
        let options = MeasureOptions { neighbours, ..MeasureOptions::default() };
        let mut stream = Stream::start(&strategy, Budget::new(loss).unwrap(), &options, limit).unwrap();
        let timeline = strategy.timeline().unwrap().unwrap();
        let size = Progress::size(&timeline, strategy.totals.words, strategy.blocks().count()) as usize;
        let saved = stream.save().unwrap();
        let end = saved.len() - size_of::<Digest>();
        Self { strategy, progress: saved[end - size..end].to_vec() }
    }

    /// `draw` gives the fresh value for a word, at a scale.
    fn step(&mut self, histogram: &[u64], mut draw: impl FnMut(usize, u64) -> i128) -> Vec<i128> {
        let strategy = self.strategy;
        let mut memory = vec![0; strategy.tally_size()];
        let mut tally = Tally::new(&strategy, Contributions::ONE_RECORD, &mut memory).unwrap();
        tally.add_counts(histogram).unwrap();
        let counts = &*tally.counts().unwrap();
        let mut words = vec![Word::default(); strategy.totals.words];
        let mut scratch = vec![Word::default(); strategy.totals.scratch_words];
        let timeline = strategy.timeline().unwrap().unwrap();
        let mut progress = Progress::new(strategy.items(), timeline, &mut self.progress).unwrap();
        let stepped = progress.step(
            &mut ChaCha20Rng::seed_from_u64(0),
            |id, _, scale, _, rows| {
                let places = strategy.block(id)?.first_word + 1..;
                rows.iter_mut().zip(places).for_each(|(row, word)| *row = draw(word, scale).to_le_bytes());
                Ok(())
            },
            |words| add_all_sums(&strategy.items(), |index| counts[index], &mut scratch, words),
            &mut words,
        );
        stepped.and_then(|()| progress.totals(&mut words)).unwrap();
        words.into_iter().map(i128::from_le_bytes).collect()
    }
}

/// Picks a person's records at a step, from the latest output.
type Person<'p> = &'p mut dyn FnMut(u32, &[i128], &mut [u64]);

/// The part of the budget that it takes to give both paths the same outputs: the squared shifts, in deviations, over `2ρ`.
fn budget_used(start: &Path, loss: PrivacyLoss, people: [Person; 2], generator: &mut ChaCha20Rng) -> f64 {
    let PrivacyLoss::Zcdp { rho } = loss else { unreachable!() };
    let cells = start.strategy.axis_sizes().product::<u32>() as usize;
    let [mut path, mut neighbour] = [start.clone(), start.clone()];
    let [person, other_person] = people;
    let mut output = vec![0];
    let mut used = 0.0;
    for step in 0..start.strategy.timeline().unwrap().unwrap().steps {
        let everyone_else: Vec<u64> =
            (0..cells).map(|cell| output[cell % output.len()] as u64 >> (2 + step % 60)).collect();
        let [mut data, mut other_data] = [everyone_else.clone(), everyone_else];
        person(step, &output, &mut data);
        other_person(step, &output, &mut other_data);
        let mut drawn = vec![0; start.strategy.totals.words];
        output = path.step(&data, |word, scale| {
            // As far out as a sampler can go.
            drawn[word] = i128::from(generator.next_u64() as i64 >> 53) * i128::from(scale) / 2 + 7;
            drawn[word]
        });
        let centre = neighbour.clone().step(&other_data, |_, _| 0);
        let same = neighbour.step(&other_data, |word, scale| {
            let needed = output[word].wrapping_sub(centre[word]);
            used += ((needed - drawn[word]) as f64).powi(2) / ((scale as f64).powi(2) - 16.0);
            needed
        });
        assert_eq!(same, output);
    }
    used / (2.0 * rho)
}

/// As early and as close as the limit allows.
fn earliest(limit: Contributions, cell: usize) -> impl FnMut(u32, &[i128], &mut [u64]) {
    move |step, _, data| {
        data[cell] += match limit.min_gap {
            0 => u64::from(step == 0) * u64::from(limit.limit),
            gap => u64::from(step % gap == 0 && step / gap < limit.limit),
        }
    }
}

/// Keeps to the limit, but picks each record's step and cell from the noise so far.
fn adaptive(limit: Contributions, salt: u32) -> impl FnMut(u32, &[i128], &mut [u64]) {
    let (mut left, mut next) = (limit.limit, 0);
    move |step, output, data| {
        let mut seen = output.iter().fold(0, |seen, value| seen ^ *value as u64).rotate_right(salt) ^ 0x5555;
        while left > 0 && step >= next && !seen.is_multiple_of(3) {
            seen /= 3;
            data[seen as usize % data.len()] += 1;
            (left, next) = (left - 1, step + limit.min_gap);
        }
    }
}

/// From states that never fade to ones that last a step, with weights that often use all there is.
fn hostile_buffers(generator: &mut ChaCha20Rng) -> Vec<SavedBuffer> {
    let mut left = u32::MAX;
    let mut fraction = |most: u32| match generator.next_u32() % 6 {
        0 => 0,
        1 => most,
        _ => (generator.next_u32() >> (generator.next_u32() % 12)).min(most),
    };
    (0..fraction(u32::MAX) as usize % (Buffers::MOST + 1))
        .map(|_| {
            let weight = fraction(left);
            left -= weight;
            Buffer { decay: fraction(u32::MAX), weight }.save()
        })
        .collect()
}

#[test]
fn no_neighbour_shifts_gaussian_noise_further_than_the_budget_allows() {
    let signed = [1.0, -1.0, 0.25, 2.0, 0.5, -3.0];
    let tables = [Term::marginal([0]), Term::new([(0, Factor::Identity), (1, Factor::Prefix)])];
    let plans = [
        Workload::single(1, Factor::Identity),
        Workload::single(5, Factor::Prefix),
        Workload::single(3, Factor::row_major(&signed, 2, 3).unwrap()),
        Workload::new(&[2, 3], &tables),
    ]
    .map(|workload| one_step(&workload.unwrap(), Method::Gaussian));
    let generator = &mut ChaCha20Rng::seed_from_u64(1);
    let mut most_replacing = 0.0f64;
    for case in 0..160 {
        let buffers = hostile_buffers(generator);
        let mut below = |bound: u32| generator.next_u32() % bound;
        let steps = 1 + below(40);
        let timeline = Timeline {
            steps,
            window: below(2) * below(steps),
            correlation: Correlation::Buffers(Buffers(&buffers)),
        };
        let limit = Contributions::assumed(1 + below(5)).unwrap().with_min_gap(below(2) * below(9));
        let loss = PrivacyLoss::Zcdp { rho: [0.5, 1e-6, 1e12][below(3) as usize] };
        let bytes = over_time(&plans[case % plans.len()], &timeline);
        let strategy = Strategy::open(&bytes).unwrap();
        let cells = strategy.axis_sizes().product::<u32>() as usize;
        let nobody: Person = &mut |_, _, _| ();

        let start = Path::new(strategy, loss, Neighbours::AddRemove, limit);
        let mut alone = |person: Person| budget_used(&start, loss, [person, nobody], generator);
        let worst = (0..cells).map(|cell| alone(&mut earliest(limit, cell))).fold(0.0, f64::max);
        assert!((0.99..=1.0).contains(&worst), "case {case}: {worst}");
        assert!((0..4).all(|salt| alone(&mut adaptive(limit, salt)) <= 1.0), "case {case}");
        // The broken twin: one more record than the noise was sized for.
        let beyond = Contributions::assumed(limit.limit + 1).unwrap();
        assert!((0..cells).any(|cell| alone(&mut earliest(beyond, cell)) > 1.0), "case {case}");

        let start = Path::new(strategy, loss, Neighbours::Replace, limit);
        for cell in 0..cells {
            let others: [Person; 2] = [&mut earliest(limit, cells - 1), &mut adaptive(limit, 7)];
            for other in others {
                let used = budget_used(&start, loss, [&mut earliest(limit, cell), other], generator);
                most_replacing = most_replacing.max(used);
            }
        }
    }
    assert!((0.99..=1.0).contains(&most_replacing), "{most_replacing}");
}

/// A real gain hides the floors, so this has a gain of 1.
#[test]
fn the_floors_add_less_than_their_bound_to_any_shift() {
    let generator = &mut ChaCha20Rng::seed_from_u64(2);
    let mut nearest = 0.0f64;
    for _ in 0..300 {
        let saved = hostile_buffers(generator);
        let buffers = Buffers(&saved);
        let steps = 1 + generator.next_u32() % 2000;
        let [mut states, mut other_states] = [[Word::default(); Buffers::MOST]; 2];
        let mut exact_states = [0.0; Buffers::MOST];
        for step in 0..steps {
            let record = i128::from(step % 97 == 0);
            let drawn = i128::from(generator.next_u64() as i64) << 9 | 0x55;
            let [mut noise, mut centre] = [drawn.to_le_bytes(), Word::default()];
            buffers.correlate(&mut noise, &mut states);
            buffers.correlate(&mut centre, &mut other_states.clone());
            let needed = i128::from_le_bytes(noise) + record - i128::from_le_bytes(centre);
            buffers.correlate(&mut needed.to_le_bytes(), &mut other_states);

            let mut exact = record as f64;
            for (buffer, state) in buffers.iter().zip(&mut exact_states) {
                let [weight, decay] =
                    [buffer.weight, buffer.decay].map(|part| f64::from(part) / Buffer::ONE as f64);
                exact += *state * weight;
                *state += record as f64 - *state * decay;
            }
            let error = ((needed - drawn) as f64 - exact).abs();
            nearest = nearest.max(error / buffers.rounding(steps).max(1) as f64);
        }
    }
    // Coming near the bound shows that a much smaller one would be noticed.
    assert!((0.4..1.0).contains(&nearest), "{nearest}");
}

#[test]
fn the_largest_noise_never_overflows_a_state() {
    let generator = &mut ChaCha20Rng::seed_from_u64(3);
    let steps = 1 << 12;
    // What the proof allows for the most steps, scaled to these.
    let bound = (1 << 101) / i128::from(Timeline::MAX_STEPS / steps);
    for period in (0..200).map(|case| [1, 2, 5, 64, steps][case % 5]) {
        let saved = hostile_buffers(generator);
        let mut states = [Word::default(); Buffers::MOST];
        for step in 0..steps {
            let largest: i128 = if step / period % 2 == 0 { 1 << 73 } else { -1 << 73 };
            Buffers(&saved).correlate(&mut largest.to_le_bytes(), &mut states);
            assert!(states.iter().all(|state| i128::from_le_bytes(*state).abs() < bound));
        }
    }
}

/// Each step's total, in the values that were drawn. Values that no total uses are left out.
fn totals_in_draws(start: &Path, timeline: &Timeline) -> DMatrix<f64> {
    let response = |chosen: u32| -> Vec<f64> {
        let mut path = start.clone();
        let mut draws = 0..;
        let totals =
            (0..timeline.steps).map(|_| path.step(&[0], |_, _| (draws.next() == Some(chosen)).into())[1]);
        let totals = totals.map(|total| total as f64).collect();
        assert!(draws.start <= timeline.draws());
        totals
    };
    let used: Vec<_> =
        (0..timeline.draws()).map(response).filter(|totals| totals.iter().any(|x| *x != 0.0)).collect();
    DMatrix::from_fn(timeline.steps as usize, used.len(), |step, draw| used[draw][step])
}

#[test]
fn a_record_moves_one_edge_of_each_level_of_any_tree() {
    let plan = count(Method::Laplace);
    let generator = &mut ChaCha20Rng::seed_from_u64(4);
    let mut deepest = 0.0f64;
    for case in 0..70 {
        let mut below = |bound: u32| generator.next_u32() % bound;
        let levels = 1 + case % Tree::MOST_LEVELS as u8;
        let radius = if levels == 1 { 0 } else { below([9, 5, 3][usize::from(levels).min(4) - 2]) };
        let tree = Tree { levels, radius, last_wide: below(4), tapers: below(2) == 0 };
        let timeline = Timeline { steps: 90, window: 0, correlation: Correlation::Tree(tree) };
        let bytes = over_time(&plan, &timeline);
        let strategy = Strategy::open(&bytes).unwrap();
        let start = Path::new(strategy, RHO, Neighbours::AddRemove, Contributions::ONE_RECORD);
        let totals = totals_in_draws(&start, &timeline);
        for (step, total) in (1..).zip(totals.row_iter()) {
            assert_eq!(total.norm_squared(), timeline.variance_at(step), "{tree:?} at {step}");
        }

        // Where the totals so far use one value each, only one shift of those hides a record. Earlier totals are a part of these.
        let used_by =
            |steps: usize| totals.rows(0, steps).column_iter().filter(|draw| draw.norm() > 0.0).count();
        let steps = (1..=totals.nrows()).rfind(|&steps| used_by(steps) == steps).unwrap();
        let used: Vec<_> =
            (0..totals.ncols()).filter(|&draw| totals.view((0, draw), (steps, 1)).norm() > 0.0).collect();
        let records = DMatrix::from_fn(steps, steps, |total, step| f64::from(step <= total));
        let shifts = totals.rows(0, steps).select_columns(&used).lu().solve(&records).unwrap();
        let longest = shifts.column_iter().map(|shift| shift.lp_norm(1)).fold(0.0, f64::max);

        let [without, with] = [0, 1].map(|records| start.clone().step(&[records], |_, _| 0));
        let scale = Scale::from_word(with[0].to_le_bytes()).scale;
        let epsilon = longest * (with[1] - without[1]) as f64 / scale as f64;
        assert!(epsilon <= 1.0, "{tree:?}: {epsilon}");
        if levels > 3 {
            deepest = deepest.max(epsilon);
        }
    }
    // So a level that went uncounted would be noticed.
    assert!(deepest > 0.999, "{deepest}");
}

#[test]
fn a_timeline_that_the_proofs_do_not_cover_is_refused() {
    let [gaussian, laplace] = [Method::Gaussian, Method::Laplace].map(count);
    let starts = |plan: &Plan, steps, window, correlation| {
        let bytes = over_time(plan, &Timeline { steps, window, correlation });
        Strategy::open(&bytes).is_ok_and(|strategy| {
            let budget = Budget::new(RHO).unwrap();
            Stream::start(&strategy, budget, &MeasureOptions::default(), Contributions::ONE_RECORD).is_ok()
        })
    };
    let halves = [Buffer { decay: 0, weight: 1 << 31 }.save(); 3];
    let buffers = |count: usize| Correlation::Buffers(Buffers(&halves[..count]));
    let tree = |levels, radius| Correlation::Tree(Tree { levels, radius, last_wide: 0, tapers: false });
    assert!(starts(&gaussian, 9, 8, buffers(2)) && starts(&laplace, Timeline::MAX_STEPS, 0, tree(7, 1024)));

    assert!(!starts(&gaussian, 9, 0, buffers(3)));
    assert!(!starts(&gaussian, 9, 0, tree(2, 3)) && !starts(&laplace, 9, 0, buffers(1)));
    for (steps, window) in [(0, 0), (9, 9), (Timeline::MAX_STEPS + 1, 0)] {
        assert!(!starts(&gaussian, steps, window, buffers(1)));
    }
    for (levels, radius) in [(0, 0), (1, 1), (8, 1), (2, 1025)] {
        assert!(!starts(&laplace, 9, 0, tree(levels, radius)));
    }
}
