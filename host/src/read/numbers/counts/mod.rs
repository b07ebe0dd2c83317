//! One whole count for each cell, from a file or from memory.
//!
//! Unless they are in [`long`] form, both become a [`Table`]. Its shape and labels alone decide the cell of each count, and no
//! count has a say in it.

mod file;
mod levels;
mod long;
mod pairing;
mod placement;
mod sides;

use std::path::Path;

use geodp::owned::Tally;
use zeroize::Zeroizing;

use crate::domain::headings::Coverage;
use crate::error::{Error, Result};
use crate::text::Format;
use crate::workload::Labels;
use placement::Placement;
use sides::Sides;

/// Up to this many cells, counts in long form are added up before they meet a tally's many tables.
const FEW_CELLS: usize = 1 << 16;

/// The counts in a workload's grid.
#[derive(Debug)]
pub struct Counts {
    /// One for each cell with the first axis slowest, or else for each of `bins`. These are private.
    pub cells: Vec<u64>,
    /// Where cells are too many to list, each count's bin on every axis.
    bins: Option<Vec<u32>>,
    /// What the data's owner should check about how they were read.
    pub warnings: Vec<String>,
}

impl Counts {
    fn of_groups(bins: Vec<u32>, counts: Vec<u64>, warnings: Vec<String>, sides: &Sides) -> Self {
        if sides.cells > FEW_CELLS {
            return Self { cells: counts, bins: Some(bins), warnings };
        }
        let axes = sides.labels.axes();
        let cell = |bins: &[u32]| bins.iter().zip(axes).fold(0, |cell, (&bin, axis)| cell * axis.size + bin);
        Self::summed(
            bins.chunks(axes.len()).map(|bins| cell(bins) as usize).zip(counts),
            sides.cells,
            warnings,
        )
    }

    /// From pairs of a cell and a count.
    fn summed(counts: impl Iterator<Item = (usize, u64)>, cells: usize, warnings: Vec<String>) -> Self {
        let mut cells = vec![0u64; cells];
        for (cell, count) in counts {
            // One record still moves a saturated sum by at most one, and no count causes an error.
            cells[cell] = cells[cell].saturating_add(count);
        }
        Self { cells, bins: None, warnings }
    }

    pub(crate) fn add_to(self, tally: &mut Tally) -> Result<()> {
        let counts = Zeroizing::new(self.cells);
        let Some(bins) = self.bins.map(Zeroizing::new) else { return Ok(tally.add_counts(&counts)?) };
        let axes = bins.len().checked_div(counts.len()).unwrap_or(1);
        Ok(bins.chunks(axes).zip(counts.iter()).try_for_each(|(bins, &count)| tally.add(bins, count))?)
    }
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

/// All that surrounds some counts.
#[derive(Clone, Copy)]
struct Table<'a> {
    shape: &'a [usize],
    headings: &'a [Heading],
    coverage: Coverage,
}

impl Table<'_> {
    fn len(&self) -> usize {
        self.shape.iter().copied().fold(1, usize::saturating_mul)
    }
}

/// Reads a count for each cell of the workload's grid.
///
/// The file may also cover unused columns of the domain, which are then added up. Rows and columns that are
/// labelled with their bins may come in any order, and either way round. In long form, cells may be left out.
pub fn read_counts(path: &Path, labels: &Labels, format: &Format) -> Result<Counts> {
    Sides::new(labels).and_then(|sides| file::read(path, &sides, format)).map_err(|error| error.in_file(path))
}

/// Puts counts that are in memory, row-major in `shape`, into the workload's cells.
///
/// Headings are read as a file's are, except that they may leave bins out. Those cells count 0. A frame in long
/// form gives its columns as named headings of the first dimension, or as columns of numbers.
pub fn arrange_counts(
    values: Vec<u64>,
    shape: &[usize],
    headings: &[Heading],
    labels: &Labels,
) -> Result<Counts> {
    let table = Table { shape, headings, coverage: Coverage::Sparse };
    if table.len() != values.len() {
        return Err(Error::input(format!("the number of counts does not fit the shape {shape:?}"))
            .with_fix("give one count for each entry"));
    }
    if let Some(heading) = headings.iter().find(|own| shape.get(own.dimension) != Some(&own.labels.len())) {
        let cause =
            format!("the labels along dimension {} do not fit the shape {shape:?}", heading.dimension);
        return Err(Error::input(cause).with_fix("give one label for each step along it"));
    }
    let sides = Sides::new(labels)?;
    long::arrange(&values, table, &sides).or_else(|| arrange_grid(values, table, &sides))
}

fn arrange_grid(values: Vec<u64>, table: Table, sides: &Sides) -> Result<Counts> {
    sides.check_listable()?;
    if matches!(table.shape, &[rows, 0] if rows > 0) {
        return Err(Error::input("the table is not all whole numbers of 0 or more, and is not in long form").with_fix(
            "correct the counts, or give one column of counts, and columns of labels that are named as in the domain",
        ));
    }
    let placement = Placement::find(table, sides)?.ok_or_else(|| {
        let cause =
            format!("the number of counts is {}, but the workload has {} cells", values.len(), sides.cells);
        Error::input(cause).with_fix("give one count for each cell, or label the counts with their bins")
    })?;
    Ok(placement.fill(values, sides.cells))
}
