//! Finds delimiters and line ends 64 bytes at a time, in text whose quotes follow RFC 4180 to the letter.
//!
//! This is only a short cut. Where a quote is anywhere else, it says so, and `split` reads byte by byte.

use wide::u8x16;

pub(super) const BLOCK: usize = 64;

/// One bit for each byte of a block, the first byte lowest.
pub(super) struct Marks {
    /// Outside quotes, as are `line_ends`.
    pub delimiters: u64,
    pub line_ends: u64,
    /// The other masks hold only below the lowest of these.
    pub irregular: u64,
}

/// Goes through blocks from the start of a row.
pub(super) struct Scanner {
    delimiter: u8,
    /// All ones if the last block ended inside quotes.
    inside: u64,
    /// 1 if a quote may come first in the next block.
    may_open: u64,
    /// 1 if the last block ended with a closing quote.
    closed: u64,
}

impl Scanner {
    pub fn new(delimiter: u8) -> Self {
        Self { delimiter, inside: 0, may_open: 1, closed: 0 }
    }

    #[inline(always)]
    pub fn scan(&mut self, block: &[u8; BLOCK]) -> Marks {
        let (mut delimiters, mut line_ends, mut quotes) = (0, 0, 0);
        for (index, bytes) in block.as_chunks::<16>().0.iter().enumerate() {
            let find = |byte| u8x16::from(*bytes).simd_eq(u8x16::splat(byte));
            let bits = |found: u8x16| u64::from(found.to_bitmask()) << (16 * index);
            delimiters |= bits(find(self.delimiter));
            line_ends |= bits(find(b'\n') | find(b'\r'));
            quotes |= bits(find(b'"'));
        }
        // A running parity of quotes. A doubled quote counts as a close followed by an open.
        let inside = [1, 2, 4, 8, 16, 32].iter().fold(quotes, |parity, shift| parity ^ (parity << shift))
            ^ self.inside;
        let (opens, closes, edges) = (quotes & inside, quotes & !inside, (delimiters | line_ends) & !inside);
        let may_open = ((edges | closes) << 1) | self.may_open;
        let after_close = (closes << 1) | self.closed;
        (self.inside, self.may_open, self.closed) =
            ((inside >> 63).wrapping_neg(), (edges | closes) >> 63, closes >> 63);
        Marks {
            delimiters: edges & !line_ends,
            line_ends: edges & line_ends,
            irregular: (opens & !may_open) | (after_close & !(edges | opens)),
        }
    }
}
