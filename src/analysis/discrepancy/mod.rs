//! Hereditary discrepancy: proved bounds on both sides, and a colouring that meets the upper one.
//!
//! `docs/discrepancy.md` has the definitions and the proofs.

mod colouring;
mod exhaustive;
mod lower;
mod table;
mod upper;

use self::lower::LowerBound;
use self::table::{Norm, Table};
use crate::error::{BUFFER_TOO_SMALL, Error, Result, Status, ensure};
use crate::geometry::reduced::Reduced;
use crate::linalg::{Backend, Workspace, layout};
use crate::workload::{Queries, Workload};

/// The most columns whose hereditary discrepancy is found exactly, and the most that get a best colouring.
pub const MAX_EXACT_COLUMNS: usize = 20;

const MAX_COLUMNS: usize = 1 << 14;
const MAX_ENTRIES: u64 = 1 << 24;

/// What [`discrepancy`] is asked for.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct DiscrepancyOptions<'a> {
    /// The columns to colour, counted from zero; all of them by default. The bounds are always for the whole workload.
    pub columns: Option<&'a [u32]>,
    /// Also searches every set of columns. There must be at most [`MAX_EXACT_COLUMNS`].
    pub exact: bool,
}

/// Bounds on `max_S min_x ‖A_S·x‖`, over sets `S` of columns and colourings `x` of them by ±1.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Discrepancy {
    /// Some set of columns has no colouring below this, in ℓ∞.
    pub lower: f64,
    /// Every set of columns has a colouring within this, in ℓ∞.
    pub upper: f64,
    /// As `lower`, in the Euclidean norm, which is not divided by the number of rows.
    pub l2_lower: f64,
    /// As `upper`, in the Euclidean norm.
    pub l2_upper: f64,
    /// `‖A·x‖∞` for the colouring written; at most `upper`.
    pub colouring_discrepancy: f64,
    /// The hereditary discrepancy in ℓ∞, if it was asked for.
    pub exact: Option<f64>,
}

layout! {
    struct Chosen(count: usize) {
        columns: [u32; count],
    }
}

layout! {
    /// What the walk balances.
    struct Points(rank: usize, cells: usize) {
        points: Matrix(rank, cells),
    }
}

/// The workspace that [`discrepancy`] needs. Refuses a workload or options that it would refuse.
pub fn discrepancy_size(workload: &Workload, options: &DiscrepancyOptions, backend: Backend) -> Result<u64> {
    let too_large = "discrepancy needs the workload as one dense matrix, and it passes the limits of 16384 columns \
                     and 16 million entries: use coarser bins or fewer queries";
    let entries = workload.cells() * workload.queries() as f64;
    let fits = workload.cells() <= MAX_COLUMNS as f64 && entries <= MAX_ENTRIES as f64;
    ensure(fits, Error::new(Status::TooLarge, too_large))?;
    let queries = Queries::of(workload)?;
    let rows = queries.rows();
    let cells = queries.cells();
    let rank = Reduced::most_rank(&queries);
    let too_wide =
        "the exact search is limited to 20 columns: ask for the bounds alone, or use a narrower matrix";
    ensure(!options.exact || cells <= MAX_EXACT_COLUMNS, Error::new(Status::TooLarge, too_wide))?;
    let outside = "a column to colour is not in the workload: count from zero, up to one less than its cells";
    let inside = options.columns.unwrap_or_default().iter().all(|&column| (column as usize) < cells);
    ensure(inside, Error::new(Status::InvalidArgument, outside))?;

    let bounding = upper::bounds_size(&queries, backend).or(lower::algebraic_size(rows, cells, backend));
    let searching = Points::size(rank, cells).and(bounding.or(colouring::colour_size(rows, cells, backend)));
    Ok(Chosen::size(cells).and(Table::size(rows, cells, searching)).for_caller())
}

/// Brackets the workload's hereditary discrepancy, and colours its columns. The same input gives the same result.
///
/// `colouring` has a place for each cell, and gets ±1 on the columns asked for and 0 elsewhere. `witness` is empty, or
/// has a place for each cell: it gets 1 on columns whose own hereditary discrepancy is at least `lower`.
pub fn discrepancy(
    workload: &Workload,
    options: &DiscrepancyOptions,
    colouring: &mut [i8],
    witness: &mut [u8],
    work: &mut Workspace,
) -> Result<Discrepancy> {
    work.require(discrepancy_size(workload, options, work.backend())?)?;
    let queries = Queries::of(workload)?;
    let mut work = work.scope();
    let cells = queries.cells();
    let colouring = colouring.get_mut(..cells).ok_or(BUFFER_TOO_SMALL)?;
    ensure(witness.is_empty() || witness.len() >= cells, BUFFER_TOO_SMALL)?;
    let columns = list_columns(options.columns, colouring, &mut work)?;
    let table = Table::of(&queries, &mut work)?;

    let Points { mut points } = Points::take(Reduced::most_rank(&queries), cells, &mut work)?;
    let mut lower =
        [LowerBound::new(&table, Norm::Max, witness), LowerBound::new(&table, Norm::Euclidean, &mut [])];
    let upper =
        upper::bounds(&queries, &table, lower.each_ref().map(|bound| bound.value), &mut points, &mut work)?;
    for (bound, upper) in lower.iter_mut().zip(upper) {
        bound.search_small_sets(upper, &work)?;
    }
    lower::algebraic(&table, &mut lower, upper, &mut work)?;

    let reached = colouring::colour(&table, &points, columns, upper[0], colouring, &mut work)?;
    let exact = if options.exact { Some(exhaustive::hereditary(&table, &work)?) } else { None };
    Ok(Discrepancy {
        lower: lower[0].value * table.unit,
        upper: upper[0] * table.unit,
        l2_lower: lower[1].value * table.unit,
        l2_upper: upper[1] * table.unit,
        colouring_discrepancy: reached * table.unit,
        exact: exact.map(|exact| exact * table.unit),
    })
}

/// The chosen columns, once each and in increasing order.
fn list_columns<'w>(chosen: Option<&[u32]>, marks: &mut [i8], work: &mut Workspace<'w>) -> Result<&'w [u32]> {
    marks.fill(chosen.is_none().into());
    chosen.unwrap_or_default().iter().for_each(|&column| marks[column as usize] = 1);
    let marked = (0..marks.len() as u32).filter(|&column| marks[column as usize] == 1);
    let Chosen { columns } = Chosen::take(marked.clone().count(), work)?;
    columns.iter_mut().zip(marked).for_each(|(slot, column)| *slot = column);
    Ok(columns)
}
