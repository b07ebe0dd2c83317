//! A plan being written: the strategy's items and the [recipe](super::recipe)'s, side by side.
//!
//! Each method returns the number of the item that it adds. Factors, tables and blocks are numbered in the strategy;
//! the rest in the recipe.

use super::recipe::{Decoder, Profile, kind};
use super::summary::Summary;
use crate::error::{BUFFER_TOO_SMALL, DAMAGED, Error, Result, Status, ensure};
use crate::linalg::{View, Workspace, floats, power_of_two_below};
use crate::privacy::linear::factor::IntegerFactor;
use crate::privacy::linear::sensitivity::Norms;
use crate::privacy::linear::strategy::{MAX_FACTORS_IN_BLOCK, MAX_WORDS, Noise, Strategy, TOO_MANY_WORDS};
use crate::wire::{Envelope, Id, Indices, ItemWriter, Reader, Writer, digest, part_mut};
use crate::workload::{Workload, table_cells};

/// Where the strategy starts in a plan: after the envelope's header and its own length.
const STRATEGY_START: usize = Envelope::HEADER + 4;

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

    pub fn size(outline: &Outline) -> u64 {
        let items = Self::item_capacity(outline);
        let terms = outline.workload.term_count();
        let lists = floats(items) + Workspace::size_of::<u32>(items) + Workspace::size_of::<u32>(terms);
        crate::linalg::Size::of_bytes(Self::plan_size(outline)).bytes().saturating_add(lists)
    }

    fn item_capacity(outline: &Outline) -> usize {
        outline.items.min(u32::MAX as u64 - 1) as usize + 1
    }

    pub fn new(outline: &Outline<'a>, out: &'a mut [u8], work: &mut Workspace<'w>) -> Result<Self> {
        let workload = &outline.workload;
        let notes = outline.notes;
        let items = Self::item_capacity(outline);
        let mut strategy = ItemWriter::new(out.get_mut(STRATEGY_START..).ok_or(BUFFER_TOO_SMALL)?);
        strategy.push(Strategy::AXES, |fields| {
            fields.indices(workload.sizes.iter())?;
            fields.put(&digest(notes))
        })?;
        let mut recipe = ItemWriter::new(work.reserve(Self::plan_size(outline))?);
        recipe.push(kind::SUMMARY, |fields| fields.put(&[0; Summary::SIZE]))?;
        recipe.push(kind::WORKLOAD, |fields| fields.put(workload.as_bytes()))?;
        recipe.push(kind::NOTES, |fields| fields.put(notes))?;
        let shares = Shares { groups: work.take(items)?, relative: work.take(items)?, group_count: 0 };
        let routes = work.take(workload.term_count())?;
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

    /// A table of counts on these axes, in increasing order.
    pub fn table(&mut self, axes: impl Iterator<Item = usize> + Clone) -> Result<Id> {
        let first = self.counts;
        let cells = table_cells(self.sizes, axes.clone());
        ensure(cells <= MAX_WORDS - first, TOO_MANY_WORDS)?;
        self.counts += cells;
        self.strategy.push(Strategy::TABLE, |fields| {
            fields.index(first)?;
            fields.index(cells)?;
            fields.indices(axes)
        })
    }

    fn factor(
        &mut self,
        form: u8,
        rows: usize,
        cols: usize,
        write: impl FnOnce(&mut Writer) -> Result<()>,
    ) -> Result<Id> {
        ensure(rows.max(cols) <= MAX_WORDS, TOO_MANY_WORDS)?;
        let id = self.strategy.push(Strategy::FACTOR, |fields| {
            fields.put(&[0; Norms::STORED_SIZE])?;
            fields.put(&[form])?;
            fields.index(rows)?;
            fields.index(cols)?;
            write(fields)
        })?;
        let (stated, rest) = self.strategy.fields_mut(id)?.split_at_mut(Norms::STORED_SIZE);
        let factor = IntegerFactor::parse(Reader(rest))?;
        factor.check()?;
        let norms = Norms::of(&factor);
        let mut stated = Writer(stated);
        for norm in [norms.absolute_sum, norms.square_sum, norms.largest_entry] {
            stated.put(&norm.to_le_bytes())?;
        }
        stated.put(&[norms.has_negative.into()]).map(|()| id)
    }

    pub fn identity_factor(&mut self, cells: usize) -> Result<Id> {
        self.factor(IntegerFactor::IDENTITY, cells, cells, |_| Ok(()))
    }

    pub fn centring_factor(&mut self, cells: usize) -> Result<Id> {
        self.factor(IntegerFactor::CENTRING, cells, cells, |_| Ok(()))
    }

    /// `entry(row, column)` must be whole. Each is stored in the fewest bytes that hold `largest`.
    pub fn factor_with(
        &mut self,
        (rows, cols): (usize, usize),
        triangular: bool,
        largest: f64,
        entry: impl Fn(usize, usize) -> f64,
    ) -> Result<Id> {
        let unusable =
            Error::new(Status::Numerical, "the strategy cannot be rounded to integers: try another method");
        let width = [1, 2, 4, 8]
            .into_iter()
            .find(|width| largest < (1u64 << (8 * width - 1)) as f64)
            .ok_or(unusable)?;
        self.factor(IntegerFactor::DENSE, rows, cols, |fields| {
            fields.put(&[width as u8, triangular.into()])?;
            for column in 0..cols {
                for row in 0..if triangular { column + 1 } else { rows } {
                    fields.put(&(entry(row, column) as i64).to_le_bytes()[..width])?;
                }
            }
            Ok(())
        })
    }

    /// A matrix of whole numbers, with a column for each cell.
    pub fn dense_factor(&mut self, matrix: View) -> Result<Id> {
        self.factor_with((matrix.rows(), matrix.cols()), false, matrix.max_abs(), |row, column| {
            matrix[(row, column)]
        })
    }

    /// Each step is a lag, and the value of the diagonals from there on.
    pub fn toeplitz_factor(&mut self, cells: usize, steps: &[[i32; 2]]) -> Result<Id> {
        self.factor(IntegerFactor::TOEPLITZ, cells, cells, |fields| put_pairs(fields, steps))
    }

    /// Each level is a span and a weight.
    pub fn tree_factor(&mut self, cells: usize, levels: &[[i32; 2]]) -> Result<Id> {
        let rows = levels.iter().map(|&[span, _]| cells.div_ceil(span.max(1) as usize)).sum();
        self.factor(IntegerFactor::TREE, rows, cells, |fields| put_pairs(fields, levels))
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

    /// For K-norm noise. Each facet is its limit in 8 bytes, then 4 for each entry of its normal.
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
            let fields = self.strategy.fields_mut(factor)?.get(Norms::STORED_SIZE..).ok_or(DAMAGED)?;
            rows = rows.saturating_mul(IntegerFactor::parse(Reader(fields))?.rows);
        }
        let first_word = self.take_words(rows)?;
        let id = self.strategy.push(Strategy::BLOCK, |fields| {
            fields.put(&[noise as u8])?;
            // A placeholder, until the budget is shared.
            fields.u64(1)?;
            [table, first_word, rows].into_iter().try_for_each(|value| fields.index(value))?;
            fields.indices(factors)?;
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

    fn decoder(
        &mut self,
        form: u8,
        inputs: usize,
        outputs: usize,
        write: impl FnOnce(&mut Writer) -> Result<()>,
    ) -> Result<Id> {
        self.recipe.push(kind::DECODER, |fields| {
            fields.put(&[form])?;
            fields.index(inputs)?;
            fields.index(outputs)?;
            write(fields)
        })
    }

    pub fn copy_decoder(&mut self, length: usize) -> Result<Id> {
        self.decoder(Decoder::COPY, length, length, |_| Ok(()))
    }

    pub fn centre_decoder(&mut self, length: usize) -> Result<Id> {
        self.decoder(Decoder::CENTRE, length, length, |_| Ok(()))
    }

    /// `responses` has a row for each measured value and a column for each cell: the transpose of the decoding matrix.
    pub fn dense_decoder(&mut self, responses: View) -> Result<Id> {
        let inputs = responses.rows();
        let outputs = responses.cols();
        self.decoder(Decoder::DENSE, inputs, outputs, |fields| {
            (0..outputs).try_for_each(|cell| fields.floats((0..inputs).map(|input| responses[(input, cell)])))
        })
    }

    /// Solves with a triangular, Toeplitz or tree factor of this shape.
    pub fn solve_decoder(&mut self, factor: Id, (rows, cols): (usize, usize)) -> Result<Id> {
        self.decoder(Decoder::SOLVE, rows, cols, |fields| fields.index(factor))
    }

    fn profile_with(
        &mut self,
        form: u8,
        rows: usize,
        sizes: [f64; 2],
        write: impl FnOnce(&mut Writer) -> Result<()>,
    ) -> Result<Id> {
        self.recipe.push(kind::PROFILE, |fields| {
            fields.put(&[form])?;
            fields.u64(rows as u64)?;
            fields.floats(sizes)?;
            write(fields)
        })
    }

    pub fn constant_profile(&mut self, rows: usize, deviation: f64) -> Result<Id> {
        self.profile_with(Profile::CONSTANT, rows, [deviation * libm::sqrt(rows as f64), deviation], |_| {
            Ok(())
        })
    }

    /// Stands for a profile too long to store, with the sum and the largest of its variances.
    pub fn omitted_profile(&mut self, rows: usize, total_variance: f64, max_variance: f64) -> Result<Id> {
        self.profile_with(Profile::OMITTED, rows, [total_variance, max_variance].map(libm::sqrt), |_| Ok(()))
    }

    /// `write` puts the `rows` standard deviations, as floats.
    pub fn profile(&mut self, rows: usize, write: impl FnOnce(&mut Writer) -> Result<()>) -> Result<Id> {
        let id = self.profile_with(Profile::STORED, rows, [0.0; 2], write)?;
        let (head, values) = self.recipe.fields_mut(id)?.split_at_mut(25);
        let values = Reader(values).floats(rows)?;
        let largest = values.iter().fold(0.0, f64::max);
        let unit = power_of_two_below(largest);
        let length = unit * libm::sqrt(values.iter().map(|value| (value / unit) * (value / unit)).sum());
        Writer(&mut head[9..]).floats([length, largest]).map(|()| id)
    }

    /// Stores the covariance of a K-norm block's noise, over its scale squared.
    pub fn covariance(&mut self, block: Id, covariance: View) -> Result<Id> {
        self.recipe.push(kind::COVARIANCE, |fields| {
            fields.index(block)?;
            (0..covariance.cols())
                .try_for_each(|j| fields.floats(covariance.stored_column(j).iter().copied()))
        })
    }

    /// Each source is a block and its coefficient. They must all be in one group.
    pub fn component(
        &mut self,
        axes: impl Iterator<Item = usize>,
        decoders: impl Iterator<Item = Id> + Clone,
        sources: impl IntoIterator<Item = (Id, f64)>,
    ) -> Result<Id> {
        let first = self.outputs;
        let mut inputs = 1usize;
        let mut outputs = 1usize;
        for decoder in decoders.clone() {
            let mut fields = Reader(self.recipe.fields_mut(decoder)?);
            fields.u8()?;
            (inputs, outputs) =
                (inputs.saturating_mul(fields.index()?), outputs.saturating_mul(fields.index()?));
        }
        ensure(outputs <= 2 * MAX_WORDS - first, TOO_MANY_WORDS)?;
        self.outputs += outputs;
        self.recipe.push(kind::COMPONENT, |fields| {
            [first, inputs, outputs].into_iter().try_for_each(|value| fields.index(value))?;
            fields.indices(axes)?;
            fields.indices(decoders)?;
            sources.into_iter().try_for_each(|(block, coefficient)| {
                fields.index(block).and_then(|()| fields.f64(coefficient))
            })
        })
    }

    /// Each link is a component and its profiles. If `direct`, the components are the term's answers, not its table.
    pub fn route<P: IntoIterator<Item = Id>>(
        &mut self,
        term: usize,
        direct: bool,
        links: impl IntoIterator<Item = (Id, P)>,
    ) -> Result<()> {
        self.routes[term] = self.recipe.push(kind::ROUTE, |fields| {
            fields.put(&[direct.into()])?;
            fields.counted(links, |fields, (component, profiles)| {
                fields.index(component).and_then(|()| fields.indices(profiles))
            })
        })? as u32;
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
        /// Where a block's first word stands among its fields; its rows follow.
        const FIRST_WORD: usize = 13;
        let rows = Reader(&self.strategy.fields_mut(id)?[FIRST_WORD + 4..]).index()?;
        let first_word = self.take_words(rows)?;
        let copy = self.strategy.repeat(id)?;
        Writer(&mut self.strategy.fields_mut(copy)?[FIRST_WORD..]).index(first_word)
    }
}

impl Finished<'_> {
    /// Completes the plan, but for its seal, in the buffer that the draft was given.
    pub fn assemble<'o>(&self, out: &'o mut [u8]) -> Result<&'o mut [u8]> {
        let plan = part_mut(out, 0, Envelope::OVERHEAD + 4 + self.strategy_length + self.recipe.len())?;
        Writer(Envelope::body(plan)?).index(self.strategy_length)?;
        plan[STRATEGY_START + self.strategy_length..][..self.recipe.len()].copy_from_slice(self.recipe);
        Ok(plan)
    }
}

fn put_pairs(fields: &mut Writer, pairs: &[[i32; 2]]) -> Result<()> {
    pairs.as_flattened().iter().try_for_each(|value| fields.put(&value.to_le_bytes()))
}
