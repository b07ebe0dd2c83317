//! Discrepancy by trying every colouring.

use super::MAX_EXACT_COLUMNS;
use super::table::{Norm, Table};
use crate::error::Result;
use crate::linalg::{Workspace, max_abs};

/// The best colourings of a set of columns.
#[derive(Clone, Copy)]
pub(super) struct Best {
    pub value: f64,
    /// Bit `k` is set where one of them gives the set's `k`-th column −1.
    pub negated: u32,
    /// How many there are, up to sign, if they were counted.
    pub ties: u32,
}

/// A search among the colourings of a few columns.
pub(super) struct Search<'a> {
    pub table: &'a Table<'a>,
    pub norm: Norm,
    pub count_ties: bool,
    /// How many more entries may be read.
    pub effort: u64,
}

impl<'a> Search<'a> {
    /// In ℓ∞, and for as long as it takes.
    pub fn complete(table: &'a Table<'a>) -> Self {
        Self { table, norm: Norm::Max, count_ties: false, effort: u64::MAX }
    }

    /// The best colourings of one column or more; `None` if one is below `at_least`, or the effort runs out.
    pub fn best(&mut self, columns: &[u32], at_least: f64) -> Option<Best> {
        let entries = &self.table.entries;
        let squared = self.norm == Norm::Euclidean;
        let mut signs = [1.0; MAX_EXACT_COLUMNS];
        let mut best = Best { value: f64::INFINITY, negated: 0, ties: 0 };
        let mut cut = f64::INFINITY;
        let mut row = 0;
        // A Gray code that leaves the last sign alone. The row that ruled out one colouring often rules out the next.
        'colourings: for step in 0..1u32 << (columns.len() - 1) {
            if step > 0 {
                signs[step.trailing_zeros() as usize] *= -1.0;
            }
            let mut size = 0.0f64;
            for _ in 0..entries.rows() {
                self.effort = self.effort.checked_sub(columns.len() as u64)?;
                let sum: f64 =
                    columns.iter().zip(&signs).map(|(&j, sign)| sign * entries[(row, j as usize)]).sum();
                size = if squared { size + sum * sum } else { size.max(sum.abs()) };
                if size >= cut {
                    continue 'colourings;
                }
                row = if row + 1 < entries.rows() { row + 1 } else { 0 };
            }
            let value = if squared { libm::sqrt(size) } else { size };
            if value < at_least {
                return None;
            }
            let ties = if value == best.value { best.ties + 1 } else { 1 };
            best = Best { value, negated: step ^ (step >> 1), ties };
            cut = if self.count_ties { size.next_up() } else { size };
        }
        Some(best)
    }
}

/// The hereditary discrepancy in ℓ∞. Most sets are dismissed by their first few colourings.
pub(super) fn hereditary(table: &Table, work: &Workspace) -> Result<f64> {
    let cells = table.entries.cols() as u32;
    let mut search = Search::complete(table);
    let mut most = max_abs(table.entries.entries());
    let mut columns = [0; MAX_EXACT_COLUMNS];
    // Wide sets first: they tend to be the worst, and so dismiss the others sooner.
    for set in (1..1u32 << cells).rev() {
        if set % 256 == 0 {
            work.report("searching every set of columns", 1.0 - f64::from(set) / f64::from(1 << cells))?;
        }
        columns.iter_mut().zip((0..cells).filter(|j| set >> j & 1 == 1)).for_each(|(slot, j)| *slot = j);
        if let Some(best) = search.best(&columns[..set.count_ones() as usize], most.next_up()) {
            most = best.value;
        }
    }
    Ok(most)
}
