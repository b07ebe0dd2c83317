//! One whole count for each cell, from a file or from memory.
//!
//! Both become a [`Table`], whose shape and labels alone decide the cell of each count. No count has a say in it.

mod file;
mod levels;
mod pairing;
mod placement;
mod sides;

use std::path::Path;

use crate::domain::headings::Coverage;
use crate::error::{Error, Result};
use crate::text::Format;
use crate::workload::Labels;
use placement::Placement;
use sides::Sides;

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
/// labelled with their bins may come in any order, and either way round.
pub fn read_counts(path: &Path, labels: &Labels, format: &Format) -> Result<Counts> {
    Sides::new(labels).and_then(|sides| file::read(path, &sides, format)).map_err(|error| error.in_file(path))
}

/// Puts counts that are in memory, row-major in `shape`, into the workload's cells.
///
/// Headings are read as a file's are, except that they may leave bins out. Those cells count 0.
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
    let placement = Placement::find(table, &sides)?.ok_or_else(|| {
        let cause =
            format!("the number of counts is {}, but the workload has {} cells", values.len(), sides.cells);
        Error::input(cause).with_fix("give one count for each cell, or label the counts with their bins")
    })?;
    Ok(placement.fill(values, sides.cells))
}
