//! Queries that are written out.

use crate::error::{Error, Result};

/// Finite numbers, one query a row.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Matrix {
    /// The number of queries.
    pub rows: usize,
    /// The number of cells.
    pub columns: usize,
    /// Row after row.
    pub entries: Vec<f64>,
    /// The file's label column.
    pub row_labels: Option<Vec<String>>,
    /// The file's header row, without the label column's heading.
    pub column_labels: Option<Vec<String>>,
}

impl Matrix {
    /// What to do about a bad entry.
    pub(crate) const FIX: &str = "give a finite number for every entry";

    /// A matrix without labels, from its entries row after row.
    pub fn new(rows: usize, columns: usize, entries: Vec<f64>) -> Result<Self> {
        if entries.is_empty() || rows.checked_mul(columns) != Some(entries.len()) {
            let cause =
                format!("a matrix of {rows} rows and {columns} columns has {} entries", entries.len());
            return Err(Error::input(cause).with_fix("give at least one query over at least one cell"));
        }
        if let Some(at) = entries.iter().position(|entry| !entry.is_finite()) {
            let cause = format!(
                "the entry in row {}, column {} is {}",
                at / columns + 1,
                at % columns + 1,
                entries[at]
            );
            return Err(Error::input(cause).with_fix(Self::FIX));
        }
        Ok(Self { rows, columns, entries, row_labels: None, column_labels: None })
    }
}
