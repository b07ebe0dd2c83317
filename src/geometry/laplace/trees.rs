//! The shape and weights of a tree of sums for the prefixes, ranges or windows of a long axis.

use crate::error::Result;
use crate::geometry::tree::{Errors, MAX_LEVELS};
use crate::linalg::Workspace;
use crate::workload::{AxisKind, AxisQueries};

/// Trees are compared on this many evenly spread queries.
const PROBES: usize = 1024;

/// For each level, how many nodes of the one below make one of its own, and its weight.
pub(crate) type Branching = [[i32; 2]; MAX_LEVELS];

/// Writes each level's span and weight, and returns how many there are. The weights add up to at most `total_weight`.
pub(crate) fn best_tree(
    axis: &AxisQueries,
    worst: bool,
    total_weight: i32,
    levels: &mut Branching,
    work: &Workspace,
) -> Result<usize> {
    let cells = axis.cells;
    // No node much longer than the queries is of use.
    let reach = axis.window().unwrap_or(cells);
    let cost = |shape: &[[i32; 2]], worst: bool| {
        let Some(levels) = with_spans(shape, cells) else { return f64::INFINITY };
        let levels = &levels[..shape.len()];
        let length = f64::from(shape.iter().map(|level| level[1]).sum::<i32>());
        let errors = Errors::new(cells, levels);
        length
            * length
            * match (worst, axis.window()) {
                (true, None) => peak(axis, levels, &errors),
                (true, Some(_)) => probes(axis, &errors).fold(0.0, f64::max),
                (false, _) => probes(axis, &errors).sum(),
            }
    };
    let likely = reach.ilog2() as usize / 4;
    let mut least = if axis.window().is_some() { cost(&[[1, 1]], worst) } else { f64::INFINITY };
    let mut best_depth = 1;
    levels[0] = [1, 1];
    for depth in likely.max(3) - 1..=(likely + 2).min(MAX_LEVELS) {
        work.report("shaping a tree of sums", (depth + 1 - likely) as f64 / 4.0)?;
        let mut shape = even_shape(reach, depth, total_weight);
        let mut value = improve(&mut shape[..depth], total_weight, |shape| cost(shape, false));
        // The peak is a rough function of the shape, so it needs the good start that the total gives.
        if worst {
            value = improve(&mut shape[..depth], total_weight, |shape| cost(shape, true));
        }
        if let Some(found) = with_spans(&shape[..depth], cells).filter(|_| value < least) {
            (least, best_depth, *levels) = (value, depth, found);
        }
    }
    Ok(best_depth)
}

/// Where a search starts: the same branching and weight on every level.
pub(crate) fn even_shape(cells: usize, depth: usize, total_weight: i32) -> Branching {
    let branching = libm::pow(cells as f64 / 1.5, 1.0 / depth as f64) as i32;
    let mut shape = [[branching.max(2), total_weight / depth as i32]; MAX_LEVELS];
    shape[0][0] = 1;
    shape
}

/// The variances of the probes.
fn probes(axis: &AxisQueries, errors: &Errors) -> impl Iterator<Item = f64> {
    let variance = |probe: usize| {
        // Multiples of these irrationals fill the square evenly, in step with no branching.
        let [a, b] = [0.754_877_666_246_692_7, 0.569_840_290_998_053_2]
            .map(|step| (libm::modf(probe as f64 * step).0 * axis.cells as f64) as usize);
        let (first, last) = match axis.kind {
            AxisKind::Prefix => (0, a),
            AxisKind::Windows(_) => axis.run((a as u64 * axis.rows() as u64 / axis.cells as u64) as usize),
            _ => (a.min(b), a.max(b)),
        };
        errors.of_range(first, last)
    };
    (1..=PROBES).map(variance)
}

/// About the largest variance. Probes would miss it, so each end climbs to it, moving among its siblings at each level.
fn peak(axis: &AxisQueries, levels: &[[i32; 2]], errors: &Errors) -> f64 {
    let spans = levels.iter().map(|level| level[0] as usize);
    let steps = spans.clone().zip(spans.clone().skip(1).chain([axis.cells]));
    let top = spans.clone().next_back().unwrap_or(1);
    let mut most = 0.0f64;
    // The last node at the top may be short, so its peak and the last whole node's are found apart.
    for limit in [axis.cells, axis.cells / top * top] {
        let mut ends = [0, limit - 1];
        let mut height = 0.0;
        for (span, parent) in steps.clone().chain(steps.clone()) {
            for end in usize::from(axis.kind == AxisKind::Prefix)..2 {
                let start = ends[end] / parent * parent + ends[end] % span;
                for cell in (start..start.saturating_add(parent).min(limit)).step_by(span) {
                    let moved = if end == 0 { [cell, ends[1]] } else { [ends[0], cell] };
                    let variance =
                        if moved[0] <= moved[1] { errors.of_range(moved[0], moved[1]) } else { 0.0 };
                    if variance > height {
                        (ends, height) = (moved, variance);
                    }
                }
            }
        }
        most = most.max(height);
    }
    most
}

/// `None` unless the weights are positive and the top level has two whole nodes.
pub(crate) fn with_spans(shape: &[[i32; 2]], cells: usize) -> Option<Branching> {
    let mut levels = [[0; 2]; MAX_LEVELS];
    let mut span = 1i32;
    for (level, &[branching, weight]) in levels.iter_mut().zip(shape) {
        span = span
            .checked_mul(branching)
            .filter(|&span| span > 0 && span as usize <= cells / 2 && weight > 0)?;
        *level = [span, weight];
    }
    Some(levels)
}

/// Moves weight or branching from one level to another while that helps, in ever smaller steps.
pub(crate) fn improve(
    shape: &mut [[i32; 2]],
    total_weight: i32,
    mut cost: impl FnMut(&[[i32; 2]]) -> f64,
) -> f64 {
    let mut least = cost(shape);
    let depth = shape.len();
    let mut step = (total_weight / 32).max(1);
    while step > 0 {
        let before = least;
        for (from, to) in (0..depth).flat_map(|from| (0..depth).map(move |to| (from, to))) {
            for (field, amount) in [(0, 1), (1, step)].into_iter().filter(|_| from != to) {
                let saved = (shape[from], shape[to]);
                shape[from][field] -= amount;
                shape[to][field] += amount;
                // The cells' level has no branching: a move to or from it changes the number of top nodes.
                shape[0][0] = 1;
                let value = cost(shape);
                if value < least { least = value } else { (shape[from], shape[to]) = saved }
            }
        }
        if least >= before * (1.0 - 1e-5) {
            step /= 4;
        }
    }
    least
}
