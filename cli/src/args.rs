//! The commands and their arguments. The doc comments here are the text of `--help`.

use clap::{Parser, Subcommand, value_parser};

use geodp_host::options::*;

const WORKLOADS: &str = "\
Workloads:
  identity:N  total:N  prefix:N  ranges:N   each cell, their sum, a CDF, every run of cells
  prefix:64,ranges:16                       a product
  marginals:2:2x5x7                         every table on 2 attributes of these sizes
  queries.csv                               a matrix, one query a row; also .tsv, .mtx, .npy
With --domain, by column name:
  prefix:age,identity:sex  marginals:2  marginals:age*sex+region  groups:age  sum:income";

const EXAMPLES: &str = "\
Examples:
  geodp release prefix:age --records people.csv --domain domain.json --epsilon 1 --delta 1e-6
  geodp plan ranges:64 --epsilon 1 -o ranges.plan
  geodp help release";

const RELEASE_EXAMPLES: &str = "\
Examples:
  geodp release prefix:age --records people.csv --domain domain.json --epsilon 1 --delta 1e-6
  geodp release marginals:2 --records people.csv --domain domain.json --rho 0.5 --projection nearest
  geodp release prefix:4096 --counts counts.npy --epsilon 1 -o cdf.csv --plot cdf.svg";

const PLAN_EXAMPLES: &str = "\
Examples:
  geodp plan ranges:64 --epsilon 1 -o ranges.plan
  geodp plan prefix:age --domain domain.json --delta 1e-6 --target-error 10
  geodp plan prefix:64 --rho 0.5 --emit-c meter.h --name meter --stripped -o meter.plan";

/// Differentially private answers to linear queries, with the least noise that their geometry allows
#[derive(Parser)]
#[command(name = "geodp", bin_name = "geodp", version, max_term_width = 110)]
#[command(after_help = format!("{WORKLOADS}\n\n{EXAMPLES}"))]
pub struct Cli {
    #[command(subcommand)]
    pub command: Command,
    /// Print one JSON object
    #[arg(long, global = true, help_heading = "General")]
    pub json: bool,
    /// Print only results, warnings and errors
    #[arg(long, short, global = true, help_heading = "General")]
    pub quiet: bool,
    /// Threads to use [default: one for each core]
    #[arg(long, global = true, value_name = "N", help_heading = "General")]
    #[arg(value_parser = value_parser!(u16).range(1..=1024), allow_negative_numbers = true)]
    pub threads: Option<u16>,
    /// Permit samplers whose guarantee is only tested; every output then says so
    #[arg(long, global = true, help_heading = "General")]
    pub allow_unproven: bool,
}

#[derive(Subcommand)]
pub enum Command {
    /// Private answers with error bars: plan, measure and estimate in one step
    #[command(after_help = format!("{WORKLOADS}\n\n{RELEASE_EXAMPLES}"))]
    Release(Release),
    /// Find a strategy, and say how accurate it will be; reads no data
    #[command(after_help = format!("{WORKLOADS}\n\n{PLAN_EXAMPLES}"))]
    Plan(Plan),
    /// Describe a saved plan at a budget
    #[command(after_help = "Example:\n  geodp inspect age.plan --rho 0.5 --strategy --json")]
    Inspect(Inspect),
    /// Count records, or merge tallies; the result is private data
    #[command(after_help = "Examples:\n  geodp tally age.plan --records north.csv -o north.tally\n  \
        geodp tally age.plan --tally north.tally south.tally --disjoint-people -o all.tally")]
    Tally(Tally),
    /// Spend the budget, and save a measurement that is safe to publish
    #[command(
        after_help = "Example:\n  geodp measure age.plan --rho 0.5 --tally all.tally -o age.measurement"
    )]
    Measure(Measure),
    /// Answers from the sum of measurements, at no further cost in privacy
    #[command(after_help = "Examples:\n  geodp estimate age.plan age.measurement --projection nearest\n  \
        geodp estimate meter.plan fleet/*.measurement")]
    Estimate(Estimate),
    /// Measure the real error on test data; not private
    #[command(
        after_help = "Example:\n  geodp simulate prefix:64 --epsilon 1 --counts test.csv --trials 200 --seed 1"
    )]
    Simulate(Simulate),
    /// The error that no mechanism can beat, beside what the best method here achieves
    #[command(after_help = "Example:\n  geodp bounds prefix:64 --rho 0.5")]
    Bounds(Bounds),
    /// Bracket hereditary discrepancy, and colour the columns
    #[command(after_help = "Example:\n  geodp discrepancy ranges:12 --exact")]
    Discrepancy(Discrepancy),
    /// Print a completion script for a shell
    #[command(
        after_help = "Example:\n  geodp completions bash > ~/.local/share/bash-completion/completions/geodp"
    )]
    Completions {
        /// The shell
        shell: clap_complete::Shell,
    },
}
