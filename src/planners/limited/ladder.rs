//! The strategies for one matrix of queries, from the smallest up, and what each takes and gives.

use super::usual::least_rank;
use super::{beside, bytes, dense, patterns};
use crate::error::Result;
use crate::geometry::laplace::beside::Shape;
use crate::geometry::reduced::Reduced;
use crate::linalg::{Backend, Size, Workspace};
use crate::plan::Draft;
use crate::planners::bits::Bits;
use crate::planners::parts::AxisPlan;
use crate::planners::planner::if_it_applies;
use crate::planners::{Needs, Request};
use crate::wire::Id;
use crate::workload::{AxisKind, Queries};

/// No ladder has more rungs.
pub(super) const RUNGS: usize =
    1 + patterns::DEPTHS.len() + patterns::GROWTHS.len() + 2 * beside::ROWS.len() + 6;

/// Extra rows are given up after so many rungs in a row that gain nothing, until there are enough to span the queries.
const PATIENCE: usize = 3;
/// A rung is offered only if it has at most this part of the error of the cells alone.
const LEAST_GAIN: f64 = 0.999;

#[derive(Clone, Copy)]
pub(super) enum Rung {
    Cells,
    Tree {
        depth: usize,
    },
    Toeplitz {
        growth: usize,
    },
    /// The cells in one block, and a few rows of single bytes in another.
    Beside(Shape),
    /// Independent queries, as they stand.
    OwnQueries,
    /// For Laplace noise, the best strategy in the queries' span, rounded to at most this many bits.
    InSpan(Bits),
    /// The strategy that is found with no limit, rounded to at most this many bits.
    Usual(Bits),
}

/// What a rung takes and gives.
#[derive(Clone, Copy)]
pub(super) struct Offer {
    pub bytes: u64,
    /// The root of the objective, with the whole budget.
    pub error: f64,
}

/// Queries that get one factor, and what that may be.
#[derive(Clone, Copy)]
pub(super) struct Ladder<'a> {
    pub request: Request<'a>,
    pub queries: Queries<'a>,
    pub bits: Bits,
    /// `None` if their terms may have only one block each.
    pub second_blocks: Option<SecondBlocks>,
    /// Whether the dense algorithms are quick enough for them.
    pub is_listable: bool,
    /// Whether it shares a block with no other factor.
    pub is_only_factor: bool,
    /// Rungs of more bytes are left out.
    pub reach: u64,
}

/// The blocks that are added if a ladder's rung has a second one.
#[derive(Clone, Copy, Default)]
pub(super) struct SecondBlocks {
    pub bytes: u64,
    /// How many of them name its second factor.
    pub count: u64,
}

/// The items of a rung.
#[derive(Clone, Copy)]
pub(super) struct Written {
    pub main: AxisPlan,
    pub second: Option<WrittenBlock>,
}

#[derive(Clone, Copy)]
pub(super) struct WrittenBlock {
    pub plan: AxisPlan,
    /// A factor that follows its own, and sums each run of cells.
    pub run: Option<Id>,
    /// Its share of the budget, over that of the first.
    pub share: f64,
}

pub(super) fn is_intervals(queries: &Queries) -> bool {
    matches!(queries, Queries::Axis(axis) if axis.is_intervals())
}

pub(super) fn rank_size(queries: &Queries, backend: Backend) -> Size {
    if has_plain_rank(queries) { Size::ZERO } else { Reduced::size(queries, Size::ZERO, backend) }
}

fn has_plain_rank(queries: &Queries) -> bool {
    let is_windows = matches!(queries, Queries::Axis(axis) if axis.window().is_some());
    queries.determines_cells() || is_windows || Reduced::check_size(queries).is_err()
}

/// Of queries too large to factorise, it is an upper bound.
pub(super) fn rank(queries: &Queries, work: &mut Workspace) -> Result<usize> {
    if has_plain_rank(queries) {
        return Ok(Reduced::most_rank(queries));
    }
    Ok(Reduced::of(queries, &mut work.scope())?.rank)
}

