//! What a release costs a ledger, and the release that a share buys.
//!
//! A release has a *strength*: ε for pure noise, and μ = 1/σ for Gaussian noise. Each kind of total has a unit that adds.
//!
//! | total | its size | Gaussian noise costs | pure noise costs |
//! |---|---|---|---|
//! | ε | ε | refused | ε |
//! | ρ | ρ | μ²/2 | ε²/2 |
//! | (ε, δ) | μ² of Gaussian noise that meets it | μ² | μ² of [`mu_above`] |
//!
//! **Why the total holds.** Stop before the costs pass the size. Then the releases together are ε-private, ρ-zCDP or
//! μ-GDP (Gaussian differential privacy), even if each was chosen after seeing the last: for ε since log-likelihood
//! ratios add on every path, for ρ by Feldman and Zrnic (2021), and for μ by Smith and Thakurta (2022). μ-GDP has the
//! curve of Gaussian noise with σ = 1/μ, which is the one that [`calibration`](super::calibration) solves.
//!
//! **Rounding.** Calibration's margin leaves every true strength below `1 − 2⁻⁴¹` times the stated one. Costs count
//! [`KEPT`] of the stated one, which leaves 2⁻⁴² for the dozen roundings here, and are then rounded up to whole units. So no
//! cost is too low, and yet ten releases at the float nearest 0.1 fit in a total of 1.
//!
//! **Timing-safe noise.** Run the real releases beside exact ones: they part with at most the sum of their distances as
//! the chance. An (ε, δ) total sets aside [`RESERVE`] of δ for that sum, and a release may use no more of it than its
//! share. A total of ε or ρ has no such room, and holds up to that sum.

use super::budget::{Contributions, Guarantee, Neighbours, PrivacyLoss};
use super::calibration::{gaussian_sigma, unit_noise};
use super::conversion::{NoiseFamily, bisect, epsilon_below, mu_above};
use super::distance::delta_for;
use super::ledger::{LedgerTerms, Protect, Share};
use crate::error::{Error, Result, Status, ensure};

const KEPT: f64 = 1.0 - 1.0 / (1u64 << 43) as f64;

/// It adds about a millionth to σ at most.
const RESERVE: f64 = 1.0 / (1u64 << 20) as f64;

const fn refusal(message: &'static str) -> Error {
    Error::new(Status::InvalidBudget, message)
}

const NOT_PURE: Error =
    refusal("a total of epsilon alone cannot pay for Gaussian noise: make the plan for epsilon alone");
const WEAKER_NEIGHBOURS: Error =
    refusal("the ledger hides replacing rows, and this release does not: set its neighbours to replace");
const NO_LIMIT: Error = refusal(
    "the ledger protects people, and this release only rows: give the contributions, the most rows that a person has",
);
const UNPROVEN: Error = refusal(
    "a ledger's total is proven, and this plan's sampler is not: make a plan without unproven samplers",
);
const NO_ROOM: Error = refusal(
    "the ledger's delta is too small to cover timing-safe noise at its epsilon: use exact noise, or a total in rho",
);
const TINY_SHARE: Error =
    refusal("this share is below the least budget that can be spent: take a larger one");

impl LedgerTerms {
    /// What a release costs, with `noise` from [`Strategy::noise_family`](crate::Strategy::noise_family).
    ///
    /// One that protects less than these terms do is refused. For a person's sake it must state a limit on contributions.
    pub fn cost(&self, release: &Guarantee, noise: NoiseFamily) -> Result<Share> {
        ensure(release.proven, UNPROVEN)?;
        let is_replace = |neighbours| neighbours == Neighbours::Replace;
        ensure(is_replace(release.neighbours) || !is_replace(self.neighbours), WEAKER_NEIGHBOURS)?;
        ensure(self.protect == Protect::Row || release.contributions != Contributions::ONE_RECORD, NO_LIMIT)?;

        let gaussian = noise.is_gaussian()?;
        let moved = self.records_moved(release.contributions);
        if release.loss == self.total && moved == 1.0 && matches!(self.total, PrivacyLoss::Approximate { .. })
        {
            // It meets the total by itself. Only a first release can pay this, and no other can follow it.
            return Ok(Share::WHOLE);
        }
        let strength = KEPT * moved / unit_noise(release.calibrated_loss()?, gaussian)?;
        let fraction = match (self.total.checked()?, gaussian) {
            (PrivacyLoss::Pure { .. }, true) => return Err(NOT_PURE),
            (PrivacyLoss::Pure { epsilon }, false) => strength / epsilon,
            (PrivacyLoss::Zcdp { rho }, _) => strength * strength / (2.0 * rho),
            (PrivacyLoss::Approximate { epsilon, delta }, _) => {
                let mu = if gaussian { strength } else { mu_above(strength) };
                let ratio = mu * total_sigma(epsilon, delta);
                let allowed = delta * RESERVE * ratio * ratio;
                ensure(release.distance == 0.0 || delta_for(release.distance, epsilon) <= allowed, NO_ROOM)?;
                ratio * ratio
            }
        };
        Ok(Share(libm::ceil(fraction * Share::WHOLE.0 as f64) as u64))
    }

