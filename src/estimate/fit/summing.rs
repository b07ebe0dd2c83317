//! Sums a histogram down to many small tables, and spreads their slopes back, in few passes over the cells.
//!
//! The tables that lack an axis share one sum over it, and so on down. Each level is at most half the one above.

use core::iter::successors;

use crate::error::Result;
use crate::linalg::{Size, Workspace, add_scaled, layout};
use crate::wire::Indices;
use crate::workload::{Counts, table_cells};

/// A set of axes. Only those of several bins have a bit, since the others change no layout. Listed cells have few.
type Axes = u32;

layout! {
    struct Wanted(tables: usize) {
        /// Each table's axes and number, in any order.
        tables: [[u32; 2]; tables],
    }
}

/// The tables that a problem reads.
pub(super) struct Summing<'w> {
    bins: [usize; Axes::BITS as usize],
    all: Axes,
    tables: &'w mut [[u32; 2]],
}

/// Given a table's number and counts, writes its slopes. Its axes are in increasing order.
pub(super) type Visit<'v> = dyn FnMut(usize, &[f64], &mut [f64], &mut Workspace) -> Result<()> + 'v;

/// Neighbouring axes that are summed out together.
struct Cut {
    axes: Axes,
    bins: usize,
    /// The cells from one of those bins to the next.
    stride: usize,
}

fn members(axes: Axes) -> impl Iterator<Item = u32> {
    (0..Axes::BITS - axes.leading_zeros()).filter(move |bit| axes >> bit & 1 == 1)
}

impl<'w> Summing<'w> {
    /// What it holds.
    pub fn size(tables: usize) -> Size {
        Wanted::size(tables)
    }

    /// What [`Self::slopes`] holds while it visits any of the tables, which have these many cells.
    pub fn slopes_size(sizes: Indices, tables: impl Iterator<Item = usize> + Clone) -> Size {
        let cells = table_cells(sizes, 0..sizes.len());
        let has_smaller = tables.clone().any(|own| own < cells);
        let has_twins = tables.filter(|&own| own == cells).count() > 1;
        let shortest = sizes.iter().filter(|&size| size > 1).min().unwrap_or(2);
        let levels = successors(Some(cells / shortest), |&level| (level > 1).then_some(level / shortest));
        let held =
            levels.map(|level| Counts::size(level).and(Counts::size(level))).fold(Size::ZERO, Size::and);
        let below = held.and(Counts::size(cells / shortest));
        below.only_if(has_smaller).or(Counts::size(cells).only_if(has_twins))
    }

    /// About how many operations the sums take, one way. The more tables there are, the more they share.
    pub fn cost(cells: f64, tables: usize, is_shared: bool) -> f64 {
        4.0 * cells * if is_shared { libm::sqrt(tables as f64) } else { tables as f64 }
    }

    /// `tables` gives each one's number and axes.
    pub fn new<'a>(
        sizes: Indices,
        count: usize,
        tables: impl Iterator<Item = (usize, Indices<'a>)>,
        work: &mut Workspace<'w>,
    ) -> Result<Self> {
        let wanted = Wanted::take(count, work)?.tables;
        let long = || sizes.iter().enumerate().filter(|&(_, size)| size > 1).zip(0..Axes::BITS);
        let mut bins = [1; Axes::BITS as usize];
        let mut all = 0;
        for ((_, size), bit) in long() {
            bins[bit as usize] = size;
            all |= 1 << bit;
        }
        for (slot, (number, axes)) in wanted.iter_mut().zip(tables) {
            let own = long().filter(|((axis, _), _)| axes.iter().any(|own| own == *axis));
            *slot = [own.map(|(_, bit)| 1 << bit).sum(), number as u32];
        }
        Ok(Self { bins, all, tables: wanted })
    }

    /// Visits every table of `histogram`, and writes the sum of their slopes.
    pub fn slopes(
        &mut self,
        histogram: &[f64],
        slopes: &mut [f64],
        visit: &mut Visit,
        work: &mut Workspace,
    ) -> Result<()> {
        Level { bins: &self.bins, axes: self.all }.descend(self.tables, histogram, slopes, visit, work)
    }
}

/// A table on the way down.
#[derive(Clone, Copy)]
struct Level<'b> {
    bins: &'b [usize],
    axes: Axes,
}

