//! The nearest tables that are non-negative and agree wherever they overlap, for marginals on too many cells to list.
//!
//! True tables are among those, so the fit is never worse than the unbiased answers. It climbs the dual: each entry has
//! a multiplier that pushes it up, and the pushed tables are made to agree exactly at every step.

use core::ops::Range;

use super::solver::{Outcome, Records, STAGE};
use crate::error::Result;
use crate::linalg::{Size, Workspace, add_scaled, dot, layout, max_abs, scale, squared_distance};
use crate::workload::subsets::{Selection, Subsets};
use crate::workload::{Over, Workload, spread, sum_out, table_cells};

/// The fit stops when no table is farther than this many typical corrections, in all, from its last step.
const TOLERANCE: f64 = 0.05;

struct Tables<'w, 'a> {
    workload: Workload<'a>,
    subsets: Subsets<'w, 'a>,
    /// Where each table starts among the answers, and then the end.
    starts: &'w mut [u32],
    records: Records,
}

layout! {
    struct Climb(workload: &Workload) {
        starts: [u32; workload.term_count() + 1],
        multipliers: [f64; workload.queries()],
        ahead: [f64; workload.queries()],
        pushed: [f64; workload.queries()],
    }
}

layout! {
    /// A shared sub-table as each table has it, and their mean.
    struct Margins(cells: usize, all_cells: usize) {
        mean: [f64; cells],
        margins: [f64; all_cells],
    }
}

pub(super) fn size(workload: &Workload) -> Result<Size> {
    // A margin is no larger than its table.
    let largest = workload.most_queries();
    let held = Climb::size(workload).and(Subsets::size(workload, Selection::Marginals)?);
    Ok(held.and(Margins::size(largest, workload.queries())))
}

/// About how many operations one iteration takes.
pub(super) fn cost(workload: &Workload) -> f64 {
    workload.terms().map(|term| term.queries as f64 * libm::scalbn(4.0, term.axes.len() as i32)).sum()
}

impl Tables<'_, '_> {
    fn span(&self, table: usize) -> Range<usize> {
        self.starts[table] as usize..self.starts[table + 1] as usize
    }

    fn spans(&self) -> impl Iterator<Item = Range<usize>> {
        (0..self.starts.len() - 1).map(|table| self.span(table))
    }

    /// Moves to the nearest tables that agree and have an allowed total.
    ///
    /// Shared sub-tables are averaged from the smallest up. Each correction then sums to zero along every axis, so it
    /// is orthogonal to the others, and one sweep is the exact projection.
    fn reconcile(&self, entries: &mut [f64], work: &mut Workspace) -> Result<()> {
        let sizes = self.workload.sizes;
        for subset in 0..self.subsets.len() {
            let members = self.subsets.members(subset);
            let is_total = subset == 0;
            if members.len() == 1 && !is_total {
                continue;
            }
            let [first, mask] = members[0];
            let mut work = work.scope();
            let own_axes = self.workload.term_axes(first as usize);
            let shared = (0..own_axes.len())
                .filter(|bit| mask >> bit & 1 == 1)
                .filter_map(|bit| own_axes.get(bit).ok());
            let cells = table_cells(sizes, shared.clone());
            let Margins { mean, margins } = Margins::take(cells, members.len() * cells, &mut work)?;
            let tables = members.iter().map(|&[table, _]| {
                let span = self.span(table as usize);
                (cells as f64 / span.len() as f64, span, self.workload.term_axes(table as usize))
            });
            let all_weights = tables.clone().map(|(weight, ..)| weight).sum::<f64>();
            for ((weight, span, axes), margin) in tables.clone().zip(margins.chunks_exact_mut(cells)) {
                sum_out(sizes, Over(&entries[span], axes.iter()), Over(margin, shared.clone()), 1.0);
                add_scaled(mean, weight / all_weights, margin);
            }
            if is_total {
                mean[0] =
                    if self.records.is_exact { self.records.bound } else { mean[0].min(self.records.bound) };
            }
            for ((weight, span, axes), margin) in tables.zip(margins.chunks_exact_mut(cells)) {
                add_scaled(margin, -1.0, mean);
                spread(sizes, Over(margin, shared.clone()), Over(&mut entries[span], axes.iter()), -weight);
            }
        }
        Ok(())
    }

