//! Strategies `T·Qᵀ` whose rows mix the queries, for workloads of low rank over many cells.
//!
//! Rows for single cells are wasted there. The search is over all of `T`. The longest column's ℓ₁ length has corners, so
//! it is smoothed, less at each stage.

use rand_core::SeedableRng;
use rand_xoshiro::Xoshiro256PlusPlus;

use super::{soft_maximum, uniform};
use crate::error::Result;
use crate::geometry::descent::{descend, descend_size};
use crate::geometry::gram::Batch;
use crate::geometry::reduced::Reduced;
use crate::linalg::{
    Backend, Matrix, Size, View, Workspace, cholesky_size, dot, factor_if_definite, invert_lower, layout,
    multiply, multiply_add, multiply_vector, norm, outer, scale,
};
use crate::workload::Queries;

/// About the multiplications that one search may take.
const WORK: u64 = 1_500_000_000;
const MAX_CALLS: u64 = 6000;
const STAGES: [Stage; 5] = [
    Stage { sharpness: 3, corner: 0.1 },
    Stage { sharpness: 5, corner: 0.05 },
    Stage { sharpness: 6, corner: 0.02 },
    Stage { sharpness: 8, corner: 0.01 },
    Stage { sharpness: 10, corner: 0.002 },
];
const LEAST_CALLS_IN_STAGE: u64 = 20;
/// Every direction counts for this much, so that none gets too faint to round.
const RIDGE: f64 = 1e-10;

#[derive(Clone, Copy)]
struct Stage {
    /// Of the maxima; see [`soft_maximum`].
    sharpness: u32,
    /// The width of each corner, as a part of a typical entry.
    corner: f64,
}

/// The rows of `T`.
pub(crate) fn rows(rank: usize) -> usize {
    rank + rank / 2 + 1
}

/// How often the cost can be worked out.
fn calls(queries: &Queries, rank: usize) -> u64 {
    let mixed = rows(rank) as u64;
    let rank = rank as u64;
    let call = mixed * (2 * rank + 48) * queries.cells() as u64
        + rank * rank * (2 * queries.rows() as u64 + 6 * rank);
    (WORK / call).min(MAX_CALLS)
}

/// The highest rank, up to the queries' own, at which a search is quick enough; zero if there is none.
pub(crate) fn most_rank(queries: &Queries) -> usize {
    let affordable = |&rank: &usize| calls(queries, rank) >= LEAST_CALLS_IN_STAGE * STAGES.len() as u64;
    (1..=Reduced::most_rank(queries)).take_while(affordable).count()
}

layout! {
    struct Root(rank: usize) {
        root: Matrix(rank, rows(rank)),
    }
}

pub(crate) fn search_size(queries: &Queries, rank: usize, backend: Backend) -> Size {
    let cells = queries.cells();
    let descending = Root::size(rank).and(descend_size(rank * rows(rank), cholesky_size(rank, backend)));
    Model::size(queries.rows(), cells, rank).and(Batch::size(cells, 1).or(descending))
}

/// Writes `Tᵀ` to `best`, which must have room for [`rows`] columns.
pub(crate) fn search(
    queries: &Queries,
    reduced: &Reduced,
    worst: bool,
    best: &mut Matrix,
    work: &mut Workspace,
) -> Result<()> {
    let rank = reduced.rank;
    let mixed = rows(reduced.rank);
    let mut work = work.scope_within(|backend| search_size(queries, rank, backend));
    let mut model = Model::new(queries, reduced, worst, &mut work)?;
    let Root { mut root } = Root::take(rank, &mut work)?;
    let calls = calls(queries, rank) as usize;
    let starts = (calls / 500).clamp(1, 8);
    let mut generator = Xoshiro256PlusPlus::seed_from_u64(3);
    let mut least = f64::INFINITY;
    best.copy_from(root.view());
    for start in 0..starts {
        // Every other start is near the independent queries themselves.
        let pivots = reduced.subspace.as_ref().map(|subspace| subspace.pivots);
        root.fill_with(|_, _| (uniform(&mut generator) - 0.5) * if start % 2 == 0 { 0.02 } else { 1.0 });
        for k in (0..rank).filter(|_| start % 2 == 0) {
            let query = model.targets.column(pivots.map_or(k, |pivots| pivots[k] as usize));
            let length = norm(query).max(f64::MIN_POSITIVE);
            root.column_mut(k).iter_mut().zip(query).for_each(|(entry, along)| *entry += along / length);
        }
        let mut value = f64::INFINITY;
        for (index, stage) in STAGES.into_iter().enumerate() {
            work.report(
                "mixing the queries",
                (start as f64 + index as f64 / STAGES.len() as f64) / starts as f64,
            )?;
            multiply(&mut model.strategy, root.t(), model.points.view(), work.backend());
            let entries = model.strategy.entries();
            let typical = entries.iter().map(|entry| entry.abs()).sum::<f64>() / entries.len() as f64;
            scale(root.entries_mut(), 1.0 / typical);
            let calls = calls / starts / STAGES.len();
            value =
                descend(root.entries_mut(), f64::NEG_INFINITY, calls, &mut work, |root, gradient, work| {
                    model.evaluate(
                        View::new(root, rank, mixed),
                        stage,
                        &mut Matrix::new(gradient, rank, mixed),
                        work,
                    )
                })?;
        }
        if value < least {
            least = value;
            best.copy_from(root.view());
        }
    }
    Ok(())
}

