//! What any data set within the bound can give: it narrows the intervals, and shows a bound that is too small.

use crate::error::Result;
use crate::estimate::intervals::reach;
use crate::estimate::{Answers, Estimator};
use crate::linalg::Workspace;
use crate::workload::{AxisKind, Term, Workload};

/// A true bound fails the test of single answers no more often than once in this many times twenty.
const CAUTION: usize = 100;

struct Possible {
    least: f64,
    most: f64,
}

/// What a query can give on at most `bound` records.
fn range(term: &Term, bound: f64) -> impl Fn(usize) -> Possible {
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
        let range = range(&term, bound);
        let mut variance = 0.0;
        for (query, (answer, deviation)) in
            answers.iter().zip(deviations.of_queries(&term, &route)).enumerate()
        {
            let Possible { least, most } = range(query);
            if (least < 0.0 && answer + far * deviation < least) || answer - far * deviation > most {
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

/// Cuts the unbiased intervals down to what is possible, which loses no true answer, and then stretches them to hold
/// the fitted answers.
pub(super) fn adjust_intervals(workload: &Workload, bound: f64, out: &mut Answers) {
    let mut first = 0;
    for term in workload.terms() {
        for (query, Possible { least, most }) in (first..).zip((0..term.queries).map(range(&term, bound))) {
            if let Some(lower) = out.lower.get_mut(query) {
                *lower = lower.max(least).min(out.answers[query]);
            }
            if let Some(upper) = out.upper.get_mut(query) {
                *upper = upper.min(most).max(out.answers[query]);
            }
        }
        first += term.queries;
    }
}
