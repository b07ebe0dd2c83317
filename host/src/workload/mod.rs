//! From a workload's name to a plain description of its queries.

mod axes;
mod builder;
mod contents;
mod cumulative;
pub(crate) mod file_names;
mod for_planners;
mod labels;
mod marginals;
mod matrix;
mod means;
mod rows;
mod syntax;

use std::ops::RangeInclusive;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::domain::{Column, Domain};
use crate::error::{Error, Result, quoted};
use crate::limits;
use axes::Axes;
pub(crate) use builder::{Builder, OnColumn};
pub(crate) use contents::{Contents, NamedTable, check_levels};
pub(crate) use cumulative::Cumulative;
pub(crate) use file_names::FileNames;
pub use labels::{Labels, Queries};
pub use matrix::Matrix;
pub use rows::LabelRows;
use syntax::{Over, Written};

/// Queries over a grid of cells, as a list of products. Answers come term by term.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Workload {
    /// One for each product, and one for each table of marginals.
    pub terms: Vec<Term>,
    /// The axes, the domain, and the name of every query.
    pub labels: Labels,
    /// What the user should check about how its matrices were read.
    pub warnings: Vec<String>,
    /// One for each query of the first terms, or none.
    query_weights: Vec<f64>,
}

/// One dimension of the grid of cells. The first axis varies slowest.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Axis {
    /// The number of cells along it.
    pub size: u32,
    /// The domain's column for it; several, the first varying slowest, where one factor covers them.
    /// There are none without a domain, and none for the one cell of a lone `total`.
    pub columns: Vec<String>,
}

/// A Kronecker product of one factor for each axis.
#[derive(Clone, Debug)]
pub struct Term {
    /// Multiplies the variance of these queries in the objective.
    pub weight: f64,
    /// Whether the weight is the user's last word. If not, a sum's is scaled to its column.
    pub(crate) is_weighted: bool,
    /// By increasing axis. An axis that is not listed is totalled.
    pub factors: Vec<(usize, Factor)>,
}

impl Term {
    /// The weights that the planners take.
    pub(crate) const WEIGHTS: RangeInclusive<f64> = 1e-30..=1e30;

    /// The nearest of them.
    pub(crate) fn usable(weight: f64) -> f64 {
        weight.clamp(*Self::WEIGHTS.start(), *Self::WEIGHTS.end())
    }

    pub(crate) fn cumulative_axes(&self) -> usize {
        self.factors.iter().filter(|(_, factor)| matches!(factor, Factor::Prefix)).count()
    }
}

/// Queries over one axis.
#[derive(Clone, Debug, PartialEq)]
pub enum Factor {
    /// The sum of all cells.
    Total,
    /// Each cell.
    Identity,
    /// Cells `0..=i`, for each `i`.
    Prefix,
    /// Cells `i..=j`, ordered by `i`, then `j`.
    Ranges,
    /// One query a row: from a file, or the groups or midpoints of a column.
    Matrix(Arc<Matrix>),
    /// Every run of exactly this many cells, in order.
    Windows(u32),
}

impl Factor {
    /// The most that one record moves any of its answers.
    pub(crate) fn largest_entry(&self) -> f64 {
        let Self::Matrix(matrix) = self else { return 1.0 };
        matrix.entries.iter().fold(0.0, |largest, entry| entry.abs().max(largest))
    }
}

/// A factor on its axis, with what names its queries.
type Placed = (usize, Factor, Queries);

impl Workload {
    /// Parses a workload and those of `--also`, which may end in `@WEIGHT`. `load` gives the matrix of each file that they name.
    pub fn parse(
        main: &str,
        also: &[String],
        domain: Option<&Domain>,
        load: &mut dyn FnMut(&str) -> Result<Matrix>,
    ) -> Result<Self> {
        let mut builder = Builder::new(domain);
        for text in [main].into_iter().chain(also.iter().map(String::as_str)) {
            builder.add_text(text, &mut Cumulative::default(), load)?;
        }
        builder.finish()
    }

    /// The axes of the grid of cells.
    pub fn axes(&self) -> &[Axis] {
        self.labels.axes()
    }
}

fn product(factors: Vec<Written>, axes: &mut Axes, warnings: &mut Vec<String>) -> Result<Vec<Placed>> {
    if let [Written { queries: Queries::Total, over, .. }] = &factors[..]
        && (*over == Over::Everything || axes.cells().is_some_and(|cells| *over == Over::Cells(cells)))
    {
        return Ok(Vec::new());
    }
    // Identities and totals are products themselves, so over several columns they get an axis for each.
    let shape: Vec<_> = factors
        .iter()
        .map(|factor| (factor.over, matches!(factor.queries, Queries::Identity | Queries::Total)))
        .collect();
    let mut placed = Vec::new();
    for (written, on) in factors.into_iter().zip(axes.place(&shape)?) {
        for axis in on {
            placed.push((axis, factor(&written, axes.column(axis), warnings)?, written.queries.clone()));
        }
    }
    Ok(placed)
}

fn factor(written: &Written, column: Option<&Column>, warnings: &mut Vec<String>) -> Result<Factor> {
    let matrix = match (&written.queries, &written.matrix, column) {
        (Queries::Total, ..) => return Ok(Factor::Total),
        (Queries::Identity, ..) => return Ok(Factor::Identity),
        (Queries::Prefix, ..) => return Ok(Factor::Prefix),
        (Queries::Ranges, ..) => return Ok(Factor::Ranges),
        (Queries::Windows(width), ..) => return Ok(Factor::Windows(*width)),
        (Queries::Matrix { name, .. }, Some(matrix), Some(column)) => {
            matrix.in_bin_order(name, column, warnings)?
        }
        (_, Some(matrix), _) => Arc::clone(matrix),
        (queries, _, Some(column)) => return of_column(queries, column),
        (_, None, None) => return Err(Error::input("sum and groups need one column").with_fix("name it")),
    };
    Ok(Factor::Matrix(matrix))
}

/// A column's groups, the sum of its midpoints, or the count of its values that are not blank.
fn of_column(queries: &Queries, column: &Column) -> Result<Factor> {
    let row = |entries: Vec<f64>| Matrix::new(1, entries.len(), entries);
    check_entries(1, column)?;
    let matrix = match queries {
        Queries::Groups => groups(column),
        Queries::Count => {
            row((0..column.size()).map(|bin| f64::from(column.bounds(bin).is_some())).collect())
        }
        _ => row(column.midpoints()?),
    };
    Ok(Factor::Matrix(Arc::new(matrix?)))
}

pub(crate) fn groups(column: &Column) -> Result<Matrix> {
    let groups = column.groups();
    let size = column.size() as usize;
    if groups.is_empty() {
        return Err(Error::input(format!("the column {} has no groups", quoted(column.name())))
            .with_fix(r#"add them to the domain, like "groups": {"young": {"from": 0, "to": 17}}"#));
    }
    check_entries(groups.len(), column)?;
    let mut entries = vec![0.0; groups.len() * size];
    for (row, group) in entries.chunks_mut(size).zip(groups) {
        group.bins.iter().for_each(|run| row[run.start as usize..run.end as usize].fill(1.0));
    }
    Matrix::new(groups.len(), size, entries)
}

fn check_entries(rows: usize, column: &Column) -> Result<()> {
    if rows as u64 * u64::from(column.size()) <= limits::ENTRIES {
        return Ok(());
    }
    let cause =
        format!("{rows} queries on {} bins are over the limit of {} entries", column.size(), limits::ENTRIES);
    Err(Error::input(cause).with_fix("use wider bins").in_column(quoted(column.name())))
}
