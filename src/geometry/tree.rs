//! Least squares on a tree of sums, in linear time, and the exact variance of any range of its cells.
//!
//! Going up, each node's own measurement is averaged with the sum of its children's estimates. Going down, what a node
//! still differs from that sum is shared among its children in proportion to their variances (Hay, Rastogi, Miklau,
//! Suciu 2010). The last node of a level may be short.

use crate::privacy::linear::factor::Pairs;
use crate::workload::AxisQueries;

/// Enough for any axis, at the branching that suits Laplace noise.
pub(crate) const MAX_LEVELS: usize = 10;

/// Whether [`solve`] can take these levels: single cells first, and each span a multiple of the one before.
pub(crate) fn is_solvable(levels: Pairs) -> bool {
    let spans = levels.iter().map(|(span, _)| span);
    spans.clone().next() == Some(1)
        && levels.iter().all(|(span, weight)| span > 0 && weight > 0)
        && spans.clone().zip(spans.skip(1)).all(|(below, above)| above.is_multiple_of(below))
}

/// The least-squares counts for the measured `sums`. `scratch` is twice as long as `sums`.
pub(crate) fn solve(levels: Pairs, sums: &[f64], counts: &mut [f64], scratch: &mut [f64]) {
    let cells = counts.len();
    let (estimates, variances) = scratch.split_at_mut(sums.len());
    let steps = levels.iter().map(|(span, _)| span);
    let mut below = 0..0;
    let mut span_below = 1;
    for (span, weight) in levels.iter() {
        let weight = weight as f64;
        let branching = span / span_below;
        let level = below.end..below.end + cells.div_ceil(span);
        for (node, first) in level.clone().zip((0..).map(|index| below.start + index * branching)) {
            let mut precision = weight * weight;
            let mut weighted = weight * sums[node];
            if !below.is_empty() {
                let children = first..first.saturating_add(branching).min(below.end);
                let variance = variances[children.clone()].iter().sum::<f64>();
                precision += 1.0 / variance;
                weighted += estimates[children].iter().sum::<f64>() / variance;
            }
            (estimates[node], variances[node]) = (weighted / precision, 1.0 / precision);
        }
        (below, span_below) = (level, span);
    }
    let mut level = below;
    for (span, span_below) in steps.clone().rev().zip(steps.rev().skip(1)) {
        let below = level.start - cells.div_ceil(span_below)..level.start;
        let branching = span / span_below;
        for (node, first) in level.zip(below.clone().step_by(branching)) {
            let children = first..first.saturating_add(branching).min(below.end);
            let excess = estimates[node] - estimates[children.clone()].iter().sum::<f64>();
            let rate = excess / variances[children.clone()].iter().sum::<f64>();
            children.for_each(|child| estimates[child] += rate * variances[child]);
        }
        level = below;
    }
    counts.copy_from_slice(&estimates[..cells]);
}

#[derive(Clone, Copy, Default)]
struct Level {
    /// How many of its nodes share a parent. Above the top there is none.
    siblings: usize,
    last_node: usize,
    /// The variance of a node's estimate on the way up: of a whole node, and of the last.
    whole: f64,
    last: f64,
}

impl Level {
    fn variance(&self, node: usize) -> f64 {
        if node == self.last_node { self.last } else { self.whole }
    }

    /// Summed over nodes `first..end`.
    fn variances(&self, first: usize, end: usize) -> f64 {
        let short =
            if first <= self.last_node && end > self.last_node { self.last - self.whole } else { 0.0 };
        end.min(self.last_node + 1).saturating_sub(first) as f64 * self.whole + short
    }

    fn of_children(&self, parent: usize) -> f64 {
        self.variances(parent * self.siblings, (parent + 1) * self.siblings)
    }
}

/// The errors of [`solve`] under noise of variance one.
///
/// A query has a coefficient on each node's error: on a parent's, the mean of its children's, weighted by their
/// variances. Its variance is the weighted scatter of the children about that mean, summed over all parents, plus the
/// weighted squares at the top.
pub(crate) struct Errors {
    levels: [Level; MAX_LEVELS],
    depth: usize,
    cells: usize,
    top_span: usize,
}

/// The sum and the largest of some queries' variances.
#[derive(Default)]
pub(crate) struct Variances {
    pub total: f64,
    pub largest: f64,
}

impl FromIterator<f64> for Variances {
    fn from_iter<I: IntoIterator<Item = f64>>(variances: I) -> Self {
        variances.into_iter().fold(Self::default(), |all, variance| Self {
            total: all.total + variance,
            largest: variance.max(all.largest),
        })
    }
}

impl Errors {
    /// For solvable levels, at most [`MAX_LEVELS`] of them.
    pub fn new(cells: usize, spans_and_weights: &[[i32; 2]]) -> Self {
        let mut levels = [Level::default(); MAX_LEVELS];
        let mut top_span = 1;
        for (index, &[span, weight]) in spans_and_weights.iter().enumerate() {
            let span = span as usize;
            let precision = f64::from(weight) * f64::from(weight);
            let last_node = (cells - 1) / span;
            let mut children = [f64::INFINITY; 2];
            if let Some(below) = levels[..index].last_mut() {
                below.siblings = span / top_span;
                children = [below.siblings as f64 * below.whole, below.of_children(last_node)];
            }
            let [whole, last] = children.map(|variance| 1.0 / (precision + 1.0 / variance));
            (levels[index], top_span) = (Level { siblings: 0, last_node, whole, last }, span);
        }
        Self { levels, depth: spans_and_weights.len(), cells, top_span }
    }

