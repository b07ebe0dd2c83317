//! Calibration for all the steps of a stream. The proofs of its bounds are in [`stream`](crate::privacy::stream).
//!
//! **A person's reach.** Their records move the stream at most `reach` times as far as one record moves one step's blocks.
//! Replacing takes away some records and adds others, at any steps, so it moves them twice as far. If no entry is negative
//! the two moves have no negative inner product, and for Gaussian noise `√2` is enough.
//!
//! **Rounding in the buffers** adds a shift of length below `r = √(rows·steps)·rounding`, whatever the gain. So the noise is
//! made `1 + η` times as large, and each gain is raised until its block's deviation is at least `σ·r·(1 + 1/η)`. Measured in
//! deviations, the two parts of the shift are then at most `1/σ(1 + η)` and `η/σ(1 + η)`, and together `1/σ`.

use core::f64::consts::SQRT_2;

use super::budget::{Contributions, Guarantee, Neighbours, PrivacyLoss};
use super::calibration::{Calibration, LEAST_SCALE, unit_noise};
use crate::error::Result;
use crate::privacy::linear::strategy::Strategy;
use crate::privacy::stream::buffers::Buffers;
use crate::privacy::stream::timeline::Correlation;
use crate::privacy::stream::tree::Tree;

/// `1/η`, where the scales have room for it.
const OVER_ROUNDING: f64 = (1u64 << 24) as f64;
/// What that room is: a scale fits in 63 bits, and a gain in 62.
const ROOM: f64 = (1u64 << 57) as f64;
const ROOM_OVER_SIGMA: f64 = (1u64 << 61) as f64;

impl Calibration {
    /// For one release or for a stream, whichever the strategy is.
    pub fn new_any(
        strategy: &Strategy,
        loss: PrivacyLoss,
        neighbours: Neighbours,
        contributions: Contributions,
    ) -> Result<Self> {
        let Some(timeline) = strategy.timeline()? else {
            return Self::new(strategy, loss, neighbours, contributions);
        };
        let unit = unit_noise(loss, strategy.totals.gaussian)?;
        let mut least_scale = LEAST_SCALE;
        let reach = match timeline.correlation {
            Correlation::Tree(tree) => tree.reach(timeline.steps, contributions),
            Correlation::Buffers(buffers) => {
                let values = strategy.totals.words as f64 * f64::from(timeline.steps);
                let hidden = unit * libm::sqrt(values) * buffers.rounding(timeline.steps) as f64;
                let lead = (hidden * OVER_ROUNDING).min(ROOM).min(unit * ROOM_OVER_SIGMA).max(1.0);
                least_scale = least_scale.max(hidden + lead);
                let (squared, at_once) = buffers.squared_length(timeline.steps, contributions);
                libm::sqrt(squared as f64 / Buffers::SQUARED_ONE as f64)
                    * f64::from(at_once)
                    * (1.0 + hidden / lead)
            }
        };
        Ok(Self {
            noise_per_sensitivity: unit * reach * cost_of_neighbours(strategy, neighbours)?,
            total_weight: strategy.totals.weight as f64,
            neighbours: Neighbours::AddRemove,
            least_scale,
            spread: None,
        })
    }

    /// For the noise that keeps this promise.
    pub fn of_any(strategy: &Strategy, guarantee: &Guarantee) -> Result<Self> {
        Self::new_any(strategy, guarantee.calibrated_loss()?, guarantee.neighbours, guarantee.contributions)
    }
}

impl Tree {
    /// A record crosses one edge on each level.
    pub(crate) fn reach(self, steps: u32, contributions: Contributions) -> f64 {
        f64::from(self.levels) * f64::from(contributions.fitting(steps))
    }
}

impl Contributions {
    /// The most records that a person can have in so many steps, which are at least one.
    pub(crate) fn fitting(self, steps: u32) -> u32 {
        (steps - 1).checked_div(self.min_gap).map_or(self.limit, |gaps| self.limit.min(gaps + 1))
    }
}

/// How many times the noise for adding or removing a person these neighbours need.
pub(crate) fn cost_of_neighbours(strategy: &Strategy, neighbours: Neighbours) -> Result<f64> {
    Ok(match neighbours {
        Neighbours::AddRemove => 1.0,
        Neighbours::Replace if strategy.totals.gaussian && !has_negative(strategy)? => SQRT_2,
        Neighbours::Replace => 2.0,
    })
}

fn has_negative(strategy: &Strategy) -> Result<bool> {
    let mut found = false;
    for block in strategy.blocks() {
        for factor in block?.factors() {
            found |= factor?.norms.load().has_negative;
        }
    }
    Ok(found)
}
