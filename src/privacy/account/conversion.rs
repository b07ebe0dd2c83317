//! From noise back to a budget, and from one kind of budget to another.

use core::f64::consts::{FRAC_1_SQRT_2, PI};

use super::budget::PrivacyLoss;
use super::calibration::unit_noise;
use super::composition::product_above;
use super::ledger::Share;
use crate::error::{Error, Result, Status, ensure};
use crate::privacy::linear::strategy::Strategy;

const OUT_OF_RANGE: Error = Error::new(
    Status::InvalidBudget,
    "no budget in the supported range does this: ask for something less extreme",
);

/// What is known of a release's noise. The more that is known, the more its budget is worth in another kind.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum NoiseFamily {
    /// Either of the others, or any mix of them, accounted in ρ.
    Any,
    /// Gaussian noise.
    Gaussian,
    /// Laplace or K-norm noise, which needs no δ.
    Pure,
}

impl NoiseFamily {
    pub(super) fn is_gaussian(self) -> Result<bool> {
        let unknown =
            Error::new(Status::InvalidArgument, "a cost depends on the noise: pass the plan's family");
        ensure(self != Self::Any, unknown).map(|()| self == Self::Gaussian)
    }
}

impl Strategy<'_> {
    /// [`NoiseFamily::Gaussian`] or [`NoiseFamily::Pure`].
    pub fn noise_family(&self) -> NoiseFamily {
        if self.totals.gaussian { NoiseFamily::Gaussian } else { NoiseFamily::Pure }
    }
}

impl PrivacyLoss {
    /// The ρ that such noise meets at this budget. For any noise at an (ε, δ), it is the largest ρ that ensures it.
    pub fn to_rho(self, noise: NoiseFamily) -> Result<f64> {
        match (self.checked()?, noise) {
            (Self::Zcdp { rho }, _) => Ok(rho),
            (Self::Approximate { epsilon, delta }, NoiseFamily::Any) => {
                Ok(bisect(0.0, 1e12, |rho| epsilon_of_rho(rho, delta) > epsilon).0)
            }
            (
                Self::Pure { epsilon } | Self::Approximate { epsilon, .. },
                NoiseFamily::Any | NoiseFamily::Pure,
            ) => Ok(product_above(epsilon, epsilon) / 2.0),
            (_, NoiseFamily::Gaussian) => unit_noise(self, true).map(|sigma| 0.5 / (sigma * sigma)),
        }
    }

    /// The ε that such noise meets at this budget, with `delta`. Only pure noise has one with a `delta` of zero.
    pub fn to_epsilon(self, delta: f64, noise: NoiseFamily) -> Result<f64> {
        if delta != 0.0 {
            Self::Approximate { epsilon: 1.0, delta }.checked()?;
        }
        let needs_delta =
            Error::new(Status::InvalidBudget, "only pure noise has an epsilon alone: give a delta");
        match (self.checked()?, noise) {
            (Self::Zcdp { rho }, NoiseFamily::Pure) => {
                let epsilon = libm::sqrt(2.0 * rho);
                Ok(if libm::fma(epsilon, epsilon, -2.0 * rho) < 0.0 { epsilon.next_up() } else { epsilon })
            }
            (Self::Pure { epsilon }, NoiseFamily::Any | NoiseFamily::Pure)
            | (Self::Approximate { epsilon, .. }, NoiseFamily::Pure) => Ok(epsilon),
            (Self::Approximate { epsilon, delta: own }, _) if own == delta => Ok(epsilon),
            _ if delta == 0.0 => Err(needs_delta),
            // Nothing more is known of a release that meets just this (ε, δ).
            (Self::Approximate { epsilon, delta: own }, NoiseFamily::Any) => {
                let unknown = "any noise at an epsilon and a delta has no known epsilon at a smaller delta: name the noise";
                ensure(delta > own, Error::new(Status::InvalidBudget, unknown)).map(|()| epsilon)
            }
            (_, NoiseFamily::Gaussian) => gaussian_epsilon(unit_noise(self, true)?, delta),
            (Self::Zcdp { rho }, NoiseFamily::Any) => Ok(epsilon_of_rho(rho, delta)),
        }
    }

