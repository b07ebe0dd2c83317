//! Everything that an auditor needs to recompute a guarantee.

use super::FactorKind;
use crate::error::{DAMAGED, Result, ensure};
use crate::privacy::account::budget::{Contributions, Neighbours, PrivacyLoss};
use crate::privacy::account::calibration::Calibration;
use crate::privacy::linear::factor::{IntegerFactor, Pairs};
use crate::privacy::linear::strategy::{Block, Noise, Strategy};
use crate::privacy::sampler::KNorm;
use crate::wire::{Indices, part_mut};

/// One block at one budget. It measures `gain·S·x + z`, where `S` is the Kronecker product of its factors.
#[non_exhaustive]
pub struct BlockInfo<'a> {
    /// The distribution of `z`.
    pub noise: Noise,
    /// Its scale.
    pub scale: u64,
    /// What the exact sums are multiplied by.
    pub gain: u64,
    block: Block<'a>,
    sizes: Indices<'a>,
    axes: Indices<'a>,
    leading: Indices<'a>,
}

/// One integer matrix of a block.
#[derive(Clone, Copy)]
#[non_exhaustive]
pub struct FactorInfo<'a> {
    /// What it is.
    pub kind: FactorKind,
    /// Its rows.
    pub rows: usize,
    /// Its columns: the cells of one axis, or of several in a row.
    pub columns: usize,
    stored: Option<IntegerFactor<'a>>,
}

fn in_order<'a>(leading: Indices<'a>, axes: usize) -> impl Iterator<Item = usize> + use<'a> {
    leading.iter().chain((0..axes).filter(move |&axis| leading.iter().all(|own| own != axis)))
}

impl<'a> Strategy<'a> {
    /// The axes as [`BlockInfo::factors`] takes them, from the slowest. A plan of several terms may move some to the front.
    pub fn axis_order(&self) -> impl Iterator<Item = usize> + use<'a> {
        in_order(self.leading().unwrap_or(Indices(&[])), self.sizes.len())
    }

    /// Measuring takes a table's axes in any order, but whatever reads its factors needs them in this one.
    pub(super) fn check_axis_order(&self) -> Result<()> {
        let Some(leading) = self.leading() else { return Ok(()) };
        ensure(leading.iter().is_sorted_by(|a, b| a < b), DAMAGED)?;
        self.tables().try_for_each(|table| {
            let mut order = self.axis_order();
            ensure(table?.axes.iter().all(|axis| order.any(|own| own == axis)), DAMAGED)
        })
    }

    /// The blocks, with the noise that measuring at this budget gives them.
    pub fn inspect(
        &self,
        loss: PrivacyLoss,
        neighbours: Neighbours,
        contributions: Contributions,
    ) -> Result<impl Iterator<Item = Result<BlockInfo<'a>>>> {
        self.check_axis_order()?;
        let calibration = Calibration::new_any(self, loss, neighbours, contributions)?;
        Ok(self.blocks().map(move |block| {
            let block = block?;
            let scale = calibration.scale(&block)?;
            let axes = self.table(block.table)?.axes;
            Ok(BlockInfo {
                noise: block.noise,
                scale: scale.scale,
                gain: scale.gain,
                block,
                sizes: self.sizes,
                axes,
                leading: self.leading().unwrap_or(Indices(&[])),
            })
        }))
    }
}

impl<'a> BlockInfo<'a> {
    /// The factors over the whole domain, in [`Strategy::axis_order`]. Axes that the block does not read have totals.
    pub fn factors(&self) -> impl Iterator<Item = FactorInfo<'a>> + use<'a> {
        let mut stored = self.block.factors().filter_map(|factor| Some(FactorInfo::of(factor.ok()?.matrix)));
        let sizes = self.sizes;
        let mut axes =
            in_order(self.leading, sizes.len()).map(move |axis| (axis, sizes.get(axis).unwrap_or(1)));
        let mut read = self.axes.iter().peekable();
        core::iter::from_fn(move || {
            let Some((axis, size)) = axes.next() else { return stored.next() };
            if read.next_if_eq(&axis).is_none() {
                return Some(FactorInfo { kind: FactorKind::Total, rows: 1, columns: size, stored: None });
            }
            let factor = stored.next();
            let mut covered = size;
            // A factor may span the following axes too.
            while covered < factor.map_or(0, |factor| factor.columns) {
                covered = covered.saturating_mul(axes.next()?.1);
                read.next();
            }
            Some(factor.unwrap_or(FactorInfo {
                kind: FactorKind::Total,
                rows: 1,
                columns: size,
                stored: None,
            }))
        })
    }

    /// For K-norm noise, calls `visit(limit, normal)` for each facet.
    /// The norm is `max(‖z‖∞, ⌈|normal·z| / limit⌉ for each facet)`.
    pub fn visit_facets(&self, mut visit: impl FnMut(u64, &mut dyn Iterator<Item = i32>)) -> Result<()> {
        KNorm::of(&self.block)?.facets().for_each(|facet| visit(facet.limit, &mut facet.normal()));
        Ok(())
    }
}

impl<'a> FactorInfo<'a> {
    fn of(factor: IntegerFactor<'a>) -> Self {
        Self { kind: factor.kind(), rows: factor.rows, columns: factor.cols, stored: Some(factor) }
    }

    /// The pairs that define a Toeplitz factor or a tree.
    pub fn parameters(&self) -> impl Iterator<Item = (usize, i64)> + use<'a> {
        self.stored.and_then(|factor| factor.parameters()).into_iter().flat_map(Pairs::iter)
    }

    /// Writes the entries row by row. `out` must have `rows × columns` of them.
    pub fn write_matrix(&self, out: &mut [i64]) -> Result<()> {
        let out = part_mut(out, 0, self.rows.saturating_mul(self.columns))?;
        out.fill(i64::from(self.stored.is_none()));
        if let Some(factor) = self.stored {
            (0..self.columns).for_each(|column| {
                factor.visit_column(column, |row, entry| out[row * self.columns + column] = entry)
            });
        }
        Ok(())
    }
}
