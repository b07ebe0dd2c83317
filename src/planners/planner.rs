//! What every method provides, and the steps that make a plan of it.

use super::{Needs, Request, balance};
use crate::error::{Error, Result, Status};
use crate::linalg::{Size, Workspace, layout};
use crate::plan::{Draft, Findings, Method, Summary};

/// One method.
#[derive(Clone, Copy)]
pub(super) struct Planner {
    pub method: Method,
    /// Fails quickly if the method cannot serve the request.
    pub needs: fn(&Request) -> Result<Needs>,
    pub write: fn(&Request, &mut Draft, &mut Workspace) -> Result<Findings>,
}

/// The memory that a plan is made in.
#[derive(Clone, Copy)]
pub(super) struct Room {
    /// The most bytes that the plan can take.
    pub plan: u64,
    pub scratch: Size,
}

impl Room {
    pub fn of(request: &Request, needs: Needs) -> Self {
        let outline = request.outline(needs);
        let steps = needs.scratch.or(balance::balance_size(request, needs.items));
        Self { plan: Draft::plan_size(&outline), scratch: Draft::size(&outline).and(steps) }
    }

    /// For one of two plans, whichever is made.
    pub fn or(self, other: Self) -> Self {
        Self { plan: self.plan.max(other.plan), scratch: self.scratch.or(other.scratch) }
    }

    /// For this plan, and then for a rival that is written in a [`SparePlan`].
    pub fn beside(self, rival: Self) -> Self {
        self.or(Self { scratch: SparePlan::size(rival.plan).and(rival.scratch), ..rival })
    }
}

layout! {
    /// Room for a plan that may be thrown away.
    pub(super) struct SparePlan(length: u64) {
        pub bytes: Bytes(length),
    }
}

impl Planner {
    pub fn room(&self, request: &Request) -> Result<Room> {
        (self.needs)(request).map(|needs| Room::of(request, needs))
    }

    /// Writes the plan, unsealed, at the start of `out`, and returns its length.
    pub fn build(&self, request: &Request, out: &mut [u8], work: &mut Workspace) -> Result<usize> {
        build_with(self.method, request, (self.needs)(request)?, out, work, |draft, work| {
            (self.write)(request, draft, work)
        })
    }
}

/// [`Planner::build`], for any writer with these needs.
pub(super) fn build_with(
    method: Method,
    request: &Request,
    needs: Needs,
    out: &mut [u8],
    work: &mut Workspace,
    write: impl FnOnce(&mut Draft, &mut Workspace) -> Result<Findings>,
) -> Result<usize> {
    let mut work = work.scope();
    let mut draft = Draft::new(&request.outline(needs), out, &mut work)?;
    let findings = write(&mut draft, &mut work.scope_within(|_| needs.scratch))?;
    let finished = draft.finish(&Summary {
        method,
        objective: request.options.objective,
        copies: request.options.copies as usize,
        findings,
        tuned_for: findings.split_components.map(|_| request.loss),
        candidates: [None; Summary::MAX_CANDIDATES],
    })?;
    let plan = finished.assemble(out)?;
    let mut work = work.scope_within(|_| balance::balance_size(request, needs.items));
    balance::balance(request, &findings, finished.shares, plan, &mut work)?;
    Ok(plan.len())
}

/// Whether an error says only that one way of planning does not suit the request, so that another may be tried.
///
/// Every other error ends the planning. Above all, want of memory does: the plan must not depend on the buffers.
pub(super) fn does_not_apply(error: &Error) -> bool {
    matches!(
        error.status(),
        // The workload passes one of this method's limits, or underflows in the form that it needs.
        Status::TooLarge | Status::InvalidWorkload
        // Its noise cannot meet the budget or the options.
        | Status::InvalidBudget | Status::Unsupported
        // Its optimiser broke down on these queries.
        | Status::Numerical
    )
}

/// `None` in place of an error that means [`does_not_apply`].
pub(super) fn if_it_applies<T>(result: Result<T>) -> Result<Option<T>> {
    match result {
        Err(error) if does_not_apply(&error) => Ok(None),
        other => other.map(Some),
    }
}
