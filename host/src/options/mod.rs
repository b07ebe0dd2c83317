//! The arguments of each command.

mod groups;

use std::path::PathBuf;

use clap::{Args, value_parser};

pub use groups::*;

#[derive(Args)]
pub struct Release {
    /// A workload, or a saved plan
    pub source: String,
    #[command(flatten)]
    pub budget: Budget,
    #[command(flatten)]
    pub data: Data,
    #[command(flatten)]
    pub planning: Planning,
    #[command(flatten)]
    pub estimating: Estimating,
    #[command(flatten)]
    pub results: Results,
    #[command(flatten)]
    pub reading: Reading,
    #[arg(long, hide = true, value_parser = refuse_seed)]
    seed: Option<String>,
}

#[derive(Args)]
pub struct Plan {
    /// The queries to answer
    pub workload: String,
    /// Save the plan, with its domain
    #[arg(long, short, value_name = "PLAN")]
    pub output: Option<PathBuf>,
    /// Write a C header with the plan as a constant array, and its buffers' sizes
    #[arg(long, value_name = "FILE")]
    pub emit_c: Option<PathBuf>,
    /// What the names in that header start with [default: from the file's name]
    #[arg(long, value_name = "PREFIX", requires = "emit_c")]
    pub name: Option<String>,
    /// Keep only what measuring needs: in the header if there is one, else in the saved plan
    #[arg(long)]
    pub stripped: bool,
    /// Draw the error against the budget, for each method and the baselines
    #[arg(long, value_name = "FILE.svg")]
    pub plot: Option<PathBuf>,
    /// Add the sum and count that this column's mean needs
    #[arg(long, value_name = "COLUMN")]
    pub mean: Vec<String>,
    /// A public bound on the number of records
    #[arg(long, value_name = "N", allow_negative_numbers = true)]
    pub max_records: Option<u64>,
    #[command(flatten)]
    pub budget: Budget,
    #[command(flatten)]
    pub forecast: Forecast,
    #[command(flatten)]
    pub planning: Planning,
    #[command(flatten)]
    pub reading: Reading,
}

#[derive(Args)]
pub struct Inspect {
    /// A saved plan
    pub plan: PathBuf,
    /// List the integer queries and their noise; with --json, enough to recompute the guarantee
    #[arg(long)]
    pub strategy: bool,
    #[command(flatten)]
    pub budget: Budget,
    #[command(flatten)]
    pub forecast: Forecast,
}

#[derive(Args)]
pub struct Tally {
    /// A saved plan
    pub plan: PathBuf,
    /// Where to save the tally, readable by its owner only
    #[arg(long, short, value_name = "TALLY")]
    pub output: PathBuf,
    #[command(flatten)]
    pub data: Data,
    #[command(flatten)]
    pub reading: Reading,
}

#[derive(Args)]
pub struct Measure {
    /// A saved plan
    pub plan: PathBuf,
    /// Where to save the measurement
    #[arg(long, short, value_name = "MEASUREMENT")]
    pub output: PathBuf,
    /// A public name for the measurement, of up to 32 bytes [default: random]
    #[arg(long, value_name = "TEXT")]
    pub tag: Option<String>,
    #[command(flatten)]
    pub budget: Budget,
    #[command(flatten)]
    pub data: Data,
    #[command(flatten)]
    pub reading: Reading,
    #[arg(long, hide = true, value_parser = refuse_seed)]
    seed: Option<String>,
}

#[derive(Args)]
pub struct Estimate {
    /// The saved plan
    pub plan: PathBuf,
    /// Its measurements, which are summed
    #[arg(required = true, value_name = "MEASUREMENT")]
    pub measurements: Vec<PathBuf>,
    #[command(flatten)]
    pub estimating: Estimating,
    #[command(flatten)]
    pub results: Results,
    #[command(flatten)]
    pub reading: Reading,
}

#[derive(Args)]
pub struct Simulate {
    /// A workload, or a saved plan
    pub source: String,
    /// How many releases to make
    #[arg(long, value_name = "T", default_value_t = 100, allow_negative_numbers = true)]
    #[arg(value_parser = value_parser!(u32).range(1..))]
    pub trials: u32,
    /// The same seed gives the same results
    #[arg(long, value_name = "S", default_value_t = 0, allow_negative_numbers = true)]
    pub seed: u64,
    #[command(flatten)]
    pub budget: Budget,
    #[command(flatten)]
    pub data: Data,
    #[command(flatten)]
    pub planning: Planning,
    #[command(flatten)]
    pub estimating: Estimating,
    #[command(flatten)]
    pub reading: Reading,
}

#[derive(Args)]
pub struct Bounds {
    /// The queries to answer
    pub workload: String,
    /// Bounds for data sets of at most this many records
    #[arg(long, value_name = "N", allow_negative_numbers = true)]
    pub max_records: Option<u64>,
    /// The most records that one person will have
    #[arg(long, value_name = "K", default_value_t = 1, allow_negative_numbers = true)]
    pub contributions: u32,
    #[command(flatten)]
    pub budget: Budget,
    #[command(flatten)]
    pub extras: Extras,
    #[command(flatten)]
    pub reading: Reading,
}

#[derive(Args)]
pub struct Discrepancy {
    /// The matrix whose columns are coloured
    pub workload: String,
    /// Also find the exact value, for up to 20 columns
    #[arg(long)]
    pub exact: bool,
    /// Colour only these columns, numbered from 0
    #[arg(long, value_name = "FILE")]
    pub columns: Option<PathBuf>,
    #[command(flatten)]
    pub extras: Extras,
    #[command(flatten)]
    pub reading: Reading,
}

fn refuse_seed(_: &str) -> Result<String, &'static str> {
    Err("a real release takes no seed, since whoever knew it could remove the noise; use `geodp simulate`")
}
