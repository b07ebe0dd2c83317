//! Plans with every family of noise that could win at this budget, and keeps the best.

use super::{PlanSizes, Planner, Request, gaussian, k_norm, laplace};
use crate::error::{DAMAGED, Result, Status};
use crate::linalg::Workspace;
use crate::plan::{Candidate, Method, Plan, Summary, Unsealed};
use crate::privacy::account::budget::{Contributions, Neighbours, PrivacyLoss};
use crate::privacy::account::calibration::unit_noise;

/// The first of those listed always applies, so that its refusal can be reported if all refuse.
///
/// Noise that is ε-private has Fisher information at most ε² along each column, so by Cramér–Rao its variance is at
/// least that of the best Gaussian with σ = 1/ε. Under ρ that is the Gaussian's own σ, and pure noise cannot win.
fn planners(request: &Request) -> impl Iterator<Item = &'static Planner> + use<> {
    let gaussian = request.options.copies > 1 || !matches!(request.loss, PrivacyLoss::Pure { .. });
    let pure = request.options.copies == 1 && !matches!(request.loss, PrivacyLoss::Zcdp { .. });
    let k_norm = pure && k_norm::could_win(request);
    let all = [(gaussian, &gaussian::PLANNER), (pure, &laplace::PLANNER), (k_norm, &k_norm::PLANNER)];
    all.into_iter().filter_map(|(allowed, planner)| allowed.then_some(planner))
}

pub(super) fn sizes(request: &Request) -> Result<PlanSizes> {
    let mut all = planners(request).map(|planner| planner.sizes(request));
    let first = all.next().unwrap_or_else(|| gaussian::PLANNER.sizes(request));
    let most = all.fold(first, |most, next| match (most, next) {
        (Ok(a), Ok(b)) => Ok(PlanSizes { plan: a.plan.max(b.plan), workspace: a.workspace.max(b.workspace) }),
        (Err(_), Ok(only)) | (Ok(only), Err(_)) => Ok(only),
        (first_refusal, Err(_)) => first_refusal,
    })?;
    let spare_plan = if planners(request).count() > 1 { most.plan.saturating_add(16) } else { 0 };
    Ok(PlanSizes { workspace: most.workspace.saturating_add(spare_plan), ..most })
}

pub(super) fn build(request: &Request, out: &mut [u8], work: &mut Workspace) -> Result<usize> {
    let mut work = work.scope();
    let spare = work.reserve(if planners(request).count() > 1 { sizes(request)?.plan } else { 0 })?;
    let mut candidates = [None; Summary::MAX_CANDIDATES];
    let mut best: Result<Trial> = Err(DAMAGED);
    let mut gaussian_bound = 0.0;
    for (index, (planner, slot)) in planners(request).zip(&mut candidates).enumerate() {
        // An ℓ₁ length is at least the ℓ₂ length, and Laplace noise has variance twice its scale squared.
        let least_possible = gaussian_bound * if planner.method == Method::Laplace { 2.0 } else { 1.0 };
        if best.as_ref().is_ok_and(|best| least_possible >= best.objective) {
            continue;
        }
        let into_spare = best.is_ok();
        match attempt(planner, request, if into_spare { spare } else { out }, &mut work) {
            Ok(trial) => {
                *slot = Some(trial.candidate);
                if planner.method == Method::Gaussian && request.options.neighbours == Neighbours::AddRemove {
                    let noise = unit_noise(request.loss, false)?;
                    gaussian_bound = trial.summary.findings.lower_bound * noise * noise;
                }
                if !best.as_ref().is_ok_and(|best| best.objective <= trial.objective) {
                    if into_spare {
                        out[..trial.length].copy_from_slice(&spare[..trial.length]);
                    }
                    best = Ok(trial);
                }
            }
            Err(error) if error.status() == Status::Cancelled => return Err(error),
            Err(error) if index == 0 => best = Err(error),
            Err(_) => {}
        }
    }
    let best = best?;
    let summary = Summary { tuned_for: Some(request.loss), candidates, ..best.summary };
    Unsealed(&mut out[..best.length]).set_summary(&summary)?;
    Ok(best.length)
}

/// A finished plan, and how good it is.
struct Trial {
    length: usize,
    objective: f64,
    candidate: Candidate,
    summary: Summary,
}

fn attempt(planner: &Planner, request: &Request, out: &mut [u8], work: &mut Workspace) -> Result<Trial> {
    let length = planner.build(request, out, work)?;
    let plan = Plan::open_draft(&out[..length])?;
    let accuracy =
        plan.accuracy(request.loss, request.options.neighbours, Contributions::ONE_RECORD, work)?;
    let candidate = Candidate {
        method: planner.method,
        total_variance: accuracy.total_variance,
        max_variance: accuracy.max_variance,
    };
    Ok(Trial { length, objective: accuracy.objective, candidate, summary: plan.summary })
}
