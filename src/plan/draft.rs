//! A plan being written: the strategy's items and the [recipe](super::recipe)'s, side by side.
//!
//! Each method returns the number of the item that it adds. Factors, tables and blocks are numbered in the strategy;
//! the rest in the recipe.

use super::recipe::{
    Component, ComponentHead, Decoder, DecoderHead, Decoding, NewDecoding, Profile, ProfileForm, Recipe,
    Route, kind,
};
use super::summary::Summary;
use crate::error::{BUFFER_TOO_SMALL, Error, Result, Status, ensure};
use crate::linalg::{Size, View, Workspace, layout};
use crate::privacy::linear::factor::{DenseShape, IntegerFactor, NewFactor, SavedFactor};
use crate::privacy::linear::strategy::{
    Axes, Block, BlockHead, Body, MAX_FACTORS_IN_BLOCK, MAX_WORDS, Noise, Strategy, TOO_MANY_WORDS, Table,
};
use crate::wire::{Envelope, Id, Indices, ItemWriter, Reader, Writer, digest, part_mut};
use crate::workload::{Workload, table_cells};

/// What a plan will hold, at most.
#[derive(Clone, Copy)]
pub(crate) struct Outline<'a> {
    pub workload: Workload<'a>,
    pub notes: &'a [u8],
    pub copies: u32,
    /// Items of any kind, for one copy. Each link of a route and each source of a component counts as one too.
    pub items: u64,
    /// The bytes of matrix entries, facets and stored profiles in them.
    pub payload: u64,
}

/// Blocks in one group keep their relative shares of the budget. Between groups it is shared to suit the objective.
#[derive(Clone, Copy)]
pub(crate) struct Share {
    group: usize,
    relative: f64,
}

impl Share {
    /// A share in the same group. It is of ρ for Gaussian noise, and of ε for pure noise.
    pub fn relative(self, relative: f64) -> Self {
        Self { relative, ..self }
    }
}

/// Each block's [`Share`], by the number of its item. Other items have a share of zero.
pub(crate) struct Shares<'w> {
    pub groups: &'w mut [u32],
    pub relative: &'w mut [f64],
    pub group_count: usize,
}

pub(crate) struct Draft<'a, 'w> {
    sizes: Indices<'a>,
    /// Written straight into the plan's buffer.
    strategy: ItemWriter<'a>,
    recipe: ItemWriter<'w>,
    shares: Shares<'w>,
    routes: &'w mut [u32],
    counts: usize,
    words: usize,
    outputs: usize,
    pure: bool,
}

/// A plan whose recipe is yet to be put behind its strategy.
pub(crate) struct Finished<'w> {
    strategy_length: usize,
    recipe: &'w [u8],
    pub shares: Shares<'w>,
}

layout! {
    struct Room(outline: &Outline) {
        recipe: Bytes(Draft::plan_size(outline)),
        groups: [u32; Draft::item_capacity(outline)],
        relative: [f64; Draft::item_capacity(outline)],
        routes: [u32; outline.workload.term_count()],
    }
}

impl<'a, 'w> Draft<'a, 'w> {
    pub fn plan_size(outline: &Outline) -> u64 {
        let axes = outline.workload.sizes.len() as u64;
        let item = 80 + 4 * axes + 4 * axes.min(MAX_FACTORS_IN_BLOCK as u64);
        let items =
            outline.items.saturating_mul(outline.copies.into()).saturating_add(4).saturating_mul(item);
        let copied =
            outline.workload.as_bytes().len() + outline.notes.len() + 4 * outline.workload.term_count();
        items
            .saturating_add(outline.payload)
            .saturating_add((copied + Summary::SIZE + Envelope::OVERHEAD) as u64)
    }

    pub fn size(outline: &Outline) -> Size {
        Room::size(outline)
    }

    fn item_capacity(outline: &Outline) -> usize {
        outline.items.min(u32::MAX as u64 - 1) as usize + 1
    }

