//! The small changes that a search tries on a row. Each returns the fall in the misfit.

use rand_core::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use super::grid::Grid;
use super::index::Change;
use super::misfit::{Misfit, Parabola};
use super::rows::Rows;
use super::schedule::Stage;

/// A rise of this many times the temperature is too rarely taken to draw for.
const HOPELESS: f64 = 12.0;

/// The search's choices. They only post-process, so they have a fixed seed, and one measurement has one fit.
pub(super) struct Draws(Xoshiro256PlusPlus);

impl Draws {
    pub fn new() -> Self {
        Self(Xoshiro256PlusPlus::seed_from_u64(0))
    }

    pub fn below(&mut self, end: u32) -> u32 {
        ((u64::from(self.0.next_u32()) * u64::from(end)) >> 32) as u32
    }

    fn exponential(&mut self) -> f64 {
        -libm::log(libm::scalbn(f64::from(self.0.next_u32()) + 0.5, -32))
    }
}

/// Which changes a pass takes.
#[derive(Clone, Copy)]
pub(super) struct Rules {
    pub stage: Stage,
    /// No row is split once there are this many.
    pub most_rows: usize,
}

pub(super) struct Walk<'s, 'w> {
    pub grid: &'s Grid<'s>,
    pub rows: &'s mut Rows<'w>,
    pub misfit: Misfit<'s>,
    pub draws: Draws,
}

impl Walk<'_, '_> {
    /// Most often another row's bin. That favours bins in proportion to their use, so where the measurement says little, the
    /// columns stay near independence, and noise does not fill bins that are empty.
    fn propose(&mut self, row: usize, axis: usize) -> Option<Change> {
        let bins = self.grid.bins[axis];
        let from = self.rows.bins(row)[axis];
        let to = match self.draws.below(16) {
            0 => self.draws.below(bins),
            kind @ 8.. if self.grid.is_ordered(axis) => {
                // Every scale of distance is as likely.
                let reach = 1 << self.draws.below(bins.ilog2());
                let distance = 1 + self.draws.below(reach);
                if kind % 2 == 0 { from.checked_add(distance) } else { from.checked_sub(distance) }?
            }
            _ => self.rows.bins(self.draws.below(self.rows.len() as u32) as usize)[axis],
        };
        (to != from && to < bins).then_some(Change { axis, to })
    }

    /// How many of a row's records take a change.
    fn takers(&mut self, count: u32, parabola: Parabola, rules: &Rules) -> Option<u32> {
        let rise = parabola.rise(f64::from(count));
        if rise <= 0.0 {
            return Some(count);
        }
        if count > rules.stage.step {
            let is_split =
                self.rows.len() < rules.most_rows && parabola.rise(f64::from(rules.stage.step)) < 0.0;
            return is_split
                .then(|| parabola.best().clamp(rules.stage.step.into(), (count - 1).into()) as u32);
        }
        let temperature = f64::from(count) * rules.stage.temperature(parabola.curvature);
        (rise < HOPELESS * temperature && rise < temperature * self.draws.exponential()).then_some(count)
    }

    /// Tries another bin on one axis.
    pub fn try_change(&mut self, row: usize, axis: usize, rules: &Rules) -> f64 {
        let Some(change) = self.propose(row, axis) else { return 0.0 };
        let count = self.rows.count(row);
        let parabola = self.misfit.of_change(self.rows.bins(row), change);
        let Some(takers) = self.takers(count, parabola, rules) else { return 0.0 };
        self.misfit.change(self.rows.bins(row), change, f64::from(takers));
        let moved = if takers < count { self.rows.split(row, takers) } else { row };
        self.rows.bins_mut(moved)[axis] = change.to;
        -parabola.rise(f64::from(takers))
    }

    /// Tries to pass at least `least` records between this row and any other. It needs no new row, and changes all axes at once.
    pub fn try_transfer(&mut self, row: usize, least: u32) -> f64 {
        let other = self.draws.below(self.rows.len() as u32) as usize;
        let mut ends = [row, other].map(|row| (row, self.misfit.of_adding(self.rows.bins(row))));
        if ends[0].1.slope < ends[1].1.slope {
            ends.reverse();
        }
        let [(from, leaving), (to, arriving)] = ends;
        // The true curvature is at most twice this, so the step never overshoots by more than it gains.
        let curvature = leaving.curvature + arriving.curvature;
        let best = Parabola { slope: arriving.slope - leaving.slope, curvature }.best();
        let moved = best.clamp(0, self.rows.count(from).into()) as u32;
        if moved < least {
            return 0.0;
        }
        let gain = self.add(from, leaving, -i64::from(moved));
        // The records that left have changed the slope where they arrive.
        let arriving = self.misfit.of_adding(self.rows.bins(to));
        gain + self.add(to, arriving, moved.into())
    }

    /// Gives a row its best count, with at most `spare` records more.
    pub fn resize(&mut self, row: usize, spare: &mut u32) -> f64 {
        let parabola = self.misfit.of_adding(self.rows.bins(row));
        let more = parabola.best().clamp(-i64::from(self.rows.count(row)), i64::from(*spare));
        *spare = (i64::from(*spare) - more) as u32;
        self.add(row, parabola, more)
    }

    fn add(&mut self, row: usize, parabola: Parabola, more: i64) -> f64 {
        self.misfit.add(self.rows.bins(row), more as f64);
        self.rows.set_count(row, (i64::from(self.rows.count(row)) + more) as u32);
        -parabola.rise(more as f64)
    }
}
