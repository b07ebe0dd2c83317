//! Arithmetic whose instructions and addresses are the same for every value.
//!
//! On 32-bit cores the compiler builds wide sums and comparisons from branches, so they are spelled out here in 32-bit
//! limbs. Nothing in the language promises the result: the firmware suite checks the compiled code.

use crate::wire::Word;
pub(crate) use crate::wire::declare_public;

/// A truth value, as 0 or 1, that must not steer a branch.
#[derive(Clone, Copy)]
pub(crate) struct Bit(u32);

impl Bit {
    /// The lowest bit. Hiding it keeps the compiler from learning that it has two values, and choosing by a branch.
    pub fn lowest_of(value: u32) -> Self {
        Self(core::hint::black_box(value & 1))
    }

    pub fn is_nonzero(value: u32) -> Self {
        Self::lowest_of((value | value.wrapping_neg()) >> 31)
    }

    pub fn and(self, other: Self) -> Self {
        Self(self.0 & other.0)
    }

    pub fn not(self) -> Self {
        Self(self.0 ^ 1)
    }

    pub fn value(self) -> u32 {
        self.0
    }

    /// See [`declare_public`].
    pub fn declare_public(self) -> bool {
        let mut byte = [self.0 as u8];
        declare_public(&mut byte);
        byte != [0]
    }
}

/// One copy, since a device has no instruction for it.
#[cfg_attr(target_os = "none", inline(never))]
#[cfg_attr(not(target_os = "none"), inline)]
pub(crate) fn count_ones(limb: u32) -> u32 {
    limb.count_ones()
}

/// A number below 2¹²⁸, lowest limb first.
#[derive(Clone, Copy)]
pub(crate) struct Limbs(pub [u32; 4]);

impl Limbs {
    pub const fn new(value: u128) -> Self {
        Self([value as u32, (value >> 32) as u32, (value >> 64) as u32, (value >> 96) as u32])
    }

    /// Limb by limb, or the compiler would pass whole words by value, which is slow on a small core.
    #[inline(always)]
    pub fn of(word: &Word) -> Self {
        let [a0, a1, a2, a3] = word.as_chunks().0 else { return Self([0; 4]) };
        let limb = |bytes: &[u8; 4]| u32::from_le_bytes(*bytes);
        Self([limb(a0), limb(a1), limb(a2), limb(a3)])
    }

    #[inline(always)]
    pub fn to_word(self) -> Word {
        let [a0, a1, a2, a3] = self.0;
        (u128::from(a3) << 96 | u128::from(a2) << 64 | u128::from(a1) << 32 | u128::from(a0)).to_le_bytes()
    }

    /// The sum modulo 2¹²⁸ with a carry of 0 or 1, and the carry out.
    #[inline(always)]
    fn add_carrying(&self, Self([b0, b1, b2, b3]): Self, carry: u32) -> (Self, u32) {
        let [a0, a1, a2, a3] = self.0;
        let (sum0, carry) = multiply_add(a0, 1, b0, carry);
        let (sum1, carry) = multiply_add(a1, 1, b1, carry);
        let (sum2, carry) = multiply_add(a2, 1, b2, carry);
        let (sum3, carry) = multiply_add(a3, 1, b3, carry);
        (Self([sum0, sum1, sum2, sum3]), carry)
    }

    /// Modulo 2¹²⁸.
    pub fn plus(&self, other: &Self) -> Self {
        self.add_carrying(*other, 0).0
    }

    /// The difference modulo 2¹²⁸, and the borrow: 1 if `other` is the larger, else 0.
    #[inline(always)]
    fn subtract(&self, &Self([b0, b1, b2, b3]): &Self) -> (Self, u32) {
        let (difference, carry) = self.add_carrying(Self([!b0, !b1, !b2, !b3]), 1);
        (difference, carry ^ 1)
    }

    /// Becomes `other − self`, modulo 2¹²⁸.
    pub fn take_from(&mut self, other: &Self) {
        *self = other.subtract(self).0;
    }

    #[cfg_attr(target_os = "none", inline(never))]
    pub fn is_below(&self, other: &Self) -> Bit {
        Bit::lowest_of(self.subtract(other).1)
    }

