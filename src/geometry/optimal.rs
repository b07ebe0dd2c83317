//! The Gaussian strategy with the least total variance, and a certificate that it is.
//!
//! A strategy `T` enters only through its metric `X = TᵀT`. The task is to minimise `tr(G·X⁻¹)` while every cell has
//! `qⱼᵀXqⱼ ≤ 1`. For a distribution `p` on the cells, let `L·Lᵀ = Σ pⱼqⱼqⱼᵀ`. The metric
//! `X = L⁻ᵀ(LᵀGL)^½L⁻¹` has variance `t = tr (LᵀGL)^½`, and its squared lengths `gⱼ = qⱼᵀXqⱼ` have mean `t` under `p`.
//! By Cauchy–Schwarz no strategy beats `t²`, and this one, scaled to fit, has `t·max g`.

use super::ascent::{ascend, ascend_size};
use super::reduced::Reduced;
use crate::error::Result;
use crate::linalg::{
    Backend, Matrix, Size, Square, Workspace, add_outer_lower, cholesky, cholesky_size, dot, eigen,
    eigen_size, layout, max_abs, multiply, outer, scale, solve_lower,
};

/// The gap between the strategy and the lower bound at which the search stops.
pub(crate) const TOLERANCE: f64 = 4e-4;

/// The share of the budget that is spread over all directions, so that none is too faint to round to integers.
const RIDGE: f64 = 2e-5;

/// Eigenvalues below this fraction of the largest are rounding error.
const FAINTEST: f64 = 1e-15;

/// Cells handled at a time, where there are many: what fits in a cache, or what is worth several threads.
const fn chunk(cells: usize, backend: Backend) -> usize {
    let most = if backend.is_portable() { 512 } else { 2048 };
    if cells < most { cells } else { most }
}

layout! {
    struct Search(rank: usize, cells: usize) {
        weights: [f64; cells],
        lengths: [f64; cells],
        dual: Dual(rank),
    }
}

pub(crate) fn optimal_metric_size(rank: usize, cells: usize, backend: Backend) -> Size {
    let step = Dual::evaluate_size(rank, cells, backend).or(Rescaling::size(rank).only_if(rank == cells));
    Search::size(rank, cells).and(ascend_size(cells, step))
}

/// Writes the optimal metric, scaled so that the longest cell has length 1. Returns a lower bound on the variance of
/// any strategy at σ = 1, in the workload's own units.
pub(crate) fn optimal_metric(reduced: &Reduced, metric: &mut Matrix, work: &mut Workspace) -> Result<f64> {
    let mut work = work.scope_within(|backend| optimal_metric_size(reduced.rank, reduced.cells, backend));
    let Search { weights, lengths, mut dual } = Search::take(reduced.rank, reduced.cells, &mut work)?;
    // The optimum for a diagonal Gram matrix, and a fair start for any other.
    for (j, weight) in weights.iter_mut().enumerate() {
        *weight = if reduced.subspace.is_none() { reduced.gram[(j, j)].max(f64::MIN_POSITIVE) } else { 1.0 };
    }
    let mut certified = 0.0f64;
    ascend(
        weights,
        TOLERANCE,
        "optimising the Gaussian strategy",
        &mut work,
        &mut |weights, gains, work| {
            let value = dual.evaluate(reduced, &reduced.gram, weights, gains, work)?;
            certified = certified.max(dual.certified);
            lengths.copy_from_slice(gains);
            // Rescaling leaves a gap of about the excess squared, and so saves the last steps.
            let excess = max_abs(lengths) / value - 1.0;
            if reduced.subspace.is_none()
                && (TOLERANCE..0.05).contains(&excess)
                && dual.rescaled_variance(&reduced.gram, weights, lengths, work)?
                    <= (1.0 + TOLERANCE / 4.0) * value * value
            {
                dual.rescale(lengths);
                gains.fill(value);
            }
            Ok(value)
        },
    )?;
    outer(metric, dual.root.view(), work.backend());
    fit_metric(reduced, metric, lengths);
    Ok(certified * reduced.unit * certified * reduced.unit)
}

/// Scales a metric whose cells have these squared lengths so that the longest has length 1, and adds the ridge.
pub(crate) fn fit_metric(reduced: &Reduced, metric: &mut Matrix, lengths: &[f64]) {
    scale(metric.entries_mut(), (1.0 - RIDGE) / max_abs(lengths));
    let ridge = RIDGE / reduced.longest_point_squared();
    for j in 0..reduced.rank {
        // Where cells are coordinates, a short column can be lengthened for free, which only lowers every variance.
        metric[(j, j)] = if reduced.subspace.is_none() { 1.0 } else { metric[(j, j)] + ridge };
    }
}

