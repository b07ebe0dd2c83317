//! All that the code outside `privacy` knows of each form of a strategy's factor: its name, and how to multiply and
//! solve with it in floats.

use crate::geometry::{toeplitz, tree};
use crate::linalg::{accumulate, add_scaled, dot};
use crate::privacy::linear::dense::Column;
use crate::privacy::linear::factor::{Form, IntegerFactor, Pairs};

/// The kinds of factor.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum FactorKind {
    /// One row of ones.
    Total,
    /// The identity.
    Identity,
    /// `n·I − J`, where `J` is all ones.
    Centring,
    /// Explicit entries.
    Dense,
    /// Lower triangular. Each parameter `(lag, value)` sets the diagonals from that lag up to the next.
    Toeplitz,
    /// Each parameter `(span, weight)` adds a row for every run of `span` cells, which sums them times `weight`.
    Tree,
}

impl FactorKind {
    /// Its name in `inspect --strategy`.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Total => "total",
            Self::Identity => "identity",
            Self::Centring => "centring",
            Self::Dense => "dense",
            Self::Toeplitz => "toeplitz",
            Self::Tree => "tree",
        }
    }
}

impl<'a> IntegerFactor<'a> {
    pub(crate) fn kind(&self) -> FactorKind {
        match self.form {
            Form::Identity => FactorKind::Identity,
            Form::Centring => FactorKind::Centring,
            Form::Dense(_) => FactorKind::Dense,
            Form::Toeplitz(_) => FactorKind::Toeplitz,
            Form::Tree(_) => FactorKind::Tree,
        }
    }

