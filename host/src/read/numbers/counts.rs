//! One whole count for each cell.

use std::borrow::Cow;
use std::path::Path;

use super::{Content, Grid, npy, table};
use crate::domain::Column;
use crate::error::{Error, Result, quoted};
use crate::limits;
use crate::text::Format;
use crate::workload::Labels;

/// Reads a count for each cell of the workload's grid, and returns them with the first axis slowest.
///
/// The file may also cover the whole domain; unused columns are then added up. Rows and columns that are
/// labelled with their bins may come in any order.
pub fn read_counts(path: &Path, labels: &Labels, format: &Format) -> Result<Counts> {
    read(path, labels, format).map_err(|error| error.in_file(path))
}

/// Puts counts that are in memory, row-major in `shape`, into the workload's cells.
pub fn arrange_counts(
    values: Vec<u64>,
    shape: &[usize],
    headings: &[Heading],
    labels: &Labels,
) -> Result<Counts> {
    let along = |dimension| {
        let heading = headings.iter().find(|heading| heading.dimension == dimension)?;
        Some(heading.labels.iter().map(|label| label.clone().unwrap_or_default()).collect())
    };
    let shape = if let [rows] = *shape { vec![rows, 1] } else { shape.to_vec() };
    place(Grid { shape, values, row_labels: along(0), column_labels: along(1) }, labels)
}

/// A count for each cell of a workload's grid.
#[derive(Debug)]
pub struct Counts {
    /// With the first axis slowest. These are private.
    pub cells: Vec<u64>,
    /// What the data's owner should check about how they were read.
    pub warnings: Vec<String>,
}

/// One level of labels along one dimension of an array.
#[derive(Clone, Debug, serde::Deserialize)]
pub struct Heading {
    /// The dimension, counted from 0.
    pub dimension: usize,
    /// Empty if it has none.
    #[serde(default)]
    pub name: String,
    /// One for each step along the dimension. `None` is a blank.
    pub labels: Vec<Option<String>>,
}

/// One dimension of the file's counts.
struct Side<'a> {
    column: Cow<'a, Column>,
    /// How far one step along it moves in the workload's grid; zero if it is added up.
    stride: usize,
}

fn cells_in(sides: &[Side]) -> usize {
    sides.iter().map(|side| side.column.size() as usize).fold(1, usize::saturating_mul)
}

fn read(path: &Path, labels: &Labels, format: &Format) -> Result<Counts> {
    let (used, whole) = arrangements(labels);
    let cells = cells_in(&used);
    if cells as u64 > limits::ENTRIES {
        return Err(Error::input(format!(
            "the workload has over {} cells, the limit for counts",
            limits::ENTRIES
        ))
        .with_fix("pass --records instead"));
    }
    let sides_for = |length| [&used].into_iter().chain(&whole).find(|sides| cells_in(sides) == length);
    let grid = match Content::read(path, format)? {
        Content::Npy(bytes) => npy::read(&bytes)?,
        Content::Table(text) => {
            let grid = table::read(&text, format)?;
            // Under a header, as in `age,count`, one column too many is one of labels.
            let has_index =
                grid.column_labels.is_some() && sides_for(grid.values.len() - grid.shape[0]).is_some();
            if has_index && format.row_labels.is_none() && grid.row_labels.is_none() {
                let labelled = table::read(&text, &Format { row_labels: Some(true), ..format.clone() })?;
                let first_side = sides_for(labelled.values.len()).and_then(|sides| sides.first());
                check_index(&grid, &labelled, sides_for(grid.values.len()).is_some(), first_side, labels)?;
                labelled
            } else {
                grid
            }
        }
        Content::Market(_) => {
            return Err(
                Error::input("counts cannot be in Matrix Market form").with_fix("save them as CSV or .npy")
            );
        }
    };
    place(grid, labels)
}

fn place(grid: Grid<u64>, labels: &Labels) -> Result<Counts> {
    let (used, whole) = arrangements(labels);
    let cells = cells_in(&used);
    let sides = [&used].into_iter().chain(&whole).find(|sides| cells_in(sides) == grid.values.len());
    let sides = sides.ok_or_else(|| wrong_length(&grid, cells))?;
    check_orientation(&grid.shape, sides)?;

    let mut counts = vec![0u64; cells];
    for (mut at, count) in in_bin_order(grid, sides)?.into_iter().enumerate() {
        let mut cell = 0;
        for side in sides.iter().rev() {
            let size = side.column.size() as usize;
            (cell, at) = (cell + at % size * side.stride, at / size);
        }
        // One record still moves a saturated sum by at most one, and no count causes an error.
        counts[cell] = counts[cell].saturating_add(count);
    }
    Ok(Counts { cells: counts, warnings: Vec::new() })
}

