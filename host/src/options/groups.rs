//! Options that several commands share.

use std::path::PathBuf;

use crate::{Decimal, Delimiter, Domain, Encoding, Format, OnInvalid};
use clap::builder::{BoolishValueParser, PossibleValuesParser, TypedValueParser};
use clap::{Args, value_parser};
use geodp::{Contributions, EstimateOptions, Method, Neighbours, Objective, PrivacyLoss, Projection};

use crate::files::Files;
use crate::report::words::{neighbours_name, objective_name};
use crate::stop::{Result, wrong};

/// Parses a value by its name, and lists the names for help and completion.
fn one_of<T: Copy + Send + Sync>(
    all: &'static [T],
    name: fn(T) -> &'static str,
) -> impl TypedValueParser<Value = T> {
    let named =
        move |text: String| all.iter().copied().find(|&value| name(value) == text).ok_or("unknown name");
    PossibleValuesParser::new(all.iter().map(|&value| name(value))).try_map(named)
}

#[derive(Args)]
#[command(next_help_heading = "Budget")]
pub struct Budget {
    /// Privacy loss: smaller is more private. Alone, it asks for a pure guarantee
    #[arg(long, value_name = "E", allow_hyphen_values = true)]
    pub epsilon: Option<f64>,
    /// With --epsilon, the slack in the guarantee: keep it far below one over the number of people
    #[arg(long, value_name = "D", allow_hyphen_values = true)]
    pub delta: Option<f64>,
    /// Privacy loss in zero-concentrated differential privacy (zCDP)
    #[arg(long, value_name = "R", allow_hyphen_values = true)]
    pub rho: Option<f64>,
    /// Hide adding or removing a person's rows, or also replacing them with any others
    #[arg(long, default_value = "add-remove", value_name = "KIND")]
    #[arg(value_parser = one_of(&[Neighbours::AddRemove, Neighbours::Replace], neighbours_name))]
    pub neighbours: Neighbours,
}

impl Budget {
    pub fn loss(&self) -> Result<PrivacyLoss> {
        let choices = "pass --epsilon E, --epsilon E --delta D, or --rho R";
        let loss = match (self.epsilon, self.delta, self.rho) {
            (Some(epsilon), None | Some(0.0), None) => PrivacyLoss::Pure { epsilon },
            (Some(epsilon), Some(delta), None) => PrivacyLoss::Approximate { epsilon, delta },
            (None, None, Some(rho)) => PrivacyLoss::Zcdp { rho },
            (None, None, None) => return Err(wrong("there is no privacy budget, and no default", choices)),
            (None, Some(_), None) => return Err(wrong("--delta needs --epsilon", choices)),
            (.., Some(_)) => return Err(wrong("--rho does not go with --epsilon or --delta", choices)),
        };
        Ok(geodp::Budget::new(loss)?.loss())
    }
}

/// What `plan` and `inspect` assume, and what else they are asked.
#[derive(Args)]
#[command(next_help_heading = "Budget")]
pub struct Forecast {
    /// The most records that one person will have
    #[arg(long, value_name = "K", default_value_t = 1, allow_negative_numbers = true)]
    #[arg(value_parser = value_parser!(u32).range(1..))]
    pub contributions: u32,
    /// Find the least budget with this standard error. A budget that is given only picks the kind, and delta
    #[arg(long, value_name = "E", allow_hyphen_values = true)]
    pub target_error: Option<f64>,
    /// Also give the guarantee for a person who is in this many such releases
    #[arg(long, value_name = "N", value_parser = value_parser!(u32).range(1..), allow_negative_numbers = true)]
    pub releases: Option<u32>,
}

impl Forecast {
    /// The budget to plan with. A target stands in for its size.
    pub fn starting_loss(&self, budget: &Budget, needs_gaussian: bool) -> Result<PrivacyLoss> {
        match self.target_error {
            Some(target) if !(target > 0.0 && target.is_finite()) => {
                Err(wrong("--target-error must be a positive number", "give it in the answers' own units"))
            }
            Some(_) if budget.epsilon.is_none() && budget.rho.is_none() => match budget.delta {
                None if needs_gaussian => Budget { rho: Some(0.5), ..*budget }.loss(),
                _ => Budget { epsilon: Some(1.0), ..*budget }.loss(),
            },
            _ => budget.loss(),
        }
    }

    pub fn contributions(&self) -> Result<Contributions> {
        Ok(Contributions::assumed(self.contributions)?)
    }
}

#[derive(Args)]
#[command(next_help_heading = "Data")]
pub struct Data {
    /// Files with a header and a row for each record; - is standard input
    #[arg(long, value_name = "FILE", num_args = 1..)]
    pub records: Vec<PathBuf>,
    /// One count for each cell, as text or .npy
    #[arg(long, value_name = "FILE")]
    pub counts: Option<PathBuf>,
    /// Saved tallies, which are merged
    #[arg(long, value_name = "FILE", num_args = 1..)]
    pub tally: Vec<PathBuf>,
    /// The most records that one person has [default: 1]
    #[arg(long, value_name = "K", value_parser = value_parser!(u32).range(1..), allow_negative_numbers = true)]
    pub contributions: Option<u32>,
    /// Enforce that limit: keep a random K of the records with each value in this column
    #[arg(long, value_name = "NAME")]
    pub id_column: Option<String>,
    /// Declare that the tallies share no person, so that their limits need not be added
    #[arg(long)]
    pub disjoint_people: bool,
    /// What to do with a record that has a value outside the domain
    #[arg(long, value_name = "RULE", default_value = "error")]
    #[arg(value_parser = PossibleValuesParser::new(["error", "skip", "clamp"]).try_map(|rule| rule.parse::<OnInvalid>()))]
    pub on_invalid: OnInvalid,
}

