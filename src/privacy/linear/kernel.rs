//! `gain·S·x + noise` for each block, in integers. Hosts and devices run this same code.
//!
//! All noise is drawn before any count is read, so nothing that can fail depends on the data, and a failure leaves the
//! tally as it was. The result is the true noisy sum modulo 2¹²⁸, which is post-processing of that sum.

use rand_core::TryCryptoRng;

use super::strategy::{Block, BlockHead, Noise, Strategy};
use crate::error::{DAMAGED, Error, Result, Status};
use crate::privacy::account::calibration::Scale;
use crate::privacy::sampler::{Coins, Shape, TimingSafe};
use crate::privacy::secret::{add_product_to, declare_public};
use crate::wire::{Id, Items, Word, part_mut};

pub(super) const GAVE_UP: Error = Error::new(
    Status::Entropy,
    "a sampler gave up, and nothing was released: measure again, or make the plan again",
);
pub(super) const NOT_TIMING_SAFE: Error = Error::new(
    Status::Unsupported,
    "K-norm noise has no timing-safe sampler: make the plan again with the method laplace or gaussian",
);

/// No block is earlier, since opening a plan checks that the axes and its table come before it.
pub(in crate::privacy) const FIRST_BLOCK: Id = 2;

/// Fills in the rows of `words`, where each block's gain and scale already stand.
///
/// `noise` fills the rows of the block with this number, at a scale. `count` gives the private counts, table after table.
#[inline(always)]
pub(super) fn run<E: TryCryptoRng + ?Sized>(
    strategy: &Items,
    entropy: &mut E,
    mut noise: impl FnMut(Id, Noise, u64, &mut Coins, &mut [Word]) -> Result<()>,
    count: impl Fn(usize) -> Word,
    scratch: &mut [Word],
    words: &mut [Word],
) -> Result<()> {
    Coins::with(entropy, |coins| draw_all(strategy, &mut noise, coins, words))?;
    add_all_sums(strategy, count, scratch, words)?;
    // These are the noisy values, which the guarantee lets anyone see.
    declare_public(words.as_flattened_mut());
    Ok(())
}

#[inline(always)]
pub(in crate::privacy) fn draw_all(
    strategy: &Items,
    noise: &mut impl FnMut(Id, Noise, u64, &mut Coins, &mut [Word]) -> Result<()>,
    coins: &mut Coins,
    words: &mut [Word],
) -> Result<()> {
    for id in FIRST_BLOCK..strategy.len() {
        if let Some(block) = Output::of(strategy, id, words)? {
            noise(id, block.noise, Scale::from_word(*block.scale).scale, coins, block.rows)?;
        }
    }
    Ok(())
}

/// A block's part of the words.
pub(in crate::privacy) struct Output<'w> {
    noise: Noise,
    pub scale: &'w mut Word,
    pub rows: &'w mut [Word],
}

impl<'w> Output<'w> {
    /// `None` if the item is no block.
    #[cfg_attr(target_os = "none", inline(never))]
    pub fn of(strategy: &Items, id: Id, words: &'w mut [Word]) -> Result<Option<Self>> {
        let Ok(mut fields) = strategy.of_kind(id, Strategy::BLOCK) else { return Ok(None) };
        let head = BlockHead::read(&mut fields)?;
        let (scale, rows) = part_mut(words, head.first_word, head.rows.saturating_add(1))?
            .split_first_mut()
            .ok_or(DAMAGED)?;
        Ok(Some(Self { noise: head.noise, scale, rows }))
    }
}

/// In a frame of its own, so that a small stack need not hold it beside the generator.
#[inline(never)]
pub(in crate::privacy) fn add_all_sums(
    strategy: &Items,
    count: impl Fn(usize) -> Word,
    scratch: &mut [Word],
    words: &mut [Word],
) -> Result<()> {
    for id in FIRST_BLOCK..strategy.len() {
        if let Some(output) = Output::of(strategy, id, words)? {
            let gain = Scale::from_word(*output.scale).gain;
            add_sums(&Block::read(*strategy, id)?, gain, &count, scratch, output.rows)?;
        }
    }
    Ok(())
}

pub(in crate::privacy) fn timing_safe_noise(
    noise: Noise,
    scale: u64,
    coins: &mut Coins,
    rows: &mut [Word],
) -> Result<()> {
    sampled_noise(noise, |shape| TimingSafe::new(shape, scale), coins, rows)
}

#[inline(always)]
pub(in crate::privacy) fn sampled_noise(
    noise: Noise,
    sampler: impl FnOnce(Shape) -> TimingSafe,
    coins: &mut Coins,
    rows: &mut [Word],
) -> Result<()> {
    let shape = match noise {
        Noise::Gaussian => Shape::Gaussian,
        Noise::Laplace => Shape::Laplace,
        Noise::KNorm | Noise::KNormWalk => return Err(NOT_TIMING_SAFE),
    };
    let sampler = sampler(shape);
    rows.as_flattened_mut().fill(0);
    rows.iter_mut().try_for_each(|row| sampler.add_to(row, coins).ok_or(GAVE_UP))
}

/// The only place where counts meet noise: adds `gain` times the block's Kronecker product times its table.
///
/// Each factor acts on the slowest index and makes it the fastest, so after all of them the order is restored. The last
/// adds straight into `rows`, and the others write to the two halves of `scratch` in turn. Errors depend on shapes alone,
/// which opening or preparing the plan has checked.
fn add_sums(
    block: &Block,
    gain: u64,
    count: impl Fn(usize) -> Word,
    scratch: &mut [Word],
    rows: &mut [Word],
) -> Result<()> {
    let table = block.counted_in()?;
    let add_count_to = |sum: &mut Word, cell: usize| {
        add_product_to(sum, &count(table.first_count.wrapping_add(cell)), gain.cast_signed());
    };
    let Some(last_step) = block.factor_ids.len().checked_sub(1) else {
        return rows.first_mut().map(|total| add_count_to(total, 0)).ok_or(DAMAGED);
    };
    let (mut latest, mut free) = scratch.split_at_mut_checked(scratch.len() / 2).ok_or(DAMAGED)?;
    let mut length = table.cells;
    for (step, id) in block.factor_ids.iter().enumerate() {
        let factor = block.matrix(id)?;
        let input = |index: usize| {
            let mut value = Word::default();
            match latest.get(index) {
                Some(earlier) if step > 0 => add_product_to(&mut value, earlier, 1),
                _ => add_count_to(&mut value, index),
            }
            value
        };
        let fibres = length.checked_div(factor.cols).ok_or(DAMAGED)?;
        length = fibres.checked_mul(factor.rows).ok_or(DAMAGED)?;
        let output = part_mut(if step == last_step { rows } else { free }, 0, length)?;
        if step < last_step {
            output.as_flattened_mut().fill(0);
        }
        for fibre in 0..fibres {
            let sums = part_mut(output, fibre * factor.rows, factor.rows)?;
            factor.add_product(|column| input(column * fibres + fibre), sums);
        }
        (latest, free) = (free, latest);
    }
    Ok(())
}
