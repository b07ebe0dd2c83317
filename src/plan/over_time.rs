//! How a stream's error changes from step to step. Every query's variance follows the same curve.

use super::Plan;
use crate::error::Result;
use crate::privacy::stream::buffers::{Buffer, Buffers};
use crate::privacy::stream::timeline::{Correlation, Timeline};
use crate::privacy::stream::tree::{Place, Tree};

/// The sum and the largest of the variances at every step.
#[derive(Clone, Copy)]
pub(crate) struct OverTime {
    pub total: f64,
    pub largest: f64,
}

impl Timeline<'_> {
    /// The variance of any answer at this step, from 1, over its variance at the first.
    pub fn variance_at(&self, step: u32) -> f64 {
        let mut found = 0.0;
        self.visit_variances(step.min(self.steps), |variance| found = variance);
        found
    }

    /// The largest of [`Self::variance_at`].
    pub fn max_variance(&self) -> f64 {
        self.over_time().largest
    }

    pub(crate) fn over_time(&self) -> OverTime {
        let mut time = OverTime { total: 0.0, largest: 0.0 };
        self.visit_variances(self.steps, |variance| {
            time = OverTime { total: time.total + variance, largest: time.largest.max(variance) };
        });
        time
    }

    fn visit_variances(&self, steps: u32, mut visit: impl FnMut(f64)) {
        let has_left = |step: u32| self.window > 0 && step >= self.window;
        match self.correlation {
            Correlation::Buffers(buffers) => {
                let mut runs = [(0.0, [0.0; Buffers::MOST]); 2];
                let mut variance = 0.0;
                for step in 0..steps {
                    respond(buffers, step == 0, &mut runs[0]);
                    respond(buffers, has_left(step) && step == self.window, &mut runs[1]);
                    variance += (runs[0].0 - runs[1].0) * (runs[0].0 - runs[1].0);
                    visit(variance);
                }
            }
            Correlation::Tree(tree) => {
                let [mut now, mut then] = [Place::default(); 2];
                for step in 0..steps {
                    tree.advance(&mut now);
                    if has_left(step) {
                        tree.advance(&mut then);
                    }
                    visit(f64::from(edges_between(&now, &then)));
                }
            }
        }
    }
}

fn respond(buffers: Buffers, is_hit: bool, (total, states): &mut (f64, [f64; Buffers::MOST])) {
    let part = |fraction: u32| f64::from(fraction) / Buffer::ONE as f64;
    let noise = f64::from(is_hit)
        - buffers.iter().zip(&*states).map(|(buffer, state)| state * part(buffer.weight)).sum::<f64>();
    buffers.iter().zip(states).for_each(|(buffer, state)| *state += noise - *state * part(buffer.decay));
    *total += noise;
}

fn edges_between(a: &Place, b: &Place) -> u32 {
    let mut edges = a.first.abs_diff(b.first);
    for level in 0..Tree::MOST_LEVELS - 1 {
        let [x, y] = [a, b].map(|place| place.later[level]);
        edges += u32::from(if edges == 0 { x.abs_diff(y) } else { x.unsigned_abs() + y.unsigned_abs() });
    }
    edges
}

impl Plan<'_> {
    /// One release counts as a single step.
    pub(super) fn over_time(&self) -> Result<OverTime> {
        Ok(self
            .strategy
            .timeline()?
            .map_or(OverTime { total: 1.0, largest: 1.0 }, |timeline| timeline.over_time()))
    }
}
