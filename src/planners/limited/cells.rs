//! Noise on each cell of one table that holds every term: nearly always the smallest plan of all.

use super::ladder::{rank, rank_size};
use crate::error::{Result, ensure};
use crate::linalg::{Size, Workspace};
use crate::plan::{Draft, Findings, Method};
use crate::planners::laplace::cells;
use crate::planners::parts::{Part, joint, several_marginals, write_parts};
use crate::planners::{Needs, Planner, Request};
use crate::privacy::linear::strategy::{MAX_WORDS, TOO_MANY_WORDS};
use crate::workload::Queries;
use crate::workload::subsets::{Selection, Subsets};

pub(in crate::planners) const PLANNER: Planner = Planner { method: Method::Auto, needs, write };

fn needs(request: &Request) -> Result<Needs> {
    let workload = &request.workload;
    ensure(cells::count(workload) < MAX_WORDS, TOO_MANY_WORDS)?;
    let ranking = if let Ok(Some(queries)) = joint(request) {
        rank_size(&queries, request.backend)
    } else {
        let factors = workload.terms().flat_map(|term| term.factors());
        let each = factors.map(|(_, factor)| rank_size(&Queries::Axis(factor), request.backend));
        let marginals = if several_marginals(request) {
            Subsets::size(workload, Selection::Marginals)?
        } else {
            Size::ZERO
        };
        let shared = Subsets::size(workload, Selection::FullRank).unwrap_or_default();
        each.fold(marginals.or(shared.only_if(workload.term_count() > 1)), Size::or)
    };
    Ok(cells::needs(workload).then(Needs::scratch(ranking)))
}

fn write(request: &Request, draft: &mut Draft, work: &mut Workspace) -> Result<Findings> {
    let workload = &request.workload;
    cells::write(workload, request.family().noise, draft, work)?;
    let only_rank = |rank| Findings { rank, ..Findings::default() };
    if let Ok(Some(queries)) = joint(request) {
        return Ok(only_rank(rank(&queries, work)? as u64));
    }
    write_parts(request, work, |part, work| match part {
        Part::Marginals => Ok(only_rank(Subsets::new(workload, Selection::Marginals, work)?.rank())),
        Part::Product(_, term) => {
            let ranks = term.factors().map(|(_, factor)| Ok(rank(&Queries::Axis(factor), work)? as u64));
            ranks.product::<Result<u64>>().map(only_rank)
        }
    })
}