    /// Becomes the product of two fractions, in units of 2⁻¹²⁸: never above the exact one, and less than 4 units below it.
    /// With no `other`, it is squared.
    ///
    /// Each of the first three rows leaves out low limbs worth less than a unit, and so does dropping the last column.
    #[cfg_attr(target_os = "none", inline(never))]
    pub fn multiply(&mut self, other: Option<&Self>) {
        let [a0, a1, a2, a3] = self.0;
        let [b0, b1, b2, b3] = other.unwrap_or(self).0;
        let (dropped, sum0) = multiply_add(a0, b3, 0, 0);

        let (dropped, carry) = multiply_add(a1, b2, dropped, 0);
        let (sum0, sum1) = multiply_add(a1, b3, sum0, carry);

        let (dropped, carry) = multiply_add(a2, b1, dropped, 0);
        let (sum0, carry) = multiply_add(a2, b2, sum0, carry);
        let (sum1, sum2) = multiply_add(a2, b3, sum1, carry);

        let (_, carry) = multiply_add(a3, b0, dropped, 0);
        let (sum0, carry) = multiply_add(a3, b1, sum0, carry);
        let (sum1, carry) = multiply_add(a3, b2, sum1, carry);
        let (sum2, sum3) = multiply_add(a3, b3, sum2, carry);
        self.0 = [sum0, sum1, sum2, sum3];
    }
}

/// The low and high limbs of `a·b + c + d`, which always fits in two.
#[inline(always)]
fn multiply_add(a: u32, b: u32, c: u32, d: u32) -> (u32, u32) {
    let sum = u64::from(a).wrapping_mul(b.into()).wrapping_add(c.into()).wrapping_add(d.into());
    (sum as u32, (sum >> 32) as u32)
}

/// Adds `factor·multiplier` to `sum`, modulo 2¹²⁸. Both may be secret.
#[cfg_attr(target_os = "none", inline(never))]
#[cfg_attr(not(target_os = "none"), inline)]
pub(crate) fn add_product_to(sum: &mut Word, factor: &Word, multiplier: i64) {
    if cfg!(target_pointer_width = "64") {
        let product = i128::from_le_bytes(*factor).wrapping_mul(multiplier.into());
        *sum = i128::from_le_bytes(*sum).wrapping_add(product).to_le_bytes();
    } else {
        add_product_in_limbs(sum, factor, multiplier);
    }
}

/// The same for a multiplier of 1, in a third of the time. Only streams use it, since it would cost other firmware flash.
#[cfg_attr(target_os = "none", inline(never))]
#[cfg_attr(not(target_os = "none"), inline)]
pub(crate) fn add_to(sum: &mut Word, amount: &Word) {
    *sum = Limbs::of(sum).plus(&Limbs::of(amount)).to_word();
}

/// Like [`add_product_to`] for a multiplier that is public, so that one of a single limb can take a short cut.
#[inline(always)]
pub(crate) fn add_multiple_to(sum: &mut Word, factor: &Word, multiplier: i64) {
    match u32::try_from(multiplier) {
        Ok(limb) if cfg!(not(target_pointer_width = "64")) => add_limb_product_to(sum, factor, limb),
        _ => add_product_to(sum, factor, multiplier),
    }
}

/// Takes `⌊value·fraction/2³²⌋` from `sum`, modulo 2¹²⁸. The value is signed, and the product is never cut short.
#[cfg_attr(target_os = "none", inline(never))]
#[cfg_attr(not(target_os = "none"), inline)]
pub(crate) fn subtract_fraction_of(sum: &mut Word, value: &Word, fraction: u32) {
    let [a0, a1, a2, a3] = Limbs::of(value).0;
    let sign = (a3.cast_signed() >> 31).cast_unsigned();
    let (_, carry) = multiply_add(a0, fraction, 0, 0);
    let (part0, carry) = multiply_add(a1, fraction, 0, carry);
    let (part1, carry) = multiply_add(a2, fraction, 0, carry);
    let (part2, carry) = multiply_add(a3, fraction, 0, carry);
    let (part3, _) = multiply_add(sign, fraction, 0, carry);
    *sum = Limbs::of(sum).subtract(&Limbs([part0, part1, part2, part3])).0.to_word();
}

