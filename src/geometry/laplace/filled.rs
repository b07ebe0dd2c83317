//! Where the columns of a sparse matrix are not zero.
//!
//! Listing that once spares every product a branch that cannot be predicted.

use crate::linalg::{Matrix, add_scaled, layout};

layout! {
    /// For at most 255 rows.
    pub(super) struct Filled(rows: usize, columns: usize) {
        rows: [u8; rows * columns],
        counts: [u8; columns],
    }
}

impl Filled<'_> {
    pub fn find(&mut self, matrix: &Matrix) {
        for (column, count) in self.counts.iter_mut().enumerate() {
            let rows = &mut self.rows[column * matrix.rows()..];
            let mut found = 0;
            for (row, &entry) in matrix.column(column).iter().enumerate() {
                rows[found] = row as u8;
                found += usize::from(entry != 0.0);
            }
            *count = found as u8;
        }
    }

    fn rows(&self, matrix: &Matrix, column: usize) -> &[u8] {
        &self.rows[column * matrix.rows()..][..self.counts[column].into()]
    }

    pub fn entries(&self, matrix: &Matrix, column: usize) -> impl Iterator<Item = (usize, f64)> {
        let entries = matrix.column(column);
        self.rows(matrix, column).iter().map(|&row| (row.into(), entries[usize::from(row)]))
    }

    pub fn add_outer_lower(&self, out: &mut Matrix, matrix: &Matrix, column: usize) {
        let rows = self.rows(matrix, column);
        let entries = matrix.column(column);
        for (place, j) in rows.iter().map(|&j| usize::from(j)).enumerate() {
            let out = out.column_mut(j);
            if 3 * rows.len() > entries.len() {
                add_scaled(&mut out[j..], entries[j], &entries[j..]);
            } else {
                rows[place..].iter().map(|&i| usize::from(i)).for_each(|i| out[i] += entries[j] * entries[i]);
            }
        }
    }

    /// Adds `scale · left` times one column of `matrix`, three entries at a time to save stores.
    pub fn add_product(&self, out: &mut [f64], scale: f64, left: &Matrix, matrix: &Matrix, column: usize) {
        let entries = matrix.column(column);
        let length = out.len();
        let term = |row: u8| (entries[usize::from(row)] * scale, &left.column(row.into())[..length]);
        let (triples, rest) = self.rows(matrix, column).as_chunks();
        for &[first, second, third] in triples {
            let (a, p) = term(first);
            let (b, q) = term(second);
            let (c, r) = term(third);
            (0..length).for_each(|i| out[i] = out[i] + a * p[i] + b * q[i] + c * r[i]);
        }
        rest.iter().map(|&row| term(row)).for_each(|(by, source)| add_scaled(out, by, source));
    }
}
