//! A Cholesky factor that gains and loses a row at a time.

use crate::error::{BUFFER_TOO_SMALL, Result};
use crate::linalg::{Size, Workspace, add_scaled, dot, layout};

/// A column counts as dependent when this fraction of its squared length, or less, lies outside the others' span.
const DEPENDENT: f64 = 1e-14;

/// The lower triangle, row after row, so that only the rows in use touch memory.
pub(super) struct GrowingCholesky<'w> {
    entries: &'w mut [f64],
    rotations: &'w mut [[f64; 2]],
    rows: usize,
}

const fn triangle(rows: usize) -> usize {
    rows * (rows + 1) / 2
}

layout! {
    struct Room(capacity: usize) const {
        entries: Bytes(Size::of::<f64>(triangle(capacity)).bytes()),
        rotations: [[f64; 2]; capacity],
    }
}

impl<'w> GrowingCholesky<'w> {
    pub const fn size(capacity: usize) -> Size {
        Room::size(capacity)
    }

    pub fn take(capacity: usize, work: &mut Workspace<'w>) -> Result<Self> {
        let Room { entries, rotations } = Room::take(capacity, work)?;
        let entries = bytemuck::try_cast_slice_mut(entries).or(Err(BUFFER_TOO_SMALL))?;
        Ok(Self { entries, rotations, rows: 0 })
    }

    pub fn clear(&mut self) {
        self.rows = 0;
    }

    fn row(&self, index: usize) -> &[f64] {
        &self.entries[triangle(index)..][..=index]
    }

    /// Adds a row of the Gram matrix, which ends with its diagonal entry. Refuses one that depends on the others.
    pub fn push(&mut self, gram: &mut [f64]) -> bool {
        let last = self.rows;
        self.forward(&mut gram[..last], 0);
        let pivot = gram[last] - dot(&gram[..last], &gram[..last]);
        let independent = pivot > DEPENDENT * gram[last];
        if independent {
            gram[last] = libm::sqrt(pivot);
            self.entries[triangle(last)..][..=last].copy_from_slice(&gram[..=last]);
            self.rows += 1;
        }
        independent
    }

    /// Takes out a row and column of the Gram matrix. Givens rotations make the later rows triangular again, and keep
    /// each of `solved`, the results of [`Self::forward`], up to date.
    pub fn remove(&mut self, index: usize, solved: [&mut [f64]; 2]) {
        let rotate = |row: &mut [f64], rotations: &[[f64; 2]]| {
            let mut carried = row[index];
            for (column, [cos, sin]) in (index..).zip(rotations) {
                let next = row[column + 1];
                (row[column], carried) = (cos * carried + sin * next, cos * next - sin * carried);
            }
            carried
        };
        for later in index + 1..self.rows {
            let row = &mut self.entries[triangle(later)..][..=later];
            let carried = rotate(row, &self.rotations[index..later - 1]);
            let length = libm::hypot(carried, row[later]);
            self.rotations[later - 1] = [carried / length, row[later] / length];
            row[later - 1] = length;
            self.entries.copy_within(triangle(later)..triangle(later) + later, triangle(later - 1));
        }
        self.rows -= 1;
        for vector in solved {
            rotate(vector, &self.rotations[index..self.rows]);
        }
    }

    /// `x ← L⁻¹·x`, where the entries before `first` are already solved.
    pub fn forward(&self, x: &mut [f64], first: usize) {
        for index in first..x.len() {
            let row = self.row(index);
            x[index] = (x[index] - dot(&row[..index], &x[..index])) / row[index];
        }
    }

    /// `x ← L⁻ᵀ·x`.
    pub fn backward(&self, x: &mut [f64]) {
        for index in (0..x.len()).rev() {
            let row = self.row(index);
            x[index] /= row[index];
            let solved = x[index];
            add_scaled(&mut x[..index], -solved, row);
        }
    }
}
