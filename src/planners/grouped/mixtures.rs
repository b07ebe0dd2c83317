//! Strategies for several kinds of factor on one axis, each weighted by what its terms cost on their other axes.

use super::kinds::distinct;
use super::partition::Partition;
use super::pool::Pool;
use super::products::{Fitter, Slots, filled};
use crate::error::Result;
use crate::linalg::{Workspace, layout};
use crate::planners::bits::Bits;
use crate::planners::parts::Family;
use crate::planners::planner::if_it_applies;
use crate::planners::{Needs, Request};
use crate::workload::{AxisKind, AxisQueries, Factor, Queries, WorkloadBuilder};

/// The most searches for one plan. Those for neighbours may take half.
pub(super) const MAX_MIXTURES: usize = 24;
/// On longer axes, only matrices are mixed.
const MAX_MIXED_CELLS: usize = 1024;
/// A search must be able to save this part of the objective.
const LEAST_GAIN: f64 = 0.004;
/// Mixtures whose weights are within this ratio have much the same strategy.
const ALIKE: f64 = 1.5;
/// Past this many terms, neighbours are left to [`Partition`].
const MAX_NEIGHBOURS: usize = 64;

/// The memory set aside for mixtures. One that needs more is passed over.
#[derive(Clone, Copy)]
pub(super) struct Allowance {
    /// For all of them, and the scratch for one.
    searches: Needs,
    /// The bytes of one as a workload.
    bytes: u64,
}

layout! {
    struct Mixture(bytes: u64) {
        buffer: Bytes(bytes),
    }
}

/// A search keeps room to round the queries themselves coarsely, which is vast for ranges, and of no use to them.
fn bits_for(has_ranges: bool, cells: usize, bits: Bits) -> Bits {
    if has_ranges && cells > 16 { Bits::FINE } else { bits }
}

impl Allowance {
    pub fn of(family: &Family, request: &Request) -> Result<Self> {
        let kinds = distinct(&request.workload);
        let mut one = Needs::default();
        let mut numbers = 0;
        let mut count = 0;
        for kind in kinds.filter(|kind| kind.kind != AxisKind::Total) {
            let cells = kind.cells;
            if kind.is_matrix() {
                let own = if_it_applies((family.axis_needs)(request, &Queries::Axis(kind), Bits::LEAST))?;
                one = one.or(own.unwrap_or_default());
                numbers += kind.rows() * cells;
            }
            if cells <= MAX_MIXED_CELLS {
                let has_ranges = kind.kind == AxisKind::Ranges;
                let mut buffer = [0; WorkloadBuilder::size(1, 2, 2, 0) as usize];
                let mut typical = WorkloadBuilder::new(&[cells as u32], &mut buffer)?;
                typical.add(&[(0, Factor::Identity)])?;
                typical.add(&[(0, if has_ranges { Factor::Ranges } else { Factor::Prefix })])?;
                let typical = Queries::Whole(typical.finish()?);
                let needs = (family.axis_needs)(request, &typical, bits_for(has_ranges, cells, Bits::LEAST));
                one = one.or(if_it_applies(needs)?.unwrap_or_default());
            }
            count += 2;
        }
        let scratch = one.scratch.and(one.scratch).and(one.scratch);
        let searches =
            Needs { items: (MAX_MIXTURES * (count + 3)) as u64, payload: 6 * one.payload, scratch };
        Ok(Self { searches, bytes: WorkloadBuilder::size(1, count, count, numbers) })
    }

    pub fn needs(&self) -> Needs {
        self.searches.holding(Mixture::size(self.bytes))
    }
}

layout! {
    pub(super) struct Mixer(kinds: usize) {
        /// For each kind, in the mixture at hand; and then in each that has been searched.
        weights: [f64; kinds],
        searched: Matrix(kinds, MAX_MIXTURES),
        count: usize = 0,
        /// The bytes that those have written.
        written: usize = 0,
    }
}

