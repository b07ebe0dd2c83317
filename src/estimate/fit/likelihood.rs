//! The distance from the measurement in the noise's own metric, as a least-squares problem over histograms.

use super::solver::LeastSquares;
use super::strategy::{add_transposed, block_cost, block_size, covariance, factors, measure_over};
use super::summing::Summing;
use crate::error::Result;
use crate::linalg::{
    Backend, Matrix, Size, View, Workspace, add_scaled, cholesky, cholesky_size, dot, layout, scale,
    solve_lower_vector,
};
use crate::plan::Plan;
use crate::privacy::linear::factor::IntegerFactor;
use crate::privacy::linear::strategy::{Block, Strategy};
use crate::wire::{Floats, Id};
use crate::workload::{Over, table_cells};

/// `½·rᵀ·C⁻¹·r`, where `r` is the noisy values less `S·x`, and `C` is the noise's covariance.
pub(super) struct Likelihood<'w, 'a> {
    plan: &'w Plan<'a>,
    values: &'w [f64],
    roots: Roots<'w>,
    /// Without the room to share sums, each block passes over all the cells.
    summing: Option<Summing<'w>>,
}

/// Each block with its number, and its covariance if its noise is correlated.
fn blocks<'p, 'a>(
    plan: &'p Plan<'a>,
) -> impl Iterator<Item = (Id, Block<'a>, Option<Floats<'a>>)> + Clone + use<'p, 'a> {
    plan.strategy.items().ids(Strategy::BLOCK).filter_map(|id| {
        let block = plan.strategy.block(id).ok()?;
        let covariance = covariance(plan, id, &block);
        Some((id, block, covariance))
    })
}

fn root_entries(plan: &Plan) -> usize {
    blocks(plan).filter_map(|(.., covariance)| covariance).map(Floats::len).sum()
}

/// `rows ← C⁻¹·rows`, up to the block's variance. An empty root stands for independent noise.
fn decorrelate(root: &[f64], rows: &mut [f64]) {
    if !root.is_empty() {
        let lower = View::new(root, rows.len(), rows.len());
        solve_lower_vector(lower, rows);
        solve_lower_vector(lower.t(), rows);
    }
}

layout! {
    /// The Cholesky factor of each block that states a covariance, one after another.
    struct Roots(plan: &Plan, is_roomy: bool) {
        roots: [f64; root_entries(plan)],
        /// Shared sums visit blocks out of order, so this is where each one's starts, by the number of its item.
        starts: [u64; if is_roomy { plan.strategy.items().len() } else { 0 }],
    }
}

/// Each block in order, with its root.
fn with_roots<'p, 'a>(
    plan: &'p Plan<'a>,
    mut roots: &'p [f64],
) -> impl Iterator<Item = (Block<'a>, &'p [f64])> {
    blocks(plan).map(move |(_, block, covariance)| {
        (block, roots.split_off(..covariance.map_or(0, Floats::len)).unwrap_or_default())
    })
}

layout! {
    struct Misfit(rows: usize) {
        residual: [f64; rows],
        weighted: [f64; rows],
    }
}

layout! {
    struct Others(count: usize) {
        of_block: [f64; count],
        places: [u32; count],
    }
}

layout! {
    struct OneColumn(factor: &IntegerFactor) {
        column: [f64; factor.rows],
        /// Its inner product with every column.
        all: [f64; factor.cols],
    }
}

impl<'w, 'a> Likelihood<'w, 'a> {
    /// What it holds. `using` is what is taken once it is made.
    pub fn size(plan: &Plan, is_roomy: bool, backend: Backend, using: Size) -> Size {
        let correlated = blocks(plan).filter(|(.., covariance)| covariance.is_some());
        let factoring = correlated.map(|(_, block, _)| cholesky_size(block.rows, backend));
        Roots::size(plan, is_roomy)
            .and(Summing::size(blocks(plan).count()).only_if(is_roomy))
            .and(factoring.fold(using, Size::or))
    }

    /// What its calls take, for at most this many `others`.
    pub fn calls_size(plan: &Plan, is_roomy: bool, others: usize) -> Size {
        let misfits = blocks(plan).map(|(_, block, _)| Misfit::size(block.rows).and(block_size(&block)));
        let tables = blocks(plan).map(|(_, block, _)| factors(&block).map(|factor| factor.cols).product());
        let summing = Summing::slopes_size(plan.strategy.sizes, tables).only_if(is_roomy);
        summing.and(misfits.fold(Size::ZERO, Size::or)).or(Self::gram_size(plan, others))
    }

    fn gram_size(plan: &Plan, others: usize) -> Size {
        let columns = blocks(plan).flat_map(|(_, block, _)| factors(&block)).map(|f| OneColumn::size(&f));
        Others::size(others).and(columns.fold(Size::ZERO, Size::or))
    }

    /// About how many operations one call for slopes takes.
    pub fn cost(plan: &Plan, is_roomy: bool) -> f64 {
        let summing = Summing::cost(plan.workload.cells(), blocks(plan).count(), is_roomy);
        2.0 * (summing + blocks(plan).map(|(_, block, _)| block_cost(&block)).sum::<f64>())
    }

