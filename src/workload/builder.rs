//! Builds a workload in the caller's buffer.

use super::{AxisKind, AxisQueries, Factor, Term, Workload};
use crate::error::{Error, Result, Status, ensure};
use crate::wire::{Indices, ItemWriter, Reader, Writer};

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
        self.items.push_checked(
            Workload::TERM,
            |axes, fields| Term::write(read_sizes(axes)?, factors, weight, query_weights, fields),
            |axes, fields| Term::read(read_sizes(axes)?, fields)?.check(),
        )?;
        Ok(())
    }

    /// Adds another workload's factor as a term. The first axis must be as long as its own.
    pub(crate) fn add_on_first_axis(&mut self, factor: &AxisQueries, weight: f64) -> Result<()> {
        let axes = (factor.kind != AxisKind::Total).then_some(0).into_iter();
        let write = |fields: &mut Writer| {
            Term::write_start(weight, &[], axes, fields).and_then(|()| factor.write_again(fields))
        };
        self.items.push(Workload::TERM, write).map(drop)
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
