//! The Gram matrix `AᵀWA` of weighted queries, from closed forms where they have them.

use crate::error::Result;
use crate::linalg::{
    Matrix, Size, Workspace, add_outer_lower, add_scaled, layout, power_of_two_below, scale,
};
use crate::workload::{AxisQueries, Queries, Term, Workload};

/// Rows that are written out at a time.
pub(crate) const fn batch(rows: usize) -> usize {
    if rows < 256 { rows } else { 256 }
}

/// A term's factor, if the queries have only one axis.
pub(crate) fn only_axis<'a>(queries: &Queries<'a>, term: usize) -> Option<AxisQueries<'a>> {
    match queries {
        Queries::Axis(axis) => Some(*axis),
        Queries::Whole(workload) if workload.sizes.len() == 1 => Some(workload.term(term).ok()?.factor_on(0)),
        Queries::Whole(_) => None,
    }
}

/// A power of two near the largest weighted entry. Dividing by it keeps squares inside the range of floats.
pub(crate) fn unit(queries: &Queries) -> f64 {
    let of_term = |term: Term| {
        let heaviest = term.weight * term.query_weights.iter().reduce(f64::max).unwrap_or(1.0);
        term.factors().fold(libm::sqrt(heaviest), |product, (_, factor)| product * factor.largest_entry())
    };
    power_of_two_below(match queries {
        Queries::Axis(axis) => axis.largest_entry(),
        Queries::Whole(workload) => workload.terms().map(of_term).fold(0.0, f64::max),
    })
}

layout! {
    /// One batch of `count` queries, as columns.
    pub(crate) struct Batch(cells: usize, count: usize) {
        pub rows: Matrix(cells, batch(count)),
    }
}

layout! {
    struct Column(cells: usize) {
        column: [f64; cells],
    }
}

/// Whether a term's Gram matrix has no closed form.
fn needs_rows(term: &Term) -> bool {
    term.query_weights.len() > 0 || term.factors().any(|(_, factor)| factor.is_matrix())
}

pub(crate) fn gram_size(queries: &Queries) -> Size {
    let cells = queries.cells();
    match queries {
        Queries::Axis(_) => Batch::size(cells, queries.rows()).only_if(queries.has_matrix()),
        Queries::Whole(workload) => {
            let batches = workload.terms().filter(needs_rows).map(|term| Batch::size(cells, term.queries));
            batches.fold(Column::size(cells), Size::or)
        }
    }
}

/// `out = AᵀWA / unit²`, where `unit` is [`unit`].
pub(crate) fn gram(queries: &Queries, out: &mut Matrix, work: &mut Workspace) -> Result<()> {
    let work = &mut work.scope_within(|_| gram_size(queries));
    let unit = unit(queries);
    out.entries_mut().fill(0.0);
    match queries {
        Queries::Axis(_) if queries.has_matrix() => {
            add_rows(queries, 0, queries.rows(), |_| 1.0 / unit, out, work)?
        }
        Queries::Axis(axis) => out.fill_with(|i, j| axis.gram_entry(i, j)),
        Queries::Whole(workload) => {
            let mut first = 0;
            for term in workload.terms() {
                if needs_rows(&term) {
                    add_rows(
                        queries,
                        first,
                        term.queries,
                        |row| libm::sqrt(term.weight_of(row)) / unit,
                        out,
                        work,
                    )?;
                } else {
                    add_product(workload, &term, term.weight / unit / unit, out, work)?;
                }
                first += term.queries;
            }
        }
    }
    out.mirror_lower();
    Ok(())
}

fn add_rows(
    queries: &Queries,
    first: usize,
    count: usize,
    row_scale: impl Fn(usize) -> f64,
    out: &mut Matrix,
    work: &mut Workspace,
) -> Result<()> {
    let mut work = work.scope();
    let Batch { mut rows } = Batch::take(queries.cells(), count, &mut work)?;
    for start in (0..count).step_by(batch(count)) {
        work.report("reading the queries", start as f64 / count as f64)?;
        rows.reshape(queries.cells(), batch(count - start));
        queries.write_rows(first + start, &mut rows);
        (0..rows.cols()).for_each(|k| scale(rows.column_mut(k), row_scale(start + k)));
        add_outer_lower(out, rows.view(), work.backend());
    }
    Ok(())
}

/// The Gram matrix of a product is the product of its factors' Gram matrices.
fn add_product(
    workload: &Workload,
    term: &Term,
    weight: f64,
    out: &mut Matrix,
    work: &mut Workspace,
) -> Result<()> {
    let mut work = work.scope();
    let Column { column } = Column::take(out.rows(), &mut work)?;
    for j in 0..out.cols() {
        let mut index = j;
        let mut length = 1;
        column[0] = weight;
        for factor in (0..workload.sizes.len()).rev().map(|axis| term.factor_on(axis)) {
            for cell in (0..factor.cells).rev() {
                let entry = factor.gram_entry(cell, index % factor.cells);
                (0..length).for_each(|k| column[cell * length + k] = entry * column[k]);
            }
            (index, length) = (index / factor.cells, length * factor.cells);
        }
        add_scaled(out.column_mut(j), 1.0, column);
    }
    Ok(())
}
