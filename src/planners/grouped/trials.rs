//! Tries other divisions of a few terms by their true error.
//!
//! A [`Partition`] prices each block by itself. Least squares saves more where there are more blocks, so a division that seems a
//! little dearer may be the best.

use super::overlaps::{self, Load};
use super::partition::{Division, MAX_EXHAUSTED, Partition};
use super::pool::Pool;
use super::products::Fitter;
use super::tables::Blocks;
use super::{assembly, judging_size};
use crate::error::Result;
use crate::linalg::{Size, Workspace, layout};
use crate::plan::agreement::submasks;
use crate::plan::{MAX_ANSWERS, Method, Plan};
use crate::planners::planner::{Room, SparePlan, build_with, if_it_applies};
use crate::planners::{Needs, Request};
use crate::privacy::account::budget::Contributions;

/// About the multiplications for all trials.
const WORK: f64 = 4e9;
const LEAST_WORK: f64 = 1e7;
/// Least squares is not expected to make up more than this ratio in the objective.
const MOST_DEARER: f64 = 1.6;
/// A division must save this much to replace one that seemed cheaper.
const LEAST_GAIN: f64 = 0.9999;
const SHARING_ROUNDS: usize = 4;
/// A marginal may have two tables.
const MAX_BLOCKS: usize = 2 * MAX_EXHAUSTED;

layout! {
    struct Candidates(terms: usize) {
        /// Each one's sum of shares, and the terms on one side of its cut.
        cuts: [[f64; 2]; 1 << (terms - 1)],
    }
}

fn applies(request: &Request) -> bool {
    request.workload.term_count() <= MAX_EXHAUSTED
}

fn room(request: &Request, plan: Needs) -> Result<Room> {
    let judging = judging_size(&request.workload, plan.items)?;
    let room = Room::of(request, plan);
    Ok(Room { scratch: room.scratch.or(judging), ..room })
}

/// `plan` is what one plan needs once its blocks are chosen.
pub(super) fn size(request: &Request, plan: Needs) -> Result<Size> {
    if !applies(request) {
        return Ok(Size::ZERO);
    }
    let room = room(request, plan)?;
    let terms = request.workload.term_count();
    let held = Candidates::size(terms).and(Blocks::size(terms, terms)).and(SparePlan::size(room.plan));
    Ok(held.and(room.scratch))
}

struct Judge<'p, 'w, 'a> {
    pool: &'p Pool<'w, 'p, 'a>,
    plan: Needs,
    spare: &'p mut [u8],
    work_left: f64,
}

impl Judge<'_, '_, '_> {
    /// Infinite if the blocks are out of reach. For the worst query, it also improves their shares.
    fn objective(&mut self, blocks: &mut Blocks, work: &mut Workspace) -> Result<f64> {
        let Load::Within { cubes, most_shared } = overlaps::load(self.pool, blocks, work)? else {
            return Ok(f64::INFINITY);
        };
        let queries = self.pool.request.workload.queries().min(MAX_ANSWERS);
        let cost = LEAST_WORK + cubes + (50 + most_shared / 4) as f64 * queries as f64;
        let count = blocks.iter().count();
        let mut best = [0.0; MAX_BLOCKS];
        best[..count].copy_from_slice(&blocks.shares[..count]);
        let mut least = f64::INFINITY;
        for _ in 0..if self.pool.is_worst() && count > 1 { SHARING_ROUNDS } else { 1 } {
            if cost > self.work_left {
                break;
            }
            self.work_left -= cost;
            let Some(errors) = if_it_applies(self.errors(blocks, work))? else { break };
            let objective = errors.iter().fold(0.0, |all, &own| self.pool.join(all, own));
            if objective >= least {
                break;
            }
            least = objective;
            best[..count].copy_from_slice(&blocks.shares[..count]);
            // Least squares helps some terms more than others, and the blocks of those can spare budget.
            for (share, &own) in blocks.shares.iter_mut().zip(&errors).filter(|(_, own)| **own > 0.0) {
                *share *= self.pool.share(own / objective);
            }
        }
        blocks.shares[..count].copy_from_slice(&best[..count]);
        Ok(least)
    }

    /// For each block, the objective of the terms that it answers.
    fn errors(&mut self, blocks: &Blocks, work: &mut Workspace) -> Result<[f64; MAX_BLOCKS]> {
        let pool = self.pool;
        let request = pool.request;
        let length = build_with(Method::Auto, request, self.plan, self.spare, work, |draft, work| {
            assembly::write(request, pool, blocks, draft, work)
        })?;
        let plan = Plan::open_draft(&self.spare[..length])?;
        let mut errors = [0.0; MAX_BLOCKS];
        plan.with_deviations(
            request.loss,
            request.options.neighbours,
            Contributions::ONE_RECORD,
            work,
            |deviations| {
                for (index, term) in plan.workload.terms().enumerate() {
                    let own = deviations.of_term(&term, &plan.recipe.route(index)?);
                    let sum = &mut errors[blocks.homes[index] as usize];
                    *sum = pool
                        .join(*sum, if pool.is_worst() { own.weighted_largest } else { own.weighted_total });
                }
                Ok(())
            },
        )?;
        Ok(errors)
    }
}

/// Replaces `blocks` if it finds better: by any cut of the terms in two, and then by cutting the winner's groups further.
pub(super) fn improve(
    pool: &Pool,
    plan: Needs,
    fitter: &mut Fitter,
    partition: &mut Partition,
    blocks: &mut Blocks,
    work: &mut Workspace,
) -> Result<()> {
    let request = pool.request;
    if !applies(request) {
        return Ok(());
    }
    let terms = request.workload.term_count();
    let work = &mut work.scope();
    let Candidates { cuts } = Candidates::take(terms, work)?;
    let mut trial = Blocks::take(terms, terms, work)?;
    let spare = SparePlan::take(room(request, plan)?.plan, work)?.bytes;
    let mut judge = Judge { pool, plan, spare, work_left: WORK };
    let limit = blocks.sum_of_shares() * pool.share(MOST_DEARER);
    let mut least = judge.objective(blocks, work)?;
    let mut best = Division::whole(terms);
    while least.is_finite() {
        let before = best;
        let sides = before.groups().flat_map(|group| submasks(group & (group - 1)));
        let priced = sides.map(|side| [partition.sum_of(&partition.cut(&before, side)), side.into()]);
        let count =
            cuts.iter_mut().zip(priced.filter(|cut| cut[0] <= limit)).map(|(slot, cut)| *slot = cut).count();
        cuts[..count].sort_unstable_by(|a, b| a[0].total_cmp(&b[0]).then(a[1].total_cmp(&b[1])));
        for same in cuts[..count].chunk_by(|a, b| b[0] - a[0] <= 1e-12 * a[0]) {
            let division = partition.cut(&before, same[0][1] as u32);
            partition.adopt(&division);
            trial.set_groups(pool, fitter, partition);
            let objective = judge.objective(&mut trial, work)?;
            if objective < least * LEAST_GAIN {
                least = objective;
                best = division;
                blocks.set_groups(pool, fitter, partition);
                blocks.shares[..terms].copy_from_slice(trial.shares);
            }
        }
        if best == before {
            break;
        }
    }
    Ok(())
}
