//! What a guarantee is worth once the exact number of records is public.
//!
//! Data sets of different sizes are then told apart, so only changes that keep the total can be hidden: replacing up to
//! `K` records by as many others, within any limit for each cell. The measurement is the same, and
//! anything made from it and a constant is post-processing.
//!
//! **Replace.** The noise was sized for these changes already, so the budget holds as it is.
//!
//! **Add/remove.** Such a change removes up to `K` records and adds as many. Every sensitivity is a norm of the shift
//! in the measured values, so by the triangle inequality the shift is at most twice the one calibrated for. Moving `K`
//! records between cells with opposite columns attains that.
//!
//! - Pure noise is then 2ε-private, and so `(2ε)²/2 = 4ρ`-zCDP. A δ was never used.
//! - Gaussian noise is `‖shift‖²/2scale²`-zCDP, which is 4ρ.
//! - Gaussian noise for an (ε, δ) is post-processing of a continuous mechanism with sensitivity 1 and deviation σ; see
//!   [calibration](super::calibration). Sensitivity 2 makes that σ/2, whose exact curve gives the ε at the same δ. It is
//!   more than 2ε.
//!
//! Doubling a float is exact, and the searches only keep values that pass.

use super::budget::{Guarantee, Neighbours, PrivacyLoss};
use super::calibration::gaussian_sigma;
use super::conversion::{epsilon_of_rho, gaussian_epsilon};
use super::distance::delta_for;

/// A sum states the weakest of several budgets. The others' σ is no smaller, but for the last step of its search.
const SIGMA_MARGIN: f64 = 1.0 - 1.0 / (1u64 << 26) as f64;

impl Guarantee {
    /// What holds among data sets of one size. It cannot fail, so its loss may be beyond what a budget can be.
    pub(crate) fn given_total(self, gaussian: bool) -> Self {
        let loss = match self.loss {
            loss if self.neighbours == Neighbours::Replace => loss,
            PrivacyLoss::Pure { epsilon } => PrivacyLoss::Pure { epsilon: 2.0 * epsilon },
            PrivacyLoss::Zcdp { rho } => PrivacyLoss::Zcdp { rho: 4.0 * rho },
            PrivacyLoss::Approximate { epsilon, delta } if gaussian => {
                let sigma = gaussian_sigma(epsilon, delta) * SIGMA_MARGIN / 2.0;
                self.covering_distance(delta, |delta| {
                    let through_rho = || epsilon_of_rho(0.5 / (sigma * sigma), delta);
                    gaussian_epsilon(sigma, delta).unwrap_or_else(|_| through_rho())
                })
            }
            PrivacyLoss::Approximate { epsilon, delta } => self.covering_distance(delta, |_| 2.0 * epsilon),
        };
        Self { loss, neighbours: Neighbours::Replace, ..self }
    }

    /// A larger ε needs more of δ for the [distance](super::distance) of timing-safe noise. If half of δ is too little
    /// for that, δ grows. `epsilon_at` is for exact noise.
    fn covering_distance(&self, delta: f64, epsilon_at: impl Fn(f64) -> f64) -> PrivacyLoss {
        if self.distance == 0.0 {
            return PrivacyLoss::Approximate { epsilon: epsilon_at(delta), delta };
        }
        let half = delta / 2.0;
        let most = epsilon_at(half);
        let cover = delta_for(self.distance, most);
        if cover < half {
            PrivacyLoss::Approximate { epsilon: epsilon_at((delta - cover).next_down()).min(most), delta }
        } else {
            PrivacyLoss::Approximate { epsilon: most, delta: (half + cover).next_up().min(1.0) }
        }
    }
}
