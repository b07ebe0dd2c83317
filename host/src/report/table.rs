//! Answers as rows and columns. CSV and every binding's data frame have these same ones.

use std::io;

use serde_json::Value;

use super::statistics::Statistic;
use crate::workload::{LabelRows, Labels};

/// A label for each axis, the numbers, and then whatever else applies.
pub struct Table<'a> {
    pub labels: &'a Labels,
    /// Each heading, with one number for each query.
    pub numbers: Vec<(&'static str, &'a [f64])>,
    /// Whether the first numbers come from whole records, so that whole ones are written with no point.
    pub is_whole: bool,
    pub is_proven: bool,
    pub extras: Extras,
}

/// The columns that make a table tidy: the name of each answer's table, and the edges of its numeric bins.
#[derive(Clone, Copy, PartialEq)]
pub enum Extras {
    None,
    Edges,
    NamesAndEdges,
}

/// Takes a table's cells from left to right.
pub trait Cells {
    fn text(&mut self, text: &str);
    /// `None` is a blank.
    fn number(&mut self, number: Option<f64>);
    fn end_row(&mut self) -> io::Result<()>;

    fn integer(&mut self, integer: i64) {
        self.number(Some(integer as f64));
    }

    /// A number or a label, as text.
    fn value(&mut self, value: &Value) {
        self.text(&value.as_str().map_or_else(|| value.to_string(), str::to_owned));
    }
}

/// One column of the answers.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum TableColumn {
    /// A blank is NaN.
    Numbers(Vec<f64>),
    /// Each distinct label once, and each row's place among them.
    #[expect(missing_docs)]
    Labels { distinct: Vec<String>, places: Vec<u32> },
}

impl Table<'_> {
    /// The axes whose bins have edges to show.
    fn edged_axes(&self) -> Vec<usize> {
        let rows = self.labels.rows();
        let is_binned = |axis: usize| {
            self.labels.terms().iter().flatten().any(|(own, queries)| *own == axis && queries.is_runs())
        };
        let has_edges = |&axis: &usize| {
            let column = rows.column(axis);
            self.extras != Extras::None && is_binned(axis) && (column.is_numeric() || column.is_time())
        };
        (0..self.labels.axes().len()).filter(has_edges).collect()
    }

    pub fn headings(&self) -> Vec<String> {
        let header = self.labels.header();
        let mut own: Vec<String> = self.numbers.iter().map(|(heading, _)| (*heading).to_owned()).collect();
        own.extend((!self.is_proven).then(|| "guarantee".to_owned()));
        own.extend(self.has_names().then(|| "table".to_owned()));
        let edges = |axis: usize| ["from", "to"].map(|end| format!("{}_{end}", header[axis]));
        own.extend(self.edged_axes().into_iter().flat_map(edges));
        kept_apart(&header, own)
    }

    fn has_names(&self) -> bool {
        self.extras == Extras::NamesAndEdges
    }

    pub fn write_queries(&self, cells: &mut impl Cells) -> io::Result<()> {
        let names = self.table_names();
        let edged_axes = self.edged_axes();
        let mut rows = self.labels.rows();
        for query in 0.. {
            let Some(labels) = rows.next_row() else { break };
            labels.iter().for_each(|label| cells.text(label));
            for (place, (_, numbers)) in self.numbers.iter().enumerate() {
                match as_integer(numbers[query]).filter(|_| self.is_whole && place == 0) {
                    Some(integer) => cells.integer(integer),
                    None => cells.number(Some(numbers[query])),
                }
            }
            self.write_names(names.get(rows.term()), cells);
            for &axis in &edged_axes {
                if rows.column(axis).is_time() {
                    times(&rows, axis).iter().for_each(|time| cells.text(time));
                } else {
                    edges(&rows, axis).into_iter().for_each(|edge| cells.number(edge));
                }
            }
            cells.end_row()?;
        }
        Ok(())
    }

    /// A statistic may be a label, so all of its row is text.
    pub fn write_statistics(&self, statistics: &[Statistic], cells: &mut impl Cells) -> io::Result<()> {
        let names = self.table_names();
        let edges = 2 * self.edged_axes().len();
        for Statistic { labels, interval, term, .. } in statistics {
            labels.iter().for_each(|label| cells.text(label));
            for value in [&interval.value, &"".into(), &interval.lower, &interval.upper] {
                cells.value(value);
            }
            self.write_names(names.get(*term), cells);
            (0..edges).for_each(|_| cells.number(None));
            cells.end_row()?;
        }
        Ok(())
    }

    fn table_names(&self) -> Vec<String> {
        let terms = if self.has_names() { self.labels.terms().len() } else { 0 };
        (0..terms).map(|term| self.labels.table_name(term)).collect()
    }

    fn write_names(&self, table: Option<&String>, cells: &mut impl Cells) {
        if !self.is_proven {
            cells.text("unproven");
        }
        if self.has_names() {
            cells.text(table.map_or("", String::as_str));
        }
    }

    pub fn columns(&self) -> Vec<(String, TableColumn)> {
        gather(self.headings(), |cells| self.write_queries(cells))
    }
}

