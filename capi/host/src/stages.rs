//! The commands. Each gives a report.

use std::ffi::{c_char, c_void};
use std::path::Path;

use geodp_host::{Report, Result};

use crate::call::{array, object, required, text, texts};
use crate::data::{data_of, geodp_host_data};
use crate::error::geodp_host_error;
use crate::options::{geodp_host_options, options_of};
use crate::plan::geodp_host_plan;
use crate::report::geodp_host_report;

pub(crate) fn report(
    error: Option<&mut Option<Box<geodp_host_error>>>,
    stage: impl FnOnce() -> Result<Report>,
) -> Option<Box<geodp_host_report>> {
    object(error, || stage().map(geodp_host_report::new))
}

/// Private answers with error bars. It spends the budget and consumes the data; if it fails, it has done neither.
#[unsafe(no_mangle)]
pub extern "C" fn geodp_host_release(
    data: Option<&geodp_host_data>,
    options: Option<&geodp_host_options>,
    error: Option<&mut Option<Box<geodp_host_error>>>,
) -> Option<Box<geodp_host_report>> {
    report(error, || data_of(data)?.release(options_of(options)?))
}

/// Ends the counting. The report's bytes are the tally, which is private data.
#[unsafe(no_mangle)]
pub extern "C" fn geodp_host_tally(
    data: Option<&geodp_host_data>,
    options: Option<&geodp_host_options>,
    error: Option<&mut Option<Box<geodp_host_error>>>,
) -> Option<Box<geodp_host_report>> {
    report(error, || data_of(data)?.save(options_of(options)?))
}

/// Spends the budget and consumes the data. The report's bytes are the measurement, which is safe to publish.
#[unsafe(no_mangle)]
pub extern "C" fn geodp_host_measure(
    data: Option<&geodp_host_data>,
    options: Option<&geodp_host_options>,
    error: Option<&mut Option<Box<geodp_host_error>>>,
) -> Option<Box<geodp_host_report>> {
    report(error, || data_of(data)?.measure(options_of(options)?))
}

/// Answers from the sum of `count` measurements, at no further cost in privacy.
/// Packed ones need the options to give their budget again, with any `--contributions` and `--neighbours`.
/// A buffer may hold many end to end. Those in it that are repeated, damaged or out of range are left out and counted.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn geodp_host_estimate(
    plan: Option<&geodp_host_plan>,
    measurements: *const *const c_void,
    sizes: *const usize,
    count: usize,
    options: Option<&geodp_host_options>,
    error: Option<&mut Option<Box<geodp_host_error>>>,
) -> Option<Box<geodp_host_report>> {
    report(error, || {
        let each = array(measurements, count, "measurements")?.iter().zip(array(sizes, count, "sizes")?);
        let measurements = each.map(|(start, &size)| array(start.cast::<u8>(), size, "a measurement"));
        required(plan, "plan")?.0.estimate(measurements.collect::<Result<Vec<_>>>()?, options_of(options)?)
    })
}

/// The same from `count` files or folders, as `geodp estimate` reads them.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn geodp_host_estimate_files(
    plan: Option<&geodp_host_plan>,
    paths: *const *const c_char,
    count: usize,
    options: Option<&geodp_host_options>,
    error: Option<&mut Option<Box<geodp_host_error>>>,
) -> Option<Box<geodp_host_report>> {
    report(error, || {
        required(plan, "plan")?.0.estimate_files(&texts(paths, count, "paths")?, options_of(options)?)
    })
}

/// The guarantee and the error at a budget. It also writes the files of `geodp plan`: `-o`, `--emit-c` and `--plot`.
/// With `--prepared`, the report's bytes are the prepared plan.
#[unsafe(no_mangle)]
pub extern "C" fn geodp_host_inspect(
    plan: Option<&geodp_host_plan>,
    options: Option<&geodp_host_options>,
    error: Option<&mut Option<Box<geodp_host_error>>>,
) -> Option<Box<geodp_host_report>> {
    report(error, || required(plan, "plan")?.0.inspect(options_of(options)?))
}

/// What a plan is for, which needs no budget: `plan_hash`, `axes`, `domain`, `queries` and `method`.
#[unsafe(no_mangle)]
pub extern "C" fn geodp_host_describe(
    plan: Option<&geodp_host_plan>,
    error: Option<&mut Option<Box<geodp_host_error>>>,
) -> Option<Box<geodp_host_report>> {
    report(error, || Ok(required(plan, "plan")?.0.describe()))
}

/// NOT PRIVATE. Releases test data `--trials` times, and compares with its true answers.
#[unsafe(no_mangle)]
pub extern "C" fn geodp_host_simulate(
    data: Option<&geodp_host_data>,
    options: Option<&geodp_host_options>,
    error: Option<&mut Option<Box<geodp_host_error>>>,
) -> Option<Box<geodp_host_report>> {
    report(error, || data_of(data)?.simulate(options_of(options)?))
}

/// Shows the ledger in the file `path`. If the options give a budget, it first starts one with that total, and never
/// replaces a file. To charge it, give `geodp_host_release` or `geodp_host_measure` the option `--ledger`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn geodp_host_ledger(
    path: *const c_char,
    options: Option<&geodp_host_options>,
    error: Option<&mut Option<Box<geodp_host_error>>>,
) -> Option<Box<geodp_host_report>> {
    report(error, || geodp_host::ledger(Path::new(text(path, "path")?), options_of(options)?))
}

/// The options' budget as epsilon, rho and (epsilon, delta). With `--releases`, the budget for each of that many.
#[unsafe(no_mangle)]
pub extern "C" fn geodp_host_convert(
    options: Option<&geodp_host_options>,
    error: Option<&mut Option<Box<geodp_host_error>>>,
) -> Option<Box<geodp_host_report>> {
    report(error, || geodp_host::convert(options_of(options)?))
}

/// The error that no mechanism can beat.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn geodp_host_bounds(
    workload: *const c_char,
    options: Option<&geodp_host_options>,
    error: Option<&mut Option<Box<geodp_host_error>>>,
) -> Option<Box<geodp_host_report>> {
    report(error, || geodp_host::bounds(text(workload, "workload")?, options_of(options)?))
}

/// Brackets hereditary discrepancy, and colours the columns.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn geodp_host_discrepancy(
    workload: *const c_char,
    options: Option<&geodp_host_options>,
    error: Option<&mut Option<Box<geodp_host_error>>>,
) -> Option<Box<geodp_host_report>> {
    report(error, || geodp_host::discrepancy(text(workload, "workload")?, options_of(options)?))
}

/// The `--quantiles` of each CDF among answers that are already released. `answers` is a report's JSON, or any of its rows.
/// Each quantile also has its `bins`, counted from 0. Without the domain, those are its values too.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn geodp_host_quantiles(
    answers: *const c_char,
    options: Option<&geodp_host_options>,
    error: Option<&mut Option<Box<geodp_host_error>>>,
) -> Option<Box<geodp_host_report>> {
    report(error, || geodp_host::quantiles(text(answers, "answers")?, options_of(options)?))
}
