//! The public list of columns, and the bins of each.

mod binning;
mod extras;
mod groups;
pub(crate) mod headings;
pub(crate) mod json;
mod naming;
pub(crate) mod parse;
mod readings;
mod spellings;
mod time;
mod values;

use std::ops::Range;
use std::path::Path;

use crate::error::{Error, Result, listed, quoted};
use crate::text::Format;
use crate::text::names::NameIndex;
use crate::text::number::Notation;
use binning::Bins;
use extras::Missing;
pub(crate) use extras::is_common_blank;
pub(crate) use readings::{Meaning, Readings};
use spellings::Spellings;
pub(crate) use time::{DAY, Time, Written};

/// The label of the bin of blanks.
pub(crate) const MISSING: &str = "(missing)";
/// The label of the bin of other values.
pub(crate) const OTHER: &str = "(other)";
/// The remedy for a time in a column that takes none.
pub(crate) const GIVE_TIME_BINS: &str =
    r#"give the column bins of time, like {"from": "2026-01-01", "to": "2026-12-31", "every": "day"}"#;

/// The columns that records may have. It is public, and never inferred from data.
#[derive(Clone, Debug)]
pub struct Domain {
    columns: Vec<Column>,
    index: NameIndex,
}

/// One column's bins.
#[derive(Clone, Debug)]
pub struct Column {
    name: String,
    bins: Bins,
    /// Whether a bin after those holds every other value.
    has_other: bool,
    /// What a last bin holds beside blanks, if there is one.
    missing: Option<Missing>,
    spellings: Spellings,
    /// The times that stand for a blank, in seconds.
    blank_times: Vec<i64>,
    /// If every label is a date, the bin for the first second of each.
    days: foldhash::HashMap<i64, u32>,
    groups: Vec<Group>,
}

/// A named set of bins, as sorted runs that do not touch.
#[derive(Clone, Debug)]
pub(crate) struct Group {
    pub name: String,
    pub bins: Vec<Range<u32>>,
}

impl Domain {
    /// Reads a domain file.
    pub fn read(path: &Path, format: &Format) -> Result<Self> {
        json::read(path, format).and_then(|text| Self::from_json(&text)).map_err(|error| error.in_file(path))
    }

