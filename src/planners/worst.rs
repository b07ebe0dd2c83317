//! Makes sure that a plan for the worst query is no worse on it than the plan for the total.
//!
//! On long axes and under pure noise the searches are not exact, and the two objectives search different families.

use super::planner::{Room, SparePlan, if_it_applies};
use super::{PlanOptions, Request, build_alone, room_alone};
use crate::error::{BUFFER_TOO_SMALL, Result};
use crate::linalg::Workspace;
use crate::plan::{Findings, Objective, Plan, Summary, Unsealed};

fn for_total<'a>(request: &Request<'a>) -> Request<'a> {
    Request { options: PlanOptions { objective: Objective::Total, ..request.options }, ..*request }
}

pub(super) fn room(request: &Request) -> Result<Room> {
    let own = room_alone(request)?;
    let Some(rival) = if_it_applies(room_alone(&for_total(request)))? else { return Ok(own) };
    Ok(own.beside(rival))
}

/// Writes the better plan, unsealed, at the start of `out`, and returns its length.
pub(super) fn build(request: &Request, out: &mut [u8], work: &mut Workspace) -> Result<usize> {
    let length = build_alone(request, out, work)?;
    let total = for_total(request);
    let Some(room) = if_it_applies(room_alone(&total))? else { return Ok(length) };
    let own = Judged::of(request, &out[..length], work)?;
    let mut work = work.scope();
    let spare = SparePlan::take(room.plan, &mut work)?.bytes;
    let Some(rival_length) = if_it_applies(build_alone(&total, spare, &mut work))? else { return Ok(length) };
    let spare = &mut spare[..rival_length];
    let rival = Plan::open_draft(spare)?;
    let lower_bound = if rival.strategy.totals.gaussian == own.is_gaussian { own.lower_bound } else { 0.0 };
    let findings = Findings { lower_bound, ..rival.summary.findings };
    let summary = Summary { objective: Objective::Worst, findings, ..rival.summary };
    Unsealed(spare).set_summary(&summary)?;
    if Judged::of(request, spare, &mut work)?.worst >= own.worst {
        return Ok(length);
    }
    out.get_mut(..rival_length).ok_or(BUFFER_TOO_SMALL)?.copy_from_slice(spare);
    Ok(rival_length)
}

struct Judged {
    /// The largest weighted variance, or infinity if the plan cannot meet the budget that it was made for.
    worst: f64,
    lower_bound: f64,
    is_gaussian: bool,
}

impl Judged {
    fn of(request: &Request, plan: &[u8], work: &mut Workspace) -> Result<Self> {
        let plan = Plan::open_draft(plan)?;
        let accuracy = plan.accuracy(request.loss, request.options.neighbours, request.compared_at(), work);
        Ok(Self {
            worst: if_it_applies(accuracy)?.map_or(f64::INFINITY, |accuracy| accuracy.objective),
            lower_bound: plan.summary.findings.lower_bound,
            is_gaussian: plan.strategy.totals.gaussian,
        })
    }
}
