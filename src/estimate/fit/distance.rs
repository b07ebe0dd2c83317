//! The distance between answers, as a least-squares problem over histograms.

use super::solver::LeastSquares;
use super::summing::Summing;
use crate::error::Result;
use crate::linalg::{Size, Workspace, add_scaled, dot, layout, max_abs, power_of_two_below, scale};
use crate::workload::{AxisKind, AxisQueries, Counts, Queries, Term, Workload, table_cells};

/// `½‖A·x − target‖²`, in units that keep the squares in range.
pub(super) struct Distance<'w, 'a> {
    workload: Workload<'a>,
    queries: Queries<'a>,
    /// Without the room to share sums, each term passes over all the cells.
    summing: Option<Summing<'w>>,
    target: &'w [f64],
    starts: &'w [u64],
    residual: &'w mut [f64],
    unit: f64,
}

/// About the size of the workload's largest entry.
pub(super) fn unit(workload: &Workload) -> f64 {
    let entries = workload.terms().map(|term| term.largest_entry());
    power_of_two_below(entries.fold(0.0, f64::max))
}

layout! {
    struct Residual(workload: &Workload, is_roomy: bool) {
        /// For shared sums: where each term starts among the answers.
        starts: [u64; if is_roomy { workload.term_count() } else { 0 }],
        /// Of one term for those, and otherwise of all.
        residual: [f64; if is_roomy { workload.most_queries() } else { workload.queries() }],
    }
}

layout! {
    struct Products(others: usize) {
        of_term: [f64; others],
    }
}

layout! {
    struct OneColumn(factor: &AxisQueries) {
        column: [f64; factor.rows()],
        /// Its inner product with every column.
        all: [f64; factor.cells],
    }
}

impl<'w, 'a> Distance<'w, 'a> {
    /// What it holds.
    pub fn size(workload: &Workload, is_roomy: bool) -> Size {
        Residual::size(workload, is_roomy).and(Summing::size(workload.term_count()).only_if(is_roomy))
    }

    /// What its calls take, for at most this many `others`.
    pub fn calls_size(workload: &Workload, queries: &Queries, is_roomy: bool, others: usize) -> Size {
        if is_roomy {
            let applying = workload.terms().map(|term| term.apply_size()).fold(Size::ZERO, Size::or);
            let summing = Summing::slopes_size(workload.sizes, workload.terms().map(|term| term.cells()));
            summing.and(applying).or(Self::gram_size(workload, others))
        } else if queries.has_matrix() {
            Counts::size(queries.cells()).and(queries.apply_size())
        } else {
            Self::gram_size(workload, others).or(queries.apply_size())
        }
    }

    fn gram_size(workload: &Workload, others: usize) -> Size {
        let matrices = workload.terms().flat_map(|term| term.factors()).filter(|(_, f)| f.is_matrix());
        Products::size(others).and(matrices.map(|(_, f)| OneColumn::size(&f)).fold(Size::ZERO, Size::or))
    }

    /// About how many operations one call for slopes takes.
    pub fn cost(workload: &Workload, is_roomy: bool) -> f64 {
        let of_term = |term: Term| {
            let widths = term.factors().map(|(_, f)| if f.is_matrix() { f.rows().min(f.cells) } else { 4 });
            widths.sum::<usize>() as f64 * term.queries.max(term.cells()) as f64
        };
        2.0 * (Summing::cost(workload.cells(), workload.term_count(), is_roomy)
            + workload.terms().map(of_term).sum::<f64>())
    }

    pub fn new(
        workload: &Workload<'a>,
        is_roomy: bool,
        target: &'w [f64],
        work: &mut Workspace<'w>,
    ) -> Result<Self> {
        let queries = Queries::of(workload)?;
        let Residual { starts, residual } = Residual::take(workload, is_roomy, work)?;
        starts
            .iter_mut()
            .zip(workload.placed_terms())
            .for_each(|(start, (.., own))| *start = own.start as u64);
        let tables = workload.terms().map(|term| term.axes).enumerate();
        let summing = is_roomy
            .then(|| Summing::new(workload.sizes, workload.term_count(), tables, work))
            .transpose()?;
        Ok(Self { workload: *workload, queries, summing, target, starts, residual, unit: unit(workload) })
    }

