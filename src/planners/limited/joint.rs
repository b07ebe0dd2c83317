//! A smaller plan for all the terms as one matrix.

use super::bytes;
use super::ladder::{Ladder, SecondBlocks, WrittenBlock, rank};
use crate::error::{Error, Result, Status, ensure};
use crate::linalg::Workspace;
use crate::plan::{Draft, Findings, Method};
use crate::planners::bits::Bits;
use crate::planners::parts::joint;
use crate::planners::{Needs, Planner, Request};
use crate::privacy::linear::strategy::{MAX_WORDS, TOO_MANY_WORDS};
use crate::workload::Queries;

pub(super) const PLANNER: Planner = Planner { method: Method::Auto, needs, write };

fn ladder<'a>(request: &Request<'a>) -> Result<Ladder<'a>> {
    let workload = &request.workload;
    let is_listable = matches!(joint(request), Ok(Some(_)));
    let has_weights = workload.terms().any(|term| term.query_weights.len() > 0);
    // Patterns serve several terms on one axis, however long it is.
    let applies = is_listable || (workload.sizes.len() == 1 && (workload.term_count() > 1 || has_weights));
    ensure(applies, Error::new(Status::Unsupported, "these terms are planned apart: try another limit"))?;
    let queries = Queries::of(workload)?;
    ensure(queries.cells() < MAX_WORDS, TOO_MANY_WORDS)?;
    let block = bytes::block(request, 1);
    let reach =
        request.limit().saturating_sub(bytes::frame(request) + bytes::table(workload.sizes.len()) + block);
    Ok(Ladder {
        request: *request,
        queries,
        bits: Bits::BLOCK,
        second_blocks: Some(SecondBlocks { bytes: block, count: request.options.copies.into() }),
        is_listable,
        is_only_factor: true,
        reach,
    })
}

fn needs(request: &Request) -> Result<Needs> {
    Ok(ladder(request)?.needs()?.then(Needs::items(7 + 3 * request.workload.term_count() as u64)))
}

fn write(request: &Request, draft: &mut Draft, work: &mut Workspace) -> Result<Findings> {
    let ladder = ladder(request)?;
    let rank = rank(&ladder.queries, work)?;
    let mut best = 0;
    let mut least = f64::INFINITY;
    ladder.offers(rank, work, |place, offer| {
        if offer.bytes <= ladder.reach && offer.error < least {
            best = place;
            least = offer.error;
        }
    })?;
    let written = ladder.write(rank, best, draft, work)?;

    let axes = 0..request.workload.sizes.len();
    let share = draft.new_share();
    let table = draft.table(axes.clone())?;
    let first = WrittenBlock { plan: written.main, run: None, share: 1.0 };
    let mut links = [None; 2];
    for (link, WrittenBlock { plan, run, share: relative }) in
        links.iter_mut().zip([first].into_iter().chain(written.second))
    {
        let factors = [plan.factor].into_iter().chain(run);
        let block = draft.block(request.family().noise, share.relative(relative), table, factors)?;
        *link =
            Some((draft.component(axes.clone(), [plan.decoder].into_iter(), [(block, 1.0)])?, plan.profile));
    }
    for term in 0..request.workload.term_count() {
        draft.route(
            term,
            false,
            links.iter().flatten().map(|&(component, first)| (component, [first + term])),
        )?;
    }
    Ok(written.main.findings)
}
