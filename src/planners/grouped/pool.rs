//! The strategies that blocks choose from, and what each costs every kind of factor.
//!
//! They are written to a draft of their own, and only those that are chosen reach the plan. Strategy `k` is the one made for
//! kind `k`; the mixtures follow.

use super::kinds::{Kinds, distinct, uses};
use super::mixtures::{Allowance, MAX_MIXTURES};
use super::solved::{Solved, is_listable, most_rows, variances_size};
use crate::error::Result;
use crate::linalg::{Size, Workspace, layout, max_abs};
use crate::plan::{Draft, Findings, Objective, Outline};
use crate::planners::bits::Bits;
use crate::planners::parts::{AxisPlan, Family};
use crate::planners::{Needs, Request};
use crate::privacy::linear::strategy::Noise;
use crate::wire::Id;
use crate::workload::{AxisKind, AxisQueries, Queries, Workload};

layout! {
    struct Lists(outline: &Outline, kinds: usize) {
        plan: Bytes(Draft::plan_size(outline)),
        ids: [[u32; 3]; kinds + MAX_MIXTURES],
        shapes: [[u32; 2]; kinds + MAX_MIXTURES],
        norms: [f64; kinds + MAX_MIXTURES],
        findings: [[f64; 3]; kinds + MAX_MIXTURES],
        costs: [f64; kinds * (kinds + MAX_MIXTURES)],
    }
}

layout! {
    pub(super) struct Listed(rows: usize) {
        pub variances: [f64; rows],
    }
}

pub(super) struct Pool<'w, 'k, 'a> {
    pub family: &'k Family,
    pub request: &'k Request<'a>,
    pub kinds: &'k Kinds<'w, 'a>,
    pub draft: Draft<'k, 'w>,
    /// From [`Self::needs`].
    pub needs: Needs,
    count: usize,
    /// For each strategy, its factor, decoder and profile.
    ids: &'w mut [[u32; 3]],
    /// Its cells and its rank. A total has no strategy, and no cells.
    shapes: &'w mut [[u32; 2]],
    /// The length of its longest column, in the norm that the noise hides.
    norms: &'w mut [f64],
    /// The rank of its queries, their lower bound, and their bias.
    findings: &'w mut [[f64; 3]],
    /// For each strategy and kind: the objective with the whole budget, or infinity.
    costs: &'w mut [f64],
}

fn own_bits(workload: &Workload, kind: AxisQueries) -> Bits {
    uses(workload, kind).min().unwrap_or(Bits::BLOCK)
}

/// The most rows of any strategy for axes of this length.
pub(super) fn rows_for(workload: &Workload, cells: usize) -> usize {
    let factors =
        workload.terms().flat_map(|term| term.factors()).filter(|(_, factor)| factor.cells == cells);
    most_rows(cells, factors.map(|(_, factor)| factor.rows()).fold(1, usize::saturating_add))
}

/// For listing the variances of any kind under any strategy.
pub(super) fn listing_size(workload: &Workload) -> Size {
    let each = distinct(workload)
        .filter(is_listable)
        .map(|kind| Listed::size(kind.rows()).and(variances_size(&kind, rows_for(workload, kind.cells))));
    each.fold(Size::ZERO, Size::or)
}

