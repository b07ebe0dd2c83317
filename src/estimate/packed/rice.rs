//! A code for a block's rounded values that follows their level and their spread, so that it has no settings to send.
//!
//! A value is coded by its difference from a running mean of the earlier ones, folded to be positive. The difference's low
//! bits go as they are. Its high part has a class, which goes in unary: the first five classes are one number each, and
//! each later one has twice as many as the last, told apart by more bits. A late class goes in binary instead, so no value
//! of 104 bits takes over 128.

use crate::error::{BUFFER_TOO_SMALL, DAMAGED, Result};

const LAST_SINGLE_CLASS: u32 = 4;
const MOST_UNARY: u32 = 14;
const CLASS_BITS: u32 = 7;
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
        bit_length(&self.spread, LEAST_LOW_BITS + 3) - 3
    }

    fn learn(&mut self, difference: i128, folded: u128) {
        self.level = self.level.wrapping_add(difference);
        self.spread = (self.spread - (self.spread >> 2)).wrapping_add(folded);
    }

    pub fn write(&mut self, value: i128, bits: &mut BitWriter) -> Result<()> {
        let difference = value.wrapping_sub(self.expected());
        let mut rest = (difference << 1 ^ difference >> 127).cast_unsigned();
        let low_bits = self.low_bits();
        self.learn(difference, rest);
        bits.take_from(&mut rest, low_bits)?;
        let Some(mut beyond) = rest.checked_sub(LAST_SINGLE_CLASS.into()) else {
            return bits.put_class(rest as u32);
        };
        let length = bit_length(&beyond, 0);
        bits.put_class(LAST_SINGLE_CLASS + length)?;
        bits.take_from(&mut beyond, length.saturating_sub(1))
    }

    pub fn read(&mut self, bits: &mut BitReader) -> Result<i128> {
        let low_bits = self.low_bits();
        let low = bits.take(low_bits)?;
        let class = bits.take_class()?;
        let high = match class.checked_sub(LAST_SINGLE_CLASS + 1) {
            Some(more_bits) => (1 << more_bits | bits.take(more_bits)?) + u128::from(LAST_SINGLE_CLASS),
            None => class.into(),
        };
        let folded = high << low_bits | low;
        let difference = (folded >> 1).cast_signed() ^ -(folded & 1).cast_signed();
        let value = self.expected().wrapping_add(difference);
        self.learn(difference, folded);
        Ok(value)
    }
}

/// At least `least`. A loop, since counting leading zeros takes far more flash, and these numbers are small.
#[cfg_attr(target_os = "none", inline(never))]
fn bit_length(value: &u128, least: u32) -> u32 {
    let mut rest = *value;
    let mut length = 0;
    while rest > 0 {
        (rest, length) = (rest >> 1, length + 1);
    }
    length.max(least)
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
    #[cfg_attr(target_os = "none", inline(never))]
    fn put_class(&mut self, class: u32) -> Result<()> {
        let (code, length) = if class < MOST_UNARY {
            (1 << class, class + 1)
        } else {
            (class << MOST_UNARY, MOST_UNARY + CLASS_BITS)
        };
        self.take_from(&mut u128::from(code), length)
    }

    /// Puts the lowest `count` bits, and shifts them out of `value`.
    #[cfg_attr(target_os = "none", inline(never))]
    fn take_from(&mut self, value: &mut u128, count: u32) -> Result<()> {
        for _ in 0..count {
            if self.next == 0 {
                *self.bytes.get_mut(self.length).ok_or(BUFFER_TOO_SMALL)? = 0;
                (self.length, self.next) = (self.length + 1, 1);
            }
            *self.bytes.get_mut(self.length.wrapping_sub(1)).ok_or(BUFFER_TOO_SMALL)? |=
                self.next * (*value as u8 & 1);
            (*value, self.next) = (*value >> 1, self.next << 1);
        }
        Ok(())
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

    fn take_class(&mut self) -> Result<u32> {
        for class in 0..MOST_UNARY {
            if self.take(1)? == 1 {
                return Ok(class);
            }
        }
        self.take(CLASS_BITS).map(|class| class as u32)
    }

    pub fn bytes_taken(&self) -> usize {
        self.taken.div_ceil(8)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn values_of_up_to_104_bits_come_back_and_take_at_most_a_word_each() {
        let sizes = (0..104).flat_map(|bits| [(1i128 << bits) - 1, -1 << bits]);
        for (first, second) in
            sizes.clone().flat_map(|first| sizes.clone().map(move |second| (first, second)))
        {
            let values = [first, first, first, second, 0, first];
            let mut bytes = [0xa5; 16 * 6];
            let mut writer = BitWriter { bytes: &mut bytes, length: 0, next: 0 };
            let mut model = Model::START;
            for value in values {
                let before = writer.length;
                model.write(value, &mut writer).unwrap();
                assert!(writer.length - before <= 16);
            }
            let length = writer.length;
            let mut reader = BitReader::new(&bytes[..length]);
            let mut model = Model::START;
            assert_eq!(values.map(|_| model.read(&mut reader).unwrap()), values);
            assert_eq!(reader.bytes_taken(), length);
        }
    }
}