/// Refuses to take a first column of numbers for labels where that is a guess.
fn check_index(
    whole: &Grid<u64>,
    labelled: &Grid<u64>,
    whole_fits: bool,
    side: Option<&Side>,
    labels: &Labels,
) -> Result<()> {
    let is_column = |name: &String| labels.domain().is_some_and(|domain| domain.has(name));
    let named = whole.column_labels.iter().flatten().position(is_column);
    // pandas leaves the heading of its own index blank.
    let has_heading = whole.column_labels.iter().flatten().next().is_some_and(|name| !name.is_empty());
    if has_heading && named == Some(1) && whole.shape[1] == 2 {
        return Err(Error::input("the second column is named like labels").with_fix(
            "put the labels first, or pass --row-labels yes if the second column holds the counts",
        ));
    }
    // A plan could have counts taken for labels. That is harmless only if they move no other count.
    let headings = labelled.row_labels.as_deref().unwrap_or_default();
    let order = side.and_then(|side| side.column.order_of(headings).ok().flatten());
    if (whole_fits && named != Some(0)) || (labels.is_saved && order.is_some_and(|order| !order.is_sorted()))
    {
        return Err(Error::input("the first column may be counts or labels")
            .with_fix("pass --row-labels yes or --row-labels no"));
    }
    Ok(())
}

/// The sides of a file over the cells in use, and of one over the whole domain.
fn arrangements(labels: &Labels) -> (Vec<Side<'_>>, Option<Vec<Side<'_>>>) {
    let mut used = Vec::new();
    for (index, axis) in labels.axes().iter().enumerate() {
        let nameless = axis.columns.is_empty().then(|| Cow::Owned(Column::codes(axis.size)));
        used.extend(
            labels.columns(index).map(Cow::Borrowed).chain(nameless).map(|column| Side { column, stride: 0 }),
        );
    }
    used.iter_mut().rev().fold(1usize, |stride, side| {
        side.stride = stride;
        stride.saturating_mul(side.column.size() as usize)
    });
    let Some(domain) = labels.domain() else { return (used, None) };
    let stride = |column: &Column| {
        used.iter().find(|side| side.column.name() == column.name()).map_or(0, |side| side.stride)
    };
    let whole = domain
        .columns()
        .iter()
        .map(|column| Side { column: Cow::Borrowed(column), stride: stride(column) })
        .collect();
    // A product states the order of its cells. A list of tables does not, so there the domain's holds.
    if labels.terms().first().is_none_or(|term| term.len() < labels.axes().len()) {
        used.sort_by_cached_key(|side| domain.position(side.column.name()).ok());
    }
    (used, Some(whole))
}

fn wrong_length(grid: &Grid<u64>, cells: usize) -> Error {
    let found = grid.values.len();
    let hint = match grid.shape[..] {
        [rows, _] if found - rows == cells => ", or pass --row-labels yes if the first column holds labels",
        [_, columns] if found - columns == cells => {
            ", with no row of totals; pass --header yes if the first row is a header"
        }
        _ => "",
    };
    let below = match grid.column_labels.as_deref() {
        Some([heading]) => format!(" below the heading {}", quoted(heading)),
        _ => String::new(),
    };
    Error::input(format!("there are {found} counts{below}, but the workload has {cells} cells"))
        .with_fix(format!("give one count for each cell{hint}"))
}

/// A grid with the right sides in the wrong order is almost surely transposed.
fn check_orientation(shape: &[usize], sides: &[Side]) -> Result<()> {
    let found: Vec<_> = shape.iter().copied().filter(|&size| size > 1).collect();
    let wanted: Vec<_> =
        sides.iter().map(|side| side.column.size() as usize).filter(|&size| size > 1).collect();
    let sorted = |mut sizes: Vec<usize>| {
        sizes.sort_unstable();
        sizes
    };
    if found != wanted && sorted(found.clone()) == sorted(wanted.clone()) {
        return Err(Error::input(format!(
            "the counts have the shape {found:?}, but the cells have {wanted:?}"
        ))
        .with_fix("transpose the counts"));
    }
    Ok(())
}

fn in_bin_order(grid: Grid<u64>, sides: &[Side]) -> Result<Vec<u64>> {
    let (&[_, width], Some(first), Some(last)) = (&grid.shape[..], sides.first(), sides.last()) else {
        return Ok(grid.values);
    };
    let order = |side: &Side, headings: &Option<Vec<String>>| {
        side.column.order_of(headings.as_deref().unwrap_or_default())
    };
    let (rows, columns) = (order(first, &grid.row_labels)?, order(last, &grid.column_labels)?);
    let place = |order: &Option<Vec<usize>>, index: usize| order.as_ref().map_or(index, |order| order[index]);
    let mut counts = vec![0; grid.values.len()];
    for (at, &count) in grid.values.iter().enumerate() {
        counts[place(&rows, at / width) * width + place(&columns, at % width)] = count;
    }
    Ok(counts)
}
