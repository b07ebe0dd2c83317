//! Finds delimiters and line ends 64 bytes at a time, in text whose quotes follow RFC 4180 to the letter.
//!
//! This is only a short cut. Where a quote is anywhere else, it says so, and `split` reads byte by byte.

use wide::u8x16;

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
            let find = |byte| u8x16::from(*bytes).simd_eq(u8x16::splat(byte));
            let bits = |found: u8x16| u64::from(found.to_bitmask()) << (16 * index);
            delimiters |= bits(find(self.delimiter));
            line_ends |= bits(find(b'\n') | find(b'\r'));
            quotes |= bits(find(b'"'));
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
