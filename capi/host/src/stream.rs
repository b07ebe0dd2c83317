//! Running answers.

use geodp_host::Stream;

use crate::call::{object, required};
use crate::data::{data_of, geodp_host_data};
use crate::error::geodp_host_error;
use crate::options::{geodp_host_options, options_of};
use crate::plan::geodp_host_plan;
use crate::report::geodp_host_report;
use crate::stages::report;

/// Answers on all the records so far, given again at each step under one budget. Threads may share it.
pub struct geodp_host_stream(Stream);

/// For a plan made with `--steps`. The options have the budget, and any `--ledger`, `--contributions` and `--min-gap`.
/// With `--state FILE` it locks that file until it ends, and goes on from it if it exists. Otherwise it lives in memory
/// alone. Nothing is spent or written before the first step.
#[unsafe(no_mangle)]
pub extern "C" fn geodp_host_stream_new(
    plan: Option<&geodp_host_plan>,
    options: Option<&geodp_host_options>,
    error: Option<&mut Option<Box<geodp_host_error>>>,
) -> Option<Box<geodp_host_stream>> {
    object(error, || Stream::new(&required(plan, "plan")?.0, options_of(options)?).map(geodp_host_stream))
}

/// Consumes one step's data, which may have no records, and gives the answers so far. The report's bytes are their
/// measurement. With `--step N`, a repeat gives the stored answers and a gap is refused.
#[unsafe(no_mangle)]
pub extern "C" fn geodp_host_stream_step(
    stream: Option<&geodp_host_stream>,
    data: Option<&geodp_host_data>,
    options: Option<&geodp_host_options>,
    error: Option<&mut Option<Box<geodp_host_error>>>,
) -> Option<Box<geodp_host_report>> {
    report(error, || required(stream, "stream")?.0.step(data_of(data)?, options_of(options)?))
}

/// The latest step's answers again, at no cost, with any projection.
#[unsafe(no_mangle)]
pub extern "C" fn geodp_host_stream_latest(
    stream: Option<&geodp_host_stream>,
    options: Option<&geodp_host_options>,
    error: Option<&mut Option<Box<geodp_host_error>>>,
) -> Option<Box<geodp_host_report>> {
    report(error, || required(stream, "stream")?.0.latest(options_of(options)?))
}

/// The number of the latest step; 0 before the first, and for NULL.
#[unsafe(no_mangle)]
pub extern "C" fn geodp_host_stream_steps_taken(stream: Option<&geodp_host_stream>) -> u32 {
    stream.map_or(0, |stream| stream.0.steps_taken())
}

/// Ends a stream, wipes its noise from memory, and unlocks any file of its state.
#[unsafe(no_mangle)]
pub extern "C" fn geodp_host_stream_free(stream: Option<Box<geodp_host_stream>>) {
    drop(stream);
}
