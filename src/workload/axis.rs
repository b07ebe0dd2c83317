//! The queries on one axis: all that is known of each kind of factor.
//!
//! A kind is an explicit matrix, or else each of its queries sums one [run](AxisQueries::run) of cells. Other code
//! matches on a kind only to take a shortcut, and otherwise asks the methods here.

use nalgebra::{DMatrixView, Dyn};

use super::{LARGEST_ENTRY, Magnitudes, TOO_MANY_QUERIES};
use crate::error::{DAMAGED, Error, NEWER, Result, Status, ensure};
use crate::linalg::accumulate;
use crate::wire::{Floats, Reader, Writer};

/// A nalgebra view with any strides, so row-major and column-major matrices both fit.
pub type MatrixView<'a> = DMatrixView<'a, f64, Dyn, Dyn>;

/// The queries on one axis.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub enum Factor<'a> {
    /// The sum of all cells.
    Total,
    /// Each cell.
    Identity,
    /// Cells `0..=i`, for each `i`: a CDF.
    Prefix,
    /// Cells `i..=j`, ordered by `i`, then `j`.
    Ranges,
    /// One query a row, and one column for each cell.
    Matrix(MatrixView<'a>),
    /// Every run of exactly this many cells, in order.
    Windows(u32),
}

impl<'a> Factor<'a> {
    /// A matrix from its entries, one query after another.
    pub fn row_major(entries: &'a [f64], queries: usize, cells: usize) -> Result<Self> {
        let ragged =
            Error::new(Status::InvalidWorkload, "a matrix needs queries × cells entries, and at least one");
        ensure(!entries.is_empty() && queries.checked_mul(cells) == Some(entries.len()), ragged)?;
        let shape = (Dyn(queries), Dyn(cells));
        let strides = (Dyn(cells), Dyn(1));
        Ok(Self::Matrix(MatrixView::from_slice_with_strides_generic(
            entries, shape.0, shape.1, strides.0, strides.1,
        )))
    }
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum AxisKind<'a> {
    Total,
    Identity,
    Prefix,
    Ranges,
    /// Row-major.
    Matrix(Floats<'a>),
    /// Of this width, which is from two cells to all of them.
    Windows(usize),
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) struct AxisQueries<'a> {
    pub cells: usize,
    pub kind: AxisKind<'a>,
}

impl<'a> AxisQueries<'a> {
    const IDENTITY: u8 = 0;
    const PREFIX: u8 = 1;
    const RANGES: u8 = 2;
    const MATRIX: u8 = 3;
    const WINDOWS: u8 = 4;

    /// A total is never written: a term leaves its axis out.
    pub(super) fn write(factor: &Factor, cells: usize, fields: &mut Writer) -> Result<()> {
        match factor {
            Factor::Total => Ok(()),
            Factor::Identity | Factor::Windows(1) => fields.u8(Self::IDENTITY),
            Factor::Prefix => fields.u8(Self::PREFIX),
            Factor::Ranges => fields.u8(Self::RANGES),
            Factor::Windows(width) => {
                let misfit = "a window needs at least one bin, and at most those of its axis";
                ensure(
                    (1..=cells).contains(&(*width as usize)),
                    Error::new(Status::InvalidWorkload, misfit),
                )?;
                fields.u8(Self::WINDOWS)?;
                fields.index(*width as usize)
            }
            Factor::Matrix(matrix) => {
                let misfit = "a matrix needs at least one row, and one column for each bin of its axis";
                ensure(
                    matrix.nrows() > 0 && matrix.ncols() == cells,
                    Error::new(Status::InvalidWorkload, misfit),
                )?;
                fields.u8(Self::MATRIX)?;
                fields.index(matrix.nrows())?;
                (0..matrix.nrows())
                    .try_for_each(|row| fields.floats((0..cells).map(|column| matrix[(row, column)])))
            }
        }
    }

    /// Writes the bytes that it was read from.
    pub(super) fn write_again(&self, fields: &mut Writer) -> Result<()> {
        let factor = match self.kind {
            AxisKind::Total => Factor::Total,
            AxisKind::Identity => Factor::Identity,
            AxisKind::Prefix => Factor::Prefix,
            AxisKind::Ranges => Factor::Ranges,
            AxisKind::Windows(width) => Factor::Windows(width as _),
            AxisKind::Matrix(entries) => {
                fields.u8(Self::MATRIX)?;
                fields.index(self.rows())?;
                return fields.put(entries.0.as_flattened());
            }
        };
        Self::write(&factor, self.cells, fields)
    }

    /// At least the bytes that it is saved in.
    pub fn saved_bytes(&self) -> u64 {
        5 + if let AxisKind::Matrix(entries) = self.kind { 8 * entries.len() as u64 } else { 0 }
    }

