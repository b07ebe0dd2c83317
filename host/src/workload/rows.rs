//! The labels of every query, one row at a time.

use std::borrow::Cow;
use std::fmt::Write;
use std::ops::RangeInclusive;

use super::{Labels, Queries};
use crate::domain::Column;

/// Walks the queries in the order of their answers, rewriting only the labels that change.
pub struct LabelRows<'a> {
    labels: &'a Labels,
    /// For each axis, what names its cells.
    columns: Vec<Cow<'a, Column>>,
    next_term: usize,
    /// The current term's factors, as the digits of an odometer.
    digits: Vec<Digit<'a>>,
    cells: Vec<String>,
    /// For each axis, whether some term adds it up, and so is labelled `*` there.
    has_star: Vec<bool>,
}

struct Digit<'a> {
    axis: usize,
    queries: &'a Queries,
    /// The number of values of `index`.
    count: u64,
    /// The query, or the last cell of a range.
    index: u64,
    /// The first cell of a range.
    first: u64,
}

impl Digit<'_> {
    /// Moves to the next query. Returns `false` on wrapping round to the first.
    fn advance(&mut self) -> bool {
        self.index += 1;
        if self.index == self.count && *self.queries == Queries::Ranges {
            self.first += 1;
            self.index = self.first;
        }
        let wraps = self.index == self.count;
        if wraps {
            self.first = 0;
            self.index = 0;
        }
        !wraps
    }
}

impl<'a> LabelRows<'a> {
    pub(super) fn new(labels: &'a Labels) -> Self {
        let axes = labels.axes().iter().enumerate();
        let columns = axes.map(|(index, axis)| {
            labels.column(index).map_or_else(|| Cow::Owned(Column::codes(axis.size)), Cow::Borrowed)
        });
        let cells = vec!["*".to_owned(); labels.axes().len()];
        let mut splitting = vec![0; cells.len()];
        let splits = labels.terms().iter().flatten().filter(|(_, queries)| *queries != Queries::Total);
        splits.for_each(|(axis, _)| splitting[*axis] += 1);
        let has_star = splitting.into_iter().map(|terms| terms < labels.terms().len()).collect();
        Self { labels, columns: columns.collect(), next_term: 0, digits: Vec::new(), cells, has_star }
    }

    /// The next query's labels, one for each axis. They are the user's own text, not escaped for any format.
    pub fn next_row(&mut self) -> Option<&[String]> {
        if self.labels.terms().is_empty() {
            // Numbered queries: each counts as a term of its own.
            self.cells[0] = self.next_term.to_string();
            self.next_term += 1;
            return (self.next_term as u64 <= self.labels.queries()).then(|| &self.cells[..1]);
        }
        let changed = match self.digits.iter_mut().rposition(Digit::advance) {
            Some(changed) => changed,
            None => self.start_term().map(|()| 0)?,
        };
        for digit in &self.digits[changed..] {
            let column = &self.columns[digit.axis];
            let cell = &mut self.cells[digit.axis];
            let bin = digit.index as u32;
            cell.clear();
            match digit.queries {
                Queries::Total => cell.push('*'),
                Queries::Sum => cell.push_str("sum"),
                Queries::Count => cell.push_str("count"),
                Queries::Identity => column.write_bin(bin, cell),
                Queries::Prefix => column.write_range(None, bin, cell),
                Queries::Ranges => column.write_range(Some(digit.first as u32), bin, cell),
                Queries::Windows(width) => column.write_range(Some(bin), bin + width - 1, cell),
                Queries::Groups => cell.push_str(&column.groups()[bin as usize].name),
                Queries::Matrix { labels: Some(labels), .. } | Queries::Grouping { labels, .. } => {
                    cell.push_str(&labels[bin as usize])
                }
                Queries::Matrix { name, .. } => {
                    // Beside other queries, a bare number would read as a cell.
                    let _ = if self.labels.is_bare_matrix() {
                        write!(cell, "{bin}")
                    } else {
                        write!(cell, "{name}#{bin}")
                    };
                }
            }
            // A label `*` becomes `\*`, and one that looks like that gets one more backslash.
            if self.has_star[digit.axis]
                && *digit.queries != Queries::Total
                && cell.trim_start_matches('\\') == "*"
            {
                cell.insert(0, '\\');
            }
        }
        Some(&self.cells)
    }

    /// The term of the query that `next_row` gave last.
    pub fn term(&self) -> usize {
        self.next_term - 1
    }

    /// The bins of one axis that this query adds up, if it is a run of them.
    pub fn bins(&self, axis: usize) -> Option<RangeInclusive<u32>> {
        let digit = self.digits.iter().find(|digit| digit.axis == axis)?;
        let first = match digit.queries {
            Queries::Windows(width) => return Some(digit.index as u32..=digit.index as u32 + (width - 1)),
            Queries::Identity => digit.index,
            Queries::Prefix | Queries::Ranges => digit.first,
            _ => return None,
        };
        Some(first as u32..=digit.index as u32)
    }

    /// What names the cells of one axis.
    pub fn column(&self, axis: usize) -> &Column {
        &self.columns[axis]
    }

    fn start_term(&mut self) -> Option<()> {
        for digit in self.digits.drain(..) {
            self.cells[digit.axis].replace_range(.., "*");
        }
        let labels = self.labels;
        let term = labels.terms().get(self.next_term)?;
        self.next_term += 1;
        self.digits.extend(term.iter().map(|(axis, queries)| {
            let count =
                labels.count(*axis, if *queries == Queries::Ranges { &Queries::Identity } else { queries });
            Digit { axis: *axis, queries, count, index: 0, first: 0 }
        }));
        Some(())
    }
}