    /// The variance of the sum of cells `first..=last`.
    pub fn of_range(&self, first: usize, last: usize) -> f64 {
        // Each end is a node and its coefficient. Nodes between them have coefficient one.
        let mut left = (first, 1.0);
        let mut right = (last, 1.0);
        let mut variance = 0.0;
        for level in &self.levels[..self.depth] {
            let part = |(node, coefficient): (usize, f64)| coefficient * level.variance(node);
            let mut sum = part(left);
            let between = level.variances(left.0 + 1, right.0);
            variance += left.1 * sum;
            if left.0 != right.0 {
                sum += between + part(right);
                variance += between + right.1 * part(right);
            }
            if level.siblings == 0 {
                break;
            }
            let parents = (left.0 / level.siblings, right.0 / level.siblings);
            let mut lift = |parent: usize, sum: f64| {
                let mean = sum / level.of_children(parent);
                variance -= mean * sum;
                (parent, mean)
            };
            if parents.0 == parents.1 {
                left = lift(parents.0, sum);
                right = left;
            } else {
                let inner_start = (parents.0 + 1) * level.siblings;
                let inner_end = parents.1 * level.siblings;
                left = lift(parents.0, part(left) + level.variances(left.0 + 1, inner_start));
                right = lift(parents.1, part(right) + level.variances(inner_end, right.0));
                variance -= level.variances(inner_start, inner_end);
            }
        }
        variance
    }

    /// The variance of each query, for queries that sum runs of cells.
    pub fn of_runs(&self, axis: &AxisQueries) -> impl Iterator<Item = f64> {
        (0..axis.rows()).map(|row| axis.run(row)).map(|(first, last)| self.of_range(first, last))
    }

    /// In linear time. The top level must have at least two whole nodes.
    pub fn of_all_ranges(&self) -> Variances {
        // Ranges are the differences of all pairs of prefixes, the empty one included.
        let of_summed_prefixes = self.of_query(|cell| (self.cells - cell) as f64);
        let of_prefixes: f64 = (0..self.cells).map(|last| self.of_range(0, last)).sum();
        let total = (self.cells + 1) as f64 * of_prefixes - of_summed_prefixes;
        // Top nodes are independent, so a range across them splits at their edges. Inside one node the two ends are
        // negatively correlated, so it does no worse there.
        let mut worst_start = 0.0f64;
        let mut most = 0.0f64;
        for first in (0..self.cells).step_by(self.top_span) {
            let last = (first + self.top_span).min(self.cells) - 1;
            most = (first..=last).fold(most, |most, end| most.max(worst_start + self.of_range(first, end)));
            worst_start += self.of_range(first, last);
            worst_start =
                (first..=last).fold(worst_start, |most, start| most.max(self.of_range(start, last)));
        }
        Variances { total, largest: most }
    }

    /// The variance of the query with these coefficients.
    pub fn of_query(&self, coefficient: impl Fn(usize) -> f64) -> f64 {
        let mut sums = [0.0; MAX_LEVELS];
        let mut variance = 0.0;
        for cell in 0..self.cells {
            let mut node = cell;
            let mut coefficient = coefficient(cell);
            for (level, sum) in self.levels[..self.depth].iter().zip(&mut sums) {
                *sum += coefficient * level.variance(node);
                variance += coefficient * coefficient * level.variance(node);
                if level.siblings == 0
                    || (node != level.last_node && !(node + 1).is_multiple_of(level.siblings))
                {
                    break;
                }
                node /= level.siblings;
                coefficient = *sum / level.of_children(node);
                variance -= coefficient * core::mem::take(sum);
            }
        }
        variance
    }
}

#[cfg(test)]
mod tests {
    use nalgebra::{DMatrix, DVector};
    use std::vec::Vec;

    use super::*;

    #[test]
    fn a_ragged_tree_agrees_with_the_normal_equations() {
        let cells = 41;
        let levels = [[1, 5], [3, 4], [12, 2]];
        let nodes: Vec<_> = levels
            .iter()
            .flat_map(|&[span, weight]| (0..(cells + span - 1) / span).map(move |node| (span, node, weight)))
            .collect();
        let cells = cells as usize;
        let strategy = DMatrix::from_fn(nodes.len(), cells, |row, cell| {
            let (span, node, weight) = nodes[row];
            f64::from(weight * i32::from(cell as i32 / span == node))
        });
        let covariance = (strategy.transpose() * &strategy).try_inverse().unwrap();

        let sums = DVector::from_fn(nodes.len(), |row, _| (row * row % 17) as f64);
        let bytes: Vec<_> = levels.as_flattened().iter().flat_map(|value| value.to_le_bytes()).collect();
        let pairs = Pairs(bytes.as_chunks().0);
        let mut counts = DVector::zeros(cells);
        assert!(is_solvable(pairs) && !is_solvable(Pairs(&pairs.0[1..])));
        solve(pairs, sums.as_slice(), counts.as_mut_slice(), &mut std::vec![0.0; 2 * nodes.len()]);
        assert!((counts - &covariance * strategy.transpose() * sums).amax() < 1e-12);

        let errors = Errors::new(cells, &levels);
        let mut total = 0.0;
        let mut most = 0.0f64;
        for (first, last) in (0..cells).flat_map(|first| (first..cells).map(move |last| (first, last))) {
            let variance = covariance.view_range(first..=last, first..=last).sum();
            assert!((errors.of_range(first, last) - variance).abs() < 1e-12);
            (total, most) = (total + variance, most.max(variance));
        }
        let stated = errors.of_all_ranges();
        assert!((stated.total - total).abs() < 1e-9 && (stated.largest - most).abs() < 1e-12);
    }
}
