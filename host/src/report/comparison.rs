//! A plan beside the methods that `auto` tried, and beside textbook noise.

use geodp::Baseline;

use super::Summary;
use super::json::{Object, object};
use super::words::{number, table};
use crate::error::Result;

struct Entry {
    name: &'static str,
    total_variance: f64,
    max_variance: f64,
}

pub struct Comparison<'a> {
    summary: &'a Summary<'a>,
    /// The plan's own method comes first.
    methods: Vec<Entry>,
    baselines: Vec<Entry>,
}

impl<'a> Comparison<'a> {
    pub fn of(summary: &'a Summary<'a>) -> Result<Self> {
        let plan = summary.plan;
        let promise = summary.promise;
        let accuracy = summary.accuracy;
        let name = plan.method().name();
        let total_variance = accuracy.total_variance;
        let max_variance = accuracy.max_variance;
        let mut methods = vec![Entry { name, total_variance, max_variance }];
        // The plan keeps its rivals' errors for one record a person, at the budget and neighbours it was made for.
        let scale = f64::from(promise.contributions.limit()).powi(2);
        let still_holds =
            |own: geodp::Candidate| (scale * own.total_variance / total_variance - 1.0).abs() < 1e-3;
        let has_no_gap = promise.contributions.min_gap() == 0;
        if has_no_gap && plan.tuned_for() == Some(promise.loss) && plan.candidates().any(still_holds) {
            methods.extend(plan.candidates().filter(|rival| rival.method != plan.method()).map(|rival| {
                Entry {
                    name: rival.method.name(),
                    total_variance: scale * rival.total_variance,
                    max_variance: scale * rival.max_variance,
                }
            }));
        }
        let baselines = plan.baselines(promise.loss, promise.neighbours, promise.contributions)?.map(
            |Baseline { name, total_variance, max_variance, .. }| Entry {
                name,
                total_variance,
                max_variance,
            },
        );
        Ok(Self { summary, methods, baselines: baselines.collect() })
    }

    pub fn to_json(&self) -> Object {
        let list = |entries: &[Entry]| -> Vec<Object> {
            let fields = |entry: &Entry| {
                object! { "method": entry.name, "total_variance": entry.total_variance, "max_variance": entry.max_variance }
            };
            entries.iter().map(fields).collect()
        };
        object! { "candidates": list(&self.methods), "baselines": list(&self.baselines) }
    }

    pub fn to_text(&self) -> String {
        let mut rows =
            vec![["noise", "total variance", "typical error", "worst error", ""].map(str::to_owned)];
        let roles = std::iter::once("this plan").chain(std::iter::repeat("also tried"));
        let role = if self.summary.over_time.is_some() { "baseline, fresh at each step" } else { "baseline" };
        let baselines = self.baselines.iter().map(|entry| (entry, role));
        rows.extend(self.methods.iter().zip(roles).chain(baselines).map(|(entry, role)| {
            let typical = self.summary.typical_error(entry.total_variance);
            let worst = entry.max_variance.sqrt();
            [
                entry.name.to_owned(),
                number(entry.total_variance),
                number(typical),
                number(worst),
                role.to_owned(),
            ]
        }));
        table(&rows)
    }
}
