//! What it costs that the timing-safe samplers are not exact.
//!
//! Noise is independent of the data, so on any data a measurement of `n` values is within total variation `d = n·2⁻¹⁰⁰` of
//! one with exact noise. If that one is (ε, δ′)-private, then for any event and any neighbours
//! `P ≤ P_exact + d ≤ e^ε·P′_exact + δ′ + d ≤ e^ε·P′ + δ′ + (1 + e^ε)·d`.

use super::budget::{Guarantee, PrivacyLoss};
use super::calibration::MARGIN;
use super::composition::product_above;
use crate::error::{Error, Result, Status};
use crate::privacy::sampler::DISTANCE;

const NO_ROOM: Error = Error::new(
    Status::InvalidBudget,
    "delta is too small to cover timing-safe noise at this epsilon: raise delta, lower epsilon, or use rho",
);

/// For a measurement of this many words, which is more than its samples. The product is exact.
pub(crate) fn distance(timing_safe: bool, words: usize) -> f64 {
    if timing_safe { words as f64 * DISTANCE } else { 0.0 }
}

/// The δ that covers this distance.
#[inline(always)]
pub(super) fn delta_for(distance: f64, epsilon: f64) -> f64 {
    (1.0 + libm::exp(epsilon)) * distance * MARGIN
}

impl Guarantee {
    /// For a stream that draws this many values for each word. Whatever the data is picked from, the noise does not depend on it.
    pub(crate) fn with_draws(self, draws: u32) -> Self {
        Self { distance: product_above(self.distance, draws.into()), ..self }
    }

    /// How far this many such releases are from ones that meet [`Strategy::loss_after`](crate::Strategy::loss_after).
    ///
    /// No δ covers it: the cost of a distance grows with the total ε, and each release paid only for its own.
    pub fn distance_after(&self, releases: u32) -> f64 {
        product_above(self.distance, releases.into())
    }

    /// The budget that the noise is sized for: the one spent, less the part of δ that covers [`Self::distance`].
    pub fn calibrated_loss(&self) -> Result<PrivacyLoss> {
        match self.loss.checked()? {
            PrivacyLoss::Approximate { epsilon, delta } if self.distance > 0.0 => {
                let spent = delta_for(self.distance, epsilon);
                PrivacyLoss::Approximate { epsilon, delta: (delta - spent).next_down() }
                    .checked()
                    .or(Err(NO_ROOM))
            }
            loss => Ok(loss),
        }
    }
}
