//! Chooses the [coordinates](crate::plan::agreement) on one axis, and works out how each of its strategies reads them.

use super::overlaps::{MAX_BASIS_ENTRIES, has_rest, most_coordinates, strategies_on};
use super::pool::{Pool, rows_for};
use super::solved::{Solved, Vectors};
use super::tables::Blocks;
use crate::error::Result;
use crate::linalg::{Backend, Size, Workspace, add_scaled, dot, layout, max_abs, norm, outer, scale};
use crate::plan::Draft;
use crate::plan::agreement::{Basis, MAX_SHARED, Reading};
use crate::plan::recipe::kind;
use crate::wire::Id;
use crate::workload::Workload;

/// A vector with no more than this part outside a span is in it.
const TOLERANCE: f64 = 1e-9;

layout! {
    pub(super) struct Coordinates(cells: usize, count: usize) {
        /// A column for each coordinate: its weights on the cells, and its lift.
        rows: Matrix(cells, count),
        lifts: Matrix(cells, count),
        /// The axis has one strategy; and that is the identity.
        is_only: bool = false,
        is_even: bool = false,
    }
}

layout! {
    struct Measuring(rows: usize, count: usize) {
        measured: Matrix(rows, count),
        of_total: [f64; rows],
        information: Matrix(count, count),
        parts: [f64; count],
    }
}

/// The most coordinates that an axis can have, in any plan for this workload.
pub(super) fn coordinate_limit(workload: &Workload, axis: usize) -> usize {
    let cells = workload.sizes.get(axis).unwrap_or(1);
    let listing =
        (0..workload.term_count()).filter(|&term| workload.term_axes(term).iter().any(|own| own == axis));
    if listing.take(2).count() > 1 { cells.min(MAX_SHARED).min(MAX_BASIS_ENTRIES / cells).max(1) } else { 1 }
}

pub(super) fn size(workload: &Workload, axis: usize) -> Size {
    let cells = workload.sizes.get(axis).unwrap_or(1);
    let count = coordinate_limit(workload, axis);
    let rows = rows_for(workload, cells);
    Coordinates::size(cells, count)
        .and(Vectors::size(cells, rows))
        .and(Measuring::size(rows, count))
        .and(Spread::size(cells))
}

impl<'w> Coordinates<'w> {
    pub fn new(pool: &Pool, blocks: &Blocks, axis: u32, work: &mut Workspace<'w>) -> Result<Self> {
        let cells = pool.kinds.cells(axis);
        let strategies = strategies_on(pool, blocks, axis);
        let first = strategies.clone().next().unwrap_or(pool.kinds.identity(axis));
        let mut all = Self::take(cells, most_coordinates(pool, blocks, axis), work)?;
        all.rows.column_mut(0).fill(1.0);
        all.is_only = strategies.clone().count() == 1;
        if all.is_only {
            let solved = pool.solved(first)?;
            all.is_even = solved.is_identity();
            return write_spread(&solved, pool.is_full(first), all.lifts.column_mut(0), work).map(|_| all);
        }

        let mut full = strategies.clone().filter(|&strategy| pool.is_full(strategy));
        let base = full.next();
        if full.next().is_some() {
            all.rows.fill_with(helmert(cells));
        } else {
            all.rows.reshape(cells, 1);
            for strategy in strategies.filter(|&strategy| !pool.is_full(strategy)) {
                all.include_span(&pool.solved(strategy)?, pool.rank(strategy), work)?;
            }
        }
        all.lifts.copy_from(all.rows.view());
        scale(all.lifts.entries_mut(), 1.0 / cells as f64);
        if let Some(base) = base.filter(|_| all.count() < cells) {
            all.decorrelate(&pool.solved(base)?, work)?;
        }
        Ok(all)
    }

    pub fn count(&self) -> usize {
        self.rows.cols()
    }

    /// Adds coordinates until they span a strategy's rows. They are orthogonal, and as long as the total's.
    fn include_span(&mut self, solved: &Solved, rank: usize, work: &mut Workspace) -> Result<()> {
        let cells = self.rows.rows();
        let limit = cells.min(self.count() + rank).min(self.lifts.cols());
        let mut work = work.scope();
        let Vectors { query, values, .. } = solved.vectors(&mut work)?;
        // Rows that stand well clear of the span so far go first, so that rounding is not taken for a direction.
        for clearance in [1e-2, 1e-5, TOLERANCE] {
            for row in 0..solved.factor.rows {
                let count = self.count();
                if count == limit {
                    return Ok(());
                }
                values.measured.fill(0.0);
                values.measured[row] = 1.0;
                solved.factor.multiply_transposed(values.measured, query);
                let length = norm(query);
                for earlier in (0..count).chain(0..count).map(|j| self.rows.column(j)) {
                    add_scaled(query, -dot(query, earlier) / cells as f64, earlier);
                }
                if norm(query) > clearance * length {
                    scale(query, libm::sqrt(cells as f64) / norm(query));
                    self.rows.reshape(cells, count + 1);
                    self.rows.column_mut(count).copy_from_slice(query);
                }
            }
        }
        Ok(())
    }

