//! A plan at a budget: the fields that every report starts with.

use crate::workload::Labels;
use geodp::{Accuracy, Guarantee, Report};
use serde_json::Value;

use super::Promise;
use super::json::{Object, object};
use super::timeline::OverTime;
use super::words::{grouped, hex, number, table};
use crate::error::Result;
use crate::options::objective_name;
use crate::plan::Plan;

/// Whole numbers up to here are exact in a float.
const EXACT: f64 = (1u64 << f64::MANTISSA_DIGITS) as f64;

/// A plan that is more than this many times its lower bound may just have a weak bound, so the text leaves it out.
const LOOSEST: f64 = 2.0;

pub struct Summary<'a> {
    pub plan: &'a geodp::Plan<'a>,
    pub labels: &'a Labels,
    pub accuracy: Accuracy,
    pub promise: Promise,
    pub over_time: Option<OverTime<'a>>,
    /// How many steps the variances run over.
    steps: u32,
}

impl<'a> Summary<'a> {
    /// What a measurement with this guarantee would give.
    pub fn forecast(plan: &'a Plan, guarantee: Guarantee) -> Result<Self> {
        let whole = plan.whole()?;
        let accuracy =
            whole.accuracy(guarantee.calibrated_loss()?, guarantee.neighbours, guarantee.contributions)?;
        let summary = Self::new(plan, accuracy, guarantee.into())?;
        Ok(Self { steps: summary.promise.steps.unwrap_or(1), ..summary })
    }

    /// What the measurements gave.
    pub fn of_report(plan: &'a Plan, report: &Report) -> Result<Self> {
        Self::new(plan, report.accuracy, report.into())
    }

    fn new(plan: &'a Plan, accuracy: Accuracy, promise: Promise) -> Result<Self> {
        Ok(Self {
            plan: plan.whole()?.view(),
            labels: &plan.labels,
            accuracy,
            promise: promise.for_plan(plan)?,
            over_time: OverTime::of(plan.strategy())?,
            steps: 1,
        })
    }

    /// The root mean square of the standard errors, from the sum of the variances.
    pub fn typical_error(&self, total_variance: f64) -> f64 {
        (total_variance / self.plan.workload().queries() as f64 / f64::from(self.steps)).sqrt()
    }

    /// Errors that the stated variances leave out.
    pub fn caveats(&self) -> Vec<String> {
        let mut caveats = Vec::new();
        let limit = self.promise.contributions;
        if limit.is_enforced() || limit.is_enforced_in_parts() {
            caveats.push(
                "a person's records beyond the limit are dropped, and the errors and intervals do not cover that".to_owned(),
            );
        }
        if self.plan.variance_is_estimate() {
            caveats.push("the variances are estimates from sampling, good to about 2%".to_owned());
        }
        if self.plan.bias_per_record() > 0.0 {
            let bias = number(self.plan.bias_per_record());
            caveats.push(format!("rounding the queries biases an answer by at most {bias} for each record"));
        }
        caveats.extend(self.labels.binning_errors().into_iter().map(|(column, error)| {
            let error = number(error);
            format!("sums of {column:?} use bin midpoints, so the binning error is at most {error} for each record")
        }));
        caveats
    }

    pub fn to_json(&self) -> Object {
        let plan = self.plan;
        let cells = plan.workload().cells();
        let binning =
            self.labels.binning_errors().into_iter().map(|(column, error)| (column.to_owned(), error.into()));
        let mut fields = object! {
            "queries": plan.workload().queries(),
            "cells": if cells <= EXACT { Value::from(cells as u64) } else { Value::from(cells) },
            "rank": plan.rank(),
            "method": plan.method().name(),
            "objective": objective_name(plan.objective()),
            "copies": plan.copies(),
            "total_variance": self.accuracy.total_variance,
            "max_variance": self.accuracy.max_variance,
            "objective_value": self.accuracy.objective,
            "lower_bound": self.accuracy.lower_bound,
            "variance_is_estimate": plan.variance_is_estimate(),
            "bias_per_record": plan.bias_per_record(),
            "binning_error": binning.collect::<Object>(),
            "plan_hash": hex(plan.strategy().hash()),
            "plan_bytes": plan.stripped_size(),
            "guarantee": self.promise.to_json(),
        };
        fields.extend(self.over_time.map(OverTime::to_json).unwrap_or_default());
        fields
    }

    pub fn to_text(&self) -> String {
        let plan = self.plan;
        let accuracy = &self.accuracy;
        let workload = self.plan.workload();
        let queries = grouped(workload.queries() as u64);
        let cells = number(workload.cells());
        let rank = grouped(plan.rank());
        let typical = self.typical_error(accuracy.total_variance);
        let worst = accuracy.max_variance.sqrt();
        let total = number(accuracy.total_variance);
        let largest = number(accuracy.max_variance);
        let copies =
            if plan.copies() > 1 { format!(", median of {} copies", plan.copies()) } else { String::new() };
        let mut rows = vec![
            ("workload", format!("{queries} queries over {cells} cells, rank {rank}")),
            (
                "method",
                format!("{}, objective {}{copies}", plan.method().name(), objective_name(plan.objective())),
            ),
            (
                "standard error",
                format!("{} typical (root mean square), {} at worst", number(typical), number(worst)),
            ),
            ("variance", format!("{total} in total, {largest} at worst")),
        ];
        if let Some(over_time) = self.over_time {
            rows.insert(1, ("stream", over_time.to_text()));
        }
        if let Some(bound) =
            accuracy.lower_bound.filter(|&bound| bound > 0.0 && accuracy.objective <= LOOSEST * bound)
        {
            let objective = number(accuracy.objective);
            let excess = 100.0 * (accuracy.objective / bound - 1.0);
            let bound = number(bound);
            rows.push((
                "lower bound",
                format!("{bound} for this family of noise; the plan's {objective} is {excess:.2}% above"),
            ));
        }
        rows.push(("plan size", format!("{} bytes when stripped", grouped(plan.stripped_size() as u64))));
        rows.push(("guarantee", self.promise.sentence()));
        rows.extend(self.caveats().into_iter().map(|caveat| ("note", caveat)));
        table(&rows.into_iter().map(|(name, value)| [name.to_owned(), value]).collect::<Vec<_>>())
    }
}
