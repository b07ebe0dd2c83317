//! One integer matrix of a block's Kronecker product: all that the trusted code knows of each form.

use super::dense::Dense;
use super::norms::Norms;
use super::{MAX_WORDS, TOO_MANY_WORDS};
use crate::error::{DAMAGED, NEWER, Result, ensure};
use crate::wire::{Reader, Word, Writer, add_product_to, add_to, load, part};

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
    pub norms: Norms,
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
        Ok(Self { norms: Norms::read(&mut fields)?, matrix: IntegerFactor::read(fields)? })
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
                    let mut norms = Norms::default();
                    matrix.column(column).visit(|_, entry| norms.include_run(entry, 1));
                    most = most.max(norms);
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
