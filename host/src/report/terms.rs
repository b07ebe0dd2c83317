//! Each table's error at one budget.

use geodp::{Guarantee, TermAccuracy, interval_reach};
use serde_json::Value;

use super::json::{Object, object};
use super::words::{grouped, number, table};
use crate::error::Result;
use crate::plan::Plan;
use crate::workload::Labels;

/// The text lists this many tables at most.
const MOST_LISTED: usize = 30;

pub struct Terms<'a> {
    labels: &'a Labels,
    accuracies: Vec<TermAccuracy>,
    /// The standard errors in a margin of error.
    reach: f64,
}

impl<'a> Terms<'a> {
    /// What a measurement with this guarantee would give.
    pub fn forecast(plan: &'a Plan, guarantee: &Guarantee, is_simultaneous: bool) -> Result<Self> {
        let loss = guarantee.calibrated_loss()?;
        let accuracies = plan.whole()?.terms(loss, guarantee.neighbours, guarantee.contributions)?;
        let together = if is_simultaneous { plan.labels.queries() as usize } else { 1 };
        let reach = interval_reach(plan.strategy().noise_family(), together);
        Ok(Self { labels: &plan.labels, accuracies, reach })
    }

    /// Half the width of a table's widest 95% interval.
    fn margin(&self, term: usize) -> f64 {
        self.reach * self.accuracies[term].max_variance.sqrt()
    }

    /// A plan from another program has no names for its terms.
    fn workload(&self, term: usize) -> String {
        if self.labels.terms().is_empty() {
            format!("term {}", term + 1)
        } else {
            self.labels.term_name(term)
        }
    }

    pub fn to_json(&self) -> Object {
        let fields = |(term, accuracy): (usize, &TermAccuracy)| {
            Value::Object(object! {
                "workload": self.workload(term),
                "queries": accuracy.queries,
                "total_variance": accuracy.total_variance,
                "max_variance": accuracy.max_variance,
            })
        };
        Object::from_iter([("terms".to_owned(), self.accuracies.iter().enumerate().map(fields).collect())])
    }

    /// Nothing for one table, whose error is the plan's.
    pub fn to_text(&self) -> String {
        let count = self.accuracies.len();
        if count == 1 {
            return String::new();
        }
        let mut listed: Vec<usize> = (0..count).collect();
        listed.sort_by(|&a, &b| self.margin(b).total_cmp(&self.margin(a)));
        listed.truncate(MOST_LISTED);
        listed.sort_unstable();
        let mut rows =
            vec![["table", "answers", "typical error", "worst error", "95% margin"].map(str::to_owned)];
        rows.extend(listed.into_iter().map(|term| {
            let accuracy = &self.accuracies[term];
            [
                self.workload(term).replace(char::is_control, " "),
                grouped(accuracy.queries as u64),
                number((accuracy.total_variance / accuracy.queries as f64).sqrt()),
                number(accuracy.max_variance.sqrt()),
                number(self.margin(term)),
            ]
        }));
        let mut text = format!("\n{}", table(&rows));
        if count > MOST_LISTED {
            let all = grouped(count as u64);
            text += &format!(
                "These are the {MOST_LISTED} least accurate of {all} tables; --json lists them all.\n"
            );
        }
        text
    }
}