    pub(super) fn read(item: &mut Reader<'a>, cells: usize) -> Result<Self> {
        let kind = match item.u8()? {
            Self::IDENTITY => AxisKind::Identity,
            Self::PREFIX => AxisKind::Prefix,
            Self::RANGES => cells
                .checked_mul(cells.saturating_add(1))
                .map(|_| AxisKind::Ranges)
                .ok_or(TOO_MANY_QUERIES)?,
            Self::MATRIX => {
                let entries =
                    item.index()?.checked_mul(cells).filter(|&entries| entries > 0).ok_or(DAMAGED)?;
                AxisKind::Matrix(item.floats(entries)?)
            }
            Self::WINDOWS => AxisKind::Windows(
                Some(item.index()?).filter(|width| (2..=cells).contains(width)).ok_or(DAMAGED)?,
            ),
            _ => return Err(NEWER),
        };
        Ok(Self { cells, kind })
    }

    pub(super) fn check(&self) -> Result<()> {
        let AxisKind::Matrix(entries) = self.kind else { return Ok(()) };
        let invalid = |message| Error::new(Status::InvalidWorkload, message);
        if let Some(bad) = entries.iter().position(|entry| !(0.0..=LARGEST_ENTRY).contains(&entry.abs())) {
            let message =
                "this entry is not a number between -1e120 and 1e120: correct it, or rescale the query";
            return Err(invalid(message).at(bad / self.cells, bad % self.cells));
        }
        ensure(
            entries.iter().any(|entry| entry != 0.0),
            invalid("every entry of the matrix is zero, so there is nothing to answer"),
        )
    }

    pub fn rows(&self) -> usize {
        match self.kind {
            AxisKind::Total => 1,
            AxisKind::Identity | AxisKind::Prefix => self.cells,
            AxisKind::Ranges => self.cells * (self.cells + 1) / 2,
            AxisKind::Matrix(entries) => entries.len() / self.cells,
            AxisKind::Windows(width) => self.cells - width + 1,
        }
    }

    /// Whether its kind alone shows that the queries determine every cell.
    pub fn determines_cells(&self) -> bool {
        matches!(self.kind, AxisKind::Identity | AxisKind::Prefix | AxisKind::Ranges)
    }

    /// Whether it is every prefix or every range, for which the planners have strategies of their own.
    pub fn is_intervals(&self) -> bool {
        matches!(self.kind, AxisKind::Prefix | AxisKind::Ranges)
    }

    /// The width of its windows, if it is windows.
    pub fn window(&self) -> Option<usize> {
        if let AxisKind::Windows(width) = self.kind { Some(width) } else { None }
    }

    pub fn is_matrix(&self) -> bool {
        matches!(self.kind, AxisKind::Matrix(_))
    }

    pub fn magnitudes(&self) -> Magnitudes {
        let n = self.cells as f64;
        match self.kind {
            AxisKind::Total => Magnitudes::of_ones(n, n, 1.0),
            AxisKind::Identity => Magnitudes::of_ones(n, 1.0, 1.0),
            AxisKind::Prefix => Magnitudes::of_ones(n * (n + 1.0) / 2.0, n, n),
            AxisKind::Ranges => {
                let middle = self.cells / 2;
                Magnitudes::of_ones(n * (n + 1.0) * (n + 2.0) / 6.0, n, self.gram_entry(middle, middle))
            }
            AxisKind::Matrix(entries) => Magnitudes::of_matrix(self, entries),
            AxisKind::Windows(width) => {
                let rows = self.rows() as f64;
                Magnitudes::of_ones(rows * width as f64, width as f64, rows.min(width as f64))
            }
        }
    }

    pub fn largest_entry(&self) -> f64 {
        let AxisKind::Matrix(entries) = self.kind else { return 1.0 };
        entries.iter().fold(0.0, |most, entry| entry.abs().max(most))
    }

    /// The first and last cell of a query that sums a run of cells. Not for matrices.
    pub fn run(&self, row: usize) -> (usize, usize) {
        match self.kind {
            AxisKind::Identity => (row, row),
            AxisKind::Prefix => (0, row),
            AxisKind::Ranges => {
                // Counted from the end, the ranges with each first cell are the rows of a triangle.
                let from_end = (self.rows() - 1 - row) as u64;
                // This root is between `line + 0.4` and `line + 1.5`, or is zero, so its rounding cannot matter.
                let near = libm::sqrt(2.0 * from_end as f64) as u64;
                let line = near - u64::from(near * (near + 1) / 2 > from_end);
                (self.cells - 1 - line as usize, self.cells - 1 - (from_end - line * (line + 1) / 2) as usize)
            }
            AxisKind::Windows(width) => (row, row + width - 1),
            AxisKind::Total | AxisKind::Matrix(_) => (0, self.cells - 1),
        }
    }

