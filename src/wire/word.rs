//! Counts and sums, as they are stored.

/// A count or a sum: 128 bits that wrap.
pub(crate) type Word = [u8; 16];

pub(crate) fn load(word: &Word) -> i128 {
    i128::from_le_bytes(*word)
}
