//! Shares the budget among groups of blocks, and writes the blocks' weights into the finished plan.
//!
//! A group with share `s` adds `cost/s` to the objective under Gaussian noise, and `cost/s²` under pure noise. So the
//! best shares go as `cost^½` and `cost^⅓`. For the worst query the terms are weighted, and the weights are the worst
//! that an adversary can find.

use super::Request;
use crate::error::Result;
use crate::geometry::ascent::{ascend, ascend_size};
use crate::linalg::{Size, Workspace, layout, max_abs, scale};
use crate::plan::{Deviations, Findings, Objective, Plan, Shares, Unsealed};
use crate::privacy::linear::per_cell::Spread;
use crate::privacy::linear::sensitivity::Sensitivity;
use crate::privacy::linear::strategy::{Block, Noise, Strategy};
use crate::wire::Id;

/// The part of the budget that is spread evenly, so that no block's noise outgrows 64 bits.
const EVEN_PART: f64 = 1e-7;
const TOTAL_WEIGHT: f64 = (1u64 << 60) as f64;
const LEAST_WEIGHT: u64 = 16;

layout! {
    struct Groups(count: usize) {
        of_group: [f64; count],
        costs: [f64; count],
    }
}

layout! {
    struct Weighing(items: usize, terms: usize) {
        sensitivities: [f64; items],
        weights: [f64; terms],
    }
}

/// For a method that writes at most this many items.
pub(super) fn balance_size(request: &Request, items: u64) -> Size {
    let items = items.saturating_mul(request.options.copies.into()).min(u32::MAX as u64 - 8) as usize + 8;
    let terms = request.workload.term_count();
    let ascending = ascend_size(terms, Size::ZERO).only_if(request.options.objective == Objective::Worst);
    let sharing = Weighing::size(items, terms).and(Deviations::size_for(items)).and(ascending);
    Groups::size(items).and(sharing)
}

pub(super) fn balance(
    request: &Request,
    findings: &Findings,
    shares: Shares,
    bytes: &mut [u8],
    work: &mut Workspace,
) -> Result<()> {
    let mut work = work.scope();
    let plan = Plan::open_draft(bytes)?;
    let Groups { of_group, costs } = Groups::take(shares.group_count, &mut work)?;
    shares
        .relative
        .iter()
        .zip(&*shares.groups)
        .for_each(|(relative, &group)| of_group[group as usize] += relative);
    shares
        .relative
        .iter_mut()
        .zip(&*shares.groups)
        .for_each(|(relative, &group)| *relative /= of_group[group as usize]);
    of_group.fill(1.0);

    let mut summary = plan.summary;
    if shares.group_count > 1 || findings.shares_are_optimal {
        let least = share_between_groups(request, &plan, &shares, of_group, costs, &mut work)?;
        if findings.shares_are_optimal {
            summary.findings.lower_bound = least * (1.0 - 1e-9);
        }
    }

    // Copies repeat the blocks in order.
    let originals = (0..shares.relative.len()).filter(|&id| shares.relative[id] > 0.0).cycle();
    let mut plan = Unsealed(bytes);
    plan.set_weights(originals.map(|id| {
        let share = of_group[shares.groups[id] as usize] + EVEN_PART / shares.group_count as f64;
        ((share * shares.relative[id] * TOTAL_WEIGHT) as u64).max(LEAST_WEIGHT)
    }))?;
    plan.set_summary(&summary)
}

