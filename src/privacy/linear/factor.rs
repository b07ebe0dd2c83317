//! One integer matrix of a block's Kronecker product: all that the trusted code knows of each form.

use super::dense::Dense;
use super::norms::{Norms, SavedNorms};
use super::{MAX_WORDS, TOO_MANY_WORDS};
use crate::error::{DAMAGED, NEWER, Result, ensure};
use crate::privacy::secret::{add_multiple_to, add_product_to};
use crate::wire::{Reader, Word, Writer, part};

/// Pairs of a position and a value: the steps of a Toeplitz factor, or the levels of a tree.
#[derive(Clone, Copy)]
pub(crate) struct Pairs<'a>(pub &'a [[u8; 8]]);

impl<'a> Pairs<'a> {
    fn write(pairs: &[[i32; 2]], fields: &mut Writer) -> Result<()> {
        pairs.as_flattened().iter().try_for_each(|value| fields.put(&value.to_le_bytes()))
    }

    fn read(fields: Reader<'a>) -> Result<Self> {
        let (pairs, rest) = fields.0.as_chunks();
        Reader(rest).end().map(|()| Self(pairs))
    }

    pub fn iter(self) -> impl DoubleEndedIterator<Item = (usize, i64)> + Clone + 'a {
        self.0.iter().map(|&[a, b, c, d, e, f, g, h]| {
            (u32::from_le_bytes([a, b, c, d]) as usize, i32::from_le_bytes([e, f, g, h]).into())
        })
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

/// A factor to be saved.
pub(crate) enum NewFactor<'a> {
    Identity {
        cells: usize,
    },
    Centring {
        cells: usize,
    },
    /// `entry(row, column)` must fit in `width` bytes.
    Dense {
        shape: DenseShape,
        width: u8,
        entry: &'a dyn Fn(usize, usize) -> i64,
    },
    Toeplitz {
        cells: usize,
        steps: &'a [[i32; 2]],
    },
    Tree {
        cells: usize,
        levels: &'a [[i32; 2]],
    },
}

#[derive(Clone, Copy)]
pub(crate) struct DenseShape {
    pub rows: usize,
    pub cols: usize,
    pub triangular: bool,
}

impl DenseShape {
    pub fn full(rows: usize, cols: usize) -> Self {
        Self { rows, cols, triangular: false }
    }

    pub fn upper_triangle(size: usize) -> Self {
        Self { rows: size, cols: size, triangular: true }
    }
}

/// A factor as a plan holds it. Opening the plan recomputes the norms.
pub(crate) struct SavedFactor<'a> {
    pub norms: SavedNorms<'a>,
    pub matrix: IntegerFactor<'a>,
}

impl<'a> SavedFactor<'a> {
    pub fn write(factor: &NewFactor, fields: &mut Writer) -> Result<()> {
        let mut norms = fields.reserve(Norms::SAVED_SIZE)?;
        let matrix = IntegerFactor::read(fields.written(|fields| IntegerFactor::write(factor, fields))?)?;
        matrix.check()?;
        matrix.norms().write(&mut norms)
    }

    pub fn read(mut fields: Reader<'a>) -> Result<Self> {
        Ok(Self { norms: SavedNorms::read(&mut fields)?, matrix: IntegerFactor::read(fields)? })
    }
}

impl<'a> IntegerFactor<'a> {
    const IDENTITY: u8 = 0;
    const CENTRING: u8 = 1;
    const DENSE: u8 = 2;
    const TOEPLITZ: u8 = 3;
    const TREE: u8 = 4;

    fn write(factor: &NewFactor, fields: &mut Writer) -> Result<()> {
        let mut start = |form: u8, rows: usize, cols: usize| {
            ensure(rows.max(cols) <= MAX_WORDS, TOO_MANY_WORDS)?;
            fields.u8(form)?;
            fields.index(rows)?;
            fields.index(cols)
        };
        match *factor {
            NewFactor::Identity { cells } => start(Self::IDENTITY, cells, cells),
            NewFactor::Centring { cells } => start(Self::CENTRING, cells, cells),
            NewFactor::Dense { shape: DenseShape { rows, cols, triangular }, width, entry } => {
                start(Self::DENSE, rows, cols)?;
                fields.put(&[width, triangular.into()])?;
                for column in 0..cols {
                    for row in 0..if triangular { column + 1 } else { rows } {
                        fields.put(part(&entry(row, column).to_le_bytes(), 0, width.into())?)?;
                    }
                }
                Ok(())
            }
            NewFactor::Toeplitz { cells, steps } => {
                start(Self::TOEPLITZ, cells, cells)?;
                Pairs::write(steps, fields)
            }
            NewFactor::Tree { cells, levels } => {
                let rows = levels.iter().map(|&[span, _]| cells.div_ceil(span.max(1) as usize)).sum();
                start(Self::TREE, rows, cells)?;
                Pairs::write(levels, fields)
            }
        }
    }

