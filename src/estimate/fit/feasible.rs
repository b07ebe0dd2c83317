//! What any data set within the bound can give: it narrows the intervals, and shows a bound that is too small.

use super::moved::Margins;
use crate::error::Result;
use crate::estimate::intervals::reach;
use crate::estimate::{Answers, Estimator};
use crate::linalg::Workspace;
use crate::workload::{AxisKind, Term, Workload};

/// Noise alone puts any of the values that are tested far out no more often than once in this many times twenty.
pub(super) const CAUTION: usize = 100;
/// The bound is doubted if it leaves nothing of this share of the intervals. A true one does so to 2.5% at most, on average.
const CROWD: f64 = 0.25;

struct Possible {
    least: f64,
    most: f64,
}

impl Possible {
    /// Whether the bound rules out all that is within `margin` of an answer. No bound makes a count negative.
    fn excludes(&self, answer: f64, margin: f64) -> bool {
        (self.least < 0.0 && answer + margin < self.least) || answer - margin > self.most
    }
}

/// What a query can give on at most `bound` records.
fn range(term: Term, bound: f64) -> impl Fn(usize) -> Possible {
    let has_matrix = term.factors().any(|(_, factor)| factor.is_matrix());
    move |query| {
        let mut least = 0.0f64;
        let mut most = 1.0f64;
        let mut stride = term.queries;
        for (_, factor) in has_matrix.then(|| term.factors()).into_iter().flatten() {
            stride /= factor.rows();
            if let AxisKind::Matrix(entries) = factor.kind {
                let row = entries.line(query / stride % factor.rows(), factor.cells).iter();
                let (low, high) =
                    row.fold((0.0, 0.0), |(low, high), entry| (entry.min(low), entry.max(high)));
                (least, most) = ((least * high).min(most * low), (most * high).max(least * low));
            }
        }
        let times_bound = |entry: f64| if entry == 0.0 { 0.0 } else { entry * bound };
        Possible { least: times_bound(least), most: times_bound(most) }
    }
}

/// Whether an unbiased answer, or the sum of a table of them, lies far beyond what `bound` records can give.
pub(in crate::estimate) fn exceeds(
    estimator: &Estimator,
    mut answers: &[f64],
    bound: f64,
    work: &mut Workspace,
) -> Result<bool> {
    let plan = &estimator.plan;
    let mut work = work.scope();
    let deviations = estimator.deviations(&mut work)?;
    let far = reach(plan.strategy.totals.gaussian, CAUTION.saturating_mul(answers.len()));
    for (index, term) in plan.workload.terms().enumerate() {
        let answers = answers.split_off(..term.queries).unwrap_or_default();
        let route = plan.recipe.route(index)?;
        let range = range(term, bound);
        let mut variance = 0.0;
        for (query, (answer, deviation)) in
            answers.iter().zip(deviations.of_queries(&term, &route)).enumerate()
        {
            if range(query).excludes(*answer, far * deviation) {
                return Ok(true);
            }
            variance += deviation * deviation;
        }
        // Independent errors stand in for a table's own, which an optimised strategy makes cancel.
        if term.is_marginal() && answers.iter().sum::<f64>() - far * libm::sqrt(variance) > bound {
            return Ok(true);
        }
    }
    Ok(false)
}

/// Whether the bound would leave nothing of the total's interval, or of many answers' intervals.
pub(super) fn is_crowded_out(
    estimator: &Estimator,
    margins: Option<&Margins>,
    mut answers: &[f64],
    bound: f64,
    work: &mut Workspace,
) -> Result<bool> {
    let plan = &estimator.plan;
    let reach = reach(plan.strategy.totals.gaussian, 1);
    let total = margins.map_or(Ok(None), |margins| margins.total_above(bound, estimator, work))?;
    if total.is_some_and(|total| total.value - reach * total.std_error > bound) {
        return Ok(true);
    }
    let deviations = estimator.deviations(&mut work.scope())?;
    let mut beyond = 0;
    for (index, term) in plan.workload.terms().enumerate() {
        let answers = answers.split_off(..term.queries).unwrap_or_default();
        let route = plan.recipe.route(index)?;
        let each =
            (0..term.queries).map(range(term, bound)).zip(answers).zip(deviations.of_queries(&term, &route));
        beyond +=
            each.filter(|((range, answer), deviation)| range.excludes(**answer, reach * deviation)).count();
    }
    Ok(beyond > 1 && beyond as f64 >= CROWD * plan.workload.queries() as f64)
}

/// Stretches each unbiased interval that lies mostly beyond what is possible, until a quarter of its width lies within.
/// Otherwise cutting it would leave a point or a sliver, which claims a certainty that the noise does not give.
pub(super) fn leave_room(workload: &Workload, bound: f64, out: &mut Answers) {
    for (query, Possible { least, most }) in ranges(workload, bound, out) {
        let answer = out.answers[query];
        if let Some(lower) = out.lower.get_mut(query) {
            *lower = lower.min(most - (answer - *lower) / 2.0);
        }
        if let Some(upper) = out.upper.get_mut(query) {
            *upper = upper.max(least + (*upper - answer) / 2.0);
        }
    }
}

/// Each query's number and range, if any interval is wanted.
fn ranges<'a>(
    workload: &Workload<'a>,
    bound: f64,
    out: &Answers,
) -> impl Iterator<Item = (usize, Possible)> + use<'a> {
    let each = workload.terms().flat_map(move |term| (0..term.queries).map(range(term, bound)));
    each.take(out.lower.len().max(out.upper.len())).enumerate()
}

/// Cuts the unbiased intervals down to what is possible, which loses no true answer, and then stretches them to hold
/// the fitted answers.
pub(super) fn adjust_intervals(workload: &Workload, bound: f64, out: &mut Answers) {
    for (query, Possible { least, most }) in ranges(workload, bound, out) {
        if let Some(lower) = out.lower.get_mut(query) {
            *lower = lower.max(least).min(out.answers[query]);
        }
        if let Some(upper) = out.upper.get_mut(query) {
            *upper = upper.min(most).max(out.answers[query]);
        }
    }
}
