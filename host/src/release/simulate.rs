//! The real error on test data.

use std::path::PathBuf;

use geodp::owned::Tally;
use geodp::{People, SimulateOptions, SimulatedStep, Simulation};

use super::answers::{check_estimable, idle_bound_hint};
use super::dataset::Dataset;
use super::spend::check_measurable;
use super::stream::{growth, limit_with};
use crate::error::Result;
use crate::files::{Files, Output};
use crate::options::{Level, Options, Remark};
use crate::plan::Plan;
use crate::report::json::{Object, object};
use crate::report::words::{grouped, number, table};
use crate::report::{Body, Report, Summary, plot, public_total};

/// A trial takes every step of a stream, so a long one gets fewer trials by default.
const STEPS_IN_ALL: u32 = 1 << 23;

impl Dataset {
    /// **Not private.** Releases test data `--trials` times, and compares with its true answers.
    ///
    /// For a stream, the test data is that of every step.
    pub fn simulate(&self, options: &Options) -> Result<Report> {
        let plan = self.plan();
        check_simulation(plan, options)?;
        let timeline = plan.timeline()?;
        let open_plot = |path: &PathBuf| plot::open(&mut Files::beside(&self.inputs()), path);
        let picture = timeline.and(options.plot.as_ref()).map(open_plot).transpose()?;
        let steps = timeline.map_or(1, |timeline| timeline.steps());
        let trials = options.trials.unwrap_or((STEPS_IN_ALL / steps).clamp(10, 100));
        let seed = options.seed.unwrap_or(0);
        let mut simulating = SimulateOptions::new(trials, seed);
        simulating.neighbours = options.neighbours();
        simulating.allow_unproven = options.allow_unproven;
        simulating.min_gap = options.min_gap.unwrap_or(0);
        simulating.estimate = options.estimating();

        let mut remarks = Vec::new();
        let caveat =
            "a simulation is not private: it compares with the true answers, so use it on test data only";
        for remark in
            idle_bound_hint(&simulating.estimate).into_iter().chain([Remark::new(Level::Caveat, caveat)])
        {
            options.remark(remark, &mut remarks);
        }
        let counting = if timeline.is_some() { &self.as_step(options) } else { options };
        let (summary, (seen, bias)) = self.with_tally(counting, &mut remarks, |tally| {
            let mut limit = tally.contributions();
            let mut over_all_steps = None;
            if timeline.is_some() {
                // The core takes a stream's limit from the tally.
                limit = limit_with(limit, options)?;
                over_all_steps
                    .insert(Tally::new(plan.strategy(), limit)?)
                    .merge(tally.save()?, People::Disjoint)?;
            }
            let loss = options.loss_for(plan.strategy(), limit)?;
            // Timing-safe noise is too close to exact noise for any simulation to tell them apart.
            let mut exact = options.measuring();
            exact.timing_safe = false;
            let summary = Summary::forecast(plan, plan.strategy().guarantee(loss, &exact, limit)?)?;
            let whole = plan.whole()?;
            let run = |tally: &mut Tally| {
                options.run("simulating", |engine| whole.simulate(tally, loss, &simulating, engine))
            };
            Ok((summary, over_all_steps.as_mut().map_or_else(|| run(tally), run)?))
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
            "trials": trials,
            "seed": seed,
            "mean_total_squared_error": seen.mean_total_squared_error,
            "standard_error": seen.standard_error,
            "mean_max_error": seen.mean_max_error,
            "coverage": seen.coverage,
            "joint_coverage": seen.joint_coverage,
        });
        let mut text = format!("{}\n{}", summary.to_text(), to_text(&seen, &bias, trials, options));
        let is_delivered = picture.as_ref().is_some_and(|output| output.is_stdout());
        if let Some((steps, timeline)) = seen.steps.zip(timeline) {
            fields.extend(object! { "at_steps": steps.map(step_json) });
            text += &format!("\n{}", steps_text(&steps));
            let draw = |output: Output| {
                output.write_bytes(growth::simulated(&summary, &timeline, &steps)?.as_bytes())
            };
            picture.map(draw).transpose()?;
        }
        Ok(Report { remarks, is_delivered, ..Report::new(fields, Body::Simulation { text, bias }) })
    }
}

pub(super) fn check_simulation(plan: &Plan, options: &Options) -> Result<()> {
    plan.check_unchanged(options)?;
    check_measurable(plan, options)?;
    check_estimable(plan, options)
}

fn to_text(seen: &Simulation, bias: &[f64], trials: u32, options: &Options) -> String {
    let projection = options.estimating().projection.name();
    let mean = number(seen.mean_total_squared_error);
    let each = 100.0 * seen.coverage;
    let all = 100.0 * seen.joint_coverage;
    let largest_bias = bias.iter().fold(0.0, |largest, bias| bias.abs().max(largest));
    table(&[
        ["simulated".into(), format!("{trials} trials, projection {projection}; not private")],
        [
            "total squared error".into(),
            format!("{mean} on average, give or take {}", number(seen.standard_error)),
        ],
        ["largest error".into(), format!("{} on average", number(seen.mean_max_error))],
        ["largest mean error".into(), number(largest_bias)],
        ["coverage".into(), format!("{each:.1}% of intervals; all at once in {all:.1}% of trials")],
    ])
}

fn step_json(seen: SimulatedStep) -> Object {
    object! {
        "step": seen.step,
        "total_variance": seen.total_variance,
        "mean_total_squared_error": seen.mean_total_squared_error,
        "standard_error": seen.standard_error,
    }
}

fn steps_text(steps: &[SimulatedStep]) -> String {
    let mut rows = vec![["step", "stated variance", "squared error", "give or take"].map(str::to_owned)];
    rows.extend(steps.iter().map(|seen| {
        let [stated, real, spread] =
            [seen.total_variance, seen.mean_total_squared_error, seen.standard_error].map(number);
        [grouped(seen.step.into()), stated, real, spread]
    }));
    // A short stream's early step may be its middle one.
    rows.dedup();
    table(&rows)
}
