//! The one list of options. The command takes its flags from here, and every other interface passes the same words.

mod budget;
mod listener;
mod settings;

use std::collections::HashMap;
use std::ffi::OsString;
use std::path::PathBuf;
use std::sync::Arc;

use clap::builder::{BoolishValueParser, PossibleValuesParser, TypedValueParser};
use clap::{CommandFactory, FromArgMatches, Parser, value_parser};
use geodp::{Method, Neighbours, Objective, Projection, Protect, Server, Timeline};
use zeroize::Zeroizing;

use crate::error::{Error, Result, wrong};
use crate::records::OnInvalid;
use crate::text::{BlankRows, Decimal, Delimiter, Encoding, Escape};
use crate::workload::Matrix;
use budget::Fraction;
pub use listener::{Level, Listener, Remark, Step};

/// The command's options, and any inputs that are in memory. Each call reads the options that its command takes.
// The comments on the fields are the text of `--help`.
#[derive(Clone, Parser)]
#[command(name = "geodp", no_binary_name = true, disable_help_flag = true)]
pub struct Options {
    /// Privacy loss: smaller is more private. Alone, it asks for a pure guarantee
    #[arg(long, value_name = "E", allow_hyphen_values = true, help_heading = "Budget")]
    epsilon: Option<f64>,
    /// With --epsilon, the slack in the guarantee: keep it far below one over the number of people
    #[arg(long, value_name = "D", allow_hyphen_values = true, help_heading = "Budget")]
    delta: Option<f64>,
    /// Privacy loss in zero-concentrated differential privacy (zCDP)
    #[arg(long, value_name = "R", allow_hyphen_values = true, help_heading = "Budget")]
    rho: Option<f64>,
    /// Charge this ledger first, and release nothing if it has too little left
    #[arg(long, value_name = "FILE", help_heading = "Budget")]
    pub(crate) ledger: Option<PathBuf>,
    /// Spend this fraction of the ledger's total, such as 1/365, in place of a budget
    #[arg(long, value_name = "P/Q", allow_hyphen_values = true, help_heading = "Budget")]
    pub(crate) share: Option<Fraction>,
    /// Whom the total holds for. With person, each release must limit a person's rows [default: row]
    #[arg(long, value_name = "WHOM", help_heading = "Budget")]
    #[arg(value_parser = one_of(&[Protect::Row, Protect::Person], protect_name))]
    pub(crate) protect: Option<Protect>,
    /// Hide adding or removing a person's rows, or also replacing them with any others [default: add-remove]
    #[arg(long, value_name = "KIND", help_heading = "Budget")]
    #[arg(value_parser = one_of(&[Neighbours::AddRemove, Neighbours::Replace], neighbours_name))]
    pub(crate) neighbours: Option<Neighbours>,
    /// Draw noise in a time that says nothing of it: Gaussian or Laplace, within 2^-100 a value of exact
    #[arg(long, help_heading = "Budget")]
    pub(crate) timing_safe: bool,
    /// Find the least budget with this standard error. A budget that is given only picks the kind, and delta
    #[arg(long, value_name = "E", allow_hyphen_values = true, help_heading = "Budget")]
    pub(crate) target_error: Option<f64>,
    /// Refuse a budget that misses a publication's margin of error, as release and measure always do
    #[arg(long, help_heading = "Budget")]
    pub(crate) require_margins: bool,
    /// Also give the guarantee for a person who is in this many such releases
    #[arg(long, value_name = "N", value_parser = value_parser!(u32).range(1..), help_heading = "Budget")]
    pub(crate) releases: Option<u32>,

