//! Plans any list of products, in time and memory that follow the answers and not the domain.
//!
//! 1. Each [distinct factor](kinds) gets its own strategy, once. These make a [pool].
//! 2. The terms are [divided](partition) into groups. Each group is one block: a Kronecker product of strategies from the pool.
//!    Marginals may share [weighted tables](tables) instead.
//! 3. Where a group asks several things of one axis, a strategy for that [mixture](mixtures) joins the pool.
//! 4. If least squares over the blocks would be too large, some axes are [held](overlaps) to one strategy.
//! 5. With few terms, other divisions get a [trial](trials).
//! 6. The blocks are [written](assembly), with the [bases] that make their estimates [agree](crate::plan::agreement).

mod assembly;
mod bases;
mod kinds;
mod mixtures;
mod overlaps;
mod partition;
mod pool;
mod products;
mod solved;
mod tables;
mod trials;

use super::parts::{Family, check_product};
use super::{Needs, Request};
use crate::error::{Error, Result, Status, ensure};
use crate::linalg::{Size, Workspace};
use crate::plan::agreement::{Bounds, MAX_AXES, MAX_SHARED, Variances};
use crate::plan::{Deviations, Draft, Findings};
use crate::workload::Workload;
use crate::workload::subsets::{Selection, Subsets};
use bases::coordinate_limit;
use kinds::Kinds;
use mixtures::Mixer;
use overlaps::Load;
use partition::Partition;
use pool::Pool;
use products::Fitter;
use tables::Blocks;

/// Stands for no term, kind, strategy or item.
const NONE: u32 = u32::MAX;

const NOT_GROUPED: Error = Error::new(
    Status::TooLarge,
    "these terms have too many columns or distinct matrices to be planned together: ask for fewer or smaller tables",
);

/// Whether the request has several terms that are not all marginals, and is not too large to group.
pub(super) fn applies(family: &Family, request: &Request) -> bool {
    let workload = &request.workload;
    workload.term_count() > 1
        && !workload.terms().all(|term| term.is_marginal())
        && needs(family, request).is_ok()
}

/// Fails if the terms cannot be grouped. They must have no weights on single queries.
pub(super) fn needs(family: &Family, request: &Request) -> Result<Needs> {
    let workload = &request.workload;
    for term in workload.terms() {
        check_product(&term)?;
        ensure(term.axes.len() <= MAX_AXES && term.query_weights.len() == 0, NOT_GROUPED)?;
    }
    let kinds = Kinds::count(workload)?;
    let pool = Pool::needs(family, request)?;
    let blocks = Blocks::most(workload)?;
    let ranking = Subsets::size(workload, Selection::FullRank).unwrap_or_default();
    let choosing = Needs::scratch(tables::size(request)?.or(overlaps::size(workload, blocks)).or(ranking));
    let plan = pool.then(assembly::needs(request, kinds, blocks));
    let held = Kinds::size_of(workload, kinds)
        .and(Pool::size(request, kinds, pool))
        .and(Fitter::size(workload))
        .and(Partition::size(workload))
        .and(Blocks::size(blocks.count, workload.term_count()))
        .and(Mixer::size(kinds));
    let planning = plan.then(choosing).then(Needs::scratch(trials::size(request, plan)?)).holding(held);
    Ok(planning.then(Needs::scratch(judging_size(workload, planning.items)?)))
}

/// Whoever compares the finished plan with another predicts its error in the same scratch.
fn judging_size(workload: &Workload, items: u64) -> Result<Size> {
    let blocks = Blocks::most(workload)?;
    let axes = workload.sizes.len();
    let coordinates = |axis| coordinate_limit(workload, axis);
    let shared = (0..axes).map(coordinates).fold(1, usize::saturating_mul).min(MAX_SHARED);
    let bounds = Bounds { axes, members: blocks.count, subsets: blocks.subsets, shared };
    let own = Deviations::size_for(items.min(u32::MAX.into()) as usize);
    Ok(own.and(Variances::size(workload)).and(Variances::finding_size(workload, bounds, &coordinates)))
}

pub(super) fn write(
    family: &Family,
    request: &Request,
    draft: &mut Draft,
    work: &mut Workspace,
) -> Result<Findings> {
    let workload = &request.workload;
    let kinds = Kinds::new(workload, work)?;
    let mut pool = Pool::new(family, request, &kinds, work)?;
    let mut fitter = Fitter::take(workload, work)?;
    let mut partition = Partition::take(workload, work)?;
    let mut blocks = Blocks::take(Blocks::most(workload)?.count, workload.term_count(), work)?;
    let mut mixer = Mixer::take(kinds.len(), work)?;

    partition.choose(&pool, &mut fitter, |_| true, work)?;
    if mixer.mix_neighbours(&mut pool, &mut fitter, &partition, work)? {
        partition.choose(&pool, &mut fitter, |_| true, work)?;
    }
    while mixer.mix_groups(&mut pool, &mut fitter, &partition, work)? {
        partition.choose(&pool, &mut fitter, |_| true, work)?;
    }
    loop {
        blocks.choose(request, &pool, &mut fitter, &mut partition, work)?;
        let Load::Beyond(axes) = overlaps::load(&pool, &blocks, work)? else { break };
        overlaps::hold_one(&axes, &mut pool, &mut fitter, &mut partition, &mut mixer, work)?;
    }
    let plan = pool.needs.then(assembly::needs(request, kinds.len(), Blocks::most(workload)?));
    trials::improve(&pool, plan, &mut fitter, &mut partition, &mut blocks, work)?;
    assembly::write(request, &pool, &blocks, draft, work)
}
