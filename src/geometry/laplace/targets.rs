//! The queries that a search aims at, each held as its runs of equal entries.
//!
//! Against running sums, a query then costs one step a run: two for an interval, however long. Of a term with very
//! many queries, a weighted sample is kept.

use rand_core::SeedableRng;
use rand_xoshiro::Xoshiro256PlusPlus;

use super::uniform;
use crate::error::Result;
use crate::geometry::gram::{only_axis, unit};
use crate::linalg::{Size, Workspace, layout};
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
    only_axis(queries, term).filter(|axis| !matches!(axis.kind, AxisKind::Matrix(_)))
}

/// The most queries and runs that are kept.
#[derive(Clone, Copy, Default)]
pub(super) struct Room {
    pub queries: usize,
    runs: usize,
}

impl Room {
    fn of_term(queries: &Queries, term: usize, rows: usize) -> Self {
        let runs = if intervals(queries, term).is_some() { 2 } else { queries.cells() };
        let kept = rows.min((16 * queries.cells()).max(8192)).min((1 << 24) / runs);
        Self { queries: kept, runs: kept * runs }
    }

    pub fn of(queries: &Queries) -> Self {
        let each = queries.term_rows().enumerate().map(|(term, rows)| Self::of_term(queries, term, rows));
        each.fold(Self::default(), |sum, term| Self {
            queries: sum.queries.saturating_add(term.queries),
            runs: sum.runs.saturating_add(term.runs),
        })
    }
}

layout! {
    struct Lists(room: Room, cells: usize) {
        starts: [u32; room.queries.saturating_add(1)],
        lasts: [u32; room.runs],
        entries: [f64; room.runs],
        written: Matrix(cells, 1),
    }
}

impl<'w> Targets<'w> {
    pub fn size(queries: &Queries) -> Size {
        Lists::size(Room::of(queries), queries.cells())
    }

    pub fn new(queries: &Queries, worst: bool, work: &mut Workspace<'w>) -> Result<Self> {
        let cells = queries.cells();
        let unit = unit(queries);
        let Lists { starts, lasts, entries, mut written } = Lists::take(Room::of(queries), cells, work)?;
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
            let kept = Room::of_term(&queries, index, rows).queries;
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
