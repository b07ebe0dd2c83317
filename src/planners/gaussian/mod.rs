//! The method `gaussian`: the best Gaussian strategy for each part of the workload.

mod marginals;
mod pieces;
mod worst;

use super::dense::{metric_needs, triangular_needs, write_metric, write_triangular};
use super::parts::{AxisPlan, Family, joint, write_identity};
use super::{Needs, Planner, Request, grouped};
use crate::error::Result;
use crate::geometry::intervals::{
    interval_metric, interval_metric_size, interval_weights, interval_weights_size,
};
use crate::geometry::optimal::{optimal_metric, optimal_metric_size};
use crate::geometry::reduced::{MAX_RANK, Reduced};
use crate::geometry::toeplitz::{self, MAX_STEPS, Step};
use crate::geometry::windows;
use crate::linalg::{Size, Square, Workspace, layout};
use crate::plan::{Draft, Findings, MAX_ANSWERS, Method, Objective};
use crate::planners::bits::Bits;
use crate::privacy::account::budget::{Neighbours, PrivacyLoss};
use crate::privacy::account::calibration::unit_noise;
use crate::privacy::linear::factor::NewFactor;
use crate::privacy::linear::strategy::Noise;
use crate::workload::{AxisKind, AxisQueries, Queries};
use pieces::Roles;

pub(super) const PLANNER: Planner = Planner {
    method: Method::Gaussian,
    needs: |request| match in_pieces(request) {
        Some(roles) => unit_noise(request.loss, true).and_then(|_| pieces::needs(request, &roles)),
        None if in_groups(request) => {
            unit_noise(request.loss, true).and_then(|_| grouped::needs(&FAMILY, request))
        }
        None => (SMALL_PLANNER.needs)(request),
    },
    write: |request, draft, work| match in_pieces(request) {
        Some(roles) => pieces::write(request, &roles, draft, work),
        None if in_groups(request) => grouped::write(&FAMILY, request, draft, work),
        None => FAMILY.write(request, draft, work),
    },
};

/// For firmware. It links less, and plans terms apart once they are too large for one matrix.
pub(super) const SMALL_PLANNER: Planner = Planner {
    method: Method::Gaussian,
    needs: |request| unit_noise(request.loss, true).and_then(|_| FAMILY.needs(request)),
    write: |request, draft, work| FAMILY.write(request, draft, work),
};

/// One matrix is optimal and quick up to this many cells.
const FEW_CELLS: usize = 256;
/// Where pieces are only nearly optimal, one matrix is kept up to this many entries.
const FEW_ENTRIES: usize = 1 << 18;

/// The axes' roles, if the terms are best planned in [`pieces`].
pub(super) fn in_pieces<'a>(request: &Request<'a>) -> Option<Roles<'a>> {
    let workload = &request.workload;
    if workload.term_count() == 1 || workload.terms().all(|term| term.is_marginal()) {
        return None;
    }
    // Under replacement, one matrix has its exact sensitivity, and blocks that lead have twice their length.
    let is_replace = request.options.neighbours == Neighbours::Replace;
    let roles = Roles::of(workload, !is_replace)?;
    let Ok(Some(queries)) = joint(request) else { return Some(roles) };
    let is_small = match roles.is_exact() {
        true => !roles.has_symmetric_axes(),
        false => Reduced::most_rank(&queries) * queries.cells() <= FEW_ENTRIES,
    };
    (!is_replace && !is_small && queries.cells() > FEW_CELLS).then_some(roles)
}

/// Whether terms that suit neither pieces nor one matrix are [`grouped`].
pub(super) fn in_groups(request: &Request) -> bool {
    matches!(joint(request), Ok(None)) && grouped::applies(&FAMILY, request)
}

/// Whether `auto` tries it. Copies allow nothing else, so under a pure ε this method's refusal is the one to report.
pub(super) fn could_win(request: &Request) -> bool {
    request.options.copies > 1 || !matches!(request.loss, PrivacyLoss::Pure { .. })
}

pub(super) const FAMILY: Family = Family {
    noise: Noise::Gaussian,
    is_long: |request, queries| matches!(GaussianAxis::of(request, queries), GaussianAxis::Long(_)),
    axis_needs,
    write_axis,
    marginals_needs: marginals::gaussian_needs,
    write_marginals: marginals::write_gaussian,
};

/// The longest axis whose lower bound is worked out; it takes about a second.
pub(super) const MAX_BOUNDED_CELLS: usize = 1 << 18;
/// The worst query's optimum needs eigendecompositions, so long axes start sooner.
const MAX_WORST_CELLS: usize = 1024;

