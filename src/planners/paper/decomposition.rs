//! The method `decomposition`: the paper's Gaussian noise mechanism, with one block for each subspace `Uᵢ`.
//!
//! The paper outputs `Ax + √k·Σ rᵢUᵢwᵢ`. That is the same as measuring each `UᵢᵀA`, whose sensitivity is `rᵢ`, with
//! one `k`th of the budget, and mapping the results back.

use core::ops::Range;

use crate::analysis::lower_bounds::gaussian::{gaussian_bound, gaussian_bound_size};
use crate::error::Result;
use crate::geometry::decomposition::{
    Decomposition, TOLERANCE, check_worst_query_game, worst_query_game, worst_query_game_size,
};
use crate::geometry::reduced::Reduced;
use crate::linalg::{Size, Square, View, Workspace, layout};
use crate::plan::{Draft, Findings, Method, Objective};
use crate::planners::bits::Bits;
use crate::planners::profiles::{profiles_needs, write_profiles};
use crate::planners::rounding::{
    bias_per_record, bias_size, responses, responses_size, round_strategy, round_strategy_size,
};
use crate::planners::{Needs, Planner, Request, k_norm};
use crate::privacy::account::budget::PrivacyLoss;
use crate::privacy::linear::strategy::Noise;
use crate::workload::Queries;

pub(in crate::planners) const PLANNER: Planner = Planner {
    method: Method::Decomposition,
    needs: |request| (for_budget(request).needs)(request),
    write: |request, draft, work| (for_budget(request).write)(request, draft, work),
};

const GAUSSIAN_PLANNER: Planner = Planner { method: Method::Decomposition, needs, write };

fn for_budget(request: &Request) -> &'static Planner {
    match request.loss {
        PrivacyLoss::Pure { .. } => &k_norm::DECOMPOSITION_PLANNER,
        _ => &GAUSSIAN_PLANNER,
    }
}

layout! {
    struct Blocks(rank: usize, cells: usize) {
        strategy: Matrix(rank, cells),
        inverse: Matrix(rank, cells),
    }
}

layout! {
    /// Each block's component and first profile, and room for its rows.
    struct Parts(rank: usize, cells: usize, blocks: usize) {
        links: [[u32; 2]; blocks],
        part: Matrix(rank, cells),
    }
}

fn needs(request: &Request) -> Result<Needs> {
    let queries = Queries::of(&request.workload)?;
    let backend = request.backend;
    Reduced::check_size(&queries)?;
    let rank = Reduced::most_rank(&queries);
    let cells = queries.cells();
    let (blocks, solving) = match request.options.objective {
        Objective::Total => {
            let blocks = Decomposition::block_count(rank);
            (blocks, Decomposition::size(rank, cells, write_blocks_size(&queries, rank, blocks), backend))
        }
        Objective::Worst => {
            check_worst_query_game(&queries)?;
            let steps = worst_query_game_size(&queries, backend).or(write_blocks_size(&queries, rank, 1));
            (1, Square::size(rank).and(steps))
        }
    };
    let blocks = blocks as u64;
    let terms = request.workload.term_count() as u64;
    let profiles = profiles_needs(&queries, rank);
    Ok(Needs {
        items: 1 + terms + blocks * (5 + terms + profiles.items),
        payload: 2 * Size::of_matrix(rank, cells).bytes() + blocks * profiles.payload,
        scratch: Reduced::size(&queries, solving, backend)
            .or(gaussian_bound_size(&request.workload, backend)),
    })
}

fn write_blocks_size(queries: &Queries, rank: usize, blocks: usize) -> Size {
    let cells = queries.cells();
    let rounding =
        round_strategy_size(rank, rank, cells).or(responses_size(rank, rank)).or(bias_size(queries, rank));
    let writing = Parts::size(rank, cells, blocks).and(profiles_needs(queries, rank).scratch);
    Blocks::size(rank, cells).and(rounding.or(writing))
}

fn write(request: &Request, draft: &mut Draft, work: &mut Workspace) -> Result<Findings> {
    let lower_bound = gaussian_lower_bound(request, work)?;
    let queries = Queries::of(&request.workload)?;
    let reduced = Reduced::of(&queries, work)?;
    let rank = reduced.rank;
    let findings = match request.options.objective {
        Objective::Total => {
            // Let U₁, …, Uₖ be the base decomposition, and rᵢ = maxⱼ ‖Uᵢᵀaⱼ‖.
            let root = Decomposition::of(&reduced, &reduced.gram, TOLERANCE, work)?.into_unit_blocks();
            let blocks = (0..Decomposition::block_count(rank)).map(|i| Decomposition::columns_of(rank, i));
            write_blocks(request, &reduced, root.view(), blocks, draft, work)
        }
        Objective::Worst => {
            let mut root = Square::take(rank, work)?.matrix;
            worst_query_game(&queries, &reduced, &mut root, work)?;
            write_blocks(request, &reduced, root.view(), core::iter::once(0..rank), draft, work)
        }
    }?;
    Ok(Findings { lower_bound, ..findings })
}

/// No Gaussian strategy has a lower objective at σ = 1. The worst query is no better than the mean.
pub(super) fn gaussian_lower_bound(request: &Request, work: &mut Workspace) -> Result<f64> {
    let total = gaussian_bound(&request.workload, work)?;
    Ok(if request.options.objective == Objective::Total {
        total
    } else {
        total / request.workload.queries() as f64
    })
}

/// Measures each run of the rows of `T` with an equal share of the budget, where `root = Tᵀ`.
fn write_blocks(
    request: &Request,
    reduced: &Reduced,
    root: View,
    blocks: impl ExactSizeIterator<Item = Range<usize>>,
    draft: &mut Draft,
    work: &mut Workspace,
) -> Result<Findings> {
    let queries = Queries::of(&request.workload)?;
    let rank = reduced.rank;
    let cells = reduced.cells;
    let work = &mut work.scope_within(|_| write_blocks_size(&queries, rank, blocks.len()));

    // Rounded blocks are not quite orthogonal, so the way back is the inverse of all of them together.
    let Blocks { mut strategy, mut inverse } = Blocks::take(rank, cells, work)?;
    let exact = round_strategy(&queries, reduced, root, Bits::BLOCK, &mut strategy, work)?;
    responses(reduced, strategy.view(), &mut inverse, work)?;
    let bias_per_record =
        if exact { 0.0 } else { bias_per_record(&queries, strategy.view(), inverse.view(), work)? };

    let Parts { links, mut part } = Parts::take(rank, cells, blocks.len(), work)?;
    let axes = 0..request.workload.sizes.len();
    let share = draft.new_share();
    let table = draft.table(axes.clone())?;
    for (rows, link) in blocks.zip(&mut *links) {
        part.reshape(rows.len(), cells);
        part.fill_with(|i, j| strategy[(rows.start + i, j)]);
        let factor = draft.dense_factor(part.view())?;
        let block = draft.block(Noise::Gaussian, share, table, [factor].into_iter())?;
        part.fill_with(|i, j| inverse[(rows.start + i, j)]);
        let decoder = draft.dense_decoder(part.view())?;
        let component = draft.component(axes.clone(), [decoder].into_iter(), [(block, 1.0)])?;
        *link = [component as u32, write_profiles(&queries, &part, draft, work)? as u32];
    }
    for term in 0..request.workload.term_count() {
        let links = links.iter().map(|&[component, profile]| (component as usize, [profile as usize + term]));
        draft.route(term, false, links)?;
    }
    Ok(Findings { rank: rank as u64, bias_per_record, ..Findings::default() })
}
