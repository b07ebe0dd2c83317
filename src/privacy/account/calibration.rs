//! From a budget and a sensitivity to an integer noise scale.
//!
//! **Pure noise.** A block with `gain·K·Δ/scale ≤ share·ε` is `share·ε`-private, and the shares sum to one, or do so
//! in every cell as [`joint`](crate::privacy::linear::joint) counts them.
//! An ε-private mechanism is `ε²/2`-zCDP, so a budget of ρ allows `ε = √(2ρ)`.
//!
//! **Gaussian noise.** Every block has `(gain·K·Δ)²/(scale² − 16) ≤ share/σ²`. A discrete Gaussian of variance
//! `v + 16` is, within a factor `1 ± 10⁻¹³⁰` a coordinate, continuous noise of variance `v` followed by randomised
//! rounding that commutes with integer shifts (Peikert 2010, theorem 3.1). So the blocks together are post-processing
//! of one continuous Gaussian mechanism with sensitivity 1 and deviation σ, whose exact curve [`gaussian_sigma`]
//! solves. For ρ, the discrete Gaussian is itself `‖shift‖²/2scale²`-zCDP (Canonne, Kamath, Steinke 2020).
//!
//! **Rounding.** A scale takes fewer than 32 correctly rounded operations, each off by at most 2⁻⁵³; [`MARGIN`] adds
//! 2⁻⁴⁰. IEEE arithmetic and libm's software routines give the same bits on every target with 64-bit floats.
//! (An x86 without SSE has wider ones: the bound holds there, but a scale may differ in its last digit.)

use core::f64::consts::{FRAC_1_SQRT_2, TAU};

use super::budget::{Contributions, Guarantee, Neighbours, PrivacyLoss};
use crate::error::{Error, Result, Status, ensure};
use crate::privacy::linear::per_cell::Spread;
use crate::privacy::linear::sensitivity::Sensitivity;
use crate::privacy::linear::strategy::{Block, Noise, Strategy};
use crate::wire::Word;

pub(super) const MARGIN: f64 = 1.0 + 1.0 / (1u64 << 40) as f64;

/// Leaves room in δ for the factor `1 ± 10⁻¹³⁰` a coordinate, which can add at most `10⁻¹²⁰` to it.
const DELTA_MARGIN: f64 = 1.0 - 1.0 / (1u64 << 40) as f64;

/// The gain lifts every scale to at least this, so that rounding it up to an integer costs nothing that shows.
pub(super) const LEAST_SCALE: f64 = (1u64 << 28) as f64;
const MOST_SCALE: f64 = (1u64 << 63) as f64;
const MOST_GAIN: u64 = 1 << 62;

const TOO_SMALL: Error = Error::new(
    Status::InvalidBudget,
    "the noise for this epsilon or rho does not fit in 64 bits: raise the budget, or lower the contributions",
);
pub(crate) const NEEDS_DELTA: Error = Error::new(
    Status::InvalidBudget,
    "Gaussian noise cannot meet a pure epsilon: add a delta, use rho, or make a plan for epsilon alone",
);

pub(crate) const IS_A_STREAM: Error = Error::new(
    Status::Unsupported,
    "this plan is for a stream: take its steps one at a time, or make it again without steps",
);

/// A block measures `gain·sums + noise`, with noise of this `scale`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Scale {
    pub gain: u64,
    pub scale: u64,
}

impl Scale {
    #[inline(always)]
    fn above(noise: Noise, gain: u64, mut scale: f64) -> Result<Self> {
        if noise == Noise::Gaussian {
            scale = libm::sqrt(scale * scale + 16.0);
        }
        ensure(scale < MOST_SCALE, TOO_SMALL)?;
        Ok(Self { gain, scale: integer_above(scale * MARGIN) })
    }

    pub fn to_word(self) -> Word {
        (u128::from(self.scale) << 64 | u128::from(self.gain)).to_le_bytes()
    }

    pub fn from_word(word: Word) -> Self {
        let both = u128::from_le_bytes(word);
        Self { gain: both as u64, scale: (both >> 64) as u64 }
    }
}

/// One budget, ready to be shared among the blocks of one strategy.
#[derive(Clone, Copy)]
pub(crate) struct Calibration {
    /// σ or 1/ε, times the records a person.
    pub(super) noise_per_sensitivity: f64,
    pub(super) total_weight: f64,
    pub(super) neighbours: Neighbours,
    pub(super) least_scale: f64,
    pub(super) spread: Option<Spread>,
}

impl Calibration {
    /// For one release. [`Self::new_any`] takes streams too, and is more code.
    pub fn new(
        strategy: &Strategy,
        loss: PrivacyLoss,
        mut neighbours: Neighbours,
        contributions: Contributions,
    ) -> Result<Self> {
        ensure(!strategy.totals.is_stream, IS_A_STREAM)?;
        let records = contributions.in_cells(strategy.grid_cells());
        let mut noise_per_sensitivity = unit_noise(loss, strategy.totals.gaussian)? * f64::from(records);
        if neighbours == Neighbours::Replace && strategy.leading().is_some() {
            // Its weights hold for whole columns alone. A replacement removes one of those, and adds another.
            noise_per_sensitivity *= 2.0;
            neighbours = Neighbours::AddRemove;
        }
        let total_weight = strategy.totals.weight as f64;
        let spread = Spread::of(strategy, contributions);
        Ok(Self { noise_per_sensitivity, total_weight, neighbours, least_scale: LEAST_SCALE, spread })
    }

