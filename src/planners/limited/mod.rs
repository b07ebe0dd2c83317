//! Planning within a limit on the stripped plan's bytes.
//!
//! Each method keeps its [usual] plan if that fits. Otherwise its noise is planned in up to three ways: as
//! [products](apart), as [one matrix](joint), and on [each cell](cells). The first two take each factor from a
//! [ladder] of smaller strategies. The most accurate plan that fits wins.
//!
//! What is tried never depends on the limit, except that what cannot fit is left out. So more room gives no worse plan.

mod apart;
mod beside;
mod bytes;
pub(super) mod cells;
mod dense;
mod joint;
mod knapsack;
mod ladder;
mod marginals;
mod patterns;
mod replacing;
mod usual;

use super::auto::{FirstRefusal, Trial, attempt};
use super::balance::match_peaks;
use super::methods::{contenders, planner};
use super::parts::Family;
use super::planner::{Planner, Room, SparePlan};
use super::{PlanOptions, Request, gaussian, laplace};
use crate::error::{BUFFER_TOO_SMALL, Error, Result, Status};
use crate::geometry::aim::Aim;
use crate::linalg::Workspace;
use crate::plan::{Method, Objective, Plan, Summary, Unsealed};
use crate::privacy::account::calibration::unit_noise;

const NOTHING_FITS: Error = Error::new(
    Status::TooLarge,
    "no plan fits the limit on its bytes: raise the limit, or ask for fewer tables",
);
const NOTHING_SMALLER: Error = Error::new(
    Status::TooLarge,
    "this method has no plan that fits the limit on its bytes: raise the limit, or use the method `auto`",
);

/// The ladder of K-norm noise: a body with fewer facets still holds every column, but less snugly.
const FACETS: [usize; 8] = [0, 4, 12, 32, 80, 200, 500, 1500];

/// What the smaller plans ask of a request whose method is named.
impl Request<'_> {
    fn limit(&self) -> u64 {
        self.options.max_plan_bytes.unwrap_or(u64::MAX)
    }

    fn aim(&self) -> Aim {
        Aim {
            gaussian: self.options.method == Method::Gaussian,
            worst: self.options.objective == Objective::Worst,
        }
    }

    fn family(&self) -> &'static Family {
        if self.aim().gaussian { &gaussian::FAMILY } else { &laplace::FAMILY }
    }

    fn with_method(&self, method: Method) -> Self {
        Self { options: PlanOptions { method, ..self.options }, adjust_peaks: Some(match_peaks), ..*self }
    }
}

/// The methods to try, each with its [`least_over_gaussian`](super::methods::Contest::least_over_gaussian).
fn methods(request: &Request) -> impl Iterator<Item = (&'static Planner, f64)> {
    let named = planner(request.options.method).map(|planner| (planner, 0.0));
    let contending = contenders(request).map(|(planner, contest)| (planner, contest.least_over_gaussian));
    named.into_iter().chain(contending.filter(move |_| named.is_none()))
}

/// The ways to a smaller plan with this method's Gaussian or Laplace noise. The paper's methods have none.
fn smaller_ways(request: &Request, method: Method) -> impl Iterator<Item = Planner> {
    let ways: &[Planner] = match method {
        Method::Gaussian if unit_noise(request.loss, true).is_err() => &[],
        Method::Gaussian | Method::Laplace => &[apart::PLANNER, joint::PLANNER, cells::PLANNER],
        // It falls back on each cell even with no limit. Under `auto`, Laplace noise has tried that.
        Method::KNorm if request.options.method == method => &[cells::PLANNER],
        _ => &[],
    };
    ways.iter().map(move |way| Planner { method, ..*way })
}

pub(super) fn room(request: &Request) -> Result<Room> {
    // A request that is wrong in itself is refused as it is with no limit.
    if let Some(error) = super::usual_room(request).err().filter(|error| error.status() != Status::TooLarge) {
        return Err(error);
    }
    let mut refusal = FirstRefusal::default();
    let mut most: Option<Room> = None;
    let mut include = |room: Room| most = Some(most.unwrap_or(room).or(room));
    for (planner, _) in methods(request) {
        let named = request.with_method(planner.method);
        if let Some(room) =
            refusal.note(planner.room(request))?.filter(|_| usual::may_fit_at_any_rank(&named))
        {
            include(Room { scratch: room.scratch.or(usual::may_fit_size(&named)), ..room });
        }
        for way in smaller_ways(request, planner.method) {
            refusal.note(way.room(&named))?.into_iter().for_each(&mut include);
        }
    }
    let most = most.ok_or(refusal.or(NOTHING_SMALLER))?;
    Ok(Room { scratch: SparePlan::size(most.plan).and(most.scratch), ..most })
}