/// Splits off the tables that `is_taken` accepts by their axes.
fn take<'t>(tables: &mut &'t mut [[u32; 2]], is_taken: impl Fn(Axes) -> bool) -> &'t mut [[u32; 2]] {
    let mut taken = 0;
    for index in 0..tables.len() {
        if is_taken(tables[index][0]) {
            tables.swap(taken, index);
            taken += 1;
        }
    }
    tables.split_off_mut(..taken).unwrap_or_default()
}

impl Level<'_> {
    fn descend(
        self,
        mut tables: &mut [[u32; 2]],
        counts: &[f64],
        slopes: &mut [f64],
        visit: &mut Visit,
        work: &mut Workspace,
    ) -> Result<()> {
        let mut own = take(&mut tables, |axes| axes == self.axes).iter().map(|&[_, number]| number as usize);
        match own.next() {
            Some(first) => visit(first, counts, slopes, work)?,
            None => slopes.fill(0.0),
        }
        for number in own {
            let mut work = work.scope();
            let more = Counts::take(counts.len(), &mut work)?.counts;
            visit(number, counts, more, &mut work)?;
            add_scaled(slopes, 1.0, more);
        }
        while let Some(bit) = self.best_to_sum(tables) {
            let lacking = take(&mut tables, |axes| axes >> bit & 1 == 0);
            let cut = self.cut(bit, lacking.iter().fold(0, |kept, [axes, _]| kept | axes));
            let mut work = work.scope();
            let sums = Counts::take(counts.len() / cut.bins, &mut work)?.counts;
            let their_slopes = Counts::take(sums.len(), &mut work)?.counts;
            cut.sum(counts, sums);
            Self { axes: self.axes & !cut.axes, ..self }.descend(
                lacking,
                sums,
                their_slopes,
                visit,
                &mut work,
            )?;
            cut.spread(their_slopes, slopes);
        }
        Ok(())
    }

    /// The axis whose sum saves the tables the most reading.
    fn best_to_sum(self, tables: &[[u32; 2]]) -> Option<u32> {
        let saving = |bit: u32| {
            let lacking = tables.iter().filter(|[axes, _]| axes >> bit & 1 == 0).count();
            lacking as f64 * (1.0 - 1.0 / self.bins[bit as usize] as f64)
        };
        let savings = members(self.axes).map(|bit| (bit, saving(bit))).filter(|&(_, saving)| saving > 0.0);
        // The first of equals is the slowest axis, whose runs are longest.
        savings.min_by(|a, b| b.1.total_cmp(&a.1)).map(|(bit, _)| bit)
    }

    /// An axis, and its neighbours up to the nearest that are `kept`.
    fn cut(self, bit: u32, kept: Axes) -> Cut {
        let kept_before = |bit: u32| (kept & ((1 << bit) - 1)).count_ones();
        let mut cut = Cut { axes: 0, bins: 1, stride: 1 };
        for other in members(self.axes) {
            if kept >> other & 1 == 0 && kept_before(other) == kept_before(bit) {
                cut.axes |= 1 << other;
                cut.bins *= self.bins[other as usize];
            } else if other > bit {
                cut.stride *= self.bins[other as usize];
            }
        }
        cut
    }
}

impl Cut {
    fn sum(&self, large: &[f64], small: &mut [f64]) {
        let slabs = large.chunks_exact(self.bins * self.stride);
        if self.stride == 1 {
            return small.iter_mut().zip(slabs).for_each(|(sum, slab)| *sum = slab.iter().sum());
        }
        for (sums, slab) in small.chunks_exact_mut(self.stride).zip(slabs) {
            slab.chunks_exact(self.stride).for_each(|run| add_scaled(sums, 1.0, run));
        }
    }

    /// Adds the transpose of [`Self::sum`].
    fn spread(&self, small: &[f64], large: &mut [f64]) {
        let slabs = large.chunks_exact_mut(self.bins * self.stride);
        if self.stride == 1 {
            return slabs
                .zip(small)
                .for_each(|(slab, value)| slab.iter_mut().for_each(|cell| *cell += value));
        }
        for (slab, values) in slabs.zip(small.chunks_exact(self.stride)) {
            slab.chunks_exact_mut(self.stride).for_each(|run| add_scaled(run, 1.0, values));
        }
    }
}