    pub fn new(outline: &Outline<'a>, out: &'a mut [u8], work: &mut Workspace<'w>) -> Result<Self> {
        let workload = &outline.workload;
        let notes = outline.notes;
        let mut strategy = ItemWriter::new(out.get_mut(Body::STRATEGY_START..).ok_or(BUFFER_TOO_SMALL)?);
        strategy.push(Strategy::AXES, |fields| {
            Axes { sizes: workload.sizes, notes: digest(notes) }.write(fields)
        })?;
        let Room { recipe, groups, relative, routes } = Room::take(outline, work)?;
        let mut recipe = ItemWriter::new(recipe);
        recipe.push(kind::SUMMARY, |fields| fields.put(&[0; Summary::SIZE]))?;
        recipe.push(kind::WORKLOAD, |fields| fields.put(workload.as_bytes()))?;
        recipe.push(kind::NOTES, |fields| fields.put(notes))?;
        let shares = Shares { groups, relative, group_count: 0 };
        Ok(Self {
            sizes: workload.sizes,
            strategy,
            recipe,
            shares,
            routes,
            counts: 0,
            words: 0,
            outputs: 0,
            pure: false,
        })
    }

    /// Makes the sensitivity [joint](crate::privacy::linear::joint) over these axes' cells. It comes before any other item of
    /// the strategy.
    pub fn lead_with(&mut self, axes: impl Iterator<Item = usize>) -> Result<()> {
        self.strategy.push(Strategy::LEADING, |fields| fields.indices(axes)).map(drop)
    }

