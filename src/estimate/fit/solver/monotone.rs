//! The nearest CDFs in linear time, by pooling adjacent values that are out of order.

use crate::error::Result;
use crate::linalg::{Workspace, floats};

pub(crate) const fn nearest_cdf_size(cells: usize) -> u64 {
    Workspace::size_of::<u32>(cells)
}

/// Writes the histogram of at most `bound` records whose prefix sums are nearest to `noisy`.
pub(crate) fn nearest_cdf(
    noisy: &[f64],
    bound: f64,
    histogram: &mut [f64],
    work: &mut Workspace,
) -> Result<()> {
    let mut work = work.scope();
    // Each pool's mean stands at its first cell.
    let starts = work.take::<u32>(noisy.len())?;
    let mut pools = 0;
    histogram.fill(0.0);
    for (cell, &value) in noisy.iter().enumerate() {
        let mut start = cell;
        let mut mean = value;
        while let Some(earlier) =
            starts[..pools].last().map(|&s| s as usize).filter(|&s| histogram[s] >= mean)
        {
            let share = (start - earlier) as f64 / (cell + 1 - earlier) as f64;
            mean += share * (core::mem::take(&mut histogram[earlier]) - mean);
            (start, pools) = (earlier, pools - 1);
        }
        (starts[pools], histogram[start]) = (start as u32, mean);
        pools += 1;
    }
    let mut below = 0.0;
    for &start in &starts[..pools] {
        let level = histogram[start as usize].max(0.0).min(bound);
        (histogram[start as usize], below) = (level - below, level);
    }
    Ok(())
}

/// An axis along which the queries sum runs of cells. Gradient steps that are measured between CDFs along it do not
/// slow down with its length.
#[derive(Clone, Copy)]
pub(crate) struct SummedAxis {
    pub bins: usize,
    /// The cells from one bin to the next.
    pub stride: usize,
}

impl SummedAxis {
    pub(super) const fn step_size(cells: usize) -> u64 {
        2 * floats(cells) + nearest_cdf_size(cells)
    }

    /// The cells of one line along the axis.
    fn line(self, index: usize) -> impl Iterator<Item = usize> {
        let first = index / self.stride * self.stride * self.bins + index % self.stride;
        (0..self.bins).map(move |bin| first + bin * self.stride)
    }

    /// A projected gradient step from `(histogram, slopes)`. Returns its squared length.
    pub(super) fn step(
        self,
        (histogram, slopes): (&[f64], &[f64]),
        curvature: f64,
        bound: f64,
        next: &mut [f64],
        work: &mut Workspace,
    ) -> Result<f64> {
        let mut work = work.scope();
        let rate = 1.0 / curvature;
        let targets = work.take::<f64>(histogram.len())?;
        let counts = work.take::<f64>(self.bins)?;
        for (index, target) in targets.chunks_exact_mut(self.bins).enumerate() {
            let mut sum = 0.0;
            for (bin, cell) in self.line(index).enumerate() {
                sum += histogram[cell];
                let following = if bin + 1 < self.bins { slopes[cell + self.stride] } else { 0.0 };
                target[bin] = sum + rate * (slopes[cell] - following);
            }
        }
        let price = self.price(targets, bound);
        let mut length = 0.0;
        for (index, target) in targets.chunks_exact_mut(self.bins).enumerate() {
            target[self.bins - 1] -= price;
            nearest_cdf(target, bound, counts, &mut work)?;
            let mut moved = 0.0;
            for (cell, &count) in self.line(index).zip(&*counts) {
                moved += count - histogram[cell];
                (next[cell], length) = (count, length + moved * moved);
            }
        }
        Ok(length)
    }

    /// How much to take off the end of each target, so that the nearest CDFs' totals sum to at most the bound.
    ///
    /// A total is the largest mean of any tail of its target, so the sum is convex, and Newton's method ends exactly.
    fn price(self, targets: &[f64], bound: f64) -> f64 {
        let mut price = 0.0;
        while bound.is_finite() {
            let mut records = 0.0;
            let mut rate = 0.0;
            for target in targets.chunks_exact(self.bins) {
                let mut sum = -price;
                let mut bins = 0.0;
                let mut best = (0.0, 1.0);
                for value in target.iter().rev() {
                    (sum, bins) = (sum + value, bins + 1.0);
                    if sum * best.1 > best.0 * bins {
                        best = (sum, bins);
                    }
                }
                (records, rate) = (records + best.0 / best.1, rate + f64::from(best.0 > 0.0) / best.1);
            }
            let next = price + (records - bound) / rate;
            if next > price { price = next } else { break }
        }
        price
    }
}
