//! A strategy for one axis with its decoder, and the error that it leaves in any queries, under noise of variance one.

use crate::error::Result;
use crate::geometry::tree::{Errors, MAX_LEVELS};
use crate::linalg::{Size, Workspace, dot, layout, max_abs};
use crate::plan::MAX_ANSWERS;
use crate::plan::recipe::{Decoder, Decoding};
use crate::privacy::linear::factor::{Form, IntegerFactor};
use crate::workload::{AxisKind, AxisQueries};

/// About the most multiplications spent on the error of queries that a strategy was not made for.
const MAX_WORK: u64 = 1 << 31;
/// A query is in a strategy's span if no more than this part of it is outside.
const SPAN_TOLERANCE: f64 = 1e-11;

#[derive(Clone, Copy)]
pub(super) struct Solved<'a> {
    pub factor: IntegerFactor<'a>,
    pub decoder: Decoder<'a>,
}

layout! {
    /// For a strategy with at most this many rows.
    pub(super) struct Vectors(cells: usize, rows: usize) {
        pub query: [f64; cells],
        pub image: [f64; cells],
        pub values: Values(rows),
    }
}

layout! {
    pub(super) struct Values(rows: usize) {
        pub measured: [f64; rows],
        scratch: [f64; 3 * rows],
    }
}

layout! {
    struct Answers(rows: usize) {
        answers: [f64; rows],
    }
}

/// No strategy on an axis has more rows, but for one that measures the queries themselves.
pub(super) fn most_rows(cells: usize, queries: usize) -> usize {
    (3 * cells + 256).saturating_add(queries.min(4 * cells + 8192))
}

/// For [`Solved::write_variances`], on any strategy of at most this many rows.
pub(super) fn variances_size(queries: &AxisQueries, rows: usize) -> Size {
    Vectors::size(queries.cells, rows).and(Answers::size(queries.rows()).only_if(is_listable(queries)))
}

/// Whether a strategy that was not made for these queries may be tried on them.
pub(super) fn is_listable(queries: &AxisQueries) -> bool {
    queries.rows() <= MAX_ANSWERS / 8
}

impl Solved<'_> {
    pub fn vectors<'w>(&self, work: &mut Workspace<'w>) -> Result<Vectors<'w>> {
        Vectors::take(self.factor.cols, self.factor.rows, work)
    }

    pub fn is_identity(&self) -> bool {
        matches!(self.decoder.decoding, Decoding::Copy)
    }

    /// Measuring and then decoding is a projection, so its trace is its rank.
    pub fn rank(&self) -> usize {
        let Decoding::Dense(matrix) = self.decoder.decoding else { return self.factor.cols };
        let mut trace = 0.0;
        for cell in 0..self.factor.cols {
            let line = matrix.line(cell, self.factor.rows);
            self.factor.visit_column(cell, |row, entry| trace += line.get(row) * entry as f64);
        }
        libm::round(trace) as usize
    }

    /// `image` is the covariance of the cells' estimates with that of `query`.
    pub fn write_covariances(
        &self,
        query: &[f64],
        image: &mut [f64],
        Values { measured, scratch }: &mut Values,
    ) {
        self.decoder.decode_transposed(query, measured, scratch);
        self.decoder.decode(measured, image, scratch);
    }

    /// `image` is the part of `query` that a strategy of less than full rank does not measure.
    pub fn write_unmeasured(&self, query: &[f64], image: &mut [f64], values: &mut Values) {
        self.decoder.decode_transposed(query, values.measured, values.scratch);
        self.factor.multiply_transposed(values.measured, image);
        image.iter_mut().zip(query).for_each(|(slot, entry)| *slot = entry - *slot);
    }

    /// For a strategy of less than full rank.
    pub fn spans(&self, queries: &AxisQueries, work: &mut Workspace) -> Result<bool> {
        let mut work = work.scope();
        let Vectors { query, image, mut values } = self.vectors(&mut work)?;
        let is_spanned = |row| {
            queries.write_row(row, query);
            self.write_unmeasured(query, image, &mut values);
            max_abs(image) <= SPAN_TOLERANCE * max_abs(query)
        };
        Ok(!queries.determines_cells() && (0..queries.rows()).all(is_spanned))
    }

    fn tree(&self, queries: &AxisQueries) -> Option<Errors> {
        let (Form::Tree(pairs), false) = (self.factor.form, queries.is_matrix()) else { return None };
        let mut levels = [[0; 2]; MAX_LEVELS];
        levels
            .iter_mut()
            .zip(pairs.iter())
            .for_each(|(slot, (span, weight))| *slot = [span as i32, weight as i32]);
        Some(Errors::new(queries.cells, &levels[..pairs.0.len()]))
    }

    /// Whether [`Self::write_variances`] is quick enough.
    pub fn is_quick(&self, queries: &AxisQueries) -> bool {
        let [rows, cells] = [queries.rows(), queries.cells].map(|count| count as u64);
        let work = match self.decoder.decoding {
            Decoding::Dense(_) if queries.is_matrix() => rows * cells * self.factor.rows as u64,
            Decoding::Dense(_) => (rows + cells) * self.factor.rows as u64,
            _ if self.is_identity() || self.tree(queries).is_some() || queries.kind == AxisKind::Total => 0,
            _ => rows.saturating_mul(2 * cells * self.factor.cost_per_entry() as u64),
        };
        is_listable(queries) && work <= MAX_WORK
    }

    pub fn write_variances(
        &self,
        queries: &AxisQueries,
        variances: &mut [f64],
        work: &mut Workspace,
    ) -> Result<()> {
        let mut work = work.scope();
        let Vectors { query, image, mut values } = self.vectors(&mut work)?;
        if let Decoding::Dense(matrix) = self.decoder.decoding {
            let Answers { answers } = Answers::take(variances.len(), &mut work)?;
            variances.fill(0.0);
            for row in 0..self.factor.rows {
                image
                    .iter_mut()
                    .enumerate()
                    .for_each(|(cell, slot)| *slot = matrix.get(cell * self.factor.rows + row));
                queries.apply(image, answers);
                variances.iter_mut().zip(&*answers).for_each(|(sum, answer)| *sum += answer * answer);
            }
            return Ok(());
        }
        let tree = self.tree(queries);
        for (row, variance) in variances.iter_mut().enumerate() {
            let (first, last) = queries.run(row);
            *variance = if let Some(tree) = &tree {
                tree.of_range(first, last)
            } else if self.is_identity() && !queries.is_matrix() {
                (last + 1 - first) as f64
            } else {
                queries.write_row(row, query);
                self.write_covariances(query, image, &mut values);
                dot(query, image)
            };
        }
        Ok(())
    }
}
