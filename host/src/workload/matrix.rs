//! Queries that are written out.

use std::path::Path;
use std::sync::Arc;

use crate::domain::Column;
use crate::domain::headings::{self, Coverage};
use crate::error::{Error, Result, quoted};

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
    /// The file's other rows of headings. One of them names the bins if the last holds units.
    pub(crate) upper_headers: Vec<Vec<String>>,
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
        Ok(Self { rows, columns, entries, row_labels: None, column_labels: None, upper_headers: Vec::new() })
    }

    /// A header that names the column's bins says which bin each entry is for.
    pub(super) fn in_bin_order(
        self: &Arc<Self>,
        name: &str,
        column: &Column,
        warnings: &mut Vec<String>,
    ) -> Result<Arc<Self>> {
        let is_bin = |label: &str| column.bin_named(label).is_some();
        let rows = headings::telling(self.column_labels.as_deref(), &self.upper_headers, is_bin);
        let header: Vec<&str> = rows.last().into_iter().copied().flatten().map(String::as_str).collect();
        let names_bins = header.iter().any(|label| is_bin(label));
        if self.columns != column.size() as usize && (!names_bins || column.bins_named(&header).is_some()) {
            let cause = format!(
                "{} has {} columns, but {} has {} bins",
                quoted(name),
                self.columns,
                column.title(),
                column.size()
            );
            return Err(Error::input(cause).with_fix("give the matrix one column for each bin"));
        }
        if header.is_empty() {
            return Ok(Arc::clone(self));
        }
        let order =
            column.order_of(&header, Coverage::Complete).map_err(|error| error.in_file(Path::new(name)))?;
        warnings.extend(order.warning.map(|warning| format!("{name}: {warning}")));
        if order.bins.is_sorted() {
            return Ok(Arc::clone(self));
        }
        let mut sorted = Self { column_labels: None, upper_headers: Vec::new(), ..Self::clone(self) };
        for (to, from) in sorted.entries.chunks_mut(self.columns).zip(self.entries.chunks(self.columns)) {
            order.bins.iter().zip(from).for_each(|(&bin, &entry)| to[bin as usize] = entry);
        }
        Ok(Arc::new(sorted))
    }
}
