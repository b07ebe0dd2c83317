//! Divides a workload into parts that a family of noise can plan: marginals, products, or one joint matrix.

use super::bits::Bits;
use super::{Needs, Request};
use crate::error::{Error, Result, Status, ensure};
use crate::geometry::reduced::Reduced;
use crate::linalg::{Workspace, layout};
use crate::plan::{Draft, Findings};
use crate::privacy::linear::strategy::{MAX_FACTORS_IN_BLOCK, MAX_WORDS, Noise, TOO_MANY_WORDS};
use crate::wire::Id;
use crate::workload::subsets::{Selection, Subsets};
use crate::workload::{AxisKind, AxisQueries, Queries, Term};

/// The most `rank²·cells` for which several terms are optimised as one matrix.
const JOINT_WORK: u64 = 1 << 31;

/// The items that answer some queries from one factor.
#[derive(Clone, Copy, Default)]
pub(super) struct AxisPlan {
    pub factor: Id,
    pub decoder: Id,
    /// The first term's; the other terms' follow it.
    pub profile: Id,
    pub findings: Findings,
}

/// How a family of noise plans each kind of part.
pub(super) struct Family {
    pub noise: Noise,
    /// Whether these queries get a pattern of a few bytes, because their axis is too long for a matrix.
    pub is_long: fn(&Request, &Queries) -> bool,
    pub axis_needs: fn(&Request, &Queries, Bits) -> Result<Needs>,
    pub write_axis: fn(&Request, &Queries, Bits, &mut Draft, &mut Workspace) -> Result<AxisPlan>,
    /// These two cover the terms that are marginals, and write their routes.
    pub marginals_needs: fn(&Request) -> Result<Needs>,
    pub write_marginals: fn(&Request, &mut Draft, &mut Workspace) -> Result<Findings>,
}

/// All terms as one matrix, if they are to be optimised that way. Weights on single queries leave no choice.
pub(super) fn joint<'a>(request: &Request<'a>) -> Result<Option<Queries<'a>>> {
    let workload = &request.workload;
    let whole = Queries::of(workload).and_then(|queries| Reduced::check_size(&queries).map(|()| queries));
    if workload.terms().any(|term| term.query_weights.len() > 0) {
        return whole.map(Some);
    }
    let mixed = workload.term_count() > 1 && !workload.terms().all(|term| term.is_marginal());
    let work = |queries: &Queries| (Reduced::most_rank(queries) as u64).pow(2) * queries.cells() as u64;
    Ok(whole.ok().filter(|queries| mixed && work(queries) <= JOINT_WORK))
}

pub(super) fn several_marginals(request: &Request) -> bool {
    request.workload.terms().filter(Term::is_marginal).count() > 1
}

