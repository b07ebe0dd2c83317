//! Answers, with all that is said of them.

use std::io::{self, Write};
use std::sync::OnceLock;

use geodp::owned::Release;
use geodp::{EstimateOptions, Projection};
use serde::ser::{Serialize, SerializeSeq, Serializer};

use super::Promise;
use super::json::{self, Object, object};
use super::public_total;
use super::sheets::{self, Sheet};
use super::statistics::Statistic;
use super::synthetic::Synthetic;
use super::table::{Extras, Table, as_integer};
use crate::plan::Plan;
use crate::workload::Labels;

pub struct Answers {
    pub plan: Plan,
    pub release: Release,
    pub statistics: Vec<Statistic>,
    /// Those that gave these answers: with no projection, if it failed.
    pub options: EstimateOptions,
    pub measurements: usize,
    /// How many of them were packed.
    pub packed: usize,
    /// In a stream.
    pub step: Option<u32>,
    pub is_tidy: bool,
    pub sheets: OnceLock<Vec<Sheet>>,
    /// Whether the records of a whole fit were asked for, and are few enough to give.
    pub gives_records: bool,
}

#[derive(serde::Serialize)]
struct Whole<'a> {
    #[serde(flatten)]
    fields: &'a Object,
    answers: Numbers<'a>,
    std_errors: &'a [f64],
    lower: &'a [f64],
    upper: &'a [f64],
    labels: LabelList<'a>,
}

impl Answers {
    pub fn promise(&self) -> Promise {
        (&self.release.report).into()
    }

    fn is_whole(&self) -> bool {
        self.options.projection == Projection::Whole
    }

    /// Answers or fitted counts, for JSON.
    pub fn numbers<'a>(&self, list: &'a [f64]) -> Numbers<'a> {
        Numbers { list, is_whole: self.is_whole() }
    }

    pub fn synthetic(&self) -> Option<Synthetic<'_>> {
        let is_proven = self.promise().proven;
        self.gives_records.then(|| Synthetic::new(&self.plan.labels, &self.release.records, is_proven))
    }

    pub fn table(&self) -> Table<'_> {
        let Release { answers, std_errors, lower, upper, .. } = &self.release;
        let numbers =
            vec![("answer", &answers[..]), ("std_error", std_errors), ("lower", lower), ("upper", upper)];
        let extras = if self.is_tidy { Extras::NamesAndEdges } else { Extras::None };
        Table {
            labels: &self.plan.labels,
            numbers,
            is_whole: self.is_whole(),
            is_proven: self.promise().proven,
            extras,
        }
    }

    pub fn sheets(&self) -> &[Sheet] {
        let derived = self.statistics.iter().map(|statistic| (statistic.term, statistic.holds()));
        self.sheets.get_or_init(|| sheets::list(&self.plan.labels, derived))
    }

    /// The fitted counts of these cells.
    pub fn histogram<'a>(&'a self, cells: &'a Labels) -> Table<'a> {
        Table { labels: cells, numbers: vec![("count", &self.release.histogram)], ..self.table() }
    }

    /// The fields that answers add to a plan's, but for those with an entry for each query.
    pub fn fields(&self) -> Object {
        let fit = self.release.report.fit.map(|fit| {
            let mut fields = object! {
                "converged": fit.converged,
                "iterations": fit.iterations,
                "duality_gap": (!self.is_whole()).then_some(fit.duality_gap),
                "bound_looks_small": fit.bound_looks_small,
                "moved": fit.moved.map(|moved| super::moved::to_json(moved, &self.plan.labels)),
            };
            if self.is_whole() {
                fields.extend(object! { "records": fit.records, "cancelled": fit.cancelled });
            }
            fields
        });
        let mut fields = object! {
            "measurements": self.measurements,
            "packed": self.packed,
            "projection": self.options.projection.name(),
            "biased": fit.is_some(),
            "fit": fit,
            "simultaneous": self.options.simultaneous,
            "label_columns": self.plan.labels.header(),
        };
        fields.extend(self.release.report.total.into_iter().flat_map(public_total::to_json));
        fields.extend(self.synthetic().iter().flat_map(Synthetic::to_json));
        for (name, has_level) in [("quantiles", true), ("means", false)] {
            let of_kind = self.statistics.iter().filter(|statistic| statistic.level.is_some() == has_level);
            let list: Vec<Object> = of_kind.map(Statistic::to_json).collect();
            fields.extend((!list.is_empty()).then(|| (name.to_owned(), list.into())));
        }
        fields
    }

    pub fn write_json(&self, out: &mut dyn Write, fields: &Object) -> io::Result<()> {
        let Release { answers, std_errors, lower, upper, .. } = &self.release;
        let answers = self.numbers(answers);
        json::write(
            out,
            &Whole { fields, answers, std_errors, lower, upper, labels: LabelList(&self.plan.labels) },
        )
    }
}

/// Those from whole records have no point, unless they have a fraction.
pub struct Numbers<'a> {
    list: &'a [f64],
    is_whole: bool,
}

impl Serialize for Numbers<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut list = serializer.serialize_seq(Some(self.list.len()))?;
        for number in self.list {
            match as_integer(*number).filter(|_| self.is_whole) {
                Some(integer) => list.serialize_element(&integer)?,
                None => list.serialize_element(number)?,
            }
        }
        list.end()
    }
}

/// Each query's label: a string, or a list of them where there are several label columns.
struct LabelList<'a>(&'a Labels);

impl Serialize for LabelList<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut rows = self.0.rows();
        let mut list = serializer.serialize_seq(None)?;
        while let Some(cells) = rows.next_row() {
            match cells {
                [only] => list.serialize_element(only)?,
                _ => list.serialize_element(cells)?,
            }
        }
        list.end()
    }
}
