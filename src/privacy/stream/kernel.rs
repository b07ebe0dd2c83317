//! One step of a stream, in integers. Hosts and devices run this same code.
//!
//! All noise is drawn before the state moves on or any count is read. So nothing that can fail depends on the data, and a
//! failure leaves the step to be taken again. Totals wrap at 128 bits, which is post-processing.

use rand_core::TryCryptoRng;

use super::timeline::{Correlation, Timeline};
use super::tree::{Move, Place};
use crate::error::{DAMAGED, Error, Result, Status, ensure};
use crate::privacy::linear::kernel::{FIRST_BLOCK, Output, draw_all};
use crate::privacy::linear::strategy::Noise;
use crate::privacy::sampler::Coins;
use crate::privacy::secret::{add_product_to, add_to, declare_public};
use crate::wire::{Id, Items, Word, copy_word};

const FINISHED: Error = Error::new(
    Status::Exhausted,
    "the stream has taken all the steps that its budget covers: start a new one, which spends a budget again",
);
const NO_STEP: Error = Error::new(Status::InvalidArgument, "the stream has no output yet: take a step first");

/// What changes from step to step: the number taken, a tree's place, and for each block its gain and scale and then its rows.
pub(crate) struct Progress<'p, 'a> {
    strategy: Items<'a>,
    timeline: Timeline<'a>,
    taken: &'p mut [u8; 4],
    /// Empty without a tree.
    place: &'p mut [Word],
    blocks: &'p mut [Word],
}

impl<'p, 'a> Progress<'p, 'a> {
    /// The bytes for a strategy whose measurement has these words.
    pub fn size(timeline: &Timeline, words: usize, blocks: usize) -> u64 {
        let rows = (words - blocks) as u64;
        let words = u64::from(timeline.tree().is_some()) + blocks as u64 + rows * timeline.row_words() as u64;
        4 + words * size_of::<Word>() as u64
    }

    /// All zeros are a stream at its start, but for [its scales](Self::set_scales).
    pub fn new(strategy: Items<'a>, timeline: Timeline<'a>, bytes: &'p mut [u8]) -> Result<Self> {
        let (taken, rest) = bytes.split_first_chunk_mut().ok_or(DAMAGED)?;
        let words = rest.as_chunks_mut().0;
        let (place, blocks) = words.split_at_mut_checked(timeline.tree().is_some().into()).ok_or(DAMAGED)?;
        Ok(Self { strategy, timeline, taken, place, blocks })
    }

    /// The steps taken, from its bytes.
    pub fn steps_in(bytes: &[u8]) -> u32 {
        bytes.first_chunk().map_or(0, |taken| u32::from_le_bytes(*taken))
    }

    /// Each block comes with its rows, and its gain and scale.
    pub fn set_scales(&mut self, blocks: impl Iterator<Item = Result<(usize, Word)>>) -> Result<()> {
        let mut start = 0;
        for block in blocks {
            let (rows, scale) = block?;
            copy_word(self.blocks.get_mut(start).ok_or(DAMAGED)?, &scale);
            start += 1 + rows * self.timeline.row_words();
        }
        Ok(())
    }

    /// Takes a step, working in `words`, which are laid out as a measurement's. Wipe them afterwards.
    ///
    /// `noise` fills a block's rows at a scale. `add_sums` adds `gain` times the step's sums to all the rows, and may fail only
    /// for shapes that opening or preparing the plan has ruled out.
    #[inline(always)]
    pub fn step<E: TryCryptoRng + ?Sized>(
        &mut self,
        entropy: &mut E,
        mut noise: impl FnMut(Id, Noise, u64, &mut Coins, &mut [Word]) -> Result<()>,
        add_sums: impl FnOnce(&mut [Word]) -> Result<()>,
        words: &mut [Word],
    ) -> Result<()> {
        let timeline = self.timeline;
        let strategy = self.strategy;
        let step = Self::steps_in(self.taken);
        ensure(step < timeline.steps, FINISHED)?;
        // This places each block's gain and scale, which drawing reads.
        self.each_row(words, &mut |_, _, _, _| ())?;
        Coins::for_step(entropy, |coins| {
            if let Some(slot) = timeline.tree().and_then(|tree| tree.slot_filled_at(step)) {
                draw_all(&strategy, &mut noise, coins, words)?;
                self.each_row(words, &mut |fresh, _, state, _| {
                    state.get_mut(slot).into_iter().for_each(|slot| *slot = *fresh);
                })?;
            }
            draw_all(&strategy, &mut noise, coins, words)
        })?;
        self.correlate(words)?;
        add_sums(words)?;
        self.each_row(words, &mut |increment, total, _, window| {
            add_to(total, increment);
            let oldest = (step as usize).checked_rem(window.len()).and_then(|place| window.get_mut(place));
            if let Some(oldest) = oldest {
                add_product_to(total, oldest, -1);
                *oldest = *increment;
            }
        })?;
        *self.taken = (step + 1).to_le_bytes();
        Ok(())
    }

    /// Writes the latest step's output.
    pub fn totals(&mut self, words: &mut [Word]) -> Result<()> {
        ensure(Self::steps_in(self.taken) > 0, NO_STEP)?;
        self.each_row(words, &mut |value, total, _, _| *value = *total)?;
        // These are the noisy values, which the guarantee lets anyone see.
        declare_public(words.as_flattened_mut());
        Ok(())
    }

    /// One value of that output, from the first block.
    pub fn total(&self, row: usize) -> Result<Word> {
        ensure(Self::steps_in(self.taken) > 0, NO_STEP)?;
        let place = row.wrapping_mul(self.timeline.row_words()).wrapping_add(1);
        let mut total = *self.blocks.get(place).ok_or(DAMAGED)?;
        // It is a noisy value too.
        declare_public(&mut total);
        Ok(total)
    }

    /// Turns each row's fresh value into the noise of its increment.
    fn correlate(&mut self, words: &mut [Word]) -> Result<()> {
        let correlation = self.timeline.correlation;
        let mut change = Move::default();
        if let (Correlation::Tree(tree), [saved]) = (correlation, &mut *self.place) {
            let mut place = Place::load(saved);
            ensure(tree.has(&place), DAMAGED)?;
            change = tree.advance(&mut place);
            place.save(saved);
        }
        self.each_row(words, &mut |noise, _, state, _| match correlation {
            Correlation::Buffers(buffers) => buffers.correlate(noise, state),
            Correlation::Tree(tree) => tree.correlate(&change, noise, state),
        })
    }

    /// Copies each block's gain and scale to `words`, and calls `visit(word, total, noise's state, window)` for each row.
    #[inline(never)]
    fn each_row(&mut self, words: &mut [Word], visit: Visit) -> Result<()> {
        let mut rest = &mut *self.blocks;
        // The last item is the timeline.
        for id in FIRST_BLOCK..self.strategy.len().saturating_sub(1) {
            let Some(block) = Output::of(&self.strategy, id, words)? else { continue };
            copy_word(block.scale, rest.split_off_first_mut().ok_or(DAMAGED)?);
            for word in block.rows {
                let row = rest.split_off_mut(..self.timeline.row_words()).ok_or(DAMAGED)?;
                let (total, row) = row.split_first_mut().ok_or(DAMAGED)?;
                let (state, window) = row.split_at_mut_checked(self.timeline.noise_words()).ok_or(DAMAGED)?;
                visit(word, total, state, window);
            }
        }
        Ok(())
    }
}

type Visit<'v> = &'v mut dyn FnMut(&mut Word, &mut Word, &mut [Word], &mut [Word]);
