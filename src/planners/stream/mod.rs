//! Plans a stream: one step's strategy as for a single release, and then a timeline for its noise.
//!
//! Each variance is the step's times the timeline's, so the two are chosen apart. They meet in two places. An (ε, δ) budget
//! allows both families of noise, whose timelines differ; and under a limit on bytes, they share the room.

mod buffers;
mod goal;
mod ladder;
mod shifts;
mod trees;

use super::auto::{FirstRefusal, NO_METHOD};
use super::planner::{Room, SparePlan};
use super::{PlanOptions, Request};
use crate::error::{BUFFER_TOO_SMALL, Error, Result};
use crate::linalg::Workspace;
use crate::plan::{Candidate, Findings, Method, Plan, Summary, Unsealed};
use crate::privacy::account::budget::{Contributions, Neighbours, PrivacyLoss};
use crate::privacy::account::over_time::cost_of_neighbours;
use crate::privacy::stream::timeline::Timeline;
use goal::Goal;
use ladder::{Ladder, Rung};

pub(super) fn is_asked(options: &PlanOptions) -> bool {
    options.steps.is_some() || options.window.is_some()
}

/// A request for one step, for each family of noise that could win.
fn families<'a>(request: &Request<'a>) -> impl Iterator<Item = Request<'a>> {
    // A stream pays for replacing by a factor, whatever the strategy. And its proofs cover no random walk.
    let neighbours = Neighbours::AddRemove;
    let options =
        PlanOptions { steps: None, window: None, neighbours, allow_unproven: false, ..request.options };
    let step = Request { options, ..*request };
    let both = match request.loss {
        PrivacyLoss::Approximate { epsilon, .. }
            if options.method == Method::Auto && request.pure_noise_could_win() =>
        {
            let gaussian = Request { options: PlanOptions { method: Method::Gaussian, ..options }, ..step };
            [Some(gaussian), Some(Request { loss: PrivacyLoss::Pure { epsilon }, ..step })]
        }
        _ => [Some(step), None],
    };
    both.into_iter().flatten()
}

fn is_gaussian(step: &Request) -> bool {
    match step.options.method {
        Method::Gaussian | Method::Spherical => true,
        Method::Laplace | Method::KNorm | Method::GeneralizedKNorm => false,
        Method::Auto | Method::Decomposition => !matches!(step.loss, PrivacyLoss::Pure { .. }),
    }
}

/// The same request, with so many of its bytes kept for the timeline.
fn leaving<'a>(step: &Request<'a>, bytes: u64) -> Request<'a> {
    let max_plan_bytes = step.options.max_plan_bytes.map(|limit| limit.saturating_sub(bytes));
    Request { options: PlanOptions { max_plan_bytes, ..step.options }, ..*step }
}

pub(super) fn room(request: &Request) -> Result<Room> {
    Goal::of(&request.options)?;
    let limits = if request.options.max_plan_bytes.is_some() { usize::MAX } else { 1 };
    let mut refusal = FirstRefusal::default();
    let mut most: Option<Room> = None;
    for step in families(request) {
        for bytes in Ladder::possible_bytes().take(limits) {
            if let Some(room) = refusal.note(super::room(&leaving(&step, bytes)))? {
                most = Some(most.unwrap_or(room).or(room));
            }
        }
    }
    let most = most.ok_or(refusal.or(NO_METHOD))?;
    let plan = most.plan + Unsealed::TIMELINE_SIZE as u64;
    let spare = SparePlan::size(spare_length(request, plan));
    Ok(Room { plan, scratch: spare.and(most.scratch.or(buffers::search_size())) })
}

/// The best plan so far stays in the caller's buffer, so each later one is written beside it.
fn spare_length(request: &Request, longest_plan: u64) -> u64 {
    if families(request).count() > 1 || request.options.max_plan_bytes.is_some() { longest_plan } else { 0 }
}

/// Writes the best plan, unsealed, at the start of `out`, and returns its length.
pub(super) fn build(request: &Request, out: &mut [u8], work: &mut Workspace) -> Result<usize> {
    let room = room(request)?;
    let mut work = work.scope_within(|_| room.scratch);
    let mut contest = Contest {
        request,
        goal: Goal::of(&request.options)?,
        out,
        spare: SparePlan::take(spare_length(request, room.plan), &mut work)?.bytes,
        best: None,
        candidates: [None; Summary::MAX_CANDIDATES],
        smallest: u64::MAX,
        refusal: FirstRefusal::default(),
    };
    for step in families(request) {
        contest.enter_family(&step, &mut work)?;
    }
    contest.finish()
}

/// A finished plan, and how good it is.
#[derive(Clone, Copy)]
struct Entry {
    length: usize,
    objective: f64,
    summary: Summary,
}

