//! A plan's error against the budget, beside that of other methods and of the baselines.

use geodp::owned::Plan;
use geodp::{Method, Objective, PrivacyLoss, Status};

use crate::error::Result;
use crate::options::Options;
use crate::report::Promise;
use crate::report::plot::{self, Curve};
use crate::report::words::{budget_phrase, grouped, number, parameters};

/// A plot plans with methods that `auto` did not try only while that is quick: up to this many cells,
const PLOT_CELLS: f64 = 256.0;
/// and for K-norm noise up to this rank.
const PLOT_K_NORM_RANK: u64 = 8;

/// Error against the budget, from a tenth of it to ten times it.
pub(super) fn draw(plan: &crate::plan::Plan, promise: &Promise, options: &Options) -> Result<String> {
    let chosen = plan.whole()?;
    let own = chosen.view();
    let workload = own.workload();
    let is_worst = own.objective() == Objective::Worst;
    let error =
        |total: f64, largest: f64| if is_worst { largest } else { total / workload.queries() as f64 }.sqrt();
    let losses =
        (-10..=10).map(|step| map_size(promise.loss, |size| size * 10f64.powf(f64::from(step) / 10.0)));
    let point = |loss, error: f64| (error > 0.0 && error.is_finite()).then(|| (parameters(loss)[0].1, error));
    let curve_of = |plan: &Plan, remark: &str| {
        let at = |loss| {
            let accuracy = plan.accuracy(loss, promise.neighbours, promise.contributions).ok()?;
            point(loss, error(accuracy.total_variance, accuracy.max_variance))
        };
        let proof = if plan.view().strategy().is_proven() { "" } else { ", unproven" };
        let name = format!("{}{remark}{proof}", plan.view().method().name());
        Curve { name, is_baseline: false, points: losses.clone().filter_map(at).collect() }
    };

    let mut curves = vec![curve_of(chosen, " (this plan)")];
    for &method in Method::ALL.iter().filter(|&&method| method != Method::Auto && method != own.method()) {
        let is_k_norm = matches!(
            (method, promise.loss),
            (Method::KNorm | Method::GeneralizedKNorm, _) | (Method::Decomposition, PrivacyLoss::Pure { .. })
        );
        let is_quick = workload.cells() <= PLOT_CELLS && (!is_k_norm || own.rank() <= PLOT_K_NORM_RANK);
        if is_quick || own.candidates().any(|tried| tried.method == method) {
            curves.extend(rival(own, method, promise.loss, options)?.map(|plan| curve_of(&plan, "")));
        }
    }
    for loss in losses.clone() {
        for baseline in
            geodp::baselines(workload, loss, promise.neighbours, promise.contributions).into_iter().flatten()
        {
            let point = point(loss, error(baseline.total_variance, baseline.max_variance));
            match curves.iter_mut().find(|curve| curve.name == baseline.name) {
                Some(curve) => curve.points.extend(point),
                None => curves.push(Curve {
                    name: baseline.name.to_owned(),
                    is_baseline: true,
                    points: Vec::from_iter(point),
                }),
            }
        }
    }
    let size =
        format!("{} queries over {} cells", grouped(workload.queries() as u64), number(workload.cells()));
    let subtitle = format!("{size}; planned for {}; dashed lines are baselines", budget_phrase(promise.loss));
    let error_name = if is_worst { "largest standard error" } else { "typical standard error" };
    plot::methods(&curves, &subtitle, parameters(promise.loss)[0].0, error_name)
}

/// The same workload, planned with another method. One that cannot serve this workload or budget has no plan.
fn rival(own: &geodp::Plan, method: Method, loss: PrivacyLoss, options: &Options) -> Result<Option<Plan>> {
    let mut planning = options.planning();
    planning.method = method;
    planning.objective = own.objective();
    planning.copies = own.copies();
    let planned = options.run("planning", |engine| {
        let sizes = geodp::plan_sizes(own.workload(), loss, &planning, engine.backend)?;
        let mut bytes = vec![0; sizes.plan as usize];
        let length = engine.run(sizes.workspace, |work| {
            geodp::plan(own.workload(), loss, &planning, &mut bytes, work).map(|plan| plan.as_bytes().len())
        })?;
        bytes.truncate(length);
        Plan::open(bytes)
    });
    match planned {
        Err(error) if matches!(error.status(), Status::Cancelled | Status::BufferTooSmall) => {
            Err(error.into())
        }
        planned => Ok(planned.ok()),
    }
}

/// The same kind of budget, with another ε or ρ.
pub(super) fn map_size(loss: PrivacyLoss, change: impl Fn(f64) -> f64) -> PrivacyLoss {
    match loss {
        PrivacyLoss::Pure { epsilon } => PrivacyLoss::Pure { epsilon: change(epsilon) },
        PrivacyLoss::Approximate { epsilon, delta } => {
            PrivacyLoss::Approximate { epsilon: change(epsilon), delta }
        }
        PrivacyLoss::Zcdp { rho } => PrivacyLoss::Zcdp { rho: change(rho) },
        other => other,
    }
}
