//! The paper's base decomposition: orthogonal subspaces of the answers, each half the size of the one before.
//!
//! The work is done on the points `qⱼ` of [`Reduced`], changed at each level to coordinates in which their enclosing
//! ellipsoid is the unit ball. The answers' metric enters only through that ellipsoid's axes. So bad scaling can blur
//! which of two very short axes is the shorter, but never makes the points ill-conditioned or loses a direction.

mod ellipsoid;
mod game;
#[cfg(test)]
mod tests;

use core::ops::Range;

pub(crate) use ellipsoid::{best_by, enclosing_ellipsoid, enclosing_ellipsoid_size};
pub(crate) use game::{check_worst_query_game, worst_query_game, worst_query_game_size};

use super::reduced::Reduced;
use crate::error::Result;
use crate::linalg::{
    Backend, Matrix, Size, Square, View, Workspace, eigen, eigen_size, layout, multiply, norm, scale,
    solve_lower,
};

/// Each ellipsoid is `C`-optimal for `C` at most 1 plus this.
pub(crate) const TOLERANCE: f64 = 1e-3;
/// Above this dimension the tolerance grows in proportion, since each step costs more. Any `C` near 1 suits the paper.
const FINE_DIMENSION: f64 = 128.0;

/// Squared axes below this fraction of the longest are rounding error.
const FAINTEST: f64 = 1e-15;

/// An axis counts as at least this fraction of the longest in its block, or rounding to integers would erase it.
const THINNEST: f64 = 1.0 / 256.0;

/// The blocks `U₁, …, Uₖ`, numbered from zero: the first holds the shortest axes, and the last the longest one.
pub(crate) struct Decomposition<'w> {
    /// `Tᵀ`, square. With `Tᵢ` the rows of `T` in [`Self::columns`], `Uᵢᵀaⱼ = unit·Tᵢ·qⱼ`.
    pub root: Matrix<'w>,
    /// `rᵢ = maxⱼ ‖Tᵢ·qⱼ‖` for each block.
    pub radii: &'w mut [f64],
}

layout! {
    struct Blocks(rank: usize) {
        root: Matrix(rank, rank),
        radii: [f64; Decomposition::block_count(rank)],
    }
}

layout! {
    struct Ellipsoid(rank: usize) {
        shape: Matrix(rank, rank),
        axes: Matrix(rank, rank),
        squares: [f64; rank],
    }
}

layout! {
    struct Enclosed(dimension: usize, cells: usize) {
        points: Matrix(dimension, cells),
        weights: [f64; cells],
    }
}

layout! {
    struct Images(dimension: usize, cells: usize) {
        images: Matrix(dimension, cells),
    }
}

impl<'w> Decomposition<'w> {
    /// `k`, for a rank of at least 1.
    pub const fn block_count(rank: usize) -> usize {
        (usize::BITS - rank.leading_zeros()) as usize
    }

    /// A block's columns of `root`. All later blocks together are the columns before them.
    pub fn columns(&self, block: usize) -> Range<usize> {
        Self::columns_of(self.root.cols(), block)
    }

    /// [`Self::columns`], which depends on the rank alone.
    pub const fn columns_of(rank: usize, block: usize) -> Range<usize> {
        rank >> (block + 1)..rank >> block
    }

