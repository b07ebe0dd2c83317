//! Which terms have an unbiased total.
//!
//! A term's total is the sum of its table, or a combination of its answers if the route is direct. Its expectation is
//! linear in the counts. So one made-up data set in general position, measured with no noise, shows whether it is the total.

use core::ops::Range;

use crate::error::Result;
use crate::estimate::fit::strategy::{block_size, measure_table};
use crate::estimate::linear::{add_links, answers_size, components_size, write_some_components};
use crate::linalg::{Size, Workspace, add_scaled, dot, layout, scale};
use crate::plan::Plan;
use crate::wire::Id;
use crate::workload::{AxisKind, AxisQueries, Counts, Term};

/// The most operations spent on combining one matrix's rows into a total.
const MAX_WORK: u64 = 1 << 32;

fn direct_terms<'a>(plan: &Plan<'a>) -> impl Iterator<Item = (Term<'a>, Range<usize>)> {
    let is_direct = |index| plan.recipe.route(index).is_ok_and(|route| route.direct);
    plan.workload
        .placed_terms()
        .filter_map(move |(index, term, queries)| is_direct(index).then_some((term, queries)))
}

layout! {
    pub(super) struct Totals(plan: &Plan) {
        /// Whether each term's total is unbiased, and not yet matched.
        open: [u8; plan.workload.term_count()],
        /// For the queries of direct routes, the combination that gives their term's total.
        weights: [f64; direct_terms(plan).last().map_or(0, |(_, queries)| queries.end)],
    }
}

layout! {
    struct Combining(factor: &AxisQueries) {
        weights: [f64; factor.rows()],
        slopes: [f64; if factor.is_matrix() { factor.rows() } else { 0 }],
        step: [f64; if factor.is_matrix() { factor.rows() } else { 0 }],
        residual: [f64; if factor.is_matrix() { factor.cells } else { 0 }],
        image: [f64; if factor.is_matrix() { factor.cells } else { 0 }],
    }
}

/// For [`Totals::find`].
pub(super) fn totals_size(plan: &Plan) -> Size {
    let factors = direct_terms(plan).flat_map(|(term, _)| term.factors());
    let combining = factors.map(|(_, factor)| Combining::size(&factor));
    let measuring = plan.strategy.blocks().flatten().map(|block| block_size(&block));
    let answering = Counts::size(plan.workload.most_queries()).and(answers_size(plan));
    combining.chain(measuring).fold(components_size(plan).or(answering), Size::or)
}

impl Totals<'_> {
    /// `values` and `outputs` are scratch.
    pub fn find(
        &mut self,
        plan: &Plan,
        values: &mut [f64],
        outputs: &mut [f64],
        work: &mut Workspace,
    ) -> Result<()> {
        let work = &mut work.scope_within(|_| totals_size(plan));
        for (term, queries) in direct_terms(plan) {
            let mut product = Product::new(&mut self.weights[queries]);
            for (_, factor) in term.factors() {
                let mut work = work.scope();
                let weights = Combining::take(&factor, &mut work)?.into_total(&factor);
                product.include(factor.rows(), |row| weights[row]);
            }
        }
        measure_probe(plan, values, work)?;
        write_some_components(plan, values, |_| true, outputs, work)?;
        for (index, term, queries) in plan.workload.placed_terms() {
            let mut work = work.scope();
            let answers = Counts::take(term.queries, &mut work)?.counts;
            let total = self.of_term(plan, index, queries, outputs, |_| true, answers, &mut work)?;
            // A plan that rounds its queries has said by how much it may be off.
            let bias = 4.0 * plan.bias_per_record() * libm::sqrt(plan.workload.cells());
            self.open[index] = ((total - 1.0).abs() <= 1e-7 + bias.min(1e-4)).into();
        }
        Ok(())
    }

    pub fn is_open(&self, term: usize) -> bool {
        self.open[term] != 0
    }

    pub fn close(&mut self, term: usize) {
        self.open[term] = 0;
    }

    /// Meaningful only for the queries of a direct route.
    pub fn weights(&self, queries: Range<usize>) -> &[f64] {
        self.weights.get(queries).unwrap_or_default()
    }

    /// Writes a term's answers from the components that `include` accepts, and returns its total.
    #[expect(clippy::too_many_arguments, reason = "those of `add_links`, and the term's place")]
    pub fn of_term(
        &self,
        plan: &Plan,
        index: usize,
        queries: Range<usize>,
        outputs: &[f64],
        include: impl Fn(Id) -> bool,
        answers: &mut [f64],
        work: &mut Workspace,
    ) -> Result<f64> {
        let term = plan.workload.term(index)?;
        let route = plan.recipe.route(index)?;
        if route.direct {
            add_links(plan, &term, &route, outputs, include, answers, work)?;
            return Ok(dot(answers, self.weights(queries)));
        }
        let mut work = work.scope();
        let table = Counts::take(term.cells(), &mut work)?.counts;
        add_links(plan, &term, &route, outputs, include, table, &mut work)?;
        term.apply(table, answers, &mut work).map(|()| table.iter().sum())
    }
}

