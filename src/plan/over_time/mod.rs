//! How a stream's error changes from step to step. Every query's variance follows the same curve.
//!
//! Both kinds of noise have closed forms, so nothing here visits every step.

pub(crate) mod fading;
pub(crate) mod filter;
pub(crate) mod paths;
#[cfg(all(test, feature = "alloc"))]
mod tests;

use super::Plan;
use crate::error::Result;
use crate::privacy::stream::timeline::{Correlation, Timeline};
use filter::Filter;
use paths::Paths;

/// The sum and the largest of the variances at every step.
#[derive(Clone, Copy)]
pub(crate) struct OverTime {
    pub total: f64,
    pub largest: f64,
}

impl Timeline<'_> {
    /// The variance of any answer at this step, from 1, over its variance at the first.
    pub fn variance_at(&self, step: u32) -> f64 {
        let step = step.min(self.steps);
        match self.correlation {
            // The variance never falls, so it is the largest of a stream that ends here.
            Correlation::Buffers(buffers) => Filter::of(buffers).over_time(step, self.window).largest,
            Correlation::Tree(tree) => Paths { tree, steps: step, window: self.window }.at_last_step().into(),
        }
    }

    /// The largest of [`Self::variance_at`].
    pub fn max_variance(&self) -> f64 {
        self.over_time().largest
    }

    pub(crate) fn over_time(&self) -> OverTime {
        match self.correlation {
            Correlation::Buffers(buffers) => Filter::of(buffers).over_time(self.steps, self.window),
            Correlation::Tree(tree) => {
                let paths = Paths { tree, steps: self.steps, window: self.window };
                OverTime { total: paths.total(), largest: paths.longest(u32::MAX).into() }
            }
        }
    }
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
