//! The axes that a record has a bin on.

use crate::error::Result;
use crate::linalg::{Workspace, layout};
use crate::workload::{AxisKind, Workload};

layout! {
    pub(super) struct Grid(axes: usize) {
        pub bins: [u32; axes],
        is_ordered: [u8; axes],
    }
}

impl<'w> Grid<'w> {
    pub fn new(workload: &Workload, work: &mut Workspace<'w>) -> Result<Self> {
        let grid = Self::take(workload.sizes.len(), work)?;
        grid.bins.iter_mut().zip(workload.axis_sizes()).for_each(|(slot, bins)| *slot = bins);
        for (axis, factor) in workload.terms().flat_map(|term| term.factors()) {
            grid.is_ordered[axis] |= u8::from(factor.kind != AxisKind::Identity && factor.cells > 1);
        }
        Ok(grid)
    }

    /// Whether any query can take neighbouring bins together.
    pub fn is_ordered(&self, axis: usize) -> bool {
        self.is_ordered[axis] != 0
    }
}
