//! Hands each command to the host library.

use std::num::NonZero;

use clap::CommandFactory;
use geodp_host::console::Console;
use geodp_host::files::{Files, Output};
use geodp_host::release::*;
use geodp_host::stop::Result;

use crate::args::{Cli, Command};

pub fn run(cli: &Cli) -> Result<()> {
    let cores = || std::thread::available_parallelism().map_or(1, NonZero::get);
    let cx = &Context {
        console: Console::new(cli.quiet),
        files: Files::default(),
        threads: cli.threads.map_or_else(cores, usize::from),
        json: cli.json,
        allow_unproven: cli.allow_unproven,
    };
    match &cli.command {
        Command::Release(args) => answers::release(cx, args),
        Command::Plan(args) => forecast::plan(cx, args),
        Command::Inspect(args) => forecast::inspect(cx, args),
        Command::Tally(args) => measure::tally(cx, args),
        Command::Measure(args) => measure::measure(cx, args),
        Command::Estimate(args) => answers::estimate(cx, args),
        Command::Simulate(args) => simulate::simulate(cx, args),
        Command::Bounds(args) => bounds::bounds(cx, args),
        Command::Discrepancy(args) => discrepancy::discrepancy(cx, args),
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(*shell, &mut Cli::command(), "geodp", &mut script);
            Output::stdout().write_bytes(&script)
        }
    }
}