/// The plans so far.
struct Contest<'b> {
    request: &'b Request<'b>,
    goal: Goal,
    /// Holds the best one.
    out: &'b mut [u8],
    spare: &'b mut [u8],
    best: Option<Entry>,
    candidates: [Option<Candidate>; Summary::MAX_CANDIDATES],
    /// The fewest bytes of any that did not fit, if one did not.
    smallest: u64,
    refusal: FirstRefusal,
}

impl Contest<'_> {
    /// Gives the step's plan all the room that it can have, and the timeline what is left. While a better timeline did not
    /// fit, it tries again with room kept for that one.
    fn enter_family(&mut self, step: &Request, work: &mut Workspace) -> Result<()> {
        let goal = self.goal;
        let ladder = Ladder::new(&goal, is_gaussian(step), work)?;
        let limit = step.options.max_plan_bytes.unwrap_or(u64::MAX);
        let mut best: Option<Entry> = None;
        let mut spare_bytes = 0;
        for (rung, kept) in ladder.rungs() {
            if kept <= spare_bytes {
                continue;
            }
            let buffer = if self.best.is_some() { &mut *self.spare } else { &mut *self.out };
            let step = leaving(step, kept);
            let built = super::room(&step).and_then(|_| super::build(&step, buffer, work));
            if let Some(bytes) = built.as_ref().err().and_then(Error::least_bytes) {
                self.smallest = self.smallest.min(u64::from(bytes) + kept);
            }
            let Some(length) = self.refusal.note(built)? else { break };
            spare_bytes = limit - Plan::open_draft(&buffer[..length])?.stripped_size() as u64;
            let rung = ladder.best_within(spare_bytes).unwrap_or(rung);
            let entry = complete(self.request, &goal, rung, buffer, length, work);
            let Some(entry) = self.refusal.note(entry)? else { break };
            best = best.filter(|best| best.objective <= entry.objective).or(Some(entry));
            self.keep_if_best(entry)?;
        }
        let tried = best.iter().flat_map(|best| best.summary.candidates).flatten();
        let free = self.candidates.iter_mut().filter(|slot| slot.is_none());
        free.zip(tried).for_each(|(slot, candidate)| *slot = Some(candidate));
        Ok(())
    }

    fn keep_if_best(&mut self, entry: Entry) -> Result<()> {
        match self.best {
            Some(best) if best.objective <= entry.objective => return Ok(()),
            Some(_) => {
                let place = self.out.get_mut(..entry.length).ok_or(BUFFER_TOO_SMALL)?;
                place.copy_from_slice(&self.spare[..entry.length]);
            }
            None => {}
        }
        self.best = Some(entry);
        Ok(())
    }

    fn finish(self) -> Result<usize> {
        let Some(Entry { length, mut summary, .. }) = self.best else {
            let error = self.refusal.or(NO_METHOD);
            let is_too_large = self.smallest < u64::MAX;
            return Err(if is_too_large { error.with_least_bytes(self.smallest as usize) } else { error });
        };
        summary.candidates = [None; Summary::MAX_CANDIDATES];
        if self.request.options.method == Method::Auto {
            summary = Summary { tuned_for: Some(self.request.loss), candidates: self.candidates, ..summary };
        }
        Unsealed(&mut self.out[..length]).set_summary(&summary).map(|()| length)
    }
}

/// Adds a timeline to the step's plan of this `length`, and works out what the two give together.
///
/// The finished plan could say that itself, but its exact calibration takes time for every step.
fn complete(
    request: &Request,
    goal: &Goal,
    rung: Rung,
    buffer: &mut [u8],
    length: usize,
    work: &mut Workspace,
) -> Result<Entry> {
    let plan = Plan::open_draft(&buffer[..length])?;
    let step = plan.accuracy(request.loss, Neighbours::AddRemove, Contributions::ONE_RECORD, work)?;
    let timeline = Timeline { steps: goal.steps, window: goal.window, correlation: rung.correlation() };
    let time = timeline.over_time();
    let neighbours = cost_of_neighbours(&plan.strategy, request.options.neighbours)?;
    let first = |contributions| neighbours * neighbours * rung.first_variance(goal.steps, contributions);

    let mut summary = plan.summary;
    let own = Candidate {
        method: summary.method,
        total_variance: step.total_variance,
        max_variance: step.max_variance,
    };
    summary.candidates[0].get_or_insert(own);
    for candidate in summary.candidates.iter_mut().flatten() {
        candidate.total_variance *= first(Contributions::ONE_RECORD) * time.total;
        candidate.max_variance *= first(Contributions::ONE_RECORD) * time.largest;
    }
    // The bound was for one release.
    summary.findings = Findings { lower_bound: 0.0, ..summary.findings };
    let objective = step.objective * first(goal.contributions) * goal.judge(time);
    Ok(Entry { length: Unsealed::add_timeline(buffer, length, &timeline)?, objective, summary })
}
