//! The columns that counts may be broken down by, and their order where nothing is labelled.

use std::borrow::Cow;

use crate::domain::Column;
use crate::error::{Error, Result};
use crate::limits;
use crate::workload::Labels;

/// A column of the domain, or an axis where there is no domain.
pub(super) struct Side<'a> {
    pub column: Cow<'a, Column>,
    /// How far one step along it moves in the workload's grid; zero if it is added up.
    pub stride: usize,
    /// The same along its own axis, which holds for a grid of any size.
    pub step: Option<Step>,
}

#[derive(Clone, Copy)]
pub(super) struct Step {
    pub axis: usize,
    pub stride: u32,
}

impl Side<'_> {
    pub fn size(&self) -> usize {
        self.column.size() as usize
    }

    /// Whether counts say too little unless they are broken down by it.
    pub fn is_needed(&self) -> bool {
        self.stride > 0 && self.size() > 1
    }
}

pub(super) struct Sides<'a> {
    pub labels: &'a Labels,
    /// In the domain's order. Elsewhere a side is its position in this list.
    pub all: Vec<Side<'a>>,
    /// The number of cells in the workload's grid.
    pub cells: usize,
    /// The orders of counts without labels: over the sides in use, and over all.
    pub orders: [Vec<usize>; 2],
}

impl<'a> Sides<'a> {
    pub fn new(labels: &'a Labels) -> Result<Self> {
        let axes = labels.axes();
        let cells = axes.iter().map(|axis| u64::from(axis.size)).fold(1, u64::saturating_mul);
        let columns: Vec<Cow<Column>> = match labels.domain() {
            Some(domain) => domain.columns().iter().map(Cow::Borrowed).collect(),
            None => axes.iter().map(|axis| Cow::Owned(Column::codes(axis.size))).collect(),
        };
        let mut all: Vec<Side> =
            columns.into_iter().map(|column| Side { column, stride: 0, step: None }).collect();
        let whole: Vec<usize> = (0..all.len()).collect();
        let mut used = match labels.domain() {
            Some(domain) => {
                let names = axes.iter().flat_map(|axis| &axis.columns);
                names.map(|name| domain.position(name)).collect::<Result<_>>()?
            }
            None => whole.clone(),
        };
        let mut stride = 1usize;
        for &side in used.iter().rev() {
            all[side].stride = stride;
            stride = stride.saturating_mul(all[side].size());
        }
        let mut in_use = used.iter();
        for (axis, whole) in axes.iter().enumerate() {
            let mut stride = whole.size;
            for &side in in_use.by_ref().take(whole.columns.len()) {
                stride /= all[side].column.size();
                all[side].step = Some(Step { axis, stride });
            }
        }
        // A product states the order of its cells. A list of tables does not, so there the domain's holds.
        if labels.terms().first().is_none_or(|term| term.len() < axes.len()) {
            used.sort_unstable();
        }
        Ok(Self { labels, all, cells: cells.try_into().unwrap_or(usize::MAX), orders: [used, whole] })
    }

    /// Refuses a grid that is too large to have a count for each cell.
    pub fn check_listable(&self) -> Result<()> {
        if self.cells as u64 <= limits::ENTRIES {
            return Ok(());
        }
        let cause =
            format!("the workload has over {} cells, the limit for a list of counts", limits::ENTRIES);
        Err(Error::input(cause)
            .with_fix("give a row for each group, under the columns' names, or pass --records"))
    }

    /// The sides of this many counts without labels, the slowest first.
    pub fn order_for(&self, counts: usize) -> Option<&[usize]> {
        let cells_in =
            |order: &[usize]| order.iter().map(|&side| self.all[side].size()).fold(1, usize::saturating_mul);
        self.orders.iter().map(Vec::as_slice).find(|order| cells_in(order) == counts)
    }

    /// Whether this label names a bin of any side.
    pub fn has_bin(&self, label: &str) -> bool {
        self.all.iter().any(|side| side.column.bin_named(label).is_some())
    }

    /// The side that has this name.
    pub fn named(&self, name: &str) -> Option<usize> {
        self.labels.domain().filter(|_| !name.is_empty())?.position(name).ok()
    }
}