#[derive(Args)]
#[command(next_help_heading = "Planning")]
pub struct Extras {
    /// More queries under the same budget; the weight multiplies their variance in the objective
    #[arg(long, value_name = "WORKLOAD[@WEIGHT]")]
    pub also: Vec<String>,
    /// One positive number for each query, which multiplies its variance in the objective
    #[arg(long, value_name = "FILE")]
    pub weights: Option<PathBuf>,
}

#[derive(Args)]
#[command(next_help_heading = "Planning")]
pub struct Planning {
    #[command(flatten)]
    pub extras: Extras,
    /// How the noise is shaped [default: auto]
    #[arg(long, value_parser = one_of(Method::ALL, Method::name))]
    pub method: Option<Method>,
    /// Which variance to make small: the sum over the queries, or the largest [default: total]
    #[arg(long, value_parser = one_of(&[Objective::Total, Objective::Worst], objective_name))]
    pub objective: Option<Objective>,

    /// Answer with the median of this many runs that share the budget [default: 1]
    #[arg(long, value_name = "L", allow_negative_numbers = true)]
    pub copies: Option<u32>,
}

#[derive(Args)]
#[command(next_help_heading = "Estimating")]
pub struct Estimating {
    /// Fit the answers to what real data could give: less error, but biased. Try nearest first
    #[arg(long, default_value = "none", value_parser = one_of(Projection::ALL, Projection::name))]
    pub projection: Projection,
    /// A public bound on the number of records, for the projection. A wrong one costs only accuracy
    #[arg(long, value_name = "N", allow_negative_numbers = true)]
    pub max_records: Option<u64>,
    /// Stop the projection after this many iterations
    #[arg(long, value_name = "N", allow_negative_numbers = true)]
    pub max_iterations: Option<u32>,
    /// Widen the 95% intervals so that they cover all the true answers at once
    #[arg(long)]
    pub simultaneous: bool,
}

impl Estimating {
    pub fn options(&self) -> EstimateOptions {
        let mut options = EstimateOptions::default();
        options.projection = self.projection;
        options.max_records = self.max_records;
        options.max_iterations = self.max_iterations;
        options.simultaneous = self.simultaneous;
        options
    }
}

#[derive(Args)]
#[command(next_help_heading = "Results")]
pub struct Results {
    /// Write the answers to a file, and not to standard output
    #[arg(long, short, value_name = "FILE")]
    pub output: Option<PathBuf>,
    /// Add these quantiles of each CDF, such as 0.25,0.5,0.75
    #[arg(long, value_name = "LEVELS", value_delimiter = ',', allow_negative_numbers = true)]
    pub quantiles: Vec<f64>,
    /// Add this column's mean, for each group that sum:COLUMN is split by
    #[arg(long, value_name = "COLUMN")]
    pub mean: Vec<String>,
    /// Write the histogram that the projection fitted
    #[arg(long, value_name = "FILE")]
    pub histogram: Option<PathBuf>,
    /// Draw the answers with their error band, or a heat map for two attributes
    #[arg(long, value_name = "FILE.svg")]
    pub plot: Option<PathBuf>,
}

#[derive(Args)]
#[command(next_help_heading = "Reading files")]
pub struct Reading {
    /// A public JSON file that gives each column its bins
    #[arg(long, value_name = "FILE")]
    pub domain: Option<PathBuf>,
    /// What stands between fields: a mark, tab, space or none [default: recognised]
    #[arg(long, value_name = "C")]
    delimiter: Option<Delimiter>,
    /// The decimal mark: point or comma [default: recognised]
    #[arg(long, value_name = "MARK")]
    decimal: Option<Decimal>,
    /// The character set [default: UTF-8, UTF-16 or Windows-1252]
    #[arg(long, value_name = "NAME")]
    encoding: Option<Encoding>,
    /// Whether the first row names the columns [default: recognised]
    #[arg(long, value_name = "yes|no", value_parser = BoolishValueParser::new(), hide_possible_values = true)]
    header: Option<bool>,
    /// Whether the first column of a matrix or of counts names the rows [default: recognised]
    #[arg(long, value_name = "yes|no", value_parser = BoolishValueParser::new(), hide_possible_values = true)]
    row_labels: Option<bool>,
    /// Lines to pass over at the top of each file
    #[arg(long, value_name = "N", default_value_t = 0, allow_negative_numbers = true)]
    skip_rows: usize,
}

impl Reading {
    pub fn format(&self) -> Format {
        let mut format = Format::default();
        (format.delimiter, format.decimal, format.encoding) = (self.delimiter, self.decimal, self.encoding);
        (format.header, format.row_labels, format.skip_rows) = (self.header, self.row_labels, self.skip_rows);
        format
    }

    pub fn read_domain(&self, files: &Files) -> Result<Option<Domain>> {
        let Some(path) = &self.domain else { return Ok(None) };
        files.input(path)?;
        Ok(Some(Domain::read(path, &self.format())?))
    }
}
