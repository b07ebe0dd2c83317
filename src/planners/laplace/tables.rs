//! A set of tables measured with Laplace noise, and their best shares of the budget.
//!
//! Least squares on tables is diagonal in the [subsets](crate::plan::subsets). A table with share `w` tells of each
//! subset inside it with precision `w²` over the cells that it sums, and these precisions add.

use core::ops::Range;

use crate::error::Result;
use crate::linalg::{Size, Workspace, layout, max_abs, norm, scale};
use crate::workload::subsets::Subsets;
use crate::workload::{Term, Workload, table_cells};

/// A table that gives no subset more than this part of its precision is not measured.
const LEAST_USE: f64 = 1e-5;

layout! {
    /// A marginal's variance, as a sum over its subsets.
    pub(super) struct Marginals(marginals: usize, links: usize, subsets: usize) {
        /// Where each marginal's links start, and then the end.
        starts: [u32; marginals + 1],
        /// A link is a subset, and the weighted variance that it adds at precision one. A marginal's last is its own axes.
        subsets: [u32; links],
        variances: [f64; links],
        /// For each subset: its cells, its last axis, and where the subsets that add a later axis to it start.
        pub cells: [f64; subsets],
        last_axes: [u32; subsets],
        children: [u32; subsets + 1],
        pub worst: bool = false,
    }
}

impl<'w> Marginals<'w> {
    /// `links` is [`Subsets::most`].
    pub fn new(
        workload: &Workload,
        subsets: &Subsets,
        links: usize,
        worst: bool,
        work: &mut Workspace<'w>,
    ) -> Result<Self> {
        let terms = workload.terms().enumerate().filter(|(_, term)| term.is_marginal());
        let all = Self { worst, ..Self::take(terms.clone().count(), links, subsets.len(), work)? };
        let heaviest = terms.clone().fold(0.0, |most, (_, term)| term.weight.max(most));
        let mut link = 0;
        for (end, (index, term)) in all.starts[1..].iter_mut().zip(terms) {
            for mask in Subsets::masks(&term) {
                let queries = if worst { 1.0 } else { term.queries as f64 };
                all.subsets[link] = subsets.number(index, mask) as u32;
                all.variances[link] = term.weight / heaviest * queries * variance_in_cell(&term, mask);
                link += 1;
            }
            *end = link as u32;
        }
        // Subsets are in order of size and then of axes, so each one's children lie together, in their parents' order.
        all.children[0] = 1;
        for number in 0..subsets.len() {
            let [term, mask] = subsets.members(number)[0];
            all.cells[number] = table_cells(workload.sizes, subsets.axes(number)) as f64;
            if let Some(axis) = subsets.axes(number).last() {
                all.last_axes[number] = axis as u32;
                all.children[subsets.number(term as usize, mask ^ 1 << mask.ilog2()) + 1] += 1;
            }
        }
        (0..subsets.len()).for_each(|number| all.children[number + 1] += all.children[number]);
        Ok(all)
    }

    pub fn len(&self) -> usize {
        self.starts.len() - 1
    }

    fn links(&self, marginal: usize) -> impl Iterator<Item = (usize, f64)> {
        let links = self.starts[marginal] as usize..self.starts[marginal + 1] as usize;
        links.map(|link| (self.subsets[link] as usize, self.variances[link]))
    }

    /// The subset that is the whole marginal.
    pub fn own_subset(&self, marginal: usize) -> usize {
        self.subsets[self.starts[marginal + 1] as usize - 1] as usize
    }

    /// Its cost when it is measured alone, with the whole budget.
    pub fn cost_alone(&self, marginal: usize) -> f64 {
        let cells = self.cells[self.own_subset(marginal)];
        self.links(marginal).map(|(subset, variance)| variance * cells / self.cells[subset]).sum()
    }

