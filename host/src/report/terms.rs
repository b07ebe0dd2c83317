//! Each table's error at one budget, beside its margin.

use geodp::owned::Release;
use geodp::{Guarantee, Objective, TermAccuracy, interval_reach};
use serde_json::Value;

use super::json::{Object, object};
use super::statistics::first_queries;
use super::words::{grouped, number, table};
use crate::error::{Result, quoted};
use crate::options::Options;
use crate::plan::Plan;
use crate::workload::Labels;

/// The text lists this many tables at most.
const MOST_LISTED: usize = 30;

pub struct Terms<'a> {
    labels: &'a Labels,
    accuracies: Vec<TermAccuracy>,
    /// The standard errors in a margin of error.
    reach: f64,
    /// How many of a stream's steps the variances run over.
    steps: f64,
}

impl<'a> Terms<'a> {
    fn new(plan: &'a Plan, accuracies: Vec<TermAccuracy>, options: &Options) -> Self {
        let together = if options.estimating().simultaneous { plan.labels.queries() as usize } else { 1 };
        Self {
            labels: &plan.labels,
            accuracies,
            reach: interval_reach(plan.strategy().noise_family(), together),
            steps: 1.0,
        }
    }

    /// What a measurement with this guarantee would give.
    pub fn forecast(plan: &'a Plan, guarantee: &Guarantee, options: &Options) -> Result<Self> {
        let loss = guarantee.calibrated_loss()?;
        let accuracies = plan.whole()?.terms(loss, guarantee.neighbours, guarantee.contributions)?;
        let steps = plan.timeline()?.map_or(1, |timeline| timeline.steps()).into();
        Ok(Self { steps, ..Self::new(plan, accuracies, options) })
    }

    /// What the measurements gave.
    pub fn of_release(plan: &'a Plan, release: &Release, options: &Options) -> Self {
        let accuracy = |(term, first): (usize, usize)| {
            let mut accuracy = TermAccuracy::default();
            accuracy.queries = plan.labels.term_queries(term) as usize;
            for error in &release.std_errors[first..][..accuracy.queries] {
                accuracy.total_variance += error * error;
                accuracy.max_variance = accuracy.max_variance.max(error * error);
            }
            accuracy
        };
        Self::new(plan, first_queries(&plan.labels).into_iter().enumerate().map(accuracy).collect(), options)
    }

    /// Half the width of a table's widest 95% interval.
    fn reached(&self, term: usize) -> f64 {
        self.reach * self.accuracies[term].max_variance.sqrt()
    }

    /// That, as a multiple of the margin that was asked.
    fn excess(&self, term: usize) -> Option<f64> {
        self.labels.margin(term).map(|asked| self.reached(term) / asked)
    }

    /// The table whose margin takes the most budget, with its [`Self::excess`].
    pub fn tightest(&self) -> Option<(usize, f64)> {
        let excesses = (0..self.accuracies.len()).rev().filter_map(|term| Some((term, self.excess(term)?)));
        excesses.max_by(|a, b| a.1.total_cmp(&b.1))
    }

    /// The worst of any misses, in words.
    pub fn miss(&self) -> Option<String> {
        let (term, _) = self.tightest().filter(|&(_, excess)| excess > 1.0)?;
        let [reached, asked] = [self.reached(term), self.labels.margin(term)?];
        // A near miss needs more digits to show.
        let shown = if number(reached) == number(asked) { reached.to_string() } else { number(reached) };
        let name = quoted(&self.labels.table_name(term));
        Some(format!("the table {name} has a margin of error of {shown}, and {} is asked", number(asked)))
    }

    /// The standard error that `--target-error` is about.
    pub fn error(&self, objective: Objective) -> f64 {
        let all = self.accuracies.iter();
        let variance = match objective {
            Objective::Worst => all.map(|term| term.max_variance).fold(0.0, f64::max),
            _ => all.map(|term| term.total_variance).sum::<f64>() / self.labels.queries() as f64 / self.steps,
        };
        variance.sqrt()
    }

    pub fn to_json(&self) -> Object {
        let fields = |(term, accuracy): (usize, &TermAccuracy)| {
            let is_numbered = self.labels.terms().is_empty();
            let mut fields = object! {
                "workload": if is_numbered { self.name(term) } else { self.labels.term_name(term) },
                "queries": accuracy.queries,
                "total_variance": accuracy.total_variance,
                "max_variance": accuracy.max_variance,
            };
            if self.labels.contents().is_some() {
                fields.extend(object! {
                    "name": self.name(term),
                    "margin": self.labels.margin(term),
                    "margin_reached": self.reached(term),
                });
            }
            Value::Object(fields)
        };
        Object::from_iter([("terms".to_owned(), self.accuracies.iter().enumerate().map(fields).collect())])
    }

    /// A plan from another program has no names for its terms.
    fn name(&self, term: usize) -> String {
        if self.labels.terms().is_empty() {
            format!("term {}", term + 1)
        } else {
            self.labels.table_name(term)
        }
    }

    /// Nothing for a lone workload, whose error is the plan's.
    pub fn to_text(&self) -> String {
        let count = self.accuracies.len();
        if count == 1 && self.labels.contents().is_none() {
            return String::new();
        }
        let mut listed: Vec<usize> = (0..count).collect();
        listed.sort_by(|&a, &b| {
            let excess = |term| self.excess(term).unwrap_or(0.0);
            excess(b).total_cmp(&excess(a)).then(self.reached(b).total_cmp(&self.reached(a)))
        });
        listed.truncate(MOST_LISTED);
        listed.sort_unstable();
        let asked = if self.labels.has_margins() { "asked" } else { "" };
        let mut rows = vec![
            ["table", "answers", "typical error", "worst error", "95% margin", asked].map(str::to_owned),
        ];
        rows.extend(listed.into_iter().map(|term| self.row(term)));
        let mut text = format!("\n{}", table(&rows));
        if count > MOST_LISTED {
            let all = grouped(count as u64);
            text += &format!(
                "These are the {MOST_LISTED} least accurate of {all} tables; --json lists them all.\n"
            );
        }
        text
    }

    fn row(&self, term: usize) -> [String; 6] {
        let accuracy = &self.accuracies[term];
        let verdict = if self.excess(term).is_some_and(|excess| excess > 1.0) { ", missed" } else { "" };
        [
            self.name(term).replace(char::is_control, " "),
            grouped(accuracy.queries as u64),
            number((accuracy.total_variance / accuracy.queries as f64 / self.steps).sqrt()),
            number(accuracy.max_variance.sqrt()),
            number(self.reached(term)),
            self.labels.margin(term).map_or(String::new(), |asked| format!("{}{verdict}", number(asked))),
        ]
    }
}
