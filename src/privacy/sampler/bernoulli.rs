//! Coins that land true with probability exactly `p/q`, or `e^(−γ)`.

use super::{Coins, PATIENCE};

impl Coins {
    /// True with probability `numerator/denominator`, for `numerator ≤ denominator < 2¹²⁰`.
    ///
    /// Compares a uniform number in `[0, 1)` with the fraction, drawing its base-256 digits only until they decide.
    /// After a digit `b` the question `U < p/q` becomes `U' < (256p − bq)/q`, with `U'` uniform again.
    #[cfg_attr(target_os = "none", inline(never))]
    #[cfg_attr(not(target_os = "none"), inline)]
    pub(super) fn chance(&mut self, mut numerator: u128, denominator: u128) -> Option<bool> {
        for _ in 0..PATIENCE {
            let scaled = numerator << 8;
            let passed = u128::from(self.byte()) * denominator;
            // One test covers both decided cases: where `passed` is the larger, the difference wraps to a huge one.
            numerator = scaled.wrapping_sub(passed);
            if numerator >= denominator {
                return Some(scaled > passed);
            }
        }
        None
    }

    /// True with probability `e^(−γ/divisor)`, given a coin that is true with probability `γ ≤ 1`.
    ///
    /// Turn `n` goes on with probability `x/n`, where `x = γ/divisor`. So the first `n` all go on with probability
    /// `xⁿ/n!`, and the last turn is odd with probability `Σ (−x)ⁿ/n! = e^(−x)`.
    #[inline]
    pub(super) fn exp_minus(
        &mut self,
        divisor: u32,
        mut gamma: impl FnMut(&mut Self) -> Option<bool>,
    ) -> Option<bool> {
        for turn in 1..PATIENCE {
            let one_in = u128::from(turn * divisor);
            if !((one_in == 1 || self.chance(1, one_in)?) && gamma(self)?) {
                return Some(turn % 2 == 1);
            }
        }
        None
    }

    /// `k ≥ 0` with probability in proportion to `e^(−k/divisor)`.
    #[cfg_attr(target_os = "none", inline(never))]
    #[cfg_attr(not(target_os = "none"), inline)]
    pub(super) fn decay(&mut self, divisor: u32) -> Option<u32> {
        for k in 0..PATIENCE {
            if !self.exp_minus(divisor, |_| Some(true))? {
                return Some(k);
            }
        }
        None
    }
}
