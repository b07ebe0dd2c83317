//! Answers as CSV and as JSON, one row at a time.

use std::io::{self, Write};

use crate::Labels;
use csv::ByteRecord;
use geodp::EstimateOptions;
use geodp::owned::Release;
use serde::ser::{Serialize, SerializeSeq, Serializer};
use serde_json::Value;

use super::Summary;
use super::json::{self, Object, object};
use crate::report::statistics::Statistic;

pub struct Answers<'a> {
    pub summary: &'a Summary<'a>,
    pub release: &'a Release,
    pub statistics: &'a [Statistic],
    pub options: EstimateOptions,
    pub measurements: usize,
}

#[derive(serde::Serialize)]
struct Whole<'a> {
    #[serde(flatten)]
    fields: Object,
    answers: &'a [f64],
    std_errors: &'a [f64],
    lower: &'a [f64],
    upper: &'a [f64],
    labels: LabelList<'a>,
}

impl Answers<'_> {
    pub fn write_csv(&self, out: &mut impl Write) -> io::Result<()> {
        let Release { answers, std_errors, lower, upper, .. } = self.release;
        let columns =
            [("answer", &answers[..]), ("std_error", std_errors), ("lower", lower), ("upper", upper)];
        write_table(out, self.summary.labels, &columns, self.statistics, self.summary.promise.proven)
    }

    pub fn write_json(&self, out: &mut impl Write) -> io::Result<()> {
        let Release { answers, std_errors, lower, upper, report, .. } = self.release;
        let fit = report.fit.map(|fit| {
            object! {
                "converged": fit.converged,
                "iterations": fit.iterations,
                "duality_gap": fit.duality_gap,
                "bound_looks_small": fit.bound_looks_small,
            }
        });
        let mut fields = self.summary.to_json();
        fields.extend(object! {
            "measurements": self.measurements,
            "projection": self.options.projection.name(),
            "biased": fit.is_some(),
            "fit": fit,
            "simultaneous": self.options.simultaneous,
            "label_columns": self.summary.labels.header(),
        });
        for (name, has_level) in [("quantiles", true), ("means", false)] {
            let of_kind = self.statistics.iter().filter(|statistic| statistic.level.is_some() == has_level);
            let list: Vec<Object> = of_kind.map(statistic_json).collect();
            fields.extend((!list.is_empty()).then(|| (name.to_owned(), list.into())));
        }
        json::write(
            out,
            &Whole { fields, answers, std_errors, lower, upper, labels: LabelList(self.summary.labels) },
        )
    }
}

fn statistic_json(Statistic { labels, column, level, interval }: &Statistic) -> Object {
    let mut fields = object! { "labels": labels, "column": column };
    fields.extend(level.map(|level| ("level".to_owned(), level.into())));
    fields.extend(object! { "value": interval.value, "lower": interval.lower, "upper": interval.upper });
    fields
}

pub fn write_histogram(
    out: &mut impl Write,
    cells: &Labels,
    histogram: &[f64],
    proven: bool,
) -> io::Result<()> {
    write_table(out, cells, &[("count", histogram)], &[], proven)
}

/// Each query's label: a string, or a list of them where there are several label columns.
struct LabelList<'a>(&'a Labels);

impl Serialize for LabelList<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let (mut rows, mut list) = (self.0.rows(), serializer.serialize_seq(None)?);
        while let Some(cells) = rows.next_row() {
            match cells {
                [only] => list.serialize_element(only)?,
                _ => list.serialize_element(cells)?,
            }
        }
        list.end()
    }
}

fn write_table(
    out: &mut impl Write,
    labels: &Labels,
    columns: &[(&str, &[f64])],
    statistics: &[Statistic],
    proven: bool,
) -> io::Result<()> {
    let (mut csv, mut record) = (csv::Writer::from_writer(out), ByteRecord::new());
    let mut own_names: Vec<&str> = columns.iter().map(|column| column.0).collect();
    own_names.extend((!proven).then_some("guarantee"));
    for name in labels.header() {
        push_text(&mut record, &if own_names.contains(&&*name) { format!("{name}_label") } else { name });
    }
    record.extend(&own_names);
    csv.write_byte_record(&record).map_err(io_error)?;

    let (mut rows, mut digits) = (labels.rows(), zmij::Buffer::new());
    for index in 0.. {
        let Some(cells) = rows.next_row() else { break };
        record.clear();
        cells.iter().for_each(|cell| push_text(&mut record, cell));
        columns.iter().for_each(|(_, values)| record.push_field(digits.format(values[index]).as_bytes()));
        record.extend((!proven).then_some("unproven"));
        csv.write_byte_record(&record).map_err(io_error)?;
    }
    for Statistic { labels, interval, .. } in statistics {
        record.clear();
        labels.iter().for_each(|cell| push_text(&mut record, cell));
        for value in [&interval.value, &Value::from(""), &interval.lower, &interval.upper] {
            push_text(&mut record, &value.as_str().map_or_else(|| value.to_string(), str::to_owned));
        }
        record.extend((!proven).then_some("unproven"));
        csv.write_byte_record(&record).map_err(io_error)?;
    }
    csv.flush()
}

/// A spreadsheet runs a cell that looks like a formula, unless an apostrophe marks it as text.
fn push_text(record: &mut ByteRecord, text: &str) {
    let is_formula = match text.trim_start().as_bytes() {
        [b'=' | b'@', ..] => true,
        [b'+' | b'-', ..] => !text.parse::<f64>().is_ok_and(f64::is_finite),
        _ => text.starts_with(['\t', '\r']),
    };
    if is_formula {
        record.push_field(format!("'{text}").as_bytes());
    } else {
        record.push_field(text.as_bytes());
    }
}

/// The crate's own conversion hides the kind, which tells a closed pipe from a full disk.
fn io_error(error: csv::Error) -> io::Error {
    match error.into_kind() {
        csv::ErrorKind::Io(error) => error,
        other => io::Error::other(format!("{other:?}")),
    }
}
