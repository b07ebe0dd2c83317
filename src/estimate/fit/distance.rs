//! The distance between answers, as a least-squares problem over histograms.

use super::solver::LeastSquares;
use crate::error::Result;
use crate::linalg::{Size, Workspace, dot, layout, power_of_two_below, scale};
use crate::workload::{Queries, Workload, table_cells};

/// `½‖A·x − target‖²`, in units that keep the squares in range.
pub(super) struct Distance<'w, 'a> {
    workload: Workload<'a>,
    queries: Queries<'a>,
    target: &'w [f64],
    residual: &'w mut [f64],
    pub unit: f64,
}

/// About the size of the workload's largest entry.
pub(super) fn unit(workload: &Workload) -> f64 {
    let entries = workload.terms().map(|term| term.factors().map(|(_, f)| f.largest_entry()).product());
    power_of_two_below(entries.fold(0.0, f64::max))
}

layout! {
    struct Residual(queries: usize) {
        residual: [f64; queries],
    }
}

layout! {
    struct Products(length: usize) {
        products: [f64; length],
    }
}

impl<'w, 'a> Distance<'w, 'a> {
    /// What it holds.
    pub fn size(queries: &Queries) -> Size {
        Residual::size(queries.rows())
    }

    /// What its calls take, for at most this many `others`.
    pub fn calls_size(queries: &Queries, others: usize) -> Size {
        if queries.has_matrix() {
            Products::size(queries.cells()).and(queries.apply_size())
        } else {
            Products::size(others).or(queries.apply_size())
        }
    }

    /// About how many operations one call for slopes takes.
    pub fn cost(workload: &Workload) -> f64 {
        let of_term = |term: crate::workload::Term| {
            let widths = term.factors().map(|(_, f)| if f.is_matrix() { f.rows().min(f.cells) } else { 4 });
            4.0 * workload.cells() + widths.sum::<usize>() as f64 * term.queries.max(term.cells()) as f64
        };
        2.0 * workload.terms().map(of_term).sum::<f64>()
    }

    pub fn new(workload: &Workload<'a>, target: &'w [f64], work: &mut Workspace<'w>) -> Result<Self> {
        let queries = Queries::of(workload)?;
        let Residual { residual } = Residual::take(target.len(), work)?;
        Ok(Self { workload: *workload, queries, target, residual, unit: unit(workload) })
    }

    /// `Aᵀ·residual`, for a residual that is already in units.
    fn pull_back(&mut self, cells: &mut [f64], work: &mut Workspace) -> Result<()> {
        self.queries.apply_transposed(self.residual, cells, work)?;
        scale(cells, 1.0 / self.unit);
        Ok(())
    }
}

impl LeastSquares for Distance<'_, '_> {
    fn slopes(&mut self, histogram: &[f64], slopes: &mut [f64], work: &mut Workspace) -> Result<f64> {
        self.queries.apply(histogram, self.residual, work)?;
        let per_unit = 1.0 / self.unit;
        self.residual.iter_mut().zip(self.target).for_each(|(fit, target)| *fit = (target - *fit) * per_unit);
        self.pull_back(slopes, work)?;
        Ok(0.5 * dot(self.residual, self.residual))
    }

    fn gram(
        &mut self,
        cell: usize,
        others: &[u32],
        products: &mut [f64],
        work: &mut Workspace,
    ) -> Result<()> {
        let mut work = work.scope_within(|_| Self::calls_size(&self.queries, others.len()));
        let sizes = self.workload.sizes;
        if self.queries.has_matrix() {
            let column = Products::take(self.queries.cells(), &mut work)?.products;
            column[cell] = 1.0;
            self.queries.apply(column, self.residual, &mut work)?;
            scale(self.residual, 1.0 / self.unit);
            self.pull_back(column, &mut work)?;
            products.iter_mut().zip(others).for_each(|(product, &other)| *product = column[other as usize]);
            return Ok(());
        }
        let of_term = Products::take(others.len(), &mut work)?.products;
        products.fill(0.0);
        for term in self.workload.terms() {
            of_term.fill(1.0);
            for (axis, factor) in term.factors() {
                let stride = table_cells(sizes, axis + 1..sizes.len()) as u32;
                let bin = |cell: u32| (cell / stride % factor.cells as u32) as usize;
                let own = bin(cell as u32);
                of_term
                    .iter_mut()
                    .zip(others)
                    .for_each(|(p, &other)| *p *= factor.gram_entry(own, bin(other)));
            }
            products.iter_mut().zip(&*of_term).for_each(|(sum, product)| *sum += product);
        }
        Ok(())
    }
}