impl Reduced<'_> {
    /// The largest `‖qⱼ‖²`.
    pub fn longest_point_squared(&self) -> f64 {
        let Some(subspace) = &self.subspace else { return 1.0 };
        let squared = |j| (0..self.rank).map(|k| subspace.basis[(j, k)] * subspace.basis[(j, k)]).sum();
        (0..self.cells).map(squared).fold(0.0, f64::max)
    }
}

layout! {
    /// The best reply to one distribution on the cells.
    pub(crate) struct Dual(rank: usize) {
        /// `Tᵀ`, so that the metric is `root·rootᵀ`.
        pub root: Matrix(rank, rank),
        /// `t`, less what rounding could have added.
        pub certified: f64 = 0.0,
    }
}

layout! {
    struct Roots(rank: usize) {
        roots: [f64; rank],
    }
}

layout! {
    struct Eigenvalues(rank: usize) {
        values: [f64; rank],
    }
}

layout! {
    struct Images(chunk: usize, rank: usize) {
        points: Matrix(chunk, rank),
        images: Matrix(chunk, rank),
    }
}

layout! {
    struct Rescaling(rank: usize) {
        inverse: Matrix(rank, rank),
        covariance: Matrix(rank, rank),
        scales: [f64; rank],
    }
}

impl Dual<'_> {
    pub fn evaluate_size(rank: usize, cells: usize, backend: Backend) -> Size {
        let chunk = chunk(cells, backend);
        let fourth_root = fourth_root_size(rank, backend);
        let in_subspace = HeavyPoints::size(chunk, rank)
            .or(cholesky_size(rank, backend))
            .or(Square::size(rank))
            .or(fourth_root)
            .or(Images::size(chunk, rank));
        Roots::size(rank).and(fourth_root).or(Square::size(rank).and(in_subspace))
    }

    /// Finds the strategy for `gram` and `weights`, writes each cell's squared length `g`, and returns `t`.
    pub fn evaluate(
        &mut self,
        reduced: &Reduced,
        gram: &Matrix,
        weights: &[f64],
        lengths: &mut [f64],
        work: &mut Workspace,
    ) -> Result<f64> {
        let rank = reduced.rank;
        let mut work = work.scope_within(|backend| Self::evaluate_size(rank, reduced.cells, backend));
        lengths.fill(0.0);
        let Some(subspace) = &reduced.subspace else {
            // `L` is the diagonal matrix of these roots.
            let Roots { roots } = Roots::take(rank, &mut work)?;
            roots.iter_mut().zip(weights).for_each(|(root, &weight)| *root = libm::sqrt(weight));
            self.root.fill_with(|i, j| roots[i] * gram[(i, j)] * roots[j]);
            let value = self.take_fourth_root(&mut work)?;
            for k in 0..rank {
                for ((entry, root), length) in
                    self.root.column_mut(k).iter_mut().zip(&*roots).zip(&mut *lengths)
                {
                    *entry /= root;
                    *length += *entry * *entry;
                }
            }
            return Ok(value);
        };
        let mut lower = Square::take(rank, &mut work)?.matrix;
        second_moment(&subspace.basis, weights, &mut lower, &mut work)?;
        cholesky(&mut lower, &mut work)?;
        {
            let mut work = work.scope();
            let mut half = Square::take(rank, &mut work)?.matrix;
            multiply(&mut half, gram.view(), lower.view(), work.backend());
            multiply(&mut self.root, lower.t(), half.view(), work.backend());
        }
        let value = self.take_fourth_root(&mut work)?;
        solve_lower(lower.t(), &mut self.root, work.backend());
        let chunk = chunk(reduced.cells, work.backend());
        let Images { mut points, mut images } = Images::take(chunk, rank, &mut work)?;
        for (index, lengths) in lengths.chunks_mut(chunk).enumerate() {
            points.reshape(lengths.len(), rank);
            (0..rank).for_each(|k| {
                points
                    .column_mut(k)
                    .copy_from_slice(&subspace.basis.column(k)[index * chunk..][..lengths.len()])
            });
            multiply(&mut images, points.view(), self.root.view(), work.backend());
            (0..rank).for_each(|k| {
                lengths.iter_mut().zip(images.column(k)).for_each(|(length, x)| *length += x * x)
            });
        }
        Ok(value)
    }

    /// The variance that [`Self::rescale`] would give. Cells must be coordinates.
    fn rescaled_variance(
        &self,
        gram: &Matrix,
        weights: &[f64],
        lengths: &[f64],
        work: &mut Workspace,
    ) -> Result<f64> {
        let rank = weights.len();
        let mut work = work.scope();
        let Rescaling { mut inverse, mut covariance, scales } = Rescaling::take(rank, &mut work)?;
        (0..rank).for_each(|j| scales[j] = weights[j] * libm::sqrt(lengths[j]));
        // The columns of `root` are orthogonal under the weights, which gives its inverse.
        for k in 0..rank {
            let column = self.root.column(k);
            let out = inverse.column_mut(k);
            (0..rank).for_each(|j| out[j] = weights[j] * column[j]);
            let inverse_length = 1.0 / dot(out, column);
            (0..rank).for_each(|j| out[j] = scales[j] * column[j] * inverse_length);
        }
        outer(&mut covariance, inverse.view(), work.backend());
        Ok(dot(covariance.entries(), gram.entries()))
    }

    /// Scales each cell's column of the strategy to length 1. Cells must be coordinates.
    fn rescale(&mut self, lengths: &mut [f64]) {
        lengths.iter_mut().for_each(|length| *length = 1.0 / libm::sqrt(*length));
        (0..lengths.len()).for_each(|k| {
            self.root.column_mut(k).iter_mut().zip(&*lengths).for_each(|(entry, by)| *entry *= by)
        });
        lengths.fill(1.0);
    }

    fn take_fourth_root(&mut self, work: &mut Workspace) -> Result<f64> {
        let trace = fourth_root(&mut self.root, work)?;
        self.certified = trace.certified;
        Ok(trace.value)
    }
}

