//! Builds a workload in the caller's buffer.

use nalgebra::{DMatrixView, Dyn};

use super::{AxisQueries, Term, Workload};
use crate::error::{Error, Result, Status, ensure};
use crate::wire::{Indices, ItemWriter, Reader, Writer};

/// A nalgebra view with any strides, so row-major and column-major matrices both fit.
pub type MatrixView<'a> = DMatrixView<'a, f64, Dyn, Dyn>;

/// The queries on one axis.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub enum Factor<'a> {
    /// The sum of all cells.
    Total,
    /// Each cell.
    Identity,
    /// Cells `0..=i`, for each `i`: a CDF.
    Prefix,
    /// Cells `i..=j`, ordered by `i`, then `j`.
    Ranges,
    /// One query a row, and one column for each cell.
    Matrix(MatrixView<'a>),
}

impl<'a> Factor<'a> {
    /// A matrix from its entries, one query after another.
    pub fn row_major(entries: &'a [f64], queries: usize, cells: usize) -> Result<Self> {
        let ragged =
            Error::new(Status::InvalidWorkload, "a matrix needs queries × cells entries, and at least one");
        ensure(!entries.is_empty() && queries.checked_mul(cells) == Some(entries.len()), ragged)?;
        let shape = (Dyn(queries), Dyn(cells));
        let strides = (Dyn(cells), Dyn(1));
        Ok(Self::Matrix(MatrixView::from_slice_with_strides_generic(
            entries, shape.0, shape.1, strides.0, strides.1,
        )))
    }
}

/// Collects a workload's terms. Its queries are theirs, in the order added.
pub struct WorkloadBuilder<'a> {
    items: ItemWriter<'a>,
}

impl<'a> WorkloadBuilder<'a> {
    /// The bytes for a workload with this many axes, terms, factors in all terms, and matrix entries and query weights.
    pub const fn size(axes: usize, terms: usize, factors: usize, numbers: usize) -> u64 {
        let parts = 4 * axes as u128 + 24 * terms as u128 + 9 * factors as u128 + 8 * numbers as u128 + 16;
        if parts > u64::MAX as u128 { u64::MAX } else { parts as u64 }
    }

    /// No queries yet, on a grid with this many bins on each axis. The last axis varies fastest among the cells.
    pub fn new(axis_sizes: &[u32], buffer: &'a mut [u8]) -> Result<Self> {
        let empty =
            Error::new(Status::InvalidWorkload, "a workload needs at least one axis, and each axis a bin");
        ensure(!axis_sizes.is_empty() && !axis_sizes.contains(&0), empty)?;
        let mut items = ItemWriter::new(buffer);
        items.push(Workload::AXES, |fields| fields.indices(axis_sizes.iter().map(|&size| size as usize)))?;
        Ok(Self { items })
    }

    /// Adds the product of `factors`, each with its axis, in increasing order of axis. Other axes are totalled.
    pub fn add(&mut self, factors: &[(usize, Factor)]) -> Result<()> {
        self.add_weighted(factors, 1.0, &[])
    }

    /// Like [`Self::add`]. In the objective, each query's variance is multiplied by `weight` and by its own entry of
    /// `query_weights`, which may be empty.
    pub fn add_weighted(
        &mut self,
        factors: &[(usize, Factor)],
        weight: f64,
        query_weights: &[f64],
    ) -> Result<()> {
        self.add_factors(factors.iter().copied(), weight, query_weights)
    }

    /// Like [`Self::add_weighted`], for callers that have no slice of factors.
    pub fn add_factors<'f>(
        &mut self,
        factors: impl Iterator<Item = (usize, Factor<'f>)> + Clone,
        weight: f64,
        query_weights: &[f64],
    ) -> Result<()> {
        let factors = factors.filter(|(_, factor)| !matches!(factor, Factor::Total));
        self.items.push_checked(
            Workload::TERM,
            |axes, fields| {
                let sizes = read_sizes(axes)?;
                fields.f64(weight)?;
                fields.counted(query_weights.iter().copied(), Writer::f64)?;
                fields.indices(factors.clone().map(|(axis, _)| axis))?;
                factors.clone().try_for_each(|(axis, factor)| write_factor(fields, sizes, axis, &factor))
            },
            |axes, fields| Term::parse(read_sizes(axes)?, fields)?.check(),
        )?;
        Ok(())
    }

    /// The workload, which borrows the buffer.
    pub fn finish(self) -> Result<Workload<'a>> {
        Workload::open(self.items.finish()?)
    }
}

/// The axes are the first item.
fn read_sizes(earlier_items: &[u8]) -> Result<Indices<'_>> {
    let mut item = Reader(earlier_items);
    item.u8()?;
    item.indices()
}

fn write_factor(fields: &mut Writer, sizes: Indices, axis: usize, factor: &Factor) -> Result<()> {
    let invalid = |message| Error::new(Status::InvalidWorkload, message);
    let cells = sizes
        .get(axis)
        .or(Err(invalid("a factor names an axis that the workload lacks: axes count from zero")))?;
    match factor {
        Factor::Total => Ok(()),
        Factor::Identity => fields.put(&[AxisQueries::IDENTITY]),
        Factor::Prefix => fields.put(&[AxisQueries::PREFIX]),
        Factor::Ranges => fields.put(&[AxisQueries::RANGES]),
        Factor::Matrix(matrix) => {
            let fits = matrix.nrows() > 0 && matrix.ncols() == cells;
            ensure(
                fits,
                invalid("a matrix needs at least one row, and one column for each bin of its axis"),
            )?;
            fields.put(&[AxisQueries::MATRIX])?;
            fields.index(matrix.nrows())?;
            (0..matrix.nrows())
                .try_for_each(|row| fields.floats((0..cells).map(|column| matrix[(row, column)])))
        }
    }
}
