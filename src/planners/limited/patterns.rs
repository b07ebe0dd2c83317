//! The rungs that store no matrix: the cells, trees and Toeplitz strategies.

use super::bytes;
use super::ladder::{Ladder, Offer, Rung};
use crate::error::{Error, Result, Status};
use crate::geometry::intervals::{interval_weights, interval_weights_size};
use crate::geometry::laplace::trees::Branching;
use crate::geometry::patterns::search::{best_steps, best_tree};
use crate::geometry::patterns::{Care, Decoded, Decoding, Pattern, TermRows, toeplitz_work};
use crate::geometry::toeplitz::{Grain, MAX_STEPS, Step};
use crate::linalg::{Size, Workspace, layout};
use crate::plan::{Draft, MAX_ANSWERS};
use crate::planners::Needs;
use crate::planners::gaussian::MAX_BOUNDED_CELLS;
use crate::planners::parts::{AxisPlan, write_identity};
use crate::privacy::linear::factor::NewFactor;
use crate::workload::{AxisKind, AxisQueries, Queries};

/// The levels of a tree.
pub(super) const DEPTHS: [usize; 6] = [2, 3, 4, 5, 6, 7];
/// See [`Grain::growth`].
pub(super) const GROWTHS: [usize; 15] = [1536, 384, 168, 96, 60, 42, 30, 24, 16, 12, 8, 6, 4, 2, 1];

/// A Toeplitz strategy is not offered if its cost would take more operations to find.
const MAX_WORK: u64 = 1 << 29;

layout! {
    struct Searching(ladder: &Ladder) {
        steps: [Step; if ladder.request.aim().gaussian { MAX_STEPS } else { 0 }],
        decoding: Decoding(&ladder.queries, ladder.request.aim()),
    }
}

layout! {
    struct Bounding(cells: usize) {
        weights: [f64; cells],
    }
}

fn grain(ladder: &Ladder, growth: usize) -> Grain {
    // A column is a few times longer than its first entry.
    Grain { first_value: f64::from(1 << ladder.bits.0.saturating_sub(2).clamp(2, 20)), growth }
}

fn identity<'a>(queries: &Queries<'a>) -> Option<AxisQueries<'a>> {
    if let Queries::Axis(axis) = *queries {
        Some(axis).filter(|axis| axis.kind == AxisKind::Identity)
    } else {
        None
    }
}

/// Patterns follow the order of the cells, so they are for one axis.
pub(super) fn rungs(ladder: &Ladder) -> impl Iterator<Item = Rung> {
    let cells = ladder.queries.cells();
    let has_one_axis = matches!(ladder.queries, Queries::Axis(_)) || ladder.request.workload.sizes.len() == 1;
    let trees = DEPTHS.into_iter().filter(move |&depth| {
        depth <= cells.ilog2() as usize / 4 + 2 && bytes::pattern(depth) <= ladder.reach
    });
    let toeplitz =
        GROWTHS.into_iter().filter(|_| ladder.request.aim().gaussian).scan(0, move |before, growth| {
            let steps = grain(ladder, growth).steps(cells);
            let is_new = core::mem::replace(before, steps) != steps;
            let is_quick = toeplitz_work(&ladder.queries, steps, Care::Exact) <= MAX_WORK;
            (is_quick && bytes::pattern(steps) <= ladder.reach).then_some(is_new.then_some(growth))
        });
    let all = trees.map(|depth| Rung::Tree { depth });
    all.chain(toeplitz.flatten().map(|growth| Rung::Toeplitz { growth })).filter(move |_| has_one_axis)
}

/// For any of them, and for [`lower_bound`].
pub(super) fn needs(ladder: &Ladder) -> Needs {
    if identity(&ladder.queries).is_some() {
        return Needs::items(3);
    }
    let stored = ladder.queries.term_rows().filter(|&rows| rows <= MAX_ANSWERS);
    let profiles = stored.fold(Size::ZERO, |size, rows| size.and(Size::of::<f64>(rows)));
    let cells = ladder.queries.cells();
    let bounding = Bounding::size(cells).and(interval_weights_size(cells)).only_if(bounded(ladder).is_some());
    Needs {
        items: 2 + ladder.queries.term_rows().count() as u64,
        payload: Size::of::<Step>(MAX_STEPS).and(profiles).bytes(),
        scratch: Searching::size(ladder).or(bounding),
    }
}