    /// For the noise that keeps this promise.
    pub fn of(strategy: &Strategy, guarantee: &Guarantee) -> Result<Self> {
        Self::new(strategy, guarantee.calibrated_loss()?, guarantee.neighbours, guarantee.contributions)
    }

    pub fn scale(&self, block: &Block) -> Result<Scale> {
        self.scale_for(block, self.sensitivity(block)?)
    }

    pub fn sensitivity(&self, block: &Block) -> Result<Sensitivity> {
        Sensitivity::of(block, self.neighbours, self.spread)
    }

    /// For a caller who kept the block's sensitivity, which can be slow to find.
    pub fn scale_for(&self, block: &Block, sensitivity: Sensitivity) -> Result<Scale> {
        let mut scale = self.scale_without_gain(block, sensitivity);
        let mut gain = 1;
        while scale < self.least_scale && gain < MOST_GAIN {
            (gain, scale) = (gain * 2, scale * 2.0);
        }
        Scale::above(block.noise, gain, scale)
    }

    /// For a gain that is fixed, and a power of two.
    pub fn scale_at_gain(&self, block: &Block, gain: u64) -> Result<Scale> {
        Scale::above(
            block.noise,
            gain,
            self.scale_without_gain(block, self.sensitivity(block)?) * gain as f64,
        )
    }

    #[inline(always)]
    fn scale_without_gain(&self, block: &Block, sensitivity: Sensitivity) -> f64 {
        let inverse_share = self.total_weight / block.weight as f64;
        self.noise_per_sensitivity
            * match sensitivity {
                Sensitivity::Squared(square) => libm::sqrt(square * inverse_share),
                Sensitivity::Length(length) => length * inverse_share,
            }
    }
}

/// The least integer above a value that is not negative, or `u64::MAX` if that does not fit.
#[cfg_attr(target_os = "none", inline(never))]
pub(crate) fn integer_above(value: f64) -> u64 {
    // From its bits, since a cast takes 200 bytes more of a device's flash.
    let bits = value.abs().to_bits();
    let Some(shift) = (1023 + 63u32).checked_sub((bits >> 52) as u32) else { return u64::MAX };
    (bits << 11 | 1 << 63).checked_shr(shift).unwrap_or(0).saturating_add(1)
}

/// The noise for a sensitivity of one: σ for Gaussian noise, 1/ε for pure noise.
pub(crate) fn unit_noise(loss: PrivacyLoss, gaussian: bool) -> Result<f64> {
    match (loss.checked()?, gaussian) {
        (PrivacyLoss::Zcdp { rho }, _) => Ok(1.0 / libm::sqrt(2.0 * rho)),
        (PrivacyLoss::Approximate { epsilon, delta }, true) => Ok(gaussian_sigma(epsilon, delta)),
        (PrivacyLoss::Pure { .. }, true) => Err(NEEDS_DELTA),
        (PrivacyLoss::Pure { epsilon } | PrivacyLoss::Approximate { epsilon, .. }, false) => {
            Ok(1.0 / epsilon)
        }
    }
}

/// A σ that is (ε, δ)-private, within about 2⁻²⁸ of the least that [`delta_above`] accepts.
///
/// Positive floats are ordered like their bits, so this bisects the bits. `enough` starts at 2⁴⁰, which suffices
/// for every checked budget, and only ever moves to a σ that passed.
pub(super) fn gaussian_sigma(epsilon: f64, delta: f64) -> f64 {
    let mut too_little = (1.0f64 / 4096.0).to_bits();
    let mut enough = ((1u64 << 40) as f64).to_bits();
    while enough - too_little > 1 << 24 {
        let middle = too_little + (enough - too_little) / 2;
        if delta_above(epsilon, f64::from_bits(middle)) <= delta * DELTA_MARGIN {
            enough = middle;
        } else {
            too_little = middle;
        }
    }
    f64::from_bits(enough)
}

/// An upper bound on the exact curve `δ = Q(u) − e^ε·Q(v)` (Balle and Wang 2018), where `Q` is the normal tail and
/// `u, v = εσ ∓ 1/2σ`.
///
/// `u` and `v` are off by at most `2v·2⁻⁵³`, which changes either term by a factor within `4(1 + v²)·2⁻⁵³`; libm's
/// `erfc` and `exp` add a few 2⁻⁵³. Each term is moved the safe way by `128(1 + v²)·2⁻⁵³`.
fn delta_above(epsilon: f64, sigma: f64) -> f64 {
    let u = epsilon * sigma - 0.5 / sigma;
    let v = epsilon * sigma + 0.5 / sigma;
    let tail = |x: f64| 0.5 * libm::erfc(x * FRAC_1_SQRT_2);
    let subtracted = if v < 30.0 {
        libm::exp(epsilon) * tail(v)
    } else {
        // e^ε would overflow. With φ the density, e^ε·φ(v) = φ(u), and this series is below Q(v)/φ(v).
        let w = 1.0 / (v * v);
        libm::exp(-0.5 * u * u) / libm::sqrt(TAU) / v * (1.0 - w * (1.0 - w * (3.0 - 15.0 * w)))
    };
    let slack = (1.0 + v * v) / (1u64 << 46) as f64;
    tail(u) * (1.0 + slack) - subtracted * (1.0 - slack)
}

#[cfg(test)]
#[test]
fn the_integer_above_a_value_is_one_more_than_its_cast() {
    for power in (-1074..=1024).map(|exponent| libm::scalbn(1.0, exponent)).chain([0.0]) {
        for value in [power.next_down().abs(), power, power.next_up(), power * 1.7] {
            assert_eq!(integer_above(value), (value as u64).saturating_add(1), "{value}");
        }
    }
}
