//! Spends a budget on a tally: calibrates a plan that nobody vouches for, and runs the [kernel].

use rand_core::TryCryptoRng;

use super::kernel::{self, GAVE_UP, NOT_TIMING_SAFE, timing_safe_noise};
use super::measurement;
use super::strategy::{Block, Noise, Strategy};
use super::tally::Tally;
use crate::error::{BUFFER_TOO_SMALL, DAMAGED, Error, Result, Status, ensure};
use crate::privacy::account::budget::{Budget, Contributions, Guarantee, Neighbours, PrivacyLoss};
use crate::privacy::account::calibration::Calibration;
use crate::privacy::account::distance::distance;
use crate::privacy::sampler::{Coins, KNorm, gaussian, laplace};
use crate::privacy::stream::timeline::Timeline;
use crate::privacy::wipe::{DEEP, wipe, wiping_stack};
use crate::wire::{Id, Word};

pub(in crate::privacy) const UNPROVEN: Error = Error::new(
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
    /// Draws Gaussian or Laplace noise in a time that tells nothing of it. See [`Guarantee::distance`] for the price.
    pub timing_safe: bool,
}

/// Fills a walk block's rows with noise of the given scale. It is handed no counts.
pub(crate) type Walk<'w> = &'w mut dyn FnMut(&Block, u64, &mut Coins, &mut [Word]) -> Result<()>;

impl Strategy<'_> {
    /// The bytes of scratch that measuring asks for: 16 for each row, for a plan with one factor.
    // Only products write to it. But programs size arrays by it, and C allows no empty one.
    pub fn measure_scratch_size(&self) -> usize {
        self.totals.scratch_words * size_of::<Word>()
    }

    /// What measuring with these choices would promise, or why it would be refused. For a stream, it is on all the steps.
    pub fn guarantee(
        &self,
        loss: PrivacyLoss,
        options: &MeasureOptions,
        contributions: Contributions,
    ) -> Result<Guarantee> {
        let guarantee = match self.timeline()? {
            Some(timeline) => self.stream_promise(&timeline, loss, options, contributions)?,
            None => self.promise(loss, options, contributions)?,
        };
        let calibration = Calibration::of_any(self, &guarantee)?;
        self.blocks().try_for_each(|block| calibration.scale(&block?).map(drop)).map(|()| guarantee)
    }

    /// Calibration may yet refuse it.
    pub(crate) fn promise(
        &self,
        loss: PrivacyLoss,
        options: &MeasureOptions,
        contributions: Contributions,
    ) -> Result<Guarantee> {
        ensure(!(options.timing_safe && self.totals.k_norm), NOT_TIMING_SAFE)?;
        Ok(Guarantee {
            loss,
            neighbours: options.neighbours,
            contributions,
            proven: self.is_proven(),
            timing_safe: options.timing_safe,
            distance: distance(options.timing_safe, self.totals.words),
        })
    }

    pub(crate) fn stream_promise(
        &self,
        timeline: &Timeline,
        loss: PrivacyLoss,
        options: &MeasureOptions,
        contributions: Contributions,
    ) -> Result<Guarantee> {
        Ok(self.promise(loss, options, contributions.in_parts())?.with_draws(timeline.draws()))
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
        let guarantee = strategy.promise(budget.loss(), options, self.contributions())?;
        let counts = &*self.counts()?;
        let filled = wiping_stack::<DEEP, _>(|| {
            let words = measurement::start(out, strategy.hash(), &guarantee, options.tag)?.as_chunks_mut().0;
            calibrate(&strategy, &guarantee, words)?;
            let noise = noise_of(&strategy, options.timing_safe, walk);
            let count = |index: usize| counts.get(index).copied().unwrap_or_default();
            kernel::run(&strategy.items(), entropy, noise, count, scratch.as_chunks_mut().0, words)?;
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

/// Writes each block's gain and scale ahead of its rows.
fn calibrate(strategy: &Strategy, guarantee: &Guarantee, words: &mut [Word]) -> Result<()> {
    let calibration = Calibration::of(strategy, guarantee)?;
    strategy.visit_blocks(&mut |block| {
        *words.get_mut(block.first_word).ok_or(DAMAGED)? = calibration.scale(block)?.to_word();
        Ok(())
    })
}

/// Fills the rows of the block with this number, at a scale.
pub(in crate::privacy) fn noise_of(
    strategy: &Strategy,
    timing_safe: bool,
    walk: Walk,
) -> impl FnMut(Id, Noise, u64, &mut Coins, &mut [Word]) -> Result<()> {
    move |id, noise, scale, coins, rows| match timing_safe {
        true => timing_safe_noise(noise, scale, coins, rows),
        false => exact_noise(&strategy.block(id)?, scale, coins, rows, walk),
    }
}

fn exact_noise(block: &Block, scale: u64, coins: &mut Coins, rows: &mut [Word], walk: Walk) -> Result<()> {
    match block.noise {
        Noise::Gaussian | Noise::Laplace => {
            let sample = if block.noise == Noise::Gaussian { gaussian } else { laplace };
            for row in rows {
                *row = sample(coins, scale).ok_or(GAVE_UP)?.to_le_bytes();
            }
            Ok(())
        }
        Noise::KNorm => KNorm::of(block)?.sample(coins, scale, rows).ok_or(GAVE_UP),
        Noise::KNormWalk => walk(block, scale, coins, rows),
    }
}