    /// Reads a [`SavedFactor`] without its norms.
    pub fn read_saved(mut fields: Reader<'a>) -> Result<Self> {
        fields.bytes(Norms::SAVED_SIZE)?;
        Self::read(fields)
    }

    /// Only a factor that passes [`Self::check`] means what its form says.
    fn read(mut fields: Reader<'a>) -> Result<Self> {
        let code = fields.u8()?;
        let rows = fields.index()?;
        let cols = fields.index()?;
        let form = match code {
            Self::IDENTITY => fields.end().map(|()| Form::Identity)?,
            Self::CENTRING => fields.end().map(|()| Form::Centring)?,
            Self::DENSE => {
                let width = fields.u8()?.into();
                ensure(matches!(width, 1 | 2 | 4 | 8), NEWER)?;
                Form::Dense(Dense { rows, width, triangular: fields.flag()?, entries: fields.0 })
            }
            Self::TOEPLITZ => Form::Toeplitz(Pairs::read(fields)?),
            Self::TREE => Form::Tree(Pairs::read(fields)?),
            _ => return Err(NEWER),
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
                (rows == cols || !triangular) && count.checked_mul(width as u64) == Some(entries.len() as u64)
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
        ensure(self.rows.max(self.cols) <= MAX_WORDS, TOO_MANY_WORDS)?;
        ensure(fits && rows > 0 && cols > 0, DAMAGED)
    }

    /// The largest norms among its columns.
    pub fn norms(&self) -> Norms {
        let mut most = Norms::default();
        // In every structured form, each column's entries are among those of the first.
        match self.form {
            Form::Identity => most.include_run(1, 1),
            Form::Centring => {
                let others = self.rows.saturating_sub(1);
                most.include_run(others as i64, 1);
                most.include_run(-1, others);
            }
            Form::Toeplitz(steps) => {
                let mut end = self.rows;
                for (lag, value) in steps.iter().rev() {
                    most.include_run(value, end.saturating_sub(lag));
                    end = lag;
                }
            }
            Form::Tree(levels) => levels.iter().for_each(|(_, weight)| most.include_run(weight, 1)),
            Form::Dense(matrix) => {
                for column in 0..self.cols {
                    most.raise_to(&matrix.column(column).norms());
                }
            }
        }
        most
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

    /// Adds to `sums` this matrix times the private vector `count(0), count(1), …`.
    ///
    /// All arithmetic wraps at 128 bits, and no branch or address depends on a count or a sum.
    #[cfg_attr(target_os = "none", inline(never))]
    pub fn add_product(&self, count: impl Fn(usize) -> Word, sums: &mut [Word]) {
        // A Toeplitz step is a running sum of one jump. Working on the differences of `sums` makes the cost follow the
        // steps and not the diagonals.
        let in_differences = matches!(self.form, Form::Toeplitz(_));
        if in_differences {
            (1..sums.len()).rev().for_each(|row| add_previous(sums, row, -1));
        }
        let mut total = Word::default();
        for column in 0..self.cols {
            let mut term = Term { count: count(column), sums };
            match self.form {
                Form::Centring => {
                    term.add(column, self.cols as i64);
                    add_product_to(&mut total, &term.count, 1);
                }
                Form::Toeplitz(steps) => {
                    let mut previous = 0;
                    for (lag, value) in steps.iter() {
                        term.add(column.saturating_add(lag), value - previous);
                        previous = value;
                    }
                }
                Form::Identity | Form::Dense(_) | Form::Tree(_) => self.visit_column(column, |row, entry| {
                    // On a wide core, multiplying by zero is quicker than testing for it.
                    if entry != 0 || cfg!(target_pointer_width = "64") {
                        term.add(row, entry);
                    }
                }),
            }
        }
        if in_differences {
            (1..sums.len()).for_each(|row| add_previous(sums, row, 1));
        } else if matches!(self.form, Form::Centring) {
            sums.iter_mut().for_each(|sum| add_product_to(sum, &total, -1));
        }
    }
}

/// One private count, and the sums that it goes into.
struct Term<'s> {
    count: Word,
    sums: &'s mut [Word],
}

impl Term<'_> {
    #[cfg_attr(target_os = "none", inline(never))]
    #[cfg_attr(not(target_os = "none"), inline)]
    fn add(&mut self, row: usize, entry: i64) {
        if let Some(sum) = self.sums.get_mut(row) {
            add_multiple_to(sum, &self.count, entry);
        }
    }
}

/// Adds `sign` times the sum before `row` to the one at it.
#[cfg_attr(target_os = "none", inline(never))]
fn add_previous(sums: &mut [Word], row: usize, sign: i64) {
    if let Some([previous, sum, ..]) = sums.get_mut(row - 1..) {
        add_product_to(sum, previous, sign);
    }
}
