//! The blocks of a plan: one for each group, or for some marginals a weighted set of tables, if those cost less.

use super::partition::Partition;
use super::pool::Pool;
use super::products::{EMPTY, Fitter, MAX_GROWTH, Slots, filled};
use super::{NONE, NOT_GROUPED};
use crate::error::{Result, ensure};
use crate::linalg::{Size, Workspace, layout};
use crate::plan::agreement::MAX_AXES;
use crate::planners::Request;
use crate::planners::laplace::marginals::{self, Arranger};
use crate::planners::parts::several_marginals;
use crate::workload::subsets::MAX_SUBSETS;
use crate::workload::{Factor, Workload, WorkloadBuilder};

/// Bounds on a plan's blocks.
#[derive(Clone, Copy)]
pub(super) struct MostBlocks {
    pub count: usize,
    /// Their axes and their sub-tables, in all.
    pub axes: usize,
    pub subsets: usize,
}

layout! {
    pub(super) struct Blocks(blocks: usize, terms: usize) {
        slots: [Slots; blocks],
        /// Of ε, or of ρ.
        pub shares: [f64; blocks],
        count: usize = 0,
        /// For each term, a block that answers it.
        pub homes: [u32; terms],
        /// For each term, the [`Selection`]s that give it to the tables.
        selected: [u8; terms],
    }
}

layout! {
    struct Marginals(workload: &Workload) {
        sizes: [u32; workload.sizes.len()],
        buffer: Bytes(workload.as_bytes().len() as u64),
    }
}

/// Which marginals go to the tables.
#[derive(Clone, Copy)]
enum Selection {
    All = 1,
    /// Those that share a group with no other kind of term.
    Ungrouped = 2,
}

pub(super) fn size(request: &Request) -> Result<Size> {
    if !several_marginals(request) {
        return Ok(Size::ZERO);
    }
    Ok(Marginals::size(&request.workload).and(marginals::needs(request)?.scratch))
}

