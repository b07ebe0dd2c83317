//! Column-major matrices with a fixed capacity and a run-time shape.

use core::ops::{Index, IndexMut, Range};

use super::layout;

/// A matrix in borrowed memory.
pub(crate) struct Matrix<'a> {
    data: &'a mut [f64],
    rows: usize,
    cols: usize,
}

/// A read-only matrix, or its transpose.
#[derive(Clone, Copy)]
pub(crate) struct View<'a> {
    pub(super) data: &'a [f64],
    pub(super) stored_rows: usize,
    pub(super) stored_cols: usize,
    pub(super) transposed: bool,
}

layout! {
    /// The commonest scratch of all.
    pub(crate) struct Square(n: usize) {
        pub matrix: Matrix(n, n),
    }
}

impl<'a> Matrix<'a> {
    /// `data` is the capacity, and may be longer than the shape needs.
    pub fn new(data: &'a mut [f64], rows: usize, cols: usize) -> Self {
        debug_assert!(rows * cols <= data.len());
        Self { data, rows, cols }
    }

    pub fn rows(&self) -> usize {
        self.rows
    }

    pub fn cols(&self) -> usize {
        self.cols
    }

    /// Reads the same memory with another shape, within the capacity.
    pub fn reshape(&mut self, rows: usize, cols: usize) {
        debug_assert!(rows * cols <= self.data.len());
        (self.rows, self.cols) = (rows, cols);
    }

    pub fn entries(&self) -> &[f64] {
        &self.data[..self.rows * self.cols]
    }

    pub fn entries_mut(&mut self) -> &mut [f64] {
        &mut self.data[..self.rows * self.cols]
    }

    pub fn into_entries(self) -> &'a mut [f64] {
        &mut self.data[..self.rows * self.cols]
    }

    pub fn column(&self, j: usize) -> &[f64] {
        &self.data[j * self.rows..][..self.rows]
    }

    pub fn column_mut(&mut self, j: usize) -> &mut [f64] {
        &mut self.data[j * self.rows..][..self.rows]
    }

    /// Two different columns at once.
    pub fn column_pair(&mut self, j: usize, k: usize) -> (&mut [f64], &mut [f64]) {
        let rows = self.rows;
        let (front, back) = self.data.split_at_mut(j.max(k) * rows);
        let early = &mut front[j.min(k) * rows..][..rows];
        let late = &mut back[..rows];
        if j < k { (early, late) } else { (late, early) }
    }

    pub fn swap_columns(&mut self, j: usize, k: usize) {
        if j != k {
            let (a, b) = self.column_pair(j, k);
            a.swap_with_slice(b);
        }
    }

    pub fn view(&self) -> View<'_> {
        View::new(self.data, self.rows, self.cols)
    }

    /// The transpose, without copying.
    pub fn t(&self) -> View<'_> {
        self.view().t()
    }

    /// Sets each entry to `entry(row, column)`.
    pub fn fill_with(&mut self, mut entry: impl FnMut(usize, usize) -> f64) {
        for j in 0..self.cols {
            self.column_mut(j).iter_mut().enumerate().for_each(|(i, slot)| *slot = entry(i, j));
        }
    }

    /// Takes the shape and entries of `source`.
    pub fn copy_from(&mut self, source: View) {
        self.reshape(source.rows(), source.cols());
        if source.transposed {
            self.fill_with(|i, j| source[(i, j)]);
        } else {
            self.entries_mut().copy_from_slice(source.data);
        }
    }

    /// Copies the lower triangle over the upper one, in tiles that stay in cache.
    pub fn mirror_lower(&mut self) {
        const TILE: usize = 16;
        for first in (0..self.rows).step_by(TILE) {
            for i in first..self.rows {
                for j in first..i.min(first + TILE) {
                    self[(j, i)] = self[(i, j)];
                }
            }
        }
    }
}

impl<'a> View<'a> {
    pub fn new(data: &'a [f64], rows: usize, cols: usize) -> Self {
        Self { data: &data[..rows * cols], stored_rows: rows, stored_cols: cols, transposed: false }
    }

    pub fn rows(self) -> usize {
        if self.transposed { self.stored_cols } else { self.stored_rows }
    }

    pub fn cols(self) -> usize {
        self.t().rows()
    }

    pub fn t(self) -> Self {
        Self { transposed: !self.transposed, ..self }
    }

    pub fn max_abs(self) -> f64 {
        super::max_abs(self.data)
    }

    /// Column `j` as it is stored: a row, if the view is transposed.
    pub fn stored_column(self, j: usize) -> &'a [f64] {
        &self.data[j * self.stored_rows..][..self.stored_rows]
    }

    /// A run of the stored columns.
    pub fn stored_columns(self, range: Range<usize>) -> Self {
        let data = &self.data[range.start * self.stored_rows..range.end * self.stored_rows];
        Self { data, stored_cols: range.len(), ..self }
    }
}

impl Index<(usize, usize)> for Matrix<'_> {
    type Output = f64;

    fn index(&self, (i, j): (usize, usize)) -> &f64 {
        &self.data[j * self.rows + i]
    }
}

impl IndexMut<(usize, usize)> for Matrix<'_> {
    fn index_mut(&mut self, (i, j): (usize, usize)) -> &mut f64 {
        &mut self.data[j * self.rows + i]
    }
}

impl Index<(usize, usize)> for View<'_> {
    type Output = f64;

    fn index(&self, (i, j): (usize, usize)) -> &f64 {
        let (i, j) = if self.transposed { (j, i) } else { (i, j) };
        &self.data[j * self.stored_rows + i]
    }
}
