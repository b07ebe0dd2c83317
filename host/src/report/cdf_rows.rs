//! Quantiles from answers that have left their report, such as some rows of a data frame. CDFs are known by their labels.

use std::collections::HashMap;

use geodp::Interval;
use serde::Deserialize;

use super::json::{Object, object};
use super::statistics::{Statistic, interval_json, values_of};
use super::{Body, Report};
use crate::domain::{Column, MISSING, OTHER};
use crate::error::{Result, wrong};
use crate::options::Options;
use crate::workload::check_levels;

/// The fields of a report's JSON that are needed.
#[derive(Deserialize)]
struct Rows {
    label_columns: Vec<String>,
    labels: Vec<RowLabels>,
    answers: Vec<f64>,
    lower: Vec<f64>,
    upper: Vec<f64>,
}

#[derive(Deserialize)]
#[serde(untagged)]
enum RowLabels {
    One(String),
    Several(Vec<String>),
}

/// The rows of one group's CDF.
struct Cdf<'a> {
    /// The label column that it runs along, and its bins if the domain has them.
    along: Option<usize>,
    column: Option<&'a Column>,
    /// Each row with its bin, in the order of the bins.
    steps: Vec<(usize, usize)>,
}

/// The `--quantiles` of each CDF among some answers, at no cost in privacy.
///
/// `answers` is a report's JSON, or any of its rows: `label_columns`, `labels`, `answers`, `lower` and `upper`. Each of the
/// `quantiles` also has its `bins`, counted from 0. Without the domain, those are its values too.
pub fn quantiles(answers: &str, options: &Options) -> Result<Report> {
    const FIX: &str = "give label_columns, and labels, answers, lower and upper for each row";
    check_levels(&options.quantiles)?;
    let rows: Rows = serde_json::from_str(answers)
        .map_err(|error| wrong(format!("these are not answers ({error})"), FIX))?;
    let labels: Vec<&[String]> = rows.labels.iter().map(RowLabels::as_slice).collect();
    let is_square = labels.iter().all(|row| row.len() == rows.label_columns.len())
        && [&rows.answers, &rows.lower, &rows.upper].iter().all(|list| list.len() == labels.len());
    if !is_square {
        return Err(wrong("the answers' lists differ in length", FIX));
    }
    let domain = options.read_domain(&mut Vec::new())?;
    let columns: Vec<Option<&Column>> =
        rows.label_columns.iter().map(|name| domain.as_ref()?.column(name).ok()).collect();

    let mut found: Vec<Object> = Vec::new();
    for cdf in cdfs(&labels, &columns) {
        let list = |all: &[f64]| cdf.steps.iter().map(|&(row, _)| all[row]).collect::<Vec<_>>();
        for &level in &options.quantiles {
            let steps = geodp::quantile(&list(&rows.answers), &list(&rows.lower), &list(&rows.upper), level)?;
            let bin = |step: usize| cdf.steps[step].1;
            let bins = Interval { value: bin(steps.value), lower: bin(steps.lower), upper: bin(steps.upper) };
            let mut group = cdf.along.map_or(Vec::new(), |_| labels[cdf.steps[0].0].to_vec());
            cdf.along.inspect(|&along| group[along] = format!("quantile {level}"));
            let column = cdf.along.map_or(String::new(), |along| rows.label_columns[along].clone());
            let interval = values_of(bins, cdf.column);
            let mut fields = Statistic {
                labels: group,
                column,
                axis: cdf.along.unwrap_or(0),
                term: 0,
                level: Some(level),
                interval,
            }
            .to_json();
            fields.extend(object! { "bins": interval_json(&bins) });
            found.push(fields);
        }
    }
    Ok(Report::new(
        object! { "label_columns": rows.label_columns, "quantiles": found },
        Body::Text(String::new()),
    ))
}

impl RowLabels {
    fn as_slice(&self) -> &[String] {
        match self {
            Self::One(label) => std::slice::from_ref(label),
            Self::Several(labels) => labels,
        }
    }
}

/// A row belongs to the CDF along its first column of prefixes. If no row has one, they are all one CDF, as from a matrix.
fn cdfs<'a>(labels: &[&[String]], columns: &[Option<&'a Column>]) -> Vec<Cdf<'a>> {
    let prefixes: Vec<HashMap<String, usize>> =
        columns.iter().enumerate().map(|(index, &column)| prefixes(labels, index, column)).collect();
    let mut cdfs: Vec<Cdf> = Vec::new();
    let mut known = HashMap::new();
    for (row, labels) in labels.iter().enumerate() {
        let step = |along: usize| Some((along, *prefixes[along].get(&labels[along])?));
        let Some((along, bin)) = (0..labels.len()).find_map(step) else { continue };
        let group = *known.entry((&labels[..along], &labels[along + 1..])).or_insert_with(|| {
            cdfs.push(Cdf { along: Some(along), column: columns[along], steps: Vec::new() });
            cdfs.len() - 1
        });
        cdfs[group].steps.push((row, bin));
    }
    cdfs.iter_mut().for_each(|cdf| cdf.steps.sort_by_key(|&(_, bin)| bin));
    if cdfs.is_empty() {
        cdfs.push(Cdf {
            along: None,
            column: None,
            steps: (0..labels.len()).map(|row| (row, row)).collect(),
        });
    }
    cdfs
}

/// The last bin of each prefix that a column's labels name. Those that take in other values or blanks are left out.
fn prefixes(labels: &[&[String]], index: usize, column: Option<&Column>) -> HashMap<String, usize> {
    let mut bins = HashMap::new();
    let seen = labels.iter().map(|row| &row[index]);
    for label in
        seen.filter(|label| label.starts_with('<') && !label.ends_with(MISSING) && !label.ends_with(OTHER))
    {
        let next = bins.len();
        let bin =
            column.map_or(Some(next), |column| column.last_bin_of_prefix(label).map(|bin| bin as usize));
        bin.inspect(|&bin| _ = bins.entry(label.clone()).or_insert(bin));
    }
    // With no domain to ask, a lone `<=50K` is likelier to be a category.
    if column.is_none() && bins.len() < 2 { HashMap::new() } else { bins }
}
