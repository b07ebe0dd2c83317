//! Finds a strategy for a workload, and writes it as a plan. Nothing here sees data, so nothing here needs trust.
//!
//! Each method is a [`Planner`]: it says what memory it [`Needs`], then fills in a [`Draft`].

mod auto;
mod axis_items;
mod balance;
mod dense;
mod gaussian;
mod k_norm;
mod laplace;
mod needs;
mod options;
mod paper;
mod parts;
mod profiles;
mod request;
mod rounding;

use needs::Needs;
pub use options::PlanOptions;
use request::Request;

use crate::error::{BUFFER_TOO_SMALL, Result, ensure};
use crate::linalg::{Backend, Workspace, layout};
use crate::plan::{Draft, Findings, Method, Plan, Summary, Unsealed};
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

layout! {
    /// Room for a plan that may be thrown away.
    struct SparePlan(length: u64) {
        bytes: Bytes(length),
    }
}

/// One method.
struct Planner {
    method: Method,
    /// Fails quickly if the method cannot serve the request.
    needs: fn(&Request) -> Result<Needs>,
    write: fn(&Request, &mut Draft, &mut Workspace) -> Result<Findings>,
}

impl Planner {
    fn of(method: Method) -> Option<&'static Self> {
        match method {
            Method::Auto => None,
            Method::Gaussian => Some(&gaussian::PLANNER),
            Method::Decomposition => Some(&paper::decomposition::PLANNER),
            Method::Spherical => Some(&paper::spherical::PLANNER),
            Method::GeneralizedKNorm => Some(&k_norm::GENERALIZED_PLANNER),
            Method::KNorm => Some(&k_norm::PLANNER),
            Method::Laplace => Some(&laplace::PLANNER),
        }
    }

    fn sizes(&self, request: &Request) -> Result<PlanSizes> {
        let needs = (self.needs)(request)?;
        let finishing = balance::balance_size(request, needs.items);
        let outline = request.outline(needs);
        let workspace = Draft::size(&outline).and(needs.scratch.or(finishing));
        Ok(PlanSizes { plan: Draft::plan_size(&outline), workspace: workspace.for_caller() })
    }

    /// Writes the plan, unsealed, at the start of `out`, and returns its length.
    fn build(&self, request: &Request, out: &mut [u8], work: &mut Workspace) -> Result<usize> {
        let mut work = work.scope();
        let mut draft = Draft::new(&request.outline((self.needs)(request)?), out, &mut work)?;
        let findings = (self.write)(request, &mut draft, &mut work.scope())?;
        let finished = draft.finish(&Summary {
            method: self.method,
            objective: request.options.objective,
            copies: request.options.copies as usize,
            findings,
            tuned_for: findings.split_components.map(|_| request.loss),
            candidates: [None; Summary::MAX_CANDIDATES],
        })?;
        let plan = finished.assemble(out)?;
        balance::balance(request, &findings, finished.shares, plan, &mut work)?;
        Ok(plan.len())
    }
}

impl PlanSizes {
    fn require(&self, out: &[u8], work: &Workspace) -> Result<()> {
        ensure(out.len() as u64 >= self.plan, BUFFER_TOO_SMALL)?;
        work.require(self.workspace)
    }
}

/// The buffers that [`plan`] needs. With the portable back end they are the same on every target.
pub fn plan_sizes(
    workload: &Workload,
    loss: PrivacyLoss,
    options: &PlanOptions,
    backend: Backend,
) -> Result<PlanSizes> {
    let request = Request::new(workload, loss, options, backend)?;
    Planner::of(options.method).map_or_else(|| auto::sizes(&request), |planner| planner.sizes(&request))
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
    plan_sizes(workload, loss, options, work.backend())?.require(out, work)?;
    let length = match Planner::of(options.method) {
        Some(planner) => planner.build(&request, out, work)?,
        None => auto::build(&request, out, work)?,
    };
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
    gaussian::PLANNER.sizes(&Request::new(workload, loss, options, backend)?)
}

/// [`plan`] with [`Method::Gaussian`], whatever the options say. Firmware that calls this links no other method.
pub fn plan_gaussian<'o>(
    workload: &Workload,
    loss: PrivacyLoss,
    options: &PlanOptions,
    out: &'o mut [u8],
    work: &mut Workspace,
) -> Result<Plan<'o>> {
    plan_gaussian_sizes(workload, loss, options, work.backend())?.require(out, work)?;
    let length =
        gaussian::PLANNER.build(&Request::new(workload, loss, options, work.backend())?, out, work)?;
    Unsealed(&mut out[..length]).seal()?;
    Plan::open_own(&out[..length])
}