    /// `Tᵢᵀ`.
    pub fn block(&self, block: usize) -> View<'_> {
        self.root.view().stored_columns(self.columns(block))
    }

    /// `Tᵀ` with each block divided by its radius, so that the same noise suits them all.
    pub fn into_unit_blocks(mut self) -> Matrix<'w> {
        for block in 0..self.radii.len() {
            self.columns(block).for_each(|k| scale(self.root.column_mut(k), 1.0 / self.radii[block]));
        }
        self.root
    }

    /// For [`Self::of`], and for `using`, which runs while its result is held.
    pub fn size(rank: usize, cells: usize, using: Size, backend: Backend) -> Size {
        Blocks::size(rank).and(Self::levels_size(rank, cells, backend).or(using))
    }

    fn levels_size(rank: usize, cells: usize, backend: Backend) -> Size {
        let enclosing = Enclosed::size(rank, cells).and(enclosing_ellipsoid_size(rank, cells, backend));
        let turning = Square::size(rank).or(eigen_size(rank, backend));
        Ellipsoid::size(rank).and(enclosing.or(turning).or(Images::size(rank.div_ceil(2), cells)))
    }

    /// Decomposes the queries whose Gram matrix on the points is `gram`; for the workload itself, `reduced.gram`.
    pub fn of(reduced: &Reduced, gram: &Matrix, tolerance: f64, work: &mut Workspace<'w>) -> Result<Self> {
        let rank = reduced.rank;
        let backend = work.backend();
        let Blocks { root, radii } = Blocks::take(rank, work)?;
        let mut all = Self { root, radii };
        let mut work = work.scope_within(|backend| Self::levels_size(rank, reduced.cells, backend));
        let Ellipsoid { mut shape, mut axes, squares } = Ellipsoid::take(rank, &mut work)?;

        // The first `dimension` columns of `root` give the coordinates of what is still to be decomposed.
        (0..rank).for_each(|k| all.root[(k, k)] = 1.0);
        for block in 0..all.radii.len() {
            let Range { start: half, end: dimension } = all.columns(block);

            // Compute the enclosing ellipsoid `F·B₂`.
            {
                let mut work = work.scope();
                let Enclosed { mut points, weights } = Enclosed::take(dimension, reduced.cells, &mut work)?;
                reduced.write_images(all.root.view().stored_columns(0..dimension), &mut points, backend);
                let tolerance = tolerance.max(TOLERANCE * dimension as f64 / FINE_DIMENSION);
                enclosing_ellipsoid(&points, tolerance, weights, &mut shape, &mut work)?;
            }

            // Find its axes in the answers' metric, which is diagonal after the first level. Longest first.
            {
                let mut product = Square::take(dimension, &mut work.scope())?.matrix;
                if block == 0 {
                    multiply(&mut product, gram.view(), shape.view(), backend);
                } else {
                    product.fill_with(|i, j| squares[i] * shape[(i, j)]);
                }
                multiply(&mut axes, shape.t(), product.view(), backend);
            }
            eigen(&mut axes, squares, &mut work)?;
            squares[..dimension].reverse();
            (0..half).for_each(|k| axes.swap_columns(k, dimension - 1 - k));
            let floor = (FAINTEST * squares[0]).max(f64::MIN_POSITIVE);
            squares.iter_mut().for_each(|square| *square = square.max(floor));

            // Take those axes as the coordinates.
            solve_lower(shape.t(), &mut axes, backend);
            multiply(&mut shape, all.root.view().stored_columns(0..dimension), axes.view(), backend);
            all.root.entries_mut()[..rank * dimension].copy_from_slice(shape.entries());

            // The shorter half is this block. The next level decomposes the longer half.
            for k in half..dimension {
                let length = libm::sqrt(squares[k]).max(THINNEST * libm::sqrt(squares[half]));
                scale(all.root.column_mut(k), length);
            }
            let Images { mut images } = Images::take(dimension - half, reduced.cells, &mut work.scope())?;
            reduced.write_images(all.block(block), &mut images, backend);
            all.radii[block] = (0..reduced.cells).map(|j| norm(images.column(j))).fold(0.0, f64::max);
        }
        Ok(all)
    }
}

impl Reduced<'_> {
    /// Writes `T·qⱼ` as column `j` of `out`, where `root = Tᵀ`.
    pub fn write_images(&self, root: View, out: &mut Matrix, backend: Backend) {
        match &self.subspace {
            Some(subspace) => multiply(out, root.t(), subspace.basis.t(), backend),
            None => out.copy_from(root.t()),
        }
    }
}
