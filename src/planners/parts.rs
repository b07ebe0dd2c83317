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
use crate::workload::{AxisKind, Queries, Term};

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

fn several_marginals(request: &Request) -> bool {
    request.workload.terms().filter(Term::is_marginal).count() > 1
}

/// The bits for each factor of a product. Many factors get more in all, and then cannot meet the smallest budgets.
fn bits_each(term: &Term) -> Bits {
    let dense = term.factors().filter(|(_, factor)| factor.kind != AxisKind::Identity).count().max(1) as u32;
    Bits(if dense <= 4 { Bits::BLOCK.0 / dense } else { (56 / dense).max(3) })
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
        let marginals_together = several_marginals(request);
        let mut needs = if marginals_together { (self.marginals_needs)(request)? } else { Needs::default() };
        for term in request.workload.terms().filter(|term| !(marginals_together && term.is_marginal())) {
            let too_long = Error::new(
                Status::TooLarge,
                "a product has more than the limit of 64 factors: use fewer columns",
            );
            ensure(term.axes.len() <= MAX_FACTORS_IN_BLOCK, too_long)?;
            ensure(term.cells() < MAX_WORDS, TOO_MANY_WORDS)?;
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
        let workload = &request.workload;
        let marginals_together = several_marginals(request);
        // The rank of the terms that determine their tables can be counted exactly, without their overlaps.
        let countable = workload.term_count() > 1 && Subsets::size(workload, Selection::FullRank).is_ok();
        let shared_rank = if countable {
            Some(Subsets::new(workload, Selection::FullRank, &mut work.scope())?.rank())
        } else {
            None
        };
        let mut all = Findings::default();
        if marginals_together {
            all = (self.write_marginals)(request, draft, &mut work.scope())?;
            all.rank = if countable { 0 } else { all.rank };
        }
        for (index, term) in
            workload.terms().enumerate().filter(|(_, term)| !(marginals_together && term.is_marginal()))
        {
            let part = self.write_product(request, index, &term, draft, &mut work.scope())?;
            all.rank +=
                if shared_rank.is_some() && Selection::FullRank.includes(&term) { 0 } else { part.rank };
            all.lower_bound = all.lower_bound.max(part.lower_bound);
            all.bias_per_record = all.bias_per_record.max(part.bias_per_record);
            all.shares_are_optimal = false;
        }
        if let Some(shared_rank) = shared_rank {
            all.rank = (all.rank + shared_rank).min(workload.cells() as u64);
        }
        Ok(all)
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
        let mut all = Findings { rank: 1, lower_bound: term.weight, ..Findings::default() };
        let mut largest_entry = 1.0;
        for (ids, (_, factor)) in ids.iter_mut().zip(term.factors()) {
            let plan = (self.write_axis)(
                request,
                &Queries::Axis(factor),
                bits_each(term),
                draft,
                &mut work.scope(),
            )?;
            *ids = [plan.factor, plan.decoder, plan.profile].map(|id| id as u32);
            let bias = plan.findings.bias_per_record;
            let entry = factor.largest_entry();
            all.bias_per_record = all.bias_per_record * (entry + bias) + largest_entry * bias;
            all.rank *= plan.findings.rank;
            all.lower_bound *= plan.findings.lower_bound;
            largest_entry *= entry;
        }
        let column = |k: usize| ids.iter().map(move |ids| ids[k] as usize);
        let table = draft.table(term.axes.iter())?;
        let share = draft.new_share();
        let block = draft.block(self.noise, share, table, column(0))?;
        let component = draft.component(term.axes.iter(), column(1), [(block, 1.0)])?;
        draft.route(index, false, [(component, column(2))])?;
        Ok(all)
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
