//! The Gaussian strategy with the least variance on its worst query, and a certificate that it is.
//!
//! The worst variance is at least the mean variance under any distribution `w` on the queries. So with weights `p` on
//! the cells as in [`super::optimal`], no strategy beats `t²`, where `t = ‖diag(√w)·A·diag(√p)‖*`. The best reply to
//! `(p, w)` has squared lengths `g` and variances `v`, both with mean `t`, and scaled to fit it has `max g·max v`.
//! `t` is concave in `(p, w)` together, so one ascent over both closes the gap.

use super::ascent::{ascend, ascend_size};
use super::optimal::{Dual, fit_metric};
use super::ranges::{range_gram, range_variances};
use super::reduced::Reduced;
use crate::error::Result;
use crate::linalg::{Backend, Matrix, Size, Workspace, layout, multiply, multiply_vector, outer, scale};
use crate::workload::{AxisKind, Queries};

/// How far a length or a variance may pass `t` when the search stops. The gap is at most twice this.
const TOLERANCE: f64 = 3e-4;

/// The most entries of a matrix that are kept, so that each step is a few matrix products.
const MAX_KEPT_ENTRIES: u64 = 1 << 24;

layout! {
    struct Search(rank: usize, cells: usize, rows: usize) {
        /// On the cells, then on the queries.
        weights: [f64; cells.saturating_add(rows)],
        lengths: [f64; cells],
        dual: Dual(rank),
    }
}

pub(crate) fn minimax_metric_size(queries: &Queries, backend: Backend) -> Size {
    let rows = queries.rows();
    let cells = queries.cells();
    let rank = Reduced::most_rank(queries);
    let step = Dual::evaluate_size(rank, cells, backend).or(Rows::step_size(queries, rank));
    let ascending = ascend_size(cells.saturating_add(rows), step);
    let reading = Counts::size(cells).and(queries.apply_size());
    Search::size(rank, cells, rows).and(Written::size(queries, rank)).and(ascending.or(reading))
}

/// Writes the optimal metric, scaled so that the longest cell has length 1. Returns a lower bound on the largest
/// weighted variance of any strategy at σ = 1, in the workload's own units.
pub(crate) fn minimax_metric(
    queries: &Queries,
    reduced: &Reduced,
    metric: &mut Matrix,
    work: &mut Workspace,
) -> Result<f64> {
    let cells = reduced.cells;
    let mut work = work.scope_within(|backend| minimax_metric_size(queries, backend));
    let Search { weights, lengths, mut dual } = Search::take(reduced.rank, cells, queries.rows(), &mut work)?;
    let rows = Rows::new(queries, reduced, &mut work)?;
    weights.fill(1.0 / queries.rows() as f64);
    weights[..cells].fill(1.0 / cells as f64);
    let mut certified = 0.0f64;
    ascend(weights, TOLERANCE, "optimising the worst query", &mut work, &mut |weights, gains, work| {
        let (on_cells, on_queries) = weights.split_at(cells);
        rows.write_gram(on_queries, metric, work)?;
        let value = dual.evaluate(reduced, metric, on_cells, lengths, work)?;
        gains[..cells].copy_from_slice(lengths);
        rows.write_variances(&dual.root, on_cells, &mut gains[cells..], work)?;
        // The gains are those of `p` and `w` as distributions, however the ascent splits its mass between them.
        let [cell_mass, query_mass] = [on_cells, on_queries].map(|part| libm::sqrt(part.iter().sum()));
        scale(&mut gains[..cells], cell_mass / query_mass);
        scale(&mut gains[cells..], query_mass / cell_mass);
        certified = certified.max(dual.certified / (cell_mass * query_mass));
        Ok(value / (cell_mass * query_mass))
    })?;
    outer(metric, dual.root.view(), work.backend());
    fit_metric(reduced, metric, lengths);
    Ok(certified * reduced.unit * certified * reduced.unit)
}

