//! Strategies inside the span of the queries: the queries themselves, and mixtures of them.

use super::extra_rows;
use crate::error::{Result, Status};
use crate::geometry::gram::{batch, unit};
use crate::geometry::laplace::mixtures;
use crate::geometry::reduced::Reduced;
use crate::linalg::{Backend, Matrix, View, Workspace, layout, max_abs, multiply, norm, scale};
use crate::plan::Draft;
use crate::planners::Needs;
use crate::planners::bits::Bits;
use crate::planners::dense::{ByCell, rectangular_needs, write_rectangular};
use crate::planners::parts::AxisPlan;
use crate::planners::rounding::{
    responses, responses_size, round_strategy, round_strategy_size, scale_to_integers,
};
use crate::workload::Queries;

/// Up to this many cells, a strategy that cannot be rounded finely gets a faint row for each, to stay unbiased.
const MAX_WIDENED_CELLS: usize = 2048;
/// A mixture must save this much to be worth its longer integers.
const LEAST_GAIN: f64 = 0.998;

/// The most rows of a strategy. Zero where the queries are so many that they overlap too much to be measured.
fn most_rows(queries: &Queries) -> usize {
    let rows = queries.rows();
    let cells = queries.cells();
    let few = rows <= 4 * cells || (rows <= 8192 && rows * cells <= 1 << 22);
    if few { rows.max(mixtures::rows(mixtures::most_rank(queries))) } else { 0 }
}

fn may_widen(queries: &Queries, bits: Bits) -> bool {
    bits < Bits::FINE && queries.cells() <= MAX_WIDENED_CELLS
}

layout! {
    struct Mixture(rank: usize) {
        root: Matrix(rank, mixtures::rows(rank)),
    }
}

layout! {
    struct Transposed(queries: &Queries) {
        rows: Matrix(queries.cells(), queries.rows()),
    }
}

pub(in crate::planners) fn needs(queries: &Queries, bits: Bits, backend: Backend) -> Needs {
    let rows = most_rows(queries);
    let cells = queries.cells();
    let rank = mixtures::most_rank(queries);
    if rows == 0 {
        return Needs::default();
    }
    let strategy = ByCell::size(rows, cells);
    let mixing = mixtures::search_size(queries, rank, backend).or(round_strategy_size(
        rank,
        mixtures::rows(rank),
        cells,
    ));
    let judging =
        strategy.and(responses_size(Reduced::most_rank(queries), rows).or(Costing::size(queries, rows)));
    let searching = strategy.and(Transposed::size(queries).or(judging).or(Mixture::size(rank).and(mixing)));
    let mut writing = rectangular_needs(queries, rows);
    if may_widen(queries, bits) {
        writing = writing.or(extra_rows::needs(queries, rows, backend));
    }
    Needs::scratch(searching).then(writing).holding(strategy)
}

/// What a strategy must do to be written.
pub(in crate::planners) struct Goal {
    /// The cost is that of the worst query, and not the total.
    pub worst: bool,
    /// The cost must be below this fraction of that of the cells alone.
    pub to_beat: f64,
}

/// Writes the best of these strategies, if it meets the goal.
pub(in crate::planners) fn write_if_better(
    queries: &Queries,
    reduced: &Reduced,
    Goal { worst, to_beat }: Goal,
    bits: Bits,
    draft: &mut Draft,
    work: &mut Workspace,
) -> Result<Option<AxisPlan>> {
    let rows = most_rows(queries);
    let cells = reduced.cells;
    let rank = reduced.rank;
    let mut work = work.scope_within(|backend| needs(queries, bits, backend).scratch);
    if rows == 0 {
        return Ok(None);
    }
    let mut best = ByCell::take(rows, cells, &mut work)?.matrix;
    let mut least = to_beat * cost(queries, worst, None, &mut work)?;
    let mut exact = None;
    {
        let mut work = work.scope();
        let mut trial = ByCell::take(rows, cells, &mut work)?.matrix;
        if least_cost_of_queries(queries, rank, worst, &mut trial) < least {
            let is_exact = round_queries(queries, bits, &mut trial, &mut work)?;
            let cost = strategy_cost(queries, worst, reduced, &trial, &mut work)?;
            if cost < least {
                (least, exact) = (cost, Some(is_exact || rank == cells));
                best.copy_from(trial.view());
            }
        }
        // At full rank, extra rows cover much the same ground.
        if rank <= mixtures::most_rank(queries) && (rank < cells || cells <= 16) {
            let is_exact = {
                let mut work = work.scope();
                let Mixture { mut root } = Mixture::take(rank, &mut work)?;
                mixtures::search(queries, reduced, worst, &mut root, &mut work)?;
                round_strategy(queries, reduced, root.view(), bits, &mut trial, &mut work)?
            };
            // Widening would cost more than a small gain is worth.
            let gain = if is_exact || bits >= Bits::FINE {
                LEAST_GAIN
            } else {
                1.0 - 4.0 * faint_share(cells, bits)
            };
            if strategy_cost(queries, worst, reduced, &trial, &mut work)? < least * gain {
                exact = Some(is_exact);
                best.copy_from(trial.view());
            }
        }
    }
    let Some(exact) = exact else { return Ok(None) };
    if exact || !may_widen(queries, bits) {
        return write_rectangular(queries, reduced, best.view(), draft, &mut work).map(Some);
    }
    let longest = sensitivity(&best);
    scale(best.entries_mut(), (1.0 - faint_share(cells, bits)) / longest);
    extra_rows::write(queries, &mut best, bits.min(Bits(31)), draft, &mut work).map(Some)
}

