//! A workload in coordinates where it has full rank.
//!
//! Real workloads have repeated, dependent and zero rows. With `Q` an orthonormal basis of the row space, cell `j` is
//! the point `qⱼ` (row `j` of `Q`), a strategy is `T·Qᵀ`, and the objective needs only the Gram matrix `QᵀAᵀWAQ`.

use super::gram::{Batch, batch, gram, gram_size, unit};
use crate::error::{Error, Result, Status, ensure};
use crate::linalg::{
    Backend, Matrix, Size, Square, Workspace, add_outer_lower, cholesky_size, factor_if_definite, layout,
    max_abs, multiply, norm, orthonormalise, orthonormalise_size, pivoted_qr, pivoted_qr_size,
    power_of_two_below, scale,
};
use crate::workload::Queries;

/// The largest rank that the dense algorithms take on.
pub(crate) const MAX_RANK: usize = 4096;
/// The most entries of a workload that are written out to find its rank.
const MAX_ENTRIES: u64 = 1 << 28;

/// A query within this fraction of its own length of the others' span counts as dependent.
const RANK_TOLERANCE: f64 = 1e-12;

/// Cholesky pivots above this fraction of their diagonal show full rank, far clear of rounding.
const CLEAR_PIVOT: f64 = 1e-8;

pub(crate) struct Reduced<'w> {
    pub cells: usize,
    pub rank: usize,
    /// `QᵀAᵀWAQ / unit²`.
    pub gram: Matrix<'w>,
    pub unit: f64,
    /// `None` if the queries determine every cell, so that `Q` is the identity.
    pub subspace: Option<Subspace<'w>>,
}

pub(crate) struct Subspace<'w> {
    /// `Q`: a row for each cell, and orthonormal columns.
    pub basis: Matrix<'w>,
    /// The independent queries that gave each column of `Q`, in order.
    pub pivots: &'w [u32],
}

layout! {
    /// Room for a [`Subspace`] of any rank that the queries could have.
    struct Span(rows: usize, cells: usize) {
        basis: Matrix(cells, rows.min(cells)),
        order: [u32; rows],
    }
}

layout! {
    struct Transposed(rows: usize, cells: usize) {
        transposed: Matrix(cells, rows),
    }
}

layout! {
    struct Projecting(count: usize, cells: usize, rank: usize) {
        rows: Matrix(cells, batch(count)),
        reduced: Matrix(rank, batch(count)),
        weights: [f64; count],
    }
}

impl<'w> Reduced<'w> {
    /// A bound on the rank.
    pub fn most_rank(queries: &Queries) -> usize {
        queries.rows().min(queries.cells())
    }

    /// Refuses queries that are too large for the dense algorithms.
    pub fn check_size(queries: &Queries) -> Result<()> {
        let entries = (queries.rows() as u64).saturating_mul(queries.cells() as u64);
        let fits =
            Self::most_rank(queries) <= MAX_RANK && (queries.determines_cells() || entries <= MAX_ENTRIES);
        let message = "this needs the workload as one dense matrix, and it passes the limits of rank 4096 and 268 million \
                       entries: use coarser bins, write it as a product, or try the method `auto`";
        ensure(fits, Error::new(Status::TooLarge, message))
    }

    /// For [`Self::of`], and for `using`, which runs while its result is held.
    pub fn size(queries: &Queries, using: Size, backend: Backend) -> Size {
        let rank = Self::most_rank(queries);
        let at_full_rank = gram_size(queries).only_if(rank == queries.cells());
        if queries.determines_cells() {
            return Square::size(rank).and(at_full_rank.or(using));
        }
        Square::size(rank).and(at_full_rank.or(Self::spanning_size(
            queries.rows(),
            queries.cells(),
            using,
            backend,
        )))
    }

    /// The same for any terms on these cells that determine them all, or have at most this many rows.
    pub fn size_for_any(rows: usize, cells: usize, using: Size, backend: Backend) -> Size {
        let at_full_rank =
            Batch::size(cells, usize::MAX).or(Square::size(cells).and(cholesky_size(cells, backend)));
        Square::size(cells).and(at_full_rank.or(Self::spanning_size(rows, cells, using, backend)))
    }

    fn spanning_size(rows: usize, cells: usize, using: Size, backend: Backend) -> Size {
        let rank = rows.min(cells);
        let checking = Square::size(rank).and(cholesky_size(rank, backend)).only_if(rank == cells);
        let factorising = pivoted_qr_size(rows).or(orthonormalise_size(rank, backend));
        let spanning = Transposed::size(rows, cells).and(factorising).or(Projecting::size(rows, cells, rank));
        checking.or(Span::size(rows, cells).and(spanning.or(using)))
    }