/// The cheapest way to reach the queries.
#[derive(Clone, Copy, PartialEq)]
enum Form {
    /// All ranges on one axis: running sums give the Gram matrix and the variances in `O(cells²)` additions.
    Ranges,
    /// Written out once, in the reduced coordinates.
    Kept,
    /// Applied to one vector at a time.
    Applied,
}

impl Form {
    fn of(queries: &Queries) -> Self {
        let only_factor = match queries {
            Queries::Axis(axis) => Some(*axis),
            Queries::Whole(workload) => {
                let single = workload.term_count() == 1 && workload.sizes.len() == 1;
                workload.term(0).ok().filter(|_| single).map(|term| term.factor_on(0))
            }
        };
        let entries = (queries.rows() as u64).saturating_mul(Reduced::most_rank(queries) as u64);
        if only_factor.is_some_and(|axis| axis.kind == AxisKind::Ranges) {
            Self::Ranges
        } else if queries.has_matrix() && entries <= MAX_KEPT_ENTRIES {
            Self::Kept
        } else {
            Self::Applied
        }
    }

    fn kept_rows(self, rows: usize) -> usize {
        if self == Self::Kept { rows } else { 0 }
    }
}

/// The queries, each multiplied by the root of its weight and divided by the unit.
struct Rows<'a> {
    queries: &'a Queries<'a>,
    /// `Q`, unless it is the identity.
    basis: Option<&'a Matrix<'a>>,
    form: Form,
    scales: &'a [f64],
    /// `A·Q`, unscaled; no rows unless the form is `Kept`.
    kept: Matrix<'a>,
}

layout! {
    /// What [`Rows`] keeps.
    struct Written(queries: &Queries, rank: usize) {
        scales: [f64; queries.rows()],
        kept: Matrix(Form::of(queries).kept_rows(queries.rows()), rank),
    }
}

layout! {
    struct Roots(rows: usize) {
        roots: [f64; rows],
    }
}

layout! {
    struct Decoding(cells: usize, rank: usize) {
        decoder: Matrix(cells, rank),
        square: Matrix(rank, rank),
    }
}

layout! {
    struct Counts(cells: usize) {
        counts: [f64; cells],
    }
}

layout! {
    /// The answers for this many directions at once.
    struct Answers(rows: usize, directions: usize) {
        answers: Matrix(rows, directions),
    }
}

impl<'a> Rows<'a> {
    /// For [`Self::write_gram`] and [`Self::write_variances`].
    fn step_size(queries: &Queries, rank: usize) -> Size {
        let rows = queries.rows();
        let cells = queries.cells();
        let form = Form::of(queries);
        let answering = match form {
            Form::Ranges => Size::ZERO,
            Form::Kept => Answers::size(rows, rank),
            Form::Applied => Answers::size(rows, 1).and(queries.apply_size()),
        };
        let for_gram = Roots::size(rows).and(Counts::size(cells).only_if(form == Form::Applied));
        for_gram.or(Decoding::size(cells, rank)).and(answering)
    }

    fn new<'w: 'a>(queries: &'a Queries, reduced: &'a Reduced, work: &mut Workspace<'w>) -> Result<Self> {
        let form = Form::of(queries);
        let Written { scales, kept } = Written::take(queries, reduced.rank, work)?;
        queries.write_weights(scales);
        scales.iter_mut().for_each(|weight| *weight = libm::sqrt(*weight) / reduced.unit);
        let basis = reduced.subspace.as_ref().map(|subspace| &subspace.basis);
        let mut rows = Self { queries, basis, form, scales, kept };
        let mut work = work.scope();
        if form == Form::Kept {
            let Counts { counts } = Counts::take(reduced.cells, &mut work)?;
            for k in 0..reduced.rank {
                work.report("reading the queries", k as f64 / reduced.rank as f64)?;
                rows.write_direction(k, counts);
                queries.apply(counts, rows.kept.column_mut(k), &mut work)?;
            }
        }
        Ok(rows)
    }

    /// Column `k` of `Q`.
    fn write_direction(&self, k: usize, counts: &mut [f64]) {
        for (j, count) in counts.iter_mut().enumerate() {
            *count = self.basis.map_or(f64::from(j == k), |basis| basis[(j, k)]);
        }
    }

