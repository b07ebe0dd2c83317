//! `plan` and `inspect`: how accurate a release will be. Neither reads data.

use geodp::owned::Plan;
use geodp::{Method, Objective, PlanOptions, PrivacyLoss};

use super::Context;
use crate::files::{Content, Output};
use crate::options::{self as args, Forecast};
use crate::release::source::{Planned, Queries, plan_options};
use crate::report::comparison::Comparison;
use crate::report::json::{self, Object, object};
use crate::report::plot::{self, Curve};
use crate::report::strategy::Blocks;
use crate::report::words::{budget_phrase, grouped, number, parameters};
use crate::report::{Promise, Summary, c_header};
use crate::stop::{Result, wrong};

/// A plot plans with methods that `auto` did not try only while that is quick: up to this many cells,
const PLOT_CELLS: f64 = 256.0;
/// and for K-norm noise up to this rank.
const PLOT_K_NORM_RANK: u64 = 8;

pub fn plan(cx: &Context, args: &args::Plan) -> Result<()> {
    let (planning, forecast, neighbours) = (&args.planning, &args.forecast, args.budget.neighbours);
    let options = plan_options(cx, planning, neighbours, args.max_records);
    let needs_gaussian = matches!(options.method, Method::Gaussian | Method::Spherical) || options.copies > 1;
    let start = forecast.starting_loss(&args.budget, needs_gaussian)?;
    if args.stripped && args.output.is_none() && args.emit_c.is_none() {
        return Err(wrong("--stripped has nothing to strip", "add --emit-c FILE or -o PLAN"));
    }
    let queries = Queries::read(cx, &args.workload, &planning.extras, &args.mean, &args.reading)?;
    let prefix = args.emit_c.as_ref().map(|path| c_header::prefix(args.name.as_deref(), path)).transpose()?;
    let saved = cx.files.optional_output(args.output.as_ref(), Content::Binary)?;
    let header = cx.files.optional_output(args.emit_c.as_ref(), Content::Report)?;
    let picture = args.plot.as_ref().map(|path| plot::open(&cx.files, path)).transpose()?;
    let prints = ![&saved, &header, &picture].into_iter().flatten().any(Output::is_stdout);

    let mut planned = Planned { plan: queries.plan(cx, start, options)?, labels: queries.labels.clone() };
    let mut loss = settle(cx, &planned.plan, start, &args.budget, forecast)?;
    // With a δ, the best family of noise depends on ε.
    if matches!(loss, PrivacyLoss::Approximate { .. })
        && planned.plan.view().tuned_for().is_some_and(|tuned| tuned != loss)
    {
        planned.plan = queries.plan(cx, loss, options)?;
        loss = settle(cx, &planned.plan, loss, &args.budget, forecast)?;
    }
    let summary = Summary::forecast(&planned, loss, neighbours, forecast.contributions()?)?;
    let (object, text) = describe(&summary, forecast)?;
    let svg =
        picture.as_ref().map(|_| draw(cx, &queries, &planned.plan, &summary.promise, options)).transpose()?;

    let plan = summary.plan;
    let mut spare = vec![0; if args.stripped { plan.stripped_size() } else { 0 }];
    let bytes = if args.stripped { plan.strip(&mut spare)? } else { plan.as_bytes() };
    if let Some(output) = saved {
        // Beside a stripped header, the saved plan is the one that estimates.
        output.write_bytes(if header.is_some() { plan.as_bytes() } else { bytes })?;
    }
    if let Some((output, prefix)) = header.zip(prefix) {
        output.write(|out| c_header::write(out, &prefix, &summary, bytes))?;
    }
    if let Some((output, svg)) = picture.zip(svg) {
        output.write_bytes(svg.as_bytes())?;
    }
    if prints { cx.print(&object, || text) } else { Ok(()) }
}

pub fn inspect(cx: &Context, args: &args::Inspect) -> Result<()> {
    let (planned, forecast) = (Planned::open(cx, &args.plan, None)?, &args.forecast);
    let any_pure = PrivacyLoss::Pure { epsilon: 1.0 };
    let needs_gaussian =
        planned.plan.accuracy(any_pure, args.budget.neighbours, forecast.contributions()?).is_err();
    let start = forecast.starting_loss(&args.budget, needs_gaussian)?;
    let loss = settle(cx, &planned.plan, start, &args.budget, forecast)?;
    let summary = Summary::forecast(&planned, loss, args.budget.neighbours, forecast.contributions()?)?;
    let (object, text) = describe(&summary, forecast)?;
    if !args.strategy {
        return cx.print(&object, || text);
    }
    let blocks = Blocks::of(summary.plan.strategy(), &summary.promise)?;
    cx.print(&json::With(&object, "blocks", &blocks), || format!("{text}\n{}", blocks.to_text()))
}

/// The budget to report on: the one given, or the one that reaches `--target-error`.
fn settle(
    cx: &Context,
    plan: &Plan,
    like: PrivacyLoss,
    budget: &args::Budget,
    forecast: &Forecast,
) -> Result<PrivacyLoss> {
    let Some(target) = forecast.target_error else { return Ok(like) };
    let (plan, contributions) = (plan.view(), forecast.contributions()?);
    let least = cx.run("choosing the budget", |engine| {
        engine.run(plan.accuracy_size(), |work| {
            plan.loss_for_error(target, like, budget.neighbours, contributions, work)
        })
    })?;
    // Five digits are easy to copy. They are rounded up, so the target is still reached.
    Ok(map_size(least, |size| format!("{:.4e}", size * (1.0 + 5e-5)).parse().unwrap_or(size)))
}

/// The same kind of budget, with another ε or ρ.
fn map_size(loss: PrivacyLoss, change: impl Fn(f64) -> f64) -> PrivacyLoss {
    match loss {
        PrivacyLoss::Pure { epsilon } => PrivacyLoss::Pure { epsilon: change(epsilon) },
        PrivacyLoss::Approximate { epsilon, delta } => {
            PrivacyLoss::Approximate { epsilon: change(epsilon), delta }
        }
        PrivacyLoss::Zcdp { rho } => PrivacyLoss::Zcdp { rho: change(rho) },
        other => other,
    }
}

fn describe(summary: &Summary, forecast: &Forecast) -> Result<(Object, String)> {
    let (comparison, loss) = (Comparison::of(summary)?, summary.promise.loss);
    let (mut object, mut text) = (summary.to_json(), summary.to_text());
    if let Some(target) = forecast.target_error {
        object.extend(object! { "target_error": target });
        text = format!("A standard error of {} takes {}.\n\n{text}", number(target), budget_phrase(loss));
    }
    if let Some(releases) = forecast.releases {
        let total = Promise { loss: summary.plan.strategy().loss_after(releases, loss)?, ..summary.promise };
        object.extend(object! { "releases": releases, "total_guarantee": total.to_json() });
        text += &format!("\nOver {} releases, {}.\n", grouped(releases.into()), total.sentence());
    }
    object.extend(comparison.to_json());
    Ok((object, format!("{text}\n{}", comparison.to_text())))
}

/// Error against the budget, from a tenth of it to ten times it.
fn draw(
    cx: &Context,
    queries: &Queries,
    chosen: &Plan,
    promise: &Promise,
    options: PlanOptions,
) -> Result<String> {
    let (own, workload) = (chosen.view(), queries.workload.view());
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
            let mut options = options;
            options.method = method;
            // A method that cannot serve this workload or budget has no curve.
            curves.extend(queries.plan(cx, promise.loss, options).ok().map(|plan| curve_of(&plan, "")));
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