/// The cells' rows cost their own share of the budget, and must correct the rounding of the rest. This balances the two.
fn faint_share(cells: usize, bits: Bits) -> f64 {
    libm::cbrt(bits.per_squared_length(cells as f64)).clamp(1e-4, 0.1)
}

/// The largest ℓ₁ length of a column.
fn sensitivity(strategy: &Matrix) -> f64 {
    let length = |cell| strategy.column(cell).iter().map(|entry| entry.abs()).sum();
    (0..strategy.cols()).map(length).fold(0.0, f64::max)
}

/// A bound that spares least squares on the queries: it is a projection, so their variances add up to the rank.
fn least_cost_of_queries(queries: &Queries, rank: usize, worst: bool, scratch: &mut Matrix) -> f64 {
    scratch.reshape(queries.cells(), queries.rows());
    queries.write_rows(0, scratch);
    let length = |cell| (0..scratch.cols()).map(|row| scratch[(cell, row)].abs()).sum();
    let noise = (0..scratch.rows()).map(length).fold(0.0, f64::max) / unit(queries);
    let weights = &mut scratch.entries_mut()[..queries.rows()];
    queries.write_weights(weights);
    let inverses = weights.iter().map(|weight| 1.0 / weight);
    noise * noise * rank as f64 / if worst { inverses.sum() } else { inverses.fold(0.0, f64::max) }
}

/// Writes the queries themselves as whole numbers, and returns whether each is an exact multiple of its own.
fn round_queries(queries: &Queries, bits: Bits, out: &mut Matrix, work: &mut Workspace) -> Result<bool> {
    let count = queries.rows();

    let mut work = work.scope();
    let Transposed { mut rows } = Transposed::take(queries, &mut work)?;
    queries.write_rows(0, &mut rows);
    let whole = scale_to_integers(rows.entries_mut());
    out.copy_from(rows.t());
    let longest = sensitivity(out);
    let length = bits.min(Bits::FINE).column_length();
    if whole && longest <= length {
        return Ok(true);
    }
    let mut exact = true;
    for row in 0..count {
        let row = rows.column_mut(row);
        // A faint query keeps half of the bits, which costs the others next to nothing.
        let size = (max_abs(row) / longest * length).max(libm::sqrt(length));
        if max_abs(row) == 0.0 {
            continue;
        } else if scale_to_integers(row) && max_abs(row) <= size {
            scale(row, libm::round(size / max_abs(row)));
        } else {
            let largest = max_abs(row);
            row.iter_mut().for_each(|entry| *entry = libm::round(*entry / largest * size));
            exact = false;
        }
    }
    out.copy_from(rows.t());
    Ok(exact)
}

/// Infinite if rounding has left the strategy unable to answer every query.
fn strategy_cost(
    queries: &Queries,
    worst: bool,
    reduced: &Reduced,
    strategy: &Matrix,
    work: &mut Workspace,
) -> Result<f64> {
    let mut work = work.scope();
    let mut inverse = ByCell::take(strategy.rows(), strategy.cols(), &mut work)?.matrix;
    match responses(reduced, strategy.view(), &mut inverse, &mut work) {
        Err(error) if error.status() == Status::Numerical => return Ok(f64::INFINITY),
        other => other?,
    }
    cost(queries, worst, Some(Decoded { responses: inverse.view(), noise: sensitivity(strategy) }), &mut work)
}

layout! {
    struct Costing(queries: &Queries, inputs: usize) {
        weights: [f64; queries.rows()],
        rows: Matrix(queries.cells(), batch(queries.rows())),
        images: Matrix(inputs, batch(queries.rows())),
    }
}

/// How the cells' estimates respond to each measured value, and the scale of the noise on those.
#[derive(Clone, Copy)]
struct Decoded<'a> {
    responses: View<'a>,
    noise: f64,
}

/// The objective, in the workload's unit. `None` is noise on each cell.
fn cost(queries: &Queries, worst: bool, decoded: Option<Decoded>, work: &mut Workspace) -> Result<f64> {
    let count = queries.rows();
    let cells = queries.cells();
    let unit = unit(queries);
    let mut work = work.scope();
    let Costing { weights, mut rows, mut images } =
        Costing::take(queries, decoded.map_or(0, |decoded| decoded.responses.rows()), &mut work)?;
    queries.write_weights(weights);
    let mut cost = 0.0f64;
    for start in (0..count).step_by(batch(count)) {
        work.report("comparing strategies", start as f64 / count as f64)?;
        rows.reshape(cells, batch(count - start));
        queries.write_rows(start, &mut rows);
        let (images, noise) = decoded.map_or((&rows, 1.0), |Decoded { responses, noise }| {
            multiply(&mut images, responses, rows.view(), work.backend());
            (&images, noise)
        });
        for (k, weight) in weights[start..][..images.cols()].iter().enumerate() {
            let deviation = norm(images.column(k)) / unit * noise * libm::sqrt(*weight);
            cost = if worst { cost.max(deviation * deviation) } else { cost + deviation * deviation };
        }
    }
    Ok(cost)
}