    /// Coordinates that are the cells themselves, with no Gram matrix.
    pub fn every_cell(cells: usize) -> Self {
        Self { cells, rank: cells, gram: Matrix::new(&mut [], 0, 0), unit: 1.0, subspace: None }
    }

    pub fn of(queries: &Queries, work: &mut Workspace<'w>) -> Result<Self> {
        let cells = queries.cells();
        let most = Self::most_rank(queries);
        let mut reduced = Self {
            cells,
            rank: most,
            gram: Square::take(most, work)?.matrix,
            unit: unit(queries),
            subspace: None,
        };
        if most == cells {
            gram(queries, &mut reduced.gram, work)?;
            if queries.determines_cells() || clearly_definite(&reduced.gram, work)? {
                return Ok(reduced);
            }
        }
        let subspace = Subspace::of(queries, work)?;
        reduced.rank = subspace.basis.cols();
        if reduced.rank < cells {
            subspace.write_gram(queries, reduced.unit, &mut reduced.gram, work)?;
            reduced.subspace = Some(subspace);
        }
        Ok(reduced)
    }

    /// Writes the points `qⱼ` as the columns of `out`.
    pub fn write_points(&self, out: &mut Matrix) {
        out.reshape(self.rank, self.cells);
        match &self.subspace {
            Some(subspace) => out.copy_from(subspace.basis.t()),
            None => out.fill_with(|i, j| f64::from(i == j)),
        }
    }
}

fn clearly_definite(gram: &Matrix, work: &mut Workspace) -> Result<bool> {
    let mut work = work.scope();
    let mut lower = Square::take(gram.rows(), &mut work)?.matrix;
    lower.copy_from(gram.view());
    let factored = factor_if_definite(&mut lower, &mut work)?;
    Ok(factored && (0..gram.rows()).all(|j| lower[(j, j)] * lower[(j, j)] > CLEAR_PIVOT * gram[(j, j)]))
}

impl<'w> Subspace<'w> {
    fn of(queries: &Queries, work: &mut Workspace<'w>) -> Result<Self> {
        let rows = queries.rows();
        let cells = queries.cells();
        let Span { mut basis, order } = Span::take(rows, cells, work)?;
        let mut work = work.scope();
        let Transposed { mut transposed } = Transposed::take(rows, cells, &mut work)?;
        queries.write_rows(0, &mut transposed);
        // Rank is judged on rows of equal length, so that a query in small units is not mistaken for rounding.
        for row in 0..rows {
            let row = transposed.column_mut(row);
            scale(row, 1.0 / power_of_two_below(max_abs(row)));
            scale(row, 1.0 / norm(row).max(f64::MIN_POSITIVE));
        }
        if rows <= cells && orthonormalise(&transposed, &mut basis, &mut work)? {
            // The second pass restores the orthogonality that rounding took from the first.
            transposed.copy_from(basis.view());
            orthonormalise(&transposed, &mut basis, &mut work)?;
            order.iter_mut().zip(0..).for_each(|(pivot, row)| *pivot = row);
            return Ok(Self { basis, pivots: order });
        }
        let rank = pivoted_qr(&mut transposed, order, RANK_TOLERANCE, &mut work)?;
        ensure(
            rank > 0,
            Error::new(Status::InvalidWorkload, "every entry of the workload rounds to zero: rescale it"),
        )?;
        basis.copy_from(transposed.view().stored_columns(0..rank));
        Ok(Self { basis, pivots: &order[..rank] })
    }

    fn write_gram(&self, queries: &Queries, unit: f64, out: &mut Matrix, work: &mut Workspace) -> Result<()> {
        let count = queries.rows();
        let cells = queries.cells();
        let rank = self.basis.cols();
        let mut work = work.scope();
        let Projecting { mut rows, mut reduced, weights } = Projecting::take(count, cells, rank, &mut work)?;
        queries.write_weights(weights);
        out.reshape(rank, rank);
        out.entries_mut().fill(0.0);
        for start in (0..count).step_by(batch(count)) {
            rows.reshape(cells, batch(count - start));
            queries.write_rows(start, &mut rows);
            (0..rows.cols()).for_each(|k| scale(rows.column_mut(k), libm::sqrt(weights[start + k]) / unit));
            multiply(&mut reduced, self.basis.t(), rows.view(), work.backend());
            add_outer_lower(out, reduced.view(), work.backend());
        }
        out.mirror_lower();
        Ok(())
    }
}
