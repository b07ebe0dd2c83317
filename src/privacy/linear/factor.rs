//! One integer matrix of a block's Kronecker product.

use crate::error::{DAMAGED, Result, ensure};
use crate::wire::{Reader, Word, add_product_to, add_to, load};

/// Pairs of a position and a value: the steps of a Toeplitz factor, or the levels of a tree.
#[derive(Clone, Copy)]
pub(crate) struct Pairs<'a>(pub &'a [[u8; 8]]);

impl<'a> Pairs<'a> {
    pub fn iter(self) -> impl DoubleEndedIterator<Item = (usize, i64)> + Clone + 'a {
        self.0.iter().map(|&[a, b, c, d, e, f, g, h]| {
            (u32::from_le_bytes([a, b, c, d]) as usize, i32::from_le_bytes([e, f, g, h]).into())
        })
    }
}

/// Signed entries of `width` bytes, column by column. If `triangular`, column `j` stores only rows `0..=j`.
#[derive(Clone, Copy)]
pub(crate) struct Dense<'a> {
    rows: usize,
    pub width: usize,
    pub triangular: bool,
    entries: &'a [u8],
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
    #[inline]
    pub fn get(self, row: usize) -> i64 {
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
            Self::I8(entries) => (0..entries.len()).for_each(|row| visit(row, Self::I8(entries).get(row))),
            Self::I16(entries) => (0..entries.len()).for_each(|row| visit(row, Self::I16(entries).get(row))),
            Self::I32(entries) => (0..entries.len()).for_each(|row| visit(row, Self::I32(entries).get(row))),
            Self::I64(entries) => (0..entries.len()).for_each(|row| visit(row, Self::I64(entries).get(row))),
        }
    }
}

#[derive(Clone, Copy)]
pub(crate) enum Form<'a> {
    Identity,
    /// `n·I − J`, where `J` is all ones.
    Centring,
    Dense(Dense<'a>),
    /// Lower triangular. Each step `(lag, value)` sets the diagonals from `lag` below the main one up to the next step.
    Toeplitz(Pairs<'a>),
    /// Each level `(span, weight)` has a row for every run of `span` cells, which sums them times `weight`.
    Tree(Pairs<'a>),
}

#[derive(Clone, Copy)]
pub(crate) struct IntegerFactor<'a> {
    pub rows: usize,
    pub cols: usize,
    pub form: Form<'a>,
}

impl<'a> IntegerFactor<'a> {
    pub const IDENTITY: u8 = 0;
    pub const CENTRING: u8 = 1;
    pub const DENSE: u8 = 2;
    pub const TOEPLITZ: u8 = 3;
    pub const TREE: u8 = 4;

    /// Reads the rest of `item`. Only a factor that passes [`Self::check`] means what its form says.
    pub fn parse(mut item: Reader<'a>) -> Result<Self> {
        let kind = item.u8()?;
        let rows = item.index()?;
        let cols = item.index()?;
        let form = match kind {
            Self::IDENTITY => Form::Identity,
            Self::CENTRING => Form::Centring,
            Self::DENSE => Form::Dense(Dense {
                rows,
                width: item.u8()?.into(),
                triangular: item.flag()?,
                entries: item.0,
            }),
            Self::TOEPLITZ => Form::Toeplitz(Pairs(item.0.as_chunks().0)),
            Self::TREE => Form::Tree(Pairs(item.0.as_chunks().0)),
            _ => return Err(DAMAGED),
        };
        Ok(Self { rows, cols, form })
    }

    /// Checks that the contents fit the shape.
    pub fn check(&self) -> Result<()> {
        let rows = self.rows as u64;
        let cols = self.cols as u64;
        let fits = match self.form {
            Form::Identity | Form::Centring => rows == cols,
            Form::Dense(Dense { width, triangular, entries, .. }) => {
                let count = if triangular { cols * (cols + 1) / 2 } else { rows * cols };
                matches!(width, 1 | 2 | 4 | 8)
                    && (rows == cols || !triangular)
                    && count.checked_mul(width as u64) == Some(entries.len() as u64)
            }
            Form::Toeplitz(steps) => {
                let lags = steps.iter().map(|(lag, _)| lag);
                rows == cols && lags.chain([self.cols]).is_sorted_by(|a, b| a < b)
            }
            Form::Tree(levels) => {
                levels.iter().all(|(span, _)| span > 0)
                    && levels.iter().map(|(span, _)| self.runs(span) as u64).sum::<u64>() == rows
            }
        };
        ensure(fits && rows > 0 && cols > 0, DAMAGED)
    }

    /// The rows in a tree's level.
    pub fn runs(&self, span: usize) -> usize {
        self.cols.div_ceil(span.max(1))
    }

    /// Calls `visit(row, entry)` for the entries of a column that may not be zero, each row at most once.
    pub fn visit_column(&self, column: usize, mut visit: impl FnMut(usize, i64)) {
        match self.form {
            Form::Identity => visit(column, 1),
            Form::Centring => {
                (0..self.rows).for_each(|row| visit(row, self.cols as i64 * i64::from(row == column) - 1))
            }
            Form::Dense(matrix) => matrix.column(column).visit(visit),
            Form::Toeplitz(steps) => {
                let mut end = self.rows;
                for (lag, value) in steps.iter().rev() {
                    let start = column.saturating_add(lag).min(end);
                    (start..end).for_each(|row| visit(row, value));
                    end = start;
                }
            }
            Form::Tree(levels) => {
                let mut first_row = 0;
                for (span, weight) in levels.iter() {
                    visit(first_row + column / span.max(1), weight);
                    first_row += self.runs(span);
                }
            }
        }
    }

    /// Sets `sums`, which starts as zeros, to this matrix times the private vector `count(0), count(1), …`.
    ///
    /// All arithmetic wraps at 128 bits, and no branch or address depends on a count.
    pub fn apply(&self, count: impl Fn(usize) -> i128, sums: &mut [Word]) {
        match self.form {
            Form::Centring => {
                let total = (0..self.cols).map(&count).fold(0, i128::wrapping_add);
                for (row, sum) in sums.iter_mut().enumerate() {
                    add_to(sum, count(row).wrapping_mul(self.cols as i128).wrapping_sub(total));
                }
            }
            // A step is a running sum of one jump, so the cost follows the steps and not the diagonals.
            Form::Toeplitz(steps) => {
                let mut previous = 0;
                for (lag, value) in steps.iter() {
                    for (column, sum) in sums.iter_mut().skip(lag).enumerate() {
                        add_product_to(sum, count(column), value - previous);
                    }
                    previous = value;
                }
                sums.iter_mut().fold(0, |running, sum| {
                    add_to(sum, running);
                    load(sum)
                });
            }
            Form::Identity | Form::Dense(_) | Form::Tree(_) => {
                for column in 0..self.cols {
                    let count = count(column);
                    self.visit_column(column, |row, entry| {
                        if let Some(sum) = sums.get_mut(row) {
                            add_product_to(sum, count, entry);
                        }
                    });
                }
            }
        }
    }
}