    /// The budget of a release that costs at most `share`. Gaussian noise under an (ε, δ) gets a ρ, which gives its σ exactly.
    pub fn budget_for(&self, share: Share, noise: NoiseFamily, limit: Contributions) -> Result<PrivacyLoss> {
        let moved = self.records_moved(limit);
        match self.total.part(share, noise.is_gaussian()?)? {
            PrivacyLoss::Pure { epsilon } => PrivacyLoss::Pure { epsilon: epsilon / moved },
            PrivacyLoss::Zcdp { rho } => PrivacyLoss::Zcdp { rho: rho / (moved * moved) },
            other => other,
        }
        .checked()
        .or(Err(TINY_SHARE))
    }

    /// What releases that cost `spent` together have lost, in the total's own kind. An ε is rounded up.
    pub fn loss_of(&self, spent: Share) -> PrivacyLoss {
        self.in_own_kind(spent, total_sigma, |(_, above)| above)
    }

    /// The largest release, in the total's own kind, that `left` pays for. With a δ, that is one of Gaussian noise.
    ///
    /// An ε with a δ does not add up: half of such a total buys about 0.7 of its ε.
    pub fn loss_within(&self, left: Share) -> PrivacyLoss {
        self.in_own_kind(left, gaussian_sigma, |(below, _)| below)
    }

    /// With a δ, it takes one `side` of the ε at which `sigma_at` gives the share's σ.
    fn in_own_kind(
        &self,
        share: Share,
        sigma_at: fn(f64, f64) -> f64,
        side: fn((f64, f64)) -> f64,
    ) -> PrivacyLoss {
        match self.total {
            PrivacyLoss::Pure { epsilon } => PrivacyLoss::Pure { epsilon: share.of(epsilon) },
            PrivacyLoss::Zcdp { rho } => PrivacyLoss::Zcdp { rho: share.of(rho) },
            PrivacyLoss::Approximate { delta, .. } if share.0 == 0 => {
                PrivacyLoss::Approximate { epsilon: 0.0, delta }
            }
            PrivacyLoss::Approximate { epsilon, delta } => {
                let sigma = total_sigma(epsilon, delta) / libm::sqrt(share.fraction());
                let ends = bisect(1e-9f64.next_down(), epsilon, |epsilon| sigma_at(epsilon, delta) <= sigma);
                let found = if share >= Share::WHOLE { epsilon } else { side(ends) };
                PrivacyLoss::Approximate { epsilon: if found < 1e-9 { 0.0 } else { found }, delta }
            }
        }
    }

    /// How many times its own sensitivity a release can move, between data sets that these terms make look alike.
    ///
    /// Where a limit is enforced, one more row can push out another of the same person's. That changes two records, which
    /// noise for two or more covers, and noise for one does not. Nor does noise for records that keep a gap: the two may
    /// share a step, and on a device one early event can shift all that are kept. By the triangle inequality, swapping one
    /// person's records for others moves a release at most twice as far as removing them.
    ///
    /// A row that is replaced by another person's makes two such changes. They may meet in one cell, which noise for one
    /// record a cell does not cover. It covers each alone. Merging can hide that a limit was enforced, so that is not asked.
    fn records_moved(&self, limit: Contributions) -> f64 {
        let can_push_out = limit.enforced || limit.enforced_in_parts;
        let may_meet = limit.per_cell() == Some(1) && self.neighbours == Neighbours::Replace;
        let covers_two = limit.limit > 1 && limit.min_gap == 0;
        if self.protect == Protect::Row && (can_push_out && !covers_two || may_meet) { 2.0 } else { 1.0 }
    }
}

impl PrivacyLoss {
    /// The budget whose cost is this share of `self`. It may be out of range.
    pub(super) fn part(self, share: Share, gaussian: bool) -> Result<Self> {
        Ok(match (self.checked()?, gaussian) {
            (Self::Pure { .. }, true) => return Err(NOT_PURE),
            (Self::Pure { epsilon }, false) => Self::Pure { epsilon: share.of(epsilon) },
            (Self::Zcdp { rho }, _) => Self::Zcdp { rho: share.of(rho) },
            (Self::Approximate { epsilon, delta }, _) => {
                let mu = libm::sqrt(share.fraction()) / total_sigma(epsilon, delta);
                if gaussian {
                    Self::Zcdp { rho: mu * mu / 2.0 }
                } else {
                    Self::Pure { epsilon: epsilon_below(mu) }
                }
            }
        })
    }
}

impl Share {
    /// Rounded down, so that the exact sum of shares is at most `size`. A fused product gives each rounding's direction.
    pub(super) fn of(self, size: f64) -> f64 {
        let below = |value: f64, is_above: bool| if is_above { value.next_down() } else { value };
        let whole = Self::WHOLE.0 as f64;
        let units = below(self.0 as f64, self.0 as f64 as u64 > self.0);
        let fraction = below(units / whole, libm::fma(units / whole, whole, -units) > 0.0);
        below(size * fraction, libm::fma(size, fraction, -size * fraction) < 0.0)
    }
}

/// The deviation of one Gaussian release that spends all of the total.
fn total_sigma(epsilon: f64, delta: f64) -> f64 {
    gaussian_sigma(epsilon, delta * (1.0 - RESERVE))
}
