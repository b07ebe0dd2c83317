//! The columns that witnesses are chosen from, and their inner products. The grid is never listed.

use rand_core::Rng;
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::error::{Error, Result, Status};
use crate::geometry::gram::batch;
use crate::linalg::{Matrix, Size, Workspace, add_outer_lower, add_scaled, layout};
use crate::workload::{AxisKind, AxisQueries, Term, Workload};

const LARGEST_POOL: u64 = 1024;
const LEAST_POOL: u64 = 64;
/// A workload with many terms gets a smaller pool, so that its inner products take about this many steps.
const WORK: f64 = 4e8;
/// A run of cells is represented by the longest of this many of its columns.
const TRIES: u64 = 64;

/// The number of cells, which must fit in the numbers that name them.
pub(super) fn cell_count(workload: &Workload) -> Result<u64> {
    let too_many = "lower bounds name cells by number, and there are more than the limit of 2^64: \
                    use fewer columns or coarser bins";
    let count = workload.sizes.iter().try_fold(1u64, |count, size| count.checked_mul(size as u64));
    count.ok_or(Error::new(Status::TooLarge, too_many))
}

/// Each of a term's factors, with the function from a cell of the grid to its bin on that factor's axis.
fn factors_with_bins<'a>(
    workload: &Workload<'a>,
    term: &Term<'a>,
) -> impl Iterator<Item = (AxisQueries<'a>, impl Fn(u64) -> usize + use<>)> + use<'a> {
    let sizes = workload.sizes;
    term.factors().map(move |(axis, factor)| {
        let stride = sizes.iter().skip(axis + 1).map(|size| size as u64).product::<u64>();
        let bins = factor.cells;
        (factor, move |cell: u64| (cell / stride % bins as u64) as usize)
    })
}

/// Writes one weighted query's entries in these cells.
pub(super) fn write_entries(workload: &Workload, term: &Term, query: usize, cells: &[u64], out: &mut [f64]) {
    out.fill(libm::sqrt(term.weight_of(query)));
    let mut later_rows = term.queries;
    for (factor, bin_of) in factors_with_bins(workload, term) {
        later_rows /= factor.rows();
        let row = factor.row(query / later_rows % factor.rows());
        out.iter_mut().zip(cells).for_each(|(entry, &cell)| *entry *= row(bin_of(cell)));
    }
}

/// Whether a term's inner products come from its rows, and not from its factors' inner products.
fn goes_by_rows(term: &Term) -> bool {
    let is_matrix = |(_, factor): (usize, AxisQueries)| matches!(factor.kind, AxisKind::Matrix(_));
    term.query_weights.len() > 0 || (term.axes.len() == 1 && term.factors().any(is_matrix))
}

/// How many columns the pool has.
pub(super) fn pool_count(workload: &Workload) -> Result<usize> {
    let of_factor = |(_, factor): (usize, AxisQueries)| match factor.kind {
        AxisKind::Matrix(_) => factor.rows() as f64,
        _ => 1.0,
    };
    let of_term = |term: Term| match goes_by_rows(&term) {
        true => term.queries as f64 / 64.0,
        false => 1.0 + term.factors().map(of_factor).sum::<f64>(),
    };
    let affordable = libm::sqrt(2.0 * WORK / workload.terms().map(of_term).sum::<f64>()) as u64;
    Ok(affordable.clamp(LEAST_POOL, LARGEST_POOL).min(cell_count(workload)?) as usize)
}

layout! {
    struct Choosing(count: usize) {
        tried: [u64; count],
        longest: [f64; count],
        squares: [f64; count],
        part: [f64; count],
    }
}

/// Cuts the cells into equal runs, and picks a long column from each. The result is in increasing order.
pub(super) fn choose_pool(
    workload: &Workload,
    generator: &mut Xoshiro256PlusPlus,
    pool: &mut [u64],
    work: &mut Workspace,
) -> Result<()> {
    let cells = cell_count(workload)?;
    let count = pool.len();
    let mut work = work.scope();
    let start = |run: usize| (u128::from(cells) * run as u128 / count as u128) as u64;
    let Choosing { tried, longest, squares, part } = Choosing::take(count, &mut work)?;
    for attempt in 0..cells.div_ceil(count as u64).min(TRIES) {
        work.report("choosing columns", attempt as f64 / TRIES as f64)?;
        for (run, cell) in tried.iter_mut().enumerate() {
            let length = start(run + 1) - start(run);
            // The first cell of all has the longest column of any product of prefixes.
            let in_turn = length <= TRIES || (run, attempt) == (0, 0);
            *cell = start(run) + if in_turn { attempt } else { generator.next_u64() } % length;
        }
        squares.fill(0.0);
        for term in workload.terms() {
            if term.query_weights.len() > 0 {
                for query in 0..term.queries {
                    write_entries(workload, &term, query, tried, part);
                    squares.iter_mut().zip(&*part).for_each(|(square, entry)| *square += entry * entry);
                }
                continue;
            }
            part.fill(term.weight);
            for (factor, bin_of) in factors_with_bins(workload, &term) {
                let bins = tried.iter().map(|&cell| bin_of(cell));
                part.iter_mut().zip(bins).for_each(|(part, bin)| *part *= factor.gram_entry(bin, bin));
            }
            squares.iter_mut().zip(&*part).for_each(|(square, part)| *square += part);
        }
        // Among equals a later try wins, so that a regular grid does not line up with the runs.
        for run in (0..count).filter(|&run| attempt == 0 || squares[run] >= longest[run]) {
            pool[run] = tried[run];
        }
        longest.iter_mut().zip(&*squares).for_each(|(longest, square)| *longest = longest.max(*square));
    }
    Ok(())
}

layout! {
    struct Multiplying(count: usize, queries: usize) {
        product: Matrix(count, count),
        rows: Matrix(count, batch(queries)),
        bins: [u32; count],
    }
}

/// The scratch for [`choose_pool`] and [`write_gram`].
pub(super) fn pool_scratch_size(workload: &Workload, count: usize) -> Size {
    Choosing::size(count).or(Multiplying::size(count, workload.queries()))
}

/// Writes the weighted inner products of the pool's columns.
pub(super) fn write_gram(
    workload: &Workload,
    pool: &[u64],
    out: &mut Matrix,
    work: &mut Workspace,
) -> Result<()> {
    let count = pool.len();
    let mut work = work.scope_within(|_| pool_scratch_size(workload, count));
    let Multiplying { mut product, mut rows, bins } =
        Multiplying::take(count, workload.queries(), &mut work)?;
    for (index, term) in workload.terms().enumerate() {
        work.report("reading the queries", index as f64 / workload.term_count() as f64)?;
        if goes_by_rows(&term) {
            for first in (0..term.queries).step_by(batch(term.queries)) {
                rows.reshape(count, batch(term.queries - first));
                (0..rows.cols())
                    .for_each(|k| write_entries(workload, &term, first + k, pool, rows.column_mut(k)));
                add_outer_lower(out, rows.view(), work.backend());
            }
            continue;
        }
        (0..count).for_each(|j| product.column_mut(j)[j..].fill(term.weight));
        for (factor, bin_of) in factors_with_bins(workload, &term) {
            bins.iter_mut().zip(pool).for_each(|(bin, &cell)| *bin = bin_of(cell) as u32);
            for j in 0..count {
                for (entry, &bin) in product.column_mut(j)[j..].iter_mut().zip(&bins[j..]) {
                    *entry *= factor.gram_entry(bin as usize, bins[j] as usize);
                }
            }
        }
        (0..count).for_each(|j| add_scaled(&mut out.column_mut(j)[j..], 1.0, &product.column(j)[j..]));
    }
    out.mirror_lower();
    Ok(())
}
