//! Hands each command to the library, and prints its report.

use std::io::IsTerminal;
use std::sync::Arc;

use clap::{ArgMatches, FromArgMatches};
use geodp_host::internal::{self as files, Output};
use geodp_host::{Error, ErrorKind, Listener, Options, Report, Result};

use crate::args::{self, Cli, Command};
use crate::console::Console;

pub fn run(matches: &ArgMatches) -> Result<()> {
    let cli =
        Cli::from_arg_matches(matches).map_err(|error| Error::new(ErrorKind::Input, error.to_string()))?;
    let given = matches.subcommand().map_or(matches, |(_, given)| given);
    let console = Arc::new(Console::new(cli.quiet));
    let mut options = Options::from_words(args::option_words(given))?;
    options.set_listener(console.clone());
    let report = match &cli.command {
        Command::Release { source, data } => files::release(source, data, &options),
        Command::Stream { source, data } => files::stream(source, data, &options),
        Command::Plan { workload } => files::plan(workload, &options),
        Command::Inspect { plan } => files::inspect(plan, &options),
        Command::Tally { plan, data, shares } => files::tally(plan, data, shares, &options),
        Command::Share { plan, data } => files::share(plan, data, &options),
        Command::Keys => geodp_host::keys(&options),
        Command::Measure { plan, data } => files::measure(plan, data, &options),
        Command::Estimate { plan, measurements } => files::estimate(plan, measurements, &options),
        Command::Ledger { file } => geodp_host::ledger(file, &options),
        Command::Convert => geodp_host::convert(&options),
        Command::Simulate { source, data } => files::simulate(source, data, &options),
        Command::Bounds { workload } => geodp_host::bounds(workload, &options),
        Command::Discrepancy { workload } => geodp_host::discrepancy(workload, &options),
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(*shell, &mut args::grammar(), "geodp", &mut script);
            return Output::stdout().write(|out| out.write_all(&script));
        }
    }?;
    let printed = print(&report, given.get_flag("json"), &console);
    report.failure().cloned().map_or(printed, Err)
}

fn print(report: &Report, is_json: bool, console: &Console) -> Result<()> {
    if report.is_delivered {
        return Ok(());
    }
    if std::io::stdout().is_terminal() {
        console.clear()
    } else {
        console.stage("writing")
    }
    Output::stdout().write(|out| if is_json { report.write_json(out) } else { report.write_text(out) })
}