/// Writes the best plan that fits, unsealed, at the start of `out`, and returns its length.
pub(super) fn build(request: &Request, out: &mut [u8], work: &mut Workspace) -> Result<usize> {
    let room = room(request)?;
    let mut work = work.scope_within(|_| room.scratch);
    let spare = SparePlan::take(room.plan, &mut work)?.bytes;
    let mut contest = Contest {
        out,
        spare,
        best: None,
        gaussian_bound: 0.0,
        smallest: None,
        refusal: FirstRefusal::default(),
    };
    let mut candidates = [None; Summary::MAX_CANDIDATES];
    for ((planner, least_over_gaussian), slot) in methods(request).zip(&mut candidates) {
        let bound = contest.gaussian_bound * least_over_gaussian;
        if contest.best.is_none_or(|best| best.objective > bound) {
            *slot = contest.enter_method(planner, request, &mut work)?.map(|trial| trial.candidate);
        }
    }

    let Some(best) = contest.best else {
        let has_ladder = matches!(request.options.method, Method::Auto | Method::Gaussian | Method::Laplace);
        let error = if has_ladder { NOTHING_FITS } else { NOTHING_SMALLER };
        return Err(contest
            .smallest
            .map_or(contest.refusal.or(error), |bytes| error.with_least_bytes(bytes)));
    };
    if request.options.method == Method::Auto {
        let summary = Summary { tuned_for: Some(request.loss), candidates, ..best.summary };
        Unsealed(&mut out[..best.length]).set_summary(&summary)?;
    }
    Ok(best.length)
}

/// The plans so far.
struct Contest<'b> {
    /// Holds the best one that fits.
    out: &'b mut [u8],
    spare: &'b mut [u8],
    best: Option<Trial>,
    /// The largest [`Trial::gaussian_bound`].
    gaussian_bound: f64,
    /// The fewest bytes that any has taken.
    smallest: Option<usize>,
    refusal: FirstRefusal,
}

impl Contest<'_> {
    /// Returns the method's best plan that fits.
    fn enter_method(
        &mut self,
        planner: &Planner,
        request: &Request,
        work: &mut Workspace,
    ) -> Result<Option<Trial>> {
        let named = request.with_method(planner.method);
        let may_fit = self.refusal.note(planner.room(request))?.is_some()
            && self.refusal.note(usual::may_fit(&named, work))? == Some(true);
        if may_fit && let Some(usual) = self.enter(planner, request, f64::INFINITY, work)? {
            return Ok(Some(usual));
        }
        let mut best: Option<Trial> = None;
        for most_facets in FACETS.into_iter().filter(|_| may_fit && planner.method == Method::KNorm) {
            let fewer = Request { most_facets, ..*request };
            let Some(trial) = self.enter(planner, &fewer, f64::INFINITY, work)? else { break };
            best = best.filter(|best| best.objective <= trial.objective).or(Some(trial));
        }
        for way in smaller_ways(request, planner.method) {
            // Two ways may give one strategy, and then only rounding tells them apart.
            let to_beat = best.map_or(f64::INFINITY, |best| best.objective * (1.0 - 1e-7));
            best = self.enter(&way, &named, to_beat, work)?.or(best);
        }
        Ok(best)
    }

    /// Returns the plan if it applies, fits, and has no higher objective than `to_beat`.
    fn enter(
        &mut self,
        planner: &Planner,
        request: &Request,
        to_beat: f64,
        work: &mut Workspace,
    ) -> Result<Option<Trial>> {
        let Some(trial) = self.refusal.note(attempt(planner, request, self.spare, work))? else {
            return Ok(None);
        };
        let plan = &self.spare[..trial.length];
        let bytes = Plan::open_draft(plan)?.stripped_size();
        self.smallest = Some(bytes.min(self.smallest.unwrap_or(bytes)));
        self.gaussian_bound = self.gaussian_bound.max(trial.gaussian_bound);
        if bytes as u64 > request.limit() || trial.objective > to_beat {
            return Ok(None);
        }
        if self.best.is_none_or(|best| trial.objective < best.objective) {
            self.out.get_mut(..trial.length).ok_or(BUFFER_TOO_SMALL)?.copy_from_slice(plan);
            self.best = Some(trial);
        }
        Ok(Some(trial))
    }
}