#[inline(always)]
fn add_limb_product_to(sum: &mut Word, factor: &Word, multiplier: u32) {
    let [sum0, sum1, sum2, sum3] = Limbs::of(sum).0;
    let [a0, a1, a2, a3] = Limbs::of(factor).0;
    let (sum0, carry) = multiply_add(a0, multiplier, sum0, 0);
    let (sum1, carry) = multiply_add(a1, multiplier, sum1, carry);
    let (sum2, carry) = multiply_add(a2, multiplier, sum2, carry);
    let (sum3, _) = multiply_add(a3, multiplier, sum3, carry);
    *sum = Limbs([sum0, sum1, sum2, sum3]).to_word();
}

#[inline(always)]
fn add_product_in_limbs(sum: &mut Word, factor: &Word, multiplier: i64) {
    let [sum0, sum1, sum2, sum3] = Limbs::of(sum).0;
    let [a0, a1, a2, a3] = Limbs::of(factor).0;
    let [b0, b1, b2, b3] = Limbs::new(multiplier as u128).0;
    let (sum0, carry) = multiply_add(a0, b0, sum0, 0);
    let (sum1, carry) = multiply_add(a1, b0, sum1, carry);
    let (sum2, carry) = multiply_add(a2, b0, sum2, carry);
    let (sum3, _) = multiply_add(a3, b0, sum3, carry);

    let (sum1, carry) = multiply_add(a0, b1, sum1, 0);
    let (sum2, carry) = multiply_add(a1, b1, sum2, carry);
    let (sum3, _) = multiply_add(a2, b1, sum3, carry);

    let (sum2, carry) = multiply_add(a0, b2, sum2, 0);
    let (sum3, _) = multiply_add(a1, b2, sum3, carry);

    let (sum3, _) = multiply_add(a0, b3, sum3, 0);
    *sum = Limbs([sum0, sum1, sum2, sum3]).to_word();
}

#[cfg(test)]
mod tests {
    use num_bigint::{BigInt, BigUint};
    use rand_core::{Rng, SeedableRng};

    use super::*;

    #[test]
    fn limbs_agree_with_wide_integers_where_carries_run_far() {
        let mut random = rand_xoshiro::Xoshiro256PlusPlus::seed_from_u64(1);
        let mut limb = || match random.next_u32() % 4 {
            0 => 0,
            1 => u32::MAX,
            _ => random.next_u32(),
        };
        let mut number = || (0..4).fold(0u128, |high, _| high << 32 | u128::from(limb()));
        for _ in 0..100_000 {
            let [a, b, c] = [number(), number(), number()];
            let mut difference = Limbs::new(b);
            difference.take_from(&Limbs::new(a));
            let is_less = Limbs::new(a).is_below(&Limbs::new(b));
            assert_eq!((difference.0, is_less.declare_public()), (Limbs::new(a.wrapping_sub(b)).0, a < b));
            assert_eq!(Limbs::new(a).plus(&Limbs::new(b)).0, Limbs::new(a.wrapping_add(b)).0);

            let mut product = Limbs::new(a);
            product.multiply(Some(&Limbs::new(b)));
            let product = BigUint::from_slice(&product.0);
            let exact = BigUint::from(a) * b;
            assert!(&product << 128 <= exact && exact < (product + 4u8) << 128);

            let mut sum = c.to_le_bytes();
            add_to(&mut sum, &a.to_le_bytes());
            assert_eq!(sum, a.wrapping_add(c).to_le_bytes());
            let mut sum = c.to_le_bytes();
            add_product_in_limbs(&mut sum, &a.to_le_bytes(), b as i64);
            assert_eq!(sum, a.wrapping_mul(b as i64 as u128).wrapping_add(c).to_le_bytes());
            let mut sum = c.to_le_bytes();
            add_limb_product_to(&mut sum, &a.to_le_bytes(), b as u32);
            assert_eq!(sum, a.wrapping_mul((b as u32).into()).wrapping_add(c).to_le_bytes());

            let mut sum = c.to_le_bytes();
            subtract_fraction_of(&mut sum, &a.to_le_bytes(), b as u32);
            let part = i128::try_from((BigInt::from(a as i128) * (b as u32)) >> 32);
            assert_eq!(Ok(sum), part.map(|part| (c as i128).wrapping_sub(part).to_le_bytes()));
        }
    }
}
