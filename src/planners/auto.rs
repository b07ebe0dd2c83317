//! Plans with every family of noise that could win at this budget, and keeps the best.

use super::Request;
use super::methods::contenders;
use super::planner::{Planner, Room, SparePlan, does_not_apply};
use crate::error::{BUFFER_TOO_SMALL, Error, Result, Status};
use crate::linalg::Workspace;
use crate::plan::{Candidate, Plan, Summary, Unsealed};
use crate::privacy::account::budget::Neighbours;
use crate::privacy::account::calibration::unit_noise;

pub(super) const NO_METHOD: Error =
    Error::new(Status::Unsupported, "no method suits these options: name one");

/// Why the first method that did not apply did not. If none applies, that is what the caller is told.
#[derive(Default)]
pub(super) struct FirstRefusal(Option<Error>);

impl FirstRefusal {
    /// `None` if the method does not apply. Any other error is passed on.
    pub fn note<T>(&mut self, result: Result<T>) -> Result<Option<T>> {
        match result {
            Err(error) if does_not_apply(&error) => {
                self.0.get_or_insert(error);
                Ok(None)
            }
            other => other.map(Some),
        }
    }

    pub fn or(self, otherwise: Error) -> Error {
        self.0.unwrap_or(otherwise)
    }

    fn into_error(self) -> Error {
        self.or(NO_METHOD)
    }
}

pub(super) fn room(request: &Request) -> Result<Room> {
    let mut refusal = FirstRefusal::default();
    let mut most: Option<Room> = None;
    for (planner, _) in contenders(request) {
        if let Some(room) = refusal.note(planner.room(request))? {
            most = Some(most.unwrap_or(room).or(room));
        }
    }
    let most = most.ok_or(refusal.into_error())?;
    Ok(Room { scratch: SparePlan::size(spare_length(request, most.plan)).and(most.scratch), ..most })
}

/// The best plan so far stays in the caller's buffer, so each later one is written beside it.
fn spare_length(request: &Request, longest_plan: u64) -> u64 {
    if contenders(request).count() > 1 { longest_plan } else { 0 }
}

/// Writes the best plan, unsealed, at the start of `out`, and returns its length.
pub(super) fn build(request: &Request, out: &mut [u8], work: &mut Workspace) -> Result<usize> {
    let room = room(request)?;
    let mut work = work.scope_within(|_| room.scratch);
    let spare = SparePlan::take(spare_length(request, room.plan), &mut work)?.bytes;
    let mut candidates = [None; Summary::MAX_CANDIDATES];
    let mut refusal = FirstRefusal::default();
    let mut best: Option<Trial> = None;
    let mut gaussian_bound = 0.0f64;
    for ((planner, contest), slot) in contenders(request).zip(&mut candidates) {
        let to_beat = best.as_ref().map(|best| best.objective);
        if to_beat.is_some_and(|objective| objective <= gaussian_bound * contest.least_over_gaussian) {
            continue;
        }
        let buffer = if best.is_some() { &mut *spare } else { &mut *out };
        let Some(trial) = refusal.note(attempt(planner, request, buffer, &mut work))? else { continue };
        *slot = Some(trial.candidate);
        gaussian_bound = gaussian_bound.max(trial.gaussian_bound);
        if to_beat.is_some_and(|objective| objective <= trial.objective) {
            continue;
        }
        if best.is_some() {
            out.get_mut(..trial.length).ok_or(BUFFER_TOO_SMALL)?.copy_from_slice(&spare[..trial.length]);
        }
        best = Some(trial);
    }
    let best = best.ok_or(refusal.into_error())?;
    let summary = Summary { tuned_for: Some(request.loss), candidates, ..best.summary };
    Unsealed(&mut out[..best.length]).set_summary(&summary)?;
    Ok(best.length)
}

/// A finished plan, and how good it is.
#[derive(Clone, Copy)]
pub(super) struct Trial {
    pub length: usize,
    pub objective: f64,
    /// It shows that no Gaussian noise with σ = 1/ε has a lower objective than this, for records that may share a cell.
    /// Zero if it shows nothing.
    pub gaussian_bound: f64,
    pub candidate: Candidate,
    pub summary: Summary,
}

pub(super) fn attempt(
    planner: &Planner,
    request: &Request,
    out: &mut [u8],
    work: &mut Workspace,
) -> Result<Trial> {
    let length = planner.build(request, out, work)?;
    Trial::of(request, &out[..length], work)
}

impl Trial {
    /// Variances are divided by the square of a person's records, so they are those for one record as a rule.
    pub fn of(request: &Request, bytes: &[u8], work: &mut Workspace) -> Result<Self> {
        let plan = Plan::open_draft(bytes)?;
        let neighbours = request.options.neighbours;
        let limit = request.compared_at();
        let accuracy = plan.accuracy(request.loss, neighbours, limit, work)?;
        let records = f64::from(limit.limit());
        let mut gaussian_bound = 0.0;
        if plan.strategy.totals.gaussian && neighbours == Neighbours::AddRemove {
            let fitting = f64::from(limit.in_cells(plan.strategy.grid_cells()));
            let noise = unit_noise(request.loss, false)? * fitting / records;
            gaussian_bound = plan.summary.findings.lower_bound * noise * noise;
        }
        let candidate = Candidate {
            method: plan.summary.method,
            total_variance: accuracy.total_variance / (records * records),
            max_variance: accuracy.max_variance / (records * records),
        };
        let objective = accuracy.objective / (records * records);
        Ok(Self { length: bytes.len(), objective, gaussian_bound, candidate, summary: plan.summary })
    }
}
