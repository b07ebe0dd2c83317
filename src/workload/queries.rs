//! Queries as one matrix whose cells can be listed: what the dense algorithms work on.

use super::{AxisQueries, Counts, Over, Workload, spread, sum_out, table_cells};
use crate::error::{Error, Result, Status, ensure};
use crate::linalg::{Matrix, Size, Workspace};

/// The most cells that are ever listed one by one.
const MAX_LISTED_CELLS: usize = 1 << 26;

#[derive(Clone, Copy)]
pub(crate) enum Queries<'a> {
    /// One factor of a product.
    Axis(AxisQueries<'a>),
    /// Every term of a workload, over every cell.
    Whole(Workload<'a>),
}

impl<'a> Queries<'a> {
    /// The whole workload as one matrix; as its only factor, if it is no more than that.
    pub fn of(workload: &Workload<'a>) -> Result<Self> {
        let too_many = "this needs the cells listed one by one, and there are more than the limit of 67 million: \
                        use fewer columns, coarser bins, or another method";
        ensure(workload.cells() <= MAX_LISTED_CELLS as f64, Error::new(Status::TooLarge, too_many))?;
        let first = workload.term(0)?;
        let plain = workload.term_count() == 1 && first.weight == 1.0 && first.query_weights.len() == 0;
        Ok(if plain && workload.sizes.len() == 1 {
            Self::Axis(first.factor_on(0))
        } else {
            Self::Whole(*workload)
        })
    }

    pub fn rows(&self) -> usize {
        match self {
            Self::Axis(axis) => axis.rows(),
            Self::Whole(workload) => workload.queries(),
        }
    }

    pub fn cells(&self) -> usize {
        match self {
            Self::Axis(axis) => axis.cells,
            Self::Whole(workload) => table_cells(workload.sizes, 0..workload.sizes.len()),
        }
    }

    /// How many rows each term has. An axis is one term.
    pub fn term_rows(&self) -> impl Iterator<Item = usize> + Clone + use<'a> {
        let (axis, whole) = match *self {
            Self::Axis(axis) => (Some(axis.rows()), None),
            Self::Whole(workload) => (None, Some(workload.terms().map(|term| term.queries))),
        };
        axis.into_iter().chain(whole.into_iter().flatten())
    }

    /// Whether the kinds alone show that the queries determine every cell.
    pub fn determines_cells(&self) -> bool {
        match self {
            Self::Axis(axis) => axis.determines_cells(),
            Self::Whole(workload) => workload.terms().any(|term| {
                term.cells() == self.cells() && term.factors().all(|(_, factor)| factor.determines_cells())
            }),
        }
    }

    /// Whether any entry can be other than 0 or 1.
    pub fn has_matrix(&self) -> bool {
        match self {
            Self::Axis(axis) => axis.is_matrix(),
            Self::Whole(workload) => {
                workload.terms().any(|term| term.factors().any(|(_, factor)| factor.is_matrix()))
            }
        }
    }

    /// What each row's variance counts for in the objective.
    pub fn write_weights(&self, weights: &mut [f64]) {
        let Self::Whole(workload) = self else { return weights.fill(1.0) };
        let all = workload.terms().flat_map(|term| (0..term.queries).map(move |index| term.weight_of(index)));
        weights.iter_mut().zip(all).for_each(|(slot, weight)| *slot = weight);
    }

    /// Writes rows `first..` as the columns of `out`, which has a row for each cell.
    pub fn write_rows(&self, first: usize, out: &mut Matrix) {
        let workload = match self {
            Self::Axis(axis) => {
                return (0..out.cols()).for_each(|k| axis.write_row(first + k, out.column_mut(k)));
            }
            Self::Whole(workload) => workload,
        };
        let mut start = 0;
        for term in workload.terms() {
            for row in start.max(first)..(start + term.queries).min(first + out.cols()) {
                let out = out.column_mut(row - first);
                let mut index = row - start;
                let mut length = 1;
                out[0] = 1.0;
                // From the last axis back, so that the part written so far is one block of the next product.
                for factor in (0..workload.sizes.len()).rev().map(|axis| term.factor_on(axis)) {
                    let entry_of = factor.row(index % factor.rows());
                    for cell in (0..factor.cells).rev() {
                        let entry = entry_of(cell);
                        (0..length).for_each(|k| out[cell * length + k] = entry * out[k]);
                    }
                    (index, length) = (index / factor.rows(), length * factor.cells);
                }
            }
            start += term.queries;
        }
    }

    /// The scratch for [`Self::apply`] and [`Self::apply_transposed`].
    pub fn apply_size(&self) -> Size {
        match self {
            Self::Axis(_) => Size::ZERO,
            Self::Whole(workload) => workload.tables_size(),
        }
    }

    /// `answers = A·counts`, without weights.
    pub fn apply(&self, counts: &[f64], mut answers: &mut [f64], work: &mut Workspace) -> Result<()> {
        match self {
            Self::Axis(axis) => axis.apply(counts, answers),
            Self::Whole(workload) => {
                for term in workload.terms() {
                    let mut work = work.scope();
                    let table = Counts::take(term.cells(), &mut work)?.counts;
                    sum_out(
                        workload.sizes,
                        Over(counts, 0..workload.sizes.len()),
                        Over(table, term.axes.iter()),
                        1.0,
                    );
                    term.apply(table, answers.split_off_mut(..term.queries).unwrap_or_default(), &mut work)?;
                }
            }
        }
        Ok(())
    }

    /// `counts = Aᵀ·answers`, without weights.
    pub fn apply_transposed(
        &self,
        mut answers: &[f64],
        counts: &mut [f64],
        work: &mut Workspace,
    ) -> Result<()> {
        match self {
            Self::Axis(axis) => axis.apply_transposed(answers, counts),
            Self::Whole(workload) => {
                counts.fill(0.0);
                for term in workload.terms() {
                    let mut work = work.scope();
                    let table = Counts::take(term.cells(), &mut work)?.counts;
                    term.apply_transposed(
                        answers.split_off(..term.queries).unwrap_or_default(),
                        table,
                        &mut work,
                    )?;
                    spread(
                        workload.sizes,
                        Over(table, term.axes.iter()),
                        Over(counts, 0..workload.sizes.len()),
                        1.0,
                    );
                }
            }
        }
        Ok(())
    }
}
