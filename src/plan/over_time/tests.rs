//! The closed forms, against loops over every step.

use std::vec::Vec;

use rand_core::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::privacy::stream::buffers::{Buffer, Buffers};
use crate::privacy::stream::timeline::{Correlation, Timeline};
use crate::privacy::stream::tree::{Place, Tree};

/// Runs the buffers on a single draw, and sums the squares of what it leaves in each answer.
fn buffer_variances(buffers: &[Buffer], steps: u32, window: u32) -> Vec<f64> {
    let real = |fraction: u32| f64::from(fraction) / 4294967296.0;
    let mut states = [0.0; Buffers::MOST];
    let mut totals = Vec::from([0.0]);
    let mut variances = Vec::new();
    for step in 0..steps as usize {
        let taken: f64 = buffers.iter().zip(states).map(|(buffer, state)| state * real(buffer.weight)).sum();
        let noise = f64::from(step == 0) - taken;
        for (buffer, state) in buffers.iter().zip(&mut states) {
            *state += noise - *state * real(buffer.decay);
        }
        totals.push(totals[step] + noise);
        let start = if window == 0 { 0 } else { (step + 1).saturating_sub(window as usize) };
        variances.push(variances.last().unwrap_or(&0.0) + (totals[step + 1] - totals[start]).powi(2));
    }
    variances
}

/// Climbs from both ends of each window, a parent at a time, until the two meet.
fn tree_variances(tree: Tree, steps: u32, window: u32) -> Vec<f64> {
    let mut place = Place::default();
    let mut places = Vec::from([[0; Tree::MOST_LEVELS]]);
    for _ in 0..steps {
        tree.advance(&mut place);
        places.push(core::array::from_fn(|level| match level {
            0 => place.first as i32,
            _ => place.later[level - 1].into(),
        }));
    }
    let depth = |place: &[i32; Tree::MOST_LEVELS]| place.iter().map(|digit| digit.abs()).sum::<i32>();
    let edges = |step: usize| {
        let mut ends =
            [places[step], places[if window == 0 { 0 } else { step.saturating_sub(window as usize) }]];
        let mut edges = 0.0;
        while ends[0] != ends[1] {
            let deeper = &mut ends[usize::from(depth(&ends[1]) > depth(&ends[0]))];
            let digit = deeper.iter_mut().rfind(|digit| **digit != 0).unwrap();
            *digit -= digit.signum();
            edges += 1.0;
        }
        edges
    };
    (1..=steps as usize).map(edges).collect()
}

fn check(timeline: &Timeline, variances: &[f64], tolerance: f64, case: impl core::fmt::Debug) {
    let is_near = |found: f64, expected: f64| (found / expected - 1.0).abs() <= tolerance;
    let case = (timeline.steps, timeline.window, case);
    let ends = [timeline.window.max(1), timeline.window + 1, timeline.steps];
    for step in (1..=timeline.steps).step_by(1 + variances.len() / 100).chain(ends) {
        let found = timeline.variance_at(step);
        let expected = variances[step as usize - 1];
        assert!(is_near(found, expected), "{found} for {expected} at step {step} of {case:?}");
    }
    let time = timeline.over_time();
    assert!(is_near(time.total, variances.iter().sum()), "the total of {case:?}");
    assert!(is_near(time.largest, variances.iter().copied().fold(0.0, f64::max)), "the largest of {case:?}");
}

struct Draws(Xoshiro256PlusPlus);

impl Draws {
    fn below(&mut self, end: u32) -> u32 {
        self.0.next_u32() % end
    }

    /// Of any size, and often at an extreme.
    fn fraction(&mut self) -> u32 {
        let any = self.0.next_u32() >> self.below(32);
        [0, 1, 1 << 31, u32::MAX].get(self.below(12) as usize).copied().unwrap_or(any)
    }

    fn steps_and_window(&mut self, most_bits: u32) -> (u32, u32) {
        let bits = self.below(most_bits + 1);
        let steps = 1 + self.below(1 << bits);
        (steps, (self.below(steps) >> self.below(4)) * self.below(3).min(1))
    }
}

#[test]
fn any_sound_buffers_have_the_variances_of_their_recurrence() {
    let mut draws = Draws(Xoshiro256PlusPlus::seed_from_u64(1));
    for case in 0..600 {
        let mut weight_left = Buffer::ONE;
        let buffer = |_| {
            let weight = u64::from(draws.fraction()).min(weight_left);
            weight_left -= weight;
            Buffer { decay: draws.fraction(), weight: weight as u32 }
        };
        let buffers: Vec<_> = (0..case % 9).map(buffer).collect();
        let saved: Vec<_> = buffers.iter().map(|buffer| buffer.save()).collect();
        let (steps, window) = draws.steps_and_window(if case % 10 == 0 { 19 } else { 12 });
        let timeline = Timeline { steps, window, correlation: Correlation::Buffers(Buffers(&saved)) };
        check(&timeline, &buffer_variances(&buffers, steps, window), 1e-8, buffers);
    }
}

#[test]
fn any_sound_tree_has_the_variances_of_its_paths() {
    let mut draws = Draws(Xoshiro256PlusPlus::seed_from_u64(2));
    for case in 0..1500 {
        let levels = 1 + (case % 7) as u8;
        let most_radius = if case % 50 == 0 { Tree::MOST_RADIUS } else { 40 / u32::from(levels) };
        let tree = Tree {
            levels,
            radius: if levels == 1 { 0 } else { draws.below(most_radius + 1) },
            last_wide: [u32::MAX, draws.below(3), draws.below(30)][case % 3],
            tapers: case % 2 == 0,
        };
        let (steps, window) = draws.steps_and_window(12);
        let timeline = Timeline { steps, window, correlation: Correlation::Tree(tree) };
        check(&timeline, &tree_variances(tree, steps, window), 1e-13, tree);
    }
}
