//! What the textbook mechanisms would give, to compare a plan with.

use crate::error::Result;
use crate::linalg::max_abs;
use crate::privacy::account::budget::{Contributions, Neighbours, PrivacyLoss};
use crate::privacy::account::calibration::unit_noise;
use crate::workload::{AxisKind, AxisQueries, Workload};

/// Independent noise of one size, on every cell or on every query.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Baseline {
    /// Such as "laplace per cell".
    pub name: &'static str,
    /// The sum of the queries' variances.
    pub total_variance: f64,
    /// The largest of them.
    pub max_variance: f64,
}

/// Sizes of a matrix that multiply over a Kronecker product.
#[derive(Clone, Copy)]
pub(crate) struct Sizes {
    /// The sum of all squared entries.
    pub squares: f64,
    /// The largest squared length of a row.
    pub row_squares: f64,
    /// The largest squared length of a column.
    pub column_squares: f64,
    /// The largest ℓ₁ length of a column.
    pub column_sum: f64,
}

impl Sizes {
    pub fn of_axis(axis: &AxisQueries) -> Self {
        let n = axis.cells as f64;
        let zero_one = |squares, row_squares, column| Self {
            squares,
            row_squares,
            column_squares: column,
            column_sum: column,
        };
        match axis.kind {
            AxisKind::Total => zero_one(n, n, 1.0),
            AxisKind::Identity => zero_one(n, 1.0, 1.0),
            AxisKind::Prefix => zero_one(n * (n + 1.0) / 2.0, n, n),
            AxisKind::Ranges => {
                zero_one(n * (n + 1.0) * (n + 2.0) / 6.0, n, axis.gram_entry(axis.cells / 2, axis.cells / 2))
            }
            AxisKind::Matrix(entries) => {
                let rows = || (0..axis.rows()).map(|row| entries.line(row, axis.cells));
                let mut sizes = zero_one(0.0, 0.0, 0.0);
                for squares in rows().map(|row| row.iter().map(|a| a * a).sum::<f64>()) {
                    (sizes.squares, sizes.row_squares) =
                        (sizes.squares + squares, sizes.row_squares.max(squares));
                }
                // Several columns at once, since the matrix is stored by rows.
                const TILE: usize = 16;
                for first in (0..axis.cells).step_by(TILE) {
                    let mut squares = [0.0; TILE];
                    let mut sums = [0.0; TILE];
                    for row in rows() {
                        for (k, entry) in
                            (first..axis.cells.min(first + TILE)).map(|j| row.get(j)).enumerate()
                        {
                            (squares[k], sums[k]) = (squares[k] + entry * entry, sums[k] + entry.abs());
                        }
                    }
                    sizes.column_squares = sizes.column_squares.max(max_abs(&squares));
                    sizes.column_sum = sizes.column_sum.max(max_abs(&sums));
                }
                sizes
            }
        }
    }

    /// The columns' lengths are summed over the terms, which is exact if the terms are longest in the same column.
    pub fn of_workload(workload: &Workload) -> Self {
        let mut all = Self { squares: 0.0, row_squares: 0.0, column_squares: 0.0, column_sum: 0.0 };
        for term in workload.terms() {
            let totalled =
                term.factors().fold(workload.cells(), |cells, (_, factor)| cells / factor.cells as f64);
            let start =
                Self { squares: totalled, row_squares: totalled, column_squares: 1.0, column_sum: 1.0 };
            let term = term.factors().map(|(_, factor)| Self::of_axis(&factor)).fold(start, |a, b| Self {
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

/// The baselines that this budget allows. Under replacement, noise per query is sized for twice the sensitivity.
pub fn baselines(
    workload: &Workload,
    loss: PrivacyLoss,
    neighbours: Neighbours,
    contributions: Contributions,
) -> Result<impl Iterator<Item = Baseline> + use<>> {
    let sizes = Sizes::of_workload(workload);
    let queries = workload.queries() as f64;
    let moves = if neighbours == Neighbours::Replace { 2.0 } else { 1.0 };
    let variance = |gaussian| {
        unit_noise(loss, gaussian).map(|noise| libm::pow(noise * f64::from(contributions.limit), 2.0))
    };
    let per_cell = |name, each: f64| Baseline {
        name,
        total_variance: each * sizes.squares,
        max_variance: each * sizes.row_squares,
    };
    let per_query = |name, each: f64| Baseline { name, total_variance: each * queries, max_variance: each };
    let laplace = 2.0 * variance(false)? * moves * moves;
    let gaussian = variance(true).ok().map(|gaussian| {
        [
            per_cell("gaussian per cell", gaussian * moves),
            per_query("gaussian per query", gaussian * moves * moves * sizes.column_squares),
        ]
    });
    let pure = [
        per_cell("laplace per cell", laplace),
        per_query("laplace per query", laplace * sizes.column_sum * sizes.column_sum),
    ];
    Ok(pure.into_iter().chain(gaussian.into_iter().flatten()))
}
