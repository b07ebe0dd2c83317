//! Strategies that take a few bytes however long the axis is, and the error that they give any queries.

pub(crate) mod search;

use super::aim::Aim;
use super::gram::{only_axis, unit};
use super::toeplitz::{self, Step};
use super::tree::{Errors, Variances};
use super::windows;
use crate::error::Result;
use crate::linalg::{Workspace, dot, layout, max_abs, norm, power_of_two_below, scale};
use crate::workload::{AxisKind, AxisQueries, Queries, Term};

/// A rough cost looks at this many queries of a term, if each is a run of cells,
const PROBED_RUNS: usize = 1024;
/// and otherwise at this many.
const PROBED_ROWS: usize = 32;
/// A range's variance is smooth in its length, so this many lengths find the largest.
const PROBED_LENGTHS: usize = 16;

#[derive(Clone, Copy)]
pub(crate) enum Pattern<'a> {
    Toeplitz(&'a [Step]),
    /// Each level's span and weight.
    Tree(&'a [[i32; 2]]),
}

impl Pattern<'_> {
    /// Each cell by itself.
    pub const CELLS: Self = Self::Tree(&[[1, 1]]);

    fn sensitivity(self, cells: usize, aim: Aim) -> f64 {
        match self {
            // Only Gaussian noise is given these: under ℓ₁ they do no better than the cells.
            Self::Toeplitz(steps) => libm::sqrt(toeplitz::squared_length(steps, cells)),
            Self::Tree(levels) => aim.length(levels.iter().map(|&[_, weight]| weight.into())),
        }
    }
}

/// One term's queries among them all.
#[derive(Clone, Copy)]
pub(crate) struct TermRows<'a> {
    first: usize,
    pub count: usize,
    /// Its factor, if each query is a run of cells.
    runs: Option<AxisQueries<'a>>,
    /// `None` for a factor of a product, which has no weights.
    term: Option<Term<'a>>,
}

impl<'a> TermRows<'a> {
    pub fn of(queries: &Queries<'a>) -> impl Iterator<Item = Self> + use<'a> {
        let queries = *queries;
        queries.term_rows().enumerate().scan(0, move |next, (index, count)| {
            let first = core::mem::replace(next, *next + count);
            let runs = only_axis(&queries, index).filter(|axis| !axis.is_matrix());
            let term = if let Queries::Whole(workload) = queries { workload.term(index).ok() } else { None };
            Some(Self { first, count, runs, term })
        })
    }

    /// Whether each query is a run of cells.
    pub fn has_runs(&self) -> bool {
        self.runs.is_some()
    }

    /// What a query with this standard deviation adds to the objective.
    pub fn weigh(&self, row: usize, deviation: f64) -> f64 {
        let weighted = deviation * self.term.map_or(1.0, |term| libm::sqrt(term.weight_of(row)));
        weighted * weighted
    }

    /// Its factor, if it is all the ranges and they count alike.
    fn even_ranges(&self) -> Option<AxisQueries<'a>> {
        let is_even = self.term.is_none_or(|term| term.query_weights.len() == 0);
        self.runs.filter(|axis| is_even && axis.kind == AxisKind::Ranges)
    }

    /// About how many operations a Toeplitz strategy's cost takes, beyond solving for its first response.
    fn toeplitz_work(&self, cells: usize, steps: usize, care: Care) -> u64 {
        let rows = if care == Care::Rough { self.count.min(PROBED_ROWS) } else { self.count };
        match (self.even_ranges(), self.runs) {
            (Some(_), _) => (PROBED_LENGTHS as u64).saturating_mul(cells as u64),
            (None, Some(_)) => 8 * self.count as u64,
            (None, None) => (rows as u64).saturating_mul(cells as u64 * (steps as u64 + 8)),
        }
    }
}

/// Whether a cost may come from a sample of the queries.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Care {
    Rough,
    Exact,
}

