//! How finely a strategy is rounded.

/// The bits in the length of a strategy's longest column, once it is whole.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Bits(pub u32);

impl Bits {
    /// The least precision that is worth having for the sake of exactness.
    pub const LEAST: Self = Self(11);
    /// Rounding to this many costs about 0.01% of the variance.
    pub const USUAL: Self = Self(15);
    /// For a strategy that cannot be exact.
    pub const FINE: Self = Self(40);
    /// What the dense factors of a block share, so that the noise's scale fits in 64.
    pub const BLOCK: Self = Self(44);

    /// For each of a block's dense factors. Many get more in all, and then cannot meet the smallest budgets.
    pub fn shared_by(factors: u32) -> Self {
        Self(if factors <= 4 { Self::BLOCK.0 / factors } else { (56 / factors).max(3) })
    }

    /// The length that columns are scaled to: just short of `2^bits`, so that an entry fits in these bits and a sign.
    pub fn column_length(self) -> f64 {
        ((1u64 << self.0) - 1) as f64
    }

    /// `value`, in units of the squared length of a column.
    pub fn per_squared_length(self, value: f64) -> f64 {
        libm::scalbn(value, -2 * self.0 as i32)
    }
}