    /// What its cost counts for in a total whose best shares suit the objective, if each marginal is measured alone.
    pub fn emphasis(&self, marginal: usize) -> f64 {
        if self.worst { libm::sqrt(self.cost_alone(marginal)) } else { 1.0 }
    }

    /// The cost of Gaussian noise on each subset by itself, where `kept(subset)` is the squared length of a centred
    /// column. The shares are the best for the total, so for the worst query this is an upper bound.
    pub fn cost_of_subsets(&self, kept: impl Fn(usize) -> f64, work: &mut Workspace) -> Result<f64> {
        let mut work = work.scope();
        let Sharing { precisions: shares, .. } = Sharing::take(0, 0, self.cells.len(), &mut work)?;
        let links = (0..self.len()).flat_map(|marginal| self.links(marginal));
        links.for_each(|(subset, variance)| shares[subset] += variance * kept(subset));
        shares.iter_mut().for_each(|share| *share = libm::sqrt(*share));
        let sum = shares.iter().sum::<f64>();
        let of_link = |(subset, variance): (usize, f64)| variance * kept(subset) * sum / shares[subset];
        let variances = (0..self.len()).map(|marginal| self.links(marginal).map(of_link).sum::<f64>());
        Ok(if self.worst { variances.fold(0.0, f64::max) } else { variances.sum() })
    }

    fn child(&self, subset: usize, axis: u32) -> Option<u32> {
        let first = self.children[subset];
        let last_axes = &self.last_axes[first as usize..self.children[subset + 1] as usize];
        last_axes.binary_search(&axis).ok().map(|place| first + place as u32)
    }
}

fn variance_in_cell(term: &Term, mask: u32) -> f64 {
    let sizes = term.factors().map(|(_, factor)| factor.cells as f64).enumerate();
    sizes.map(|(bit, n)| if mask >> bit & 1 == 1 { (n - 1.0) / n } else { 1.0 / (n * n) }).product()
}

layout! {
    /// Room for this many tables, with this many subsets in all.
    pub(super) struct Tables(tables: usize, subsets: usize) {
        pub count: usize = 0,
        /// The noise is Gaussian, so it is the squares of the shares that divide the budget.
        pub gaussian: bool = false,
        /// Where each table's subsets start, and then the end.
        starts: [u32; tables + 1],
        subsets: [u32; subsets],
        pub cells: [f64; tables],
        /// They add up to one. A table with none is not measured.
        pub shares: [f64; tables],
    }
}

layout! {
    struct Sharing(marginals: usize, tables: usize, subsets: usize) {
        emphases: [f64; marginals],
        variances: [f64; marginals],
        precisions: [f64; subsets],
        slopes: [f64; subsets],
        best: [f64; tables],
    }
}