    /// Parses the text of a domain file.
    pub fn from_json(text: &str) -> Result<Self> {
        parse::domain(&json::parse(text, r#"a domain looks like {"age": 100, "sex": ["F", "M"]}"#)?)
    }

    /// The canonical text: the same for files that differ only in layout, and read back as this domain.
    pub fn to_json(&self) -> String {
        self.to_value().to_string()
    }

    pub(crate) fn to_value(&self) -> serde_json::Value {
        parse::canonical(self)
    }

    /// The columns, in the file's order.
    pub fn columns(&self) -> &[Column] {
        &self.columns
    }

    /// The column of this name, in any letter case.
    pub fn column(&self, name: &str) -> Result<&Column> {
        self.position(name).map(|position| &self.columns[position])
    }

    pub(crate) fn position(&self, name: &str) -> Result<usize> {
        match *self.find(name) {
            [position] => Ok(position),
            _ => Err(Error::input(format!("the domain has no column {}", quoted(name)))
                .with_fix(format!("use one of {}", listed(self.names())))),
        }
    }

    pub(crate) fn has(&self, name: &str) -> bool {
        self.find(name).len() == 1
    }

    /// A name may stand in double quotes, which keep its marks apart from those of a workload.
    fn find(&self, name: &str) -> &[usize] {
        let bare = name.trim().strip_prefix('"').and_then(|rest| rest.strip_suffix('"'));
        match (self.index.find(name), bare) {
            ([], Some(bare)) => self.index.find(bare),
            (found, _) => found,
        }
    }

    pub(crate) fn names(&self) -> impl Iterator<Item = &str> {
        self.columns.iter().map(Column::name)
    }
}

impl Column {
    /// The name, as the domain spells it.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The number of bins, with those of other values and of blanks.
    pub fn size(&self) -> u32 {
        self.bins.len() + u32::from(self.has_other) + u32::from(self.has_missing())
    }

    /// Whether the last bin holds blanks.
    pub fn has_missing(&self) -> bool {
        self.missing.is_some()
    }

    /// The number of bins that have an order: all but those of other values and of blanks, which come last.
    pub(crate) fn ordered_bins(&self) -> u32 {
        self.bins.len()
    }

    pub(crate) fn is_time(&self) -> bool {
        matches!(self.bins, Bins::Times(_))
    }

    /// The format that the domain states for a column of times.
    pub(crate) fn time_format(&self) -> Option<&str> {
        if let Bins::Times(times) = &self.bins { times.format() } else { None }
    }

    /// The time that a value is read as, whether or not it has a bin.
    pub(crate) fn time_of(&self, text: &str, notation: Notation) -> Option<Written> {
        match &self.bins {
            Bins::Times(times) => times.read_text(text, notation),
            _ => Written::read(text).filter(|_| notation.real(text).is_none()),
        }
    }

    /// Whether any time has a bin: it holds times, or its labels are dates.
    pub(crate) fn takes_times(&self) -> bool {
        self.is_time() || !self.days.is_empty()
    }

    /// The least and greatest value of a bin, if it holds numbers.
    pub fn bounds(&self, bin: u32) -> Option<(f64, f64)> {
        let point = |value| (value, value);
        match &self.bins {
            _ if bin >= self.bins.len() => None,
            Bins::Codes(_) => Some(point(f64::from(bin))),
            Bins::Labels(labels) => Notation::PLAIN.real(&labels[bin as usize]).map(point),
            Bins::Times(_) => None,
            Bins::Edges { edges, .. } => Some((edges[bin as usize], edges[bin as usize + 1])),
        }
    }

    /// Whether every ordered bin holds numbers.
    pub(crate) fn is_numeric(&self) -> bool {
        matches!(self.bins, Bins::Codes(_) | Bins::Edges { .. })
            || (0..self.bins.len()).all(|bin| self.bounds(bin).is_some())
    }

    /// What a record in each bin adds to `sum:COLUMN`. Other values and blanks add 0.
    pub fn midpoints(&self) -> Result<Vec<f64>> {
        if self.is_time() {
            return Err(Error::input("times have no sum or mean")
                .with_fix("for a typical time, ask for its prefix with --quantiles 0.5")
                .in_column(quoted(&self.name)));
        }
        let midpoint = |bin| match self.bounds(bin).map(|(low, high)| f64::midpoint(low, high)) {
            Some(midpoint) if midpoint.is_finite() => Ok(midpoint),
            _ if bin >= self.bins.len() => Ok(0.0),
            _ => {
                Err(Error::input(format!("the bin {} has no midpoint to sum", quoted(&self.bin_label(bin))))
                    .with_fix("give the column codes, numbers as labels, or finite edges")
                    .in_column(quoted(&self.name)))
            }
        };
        (0..self.size()).map(midpoint).collect()
    }

    /// The largest half-width of a bin: how far a value in the domain can be from its midpoint.
    pub fn binning_error(&self) -> f64 {
        let Bins::Edges { edges, .. } = &self.bins else { return 0.0 };
        edges.windows(2).map(|pair| pair[1] / 2.0 - pair[0] / 2.0).fold(0.0, f64::max)
    }

    pub(crate) fn groups(&self) -> &[Group] {
        &self.groups
    }

    /// The same bins, with these groups in place of its own.
    pub(crate) fn regrouped(&self, groups: &serde_json::Value) -> Result<Self> {
        Ok(Self { groups: groups::parse(self, groups)?, ..self.clone() })
    }

    /// A nameless column of codes, for an axis that has no domain.
    pub(crate) fn codes(size: u32) -> Self {
        Self::new("", Bins::Codes(size))
    }

    fn new(name: &str, bins: Bins) -> Self {
        Self {
            name: name.to_owned(),
            bins,
            has_other: false,
            missing: None,
            spellings: Spellings::default(),
            blank_times: Vec::new(),
            days: foldhash::HashMap::default(),
            groups: Vec::new(),
        }
    }
}
