//! The scales that a report's terms call for, which a reader works out for itself.

use super::Estimator;
use crate::error::{DAMAGED, Result};
use crate::privacy::account::budget::Guarantee;
use crate::privacy::account::calibration::{Calibration, Scale};
use crate::privacy::linear::sensitivity::Sensitivity;
use crate::privacy::linear::strategy::Block;

#[derive(Clone, Copy)]
pub(super) struct Scales {
    calibration: Calibration,
    /// It is slow to find, and most plans for devices have one block.
    first_sensitivity: Sensitivity,
}

impl Scales {
    pub fn of(&self, block: &Block) -> Result<Scale> {
        match block.first_word {
            0 => self.calibration.scale_for(block, self.first_sensitivity),
            _ => self.calibration.scale(block),
        }
    }
}

impl Estimator<'_> {
    pub(super) fn scales(&mut self, guarantee: &Guarantee) -> Result<Scales> {
        if let Some((_, scales)) = self.latest_scales.filter(|(found_for, _)| found_for == guarantee) {
            return Ok(scales);
        }
        let strategy = &self.plan.strategy;
        let calibration = Calibration::of_any(strategy, guarantee)?;
        let first_sensitivity = calibration.sensitivity(&strategy.blocks().next().ok_or(DAMAGED)??)?;
        let scales = Scales { calibration, first_sensitivity };
        self.latest_scales = Some((*guarantee, scales));
        Ok(scales)
    }
}
