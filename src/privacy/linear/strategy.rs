//! The measured part of a plan: tables of counts, and blocks of integer queries on them.
//!
//! [`Strategy::open`] checks every shape, offset and norm that the plan states. What the proofs need from it:
//! a record adds to exactly one count of each table; a block reads one table and writes words that no other block
//! writes; the norms bound the factors; and the blocks' shares of the budget sum to at most one in every cell.

use super::factor::{IntegerFactor, SavedFactor};
use super::joint::most_weight;
pub(crate) use super::{MAX_WORDS, TOO_MANY_WORDS};
use crate::error::{DAMAGED, Error, Result, Status, ensure};
use crate::privacy::sampler::KNorm;
use crate::wire::{Digest, Envelope, Id, Indices, Items, Reader, Version, Writer, digest};

pub(crate) const PLAN: Envelope = Envelope {
    magic: *b"GEODPPLN",
    newest: Version::FIRST,
    wrong_kind: Error::new(Status::Damaged, "this is not a geodp plan: make one with `geodp plan`"),
};

/// Each factor is one pass over a block's values, so this bounds the work of measuring it.
pub(crate) const MAX_FACTORS_IN_BLOCK: usize = 64;

/// The family of a block's noise.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Noise {
    /// `P(z) ∝ exp(−z²/(2·scale²))` in each coordinate.
    Gaussian = 0,
    /// `P(z) ∝ exp(−|z|/scale)` in each coordinate.
    Laplace = 1,
    /// `P(z) ∝ exp(−f(z)/scale)`, for a norm `f` given by facet normals.
    KNorm = 2,
    /// K-norm noise drawn by a random walk, whose distribution is tested but not proved.
    KNormWalk = 3,
}

/// A plan's integer queries, checked and ready to measure. It is all that a stripped plan holds.
#[derive(Clone, Copy)]
pub struct Strategy<'a> {
    items: Items<'a>,
    hash: Digest,
    pub(crate) sizes: Indices<'a>,
    pub(crate) totals: Totals,
    /// Set by the whole plan, if no estimate could use a measurement. It can only cause a refusal.
    pub(crate) too_many_answers: bool,
}

/// What the tables and blocks add up to.
#[derive(Clone, Copy, Default)]
pub(crate) struct Totals {
    pub counts: usize,
    pub words: usize,
    pub scratch_words: usize,
    /// The sum of the weights, or with leading axes the most that one cell uses.
    pub weight: u128,
    pub gaussian: bool,
    pub pure: bool,
    pub k_norm: bool,
    pub unproven: bool,
    pub is_stream: bool,
}

/// The domain, which is a strategy's first item.
pub(crate) struct Axes<'a> {
    pub sizes: Indices<'a>,
    /// The digest of the plan's notes, so that the strategy's hash tells apart plans that bin differently.
    pub notes: Digest,
}

impl<'a> Axes<'a> {
    pub fn write(&self, fields: &mut Writer) -> Result<()> {
        fields.indices(self.sizes.iter())?;
        fields.put(&self.notes)
    }

    pub fn read(items: &Items<'a>) -> Result<Self> {
        let mut fields = items.of_kind(0, Strategy::AXES)?;
        let axes = Self { sizes: fields.indices()?, notes: fields.array()? };
        fields.end().map(|()| axes)
    }
}

/// Counts over some of the axes, the last listed varying fastest.
pub(crate) struct Table<'a> {
    pub first_count: usize,
    pub cells: usize,
    pub axes: Indices<'a>,
}

impl<'a> Table<'a> {
    pub fn write(
        first_count: usize,
        cells: usize,
        axes: impl Iterator<Item = usize>,
        fields: &mut Writer,
    ) -> Result<()> {
        fields.index(first_count)?;
        fields.index(cells)?;
        fields.indices(axes)
    }

    pub fn read(items: &Items<'a>, id: Id) -> Result<Self> {
        let mut fields = items.of_kind(id, Strategy::TABLE)?;
        let table = Self { first_count: fields.index()?, cells: fields.index()?, axes: fields.indices()? };
        fields.end().map(|()| table)
    }