/// Writes the best shares, and returns a lower bound on the objective under any shares, at σ = 1 or ε = 1.
fn share_between_groups(
    request: &Request,
    plan: &Plan,
    shares: &Shares,
    of_group: &mut [f64],
    costs: &mut [f64],
    work: &mut Workspace,
) -> Result<f64> {
    let mut work = work.scope();
    let worst = request.options.objective == Objective::Worst;
    let power = if plan.strategy.totals.gaussian { 1.0 } else { 2.0 };
    let Weighing { sensitivities, weights } =
        Weighing::take(plan.strategy.items().len(), plan.workload.term_count(), &mut work)?;
    let spread = Spread::of(&plan.strategy, request.options.contributions);
    for id in plan.strategy.items().ids(Strategy::BLOCK) {
        let (Sensitivity::Squared(bound) | Sensitivity::Length(bound)) =
            Sensitivity::of(&plan.strategy.block(id)?, request.options.neighbours, spread)?;
        sensitivities[id] = bound;
    }
    let whole_budget_variance = |id: Id, block: &Block| {
        libm::pow(sensitivities[id] / shares.relative[id], power)
            * if block.noise == Noise::Laplace { 2.0 } else { 1.0 }
    };
    let mut deviations = Deviations::new(plan, whole_budget_variance, &mut work)?;
    if let Some(adjust) = request.adjust_peaks.filter(|_| worst) {
        adjust(plan, shares, &mut deviations)?;
    }

    // Calls `visit(term, group, root)` for each link, where `root²` is what it adds with the group's share at one.
    let for_each_link = |visit: &mut dyn FnMut(usize, usize, f64)| -> Result<()> {
        for (index, term) in plan.workload.terms().enumerate() {
            for link in plan.recipe.route(index)?.links() {
                let added = deviations.of_link(&link);
                visit(
                    index,
                    group_of(plan, shares, link.component)?,
                    libm::sqrt(term.weight) * if worst { added.largest } else { added.length },
                );
            }
        }
        Ok(())
    };
    let mut unit = f64::MIN_POSITIVE;
    for_each_link(&mut |_, _, root| unit = unit.max(root))?;
    let mut reply = |weights: &[f64], variances: &mut [f64], _: &mut Workspace| {
        costs.fill(0.0);
        for_each_link(&mut |term, group, root| {
            costs[group] += weights[term] * (root / unit) * (root / unit)
        })?;
        let floor = 1e-100 * max_abs(costs);
        of_group
            .iter_mut()
            .zip(&*costs)
            .for_each(|(share, cost)| *share = libm::pow(cost.max(floor), 1.0 / (power + 1.0)));
        let sum = of_group.iter().sum::<f64>();
        scale(of_group, 1.0 / sum);
        if worst {
            variances.fill(0.0);
            costs.iter_mut().zip(&*of_group).for_each(|(cost, &share)| *cost = libm::pow(share, -power));
            for_each_link(&mut |term, group, root| {
                variances[term] += (root / unit) * (root / unit) * costs[group]
            })?;
        }
        Ok(libm::pow(sum, power + 1.0))
    };
    weights.fill(1.0);
    let least = if worst {
        ascend(weights, 2e-4, "sharing the budget", &mut work, &mut reply)?.best_value
    } else {
        reply(weights, &mut [], &mut work)?
    };
    Ok(least * unit * unit)
}

pub(super) type AdjustPeaks = for<'a> fn(&Plan<'a>, &Shares, &mut Deviations<'_, 'a>) -> Result<()>;

fn group_of(plan: &Plan, shares: &Shares, component: Id) -> Result<usize> {
    let block = plan.recipe.component(component)?.sources().next().map_or(0, |(block, _)| block);
    Ok(shares.groups[block] as usize)
}

/// Links may peak at different queries, so their peaks add up to too much. Where a term has one group, no sharing
/// moves its true peak, and its components are scaled down to give that.
pub(super) fn match_peaks<'a>(
    plan: &Plan<'a>,
    shares: &Shares,
    deviations: &mut Deviations<'_, 'a>,
) -> Result<()> {
    for (index, term) in plan.workload.terms().enumerate() {
        let route = plan.recipe.route(index)?;
        let mut groups = route.links().map(|link| group_of(plan, shares, link.component));
        let first = groups.next();
        if route.link_count == 1 || groups.any(|group| Some(group) != first) {
            continue;
        }
        let added = route.links().map(|link| deviations.of_link(&link).largest).fold(0.0, libm::hypot);
        let ratio = libm::sqrt(deviations.of_term(&term, &route).largest) / added;
        if ratio < 1.0 - 1e-6 {
            route.links().for_each(|link| deviations.of_component[link.component] *= ratio);
        }
    }
    Ok(())
}
