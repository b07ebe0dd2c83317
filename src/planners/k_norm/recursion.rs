//! The generalised K-norm mechanism of Hardt and Talwar, and the pure decomposition that is built from it.

use super::assembly::Assembly;
use super::shape::{NoiseShape, Piece, Place, Source, most_cells};
use super::{Draft, Findings, Method, Needs, Planner, Request, check_allowed, effort, pieces_needs};
use crate::error::Result;
use crate::geometry::bodies::{Effort, pull_back, pull_back_size};
use crate::geometry::decomposition::{Decomposition, TOLERANCE};
use crate::geometry::reduced::Reduced;
use crate::linalg::{
    Backend, Size, Workspace, cholesky, cholesky_size, eigen, eigen_size, layout, multiply, solve_lower,
};
use crate::plan::Share;
use crate::privacy::account::budget::PrivacyLoss;
use crate::workload::Queries;

pub(in crate::planners) const GENERALIZED_PLANNER: Planner =
    Planner { method: Method::GeneralizedKNorm, needs: generalized_needs, write: write_generalized };

/// The decomposition for a pure ε.
pub(in crate::planners) const DECOMPOSITION_PLANNER: Planner =
    Planner { method: Method::Decomposition, needs: decomposition_needs, write: write_decomposition };

/// The rank of each level of the recursion.
fn levels(rank: usize) -> impl Iterator<Item = usize> {
    core::iter::successors(Some(rank), |rank| Some(rank / 2)).take_while(|&rank| rank > 0)
}

layout! {
    /// The noise's covariance, as its Cholesky factor, and its variance along each principal axis.
    struct Spread(rank: usize) {
        spread: Matrix(rank, rank),
        variances: [f64; rank],
    }
}

layout! {
    struct Longer(whole_rank: usize, rank: usize) {
        directions: Matrix(whole_rank, rank / 2),
    }
}

/// For any piece of a workload of this rank.
fn recurse_size(rank: usize, cells: usize, effort: Effort, backend: Backend) -> Size {
    let keeping = eigen_size(rank, backend)
        .or(Assembly::keep_size(rank.div_ceil(2), cells, backend))
        .or(Longer::size(rank, rank));
    let splitting = Spread::size(rank).and(cholesky_size(rank, backend).or(pull_back_size(rank, keeping)));
    NoiseShape::size(rank, cells, effort, NoiseShape::measure_size(rank, cells, splitting))
}

/// For a plan whose pieces have at most these ranks, and which needs `steps` while its assembly and piece are held.
fn assembled_needs(
    request: &Request,
    queries: &Queries,
    ranks: impl Iterator<Item = usize>,
    steps: Size,
) -> Needs {
    let rank = Reduced::most_rank(queries);
    let held = Assembly::size(rank, queries.cells()).and(Piece::size(rank));
    pieces_needs(request, queries, ranks)
        .then(Needs::scratch(steps))
        .holding(held)
        .reducing(queries, request.backend)
}

fn generalized_needs(request: &Request) -> Result<Needs> {
    check_allowed(request)?;
    let queries = Queries::of(&request.workload)?;
    Reduced::check_size(&queries)?;
    let rank = Reduced::most_rank(&queries);
    let steps = recurse_size(rank, queries.cells(), effort(request), request.backend)
        .or(Assembly::finish_size(&queries, rank));
    Ok(assembled_needs(request, &queries, levels(rank), steps))
}

fn write_generalized(request: &Request, draft: &mut Draft, work: &mut Workspace) -> Result<Findings> {
    let queries = Queries::of(&request.workload)?;
    let reduced = Reduced::of(&queries, work)?;
    let source = Source { queries: &queries, reduced: &reduced, effort: effort(request) };
    let mut assembly = Assembly::take(reduced.rank, reduced.cells, work)?;
    assembly.start(&request.workload, draft)?;
    recurse(source, &mut Piece::whole(&reduced, work)?, None, &mut assembly, draft, work)?;
    assembly.finish(&request.workload, source, draft, work)
}