    /// `Aᵀ·residual`, for a residual of all the queries that is already in units.
    fn pull_back(&self, cells: &mut [f64], work: &mut Workspace) -> Result<()> {
        self.queries.apply_transposed(self.residual, cells, work).map(|()| scale(cells, 1.0 / self.unit))
    }
}

impl LeastSquares for Distance<'_, '_> {
    fn slopes(&mut self, histogram: &[f64], slopes: &mut [f64], work: &mut Workspace) -> Result<f64> {
        let per_unit = 1.0 / self.unit;
        let Some(summing) = &mut self.summing else {
            self.queries.apply(histogram, self.residual, work)?;
            self.residual
                .iter_mut()
                .zip(self.target)
                .for_each(|(fit, target)| *fit = (target - *fit) * per_unit);
            return self.pull_back(slopes, work).map(|()| 0.5 * dot(self.residual, self.residual));
        };
        let mut objective = 0.0;
        let mut visit = |index: usize, counts: &[f64], slopes: &mut [f64], work: &mut Workspace| {
            let term = self.workload.term(index)?;
            let residual = &mut self.residual[..term.queries];
            let target = &self.target[self.starts[index] as usize..];
            term.apply(counts, residual, work)?;
            residual.iter_mut().zip(target).for_each(|(fit, target)| *fit = (target - *fit) * per_unit);
            objective += 0.5 * dot(residual, residual);
            term.apply_transposed(residual, slopes, work).map(|()| scale(slopes, per_unit))
        };
        summing.slopes(histogram, slopes, &mut visit, work)?;
        Ok(objective)
    }

    /// A term's Gram matrix is the Kronecker product of its factors'.
    fn gram(
        &mut self,
        cell: usize,
        others: &[u32],
        products: &mut [f64],
        work: &mut Workspace,
    ) -> Result<()> {
        if self.summing.is_none() && self.queries.has_matrix() {
            // A matrix's own Gram column would take more room, so this goes through all the answers.
            let work = &mut work.scope();
            let column = Counts::take(self.queries.cells(), work)?.counts;
            column[cell] = 1.0;
            self.queries.apply(column, self.residual, work)?;
            scale(self.residual, 1.0 / self.unit);
            self.pull_back(column, work)?;
            products.iter_mut().zip(others).for_each(|(product, &other)| *product = column[other as usize]);
            return Ok(());
        }
        let mut work = work.scope_within(|_| Self::gram_size(&self.workload, others.len()));
        let sizes = self.workload.sizes;
        let Products { of_term } = Products::take(others.len(), &mut work)?;
        products.fill(0.0);
        for term in self.workload.terms() {
            // The size of the cell's own column is kept apart until it is in units, since its square may be out of range.
            let mut own_size = 1.0;
            of_term.fill(1.0);
            for (axis, factor) in term.factors() {
                let stride = table_cells(sizes, axis + 1..sizes.len()) as u32;
                let bin = |cell: u32| (cell / stride % factor.cells as u32) as usize;
                let own = bin(cell as u32);
                let pairs = of_term.iter_mut().zip(others);
                let AxisKind::Matrix(entries) = factor.kind else {
                    pairs.for_each(|(product, &other)| *product *= factor.gram_entry(own, bin(other)));
                    continue;
                };
                let OneColumn { column, all } = OneColumn::take(&factor, &mut work.scope())?;
                (0..column.len()).for_each(|row| column[row] = entries.get(row * factor.cells + own));
                let size = power_of_two_below(max_abs(column));
                own_size *= if column.iter().all(|&entry| entry == 0.0) { 0.0 } else { size };
                scale(column, 1.0 / size);
                factor.apply_transposed(column, all);
                pairs.for_each(|(product, &other)| *product *= all[bin(other)]);
            }
            scale(of_term, 1.0 / self.unit);
            add_scaled(products, own_size / self.unit, of_term);
        }
        Ok(())
    }
}
