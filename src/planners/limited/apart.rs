//! A smaller plan for each term as a product, and for the marginals together.
//!
//! Equal factors, in one term or in many, have one ladder and are stored once.

use super::knapsack::{self, Offers};
use super::ladder::{Ladder, SecondBlocks, Written, rank};
use super::{bytes, marginals};
use crate::error::{Error, Result, Status, ensure};
use crate::linalg::{Workspace, layout};
use crate::plan::{Draft, Findings, Method};
use crate::planners::bits::Bits;
use crate::planners::parts::{
    Part, ProductFindings, bits_each, check_product, joint, products, several_marginals, write_parts,
};
use crate::planners::{Needs, Planner, Request};
use crate::privacy::linear::strategy::MAX_FACTORS_IN_BLOCK;
use crate::wire::Id;
use crate::workload::subsets::{Selection, Subsets};
use crate::workload::{AxisKind, AxisQueries, Queries, Term};

pub(super) const PLANNER: Planner = Planner { method: Method::Auto, needs, write };

/// A product may have second blocks if at most this many of its factors are not the identity,
const MAX_DOUBLINGS: usize = 3;
/// and it has at most this many queries: with several blocks, the worst is found by visiting them all.
const MAX_DOUBLED_QUERIES: usize = 1 << 23;

/// Every factor of every product, in order.
fn factors<'a>(request: &Request<'a>) -> impl Iterator<Item = AxisQueries<'a>> + Clone + use<'a> {
    products(request).flat_map(|(_, term)| term.factors().map(|(_, factor)| factor))
}

/// The first of each set of equal factors.
fn distinct_factors<'a>(request: &Request<'a>) -> impl Iterator<Item = AxisQueries<'a>> + Clone + use<'a> {
    let all = factors(request);
    let is_first =
        move |&(place, factor): &(usize, AxisQueries)| !all.clone().take(place).any(|f| f == factor);
    factors(request).enumerate().filter(is_first).map(|(_, factor)| factor)
}

/// The bytes that are left for the ladders.
fn spare_bytes(request: &Request) -> u64 {
    let terms = products(request).map(|(_, term)| term.axes.len());
    let fixed = terms.map(|axes| bytes::table(axes) + bytes::block(request, axes)).sum::<u64>();
    request.limit().saturating_sub(bytes::frame(request) + fixed)
}

/// Each factor with a second block doubles a product's blocks. This is one factor's part of the most that they can add.
fn second_blocks_in(request: &Request, term: &Term) -> Option<SecondBlocks> {
    let factors = term.factors().filter(|(_, factor)| factor.kind != AxisKind::Identity).count().max(1);
    let is_allowed = factors <= MAX_DOUBLINGS
        && term.queries <= MAX_DOUBLED_QUERIES
        && term.axes.len() + factors <= MAX_FACTORS_IN_BLOCK;
    is_allowed.then(|| SecondBlocks {
        bytes: (((1 << factors) - 1) * bytes::block(request, term.axes.len())).div_ceil(factors as u64),
        count: u64::from(request.options.copies) << (factors - 1),
    })
}

fn ladder<'a>(request: &Request<'a>, factor: AxisQueries<'a>) -> Ladder<'a> {
    let mut bits = Bits::BLOCK;
    let mut is_only_factor = true;
    let mut second_blocks = Some(SecondBlocks::default());
    for (_, term) in products(request) {
        for _ in term.factors().filter(|(_, other)| *other == factor) {
            is_only_factor &= term.axes.len() == 1;
            bits = bits.min(bits_each(&term));
            second_blocks = second_blocks.zip(second_blocks_in(request, &term)).map(|(sum, own)| {
                SecondBlocks { bytes: sum.bytes + own.bytes, count: sum.count + own.count }
            });
        }
    }
    let reach = knapsack::reach(spare_bytes(request));
    Ladder {
        request: *request,
        queries: Queries::Axis(factor),
        bits,
        second_blocks,
        is_listable: true,
        is_only_factor,
        reach,
    }
}

layout! {
    /// The marginals' ladder, if they have one, comes after those of the factors.
    struct Choices(factors: usize, ladders: usize) {
        /// For each factor of each product.
        ladder_of: [u32; factors],
        ranks: [u32; ladders],
        rungs: [u8; ladders],
        offers: Offers(ladders),
        /// For each block of a ladder's rung, its items: the factor, the decoder and the profile.
        ids: [[[u32; 3]; 2]; ladders],
        /// Zero where there is no second block.
        second_shares: [f64; ladders],
        /// Zero where the second block has no [run](super::ladder::WrittenBlock::run).
        runs: [u32; ladders],
        lower_bounds: [f64; ladders],
        biases: [f64; ladders],
    }
}

fn ladder_count(request: &Request) -> usize {
    distinct_factors(request).count() + usize::from(several_marginals(request))
}

fn needs(request: &Request) -> Result<Needs> {
    let workload = &request.workload;
    // On one axis, one strategy for all the terms does at least as well.
    let is_joint = workload.sizes.len() == 1 && matches!(joint(request), Ok(Some(_)));
    ensure(
        !is_joint,
        Error::new(Status::Unsupported, "these terms are planned together: try another limit"),
    )?;
    let mut needs = if several_marginals(request) { marginals::needs(request)? } else { Needs::default() };
    for (_, term) in products(request) {
        check_product(&term)?;
        // A table and a route; and for each block a component, a source, a link, and room for more factors.
        needs.items += 2 + (5 << MAX_DOUBLINGS);
    }
    for factor in distinct_factors(request) {
        needs = needs.then(ladder(request, factor).needs()?);
    }
    let ladders = ladder_count(request);
    let ranking =
        Subsets::size(workload, Selection::FullRank).unwrap_or_default().only_if(workload.term_count() > 1);
    let steps = Needs::scratch(Offers::choose_size(ladders, spare_bytes(request)).or(ranking));
    Ok(needs.then(steps).holding(Choices::size(factors(request).count(), ladders)))
}