    /// A budget for each of this many releases with such noise, so that together they meet `self`.
    ///
    /// Of an (ε, δ), Gaussian noise gets a ρ whose σ is `√releases` times that of one release, which is the least possible.
    /// That ρ holds for Gaussian noise alone. Pure noise gets the larger ε of dividing ε, and of dividing a ρ.
    pub fn tight_split(self, releases: u32, noise: NoiseFamily) -> Result<Self> {
        ensure(releases > 0, Error::new(Status::InvalidBudget, "a budget splits into one part or more"))?;
        let share = Share::new(1, releases)?;
        match (self.checked()?, noise) {
            (Self::Approximate { .. }, NoiseFamily::Any) => Self::Zcdp { rho: share.of(self.to_rho(noise)?) },
            (Self::Approximate { epsilon, .. }, NoiseFamily::Pure) => {
                let through_rho = libm::sqrt(2.0 * share.of(self.to_rho(NoiseFamily::Any)?)).next_down();
                Self::Pure { epsilon: through_rho.max(share.of(epsilon)) }
            }
            _ => self.part(share, noise == NoiseFamily::Gaussian)?,
        }
        .checked()
        .or(Err(OUT_OF_RANGE))
    }
}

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
pub(super) fn gaussian_epsilon(sigma: f64, delta: f64) -> Result<f64> {
    let at = |epsilon| PrivacyLoss::Approximate { epsilon, delta };
    let mut too_little = 1e-9;
    let mut enough = 1e6;
    ensure(unit_noise(at(enough), true)? <= sigma, OUT_OF_RANGE)?;
    for _ in 0..36 {
        let middle = libm::sqrt(too_little * enough);
        if unit_noise(at(middle), true)? <= sigma { enough = middle } else { too_little = middle }
    }
    Ok(enough)
}

pub(super) fn gaussian_loss(sigma: f64, delta: f64) -> Result<PrivacyLoss> {
    gaussian_epsilon(sigma, delta).map(|epsilon| PrivacyLoss::Approximate { epsilon, delta })
}

/// An ε at which a ρ-zCDP mechanism is (ε, δ)-private (Canonne, Kamath, Steinke 2020).
///
/// Any `a > 0` gives one: `(1 + a)ρ + (ln 1/δ − ln(1 + a))/a − ln(1 + 1/a)`. So the search for the best needs no proof. Each
/// term is off by a few roundings of its own size, which the last summand covers.
pub(super) fn epsilon_of_rho(rho: f64, delta: f64) -> f64 {
    let log = -libm::log(delta);
    let (_, a) = bisect(1e-30, 1e30, |a| rho * a * a + libm::log1p(a) >= log);
    let added = (1.0 + a) * rho + log / a;
    let taken = libm::log1p(a) / a + libm::log1p(1.0 / a);
    (added - taken + 1e-12 * (added + taken)).max(1e-9)
}

/// An ε such that every ε-private mechanism is μ-GDP. It is just under the largest, `ln(Φ(μ/2)/Φ(−μ/2))`, at which the
/// corner of the ε trade-off curve touches the Gaussian one (Dong, Roth, Su 2022).
///
/// With `x = μ/√8` that is `ln(1 + 2·erf x/erfc x)`, in which nothing cancels. Past 25, `erfc` nears underflow, and
/// `erfc x ≤ exp(−x²)/(x√π)` stands in; it is loose by over 10⁻⁶, which pays for taking `erf x` as 1.
pub(super) fn epsilon_below(mu: f64) -> f64 {
    let x = mu * FRAC_1_SQRT_2 / 2.0;
    let near = x.min(25.0);
    let direct = libm::log1p(2.0 * libm::erf(near) / libm::erfc(near));
    let far = if x > near { x * x + libm::log(2.0 * x * libm::sqrt(PI)) } else { 0.0 };
    direct.max(far) * (1.0 - 1e-13)
}

/// A μ such that every ε-private mechanism is μ-GDP, for any ε that a budget can give.
pub(super) fn mu_above(epsilon: f64) -> f64 {
    bisect(0.0, 1e5, |mu| epsilon_below(mu) >= epsilon).1
}

/// Adjacent floats, of which the first is `low` or fails and the second is `high` or passes. Neither may be negative.
pub(super) fn bisect(low: f64, high: f64, passes: impl Fn(f64) -> bool) -> (f64, f64) {
    let mut low = low.to_bits();
    let mut high = high.to_bits();
    while high.saturating_sub(low) > 1 {
        let middle = low + (high - low) / 2;
        if passes(f64::from_bits(middle)) { high = middle } else { low = middle }
    }
    (f64::from_bits(low), f64::from_bits(high))
}
