//! Gathers what each block contributes, and writes the one way back from all of them to the answers.
//!
//! Each block keeps some combinations of its estimates. Together these are a square strategy, which is inverted as it
//! stands after rounding, so the answers are unbiased.

use super::shape::{Measured, PieceBounds, Source};
use super::{Draft, Findings, Needs};
use crate::error::Result;
use crate::linalg::{Backend, Matrix, Size, View, Workspace, cholesky, cholesky_size, layout, multiply};
use crate::planners::profiles::{profiles_needs, write_profiles};
use crate::planners::rounding::{bias_per_record, bias_size, responses, responses_size};
use crate::wire::Id;
use crate::workload::{Queries, Workload};

layout! {
    pub(super) struct Assembly(rank: usize, cells: usize) {
        /// The table of every cell.
        pub table: Id = 0,
        /// The kept combinations, as rows.
        strategy: Matrix(rank, cells),
        /// For each block, the matrix from its values to its combinations, then their covariance's Cholesky factor.
        matrices: [f64; rank * (PieceBounds::any(rank, cells).values() + rank)],
        /// Each block's item, combinations and values.
        blocks: [[u32; 3]; rank],
        pub block_count: usize = 0,
        rows: usize = 0,
        used: usize = 0,
        in_span: bool = true,
        is_estimate: bool = false,
    }
}

layout! {
    struct Combining(count: usize, cells: usize) {
        product: Matrix(count, cells),
    }
}

layout! {
    /// The way back from all the blocks, and each one's component and first profile.
    struct Finishing(rank: usize, cells: usize, blocks: usize) {
        inverse: Matrix(rank, cells),
        links: [[u32; 2]; blocks],
    }
}

layout! {
    struct Decoding(count: usize, values: usize, cells: usize) {
        rows: Matrix(count, cells),
        product: Matrix(values, cells),
    }
}

impl Assembly<'_> {
    /// What [`Self::finish`] writes for one piece.
    pub fn block_needs(queries: &Queries, piece: PieceBounds) -> Needs {
        let profiles = profiles_needs(queries, piece.rank);
        let decoder = Size::of_matrix(piece.values(), piece.cells).bytes();
        Needs { items: 2 + 2 * profiles.items, payload: decoder + profiles.payload, scratch: Size::ZERO }
    }

    /// For [`Self::keep`].
    pub fn keep_size(count: usize, cells: usize, backend: Backend) -> Size {
        Combining::size(count, cells).and(cholesky_size(count, backend))
    }

    /// For [`Self::finish`].
    pub fn finish_size(queries: &Queries, rank: usize) -> Size {
        let cells = queries.cells();
        let each = Decoding::size(rank, PieceBounds::any(rank, cells).values(), cells)
            .and(profiles_needs(queries, rank).scratch);
        Finishing::size(rank, cells, rank)
            .and(responses_size(rank, rank).or(each).or(bias_size(queries, rank)))
    }

    /// Writes the table that every block reads.
    pub fn start(&mut self, workload: &Workload, draft: &mut Draft) -> Result<()> {
        self.table = draft.table(0..workload.sizes.len())?;
        Ok(())
    }

    /// Keeps the combinations of a block's estimates that are the columns of `combinations`.
    pub fn keep(&mut self, measured: &Measured, combinations: View, work: &mut Workspace) -> Result<()> {
        let count = combinations.cols();
        let values = measured.decoding.cols();
        let cells = self.strategy.cols();
        let backend = work.backend();
        let mut work = work.scope_within(|backend| Self::keep_size(count, cells, backend));
        let Combining { mut product } = Combining::take(count, cells, &mut work)?;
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
        let mut work = work.scope_within(|_| Self::finish_size(queries, reduced.rank));
        let Finishing { mut inverse, links } =
            Finishing::take(reduced.rank, cells, self.block_count, &mut work)?;
        responses(reduced, self.strategy.view(), &mut inverse, &mut work)?;
        let mut first = 0;
        let mut matrices = &*self.matrices;
        for (link, block) in links.iter_mut().zip(&*self.blocks) {
            let [block, count, values] = block.map(|number| number as usize);
            let mut work = work.scope();
            let (decoding, spread) = matrices.split_at(count * values);
            let Decoding { mut rows, mut product } = Decoding::take(count, values, cells, &mut work)?;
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
