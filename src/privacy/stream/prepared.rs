//! A stream's plan with its budget, limit and gap built in. It is a [prepared plan](crate::privacy::linear::prepared) with
//! another magic, so that neither is ever run as the other, and with these fields in place of those for packing.

use super::kernel::Progress;
use super::timeline::Timeline;
use crate::error::{DAMAGED, Result};
use crate::privacy::account::budget::Guarantee;
use crate::privacy::account::calibration::Calibration;
use crate::privacy::linear::measurement::{self, StepFields};
use crate::privacy::linear::prepared::{PrepareOptions, Prepared};
use crate::privacy::linear::strategy::Strategy;
use crate::privacy::sampler::TimingSafe;
use crate::wire::{Digest, Word, Writer};

/// The numbers that end a prepared stream. Their place is fixed, so that the size of a device's memory is a constant.
#[derive(Clone, Copy)]
pub(crate) struct Foot(u64);

impl Foot {
    /// From a whole file, which nothing has checked.
    pub const fn of_file(file: &[u8]) -> Option<Self> {
        let Some((sealed, _)) = file.split_last_chunk::<{ size_of::<Digest>() }>() else { return None };
        if let Some(numbers) = sealed.last_chunk() { Some(Self(u64::from_le_bytes(*numbers))) } else { None }
    }

    /// The bytes in its [`Progress`].
    pub const fn progress(self) -> usize {
        self.0 as u32 as usize
    }

    /// The gap that the device enforces; zero for none.
    pub const fn min_gap(self) -> u32 {
        (self.0 >> 32) as u32
    }
}

/// What a prepared stream has after its strategy.
pub(crate) struct StreamFields<'a> {
    pub output: &'a StepFields,
    /// For each block, the [`TimingSafe::stretch`] of its scale.
    pub stretches: &'a [Word],
    /// How totals are shown. Nothing trusted reads it.
    pub showing: &'a [u8],
    pub foot: Foot,
}

impl<'a> StreamFields<'a> {
    pub fn size(strategy: &Strategy, showing: usize) -> usize {
        size_of::<StepFields>() + strategy.blocks().count() * size_of::<Word>() + showing + size_of::<Foot>()
    }

    /// `guarantee` is the strategy's for `options`.
    pub fn write(
        strategy: &Strategy,
        timeline: &Timeline,
        guarantee: &Guarantee,
        options: &PrepareOptions,
        write_showing: impl FnOnce(&mut Writer) -> Result<()>,
        fields: &mut Writer,
    ) -> Result<()> {
        // This refuses a state that is too large.
        strategy.stream_size()?;
        fields.put(&measurement::step_fields(strategy.hash(), guarantee, timeline.draws())?)?;
        let calibration = Calibration::of_any(strategy, guarantee)?;
        for block in strategy.blocks() {
            fields.put(&TimingSafe::stretch(calibration.scale(&block?)?.scale).to_word())?;
        }
        write_showing(fields)?;
        fields.index(Progress::size(timeline, strategy.totals.words, strategy.blocks().count()) as usize)?;
        let gap = if options.contributions.enforced { options.contributions.min_gap } else { 0 };
        fields.put(&gap.min(timeline.steps).to_le_bytes())
    }

    #[inline(always)]
    pub fn read(plan: &Prepared<'a>) -> Result<Self> {
        let (output, rest) = plan.packing.split_first_chunk().ok_or(DAMAGED)?;
        let (stretches, rest) =
            rest.split_at_checked(plan.scales.len() * size_of::<Word>()).ok_or(DAMAGED)?;
        let (showing, foot) = rest.split_last_chunk().ok_or(DAMAGED)?;
        Ok(Self {
            output,
            stretches: stretches.as_chunks().0,
            showing,
            foot: Foot(u64::from_le_bytes(*foot)),
        })
    }
}
