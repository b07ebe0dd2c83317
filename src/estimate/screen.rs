//! Tells a report that an honest device could have sent from one that none could. It reads only noisy values.
//!
//! A value is a sum over the records, plus noise. A record adds at most the block's largest entry, and no less than zero if no
//! entry is negative. The noise is that of the *reader's* terms: a report's own scale is only compared with it, so no claim
//! widens a limit.
//!
//! **The tail.** With `L = ln(2·values·2⁶⁰)`, each bound below fails with probability `2e⁻ᴸ` a value, and so 2⁻⁶⁰ a report.
//!
//! | noise | is within this many scales | since |
//! |---|---|---|
//! | Gaussian | `√(2L)` | the discrete Gaussian is sub-Gaussian |
//! | one Laplace value | `L` | its magnitude is exponential |
//! | a sum of `k` exponentials | `k + √(2kL) + L` | it is sub-gamma. That covers `k` Laplace values, and K-norm noise of rank `k − 1`, which is inside a box of that radius |
//!
//! One more scale covers the rounding in packing and in a stream's buffers, and the lattice.

use core::f64::consts::LN_2;

use super::Estimator;
use super::packed::Packed;
use crate::error::{Error, Result, Status, ensure};
use crate::privacy::account::budget::{Contributions, Neighbours, PrivacyLoss};
use crate::privacy::account::calibration::Scale;
use crate::privacy::linear::measurement::Measurement;
use crate::privacy::linear::strategy::{Block, Noise};
use crate::wire::load;

const OTHER_TERMS: Error = Error::new(
    Status::Mismatch,
    "this measurement has another budget, neighbours or limit on contributions: give those that it was measured with",
);
const OTHER_SCALE: Error = Error::new(
    Status::Damaged,
    "this measurement's noise is not that of the budget which it states: get it again from its source",
);
const BEYOND_THE_CAP: Error = Error::new(
    Status::TooLarge,
    "this report has a value beyond what its noise and the cap on its records allow: leave it out, or raise the cap",
);

/// Another processor may round a scale's last digit the other way.
const SCALE_TOLERANCE: f64 = 1e-6;

/// What the reader knows of every honest report of a fleet.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Screen {
    /// The budget that each was measured with.
    pub loss: PrivacyLoss,
    /// Its neighbours.
    pub neighbours: Neighbours,
    /// Its limit on a person's records, with any gap or limit for each cell. Whether the limit was enforced does not matter.
    pub contributions: Contributions,
    /// The most records in one report. A lying report can do as much harm as this many records, and its noise.
    pub max_records: u64,
}

impl Screen {
    /// About 10¹⁵. No real data set has more records, so this leaves out only nonsense.
    pub const ANY_RECORDS: u64 = 1 << 50;

    /// For reports at this budget that protect adding or removing one record, with [`Self::ANY_RECORDS`].
    pub fn new(loss: PrivacyLoss) -> Self {
        Self {
            loss,
            neighbours: Neighbours::AddRemove,
            contributions: Contributions::ONE_RECORD,
            max_records: Self::ANY_RECORDS,
        }
    }
}

/// Where a block's values can be, once they are divided by its gain.
struct Range {
    largest_entry: f64,
    least: f64,
    most: f64,
}

impl Range {
    /// `growth` is the variance at a stream's step over that at its first, and `values` the number in the whole report.
    fn of(block: &Block, scale: Scale, growth: f64, values: usize, max_records: u64) -> Result<Self> {
        let mut largest_entry = 1.0;
        let mut has_negative = false;
        for factor in block.factors() {
            let norms = factor?.norms.load();
            largest_entry *= norms.largest_entry as f64;
            has_negative |= norms.has_negative;
        }
        let sums = largest_entry * max_records as f64;
        let noise = over_gain(scale) * (tail(block, growth, values) + 1.0);
        let least = if has_negative { -sums - noise } else { -noise };
        Ok(Self { largest_entry: largest_entry.max(1.0), least, most: sums + noise })
    }

    /// How many records a value is worth, if it is in the range.
    fn records_in(&self, value: f64) -> Result<f64> {
        ensure((self.least..=self.most).contains(&value), BEYOND_THE_CAP)?;
        Ok(value.abs() / self.largest_entry)
    }
}

fn over_gain(scale: Scale) -> f64 {
    scale.scale as f64 / scale.gain as f64
}

/// In scales. A step of a stream with pure noise sums `growth` draws.
fn tail(block: &Block, growth: f64, values: usize) -> f64 {
    let exponent = libm::log(2.0 * values as f64) + 60.0 * LN_2;
    let exponentials = match block.noise {
        Noise::Gaussian => return libm::sqrt(2.0 * exponent * growth),
        Noise::Laplace if growth <= 1.0 => return exponent,
        Noise::Laplace => growth,
        Noise::KNorm | Noise::KNormWalk => growth * (block.rows + 1) as f64,
    };
    exponentials + libm::sqrt(2.0 * exponentials * exponent) + exponent
}

impl Estimator<'_> {
    /// Checks that an honest device could have sent a measurement, whole or packed. An honest one fails once in 2⁶⁰.
    ///
    /// It adds nothing, and returns how many records the largest value is worth, noise included. Another plan or other terms
    /// are a [`Status::Mismatch`], a scale that belies the terms is [`Status::Damaged`], and a value out of range is
    /// [`Status::TooLarge`].
    pub fn screen(&mut self, report: &[u8], screen: &Screen) -> Result<f64> {
        if Packed::is_packed(report) {
            self.screen_packed(&Packed::open(report)?, screen)
        } else {
            self.screen_whole(&Measurement::open(report)?, screen)
        }
    }

    fn screen_whole(&mut self, measurement: &Measurement, screen: &Screen) -> Result<f64> {
        let own = self.guarantee_of(measurement)?;
        let limits = |contributions: Contributions| {
            (contributions.limit(), contributions.per_cell(), contributions.min_gap())
        };
        ensure(own.loss == screen.loss && own.neighbours == screen.neighbours, OTHER_TERMS)?;
        ensure(limits(own.contributions) == limits(screen.contributions), OTHER_TERMS)?;
        let growth = self.growth_at(measurement.step())?;
        let strategy = self.plan.strategy;
        let scales = self.scales(&own).or(Err(OTHER_SCALE))?;

        let mut records = 0.0f64;
        for block in strategy.blocks() {
            let block = block?;
            let due = scales.of(&block).or(Err(OTHER_SCALE))?;
            let claimed = Scale::from_word(measurement.words[block.first_word]);
            ensure((over_gain(claimed) / over_gain(due) - 1.0).abs() <= SCALE_TOLERANCE, OTHER_SCALE)?;
            let range = Range::of(&block, due, growth, strategy.totals.words, screen.max_records)?;
            for word in &measurement.words[block.first_word + 1..][..block.rows] {
                records = records.max(range.records_in(load(word) as f64 / claimed.gain as f64)?);
            }
        }
        Ok(records)
    }

    fn screen_packed(&mut self, packed: &Packed, screen: &Screen) -> Result<f64> {
        let frame = self.unpack(packed, screen.loss, screen.neighbours, screen.contributions)?;
        let words = self.plan.strategy.totals.words;
        let mut records = 0.0f64;
        frame.each_block(|block, scale, values| {
            let range = Range::of(block, scale, 1.0, words, screen.max_records)?;
            for value in values {
                records = records.max(range.records_in(value?)?);
            }
            Ok(())
        })?;
        Ok(records)
    }
}
