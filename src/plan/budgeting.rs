//! Helps choose a budget: what an accuracy costs, and what repeated releases add up to.

use super::{Objective, Plan};
use crate::error::{Error, Result, Status, ensure};
use crate::linalg::Workspace;
use crate::privacy::account::budget::{Contributions, Neighbours, PrivacyLoss};
use crate::privacy::account::calibration::unit_noise;
use crate::privacy::linear::strategy::Strategy;

impl Plan<'_> {
    /// The least budget of the same kind as `like`, and with its δ, at which the standard error is at most `target`.
    ///
    /// That is the root mean square over the queries, or the largest if the plan is for the worst query.
    /// [`Self::accuracy_size`] sizes the workspace.
    pub fn loss_for_error(
        &self,
        target: f64,
        like: PrivacyLoss,
        neighbours: Neighbours,
        contributions: Contributions,
        work: &mut Workspace,
    ) -> Result<PrivacyLoss> {
        let invalid = Error::new(Status::InvalidArgument, "the target error must be a positive number");
        ensure(target > 0.0 && target.is_finite(), invalid)?;
        let accuracy = self.accuracy(like, neighbours, contributions, work)?;
        let gaussian = self.strategy.totals.gaussian;
        let variance = match self.objective() {
            Objective::Total => accuracy.total_variance / self.workload.queries() as f64,
            Objective::Worst => accuracy.max_variance,
        };
        // The margin covers the rounding of scales to integers.
        let noise = unit_noise(like, gaussian)? * target / libm::sqrt(variance) * (1.0 - 1e-7);
        let loss = match like {
            PrivacyLoss::Pure { .. } => PrivacyLoss::Pure { epsilon: 1.0 / noise },
            PrivacyLoss::Zcdp { .. } => PrivacyLoss::Zcdp { rho: 0.5 / (noise * noise) },
            PrivacyLoss::Approximate { delta, .. } if gaussian => gaussian_loss(noise, delta)?,
            PrivacyLoss::Approximate { delta, .. } => {
                PrivacyLoss::Approximate { epsilon: 1.0 / noise, delta }
            }
        };
        loss.checked().or(Err(OUT_OF_RANGE))
    }
}

const OUT_OF_RANGE: Error = Error::new(
    Status::InvalidBudget,
    "no budget in the supported range does this: ask for something less extreme",
);

impl Strategy<'_> {
    /// The loss of a person who is in all of this many releases, each at `loss`. A δ stays as it is, for them all.
    pub fn loss_after(&self, releases: u32, loss: PrivacyLoss) -> Result<PrivacyLoss> {
        ensure(
            releases > 0,
            Error::new(Status::InvalidArgument, "the number of releases must be 1 or more"),
        )?;
        let noise = unit_noise(loss, self.totals.gaussian)?;
        let count = f64::from(releases);
        // The product, rounded up.
        let times = |each: f64| {
            if libm::fma(each, count, -each * count) > 0.0 { (each * count).next_up() } else { each * count }
        };
        Ok(match loss {
            _ if releases == 1 => loss,
            PrivacyLoss::Pure { epsilon } => PrivacyLoss::Pure { epsilon: times(epsilon) },
            PrivacyLoss::Zcdp { rho } => PrivacyLoss::Zcdp { rho: times(rho) },
            // Gaussian releases together are one Gaussian release with σ/√n.
            PrivacyLoss::Approximate { delta, .. } if self.totals.gaussian => {
                gaussian_loss(noise / libm::sqrt(count) * (1.0 - 1e-12), delta)?
            }
            // Pure releases add their ε; or their ρ, which converts to ρ + 2√(ρ·ln 1/δ) (Bun and Steinke 2016).
            PrivacyLoss::Approximate { epsilon, delta } => {
                let rho = count * epsilon * epsilon / 2.0;
                let through_rho = (rho + 2.0 * libm::sqrt(-rho * libm::log(delta))) * (1.0 + 1e-12);
                PrivacyLoss::Approximate { epsilon: times(epsilon).min(through_rho), delta }
            }
        })
    }
}

/// The least ε at which calibration asks for no more than this σ.
fn gaussian_loss(sigma: f64, delta: f64) -> Result<PrivacyLoss> {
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
