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
use super::{Needs, Planner, Request, grouped};
use crate::error::Result;
use crate::geometry::reduced::Reduced;
use crate::linalg::Workspace;
use crate::plan::{Draft, Findings, Method, Plan};
use crate::privacy::account::budget::{Contributions, Neighbours, PrivacyLoss};
use crate::privacy::linear::strategy::Noise;
use crate::workload::Queries;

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

const GROUPED: Planner = Planner {
    method: Method::Laplace,
    needs: |request| grouped::needs(&FAMILY, request),
    write: |request, draft, work| grouped::write(&FAMILY, request, draft, work),
};

/// The most `rank·cells` of several terms on several axes that are also tried as one matrix. Its plan holds as many floats.
const MAX_JOINT_ENTRIES: usize = 1 << 21;

/// How the terms are planned.
enum Way {
    /// As one product, as marginals, or as one matrix. Terms that are too large to group are planned apart.
    Usual,
    Grouped,
    /// A search over one matrix can miss the structure of its terms, or find what no groups have. Only planning both can tell.
    Better,
}

impl Way {
    fn of(request: &Request) -> Result<Self> {
        let workload = &request.workload;
        let joint = joint(request)?;
        let is_one_axis = joint.is_some() && workload.sizes.len() == 1;
        if is_one_axis || !grouped::applies(&FAMILY, request) {
            return Ok(Self::Usual);
        }
        let is_small = |queries: Queries| Reduced::most_rank(&queries) * queries.cells() <= MAX_JOINT_ENTRIES;
        Ok(if joint.is_some_and(is_small) { Self::Better } else { Self::Grouped })
    }
}

pub(super) fn may_group(request: &Request) -> bool {
    matches!(Way::of(request), Ok(Way::Grouped | Way::Better))
}

fn needs(request: &Request) -> Result<Needs> {
    let trial = |planner: &Planner| {
        let room = planner.room(request)?;
        let scratch = SparePlan::size(room.plan).and(room.scratch);
        Ok(Needs { scratch, ..(planner.needs)(request)? })
    };
    match Way::of(request)? {
        Way::Usual => FAMILY.needs(request),
        Way::Grouped => (GROUPED.needs)(request),
        Way::Better => Ok(trial(&USUAL)?.or(trial(&GROUPED)?)),
    }
}

fn write(request: &Request, draft: &mut Draft, work: &mut Workspace) -> Result<Findings> {
    match Way::of(request)? {
        Way::Usual => FAMILY.write(request, draft, work),
        Way::Grouped => (GROUPED.write)(request, draft, work),
        Way::Better => {
            let usual = try_out(&USUAL, request, work)?;
            let grouped = if_it_applies(try_out(&GROUPED, request, work))?;
            let best = if grouped.is_some_and(|grouped| grouped.cost < usual.cost) { GROUPED } else { USUAL };
            Ok(Findings { rank: usual.rank, ..(best.write)(request, draft, work)? })
        }
    }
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