    /// Makes the coordinates' errors under this strategy uncorrelated, and as large as the total's. Each one's lift is then its
    /// covariance with the cells, which leaves a rest that is uncorrelated with them all.
    fn decorrelate(&mut self, solved: &Solved, work: &mut Workspace) -> Result<()> {
        let mut work = work.scope();
        let mut values = solved.vectors(&mut work)?.values;
        let mut total_variance = 1.0;
        for j in 0..self.count() {
            for earlier in (0..j).chain(0..j) {
                let (row, other) = self.rows.column_pair(j, earlier);
                add_scaled(row, -dot(row, self.lifts.column(earlier)), other);
            }
            solved.write_covariances(self.rows.column(j), self.lifts.column_mut(j), &mut values);
            let variance = dot(self.rows.column(j), self.lifts.column(j));
            total_variance = if j == 0 { variance } else { total_variance };
            let stretch = libm::sqrt(total_variance / variance);
            scale(self.rows.column_mut(j), stretch);
            scale(self.lifts.column_mut(j), stretch / total_variance);
        }
        Ok(())
    }

    pub fn write_basis(&self, draft: &mut Draft) -> Result<Id> {
        draft.recipe_item(kind::BASIS, |fields| match self.is_even {
            true => Basis::write_even(self.rows.rows(), fields),
            false => Basis::write(self.rows.view(), self.lifts.view(), fields),
        })
    }

    pub fn has_rest(&self, pool: &Pool, strategy: u32) -> bool {
        has_rest(pool, strategy, self.rows.rows(), self.count(), self.is_only)
    }

    pub fn write_reading(
        &self,
        pool: &Pool,
        strategy: u32,
        draft: &mut Draft,
        work: &mut Workspace,
    ) -> Result<Id> {
        let solved = pool.solved(strategy)?;
        let count = self.count();
        let mut work = work.scope();
        let Measuring { mut measured, of_total, mut information, parts } =
            Measuring::take(solved.factor.rows, count, &mut work)?;
        let Spread { spread } = Spread::take(self.rows.rows(), &mut work)?;
        let total_variance = write_spread(&solved, pool.is_full(strategy), spread, &mut work)?;
        parts.iter_mut().enumerate().for_each(|(j, part)| *part = dot(self.rows.column(j), spread));
        parts[0] = 1.0;
        // With the total's own direction taken out, its column is what cancels its parts of the others.
        for (j, part) in parts.iter().enumerate().skip(1) {
            solved.factor.multiply(self.lifts.column(j), measured.column_mut(j));
            add_scaled(of_total, -part, measured.column(j));
        }
        measured.column_mut(0).copy_from_slice(of_total);
        outer(&mut information, measured.t(), Backend::Portable);
        let has_rest = self.has_rest(pool, strategy);
        draft.recipe_item(kind::READING, |fields| {
            Reading::write(has_rest, total_variance, parts, information.entries(), fields)
        })
    }
}

layout! {
    struct Spread(cells: usize) {
        spread: [f64; cells],
    }
}

/// Writes the counts that total one and tell the strategy of nothing else. Returns the variance of its total, or zero if it does
/// not measure that.
fn write_spread(solved: &Solved, is_full: bool, spread: &mut [f64], work: &mut Workspace) -> Result<f64> {
    let mut work = work.scope();
    let Vectors { query: ones, mut values, .. } = solved.vectors(&mut work)?;
    ones.fill(1.0);
    if !is_full {
        solved.write_unmeasured(ones, spread, &mut values);
    }
    let is_measured = is_full || max_abs(spread) <= TOLERANCE;
    if is_measured {
        solved.write_covariances(ones, spread, &mut values);
    }
    let sum = spread.iter().sum::<f64>();
    scale(spread, 1.0 / sum);
    Ok(if is_measured { sum } else { 0.0 })
}

/// The total, and each cell against the mean of those before it: orthogonal columns of equal length.
fn helmert(cells: usize) -> impl Fn(usize, usize) -> f64 {
    move |cell, j| match j {
        0 => 1.0,
        _ if cell > j => 0.0,
        _ => {
            libm::sqrt(cells as f64 / (j as f64 * (j + 1) as f64)) * if cell < j { 1.0 } else { -(j as f64) }
        }
    }
}
