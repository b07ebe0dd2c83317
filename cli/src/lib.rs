//! The `geodp` command, as a library so that other programs can embed it: files, flags, progress and reports.

#![forbid(unsafe_code)]
#![warn(missing_docs)]

mod args;
mod commands;

use std::ffi::OsString;

use clap::Parser;

use geodp_host::console;
use geodp_host::stop::Stop;

/// Runs one command line, whose first item is the program's name.
///
/// Returns the exit status: 0 for success, 2 for wrong usage or input, and 1 for other failures.
pub fn run(args: impl IntoIterator<Item = impl Into<OsString> + Clone>) -> u8 {
    let outcome = match args::Cli::try_parse_from(args) {
        Ok(cli) => commands::run(&cli),
        Err(usage) => {
            let _ = usage.print();
            return if usage.use_stderr() { 2 } else { 0 };
        }
    };
    match outcome {
        Ok(()) | Err(Stop::ReaderLeft) => 0,
        Err(Stop::Failed(error)) => {
            console::print(format_args!("error: {error}"));
            error.exit_status()
        }
    }
}
