//! The commands, whose inputs are all files. They run the library's stages, in an order that finds faults before long waits.

use std::path::{Path, PathBuf};

use super::answers::{AnswerFiles, check_printable, check_release, release_to};
use super::fleet::from_files as servers;
pub use super::fleet::from_files::share;
use super::forecast::{ForecastFiles, forecast};
pub use super::input::DataFiles;
use super::input::Input;
use super::margins::check_margins;
use super::planning::{Queries, Source};
use super::simulate::check_simulation;
use super::spend::{Measuring, check_measurable, check_one_release, save_to};
pub use super::stream::stream;
use crate::error::{InFile, Result, wrong};
use crate::files::{Content, Files, Output};
use crate::options::{Level, Options, Remark};
use crate::plan::Plan;
use crate::publication::is_publication;
use crate::report::Report;

/// `geodp release`.
pub fn release(source: &str, data: &DataFiles, options: &Options) -> Result<Report> {
    options.check_spending()?;
    check_one_release(None, options)?;
    let mut source = Source::read(source, options)?;
    check_printable(source.labels())?;
    if options.timing_safe || source.labels().has_margins() {
        // Only the plan shows whether the budget allows such noise, or meets the margins. No data is read before that.
        let mut spending = options.clone();
        spending.require_margins = true;
        source = Source::Saved(source.into_plan(&spending)?);
    }
    if let Source::Saved(plan) = &source {
        check_one_release(Some(plan), options)?;
        check_measurable(plan, options)?;
        check_margins(plan, options.stated_limit()?, options)?;
    }
    let input = Input::open(data, source.labels(), options)?;
    let outputs = AnswerFiles::open(
        source.labels(),
        Files::beside(source.inputs().iter().chain(&input.paths)),
        options,
    )?;
    let plan = source.into_plan(options)?;
    check_release(&plan, options)?;
    if options.ledger.is_some() && options.output.is_none() && options.output_dir.is_none() {
        Output::stdout().probe()?;
    }
    input.check_payable(&plan, options)?;
    release_to(&input.read(&plan, options)?, outputs, options)
}

/// `geodp plan`.
pub fn plan(workload: &str, options: &Options) -> Result<Report> {
    let may_have_margins = is_publication(workload) || options.also.iter().any(|text| is_publication(text));
    options.starting_loss(options.needs_gaussian(), may_have_margins)?;
    check_prepared_is_kept(options)?;
    let queries = Queries::read(workload, options)?;
    let outputs = ForecastFiles::open(Files::beside(&queries.origin.inputs), options)?;
    let mut report = forecast(&queries.plan(options)?, outputs, options)?;
    if options.prepared && (options.output.is_none() || options.emit_c.is_none()) {
        let note = "note: only the prepared plan was saved, and `geodp estimate` needs the whole one; save that with \
                    -o beside --emit-c, or save it first and prepare it with `geodp inspect`";
        options.remark(Remark::new(Level::Note, note), &mut report.remarks);
    }
    Ok(report)
}

/// `geodp inspect`.
pub fn inspect(path: &Path, options: &Options) -> Result<Report> {
    check_prepared_is_kept(options)?;
    if let Some(report) = super::saved_facts::inspect(path)? {
        return Ok(report);
    }
    let plan = Plan::read(path, options)?;
    plan.whole().in_file(path)?;
    plan.inspect(options)
}

/// A program gets the prepared plan in its report, but the command can only write it.
fn check_prepared_is_kept(options: &Options) -> Result<()> {
    if options.prepared && options.output.is_none() && options.emit_c.is_none() {
        return Err(wrong("--prepared has nowhere to put the prepared plan", "add --emit-c FILE or -o FILE"));
    }
    Ok(())
}

/// `geodp tally`.
pub fn tally(plan: &Path, data: &DataFiles, shares: &[PathBuf], options: &Options) -> Result<Report> {
    let plan = Plan::read(plan, options)?;
    if servers::is_servers(data, shares, options)? {
        return servers::tally(&plan, data, shares, options);
    }
    let input = Input::open(data, &plan.labels, options)?;
    let mut files = Files::beside(plan.origin.inputs.iter().chain(&input.paths));
    let output = files.optional_output(options.output.as_ref(), Content::PrivateBinary)?;
    save_to(&input.read(&plan, options)?, output, options)
}

/// `geodp measure`.
pub fn measure(plan: &Path, data: &DataFiles, options: &Options) -> Result<Report> {
    options.check_spending()?;
    let plan = Plan::read(plan, options)?;
    check_one_release(Some(&plan), options)?;
    if servers::is_servers(data, &[], options)? {
        return servers::measure(&plan, data, options);
    }
    check_measurable(&plan, options)?;
    check_margins(&plan, options.stated_limit()?, options)?;
    let input = Input::open(data, &plan.labels, options)?;
    let measuring =
        Measuring::prepare(&plan, Files::beside(plan.origin.inputs.iter().chain(&input.paths)), options)?;
    input.check_payable(&plan, options)?;
    measuring.run(&input.read(&plan, options)?, options)
}

/// `geodp estimate`.
pub fn estimate(path: &Path, measurements: &[PathBuf], options: &Options) -> Result<Report> {
    let plan = Plan::read(path, options)?;
    options.stated_loss(plan.strategy())?;
    plan.whole().in_file(path)?;
    plan.estimate_files(measurements, options)
}

/// `geodp simulate`.
pub fn simulate(source: &str, data: &DataFiles, options: &Options) -> Result<Report> {
    options.loss()?;
    let source = Source::read(source, options)?;
    check_printable(source.labels())?;
    let input = Input::open(data, source.labels(), options)?;
    let plan = source.into_plan(options)?;
    check_simulation(&plan, options)?;
    if options.plot.is_some() && plan.timeline()?.is_none() {
        return Err(wrong(
            "a simulation has a plot only for a stream",
            "leave out --plot, or pass --steps T",
        ));
    }
    input.read(&plan, options)?.simulate(options)
}
