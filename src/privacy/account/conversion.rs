//! From noise back to a budget, and from one kind of budget to another.

use super::budget::PrivacyLoss;
use super::calibration::unit_noise;
use crate::error::{Error, Result, Status, ensure};

const OUT_OF_RANGE: Error = Error::new(
    Status::InvalidBudget,
    "no budget in the supported range does this: ask for something less extreme",
);

/// The least budget of the same kind as `like`, and with its δ, whose [`unit_noise`] is `noise`, up to rounding.
///
/// It only suggests a budget. Measuring calibrates that budget afresh, so rounding here cannot weaken a guarantee.
pub(crate) fn loss_for_noise(noise: f64, like: PrivacyLoss, gaussian: bool) -> Result<PrivacyLoss> {
    let loss = match like {
        PrivacyLoss::Pure { .. } => PrivacyLoss::Pure { epsilon: 1.0 / noise },
        PrivacyLoss::Zcdp { .. } => PrivacyLoss::Zcdp { rho: 0.5 / (noise * noise) },
        PrivacyLoss::Approximate { delta, .. } if gaussian => gaussian_loss(noise, delta)?,
        PrivacyLoss::Approximate { delta, .. } => PrivacyLoss::Approximate { epsilon: 1.0 / noise, delta },
    };
    loss.checked().or(Err(OUT_OF_RANGE))
}

/// The least ε at which calibration asks for no more than this σ.
///
/// The search only ever keeps an ε whose calibrated σ is at most `sigma`. More noise is post-processing of less, so
/// Gaussian noise of deviation `sigma` meets the result.
pub(super) fn gaussian_loss(sigma: f64, delta: f64) -> Result<PrivacyLoss> {
    let at = |epsilon| PrivacyLoss::Approximate { epsilon, delta };
    let mut too_little = 1e-9;
    let mut enough = 1e6;
    ensure(unit_noise(at(enough), true)? <= sigma, OUT_OF_RANGE)?;
    for _ in 0..36 {
        let middle = libm::sqrt(too_little * enough);
        if unit_noise(at(middle), true)? <= sigma { enough = middle } else { too_little = middle }
    }
    Ok(at(enough))
}

/// An ε at which a ρ-zCDP mechanism is (ε, δ)-private: `ρ + 2√(ρ·ln 1/δ)` (Bun and Steinke 2016).
///
/// Both terms are positive, so each of the few roundings is relative, and the last factor covers them all.
pub(super) fn epsilon_of_rho(rho: f64, delta: f64) -> f64 {
    (rho + 2.0 * libm::sqrt(-rho * libm::log(delta))) * (1.0 + 1e-12)
}