impl Ladder<'_> {
    /// Those that may be in reach, if the rank is from `least` to `most`.
    fn rungs(&self, least: usize, most: usize) -> impl Iterator<Item = Rung> {
        let is_identity = matches!(self.queries, Queries::Axis(axis) if axis.kind == AxisKind::Identity);
        let larger = patterns::rungs(self).chain(beside::rungs(self, most)).chain(dense::rungs(self, least));
        core::iter::once(Rung::Cells).chain(larger.filter(move |_| !is_identity))
    }

    fn writing_needs(&self, rung: Rung) -> Result<Needs> {
        match rung {
            Rung::Cells | Rung::Tree { .. } | Rung::Toeplitz { .. } => Ok(patterns::needs(self)),
            Rung::Beside(shape) => Ok(beside::needs(self, shape)),
            Rung::OwnQueries | Rung::InSpan(_) | Rung::Usual(_) => dense::needs(self, rung),
        }
    }

    /// For [`Self::offers`], and then for writing any rung.
    pub fn needs(&self) -> Result<Needs> {
        let mut needs = Needs::scratch(rank_size(&self.queries, self.request.backend));
        for rung in self.rungs(least_rank(&self.queries), Reduced::most_rank(&self.queries)) {
            let Some(writing) = if_it_applies(self.writing_needs(rung))? else { continue };
            let is_dense = matches!(rung, Rung::OwnQueries | Rung::InSpan(_) | Rung::Usual(_));
            needs = needs.or(writing).or(Needs::scratch(dense::offer_size(self, writing).only_if(is_dense)));
        }
        Ok(needs)
    }

    /// Calls `visit` with the place and the offer of each rung that is in reach. The cells always are.
    pub fn offers(
        &self,
        rank: usize,
        work: &mut Workspace,
        mut visit: impl FnMut(usize, Offer),
    ) -> Result<()> {
        let mut cells_error = 0.0;
        let mut least_beside = f64::INFINITY;
        let mut fruitless = 0;
        for (place, rung) in self.rungs(rank, rank).enumerate() {
            work.report("comparing smaller strategies", place as f64 / RUNGS as f64)?;
            let work = &mut work.scope();
            let offer = match rung {
                Rung::Cells => {
                    cells_error = patterns::cells_error(self, work)?;
                    visit(place, Offer { bytes: bytes::FACTOR, error: cells_error });
                    continue;
                }
                Rung::Tree { .. } | Rung::Toeplitz { .. } => patterns::offer(self, rung, work)?,
                Rung::Beside(shape) if shape.span == 1 && fruitless >= PATIENCE && shape.rows < rank => None,
                Rung::Beside(shape) if shape.span > 1 => beside::offer(self, shape, cells_error, work)?,
                Rung::Beside(shape) => {
                    let offer = beside::offer(self, shape, cells_error, work)?;
                    let error = offer.map_or(f64::INFINITY, |offer| offer.error);
                    fruitless =
                        if error < LEAST_GAIN * least_beside.min(cells_error) { 0 } else { fruitless + 1 };
                    least_beside = least_beside.min(error);
                    offer
                }
                Rung::OwnQueries | Rung::InSpan(_) | Rung::Usual(_) => {
                    if_it_applies(dense::offer(self, rung, work))?.flatten()
                }
            };
            if let Some(offer) = offer.filter(|offer| offer.error < LEAST_GAIN * cells_error) {
                visit(place, offer);
            }
        }
        Ok(())
    }

    /// Writes a rung that was offered. Each search is repeatable, so it finds the same strategy again.
    pub fn write(
        &self,
        rank: usize,
        place: usize,
        draft: &mut Draft,
        work: &mut Workspace,
    ) -> Result<Written> {
        let work = &mut work.scope();
        let alone = |main| Written { main, second: None };
        let mut written = match self.rungs(rank, rank).nth(place).unwrap_or(Rung::Cells) {
            Rung::Beside(shape) => beside::write(self, shape, draft, work)?,
            rung @ (Rung::OwnQueries | Rung::InSpan(_) | Rung::Usual(_)) => {
                alone(dense::write(self, rung, draft, work)?)
            }
            rung => alone(patterns::write(self, rung, draft, work)?),
        };
        let findings = &mut written.main.findings;
        findings.rank = rank as u64;
        if findings.lower_bound == 0.0 {
            findings.lower_bound = patterns::lower_bound(self, work)?;
        }
        Ok(written)
    }
}
