//! Lower bounds: small sets of columns searched exactly, and the singular values of large ones.

use core::f64::consts::{LN_2, PI};

use rand_core::SeedableRng;
use rand_xoshiro::Xoshiro256PlusPlus;

use super::colouring::pick;
use super::exhaustive::Search;
use super::table::{Norm, Table, is_closed};
use crate::error::Result;
use crate::linalg::{
    Backend, Size, View, Workspace, eigen, eigen_size, layout, max_abs, norm, outer, pivoted_qr,
    pivoted_qr_size,
};

/// The widest set that is searched exactly for a witness.
const WIDEST_SMALL_SET: usize = 14;
/// The entries that may be read for each width of set.
const EFFORT: u64 = 1 << 22;
/// A column nearer than this to the others' span would only spoil a determinant. The largest entry is at least 1.
const NEGLIGIBLE: f64 = 1e-6;

/// The best bound so far in one norm, with the columns that prove it.
pub(super) struct LowerBound<'a> {
    table: &'a Table<'a>,
    norm: Norm,
    pub value: f64,
    witness: &'a mut [u8],
    longest_column: u32,
}

impl<'a> LowerBound<'a> {
    /// Starts from the longest column, whose discrepancy is its length.
    pub fn new(table: &'a Table<'a>, kind: Norm, witness: &'a mut [u8]) -> Self {
        let length = if kind == Norm::Max { max_abs } else { norm };
        let lengths = (0..table.entries.cols()).map(|j| (length(table.entries.column(j)), j as u32));
        let (longest, longest_column) = lengths.max_by(|a, b| a.0.total_cmp(&b.0)).unwrap_or_default();
        let mut bound = Self { table, norm: kind, value: -1.0, witness, longest_column };
        bound.offer(longest, &[longest_column]);
        if kind == Norm::Max {
            // An entry is read, not computed, so it needs no margin.
            bound.value = longest;
        }
        bound
    }

    fn offer(&mut self, value: f64, columns: &[u32]) {
        let value = self.table.settle_lower(self.norm, value);
        if value > self.value {
            self.value = value;
            if !self.witness.is_empty() {
                self.witness.fill(0);
                columns.iter().for_each(|&column| self.witness[column as usize] = 1);
            }
        }
    }

    /// Grows a set one column at a time, and swaps columns for as long as that makes it no easier to colour.
    pub fn search_small_sets(&mut self, upper: f64, work: &Workspace) -> Result<()> {
        let cells = self.table.entries.cols();
        let mut generator = Xoshiro256PlusPlus::seed_from_u64(1);
        let mut set = [self.longest_column; WIDEST_SMALL_SET];
        for width in 2..=WIDEST_SMALL_SET.min(cells) {
            work.report("searching small sets of columns", width as f64 / WIDEST_SMALL_SET as f64)?;
            let mut search = Search { table: self.table, norm: self.norm, count_ties: true, effort: EFFORT };
            set[width - 1] = (0..).find(|column| !set[..width - 1].contains(column)).unwrap_or(0);
            let Some(mut held) = search.best(&set[..width], 0.0) else { break };
            self.offer(held.value, &set[..width]);
            for _ in 0..16 * width * cells {
                if is_closed(self.value, upper) || search.effort < width as u64 {
                    break;
                }
                let mut trial = set;
                let column = pick(&mut generator, cells) as u32;
                if set[..width].contains(&column) {
                    continue;
                }
                trial[pick(&mut generator, width)] = column;
                // Among sets of one discrepancy, the one with the fewest best colourings is nearest to the next.
                let found = search.best(&trial[..width], held.value);
                if let Some(found) = found.filter(|found| found.value > held.value || found.ties <= held.ties)
                {
                    (set, held) = (trial, found);
                    self.offer(held.value, &set[..width]);
                }
            }
            if is_closed(self.value, upper) {
                break;
            }
        }
        Ok(())
    }
}

layout! {
    struct Pivoting(rows: usize, cells: usize) {
        part: Matrix(rows, cells),
        rows: [u32; rows],
        columns: [u32; cells],
    }
}

layout! {
    struct Spectrum(count: usize) {
        gram: Matrix(count, count),
        values: [f64; count],
    }
}

pub(super) fn algebraic_size(rows: usize, cells: usize, backend: Backend) -> Size {
    let rank = rows.min(cells);
    let spectrum = Spectrum::size(rank).and(eigen_size(rank, backend));
    Pivoting::size(rows, cells).and(pivoted_qr_size(rows.max(cells)).or(spectrum))
}

/// Offers the spectral and determinant bounds of the columns that pivoting picks first, at a range of widths.
pub(super) fn algebraic(
    table: &Table,
    [in_max, euclidean]: &mut [LowerBound; 2],
    upper: [f64; 2],
    work: &mut Workspace,
) -> Result<()> {
    if is_closed(in_max.value, upper[0]) && is_closed(euclidean.value, upper[1]) {
        return Ok(());
    }
    let entries = &table.entries;
    let mut work = work.scope_within(|backend| algebraic_size(entries.rows(), entries.cols(), backend));
    let Pivoting { mut part, rows, columns } = Pivoting::take(entries.rows(), entries.cols(), &mut work)?;
    part.copy_from(entries.view());
    let mut width = pivoted_qr(&mut part, columns, NEGLIGIBLE, &mut work)?;
    while width > 1 {
        let columns = &columns[..width];
        let k = width as f64;
        part.reshape(width, entries.rows());
        part.fill_with(|j, i| entries[(i, columns[j] as usize)]);
        let SingularValues { least, log_mean } = singular_values(part.view(), &mut work)?;
        let log_ball = libm::log(PI) / 2.0 - libm::lgamma(k / 2.0 + 1.0) / k;
        let bound = (least * libm::sqrt(k)).max(libm::exp(log_mean - log_ball));
        euclidean.offer(bound, columns);
        in_max.offer(bound / libm::sqrt(entries.rows() as f64), columns);
        if !is_closed(in_max.value, upper[0]) {
            pivoted_qr(&mut part, rows, 0.0, &mut work)?;
            part.reshape(width, width);
            part.fill_with(|j, i| entries[(rows[i] as usize, columns[j] as usize)]);
            let SingularValues { least, log_mean } = singular_values(part.view(), &mut work)?;
            in_max.offer(least.max(libm::exp(log_mean - LN_2)), columns);
        }
        width = width * 3 / 4;
    }
    Ok(())
}

/// Lower bounds on a matrix's least singular value, and on the mean of the logarithms of them all.
struct SingularValues {
    least: f64,
    log_mean: f64,
}

fn singular_values(wide: View, work: &mut Workspace) -> Result<SingularValues> {
    let count = wide.rows();
    let mut work = work.scope();
    let Spectrum { mut gram, values } = Spectrum::take(count, &mut work)?;
    outer(&mut gram, wide, work.backend());
    eigen(&mut gram, values, &mut work)?;
    let error = (wide.cols() + 8 * count) as f64 * f64::EPSILON * values.iter().sum::<f64>();
    values.iter_mut().for_each(|value| *value = libm::sqrt((*value - error).max(0.0)));
    let log_mean = values.iter().map(|&value| libm::log(value)).sum::<f64>() / count as f64;
    Ok(SingularValues { least: values[0], log_mean })
}
