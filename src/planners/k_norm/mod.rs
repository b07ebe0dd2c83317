//! The K-norm methods: noise whose density falls off with the norm of a convex body around the workload's columns.

mod assembly;
mod cells;
mod cube;
mod groups;
mod recursion;
mod shape;

pub(super) use recursion::{DECOMPOSITION_PLANNER, GENERALIZED_PLANNER};

use super::{Needs, Planner, Request};
use crate::error::Result;
use crate::geometry::bodies::{EXACT_RANK, Effort, Form};
use crate::geometry::reduced::Reduced;
use crate::linalg::{Matrix, Workspace, largest};
use crate::plan::{Draft, Findings, Method};
use crate::workload::Queries;
use assembly::Assembly;
use groups::Groups;
use shape::{NoiseShape, Piece, Source};

pub(super) const PLANNER: Planner = Planner { method: Method::KNorm, needs, write };

/// The most `queries·cells·rank` that `auto` spends on learning the rank, and the most cells.
const MAX_AUTO_WORK: u64 = 1 << 27;
const MAX_AUTO_CELLS: usize = 1 << 16;

/// Whether `auto` should spend time on K-norm noise. If the queries determine the cells, Laplace noise covers it.
pub(super) fn could_win(request: &Request) -> bool {
    Queries::of(&request.workload).is_ok_and(|queries| {
        let entries = (queries.rows() as u64).saturating_mul(queries.cells() as u64);
        let work = entries.saturating_mul(Reduced::most_rank(&queries) as u64);
        !queries.determines_cells() && queries.cells() <= MAX_AUTO_CELLS && work <= MAX_AUTO_WORK
    })
}

fn effort(request: &Request) -> Effort {
    let (work, least_facets, most_facets) = match request.options.method {
        Method::Auto => (1 << 28, 0, usize::MAX),
        Method::KNorm => (1 << 31, usize::MAX, usize::MAX),
        // The recursion fits a body at every level.
        _ => (1 << 27, 512, 512),
    };
    Effort {
        work,
        least_facets,
        most_facets,
        error: 0.005,
        allow_walk: request.options.allow_unproven,
        rival: f64::INFINITY,
    }
}

/// For a plan whose pieces have at most these ranks, and which needs `extra` bytes while it writes one.
fn plan_needs<P: Iterator<Item = usize>>(
    request: &Request,
    pieces: impl Fn(usize) -> P,
    extra: impl Fn(&Request, usize) -> u64,
) -> Result<Needs> {
    let queries = Queries::of(&request.workload)?;
    Reduced::check_size(&queries)?;
    let rank = Reduced::most_rank(&queries);
    let cells = queries.cells();
    let backend = request.backend;
    let start = Needs { items: 1 + request.workload.term_count() as u64, ..Needs::default() };
    let blocks = pieces(rank).fold(start, |needs, rank| {
        needs.then(NoiseShape::needs(rank, cells)).then(Assembly::block_needs(&queries, rank))
    });
    // A piece is rounded in the coordinates of the whole, so every piece takes the scratch of the whole.
    let writing = NoiseShape::needs(rank, cells).scratch + Assembly::keep_size(rank, cells, backend);
    let steps = [writing, Assembly::finish_size(&queries, rank)];
    let held = Assembly::kept_size(rank, cells) + Piece::size(rank) + extra(request, rank);
    let scratch =
        Reduced::kept_size(&queries) + Reduced::scratch_size(&queries, backend).max(held + largest(&steps));
    Ok(Needs { scratch, ..blocks })
}

fn needs(request: &Request) -> Result<Needs> {
    let per_cell = cells::needs(request);
    let queries = Queries::of(&request.workload)?;
    if queries.determines_cells() {
        return per_cell;
    }
    let grouped = |rank: usize| (rank >= least_grouped_rank(request)).then_some(rank.min(Groups::MAX_RANK));
    let pieces = |rank: usize| {
        let groups = core::iter::repeat_n(rank.min(EXACT_RANK), grouped(rank).map_or(0, Groups::most));
        groups.chain([rank])
    };
    // The whole's shape is still held while the groups are written, which the room for costing them covers.
    let shaped = plan_needs(request, pieces, |request, rank| {
        let groups = grouped(rank).map_or(0, |rank| Groups::size(rank, queries.cells(), request.backend));
        Matrix::size(rank, rank) + groups
    })?;
    let per_cell = per_cell?;
    Ok(Needs { scratch: shaped.scratch + per_cell.scratch, ..shaped.then(per_cell) })
}

/// Up to the exact rank the method `k-norm` means `K` itself, but `auto` takes whatever is better.
fn least_grouped_rank(request: &Request) -> usize {
    if request.options.method == Method::Auto { 2 } else { EXACT_RANK + 1 }
}

fn write(request: &Request, draft: &mut Draft, work: &mut Workspace) -> Result<Findings> {
    let queries = Queries::of(&request.workload)?;
    if queries.determines_cells() {
        return cells::write(request, queries.cells(), draft, work);
    }
    let reduced = Reduced::of(&queries, work)?;
    let rank = reduced.rank;
    let workload = &request.workload;
    let source = Source { queries: &queries, reduced: &reduced, effort: effort(request) };

    let may_group = (least_grouped_rank(request)..=Groups::MAX_RANK).contains(&rank) && rank < reduced.cells;
    let groups = may_group.then(|| Groups::of(&reduced, work)).transpose()?;
    let rival = groups.as_ref().map_or(Ok(f64::INFINITY), |groups| groups.cost(source, work))?;
    let mut piece = Piece::whole(&reduced, work)?;
    let effort = Effort { rival, ..source.effort };
    let shape = NoiseShape::best(Source { effort, ..source }, &piece, usize::MAX, work)?;
    let walk_was_asked_for = matches!(&shape, NoiseShape::Body(body) if body.form == Form::Hull)
        && request.options.method != Method::Auto;
    let groups = groups.filter(|_| rival < shape.cost() && !walk_was_asked_for);
    if groups.is_none() && matches!(shape, NoiseShape::Cells { .. }) {
        return cells::write(request, rank, draft, work);
    }

    let mut assembly = Assembly::new(workload, source, draft, work)?;
    match groups {
        Some(groups) => groups.each(&mut piece, |piece| {
            let mut work = work.scope();
            let shape = NoiseShape::best(source, piece, 0, &mut work)?;
            write_piece(source, piece, &shape, &mut assembly, draft, &mut work)
        }),
        None => write_piece(source, &piece, &shape, &mut assembly, draft, &mut work.scope()),
    }?;
    assembly.finish(workload, source, draft, work)
}

/// Measures a piece with a share of its own, and keeps all of it.
fn write_piece(
    source: Source,
    piece: &Piece,
    shape: &NoiseShape,
    assembly: &mut Assembly,
    draft: &mut Draft,
    work: &mut Workspace,
) -> Result<()> {
    let measured = shape.measure(source, piece, (assembly.table, draft.new_share()), draft, work)?;
    let mut identity = work.matrix(piece.rank(), piece.rank())?;
    identity.fill_with(|i, j| f64::from(i == j));
    assembly.keep(&measured, identity.view(), work)
}
