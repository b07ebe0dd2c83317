//! The commands, whose inputs are all files. They run the library's stages, in an order that finds faults before long waits.

use std::path::{Path, PathBuf};

use super::answers::{
    AnswerFiles, Sum, check_estimable, check_printable, check_release, estimate_sum, release_to,
};
use super::forecast::{ForecastFiles, forecast};
pub use super::input::DataFiles;
use super::input::Input;
use super::planning::{Queries, Source, starting_loss};
use super::simulate::check_simulation;
use super::spend::{Measuring, save_to};
use crate::error::{InFile, Result};
use crate::files::{Content, Files, read_saved};
use crate::options::{Options, Step};
use crate::plan::Plan;
use crate::report::Report;

/// `geodp release`.
pub fn release(source: &str, data: &DataFiles, options: &Options) -> Result<Report> {
    options.loss_to_spend()?;
    let source = Source::read(source, options)?;
    check_printable(source.labels())?;
    let input = Input::open(data, source.labels(), options)?;
    let outputs = AnswerFiles::open(
        source.labels(),
        Files::beside(source.inputs().iter().chain(&input.paths)),
        options,
    )?;
    let plan = source.into_plan(options)?;
    check_release(&plan, options)?;
    release_to(&input.read(&plan, options)?, outputs, options)
}

/// `geodp plan`.
pub fn plan(workload: &str, options: &Options) -> Result<Report> {
    starting_loss(options)?;
    let queries = Queries::read(workload, options)?;
    let outputs = ForecastFiles::open(Files::beside(&queries.origin.inputs), options)?;
    forecast(&queries.plan(options)?, outputs, options)
}

/// `geodp inspect`.
pub fn inspect(path: &Path, options: &Options) -> Result<Report> {
    let plan = Plan::read(path, options)?;
    plan.whole().in_file(path)?;
    plan.inspect(options)
}

/// `geodp tally`.
pub fn tally(plan: &Path, data: &DataFiles, options: &Options) -> Result<Report> {
    let plan = Plan::read(plan, options)?;
    let input = Input::open(data, &plan.labels, options)?;
    let mut files = Files::beside(plan.origin.inputs.iter().chain(&input.paths));
    let output = files.optional_output(options.output.as_ref(), Content::PrivateBinary)?;
    save_to(&input.read(&plan, options)?, output, options)
}

/// `geodp measure`.
pub fn measure(plan: &Path, data: &DataFiles, options: &Options) -> Result<Report> {
    options.loss_to_spend()?;
    let plan = Plan::read(plan, options)?;
    let input = Input::open(data, &plan.labels, options)?;
    let measuring =
        Measuring::prepare(&plan, Files::beside(plan.origin.inputs.iter().chain(&input.paths)), options)?;
    measuring.run(&input.read(&plan, options)?, options)
}

/// `geodp estimate`.
pub fn estimate(path: &Path, measurements: &[PathBuf], options: &Options) -> Result<Report> {
    let plan = Plan::read(path, options)?;
    plan.whole().in_file(path)?;
    check_estimable(&plan, options)?;
    let outputs = AnswerFiles::open(
        &plan.labels,
        Files::beside(plan.origin.inputs.iter().chain(measurements)),
        options,
    )?;
    let mut sum = Sum::new(&plan)?;
    for (index, path) in measurements.iter().enumerate() {
        let fraction = Some(index as f64 / measurements.len() as f64);
        options.proceed(Step { stage: "reading measurements", fraction, is_private: false })?;
        sum.add(&read_saved(path)?, path.display().to_string()).in_file(path)?;
    }
    estimate_sum(sum, outputs, Vec::new(), options)
}

/// `geodp simulate`.
pub fn simulate(source: &str, data: &DataFiles, options: &Options) -> Result<Report> {
    options.loss()?;
    let source = Source::read(source, options)?;
    check_printable(source.labels())?;
    let input = Input::open(data, source.labels(), options)?;
    let plan = source.into_plan(options)?;
    check_simulation(&plan, options)?;
    input.read(&plan, options)?.simulate(options)
}
