//! How coarsely a block's noisy values are rounded.
//!
//! A step of 0.34 standard deviations adds `0.34²/12`, or 0.96%, to each variance. Under a density `p`, rounding to
//! multiples of `s` has the bias `Σ ±(s/πk)·φ(2πk/s)·sin(…)` over `k ≥ 1`, where `φ` is the Fourier transform of `p`. That is
//! at most 7·10⁻⁴ deviations for Laplace noise, and 10⁻⁷⁰ for Gaussian noise, where the lattice's 2⁻²⁸ matters more.
//!
//! K-norm noise has no one deviation. If its body holds a ball of radius `r`, then `ln p` has slope at most `1/(r·scale)`. By
//! Cramér–Rao its deviation is at least `r·scale` in every direction, so that takes the place of the deviation. The bias
//! is at most `s²/12` times that slope: under 0.01 deviations.

use crate::error::Result;
use crate::privacy::linear::strategy::{Block, Noise};
use crate::privacy::sampler::KNorm;
use crate::privacy::secret::add_product_to;
use crate::wire::{Reader, Word, Writer, load};

/// What packing multiplies a variance by.
pub(super) const VARIANCE_GROWTH: f64 = 1.0 + 0.34 * 0.34 / 12.0;

/// So that a rounded value has at most 104 bits, and its code is no longer than its word.
const LEAST_SHIFT: u32 = 24;

/// A block's rows, and their step of `2^shift/multiplier`. In that form a device needs no division.
#[derive(Clone, Copy)]
pub(super) struct Step {
    pub rows: usize,
    multiplier: u32,
    shift: u32,
}

impl Step {
    pub const SAVED_SIZE: usize = 12;

    /// In integers alone, so that every reader finds the same step.
    pub fn of(block: &Block, scale: u64) -> Result<Self> {
        let hundredths = if block.noise == Noise::Laplace { 48 } else { 34 };
        let for_scale = u128::from(scale) * hundredths / 100;
        let facets = KNorm::of(block)?.facets().map(|facet| {
            let squared_normal: u128 =
                facet.normal().map(|entry| u128::from(entry.unsigned_abs()).pow(2)).sum();
            for_scale * u128::from(facet.limit) / (squared_normal.isqrt() + 1)
        });
        let longest = facets.fold(for_scale, u128::min).max(1);
        let shift = LEAST_SHIFT.max(longest.ilog2() + 11);
        Ok(Self { rows: block.rows, multiplier: (1u128 << shift).div_ceil(longest) as u32, shift })
    }

    pub fn write(&self, fields: &mut Writer) -> Result<()> {
        fields.index(self.rows)?;
        fields.put(&self.multiplier.to_le_bytes())?;
        fields.put(&self.shift.to_le_bytes())
    }

    pub fn read(fields: &mut Reader) -> Result<Self> {
        Ok(Self { rows: fields.index()?, multiplier: fields.u32()?, shift: fields.u32()? })
    }

    /// Whether [`Self::round`] has room for it: up to about 2¹¹⁶, or 2⁵³ deviations at the very least.
    pub fn fits(&self, value: &Word) -> bool {
        load(value).checked_mul(self.multiplier.into()).is_some()
    }

    /// The nearest number of steps. A device's counts are too narrow to reach the limit, so it does not ask.
    pub fn round(&self, value: &Word) -> i128 {
        let mut product = Word::default();
        add_product_to(&mut product, value, self.multiplier.into());
        load(&product).wrapping_shr(self.shift.wrapping_sub(1)).wrapping_add(1) >> 1
    }

    pub fn length(&self) -> f64 {
        (1u128 << self.shift) as f64 / f64::from(self.multiplier)
    }
}
