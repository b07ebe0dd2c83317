//! The scales that a report's terms call for, which a reader works out anew for each report.

use super::Estimator;
use crate::error::{DAMAGED, Result};
use crate::privacy::account::budget::Guarantee;
use crate::privacy::account::calibration::{Calibration, Scale};
use crate::privacy::linear::sensitivity::Sensitivity;
use crate::privacy::linear::strategy::Block;

pub(super) struct Scales {
    calibration: Calibration,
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
        let calibration = Calibration::of_any(&self.plan.strategy, guarantee)?;
        let neighbours = guarantee.neighbours;
        let first_sensitivity = match self.first_sensitivity {
            Some((found_for, sensitivity)) if found_for == neighbours => sensitivity,
            _ => calibration.sensitivity(&self.plan.strategy.blocks().next().ok_or(DAMAGED)??)?,
        };
        self.first_sensitivity = Some((neighbours, first_sensitivity));
        Ok(Scales { calibration, first_sensitivity })
    }
}
