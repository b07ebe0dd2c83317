//! The discrete Gaussian and Laplace, at any scale, in a time that tells nothing of the result.
//!
//! Both have weights `exp(−γ)`, where `t = |z|/scale` and `γ` is `t²/2` or `t`.
//!
//! **A round.** Magnitudes are cut into runs of `width`, and `[0, 1)` into slots, one for each run. A uniform `u` picks
//! the slot; a place in the run and a sign are uniform. The round succeeds if `u` lies less than `height·exp(−γ)` into its
//! slot. No slot is shorter than that (see [`Shape`]), so each `z` comes up with probability `height·exp(−γ)/(2·width)`,
//! once one of zero's two signs is dropped.
//!
//! **Timing.** Every round runs the same instructions. Only whether a try succeeded is made public, and tries are
//! independent, so the number of failures is independent of the value that is kept.
//!
//! **Distance.** [`exp_minus`] is within 2⁻¹⁰⁸·⁸ of the truth, and `u` has 120 bits. So, for either sign and any place, a
//! slot's chance of success is off by under `height·2⁻¹⁰⁸·⁷`. There are at most 122 slots, and the runs past them would
//! add under 2⁻¹¹⁹: all the errors sum to under `height·2⁻¹⁰¹·⁷`. Since `width ≤ scale`, an exact round succeeds with
//! probability at least `height`, as the weights sum to at least `2·scale`. The total variation after dividing by that is
//! under 2⁻¹⁰¹·⁷. A round fails with probability at most 3/4, so giving up adds 2⁻⁴⁰⁰.

use super::{Coins, PATIENCE};
use crate::privacy::secret::{Bit, Limbs, add_product_to, count_ones};
use crate::wire::Word;

/// A bound on the total variation between one sample and an exact one.
pub(crate) const DISTANCE: f64 = 1.0 / (1u128 << 100) as f64;

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Shape {
    /// Slots of 1/4, 1/4, 1/4, 1/8, 1/16, …, with a height of 1/4. Run `a` starts at `t ≥ 27a/64`, where
    /// `t²/2 > (a − 2)·ln 2` for every `a`. At large scales 74% of rounds succeed.
    Gaussian,
    /// Slots of 1/2, 1/4, 1/8, …, with a height of 1/2. Run `a` starts at `t ≥ 45a/64 > a·ln 2`. 71% succeed.
    Laplace,
}

/// A distribution, with what its rounds share. All of it is public.
pub(crate) struct TimingSafe {
    shape: Shape,
    width: u64,
    /// With `2^e` the least power of two that reaches the scale, a magnitude of one counts as `2^(−7−e)`…
    unit: Word,
    /// …and one more than this is `2^e/scale`. So their product with a magnitude is `t/128`.
    stretch: Limbs,
    /// `width` units.
    whole_run: Word,
}

impl TimingSafe {
    /// `scale` is from 1 to 1.25·2⁶³.
    #[cfg_attr(target_os = "none", inline(never))]
    pub fn new(shape: Shape, scale: u64) -> Self {
        Self::stretched(shape, scale, Self::stretch(scale))
    }

    /// The slow part of [`Self::new`], which a prepared stream holds.
    #[inline(always)]
    pub fn stretch(scale: u64) -> Limbs {
        // Long division of `2^e − scale`, since a device has no other use for a routine that divides wide numbers.
        let mut remainder = scale.wrapping_neg() & all_bits_to(scale.wrapping_sub(1));
        let mut stretch = Limbs([0; 4]);
        for limb in stretch.0.iter_mut().rev() {
            for _ in 0..32 {
                let missing = scale - remainder;
                *limb = *limb << 1 | u32::from(remainder >= missing);
                remainder = remainder.checked_sub(missing).unwrap_or(remainder.wrapping_mul(2));
            }
        }
        stretch
    }

    #[inline(always)]
    pub fn stretched(shape: Shape, scale: u64, stretch: Limbs) -> Self {
        let sixty_fourths = if shape == Shape::Gaussian { 27 } else { 45 };
        let width = scale / 64 * u64::from(sixty_fourths)
            + u64::from((scale as u32 % 64 * sixty_fourths).div_ceil(64));
        let exponent = u64::BITS - scale.wrapping_sub(1).leading_zeros();
        let mut unit = Word::default();
        if let Some(byte) = unit.get_mut((121 - exponent as usize) / 8) {
            *byte = 1 << ((121 - exponent) % 8);
        }
        let mut whole_run = Word::default();
        add_product_to(&mut whole_run, &unit, width.cast_signed());
        Self { shape, width, unit, stretch, whole_run }
    }

    /// Adds one sample to `sum`.
    #[cfg_attr(target_os = "none", inline(never))]
    pub fn add_to(&self, sum: &mut Word, coins: &mut Coins) -> Option<()> {
        for _ in 0..PATIENCE {
            let place = self.place(coins)?;
            let mut uniform = Limbs([0; 4]);
            uniform.0.iter_mut().for_each(|limb| *limb = coins.limb());
            let is_negative = Bit::lowest_of(uniform.0[0]);
            let run = self.split_slot(&mut uniform);
            let is_zero = Bit::is_nonzero(run | place as u32 | (place >> 32) as u32).not();
            let is_under = uniform.is_below(&self.threshold(run, place));
            // Whether a round succeeded is independent of the value that some round finally gives.
            if is_under.and(is_negative.and(is_zero).not()).declare_public() {
                let mut magnitude = u128::from(place).to_le_bytes();
                add_product_to(&mut magnitude, &u128::from(self.width).to_le_bytes(), run.into());
                add_product_to(
                    sum,
                    &magnitude,
                    (is_negative.value().wrapping_neg() | 1).cast_signed().into(),
                );
                return Some(());
            }
        }
        None
    }