    /// `gram = QᵀAᵀ·diag(weights)·AQ`.
    fn write_gram(&self, weights: &[f64], gram: &mut Matrix, work: &mut Workspace) -> Result<()> {
        let rank = gram.rows();
        let mut work = work.scope();
        let Roots { roots } = Roots::take(weights.len(), &mut work)?;
        (0..roots.len()).for_each(|i| roots[i] = libm::sqrt(weights[i]) * self.scales[i]);
        match self.form {
            Form::Ranges => range_gram(|row| roots[row] * roots[row], gram),
            Form::Kept => {
                let mut weighted = Answers::take(roots.len(), rank, &mut work)?.answers;
                weighted.fill_with(|i, k| roots[i] * self.kept[(i, k)]);
                outer(gram, weighted.t(), work.backend());
            }
            Form::Applied => {
                let Counts { counts } = Counts::take(self.queries.cells(), &mut work)?;
                let answers = Answers::take(roots.len(), 1, &mut work)?.answers.into_entries();
                for k in 0..rank {
                    self.write_direction(k, counts);
                    self.queries.apply(counts, answers, &mut work)?;
                    answers
                        .iter_mut()
                        .zip(&*roots)
                        .for_each(|(answer, root)| *answer = *answer * root * root);
                    self.queries.apply_transposed(answers, counts, &mut work)?;
                    match self.basis {
                        Some(basis) => multiply_vector(gram.column_mut(k), basis.t(), counts),
                        None => gram.column_mut(k).copy_from_slice(counts),
                    }
                }
            }
        }
        Ok(())
    }

    /// Each query's variance under the strategy `rootᵀ`, which is the best reply to `on_cells`.
    fn write_variances(
        &self,
        root: &Matrix,
        on_cells: &[f64],
        variances: &mut [f64],
        work: &mut Workspace,
    ) -> Result<()> {
        let rank = root.rows();
        let backend = work.backend();
        let mut work = work.scope();
        let Decoding { mut decoder, mut square } = Decoding::take(on_cells.len(), rank, &mut work)?;
        match self.basis {
            Some(basis) => multiply(&mut decoder, basis.view(), root.view(), backend),
            None => decoder.copy_from(root.view()),
        }
        // The strategy's rows are orthogonal under `p`, so it is inverted with no solve, however faint it is.
        for k in 0..rank {
            let mut squared_length = 0.0;
            for (entry, weight) in decoder.column_mut(k).iter_mut().zip(on_cells) {
                squared_length += weight * *entry * *entry;
                *entry *= weight;
            }
            scale(decoder.column_mut(k), 1.0 / squared_length);
        }
        variances.fill(0.0);
        let mut add_squares = |answers: &[f64]| {
            for ((variance, answer), scale) in variances.iter_mut().zip(answers).zip(self.scales) {
                *variance += (answer * scale) * (answer * scale);
            }
        };
        match self.form {
            Form::Ranges => {
                let each = range_variances(&mut decoder, &mut square, backend).zip(self.scales);
                variances
                    .iter_mut()
                    .zip(each)
                    .for_each(|(slot, (variance, scale))| *slot = variance * scale * scale);
            }
            Form::Kept => {
                let mut answers = Answers::take(self.kept.rows(), rank, &mut work)?.answers;
                if let Some(basis) = self.basis {
                    multiply(&mut square, basis.t(), decoder.view(), backend);
                    decoder.copy_from(square.view());
                }
                multiply(&mut answers, self.kept.view(), decoder.view(), backend);
                (0..rank).for_each(|k| add_squares(answers.column(k)));
            }
            Form::Applied => {
                let answers = Answers::take(self.scales.len(), 1, &mut work)?.answers.into_entries();
                for k in 0..rank {
                    self.queries.apply(decoder.column(k), answers, &mut work)?;
                    add_squares(answers);
                }
            }
        }
        Ok(())
    }
}
