//! How large the entries, rows and columns of some queries are.

use super::{AxisQueries, Workload};
use crate::linalg::max_abs;
use crate::wire::Floats;

/// Measures of a matrix that multiply over a Kronecker product.
#[derive(Clone, Copy)]
pub(crate) struct Magnitudes {
    /// The sum of all squared entries.
    pub squares: f64,
    /// The largest squared length of a row.
    pub row_squares: f64,
    /// The largest squared length of a column.
    pub column_squares: f64,
    /// The largest ℓ₁ length of a column.
    pub column_sum: f64,
}

impl Magnitudes {
    /// For a matrix of zeros and ones, from how many ones it has in all, in its fullest row, and in its fullest column.
    pub(super) fn of_ones(all: f64, row: f64, column: f64) -> Self {
        Self { squares: all, row_squares: row, column_squares: column, column_sum: column }
    }

    pub(super) fn of_matrix(axis: &AxisQueries, entries: Floats) -> Self {
        let rows = || (0..axis.rows()).map(|row| entries.line(row, axis.cells));
        let mut sizes = Self::of_ones(0.0, 0.0, 0.0);
        for squares in rows().map(|row| row.iter().map(|a| a * a).sum::<f64>()) {
            (sizes.squares, sizes.row_squares) = (sizes.squares + squares, sizes.row_squares.max(squares));
        }
        // Several columns at once, since the matrix is stored by rows.
        const TILE: usize = 16;
        for first in (0..axis.cells).step_by(TILE) {
            let mut squares = [0.0; TILE];
            let mut sums = [0.0; TILE];
            for row in rows() {
                for (k, entry) in (first..axis.cells.min(first + TILE)).map(|j| row.get(j)).enumerate() {
                    (squares[k], sums[k]) = (squares[k] + entry * entry, sums[k] + entry.abs());
                }
            }
            sizes.column_squares = sizes.column_squares.max(max_abs(&squares));
            sizes.column_sum = sizes.column_sum.max(max_abs(&sums));
        }
        sizes
    }

    /// The columns' lengths are summed over the terms, which is exact if the terms are longest in the same column.
    pub fn of_workload(workload: &Workload) -> Self {
        let mut all = Self { squares: 0.0, row_squares: 0.0, column_squares: 0.0, column_sum: 0.0 };
        for term in workload.terms() {
            let totalled =
                term.factors().fold(workload.cells(), |cells, (_, factor)| cells / factor.cells as f64);
            let start =
                Self { squares: totalled, row_squares: totalled, column_squares: 1.0, column_sum: 1.0 };
            let term = term.factors().map(|(_, factor)| factor.magnitudes()).fold(start, |a, b| Self {
                squares: a.squares * b.squares,
                row_squares: a.row_squares * b.row_squares,
                column_squares: a.column_squares * b.column_squares,
                column_sum: a.column_sum * b.column_sum,
            });
            all.squares += term.squares;
            all.row_squares = all.row_squares.max(term.row_squares);
            all.column_squares += term.column_squares;
            all.column_sum += term.column_sum;
        }
        all
    }
}