    /// How far one more bin on an axis moves a record's count. It is zero for an axis that the table lacks.
    pub fn stride(&self, sizes: Indices, axis: usize) -> Result<usize> {
        // Only an axis that a table repeats can wrap, and then it has one bin, so its stride is never taken.
        self.axes.iter().try_fold(0usize, |stride, own| {
            Ok(stride.wrapping_mul(sizes.get(own)?).wrapping_add(usize::from(own == axis)))
        })
    }
}

/// The fields that start a block. Their size is fixed, so a planner can write them again.
#[derive(Clone, Copy)]
pub(crate) struct BlockHead {
    pub noise: Noise,
    pub weight: u64,
    pub table: Id,
    pub first_word: usize,
    pub rows: usize,
}

impl BlockHead {
    pub fn write(&self, fields: &mut Writer) -> Result<()> {
        fields.u8(self.noise as u8)?;
        fields.u64(self.weight)?;
        [self.table, self.first_word, self.rows].into_iter().try_for_each(|value| fields.index(value))
    }

    pub fn read(fields: &mut Reader) -> Result<Self> {
        let noise = fields.code(&[Noise::Gaussian, Noise::Laplace, Noise::KNorm, Noise::KNormWalk])?;
        // One check of the length serves them all, as a stream's step reads this many times.
        let &[low, high, table, first_word, rows] = fields.bytes(20)?.as_chunks().0 else {
            return Err(DAMAGED);
        };
        let limb = u32::from_le_bytes;
        Ok(Self {
            noise,
            weight: u64::from(limb(high)) << 32 | u64::from(limb(low)),
            table: limb(table) as usize,
            first_word: limb(first_word) as usize,
            rows: limb(rows) as usize,
        })
    }
}

/// Measures `gain·(F₁ ⊗ F₂ ⊗ …)·table + noise`. In a measurement, one word of gain and scale precedes its rows.
pub(crate) struct Block<'a> {
    items: Items<'a>,
    head: BlockHead,
    pub factor_ids: Indices<'a>,
    pub facets: &'a [u8],
}

impl core::ops::Deref for Block<'_> {
    type Target = BlockHead;

    fn deref(&self) -> &BlockHead {
        &self.head
    }
}

impl<'a> Block<'a> {
    /// Its facets follow, if it has any.
    pub fn write(head: &BlockHead, factors: impl Iterator<Item = Id>, fields: &mut Writer) -> Result<()> {
        head.write(fields)?;
        fields.indices(factors)
    }

    pub fn read(items: Items<'a>, id: Id) -> Result<Self> {
        let mut fields = items.of_kind(id, Strategy::BLOCK)?;
        Ok(Self {
            items,
            head: BlockHead::read(&mut fields)?,
            factor_ids: fields.indices()?,
            facets: fields.0,
        })
    }

    pub fn factors(&self) -> impl Iterator<Item = Result<SavedFactor<'a>>> + Clone + use<'a> {
        let items = self.items;
        self.factor_ids.iter().map(move |id| read_factor(&items, id))
    }

    pub fn factor(&self, id: Id) -> Result<SavedFactor<'a>> {
        read_factor(&self.items, id)
    }

    pub fn only_factor(&self) -> Result<SavedFactor<'a>> {
        ensure(self.factor_ids.len() == 1, DAMAGED)?;
        self.factor(self.factor_ids.get(0)?)
    }

    pub fn matrix(&self, factor: Id) -> Result<IntegerFactor<'a>> {
        IntegerFactor::read_saved(self.items.of_kind(factor, Strategy::FACTOR)?)
    }

    pub fn counted_in(&self) -> Result<Table<'a>> {
        Table::read(&self.items, self.table)
    }
}

fn read_factor<'a>(items: &Items<'a>, id: Id) -> Result<SavedFactor<'a>> {
    SavedFactor::read(items.of_kind(id, Strategy::FACTOR)?)
}

/// A plan's body: the strategy's length, the strategy, and the recipe, which only estimation reads.
pub(crate) struct Body<'a> {
    pub strategy: &'a [u8],
    pub recipe: &'a [u8],
}

impl<'a> Body<'a> {
    /// Where the strategy starts in the file.
    pub const STRATEGY_START: usize = Envelope::HEADER + 4;

