//! The paper's game for the worst query, played by multiplicative weights.
//!
//! One player weights the queries. The other replies with the decomposition's Gaussian noise for those weights. The
//! paper then draws one reply at random. Here their covariances are averaged: the variances are the same, and since
//! `Σ ↦ qᵀΣ⁻¹q` is convex, the average hides every cell at least as well as the replies do.

use super::{Decomposition, TOLERANCE};
use crate::error::{Error, Result, Status, ensure};
use crate::geometry::gram::{Batch, batch};
use crate::geometry::reduced::Reduced;
use crate::linalg::{
    Backend, Matrix, Size, Workspace, add_outer_lower, add_scaled, cholesky, cholesky_size, dot,
    invert_lower, layout, max_abs, multiply, outer, scale, solve_lower,
};
use crate::workload::Queries;

/// The most `rank·queries` that the game takes on.
const MAX_ENTRIES: u64 = 1 << 27;
/// The rounds share about this many multiplications, within the limits below.
const WORK: f64 = 1e10;
const LEAST_ROUNDS: f64 = 12.0;
const MOST_ROUNDS: f64 = 200.0;
/// The ellipsoids' tolerance after the first round. Averaging smooths over what it leaves.
const LATER_TOLERANCE: f64 = 0.05;

layout! {
    struct Game(rows: usize, rank: usize) {
        weights: [f64; rows],
        variances: [f64; rows],
        sums: [f64; rows],
        vectors: Matrix(rank, rows),
        some: Matrix(rank, batch(rows)),
        square: Matrix(rank, rank),
        covariances: Matrix(rank, rank),
        best: Matrix(rank, rank),
    }
}

/// Refuses queries that are too many for the game.
pub(crate) fn check_worst_query_game(queries: &Queries) -> Result<()> {
    let entries = (queries.rows() as u64).saturating_mul(Reduced::most_rank(queries) as u64);
    let too_many = "the worst-query decomposition has a limit of 134 million for queries times rank: \
                    use coarser bins, or the method `gaussian`";
    ensure(entries <= MAX_ENTRIES, Error::new(Status::TooLarge, too_many))
}

pub(crate) fn worst_query_game_size(queries: &Queries, backend: Backend) -> Size {
    let rows = queries.rows();
    let cells = queries.cells();
    let rank = Reduced::most_rank(queries);
    let replying = Decomposition::size(rank, cells, cholesky_size(rank, backend), backend);
    Game::size(rows, rank).and(Batch::size(cells, rows).or(replying))
}

/// Writes `Tᵀ` for the strategy whose noise has the average covariance, up to scale.
pub(crate) fn worst_query_game(
    queries: &Queries,
    reduced: &Reduced,
    root: &mut Matrix,
    work: &mut Workspace,
) -> Result<()> {
    let rows = queries.rows();
    let rank = reduced.rank;
    let backend = work.backend();
    let mut work = work.scope_within(|backend| worst_query_game_size(queries, backend));
    let Game { weights, variances, sums, mut vectors, mut some, mut square, mut covariances, mut best } =
        Game::take(rows, rank, &mut work)?;
    queries.write_weights(weights);
    write_query_vectors(queries, reduced, weights, &mut vectors, &mut some, &mut work)?;
    let batches = (0..rows).step_by(batch(rows)).map(|first| first..first + batch(rows - first));

    let each_round = rank as f64 * rank as f64 * (rows as f64 + 20.0 * reduced.cells as f64);
    let rounds = (WORK / each_round).clamp(LEAST_ROUNDS, MOST_ROUNDS) as usize;
    let rate = libm::sqrt(8.0 * libm::log(rows as f64) / rounds as f64);
    let mut least_worst = f64::INFINITY;
    weights.fill(1.0);
    for round in 0..rounds {
        work.report("playing the worst-query game", round as f64 / rounds as f64)?;
        let mut work = work.scope().silent();

        // The reply to these weights, and the Cholesky factor of the inverse of its covariance.
        square.entries_mut().fill(0.0);
        for batch in batches.clone() {
            some.copy_from(vectors.view().stored_columns(batch.clone()));
            batch.enumerate().for_each(|(k, row)| scale(some.column_mut(k), libm::sqrt(weights[row])));
            add_outer_lower(&mut square, some.view(), backend);
        }
        square.mirror_lower();
        let tolerance = if round == 0 { TOLERANCE } else { LATER_TOLERANCE };
        let reply = Decomposition::of(reduced, &square, tolerance, &mut work)?.into_unit_blocks();
        outer(&mut square, reply.view(), backend);
        cholesky(&mut square, &mut work)?;

        // What it pays for each query.
        for batch in batches.clone() {
            some.copy_from(vectors.view().stored_columns(batch.clone()));
            solve_lower(square.view(), &mut some, backend);
            batch.enumerate().for_each(|(k, row)| variances[row] = dot(some.column(k), some.column(k)));
        }
        add_scaled(sums, 1.0, variances);
        invert_lower(root, &square, backend);
        add_outer_lower(&mut covariances, root.t(), backend);
        let worst = max_abs(sums) / (round + 1) as f64;
        if worst < least_worst {
            least_worst = worst;
            best.copy_from(covariances.view());
        }

        // Queries that fared badly gain weight.
        let most = max_abs(variances);
        for (weight, variance) in weights.iter_mut().zip(&*variances) {
            *weight *= libm::exp(rate * variance / most);
        }
        scale(weights, 1.0 / max_abs(weights));
    }
    cholesky(&mut best, &mut work)?;
    invert_lower(&mut square, &best, backend);
    root.copy_from(square.t());
    Ok(())
}

/// Writes each weighted query as a column, in the coordinates of the points.
fn write_query_vectors(
    queries: &Queries,
    reduced: &Reduced,
    weights: &[f64],
    out: &mut Matrix,
    some: &mut Matrix,
    work: &mut Workspace,
) -> Result<()> {
    let count = queries.rows();
    let backend = work.backend();
    let Batch { mut rows } = Batch::take(reduced.cells, count, &mut work.scope())?;
    for first in (0..count).step_by(batch(count)) {
        rows.reshape(reduced.cells, batch(count - first));
        queries.write_rows(first, &mut rows);
        (0..rows.cols())
            .for_each(|k| scale(rows.column_mut(k), libm::sqrt(weights[first + k]) / reduced.unit));
        match &reduced.subspace {
            Some(subspace) => multiply(some, subspace.basis.t(), rows.view(), backend),
            None => some.copy_from(rows.view()),
        }
        out.entries_mut()[first * reduced.rank..][..some.entries().len()].copy_from_slice(some.entries());
    }
    Ok(())
}
