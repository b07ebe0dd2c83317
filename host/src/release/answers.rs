//! `release` and `estimate`: the commands that end in answers.

use std::collections::HashMap;
use std::hash::{DefaultHasher, Hasher};
use std::io::IsTerminal;
use std::path::{Path, PathBuf};

use crate::{Error, Labels};
use geodp::owned::{Estimator, Release};
use geodp::{EstimateOptions, MAX_ANSWERS, MAX_FITTED_CELLS, Measurement, Projection};

use super::Context;
use super::measure::{check_measurable, spend};
use crate::files::{Content, Output, read_saved};
use crate::options::{self as args, Estimating, Results};
use crate::release::input::Input;
use crate::release::source::{Planned, Source, plan_options, with_size};
use crate::report::answers::{Answers, write_histogram};
use crate::report::statistics::Derived;
use crate::report::words::{grouped, number};
use crate::report::{Summary, plot};
use crate::stop::{InFile, Result, Stop, wrong};

pub fn release(cx: &Context, args: &args::Release) -> Result<()> {
    let (loss, neighbours) = (args.budget.loss()?, args.budget.neighbours);
    let source = Source::read(cx, &args.source, &args.planning, &args.results.mean, &args.reading)?;
    check_printable(source.labels())?;
    let input = Input::open(cx, &args.data, &args.reading, source.labels())?;
    let outputs = Outputs::open(cx, &args.results, &args.estimating, source.labels())?;

    let options = plan_options(cx, &args.planning, neighbours, args.estimating.max_records);
    let planned = source.into_plan(cx, loss, options)?;
    let plan = planned.plan.view();
    check_measurable(cx, plan.strategy(), loss, neighbours, &args.data)?;
    let options = check_estimable(cx, plan, &args.estimating)?;
    if options.projection == Projection::Split && matches!(loss, geodp::PrivacyLoss::Zcdp { .. }) {
        return Err(wrong(
            "--projection split needs an epsilon",
            "pass --epsilon for --rho, or --projection nearest",
        ));
    }

    let mut estimator = Estimator::new(plan)?;
    estimator.add(&spend(cx, input.tally(cx, plan.strategy(), &planned.labels)?, loss, neighbours, &[])?)?;
    outputs.publish(cx, &planned, estimator, options, 1)
}

pub fn estimate(cx: &Context, args: &args::Estimate) -> Result<()> {
    let planned = Planned::open(cx, &args.plan, args.reading.read_domain(&cx.files)?.as_ref())?;
    check_printable(&planned.labels)?;
    args.measurements.iter().try_for_each(|path| cx.files.input(path))?;
    let outputs = Outputs::open(cx, &args.results, &args.estimating, &planned.labels)?;
    let options = check_estimable(cx, planned.plan.view(), &args.estimating)?;
    let estimator = sum(cx, planned.plan.view(), &args.measurements)?;
    outputs.publish(cx, &planned, estimator, options, args.measurements.len())
}

/// What tells one measurement from another.
#[derive(PartialEq, Eq, Hash)]
enum Identity {
    Tag(Vec<u8>),
    /// For one with no tag: a hash of its bytes, which still catches a copy.
    Content(u64),
}

fn sum<'p>(cx: &Context, plan: &geodp::Plan<'p>, paths: &[PathBuf]) -> Result<Estimator<'p>> {
    let (mut estimator, mut seen) = (Estimator::new(plan)?, HashMap::new());
    for (index, path) in paths.iter().enumerate() {
        cx.console.progress("reading measurements", index as f64 / paths.len() as f64);
        let bytes = read_saved(path)?;
        let tag = Measurement::open(&bytes).in_file(path)?.tag();
        estimator.add(&bytes).in_file(path)?;
        let identity = if tag.is_empty() {
            let mut hasher = DefaultHasher::new();
            hasher.write(&bytes);
            Identity::Content(hasher.finish())
        } else {
            Identity::Tag(tag.to_vec())
        };
        if let Some(earlier) = seen.insert(identity, path) {
            let cause = format!(
                "its tag \"{}\" repeats that of {}, so the same records would count twice",
                tag.escape_ascii(),
                earlier.display()
            );
            return Err(wrong(cause, "leave one of them out").in_file(path));
        }
    }
    Ok(estimator)
}

pub fn check_printable(labels: &Labels) -> Result<()> {
    if labels.queries() <= MAX_ANSWERS as u64 {
        return Ok(());
    }
    let (queries, limit) = (grouped(labels.queries()), grouped(MAX_ANSWERS as u64));
    Err(wrong(
        format!("the workload has {queries} answers, and the limit is {limit}"),
        "try coarser bins, tables on fewer columns, or prefix for ranges (a range is the difference of two prefixes)",
    ))
}

/// Finds out, before any noise is drawn, whether estimating would be refused.
pub fn check_estimable(cx: &Context, plan: &geodp::Plan, estimating: &Estimating) -> Result<EstimateOptions> {
    let options = estimating.options();
    plan.estimate_size(&options, cx.backend()).map_err(|error| with_size(error, plan.workload()))?;
    if options.max_records.is_some() && options.projection == Projection::None {
        cx.console
            .note("hint: --max-records cuts the error only with a projection; try --projection nearest");
    }
    Ok(options)
}