impl Mixer<'_> {
    pub fn clear(&mut self) {
        self.weights.fill(0.0);
    }

    /// Adds what some terms ask of one axis of their block, times `emphasis`.
    pub fn include(
        &mut self,
        pool: &Pool,
        fitter: &mut Fitter,
        terms: &[u32],
        slots: &Slots,
        axis: u32,
        emphasis: f64,
    ) {
        for (&term, weight) in terms.iter().zip(fitter.weigh(pool, terms, slots, axis)) {
            let sum = &mut self.weights[pool.kinds.on(term, axis) as usize];
            *sum = pool.join(*sum, emphasis * weight);
        }
    }

    fn kinds(&self) -> impl Iterator<Item = (u32, f64)> + Clone {
        (0..).zip(self.weights.iter().copied()).filter(|(_, weight)| *weight > 0.0)
    }

    /// The part of the best cost in the pool that a search might save: no kind does better than with its own strategy.
    fn most_gain(&self, pool: &Pool, axis: u32) -> f64 {
        let strategies = pool.of_cells(pool.kinds.cells(axis));
        let cost = |of: &dyn Fn(u32) -> f64| {
            self.kinds().fold(0.0, |all, (kind, weight)| pool.join(all, weight * of(kind)))
        };
        let best = strategies
            .clone()
            .map(|strategy| cost(&|kind| pool.cost(strategy, kind)))
            .fold(f64::INFINITY, f64::min);
        let own = |kind: u32| match pool.kinds.queries(kind as usize).kind {
            AxisKind::Total => 1.0,
            _ => strategies.clone().map(|strategy| pool.cost(strategy, kind)).fold(f64::INFINITY, f64::min),
        };
        1.0 - cost(&own) / best
    }

    /// Searches for the mixture at hand, whose terms have this part of the budget, and returns whether the pool has grown.
    pub fn search(
        &mut self,
        pool: &mut Pool,
        axis: u32,
        part: f64,
        bits: Bits,
        work: &mut Workspace,
    ) -> Result<bool> {
        let heaviest = self.kinds().map(|(_, weight)| weight).fold(0.0, f64::max);
        let is_promising = part * self.most_gain(pool, axis) > LEAST_GAIN && heaviest.is_finite();
        self.weights
            .iter_mut()
            .filter(|weight| **weight > 0.0)
            .for_each(|weight| *weight = (*weight / heaviest).max(1e-30));
        let is_alike = |j| {
            self.searched.column(j).iter().zip(&*self.weights).all(|(a, b)| a.max(*b) <= ALIKE * a.min(*b))
        };
        let cells = pool.kinds.cells(axis);
        let kinds = pool.kinds;
        let factors = self.kinds().map(|(kind, weight)| (kinds.queries(kind as usize), weight));
        let is_plain =
            |(factor, _): (AxisQueries, f64)| !factor.is_matrix() && factor.kind != AxisKind::Total;
        let is_long = cells > MAX_MIXED_CELLS && factors.clone().any(is_plain);
        if !is_promising || is_long || self.count == MAX_MIXTURES || (0..self.count).any(is_alike) {
            return Ok(false);
        }

        let allowance = Allowance::of(pool.family, pool.request)?;
        let mut scope = work.scope();
        let mut mixture =
            WorkloadBuilder::new(&[cells as u32], Mixture::take(allowance.bytes, &mut scope)?.buffer)?;
        factors.clone().try_for_each(|(factor, weight)| mixture.add_on_first_axis(&factor, weight))?;
        let mixture = Queries::Whole(mixture.finish()?);
        let bits = bits_for(factors.clone().any(|(factor, _)| factor.kind == AxisKind::Ranges), cells, bits);
        drop(factors);
        let fits = |needs: Needs| {
            needs.scratch <= allowance.searches.scratch
                && needs.payload.saturating_add(self.written as u64) <= allowance.searches.payload
        };
        if !if_it_applies((pool.family.axis_needs)(pool.request, &mixture, bits))?.is_some_and(fits) {
            return Ok(false);
        }
        self.searched.column_mut(self.count).copy_from_slice(self.weights);
        self.count += 1;
        let before = pool.draft.bytes();
        let added = if_it_applies(pool.write(&mixture, bits, &mut scope))?;
        self.written += pool.draft.bytes() - before;
        added.map_or(Ok(false), |plan| pool.add(plan, work).map(|()| true))
    }

    /// Searches on one axis of a block that these terms would share.
    fn search_block(
        &mut self,
        pool: &mut Pool,
        fitter: &mut Fitter,
        terms: &[u32],
        axis: u32,
        part: f64,
        work: &mut Workspace,
    ) -> Result<bool> {
        let slots = fitter.fit(pool, terms).slots;
        let others = filled(&slots).iter().filter(|slot| slot[0] != axis && pool.norm(slot[1]) > 1.0);
        let bits = Bits::shared_by(1 + others.count() as u32);
        self.clear();
        self.include(pool, fitter, terms, &slots, axis, 1.0);
        Ok(!filled(&slots).is_empty() && self.search(pool, axis, part, bits, work)?)
    }

    /// Mixes the factors of terms that differ on one axis alone, which no strategy in the pool may serve together.
    pub fn mix_neighbours(
        &mut self,
        pool: &mut Pool,
        fitter: &mut Fitter,
        partition: &Partition,
        work: &mut Workspace,
    ) -> Result<bool> {
        let kinds = pool.kinds;
        let terms = partition.groups().flat_map(|(terms, _)| terms.iter().copied());
        let mut grown = false;
        if terms.clone().count() > MAX_NEIGHBOURS {
            return Ok(false);
        }
        for term in terms.clone() {
            for &[axis, _] in kinds.factors(term) {
                let elsewhere =
                    |term: u32| kinds.factors(term).iter().filter(move |factor| factor[0] != axis);
                let mut list = [0; MAX_NEIGHBOURS];
                let neighbours = terms.clone().filter(|&other| elsewhere(other).eq(elsewhere(term)));
                let count = list.iter_mut().zip(neighbours).map(|(slot, other)| *slot = other).count();
                let neighbours = &list[..count];
                let apart = partition
                    .groups()
                    .filter(|(terms, _)| terms.iter().any(|term| neighbours.contains(term)));
                if apart.clone().count() > 1 && self.count < MAX_MIXTURES / 2 {
                    let part = apart.map(|(_, share)| share).sum::<f64>() / partition.sum_of_shares();
                    grown |= self.search_block(pool, fitter, neighbours, axis, part, work)?;
                }
            }
        }
        Ok(grown)
    }

    /// Mixes the factors on each axis of each group.
    pub fn mix_groups(
        &mut self,
        pool: &mut Pool,
        fitter: &mut Fitter,
        partition: &Partition,
        work: &mut Workspace,
    ) -> Result<bool> {
        let mut grown = false;
        for (terms, share) in partition.groups().filter(|(terms, _)| terms.len() > 1) {
            // Equal groups gain from the same search.
            let alike = partition.groups().filter(|(_, other)| (other - share).abs() <= 1e-9 * share).count();
            let part = alike as f64 * share / partition.sum_of_shares();
            for &[axis, _] in filled(&fitter.fit(pool, terms).slots) {
                grown |= self.search_block(pool, fitter, terms, axis, part, work)?;
            }
        }
        Ok(grown)
    }
}
