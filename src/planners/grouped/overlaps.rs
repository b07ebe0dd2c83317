//! Keeps least squares over the blocks within reach.
//!
//! It needs dense algebra only on sub-tables that blocks share, and only along axes that they measure in different ways.
//! Where that is too much, an axis is held to one strategy.

use super::mixtures::Mixer;
use super::partition::Partition;
use super::pool::Pool;
use super::products::{EMPTY, Fitter, Hold, Slots, filled};
use super::tables::{Blocks, MostBlocks};
use super::{NONE, NOT_GROUPED};
use crate::error::Result;
use crate::linalg::{Size, Workspace, layout};
use crate::plan::agreement::{Classes, MAX_SHARED};
use crate::planners::bits::Bits;
use crate::workload::{Factor, Workload, WorkloadBuilder};

/// The most entries in the basis of one axis.
pub(super) const MAX_BASIS_ENTRIES: usize = 1 << 21;
/// The most for the cubes of all classes' shared coordinates.
const MAX_WORK: f64 = 6e9;

layout! {
    struct Tables(axes: usize, blocks: MostBlocks) {
        sizes: [u32; axes],
        buffer: Bytes(WorkloadBuilder::size(axes, blocks.count, blocks.axes, 0)),
    }
}

/// For [`tables`] and their [`Classes`].
pub(super) fn size(workload: &Workload, blocks: MostBlocks) -> Size {
    let axes = workload.sizes.len();
    Tables::size(axes, blocks).and(Classes::size(axes, blocks.count, blocks.subsets))
}

/// Each block's table, as a marginal.
pub(super) fn tables<'w>(
    workload: &Workload,
    blocks: &Blocks,
    work: &mut Workspace<'w>,
) -> Result<Workload<'w>> {
    let Tables { sizes, buffer } = Tables::take(workload.sizes.len(), Blocks::most(workload)?, work)?;
    sizes.iter_mut().zip(workload.axis_sizes()).for_each(|(slot, size)| *slot = size);
    let mut tables = WorkloadBuilder::new(sizes, buffer)?;
    for slots in blocks.iter() {
        tables.add_factors(slots.iter().map(|slot| (slot[0] as usize, Factor::Identity)), 1.0, &[])?;
    }
    tables.finish()
}

/// The distinct strategies that blocks have on an axis.
pub(super) fn strategies_on(pool: &Pool, blocks: &Blocks, axis: u32) -> impl Iterator<Item = u32> + Clone {
    let is_used = move |&strategy: &u32| blocks.iter().any(|slots| slots.contains(&[axis, strategy]));
    pool.of_cells(pool.kinds.cells(axis)).filter(is_used)
}

/// The most coordinates that an axis needs: its total, and a basis for all but one strategy of full rank.
pub(super) fn most_coordinates(pool: &Pool, blocks: &Blocks, axis: u32) -> usize {
    let cells = pool.kinds.cells(axis);
    let strategies = strategies_on(pool, blocks, axis);
    let left_out = if strategies.clone().any(|strategy| pool.is_full(strategy)) { cells } else { 0 };
    let ranks = strategies.clone().map(|strategy| pool.rank(strategy)).sum::<usize>();
    if strategies.count() > 1 { cells.min(1 + ranks - left_out) } else { 1 }
}

/// Whether a strategy measures what the coordinates of its axis leave.
pub(super) fn has_rest(pool: &Pool, strategy: u32, cells: usize, coordinates: usize, is_only: bool) -> bool {
    coordinates < cells && (is_only || pool.is_full(strategy))
}

/// How large least squares would be.
pub(super) enum Load {
    /// Of the classes' shared coordinates.
    Within { cubes: f64, most_shared: usize },
    /// One of these axes must be held.
    Beyond(Slots),
}

pub(super) fn load(pool: &Pool, blocks: &Blocks, work: &mut Workspace) -> Result<Load> {
    let mut work = work.scope();
    let tables = tables(&pool.kinds.workload, blocks, &mut work)?;
    let mut classes = Classes::new(&tables, &mut work)?;
    let mut axes = EMPTY;
    for (block, slots) in blocks.iter().enumerate() {
        for (bit, &[axis, strategy]) in slots.iter().enumerate() {
            let cells = pool.kinds.cells(axis);
            let count = &mut classes.counts[axis as usize];
            if *count == 0 {
                *count = most_coordinates(pool, blocks, axis) as u32;
            }
            let count = *count as usize;
            if count > 1 && count.saturating_mul(cells) > MAX_BASIS_ENTRIES {
                axes[0][0] = axis;
                return Ok(Load::Beyond(axes));
            }
            classes.with_rest[block] |= u32::from(has_rest(pool, strategy, cells, count, count == 1)) << bit;
        }
    }
    let mut most = 0;
    let mut cubes = 0.0;
    classes.for_each(|class| {
        cubes += libm::pow(class.shared as f64, 3.0);
        if class.shared > most {
            most = class.shared;
            axes = EMPTY;
            axes.iter_mut().zip(class.longest_part()).for_each(|(slot, axis)| slot[0] = axis as u32);
        }
        Ok(())
    })?;
    Ok(if most > MAX_SHARED || cubes > MAX_WORK {
        Load::Beyond(axes)
    } else {
        Load::Within { cubes, most_shared: most }
    })
}

/// Tightens the hold on whichever of these axes loses least by it.
pub(super) fn hold_one(
    axes: &Slots,
    pool: &mut Pool,
    fitter: &mut Fitter,
    partition: &mut Partition,
    mixer: &mut Mixer,
    work: &mut Workspace,
) -> Result<()> {
    let mut best = None;
    let mut least = f64::INFINITY;
    for &[axis, _] in filled(axes) {
        let kinds = pool.kinds;
        let on_axis = partition
            .groups()
            .filter(|(terms, _)| terms.iter().any(|&term| kinds.listed(term, axis).is_some()));
        let present = fitter.hold(axis);

        // A strategy for all that share the axis, each weighted by how fast its group's share grows with its cost.
        mixer.clear();
        let mut first_full = NONE;
        let mut several_full = false;
        let mut shares = 0.0;
        for (terms, share) in on_axis.clone() {
            let product = fitter.fit(pool, terms);
            let own = product.slots.iter().find(|slot| slot[0] == axis).map_or(NONE, |slot| slot[1]);
            let is_full = own != NONE && pool.is_full(own);
            if is_full {
                several_full |= ![NONE, own].contains(&core::mem::replace(&mut first_full, own));
            }
            if is_full || present != Hold::Free {
                mixer.include(pool, fitter, terms, &product.slots, axis, share / product.cost);
            }
            shares += share;
        }
        mixer.search(pool, axis, shares / partition.sum_of_shares(), Bits::shared_by(3), work)?;

        for strategy in pool.of_cells(kinds.cells(axis)) {
            let hold = match present {
                Hold::Free if pool.is_full(strategy) => Hold::OneFull(strategy),
                Hold::Free if several_full => continue,
                Hold::Free | Hold::OneFull(_) => Hold::Only(strategy),
                Hold::Only(_) => continue,
            };
            fitter.set_hold(axis, hold);
            let held =
                on_axis.clone().map(|(terms, _)| pool.share(fitter.fit(pool, terms).cost)).sum::<f64>();
            if held - shares < least {
                best = Some((axis, hold));
                least = held - shares;
            }
        }
        fitter.set_hold(axis, present);
    }
    let (axis, hold) = best.ok_or(NOT_GROUPED)?;
    fitter.set_hold(axis, hold);
    partition.refit(pool, fitter, work)
}
