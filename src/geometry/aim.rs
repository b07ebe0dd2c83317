//! What a search for a strategy makes small, where one search serves both kinds of noise.

#[derive(Clone, Copy)]
pub(crate) struct Aim {
    /// The noise hides a column's Euclidean length. Otherwise it hides its ℓ₁ length.
    pub gaussian: bool,
    /// The largest weighted variance counts, and not their sum.
    pub worst: bool,
}

impl Aim {
    /// The length that the noise must hide, of a column with these entries.
    pub fn length(self, entries: impl Iterator<Item = f64>) -> f64 {
        if self.gaussian {
            libm::sqrt(entries.map(|entry| entry * entry).sum())
        } else {
            entries.map(f64::abs).sum()
        }
    }

    /// The objective of two sets of queries together.
    pub fn join(self, first: f64, second: f64) -> f64 {
        // `max` would drop a NaN, and with it the sign that a strategy has broken down.
        if !self.worst || second.is_nan() || first.is_nan() { first + second } else { first.max(second) }
    }

    /// Parts that share the budget as well as they can have errors whose powers of this order add up.
    pub fn order_of_sharing(self) -> f64 {
        match (self.gaussian, self.worst) {
            (true, true) => 2.0,
            (false, false) => 2.0 / 3.0,
            _ => 1.0,
        }
    }
}