impl<'w: 'k, 'k, 'a> Pool<'w, 'k, 'a> {
    /// What the strategies write, and the scratch for finding and pricing one.
    pub fn needs(family: &Family, request: &Request) -> Result<Needs> {
        let workload = &request.workload;
        let mut needs = Allowance::of(family, request)?.needs();
        for kind in distinct(workload).filter(|kind| kind.kind != AxisKind::Total) {
            needs = needs.then((family.axis_needs)(request, &Queries::Axis(kind), own_bits(workload, kind))?);
        }
        Ok(needs.then(Needs::scratch(listing_size(workload))))
    }

    fn outline(request: &Request<'a>, needs: Needs) -> Outline<'a> {
        Outline { notes: &[], copies: 1, ..request.outline(needs) }
    }

    /// What it holds.
    pub fn size(request: &Request<'a>, kinds: usize, needs: Needs) -> Size {
        let outline = Self::outline(request, needs);
        Lists::size(&outline, kinds).and(Draft::size(&outline))
    }

    pub fn new(
        family: &'k Family,
        request: &'k Request<'a>,
        kinds: &'k Kinds<'w, 'a>,
        work: &mut Workspace<'w>,
    ) -> Result<Self> {
        let needs = Self::needs(family, request)?;
        let outline = Self::outline(request, needs);
        let Lists { plan, ids, shapes, norms, findings, costs } = Lists::take(&outline, kinds.len(), work)?;
        let draft = Draft::new(&outline, plan, work)?;
        costs.fill(f64::INFINITY);
        let mut pool =
            Self { family, request, kinds, draft, needs, count: 0, ids, shapes, norms, findings, costs };
        for kind in (0..kinds.len()).map(|kind| kinds.queries(kind)) {
            if kind.kind == AxisKind::Total {
                pool.count += 1;
            } else {
                let plan = pool.write(&Queries::Axis(kind), own_bits(&request.workload, kind), work)?;
                pool.add(plan, work)?;
            }
        }
        Ok(pool)
    }

    /// Finds a strategy for these queries.
    pub fn write(&mut self, queries: &Queries, bits: Bits, work: &mut Workspace) -> Result<AxisPlan> {
        (self.family.write_axis)(self.request, queries, bits, &mut self.draft, &mut work.scope())
    }

    /// Numbers a strategy that has been written, and prices it.
    pub fn add(&mut self, plan: AxisPlan, work: &mut Workspace) -> Result<()> {
        let AxisPlan { factor, decoder, profile, findings } = plan;
        let cells = self.draft.written_factor(factor)?.cols;
        let strategy = self.count as u32;
        let number = self.count;
        let norms = self.draft.written_factor(factor)?.norms();
        self.ids[number] = [factor, decoder, profile].map(|id| id as u32);
        self.findings[number] = [findings.rank as f64, findings.lower_bound, findings.bias_per_record];
        self.shapes[number] = [cells as u32, self.solved(strategy)?.rank() as u32];
        self.norms[number] =
            if self.is_gaussian() { libm::sqrt(norms.square_sum as f64) } else { norms.absolute_sum as f64 };
        self.count += 1;
        // Many searches end with the cells alone, and the first strategy for an axis is that already.
        let is_repeat = self.solved(strategy)?.is_identity() && self.of_cells(cells).next() != Some(strategy);
        if is_repeat {
            self.shapes[number][0] = 0;
        }
        for kind in (0..self.kinds.len()).filter(|_| !is_repeat) {
            self.costs[number * self.kinds.len() + kind] =
                self.variance(strategy, kind, work)? * self.norms[number] * self.norms[number];
        }
        Ok(())
    }

    fn variance(&self, strategy: u32, kind: usize, work: &mut Workspace) -> Result<f64> {
        let queries = self.kinds.queries(kind);
        let solved = self.solved(strategy)?;
        let pick = |total: f64, largest: f64| if self.is_worst() { largest } else { total };
        if queries.cells != solved.factor.cols {
            return Ok(f64::INFINITY);
        } else if kind == strategy as usize {
            let own = self.draft.written_profile(self.items(strategy)[2])?;
            return Ok(pick(own.length * own.length, own.largest * own.largest));
        } else if solved.is_identity() {
            let sizes = queries.magnitudes();
            return Ok(pick(sizes.squares, sizes.row_squares));
        } else if !(solved.is_quick(&queries) && (self.is_full(strategy) || solved.spans(&queries, work)?)) {
            return Ok(f64::INFINITY);
        }
        work.report("comparing strategies", kind as f64 / self.kinds.len() as f64)?;
        let mut work = work.scope();
        let Listed { variances } = Listed::take(queries.rows(), &mut work)?;
        solved.write_variances(&queries, variances, &mut work)?;
        Ok(pick(variances.iter().sum(), max_abs(variances)))
    }

    /// The strategies for axes of this length, the identity first.
    pub fn of_cells(&self, cells: usize) -> impl Iterator<Item = u32> + Clone {
        (0..self.count as u32).filter(move |&strategy| self.shapes[strategy as usize][0] as usize == cells)
    }

    /// The strategy made for a kind, unless that is the identity or there is none.
    pub fn own(&self, kind: u32) -> Option<u32> {
        (self.shapes[kind as usize][0] > 0).then_some(kind)
    }

    pub fn cost(&self, strategy: u32, kind: u32) -> f64 {
        self.costs[strategy as usize * self.kinds.len() + kind as usize]
    }

    /// The factor, the decoder and the profile, in the pool's draft.
    pub fn items(&self, strategy: u32) -> [Id; 3] {
        self.ids[strategy as usize].map(|id| id as Id)
    }

    pub fn solved(&self, strategy: u32) -> Result<Solved<'_>> {
        let [factor, decoder, _] = self.items(strategy);
        Ok(Solved {
            factor: self.draft.written_factor(factor)?,
            decoder: self.draft.written_decoder(decoder)?,
        })
    }

    pub fn rank(&self, strategy: u32) -> usize {
        self.shapes[strategy as usize][1] as usize
    }

    pub fn is_full(&self, strategy: u32) -> bool {
        self.rank(strategy) >= self.shapes[strategy as usize][0] as usize
    }

    pub fn norm(&self, strategy: u32) -> f64 {
        self.norms[strategy as usize]
    }

    pub fn findings(&self, strategy: u32) -> Findings {
        let [rank, lower_bound, bias_per_record] = self.findings[strategy as usize];
        Findings { rank: rank as u64, lower_bound, bias_per_record, ..Findings::default() }
    }

    pub fn is_gaussian(&self) -> bool {
        self.family.noise == Noise::Gaussian
    }

    pub fn is_worst(&self) -> bool {
        self.request.options.objective == Objective::Worst
    }

    /// The cost of two sets of queries under one block.
    pub fn join(&self, a: f64, b: f64) -> f64 {
        if self.is_worst() { a.max(b) } else { a + b }
    }

    /// The objective is this power of the sum of the blocks' [shares](Self::share).
    pub fn power(&self) -> f64 {
        f64::from(1 + u8::from(!self.is_gaussian()) + u8::from(!self.is_worst()))
    }

    /// A block's best share of the budget goes as this, if it is estimated by itself.
    pub fn share(&self, cost: f64) -> f64 {
        libm::pow(cost, 1.0 / self.power())
    }
}
