//! Chooses the buffers for Gaussian noise.
//!
//! The search moves a [`Filter`]'s decays and rates, and not the weights. Any that alternate are those of positive weights,
//! and both the error and the sensitivity follow from them with no equation to solve.

use super::goal::Goal;
use super::shifts::squared_shift;
use crate::error::Result;
use crate::geometry::descent::{descend, descend_size};
use crate::linalg::{Size, Workspace};
use crate::plan::over_time::filter::Filter;
use crate::privacy::stream::buffers::{Buffer, Buffers, SavedBuffer};

/// With one more, the state of a single count would pass 256 bytes.
pub(super) const MOST_BUFFERS: usize = 6;

/// A buffer costs every row a word of state, so it must take at least this part off the variance.
const LEAST_GAIN: f64 = 0.002;

const CALLS_A_BUFFER: usize = 20;

/// The step of the differences that stand in for the gradient.
const NUDGE: f64 = 1e-6;

/// No variable goes lower. Neighbours that are so close already round to the same fraction.
const FLOOR: f64 = -24.0;

/// Some buffers, as they are saved.
#[derive(Clone, Copy, Default)]
pub(super) struct Chosen {
    saved: [SavedBuffer; MOST_BUFFERS],
    count: usize,
}

impl Chosen {
    fn rounding(filter: &Filter) -> Self {
        let one = Buffer::ONE as f64;
        let mut saved = [SavedBuffer::default(); MOST_BUFFERS];
        for ((saved, decay), weight) in saved.iter_mut().zip(filter.decays()).zip(filter.weights()) {
            // Weights round down, so that their sum stays within 1.
            *saved = Buffer { decay: (decay * one + 0.5) as u32, weight: (weight * one) as u32 }.save();
        }
        Self { saved, count: filter.buffers }
    }

    pub fn buffers(&self) -> Buffers<'_> {
        Buffers(&self.saved[..self.count])
    }
}

pub(super) fn search_size() -> Size {
    descend_size(2 * MOST_BUFFERS, Size::ZERO)
}

/// Calls `visit` with independent noise, and then with ever more buffers, for as long as each choice is clearly better.
pub(super) fn search(goal: &Goal, work: &mut Workspace, mut visit: impl FnMut(Chosen)) -> Result<()> {
    let mut work = work.scope_within(|_| search_size());
    visit(Chosen::default());
    let mut to_beat = cost(&Filter::default(), goal);
    for count in 1..=MOST_BUFFERS {
        let mut best = None;
        to_beat *= 1.0 - LEAST_GAIN;
        for memory in memories(goal) {
            let chosen = Chosen::rounding(&optimise(count, memory, goal, &mut work)?);
            let cost = cost(&Filter::of(chosen.buffers()), goal);
            if cost < to_beat && chosen.buffers().is_sound() {
                to_beat = cost;
                best = Some(chosen);
            }
        }
        let Some(best) = best else { break };
        visit(best);
    }
    Ok(())
}

/// The numbers of steps over which the best buffers might fade. The search starts from each.
fn memories(goal: &Goal) -> impl Iterator<Item = u32> {
    let steps = goal.steps;
    let shorter = [goal.window, goal.contributions.min_gap];
    shorter.into_iter().filter(move |length| (1..steps).contains(length)).chain([steps])
}

/// The objective, for one count at σ = 1.
fn cost(filter: &Filter, goal: &Goal) -> f64 {
    let weights = filter.weights();
    if weights.iter().sum::<f64>() > 1.0 {
        return f64::NAN;
    }
    goal.judge(filter.over_time(goal.steps, goal.window))
        * squared_shift(filter, &weights, goal.steps, goal.contributions)
}

fn optimise(count: usize, memory: u32, goal: &Goal, work: &mut Workspace) -> Result<Filter> {
    let point = &mut [0.0; 2 * MOST_BUFFERS][..2 * count];
    // The square root's filter has its decays and rates about evenly spaced in their logarithms.
    let ratio = libm::pow(4.0 * f64::from(memory), 1.0 / (2 * count) as f64);
    point.fill(libm::log(ratio - 1.0));
    point[0] = -1.0;
    descend(point, FLOOR, CALLS_A_BUFFER * (count + 1), work, |point, gradient, _| {
        let mut parts = parts_of(point);
        let value = cost(&filter_of(&parts[..point.len()]), goal);
        for (index, slope) in gradient.iter_mut().enumerate() {
            let part = core::mem::replace(&mut parts[index], part_of(point[index] + NUDGE));
            *slope = (cost(&filter_of(&parts[..point.len()]), goal) / value - 1.0) / NUDGE;
            parts[index] = part;
        }
        Ok(libm::log(value))
    })?;
    Ok(filter_of(&parts_of(point)[..point.len()]))
}

/// Any variable stands for a part between 0 and 1.
fn part_of(variable: f64) -> f64 {
    1.0 / (1.0 + libm::exp(variable))
}

fn parts_of(point: &[f64]) -> [f64; 2 * MOST_BUFFERS] {
    core::array::from_fn(|index| point.get(index).map_or(0.0, |&variable| part_of(variable)))
}

/// The first part is how far the quickest rate lies above the quickest decay, and the second is that decay. From there
/// down, each rate or decay is the next part of the one above it.
fn filter_of(parts: &[f64]) -> Filter {
    let mut filter = Filter { buffers: parts.len() / 2, ..Filter::default() };
    let mut above = 1.0;
    for (buffer, &[to_rate, to_decay]) in (0..filter.buffers).rev().zip(parts.as_chunks().0) {
        if buffer + 1 == filter.buffers {
            filter.rates[buffer + 1] = to_decay + to_rate;
        } else {
            above *= to_rate;
            filter.rates[buffer + 1] = above;
        }
        above *= to_decay;
        filter.decays[buffer] = above;
    }
    filter
}