/// About how many operations [`Decoded::error`] takes for a Toeplitz strategy.
pub(crate) fn toeplitz_work(queries: &Queries, steps: usize, care: Care) -> u64 {
    let cells = queries.cells();
    let terms = TermRows::of(queries).map(|term| term.toeplitz_work(cells, steps, care));
    terms.fold(cells as u64 * steps as u64, u64::saturating_add)
}

layout! {
    pub(crate) struct Decoding(queries: &Queries, aim: Aim) {
        /// See [`toeplitz::prefix_response`].
        response: [f64; if aim.gaussian { queries.cells() } else { 0 }],
        line: Matrix(queries.cells(), usize::from(aim.gaussian || TermRows::of(queries).any(|term| term.runs.is_none()))),
    }
}

/// Queries as they are answered from a pattern, whose values have noise of variance one.
pub(crate) struct Decoded<'a, 'w> {
    queries: Queries<'a>,
    pattern: Pattern<'a>,
    /// Of the tree, if the pattern is one.
    errors: Errors,
    scratch: &'a mut Decoding<'w>,
}

impl<'a, 'w> Decoded<'a, 'w> {
    pub fn new(queries: &Queries<'a>, pattern: Pattern<'a>, scratch: &'a mut Decoding<'w>) -> Self {
        let levels = match pattern {
            Pattern::Tree(levels) => levels,
            Pattern::Toeplitz(steps) => {
                toeplitz::prefix_response(steps, scratch.response);
                &[]
            }
        };
        Self { queries: *queries, pattern, errors: Errors::new(queries.cells(), levels), scratch }
    }

    /// The root of the objective, once the noise is scaled to hide a column.
    pub fn error(&mut self, aim: Aim, care: Care) -> f64 {
        let unit = unit(&self.queries);
        let costs = TermRows::of(&self.queries).map(|term| self.cost(&term, unit, aim, care));
        let cost = costs.fold(0.0, |cost, term| aim.join(cost, term));
        libm::sqrt(cost) * unit * self.pattern.sensitivity(self.queries.cells(), aim)
    }

    /// One term's part of the objective, over `unit²`.
    fn cost(&mut self, term: &TermRows, unit: f64, aim: Aim, care: Care) -> f64 {
        let is_tree = matches!(self.pattern, Pattern::Tree(_));
        let probes = if term.runs.is_some() { PROBED_RUNS } else { PROBED_ROWS };
        if care == Care::Rough && term.count > probes && (is_tree || term.runs.is_none()) {
            // Multiples of the golden ratio spread evenly, in step with no pattern.
            let place = |probe: usize| libm::modf(probe as f64 * 0.618_033_988_749_895).0;
            let rows = (1..=probes).map(|probe| (place(probe) * term.count as f64) as usize);
            let costs = rows.map(|row| term.weigh(row, self.deviation(term, row) / unit));
            let cost = costs.fold(0.0, |cost, query| aim.join(cost, query));
            return if aim.worst { cost } else { cost * term.count as f64 / probes as f64 };
        }
        if let Some(axis) = term.even_ranges() {
            let variance = match (is_tree, aim.worst) {
                (true, true) => self.errors.of_all_ranges().largest,
                (true, false) => self.errors.of_all_ranges().total,
                (false, true) => self.largest_probed_range(),
                (false, false) => toeplitz::total_energy(&axis, self.scratch.response),
            };
            return term.weigh(0, libm::sqrt(variance) / unit);
        }
        let mut cost = 0.0;
        let _ = self.each_deviation(term, |row, deviation| {
            cost = aim.join(cost, term.weigh(row, deviation / unit));
            Ok(())
        });
        cost
    }