    /// The most records that one person has [default: 1]
    #[arg(long, value_name = "K", value_parser = value_parser!(u32).range(1..), help_heading = "Data")]
    pub(crate) contributions: Option<u32>,
    /// Enforce that limit: keep a random K of the records with each value in this column
    #[arg(long, value_name = "NAME", help_heading = "Data")]
    pub(crate) id_column: Option<String>,
    /// Also keep at most this many of a person's records in any one cell. With 1, counts are of people
    #[arg(long, value_name = "L", value_parser = value_parser!(u32).range(1..), help_heading = "Data")]
    pub(crate) per_cell: Option<u32>,
    /// Declare that the tallies share no person, so that their limits need not be added
    #[arg(long, help_heading = "Data")]
    pub(crate) disjoint_people: bool,
    /// What to do with a record that has a value outside the domain [default: error]
    #[arg(long, value_name = "RULE", help_heading = "Data")]
    #[arg(value_parser = one_of(&[OnInvalid::Error, OnInvalid::Skip, OnInvalid::Clamp], on_invalid_name))]
    pub(crate) on_invalid: Option<OnInvalid>,
    /// The device belongs to one person or household, and enforces the limit by counting only its first K events
    #[arg(long, requires_all = ["prepared", "contributions"], help_heading = "Data")]
    one_person: bool,

    /// More queries under the same budget; the weight multiplies their variance in the objective
    #[arg(long, value_name = "WORKLOAD[@WEIGHT]", help_heading = "Planning")]
    pub(crate) also: Vec<String>,
    /// In marginals, ask these columns as prefix, so that each table is a CDF along them
    #[arg(long, value_name = "COLUMN,...", help_heading = "Planning")]
    pub(crate) cumulative: Vec<String>,
    /// One positive number for each query, which multiplies its variance in the objective
    #[arg(long, value_name = "FILE", help_heading = "Planning")]
    pub(crate) weights: Option<PathBuf>,
    /// How the noise is shaped [default: auto]
    #[arg(long, value_parser = one_of(Method::ALL, Method::name), help_heading = "Planning")]
    pub(crate) method: Option<Method>,
    /// Which variance to make small: the sum over the queries, or the largest [default: total]
    #[arg(long, value_parser = one_of(&[Objective::Total, Objective::Worst], objective_name))]
    #[arg(help_heading = "Planning")]
    pub(crate) objective: Option<Objective>,
    /// Answer with the median of this many runs that share the budget [default: 1]
    #[arg(long, value_name = "L", help_heading = "Planning")]
    pub(crate) copies: Option<u32>,
    /// Take the most accurate plan that has at most this many bytes once stripped
    #[arg(long, value_name = "N", help_heading = "Planning")]
    pub(crate) max_plan_bytes: Option<u64>,

    /// Make it a stream, which answers on all the records so far at each of this many steps
    #[arg(long, value_name = "T", help_heading = "Streams")]
    #[arg(value_parser = value_parser!(u32).range(1..=i64::from(Timeline::MAX_STEPS)))]
    pub(crate) steps: Option<u32>,
    /// Answer on the records of only the last W steps
    #[arg(long, value_name = "W", value_parser = value_parser!(u32).range(1..), help_heading = "Streams")]
    pub(crate) window: Option<u32>,
    /// Assume that one person's records are at least this many steps apart, which takes less noise
    #[arg(long, value_name = "B", value_parser = value_parser!(u32).range(1..), help_heading = "Streams")]
    pub(crate) min_gap: Option<u32>,
    /// Where the stream is kept between steps; the first makes it. It is private, and must never be copied or restored
    #[arg(long, value_name = "FILE", help_heading = "Streams")]
    pub(crate) state: Option<PathBuf>,
    /// This step's number, from 1, so that a retry prints the stored answers and counts nothing twice
    #[arg(long, value_name = "N", value_parser = value_parser!(u32).range(1..), help_heading = "Streams")]
    pub(crate) step: Option<u32>,
    /// Also save this step's measurement, which is safe to publish, for `geodp estimate`
    #[arg(long, value_name = "FILE", help_heading = "Results")]
    pub(crate) measurement: Option<PathBuf>,

