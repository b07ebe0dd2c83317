//! The K-norm methods: noise whose density falls off with the norm of a convex body around the workload's columns.

mod assembly;
mod cells;
mod cube;
mod groups;
mod recursion;
mod shape;

pub(super) use recursion::{DECOMPOSITION_PLANNER, GENERALIZED_PLANNER};

use super::{Needs, Planner, Request};
use crate::error::{Error, Result, Status, ensure};
use crate::geometry::bodies::{EXACT_RANK, Effort, Form};
use crate::geometry::reduced::Reduced;
use crate::linalg::{Backend, Size, Square, Workspace};
use crate::plan::{Draft, Findings, Method};
use crate::workload::Queries;
use assembly::Assembly;
use groups::Groups;
use shape::{NoiseShape, Piece, PieceBounds, Place, Source};

pub(super) const PLANNER: Planner = Planner { method: Method::KNorm, needs, write };

/// The most `queries·cells·rank` that `auto` spends on learning the rank, and the most cells that it lists for a product.
const MAX_AUTO_WORK: u64 = 1 << 27;
const MAX_AUTO_CELLS: usize = 1 << 16;

/// Whether `auto` should spend time on K-norm noise. If the queries determine the cells, Laplace noise covers it.
pub(super) fn could_win(request: &Request) -> bool {
    request.pure_noise_could_win()
        && !request.options.timing_safe
        && Queries::of(&request.workload).is_ok_and(|queries| {
            let entries = (queries.rows() as u64).saturating_mul(queries.cells() as u64);
            let work = entries.saturating_mul(Reduced::most_rank(&queries) as u64);
            // A matrix on one axis is written out already, and Laplace noise learns its rank at any size.
            let is_written = request.workload.sizes.len() == 1 && queries.has_matrix();
            let is_quick = match is_written {
                true => work <= MAX_AUTO_WORK || queries.rows() <= Groups::MAX_RANK,
                false => work <= MAX_AUTO_WORK && queries.cells() <= MAX_AUTO_CELLS,
            };
            is_quick && !queries.determines_cells()
        })
}

/// Refuses a request that allows no K-norm noise.
fn check_allowed(request: &Request) -> Result<()> {
    let message = "this method adds K-norm noise, which has no timing-safe sampler: use the method `laplace`";
    ensure(!request.options.timing_safe, Error::new(Status::Unsupported, message))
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
        most_facets: most_facets.min(request.most_facets),
        error: 0.005,
        allow_walk: request.options.allow_unproven,
        rival: f64::INFINITY,
    }
}

/// What is written for a plan whose pieces have at most these ranks. Only the first may be the whole workload.
pub(super) fn pieces_needs(
    request: &Request,
    queries: &Queries,
    ranks: impl Iterator<Item = usize>,
) -> Needs {
    let routes = Needs::items(1 + request.workload.term_count() as u64);
    ranks.enumerate().fold(routes, |needs, (index, rank)| {
        let piece = PieceBounds { rank, cells: queries.cells(), may_be_whole: index == 0 };
        needs
            .then(NoiseShape::block_needs(piece, effort(request)))
            .then(Assembly::block_needs(queries, piece))
    })
}

fn needs(request: &Request) -> Result<Needs> {
    let per_cell = cells::needs(request);
    let queries = Queries::of(&request.workload)?;
    if queries.determines_cells() {
        return per_cell;
    }
    check_allowed(request)?;
    Reduced::check_size(&queries)?;
    let per_cell = per_cell?;
    let rank = Reduced::most_rank(&queries);
    let cells = queries.cells();
    let backend = request.backend;
    let may_group = rank >= least_grouped_rank(request);
    let grouped_rank = rank.min(Groups::MAX_RANK);
    let group_rank = rank.min(EXACT_RANK);

    // The whole's shape is still held while the groups are written.
    let writing_groups =
        NoiseShape::size(group_rank, cells, effort(request), write_piece_size(grouped_rank, cells, backend));
    let writing = write_piece_size(rank, cells, backend).or(writing_groups.only_if(may_group));
    let shaping = Piece::size(rank).and(NoiseShape::size(rank, cells, effort(request), writing));
    let choosing = Groups::choosing_size(grouped_rank, cells, backend).only_if(may_group);
    let measuring = Groups::size(grouped_rank).only_if(may_group).and(choosing.or(shaping));
    let scratch = Assembly::size(rank, cells)
        .and(measuring.or(Assembly::finish_size(&queries, rank)).or(per_cell.scratch));

    let groups = core::iter::repeat_n(group_rank, if may_group { Groups::most(grouped_rank) } else { 0 });
    let written = pieces_needs(request, &queries, core::iter::once(rank).chain(groups)).then(per_cell);
    Ok(Needs { scratch, ..written }.reducing(&queries, backend))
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
    let source = Source { queries: &queries, reduced: &reduced, effort: effort(request) };
    let mut assembly = Assembly::take(reduced.rank, reduced.cells, work)?;
    if write_blocks(request, source, &mut assembly, draft, &mut work.scope())? {
        assembly.finish(&request.workload, source, draft, work)
    } else {
        cells::write(request, reduced.rank, draft, work)
    }
}

/// Measures the queries as one piece or in groups. Writes nothing, and returns false, if noise on each cell is better.
fn write_blocks(
    request: &Request,
    source: Source,
    assembly: &mut Assembly,
    draft: &mut Draft,
    work: &mut Workspace,
) -> Result<bool> {
    let reduced = source.reduced;
    let rank = reduced.rank;
    let may_group = (least_grouped_rank(request)..=Groups::MAX_RANK).contains(&rank) && rank < reduced.cells;
    let groups = may_group.then(|| Groups::of(reduced, work)).transpose()?;
    let rival = groups.as_ref().map_or(Ok(f64::INFINITY), |groups| groups.cost(source, work))?;
    let mut piece = Piece::whole(reduced, work)?;
    let effort = Effort { rival, ..source.effort };
    let shape = NoiseShape::best(Source { effort, ..source }, &piece, usize::MAX, work)?;
    let walk_was_asked_for = matches!(&shape, NoiseShape::Body(body) if body.form == Form::Hull)
        && request.options.method != Method::Auto;
    let groups = groups.filter(|_| rival < shape.cost() && !walk_was_asked_for);
    if groups.is_none() && matches!(shape, NoiseShape::Cells { .. }) {
        return Ok(false);
    }

    assembly.start(&request.workload, draft)?;
    match groups {
        Some(groups) => groups.each(&mut piece, |piece| {
            let mut work = work.scope();
            let shape = NoiseShape::best(source, piece, 0, &mut work)?;
            write_piece(source, piece, &shape, assembly, draft, &mut work)
        }),
        None => write_piece(source, &piece, &shape, assembly, draft, work),
    }?;
    Ok(true)
}

/// For any piece of a workload of this rank.
fn write_piece_size(rank: usize, cells: usize, backend: Backend) -> Size {
    NoiseShape::measure_size(rank, cells, Square::size(rank).and(Assembly::keep_size(rank, cells, backend)))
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
    let work = &mut work
        .scope_within(|backend| write_piece_size(source.reduced.rank, source.reduced.cells, backend));
    let place = Place { table: assembly.table, share: draft.new_share() };
    let measured = shape.measure(source, piece, place, draft, work)?;
    let mut identity = Square::take(piece.rank(), work)?.matrix;
    identity.fill_with(|i, j| f64::from(i == j));
    assembly.keep(&measured, identity.view(), work)
}