/// Every destination, known to be writable.
struct Outputs {
    csv: Option<Output>,
    json: Option<Output>,
    histogram: Option<(Output, Labels)>,
    plot: Option<Output>,
    derived: Derived,
}

impl Outputs {
    fn open(cx: &Context, results: &Results, estimating: &Estimating, labels: &Labels) -> Result<Self> {
        let open = |path: &Path| cx.files.output(path, Content::Report);
        let path = results.output.as_deref().unwrap_or(Path::new("-"));
        let ends_in =
            |extension: &str| path.extension().is_some_and(|own| own.eq_ignore_ascii_case(extension));
        let (csv, json) = if ends_in("csv") || !(cx.json || ends_in("json")) {
            (Some(open(path)?), cx.json.then(Output::stdout))
        } else {
            (None, Some(open(path)?))
        };
        let histogram = match &results.histogram {
            Some(path) => Some((open(path)?, histogram_labels(estimating, labels)?)),
            None => None,
        };
        let plot = results.plot.as_ref().map(|path| plot::open(&cx.files, path)).transpose()?;
        Ok(Self { csv, json, histogram, plot, derived: Derived::of(results, labels)? })
    }

    fn publish(
        self,
        cx: &Context,
        planned: &Planned,
        estimator: Estimator,
        mut options: EstimateOptions,
        measurements: usize,
    ) -> Result<()> {
        let estimate = |options: &EstimateOptions, histogram| {
            cx.run("estimating", |engine| estimator.estimate(options, histogram, engine))
        };
        let mut outcomes = Vec::new();
        let release = match estimate(&options, self.histogram.is_some()) {
            // The budget is spent, so the unbiased answers must not be lost with the fit.
            Err(error) if options.projection != Projection::None => {
                options.projection = Projection::None;
                let release = estimate(&options, false)?;
                let cause = format!("the projection failed, so the answers were written without it: {error}");
                outcomes.push(Err(Error::failure(cause).into()));
                release
            }
            release => release?,
        };
        drop(estimator);

        let summary = Summary::of_report(planned, &release.report);
        let statistics = &self.derived.compute(&planned.labels, &release)?;
        let answers = Answers { summary: &summary, release: &release, statistics, options, measurements };
        summary.promise.announce(&cx.console);
        if measurements > 1 {
            cx.console.note(format_args!(
                "note: this is the sum of {measurements} measurements; for a person in several, their budgets add up"
            ));
        }
        summary.caveats().iter().for_each(|caveat| cx.console.note(format_args!("note: {caveat}")));
        warn_of_fit(cx, &release, &options);

        // One output's failure must not cost the others.
        let begin = |output: &Output| match output.is_stdout() && std::io::stdout().is_terminal() {
            true => cx.console.idle(),
            false => cx.console.stage("writing"),
        };
        if let Some(output) = self.csv {
            begin(&output);
            outcomes.push(output.write(|out| answers.write_csv(out)));
        }
        if let Some(output) = self.json {
            begin(&output);
            outcomes.push(output.write(|out| answers.write_json(out)));
        }
        if let Some((output, cells)) = self.histogram.filter(|_| !release.histogram.is_empty()) {
            begin(&output);
            outcomes.push(
                output.write(|out| write_histogram(out, &cells, &release.histogram, summary.promise.proven)),
            );
        }
        if let Some(output) = self.plot {
            begin(&output);
            outcomes.push(plot::answers(&answers).and_then(|svg| output.write_bytes(svg.as_bytes())));
        }
        outcomes.into_iter().find(|outcome| matches!(outcome, Err(Stop::Failed(_)))).unwrap_or(Ok(()))
    }
}

fn histogram_labels(estimating: &Estimating, labels: &Labels) -> Result<Labels> {
    if estimating.projection == Projection::None {
        return Err(wrong(
            "--histogram writes what a projection fitted, and there is none",
            "add --projection nearest",
        ));
    }
    let cells: f64 = labels.axes().iter().map(|axis| f64::from(axis.size)).product();
    if cells > MAX_FITTED_CELLS as f64 {
        let (cells, limit) = (number(cells), grouped(MAX_FITTED_CELLS as u64));
        let cause = format!("the histogram has {cells} cells, and the limit is {limit}");
        return Err(wrong(cause, "leave out --histogram, or use fewer columns"));
    }
    Ok(labels.of_cells()?)
}

fn warn_of_fit(cx: &Context, release: &Release, options: &EstimateOptions) {
    let Some(fit) = release.report.fit else { return };
    cx.console.warn(format_args!(
        "--projection {} makes the answers biased; std_error is that of the answers before it \
         (duality gap {} after {} iterations)",
        options.projection.name(),
        number(fit.duality_gap),
        fit.iterations
    ));
    if !fit.converged {
        cx.console.warn("the projection ran out of iterations; the answers are usable, but may not be fully consistent; raise --max-iterations");
    }
    if fit.bound_looks_small {
        cx.console.warn("the noisy values suggest more records than --max-records, so the answers may be far too small; raise it");
    }
}