    /// The stretch of time that the reports cover, such as a date, in up to 32 bytes
    #[arg(long, value_name = "P", help_heading = "Fleets")]
    pub(crate) period: Option<String>,
    /// Encrypt each share to its server's public key
    #[arg(long, value_name = "KEY", num_args = 1..=2, help_heading = "Fleets")]
    pub(crate) seal_to: Vec<PathBuf>,
    /// This server's secret key. Only shares that are sealed to it then count
    #[arg(long, value_name = "FILE", help_heading = "Fleets")]
    pub(crate) key: Option<PathBuf>,
    /// Write a line for each report in the sum, for the other server's --only
    #[arg(long, value_name = "FILE", help_heading = "Fleets")]
    pub(crate) list: Option<PathBuf>,
    /// Keep just the reports in this list; if it is given again, just those in every one
    #[arg(long, value_name = "FILE", help_heading = "Fleets")]
    pub(crate) only: Vec<PathBuf>,
    /// Which of the two servers this is [default: the one that most of the shares are for]
    #[arg(long, value_parser = one_of(&[Server::A, Server::B], server_name), help_heading = "Fleets")]
    pub(crate) server: Option<Server>,
    /// The most records in one report. Those with values beyond that and their noise are left out [default: about 1e15]
    #[arg(long, value_name = "N", help_heading = "Fleets")]
    pub(crate) max_per_report: Option<u64>,
    /// Also give the error for a fleet of this many, with two servers and with noise on each device
    #[arg(long, value_name = "N", value_parser = value_parser!(u32).range(1..), help_heading = "Fleets")]
    pub(crate) devices: Option<u32>,

    /// Fit the answers to what real data could give: less error, but biased. Try nearest first, or whole for whole numbers
    #[arg(long, default_value = "none", value_parser = one_of(Projection::ALL, Projection::name))]
    #[arg(help_heading = "Estimating")]
    projection: Projection,
    /// A public bound on the number of records. A wrong one costs only accuracy
    #[arg(long, value_name = "N", help_heading = "Estimating")]
    pub(crate) max_records: Option<u64>,
    /// The exact number of records, if it is public already. Answers match it, under a weaker guarantee that the output states
    #[arg(long, value_name = "N", help_heading = "Estimating")]
    total: Option<u64>,
    /// Stop the projection after this many iterations; for whole, passes over the records
    #[arg(long, value_name = "N", help_heading = "Estimating")]
    max_iterations: Option<u32>,
    /// Widen the 95% intervals so that they cover all the true answers at once
    #[arg(long, help_heading = "Estimating")]
    simultaneous: bool,

    /// Write the answers to a file, and not to standard output
    #[arg(long, short, value_name = "FILE", help_heading = "Results")]
    pub(crate) output: Option<PathBuf>,
    /// Write a tidy CSV file for each table into this folder, with means and quantiles in files of their own
    #[arg(long, value_name = "FOLDER", help_heading = "Results")]
    pub(crate) output_dir: Option<PathBuf>,
    /// Add these quantiles of each CDF, such as 0.25,0.5,0.75
    #[arg(long, value_name = "LEVELS", value_delimiter = ',', help_heading = "Results")]
    pub(crate) quantiles: Vec<f64>,
    /// Add this column's mean, for each group that sum:COLUMN is split by
    #[arg(long, value_name = "COLUMN", help_heading = "Results")]
    pub(crate) mean: Vec<String>,
    /// Write the histogram that the projection fitted: to a file, or else in the JSON
    #[arg(long, value_name = "FILE", help_heading = "Results")]
    pub(crate) histogram: Option<Option<PathBuf>>,
    /// Keep the records that --projection whole fitted: in a file, or else in the report
    #[arg(long, value_name = "FILE", help_heading = "Results")]
    pub(crate) synthetic: Option<Option<PathBuf>>,
    /// Add columns for each answer's table, and for the edges of its numeric bins
    #[arg(long, help_heading = "Results")]
    pub(crate) tidy: bool,
    /// Draw the answers with their error bands: a line for each group, or a heat map for many
    #[arg(long, value_name = "FILE.svg", help_heading = "Results")]
    pub(crate) plot: Option<PathBuf>,

