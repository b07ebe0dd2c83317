//! The inverse of a square matrix, kept up to date as its columns are replaced.

use crate::error::{Error, Result, Status, ensure};
use crate::linalg::{View, Workspace, add_scaled, layout, multiply_vector, scale};

pub(super) const FLAT: Error = Error::new(
    Status::Numerical,
    "the queries are too close to dependent for K-norm noise: try the method `laplace`",
);

layout! {
    pub(crate) struct Basis(rank: usize) {
        /// The transposed inverse: column `i` has product one with vector `i`, and zero with the others.
        pub duals: Matrix(rank, rank),
        coordinates: [f64; rank],
    }
}

impl<'w> Basis<'w> {
    /// Starts again from the unit vectors.
    pub fn reset(&mut self) {
        self.duals.fill_with(|i, j| f64::from(i == j));
    }

    /// The columns of `vectors`, which is not transposed.
    pub fn of(vectors: View, work: &mut Workspace<'w>) -> Result<Self> {
        let mut basis = Self::take(vectors.rows(), work)?;
        basis.rebuild(vectors).map(|()| basis)
    }

    /// Starts again from `vectors`, by Gauss–Jordan elimination with partial pivoting.
    pub fn rebuild(&mut self, vectors: View) -> Result<()> {
        self.reset();
        for slot in 0..vectors.cols() {
            self.express(vectors.stored_column(slot));
            let size = |i: &usize| self.coordinates[*i].abs();
            let pivot = (slot..vectors.cols()).max_by(|a, b| size(a).total_cmp(&size(b))).unwrap_or(slot);
            self.duals.swap_columns(slot, pivot);
            self.coordinates.swap(slot, pivot);
            self.eliminate(slot)?;
        }
        Ok(())
    }

    /// The coordinates of `vector`.
    pub fn express(&mut self, vector: &[f64]) -> &[f64] {
        multiply_vector(self.coordinates, self.duals.t(), vector);
        self.coordinates
    }

    /// Puts `vector` in `slot`, and returns the factor by which the determinant's size grows.
    pub fn replace(&mut self, slot: usize, vector: &[f64]) -> Result<f64> {
        let growth = self.express(vector)[slot].abs();
        self.eliminate(slot).map(|()| growth)
    }

    fn eliminate(&mut self, slot: usize) -> Result<()> {
        ensure(self.coordinates[slot].is_normal(), FLAT)?;
        scale(self.duals.column_mut(slot), 1.0 / self.coordinates[slot]);
        for other in (0..self.duals.cols()).filter(|&other| other != slot) {
            let (dual, pivot) = self.duals.column_pair(other, slot);
            add_scaled(dual, -self.coordinates[other], pivot);
        }
        Ok(())
    }
}