    /// For each axis, the parts in which a component that lacks it is spread over its bins; none for an even spread. It comes
    /// before any other item of the recipe.
    pub fn spreads<'s>(&mut self, spreads: impl Iterator<Item = &'s [f64]>) -> Result<()> {
        self.recipe.push(kind::SPREADS, |fields| Recipe::write_spreads(spreads, fields)).map(drop)
    }

    /// A table of counts on these axes: any leading ones first, and the rest in increasing order.
    pub fn table(&mut self, axes: impl Iterator<Item = usize> + Clone) -> Result<Id> {
        let first = self.counts;
        let cells = table_cells(self.sizes, axes.clone());
        ensure(cells <= MAX_WORDS - first, TOO_MANY_WORDS)?;
        self.counts += cells;
        self.strategy.push(Strategy::TABLE, |fields| Table::write(first, cells, axes, fields))
    }

    pub fn factor(&mut self, factor: &NewFactor) -> Result<Id> {
        self.strategy.push(Strategy::FACTOR, |fields| SavedFactor::write(factor, fields))
    }

    pub fn written_factor(&self, id: Id) -> Result<IntegerFactor<'_>> {
        Ok(SavedFactor::read(self.strategy.fields(id)?)?.matrix)
    }

    pub fn written_decoder(&self, id: Id) -> Result<Decoder<'_>> {
        Decoder::read(|factor| self.written_factor(factor), self.recipe.fields(id)?)
    }

    /// The bytes of its items so far.
    pub fn bytes(&self) -> usize {
        self.strategy.bytes() + self.recipe.bytes()
    }

    /// Copies a factor and its decoder from another draft.
    pub fn copy_strategy(&mut self, from: &Draft, factor: Id, decoder: Id) -> Result<[Id; 2]> {
        let factor =
            self.strategy.push(Strategy::FACTOR, |fields| fields.put(from.strategy.fields(factor)?.0))?;
        let decoder = match from.written_decoder(decoder)?.decoding {
            Decoding::Solve(_) => self.solve_decoder(factor),
            _ => self.recipe.push(kind::DECODER, |fields| fields.put(from.recipe.fields(decoder)?.0)),
        }?;
        Ok([factor, decoder])
    }

    pub fn copy_profile(&mut self, from: &Draft, id: Id) -> Result<Id> {
        self.recipe.push(kind::PROFILE, |fields| fields.put(from.recipe.fields(id)?.0))
    }

    /// An item of an [agreement](super::agreement).
    pub fn recipe_item(&mut self, kind: u8, write: impl FnOnce(&mut Writer) -> Result<()>) -> Result<Id> {
        self.recipe.push(kind, write)
    }

    /// A factor with its norms, and the bytes of its fields.
    pub fn saved_factor(&mut self, id: Id) -> Result<(SavedFactor<'_>, usize)> {
        let fields = self.strategy.fields_mut(id)?;
        Ok((SavedFactor::read(Reader(fields))?, fields.len()))
    }

    pub fn written_profile(&self, id: Id) -> Result<Profile<'_>> {
        Profile::read(self.recipe.fields(id)?)
    }

    pub fn identity_factor(&mut self, cells: usize) -> Result<Id> {
        self.factor(&NewFactor::Identity { cells })
    }

    /// `entry(row, column)` must be whole. Each is stored in the fewest bytes that hold `largest`.
    pub fn factor_with(
        &mut self,
        shape: DenseShape,
        largest: f64,
        entry: impl Fn(usize, usize) -> f64,
    ) -> Result<Id> {
        let unusable =
            Error::new(Status::Numerical, "the strategy cannot be rounded to integers: try another method");
        let width = [1, 2, 4, 8]
            .into_iter()
            .find(|width| largest < (1u64 << (8 * width - 1)) as f64)
            .ok_or(unusable)?;
        self.factor(&NewFactor::Dense { shape, width, entry: &|row, column| entry(row, column) as i64 })
    }

    /// A matrix of whole numbers, with a column for each cell.
    pub fn dense_factor(&mut self, matrix: View) -> Result<Id> {
        let shape = DenseShape::full(matrix.rows(), matrix.cols());
        self.factor_with(shape, matrix.max_abs(), |row, column| matrix[(row, column)])
    }

    /// The share of a new group.
    pub fn new_share(&mut self) -> Share {
        self.shares.group_count += 1;
        Share { group: self.shares.group_count - 1, relative: 1.0 }
    }

    /// Measures the product of `factors` on `table`. Their columns multiply to its cells, however they divide its axes.
    pub fn block(
        &mut self,
        noise: Noise,
        share: Share,
        table: Id,
        factors: impl Iterator<Item = Id> + Clone,
    ) -> Result<Id> {
        self.block_with_facets(noise, share, table, factors, |_| Ok(()))
    }

    /// For K-norm noise. `facets` puts each with `Facet::write`.
    pub fn block_with_facets(
        &mut self,
        noise: Noise,
        share: Share,
        table: Id,
        factors: impl Iterator<Item = Id> + Clone,
        facets: impl FnOnce(&mut Writer) -> Result<()>,
    ) -> Result<Id> {
        let mut rows = 1usize;
        for factor in factors.clone() {
            rows = rows.saturating_mul(self.written_factor(factor)?.rows);
        }
        // The weight is a placeholder, until the budget is shared.
        let head = BlockHead { noise, weight: 1, table, first_word: self.take_words(rows)?, rows };
        let id = self.strategy.push(Strategy::BLOCK, |fields| {
            Block::write(&head, factors, fields)?;
            facets(fields)
        })?;
        *self.shares.relative.get_mut(id).ok_or(BUFFER_TOO_SMALL)? = share.relative;
        self.shares.groups[id] = share.group as u32;
        self.pure |= noise != Noise::Gaussian;
        Ok(id)
    }

    fn take_words(&mut self, rows: usize) -> Result<usize> {
        ensure(rows < MAX_WORDS - self.words, TOO_MANY_WORDS)?;
        self.words += 1 + rows;
        Ok(self.words - 1 - rows)
    }

    fn decoder(&mut self, inputs: usize, outputs: usize, decoding: NewDecoding) -> Result<Id> {
        self.recipe.push(kind::DECODER, |fields| Decoder::write(inputs, outputs, decoding, fields))
    }

    pub fn copy_decoder(&mut self, length: usize) -> Result<Id> {
        self.decoder(length, length, NewDecoding::Copy)
    }

    pub fn centre_decoder(&mut self, length: usize) -> Result<Id> {
        self.decoder(length, length, NewDecoding::Centre)
    }

    /// `responses` has a row for each measured value and a column for each cell: the transpose of the decoding matrix.
    pub fn dense_decoder(&mut self, responses: View) -> Result<Id> {
        self.decoder(responses.rows(), responses.cols(), NewDecoding::Dense(responses))
    }

    /// Solves with a triangular, Toeplitz or tree factor.
    pub fn solve_decoder(&mut self, factor: Id) -> Result<Id> {
        let IntegerFactor { rows, cols, .. } = self.written_factor(factor)?;
        self.decoder(rows, cols, NewDecoding::Solve { factor })
    }

    fn profile_without_values(&mut self, profile: &Profile) -> Result<Id> {
        self.recipe.push(kind::PROFILE, |fields| profile.write_head(fields))
    }

    pub fn constant_profile(&mut self, rows: usize, deviation: f64) -> Result<Id> {
        let length = deviation * libm::sqrt(rows as f64);
        self.profile_without_values(&Profile {
            rows,
            length,
            largest: deviation,
            form: ProfileForm::Constant,
        })
    }

    /// Stands for a profile too long to store, with the sum and the largest of its variances.
    pub fn omitted_profile(&mut self, rows: usize, total_variance: f64, max_variance: f64) -> Result<Id> {
        let [length, largest] = [total_variance, max_variance].map(libm::sqrt);
        self.profile_without_values(&Profile { rows, length, largest, form: ProfileForm::Omitted })
    }

    /// `write` puts the `rows` standard deviations, as floats.
    pub fn profile(&mut self, rows: usize, write: impl FnOnce(&mut Writer) -> Result<()>) -> Result<Id> {
        self.recipe.push(kind::PROFILE, |fields| Profile::write_stored(rows, write, fields))
    }

    /// Stores the covariance of a K-norm block's noise, over its scale squared.
    pub fn covariance(&mut self, block: Id, covariance: View) -> Result<Id> {
        self.recipe.push(kind::COVARIANCE, |fields| Recipe::write_covariance(block, covariance, fields))
    }

    /// Each source is a block and its coefficient. They must all be in one group.
    pub fn component(
        &mut self,
        axes: impl Iterator<Item = usize>,
        decoders: impl Iterator<Item = Id> + Clone,
        sources: impl IntoIterator<Item = (Id, f64)>,
    ) -> Result<Id> {
        let mut head = ComponentHead { first_output: self.outputs, inputs: 1, outputs: 1 };
        for id in decoders.clone() {
            let decoder = DecoderHead::read(&mut Reader(self.recipe.fields_mut(id)?))?;
            head.inputs = head.inputs.saturating_mul(decoder.inputs);
            head.outputs = head.outputs.saturating_mul(decoder.outputs);
        }
        ensure(head.outputs <= 2 * MAX_WORDS - self.outputs, TOO_MANY_WORDS)?;
        self.outputs += head.outputs;
        self.recipe.push(kind::COMPONENT, |fields| Component::write(&head, axes, decoders, sources, fields))
    }

    /// Each link is a component and its profiles. If `direct`, the components are the term's answers, not its table.
    pub fn route<P: IntoIterator<Item = Id>>(
        &mut self,
        term: usize,
        direct: bool,
        links: impl IntoIterator<Item = (Id, P)>,
    ) -> Result<()> {
        self.routes[term] =
            self.recipe.push(kind::ROUTE, |fields| Route::write(direct, links, fields))? as u32;
        Ok(())
    }

    pub fn finish(mut self, summary: &Summary) -> Result<Finished<'w>> {
        let copies = summary.copies;
        let needs_gaussian = "copies need Gaussian noise: add a delta or use rho, with a Gaussian method";
        ensure(copies == 1 || !self.pure, Error::new(Status::Unsupported, needs_gaussian))?;
        let originals = self.strategy.len().min(self.shares.relative.len());
        for id in (1..copies).flat_map(|_| 0..originals) {
            if self.shares.relative[id] > 0.0 {
                self.copy_block(id)?;
            }
        }
        summary.write(&mut Writer(self.recipe.fields_mut(0)?))?;
        self.recipe.push(kind::ROUTES, |fields| fields.indices(self.routes.iter().map(|&id| id as usize)))?;
        Ok(Finished {
            strategy_length: self.strategy.finish()?.len(),
            recipe: self.recipe.finish()?,
            shares: self.shares,
        })
    }

    fn copy_block(&mut self, id: Id) -> Result<()> {
        let head = BlockHead::read(&mut Reader(self.strategy.fields_mut(id)?))?;
        let first_word = self.take_words(head.rows)?;
        let copy = self.strategy.repeat(id)?;
        BlockHead { first_word, ..head }.write(&mut Writer(self.strategy.fields_mut(copy)?))
    }
}

impl Finished<'_> {
    /// Completes the plan, but for its seal, in the buffer that the draft was given.
    pub fn assemble<'o>(&self, out: &'o mut [u8]) -> Result<&'o mut [u8]> {
        let plan = part_mut(out, 0, Envelope::OVERHEAD + 4 + self.strategy_length + self.recipe.len())?;
        Body::write(self.strategy_length, self.recipe, &mut Writer(Envelope::body(plan)?))?;
        Ok(plan)
    }
}