    /// Writes around a strategy that is already in place.
    pub fn write(strategy_length: usize, recipe: &[u8], fields: &mut Writer) -> Result<()> {
        fields.index(strategy_length)?;
        fields.reserve(strategy_length)?;
        fields.put(recipe)
    }

    pub fn read(mut fields: Reader<'a>) -> Result<Self> {
        let length = fields.index()?;
        Ok(Self { strategy: fields.bytes(length)?, recipe: fields.0 })
    }
}

/// For `?`, which would copy the value. That costs flash wherever it is a whole block.
fn in_place<T>(result: &Result<T>) -> Result<&T> {
    result.as_ref().map_err(|error| *error)
}

fn within_limit(words: Option<usize>) -> Result<usize> {
    words.filter(|&words| words <= MAX_WORDS).ok_or(TOO_MANY_WORDS)
}

impl<'a> Strategy<'a> {
    pub(crate) const AXES: u8 = 0;
    pub(crate) const TABLE: u8 = 1;
    pub(crate) const FACTOR: u8 = 2;
    pub(crate) const BLOCK: u8 = 3;
    /// If there is one, it is the second item. See [`joint`](super::joint).
    pub(crate) const LEADING: u8 = 4;
    /// If there is one, it is the last item. See [`stream`](crate::privacy::stream).
    pub(crate) const TIMELINE: u8 = 5;

    /// Opens a whole or stripped plan for tallying and measuring. Any bytes that open keep the guarantee.
    pub fn open(plan: &'a [u8]) -> Result<Self> {
        Self::read(Body::read(PLAN.open(plan)?)?.strategy, digest)
    }

    pub(crate) fn read(measured: &'a [u8], hash: fn(&[u8]) -> Digest) -> Result<Self> {
        let items = Items::open(measured)?;
        items.check_kinds(Self::TIMELINE)?;
        let sizes = Axes::read(&items)?.sizes;
        ensure(sizes.len() > 0 && sizes.iter().all(|size| size > 0), DAMAGED)?;
        let mut strategy =
            Self { items, hash: hash(measured), sizes, totals: Totals::default(), too_many_answers: false };
        for id in 1..items.len() {
            match items.get(id)?.u8()? {
                Self::TABLE => strategy.check_table(id)?,
                Self::FACTOR => strategy.check_factor(id)?,
                Self::BLOCK => strategy.check_block(id, in_place(&strategy.block(id))?)?,
                Self::TIMELINE if id + 1 == items.len() => strategy.totals.is_stream = true,
                _ => ensure(id == 1 && strategy.leading().is_some(), DAMAGED)?,
            }
        }
        // There is at least one block, and they are all Gaussian or all pure.
        ensure(strategy.totals.gaussian != strategy.totals.pure, DAMAGED)?;
        if let Some(leading) = strategy.leading() {
            strategy.totals.weight = most_weight(&strategy, leading)?;
        }
        Ok(strategy)
    }

