//! The commands, and which of the library's options each takes. The doc comments here are the text of `--help`.

use std::ffi::OsString;
use std::path::PathBuf;

use clap::parser::ValueSource;
use clap::{Arg, ArgMatches, CommandFactory, Parser, Subcommand};
use geodp_host::Options;
use geodp_host::internal::DataFiles;

const WORKLOADS: &str = "\
Workloads:
  identity:N  total:N  prefix:N  ranges:N   each cell, their sum, a CDF, every run of cells
  windows:7:N                               every run of exactly 7 cells
  prefix:64,ranges:16                       a product
  marginals:2:2x5x7                         every table on 2 attributes of these sizes
  queries.csv                               a matrix, one query a row; also .tsv, .mtx, .npy
With --domain, by column name:
  prefix:age,identity:sex  marginals:2  marginals:age*sex+region  groups:age  sum:income
A publication, which names its tables and their margins of error:
  census.json";

const EXAMPLES: &str = "\
Examples:
  geodp release prefix:age --records people.csv --domain domain.json --epsilon 1 --delta 1e-6
  geodp plan ranges:64 --epsilon 1 -o ranges.plan
  geodp help release";

const RELEASE_EXAMPLES: &str = "\
Examples:
  geodp release prefix:age --records people.csv --domain domain.json --epsilon 1 --delta 1e-6
  geodp release marginals:2 --records people.csv --domain domain.json --rho 0.5 --projection nearest
  geodp release marginals:2 --records people.csv --domain domain.json --rho 0.5 --projection whole --synthetic s.csv
  geodp release prefix:4096 --counts counts.npy --epsilon 1 -o cdf.csv --plot cdf.svg
  geodp release census.json --records people.csv --epsilon 1 --delta 1e-6 --output-dir tables";

const STREAM_EXAMPLES: &str = "\
Examples:
  geodp stream total:1 --steps 8760 --rho 0.5 --counts hour.csv --state visits.state
  geodp plan prefix:age --domain domain.json --steps 365 --window 28 --rho 0.5 -o age.plan
  geodp stream age.plan --rho 0.5 --records day-7.csv --state age.state --step 7 -o day-7-answers.csv";

const PLAN_EXAMPLES: &str = "\
Examples:
  geodp plan ranges:64 --epsilon 1 -o ranges.plan
  geodp plan prefix:age --domain domain.json --delta 1e-6 --target-error 10
  geodp plan census.json --delta 1e-6
  geodp plan prefix:64 --epsilon 1 --delta 1e-6 --share 1/365
  geodp plan prefix:64 --rho 0.5 --emit-c meter.h --name meter --stripped -o meter.plan
  geodp plan prefix:64 --epsilon 1 --delta 1e-6 --emit-c meter.h --prepared -o meter.plan";

/// Differentially private answers to linear queries, with the least noise that their geometry allows
#[derive(Parser)]
#[command(name = "geodp", bin_name = "geodp", version, max_term_width = 110)]
#[command(after_help = format!("{WORKLOADS}\n\n{EXAMPLES}"))]
pub struct Cli {
    #[command(subcommand)]
    pub command: Command,
    /// Print only results, warnings and errors
    #[arg(long, short, global = true, help_heading = "General")]
    pub quiet: bool,
}

