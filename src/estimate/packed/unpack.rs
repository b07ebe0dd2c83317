//! From a frame to a sum of measurements.

use super::frame::{DAMAGED_FRAME, Identity, OTHER_BUDGET, Packed};
use super::rice::{BitReader, Model};
use super::step::{Step, VARIANCE_GROWTH};
use crate::error::{Result, ensure};
use crate::estimate::Estimator;
use crate::estimate::scales::Scales;
use crate::plan::block_variance;
use crate::privacy::account::budget::{Contributions, Guarantee, Neighbours, PrivacyLoss};
use crate::privacy::account::calibration::{IS_A_STREAM, Scale};
use crate::privacy::linear::measure::MeasureOptions;
use crate::privacy::linear::strategy::{Block, Strategy};

/// A frame that is known to be whole, and of the reader's plan and terms.
pub(in crate::estimate) struct Unpacked<'a, 'f> {
    strategy: Strategy<'a>,
    guarantee: Guarantee,
    scales: Scales,
    values: &'f [u8],
}

type Values<'v> = &'v mut dyn Iterator<Item = Result<f64>>;

impl Unpacked<'_, '_> {
    /// `visit` must take all of a block's values. They are divided by its gain.
    pub fn each_block(&self, mut visit: impl FnMut(&Block, Scale, Values) -> Result<()>) -> Result<()> {
        let mut bits = BitReader::new(self.values);
        for block in self.strategy.blocks() {
            let block = block?;
            let scale = self.scales.of(&block)?;
            let step = Step::of(&block, scale.scale)?.length() / scale.gain as f64;
            let mut model = Model::START;
            visit(&block, scale, &mut (0..block.rows).map(|_| Ok(model.read(&mut bits)? as f64 * step)))?;
        }
        Ok(())
    }
}

impl<'a> Estimator<'a> {
    /// Like [`Self::add`], given the budget, the neighbours and the records a person that it was measured with.
    ///
    /// The frame itself says whether that limit was enforced. Any others are refused, as is a damaged frame, and the
    /// sum stays as it was. Variances include the rounding.
    pub fn add_packed(
        &mut self,
        packed: &Packed,
        loss: PrivacyLoss,
        neighbours: Neighbours,
        limit: Contributions,
    ) -> Result<()> {
        let frame = self.unpack(packed, loss, neighbours, limit)?;
        let guarantee = self.guarantee.map_or(Ok(frame.guarantee), |sum| sum.weakest(frame.guarantee))?;
        frame.each_block(|block, scale, values| {
            self.values[block.first_word] += block_variance(block.noise, scale) * VARIANCE_GROWTH;
            for (sum, value) in self.values[block.first_word + 1..].iter_mut().zip(values) {
                *sum += value?;
            }
            Ok(())
        })?;
        (self.guarantee, self.measurements) = (Some(guarantee), self.measurements + 1);
        Ok(())
    }

    pub(in crate::estimate) fn unpack<'f>(
        &mut self,
        packed: &Packed<'f>,
        loss: PrivacyLoss,
        neighbours: Neighbours,
        limit: Contributions,
    ) -> Result<Unpacked<'a, 'f>> {
        let strategy = self.plan.strategy;
        packed.check_plan(&strategy)?;
        ensure(!strategy.totals.is_stream, IS_A_STREAM)?;
        let assumed = Contributions::assumed(limit.limit())?.with_per_cell(limit.in_one_cell());
        let contributions = Contributions { enforced: packed.is_enforced(), ..assumed };
        let options = MeasureOptions { neighbours, tag: &[], timing_safe: packed.is_timing_safe() };
        let guarantee = strategy.promise(loss, &options, contributions).or(Err(OTHER_BUDGET))?;
        let scales = self.scales(&guarantee)?;
        packed.check(&Identity::of(&strategy, &guarantee, |block| scales.of(block))?)?;
        ensure(coded_length(packed.values, &strategy)? == packed.values.len(), DAMAGED_FRAME)?;
        Ok(Unpacked { strategy, guarantee, scales, values: packed.values })
    }
}

impl Packed<'_> {
    /// The bytes in the frame that `bytes` starts with, so that frames can be laid end to end. It has a value for each of
    /// the plan's rows. Only screening or adding it shows that it is whole.
    pub fn length(bytes: &[u8], strategy: &Strategy) -> Result<usize> {
        let rest = Packed::open(bytes)?;
        rest.check_plan(strategy)?;
        Ok(bytes.len() - rest.values.len() + coded_length(rest.values, strategy)?)
    }
}

/// The bytes that code one value for each row.
fn coded_length(values: &[u8], strategy: &Strategy) -> Result<usize> {
    let mut bits = BitReader::new(values);
    for block in strategy.blocks() {
        let mut model = Model::START;
        (0..block?.rows).try_for_each(|_| model.read(&mut bits).map(drop)).or(Err(DAMAGED_FRAME))?;
    }
    Ok(bits.bytes_taken())
}
