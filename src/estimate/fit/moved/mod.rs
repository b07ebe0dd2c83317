//! Whether a fit has moved the total, or a one-way margin, farther than noise could explain.
//!
//! Each is read from one term, before the fit and after it. The errors of the answers that it adds up can cancel or
//! add, so its own error comes from the plan's covariance. That is found only for the entry that moved most.

use super::feasible::CAUTION;
use super::margins::{Margin, share_added};
use crate::error::Result;
use crate::estimate::Estimator;
use crate::estimate::intervals::reach;
use crate::estimate::total::{Along, Direction, Estimate, direction_size};
use crate::linalg::{Size, Workspace, layout};
use crate::plan::{Deviations, Plan};
use crate::workload::{Counts, Workload};

/// The rounding error of a fit, as a fraction of the number of records.
const ROUNDING: f64 = 1e-9;

/// A total or a margin that a projection has moved far outside its own interval.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Moved {
    /// The axis whose one-way margin moved most, or `None` if the total moved.
    pub axis: Option<usize>,
    /// What the fitted answers add up to there.
    pub fitted: f64,
    /// What the unbiased answers add up to.
    pub unbiased: f64,
    /// The standard error of that. It can leave out the gain from a public total, or from making tables agree.
    pub std_error: f64,
}

/// At least the entries of the total and of a margin on each axis.
fn most_entries(workload: &Workload) -> usize {
    let rows = workload.terms().flat_map(|term| term.factors()).map(|(_, factor)| factor.rows());
    rows.fold(1, usize::saturating_add)
}

layout! {
    /// The unbiased margins. The total comes first, and then each axis.
    pub(super) struct Margins(workload: &Workload) {
        /// The term that each is read from, and its first query.
        sources: [[u64; 2]; workload.sizes.len() + 1],
        /// Of one entry, if the answers in it were independent. It is infinite where no term has the margin.
        variances: [f64; workload.sizes.len() + 1],
        entries: [f64; most_entries(workload)],
    }
}

/// What the calls of [`Margins`] take.
pub(super) fn calls_size(plan: &Plan) -> Size {
    let workload = &plan.workload;
    let longest = workload.terms().flat_map(|term| term.factors()).map(|(_, f)| f.rows().max(f.cells)).max();
    let line = Counts::size(longest.unwrap_or(1));
    let weights = Counts::size(workload.most_queries());
    let aiming = Direction::size(plan).and(direction_size(plan));
    weights.and(line.and(aiming).or(Deviations::size(plan)))
}

/// A margin, with where it is read from.
struct Source<'a> {
    margin: Margin<'a>,
    term: usize,
    first_query: usize,
    independent_variance: f64,
}

impl<'w> Margins<'w> {
    /// Reads each from the term whose noise in it looks least.
    pub fn new(estimator: &Estimator, unbiased: &[f64], work: &mut Workspace<'w>) -> Result<Self> {
        let plan = &estimator.plan;
        let mut margins = Self::take(&plan.workload, work)?;
        margins.choose(estimator, &mut work.scope())?;
        let mut rest = &mut *margins.entries;
        for source in sources(plan, margins.sources, margins.variances) {
            source.read(unbiased, rest.split_off_mut(..source.margin.len()).unwrap_or_default(), work)?;
        }
        Ok(margins)
    }

    fn choose(&mut self, estimator: &Estimator, work: &mut Workspace) -> Result<()> {
        let plan = &estimator.plan;
        let deviations = Deviations::new(plan, |_, block| estimator.values[block.first_word], work)?;
        self.variances.fill(f64::INFINITY);
        for (index, term, queries) in plan.workload.placed_terms() {
            let shares = term.factors().map(|(_, factor)| share_added(&factor));
            let Some(share) = shares.product::<Option<f64>>() else { continue };
            let lengths = plan.recipe.route(index)?.links().map(|link| deviations.of_link(&link).length);
            let of_total = share * lengths.map(|length| length * length).sum::<f64>();
            let of_axes = term.factors().map(|(axis, factor)| {
                (axis + 1, of_total / (share_added(&factor).unwrap_or(1.0) * factor.rows() as f64))
            });
            for (slot, variance) in of_axes.chain([(0, of_total)]) {
                if variance < self.variances[slot] {
                    self.variances[slot] = variance;
                    self.sources[slot] = [index as u64, queries.start as u64];
                }
            }
        }
        Ok(())
    }

    /// The unbiased total, if some term adds up to it and it is above `least`.
    pub fn total_above(
        &self,
        least: f64,
        estimator: &Estimator,
        work: &mut Workspace,
    ) -> Result<Option<Estimate>> {
        let first = sources(&estimator.plan, self.sources, self.variances).next();
        let value = self.entries[0];
        let Some(total) = first.filter(|first| first.margin.axis.is_none() && value > least) else {
            return Ok(None);
        };
        Ok(Some(Estimate { value, std_error: total.std_error(0, estimator, work)? }))
    }