#[derive(Subcommand)]
pub enum Command {
    /// Private answers with error bars: plan, measure and estimate in one step
    #[command(after_help = format!("{WORKLOADS}\n\n{RELEASE_EXAMPLES}"))]
    Release {
        /// A workload, or a saved plan
        source: String,
        #[command(flatten)]
        data: DataFiles,
    },
    /// Take one step of a stream, and give private answers on all the records so far
    #[command(after_help = format!("{WORKLOADS}\n\n{STREAM_EXAMPLES}"))]
    Stream {
        /// A saved plan, or a workload with --steps
        source: String,
        #[command(flatten)]
        data: DataFiles,
    },
    /// Find a strategy, and say how accurate it will be; reads no data
    #[command(after_help = format!("{WORKLOADS}\n\n{PLAN_EXAMPLES}"))]
    Plan {
        /// The queries to answer
        workload: String,
    },
    /// Describe a saved plan at a budget; or what is public of any other saved file
    #[command(after_help = "Examples:\n  geodp inspect age.plan --rho 0.5 --strategy --json\n  \
        geodp inspect meter.plan --rho 0.5 --prepared -o meter.prepared")]
    Inspect {
        /// A saved plan; or a measurement, state, share, sum or key
        plan: PathBuf,
    },
    /// Count records, sum a server's shares, or merge either; the result is private data
    #[command(after_help = "Examples:\n  geodp tally age.plan --records north.csv -o north.tally\n  \
        geodp tally age.plan --tally north.tally south.tally --disjoint-people -o all.tally\n  \
        geodp tally meter.plan --shares inbox --period 2026-05-01 --key a.key --list a.list\n  \
        geodp tally meter.plan --shares inbox --period 2026-05-01 --key a.key --only b.list -o a.sum")]
    Tally {
        /// A saved plan
        plan: PathBuf,
        #[command(flatten)]
        data: DataFiles,
        /// One server's shares: files with any number each, and folders; - is standard input
        #[arg(long, value_name = "PATH", num_args = 1.., help_heading = "Data")]
        shares: Vec<PathBuf>,
    },
    /// Split a device's counts into a secret share for each of two servers
    #[command(after_help = "Example:\n  \
        geodp share meter.plan --counts day.csv --period 2026-05-01 --tag meter-7 --seal-to a.pub b.pub -o report")]
    Share {
        /// A saved plan
        plan: PathBuf,
        #[command(flatten)]
        data: DataFiles,
    },
    /// Make a server's key pair, for devices to seal their shares to
    #[command(after_help = "Example:\n  geodp keys -o server-a")]
    Keys,
    /// Spend the budget, and save a measurement that is safe to publish
    #[command(
        after_help = "Examples:\n  geodp measure age.plan --rho 0.5 --tally all.tally -o age.measurement\n  \
        geodp measure meter.plan --ledger a.ledger --share 1/365 --tally a.sum -o a.half"
    )]
    Measure {
        /// A saved plan
        plan: PathBuf,
        #[command(flatten)]
        data: DataFiles,
    },
    /// Answers from the sum of measurements, at no further cost in privacy
    #[command(after_help = "Examples:\n  geodp estimate age.plan age.measurement --projection nearest\n  \
        geodp estimate meter.plan a.half b.half\n  \
        geodp estimate meter.plan fleet/*.measurement\n  \
        geodp estimate meter.plan inbox --epsilon 1 --delta 1e-6 --period 2027-05-01 --max-per-report 96")]
    Estimate {
        /// The saved plan
        plan: PathBuf,
        /// Its measurements, whole or packed, which are summed. From a folder, or a file or - with several, faulty ones are left out
        #[arg(required = true, value_name = "MEASUREMENT")]
        measurements: Vec<PathBuf>,
    },
    /// Start a ledger, which holds many releases to one total; or without a budget, show one
    #[command(after_help = "Examples:\n  geodp ledger year.ledger --epsilon 1 --delta 1e-6\n  \
        geodp release prefix:64 --counts today.csv --ledger year.ledger --share 1/365 --tag 2026-05-01\n  \
        geodp ledger year.ledger")]
    Ledger {
        /// The ledger's file
        file: PathBuf,
    },
    /// State a budget as epsilon, rho and (epsilon, delta), or split it among releases
    #[command(after_help = "Examples:\n  geodp convert --rho 0.5 --delta 1e-6\n  \
        geodp convert --epsilon 1 --delta 1e-6 --releases 365")]
    Convert,
    /// Measure the real error on test data; not private
    #[command(
        after_help = "Example:\n  geodp simulate prefix:64 --epsilon 1 --counts test.csv --trials 200 --seed 1"
    )]
    Simulate {
        /// A workload, or a saved plan
        source: String,
        #[command(flatten)]
        data: DataFiles,
    },
    /// The error that no mechanism can beat, beside what the best method here achieves
    #[command(after_help = "Example:\n  geodp bounds prefix:64 --rho 0.5")]
    Bounds {
        /// The queries to answer
        workload: String,
    },
    /// Bracket hereditary discrepancy, and colour the columns
    #[command(after_help = "Example:\n  geodp discrepancy ranges:12 --exact")]
    Discrepancy {
        /// The matrix whose columns are coloured
        workload: String,
    },
    /// Print a completion script for a shell
    #[command(
        after_help = "Example:\n  geodp completions bash > ~/.local/share/bash-completion/completions/geodp"
    )]
    Completions {
        /// The shell
        shell: clap_complete::Shell,
    },
}

const GENERAL: &str = "json threads allow-unproven";
const BUDGET: &str = "epsilon delta rho neighbours";
const SHARING: &str = "ledger share";
const FORECAST: &str =
    "contributions per-cell timing-safe target-error require-margins simultaneous releases devices";
const FIRMWARE: &str = "emit-c name stripped prepared for-shares one-person on-invalid max-records output";
const COUNTING: &str = "contributions id-column per-cell disjoint-people on-invalid";
const QUERIES: &str = "also cumulative weights";
const PLANNING: &str = "also cumulative weights method objective copies max-plan-bytes";
const OVER_TIME: &str = "steps window min-gap";
const ESTIMATING: &str = "projection total max-records max-iterations simultaneous";
const RESULTS: &str = "output output-dir quantiles mean histogram synthetic tidy plot";
const READING: &str = "domain delimiter decimal encoding escape header row-labels skip-rows sheet blank-rows";

fn options_of(command: &str) -> &'static [&'static str] {
    match command {
        "release" => &[
            BUDGET,
            SHARING,
            "tag timing-safe",
            COUNTING,
            PLANNING,
            ESTIMATING,
            RESULTS,
            READING,
            "seed steps",
        ],
        "stream" => &[
            "state step",
            OVER_TIME,
            BUDGET,
            SHARING,
            "timing-safe",
            COUNTING,
            PLANNING,
            ESTIMATING,
            RESULTS,
            "measurement",
            READING,
            "seed",
        ],
        "plan" => &[BUDGET, SHARING, FORECAST, PLANNING, OVER_TIME, FIRMWARE, "mean plot", READING],
        "inspect" => &["strategy", BUDGET, SHARING, FORECAST, "min-gap", FIRMWARE, "domain"],
        "tally" => &[COUNTING, "period key list only server output", READING],
        "share" => &[COUNTING, "period seal-to tag output", READING],
        "keys" => &["output"],
        "measure" => {
            &["tag packed", BUDGET, SHARING, "timing-safe", COUNTING, "period output", READING, "seed"]
        }
        "estimate" => &[
            BUDGET,
            SHARING,
            "contributions per-cell",
            "period step max-per-report",
            ESTIMATING,
            RESULTS,
            READING,
        ],
        "simulate" => {
            &["trials seed", BUDGET, SHARING, COUNTING, PLANNING, OVER_TIME, ESTIMATING, "plot", READING]
        }
        "ledger" => &[BUDGET, "protect share"],
        "convert" => &["epsilon delta rho releases"],
        "bounds" => &[BUDGET, "contributions max-records steps", QUERIES, READING],
        "discrepancy" => &["exact columns", QUERIES, READING],
        _ => &[],
    }
}

/// An option as one command shows it.
fn in_command(mut option: Arg, command: &str) -> Arg {
    if command == "estimate"
        && (option.get_help_heading() == Some("Budget")
            || ["contributions", "per_cell"].contains(&option.get_id().as_str()))
    {
        option = option.help_heading("What packed measurements were made with");
    }
    match (command, option.get_id().as_str()) {
        ("plan", "output") => option.value_name("PLAN").help("Save the plan, with its domain"),
        ("inspect", "output") => option.help("Save the plan again: prepared, stripped or whole"),
        ("plan" | "inspect", "on_invalid") => option
            .requires("prepared")
            .help("What the device does with a reading outside the domain: clamp or skip [default: clamp]")
            .hide_possible_values(true),
        ("plan" | "inspect", "max_records") => option
            .help("A public bound on the number of records. With --prepared, it sets the bytes in a count"),
        ("plan", "plot") => {
            option.help("Draw the error against the budget, for each method and the baselines; for a stream, against its steps")
        }
        ("simulate", "plot") => option.help("For a stream, draw the stated and the real error against its steps"),
        ("plan" | "inspect", "simultaneous") => {
            option.help("Give margins of error that hold for all the answers at once").help_heading("Budget")
        }
        ("plan", "mean") => option.help("Add the sum and count that this column's mean needs"),
        ("tally", "output") => option
            .required_unless_present("list")
            .value_name("TALLY")
            .help("Where to save the tally or sum, readable by its owner only"),
        ("share", "output") => option.required(true).value_name("NAME").help("Write NAME.a and NAME.b, one for each server"),
        ("share", "period") => option.required(true),
        ("share", "seal_to") => option.num_args(2).value_names(["KEY_A", "KEY_B"]),
        ("share", "tag") => option
            .help("The device's public name, of up to 32 bytes, by which servers count it once [default: random]")
            .help_heading("Fleets"),
        ("keys", "output") => option.required(true).value_name("NAME").help("Write the secret NAME.key and the public NAME.pub"),
        ("estimate", "period") => option.help("Keep just the reports whose tags end with this text, or with the bytes 0x..."),
        ("estimate", "step") => option.help("Keep just streams' outputs of this step").help_heading("Fleets"),
        ("measure", "period") => option.help("Refuse a server's sum unless it is of this period"),
        ("measure", "output") => {
            option.required(true).value_name("MEASUREMENT").help("Where to save the measurement")
        }
        ("plan" | "inspect" | "estimate" | "simulate", "ledger") => {
            option.help("Take the total from this ledger, and charge nothing")
        }
        ("plan" | "inspect" | "estimate" | "simulate", "share") => {
            option.help("A fraction, such as 1/365, of the ledger's total or else of the budget")
        }
        ("ledger", "share") => option.help("Count the releases of this fraction that still fit"),
        ("convert", "releases") => option.help("Also give the budget for each of this many releases"),
        ("convert", "delta") => option.help("With --epsilon, the slack in the guarantee; with --rho, the slack to convert at"),
        ("release", "tag") => option
            .help("With --ledger, a public name of up to 32 bytes. A retry under it gives the same answers, for free")
            .help_heading("Budget"),
        (_, "histogram") => option.num_args(1).help("Write the histogram that the projection fitted"),
        (_, "synthetic") => option
            .num_args(1)
            .help("Write the records that --projection whole fitted, as CSV. They are faithful only on the queries"),
        ("stream", "state") => option.required(true),
        ("stream", "ledger") => option.help("Charge this ledger for all the steps, once, when the stream starts"),
        ("stream", "contributions") => option.help("The most records that one person has in the whole stream [default: 1]"),
        ("stream", "id_column") => option.help("Enforce that limit within each step, on the values in this column"),
        ("stream", "plot") => option.help("Draw the answers with their error bands. Up to 8 are drawn over time, as each step extends the file"),
        // These are taken only to say why they are refused.
        ("release" | "measure" | "stream", "seed") | ("release" | "bounds", "steps") => option.hide(true),
        _ => option,
    }
}

/// Every command, with its options.
pub fn grammar() -> clap::Command {
    let all = Options::grammar();
    let named = |names: &'static str| {
        let option = |name| all.get_arguments().find(|option| option.get_long() == Some(name));
        names
            .split(' ')
            .map(move |name| option(name).expect("the lists above name the library's options").clone())
    };
    let with_options = |command: clap::Command| {
        let name = command.get_name().to_owned();
        let options = options_of(&name).iter().flat_map(|names| named(names));
        command.next_help_heading(None).args(options.map(|option| in_command(option, &name)))
    };
    Cli::command().args(named(GENERAL).map(|option| option.global(true))).mut_subcommands(with_options)
}

/// The words of the library's options that one command was given.
pub fn option_words(given: &ArgMatches) -> Vec<OsString> {
    let mut words = Vec::new();
    for option in Options::grammar().get_arguments() {
        let id = option.get_id().as_str();
        if !given.ids().any(|own| own == id) || given.value_source(id) != Some(ValueSource::CommandLine) {
            continue;
        }
        let flag = format!("--{}", option.get_long().unwrap_or(id));
        let values = given.get_raw(id).into_iter().flatten().filter(|_| option.get_action().takes_values());
        let before = words.len();
        words.extend(values.map(|value| OsString::from_iter([flag.as_ref(), "=".as_ref(), value])));
        if words.len() == before {
            words.push(flag.into());
        }
    }
    words
}
