//! Finds delimiters and line ends 64 bytes at a time, in text whose quotes follow RFC 4180 to the letter.
//!
//! This is only a short cut. Where a quote is anywhere else, it says so, and `split` reads byte by byte.

use crate::limits::RECORD_BYTES;

pub(super) const BLOCK: usize = 64;

/// One bit for each byte of a block, the first byte lowest.
#[derive(Default)]
pub(super) struct Marks {
    /// Outside quotes, as are `line_ends`.
    pub delimiters: u64,
    pub line_ends: u64,
    /// The second of each pair of quotes inside a field.
    pub doubled: u64,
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
        let mut delimiters = 0;
        let mut line_ends = 0;
        let mut quotes = 0;
        for (index, bytes) in block.as_chunks::<16>().0.iter().enumerate() {
            delimiters |= places(bytes, [self.delimiter]) << (16 * index);
            line_ends |= places(bytes, *b"\n\r") << (16 * index);
            quotes |= places(bytes, *b"\"") << (16 * index);
        }
        // A running parity of quotes. A doubled quote counts as a close followed by an open.
        let inside = [1, 2, 4, 8, 16, 32].iter().fold(quotes, |parity, shift| parity ^ (parity << shift))
            ^ self.inside;
        let opens = quotes & inside;
        let closes = quotes & !inside;
        let edges = (delimiters | line_ends) & !inside;
        let may_open = ((edges | closes) << 1) | self.may_open;
        let after_close = (closes << 1) | self.closed;
        self.inside = (inside >> 63).wrapping_neg();
        self.may_open = (edges | closes) >> 63;
        self.closed = closes >> 63;
        Marks {
            delimiters: edges & !line_ends,
            line_ends: edges & line_ends,
            doubled: opens & after_close,
            irregular: (opens & !may_open) | (after_close & !(edges | opens)),
        }
    }
}

/// A bit for each byte that is one of those sought, the first byte lowest.
#[cfg(all(target_arch = "x86_64", target_feature = "sse2"))]
#[inline(always)]
fn places<const N: usize>(bytes: &[u8; 16], sought: [u8; N]) -> u64 {
    use safe_arch::{cmp_eq_mask_i8_m128i, m128i, move_mask_i8_m128i, set_splat_i8_m128i};
    let equal = |byte: u8| cmp_eq_mask_i8_m128i((*bytes).into(), set_splat_i8_m128i(byte as i8));
    let found = sought.into_iter().fold(m128i::default(), |found, byte| found | equal(byte));
    u64::from(move_mask_i8_m128i(found) as u16)
}

#[cfg(not(all(target_arch = "x86_64", target_feature = "sse2")))]
use places_anywhere as places;

/// The compiler makes vector instructions of the comparisons, and each product gathers eight bytes' low bits in its top byte.
#[cfg(any(test, not(all(target_arch = "x86_64", target_feature = "sse2"))))]
#[inline(always)]
fn places_anywhere<const N: usize>(bytes: &[u8; 16], sought: [u8; N]) -> u64 {
    let found = bytes.map(|own| sought.into_iter().fold(0, |found, byte| found | u8::from(own == byte)));
    let gathered = |flags: &[u8; 8]| u64::from_le_bytes(*flags).wrapping_mul(0x0102_0408_1020_4080) >> 56;
    found.as_chunks().0.iter().rev().fold(0, |bits, flags| bits << 8 | gathered(flags))
}

/// Goes through one regular row after another.
pub(super) struct Cursor {
    scanner: Scanner,
    /// Where the block that `marks` are of ends.
    scanned: usize,
    marks: Marks,
    /// Whether the last row has a quote inside a field.
    pub has_doubled: bool,
}

impl Cursor {
    pub fn new(scanner: Scanner, start: usize) -> Self {
        Self { scanner, scanned: start, marks: Marks::default(), has_doubled: false }
    }

    /// Notes the delimiters of the row that starts at `start`, just past the last one, and returns its end.
    /// `None` if it is irregular, very long, or ends in the text's last, partial block.
    #[inline(always)]
    pub fn row(&mut self, text: &[u8], start: usize, ends: &mut Vec<usize>) -> Option<usize> {
        let mut from = start;
        self.has_doubled = false;
        loop {
            if from >= self.scanned {
                self.marks = self.scanner.scan(text.get(self.scanned..)?.first_chunk()?);
                self.scanned += BLOCK;
            }
            let block = self.scanned - BLOCK;
            let ahead = u64::MAX << (from - block);
            let line_ends = self.marks.line_ends & ahead;
            let in_row = (line_ends ^ line_ends.wrapping_sub(1)) & ahead;
            if self.marks.irregular & in_row != 0 || from - start > RECORD_BYTES {
                return None;
            }
            let mut delimiters = self.marks.delimiters & in_row;
            while delimiters != 0 {
                ends.push(block + delimiters.trailing_zeros() as usize);
                delimiters &= delimiters - 1;
            }
            self.has_doubled |= self.marks.doubled & in_row != 0;
            if line_ends != 0 {
                return Some(block + line_ends.trailing_zeros() as usize);
            }
            from = self.scanned;
        }
    }
}

#[cfg(test)]
#[test]
fn every_pattern_of_bytes_is_found_on_any_processor() {
    for pattern in (0..=u16::MAX).map(u64::from) {
        let bytes = std::array::from_fn(|at| [[b'x', 0x8A], *b"\n\r"][(pattern >> at & 1) as usize][at % 2]);
        assert_eq!([places(&bytes, *b"\n\r"), places_anywhere(&bytes, *b"\n\r")], [pattern; 2]);
    }
}
