//! Conditions the unbiased answers on a number of records that is public already.
//!
//! A term's table has a total `T̂ = gᵀy`, linear in the noisy values `y`. If `T̂` is unbiased, then `T̂ − N` is pure noise,
//! and least squares takes out of each answer the part that goes with it: the answer moves by `c·(N − T̂)/V`, and its
//! variance falls by `c²/V`, where `c` is its covariance with `T̂` and `V` is the variance of `T̂`. The transpose of the
//! recipe gives `g`. With `Σ` the noise's covariance, the recipe itself then turns `Σ·g` into every `c`.
//!
//! Terms that come from one estimate share their total, and those that were measured apart have independent ones. So each
//! total is taken in turn, and settles all the terms whose totals go with it.

mod estimable;
mod transposed;

pub(super) use estimable::{Product, whole_row};
use estimable::{Totals, totals_size};
pub(super) use transposed::{Along, Direction, direction_size};

use super::agree::agree;
use super::intervals::reach;
use super::linear::{Outputs, answers_size, components_size, write_components, write_some_components};
use crate::error::{Error, Result, Status, ensure};
use crate::linalg::{Size, Workspace, layout};
use crate::plan::agreement::Agreement;
use crate::plan::{Accuracy, Objective, Plan};
use crate::privacy::account::budget::Guarantee;
use crate::wire::Id;
use crate::workload::Counts;

/// A true total is called wrong no more often than once in this many times twenty.
const CAUTION: usize = 2000;
/// What is left of a variance below this fraction is rounding error.
const ROUNDING: f64 = 1e-10;
/// Counts up to here are exact in a float.
const MAX_TOTAL: u64 = 1 << f64::MANTISSA_DIGITS;

/// How a public total and the measurements compare.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct PublicTotal {
    /// The total that was given.
    pub records: u64,
    /// The measurements' own guarantee, which is what they cost.
    pub spent: Guarantee,
    /// The number of records by the measurements alone. `None` if they do not determine it: the total then tells
    /// nothing of the unbiased answers, and only a projection uses it.
    pub noisy: Option<f64>,
    /// The standard error of that number; infinite if there is none.
    pub std_error: f64,
    /// Noise cannot explain how far the measurements are from the public total.
    pub looks_wrong: bool,
}

impl PublicTotal {
    pub(super) fn new(plan: &Plan, records: u64, noisy: NoisyTotal, spent: Guarantee) -> Self {
        let total = records as f64;
        let std_error = 1.0 / libm::sqrt(noisy.precision);
        let excess = (noisy.precision > 0.0).then(|| noisy.weighted_excess / noisy.precision);
        let far = reach(plan.strategy.totals.gaussian, CAUTION) * std_error;
        // Rounding moves a huge total by more than faint noise does.
        let looks_wrong = excess.is_some_and(|excess| excess.abs() > far + ROUNDING * total);
        Self { records, spent, noisy: excess.map(|excess| total + excess), std_error, looks_wrong }
    }
}

/// Independent estimates of the total, each weighted by its precision.
#[derive(Clone, Copy, Default)]
pub(super) struct NoisyTotal {
    precision: f64,
    /// Over the public total.
    weighted_excess: f64,
}

/// An unbiased estimate of one number.
#[derive(Clone, Copy)]
pub(super) struct Estimate {
    pub value: f64,
    pub std_error: f64,
}

/// Fails if this plan's answers cannot be held to this total.
pub(super) fn check(plan: &Plan, total: u64, max_records: Option<u64>) -> Result<()> {
    let invalid = |message| Error::new(Status::InvalidArgument, message);
    ensure(total <= MAX_TOTAL, invalid("the total must be at most 9,007,199,254,740,992 records"))?;
    ensure(
        max_records.is_none_or(|bound| bound >= total),
        invalid(
            "the total is above the bound on the records: leave the bound out, since the total replaces it",
        ),
    )?;
    let medians =
        "medians of copies cannot be made to match a total: plan with one copy, or leave the total out";
    ensure(plan.summary.copies == 1, Error::new(Status::Unsupported, medians))
}

layout! {
    /// Whether each of a recipe's items is a component that moves with the total at hand.
    struct Moving(plan: &Plan) {
        moving: [u8; plan.recipe.items.len()],
    }
}

pub(super) fn condition_size(plan: &Plan) -> Size {
    let moving = Counts::size(plan.workload.most_queries()).and(answers_size(plan));
    let steps = totals_size(plan).or(direction_size(plan)).or(components_size(plan)).or(moving);
    Totals::size(plan).and(Direction::size(plan)).and(Outputs::size(plan)).and(Moving::size(plan)).and(steps)
}

