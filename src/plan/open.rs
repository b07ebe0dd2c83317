//! A whole plan, checked so that estimating from it cannot go out of bounds.

use super::agreement::Agreement;
use super::recipe::{Component, Decoder, Decoding, Recipe, Route, kind};
use super::summary::{Candidate, Summary};
use super::{MAX_ANSWERS, Method, Objective, Unsealed};
use crate::error::{BUFFER_TOO_SMALL, DAMAGED, Error, Result, Status, ensure};
use crate::privacy::account::budget::PrivacyLoss;
use crate::privacy::linear::strategy::{Axes, Body, MAX_WORDS, PLAN, Strategy};
use crate::wire::{Digest, Envelope, Floats, Indices, Reader, Writer, digest, part};
use crate::workload::{Term, Workload, is_subset, table_cells};

/// A workload with its strategy, and the way from noisy values back to answers. It borrows its bytes.
#[derive(Clone, Copy)]
pub struct Plan<'a> {
    bytes: &'a [u8],
    pub(crate) strategy: Strategy<'a>,
    pub(crate) workload: Workload<'a>,
    pub(crate) recipe: Recipe<'a>,
    pub(crate) summary: Summary,
    notes: &'a [u8],
    /// The length of the part that only estimation reads.
    recipe_length: usize,
    /// The outputs of all components.
    pub(crate) outputs: usize,
}

impl<'a> Plan<'a> {
    /// Checks a plan's bytes, and reads them in place. For a stripped plan, use [`Strategy::open`].
    pub fn open(bytes: &'a [u8]) -> Result<Self> {
        let plan = PLAN.open(bytes).and_then(|_| Self::open_own(bytes))?;
        plan.strategy.timeline()?;
        Agreement::of(&plan)?.map_or(Ok(()), |agreement| agreement.check(&plan)).map(|()| plan)
    }

    /// Skips the checksum and the agreement's checks, for bytes that were sealed a moment ago.
    pub(crate) fn open_own(bytes: &'a [u8]) -> Result<Self> {
        Self::read(bytes, digest)
    }

    /// Planning reads its own output several times, and hashes only at the end. A draft is never measured.
    pub(crate) fn open_draft(bytes: &'a [u8]) -> Result<Self> {
        Self::read(bytes, |_| Digest::default())
    }

    fn read(bytes: &'a [u8], hash: fn(&[u8]) -> Digest) -> Result<Self> {
        let body = part(bytes, Envelope::HEADER, bytes.len().saturating_sub(Envelope::OVERHEAD))?;
        let Body { strategy, recipe: rest } = Body::read(Reader(body))?;
        let mut strategy = Strategy::read(strategy, hash)?;
        let stripped = "this plan was stripped for measuring: estimate with the whole plan that it came from";
        ensure(!rest.is_empty(), Error::new(Status::Unsupported, stripped))?;
        let recipe = Recipe::open(rest)?;
        let summary = Summary::read(recipe.items.of_kind(0, kind::SUMMARY)?)?;
        let workload = Workload::open(recipe.items.of_kind(1, kind::WORKLOAD)?.0)
            .map_err(|error| if error.status() == Status::NewerVersion { error } else { DAMAGED })?;
        strategy.too_many_answers = workload.queries() > MAX_ANSWERS;
        let notes = recipe.items.of_kind(2, kind::NOTES)?.0;
        let axes = Axes::read(&strategy.items())?;
        ensure(axes.sizes == workload.sizes && axes.notes == digest(notes), DAMAGED)?;
        ensure(strategy.totals.words.is_multiple_of(summary.copies), DAMAGED)?;
        let mut plan =
            Self { bytes, strategy, workload, recipe, summary, notes, recipe_length: rest.len(), outputs: 0 };
        plan.check_orders()?;
        for id in recipe.items.ids(kind::COMPONENT) {
            let component = recipe.component(id)?;
            plan.check_component(&component)?;
            plan.outputs += component.outputs;
        }
        for (index, term) in workload.terms().enumerate() {
            plan.check_route(&recipe.route(index)?, &term)?;
        }
        Ok(plan)
    }

    /// Checks what says how axes are ordered and spread.
    fn check_orders(&self) -> Result<()> {
        let mut sizes = self.strategy.sizes.iter();
        let fits = |parts: Floats| sizes.next().is_some_and(|size| [0, size].contains(&parts.len()));
        ensure(self.recipe.spreads().all(fits), DAMAGED)?;
        ensure(self.recipe.items.ids(kind::SPREADS).all(|id| id == 3), DAMAGED)?;
        self.strategy.check_axis_order()
    }

