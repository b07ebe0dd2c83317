//! The constants that turn a workload's geometry into error that no mechanism avoids. `docs/bounds.md` proves them.

use crate::privacy::account::budget::PrivacyLoss;

/// A budget, and how many records one person may have.
#[derive(Clone, Copy)]
pub(super) struct Risk {
    loss: PrivacyLoss,
    contributions: u64,
    max_records: u64,
    /// The size of group for which `m²·confusion(m)` is greatest.
    best_group: u64,
}

impl Risk {
    pub fn new(loss: PrivacyLoss, contributions: u32, max_records: u64) -> Self {
        let mut risk = Self { loss, contributions: contributions.into(), max_records, best_group: 1 };
        // It rises and then falls, and has begun to fall by here.
        let mut high = (4.0 / risk.epsilon()) as u64 + 2;
        while risk.best_group < high {
            let third = (high - risk.best_group) / 3;
            let left = risk.best_group + third;
            let right = high - third;
            if risk.of_count(left * risk.contributions) >= risk.of_count(right * risk.contributions) {
                high = right - 1;
            } else {
                risk.best_group = left + 1;
            }
        }
        risk
    }

    /// The budget's ε; for ρ, the ε of a pure mechanism that costs ρ.
    pub fn epsilon(&self) -> f64 {
        match self.loss {
            PrivacyLoss::Pure { epsilon } | PrivacyLoss::Approximate { epsilon, .. } => epsilon,
            PrivacyLoss::Zcdp { rho } => libm::sqrt(2.0 * rho),
        }
    }

    /// The least mean squared error in telling whether a cell holds `records` records or none.
    fn of_count(&self, records: u64) -> f64 {
        let people = records.div_ceil(self.contributions) as f64;
        let of_pure = |epsilon: f64| libm::pow(libm::cosh(people * epsilon / 2.0), -2.0);
        let confusion = match self.loss {
            PrivacyLoss::Pure { epsilon } => of_pure(epsilon),
            PrivacyLoss::Approximate { epsilon, delta } => {
                of_pure(epsilon)
                    * (1.0 - delta * libm::expm1(people * epsilon) / libm::expm1(epsilon)).max(0.0)
            }
            PrivacyLoss::Zcdp { rho } => libm::exp(-people * people * rho),
        };
        records as f64 * records as f64 * confusion / 4.0
    }

    /// What `k·σ_min²` is multiplied by, when `k` cells share the records.
    pub fn of_any_mechanism(&self, cells: usize) -> f64 {
        let records = (self.max_records / cells as u64).min(self.best_group * self.contributions);
        self.of_count(records).max(self.of_count(records - records % self.contributions)) * (1.0 - 1e-9)
    }

    /// What the optimal Gaussian's total variance at σ = 1 is multiplied by: a person's records squared, over the
    /// largest χ² divergence between neighbours.
    pub fn of_unbiased(&self) -> Option<f64> {
        let divergence = match self.loss {
            PrivacyLoss::Pure { epsilon } => -libm::expm1(epsilon) * libm::expm1(-epsilon),
            PrivacyLoss::Approximate { .. } => return None,
            PrivacyLoss::Zcdp { rho } => libm::expm1(2.0 * rho),
        };
        Some(libm::pow(self.contributions.min(self.max_records) as f64, 2.0) / divergence)
    }
}
