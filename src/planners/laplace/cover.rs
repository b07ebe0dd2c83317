//! Covers the marginals by larger tables, so that fewer share the budget.
//!
//! A marginal summed from a larger table has variance in proportion to that table's cells, and tables that cost `k` each
//! cost `(Σ k^⅓)³` together. Each table starts as the dearest marginal not yet covered, and grows by the axis that
//! covers the most for its price.

use super::tables::{Marginals, Tables};
use crate::error::Result;
use crate::linalg::{Size, Workspace, layout};
use crate::wire::Indices;
use crate::workload::subsets::Subsets;

/// The most cells that a table usually grows to.
pub(super) const MAX_TABLE_CELLS: f64 = 65536.0;
/// Growth stops after this many axes that do not pay.
const PATIENCE: usize = 2;
/// About the most visits to marginals for one cover. Those left then stay as they are.
const MAX_WORK: u64 = 200_000_000;

pub(super) struct Cover<'w, 's> {
    marginals: &'s Marginals<'s>,
    sizes: Indices<'s>,
    /// The marginals on each axis, and the axes of each marginal.
    on_axis: Lists<'w>,
    axes_of: Lists<'w>,
    /// The marginals, dearest first.
    order: &'w mut [u32],
    /// For each marginal: its cost per cell of a table, and the cube root of its cost alone.
    loads: &'w mut [[f64; 2]],
    /// For each marginal: how many of its axes the growing table lacks, and their exclusive or, which names the last.
    missing: &'w mut [[u32; 2]],
    covered: &'w mut [u8],
    /// For each axis: the summed loads of the marginals that lack only that one.
    gains: &'w mut [[f64; 2]],
    axes: &'w mut [u32],
}

layout! {
    struct Lists(lists: usize, items: usize) {
        starts: [u32; lists + 1],
        items: [u32; items],
    }
}

/// A table whose axes start [`Cover::axes`].
struct Grown {
    /// How many axes it has.
    length: usize,
    cells: f64,
    /// The cost for each of its cells, over the marginals that it covers.
    load: f64,
}

impl Lists<'_> {
    fn get(&self, list: usize) -> &[u32] {
        &self.items[self.starts[list] as usize..self.starts[list + 1] as usize]
    }
}

layout! {
    /// The lists of a [`Cover`]. `items` counts the axes of every marginal.
    struct Room(axes: usize, marginals: usize, items: usize) {
        on_axis: Lists(axes + 1, items),
        axes_of: Lists(marginals, items),
        order: [u32; marginals],
        loads: [[f64; 2]; marginals],
        missing: [[u32; 2]; marginals],
        covered: [u8; marginals],
        gains: [[f64; 2]; axes],
        axes: [u32; axes],
    }
}

impl<'w, 's> Cover<'w, 's> {
    /// `items` is at least the number of axes in all the marginals.
    pub fn size(axes: usize, marginals: usize, items: usize) -> Size {
        Room::size(axes, marginals, items)
    }

    pub fn new(
        marginals: &'s Marginals,
        subsets: &Subsets,
        sizes: Indices<'s>,
        work: &mut Workspace<'w>,
    ) -> Result<Self> {
        let count = marginals.len();
        let own_axes = |marginal| subsets.axes(marginals.own_subset(marginal));
        let items = (0..count).flat_map(own_axes).count();
        let Room { on_axis, axes_of, order, loads, missing, covered, gains, axes } =
            Room::take(sizes.len(), count, items, work)?;
        for (slot, axis) in axes_of.items.iter_mut().zip((0..count).flat_map(own_axes)) {
            *slot = axis as u32;
            on_axis.starts[axis + 2] += 1;
        }
        (0..sizes.len()).for_each(|axis| on_axis.starts[axis + 2] += on_axis.starts[axis + 1]);
        for marginal in 0..count {
            axes_of.starts[marginal + 1] = axes_of.starts[marginal] + own_axes(marginal).count() as u32;
            for axis in own_axes(marginal) {
                on_axis.items[on_axis.starts[axis + 1] as usize] = marginal as u32;
                on_axis.starts[axis + 1] += 1;
            }
            let cost = marginals.cost_alone(marginal) * marginals.emphasis(marginal);
            loads[marginal] = [cost / marginals.cells[marginals.own_subset(marginal)], libm::cbrt(cost)];
            order[marginal] = marginal as u32;
        }
        order
            .sort_unstable_by(|&a, &b| loads[b as usize][1].total_cmp(&loads[a as usize][1]).then(a.cmp(&b)));

        Ok(Self { marginals, sizes, on_axis, axes_of, order, loads, missing, covered, gains, axes })
    }

    /// Adds each marginal's own table, with the share that it would have on its own, times `share`.
    pub fn push_own(&self, share: f64, tables: &mut Tables) -> Option<()> {
        for marginal in 0..self.marginals.len() {
            let cells = self.marginals.cells[self.marginals.own_subset(marginal)];
            tables.push(self.axes_of.get(marginal), cells, self.marginals)?;
            tables.shares[tables.count - 1] = self.loads[marginal][1] * share;
        }
        Some(())
    }

