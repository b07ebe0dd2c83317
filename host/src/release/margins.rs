//! Margins of error: planning for them, the least budget that meets them, and refusing one that does not.

use geodp::owned::Workload;
use geodp::{
    Contributions, Factor, Guarantee, Method, Neighbours, NoiseFamily, Objective, PrivacyLoss, interval_reach,
};

use super::curves::map_size;
use super::planning::Queries;
use super::target::{loss_for_error, size_of_loss};
use crate::error::{Error, ErrorKind, Result};
use crate::options::Options;
use crate::plan::Plan;
use crate::report::terms::Terms;
use crate::report::words::{budget_options, budget_phrase, number};
use crate::workload::{self, Term};

/// Plans so that the margins take the least budget. `terms` are those of `queries`.
pub(super) fn plan(queries: &Queries, terms: &workload::Workload, options: &Options) -> Result<Plan> {
    let start = options.starting_loss(options.needs_gaussian(), true)?;
    let is_binding = options.require_margins && !options.seeks_budget(true);
    check_reachable(terms, is_binding.then_some(start), start, options)?;
    let loss = options.loss_to_plan_for(start)?;
    let is_auto = options.method.is_none_or(|method| method == Method::Auto) && !options.needs_gaussian();
    if !(is_auto && matches!(loss, PrivacyLoss::Approximate { .. })) {
        return balanced(queries, terms, loss, options);
    }
    // `auto` compares variances, but pure noise needs more standard errors in a margin. So each family is tried.
    let [gaussian, pure] = [PrivacyLoss::Zcdp { rho: 0.5 }, PrivacyLoss::Pure { epsilon: 1.0 }];
    let attempt = |family| match balanced(queries, terms, family, options) {
        Err(error) if error.kind() == ErrorKind::Cancelled => Err(error),
        planned => Ok(planned),
    };
    let epsilon = |planned: &Result<Plan>| {
        let least = planned.as_ref().ok().and_then(|plan| least_budget(plan, start, options).ok());
        least.map_or(f64::INFINITY, size_of_loss)
    };
    let gaussian = attempt(gaussian)?;
    let pure = attempt(pure)?;
    if epsilon(&pure) < epsilon(&gaussian) { pure } else { gaussian }
}

/// The tables that have no margin get as much of the budget as those that have one. Their weights then scale that.
fn balanced(
    queries: &Queries,
    terms: &workload::Workload,
    loss: PrivacyLoss,
    options: &Options,
) -> Result<Plan> {
    let mut planning = options.planning();
    planning.objective = options.objective.unwrap_or(Objective::Worst);
    let has_margin = |term: usize| terms.labels.margin(term).is_some();
    if (0..terms.terms.len()).all(has_margin) {
        return queries.plan_at(loss, planning, options);
    }
    geodp::plan_sizes(queries.workload.view(), loss, &planning, options.backend())
        .map_err(|error| queries.blame(error, loss, &planning, options))?;
    let alone = |weigh: &dyn Fn(usize) -> Option<f64>| -> Result<f64> {
        let part = queries.plan_of(&terms.to_core(weigh)?, loss, planning, options)?;
        Ok(part.whole()?.accuracy(loss, options.neighbours(), Contributions::ONE_RECORD)?.objective)
    };
    let with_margins = alone(&|term| has_margin(term).then(|| terms.terms[term].weight))?;
    let without = alone(&|term| (!has_margin(term)).then(|| terms.usual_weight(term)))?;
    let scale = Some(with_margins / without).filter(|scale| scale.is_normal()).unwrap_or(1.0);
    let together = terms.to_core(&|term| {
        Some(Term::usable(terms.terms[term].weight * if has_margin(term) { 1.0 } else { scale }))
    })?;
    queries.plan_of(&together, loss, planning, options)
}

