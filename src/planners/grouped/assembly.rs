//! Writes the chosen blocks, with each strategy and profile once, and what makes their estimates agree.

use super::NONE;
use super::bases::{self, Coordinates, coordinate_limit};
use super::kinds::{distinct, uses};
use super::mixtures::MAX_MIXTURES;
use super::overlaps::{self, strategies_on};
use super::pool::{Listed, Pool, listing_size};
use super::tables::{Blocks, MostBlocks};
use crate::error::Result;
use crate::linalg::{Size, Workspace, layout};
use crate::plan::agreement::{Agreement, Classes};
use crate::plan::recipe::kind;
use crate::plan::{Draft, Findings, MAX_ANSWERS};
use crate::planners::laplace::cells::write_profiles;
use crate::planners::parts::{Part, ProductFindings, write_parts};
use crate::planners::{Needs, Request};
use crate::wire::Id;
use crate::workload::{Queries, Workload, WorkloadBuilder};

/// No block's noise has more than about the inverse of this times the variance of another's, relative to their strategies. Least
/// squares could not tell a fainter one from rounding.
const LEAST_PRECISION: f64 = 1e-9;

layout! {
    struct Written(axes: usize, kinds: usize, blocks: MostBlocks) {
        /// For each strategy: its factor and decoder; and its profile for each kind.
        items: [[u32; 2]; kinds + MAX_MIXTURES],
        profiles: [u32; kinds * (kinds + MAX_MIXTURES)],
        bases: [u32; axes],
        /// For each axis of each block.
        readings: [u32; blocks.axes],
    }
}

/// Besides the strategies themselves.
pub(super) fn needs(request: &Request, kinds: usize, blocks: MostBlocks) -> Needs {
    let workload = &request.workload;
    let axes = workload.sizes.len();
    let strategies = kinds + MAX_MIXTURES;
    let mut needs = Needs {
        items: (4 * blocks.count + 2 * workload.term_count() + strategies + 1) as u64,
        payload: WorkloadBuilder::size(axes, blocks.count, blocks.axes, 0) + 4 * blocks.axes as u64,
        scratch: listing_size(workload),
    };
    for kind in distinct(workload) {
        let profiles = uses(workload, kind).count().min(strategies) as u64;
        let each = Size::of::<f64>(kind.rows()).only_if(kind.rows() <= MAX_ANSWERS).bytes();
        needs = needs.then(Needs { items: profiles, payload: profiles * each, scratch: Size::ZERO });
    }
    for (axis, cells) in workload.sizes.iter().enumerate() {
        let readings = terms_on(workload, axis).min(strategies) as u64;
        let count = coordinate_limit(workload, axis);
        let basis = 2 * Size::of_matrix(cells, count).bytes();
        let payload = basis + readings * Size::of_matrix(count + 1, count).bytes();
        if readings > 0 {
            needs = needs.then(Needs { items: 1 + readings, payload, scratch: bases::size(workload, axis) });
        }
    }
    Needs { scratch: needs.scratch.and(overlaps::size(workload, blocks)), ..needs }
        .holding(Written::size(axes, kinds, blocks))
}

fn terms_on(workload: &Workload, axis: usize) -> usize {
    (0..workload.term_count()).filter(|&term| workload.term_axes(term).iter().any(|own| own == axis)).count()
}

pub(super) fn write(
    request: &Request,
    pool: &Pool,
    blocks: &Blocks,
    draft: &mut Draft,
    work: &mut Workspace,
) -> Result<Findings> {
    let workload = &request.workload;
    let findings = findings(request, pool, blocks, work)?;
    let mut written = Written::take(workload.sizes.len(), pool.kinds.len(), Blocks::most(workload)?, work)?;
    written.items.fill([NONE; 2]);
    written.profiles.fill(NONE);
    for &[_, strategy] in blocks.iter().flatten() {
        if written.items[strategy as usize][0] == NONE {
            let [factor, decoder, _] = pool.items(strategy);
            written.items[strategy as usize] =
                draft.copy_strategy(&pool.draft, factor, decoder)?.map(|id| id as u32);
        }
    }

    let share = draft.new_share();
    let count = blocks.iter().count();
    let largest = blocks.shares[..count].iter().copied().fold(f64::MIN_POSITIVE, f64::max);
    let least = if pool.is_gaussian() { LEAST_PRECISION } else { libm::sqrt(LEAST_PRECISION) };
    let mut first_member = None;
    for (slots, own) in blocks.iter().zip(&*blocks.shares) {
        let axes = slots.iter().map(|slot| slot[0] as usize);
        let items = |item: usize| slots.iter().map(move |slot| (slot[1] as usize, item));
        let items = |item| items(item).map(|(strategy, item)| written.items[strategy][item] as Id);
        let table = draft.table(axes.clone())?;
        let block =
            draft.block(pool.family.noise, share.relative((own / largest).max(least)), table, items(0))?;
        first_member.get_or_insert(draft.component(axes, items(1), [(block, 1.0)])?);
    }
    let first_member = first_member.unwrap_or_default();
    for (term, &home) in (0..).zip(&*blocks.homes) {
        let slots = blocks.get(home as usize);
        let place = |&[axis, strategy]: &[u32; 2]| {
            strategy as usize * pool.kinds.len() + pool.kinds.on(term, axis) as usize
        };
        for slot in slots {
            if written.profiles[place(slot)] == NONE {
                written.profiles[place(slot)] =
                    write_profile(pool, slot[1], pool.kinds.on(term, slot[0]), draft, work)? as u32;
            }
        }
        let profiles = slots.iter().map(|slot| written.profiles[place(slot)] as Id);
        draft.route(term as usize, false, [(first_member + home as usize, profiles)])?;
    }
    if count > 1 {
        written.write_agreement(pool, blocks, first_member, draft, work)?;
    }
    Ok(findings)
}