    /// Of the ranges with one length, the last is the noisiest.
    fn largest_probed_range(&self) -> f64 {
        let response = &*self.scratch.response;
        let of_last = |length: usize| {
            let later =
                response[length..].iter().zip(response).map(|(end, start)| (end - start) * (end - start));
            dot(&response[..length], &response[..length]) + later.sum::<f64>()
        };
        let lengths = (1..=PROBED_LENGTHS).map(|probe| (probe * response.len()).div_ceil(PROBED_LENGTHS));
        lengths.map(of_last).fold(0.0, f64::max)
    }

    /// The standard deviation of one query.
    fn deviation(&mut self, term: &TermRows, row: usize) -> f64 {
        if let (Pattern::Tree(_), Some(axis)) = (self.pattern, term.runs) {
            let (first, last) = axis.run(row);
            return libm::sqrt(self.errors.of_range(first, last));
        }
        self.queries.write_rows(term.first + row, &mut self.scratch.line);
        let query = self.scratch.line.column_mut(0);
        let size = power_of_two_below(max_abs(query));
        scale(query, 1.0 / size);
        let Pattern::Toeplitz(steps) = self.pattern else {
            return size * libm::sqrt(self.errors.of_query(|cell| query[cell]).max(0.0));
        };
        // Reversing the cells transposes a Toeplitz matrix.
        query.reverse();
        toeplitz::solve_for_prefixes(steps.iter().map(|&[lag, value]| (lag as usize, value.into())), query);
        (1..query.len()).rev().for_each(|cell| query[cell] -= query[cell - 1]);
        size * norm(query)
    }

    /// Calls `visit(row, standard deviation)` for each of a term's queries, in order.
    pub fn each_deviation(
        &mut self,
        term: &TermRows,
        mut visit: impl FnMut(usize, f64) -> Result<()>,
    ) -> Result<()> {
        let response = &*self.scratch.response;
        let cells = self.queries.cells();
        match (self.pattern, term.runs.map(|axis| axis.kind)) {
            (Pattern::Toeplitz(_), Some(AxisKind::Prefix | AxisKind::Ranges)) => {
                let variances = self.scratch.line.column_mut(0);
                variances.fill(0.0);
                let mut row = 0;
                for first in 0..if term.count > cells { cells } else { 1 } {
                    toeplitz::advance_ranges(response, first, variances);
                    for &variance in &variances[..cells - first] {
                        visit(row, libm::sqrt(variance))?;
                        row += 1;
                    }
                }
                Ok(())
            }
            (Pattern::Toeplitz(_), Some(AxisKind::Windows(width))) => {
                let mut variances = windows::variances(width, response).enumerate();
                variances.try_for_each(|(row, variance)| visit(row, libm::sqrt(variance)))
            }
            (Pattern::Toeplitz(_), Some(AxisKind::Identity)) => {
                let mut variance = 0.0;
                let mut before = 0.0;
                response.iter().enumerate().try_for_each(|(cell, &value)| {
                    variance += (value - before) * (value - before);
                    before = value;
                    visit(cell, libm::sqrt(variance))
                })
            }
            _ => (0..term.count).try_for_each(|row| visit(row, self.deviation(term, row))),
        }
    }

    /// For a term with too many queries to list.
    pub fn variances(&mut self, term: &TermRows, work: &Workspace) -> Result<Variances> {
        let ranges = term.runs.filter(|axis| axis.kind == AxisKind::Ranges);
        match (self.pattern, ranges) {
            (Pattern::Tree(_), Some(_)) => Ok(self.errors.of_all_ranges()),
            (Pattern::Toeplitz(_), Some(axis)) => {
                let variances = self.scratch.line.column_mut(0);
                variances.fill(0.0);
                toeplitz::of_all_queries(&axis, self.scratch.response, variances, work)
            }
            (_, None) => {
                let mut all = Variances::default();
                self.each_deviation(term, |_, deviation| {
                    all.total += deviation * deviation;
                    all.largest = all.largest.max(deviation * deviation);
                    Ok(())
                })?;
                Ok(all)
            }
        }
    }
}
