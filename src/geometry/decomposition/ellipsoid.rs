//! The smallest ellipsoid around points and their negatives, by Khachiyan's method with away steps.
//!
//! A distribution `p` on the points gives `M = Σ pⱼqⱼqⱼᵀ` and leverages `gⱼ = qⱼᵀM⁻¹qⱼ`, whose mean under `p` is the
//! dimension `r`. The ellipsoid `qᵀM⁻¹q ≤ max g` holds every point. With `C = max g / r`, the paper calls `p`
//! `C`-optimal: no enclosing ellipsoid has a mean radius smaller by more than `√C`.

use crate::error::Result;
use crate::geometry::ascent::{ascend, ascend_size};
use crate::linalg::{
    Backend, Matrix, Size, View, Workspace, add_outer_lower, add_scaled, cholesky, cholesky_size, dot,
    invert_lower, layout, max_abs, multiply_vector, outer, scale, solve_lower,
};

const STAGE: &str = "finding an enclosing ellipsoid";
/// Points handled at a time.
const CHUNK: usize = 512;
/// Each round ends by computing the leverages afresh, so that the rank-one updates cannot drift.
const MAX_ROUNDS: usize = 400;
/// From this dimension on, reweighting is faster than single steps all the way to the tolerance.
const REWEIGHT_FROM: usize = 64;

layout! {
    struct Leverages(count: usize) {
        leverages: [f64; count],
    }
}

layout! {
    struct Chunk(dimension: usize, count: usize) {
        chunk: Matrix(dimension, count.min(CHUNK)),
    }
}

layout! {
    struct Stepping(dimension: usize, count: usize) {
        root: Matrix(dimension, dimension),
        inverse: Matrix(dimension, dimension),
        image: [f64; dimension],
        overlaps: [f64; count],
    }
}

pub(crate) fn enclosing_ellipsoid_size(dimension: usize, count: usize, backend: Backend) -> Size {
    let weighing = Chunk::size(dimension, count).and(cholesky_size(dimension, backend));
    Leverages::size(count).and(ascend_size(count, weighing).or(Stepping::size(dimension, count)))
}

/// Writes a lower triangular `F` for which `F·B₂` holds every column of `points`, and the distribution behind it.
///
/// Returns `C`, which is at most `1 + tolerance` unless the rounds ran out. The points must span their space, and not
/// be badly conditioned: the ellipsoid follows any change of coordinates, so pass orthonormal ones.
pub(crate) fn enclosing_ellipsoid(
    points: &Matrix,
    tolerance: f64,
    weights: &mut [f64],
    shape: &mut Matrix,
    work: &mut Workspace,
) -> Result<f64> {
    let dimension = points.rows() as f64;
    let mut work =
        work.scope_within(|backend| enclosing_ellipsoid_size(points.rows(), points.cols(), backend));
    shape.reshape(points.rows(), points.rows());
    if points.rows() == 1 {
        weights.fill(0.0);
        weights[best_by(weights.len(), |j| points[(0, j)].abs())] = 1.0;
        shape[(0, 0)] = max_abs(points.entries());
        return Ok(1.0);
    }
    let Leverages { leverages } = Leverages::take(points.cols(), &mut work)?;

    // Reweighting all points by their leverages is one matrix product, so the higher the dimension, the longer it pays.
    // `ascend` squares the gains, and the step wanted here is `p ← p·g/r`.
    let warm_tolerance = if points.rows() < REWEIGHT_FROM { 1.0 / dimension } else { 0.49 * tolerance };
    weights.fill(1.0);
    ascend(weights, warm_tolerance, STAGE, &mut work, &mut |weights, gains, work| {
        write_leverages(points, weights, shape, leverages, work)?;
        let mean_radius =
            libm::exp((0..shape.rows()).map(|k| libm::log(shape[(k, k)])).sum::<f64>() / dimension);
        gains
            .iter_mut()
            .zip(&*leverages)
            .for_each(|(gain, g)| *gain = mean_radius * libm::sqrt(g / dimension));
        Ok(mean_radius)
    })?;

    for _ in 0..MAX_ROUNDS {
        if max_abs(leverages) <= (1.0 + tolerance) * dimension {
            break;
        }
        khachiyan_steps(points, shape, tolerance, weights, leverages, &mut work)?;
        write_leverages(points, weights, shape, leverages, &mut work)?;
    }
    scale(shape.entries_mut(), libm::sqrt(max_abs(leverages)));
    Ok(max_abs(leverages) / dimension)
}