    fn check_component(&self, component: &Component) -> Result<()> {
        let mut inputs = 1usize;
        let mut outputs = 1usize;
        for id in component.decoders.iter() {
            let decoder = self.recipe.decoder(&self.strategy, id)?;
            ensure(fits_its_factor(&decoder), DAMAGED)?;
            (inputs, outputs) =
                (inputs.saturating_mul(decoder.inputs), outputs.saturating_mul(decoder.outputs));
        }
        ensure((inputs, outputs) == (component.inputs, component.outputs), DAMAGED)?;
        ensure(component.first_output == self.outputs && outputs <= 2 * MAX_WORDS - self.outputs, DAMAGED)?;
        ensure(component.sources().next().is_some(), DAMAGED)?;
        for (id, _) in component.sources() {
            let block = self.strategy.block(id)?;
            let table = self.strategy.table(block.table)?;
            let fits = if table.axes == component.axes {
                block.rows == inputs
            } else {
                is_subset(component.axes.iter(), table.axes.iter())
                    && are_distinct(component.axes)
                    && (block.rows, inputs)
                        == (table.cells, table_cells(self.strategy.sizes, component.axes.iter()))
            };
            ensure(fits && block.first_word + block.rows < self.words_per_copy(), DAMAGED)?;
        }
        Ok(())
    }

    fn check_route(&self, route: &Route<'a>, term: &Term) -> Result<()> {
        ensure(route.link_count > 0 && route.links().count() == route.link_count, DAMAGED)?;
        for link in route.links() {
            let component = self.recipe.component(link.component)?;
            let theirs = component.axes.iter();
            let fits = if route.direct {
                component.outputs == term.queries
            } else {
                let is_nested = is_subset(theirs.clone(), term.axes.iter())
                    || is_subset(term.axes.iter(), theirs.clone());
                component.outputs == table_cells(self.strategy.sizes, theirs)
                    && are_distinct(component.axes)
                    && (is_nested || self.has_indirect_links())
            };
            let mut rows = 1usize;
            for id in link.profiles.iter() {
                rows = rows.checked_mul(self.recipe.profile(id)?.rows).ok_or(DAMAGED)?;
            }
            ensure(fits && rows == term.queries && term.cells() <= MAX_WORDS, DAMAGED)?;
        }
        Ok(())
    }

    /// Only a plan with spreads may link to a component that is both summed and spread.
    pub(crate) fn has_indirect_links(&self) -> bool {
        self.recipe.spreads().next().is_some()
    }

    /// With several copies, each has this many words of the measurement, laid out alike.
    pub(crate) fn words_per_copy(&self) -> usize {
        self.strategy.totals.words / self.summary.copies
    }

    /// The plan's bytes, to store or send.
    pub fn as_bytes(&self) -> &'a [u8] {
        self.bytes
    }

    /// What tallying and measuring use.
    pub fn strategy(&self) -> &Strategy<'a> {
        &self.strategy
    }

    /// The queries that it answers.
    pub fn workload(&self) -> &Workload<'a> {
        &self.workload
    }

    /// The notes that it was made with.
    pub fn notes(&self) -> &'a [u8] {
        self.notes
    }

    /// The method that made it; never [`Method::Auto`], but the one chosen.
    pub fn method(&self) -> Method {
        self.summary.method
    }

    /// The error that it makes small.
    pub fn objective(&self) -> Objective {
        self.summary.objective
    }

    /// How many runs each answer is the median of.
    pub fn copies(&self) -> u32 {
        self.summary.copies as u32
    }

    /// The workload's rank. For several terms that were not planned as one matrix, it may be an upper bound.
    pub fn rank(&self) -> u64 {
        self.summary.findings.rank
    }

    /// The most that one record biases any answer, from rounding real queries to integers. Usually zero.
    pub fn bias_per_record(&self) -> f64 {
        self.summary.findings.bias_per_record
    }

    /// Whether its variances come from sampling, good to about 2%, and are not exact.
    pub fn variance_is_estimate(&self) -> bool {
        self.summary.findings.variance_is_estimate
    }

    /// The budget that its choices were made for, if they depend on one. It is private at other budgets too.
    pub fn tuned_for(&self) -> Option<PrivacyLoss> {
        self.summary.tuned_for
    }

    /// The methods that [`Method::Auto`] tried.
    pub fn candidates(&self) -> impl Iterator<Item = Candidate> + use<> {
        self.summary.candidates.into_iter().flatten()
    }

    /// The bytes that [`Self::strip`] writes.
    pub fn stripped_size(&self) -> usize {
        self.bytes.len() - self.recipe_length
    }

    /// Writes the plan without what only estimation needs. Its measurements open with the whole plan.
    ///
    /// Fails for a plan that no estimate can use, since whoever measured with the result could not tell.
    pub fn strip<'o>(&self, out: &'o mut [u8]) -> Result<&'o [u8]> {
        self.strategy.check_answerable()?;
        let out = out.get_mut(..self.stripped_size()).ok_or(BUFFER_TOO_SMALL)?;
        let measured = part(self.bytes, Envelope::HEADER, out.len() - Envelope::OVERHEAD)?;
        Writer(Envelope::body(out)?).put(measured)?;
        Unsealed(out).seal()?;
        Ok(out)
    }
}

fn are_distinct(axes: Indices) -> bool {
    axes.iter().is_sorted_by(|a, b| a < b)
        || axes.iter().enumerate().all(|(place, axis)| axes.iter().take(place).all(|earlier| earlier != axis))
}

fn fits_its_factor(decoder: &Decoder) -> bool {
    let Decoding::Solve(factor) = decoder.decoding else { return true };
    factor.is_solvable() && (factor.rows, factor.cols) == (decoder.inputs, decoder.outputs)
}
