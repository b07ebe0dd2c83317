//! The discrete Laplace: `P(z) ∝ exp(−|z|/scale)` on the integers (Canonne, Kamath, Steinke 2020).
//!
//! A shift by `v` changes no probability by more than a factor `exp(‖v‖₁/scale)`.

use super::{Coins, PATIENCE};

/// `P(t) ∝ exp(−t/scale)` on `t ≥ 0`; always under 2⁷⁴.
///
/// With `t = k·scale + j` and `j < scale`, the weight is `e^(−k)·e^(−j/scale)`: `k` and `j` are independent.
pub(super) fn geometric(coins: &mut Coins, scale: u64) -> Option<u128> {
    let scale = u128::from(scale);
    for _ in 0..PATIENCE {
        let j = coins.below(scale)?;
        if coins.exp_minus(1, |coins| coins.chance(j, scale))? {
            return Some(u128::from(coins.decay(1)?) * scale + j);
        }
    }
    None
}

/// A geometric with a sign. Zero has two signs, so one is dropped.
pub(crate) fn laplace(coins: &mut Coins, scale: u64) -> Option<i128> {
    for _ in 0..PATIENCE {
        let magnitude = geometric(coins, scale)? as i128;
        let negative = coins.flip();
        if magnitude != 0 || !negative {
            return Some(if negative { -magnitude } else { magnitude });
        }
    }
    None
}
