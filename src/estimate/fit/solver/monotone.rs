//! The nearest CDFs in linear time, by pooling adjacent values that are out of order.

use super::{Point, Records};
use crate::error::Result;
use crate::linalg::{Size, Workspace, layout};

layout! {
    struct Pools(cells: usize) {
        /// Each pool's mean stands at its first cell.
        starts: [u32; cells],
    }
}

layout! {
    struct Lines(cells: usize, bins: usize) {
        targets: [f64; cells],
        counts: [f64; bins],
    }
}

pub(crate) fn nearest_cdf_size(cells: usize) -> Size {
    Pools::size(cells)
}

/// Writes the histogram of at most `bound` records whose prefix sums are nearest to `noisy`.
pub(crate) fn nearest_cdf(
    noisy: &[f64],
    bound: f64,
    histogram: &mut [f64],
    work: &mut Workspace,
) -> Result<()> {
    let mut work = work.scope_within(|_| nearest_cdf_size(noisy.len()));
    let Pools { starts } = Pools::take(noisy.len(), &mut work)?;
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
    pub(super) fn step_size(self, cells: usize) -> Size {
        Lines::size(cells, self.bins).and(nearest_cdf_size(self.bins))
    }

    /// The cells of one line along the axis.
    fn line(self, index: usize) -> impl Iterator<Item = usize> {
        let first = index / self.stride * self.stride * self.bins + index % self.stride;
        (0..self.bins).map(move |bin| first + bin * self.stride)
    }

    /// A projected gradient step. Returns its squared length.
    pub(super) fn step(
        self,
        from: &Point,
        curvature: f64,
        records: Records,
        next: &mut [f64],
        work: &mut Workspace,
    ) -> Result<f64> {
        let Point { counts: histogram, slopes } = from;
        let mut work = work.scope_within(|_| self.step_size(histogram.len()));
        let rate = 1.0 / curvature;
        let Lines { targets, counts } = Lines::take(histogram.len(), self.bins, &mut work)?;
        for (index, target) in targets.chunks_exact_mut(self.bins).enumerate() {
            let mut sum = 0.0;
            for (bin, cell) in self.line(index).enumerate() {
                sum += histogram[cell];
                let following = if bin + 1 < self.bins { slopes[cell + self.stride] } else { 0.0 };
                target[bin] = sum + rate * (slopes[cell] - following);
            }
        }
        let price = self.price(targets, records);
        let mut length = 0.0;
        for (index, target) in targets.chunks_exact_mut(self.bins).enumerate() {
            target[self.bins - 1] -= price;
            nearest_cdf(target, records.bound, counts, &mut work)?;
            let mut moved = 0.0;
            for (cell, &count) in self.line(index).zip(&*counts) {
                moved += count - histogram[cell];
                (next[cell], length) = (count, length + moved * moved);
            }
        }
        Ok(length)
    }

    /// How much to take off the end of each target, so that the nearest CDFs' totals sum to an allowed number.
    ///
    /// A total is the largest mean of any tail of its target, so the sum is convex, and Newton's method ends exactly.
    fn price(self, targets: &[f64], Records { bound, is_exact }: Records) -> f64 {
        // An exact total may need a negative price. At this one the last values alone add up to it, so it is not too high.
        let ends = targets.chunks_exact(self.bins).map(|target| target[self.bins - 1]);
        let lines = ends.len() as f64;
        let mut price = if is_exact { (ends.sum::<f64>() - bound) / lines } else { 0.0 };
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
