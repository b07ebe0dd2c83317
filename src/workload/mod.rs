//! The queries to answer: a list of terms, each a Kronecker product of queries on some of the axes.
//!
//! A workload is a compact list of items in the caller's memory. Only its explicit matrices are written out.

mod axis;
mod builder;
mod magnitudes;
mod queries;
mod restricted;
pub(crate) mod subsets;
mod tables;

use core::ops::Range;

pub(crate) use axis::{AxisKind, AxisQueries};
pub use axis::{Factor, MatrixView};
pub use builder::WorkloadBuilder;
pub(crate) use magnitudes::Magnitudes;
pub(crate) use queries::Queries;
pub(crate) use tables::{Counts, Over, is_subset, spread, sum_out, table_cells};

use crate::error::{DAMAGED, Error, Result, Status, ensure};
use crate::linalg::{Size, Workspace, kronecker, kronecker_size_both_ways};
use crate::wire::{Floats, Indices, Items, Reader, Writer};

/// Larger entries would overflow the variances.
const LARGEST_ENTRY: f64 = 1e120;

const TOO_MANY_QUERIES: Error =
    Error::new(Status::TooLarge, "there are too many queries to count: use fewer columns or coarser bins");

/// Linear queries over the cells of a grid. [`WorkloadBuilder`] makes one.
#[derive(Clone, Copy)]
pub struct Workload<'a> {
    bytes: &'a [u8],
    items: Items<'a>,
    pub(crate) sizes: Indices<'a>,
    queries: usize,
}

/// One product. The axes that it does not list are totalled.
#[derive(Clone, Copy)]
pub(crate) struct Term<'a> {
    sizes: Indices<'a>,
    /// Multiplies the variance of all its queries in the objective.
    pub weight: f64,
    /// Multiplies the variance of each; empty if they are all 1.
    pub query_weights: Floats<'a>,
    pub axes: Indices<'a>,
    factors: Reader<'a>,
    pub queries: usize,
}

impl<'a> Workload<'a> {
    const AXES: u8 = 0;
    const TERM: u8 = 1;

    /// Reads the bytes of [`Self::as_bytes`] in place.
    pub fn open(bytes: &'a [u8]) -> Result<Self> {
        let items = Items::open(bytes)?;
        items.check_kinds(Self::TERM)?;
        let sizes = items.of_kind(0, Self::AXES)?.indices()?;
        ensure(sizes.len() > 0 && sizes.iter().all(|size| size > 0), DAMAGED)?;
        let empty = Error::new(Status::InvalidWorkload, "the workload has no queries: add at least one");
        ensure(items.len() > 1, empty)?;
        let mut workload = Self { bytes, items, sizes, queries: 0 };
        for index in 0..workload.term_count() {
            let term = workload.term(index)?;
            term.check()?;
            workload.queries = workload.queries.checked_add(term.queries).ok_or(TOO_MANY_QUERIES)?;
        }
        Ok(workload)
    }

    /// The workload as it is held in memory, and in a plan.
    pub fn as_bytes(&self) -> &'a [u8] {
        self.bytes
    }

    /// The number of queries.
    pub fn queries(&self) -> usize {
        self.queries
    }

    /// The number of cells; a float, since it can pass any integer.
    pub fn cells(&self) -> f64 {
        self.sizes.iter().map(|size| size as f64).product()
    }

    /// The number of bins on each axis.
    pub fn axis_sizes(&self) -> impl Iterator<Item = u32> + use<'a> {
        self.sizes.iter().map(|size| size as u32)
    }

    pub(crate) fn term_count(&self) -> usize {
        self.items.len() - 1
    }

    pub(crate) fn term(&self, index: usize) -> Result<Term<'a>> {
        Term::read(self.sizes, self.items.of_kind(index + 1, Self::TERM)?)
    }

    /// A term's axes, without the cost of reading its factors.
    pub(crate) fn term_axes(&self, index: usize) -> Indices<'a> {
        let term =
            self.items.of_kind(index + 1, Self::TERM).and_then(|item| Term::read_start(self.sizes, item));
        term.map_or(Indices(&[]), |term| term.axes)
    }

    /// The queries of its longest term.
    pub(crate) fn most_queries(&self) -> usize {
        self.terms().map(|term| term.queries).max().unwrap_or(0)
    }

    /// The scratch to hold any one term's [`Counts`], and to apply it or its transpose.
    pub(crate) fn tables_size(&self) -> Size {
        self.terms().map(|term| term.table_size()).fold(Size::ZERO, Size::or)
    }

    /// Each term, with its number and the numbers of its queries.
    pub(crate) fn placed_terms(&self) -> impl Iterator<Item = (usize, Term<'a>, Range<usize>)> + use<'a> {
        self.terms().enumerate().scan(0, |next, (index, term)| {
            let first = core::mem::replace(next, *next + term.queries);
            Some((index, term, first..*next))
        })
    }

    pub(crate) fn terms(&self) -> impl Iterator<Item = Term<'a>> + Clone + use<'a> {
        let workload = *self;
        (0..self.term_count()).filter_map(move |index| workload.term(index).ok())
    }
}

