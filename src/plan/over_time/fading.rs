//! Sums of sequences that lose a fixed part, their *rate*, at each step.
//!
//! Rates go down to 2⁻³², so everything is worked out from the part that is lost, and never from the part that is left.

use crate::privacy::stream::buffers::Buffers;

/// One for each buffer, and one for what never fades.
pub(crate) type Row = [f64; Buffers::MOST + 1];

/// Where less than this is lost in all, three terms of a series are more exact than the closed forms.
const LITTLE: f64 = 3e-4;

/// What some sequences lose over a number of steps.
pub(crate) struct Fading<'r> {
    rates: &'r [f64],
    steps: f64,
    /// `1 − (1 − rate)^steps`.
    pub lost: Row,
}

/// The part that two losses take together.
fn both(first: f64, second: f64) -> f64 {
    first + second - first * second
}

impl<'r> Fading<'r> {
    pub fn new(rates: &'r [f64], steps: u32) -> Self {
        let mut lost = Row::default();
        for is_odd in bits_from_the_top(steps) {
            for (lost, &rate) in lost.iter_mut().zip(rates) {
                *lost *= 2.0 - *lost;
                if is_odd {
                    *lost = both(*lost, rate);
                }
            }
        }
        Self { rates, steps: steps.into(), lost }
    }

    /// The sum over the steps of the product of two sequences, each of which starts at 1.
    pub fn sum(&self, i: usize, j: usize) -> f64 {
        let rate = both(self.rates[i], self.rates[j]);
        let steps = self.steps;
        if rate * steps < LITTLE {
            return steps * (1.0 - rate * (steps - 1.0) / 2.0 * (1.0 - rate * (steps - 2.0) / 3.0));
        }
        both(self.lost[i], self.lost[j]) / rate
    }

    /// The sum of that `sum` as it stands after each step.
    pub fn sum_of_sums(&self, i: usize, j: usize, sum: f64) -> f64 {
        let rate = both(self.rates[i], self.rates[j]);
        let steps = self.steps;
        if rate * steps < LITTLE {
            let unfaded = steps * (steps + 1.0) / 2.0;
            return unfaded * (1.0 - rate * (steps - 1.0) / 3.0 * (1.0 - rate * (steps - 2.0) / 4.0));
        }
        (steps - sum) / rate + sum
    }
}

/// Doubling, and then adding one for each `true`, leads from zero to the number.
pub(crate) fn bits_from_the_top(number: u32) -> impl Iterator<Item = bool> {
    (0..u32::BITS - number.leading_zeros()).rev().map(move |bit| number >> bit & 1 == 1)
}

/// The pairs in a symmetric sum, each with the times that it occurs.
pub(crate) fn pairs(count: usize) -> impl Iterator<Item = (usize, usize, f64)> {
    (0..count).flat_map(|i| (0..=i).map(move |j| (i, j, if i == j { 1.0 } else { 2.0 })))
}