/// The same number, if it is whole and a double holds all its digits.
pub fn as_integer(number: f64) -> Option<i64> {
    let integer = number as i64;
    (integer as f64 == number && integer.unsigned_abs() <= 1 << 53).then_some(integer)
}

/// The headings of the labels, renamed where they are among `own`, and then those.
pub fn kept_apart(labels: &[String], own: Vec<String>) -> Vec<String> {
    let label = |name: &String| if own.contains(name) { format!("{name}_label") } else { name.clone() };
    labels.iter().map(label).chain(own.iter().cloned()).collect()
}

/// The rows that `write` gives, as columns.
pub fn gather(
    headings: Vec<String>,
    write: impl FnOnce(&mut Gathered) -> io::Result<()>,
) -> Vec<(String, TableColumn)> {
    let mut gathered = Gathered::default();
    write(&mut gathered).expect("gathering in memory does not fail");
    headings.into_iter().zip(gathered.columns).collect()
}

/// The least and greatest values that the current query covers on one axis. Blanks have neither.
fn edges(rows: &LabelRows, axis: usize) -> [Option<f64>; 2] {
    let column = rows.column(axis);
    let bounds =
        rows.bins(axis).and_then(|bins| column.bounds(*bins.start()).zip(column.bounds(*bins.end())));
    [bounds.map(|((least, _), _)| least), bounds.map(|(_, (_, greatest))| greatest)]
}

/// The same for a column of times, as a group's `from` and `to` would give them.
fn times(rows: &LabelRows, axis: usize) -> [String; 2] {
    let column = rows.column(axis);
    let bins = rows.bins(axis).filter(|bins| *bins.end() < column.ordered_bins());
    bins.map(|bins| column.ends(*bins.start(), *bins.end())).unwrap_or_default()
}

#[derive(Default)]
pub struct Gathered {
    columns: Vec<TableColumn>,
    /// For each column, the place of each of its distinct labels.
    known: Vec<foldhash::HashMap<String, u32>>,
    next: usize,
}

impl Gathered {
    /// The index of the next column, which the first row makes.
    fn advance(&mut self, empty: TableColumn) -> usize {
        if self.next == self.columns.len() {
            self.columns.push(empty);
            self.known.push(foldhash::HashMap::default());
        }
        self.next += 1;
        self.next - 1
    }
}

impl Cells for Gathered {
    fn text(&mut self, text: &str) {
        let index = self.advance(TableColumn::Labels { distinct: Vec::new(), places: Vec::new() });
        if let TableColumn::Labels { distinct, places } = &mut self.columns[index] {
            let known = &mut self.known[index];
            places.push(known.get(text).copied().unwrap_or_else(|| {
                distinct.push(text.to_owned());
                *known.entry(text.to_owned()).or_insert(distinct.len() as u32 - 1)
            }));
        }
    }

    fn number(&mut self, number: Option<f64>) {
        let index = self.advance(TableColumn::Numbers(Vec::new()));
        if let TableColumn::Numbers(numbers) = &mut self.columns[index] {
            numbers.push(number.unwrap_or(f64::NAN));
        }
    }

    fn end_row(&mut self) -> io::Result<()> {
        self.next = 0;
        Ok(())
    }
}