/// The first index with the greatest score.
pub(crate) fn best_by(count: usize, score: impl Fn(usize) -> f64) -> usize {
    let better = |best: (usize, f64), (index, score)| if score > best.1 { (index, score) } else { best };
    (0..count).map(|index| (index, score(index))).fold((0, f64::NEG_INFINITY), better).0
}

/// Writes the Cholesky factor of `M`, and every `gⱼ`.
fn write_leverages(
    points: &Matrix,
    weights: &[f64],
    lower: &mut Matrix,
    leverages: &mut [f64],
    work: &mut Workspace,
) -> Result<()> {
    let count = points.cols();
    let backend = work.backend();
    let mut work = work.scope();
    let Chunk { mut chunk } = Chunk::take(points.rows(), count, &mut work)?;
    let chunk_from = |first: usize| -> View { points.view().stored_columns(first..count.min(first + CHUNK)) };
    lower.entries_mut().fill(0.0);
    for first in (0..count).step_by(CHUNK) {
        chunk.copy_from(chunk_from(first));
        (0..chunk.cols()).for_each(|k| scale(chunk.column_mut(k), libm::sqrt(weights[first + k])));
        add_outer_lower(lower, chunk.view(), backend);
    }
    cholesky(lower, &mut work)?;
    for first in (0..count).step_by(CHUNK) {
        chunk.copy_from(chunk_from(first));
        solve_lower(lower.view(), &mut chunk, backend);
        (0..chunk.cols()).for_each(|k| leverages[first + k] = dot(chunk.column(k), chunk.column(k)));
    }
    Ok(())
}

/// One round of steps `p ← (p + t·eⱼ)/(1 + t)`: towards a point that sticks out, or away from one that lies inside.
fn khachiyan_steps(
    points: &Matrix,
    lower: &Matrix,
    tolerance: f64,
    weights: &mut [f64],
    leverages: &mut [f64],
    work: &mut Workspace,
) -> Result<()> {
    let rows = points.rows();
    let count = points.cols();
    let backend = work.backend();
    let mut work = work.scope();
    let Stepping { mut root, mut inverse, image, overlaps } = Stepping::take(rows, count, &mut work)?;
    invert_lower(&mut root, lower, backend);
    outer(&mut inverse, root.t(), backend);

    let r = rows as f64;
    for step in 0..8 * rows + 256 {
        let excess = max_abs(leverages) / r - 1.0;
        if excess <= 0.99 * tolerance {
            break;
        }
        if step % 64 == 0 {
            work.report(STAGE, libm::log(excess) / libm::log(tolerance))?;
        }
        // The best `t` for `ln det M`, short of a negative weight. Of the two kinds of step, take the steeper, so
        // that none is spent on dropping a point of next to no weight.
        let length = |j: usize| ((leverages[j] - r) / (leverages[j] * (r - 1.0))).max(-weights[j]);
        let j = best_by(count, |j| length(j) * (leverages[j] - r));
        let t = length(j);

        // Sherman–Morrison, for `M⁻¹` and for every leverage.
        multiply_vector(image, inverse.t(), points.column(j));
        multiply_vector(overlaps, points.t(), image);
        let shrink = t / (1.0 + t * leverages[j]);
        (0..rows).for_each(|k| add_scaled(inverse.column_mut(k), -shrink * image[k], image));
        scale(inverse.entries_mut(), 1.0 + t);
        for (leverage, overlap) in leverages.iter_mut().zip(&*overlaps) {
            *leverage = ((*leverage - shrink * overlap * overlap) * (1.0 + t)).max(0.0);
        }
        weights[j] += t;
        scale(weights, 1.0 / (1.0 + t));
    }
    Ok(())
}