impl Tables<'_> {
    fn places(&self, table: usize) -> Range<usize> {
        self.starts[table] as usize..self.starts[table + 1] as usize
    }

    /// The marginals' subsets that lie inside a table, in order.
    pub fn subsets(&self, table: usize) -> impl Iterator<Item = usize> + Clone {
        self.subsets[self.places(table)].iter().map(|&subset| subset as usize)
    }

    /// The axes of a table, in order.
    pub fn axes<'s>(&'s self, table: usize, marginals: &'s Marginals) -> impl Iterator<Item = usize> + Clone {
        let singles =
            self.subsets(table).skip(1).take_while(|&subset| subset < marginals.children[1] as usize);
        singles.map(|subset| marginals.last_axes[subset] as usize)
    }

    /// Adds the table on these axes, which are in order. `None` if there is no room.
    pub fn push(&mut self, axes: &[u32], cells: f64, marginals: &Marginals) -> Option<()> {
        let mut next = self.starts[self.count] as usize;
        let mut end = next + 1;
        *self.subsets.get_mut(next)? = 0;
        while next < end {
            let parent = self.subsets[next] as usize;
            for child in axes.iter().filter_map(|&axis| marginals.child(parent, axis)) {
                *self.subsets.get_mut(end)? = child;
                end += 1;
            }
            next += 1;
        }
        *self.cells.get_mut(self.count)? = cells;
        self.count += 1;
        self.starts[self.count] = end as u32;
        Some(())
    }

    /// What a table adds to the precision of a subset inside it.
    pub fn precision(&self, table: usize, subset_cells: f64) -> f64 {
        self.shares[table] * self.shares[table] * subset_cells / self.cells[table]
    }

    pub fn write_precisions(&self, marginals: &Marginals, precisions: &mut [f64]) {
        precisions.fill(0.0);
        for table in 0..self.count {
            self.subsets(table)
                .for_each(|subset| precisions[subset] += self.precision(table, marginals.cells[subset]));
        }
    }

    pub fn share_size(marginals: usize, tables: usize, subsets: usize) -> Size {
        Sharing::size(marginals, tables, subsets)
    }

    /// Improves the shares, and returns their cost.
    ///
    /// With the estimate's coefficients held fixed, a table adds `k/w²` to the cost, so the best shares go as `k^⅓`,
    /// or as `k^¼` for Gaussian noise.
    /// Each step therefore lowers the total. For the worst query, the marginals that are behind also gain emphasis.
    pub fn share(&mut self, marginals: &Marginals, work: &mut Workspace) -> Result<f64> {
        let mut work = work.scope();
        let count = self.count;
        let subsets = marginals.cells.len();
        let Sharing { emphases, variances, precisions, slopes, best } =
            Sharing::take(marginals.len(), count, subsets, &mut work)?;
        emphases.iter_mut().enumerate().for_each(|(marginal, slot)| *slot = marginals.emphasis(marginal));
        let steps = (20_000_000 / (self.starts[count] as usize + marginals.subsets.len())).clamp(8, 300);
        let mut least = f64::INFINITY;
        for step in 0..steps {
            work.report("sharing the budget among tables", step as f64 / steps as f64)?;
            let shares = &self.shares[..count];
            let sum = if self.gaussian { norm(shares) } else { shares.iter().sum::<f64>() };
            scale(&mut self.shares[..count], 1.0 / sum);
            self.write_precisions(marginals, precisions);
            for (marginal, slot) in variances.iter_mut().enumerate() {
                *slot =
                    marginals.links(marginal).map(|(subset, variance)| variance / precisions[subset]).sum();
            }
            let cost = if marginals.worst { max_abs(variances) } else { variances.iter().sum() };
            let before = least;
            if cost < least {
                least = cost;
                best.copy_from_slice(&self.shares[..count]);
            }
            if !marginals.worst && cost > before * (1.0 - 1e-8) {
                break;
            }
            slopes.fill(0.0);
            let heaviest = max_abs(emphases);
            for (marginal, emphasis) in emphases.iter_mut().enumerate() {
                if marginals.worst {
                    *emphasis = (*emphasis / heaviest * libm::sqrt(variances[marginal] / cost)).max(1e-100);
                }
                marginals
                    .links(marginal)
                    .for_each(|(subset, variance)| slopes[subset] += *emphasis * variance);
            }
            for table in 0..count {
                let mut cost = 0.0;
                let mut most_use = 0.0f64;
                for subset in self.subsets(table) {
                    let part = self.precision(table, marginals.cells[subset]) / precisions[subset];
                    (cost, most_use) =
                        (cost + part * slopes[subset] / precisions[subset], most_use.max(part));
                }
                let cost = cost * self.shares[table] * self.shares[table];
                let share = if self.gaussian { libm::sqrt(libm::sqrt(cost)) } else { libm::cbrt(cost) };
                // A subset that many tables share equally must not lose them all at once.
                self.shares[table] = if most_use * (count as f64) < LEAST_USE { 0.0 } else { share };
            }
        }
        self.shares[..count].copy_from_slice(best);
        Ok(least)
    }
}