fn write(request: &Request, draft: &mut Draft, work: &mut Workspace) -> Result<Findings> {
    let mut choices = Choices::take(factors(request).count(), ladder_count(request), work)?;
    choices.collect_offers(request, work)?;
    let Choices { ladder_of, offers, rungs, .. } = &mut choices;
    offers.choose(spare_bytes(request), |rungs| error(request, offers, ladder_of, rungs), rungs, work)?;

    for (number, factor) in distinct_factors(request).enumerate() {
        let rank = choices.ranks[number] as usize;
        choices.note(number, ladder(request, factor).write(rank, choices.rungs[number].into(), draft, work)?);
    }
    let mut rest = &*choices.ladder_of;
    write_parts(request, work, |part, work| match part {
        Part::Marginals => {
            marginals::write(request, choices.rungs[choices.rungs.len() - 1].into(), draft, work)
        }
        Part::Product(index, term) => {
            let ladders = rest.split_off(..term.axes.len()).unwrap_or_default();
            choices.write_product(request, index, &term, ladders, draft)
        }
    })
}

/// It rises with the objective that these rungs give, once the budget is shared as well as it can be.
fn error(request: &Request, offers: &Offers, mut ladder_of: &[u32], rungs: &[u8]) -> f64 {
    let order = request.aim().order_of_sharing();
    let of_ladder = |ladder: usize| offers.error(ladder, rungs[ladder]);
    let of_products = products(request).map(|(_, term)| {
        let ladders = ladder_of.split_off(..term.axes.len()).unwrap_or_default();
        ladders.iter().fold(libm::sqrt(term.weight), |error, &ladder| error * of_ladder(ladder as usize))
    });
    let of_marginals = several_marginals(request).then(|| of_ladder(rungs.len() - 1));
    of_products.chain(of_marginals).map(|error| libm::pow(error, order)).sum()
}

impl Choices<'_> {
    fn collect_offers(&mut self, request: &Request, work: &mut Workspace) -> Result<()> {
        for (number, factor) in distinct_factors(request).enumerate() {
            let equal = self.ladder_of.iter_mut().zip(factors(request)).filter(|(_, other)| *other == factor);
            equal.for_each(|(slot, _)| *slot = number as u32);
            let ladder = ladder(request, factor);
            let rank = rank(&ladder.queries, work)?;
            self.ranks[number] = rank as u32;
            ladder.offers(rank, work, |rung, offer| self.offers.set(number, rung, offer))?;
        }
        if several_marginals(request) {
            let last = self.rungs.len() - 1;
            marginals::offers(request, work, |rung, offer| self.offers.set(last, rung, offer))?;
        }
        Ok(())
    }

    fn note(&mut self, ladder: usize, Written { main, second }: Written) {
        let plans = [main, second.map_or(main, |second| second.plan)];
        self.ids[ladder] = plans.map(|plan| [plan.factor, plan.decoder, plan.profile].map(|id| id as u32));
        self.second_shares[ladder] = second.map_or(0.0, |second| second.share);
        self.runs[ladder] = second.and_then(|second| second.run).unwrap_or(0) as u32;
        self.lower_bounds[ladder] = main.findings.lower_bound;
        self.biases[ladder] = main.findings.bias_per_record;
    }

    fn write_product(
        &self,
        request: &Request,
        index: usize,
        term: &Term,
        ladders: &[u32],
        draft: &mut Draft,
    ) -> Result<Findings> {
        let ladders = ladders.iter().map(|&ladder| ladder as usize);
        let is_doubled = |ladder: usize| self.second_shares[ladder] > 0.0;
        let blocks = 0..1 << ladders.clone().filter(|&ladder| is_doubled(ladder)).count();
        // Each doubled factor takes a bit of the block's number, which picks its first block or its second.
        let picks = |block: usize| {
            ladders.clone().scan(block, move |bits, ladder| {
                let pick = if is_doubled(ladder) { core::mem::replace(bits, *bits / 2) % 2 } else { 0 };
                Some((ladder, pick))
            })
        };
        let items =
            |block, kind: usize| picks(block).map(move |(ladder, pick)| self.ids[ladder][pick][kind] as Id);
        let table = draft.table(term.axes.iter())?;
        let share = draft.new_share();
        let mut components = [0; 1 << MAX_DOUBLINGS];
        for block in blocks.clone() {
            let relative =
                picks(block).map(|(ladder, pick)| [1.0, self.second_shares[ladder]][pick]).product();
            let factors = picks(block).flat_map(|(ladder, pick)| {
                let run = Some(self.runs[ladder] as Id).filter(|&run| pick == 1 && run > 0);
                [self.ids[ladder][pick][0] as Id].into_iter().chain(run)
            });
            let id = draft.block(request.family().noise, share.relative(relative), table, factors)?;
            components[block] = draft.component(term.axes.iter(), items(block, 1), [(id, 1.0)])?;
        }
        draft.route(index, false, blocks.map(|block| (components[block], items(block, 2))))?;

        let mut product = ProductFindings::new(term);
        for (ladder, (_, factor)) in ladders.clone().zip(term.factors()) {
            let findings = Findings {
                rank: self.ranks[ladder].into(),
                lower_bound: self.lower_bounds[ladder],
                bias_per_record: self.biases[ladder],
                ..Findings::default()
            };
            product.include(&factor, &findings);
        }
        Ok(product.all)
    }
}
