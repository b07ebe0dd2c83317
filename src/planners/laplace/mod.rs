//! The method `laplace`: independent Laplace noise on the best strategy that can be found.
//!
//! Noise on each cell and on each query is among the strategies tried at every step, so neither does better.

mod axis;
pub(super) mod cells;
mod cover;
mod extra_rows;
pub(super) mod marginals;
pub(super) mod own_rows;
mod tables;
mod tree;

use super::parts::{Family, joint};
use super::planner::{SparePlan, if_it_applies};
use super::{Needs, Planner, Request};
use crate::error::Result;
use crate::linalg::Workspace;
use crate::plan::{Draft, Findings, Method, Objective, Plan};
use crate::privacy::account::budget::{Contributions, Neighbours, PrivacyLoss};
use crate::privacy::linear::strategy::{MAX_WORDS, Noise};
use crate::workload::Term;

pub(super) const PLANNER: Planner = Planner { method: Method::Laplace, needs, write };

pub(super) const FAMILY: Family = Family {
    noise: Noise::Laplace,
    is_long: axis::is_long,
    axis_needs: axis::needs,
    write_axis: axis::write,
    marginals_needs: marginals::needs,
    write_marginals: marginals::write,
};

const USUAL: Planner = Planner {
    method: Method::Laplace,
    needs: |request| FAMILY.needs(request),
    write: |request, draft, work| FAMILY.write(request, draft, work),
};

const APART: Planner = Planner {
    method: Method::Laplace,
    needs: |request| FAMILY.needs_apart(request),
    write: |request, draft, work| FAMILY.write_apart(request, draft, work),
};

/// What may beat the usual division of the workload. Only planning both can tell.
enum Rival {
    /// A search over one matrix can miss the structure of its terms.
    Apart,
    /// Terms planned apart split the budget, which one table for them all does not.
    Cells,
}

impl Rival {
    fn of(request: &Request) -> Result<Option<Self>> {
        let workload = &request.workload;
        let worst = request.options.objective == Objective::Worst;
        if joint(request)?.is_some() {
            let divisible = workload.sizes.len() > 1 && if_it_applies(FAMILY.needs_apart(request))?.is_some();
            return Ok(divisible.then_some(Self::Apart));
        }
        let mixed = workload.term_count() > 1 && !workload.terms().all(|term| term.is_marginal());
        let could_win = mixed
            && cells::count(workload) < MAX_WORDS
            && cells::cost(workload, worst) < most_cost_apart(request);
        Ok(could_win.then_some(Self::Cells))
    }
}

/// The cost with noise on each cell of each term's own table, and the best shares of the budget.
fn most_cost_apart(request: &Request) -> f64 {
    let worst = request.options.objective == Objective::Worst;
    let power = if worst { 2.0 } else { 3.0 };
    let root = |term: Term| {
        let sizes = term.factors().map(|(_, factor)| factor.magnitudes());
        let cost = sizes.map(|sizes| if worst { sizes.row_squares } else { sizes.squares }).product::<f64>();
        libm::pow(term.weight * cost, 1.0 / power)
    };
    libm::pow(request.workload.terms().map(root).sum(), power)
}

fn needs(request: &Request) -> Result<Needs> {
    let trial = |planner: &Planner| {
        let room = planner.room(request)?;
        let scratch = SparePlan::size(room.plan).and(room.scratch);
        Ok(Needs { scratch, ..(planner.needs)(request)? })
    };
    match Rival::of(request)? {
        None => FAMILY.needs(request),
        Some(Rival::Apart) => Ok(trial(&USUAL)?.or(trial(&APART)?)),
        Some(Rival::Cells) => Ok(trial(&USUAL)?.or(cells::needs(&request.workload))),
    }
}

fn write(request: &Request, draft: &mut Draft, work: &mut Workspace) -> Result<Findings> {
    let Some(rival) = Rival::of(request)? else { return FAMILY.write(request, draft, work) };
    let usual = try_out(&USUAL, request, work)?;
    let rival_wins = match rival {
        Rival::Apart => {
            if_it_applies(try_out(&APART, request, work))?.is_some_and(|apart| apart.cost < usual.cost)
        }
        Rival::Cells => {
            cells::cost(&request.workload, request.options.objective == Objective::Worst) <= usual.cost
        }
    };
    let findings = match rival {
        Rival::Apart if rival_wins => FAMILY.write_apart(request, draft, work)?,
        Rival::Cells if rival_wins => {
            cells::write(&request.workload, Noise::Laplace, draft, work).map(|()| Findings::default())?
        }
        _ => FAMILY.write(request, draft, work)?,
    };
    Ok(Findings { rank: usual.rank, ..findings })
}

/// What a plan that was thrown away showed.
struct Trial {
    /// The objective at ε = 1, without the Laplace distribution's factor of two.
    cost: f64,
    rank: u64,
}

/// Plans in scratch memory.
fn try_out(planner: &Planner, request: &Request, work: &mut Workspace) -> Result<Trial> {
    let mut work = work.scope();
    let out = SparePlan::take(planner.room(request)?.plan, &mut work)?.bytes;
    let length = planner.build(request, out, &mut work)?;
    let plan = Plan::open_draft(&out[..length])?;
    let loss = PrivacyLoss::Pure { epsilon: 1.0 };
    let accuracy = plan.accuracy(loss, Neighbours::AddRemove, Contributions::ONE_RECORD, &mut work)?;
    Ok(Trial { cost: accuracy.objective / 2.0, rank: plan.rank() })
}
