//! The lengths of integer vectors, in arithmetic that saturates.

use crate::error::{DAMAGED, Result};
use crate::wire::{Reader, Word, Writer};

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

    /// Adds `count` entries of this magnitude.
    #[cfg_attr(target_os = "none", inline(never))]
    pub fn include(&mut self, magnitude: u64, negative: bool, count: usize) {
        let magnitude = u128::from(magnitude);
        let count = count as u128;
        let sum = magnitude * count;
        self.absolute_sum = self.absolute_sum.saturating_add(sum);
        self.square_sum = self.square_sum.saturating_add(saturating_product(sum, magnitude));
        if count > 0 {
            raise(&mut self.largest_entry, &magnitude);
            self.has_negative |= negative;
        }
    }

    #[cfg_attr(target_os = "none", inline(never))]
    pub fn include_run(&mut self, entry: i64, count: usize) {
        self.include(entry.unsigned_abs(), entry < 0, count);
    }

    #[cfg_attr(target_os = "none", inline(never))]
    pub fn raise_to(&mut self, other: &Self) {
        raise(&mut self.absolute_sum, &other.absolute_sum);
        raise(&mut self.square_sum, &other.square_sum);
        raise(&mut self.largest_entry, &other.largest_entry);
        self.has_negative |= other.has_negative;
    }
}

/// The norms that a plan states. They stay in place, since each copy of them costs flash.
#[derive(Clone, Copy)]
pub(crate) struct SavedNorms<'a> {
    lengths: &'a [Word; 3],
    has_negative: bool,
}

impl<'a> SavedNorms<'a> {
    pub fn read(fields: &mut Reader<'a>) -> Result<Self> {
        let lengths = fields.bytes(3 * size_of::<Word>())?.as_chunks().0.try_into().or(Err(DAMAGED))?;
        Ok(Self { lengths, has_negative: fields.flag()? })
    }

    #[cfg_attr(target_os = "none", inline(never))]
    pub fn load(self) -> Norms {
        let [absolute_sum, square_sum, largest_entry] = self.lengths;
        Norms {
            absolute_sum: u128::from_le_bytes(*absolute_sum),
            square_sum: u128::from_le_bytes(*square_sum),
            largest_entry: u128::from_le_bytes(*largest_entry),
            has_negative: self.has_negative,
        }
    }
}

#[cfg_attr(target_os = "none", inline(never))]
pub(super) fn raise(most: &mut u128, value: &u128) {
    *most = (*most).max(*value);
}

#[cfg_attr(target_os = "none", inline(never))]
pub(crate) fn saturating_product(a: u128, b: u128) -> u128 {
    a.saturating_mul(b)
}