fn write_profile(
    pool: &Pool,
    strategy: u32,
    kind: u32,
    draft: &mut Draft,
    work: &mut Workspace,
) -> Result<Id> {
    let queries = pool.kinds.queries(kind as usize);
    let solved = pool.solved(strategy)?;
    if strategy == kind {
        return draft.copy_profile(&pool.draft, pool.items(strategy)[2]);
    } else if solved.is_identity() {
        return write_profiles(&Queries::Axis(queries), draft, work);
    }
    let mut work = work.scope();
    let Listed { variances } = Listed::take(queries.rows(), &mut work)?;
    solved.write_variances(&queries, variances, &mut work)?;
    draft.profile(variances.len(), |fields| {
        fields.floats(variances.iter().map(|&variance| libm::sqrt(variance)))
    })
}

impl Written<'_> {
    fn write_agreement(
        &mut self,
        pool: &Pool,
        blocks: &Blocks,
        first_member: Id,
        draft: &mut Draft,
        work: &mut Workspace,
    ) -> Result<()> {
        let tables = overlaps::tables(&pool.kinds.workload, blocks, work)?;
        let mut classes = Classes::new(&tables, work)?;
        let slots = blocks
            .iter()
            .enumerate()
            .flat_map(|(block, slots)| (0..).zip(slots).map(move |(bit, slot)| (block, bit, *slot)));
        for axis in
            (0..self.bases.len() as u32).filter(|&axis| strategies_on(pool, blocks, axis).next().is_some())
        {
            work.report("making the tables agree", f64::from(axis) / self.bases.len() as f64)?;
            let mut work = work.scope();
            let coordinates = Coordinates::new(pool, blocks, axis, &mut work)?;
            self.bases[axis as usize] = coordinates.write_basis(draft)? as u32;
            classes.counts[axis as usize] = coordinates.count() as u32;
            for strategy in strategies_on(pool, blocks, axis) {
                let id = coordinates.write_reading(pool, strategy, draft, &mut work)?;
                let readers = self
                    .readings
                    .iter_mut()
                    .zip(slots.clone())
                    .filter(|(_, (.., slot))| *slot == [axis, strategy]);
                for (reading, (block, bit, _)) in readers {
                    *reading = id as u32;
                    classes.with_rest[block] |= u32::from(coordinates.has_rest(pool, strategy)) << bit;
                }
            }
        }
        let mut most_shared = 0;
        classes.for_each(|class| {
            most_shared = class.shared.max(most_shared);
            Ok(())
        })?;
        let bases = self.bases.iter().map(|&id| id as Id);
        let readings = self.readings[..slots.count()].iter().map(|&id| id as Id);
        draft
            .recipe_item(kind::AGREEMENT, |fields| {
                Agreement::write(first_member, most_shared, bases, readings, &tables, fields)
            })
            .map(drop)
    }
}

/// Ranks and lower bounds are those of the terms' own strategies. Bias is that of the strategies in use.
fn findings(request: &Request, pool: &Pool, blocks: &Blocks, work: &mut Workspace) -> Result<Findings> {
    write_parts(request, work, |part, _| {
        let Part::Product(index, term) = part else { return Ok(Findings::default()) };
        let mut product = ProductFindings::new(&term);
        for (&[axis, kind], (_, factor)) in pool.kinds.factors(index as u32).iter().zip(term.factors()) {
            let used = blocks.get(blocks.homes[index] as usize).iter().find(|slot| slot[0] == axis);
            let bias_per_record = used.map_or(0.0, |slot| pool.findings(slot[1]).bias_per_record);
            product.include(&factor, &Findings { bias_per_record, ..pool.findings(kind) });
        }
        Ok(product.all)
    })
}
