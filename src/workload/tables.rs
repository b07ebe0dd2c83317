//! Moves between a table of counts and a table on some of its axes. Each lists its axes from the slowest to the fastest.

use crate::linalg::{add_scaled, layout};
use crate::wire::Indices;

layout! {
    /// One table in scratch.
    pub(crate) struct Counts(cells: usize) {
        pub counts: [f64; cells],
    }
}

/// The cells of a table on these axes, or `usize::MAX` if they are more.
pub(crate) fn table_cells(sizes: Indices, axes: impl Iterator<Item = usize>) -> usize {
    axes.fold(1, |cells, axis| cells.saturating_mul(sizes.get(axis).unwrap_or(usize::MAX)))
}

/// Whether each of `some` is in `all`.
pub(crate) fn is_subset(
    mut some: impl Iterator<Item = usize>,
    all: impl Iterator<Item = usize> + Clone,
) -> bool {
    some.all(|axis| all.clone().any(|other| other == axis))
}

/// A table's values, and the axes that they run over.
pub(crate) struct Over<Values, Axes>(pub Values, pub Axes);

/// `small += scale ·` the sums of `large` over the axes that `small` lacks.
pub(crate) fn sum_out<L, S>(
    sizes: Indices,
    Over(large, large_axes): Over<&[f64], L>,
    Over(small, small_axes): Over<&mut [f64], S>,
    scale: f64,
) where
    L: DoubleEndedIterator<Item = usize> + Clone,
    S: DoubleEndedIterator<Item = usize> + Clone,
{
    let runs = Runs::new(sizes, large_axes, small_axes);
    for (index, run) in large.chunks_exact(runs.length).enumerate() {
        let small = &mut small[runs.start_in_small(index)..];
        if runs.kept { add_scaled(small, scale, run) } else { small[0] += scale * run.iter().sum::<f64>() }
    }
}

/// `large += scale ·` the entries of `small`, repeated along the axes that it lacks: the transpose of [`sum_out`].
pub(crate) fn spread<L, S>(
    sizes: Indices,
    Over(small, small_axes): Over<&[f64], S>,
    Over(large, large_axes): Over<&mut [f64], L>,
    scale: f64,
) where
    L: DoubleEndedIterator<Item = usize> + Clone,
    S: DoubleEndedIterator<Item = usize> + Clone,
{
    let runs = Runs::new(sizes, large_axes, small_axes);
    for (index, run) in large.chunks_exact_mut(runs.length).enumerate() {
        let small = &small[runs.start_in_small(index)..];
        if runs.kept {
            add_scaled(run, scale, small)
        } else {
            run.iter_mut().for_each(|cell| *cell += scale * small[0])
        }
    }
}

/// Cuts the large table into runs over its last axes, which the small table either all lacks, or has as its own last.
struct Runs<'a, L, S> {
    sizes: Indices<'a>,
    length: usize,
    kept: bool,
    outer_axes: L,
    outer_kept: S,
    is_in_order: bool,
}

impl<'a, L, S> Runs<'a, L, S>
where
    L: DoubleEndedIterator<Item = usize> + Clone,
    S: DoubleEndedIterator<Item = usize> + Clone,
{
    fn new(sizes: Indices<'a>, mut large: L, mut small: S) -> Self {
        let mut unmatched = large.clone();
        let is_in_order = small.clone().all(|axis| unmatched.any(|other| other == axis));
        let kept = large.clone().next_back() == small.clone().next_back();
        let fits = |axis: usize, small: &S| match kept {
            true => small.clone().next_back() == Some(axis),
            false => small.clone().all(|own| own != axis),
        };
        let mut length = 1;
        while let Some(axis) = large.clone().next_back().filter(|&axis| fits(axis, &small)) {
            length *= sizes.get(axis).unwrap_or(1);
            large.next_back();
            if kept {
                small.next_back();
            }
        }
        Self { sizes, length, kept, outer_axes: large, outer_kept: small, is_in_order }
    }

    fn start_in_small(&self, mut run: usize) -> usize {
        let mut start = 0;
        let mut stride = if self.kept { self.length } else { 1 };
        let mut kept = self.outer_kept.clone().rev().peekable();
        for axis in self.outer_axes.clone().rev() {
            let size = self.sizes.get(axis).unwrap_or(1);
            if !self.is_in_order {
                let faster = self.outer_kept.clone().rev().take_while(|&own| own != axis);
                let is_kept = self.outer_kept.clone().any(|own| own == axis);
                start += if is_kept { stride * table_cells(self.sizes, faster) * (run % size) } else { 0 };
            } else if kept.next_if_eq(&axis).is_some() {
                (start, stride) = (start + stride * (run % size), stride * size);
            }
            run /= size;
        }
        start
    }
}