    pub(crate) fn parameters(&self) -> Option<Pairs<'a>> {
        match self.form {
            Form::Toeplitz(pairs) | Form::Tree(pairs) => Some(pairs),
            Form::Identity | Form::Centring | Form::Dense(_) => None,
        }
    }

    /// About how many operations [`Self::multiply`] takes for each value.
    pub(crate) fn cost_per_entry(&self) -> usize {
        match self.form {
            Form::Identity | Form::Centring => 4,
            Form::Dense(_) => self.rows.min(self.cols),
            Form::Toeplitz(pairs) | Form::Tree(pairs) => pairs.0.len() + 4,
        }
    }

    /// Whether a product takes one column at a time, so that a few columns cost less than all of them.
    pub(crate) fn multiplies_by_columns(&self) -> bool {
        matches!(self.form, Form::Dense(_) | Form::Tree(_))
    }

    /// `rows = F·counts`.
    pub(crate) fn multiply(&self, counts: &[f64], rows: &mut [f64]) {
        rows.fill(0.0);
        match self.form {
            Form::Identity => rows.copy_from_slice(counts),
            Form::Centring => {
                let total = counts.iter().sum::<f64>();
                rows.iter_mut().zip(counts).for_each(|(row, count)| *row = self.cols as f64 * count - total);
            }
            Form::Toeplitz(steps) => {
                jumps(steps).for_each(|(lag, jump)| add_scaled(&mut rows[lag..], jump, counts));
                accumulate(rows);
            }
            Form::Dense(_) | Form::Tree(_) => {
                let used = counts.iter().enumerate().filter(|(_, count)| **count != 0.0);
                used.for_each(|(column, &count)| self.add_column(column, count, rows));
            }
        }
    }

    /// `counts = Fᵀ·rows`.
    pub(crate) fn multiply_transposed(&self, rows: &[f64], counts: &mut [f64]) {
        match self.form {
            Form::Identity | Form::Centring => self.multiply(rows, counts),
            Form::Toeplitz(steps) => {
                counts.fill(0.0);
                jumps(steps).for_each(|(lag, jump)| add_scaled(counts, jump, &rows[lag..]));
                accumulate(counts.iter_mut().rev());
            }
            Form::Dense(_) | Form::Tree(_) => {
                counts
                    .iter_mut()
                    .enumerate()
                    .for_each(|(column, count)| *count = self.column_dot(column, rows));
            }
        }
    }

    pub(crate) fn add_column(&self, column: usize, scale: f64, rows: &mut [f64]) {
        match self.form {
            Form::Dense(matrix) => subtract_scaled(rows, -scale, matrix.column(column)),
            _ => self.visit_column(column, |row, entry| rows[row] += scale * entry as f64),
        }
    }

    pub(crate) fn column_dot(&self, column: usize, rows: &[f64]) -> f64 {
        let Form::Dense(matrix) = self.form else {
            let mut sum = 0.0;
            self.visit_column(column, |row, entry| sum += rows[row] * entry as f64);
            return sum;
        };
        match matrix.column(column) {
            Column::I8(entries) => converting_dot(entries, rows, |entry| i8::from_le_bytes(entry).into()),
            Column::I16(entries) => converting_dot(entries, rows, |entry| i16::from_le_bytes(entry).into()),
            Column::I32(entries) => converting_dot(entries, rows, |entry| i32::from_le_bytes(entry).into()),
            Column::I64(entries) => converting_dot(entries, rows, |entry| i64::from_le_bytes(entry) as f64),
        }
    }

    pub(crate) fn is_solvable(&self) -> bool {
        match self.form {
            Form::Dense(matrix) => matrix.triangular,
            Form::Toeplitz(steps) => steps.iter().next().is_some_and(|(lag, _)| lag == 0),
            Form::Tree(levels) => tree::is_solvable(levels),
            Form::Identity | Form::Centring => false,
        }
    }

    /// The floats of scratch that [`Self::solve`] needs.
    pub(crate) fn solve_scratch(&self) -> usize {
        if matches!(self.form, Form::Tree(_)) { 2 * self.rows } else { 0 }
    }

    /// The counts whose product is nearest to `rows`, for a factor that [`Self::is_solvable`].
    pub(crate) fn solve(&self, rows: &[f64], counts: &mut [f64], scratch: &mut [f64]) {
        match self.form {
            Form::Dense(upper) => {
                counts.copy_from_slice(rows);
                for j in (0..counts.len()).rev() {
                    let column = upper.column(j);
                    let unsolved = &mut counts[..=j];
                    let solved = unsolved[j] / column.get(j) as f64;
                    subtract_scaled(unsolved, solved, column);
                    unsolved[j] = solved;
                }
            }
            Form::Toeplitz(steps) => {
                counts.copy_from_slice(rows);
                toeplitz::solve_for_prefixes(steps.iter().map(|(lag, value)| (lag, value as f64)), counts);
                (1..counts.len()).rev().for_each(|j| counts[j] -= counts[j - 1]);
            }
            Form::Tree(levels) => tree::solve(levels, rows, counts, &mut scratch[..self.solve_scratch()]),
            Form::Identity | Form::Centring => {}
        }
    }

    /// The floats of scratch that [`Self::solve_transposed`] needs.
    pub(crate) fn solve_transposed_scratch(&self) -> usize {
        self.cols + self.solve_scratch()
    }

    /// The transpose of [`Self::solve`]: the shortest `rows` with `Fᵀ·rows = counts`.
    pub(crate) fn solve_transposed(&self, counts: &[f64], rows: &mut [f64], scratch: &mut [f64]) {
        let (between, scratch) = scratch.split_at_mut(self.cols);
        rows.fill(0.0);
        match self.form {
            Form::Dense(upper) => {
                for (j, count) in counts.iter().enumerate() {
                    rows[j] = (count - self.column_dot(j, rows)) / upper.column(j).get(j) as f64;
                }
            }
            // Reversing the cells transposes a Toeplitz matrix.
            Form::Toeplitz(_) => {
                between.iter_mut().rev().zip(counts).for_each(|(slot, count)| *slot = *count);
                self.solve(between, rows, scratch);
                rows.reverse();
            }
            // The level of single cells gives one solution, and its part in the span of the columns is the shortest.
            Form::Tree(levels) => {
                let weight = levels.iter().next().map_or(1, |(_, weight)| weight);
                add_scaled(rows, 1.0 / weight as f64, counts);
                self.solve(rows, between, scratch);
                self.multiply(between, rows);
            }
            Form::Identity | Form::Centring => {}
        }
    }
}

/// A Toeplitz factor is a running sum of its jumps: each lag, and how much the diagonals change there.
fn jumps(steps: Pairs) -> impl Iterator<Item = (usize, f64)> {
    steps
        .iter()
        .scan(0, |previous, (lag, value)| Some((lag, (value - core::mem::replace(previous, value)) as f64)))
}

/// `target −= scale · column`. The usual width has a loop of its own, which vectorises.
fn subtract_scaled(target: &mut [f64], scale: f64, column: Column) {
    match column {
        Column::I16(entries) => {
            target
                .iter_mut()
                .zip(entries)
                .for_each(|(slot, entry)| *slot -= scale * f64::from(i16::from_le_bytes(*entry)));
        }
        _ => column.visit(|row, entry| target[row] -= scale * entry as f64),
    }
}

/// Converts a short run at a time, so that both the conversion and the product vectorise.
fn converting_dot<T: Copy>(entries: &[T], rows: &[f64], convert: impl Fn(T) -> f64) -> f64 {
    let mut run = [0.0; 32];
    let parts = entries.chunks(run.len()).zip(rows.chunks(run.len())).map(|(entries, rows)| {
        run.iter_mut().zip(entries).for_each(|(slot, &entry)| *slot = convert(entry));
        dot(&run[..entries.len()], rows)
    });
    parts.sum()
}