/// The unbiased number of records and its standard error, if the plan measures it. It takes [`condition_size`].
pub(super) fn unbiased_total(plan: &Plan, values: &[f64], work: &mut Workspace) -> Result<Option<Estimate>> {
    let mut all = NoisyTotal::default();
    for copy in values.chunks_exact(plan.words_per_copy()) {
        let noisy = condition(plan, copy, 0.0, &mut [], &mut [], work)?;
        all.precision += noisy.precision;
        all.weighted_excess += noisy.weighted_excess;
    }
    Ok((all.precision > 0.0).then(|| Estimate {
        value: all.weighted_excess / all.precision,
        std_error: 1.0 / libm::sqrt(all.precision),
    }))
}

/// Moves the unbiased `answers` from these noisy `values`, and shrinks their `deviations`. Either may be empty.
pub(super) fn condition(
    plan: &Plan,
    values: &[f64],
    total: f64,
    answers: &mut [f64],
    deviations: &mut [f64],
    work: &mut Workspace,
) -> Result<NoisyTotal> {
    let work = &mut work.scope_within(|_| condition_size(plan));
    let mut totals = Totals::take(plan, work)?;
    let mut direction = Direction::take(plan, work)?;
    let Outputs { outputs } = Outputs::take(plan, work)?;
    let Moving { moving } = Moving::take(plan, work)?;
    totals.find(plan, direction.values, outputs, work)?;
    direction.values.fill(0.0);

    let is_agreed = Agreement::of(plan)?.is_some();
    let mut noisy = NoisyTotal::default();
    for (index, term, queries) in plan.workload.placed_terms() {
        if !totals.is_open(index) {
            continue;
        }
        work.report("matching the total", index as f64 / plan.workload.term_count() as f64)?;
        let work = &mut work.scope().silent();
        let route = plan.recipe.route(index)?;
        let (mut estimate, mut variance) =
            direction.aim(plan, &term, &route, totals.weights(queries.clone()), None, values, work)?;
        if !variance.is_normal() || variance < 0.0 {
            continue;
        }
        let total_of = |outputs: &[f64], work: &mut Workspace| {
            let mut work = work.scope();
            let answers = Counts::take(term.queries, &mut work)?.counts;
            totals.of_term(plan, index, queries.clone(), outputs, |_| true, answers, &mut work)
        };
        if is_agreed {
            write_components(plan, values, outputs, work)?;
            estimate = total_of(outputs, work)?;
        }

        for (id, component) in plan.recipe.components() {
            moving[id] = (is_agreed || component.sources().any(|(block, _)| direction.moves(block))).into();
        }
        let moves = |id: Id| moving[id] != 0;
        write_some_components(plan, direction.values, moves, outputs, work)?;
        if is_agreed {
            // The direction is that of one block's own total, which gives the same covariances with least squares.
            agree(plan, values, outputs, work)?;
            variance = total_of(outputs, work)?;
        }
        noisy.precision += 1.0 / variance;
        noisy.weighted_excess += (estimate - total) / variance;
        let deviation = libm::sqrt(variance);
        for (index, term, queries) in plan.workload.placed_terms() {
            if !plan.recipe.route(index)?.links().any(|link| moves(link.component)) {
                continue;
            }
            let mut work = work.scope();
            let covariances = Counts::take(term.queries, &mut work)?.counts;
            let with_total =
                totals.of_term(plan, index, queries.clone(), outputs, moves, covariances, &mut work)?;
            if with_total.abs() > ROUNDING * variance {
                totals.close(index);
            }
            for (query, covariance) in queries.zip(&*covariances) {
                if let Some(answer) = answers.get_mut(query) {
                    *answer += covariance / variance * (total - estimate);
                }
                if let Some(own) = deviations.get_mut(query) {
                    *own = remainder(*own, covariance / deviation);
                }
            }
        }
    }
    Ok(noisy)
}

/// The standard deviation that is left of `whole` without an independent `part`.
fn remainder(whole: f64, part: f64) -> f64 {
    let left = 1.0 - (part / whole) * (part / whole);
    if left > ROUNDING { whole * libm::sqrt(left) } else { 0.0 }
}

/// An answer with no error that is the total, but for rounding, becomes it exactly.
pub(super) fn snap(total: f64, deviations: &[f64], answers: &mut [f64]) {
    let exact = answers.iter_mut().zip(deviations).filter(|(_, deviation)| **deviation == 0.0);
    exact
        .filter(|(answer, _)| (**answer - total).abs() <= 1e-6 * total.max(1.0))
        .for_each(|(answer, _)| *answer = total);
}

/// From each answer's standard deviation. No lower bound applies.
pub(super) fn accuracy(plan: &Plan, deviations: &[f64]) -> Accuracy {
    let mut accuracy = Accuracy::default();
    for (_, term, queries) in plan.workload.placed_terms() {
        for (query, deviation) in deviations[queries].iter().enumerate() {
            let variance = deviation * deviation;
            let weighted = term.weight_of(query) * variance;
            accuracy.total_variance += variance;
            accuracy.max_variance = accuracy.max_variance.max(variance);
            accuracy.objective = match plan.objective() {
                Objective::Total => accuracy.objective + weighted,
                Objective::Worst => accuracy.objective.max(weighted),
            };
        }
    }
    accuracy
}