/// `tr H^½`.
pub(crate) struct RootTrace {
    pub value: f64,
    /// Less what rounding could have added.
    pub certified: f64,
}

pub(crate) fn fourth_root_size(rank: usize, backend: Backend) -> Size {
    Eigenvalues::size(rank).and(eigen_size(rank, backend))
}

/// Replaces `H` by `F` with `F·Fᵀ = H^½`.
pub(crate) fn fourth_root(matrix: &mut Matrix, work: &mut Workspace) -> Result<RootTrace> {
    let rank = matrix.rows();
    let mut work = work.scope();
    let Eigenvalues { values } = Eigenvalues::take(rank, &mut work)?;
    eigen(matrix, values, &mut work)?;
    let floor = FAINTEST * values[rank - 1];
    let error = (rank + 8) as f64 * f64::EPSILON * values[rank - 1];
    let certified =
        values.iter().map(|value| libm::sqrt((value - error).max(0.0))).sum::<f64>() * (1.0 - 1e-9);
    for (k, value) in values.iter_mut().enumerate() {
        *value = libm::sqrt(value.max(floor));
        scale(matrix.column_mut(k), libm::sqrt(*value));
    }
    Ok(RootTrace { value: values.iter().sum(), certified })
}

layout! {
    struct HeavyPoints(chunk: usize, rank: usize) {
        points: Matrix(chunk, rank),
        roots: [f64; chunk],
        cells: [u32; chunk],
    }
}

/// The lower triangle of `Σ pⱼqⱼqⱼᵀ`.
///
/// Most cells of a wide workload end with next to no weight. All the `qⱼqⱼᵀ` sum to the identity, so one multiple of
/// it stands for the least weight of all, and cells at that weight need no work.
fn second_moment(basis: &Matrix, weights: &[f64], out: &mut Matrix, work: &mut Workspace) -> Result<()> {
    let rank = basis.cols();
    let chunk = chunk(weights.len(), work.backend());
    let mut work = work.scope();
    let least = weights.iter().fold(1.0f64, |least, &weight| least.min(weight));
    let mut heavy =
        weights.iter().enumerate().filter(|(_, weight)| **weight > least * (1.0 + 1e-12)).peekable();
    let HeavyPoints { mut points, roots, cells } = HeavyPoints::take(chunk, rank, &mut work)?;
    while heavy.peek().is_some() {
        let mut count = 0;
        for (cell, weight) in heavy.by_ref().take(chunk) {
            (cells[count], roots[count], count) = (cell as u32, libm::sqrt(weight - least), count + 1);
        }
        points.reshape(count, rank);
        points.fill_with(|i, k| roots[i] * basis[(cells[i] as usize, k)]);
        add_outer_lower(out, points.t(), work.backend());
    }
    (0..rank).for_each(|k| out[(k, k)] += least);
    Ok(())
}
