//! The lengths of integer vectors, in arithmetic that saturates.

use crate::error::Result;
use crate::wire::{Reader, Writer};

/// The largest norms among a set of vectors. They saturate, and a saturated norm is refused.
#[derive(Clone, Copy, Default, PartialEq)]
pub(crate) struct Norms {
    pub absolute_sum: u128,
    pub square_sum: u128,
    pub largest_entry: u128,
    pub has_negative: bool,
}

impl Norms {
    pub const SAVED_SIZE: usize = 49;

    pub fn write(&self, fields: &mut Writer) -> Result<()> {
        for norm in [self.absolute_sum, self.square_sum, self.largest_entry] {
            fields.put(&norm.to_le_bytes())?;
        }
        fields.flag(self.has_negative)
    }

    pub fn read(fields: &mut Reader) -> Result<Self> {
        let mut norm = || fields.array().map(u128::from_le_bytes);
        Ok(Self {
            absolute_sum: norm()?,
            square_sum: norm()?,
            largest_entry: norm()?,
            has_negative: fields.flag()?,
        })
    }

    /// Adds `count` entries of this magnitude.
    #[cfg_attr(target_os = "none", inline(never))]
    pub fn include(&mut self, magnitude: u64, negative: bool, count: usize) {
        let magnitude = u128::from(magnitude);
        let count = count as u128;
        let sum = magnitude * count;
        self.absolute_sum = self.absolute_sum.saturating_add(sum);
        self.square_sum = self.square_sum.saturating_add(saturating_product(sum, magnitude));
        self.largest_entry = self.largest_entry.max(if count > 0 { magnitude } else { 0 });
        self.has_negative |= negative && count > 0;
    }

    pub fn include_run(&mut self, entry: i64, count: usize) {
        self.include(entry.unsigned_abs(), entry < 0, count);
    }

    #[cfg_attr(target_os = "none", inline(never))]
    pub fn max(self, other: Self) -> Self {
        Self {
            absolute_sum: self.absolute_sum.max(other.absolute_sum),
            square_sum: self.square_sum.max(other.square_sum),
            largest_entry: self.largest_entry.max(other.largest_entry),
            has_negative: self.has_negative | other.has_negative,
        }
    }
}

#[cfg_attr(target_os = "none", inline(never))]
pub(super) fn saturating_product(a: u128, b: u128) -> u128 {
    a.saturating_mul(b)
}
