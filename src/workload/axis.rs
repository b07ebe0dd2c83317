//! The queries on one axis.

use super::{LARGEST_ENTRY, TOO_MANY_QUERIES};
use crate::error::{DAMAGED, Error, NEWER, Result, Status, ensure};
use crate::linalg::accumulate;
use crate::wire::{Floats, Reader};

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum AxisKind<'a> {
    Total,
    Identity,
    Prefix,
    Ranges,
    /// Row-major.
    Matrix(Floats<'a>),
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) struct AxisQueries<'a> {
    pub cells: usize,
    pub kind: AxisKind<'a>,
}

impl<'a> AxisQueries<'a> {
    pub(super) const IDENTITY: u8 = 0;
    pub(super) const PREFIX: u8 = 1;
    pub(super) const RANGES: u8 = 2;
    pub(super) const MATRIX: u8 = 3;

    pub(super) fn parse(item: &mut Reader<'a>, cells: usize) -> Result<Self> {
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
        }
    }

    /// Whether its kind alone shows that the queries determine every cell.
    pub fn determines_cells(&self) -> bool {
        matches!(self.kind, AxisKind::Identity | AxisKind::Prefix | AxisKind::Ranges)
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
                let line = ((8 * u128::from(from_end) + 1).isqrt() as u64 - 1) / 2;
                (self.cells - 1 - line as usize, self.cells - 1 - (from_end - line * (line + 1) / 2) as usize)
            }
            AxisKind::Total | AxisKind::Matrix(_) => (0, self.cells - 1),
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
        }
    }
}