    /// Write a C header with the plan as a constant array, and its buffers' sizes
    #[arg(long, value_name = "FILE")]
    pub(crate) emit_c: Option<PathBuf>,
    /// What the names in that header start with [default: from the file's name]
    #[arg(long, value_name = "PREFIX", requires = "emit_c")]
    pub(crate) name: Option<String>,
    /// Keep only what measuring needs: in the header if there is one, else in the saved plan
    #[arg(long)]
    pub(crate) stripped: bool,
    /// Build the budget and the binning in, for a small device: in the header if there is one, else in -o
    #[arg(long, conflicts_with_all = ["stripped", "per_cell"])]
    pub(crate) prepared: bool,
    /// Prepare it for a device that shares its counts between two servers. No budget is built in
    #[arg(long, requires = "prepared")]
    pub(crate) for_shares: bool,
    /// List the integer queries and their noise; with --json, enough to recompute the guarantee
    #[arg(long)]
    pub(crate) strategy: bool,
    /// A public name for the measurement, of up to 32 bytes. With --ledger, a retry under it is free [default: random]
    #[arg(long, value_name = "TEXT")]
    pub(crate) tag: Option<String>,
    /// Save the short form, for a radio frame. Estimating from it needs the budget again
    #[arg(long)]
    pub(crate) packed: bool,
    /// How many releases to make [default: 100, and down to 10 for a very long stream]
    #[arg(long, value_name = "T", value_parser = value_parser!(u32).range(1..))]
    pub(crate) trials: Option<u32>,
    /// The same seed gives the same results [default: 0]
    #[arg(long, value_name = "S")]
    pub(crate) seed: Option<u64>,
    /// Also find the exact value, for up to 20 columns
    #[arg(long)]
    pub(crate) exact: bool,
    /// Colour only these columns, numbered from 0
    #[arg(long, value_name = "FILE")]
    pub(crate) columns: Option<PathBuf>,

    /// A public JSON file that gives each column its bins
    #[arg(long, value_name = "FILE", help_heading = "Reading files")]
    domain: Option<PathBuf>,
    /// What stands between fields: a mark, tab, space or none [default: recognised]
    #[arg(long, value_name = "C", help_heading = "Reading files")]
    delimiter: Option<Delimiter>,
    /// The decimal mark: point or comma [default: recognised]
    #[arg(long, value_name = "MARK", help_heading = "Reading files")]
    decimal: Option<Decimal>,
    /// The character set [default: UTF-8, UTF-16 or Windows-1252]
    #[arg(long, value_name = "NAME", help_heading = "Reading files")]
    encoding: Option<Encoding>,
    /// How a quote is written inside a record's value: doubled, or after a backslash as Spark does [default: double]
    #[arg(long, value_name = "HOW", help_heading = "Reading files")]
    #[arg(value_parser = one_of(&[Escape::Double, Escape::Backslash], escape_name))]
    escape: Option<Escape>,
    /// Whether the first row names the columns [default: recognised]
    #[arg(long, value_name = "yes|no", value_parser = BoolishValueParser::new(), hide_possible_values = true)]
    #[arg(help_heading = "Reading files")]
    header: Option<bool>,
    /// Whether the first column of a matrix or of counts names the rows [default: recognised]
    #[arg(long, value_name = "yes|no", value_parser = BoolishValueParser::new(), hide_possible_values = true)]
    #[arg(help_heading = "Reading files")]
    row_labels: Option<bool>,
    /// Lines to pass over at the top of each file
    #[arg(long, value_name = "N", default_value_t = 0, help_heading = "Reading files")]
    skip_rows: usize,
    /// Which sheet of a workbook to read [default: the first that is not hidden]
    #[arg(long, value_name = "NAME", help_heading = "Reading files")]
    sheet: Option<String>,
    /// Whether a row of only blank fields is a record [default: count if the domain gives every field a bin for blanks]
    #[arg(long, value_name = "RULE", help_heading = "Reading files")]
    #[arg(value_parser = one_of(&[BlankRows::Count, BlankRows::Skip], blank_rows_name))]
    blank_rows: Option<BlankRows>,

    /// Print one JSON object
    #[arg(long, help_heading = "General")]
    pub(crate) json: bool,
    /// Threads to use [default: one for each core]
    #[arg(long, value_name = "N", value_parser = value_parser!(u16).range(1..=1024), help_heading = "General")]
    threads: Option<u16>,
    /// Permit samplers whose guarantee is only tested; every output then says so
    #[arg(long, help_heading = "General")]
    pub(crate) allow_unproven: bool,

