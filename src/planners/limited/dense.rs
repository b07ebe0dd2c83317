//! The rungs that store a whole matrix: the usual strategy in shorter integers, and the queries themselves.

use super::bytes;
use super::ladder::{Ladder, Offer, Rung, is_intervals};
use super::replacing::noise_ratio;
use crate::error::{Error, Result, Status, ensure};
use crate::geometry::gram::unit;
use crate::geometry::patterns::TermRows;
use crate::geometry::reduced::Reduced;
use crate::linalg::{Matrix, Size, Workspace, layout, max_abs, scale};
use crate::plan::Draft;
use crate::planners::bits::Bits;
use crate::planners::dense::{ByCell, rectangular_needs, write_rectangular};
use crate::planners::laplace::own_rows;
use crate::planners::parts::AxisPlan;
use crate::planners::planner::SparePlan;
use crate::planners::rounding::scale_to_integers;
use crate::planners::{Needs, Request};
use crate::privacy::linear::factor::{DenseShape, Form, SavedFactor};
use crate::workload::Queries;

const ONE_BYTE: Bits = Bits(7);
/// No shorter integers may bias the answers: at this length that is about 10⁻⁹ a record.
const FOUR_BYTES: Bits = Bits(31);

const NO_GAIN: Error = Error::new(Status::Unsupported, "the cells alone do as well: try another limit");
const NOT_WHOLE: Error =
    Error::new(Status::Unsupported, "the queries are not short whole numbers in any unit: try another limit");

/// The factor of [`Rung::Usual`] takes no less, unless it is the identity or is also a [`Rung::InSpan`].
pub(super) fn usual_bytes(request: &Request, queries: &Queries, rank: usize, bits: Bits) -> u64 {
    let cells = queries.cells() as u64;
    let square = if bits > ONE_BYTE { 2 } else { 1 } * cells * (cells + 1);
    bytes::dense_factor(match request.aim().gaussian {
        true if rank == 1 => cells,
        true if bits <= ONE_BYTE => square / 2,
        true => (square / 2).min(2 * rank as u64 * cells),
        false => square,
    })
}

/// A strategy in the queries' span takes no less, unless one of fewer bits is the same.
pub(super) fn span_bytes(queries: &Queries, rank: usize, bits: Bits) -> u64 {
    let width = 1 << (u32::from(bits > Bits::USUAL) + u32::from(bits > FOUR_BYTES));
    bytes::dense_factor(width * rank as u64 * queries.cells() as u64)
}

/// Those that may be in reach, if the rank is at least this.
pub(super) fn rungs(ladder: &Ladder, rank: usize) -> impl Iterator<Item = Rung> {
    let Ladder { request, queries, bits: most_bits, reach, .. } = *ladder;
    let gaussian = request.aim().gaussian;
    let applies = ladder.is_listable
        && Reduced::check_size(&queries).is_ok()
        && !(request.family().is_long)(&request, &queries);
    let is_wide = rank < queries.cells();
    let up_to_most = move |shorter: &'static [Bits]| {
        shorter.iter().copied().filter(move |&bits| bits < most_bits).chain([most_bits])
    };
    let own = (is_wide && span_bytes(&queries, rank, ONE_BYTE) <= reach).then_some(Rung::OwnQueries);
    let in_span = up_to_most(&[Bits::USUAL, FOUR_BYTES]).filter(move |&bits| {
        !gaussian && !is_intervals(&queries) && span_bytes(&queries, rank, bits) <= reach
    });
    // A strategy of full rank has two bytes an entry at most.
    let usual =
        up_to_most(if gaussian && is_wide { &[ONE_BYTE, Bits::USUAL, FOUR_BYTES] } else { &[ONE_BYTE] })
            .filter(move |&bits| usual_bytes(&request, &queries, rank, bits) <= reach);
    own.into_iter().chain(in_span.map(Rung::InSpan)).chain(usual.map(Rung::Usual)).filter(move |_| applies)
}

layout! {
    struct Independent(cells: usize, rank: usize) {
        whole: Matrix(cells, rank),
    }
}

pub(super) fn needs(ladder: &Ladder, rung: Rung) -> Result<Needs> {
    let Ladder { request, queries, .. } = ladder;
    let rank = Reduced::most_rank(queries);
    let reduced = match rung {
        Rung::Usual(bits) => return (request.family().axis_needs)(request, queries, bits),
        Rung::InSpan(bits) => own_rows::needs(queries, bits, request.backend),
        _ => rectangular_needs(queries, rank)
            .holding(Independent::size(queries.cells(), rank).and(ByCell::size(rank, queries.cells()))),
    };
    Ok(reduced.reducing(queries, request.backend))
}