enum GaussianAxis<'a> {
    Identity(usize),
    /// Prefixes or ranges, with a dense strategy.
    Intervals(AxisQueries<'a>),
    /// Prefixes, ranges or windows, with a Toeplitz strategy.
    Long(AxisQueries<'a>),
    General,
}

impl<'a> GaussianAxis<'a> {
    fn of(request: &Request, queries: &Queries<'a>) -> Self {
        let Queries::Axis(axis) = *queries else { return Self::General };
        match (axis.kind, request.options.objective) {
            (AxisKind::Identity, _) => Self::Identity(axis.cells),
            (_, objective) if windows::are_long(&axis, objective == Objective::Worst) => Self::Long(axis),
            _ if !axis.is_intervals() => Self::General,
            (_, Objective::Total) if axis.cells <= MAX_RANK => Self::Intervals(axis),
            (_, Objective::Worst) if axis.cells <= MAX_WORST_CELLS => Self::General,
            _ => Self::Long(axis),
        }
    }
}

layout! {
    struct Toeplitz(cells: usize) {
        steps: [Step; MAX_STEPS],
        response: [f64; cells],
        variances: [f64; cells],
    }
}

fn axis_needs(request: &Request, queries: &Queries, bits: Bits) -> Result<Needs> {
    let cells = queries.cells();
    let backend = request.backend;
    Ok(match GaussianAxis::of(request, queries) {
        GaussianAxis::Identity(_) => Needs::items(3),
        GaussianAxis::Intervals(_) => Needs::scratch(interval_metric_size(cells))
            .then(triangular_needs(queries, backend))
            .holding(Square::size(cells)),
        GaussianAxis::Long(axis) => {
            let bounding =
                interval_weights_size(cells).only_if(axis.is_intervals() && cells <= MAX_BOUNDED_CELLS);
            let profile = Size::of::<f64>(axis.rows()).only_if(axis.rows() <= MAX_ANSWERS);
            Needs {
                items: 3,
                payload: Size::of::<Step>(MAX_STEPS).and(profile).bytes(),
                scratch: Toeplitz::size(cells).and(bounding.or(toeplitz::best_steps_size(cells))),
            }
        }
        GaussianAxis::General => {
            Reduced::check_size(queries)?;
            let rank = Reduced::most_rank(queries);
            let optimising = match request.options.objective {
                Objective::Total => optimal_metric_size(rank, cells, backend),
                Objective::Worst => worst::gaussian_metric_size(queries, backend)?,
            };
            let solving = Needs::scratch(optimising).then(metric_needs(queries, bits, backend));
            solving.holding(Square::size(rank)).reducing(queries, backend)
        }
    })
}

fn write_axis(
    request: &Request,
    queries: &Queries,
    bits: Bits,
    draft: &mut Draft,
    work: &mut Workspace,
) -> Result<AxisPlan> {
    let (mut plan, lower_bound) = match GaussianAxis::of(request, queries) {
        GaussianAxis::Identity(cells) => (
            write_identity(cells, draft)?,
            if request.options.objective == Objective::Total { cells as f64 } else { 1.0 },
        ),
        GaussianAxis::Intervals(axis) => {
            let mut metric = Square::take(axis.cells, work)?.matrix;
            let lower_bound = interval_metric(&axis, &mut metric, work)?;
            (write_triangular(queries, &mut metric, bits.min(Bits::USUAL), draft, work)?, lower_bound)
        }
        GaussianAxis::Long(axis) => return write_long(&axis, request.options.objective, draft, work),
        GaussianAxis::General => {
            let reduced = Reduced::of(queries, work)?;
            let mut metric = Square::take(reduced.rank, work)?.matrix;
            let lower_bound = match request.options.objective {
                Objective::Total => optimal_metric(&reduced, &mut metric, work)?,
                Objective::Worst => worst::gaussian_metric(queries, &reduced, &mut metric, work)?,
            };
            (write_metric(queries, &reduced, &mut metric, bits, draft, work)?, lower_bound)
        }
    };
    plan.findings.lower_bound = lower_bound;
    Ok(plan)
}

fn write_long(
    axis: &AxisQueries,
    objective: Objective,
    draft: &mut Draft,
    work: &mut Workspace,
) -> Result<AxisPlan> {
    let cells = axis.cells;
    let rows = axis.rows();
    let Toeplitz { steps, response, variances } = Toeplitz::take(cells, work)?;
    let count = toeplitz::best_steps(axis, objective == Objective::Worst, steps, work)?;
    toeplitz::prefix_response(&steps[..count], response);
    let factor = draft.factor(&NewFactor::Toeplitz { cells, steps: &steps[..count] })?;
    let decoder = draft.solve_decoder(factor)?;
    let firsts = if axis.kind == AxisKind::Ranges { cells } else { 1 };
    let profile = if rows <= MAX_ANSWERS {
        draft.profile(rows, |fields| {
            if let Some(width) = axis.window() {
                return fields.floats(windows::variances(width, response).map(libm::sqrt));
            }
            (0..firsts).try_for_each(|first| {
                toeplitz::advance_ranges(response, first, variances);
                fields.floats(variances[..cells - first].iter().map(|&variance| libm::sqrt(variance)))
            })
        })?
    } else {
        let all = toeplitz::of_all_queries(axis, response, variances, work)?;
        draft.omitted_profile(rows, all.total, all.largest)?
    };
    let total_bound = match axis.window() {
        Some(width) => windows::lower_bound(width, cells),
        None if cells <= MAX_BOUNDED_CELLS => interval_weights(axis, 1e-3, variances, work)?,
        None => 0.0,
    };
    let lower_bound = if objective == Objective::Total { total_bound } else { total_bound / rows as f64 };
    let findings = Findings { rank: cells as u64, lower_bound, ..Findings::default() };
    Ok(AxisPlan { factor, decoder, profile, findings })
}
