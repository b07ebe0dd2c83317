//! The `geodp` command, as a library so that the Python package can ship it: flags, progress and printing.

#![forbid(unsafe_code)]
#![warn(missing_docs)]

mod args;
mod commands;
mod console;

use std::ffi::OsString;

use geodp_host::ErrorKind;

/// Runs one command line, whose first item is the program's name.
///
/// Returns the exit status: 0 for success, 2 for wrong usage or input, and 1 for other failures.
pub fn run(args: impl IntoIterator<Item = impl Into<OsString> + Clone>) -> u8 {
    let outcome = match args::grammar().try_get_matches_from(args) {
        Ok(matches) => commands::run(&matches),
        Err(usage) => {
            let _ = usage.print();
            return if usage.use_stderr() { 2 } else { 0 };
        }
    };
    match outcome {
        Ok(()) => 0,
        Err(error) if error.kind() == ErrorKind::ReaderLeft => 0,
        Err(error) => {
            console::print(format_args!("error: {error}"));
            error.exit_status()
        }
    }
}
