//! K-norm noise for the hull of a block's columns, from a random walk in floating point.
//!
//! The target is `P(z) ∝ exp(−M·‖z‖_K/scale)`, where `M` is the block's largest entry. One record moves `gain·S·x` by
//! at most `gain` in that norm, so exact draws would cost `gain·M/scale`, as the proved sampler's do. What lacks a proof
//! is that the walk has mixed, and that floats follow it closely enough.

use crate::error::{DAMAGED, Error, Result, Status, ensure};
use crate::geometry::bodies::{Draws, Hull, MAX_HULL_RANK, Walk};
use crate::linalg::{Size, Workspace, layout, max_abs, multiply_vector, scale};
use crate::privacy::linear::factor::Form;
use crate::privacy::linear::strategy::Block;
use crate::privacy::sampler::Coins;
use crate::wire::Word;

const NOT_MIXED: Error = Error::new(
    Status::Numerical,
    "the random walk did not converge, and nothing was released: make a plan without unproven samplers",
);

/// The lengths of run that are tried in turn, in steps.
const RUN_LENGTHS: [usize; 5] = [24, 48, 96, 192, 384];
/// The largest Gelman–Rubin ratio that passes.
const MAX_SCALE_REDUCTION: f64 = 1.2;
/// The noise's bits below this part of the scale are drawn uniformly, so that no float leaves them empty.
const DITHER_BITS: u32 = 20;

impl Draws for Coins {
    fn word(&mut self) -> u64 {
        Coins::word(self)
    }
}

layout! {
    struct Drawing(rank: usize, cells: usize) {
        points: Matrix(rank, cells),
        sums: [[[f64; 2]; 2]; rank],
        draw: [f64; rank],
    }
}

pub(super) fn sample_size(block: &Block) -> Size {
    let Ok(factor) = block.only_factor().map(|saved| saved.matrix) else { return Size::ZERO };
    let rank = factor.rows.min(MAX_HULL_RANK);
    Drawing::size(rank, factor.cols).and(Hull::size(rank, factor.cols, Walk::size(rank)))
}

pub(super) fn sample(
    block: &Block,
    noise_scale: u64,
    coins: &mut Coins,
    noise: &mut [Word],
    work: &mut Workspace,
) -> Result<()> {
    let factor = block.only_factor()?.matrix;
    let Form::Dense(entries) = factor.form else { return Err(DAMAGED) };
    ensure((1..=MAX_HULL_RANK).contains(&factor.rows), DAMAGED)?;
    let work = &mut work.scope_within(|_| sample_size(block));
    let Drawing { mut points, sums, draw } = Drawing::take(factor.rows, factor.cols, work)?;
    points.fill_with(|row, cell| entries.column(cell).get(row) as f64);
    let largest_entry = max_abs(points.entries()).max(1.0);
    scale(points.entries_mut(), 1.0 / largest_entry);
    let mut walk = Walk::new(Hull::new(points.view(), work)?, work)?;

    // The draw comes after a further run, so that passing the check says next to nothing about it.
    let length = mixing_length(&mut walk, coins, sums)?;
    (0..length).try_for_each(|_| walk.step(coins))?;

    multiply_vector(draw, walk.hull.frame.view(), walk.position);
    let reach = u128::from(noise_scale >> DITHER_BITS);
    for (word, value) in noise.iter_mut().zip(draw) {
        let dither = coins.below(2 * reach + 1).ok_or(NOT_MIXED)? as i128 - reach as i128;
        *word = (libm::round(*value * noise_scale as f64) as i128).wrapping_add(dither).to_le_bytes();
    }
    Ok(())
}

/// The first length at which two runs from independent starts agree in every coordinate.
///
/// `sums` is room for each coordinate's sum and sum of squares in each run.
fn mixing_length(walk: &mut Walk, draws: &mut impl Draws, sums: &mut [[[f64; 2]; 2]]) -> Result<usize> {
    for length in RUN_LENGTHS {
        sums.fill([[0.0; 2]; 2]);
        for run in 0..2 {
            walk.restart(draws)?;
            for _ in 0..length {
                walk.step(draws)?;
                for (sums, &value) in sums.iter_mut().zip(&*walk.position) {
                    sums[run] = [sums[run][0] + value, sums[run][1] + value * value];
                }
            }
        }
        if sums.iter().all(|&runs| runs_agree(runs, length as f64)) {
            return Ok(length);
        }
    }
    Err(NOT_MIXED)
}

fn runs_agree(runs: [[f64; 2]; 2], length: f64) -> bool {
    let [first, second] = runs.map(|[sum, _]| sum / length);
    let within = (runs[0][1] + runs[1][1]) / (2.0 * length) - (first * first + second * second) / 2.0;
    let between = (first - second) * (first - second) / 2.0;
    within + between < MAX_SCALE_REDUCTION * MAX_SCALE_REDUCTION * within
}

#[cfg(all(test, feature = "alloc"))]
mod tests;