/// The terms that are planned as products, with their numbers: all but the marginals, if there are several of those.
pub(super) fn products<'a>(
    request: &Request<'a>,
) -> impl Iterator<Item = (usize, Term<'a>)> + Clone + use<'a> {
    let marginals_together = several_marginals(request);
    request.workload.terms().enumerate().filter(move |(_, term)| !(marginals_together && term.is_marginal()))
}

pub(super) fn check_product(term: &Term) -> Result<()> {
    let too_long = "a product has more than the limit of 64 factors: use fewer columns";
    ensure(term.axes.len() <= MAX_FACTORS_IN_BLOCK, Error::new(Status::TooLarge, too_long))?;
    ensure(term.cells() < MAX_WORDS, TOO_MANY_WORDS)
}

/// The bits for each factor of a product.
pub(super) fn bits_each(term: &Term) -> Bits {
    Bits::shared_by(
        term.factors().filter(|(_, factor)| factor.kind != AxisKind::Identity).count().max(1) as u32
    )
}

layout! {
    /// For each factor of a product, its items: the factor, the decoder and the profile.
    struct Product(factors: usize) {
        ids: [[u32; 3]; factors],
    }
}

impl Family {
    pub fn needs(&self, request: &Request) -> Result<Needs> {
        let Some(queries) = joint(request)? else { return self.needs_apart(request) };
        let items = 3 + 2 * request.workload.term_count() as u64;
        Ok((self.axis_needs)(request, &queries, Bits::BLOCK)?.then(Needs::items(items)))
    }

    pub fn needs_apart(&self, request: &Request) -> Result<Needs> {
        let mut needs =
            if several_marginals(request) { (self.marginals_needs)(request)? } else { Needs::default() };
        for (_, term) in products(request) {
            check_product(&term)?;
            for (_, factor) in term.factors() {
                let axis = (self.axis_needs)(request, &Queries::Axis(factor), bits_each(&term))?;
                needs = needs.then(axis.holding(Product::size(term.axes.len())));
            }
            needs.items += 6;
        }
        if request.workload.term_count() > 1 {
            needs.scratch =
                needs.scratch.or(Subsets::size(&request.workload, Selection::FullRank).unwrap_or_default());
        }
        Ok(needs)
    }

    pub fn write(&self, request: &Request, draft: &mut Draft, work: &mut Workspace) -> Result<Findings> {
        match joint(request)? {
            Some(queries) => self.write_joint(request, &queries, draft, work),
            None => self.write_apart(request, draft, work),
        }
    }

    /// Plans the marginals together, if there are several, and each other term as a product.
    pub fn write_apart(
        &self,
        request: &Request,
        draft: &mut Draft,
        work: &mut Workspace,
    ) -> Result<Findings> {
        write_parts(request, work, |part, work| match part {
            Part::Marginals => (self.write_marginals)(request, draft, work),
            Part::Product(index, term) => self.write_product(request, index, &term, draft, work),
        })
    }

    fn write_joint(
        &self,
        request: &Request,
        queries: &Queries,
        draft: &mut Draft,
        work: &mut Workspace,
    ) -> Result<Findings> {
        let plan = (self.write_axis)(request, queries, Bits::BLOCK, draft, work)?;
        let axes = 0..request.workload.sizes.len();
        let share = draft.new_share();
        let table = draft.table(axes.clone())?;
        let block = draft.block(self.noise, share, table, [plan.factor].into_iter())?;
        let component = draft.component(axes, [plan.decoder].into_iter(), [(block, 1.0)])?;
        for term in 0..request.workload.term_count() {
            draft.route(term, false, [(component, [plan.profile + term])])?;
        }
        Ok(plan.findings)
    }

    /// Variances, sensitivities and the lower bounds all multiply over a product, so each factor is planned alone.
    fn write_product(
        &self,
        request: &Request,
        index: usize,
        term: &Term,
        draft: &mut Draft,
        work: &mut Workspace,
    ) -> Result<Findings> {
        let Product { ids } = Product::take(term.axes.len(), work)?;
        let mut product = ProductFindings::new(term);
        for (ids, (_, factor)) in ids.iter_mut().zip(term.factors()) {
            let plan = (self.write_axis)(
                request,
                &Queries::Axis(factor),
                bits_each(term),
                draft,
                &mut work.scope(),
            )?;
            *ids = [plan.factor, plan.decoder, plan.profile].map(|id| id as u32);
            product.include(&factor, &plan.findings);
        }
        let column = |k: usize| ids.iter().map(move |ids| ids[k] as usize);
        let table = draft.table(term.axes.iter())?;
        let share = draft.new_share();
        let block = draft.block(self.noise, share, table, column(0))?;
        let component = draft.component(term.axes.iter(), column(1), [(block, 1.0)])?;
        draft.route(index, false, [(component, column(2))])?;
        Ok(product.all)
    }
}

/// What is planned by itself, when the terms are planned apart.
pub(super) enum Part<'a> {
    Marginals,
    /// A term and its number.
    Product(usize, Term<'a>),
}

/// Calls `write` for each part, and joins their findings.
pub(super) fn write_parts<'a>(
    request: &Request<'a>,
    work: &mut Workspace,
    mut write: impl FnMut(Part<'a>, &mut Workspace) -> Result<Findings>,
) -> Result<Findings> {
    let workload = &request.workload;
    // The rank of the terms that determine their tables can be counted exactly, without their overlaps.
    let countable = workload.term_count() > 1 && Subsets::size(workload, Selection::FullRank).is_ok();
    let shared_rank = if countable {
        Some(Subsets::new(workload, Selection::FullRank, &mut work.scope())?.rank())
    } else {
        None
    };
    let mut all = Findings::default();
    if several_marginals(request) {
        all = write(Part::Marginals, &mut work.scope())?;
        all.rank = if countable { 0 } else { all.rank };
    }
    for (index, term) in products(request) {
        let part = write(Part::Product(index, term), &mut work.scope())?;
        all.rank += if shared_rank.is_some() && Selection::FullRank.includes(&term) { 0 } else { part.rank };
        all.lower_bound = all.lower_bound.max(part.lower_bound);
        all.bias_per_record = all.bias_per_record.max(part.bias_per_record);
        all.shares_are_optimal = false;
    }
    if let Some(shared_rank) = shared_rank {
        all.rank = (all.rank + shared_rank).min(workload.cells() as u64);
    }
    Ok(all)
}

/// The findings of a product, from those of the factors so far.
pub(super) struct ProductFindings {
    pub all: Findings,
    largest_entry: f64,
}

impl ProductFindings {
    pub fn new(term: &Term) -> Self {
        Self {
            all: Findings { rank: 1, lower_bound: term.weight, ..Findings::default() },
            largest_entry: 1.0,
        }
    }

    pub fn include(&mut self, factor: &AxisQueries, findings: &Findings) {
        let bias = findings.bias_per_record;
        let entry = factor.largest_entry();
        self.all.bias_per_record = self.all.bias_per_record * (entry + bias) + self.largest_entry * bias;
        self.all.rank *= findings.rank;
        self.all.lower_bound *= findings.lower_bound;
        self.largest_entry *= entry;
    }
}

/// The plan for a factor that asks for each cell: measure each cell.
pub(super) fn write_identity(cells: usize, draft: &mut Draft) -> Result<AxisPlan> {
    Ok(AxisPlan {
        factor: draft.identity_factor(cells)?,
        decoder: draft.copy_decoder(cells)?,
        profile: draft.constant_profile(cells, 1.0)?,
        findings: Findings { rank: cells as u64, ..Findings::default() },
    })
}