    fn push(
        &self,
        noisy: &[f64],
        multipliers: &[f64],
        pushed: &mut [f64],
        work: &mut Workspace,
    ) -> Result<()> {
        pushed
            .iter_mut()
            .zip(noisy.iter().zip(multipliers))
            .for_each(|(sum, (noisy, push))| *sum = noisy + push);
        self.reconcile(pushed, work)
    }

    /// Adds the fewest evenly spread records that leave no entry negative, which keeps the tables in agreement.
    /// Returns the inner product of what it added with the result.
    fn lift(&self, entries: &mut [f64]) -> f64 {
        let lacking =
            |span: Range<usize>| span.len() as f64 * entries[span].iter().fold(0.0, |most, e| (-e).max(most));
        let records = self.spans().map(lacking).fold(0.0, f64::max);
        for span in self.spans() {
            let each = records / span.len() as f64;
            entries[span].iter_mut().for_each(|entry| *entry = (*entry + each).max(0.0));
        }
        let total = entries[self.span(0)].iter().sum::<f64>();
        if total > self.records.bound {
            scale(entries, self.records.bound / total);
        }
        self.spans().map(|span| records / span.len() as f64 * total).sum()
    }
}

/// Replaces the unbiased answers by the fitted ones.
pub(super) fn fit(
    workload: &Workload,
    records: Records,
    max_iterations: u32,
    answers: &mut [f64],
    work: &mut Workspace,
) -> Result<Outcome> {
    let work = &mut work.scope_within(|_| size(workload).unwrap_or_default());
    let Climb { starts, multipliers, ahead, pushed } = Climb::take(workload, work)?;
    workload
        .terms()
        .enumerate()
        .for_each(|(table, term)| starts[table + 1] = starts[table] + term.queries as u32);
    let subsets = Subsets::new(workload, Selection::Marginals, work)?;
    let tables = Tables { workload: *workload, subsets, starts, records };
    let entries = answers.len();
    let mut outcome = Outcome { records: records.bound, ..Outcome::default() };
    let mut run = 0.0;
    let rounding = 1e-14 * max_abs(answers);
    while !outcome.converged && outcome.iterations < max_iterations {
        work.report(STAGE, f64::from(outcome.iterations) / f64::from(max_iterations))?;
        outcome.iterations += 1;
        tables.push(answers, ahead, pushed, work)?;
        let correction = libm::sqrt(squared_distance(pushed, answers) / entries as f64);
        let mut farthest = 0.0f64;
        let mut agreement = 0.0;
        let momentum = run / (run + 3.0);
        for span in tables.spans() {
            let cells = span.len() as f64;
            let mut longest = 0.0f64;
            for ((now, ahead), entry) in
                multipliers[span.clone()].iter_mut().zip(&mut ahead[span.clone()]).zip(&pushed[span])
            {
                let next = (*ahead - entry).max(0.0);
                longest = longest.max((next - *ahead).abs());
                agreement += (next - *ahead) * (next - *now);
                (*now, *ahead) = (next, next + momentum * (next - *now));
            }
            farthest = farthest.max(cells * (longest - rounding));
        }
        run = if agreement < 0.0 { 0.0 } else { run + 1.0 };
        outcome.converged = farthest <= TOLERANCE * correction;
    }

    tables.push(answers, multipliers, pushed, work)?;
    let least_possible = 0.5 * squared_distance(pushed, answers) - dot(multipliers, pushed);
    let lifted = ahead;
    lifted.copy_from_slice(pushed);
    let slack = tables.lift(lifted) + dot(multipliers, lifted);
    // Far from the end, lifting could cost more than the fit gains. Fitting each table alone never does.
    if !outcome.converged && 2.0 * slack > squared_distance(lifted, answers) {
        lifted.copy_from_slice(pushed);
        tables.spans().for_each(|span| records.clamp(false, &mut lifted[span]));
    }
    outcome.objective = 0.5 * squared_distance(lifted, answers);
    outcome.gap = (outcome.objective - least_possible).abs();
    answers.copy_from_slice(lifted);
    Ok(outcome)
}