pub(super) fn write(
    ladder: &Ladder,
    rung: Rung,
    draft: &mut Draft,
    work: &mut Workspace,
) -> Result<AxisPlan> {
    let Ladder { request, queries, .. } = ladder;
    let work = &mut work.scope();
    match rung {
        Rung::Usual(bits) => (request.family().write_axis)(request, queries, bits, draft, work),
        Rung::InSpan(bits) => {
            let goal = own_rows::Goal { worst: request.aim().worst, to_beat: 1.0 };
            let reduced = Reduced::of(queries, work)?;
            own_rows::write_if_better(queries, &reduced, goal, bits, draft, work)?.ok_or(NO_GAIN)
        }
        _ => write_own_queries(ladder, draft, work),
    }
}

fn write_own_queries(ladder: &Ladder, draft: &mut Draft, work: &mut Workspace) -> Result<AxisPlan> {
    let queries = &ladder.queries;
    let cells = queries.cells();
    let reduced = Reduced::of(queries, work)?;
    let pivots = reduced.subspace.as_ref().ok_or(NOT_WHOLE)?.pivots;
    let Independent { mut whole } = Independent::take(cells, reduced.rank, work)?;
    for (k, &row) in pivots.iter().enumerate() {
        queries.write_rows(row as usize, &mut Matrix::new(whole.column_mut(k), cells, 1));
        ensure(scale_to_integers(whole.column_mut(k)), NOT_WHOLE)?;
    }
    // Queries of small numbers are repeated up to the size of the others, or they would drown in those.
    let largest = max_abs(whole.entries());
    ensure(largest * reduced.rank as f64 <= ladder.bits.column_length(), NOT_WHOLE)?;
    for k in 0..reduced.rank {
        let times = libm::floor(largest / max_abs(whole.column(k)));
        scale(whole.column_mut(k), times);
    }
    let mut strategy = ByCell::take(reduced.rank, cells, work)?.matrix;
    strategy.copy_from(whole.t());
    write_rectangular(queries, &reduced, strategy.view(), draft, work)
}

/// For a rung with these needs.
pub(super) fn offer_size(ladder: &Ladder, needs: Needs) -> Size {
    let outline = ladder.request.outline(needs);
    SparePlan::size(Draft::plan_size(&outline)).and(Draft::size(&outline)).and(needs.scratch)
}

/// Only writing it shows what rounding does to a strategy, so it is written to a draft that is thrown away.
pub(super) fn offer(ladder: &Ladder, rung: Rung, work: &mut Workspace) -> Result<Option<Offer>> {
    let aim = ladder.request.aim();
    let outline = ladder.request.outline(needs(ladder, rung)?);
    let spare = SparePlan::take(Draft::plan_size(&outline), work)?.bytes;
    let mut draft = Draft::new(&outline, spare, work)?;
    let plan = write(ladder, rung, &mut draft, work)?;
    if plan.findings.bias_per_record > 0.0
        && matches!(rung, Rung::Usual(bits) | Rung::InSpan(bits) if bits < FOUR_BYTES.min(ladder.bits))
    {
        return Ok(None);
    }

    let unit = unit(&ladder.queries);
    let mut cost = 0.0;
    for (index, term) in TermRows::of(&ladder.queries).enumerate() {
        let profile = draft.written_profile(plan.profile + index)?;
        let costs = (0..term.count).map(|row| term.weigh(row, profile.get(row) / unit));
        cost = costs.fold(cost, |cost, query| aim.join(cost, query));
    }
    let (SavedFactor { norms, matrix }, length) = draft.saved_factor(plan.factor)?;
    let norms = norms.load();
    let sensitivity =
        if aim.gaussian { libm::sqrt(norms.square_sum as f64) } else { norms.absolute_sum as f64 };
    let ratio = match matrix.form {
        Form::Dense(dense) => {
            noise_ratio(ladder, DenseShape::full(matrix.rows, matrix.cols), false, |row, col| {
                dense.column(col).get(row) as f64
            })
        }
        _ => 1.0,
    };
    Ok(Some(Offer {
        bytes: bytes::ITEM + length as u64,
        error: libm::sqrt(cost) * unit * sensitivity * ratio,
    }))
}
