//! A strategy's blocks as floating-point operators on a histogram.

use crate::error::Result;
use crate::linalg::{
    Workspace, accumulate, add_scaled, dot, floats, kronecker, kronecker_size_both_ways, widest,
};
use crate::privacy::linear::factor::{Column, Form, IntegerFactor};
use crate::privacy::linear::strategy::{Block, Strategy};
use crate::workload::{spread, sum_out};

/// Opening the plan has checked that they all parse.
pub(super) fn factors<'a>(block: &Block<'a>) -> impl Iterator<Item = IntegerFactor<'a>> + Clone + use<'a> {
    block.factors().filter_map(|factor| Some(factor.ok()?.0))
}

/// The most values that any step of applying the block holds.
pub(super) fn width(block: &Block) -> usize {
    widest(factors(block).map(|factor| (factor.rows, factor.cols)))
}

/// The scratch for [`measure`] and [`add_transposed`].
pub(super) fn block_size(block: &Block) -> u64 {
    floats(width(block))
        + kronecker_size_both_ways(factors(block).map(|factor| (factor.rows, factor.cols))).bytes()
}

/// About how many operations each of them takes.
pub(super) fn block_cost(block: &Block, cells: f64) -> f64 {
    let per_entry = factors(block).map(|factor| match factor.form {
        Form::Identity | Form::Centring => 4,
        Form::Dense(_) => factor.rows.min(factor.cols),
        Form::Toeplitz(pairs) | Form::Tree(pairs) => pairs.0.len() + 4,
    });
    4.0 * cells + per_entry.sum::<usize>() as f64 * width(block) as f64
}

/// The block's rows for a histogram, without gain or noise.
pub(super) fn measure(
    strategy: &Strategy,
    block: &Block,
    histogram: &[f64],
    rows: &mut [f64],
    work: &mut Workspace,
) -> Result<()> {
    let table = strategy.table(block.table)?;
    let mut work = work.scope();
    let counts = work.take::<f64>(table.cells)?;
    sum_out(strategy.sizes, (histogram, 0..strategy.sizes.len()), (counts, table.axes.iter()), 1.0);
    kronecker(factors(block), |f| (f.rows, f.cols), apply, counts, rows, &mut work)
}

/// Adds the transpose of [`measure`] to `cells`.
pub(super) fn add_transposed(
    strategy: &Strategy,
    block: &Block,
    rows: &[f64],
    cells: &mut [f64],
    work: &mut Workspace,
) -> Result<()> {
    let table = strategy.table(block.table)?;
    let mut work = work.scope();
    let counts = work.take::<f64>(table.cells)?;
    kronecker(factors(block), |f| (f.cols, f.rows), apply_transposed, rows, counts, &mut work)?;
    spread(strategy.sizes, (counts, table.axes.iter()), (cells, 0..strategy.sizes.len()), 1.0);
    Ok(())
}

/// A Toeplitz factor is a running sum of its jumps: each lag, and how much the diagonals change there.
fn jumps(steps: impl Iterator<Item = (usize, i64)>) -> impl Iterator<Item = (usize, f64)> {
    steps.scan(0, |previous, (lag, value)| Some((lag, (value - core::mem::replace(previous, value)) as f64)))
}

fn apply(factor: &IntegerFactor, counts: &[f64], rows: &mut [f64]) {
    rows.fill(0.0);
    match factor.form {
        Form::Identity => rows.copy_from_slice(counts),
        Form::Centring => {
            let total = counts.iter().sum::<f64>();
            rows.iter_mut().zip(counts).for_each(|(row, count)| *row = factor.cols as f64 * count - total);
        }
        Form::Toeplitz(steps) => {
            jumps(steps.iter()).for_each(|(lag, jump)| add_scaled(&mut rows[lag..], jump, counts));
            accumulate(rows);
        }
        Form::Dense(_) | Form::Tree(_) => {
            let used = counts.iter().enumerate().filter(|(_, count)| **count != 0.0);
            used.for_each(|(column, &count)| add_column(factor, column, count, rows));
        }
    }
}

pub(super) fn apply_transposed(factor: &IntegerFactor, rows: &[f64], counts: &mut [f64]) {
    match factor.form {
        Form::Identity | Form::Centring => apply(factor, rows, counts),
        Form::Toeplitz(steps) => {
            counts.fill(0.0);
            jumps(steps.iter()).for_each(|(lag, jump)| add_scaled(counts, jump, &rows[lag..]));
            accumulate(counts.iter_mut().rev());
        }
        Form::Dense(_) | Form::Tree(_) => {
            counts
                .iter_mut()
                .enumerate()
                .for_each(|(column, count)| *count = column_dot(factor, column, rows));
        }
    }
}

pub(super) fn add_column(factor: &IntegerFactor, column: usize, scale: f64, rows: &mut [f64]) {
    match factor.form {
        Form::Dense(matrix) => matrix.column(column).subtract_from(rows, -scale),
        _ => factor.visit_column(column, |row, entry| rows[row] += scale * entry as f64),
    }
}

pub(super) fn column_dot(factor: &IntegerFactor, column: usize, rows: &[f64]) -> f64 {
    let Form::Dense(matrix) = factor.form else {
        let mut sum = 0.0;
        factor.visit_column(column, |row, entry| sum += rows[row] * entry as f64);
        return sum;
    };
    match matrix.column(column) {
        Column::I8(entries) => converting_dot(entries, rows, |entry| i8::from_le_bytes(entry).into()),
        Column::I16(entries) => converting_dot(entries, rows, |entry| i16::from_le_bytes(entry).into()),
        Column::I32(entries) => converting_dot(entries, rows, |entry| i32::from_le_bytes(entry).into()),
        Column::I64(entries) => converting_dot(entries, rows, |entry| i64::from_le_bytes(entry) as f64),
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
