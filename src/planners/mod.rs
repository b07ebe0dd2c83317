//! Finds a strategy for a workload, and writes it as a plan. Nothing here sees data, so nothing here needs trust.
//!
//! Each method is a [`Planner`]: it says what memory it [`Needs`], then fills in a
//! [`Draft`](crate::plan::Draft). [`methods`] lists them.

mod auto;
mod axis_items;
mod balance;
mod bits;
mod dense;
mod gaussian;
mod grouped;
mod k_norm;
mod laplace;
mod limited;
mod methods;
mod needs;
mod options;
mod paper;
mod parts;
mod per_cell;
mod planner;
mod profiles;
mod request;
mod rounding;
mod stream;
#[cfg(all(test, feature = "alloc"))]
mod tests;
mod worst;

use needs::Needs;
pub use options::PlanOptions;
use planner::{Planner, Room};
use request::Request;

use crate::error::{BUFFER_TOO_SMALL, Error, Result, Status, ensure};
use crate::linalg::{Backend, Workspace};
use crate::plan::{Objective, Plan, Unsealed};
use crate::privacy::account::budget::PrivacyLoss;
use crate::workload::Workload;

/// The buffers that planning needs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct PlanSizes {
    /// The most bytes that the plan can take.
    pub plan: u64,
    /// The bytes of [`Workspace`].
    pub workspace: u64,
}

impl PlanSizes {
    fn of(room: Room) -> Self {
        Self { plan: room.plan, workspace: room.scratch.for_caller() }
    }

    fn require(&self, out: &[u8], work: &Workspace) -> Result<()> {
        ensure(out.len() as u64 >= self.plan, BUFFER_TOO_SMALL)?;
        work.require(self.workspace)
    }
}

fn room(request: &Request) -> Result<Room> {
    if stream::is_asked(&request.options) {
        return stream::room(request);
    }
    if request.options.objective == Objective::Worst { worst::room(request) } else { room_alone(request) }
}

/// For the request's own objective, with no rival.
fn room_alone(request: &Request) -> Result<Room> {
    match request.options.max_plan_bytes {
        Some(_) => limited::room(request),
        None if per_cell::applies(request) => per_cell::room(request),
        None => usual_room(request),
    }
}

/// With no limit on the plan's bytes.
fn usual_room(request: &Request) -> Result<Room> {
    match methods::planner(request.options.method) {
        Some(planner) => planner.room(request),
        None => auto::room(request),
    }
}

/// Writes the plan, unsealed, at the start of `out`, and returns its length.
fn build(request: &Request, out: &mut [u8], work: &mut Workspace) -> Result<usize> {
    if stream::is_asked(&request.options) {
        return stream::build(request, out, work);
    }
    match request.options.objective {
        Objective::Worst => worst::build(request, out, work),
        Objective::Total => build_alone(request, out, work),
    }
}

fn build_alone(request: &Request, out: &mut [u8], work: &mut Workspace) -> Result<usize> {
    match request.options.max_plan_bytes {
        Some(_) => limited::build(request, out, work),
        None if per_cell::applies(request) => per_cell::build(request, out, work),
        None => usual_build(request, out, work),
    }
}

fn usual_build(request: &Request, out: &mut [u8], work: &mut Workspace) -> Result<usize> {
    match methods::planner(request.options.method) {
        Some(planner) => planner.build(request, out, work),
        None => auto::build(request, out, work),
    }
}

/// The buffers that [`plan`] needs. With the portable back end they are the same on every target.
pub fn plan_sizes(
    workload: &Workload,
    loss: PrivacyLoss,
    options: &PlanOptions,
    backend: Backend,
) -> Result<PlanSizes> {
    room(&Request::new(workload, loss, options, backend)?).map(PlanSizes::of)
}

/// Finds a strategy, and returns the plan, whose bytes start `out`.
///
/// `loss` picks the family of noise. The plan can then be measured at any budget which that family can meet.
pub fn plan<'o>(
    workload: &Workload,
    loss: PrivacyLoss,
    options: &PlanOptions,
    out: &'o mut [u8],
    work: &mut Workspace,
) -> Result<Plan<'o>> {
    Plan::open_own(write_plan(workload, loss, options, out, work)?)
}

pub(crate) fn write_plan<'o>(
    workload: &Workload,
    loss: PrivacyLoss,
    options: &PlanOptions,
    out: &'o mut [u8],
    work: &mut Workspace,
) -> Result<&'o [u8]> {
    let request = Request::new(workload, loss, options, work.backend())?;
    PlanSizes::of(room(&request)?).require(out, work)?;
    let length = build(&request, out, work)?;
    Unsealed(&mut out[..length]).seal()?;
    Ok(&out[..length])
}

/// [`plan_sizes`] for [`plan_gaussian`].
pub fn plan_gaussian_sizes(
    workload: &Workload,
    loss: PrivacyLoss,
    options: &PlanOptions,
    backend: Backend,
) -> Result<PlanSizes> {
    let is_stream = "this call plans one release: plan a stream with the general call";
    ensure(!stream::is_asked(options), Error::new(Status::Unsupported, is_stream))?;
    gaussian::SMALL_PLANNER.room(&Request::new(workload, loss, options, backend)?).map(PlanSizes::of)
}

/// [`plan`] with [`Method::Gaussian`](crate::Method::Gaussian), whatever the options say. Firmware that calls this
/// links no other method. Nor does it link the search for smaller plans, so it refuses a plan that is larger than
/// [`PlanOptions::max_plan_bytes`]; nor joint planning, so terms that are too large for one matrix are planned apart.
/// It refuses a stream.
pub fn plan_gaussian<'o>(
    workload: &Workload,
    loss: PrivacyLoss,
    options: &PlanOptions,
    out: &'o mut [u8],
    work: &mut Workspace,
) -> Result<Plan<'o>> {
    plan_gaussian_sizes(workload, loss, options, work.backend())?.require(out, work)?;
    let length =
        gaussian::SMALL_PLANNER.build(&Request::new(workload, loss, options, work.backend())?, out, work)?;
    Unsealed(&mut out[..length]).seal()?;
    let plan = Plan::open_own(&out[..length])?;
    let too_large = "the optimal Gaussian plan passes the limit on its bytes: raise the limit, or plan with the general \
                     call, which finds smaller ones";
    let fits = options.max_plan_bytes.is_none_or(|limit| plan.stripped_size() as u64 <= limit);
    ensure(fits, Error::new(Status::TooLarge, too_large)).map(|()| plan)
}