/// Finds the rung's pattern, and calls `then` with it. `None` if the axis is too short for one.
fn with_pattern<T>(
    ladder: &Ladder,
    rung: Rung,
    work: &mut Workspace,
    then: impl FnOnce(Pattern, &mut Decoded, &Workspace) -> T,
) -> Result<Option<T>> {
    let queries = &ladder.queries;
    let aim = ladder.request.aim();
    let mut work = work.scope();
    let Searching { steps, mut decoding } = Searching::take(ladder, &mut work)?;
    let levels: Branching;
    let pattern = match rung {
        Rung::Toeplitz { growth } => {
            let count = best_steps(queries, aim, grain(ladder, growth), steps, &mut decoding);
            Pattern::Toeplitz(&steps[..count])
        }
        Rung::Tree { depth } => {
            let total_weight = 1 << ladder.bits.0.clamp(4, 10);
            let Some(found) = best_tree(queries, aim, depth, total_weight, &mut decoding) else {
                return Ok(None);
            };
            levels = found;
            Pattern::Tree(&levels[..depth])
        }
        _ => Pattern::CELLS,
    };
    Ok(Some(then(pattern, &mut Decoded::new(queries, pattern, &mut decoding), &work)))
}

pub(super) fn offer(ladder: &Ladder, rung: Rung, work: &mut Workspace) -> Result<Option<Offer>> {
    with_pattern(ladder, rung, work, |(Pattern::Toeplitz(pairs) | Pattern::Tree(pairs)), decoded, _| Offer {
        bytes: bytes::pattern(pairs.len()),
        error: decoded.error(ladder.request.aim(), Care::Exact),
    })
}

/// The [`Offer::error`] of noise on each cell.
pub(super) fn cells_error(ladder: &Ladder, work: &mut Workspace) -> Result<f64> {
    if let Some(axis) = identity(&ladder.queries) {
        return Ok(if ladder.request.aim().worst { 1.0 } else { libm::sqrt(axis.cells as f64) });
    }
    Ok(offer(ladder, Rung::Cells, work)?.map_or(f64::INFINITY, |offer| offer.error))
}

pub(super) fn write(
    ladder: &Ladder,
    rung: Rung,
    draft: &mut Draft,
    work: &mut Workspace,
) -> Result<AxisPlan> {
    let cells = ladder.queries.cells();
    if identity(&ladder.queries).is_some() {
        return write_identity(cells, draft);
    }
    let written = with_pattern(ladder, rung, work, |pattern, decoded, work| {
        let is_cells = matches!(rung, Rung::Cells);
        let factor = draft.factor(&match pattern {
            _ if is_cells => NewFactor::Identity { cells },
            Pattern::Toeplitz(steps) => NewFactor::Toeplitz { cells, steps },
            Pattern::Tree(levels) => NewFactor::Tree { cells, levels },
        })?;
        let decoder = if is_cells { draft.copy_decoder(cells) } else { draft.solve_decoder(factor) }?;
        for term in TermRows::of(&ladder.queries) {
            write_profile(&term, decoded, draft, work)?;
        }
        Ok(AxisPlan { factor, decoder, profile: decoder + 1, ..AxisPlan::default() })
    })?;
    written
        .unwrap_or(Err(Error::new(Status::Numerical, "the axis is too short for a tree: try another limit")))
}

fn write_profile(term: &TermRows, decoded: &mut Decoded, draft: &mut Draft, work: &Workspace) -> Result<()> {
    if term.count > MAX_ANSWERS {
        let variances = decoded.variances(term, work)?;
        return draft.omitted_profile(term.count, variances.total, variances.largest).map(drop);
    }
    let written = draft.profile(term.count, |fields| {
        decoded.each_deviation(term, |row, deviation| {
            if row.is_multiple_of(1 << 12) {
                work.report("predicting each query's error", row as f64 / term.count as f64)?;
            }
            fields.floats([deviation])
        })
    });
    written.map(drop)
}

fn bounded<'a>(ladder: &Ladder<'a>) -> Option<AxisQueries<'a>> {
    let Queries::Axis(axis) = ladder.queries else { return None };
    (ladder.request.aim().gaussian && axis.is_intervals() && axis.cells <= MAX_BOUNDED_CELLS).then_some(axis)
}

/// On the objective of any Gaussian strategy, where that is quick to find. Otherwise zero.
pub(super) fn lower_bound(ladder: &Ladder, work: &mut Workspace) -> Result<f64> {
    let aim = ladder.request.aim();
    let total = match (identity(&ladder.queries), bounded(ladder)) {
        (Some(axis), _) if aim.gaussian => axis.cells as f64,
        (_, Some(axis)) => {
            let mut work = work.scope();
            let Bounding { weights } = Bounding::take(axis.cells, &mut work)?;
            interval_weights(&axis, 1e-3, weights, &mut work)?
        }
        _ => 0.0,
    };
    Ok(if aim.worst { total / ladder.queries.rows() as f64 } else { total })
}