    pub fn new(
        plan: &'w Plan<'a>,
        is_roomy: bool,
        values: &'w [f64],
        work: &mut Workspace<'w>,
    ) -> Result<Self> {
        let Roots { roots, starts } = Roots::take(plan, is_roomy, work)?;
        let strategy = &plan.strategy;
        let tables =
            blocks(plan).filter_map(|(id, block, _)| Some((id, strategy.table(block.table).ok()?.axes)));
        let summing =
            is_roomy.then(|| Summing::new(strategy.sizes, blocks(plan).count(), tables, work)).transpose()?;
        let mut next = 0;
        for (id, block, covariance) in blocks(plan) {
            if let Some(covariance) = covariance {
                let root = &mut roots[next..][..covariance.len()];
                covariance.copy_to(root);
                cholesky(&mut Matrix::new(root, block.rows, block.rows), work)?;
                starts.get_mut(id).into_iter().for_each(|start| *start = next as u64);
                next += root.len();
            }
        }
        Ok(Self { plan, values, roots: Roots { roots, starts }, summing })
    }
}

impl LeastSquares for Likelihood<'_, '_> {
    fn slopes(&mut self, histogram: &[f64], slopes: &mut [f64], work: &mut Workspace) -> Result<f64> {
        let strategy = &self.plan.strategy;
        let mut objective = 0.0;
        // Adds a block's slopes, from a table that has all of its axes.
        let mut add = |block: &Block,
                       root: &[f64],
                       axes: &dyn Fn(usize) -> bool,
                       counts: &[f64],
                       slopes: &mut [f64],
                       work: &mut Workspace| {
            let axes = (0..strategy.sizes.len()).filter(|&axis| axes(axis));
            let mut work = work.scope();
            let Misfit { residual, weighted } = Misfit::take(block.rows, &mut work)?;
            measure_over(strategy, block, Over(counts, axes.clone()), weighted, &mut work)?;
            residual.copy_from_slice(&self.values[block.first_word + 1..][..block.rows]);
            add_scaled(residual, -1.0, weighted);
            weighted.copy_from_slice(residual);
            scale(weighted, 1.0 / self.values[block.first_word]);
            decorrelate(root, weighted);
            objective += 0.5 * dot(residual, weighted);
            add_transposed(strategy, block, weighted, Over(slopes, axes), &mut work)
        };
        if let Some(summing) = &mut self.summing {
            let mut visit = |id: Id, counts: &[f64], slopes: &mut [f64], work: &mut Workspace| {
                let block = strategy.block(id)?;
                let own = strategy.table(block.table)?.axes;
                let length = covariance(self.plan, id, &block).map_or(0, Floats::len);
                let root = &self.roots.roots[self.roots.starts[id] as usize..][..length];
                slopes.fill(0.0);
                add(&block, root, &|axis| own.iter().any(|own| own == axis), counts, slopes, work)
            };
            summing.slopes(histogram, slopes, &mut visit, work)?;
        } else {
            slopes.fill(0.0);
            for (block, root) in with_roots(self.plan, self.roots.roots) {
                add(&block, root, &|_| true, histogram, slopes, work)?;
            }
        }
        Ok(objective)
    }

    fn gram(
        &mut self,
        cell: usize,
        others: &[u32],
        products: &mut [f64],
        work: &mut Workspace,
    ) -> Result<()> {
        let strategy = &self.plan.strategy;
        let sizes = self.plan.strategy.sizes;
        let mut work = work.scope_within(|_| Self::gram_size(self.plan, others.len()));
        let Others { of_block, places } = Others::take(others.len(), &mut work)?;
        products.fill(0.0);
        for (block, root) in with_roots(self.plan, self.roots.roots) {
            // Each cell's place in the block's table, whose digits pick a column of each factor.
            let table = strategy.table(block.table)?;
            let mut own = 0;
            places.fill(0);
            for axis in table.axes.iter() {
                let bins = sizes.get(axis)? as u32;
                let stride = table_cells(sizes, axis + 1..sizes.len()) as u32;
                own = own * bins + cell as u32 / stride % bins;
                places
                    .iter_mut()
                    .zip(others)
                    .for_each(|(place, other)| *place = *place * bins + other / stride % bins);
            }
            of_block.fill(1.0 / self.values[block.first_word]);
            let mut stride = table.cells as u32;
            for factor in factors(&block) {
                stride /= factor.cols as u32;
                let digit = |place: u32| (place / stride % factor.cols as u32) as usize;
                let mut work = work.scope();
                let OneColumn { column, all } = OneColumn::take(&factor, &mut work)?;
                factor.add_column(digit(own), 1.0, column);
                decorrelate(root, column);
                let pairs = of_block.iter_mut().zip(&*places);
                if factor.multiplies_by_columns() && others.len() < factor.cols {
                    pairs.for_each(|(product, &place)| *product *= factor.column_dot(digit(place), column));
                } else {
                    factor.multiply_transposed(column, all);
                    pairs.for_each(|(product, &place)| *product *= all[digit(place)]);
                }
            }
            add_scaled(products, 1.0, of_block);
        }
        Ok(())
    }
}
