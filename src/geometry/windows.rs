//! The windows of a long axis under Gaussian noise.
//!
//! Away from the ends, windows of width `W` multiply by `(1 − zᵂ)/(1 − z)`, and the square root of that is the best
//! strategy. Its series has a sharp turn after every multiple of `W`, so the steps start afresh in each such period.

use core::f64::consts::PI;

use super::toeplitz::{Grain, MAX_STEPS, Step};
use crate::workload::AxisQueries;

/// The series is cut off after at most this many periods. Steps grow coarser until the fewer fit.
const MOST_PERIODS: usize = 48;
const FEWEST_PERIODS: usize = 16;

/// The most `rank²·cells` at which windows are planned as a matrix.
const MAX_DENSE_WORK: u64 = 1 << 31;
/// On an axis shorter than this many windows the ends matter, so a matrix gains over 1%, and is worth more work.
const FEW_WIDTHS: usize = 32;
/// Few windows on very many cells are little work, but their matrix is too large a plan.
const MAX_DENSE_ENTRIES: u64 = 1 << 24;

/// Whether these are windows whose matrix would take more than seconds to plan. The `worst` one takes more steps.
pub(crate) fn are_long(axis: &AxisQueries, worst: bool) -> bool {
    let rows = axis.rows() as u64;
    let entries = rows.saturating_mul(axis.cells as u64);
    axis.window().is_some_and(|width| {
        let most_work = if axis.cells / width < FEW_WIDTHS { 4 * MAX_DENSE_WORK } else { MAX_DENSE_WORK };
        entries > MAX_DENSE_ENTRIES || entries * rows > most_work / if worst { 8 } else { 1 }
    })
}

/// How the steps of a strategy are laid out.
#[derive(Clone, Copy)]
pub(super) struct Periods {
    count: usize,
    grain: Grain,
}

impl Periods {
    pub fn of(width: usize, cells: usize) -> Self {
        let all = cells.div_ceil(width);
        let mut grain = Grain::FINEST;
        loop {
            let fitting = (MAX_STEPS - 1) / grain.steps(width);
            if fitting >= all.min(FEWEST_PERIODS) {
                return Self { count: fitting.min(all).min(MOST_PERIODS), grain };
            }
            grain.growth += 1;
        }
    }

    /// Follows `((1 − zᵂ)/(1 − z))^exponent`, damped by `exp(−damping)` at its end. Returns how many steps there are.
    pub fn write_steps(
        self,
        width: usize,
        cells: usize,
        [exponent, damping]: [f64; 2],
        steps: &mut [Step],
    ) -> usize {
        let span = cells.min(self.count.saturating_mul(width));
        let decay = libm::exp(-damping / span as f64);
        // Each term of `(1 − zᵂ)^exponent` starts a copy of the series of `(1 − z)^−exponent`.
        let mut copies = [0.0; MOST_PERIODS];
        let mut term = 1.0;
        let mut damped = self.grain.first_value;
        let mut count = 0;
        let mut lag = 0;
        while lag < span {
            let period = lag / width;
            if lag.is_multiple_of(width) {
                copies[period] = term;
                term *= (period as f64 - exponent) / (period + 1) as f64;
            }
            let end = span.min(period * width + self.grain.end(lag % width, width));
            let mut sum = 0.0;
            for k in lag..end {
                for (start, copy) in copies[..=period].iter_mut().enumerate() {
                    let age = (k - start * width) as f64;
                    sum += damped * *copy;
                    *copy *= (age + exponent) / (age + 1.0);
                }
                damped *= decay;
            }
            steps[count] = [lag as i32, libm::round(sum / (end - lag) as f64) as i32];
            lag = end;
            count += 1;
        }
        steps[count] = [span as i32, 0];
        count + usize::from(span < cells)
    }

    /// A width and a length that are quick to search on, and on which the same shape is best.
    pub fn model(self, width: usize, cells: usize, most_cells: usize) -> (usize, usize) {
        let narrow = width.min(most_cells / (4 * self.count));
        let scaled = (cells as f64 * narrow as f64 / width as f64) as usize;
        (narrow, scaled.clamp(narrow, most_cells))
    }
}

/// Each window's variance under unit noise, from [`prefix_response`](super::toeplitz::prefix_response). They only grow.
pub(crate) fn variances(width: usize, response: &[f64]) -> impl Iterator<Item = f64> {
    let mut sum = 0.0;
    let sums = (0..response.len()).map(move |end| {
        let change = response[end] - end.checked_sub(width).map_or(0.0, |before| response[before]);
        sum += change * change;
        sum
    });
    sums.enumerate().filter_map(move |(end, sum)| (end + 1 >= width).then_some(sum))
}

/// No unbiased Gaussian mechanism with σ = 1 has a lower total variance. It is tight where the windows are many.
///
/// The bound is `‖A‖*²/cells`. `A` is part of a circulant matrix, and the same part of that matrix's polar factor is a
/// contraction. So their inner product, which is the rows times the circulant's mean singular value, is at most `‖A‖*`.
pub(crate) fn lower_bound(width: usize, cells: usize) -> f64 {
    // The cells that are in every window count as one.
    let rows = cells - width + 1;
    let width = width.min(rows);
    let cells = rows + width - 1;
    let size = cells + width + 1;
    let singular_value =
        |k: usize| sine((k as u64 * width as u64 % size as u64) as usize, size) / sine(k, size);
    let mean = (width as f64 + (1..size).map(singular_value).sum::<f64>()) / size as f64;
    let nuclear = rows as f64 * mean;
    nuclear * nuclear / cells as f64 * (1.0 - 1e-6)
}

/// `sin(π·part/whole)` for `part ≤ whole`, by its series. `libm::sin` takes any angle, which costs 5 KiB of flash.
fn sine(part: usize, whole: usize) -> f64 {
    let angle = PI * part.min(whole - part) as f64 / whole as f64;
    let ratio = |n: u32| angle * angle * (1.0 / f64::from(2 * n * (2 * n + 1)));
    angle * (1..11).rev().fold(1.0, |rest, n| 1.0 - ratio(n) * rest)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_sine_is_libms() {
        for part in 0..=1000 {
            assert!((sine(part, 1000) - libm::sin(PI * part as f64 / 1000.0)).abs() < 2e-15, "{part}");
        }
    }
}
