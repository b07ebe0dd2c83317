//! The public list of columns, and the bins of each.

mod binning;
mod groups;
pub(crate) mod headings;
pub(crate) mod json;
pub(crate) mod parse;
mod readings;

use std::fmt::Write;
use std::ops::Range;
use std::path::Path;

use crate::error::{Error, Result, listed, quoted};
use crate::text::Format;
use crate::text::names::NameIndex;
use crate::text::number::Notation;
use binning::{Bins, LabelIndex};
pub(crate) use readings::{Meaning, Readings};

/// The label of the bin of blanks.
pub(crate) const MISSING: &str = "(missing)";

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
    /// Whether a last bin holds blanks.
    missing: bool,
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
        match *self.index.find(name) {
            [position] => Ok(position),
            _ => Err(Error::input(format!("the domain has no column {}", quoted(name)))
                .with_fix(format!("use one of {}", listed(self.names())))),
        }
    }

    pub(crate) fn has(&self, name: &str) -> bool {
        self.index.find(name).len() == 1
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

    /// The number of bins, with that of blanks.
    pub fn size(&self) -> u32 {
        self.bins.len() + u32::from(self.missing)
    }

    /// Whether the last bin holds blanks.
    pub fn has_missing(&self) -> bool {
        self.missing
    }

    /// A bin's name: its code, its label, an interval such as `[10,20)`, or `(missing)`.
    pub fn bin_label(&self, bin: u32) -> String {
        let mut label = String::new();
        self.write_bin(bin, &mut label);
        label
    }

    /// The least and greatest value of a bin, if it holds numbers.
    pub fn bounds(&self, bin: u32) -> Option<(f64, f64)> {
        let point = |value| (value, value);
        match &self.bins {
            _ if bin >= self.bins.len() => None,
            Bins::Codes(_) => Some(point(f64::from(bin))),
            Bins::Labels(index) => Notation::PLAIN.real(&index.labels()[bin as usize]).map(point),
            Bins::Edges { edges, .. } => Some((edges[bin as usize], edges[bin as usize + 1])),
        }
    }

    /// Whether every bin but that of blanks holds numbers.
    pub(crate) fn is_numeric(&self) -> bool {
        !matches!(self.bins, Bins::Labels(_)) || (0..self.bins.len()).all(|bin| self.bounds(bin).is_some())
    }

    /// What a record in each bin adds to `sum:COLUMN`. A blank adds 0.
    pub fn midpoints(&self) -> Result<Vec<f64>> {
        let midpoint = |bin| match self.bounds(bin).map(|(low, high)| f64::midpoint(low, high)) {
            Some(midpoint) if midpoint.is_finite() => Ok(midpoint),
            _ if bin == self.bins.len() => Ok(0.0),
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

    /// The values that the column takes, for a message.
    pub(crate) fn describe(&self) -> String {
        match &self.bins {
            Bins::Codes(size) => format!("a whole number from 0 to {}", size - 1),
            Bins::Labels(index) => format!("one of {}", listed(index.labels().iter().map(String::as_str))),
            Bins::Edges { edges, .. } => {
                format!("a number from {} to {}", Short(edges[0]), Short(edges[edges.len() - 1]))
            }
        }
    }

    pub(crate) fn write_bin(&self, bin: u32, out: &mut String) {
        match &self.bins {
            _ if bin >= self.bins.len() => out.push_str(MISSING),
            Bins::Codes(_) => write_code(bin, out),
            Bins::Labels(index) => out.push_str(&index.labels()[bin as usize]),
            Bins::Edges { .. } => self.write_range(Some(bin), bin, out),
        }
    }

    /// Names the bins `first..=last`, or all up to `last`.
    pub(crate) fn write_range(&self, first: Option<u32>, last: u32, out: &mut String) {
        let count = self.bins.len();
        if first == Some(count) {
            return out.push_str(MISSING);
        }
        let top = last.min(count - 1);
        if let Bins::Edges { edges, .. } = &self.bins {
            let high = Short(edges[top as usize + 1]);
            let closed = top + 1 == count;
            let _ = match first.map(|first| Short(edges[first as usize])) {
                Some(low) => write!(out, "[{low},{high}{}", if closed { ']' } else { ')' }),
                None => write!(out, "{}{high}", if closed { "<=" } else { "<" }),
            };
        } else {
            first.inspect(|&first| self.write_bin(first, out));
            out.push_str(if first.is_some() { ".." } else { "<=" });
            self.write_bin(top, out);
        }
        if last > top {
            out.push('+');
            out.push_str(MISSING);
        }
    }

    /// The last bin of the prefix that has this label.
    pub(crate) fn last_bin_of_prefix(&self, label: &str) -> Option<u32> {
        let end = self.bin_text(label.strip_prefix("<=").or(label.strip_prefix('<'))?, false)?;
        let has_label = |&bin: &u32| {
            let mut own = String::new();
            self.write_range(None, bin, &mut own);
            own == label
        };
        // An open end is the first value of the next bin.
        [end, end.saturating_sub(1)].into_iter().find(has_label)
    }

    /// A nameless column of codes, for an axis that has no domain.
    pub(crate) fn codes(size: u32) -> Self {
        Self { name: String::new(), bins: Bins::Codes(size), missing: false, groups: Vec::new() }
    }
}

/// Several times faster than `write!`, which matters over tens of millions of labels.
fn write_code(code: u32, out: &mut String) {
    if code >= 10 {
        write_code(code / 10, out);
    }
    out.push(char::from(b'0' + (code % 10) as u8));
}

/// Shows a number in full, with an exponent only where it would be a long run of zeros.
struct Short(f64);

impl std::fmt::Display for Short {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let plain = self.0 == 0.0 || (1e-6..1e16).contains(&self.0.abs());
        if plain { write!(f, "{}", self.0) } else { write!(f, "{:e}", self.0) }
    }
}
