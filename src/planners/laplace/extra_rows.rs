//! Rounds and writes a strategy of every cell plus extra rows. It has full rank, so any rounding leaves it unbiased.

use crate::error::Result;
use crate::linalg::{
    Backend, Matrix, Size, Workspace, cholesky, cholesky_size, layout, multiply, outer, scale, solve_lower,
};
use crate::plan::{Draft, Findings};
use crate::planners::Needs;
use crate::planners::bits::Bits;
use crate::planners::dense::ByCell;
use crate::planners::parts::AxisPlan;
use crate::planners::profiles::{profiles_needs, write_profiles};
use crate::privacy::linear::factor::DenseShape;
use crate::workload::Queries;

layout! {
    struct Diagonal(cells: usize) {
        diagonal: [f64; cells],
    }
}

layout! {
    struct Solving(rows: usize, cells: usize) {
        lower: Matrix(rows, rows),
        solved: Matrix(rows, cells),
    }
}

/// For this many extra rows.
pub(super) fn needs(queries: &Queries, rows: usize, backend: Backend) -> Needs {
    let cells = queries.cells();
    let decoder = Size::of_matrix(cells + rows, cells).bytes();
    let scratch = Solving::size(rows, cells).and(cholesky_size(rows, backend));
    let matrices = Needs { items: 2, payload: decoder + decoder / 2, scratch };
    matrices
        .then(profiles_needs(queries, cells + rows))
        .holding(Diagonal::size(cells).and(ByCell::size(cells + rows, cells)))
}

/// Each column of `extra` has ℓ₁ length below one, and its cell's own row takes the rest. `bits` is at most 31.
pub(super) fn write(
    queries: &Queries,
    extra: &mut Matrix,
    bits: Bits,
    draft: &mut Draft,
    work: &mut Workspace,
) -> Result<AxisPlan> {
    let rows = extra.rows();
    let cells = extra.cols();
    let length = bits.column_length();
    let mut work = work.scope_within(|backend| needs(queries, rows, backend).scratch);
    work.report("rounding the strategy", 0.0)?;
    let Diagonal { diagonal } = Diagonal::take(cells, &mut work)?;
    for (cell, own) in diagonal.iter_mut().enumerate() {
        // Rounding the running sum keeps the column's length exact, and leaves the cell at least one.
        let mut wanted = 0.0;
        let mut given = 0.0;
        for entry in extra.column_mut(cell) {
            wanted += entry.abs() * length;
            let size = libm::round(wanted).min(length - 1.0) - given;
            (*entry, given) = (size.copysign(*entry), given + size);
        }
        *own = length - given;
    }
    let factor = draft.factor_with(DenseShape::full(cells + rows, cells), length, |row, cell| {
        match row.checked_sub(cells) {
            Some(row) => extra[(row, cell)],
            None => diagonal[cell] * f64::from(row == cell),
        }
    })?;
    let mut responses = ByCell::take(cells + rows, cells, &mut work)?.matrix;
    write_responses(diagonal, extra, &mut responses, &mut work.scope())?;
    work.report("rounding the strategy", 0.5)?;
    Ok(AxisPlan {
        factor,
        decoder: draft.dense_decoder(responses.view())?,
        profile: write_profiles(queries, &responses, draft, &mut work)?,
        findings: Findings { rank: cells as u64, ..Findings::default() },
    })
}

/// With `B = extra·D⁻¹` and `Z = (I + BBᵀ)⁻¹B`, the transposed least-squares inverse is `[I − BᵀZ; Z]·D⁻¹`.
fn write_responses(
    diagonal: &[f64],
    extra: &mut Matrix,
    out: &mut Matrix,
    work: &mut Workspace,
) -> Result<()> {
    let rows = extra.rows();
    let cells = extra.cols();
    let backend = work.backend();
    let Solving { mut lower, mut solved } = Solving::take(rows, cells, work)?;
    (0..cells).for_each(|cell| scale(extra.column_mut(cell), 1.0 / diagonal[cell]));
    outer(&mut lower, extra.view(), backend);
    (0..rows).for_each(|row| lower[(row, row)] += 1.0);
    cholesky(&mut lower, work)?;
    solved.copy_from(extra.view());
    solve_lower(lower.view(), &mut solved, backend);
    solve_lower(lower.t(), &mut solved, backend);
    multiply(out, extra.t(), solved.view(), backend);
    out.reshape(cells + rows, cells);
    // From the last column back, so that none is overwritten before it has moved.
    for cell in (0..cells).rev() {
        out.entries_mut().copy_within(cell * cells..(cell + 1) * cells, cell * (cells + rows));
        let column = out.column_mut(cell);
        scale(&mut column[..cells], -1.0);
        column[cell] += 1.0;
        column[cells..].copy_from_slice(solved.column(cell));
        scale(column, 1.0 / diagonal[cell]);
    }
    Ok(())
}