impl<'a> Term<'a> {
    fn write<'f>(
        sizes: Indices,
        factors: impl Iterator<Item = (usize, Factor<'f>)> + Clone,
        weight: f64,
        query_weights: &[f64],
        fields: &mut Writer,
    ) -> Result<()> {
        let no_axis = "a factor names an axis that the workload lacks: axes count from zero";
        let mut factors = factors.filter(|(_, factor)| !matches!(factor, Factor::Total));
        Self::write_start(weight, query_weights, factors.clone().map(|(axis, _)| axis), fields)?;
        factors.try_for_each(|(axis, factor)| {
            let cells = sizes.get(axis).or(Err(Error::new(Status::InvalidWorkload, no_axis)))?;
            AxisQueries::write(&factor, cells, fields)
        })
    }

    fn write_start(
        weight: f64,
        query_weights: &[f64],
        axes: impl Iterator<Item = usize>,
        fields: &mut Writer,
    ) -> Result<()> {
        fields.f64(weight)?;
        fields.counted(query_weights.iter().copied(), Writer::f64)?;
        fields.indices(axes)
    }

    /// Leaves the factors unread, and so the queries uncounted.
    fn read_start(sizes: Indices<'a>, mut fields: Reader<'a>) -> Result<Self> {
        let weight = fields.f64()?;
        let weight_count = fields.index()?;
        let query_weights = fields.floats(weight_count)?;
        Ok(Self { sizes, weight, query_weights, axes: fields.indices()?, factors: fields, queries: 1 })
    }

    fn read(sizes: Indices<'a>, fields: Reader<'a>) -> Result<Self> {
        let mut term = Self::read_start(sizes, fields)?;
        let mut item = term.factors;
        for axis in term.axes.iter() {
            let rows = AxisQueries::read(&mut item, sizes.get(axis)?)?.rows();
            term.queries = term.queries.checked_mul(rows).ok_or(TOO_MANY_QUERIES)?;
        }
        Ok(term)
    }

    fn check(&self) -> Result<()> {
        let invalid = |message| Error::new(Status::InvalidWorkload, message);
        ensure(
            self.axes.iter().is_sorted_by(|a, b| a < b),
            invalid("list a term's axes once each, in increasing order"),
        )?;
        let usable = |weight: f64| (1e-30..=1e30).contains(&weight);
        let weights = usable(self.weight) && self.query_weights.iter().all(usable);
        ensure(weights, invalid("a weight must be a positive number, from 1e-30 to 1e30"))?;
        let one_each = [0, self.queries].contains(&self.query_weights.len());
        ensure(one_each, invalid("the number of weights is not the number of queries"))?;
        let mut largest = 1.0;
        for (_, factor) in self.factors() {
            factor.check()?;
            largest *= factor.largest_entry();
        }
        ensure(
            largest <= LARGEST_ENTRY,
            invalid("the product of these matrices has entries above 1e120: rescale them"),
        )
    }

    /// Each listed axis, with its queries.
    pub fn factors(&self) -> impl Iterator<Item = (usize, AxisQueries<'a>)> + Clone + use<'a> {
        let sizes = self.sizes;
        let mut item = self.factors;
        self.axes
            .iter()
            .filter_map(move |axis| Some((axis, AxisQueries::read(&mut item, sizes.get(axis).ok()?).ok()?)))
    }

    /// The queries on any axis: its total, if the term does not list it.
    pub fn factor_on(&self, axis: usize) -> AxisQueries<'a> {
        let total = || AxisQueries { cells: self.sizes.get(axis).unwrap_or(1), kind: AxisKind::Total };
        self.factors().find(|(listed, _)| *listed == axis).map_or_else(total, |(_, factor)| factor)
    }

    /// Whether it is a plain table of counts, with one weight.
    pub fn is_marginal(&self) -> bool {
        self.query_weights.len() == 0 && self.factors().all(|(_, factor)| factor.kind == AxisKind::Identity)
    }

    /// The most that one record adds to an answer, or takes from it.
    pub fn largest_entry(&self) -> f64 {
        self.factors().map(|(_, factor)| factor.largest_entry()).product()
    }

    /// What query `index` counts for in the objective.
    pub fn weight_of(&self, index: usize) -> f64 {
        self.weight * if self.query_weights.len() == 0 { 1.0 } else { self.query_weights.get(index) }
    }

    /// The cells of the table on its own axes, or `usize::MAX` if they are more.
    pub fn cells(&self) -> usize {
        table_cells(self.sizes, self.axes.iter())
    }

    /// The scratch to hold its [`Counts`], and to apply it or its transpose.
    pub fn table_size(&self) -> Size {
        Counts::size(self.cells()).and(self.apply_size())
    }

    /// The scratch for [`Self::apply`] and its transpose.
    pub fn apply_size(&self) -> Size {
        let shapes = self.factors().map(|(_, factor)| (factor.rows(), factor.cells));
        kronecker_size_both_ways(shapes)
    }

    /// The answers, from the table on its own axes.
    pub fn apply(&self, table: &[f64], answers: &mut [f64], work: &mut Workspace) -> Result<()> {
        let factors = self.factors().map(|(_, factor)| factor);
        kronecker(factors, |f| (f.rows(), f.cells), AxisQueries::apply, table, answers, work)
    }

    /// The transpose of [`Self::apply`].
    pub fn apply_transposed(&self, answers: &[f64], table: &mut [f64], work: &mut Workspace) -> Result<()> {
        let factors = self.factors().map(|(_, factor)| factor);
        kronecker(factors, |f| (f.cells, f.rows()), AxisQueries::apply_transposed, answers, table, work)
    }
}
