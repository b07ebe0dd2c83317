//! Answers table by table, with means and quantiles apart. Each sheet is one file, or one data frame.

use std::collections::HashSet;
use std::io::{self, Write};

use serde_json::Value;

use super::answers::Answers;
use super::csv;
use super::statistics::{Statistic, first_queries};
use super::table::{Cells, Extras, Table, TableColumn, gather, kept_apart};
use crate::workload::Labels;
use crate::workload::file_names::{of_means, of_quantiles};

#[derive(Clone)]
pub struct Sheet {
    /// It is safe as a file's name.
    pub name: String,
    term: usize,
    holds: Holds,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Holds {
    /// With the number of the first.
    Answers(usize),
    Means,
    Quantiles,
}

/// `derived` says which terms have means, and which have quantiles.
pub fn list(labels: &Labels, derived: impl Iterator<Item = (usize, Holds)>) -> Vec<Sheet> {
    if labels.terms().is_empty() {
        return vec![Sheet { name: "answers".to_owned(), term: 0, holds: Holds::Answers(0) }];
    }
    let derived: HashSet<_> = derived.collect();
    let mut sheets = Vec::new();
    for (term, (name, first)) in labels.file_names().into_iter().zip(first_queries(labels)).enumerate() {
        sheets.push(Sheet { name: name.clone(), term, holds: Holds::Answers(first) });
        for (holds, name) in [(Holds::Means, of_means(&name)), (Holds::Quantiles, of_quantiles(&name))] {
            sheets.extend(derived.contains(&(term, holds)).then_some(Sheet { name, term, holds }));
        }
    }
    sheets
}

impl Sheet {
    pub fn write_csv(&self, answers: &Answers, out: &mut dyn Write) -> io::Result<()> {
        let labels = answers.plan.labels.of_term(self.term);
        if let Holds::Answers(first) = self.holds {
            return csv::write(out, &table(answers, &labels, first), &[]);
        }
        let statistics = Statistics::of(self, answers, &labels);
        csv::write_rows(out, &statistics.headings, |cells| statistics.write(cells))
    }

    pub fn columns(&self, answers: &Answers) -> Vec<(String, TableColumn)> {
        let labels = answers.plan.labels.of_term(self.term);
        if let Holds::Answers(first) = self.holds {
            return table(answers, &labels, first).columns();
        }
        let statistics = Statistics::of(self, answers, &labels);
        gather(statistics.headings.clone(), |cells| statistics.write(cells))
    }
}

fn table<'a>(answers: &'a Answers, labels: &'a Labels, first: usize) -> Table<'a> {
    let whole = answers.table();
    let own = first..first + labels.queries() as usize;
    let numbers = whole.numbers.iter().map(|&(heading, all)| (heading, &all[own.clone()])).collect();
    Table { labels, numbers, extras: Extras::Edges, ..whole }
}

/// One term's means, or its quantiles: a row for each, after the labels of its group.
struct Statistics<'a> {
    rows: Vec<&'a Statistic>,
    /// The axes that label a group.
    axes: Vec<usize>,
    headings: Vec<String>,
    /// A quantile of a column of labels is a label.
    is_numeric: bool,
    is_proven: bool,
}

impl<'a> Statistics<'a> {
    /// `labels` are those of the sheet's term alone.
    fn of(sheet: &Sheet, answers: &'a Answers, labels: &Labels) -> Self {
        let is_own =
            |statistic: &&Statistic| (statistic.term, statistic.holds()) == (sheet.term, sheet.holds);
        let rows: Vec<&Statistic> = answers.statistics.iter().filter(is_own).collect();
        let labels_a_group = |(axis, _): &(usize, String)| rows.iter().any(|row| row.axis != *axis);
        let axes = answers.plan.labels.axes_of(sheet.term).into_iter().zip(labels.header());
        let (axes, header): (Vec<usize>, Vec<String>) = axes.filter(labels_a_group).unzip();
        let is_proven = answers.promise().proven;
        let own =
            ["column", "level", "value", "lower", "upper", "guarantee"].into_iter().filter(|&heading| {
                (heading != "level" || sheet.holds == Holds::Quantiles)
                    && (heading != "guarantee" || !is_proven)
            });
        let is_numeric = rows.iter().flat_map(|row| row.ends()).all(Value::is_number);
        Self {
            rows,
            axes,
            headings: kept_apart(&header, own.map(str::to_owned).collect()),
            is_numeric,
            is_proven,
        }
    }

    fn write(&self, cells: &mut impl Cells) -> io::Result<()> {
        for row in &self.rows {
            self.axes.iter().for_each(|&axis| cells.text(&row.labels[axis]));
            cells.text(&row.column);
            row.level.inspect(|&level| cells.number(Some(level)));
            for value in row.ends() {
                if self.is_numeric { cells.number(value.as_f64()) } else { cells.value(value) }
            }
            if !self.is_proven {
                cells.text("unproven");
            }
            cells.end_row()?;
        }
        Ok(())
    }
}
