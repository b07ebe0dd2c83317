//! A code for a block's rounded values that follows their level and their spread, so that it has no settings to send.
//!
//! A value is coded by its difference from a running mean of the earlier ones, folded to be positive. The difference's low
//! bits go as they are, and its high part in unary. A long high part goes by its length instead, so no value of 104 bits
//! takes over 128.

use crate::error::{BUFFER_TOO_SMALL, DAMAGED, Result};

const MOST_UNARY: u32 = 12;
const LENGTH_BITS: u32 = 7;
/// Noise alone fills these.
const LEAST_LOW_BITS: u32 = 2;

/// What the writer and the reader both know of a block so far: four times the running means of values and of differences.
pub(super) struct Model {
    level: i128,
    spread: u128,
}

impl Model {
    pub const START: Self = Self { level: 0, spread: 24 };

    fn expected(&self) -> i128 {
        self.level.wrapping_add(2) >> 2
    }

    fn low_bits(&self) -> u32 {
        bit_length(self.spread >> 3).max(LEAST_LOW_BITS)
    }

    fn learn(&mut self, difference: i128, folded: u128) {
        self.level = self.level.wrapping_add(difference);
        self.spread = (self.spread - (self.spread >> 2)).wrapping_add(folded);
    }

    pub fn write(&mut self, value: i128, bits: &mut BitWriter) -> Result<()> {
        let difference = value.wrapping_sub(self.expected());
        let folded = (difference << 1 ^ difference >> 127).cast_unsigned();
        let high = bits.put(folded, self.low_bits())?;
        self.learn(difference, folded);
        if high < MOST_UNARY.into() {
            return bits.put((1u32 << high as u32).into(), high as u32 + 1).map(drop);
        }
        let length = bit_length(high) - 1;
        bits.put((length << MOST_UNARY).into(), MOST_UNARY + LENGTH_BITS)?;
        bits.put(high, length).map(drop)
    }

    pub fn read(&mut self, bits: &mut BitReader) -> Result<i128> {
        let low_bits = self.low_bits();
        let low = bits.take(low_bits)?;
        let mut high = 0;
        while high < MOST_UNARY.into() && bits.take(1)? == 0 {
            high += 1;
        }
        if high == MOST_UNARY.into() {
            let length = bits.take(LENGTH_BITS)? as u32;
            high = 1 << length | bits.take(length)?;
        }
        let folded = high << low_bits | low;
        let difference = (folded >> 1).cast_signed() ^ -(folded & 1).cast_signed();
        let value = self.expected().wrapping_add(difference);
        self.learn(difference, folded);
        Ok(value)
    }
}

/// A loop, since counting leading zeros takes far more flash, and these numbers are small.
#[cfg_attr(target_os = "none", inline(never))]
fn bit_length(mut value: u128) -> u32 {
    let mut length = 0;
    while value > 0 {
        (value, length) = (value >> 1, length + 1);
    }
    length
}

/// Puts bits into bytes, lowest first. It touches no byte past the last bit.
pub(super) struct BitWriter<'a> {
    pub bytes: &'a mut [u8],
    /// Of the bytes that are whole or begun.
    pub length: usize,
    /// The next bit of the last byte; zero if that is whole.
    pub next: u8,
}

impl BitWriter<'_> {
    /// Puts the lowest `count` bits, and returns the others.
    #[cfg_attr(target_os = "none", inline(never))]
    pub fn put(&mut self, mut value: u128, count: u32) -> Result<u128> {
        for _ in 0..count {
            if self.next == 0 {
                *self.bytes.get_mut(self.length).ok_or(BUFFER_TOO_SMALL)? = 0;
                (self.length, self.next) = (self.length + 1, 1);
            }
            *self.bytes.get_mut(self.length.wrapping_sub(1)).ok_or(BUFFER_TOO_SMALL)? |=
                self.next * (value as u8 & 1);
            (value, self.next) = (value >> 1, self.next << 1);
        }
        Ok(value)
    }
}

pub(super) struct BitReader<'a> {
    bytes: &'a [u8],
    taken: usize,
}

impl<'a> BitReader<'a> {
    pub fn new(bytes: &'a [u8]) -> Self {
        Self { bytes, taken: 0 }
    }

    /// `count` is below 128.
    fn take(&mut self, count: u32) -> Result<u128> {
        (0..count).try_fold(0, |value, place| {
            let bit = self.bytes.get(self.taken / 8).ok_or(DAMAGED)? >> (self.taken % 8) & 1;
            self.taken += 1;
            Ok(value | u128::from(bit) << place)
        })
    }

    pub fn is_finished(&self) -> bool {
        self.taken.div_ceil(8) == self.bytes.len()
    }
}
