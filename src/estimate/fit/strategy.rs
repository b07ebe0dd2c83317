//! A strategy's blocks as floating-point operators on a histogram.

use crate::error::Result;
use crate::linalg::{Size, Workspace, kronecker, kronecker_size_both_ways, widest};
use crate::plan::Plan;
use crate::privacy::linear::factor::IntegerFactor;
use crate::privacy::linear::strategy::{Block, Noise, Strategy};
use crate::wire::{Floats, Id};
use crate::workload::{Counts, Over, spread, sum_out};

/// Opening the plan has checked that they all parse.
pub(super) fn factors<'a>(block: &Block<'a>) -> impl Iterator<Item = IntegerFactor<'a>> + Clone + use<'a> {
    block.factors().filter_map(|factor| Some(factor.ok()?.matrix))
}

/// Of a block's noise, over the block's variance, if that noise is correlated.
pub(in crate::estimate) fn covariance<'a>(plan: &Plan<'a>, id: Id, block: &Block) -> Option<Floats<'a>> {
    matches!(block.noise, Noise::KNorm | Noise::KNormWalk).then(|| plan.recipe.covariance(id, block.rows))?
}

fn shapes<'a>(block: &Block<'a>) -> impl Iterator<Item = (usize, usize)> + Clone + use<'a> {
    factors(block).map(|factor| (factor.rows, factor.cols))
}

/// The scratch for [`measure`] and [`add_transposed`].
pub(in crate::estimate) fn block_size(block: &Block) -> Size {
    let cells = factors(block).map(|factor| factor.cols).product();
    Counts::size(cells).and(kronecker_size_both_ways(shapes(block)))
}

/// About how many operations each of them takes.
pub(super) fn block_cost(block: &Block) -> f64 {
    let per_entry = factors(block).map(|factor| factor.cost_per_entry());
    (4 + per_entry.sum::<usize>()) as f64 * widest(shapes(block)) as f64
}

/// The block's rows for a histogram, without gain or noise.
pub(super) fn measure(
    strategy: &Strategy,
    block: &Block,
    histogram: &[f64],
    rows: &mut [f64],
    work: &mut Workspace,
) -> Result<()> {
    measure_over(strategy, block, Over(histogram, 0..strategy.sizes.len()), rows, work)
}

/// The same, for any table that has all of the block's axes.
pub(super) fn measure_over(
    strategy: &Strategy,
    block: &Block,
    table: Over<&[f64], impl DoubleEndedIterator<Item = usize> + Clone>,
    rows: &mut [f64],
    work: &mut Workspace,
) -> Result<()> {
    let axes = strategy.table(block.table)?.axes;
    let fill = |counts: &mut [f64]| sum_out(strategy.sizes, table, Over(counts, axes.iter()), 1.0);
    measure_table(strategy, block, fill, rows, work)
}

/// The same, for the counts that `fill` puts in the block's empty table.
pub(in crate::estimate) fn measure_table(
    strategy: &Strategy,
    block: &Block,
    fill: impl FnOnce(&mut [f64]),
    rows: &mut [f64],
    work: &mut Workspace,
) -> Result<()> {
    let mut work = work.scope_within(|_| block_size(block));
    let Counts { counts } = Counts::take(strategy.table(block.table)?.cells, &mut work)?;
    fill(counts);
    kronecker(factors(block), |f| (f.rows, f.cols), IntegerFactor::multiply, counts, rows, &mut work)
}

/// Adds the transpose of [`measure_over`] to `cells`.
pub(super) fn add_transposed(
    strategy: &Strategy,
    block: &Block,
    rows: &[f64],
    cells: Over<&mut [f64], impl DoubleEndedIterator<Item = usize> + Clone>,
    work: &mut Workspace,
) -> Result<()> {
    let table = strategy.table(block.table)?;
    let mut work = work.scope_within(|_| block_size(block));
    let Counts { counts } = Counts::take(table.cells, &mut work)?;
    kronecker(
        factors(block),
        |f| (f.cols, f.rows),
        IntegerFactor::multiply_transposed,
        rows,
        counts,
        &mut work,
    )?;
    spread(strategy.sizes, Over(counts, table.axes.iter()), cells, 1.0);
    Ok(())
}
