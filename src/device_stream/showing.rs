//! Totals and margins of error in integers, for a plan whose noisy values are its answers. It reads only noisy values.

use crate::error::{Error, Result, Status, ensure};
use crate::estimate::interval_reach;
use crate::plan::{Plan, block_variance};
use crate::privacy::account::calibration::Calibration;
use crate::privacy::linear::factor::Form;
use crate::privacy::linear::prepared::Head;
use crate::privacy::linear::strategy::Block;
use crate::privacy::secret::add_product_to;
use crate::privacy::stream::timeline::Timeline;
use crate::wire::{Indices, Word, Writer};

const NOT_PLAIN: Error = Error::new(
    Status::Unsupported,
    "a device shows totals only for a plain count or histogram: estimate from the step's output",
);

/// A total as a device shows it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Shown {
    /// The unbiased answer, rounded to the nearest integer. It can be negative, and can fall from one step to the next.
    pub total: i64,
    /// The true total is within this of it, with a probability of 95% or more.
    pub margin: u64,
}

/// Numbers of 8 bytes: 2⁶² over the gain, and then the largest margin in the first 1, 2, 4, … steps. There are none unless
/// the plan is plain.
pub(super) struct Showing<'a>(pub &'a [u8]);

impl Showing<'_> {
    pub fn size(plan: &Plan, timeline: &Timeline) -> usize {
        plain_block(plan).map_or(0, |_| size_of::<u64>() * (2 + doublings(timeline.steps)))
    }

    pub fn write(
        plan: &Plan,
        timeline: &Timeline,
        calibration: &Calibration,
        fields: &mut Writer,
    ) -> Result<()> {
        let Some(block) = plain_block(plan) else { return Ok(()) };
        let scale = calibration.scale(&block)?;
        fields.u64((1 << 62) / scale.gain)?;
        let reach = interval_reach(plan.strategy().noise_family(), 1);
        (0..=doublings(timeline.steps)).try_for_each(|doubled| {
            let so_far = Timeline { steps: timeline.steps.min(1 << doubled), ..*timeline };
            let variance = block_variance(block.noise, scale) * so_far.max_variance();
            fields.u64(libm::ceil(reach * libm::sqrt(variance)) as u64)
        })
    }

    /// They are all the words but the block's gain and scale.
    pub fn queries(&self, head: Head) -> Result<usize> {
        ensure(!self.0.is_empty(), NOT_PLAIN).map(|()| head.words().wrapping_sub(1))
    }

    /// With no division, as the gain is a power of two.
    pub fn show(&self, value: &Word, step: u32) -> Result<Shown> {
        let number = |place: usize| self.0.as_chunks().0.get(place).copied().ok_or(NOT_PLAIN);
        let mut scaled = (1u128 << 61).to_le_bytes();
        add_product_to(&mut scaled, value, i64::from_le_bytes(number(0)?));
        let total = (i128::from_le_bytes(scaled) >> 62) as i64;
        Ok(Shown { total, margin: u64::from_le_bytes(number(1 + doublings(step))?) })
    }
}

/// The least `n` with `steps ≤ 2ⁿ`.
fn doublings(steps: u32) -> usize {
    (u32::BITS - steps.wrapping_sub(1).leading_zeros()) as usize
}

/// The only block, if its rows are the queries: each cell of one table.
fn plain_block<'a>(plan: &Plan<'a>) -> Option<Block<'a>> {
    let strategy = plan.strategy();
    let term = plan.workload().term(0).ok()?;
    let block = strategy.blocks().next()?.ok()?;
    let is_alone = plan.workload().term_count() == 1 && strategy.blocks().count() == 1;
    let has_bins = |axis: &usize| strategy.sizes.get(*axis).is_ok_and(|bins| bins > 1);
    let is_terms = |axes: Indices| axes.iter().filter(has_bins).eq(term.axes.iter().filter(has_bins));
    let copies =
        block.factors().all(|factor| factor.is_ok_and(|factor| matches!(factor.matrix.form, Form::Identity)));
    (is_alone && term.is_marginal() && is_terms(block.counted_in().ok()?.axes) && copies).then_some(block)
}
