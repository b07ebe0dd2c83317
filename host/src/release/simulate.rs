//! The real error on test data.

use geodp::{SimulateOptions, Simulation};

use super::answers::{check_estimable, idle_bound_hint};
use super::dataset::Dataset;
use super::spend::check_measurable;
use crate::error::Result;
use crate::options::{Level, Options, Remark};
use crate::plan::Plan;
use crate::report::json::object;
use crate::report::words::{number, table};
use crate::report::{Body, Report, Summary, public_total};

impl Dataset {
    /// **Not private.** Releases test data `--trials` times, and compares with its true answers.
    pub fn simulate(&self, options: &Options) -> Result<Report> {
        let plan = self.plan();
        check_simulation(plan, options)?;
        let seed = options.seed.unwrap_or(0);
        let mut simulating = SimulateOptions::new(options.trials, seed);
        simulating.neighbours = options.neighbours();
        simulating.allow_unproven = options.allow_unproven;
        simulating.estimate = options.estimating();

        let mut remarks = Vec::new();
        let caveat =
            "a simulation is not private: it compares with the true answers, so use it on test data only";
        for remark in
            idle_bound_hint(&simulating.estimate).into_iter().chain([Remark::new(Level::Caveat, caveat)])
        {
            options.remark(remark, &mut remarks);
        }
        let (summary, (seen, bias)) = self.with_tally(options, &mut remarks, |tally| {
            let loss = options.loss_for(plan.strategy(), tally.contributions())?;
            // Timing-safe noise is too close to exact noise for any simulation to tell them apart.
            let mut exact = options.measuring();
            exact.timing_safe = false;
            let summary =
                Summary::forecast(plan, plan.strategy().guarantee(loss, &exact, tally.contributions())?)?;
            let whole = plan.whole()?;
            Ok((
                summary,
                options.run("simulating", |engine| whole.simulate(tally, loss, &simulating, engine))?,
            ))
        })?;
        // A public total changes both the guarantee and the error that is stated.
        let held = seen.report.filter(|report| report.total.is_some());
        let summary = held.map_or(Ok(summary), |report| Summary::of_report(plan, &report))?;
        for remark in summary.promise.total.into_iter().flat_map(|total| public_total::remarks(total, false))
        {
            options.remark(remark, &mut remarks);
        }
        let mut fields = summary.to_json();
        fields.extend(object! {
            "private": false,
            "projection": simulating.estimate.projection.name(),
            "trials": options.trials,
            "seed": seed,
            "mean_total_squared_error": seen.mean_total_squared_error,
            "standard_error": seen.standard_error,
            "mean_max_error": seen.mean_max_error,
            "coverage": seen.coverage,
            "joint_coverage": seen.joint_coverage,
        });
        let text = format!("{}\n{}", summary.to_text(), to_text(&seen, &bias, options));
        Ok(Report { remarks, ..Report::new(fields, Body::Simulation { text, bias }) })
    }
}

pub(super) fn check_simulation(plan: &Plan, options: &Options) -> Result<()> {
    plan.check_unchanged(options)?;
    check_measurable(plan, options)?;
    check_estimable(plan, options)
}

fn to_text(seen: &Simulation, bias: &[f64], options: &Options) -> String {
    let projection = options.estimating().projection.name();
    let mean = number(seen.mean_total_squared_error);
    let each = 100.0 * seen.coverage;
    let all = 100.0 * seen.joint_coverage;
    let largest_bias = bias.iter().fold(0.0, |largest, bias| bias.abs().max(largest));
    table(&[
        ["simulated".into(), format!("{} trials, projection {projection}; not private", options.trials)],
        [
            "total squared error".into(),
            format!("{mean} on average, give or take {}", number(seen.standard_error)),
        ],
        ["largest error".into(), format!("{} on average", number(seen.mean_max_error))],
        ["largest mean error".into(), number(largest_bias)],
        ["coverage".into(), format!("{each:.1}% of intervals; all at once in {all:.1}% of trials")],
    ])
}
