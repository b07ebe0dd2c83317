//! Rounds a histogram to whole counts with a given total.
//!
//! Along an ordered axis, what rounding leaves of one slice is carried into the next. So it is the sums from the first bins that
//! are rounded, on all such axes at once, and errors do not pile up in a CDF. Other cells are rounded each by itself, at the one
//! threshold that gives the total.

use core::cmp::Ordering;

use super::grid::Grid;
use crate::linalg::layout;

/// Halvings of the threshold. Cells that still tie are rounded up in order.
const HALVINGS: usize = 24;

layout! {
    pub(super) struct Rounding(cells: usize) {
        /// One slice for each ordered axis. Each is at most half of the one before.
        carries: [f64; cells],
        counts: [u32; cells],
    }
}

impl Rounding<'_> {
    /// Counts that add up to `records`, for a histogram that about does.
    pub fn round(&mut self, grid: &Grid, histogram: &[f64], records: u32) -> &[u32] {
        let mut low = 0.0f64;
        // Adding 1 rounds every sum up, and so gives enough records.
        let mut high = 1.0;
        for _ in 0..HALVINGS {
            let middle = low.midpoint(high);
            match self.write(grid, histogram, middle).cmp(&records.into()) {
                Ordering::Equal => return self.counts,
                Ordering::Less => low = middle,
                Ordering::Greater => high = middle,
            }
        }
        self.write(grid, histogram, high);
        let mut left = records;
        for count in self.counts.iter_mut() {
            *count = left.min(*count);
            left -= *count;
        }
        self.counts.last_mut().into_iter().for_each(|count| *count += left);
        self.counts
    }

    /// Rounds down after adding `offset`, and returns the total.
    fn write(&mut self, grid: &Grid, histogram: &[f64], offset: f64) -> u64 {
        for (cell, count) in self.counts.iter_mut().enumerate() {
            let mut wanted = histogram[cell];
            for (place, is_first) in carried(grid, histogram.len(), cell) {
                wanted += if is_first { 0.0 } else { self.carries[place] };
                self.carries[place] = wanted;
            }
            *count = (wanted + offset) as u32;
            carried(grid, histogram.len(), cell)
                .for_each(|(place, _)| self.carries[place] -= f64::from(*count));
        }
        self.counts.iter().map(|&count| u64::from(count)).sum()
    }
}

/// For each ordered axis: where a cell's carry is, and whether the cell is in the axis's first bin.
fn carried(grid: &Grid, cells: usize, cell: usize) -> impl Iterator<Item = (usize, bool)> {
    let mut slice = cells;
    let mut end = 0;
    grid.bins.iter().enumerate().filter_map(move |(axis, &bins)| {
        let outer = slice;
        slice /= bins as usize;
        grid.is_ordered(axis).then(|| {
            end += slice;
            (end - slice + cell % slice, cell % outer < slice)
        })
    })
}
