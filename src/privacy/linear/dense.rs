//! The entries of a dense factor, read in place.

use super::norms::Norms;

/// Signed entries of `width` bytes, column by column. If `triangular`, column `j` stores only rows `0..=j`.
#[derive(Clone, Copy)]
pub(crate) struct Dense<'a> {
    pub(super) rows: usize,
    pub width: usize,
    pub triangular: bool,
    pub(super) entries: &'a [u8],
}

impl<'a> Dense<'a> {
    pub fn column(&self, column: usize) -> Column<'a> {
        // `check` has shown that these offsets lie inside `entries`, so they fit in a `usize`.
        let triangle = (column as u64 * (column as u64 + 1) / 2) as usize;
        let (start, length) =
            if self.triangular { (triangle, column + 1) } else { (column * self.rows, self.rows) };
        let bytes = self.entries.get(start * self.width..(start + length) * self.width).unwrap_or_default();
        match self.width {
            1 => Column::I8(bytes.as_chunks().0),
            2 => Column::I16(bytes.as_chunks().0),
            4 => Column::I32(bytes.as_chunks().0),
            _ => Column::I64(bytes.as_chunks().0),
        }
    }
}

/// The stored rows of a dense column; the rest are zero.
#[derive(Clone, Copy)]
pub(crate) enum Column<'a> {
    I8(&'a [[u8; 1]]),
    I16(&'a [[u8; 2]]),
    I32(&'a [[u8; 4]]),
    I64(&'a [[u8; 8]]),
}

impl Column<'_> {
    pub(super) fn norms(self) -> Norms {
        let mut norms = Norms::default();
        self.visit(|_, entry| norms.include_run(entry, 1));
        norms
    }

    #[cfg_attr(target_os = "none", inline(never))]
    #[cfg_attr(not(target_os = "none"), inline)]
    pub fn get(&self, row: usize) -> i64 {
        self.entry(row)
    }

    #[inline]
    fn entry(self, row: usize) -> i64 {
        match self {
            Self::I8(entries) => entries.get(row).map_or(0, |entry| i8::from_le_bytes(*entry).into()),
            Self::I16(entries) => entries.get(row).map_or(0, |entry| i16::from_le_bytes(*entry).into()),
            Self::I32(entries) => entries.get(row).map_or(0, |entry| i32::from_le_bytes(*entry).into()),
            Self::I64(entries) => entries.get(row).map_or(0, |entry| i64::from_le_bytes(*entry)),
        }
    }

    #[inline]
    pub fn visit(self, mut visit: impl FnMut(usize, i64)) {
        // One loop for each width, so that the width is not tested for every entry.
        match self {
            Self::I8(entries) => (0..entries.len()).for_each(|row| visit(row, Self::I8(entries).entry(row))),
            Self::I16(entries) => {
                (0..entries.len()).for_each(|row| visit(row, Self::I16(entries).entry(row)))
            }
            Self::I32(entries) => {
                (0..entries.len()).for_each(|row| visit(row, Self::I32(entries).entry(row)))
            }
            Self::I64(entries) => {
                (0..entries.len()).for_each(|row| visit(row, Self::I64(entries).entry(row)))
            }
        }
    }
}