    #[arg(skip)]
    domain_text: Option<String>,
    #[arg(skip)]
    matrices: HashMap<PathBuf, Arc<Matrix>>,
    #[arg(skip)]
    files: HashMap<PathBuf, Arc<Zeroizing<Vec<u8>>>>,
    #[arg(skip)]
    listener: Option<Arc<dyn Listener>>,
}

impl Options {
    /// Reads options as a shell would, such as `--epsilon 1 --id-column 'user id'`. Nothing is expanded.
    pub fn new(text: &str) -> Result<Self> {
        let unclosed = || wrong("the options have a quote that is not closed", "quote them as for a shell");
        Self::from_words(shlex::split(text).ok_or_else(unclosed)?)
    }

    /// Reads options that are already split into words, so that no text needs quoting.
    pub fn from_words(words: impl IntoIterator<Item = impl Into<OsString> + Clone>) -> Result<Self> {
        let matches = Self::grammar().try_get_matches_from(words);
        matches.and_then(|matches| Self::from_arg_matches(&matches)).map_err(|error| {
            let message = error.to_string();
            let lines =
                message.lines().take_while(|line| !line.starts_with("Usage:") && !line.contains("--help"));
            let words: Vec<&str> = lines.flat_map(str::split_whitespace).collect();
            Error::input(words.join(" ").trim_start_matches("error: "))
        })
    }

    /// Every option, for the command to choose among.
    #[doc(hidden)]
    pub fn grammar() -> clap::Command {
        Self::command().mut_args(with_negative_numbers)
    }

    /// Gives the domain as JSON, in place of `--domain FILE`.
    pub fn set_domain(&mut self, json: &str) {
        self.domain_text = Some(json.to_owned());
    }

    /// Lets a matrix in memory stand in for the file `name`, in a workload, `--weights` or `--columns`.
    pub fn set_matrix(&mut self, name: &str, matrix: Matrix) {
        self.matrices.insert(name.into(), Arc::new(matrix));
    }

    /// Lets bytes in memory stand in for the file `name`, in `--key`, `--seal-to` or `--only`.
    pub fn set_file(&mut self, name: &str, bytes: &[u8]) {
        self.files.insert(name.into(), Arc::new(bytes.to_vec().into()));
    }

    /// Tells `listener` of progress and remarks as they come, and lets it cancel.
    pub fn set_listener(&mut self, listener: Arc<dyn Listener>) {
        self.listener = Some(listener);
    }
}

/// `-3` is then refused as a value out of range, and not as an unknown option.
fn with_negative_numbers(option: clap::Arg) -> clap::Arg {
    let takes_values = option.get_action().takes_values();
    option.allow_negative_numbers(takes_values)
}

/// Parses a value by its name, and lists the names for help and completion.
fn one_of<T: Copy + Send + Sync>(
    all: &'static [T],
    name: fn(T) -> &'static str,
) -> impl TypedValueParser<Value = T> {
    let named =
        move |text: String| all.iter().copied().find(|&value| name(value) == text).ok_or("unknown name");
    PossibleValuesParser::new(all.iter().map(|&value| name(value))).try_map(named)
}

pub fn neighbours_name(neighbours: Neighbours) -> &'static str {
    if neighbours == Neighbours::Replace { "replace" } else { "add-remove" }
}

pub fn server_name(server: Server) -> &'static str {
    if server == Server::A { "a" } else { "b" }
}

pub fn protect_name(protect: Protect) -> &'static str {
    if protect == Protect::Person { "person" } else { "row" }
}

pub fn objective_name(objective: Objective) -> &'static str {
    if objective == Objective::Worst { "worst" } else { "total" }
}

fn on_invalid_name(rule: OnInvalid) -> &'static str {
    match rule {
        OnInvalid::Error => "error",
        OnInvalid::Skip => "skip",
        OnInvalid::Clamp => "clamp",
    }
}

fn blank_rows_name(rule: BlankRows) -> &'static str {
    if rule == BlankRows::Count { "count" } else { "skip" }
}

fn escape_name(escape: Escape) -> &'static str {
    if escape == Escape::Backslash { "backslash" } else { "double" }
}
