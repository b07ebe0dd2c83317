//! Cube noise on independent queries, which needs no search and so serves any rank.
//!
//! Two things shrink it. A query between 0 and 1 is measured as `2·query − total`, which fills the cube twice as far,
//! and the total is measured too. And a value that the objective leans on, such as that total, is measured several
//! times, since one more dimension costs the others little.

use crate::error::Result;
use crate::geometry::bodies::{Basis, cube_variance, pull_back, pull_back_size};
use crate::geometry::reduced::{Reduced, Subspace};
use crate::linalg::{Size, Workspace, dot, layout, multiply_vector, scale};
use crate::workload::Queries;

/// Centring a query that is more nearly constant than this would magnify its rounding too much.
const LEAST_RELATIVE_SPREAD: f64 = 1e-3;

layout! {
    pub(super) struct Cube(rank: usize) {
        /// Takes the scaled queries to the reduced coordinates.
        pub edges: Matrix(rank, rank),
        /// The multiple of the total that is taken from each scaled query.
        pub centres: [f64; rank],
        /// How often each query is measured, and last the total.
        pub copies: [u32; rank + 1],
        pub cost: f64 = 0.0,
    }
}

layout! {
    struct Fitting(rank: usize, cells: usize) {
        query: Matrix(cells, 1),
        root: Matrix(rank, rank),
        weights: [f64; rank + 1],
    }
}

impl<'w> Cube<'w> {
    pub const fn most_rows(rank: usize) -> usize {
        2 * rank + 2
    }

    /// What [`Self::of`] needs besides the cube, and gives back.
    pub fn fit_size(rank: usize, cells: usize) -> Size {
        Fitting::size(rank, cells).and(Basis::size(rank).or(pull_back_size(rank, Size::ZERO)))
    }

    pub fn of(
        queries: &Queries,
        reduced: &Reduced,
        subspace: &Subspace,
        centred: bool,
        work: &mut Workspace<'w>,
    ) -> Result<Self> {
        let rank = reduced.rank;
        let Self { mut edges, centres, copies, .. } = Self::take(rank, work)?;
        let mut work = work.scope_within(|_| Self::fit_size(rank, reduced.cells));
        let Fitting { mut query, mut root, weights } = Fitting::take(rank, reduced.cells, &mut work)?;
        for (k, &row) in subspace.pivots.iter().enumerate() {
            queries.write_rows(row as usize, &mut query);
            let (low, high) = query
                .entries()
                .iter()
                .fold((f64::MAX, f64::MIN), |(low, high), &x| (low.min(x), high.max(x)));
            let mut middle = low.midpoint(high);
            let mut half = (high - low) / 2.0;
            if !centred || half < LEAST_RELATIVE_SPREAD * middle.abs() {
                (middle, half) = (0.0, high.max(-low));
            }
            scale(query.entries_mut(), 1.0 / half);
            multiply_vector(root.column_mut(k), subspace.basis.t(), query.entries());
            centres[k] = middle / half;
        }
        edges.copy_from(Basis::of(root.view(), &mut work.scope())?.duals.view());

        // What a unit of variance in each measured value adds to the objective.
        let metric = pull_back(&reduced.gram, &edges, &mut work)?;
        for k in 0..rank {
            weights[k] = metric[(k, k)];
            weights[rank] += centres[k] * dot(metric.column(k), centres);
        }
        copies.fill(1);
        copies[rank] = centres.iter().any(|&centre| centre != 0.0).into();
        let cost = add_copies(weights, copies);
        Ok(Self { edges, centres, copies, cost })
    }

    /// For each measured value, which query it is; `rank` stands for the total.
    pub fn sources(&self) -> impl Iterator<Item = usize> {
        self.copies.iter().enumerate().flat_map(|(k, &copies)| core::iter::repeat_n(k, copies as usize))
    }
}

/// Adds the copy that helps most, for as long as one helps, and returns the objective.
fn add_copies(weights: &[f64], copies: &mut [u32]) -> f64 {
    let mut rows = copies.iter().sum::<u32>() as usize;
    let mut sum = weights.iter().sum::<f64>();
    while rows < Cube::most_rows(weights.len() - 1) {
        let saving = |k: usize| weights[k] / f64::from(copies[k]) / f64::from(copies[k] + 1);
        let measured = (0..weights.len()).filter(|&k| copies[k] > 0);
        let best = measured.max_by(|&a, &b| saving(a).total_cmp(&saving(b))).unwrap_or(0);
        let next = sum - saving(best);
        if cube_variance(rows + 1) * next >= cube_variance(rows) * sum {
            break;
        }
        (rows, sum) = (rows + 1, next);
        copies[best] += 1;
    }
    cube_variance(rows) * sum
}