    /// Uniform on `0..width`.
    #[inline(always)]
    fn place(&self, coins: &mut Coins) -> Option<u64> {
        let mask = all_bits_to(self.width.wrapping_sub(1));
        for _ in 0..PATIENCE {
            let high = if mask >> 32 == 0 { 0 } else { coins.limb() };
            let place = (u64::from(high) << 32 | u64::from(coins.limb())) & mask;
            // A try that fails is thrown away, and every place below the width succeeds alike.
            if Limbs::new(place.into()).is_below(&Limbs::new(self.width.into())).declare_public() {
                return Some(place);
            }
        }
        None
    }

    /// The number of the slot that `uniform` lies in. What is left of `uniform` is how far in.
    ///
    /// A slot holds the numbers with the same highest bit, but the Gaussian cuts the first such in two.
    #[cfg_attr(target_os = "none", inline(never))]
    pub(super) fn split_slot(&self, uniform: &mut Limbs) -> u32 {
        // The lowest byte gave the sign. Setting it also bounds the slot's number.
        uniform.0[0] |= 0xff;
        let top = uniform.0[3];
        let mut zeros = 0;
        let mut higher = 0u32;
        for limb in uniform.0.iter_mut().rev() {
            let mut from_highest = *limb | higher;
            from_highest |= from_highest >> 1;
            from_highest |= from_highest >> 2;
            from_highest |= from_highest >> 4;
            from_highest |= from_highest >> 8;
            from_highest |= from_highest >> 16;
            zeros += count_ones(!from_highest);
            *limb &= from_highest >> 1 | higher;
            higher = Bit::lowest_of(from_highest).value().wrapping_neg();
        }
        if self.shape == Shape::Laplace {
            return zeros;
        }
        uniform.0[3] &= u32::MAX >> 2;
        (zeros + 1).wrapping_sub(Bit::lowest_of((top & top << 1) >> 31).value())
    }

    /// `height·exp(−γ)` for the magnitude `run·width + place`.
    ///
    /// `t/128` is below 122/128, and is found less than 5 units of 2⁻¹²⁸ too low. So `γ/2¹³` is less than 14 too low.
    #[cfg_attr(target_os = "none", inline(never))]
    pub(super) fn threshold(&self, run: u32, place: u64) -> Limbs {
        let mut scaled = Word::default();
        add_product_to(&mut scaled, &self.whole_run, run.into());
        add_product_to(&mut scaled, &self.unit, place.cast_signed());
        let mut reduced = Limbs::of(&scaled);
        reduced.multiply(Some(&self.stretch));
        reduced = reduced.plus(&Limbs::of(&scaled));
        let (factor, height) = match self.shape {
            Shape::Gaussian => (None, &const { Limbs::new(1 << 126) }),
            Shape::Laplace => (Some(&const { Limbs::new(1 << 122) }), &const { Limbs::new(1 << 127) }),
        };
        reduced.multiply(factor);
        let mut threshold = exp_minus(&reduced);
        threshold.multiply(Some(height));
        threshold
    }
}

/// Ones from the highest bit of a public value down.
#[cfg_attr(target_os = "none", inline(never))]
fn all_bits_to(value: u64) -> u64 {
    u64::MAX.checked_shr(value.leading_zeros()).unwrap_or(0)
}

const SQUARINGS: u32 = 13;

/// `1/9!, 1/8!, …, 1/0!`, each less than 2 units too low.
const INVERSE_FACTORIALS: [Limbs; 10] = {
    let mut table = [Limbs::new(0); 10];
    let mut rest = table.as_mut_slice();
    let mut factorial = 1;
    let mut order = 0;
    while let [earlier @ .., last] = rest {
        *last = Limbs::new(u128::MAX / factorial);
        order += 1;
        factorial *= order;
        rest = earlier;
    }
    table
};

/// `exp(−N·y)` for `y` in `[0, 1)` and `N = 2¹³`: Taylor's polynomial `P` of degree 9, squared 13 times.
///
/// **The polynomial.** `0 ≤ e^(−y) − P(y) ≤ y¹⁰/10!`, so the `N`th powers differ by at most `N·e^(−(N−1)y)·y¹⁰/10!`. That is
/// `N/(N−1)¹⁰` times a Poisson probability, and so under 2⁻¹¹⁶.
///
/// **Rounding,** in units of 2⁻¹²⁸. Each of Horner's values lies between 0 and its coefficient, so nothing wraps. A step adds
/// at most 4 to the error, and shrinks what came before; with `y` off by 14, `P` is off by under 56. A squaring doubles
/// that and adds 4, which leaves under `60·2¹³`. Together the errors are under 2⁻¹⁰⁸·⁸.
fn exp_minus(y: &Limbs) -> Limbs {
    let [highest_order, lower_orders @ ..] = &INVERSE_FACTORIALS;
    let mut value = *highest_order;
    for coefficient in lower_orders {
        value.multiply(Some(y));
        value.take_from(coefficient);
    }
    for _ in 0..SQUARINGS {
        value.multiply(None);
    }
    value
}