/// A Kronecker product of vectors, built in place from the slowest.
pub(in crate::estimate) struct Product<'p> {
    entries: &'p mut [f64],
    length: usize,
}

impl<'p> Product<'p> {
    pub fn new(entries: &'p mut [f64]) -> Self {
        entries[0] = 1.0;
        Self { entries, length: 1 }
    }

    pub fn include(&mut self, length: usize, entry: impl Fn(usize) -> f64) {
        for run in (0..self.length).rev() {
            let earlier = self.entries[run];
            (0..length).for_each(|index| self.entries[run * length + index] = earlier * entry(index));
        }
        self.length *= length;
    }
}

/// Measures one record that is spread over the cells as a product, so that every table of it is known. Along each axis its
/// parts are of either sign and about 1 in size, and add up to 1.
fn measure_probe(plan: &Plan, values: &mut [f64], work: &mut Workspace) -> Result<()> {
    let strategy = &plan.strategy;
    for block in strategy.blocks() {
        let block = block?;
        let axes = strategy.table(block.table)?.axes;
        let fill = |counts: &mut [f64]| {
            let mut product = Product::new(counts);
            for axis in axes.iter() {
                let bins = strategy.sizes.get(axis).unwrap_or(1);
                let part = |bin| scatter(axis, bin) - scatter(axis, (bin + 1) % bins) + 1.0 / bins as f64;
                product.include(bins, part);
            }
        };
        measure_table(strategy, &block, fill, &mut values[block.first_word + 1..][..block.rows], work)?;
    }
    Ok(())
}

/// A number from 0 to 1 that follows no pattern that queries could share.
fn scatter(axis: usize, bin: usize) -> f64 {
    const ODD: u64 = 0x9E37_79B9_7F4A_7C15;
    let mixed = ((axis as u64) << 32 | bin as u64).wrapping_add(1).wrapping_mul(ODD);
    f64::from(((mixed ^ mixed >> 31).wrapping_mul(ODD) >> 32) as u32) / f64::from(u32::MAX)
}

/// The first query that is a multiple of the total, and that multiple.
pub(in crate::estimate) fn whole_row(factor: &AxisQueries) -> Option<(usize, f64)> {
    let constant = |row: usize| match factor.kind {
        AxisKind::Matrix(entries) => {
            let first = entries.get(row * factor.cells);
            Some(first).filter(|_| entries.line(row, factor.cells).iter().all(|entry| entry == first))
        }
        _ => (factor.run(row) == (0, factor.cells - 1)).then_some(1.0),
    };
    (0..factor.rows()).find_map(|row| Some((row, constant(row).filter(|&entry| entry != 0.0)?)))
}

impl<'w> Combining<'w> {
    /// Weights on the queries whose combination is the total, if there are any.
    ///
    /// A query that is the total by itself comes first, since answers of a direct route need not agree with each other.
    fn into_total(mut self, factor: &AxisQueries) -> &'w [f64] {
        match whole_row(factor) {
            Some((row, entry)) => self.weights[row] = 1.0 / entry,
            None if factor.is_matrix() => self.solve(factor),
            None => {
                self.weights.iter_mut().step_by(factor.window().unwrap_or(1)).for_each(|weight| *weight = 1.0)
            }
        }
        self.weights
    }

    /// The shortest `w` with `Aᵀw` nearest to all ones, by conjugate gradients. It gives the total the least variance.
    fn solve(&mut self, factor: &AxisQueries) {
        let per_unit = 1.0 / factor.largest_entry();
        let entries = factor.rows() as u64 * factor.cells as u64;
        let rounds = (16 * factor.rows().min(factor.cells) as u64 + 16).min(MAX_WORK / entries + 16);
        let mut before = f64::INFINITY;
        self.residual.fill(1.0);
        for _ in 0..rounds {
            factor.apply(self.residual, self.slopes);
            scale(self.slopes, per_unit);
            let steepness = dot(self.slopes, self.slopes);
            if steepness <= 1e-26 * factor.cells as f64 {
                break;
            }
            scale(self.step, steepness / core::mem::replace(&mut before, steepness));
            add_scaled(self.step, 1.0, self.slopes);
            factor.apply_transposed(self.step, self.image);
            scale(self.image, per_unit);
            let length = steepness / dot(self.image, self.image);
            add_scaled(self.weights, length * per_unit, self.step);
            add_scaled(self.residual, -length, self.image);
        }
    }
}
