//! The best strategy for weighted queries on one group's cells, given a distribution on those cells.
//!
//! It is the reply of [`optimal`](crate::geometry::optimal), except that on a split axis each cell's point is measured from
//! the axis's centre.

use super::roles::GroupExtent;
use crate::error::Result;
use crate::geometry::optimal::{fourth_root, fourth_root_size};
use crate::geometry::ranges::{range_gram, range_variances};
use crate::linalg::{
    Backend, Matrix, Size, Square, View, Workspace, add_scaled, cholesky, cholesky_size, dot, kronecker_size,
    layout, multiply, multiply_add, outer, scale, solve_lower,
};
use crate::workload::{AxisKind, Counts, Over, Term, Workload, spread, sum_out};

layout! {
    struct Tall(cells: usize, rank: usize) {
        matrix: Matrix(cells, rank),
    }
}

layout! {
    struct Answering(cells: usize, rows: usize) {
        table: [f64; cells],
        answers: [f64; rows],
    }
}

/// A group's kinds, with a weight for each of their rows.
#[derive(Clone, Copy)]
pub(super) struct Weighted<'a> {
    pub kinds: Workload<'a>,
    pub weights: &'a [f64],
}

/// The cells as points: a basis of what is measured, and on a split axis the distribution that they are measured from.
#[derive(Clone, Copy)]
pub(super) struct Points<'a> {
    pub basis: View<'a>,
    pub centre: Option<&'a [f64]>,
}

/// For any one of this file's calls.
pub(super) fn calls_size(extent: &GroupExtent, backend: Backend) -> Size {
    let cells = extent.cells;
    let rank = extent.most_rank();
    // No product holds more than its widest step, and no fibre is longer than the cells.
    let passes = kronecker_size([(extent.widest, 1), (1, 1)].into_iter()).and(Counts::size(cells));
    let answering =
        Answering::size(cells, extent.widest).and(passes).or(Square::size(cells).only_if(rank == cells));
    let factorising = cholesky_size(rank, backend).or(fourth_root_size(rank, backend));
    let tall = Tall::size(cells, rank);
    Square::size(rank).and(Square::size(rank)).and(tall).and(tall).and(answering.or(factorising))
}

fn is_lone_ranges(kinds: &Workload, term: &Term) -> bool {
    kinds.sizes.len() == 1 && term.factor_on(0).kind == AxisKind::Ranges
}

impl<'a> Weighted<'a> {
    /// Each kind that has any weight, with where its rows start.
    fn each(&self) -> impl Iterator<Item = (Term<'a>, usize)> {
        let starts = self.kinds.terms().scan(0, |end, term| {
            *end += term.queries;
            Some((term, *end - term.queries))
        });
        starts
            .filter(|(term, first)| self.weights[*first..][..term.queries].iter().any(|&weight| weight > 0.0))
    }

    fn answer(&self, term: &Term, counts: &[f64], room: &mut Answering, work: &mut Workspace) -> Result<()> {
        let sizes = self.kinds.sizes;
        room.table.fill(0.0);
        sum_out(sizes, Over(counts, 0..sizes.len()), Over(room.table, term.axes.iter()), 1.0);
        term.apply(room.table, room.answers, work)
    }

    /// `out = AᵀWA·directions`.
    pub fn write_gram_times(&self, directions: View, out: &mut Matrix, work: &mut Workspace) -> Result<()> {
        let sizes = self.kinds.sizes;
        out.entries_mut().fill(0.0);
        for (term, first) in self.each() {
            let mut work = work.scope();
            let weights = &self.weights[first..][..term.queries];
            if is_lone_ranges(&self.kinds, &term) {
                let mut gram = Square::take(out.rows(), &mut work)?.matrix;
                range_gram(|row| weights[row], &mut gram);
                multiply_add(out, 1.0, gram.view(), directions, work.backend());
                continue;
            }
            let mut room = Answering::take(term.cells(), term.queries, &mut work)?;
            for k in 0..out.cols() {
                self.answer(&term, directions.stored_column(k), &mut room, &mut work)?;
                room.answers.iter_mut().zip(weights).for_each(|(answer, weight)| *answer *= weight);
                term.apply_transposed(room.answers, room.table, &mut work)?;
                spread(
                    sizes,
                    Over(room.table, term.axes.iter()),
                    Over(out.column_mut(k), 0..sizes.len()),
                    1.0,
                );
            }
        }
        Ok(())
    }

