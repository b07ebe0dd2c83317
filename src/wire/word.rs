//! Counts and sums, as they are stored.

/// A count or a sum: 128 bits that wrap.
pub(crate) type Word = [u8; 16];

pub(crate) fn load(word: &Word) -> i128 {
    i128::from_le_bytes(*word)
}

/// Where a plain assignment would link `memmove`, which takes 700 bytes of a device's flash.
#[cfg_attr(target_os = "none", inline(never))]
pub(crate) fn copy_word(to: &mut Word, from: &Word) {
    *to = load(from).to_le_bytes();
}
