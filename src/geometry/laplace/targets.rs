//! The queries that a search aims at, each held as its runs of equal entries.
//!
//! Against running sums, a query then costs one step a run: two for an interval, however long. Of a term with very
//! many queries, a weighted sample is kept.

use rand_core::SeedableRng;
use rand_xoshiro::Xoshiro256PlusPlus;

use super::uniform;
use crate::error::Result;
use crate::geometry::gram::unit;
use crate::linalg::{Matrix, Workspace, floats};
use crate::workload::{AxisKind, AxisQueries, Queries};

pub(super) struct Targets<'w> {
    /// Where each query's runs start, and then the end.
    starts: &'w [u32],
    /// The last cell of each run, and its entry: weighted, and divided by the workload's unit.
    lasts: &'w [u32],
    entries: &'w [f64],
    /// The targets are the prefixes, and stand for the differences of all their pairs.
    pub paired: bool,
    pub sampled: bool,
}

/// The only axis, if these are its prefixes, ranges, cells or total.
fn intervals<'a>(queries: &Queries<'a>, term: usize) -> Option<AxisQueries<'a>> {
    let axis = match queries {
        Queries::Axis(axis) => *axis,
        Queries::Whole(workload) if workload.sizes.len() == 1 => workload.term(term).ok()?.factor_on(0),
        Queries::Whole(_) => return None,
    };
    (!matches!(axis.kind, AxisKind::Matrix(_))).then_some(axis)
}

/// The most queries and runs that are kept of one term.
fn room(queries: &Queries, term: usize, rows: usize) -> (usize, usize) {
    let runs = if intervals(queries, term).is_some() { 2 } else { queries.cells() };
    let kept = rows.min((16 * queries.cells()).max(8192)).min((1 << 24) / runs);
    (kept, kept * runs)
}

impl<'w> Targets<'w> {
    /// The most queries and runs.
    pub fn most(queries: &Queries) -> (usize, usize) {
        let each = queries.term_rows().enumerate().map(|(term, rows)| room(queries, term, rows));
        each.fold((0, 0), |sum, term| (sum.0.saturating_add(term.0), sum.1.saturating_add(term.1)))
    }

    pub fn size(queries: &Queries) -> u64 {
        let (rows, runs) = Self::most(queries);
        Workspace::size_of::<u32>(rows + 1)
            + Workspace::size_of::<u32>(runs)
            + floats(runs)
            + floats(queries.cells())
    }

    pub fn new(queries: &Queries, worst: bool, work: &mut Workspace<'w>) -> Result<Self> {
        let most = Self::most(queries);
        let cells = queries.cells();
        let unit = unit(queries);
        let starts = work.take::<u32>(most.0 + 1)?;
        let lasts = work.take::<u32>(most.1)?;
        let entries = work.take::<f64>(most.1)?;
        let mut written = Matrix::new(work.take(cells)?, cells, 1);
        let paired = !worst && matches!(queries, Queries::Axis(axis) if axis.kind == AxisKind::Ranges);
        let queries =
            if paired { Queries::Axis(AxisQueries { cells, kind: AxisKind::Prefix }) } else { *queries };
        let mut generator = Xoshiro256PlusPlus::seed_from_u64(1);
        let mut count = 0;
        let mut runs = 0;
        let mut first_row = 0;
        let mut sampled = false;
        for (index, rows) in queries.term_rows().enumerate() {
            let term =
                if let Queries::Whole(workload) = queries { Some(workload.term(index)?) } else { None };
            let weight = |row| term.map_or(1.0, |term| term.weight_of(row));
            let axis = intervals(&queries, index);
            let kept = room(&queries, index, rows).0;
            let end = count + kept;
            let rate = 0.9 * kept as f64 / (0..rows).map(weight).sum::<f64>();
            sampled |= kept < rows;
            for row in 0..rows {
                let chance = if kept < rows { (rate * weight(row)).min(1.0) } else { 1.0 };
                if count == end || uniform(&mut generator) >= chance {
                    continue;
                }
                let size = libm::sqrt(weight(row) / if worst { 1.0 } else { chance }) / unit;
                let mut push = |last: usize, entry: f64| {
                    (lasts[runs], entries[runs]) = (last as u32, size * entry);
                    runs += 1;
                };
                if let Some((first, last)) = axis.map(|axis| axis.run(row)) {
                    first.checked_sub(1).into_iter().for_each(|before| push(before, 0.0));
                    push(last, 1.0);
                } else {
                    queries.write_rows(first_row + row, &mut written);
                    let row = written.column(0);
                    let ends_run = |&cell: &usize| row[cell] != row.get(cell + 1).copied().unwrap_or(0.0);
                    (0..cells).filter(ends_run).for_each(|cell| push(cell, row[cell]));
                }
                count += 1;
                starts[count] = runs as u32;
            }
            first_row += rows;
        }
        Ok(Self {
            starts: &starts[..=count],
            lasts: &lasts[..runs],
            entries: &entries[..runs],
            paired,
            sampled,
        })
    }

    pub fn len(&self) -> usize {
        self.starts.len() - 1
    }

    pub fn runs(&self) -> usize {
        self.lasts.len()
    }

    /// A query as a sum of prefixes: each one's last cell, and its coefficients in the query and in its square.
    pub fn prefixes(&self, query: usize) -> impl Iterator<Item = (usize, f64, f64)> + Clone {
        let runs = self.starts[query] as usize..self.starts[query + 1] as usize;
        self.lasts[runs.clone()].iter().zip(&self.entries[runs]).rev().scan(0.0, |after, (&last, &entry)| {
            let after = core::mem::replace(after, entry);
            Some((last as usize, entry - after, entry * entry - after * after))
        })
    }
}