    /// Adds the one table that holds them all, unless it has more cells than this.
    pub fn push_whole(&mut self, most_cells: f64, tables: &mut Tables) -> Option<()> {
        let mut length = 0;
        let mut cells = 1.0;
        for (axis, size) in
            self.sizes.iter().enumerate().filter(|&(axis, _)| !self.on_axis.get(axis).is_empty())
        {
            (self.axes[length], length, cells) = (axis as u32, length + 1, cells * size as f64);
        }
        (cells <= most_cells).then(|| tables.push(&self.axes[..length], cells, self.marginals))??;
        tables.shares[tables.count - 1] =
            libm::cbrt(cells * self.loads.iter().map(|load| load[0]).sum::<f64>());
        Some(())
    }

    /// Adds tables that cover every marginal, with about `spare_cells` more cells than their own have.
    ///
    /// None grows past `table_cells`.
    /// Least squares helps some sizes of table more than others, so an `appetite` above zero favours the larger.
    pub fn push_merged(
        &mut self,
        appetite: f64,
        table_cells: f64,
        mut spare_cells: f64,
        tables: &mut Tables,
    ) -> Option<()> {
        self.covered.fill(0);
        self.gains.fill([0.0; 2]);
        for marginal in 0..self.order.len() {
            let axes = self.axes_of.get(marginal);
            self.missing[marginal] = [axes.len() as u32, axes.iter().fold(0, |all, axis| all ^ axis)];
            self.offer(marginal, 1.0);
        }
        let mut visits = 0;
        for place in 0..self.order.len() {
            let seed = self.order[place] as usize;
            if self.covered[seed] == 0 {
                let own_cells = self.marginals.cells[self.marginals.own_subset(seed)];
                let most_cells =
                    if visits < MAX_WORK { table_cells.min(own_cells + spare_cells) } else { 0.0 };
                let Grown { length, cells, load } = if own_cells < most_cells {
                    self.grow(seed, appetite, most_cells, &mut visits)
                } else {
                    let axes = self.axes_of.get(seed);
                    self.axes[..axes.len()].copy_from_slice(axes);
                    Grown { length: axes.len(), cells: own_cells, load: self.loads[seed][0] }
                };
                self.axes[..length].sort_unstable();
                tables.push(&self.axes[..length], cells, self.marginals)?;
                tables.shares[tables.count - 1] = libm::cbrt(cells * load.max(self.loads[seed][0]));
                spare_cells -= cells - own_cells;
                self.offer(seed, -1.0);
                self.covered[seed] = 1;
            }
        }
        Some(())
    }

    /// Leaves the table's axes in `axes`, and marks what it covers.
    fn grow(&mut self, seed: usize, appetite: f64, most_cells: f64, visits: &mut u64) -> Grown {
        let own = self.axes_of.get(seed).len();
        let mut length = 0;
        let mut cells = 1.0;
        let mut load = [0.0; 2];
        let mut best = Grown { length: own, cells: 1.0, load: 0.0 };
        let mut least = f64::INFINITY;
        // The cube of what the table costs, over what its marginals would cost alone.
        let price = |cells: f64, [per_cell, alone]: [f64; 2]| cells * per_cell / (alone * alone * alone);
        while length < best.length + PATIENCE {
            let with = |axis: usize| {
                let size = self.sizes.get(axis).unwrap_or(1) as f64;
                (axis, cells * size, [load[0] + self.gains[axis][0], load[1] + self.gains[axis][1]])
            };
            let next = self.axes_of.get(seed).get(length).map(|&axis| with(axis as usize)).or_else(|| {
                let is_new = |&axis: &usize| !self.axes[..length].contains(&(axis as u32));
                let offered = (0..self.gains.len()).filter(|&axis| self.gains[axis][1] > 1e-9 * load[1]);
                let fitting = offered.filter(is_new).map(with).filter(|&(_, cells, _)| cells <= most_cells);
                fitting.min_by(|a, b| price(a.1, a.2).total_cmp(&price(b.1, b.2)))
            });
            let Some(next) = next else { break };
            (self.axes[length], cells, load) = (next.0 as u32, next.1, next.2);
            length += 1;
            *visits += (3 * self.on_axis.get(next.0).len() + self.gains.len()) as u64;
            self.toggle(next.0, true);
            let value = price(cells, load) * libm::pow(cells, -appetite);
            if length == own || (length > own && value < least) {
                (best, least) = (Grown { length, cells, load: load[0] }, value);
            }
        }
        for place in (0..length).rev() {
            let axis = self.axes[place] as usize;
            for &marginal in self.on_axis.get(axis).iter().filter(|_| place < best.length) {
                self.covered[marginal as usize] |= u8::from(self.missing[marginal as usize][0] == 0);
            }
            self.toggle(axis, false);
        }
        best
    }

    /// Puts an axis into the growing table, or takes it out.
    fn toggle(&mut self, axis: usize, inside: bool) {
        for place in 0..self.on_axis.get(axis).len() {
            let marginal = self.on_axis.get(axis)[place] as usize;
            self.offer(marginal, -1.0);
            let [count, axes] = self.missing[marginal];
            self.missing[marginal] = [if inside { count - 1 } else { count + 1 }, axes ^ axis as u32];
            self.offer(marginal, 1.0);
        }
    }

    /// Adds a marginal to the gain of the one axis that it lacks, or withdraws it.
    fn offer(&mut self, marginal: usize, sign: f64) {
        if let ([1, axis], 0) = (self.missing[marginal], self.covered[marginal]) {
            (0..2).for_each(|k| self.gains[axis as usize][k] += sign * self.loads[marginal][k]);
        }
    }
}