impl Blocks<'_> {
    pub fn most(workload: &Workload) -> Result<MostBlocks> {
        let subsets = workload.terms().map(|term| 1u64 << term.axes.len()).sum::<u64>();
        ensure(subsets <= MAX_SUBSETS / MAX_GROWTH as u64, NOT_GROUPED)?;
        let count = workload.term_count() + workload.terms().filter(|term| term.is_marginal()).count();
        let subsets = MAX_GROWTH * subsets as usize;
        Ok(MostBlocks { count, axes: subsets.min(count * workload.sizes.len().min(MAX_AXES)), subsets })
    }

    /// Each block's axes, with their strategies.
    pub fn iter(&self) -> impl Iterator<Item = &[[u32; 2]]> + Clone {
        self.slots[..self.count].iter().map(filled)
    }

    pub fn get(&self, block: usize) -> &[[u32; 2]] {
        filled(&self.slots[block])
    }

    /// `partition` divides all the terms, before and after.
    pub fn choose(
        &mut self,
        request: &Request,
        pool: &Pool,
        fitter: &mut Fitter,
        partition: &mut Partition,
        work: &mut Workspace,
    ) -> Result<()> {
        self.select(pool, fitter, partition);
        let mut best = None;
        let mut least = partition.sum_of_shares();
        let mut tried = 0;
        for selection in [Selection::All, Selection::Ungrouped] {
            let count = self.selected.iter().filter(|&&all| all & selection as u8 != 0).count();
            if count > 1 && count != tried {
                tried = count;
                let sum = self.write(request, pool, fitter, partition, selection, work)?;
                if sum < least * (1.0 - 1e-6) {
                    best = Some(selection);
                    least = sum;
                }
            }
        }
        if let Some(selection) = best {
            self.write(request, pool, fitter, partition, selection, work)?;
        }
        if tried > 0 {
            partition.choose(pool, fitter, |_| true, work)?;
        }
        if best.is_none() {
            self.set_groups(pool, fitter, partition);
        }
        Ok(())
    }

    /// One block for each group.
    pub fn set_groups(&mut self, pool: &Pool, fitter: &mut Fitter, partition: &Partition) {
        self.count = 0;
        self.push_groups(pool, fitter, partition);
    }

    pub fn sum_of_shares(&self) -> f64 {
        self.shares[..self.count].iter().sum()
    }

    fn select(&mut self, pool: &Pool, fitter: &Fitter, partition: &Partition) {
        // The tables leave out axes of one cell.
        let is_plain = |&[axis, kind]: &[u32; 2]| {
            kind == pool.kinds.identity(axis) && pool.kinds.cells(axis) > 1 && fitter.allows(pool, axis, kind)
        };
        let is_marginal = |term: &u32| pool.kinds.factors(*term).iter().all(is_plain);
        self.selected.fill(0);
        for (terms, _) in partition.groups() {
            let ungrouped = if terms.iter().all(is_marginal) { Selection::Ungrouped as u8 } else { 0 };
            for &term in terms.iter().filter(|term| is_marginal(term)) {
                self.selected[term as usize] = Selection::All as u8 | ungrouped;
            }
        }
    }

    fn push_groups(&mut self, pool: &Pool, fitter: &mut Fitter, partition: &Partition) {
        for (terms, share) in partition.groups() {
            terms.iter().for_each(|&term| self.homes[term as usize] = self.count as u32);
            self.slots[self.count] = fitter.fit(pool, terms).slots;
            self.shares[self.count] = share;
            self.count += 1;
        }
    }

    /// Writes tables for the selected marginals and groups for the other terms, and returns the sum of their shares.
    fn write(
        &mut self,
        request: &Request,
        pool: &Pool,
        fitter: &mut Fitter,
        partition: &mut Partition,
        selection: Selection,
        work: &mut Workspace,
    ) -> Result<f64> {
        let kinds = pool.kinds;
        let selected = &*self.selected;
        let is_selected = |term: u32| selected[term as usize] & selection as u8 != 0;
        let terms = (0..selected.len() as u32).filter(|&term| is_selected(term));
        partition.choose(pool, fitter, |term| !is_selected(term), work)?;

        let mut work = work.scope();
        let Marginals { sizes, buffer } = Marginals::take(&request.workload, &mut work)?;
        sizes.iter_mut().zip(request.workload.axis_sizes()).for_each(|(slot, size)| *slot = size);
        let mut marginals = WorkloadBuilder::new(sizes, buffer)?;
        for term in terms.clone() {
            let factors = kinds.factors(term).iter().map(|factor| (factor[0] as usize, Factor::Identity));
            marginals.add_factors(factors, kinds.weights[term as usize], &[])?;
        }
        let request = Request { workload: marginals.finish()?, ..*request };
        let mut arranger = Arranger::new(&request, pool.family.noise, &mut work)?;
        let best = arranger.best(&mut work)?;
        let heaviest = terms.clone().map(|term| kinds.weights[term as usize]).fold(0.0, f64::max);
        let share = pool.share(heaviest * arranger.arrange(best, &mut work)?);
        if !share.is_finite() || arranger.measured().any(|table| arranger.axis_count(table) > MAX_AXES) {
            return Ok(f64::INFINITY);
        }

        self.count = 0;
        for table in arranger.measured() {
            let slots = &mut self.slots[self.count];
            *slots = EMPTY;
            for (slot, axis) in slots.iter_mut().zip(arranger.axes(table)) {
                *slot = [axis as u32, kinds.identity(axis as u32)];
            }
            slots.sort_unstable();
            self.shares[self.count] = share * arranger.share(table);
            self.count += 1;
        }
        for term in terms {
            let holds =
                |&block: &usize| kinds.factors(term).iter().all(|factor| self.slots[block].contains(factor));
            let precision = |&block: &usize| {
                let cells = filled(&self.slots[block]).iter().map(|slot| kinds.cells(slot[0]) as f64);
                libm::pow(self.shares[block], if pool.is_gaussian() { 1.0 } else { 2.0 })
                    / cells.product::<f64>()
            };
            let home = (0..self.count).filter(holds).max_by(|a, b| precision(a).total_cmp(&precision(b)));
            self.homes[term as usize] = home.map_or(NONE, |block| block as u32);
        }
        self.push_groups(pool, fitter, partition);
        Ok(share + partition.sum_of_shares())
    }
}