    /// The total if the `fitted` answers have moved it far, and otherwise the margin that they have moved farthest.
    pub fn moved(
        &self,
        estimator: &Estimator,
        fitted: &[f64],
        work: &mut Workspace,
    ) -> Result<Option<Moved>> {
        let plan = &estimator.plan;
        let work = &mut work.scope_within(|_| calls_size(plan));
        let all = || sources(plan, self.sources, self.variances);
        let entries = all().map(|source| source.margin.len()).sum::<usize>().max(1);
        let far = reach(plan.strategy.totals.gaussian, CAUTION.saturating_mul(entries));
        // However faint the noise, less than one record is no news.
        let slack = 1.0 + (ROUNDING + plan.bias_per_record()) * self.entries[0].abs();
        let mut rest = &*self.entries;
        let mut worst = None;
        let mut most = far;
        for source in all() {
            let before = rest.split_off(..source.margin.len()).unwrap_or_default();
            let (entry, fitted) = source.most_moved(before, fitted, work)?;
            let unbiased = before[entry];
            let shift = (fitted - unbiased).abs() - slack;
            if shift <= 0.0 {
                continue;
            }
            let std_error = source.std_error(entry, estimator, work)?;
            if shift > most * std_error {
                most = shift / std_error;
                worst = Some(Moved { axis: source.margin.axis, fitted, unbiased, std_error });
                if source.margin.axis.is_none() {
                    break;
                }
            }
        }
        Ok(worst)
    }
}

fn sources<'a>(plan: &Plan<'a>, sources: &[[u64; 2]], variances: &[f64]) -> impl Iterator<Item = Source<'a>> {
    let found = sources.iter().zip(variances).enumerate().filter(|(_, (_, variance))| variance.is_finite());
    found.filter_map(|(slot, (&[term, first_query], &independent_variance))| {
        let term = term as usize;
        let margin = Margin { term: plan.workload.term(term).ok()?, axis: slot.checked_sub(1) };
        Some(Source { margin, term, first_query: first_query as usize, independent_variance })
    })
}

impl Source<'_> {
    fn read(&self, answers: &[f64], entries: &mut [f64], work: &mut Workspace) -> Result<()> {
        let weights = Counts::take(self.margin.term.queries, &mut work.scope())?.counts;
        self.margin.read(&answers[self.first_query..][..weights.len()], weights, entries);
        Ok(())
    }

    /// The entry that is farthest from what it was `before`, and its value now.
    fn most_moved(&self, before: &[f64], answers: &[f64], work: &mut Workspace) -> Result<(usize, f64)> {
        let mut work = work.scope();
        let now = Counts::take(before.len(), &mut work)?.counts;
        self.read(answers, now, &mut work)?;
        let shift = |entry: usize| (now[entry] - before[entry]).abs();
        let entry = (0..now.len()).max_by(|&a, &b| shift(a).total_cmp(&shift(b))).unwrap_or(0);
        Ok((entry, now[entry]))
    }

    fn std_error(&self, entry: usize, estimator: &Estimator, work: &mut Workspace) -> Result<f64> {
        let plan = &estimator.plan;
        let Margin { term, axis } = self.margin;
        let route = plan.recipe.route(self.term)?;
        let work = &mut work.scope();
        let weights = Counts::take(term.queries, work)?.counts;
        self.margin.write_weights(Some(entry), weights);
        let mut added = weights.iter().enumerate().filter(|(_, weight)| **weight != 0.0);
        if let (Some((query, weight)), None) = (added.next(), added.next()) {
            // One answer's error is in the plan, which saves decoding a long axis again.
            let deviation = estimator.deviations(work)?.of_queries(&term, &route).nth(query);
            return Ok(weight.abs() * deviation.unwrap_or(f64::INFINITY));
        }
        let mut along = None;
        if let Some(axis) = axis.filter(|_| !route.direct) {
            let factor = term.factor_on(axis);
            let bins = Counts::take(factor.cells, work)?.counts;
            factor.write_row(entry, bins);
            along = Some(Along { axis, bins });
        }
        let mut direction = Direction::take(plan, work)?;
        let (_, variance) = direction.aim(plan, &term, &route, weights, along, estimator.values, work)?;
        // The medians of copies are taken answer by answer, so their errors cancel less than one copy's do.
        let of_medians = if plan.summary.copies > 1 { self.independent_variance } else { 0.0 };
        Ok(libm::sqrt(variance + of_medians))
    }
}

#[cfg(test)]
mod tests;
