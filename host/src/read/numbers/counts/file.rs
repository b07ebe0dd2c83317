//! Counts in a file: which of its numbers are labels, and what its corner names.

use std::path::Path;

use super::placement::Placement;
use super::sides::Sides;
use super::{Counts, Heading, Table, long};
use crate::domain::headings::{Coverage, telling};
use crate::error::{Error, Result, quoted};
use crate::read::numbers::{Content, Grid, npy, table};
use crate::text::Format;
use crate::text::number::Notation;

pub(super) fn read(path: &Path, sides: &Sides, format: &Format) -> Result<Counts> {
    let fill =
        |grid: Grid<u64>| Ok(place(&grid, &headings(&grid, sides), sides)?.fill(grid.values, sides.cells));
    match Content::read(path, format)? {
        Content::Npy(bytes) => sides.check_listable().and_then(|()| fill(npy::read(&bytes)?)),
        Content::Table(text) => long::text::read(&text, sides, format)
            .or_else(|| sides.check_listable().and_then(|()| fill(read_text(&text, sides, format)?))),
        Content::Market(_) => {
            Err(Error::input("counts cannot be in Matrix Market form").with_fix("save them as CSV or .npy"))
        }
    }
}

fn read_text(text: &[u8], sides: &Sides, format: &Format) -> Result<Grid<u64>> {
    let is_name = |field: &str| sides.named(field).is_some() || sides.has_bin(field);
    let grid: Grid<u64> = table::read(text, format, &is_name)?;
    let fits = |counts: usize| sides.order_for(counts).is_some();
    if let (None, Some([corner, ..])) = (&grid.column_labels, grid.row_labels.as_deref())
        && sides.named(corner).is_some()
        && !fits(grid.values.len())
    {
        return Err(Error::input(format!("the row {} may be counts or a header", quoted(corner)))
            .with_fix("pass --header yes if its numbers are labels, or else give one count for each cell"));
    }
    // Under a header, as in `age,count`, one column too many is one of labels.
    let has_index = grid.column_labels.is_some() && fits(grid.values.len() - grid.shape[0]);
    if !has_index || format.row_labels.is_some() || grid.row_labels.is_some() {
        return Ok(grid);
    }
    let labelled = table::read(text, &Format { row_labels: Some(true), ..format.clone() }, &is_name)?;
    check_index(&grid, &labelled, sides)?;
    Ok(labelled)
}

/// Refuses to take a first column of numbers for labels where that is a guess.
fn check_index(whole: &Grid<u64>, labelled: &Grid<u64>, sides: &Sides) -> Result<()> {
    let header = whole.column_labels.as_deref().unwrap_or_default();
    let named = header.iter().position(|name| sides.named(name).is_some());
    // pandas leaves the heading of its own index blank.
    if named == Some(1) && header.len() == 2 && !header[0].is_empty() {
        return Err(Error::input("the second column is named like labels").with_fix(
            "put the labels first, or pass --row-labels yes if the second column holds the counts",
        ));
    }
    let whole_fits = sides.order_for(whole.values.len()).is_some();
    // A plan could have counts taken for labels. That is harmless only if they move no other count.
    if (whole_fits && named != Some(0)) || (sides.labels.is_saved && row_labels_move_counts(labelled, sides)?)
    {
        return Err(Error::input("the first column may be counts or labels")
            .with_fix("pass --row-labels yes or --row-labels no"));
    }
    Ok(())
}

fn row_labels_move_counts(grid: &Grid<u64>, sides: &Sides) -> Result<bool> {
    let mut headings = headings(grid, sides);
    let with = place(grid, &headings, sides)?;
    headings.retain(|heading| heading.dimension != 0);
    // The corner is left out too, since the labels below it decide what it names.
    headings.iter_mut().for_each(|heading| heading.name.clear());
    let Ok(without) = place(grid, &headings, sides) else { return Ok(true) };
    Ok((0..grid.values.len()).any(|at| with.cell(at) != without.cell(at)))
}

fn place(grid: &Grid<u64>, headings: &[Heading], sides: &Sides) -> Result<Placement> {
    let table = Table { shape: &grid.shape, headings, coverage: Coverage::Complete };
    Placement::find(table, sides)?.ok_or_else(|| wrong_length(grid, sides.cells))
}

fn headings(grid: &Grid<u64>, sides: &Sides) -> Vec<Heading> {
    let heading = |dimension: usize, name: &str, labels: &[String]| Heading {
        dimension,
        name: name.to_owned(),
        labels: labels.iter().cloned().map(Some).collect(),
    };
    let headers = telling(grid.column_labels.as_deref(), &grid.upper_headers, |label| sides.has_bin(label));
    let rows = grid.row_labels.as_deref();
    let [row_name, column_name] = corner_names(&grid.corner, rows, headers.last().copied(), sides);
    let column_name = if headers.len() == 1 { column_name } else { "" };
    let columns = headers.into_iter().map(|labels| heading(1, column_name, labels));
    rows.map(|labels| heading(0, row_name, labels)).into_iter().chain(columns).collect()
}

/// The names of the rows and of the columns. A corner names the rows, both as in `sex\smoker`, or the columns
/// if only their labels are its bins.
fn corner_names<'a>(
    corner: &'a str,
    rows: Option<&[String]>,
    columns: Option<&[String]>,
    sides: &Sides,
) -> [&'a str; 2] {
    let is_of = |name: &str, labels: Option<&[String]>| {
        let labels: Vec<&str> = labels.into_iter().flatten().map(String::as_str).collect();
        let side = sides.named(name).map(|side| &sides.all[side]);
        side.is_some_and(|side| side.size() == labels.len() && side.column.bins_named(&labels).is_some())
    };
    let [first, second] = match corner.split_once(['\\', '/', '×']) {
        Some((first, second)) if sides.named(corner).is_none() => [first.trim(), second.trim()],
        _ => [corner, ""],
    };
    // Which of its values occur must not decide which side a name is for.
    let has_values = |side: usize| {
        let side = &sides.all[side];
        let is_value = |label: &String| side.column.own_bin_of_text(label, Notation::PLAIN, false).is_some();
        rows.is_some_and(|rows| rows.len() == side.size() && rows.iter().all(is_value))
    };
    let is_swapped =
        is_of(first, columns) && !is_of(first, rows) && !sides.named(first).is_some_and(has_values);
    if is_swapped { [second, first] } else { [first, second] }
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