    /// The leading axes, if the strategy names any list of them.
    #[cfg_attr(target_os = "none", inline(never))]
    pub(crate) fn leading(&self) -> Option<Indices<'a>> {
        let mut fields = self.items.of_kind(1, Self::LEADING).ok()?;
        fields.indices().ok().filter(|_| fields.0.is_empty())
    }

    #[cfg_attr(target_os = "none", inline(never))]
    pub(super) fn cells_of(&self, axes: Indices) -> Result<usize> {
        axes.iter().try_fold(1usize, |cells, axis| within_limit(cells.checked_mul(self.sizes.get(axis)?)))
    }

    fn check_table(&mut self, id: Id) -> Result<()> {
        let table = self.table(id)?;
        let cells = self.cells_of(table.axes)?;
        // Counting takes axes in any order. Readers that know no leading axes do not.
        let is_ordered = self.leading().is_some() || table.axes.iter().is_sorted_by(|a, b| a < b);
        ensure(is_ordered && table.cells == cells && table.first_count == self.totals.counts, DAMAGED)?;
        self.totals.counts = within_limit(self.totals.counts.checked_add(cells))?;
        Ok(())
    }

    fn check_factor(&self, id: Id) -> Result<()> {
        let SavedFactor { norms, matrix } = read_factor(&self.items, id)?;
        matrix.check()?;
        ensure(matrix.norms() == norms.load(), DAMAGED)
    }

    #[cfg_attr(target_os = "none", inline(never))]
    fn check_block(&mut self, id: Id, block: &Block) -> Result<()> {
        // Items refer only to earlier ones, which are checked by now.
        let earlier = block.table < id && block.factor_ids.iter().all(|factor| factor < id);
        ensure(earlier && block.factor_ids.len() <= MAX_FACTORS_IN_BLOCK, DAMAGED)?;
        let cells = self.table(block.table)?.cells;
        let mut columns = 1usize;
        let mut length = cells;
        let mut widest = 0;
        for id in block.factor_ids.iter() {
            let factor = block.factor(id)?.matrix;
            columns = within_limit(columns.checked_mul(factor.cols))?;
            length = within_limit(
                length.checked_div(factor.cols).and_then(|fibres| fibres.checked_mul(factor.rows)),
            )?;
            widest = widest.max(length);
        }
        ensure(columns == cells && length == block.rows, DAMAGED)?;
        ensure(block.weight > 0 && block.first_word == self.totals.words, DAMAGED)?;
        match block.noise {
            Noise::Gaussian | Noise::Laplace => ensure(block.facets.is_empty(), DAMAGED)?,
            Noise::KNorm | Noise::KNormWalk => KNorm::of(block)?.check(block)?,
        }
        let totals = &mut self.totals;
        totals.words = within_limit(totals.words.checked_add(1 + block.rows))?;
        totals.scratch_words = totals.scratch_words.max(widest * block.factor_ids.len().min(2));
        totals.weight += u128::from(block.weight);
        totals.gaussian |= block.noise == Noise::Gaussian;
        totals.pure |= block.noise != Noise::Gaussian;
        totals.k_norm |= matches!(block.noise, Noise::KNorm | Noise::KNormWalk);
        totals.unproven |= block.noise == Noise::KNormWalk;
        Ok(())
    }

    /// Identifies the strategy and its domain. Tallies and measurements carry it; stripping a plan keeps it.
    pub fn hash(&self) -> &[u8; 32] {
        &self.hash
    }

    /// The number of bins on each axis.
    pub fn axis_sizes(&self) -> impl Iterator<Item = u32> + use<'a> {
        self.sizes.iter().map(|size| size as u32)
    }

    /// False if measuring needs a sampler whose distribution is only tested.
    pub fn is_proven(&self) -> bool {
        !self.totals.unproven
    }

    pub(crate) fn check_answerable(&self) -> Result<()> {
        let too_many =
            "there are more answers than the limit of 67 million: use coarser bins, or prefixes for ranges";
        ensure(!self.too_many_answers, Error::new(Status::TooLarge, too_many))
    }

    pub(crate) fn items(&self) -> Items<'a> {
        self.items
    }

    pub(crate) fn factor(&self, id: Id) -> Result<IntegerFactor<'a>> {
        Ok(read_factor(&self.items, id)?.matrix)
    }

    pub(crate) fn table(&self, id: Id) -> Result<Table<'a>> {
        Table::read(&self.items, id)
    }

    pub(crate) fn block(&self, id: Id) -> Result<Block<'a>> {
        Block::read(self.items, id)
    }

    pub(crate) fn tables(&self) -> impl Iterator<Item = Result<Table<'a>>> {
        self.items.ids(Self::TABLE).map(|id| self.table(id))
    }

    pub(crate) fn blocks(&self) -> impl Iterator<Item = Result<Block<'a>>> {
        self.items.ids(Self::BLOCK).map(|id| self.block(id))
    }

    /// Like [`Self::blocks`], but a device holds this loop only once.
    #[cfg_attr(target_os = "none", inline(never))]
    pub(super) fn visit_blocks(&self, visit: &mut dyn FnMut(&Block) -> Result<()>) -> Result<()> {
        for id in 0..self.items.len() {
            if self.items.of_kind(id, Self::BLOCK).is_ok() {
                visit(in_place(&self.block(id))?)?;
            }
        }
        Ok(())
    }
}
