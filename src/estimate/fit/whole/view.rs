//! The ways in which a search looks at the terms.
//!
//! Under a CDF on two axes, moving a record by one bin changes a whole line of answers, and an error in a single answer takes two
//! moves that nearly cancel. Single moves would leave such errors in. So that kind of term is also seen as its table of counts,
//! in which they stand out.

use core::ops::Range;

use super::columns::Columns;
use crate::workload::{AxisQueries, Term, Workload};

#[derive(Clone)]
pub(super) struct View<'a> {
    pub term: Term<'a>,
    /// The term's number, and those of its answers.
    pub number: usize,
    pub queries: Range<usize>,
    is_by_bin: bool,
}

/// The factors whose queries are runs that overlap.
fn runs<'a>(term: &Term<'a>) -> impl Iterator<Item = AxisQueries<'a>> + Clone + use<'a> {
    let factors = term.factors().map(|(_, factor)| factor);
    factors.filter(|factor| (factor.is_intervals() || factor.window().is_some()) && factor.cells > 1)
}

/// Windows do not give the counts, so they stay as they are in both.
fn has_two_views(term: &Term) -> bool {
    runs(term).count() > 1 && runs(term).any(|factor| factor.is_intervals())
}

impl<'a> View<'a> {
    pub fn all(workload: &Workload<'a>) -> impl Iterator<Item = Self> + use<'a> {
        workload.placed_terms().flat_map(|(number, term, queries)| {
            let view = move |is_by_bin| Self { term, number, queries: queries.clone(), is_by_bin };
            [false, true].into_iter().take(1 + usize::from(has_two_views(&term))).map(view)
        })
    }

    pub fn columns(&self) -> impl Iterator<Item = Columns<'a>> + Clone + use<'a> {
        let is_by_bin = self.is_by_bin;
        let columns = self.term.factors().map(|(_, factor)| Columns::new(factor));
        columns.map(move |columns| if is_by_bin { columns.by_bin() } else { columns })
    }

    pub fn coordinates(&self) -> usize {
        self.columns().map(|columns| columns.coordinates()).fold(1, usize::saturating_mul)
    }

    /// How many noisy values its coordinates stand for.
    pub fn values(&self) -> usize {
        if self.is_by_bin { self.coordinates() } else { self.term.queries }
    }

    /// At most the variance of one of them, over that of an answer. A count is a difference along each axis of prefixes.
    pub fn variance_ratio(&self) -> f64 {
        let differenced = runs(&self.term).filter(|factor| self.is_by_bin && factor.is_intervals());
        libm::scalbn(1.0, differenced.count() as i32)
    }

    /// How many times more a move by one bin changes it than it changes a table. It matters only beside the table.
    pub fn grain(&self) -> f64 {
        if self.is_by_bin || !has_two_views(&self.term) {
            return 1.0;
        }
        let in_the_middle = |factor: AxisQueries| {
            let [low, high] = [factor.cells / 2 - 1, factor.cells / 2];
            let record = factor.gram_entry(low, low);
            (record, record + factor.gram_entry(high, high) - 2.0 * factor.gram_entry(low, high))
        };
        let squares = runs(&self.term).map(in_the_middle);
        let whole = squares.clone().map(|(record, _)| record).product::<f64>();
        libm::sqrt(squares.map(|(record, step)| 0.5 * whole / record * step).fold(1.0, f64::max))
    }
}