layout! {
    struct Model(count: usize, cells: usize, rank: usize) {
        worst: bool = false,
        /// The cells and the weighted queries, as columns in the reduced coordinates.
        points: Matrix(rank, cells),
        targets: Matrix(rank, count),
        strategy: Matrix(rows(rank), cells),
        solved: Matrix(rank, count),
        lengths: [f64; cells],
        variances: [f64; count],
        covariance: Matrix(rank, rank),
        spare: Matrix(rank, rank),
    }
}

impl<'w> Model<'w> {
    fn new(queries: &Queries, reduced: &Reduced, worst: bool, work: &mut Workspace<'w>) -> Result<Self> {
        let mut model = Self { worst, ..Self::take(queries.rows(), reduced.cells, reduced.rank, work)? };
        let mut row = Batch::take(reduced.cells, 1, &mut work.scope())?.rows;
        reduced.write_points(&mut model.points);
        queries.write_weights(model.variances);
        for (query, weight) in model.variances.iter().enumerate() {
            queries.write_rows(query, &mut row);
            scale(row.entries_mut(), libm::sqrt(*weight) / reduced.unit);
            multiply_vector(model.targets.column_mut(query), model.points.view(), row.entries());
        }
        Ok(model)
    }

    /// The logarithm of the smoothed cost, and its gradient.
    fn evaluate(
        &mut self,
        root: View,
        Stage { sharpness, corner }: Stage,
        gradient: &mut Matrix,
        work: &mut Workspace,
    ) -> Result<f64> {
        let Self { covariance, spare, .. } = self;
        let backend = work.backend();
        outer(covariance, root, backend);
        if !factor_if_definite(covariance, work)? {
            return Ok(f64::INFINITY);
        }
        invert_lower(spare, covariance, backend);
        outer(covariance, spare.t(), backend);
        multiply(&mut self.solved, covariance.view(), self.targets.view(), backend);
        for (query, variance) in self.variances.iter_mut().enumerate() {
            *variance = dot(self.solved.column(query), self.targets.column(query));
        }
        let trace = (0..covariance.rows()).map(|k| covariance[(k, k)]).sum::<f64>();
        let variance =
            soft_maximum(self.variances, if self.worst { sharpness } else { 0 }).smoothed + RIDGE * trace;
        for (query, weight) in self.variances.iter().enumerate() {
            scale(self.solved.column_mut(query), libm::sqrt(*weight));
        }
        outer(spare, self.solved.view(), backend);
        multiply_add(spare, RIDGE, covariance.view(), covariance.view(), backend);
        multiply(gradient, spare.view(), root, backend);
        scale(gradient.entries_mut(), -2.0 / variance);

        multiply(&mut self.strategy, root.t(), self.points.view(), backend);
        for (cell, length) in self.lengths.iter_mut().enumerate() {
            *length = 0.0;
            for entry in self.strategy.column_mut(cell) {
                // Huber's function, which is a parabola inside the corner.
                let slope = (*entry / corner).clamp(-1.0, 1.0);
                *length += slope * *entry + 0.5 * corner * (1.0 - slope * slope);
                *entry = slope;
            }
        }
        let longest = soft_maximum(self.lengths, sharpness).smoothed;
        self.lengths
            .iter()
            .enumerate()
            .for_each(|(cell, &weight)| scale(self.strategy.column_mut(cell), weight));
        multiply_add(gradient, 2.0 / longest, self.points.view(), self.strategy.t(), backend);
        Ok(libm::log(variance * longest * longest))
    }
}
