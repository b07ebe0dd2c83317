//! `simulate`: the real error on test data.

use geodp::SimulateOptions;
use serde::Serialize;
use serde_json::{Map, Value};

use super::Context;
use super::answers::{check_estimable, check_printable};
use super::measure::check_measurable;
use crate::options as args;
use crate::release::input::Input;
use crate::release::source::{Source, plan_options};
use crate::report::Summary;
use crate::report::words::{number, table};
use crate::stop::Result;

#[derive(Serialize)]
struct Seen<'a> {
    #[serde(flatten)]
    summary: Map<String, Value>,
    private: bool,
    projection: &'static str,
    trials: u32,
    seed: u64,
    mean_total_squared_error: f64,
    standard_error: f64,
    mean_max_error: f64,
    coverage: f64,
    joint_coverage: f64,
    bias: &'a [f64],
}

pub fn simulate(cx: &Context, args: &args::Simulate) -> Result<()> {
    let (loss, neighbours) = (args.budget.loss()?, args.budget.neighbours);
    let source = Source::read(cx, &args.source, &args.planning, &[], &args.reading)?;
    check_printable(source.labels())?;
    let input = Input::open(cx, &args.data, &args.reading, source.labels())?;
    let planned = source.into_plan(
        cx,
        loss,
        plan_options(cx, &args.planning, neighbours, args.estimating.max_records),
    )?;
    let plan = planned.plan.view();
    check_measurable(cx, plan.strategy(), loss, neighbours, &args.data)?;
    let mut options = SimulateOptions::new(args.trials, args.seed);
    (options.neighbours, options.allow_unproven) = (neighbours, cx.allow_unproven);
    options.estimate = check_estimable(cx, plan, &args.estimating)?;

    let mut tally = input.tally(cx, plan.strategy(), &planned.labels)?;
    let summary = Summary::forecast(&planned, loss, neighbours, tally.contributions())?;
    cx.console
        .warn("a simulation is not private: it compares with the true answers, so use it on test data only");
    let (errors, bias) =
        cx.run("simulating", |engine| planned.plan.simulate(&mut tally, loss, &options, engine))?;
    let seen = Seen {
        summary: summary.to_json(),
        private: false,
        projection: options.estimate.projection.name(),
        trials: args.trials,
        seed: args.seed,
        mean_total_squared_error: errors.mean_total_squared_error,
        standard_error: errors.standard_error,
        mean_max_error: errors.mean_max_error,
        coverage: errors.coverage,
        joint_coverage: errors.joint_coverage,
        bias: &bias,
    };
    cx.print(&seen, || format!("{}\n{}", summary.to_text(), seen.to_text()))
}

impl Seen<'_> {
    fn to_text(&self) -> String {
        let (mean, margin) = (number(self.mean_total_squared_error), number(self.standard_error));
        let (each, all) = (100.0 * self.coverage, 100.0 * self.joint_coverage);
        let largest_bias = self.bias.iter().fold(0.0, |largest, bias| bias.abs().max(largest));
        table(&[
            [
                "simulated".into(),
                format!("{} trials, projection {}; not private", self.trials, self.projection),
            ],
            ["total squared error".into(), format!("{mean} on average, give or take {margin}")],
            ["largest error".into(), format!("{} on average", number(self.mean_max_error))],
            ["largest mean error".into(), number(largest_bias)],
            ["coverage".into(), format!("{each:.1}% of intervals; all at once in {all:.1}% of trials")],
        ])
    }
}