    /// A query, as a function from a cell to its entry.
    pub fn row(&self, row: usize) -> impl Fn(usize) -> f64 + use<'a> {
        let Self { cells, kind } = *self;
        let (first, last) = self.run(row);
        move |cell| match kind {
            AxisKind::Matrix(entries) => entries.get(row * cells + cell),
            _ => f64::from((first..=last).contains(&cell)),
        }
    }

    pub fn write_row(&self, row: usize, out: &mut [f64]) {
        if let AxisKind::Matrix(entries) = self.kind {
            return entries.line(row, self.cells).copy_to(out);
        }
        let (first, last) = self.run(row);
        out.fill(0.0);
        out[first..=last].fill(1.0);
    }

    /// The inner product of columns `i` and `j`.
    pub fn gram_entry(&self, i: usize, j: usize) -> f64 {
        match self.kind {
            AxisKind::Total => 1.0,
            AxisKind::Identity => f64::from(i == j),
            AxisKind::Prefix => (self.cells - i.max(j)) as f64,
            AxisKind::Ranges => (i.min(j) + 1) as f64 * (self.cells - i.max(j)) as f64,
            AxisKind::Matrix(entries) => (0..entries.len())
                .step_by(self.cells)
                .map(|row| entries.get(row + i) * entries.get(row + j))
                .sum(),
            AxisKind::Windows(width) => {
                (i.min(j) + 1).min(self.rows()).saturating_sub((i.max(j) + 1).saturating_sub(width)) as f64
            }
        }
    }

    /// `answers = A·counts`.
    pub fn apply(&self, counts: &[f64], answers: &mut [f64]) {
        match self.kind {
            AxisKind::Total => answers[0] = counts.iter().sum(),
            AxisKind::Identity => answers.copy_from_slice(counts),
            AxisKind::Prefix | AxisKind::Ranges => {
                let mut rest = answers;
                for first in 0..self.cells {
                    let Some(run) = rest.split_off_mut(..self.cells - first) else { break };
                    run.copy_from_slice(&counts[first..]);
                    accumulate(run);
                }
            }
            AxisKind::Matrix(entries) => {
                answers
                    .iter_mut()
                    .enumerate()
                    .for_each(|(row, answer)| *answer = entries.line(row, self.cells).dot(counts));
            }
            AxisKind::Windows(width) => sum_runs(counts, width, width - 1, answers),
        }
    }

    /// `counts = Aᵀ·answers`.
    pub fn apply_transposed(&self, answers: &[f64], counts: &mut [f64]) {
        counts.fill(0.0);
        match self.kind {
            AxisKind::Total => counts.fill(answers[0]),
            AxisKind::Identity => counts.copy_from_slice(answers),
            AxisKind::Prefix | AxisKind::Ranges => {
                let mut rest = answers;
                for first in 0..self.cells {
                    let Some(run) = rest.split_off(..self.cells - first) else { break };
                    let mut covering = 0.0;
                    for (count, answer) in counts[first..].iter_mut().zip(run).rev() {
                        covering += answer;
                        *count += covering;
                    }
                }
            }
            AxisKind::Matrix(entries) => {
                answers
                    .iter()
                    .enumerate()
                    .for_each(|(row, &answer)| entries.line(row, self.cells).add_to(counts, answer));
            }
            AxisKind::Windows(width) => sum_runs(answers, width, 0, counts),
        }
    }
}

/// `sums[k]` adds the `width` values up to number `first_end + k`, or those of them that exist.
///
/// Each run is split where a multiple of `width` falls, and neither part needs a subtraction. So a huge value leaves
/// no rounding in the runs that do not hold it, and no run of counts comes out negative.
fn sum_runs(values: &[f64], width: usize, first_end: usize, sums: &mut [f64]) {
    let value = |index: usize| values.get(index).copied().unwrap_or(0.0);
    let ends = first_end..first_end + sums.len();
    for start in (0..ends.end).step_by(width) {
        let block = start..ends.end.min(start.saturating_add(width));
        let mut head = 0.0;
        for end in block.clone() {
            head += value(end);
            if ends.contains(&end) {
                sums[end - first_end] = head;
            }
        }
        let mut tail = 0.0;
        for first in (start.saturating_sub(width - 1)..start).rev() {
            tail += value(first);
            let end = first.saturating_add(width - 1);
            if ends.contains(&end) {
                sums[end - first_end] += tail;
            }
        }
    }
}
