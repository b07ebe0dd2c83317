//! The optimal Gaussian strategy for prefixes and ranges, with no eigendecomposition.
//!
//! Their Gram matrices have tridiagonal inverses: `G⁻¹` is the Laplacian of a chain of unit conductances, grounded
//! after the last cell and, for ranges, before the first (there it is also divided by `N + 1`). For weights `P` on the
//! cells, the metric of [`super::optimal`] is `X = (2/π)∫₀^∞ (G⁻¹ + s²P)⁻¹ ds`. The integrand is the chain with a leak
//! `s²pⱼ` to ground at each cell, so its diagonal takes one pass each way, with no subtraction to lose digits in. The
//! trapezoid rule in `ln s` converges exponentially, so a step costs about forty such passes.

use core::f64::consts::FRAC_2_PI;

use super::ascent::{ascend, ascend_size};
use crate::error::Result;
use crate::linalg::{Matrix, Size, Workspace, add_scaled, dot, layout, max_abs, scale};
use crate::workload::{AxisKind, AxisQueries};

/// Steps are cheap here, so the search goes on well past the usual tolerance.
const TOLERANCE: f64 = 1e-5;

/// The spacing of the nodes in `ln s`. The rule's relative error is under `4·exp(−π²/SPACING)`, or 3·10⁻⁷.
const SPACING: f64 = 0.6;
/// How far the nodes run past the spectrum, in `ln s`. The tails are summed in closed form, to about `exp(−3·REACH)`.
const REACH: f64 = 5.0;
/// Covers the quadrature's error many times over, so that the bound is certain.
const CERTAINTY: f64 = 1.0 - 5e-6;

layout! {
    struct Chain(cells: usize) {
        onward: [f64; cells],
    }
}

pub(crate) fn interval_weights_size(cells: usize) -> Size {
    Chain::size(cells).and(ascend_size(cells, Size::ZERO))
}

/// Finds the weights that give the optimum, and returns a lower bound on the total variance at σ = 1.
pub(crate) fn interval_weights(
    axis: &AxisQueries,
    tolerance: f64,
    weights: &mut [f64],
    work: &mut Workspace,
) -> Result<f64> {
    let mut work = work.scope_within(|_| interval_weights_size(axis.cells));
    let Chain { onward } = Chain::take(axis.cells, &mut work)?;
    weights.iter_mut().enumerate().for_each(|(j, weight)| *weight = axis.gram_entry(j, j));
    let stage = "optimising the Gaussian strategy";
    let found = ascend(weights, tolerance, stage, &mut work, &mut |weights, lengths, _| {
        lengths.fill(0.0);
        for (leak, share) in nodes(weights) {
            solve_chain(axis, weights, leak, onward, |j, diagonal, _| lengths[j] += share * diagonal);
        }
        Ok(dot(weights, lengths))
    })?;
    let gram_scale = if axis.kind == AxisKind::Ranges { (axis.cells + 1) as f64 } else { 1.0 };
    Ok(found.best_value * found.best_value * gram_scale * CERTAINTY)
}

layout! {
    struct WeightedChain(cells: usize) {
        weights: [f64; cells],
        onward: [f64; cells],
    }
}

layout! {
    struct Node(cells: usize) {
        column: [f64; cells],
        decays: [f64; cells],
    }
}

pub(crate) fn interval_metric_size(cells: usize) -> Size {
    WeightedChain::size(cells).and(interval_weights_size(cells).or(Node::size(cells)))
}

/// Writes the lower triangle of the optimal metric, with a unit diagonal, and returns the lower bound.
pub(crate) fn interval_metric(axis: &AxisQueries, metric: &mut Matrix, work: &mut Workspace) -> Result<f64> {
    let cells = axis.cells;
    let mut work = work.scope_within(|_| interval_metric_size(cells));
    let WeightedChain { weights, onward } = WeightedChain::take(cells, &mut work)?;
    let lower_bound = interval_weights(axis, TOLERANCE, weights, &mut work)?;
    let Node { column, decays } = Node::take(cells, &mut work)?;
    let count = nodes(weights).count();
    for (node, (leak, share)) in nodes(weights).enumerate() {
        work.report("writing out the strategy", node as f64 / count as f64)?;
        solve_chain(axis, weights, leak, onward, |j, diagonal, decay| {
            (column[j], decays[j]) = (share * diagonal, decay)
        });
        // Entry (i, j) is the diagonal at j, decayed through cells j + 1 to i. Going up the matrix, `column[i]` turns
        // into entry (i, j) for one j after another, and is dropped once it is too small to matter.
        let mut end = cells;
        for j in (0..cells).rev() {
            if j + 1 < cells {
                let ratio = column[j] * decays[j + 1] / column[j + 1];
                column[j + 1..end].iter_mut().for_each(|entry| *entry *= ratio);
            }
            while end > j + 1 && column[end - 1] < 1e-12 * column[j] {
                end -= 1;
            }
            add_scaled(&mut metric.column_mut(j)[j..end], 1.0, &column[j..end]);
        }
    }
    (0..cells).for_each(|j| column[j] = metric[(j, j)]);
    let longest = max_abs(column);
    for j in 0..cells {
        scale(&mut metric.column_mut(j)[j..], 1.0 / longest);
        metric[(j, j)] = 1.0;
    }
    Ok(lower_bound)
}

/// The quadrature: each node's `s²`, and its share.
fn nodes(weights: &[f64]) -> impl Iterator<Item = (f64, f64)> + use<> {
    let (least, most) =
        weights.iter().fold((1.0f64, 0.0f64), |(least, most), &p| (least.min(p), most.max(p)));
    // The chain's eigenvalues lie between 1/N² and 4.
    let first = -libm::log(weights.len() as f64 * libm::sqrt(most)) - REACH;
    let last = libm::log(2.0 / libm::sqrt(least)) + REACH;
    let count = ((last - first) / SPACING) as usize + 2;
    (0..count).map(move |node| {
        let s = libm::exp(first + SPACING * node as f64);
        let tail = if node == 0 || node + 1 == count { -1.0 / libm::expm1(-SPACING) } else { 1.0 };
        (s * s, FRAC_2_PI * SPACING * s * tail)
    })
}

/// Calls `visit(j, diagonal, decay)` for the inverse of the chain with leaks `leak·pⱼ`. `decay` is the ratio of each
/// entry left of the diagonal in row `j` to the one above it.
fn solve_chain(
    axis: &AxisQueries,
    weights: &[f64],
    leak: f64,
    onward: &mut [f64],
    mut visit: impl FnMut(usize, f64, f64),
) {
    let through_link = |conductance: f64| conductance / (1.0 + conductance);
    let mut beyond = 1.0;
    for (onward, weight) in onward.iter_mut().zip(weights).rev() {
        *onward = leak * weight + beyond;
        beyond = through_link(*onward);
    }
    let mut behind = f64::from(axis.kind == AxisKind::Ranges);
    for (j, (onward, weight)) in onward.iter().zip(weights).enumerate() {
        visit(j, 1.0 / (behind + onward), 1.0 / (1.0 + onward));
        behind = through_link(behind + leak * weight);
    }
}
