//! The discrete Gaussian: `P(z) ∝ exp(−z²/(2·scale²))` on the integers (Karney 2016).
//!
//! Write `|z| = (k + x)·scale`, with `k` whole and `x = j/scale` in `[0, 1)`. A round proposes `k` with weight
//! `e^(−k/2)` and `j` and a sign uniformly, then keeps them with probability `e^(−k(k−1)/2) · e^(−kx) · e^(−x²/2)`.
//! The product is `e^(−(k + x)²/2)`. Zero has two signs, so one is dropped. About half of the rounds succeed.

use super::{Coins, PATIENCE};

pub(crate) fn gaussian(coins: &mut Coins, scale: u64) -> Option<i128> {
    let scale = u128::from(scale);
    'round: for _ in 0..PATIENCE {
        let k = coins.decay(2)?;
        for _ in 0..k * k.saturating_sub(1) / 2 {
            if !coins.exp_minus(1, |_| Some(true))? {
                continue 'round;
            }
        }
        let j = coins.below(scale)?;
        for _ in 0..k {
            if !coins.exp_minus(1, |coins| coins.chance(j, scale))? {
                continue 'round;
            }
        }
        if !coins.exp_minus(2, |coins| Some(coins.chance(j, scale)? && coins.chance(j, scale)?))? {
            continue;
        }
        let magnitude = (u128::from(k) * scale + j) as i128;
        let negative = coins.flip();
        if magnitude != 0 || !negative {
            return Some(if negative { -magnitude } else { magnitude });
        }
    }
    None
}
