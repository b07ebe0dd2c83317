//! A certified lower bound on the total variance of any unbiased Gaussian mechanism at σ = 1, at any size.
//!
//! The optimum multiplies over a product's factors, and has a closed form for marginals. Where terms are too large to
//! treat as one matrix, their optima are added: one strategy for all of them cannot beat the best for each.

use crate::error::Result;
use crate::geometry::intervals::{interval_weights, interval_weights_size};
use crate::geometry::optimal::{optimal_metric, optimal_metric_size};
use crate::geometry::reduced::Reduced;
use crate::geometry::windows;
use crate::linalg::{Backend, Size, Square, Workspace, layout};
use crate::workload::{AxisKind, AxisQueries, Queries, Term, Workload};

/// The most `rank²·cells` of a matrix whose optimum is searched for.
const MAX_WORK: u64 = 1 << 31;
/// Longer prefixes and ranges contain these as a submatrix, so the bound for these stands for them.
const MAX_INTERVAL_CELLS: usize = 1 << 18;
/// The most subsets of the marginals' axes that are listed.
const MAX_SUBSETS: usize = 1 << 22;

/// Whether the dense algorithms take seconds at most on these queries.
pub(crate) fn is_quick(queries: &Queries) -> bool {
    let rank = Reduced::most_rank(queries) as u64;
    Reduced::check_size(queries).is_ok() && rank * rank * queries.cells() as u64 <= MAX_WORK
}

/// The workload as one matrix, if the terms apart would give a weaker bound.
fn joint<'a>(workload: &Workload<'a>) -> Option<Queries<'a>> {
    let mixed = workload.term_count() > 1 && workload.terms().any(|term| !term.is_marginal());
    let weighted = workload.terms().any(|term| term.query_weights.len() > 0);
    Queries::of(workload).ok().filter(|queries| (mixed || weighted) && is_quick(queries))
}

/// How many subsets the marginals have, with repeats, if they are bounded together.
fn subset_count(workload: &Workload) -> Option<usize> {
    let each = workload.terms().filter(Term::is_marginal).map(|term| 1usize << term.axes.len().min(30));
    Some(each.fold(0, usize::saturating_add))
        .filter(|&count| count <= MAX_SUBSETS && workload.sizes.len() <= 64)
}

layout! {
    struct Weights(cells: usize) {
        weights: [f64; cells],
    }
}

layout! {
    /// Each subset of each marginal: its axes as a mask, and the bits of its part of the eigenvalue.
    struct Masks(count: usize) {
        subsets: [[u64; 2]; count],
    }
}

pub(crate) fn gaussian_bound_size(workload: &Workload, backend: Backend) -> Size {
    let of_matrix = |queries: Queries| {
        let rank = Reduced::most_rank(&queries);
        let solving = Square::size(rank).and(optimal_metric_size(rank, queries.cells(), backend));
        Reduced::size(&queries, solving, backend)
    };
    let of_factor = |(_, factor): (usize, AxisQueries)| match factor.kind {
        AxisKind::Prefix | AxisKind::Ranges => {
            let cells = factor.cells.min(MAX_INTERVAL_CELLS);
            Weights::size(cells).and(interval_weights_size(cells))
        }
        AxisKind::Total | AxisKind::Identity => Size::ZERO,
        _ if is_quick(&Queries::Axis(factor)) => of_matrix(Queries::Axis(factor)),
        _ => Size::ZERO,
    };
    let apart = || {
        let subsets = Masks::size(subset_count(workload).unwrap_or(0));
        workload.terms().flat_map(|term| term.factors()).map(of_factor).fold(subsets, Size::or)
    };
    joint(workload).map_or_else(apart, of_matrix)
}

/// Each query's variance counts with its weight.
pub(crate) fn gaussian_bound(workload: &Workload, work: &mut Workspace) -> Result<f64> {
    let work = &mut work.scope_within(|backend| gaussian_bound_size(workload, backend));
    if let Some(queries) = joint(workload) {
        return of_matrix(&queries, work);
    }
    let subsets = subset_count(workload);
    let mut sum = subsets.map_or(Ok(0.0), |count| of_marginals(workload, count, work))?;
    for term in workload.terms().filter(|term| !(subsets.is_some() && term.is_marginal())) {
        let mut product = term.weight * term.query_weights.iter().reduce(f64::min).unwrap_or(1.0);
        for (_, factor) in term.factors() {
            product *= of_factor(&factor, work)?;
        }
        sum += product;
    }
    Ok(sum * (1.0 - 1e-9))
}

fn of_matrix(queries: &Queries, work: &mut Workspace) -> Result<f64> {
    let mut work = work.scope();
    let reduced = Reduced::of(queries, &mut work)?;
    optimal_metric(&reduced, &mut Square::take(reduced.rank, &mut work)?.matrix, &mut work)
}

fn of_factor(factor: &AxisQueries, work: &mut Workspace) -> Result<f64> {
    match factor.kind {
        AxisKind::Total | AxisKind::Identity => Ok(factor.rows() as f64),
        AxisKind::Prefix | AxisKind::Ranges => {
            let cells = factor.cells.min(MAX_INTERVAL_CELLS);
            let mut work = work.scope();
            interval_weights(
                &AxisQueries { cells, ..*factor },
                1e-4,
                Weights::take(cells, &mut work)?.weights,
                &mut work,
            )
        }
        _ if is_quick(&Queries::Axis(*factor)) => of_matrix(&Queries::Axis(*factor), work),
        AxisKind::Windows(width) => {
            Ok(windows::lower_bound(width, factor.cells).max(factor.magnitudes().column_squares))
        }
        // The noise must at least cover the longest column.
        _ => Ok((0..factor.cells).map(|j| factor.gram_entry(j, j)).fold(0.0, f64::max)),
    }
}

/// `‖A‖*²/N`. Each subset `T` of a marginal's axes is an eigenspace of `AᵀA/N`, of dimension `Π(nᵢ − 1)`, and each
/// marginal whose axes include `T` adds its weight over its cells to the eigenvalue.
fn of_marginals(workload: &Workload, count: usize, work: &mut Workspace) -> Result<f64> {
    let Masks { subsets } = Masks::take(count, &mut work.scope())?;
    let mut slots = subsets.iter_mut();
    for term in workload.terms().filter(Term::is_marginal) {
        let all = term.axes.iter().fold(0u64, |mask, axis| mask | 1 << axis);
        let part = term.factors().fold(term.weight, |part, (_, factor)| part / factor.cells as f64);
        let masks = core::iter::successors(Some(all), |mask| mask.checked_sub(1).map(|below| below & all));
        masks.zip(&mut slots).for_each(|(mask, slot)| *slot = [mask, part.to_bits()]);
    }
    subsets.sort_unstable();
    let root = subsets.chunk_by(|a, b| a[0] == b[0]).map(|same| {
        let sizes = workload.sizes.iter().enumerate().filter(|(axis, _)| same[0][0] >> axis & 1 == 1);
        let dimension: f64 = sizes.map(|(_, size)| size as f64 - 1.0).product();
        dimension * libm::sqrt(same.iter().map(|&[_, part]| f64::from_bits(part)).sum())
    });
    Ok(libm::pow(root.sum(), 2.0))
}