    /// The variance of each row of each kind that has weight, where the cells' errors are `decoder` times unit noise.
    pub fn write_variances(&self, decoder: View, variances: &mut [f64], work: &mut Workspace) -> Result<()> {
        for (term, first) in self.each() {
            let mut work = work.scope();
            let variances = &mut variances[first..][..term.queries];
            if is_lone_ranges(&self.kinds, &term) {
                let mut prefixes = Tall::take(decoder.rows(), decoder.cols(), &mut work)?.matrix;
                let mut square = Square::take(decoder.rows(), &mut work)?.matrix;
                prefixes.copy_from(decoder);
                let each = range_variances(&mut prefixes, &mut square, work.backend());
                variances.iter_mut().zip(each).for_each(|(slot, variance)| *slot = variance.max(0.0));
                continue;
            }
            let mut room = Answering::take(term.cells(), term.queries, &mut work)?;
            variances.fill(0.0);
            for k in 0..decoder.cols() {
                self.answer(&term, decoder.stored_column(k), &mut room, &mut work)?;
                variances
                    .iter_mut()
                    .zip(&*room.answers)
                    .for_each(|(variance, answer)| *variance += answer * answer);
            }
        }
        Ok(())
    }

    /// Writes the best strategy's transpose, and returns a certified lower bound on the root of its cost.
    pub fn write_reply(
        &self,
        points: Points,
        on_cells: &[f64],
        out: &mut Matrix,
        work: &mut Workspace,
    ) -> Result<f64> {
        let Points { basis, centre } = points;
        let cells = basis.rows();
        let rank = basis.cols();
        let backend = work.backend();
        let mut work = work.scope();
        if rank == 0 {
            return Ok(0.0);
        }
        self.write_gram_times(basis, out, &mut work)?;
        let roots = |out: &mut Matrix, power: fn(f64, f64) -> f64| {
            (0..rank).for_each(|k| {
                out.column_mut(k)
                    .iter_mut()
                    .zip(on_cells)
                    .for_each(|(entry, &weight)| *entry = power(*entry, weight))
            })
        };
        if rank == cells {
            roots(out, |entry, weight| entry * libm::sqrt(weight));
            (0..cells).for_each(|k| scale(out.column_mut(k), libm::sqrt(on_cells[k])));
            let certified = fourth_root(out, &mut work)?.certified;
            roots(out, |entry, weight| entry / libm::sqrt(weight));
            return Ok(certified);
        }
        let mut gram = Square::take(rank, &mut work)?.matrix;
        let mut lower = Square::take(rank, &mut work)?.matrix;
        let mut centred = Tall::take(cells, rank, &mut work)?.matrix;
        multiply(&mut gram, basis.t(), out.view(), backend);
        centred.copy_from(basis);
        for k in centre.into_iter().flat_map(|_| 0..rank) {
            let middle = dot(centre.unwrap_or_default(), centred.column(k));
            centred.column_mut(k).iter_mut().for_each(|entry| *entry -= middle);
        }
        out.copy_from(centred.view());
        roots(out, |entry, weight| entry * libm::sqrt(weight));
        outer(&mut lower, out.t(), backend);
        cholesky(&mut lower, &mut work)?;
        multiply(out, gram.view(), lower.view(), backend);
        multiply(&mut gram, lower.t(), out.view(), backend);
        let certified = fourth_root(&mut gram, &mut work)?.certified;
        solve_lower(lower.t(), &mut gram, backend);
        multiply(out, centred.view(), gram.view(), backend);
        Ok(certified)
    }

    /// [`Self::write_variances`] for a reply to `on_cells`.
    pub fn write_reply_variances(
        &self,
        strategy: View,
        centre: Option<&[f64]>,
        on_cells: &[f64],
        variances: &mut [f64],
        work: &mut Workspace,
    ) -> Result<()> {
        let mut work = work.scope();
        let mut decoder = Tall::take(strategy.rows(), strategy.cols(), &mut work)?.matrix;
        // The strategy's rows are orthogonal under the distribution, so it is inverted with no solve.
        for k in 0..strategy.cols() {
            let row = strategy.stored_column(k);
            let column = decoder.column_mut(k);
            column
                .iter_mut()
                .zip(row.iter().zip(on_cells))
                .for_each(|(entry, (own, weight))| *entry = own * weight);
            scale(column, 1.0 / dot(column, row));
            let total: f64 = column.iter().sum();
            add_scaled(column, -total, centre.unwrap_or_default());
        }
        self.write_variances(decoder.view(), variances, &mut work)
    }
}