/// Measures a piece with the distribution `W`. Its levels divide `share` evenly, or else get the shares that suit them.
fn recurse(
    source: Source,
    piece: &mut Piece,
    share: Option<Share>,
    assembly: &mut Assembly,
    draft: &mut Draft,
    work: &mut Workspace,
) -> Result<()> {
    let share = share.map(|share| share.relative(1.0 / levels(piece.rank()).count() as f64));
    for rank in levels(piece.rank()) {
        let backend = work.backend();
        let mut work = work.scope_within(|backend| {
            recurse_size(source.reduced.rank, source.reduced.cells, source.effort, backend)
        });

        // Add K-norm noise to all that is left.
        let shape = NoiseShape::best(source, piece, most_cells(rank), &mut work)?;
        let place = Place { table: assembly.table, share: share.unwrap_or_else(|| draft.new_share()) };
        let measured = shape.measure(source, piece, place, draft, &mut work)?;

        // Find the noise's principal axes, shortest first, as combinations of the piece's coordinates.
        let Spread { mut spread, variances } = Spread::take(rank, &mut work)?;
        spread.copy_from(measured.covariance.view());
        cholesky(&mut spread, &mut work)?;
        let mut axes = pull_back(&piece.metric, &spread, &mut work)?;
        eigen(&mut axes, variances, &mut work)?;
        solve_lower(spread.t(), &mut axes, backend);

        // Keep the answers along the shorter half, and go on with the longer half.
        let kept = rank - rank / 2;
        assembly.keep(&measured, axes.view().stored_columns(0..kept), &mut work)?;
        if kept < rank {
            let Longer { mut directions } = Longer::take(source.reduced.rank, rank, &mut work)?;
            multiply(
                &mut directions,
                piece.directions.view(),
                axes.view().stored_columns(kept..rank),
                backend,
            );
            let longest = variances[rank - 1].max(f64::MIN_POSITIVE);
            piece.narrow(directions.view(), |k| (variances[kept + k] / longest).max(1e-15));
        }
    }
    Ok(())
}

fn decomposition_needs(request: &Request) -> Result<Needs> {
    check_allowed(request)?;
    let queries = Queries::of(&request.workload)?;
    Reduced::check_size(&queries)?;
    let rank = Reduced::most_rank(&queries);
    let cells = queries.cells();
    // `Y` is at most everything, and block `i` of `X` has at most the upper half of level `i`.
    let ranks = core::iter::once(rank).chain(levels(rank).map(|rank| rank.div_ceil(2))).flat_map(levels);
    let steps =
        recurse_size(rank, cells, effort(request), request.backend).or(Assembly::finish_size(&queries, rank));
    Ok(assembled_needs(request, &queries, ranks, Decomposition::size(rank, cells, steps, request.backend)))
}

/// The noise of the paper's least-squares mechanism for pure privacy. The projection `split` completes it.
fn write_decomposition(request: &Request, draft: &mut Draft, work: &mut Workspace) -> Result<Findings> {
    let queries = Queries::of(&request.workload)?;
    let reduced = Reduced::of(&queries, work)?;
    let source = Source { queries: &queries, reduced: &reduced, effort: effort(request) };
    let mut assembly = Assembly::take(reduced.rank, reduced.cells, work)?;
    assembly.start(&request.workload, draft)?;
    let mut piece = Piece::whole(&reduced, work)?;
    let share = Some(draft.new_share());

    // `X` is the blocks of the base decomposition with at least εn dimensions, and each gets noise of its own.
    let least_dimension = match (request.loss, request.options.max_records) {
        (PrivacyLoss::Pure { epsilon }, Some(records)) => epsilon * records as f64,
        _ => f64::INFINITY,
    };
    let mut rest = reduced.rank;
    if reduced.rank.div_ceil(2) as f64 >= least_dimension {
        let blocks = Decomposition::of(&reduced, &reduced.gram, TOLERANCE, work)?;
        for block in
            (0..blocks.radii.len()).take_while(|&i| blocks.columns(i).len() as f64 >= least_dimension)
        {
            piece.narrow(blocks.block(block), |_| 1.0);
            recurse(source, &mut piece, share, &mut assembly, draft, work)?;
            rest = blocks.columns(block).start;
        }
        piece.narrow(blocks.root.view().stored_columns(0..rest), |_| 1.0);
    }
    let split_components = request.options.max_records.map(|_| assembly.block_count);

    // `Y` is all the other blocks together, with the same share of ε as each block of `X`.
    if rest > 0 {
        recurse(source, &mut piece, share, &mut assembly, draft, work)?;
    }
    Ok(Findings { split_components, ..assembly.finish(&request.workload, source, draft, work)? })
}