/// Refuses, without planning, a margin that no unbiased answer meets: at `stated`, or else at any budget like `like`.
fn check_reachable(
    terms: &workload::Workload,
    stated: Option<PrivacyLoss>,
    like: PrivacyLoss,
    options: &Options,
) -> Result<()> {
    let largest = map_size(like, |_| if matches!(like, PrivacyLoss::Zcdp { .. }) { 1e12 } else { 1e6 });
    let loss = stated.unwrap_or(largest);
    let one_count = Workload::single(1, Factor::Identity)?;
    // Records that keep a gap may never be in one answer together.
    let limit =
        if options.min_gap.is_some() { Contributions::ONE_RECORD } else { options.expected_limit()? };
    let textbook: Vec<_> = geodp::baselines(one_count.view(), loss, Neighbours::AddRemove, limit)?.collect();
    let together = if options.estimating().simultaneous { terms.labels.queries() as usize } else { 1 };
    let [gaussian_reach, pure_reach] =
        [NoiseFamily::Gaussian, NoiseFamily::Pure].map(|noise| interval_reach(noise, together));
    for (index, term) in terms.terms.iter().enumerate() {
        let Some(asked) = terms.labels.margin(index) else { continue };
        let entry: f64 = term.factors.iter().map(|(_, factor)| factor.largest_entry()).product();
        let growth: f64 =
            term.factors.iter().map(|(axis, factor)| growth(factor, terms.axes()[*axis].size)).product();
        // By Cramér–Rao, pure noise has at least the variance of the best Gaussian with σ = 1/ε, which is half Laplace's.
        let margins = textbook.iter().map(|noise| match noise.name.starts_with("gaussian") {
            true => gaussian_reach * noise.max_variance.sqrt() * growth,
            false => pure_reach * noise.max_variance.sqrt() * (growth / 2f64.sqrt()).max(1.0),
        });
        // Variances that come from sampling can be a little under the truth.
        let least = 0.98 * entry * margins.fold(f64::INFINITY, f64::min);
        if least > asked {
            let cause = format!("its margin of {} cannot be met", number(asked));
            let error = match stated {
                Some(loss) => missed(format!(
                    "{cause}, since at {} it is at least {}",
                    budget_phrase(loss),
                    number(least)
                ))
                .with_fix("widen it, or raise the budget to the one that `geodp plan` finds"),
                None => missed(format!("{cause} at any budget")).with_fix("widen it"),
            };
            return Err(error.in_table(&terms.labels.table_name(index)));
        }
    }
    Ok(())
}

/// Under any Gaussian strategy, some query of this factor has at least this many times the error of its largest entry.
///
/// For prefixes, which ranges include, it is below the mean of their singular values.
fn growth(factor: &workload::Factor, cells: u32) -> f64 {
    match factor {
        workload::Factor::Prefix | workload::Factor::Ranges => {
            ((2.0 + ((2.0 * f64::from(cells) + 1.0) / 5.0).ln()) / std::f64::consts::PI).max(1.0)
        }
        _ => 1.0,
    }
}

fn missed(cause: String) -> Error {
    Error::new(ErrorKind::Budget, cause)
}

/// The least budget of the same kind as `like` that meets every margin, for the options' limit on contributions.
pub(super) fn least_budget(plan: &Plan, like: PrivacyLoss, options: &Options) -> Result<PrivacyLoss> {
    least_for(plan, like, options.expected_limit()?, options)
}

fn least_for(plan: &Plan, like: PrivacyLoss, limit: Contributions, options: &Options) -> Result<PrivacyLoss> {
    let guarantee = plan.strategy().guarantee(like, &options.measuring(), limit)?;
    let terms = Terms::forecast(plan, &guarantee, options)?;
    let Some((term, excess)) = terms.tightest() else { return Ok(like) };
    // All errors shrink in step as the budget grows.
    let target = terms.error(plan.whole()?.view().objective()) / excess;
    loss_for_error(plan, target, like, limit, options).map_err(|error| match error.kind() {
        ErrorKind::Cancelled => error,
        _ => missed("the budget that its margin takes is out of range".to_owned())
            .with_fix("give a margin in the answers' own units, such as 20")
            .in_table(&plan.labels.table_name(term)),
    })
}

/// The refusal of a guarantee that misses a margin, if it does.
pub(super) fn shortfall(plan: &Plan, guarantee: &Guarantee, options: &Options) -> Result<Option<Error>> {
    if !plan.labels.has_margins() {
        return Ok(None);
    }
    let Some(miss) = Terms::forecast(plan, guarantee, options)?.miss() else { return Ok(None) };
    let least = least_for(plan, guarantee.loss, guarantee.contributions, options)?;
    let cause = format!("at {}, {miss}", budget_phrase(guarantee.loss));
    Ok(Some(
        missed(cause).with_fix(format!("the margins take {}, unless you widen them", budget_options(least))),
    ))
}

/// Refuses to spend a budget that misses a margin. A stripped plan does not know of any.
pub(super) fn check_margins(plan: &Plan, limit: Contributions, options: &Options) -> Result<()> {
    if !plan.labels.has_margins() {
        return Ok(());
    }
    let loss = options.loss_for(plan.strategy(), limit)?;
    let guarantee = plan.strategy().guarantee(loss, &options.measuring(), limit)?;
    shortfall(plan, &guarantee, options)?.map_or(Ok(()), Err)
}
