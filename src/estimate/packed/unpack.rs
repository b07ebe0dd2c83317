//! From a frame to a sum of measurements.

use super::frame::{DAMAGED_FRAME, Identity, OTHER_BUDGET, Packed};
use super::rice::{BitReader, Model};
use super::step::{Step, VARIANCE_GROWTH};
use crate::error::{DAMAGED, Result, ensure};
use crate::estimate::Estimator;
use crate::plan::block_variance;
use crate::privacy::account::budget::{Contributions, Neighbours, PrivacyLoss};
use crate::privacy::account::calibration::Calibration;
use crate::privacy::linear::measure::MeasureOptions;
use crate::privacy::linear::strategy::{Block, Strategy};

impl Estimator<'_> {
    /// Like [`Self::add`], given the budget, the neighbours and the records a person that it was measured with.
    ///
    /// Any others are refused, as is a damaged frame, and the sum stays as it was. Variances include the rounding.
    pub fn add_packed(
        &mut self,
        packed: &Packed,
        loss: PrivacyLoss,
        neighbours: Neighbours,
        limit: u32,
    ) -> Result<()> {
        let strategy = &self.plan.strategy;
        packed.check_plan(strategy)?;
        let contributions =
            Contributions { enforced: packed.is_enforced(), ..Contributions::assumed(limit)? };
        let options = MeasureOptions { neighbours, tag: &[], timing_safe: packed.is_timing_safe() };
        let added = strategy.promise(loss, &options, contributions).or(Err(OTHER_BUDGET))?;
        let calibration = Calibration::of(strategy, &added)?;
        let first_sensitivity = match self.first_sensitivity {
            Some((found_for, sensitivity)) if found_for == neighbours => sensitivity,
            _ => calibration.sensitivity(&strategy.blocks().next().ok_or(DAMAGED)??)?,
        };
        self.first_sensitivity = Some((neighbours, first_sensitivity));
        let scale = |block: &Block| match block.first_word {
            0 => calibration.scale_for(block, first_sensitivity),
            _ => calibration.scale(block),
        };
        packed.check(&Identity::of(strategy, &added, scale)?)?;
        check_length(packed, strategy)?;
        let guarantee = self.guarantee.map_or(Ok(added), |sum| sum.weakest(added))?;

        let mut bits = BitReader::new(packed.values);
        for block in strategy.blocks() {
            let block = block?;
            let scale = scale(&block)?;
            let step = Step::of(&block, scale.scale)?.length() / scale.gain as f64;
            let mut model = Model::START;
            self.values[block.first_word] += block_variance(block.noise, scale) * VARIANCE_GROWTH;
            for value in &mut self.values[block.first_word + 1..][..block.rows] {
                *value += model.read(&mut bits)? as f64 * step;
            }
        }
        (self.guarantee, self.measurements) = (Some(guarantee), self.measurements + 1);
        Ok(())
    }
}

/// Checks that the frame codes one value for each row, before any is added.
fn check_length(packed: &Packed, strategy: &Strategy) -> Result<()> {
    let mut bits = BitReader::new(packed.values);
    for block in strategy.blocks() {
        let mut model = Model::START;
        (0..block?.rows).try_for_each(|_| model.read(&mut bits).map(drop)).or(Err(DAMAGED_FRAME))?;
    }
    ensure(bits.is_finished(), DAMAGED_FRAME)
}
