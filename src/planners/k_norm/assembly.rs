//! Gathers what each block contributes, and writes the one way back from all of them to the answers.
//!
//! Each block keeps some combinations of its estimates. Together these are a square strategy, which is inverted as it
//! stands after rounding, so the answers are unbiased.

use super::shape::{Measured, Source, most_rows};
use super::{Draft, Findings, Needs};
use crate::error::Result;
use crate::linalg::{Backend, Matrix, View, Workspace, cholesky, cholesky_size, floats, largest, multiply};
use crate::planners::profiles::{profiles_needs, write_profiles};
use crate::planners::rounding::{bias_per_record, bias_size, responses, responses_size};
use crate::wire::Id;
use crate::workload::{Queries, Workload};

pub(super) struct Assembly<'w> {
    /// The table of every cell.
    pub table: Id,
    /// The kept combinations, as rows.
    strategy: Matrix<'w>,
    /// For each block, the matrix from its values to its combinations, then their covariance's Cholesky factor.
    matrices: &'w mut [f64],
    /// Each block's item, combinations and values.
    blocks: &'w mut [[u32; 3]],
    pub block_count: usize,
    rows: usize,
    used: usize,
    in_span: bool,
    is_estimate: bool,
}

impl<'w> Assembly<'w> {
    fn matrix_capacity(rank: usize, cells: usize) -> usize {
        rank * (most_rows(rank, cells) + rank)
    }

    pub fn kept_size(rank: usize, cells: usize) -> u64 {
        Matrix::size(rank, cells)
            + floats(Self::matrix_capacity(rank, cells))
            + Workspace::size_of::<[u32; 3]>(rank)
    }

    /// For a block whose piece has this rank.
    pub fn block_needs(queries: &Queries, rank: usize) -> Needs {
        let profiles = profiles_needs(queries, rank);
        let decoder = Matrix::size(most_rows(rank, queries.cells()), queries.cells());
        Needs { items: 2 + 2 * profiles.items, payload: decoder + profiles.payload, scratch: 0 }
    }

    /// For [`Self::keep`].
    pub fn keep_size(rank: usize, cells: usize, backend: Backend) -> u64 {
        Matrix::size(rank, cells.max(rank)) + cholesky_size(rank, backend)
    }

    /// For [`Self::finish`].
    pub fn finish_size(queries: &Queries, rank: usize) -> u64 {
        let cells = queries.cells();
        let wide = Matrix::size(rank, queries.cells());
        let each = wide + Matrix::size(most_rows(rank, cells), cells) + profiles_needs(queries, rank).scratch;
        wide + Workspace::size_of::<[u32; 2]>(rank)
            + largest(&[responses_size(rank, rank), bias_size(queries, rank), each])
    }

    pub fn new(
        workload: &Workload,
        source: Source,
        draft: &mut Draft,
        work: &mut Workspace<'w>,
    ) -> Result<Self> {
        let rank = source.reduced.rank;
        let cells = source.reduced.cells;
        Ok(Self {
            table: draft.table(0..workload.sizes.len())?,
            strategy: work.matrix(rank, cells)?,
            matrices: work.take(Self::matrix_capacity(rank, cells))?,
            blocks: work.take(rank)?,
            block_count: 0,
            rows: 0,
            used: 0,
            in_span: true,
            is_estimate: false,
        })
    }

    /// Keeps the combinations of a block's estimates that are the columns of `combinations`.
    pub fn keep(&mut self, measured: &Measured, combinations: View, work: &mut Workspace) -> Result<()> {
        let count = combinations.cols();
        let values = measured.decoding.cols();
        let cells = self.strategy.cols();
        let backend = work.backend();
        let mut work = work.scope();
        let mut product = work.matrix(count, cells.max(combinations.rows()))?;
        multiply(&mut product, combinations.t(), measured.points.view(), backend);
        for cell in 0..cells {
            self.strategy.column_mut(cell)[self.rows..][..count].copy_from_slice(product.column(cell));
        }
        let (decoding, spread) = self.matrices[self.used..].split_at_mut(count * values);
        multiply(
            &mut Matrix::new(decoding, count, values),
            combinations.t(),
            measured.decoding.view(),
            backend,
        );
        let mut spread = Matrix::new(spread, count, count);
        multiply(&mut product, combinations.t(), measured.covariance.view(), backend);
        multiply(&mut spread, product.view(), combinations, backend);
        cholesky(&mut spread, &mut work)?;

        self.blocks[self.block_count] = [measured.block, count, values].map(|number| number as u32);
        self.block_count += 1;
        self.rows += count;
        self.used += count * (values + count);
        self.in_span &= measured.in_span;
        self.is_estimate |= measured.is_estimate;
        Ok(())
    }

    /// Writes a component for each block, in order, and routes every term through them all.
    pub fn finish(
        &self,
        workload: &Workload,
        Source { queries, reduced, .. }: Source,
        draft: &mut Draft,
        work: &mut Workspace,
    ) -> Result<Findings> {
        let cells = reduced.cells;
        let backend = work.backend();
        let mut work = work.scope();
        let mut inverse = work.matrix(reduced.rank, cells)?;
        let links = work.take::<[u32; 2]>(self.block_count)?;
        responses(reduced, self.strategy.view(), &mut inverse, &mut work)?;
        let mut first = 0;
        let mut matrices = &*self.matrices;
        for (link, block) in links.iter_mut().zip(&*self.blocks) {
            let [block, count, values] = block.map(|number| number as usize);
            let mut work = work.scope();
            let (decoding, spread) = matrices.split_at(count * values);
            let mut rows = work.matrix(count, cells)?;
            let mut product = work.matrix(values, cells)?;
            rows.fill_with(|i, cell| inverse[(first + i, cell)]);
            multiply(&mut product, View::new(decoding, count, values).t(), rows.view(), backend);
            let decoder = draft.dense_decoder(product.view())?;
            let component =
                draft.component(0..workload.sizes.len(), [decoder].into_iter(), [(block, 1.0)])?;
            multiply(&mut product, View::new(spread, count, count).t(), rows.view(), backend);
            *link = [component, write_profiles(queries, &product, draft, &mut work)?].map(|id| id as u32);
            (first, matrices) = (first + count, &spread[count * count..]);
        }
        for term in 0..workload.term_count() {
            let links = links.iter().map(|&[component, profile]| (component as Id, [profile as Id + term]));
            draft.route(term, false, links)?;
        }
        let bias_per_record = if self.in_span {
            0.0
        } else {
            bias_per_record(queries, self.strategy.view(), inverse.view(), &mut work)?
        };
        Ok(Findings {
            rank: reduced.rank as u64,
            bias_per_record,
            variance_is_estimate: self.is_estimate,
            ..Findings::default()
        })
    }
}
