//! Spends a budget: `gain·S·x + noise` for each block, in integers.
//!
//! All noise is drawn before any count is read, so nothing that can fail depends on the data, and a failure leaves the
//! tally as it was. The result is the true noisy sum modulo 2¹²⁸, which is post-processing of that sum.

use rand_core::TryCryptoRng;

use super::measurement;
use super::strategy::{Block, Noise, Strategy};
use super::tally::Tally;
use crate::error::{BUFFER_TOO_SMALL, DAMAGED, Error, Result, Status};
use crate::privacy::account::budget::{Budget, Guarantee, Neighbours};
use crate::privacy::account::calibration::{Calibration, Scale};
use crate::privacy::sampler::{Coins, KNorm, gaussian, laplace};
use crate::privacy::wipe::{wipe, wiping_stack};
use crate::wire::{Word, add_to, load, part, part_mut};

const GAVE_UP: Error = Error::new(
    Status::Entropy,
    "a sampler gave up, and nothing was released: measure again, or make the plan again",
);
const UNPROVEN: Error = Error::new(
    Status::Unproven,
    "this plan's sampler has no proof of privacy: allow unproven samplers, or make a plan without them",
);

/// The choices of a measurement, other than its budget.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct MeasureOptions<'a> {
    /// Which data sets must look alike.
    pub neighbours: Neighbours,
    /// A public name for the measurement, of up to 32 bytes.
    pub tag: &'a [u8],
}

/// Fills a walk block's rows with noise of the given scale. It is handed no counts.
pub(crate) type Walk<'w> = &'w mut dyn FnMut(&Block, u64, &mut Coins, &mut [Word]) -> Result<()>;

impl Strategy<'_> {
    /// The bytes of scratch that measuring needs: 16 for each row, for a plan with one factor.
    pub fn measure_scratch_size(&self) -> usize {
        self.totals.scratch_words * size_of::<Word>()
    }
}

impl Tally<'_> {
    /// Adds noise to the strategy's sums, and returns the measurement, which starts `out`.
    ///
    /// Success consumes the counts, so that a retry cannot spend the budget twice. Failure releases nothing, and keeps
    /// them. `entropy` is asked once, for 64 bytes. A whole plan that no estimate can use is refused.
    pub fn measure<'o, E: TryCryptoRng + ?Sized>(
        &mut self,
        budget: Budget,
        options: &MeasureOptions,
        entropy: &mut E,
        scratch: &mut [u8],
        out: &'o mut [u8],
    ) -> Result<&'o [u8]> {
        self.measure_with(budget, options, entropy, &mut |_, _, _, _| Err(UNPROVEN), scratch, out)
    }

    pub(crate) fn measure_with<'o, E: TryCryptoRng + ?Sized>(
        &mut self,
        budget: Budget,
        options: &MeasureOptions,
        entropy: &mut E,
        walk: Walk,
        scratch: &mut [u8],
        out: &'o mut [u8],
    ) -> Result<&'o [u8]> {
        let strategy = self.strategy;
        strategy.check_answerable()?;
        let scratch = scratch.get_mut(..strategy.measure_scratch_size()).ok_or(BUFFER_TOO_SMALL)?;
        let out = out.get_mut(..strategy.measurement_size()).ok_or(BUFFER_TOO_SMALL)?;
        let guarantee = Guarantee {
            loss: budget.loss(),
            neighbours: options.neighbours,
            contributions: self.contributions(),
            proven: strategy.is_proven(),
        };
        let counts = self.counts()?;
        let filled = wiping_stack(|| {
            let words = measurement::start(out, strategy.hash(), &guarantee, options.tag)?;
            calibrate(&strategy, &guarantee, words)?;
            draw_noise(&strategy, &mut Coins::new(entropy)?, walk, words)?;
            add_sums(&strategy, counts, scratch.as_chunks_mut().0, words)?;
            measurement::finish(out)
        });
        wipe(scratch);
        match filled {
            Ok(()) => self.consume(),
            Err(_) => wipe(out),
        }
        filled.map(|()| &*out)
    }
}

/// A block's word of gain and scale, and its rows.
fn words_of<'w>(block: &Block, words: &'w mut [Word]) -> Result<(&'w mut Word, &'w mut [Word])> {
    part_mut(words, block.first_word, 1 + block.rows)?.split_first_mut().ok_or(DAMAGED)
}

fn calibrate(strategy: &Strategy, guarantee: &Guarantee, words: &mut [Word]) -> Result<()> {
    let calibration =
        Calibration::new(strategy, guarantee.loss, guarantee.neighbours, guarantee.contributions)?;
    for block in strategy.blocks() {
        let block = block?;
        *words_of(&block, words)?.0 = calibration.scale(&block)?.to_word();
    }
    Ok(())
}

fn draw_noise(strategy: &Strategy, coins: &mut Coins, walk: Walk, words: &mut [Word]) -> Result<()> {
    for block in strategy.blocks() {
        let block = block?;
        let (scale, rows) = words_of(&block, words)?;
        let scale = Scale::from_word(*scale).scale;
        match block.noise {
            Noise::Gaussian | Noise::Laplace => {
                let sample = if block.noise == Noise::Gaussian { gaussian } else { laplace };
                for row in rows {
                    *row = sample(coins, scale).ok_or(GAVE_UP)?.to_le_bytes();
                }
            }
            Noise::KNorm => KNorm::of(&block)?.sample(coins, scale, rows).ok_or(GAVE_UP)?,
            Noise::KNormWalk => walk(&block, scale, coins, rows)?,
        }
    }
    Ok(())
}

/// The only place where counts meet noise. Its errors depend on shapes alone, which opening the plan has checked.
fn add_sums(strategy: &Strategy, counts: &[Word], scratch: &mut [Word], words: &mut [Word]) -> Result<()> {
    for block in strategy.blocks() {
        let block = block?;
        let table = strategy.table(block.table)?;
        let sums = multiply(&block, part(counts, table.first_count, table.cells)?, scratch)?;
        let (scale, rows) = words_of(&block, words)?;
        let gain = Scale::from_word(*scale).gain;
        rows.iter_mut().zip(sums).for_each(|(row, sum)| add_to(row, load(sum).wrapping_mul(gain.into())));
    }
    Ok(())
}

/// The block's Kronecker product times a table.
///
/// Each factor acts on the slowest index and makes it the fastest, so after all of them the order is restored. The
/// steps write to the two halves of `scratch` in turn.
fn multiply<'s>(block: &Block, table: &'s [Word], scratch: &'s mut [Word]) -> Result<&'s [Word]> {
    // A lone factor makes one step, so opening the plan allowed it no second half: it takes the whole.
    let half = if block.factor_ids.len() > 1 { scratch.len() / 2 } else { 0 };
    let (mut latest, mut free) = scratch.split_at_mut_checked(half).ok_or(DAMAGED)?;
    let mut length = table.len();
    for (step, factor) in block.factors().enumerate() {
        let factor = factor?.matrix;
        let input = if step == 0 { table } else { &*latest };
        let fibres = length.checked_div(factor.cols).ok_or(DAMAGED)?;
        for fibre in 0..fibres {
            let sums = part_mut(free, fibre * factor.rows, factor.rows)?;
            sums.fill(Word::default());
            factor.apply(|column| input.get(column * fibres + fibre).map_or(0, load), sums);
        }
        (latest, free, length) = (free, latest, fibres * factor.rows);
    }
    if block.factor_ids.len() == 0 { Ok(table) } else { part(latest, 0, length) }
}
