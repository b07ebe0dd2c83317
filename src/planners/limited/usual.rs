//! Whether the plan that a named method makes with no limit could fit, so that no time goes on one that cannot.

use super::bytes;
use super::dense::{span_bytes, usual_bytes};
use super::ladder::{is_intervals, rank, rank_size};
use crate::error::Result;
use crate::geometry::reduced::Reduced;
use crate::linalg::{Size, Workspace};
use crate::plan::Method;
use crate::planners::Request;
use crate::planners::bits::Bits;
use crate::planners::gaussian::{in_groups, in_pieces};
use crate::planners::laplace::may_group;
use crate::planners::parts::{bits_each, joint};
use crate::workload::{AxisKind, Queries};

/// Up to this many cells the Laplace search is quick, and often ends with the identity, which takes no room.
const QUICK_CELLS: usize = 32;

/// Gives the rank of some queries, or less.
type Ranking<'f> = dyn FnMut(&Queries) -> Result<usize> + 'f;

/// As far as can be told with no scratch.
pub(super) fn may_fit_at_any_rank(request: &Request) -> bool {
    least_plan_bytes(request, &mut |queries| Ok(least_rank(queries)))
        .is_ok_and(|bytes| bytes <= request.limit())
}

pub(super) fn least_rank(queries: &Queries) -> usize {
    if queries.determines_cells() { queries.cells() } else { 1 }
}

pub(super) fn may_fit_size(request: &Request) -> Size {
    let mut size = Size::ZERO;
    let _ = least_plan_bytes(request, &mut |queries| {
        size = size.or(rank_size(queries, request.backend));
        Ok(1)
    });
    size
}

pub(super) fn may_fit(request: &Request, work: &mut Workspace) -> Result<bool> {
    Ok(may_fit_at_any_rank(request)
        && least_plan_bytes(request, &mut |queries| rank(queries, work))? <= request.limit())
}

fn least_plan_bytes(request: &Request, rank: &mut Ranking) -> Result<u64> {
    let least = match (request.options.method, Queries::of(&request.workload)) {
        (Method::Gaussian, _) if in_pieces(request).is_some() => 0,
        (Method::Gaussian, _) if in_groups(request) => 0,
        (Method::Laplace, _) if may_group(request) => 0,
        (Method::Gaussian | Method::Laplace, _) => least_factor_bytes(request, rank)?,
        // It has nothing to optimise.
        (Method::Spherical, _) | (_, Err(_)) => return Ok(0),
        (Method::KNorm, Ok(queries)) if queries.determines_cells() => 0,
        (_, Ok(queries)) => rank(&queries)? as u64 * queries.cells() as u64,
    };
    Ok(least.saturating_add(bytes::frame(request) + bytes::table(0) + bytes::block(request, 0)))
}

fn least_factor_bytes(request: &Request, rank: &mut Ranking) -> Result<u64> {
    let family = request.family();
    let gaussian = request.aim().gaussian;
    let mut of = |queries: &Queries, bits: Bits| {
        let is_identity = matches!(queries, Queries::Axis(axis) if axis.kind == AxisKind::Identity);
        let is_quick = !gaussian && queries.cells() <= QUICK_CELLS;
        if is_identity
            || is_quick
            || (family.is_long)(request, queries)
            || Reduced::check_size(queries).is_err()
        {
            return Ok(0);
        }
        let rank = rank(queries)?;
        let in_span = (!gaussian && !is_intervals(queries)).then(|| span_bytes(queries, rank, Bits::USUAL));
        Ok(usual_bytes(request, queries, rank, bits).min(in_span.unwrap_or(u64::MAX)))
    };
    if let Ok(Some(queries)) = joint(request) {
        return of(&queries, Bits::BLOCK);
    }
    let mut apart = 0u64;
    for term in request.workload.terms() {
        for (_, factor) in term.factors() {
            apart = apart.saturating_add(of(&Queries::Axis(factor), bits_each(&term))?);
        }
    }
    Ok(apart)
}
