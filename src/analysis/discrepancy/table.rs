//! The workload written out, and the rounding of bounds on its discrepancy.

use crate::error::Result;
use crate::geometry::gram::Batch;
use crate::linalg::{Matrix, Size, Workspace, add_scaled, layout, max_abs, power_of_two_below, scale};
use crate::workload::Queries;

/// Covers the rounding of a sum. One of 2¹⁴ entries is off by under 2⁻²⁵ of the largest, and no bound is below that.
const MARGIN: f64 = 1e-7;

/// Whole entries up to this keep every sum exact.
const LARGEST_WHOLE: f64 = (1 << 20) as f64;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Norm {
    Max,
    Euclidean,
}

pub(super) struct Table<'w> {
    /// `A / unit`.
    pub entries: Matrix<'w>,
    /// A power of two that keeps squares inside the range of floats.
    pub unit: f64,
    /// Whether every entry is an integer, so that each discrepancy is one, or in ℓ₂ the root of one.
    pub whole: bool,
}

layout! {
    struct Entries(rows: usize, cells: usize) {
        entries: Matrix(rows, cells),
    }
}

impl<'w> Table<'w> {
    /// For [`Self::of`], and for `using`, which runs while the table is held.
    pub fn size(rows: usize, cells: usize, using: Size) -> Size {
        Entries::size(rows, cells).and(Batch::size(cells, 1).or(using))
    }

    pub fn of(queries: &Queries, work: &mut Workspace<'w>) -> Result<Self> {
        let Entries { mut entries } = Entries::take(queries.rows(), queries.cells(), work)?;
        let mut work = work.scope();
        let mut row = Batch::take(queries.cells(), 1, &mut work)?.rows;
        for i in 0..entries.rows() {
            queries.write_rows(i, &mut row);
            row.entries().iter().enumerate().for_each(|(j, &entry)| entries[(i, j)] = entry);
        }
        let whole = entries
            .entries()
            .iter()
            .all(|&entry| entry.abs() <= LARGEST_WHOLE && entry == f64::from(entry as i32));
        let unit = if whole { 1.0 } else { power_of_two_below(max_abs(entries.entries())) };
        scale(entries.entries_mut(), 1.0 / unit);
        Ok(Self { entries, unit, whole })
    }

    /// Writes `A·signs`, and returns its largest magnitude.
    pub fn write_sums(&self, signs: &[f64], sums: &mut [f64]) -> f64 {
        sums.fill(0.0);
        signs.iter().enumerate().for_each(|(j, &sign)| add_scaled(sums, sign, self.entries.column(j)));
        max_abs(sums)
    }

    /// A lower bound that holds despite rounding, raised to the next value that a discrepancy can take.
    pub fn settle_lower(&self, norm: Norm, bound: f64) -> f64 {
        self.snap(norm, bound * (1.0 - MARGIN), libm::ceil, -1.0)
    }

    /// The same for an upper bound.
    pub fn settle_upper(&self, norm: Norm, bound: f64) -> f64 {
        self.snap(norm, bound * (1.0 + MARGIN), libm::floor, 1.0)
    }

    fn snap(&self, norm: Norm, bound: f64, to_whole: fn(f64) -> f64, outward: f64) -> f64 {
        match norm {
            _ if !self.whole => bound,
            Norm::Max => to_whole(bound),
            Norm::Euclidean => {
                let square = to_whole(bound * bound);
                let root = libm::sqrt(square);
                let rounded_inward = libm::fma(root, root, -square) * outward < 0.0;
                if rounded_inward { libm::nextafter(root, outward * f64::MAX) } else { root }
            }
        }
    }
}

/// Whether a bracket is as narrow as rounding lets it be.
pub(super) fn is_closed(lower: f64, upper: f64) -> bool {
    upper <= lower * (1.0 + 3.0 * MARGIN)
}
