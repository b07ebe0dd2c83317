//! Which bins the labels along one side of a table name.

use std::collections::HashSet;

use super::binning::Bins;
use super::time::looks_like_time;
use super::{Column, GIVE_TIME_BINS, MISSING, OTHER, is_common_blank};
use crate::error::{Error, Result, quoted};
use crate::text::names;
use crate::text::number::{Notation, truth};

/// The remedy for a label that seems to mark a total.
pub(crate) const LEAVE_OUT_TOTALS: &str = "leave out totals, or if it is a value, list it in the domain";
/// The remedy for numbers that were not meant as values of the column that they are named for.
pub(crate) const UNNAME: &str = "take the column's name off the labels if they only number its bins";

/// Whether a table must list every bin.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Coverage {
    Complete,
    /// Bins may be left out, as when records are grouped.
    Sparse,
}

/// Where each of a side's labels belongs.
pub(crate) struct Order {
    pub bins: Vec<u32>,
    pub is_by_position: bool,
    /// It quotes no label, since the labels of counts may be private.
    pub warning: Option<String>,
}

impl Column {
    /// The bin of each label: the one that it names, or where the labels name none, the one at its position.
    pub(crate) fn order_of(&self, labels: &[&str], coverage: Coverage) -> Result<Order> {
        let is_complete = labels.len() == self.size() as usize;
        let with_others = || {
            let may_have_others = coverage == Coverage::Sparse && self.has_other && !is_index(labels);
            let bin = |label: &&str| self.bin_of_group(names::trim(label), Notation::PLAIN);
            may_have_others.then(|| labels.iter().map(bin).collect())?
        };
        let Some(bins) = self.bins_named(labels).or_else(with_others) else {
            return if is_complete { self.by_position(labels) } else { Err(self.stray(labels)) };
        };
        self.order_by(bins, labels, coverage)
    }

    /// The same for labels under this column's name. Which of them occur may be private, so a value of the column
    /// falls in its own bin whatever the others are, or else all are refused.
    ///
    /// The exception is a table that lists every bin by its number or its right edge, which is a layout in its own right.
    pub(crate) fn order_of_values(&self, labels: &[&str], coverage: Coverage) -> Result<Order> {
        if coverage == Coverage::Complete && self.seem_to_number_bins(labels) {
            let warning = format!(
                "the labels given for {} number its bins, so the counts were taken by position; if they are values that \
                 records were grouped by, that is wrong and not private, so give them in long form with an index column",
                self.title()
            );
            return self.by_position(labels).map(|order| Order { warning: Some(warning), ..order });
        }
        let bins: Vec<Option<u32>> =
            labels.iter().map(|label| self.bin_of_group(names::trim(label), Notation::PLAIN)).collect();
        let is_in_place = labels.len() == self.size() as usize
            && bins.iter().zip(0..).all(|(bin, at)| bin.is_none_or(|bin| bin == at));
        let order = match bins.iter().position(Option::is_none) {
            None => self.order_by(bins.into_iter().flatten().collect(), labels, coverage),
            Some(_) if is_in_place => self.by_position(labels),
            Some(stray) => Err(self.stray_group(names::trim(labels[stray]))),
        };
        match order {
            Ok(order) if order.is_by_position => Ok(order),
            Ok(order) => Ok(Order { warning: self.value_warning(labels), ..order }),
            Err(error) if self.seem_to_number_bins(labels) => Err(error
                .with_fix("give values in long form, with a row for each group")
                .with_other_fix(UNNAME)),
            Err(error) => Err(error),
        }
    }

    /// Whether they would be taken by position, and without doubt, if they had no name.
    pub(crate) fn seem_to_number_bins(&self, labels: &[&str]) -> bool {
        self.order_of(labels, Coverage::Complete)
            .is_ok_and(|order| order.is_by_position && order.warning.is_none())
    }

    /// What to check about distinct labels that were read as values.
    pub(crate) fn value_warning(&self, labels: &[&str]) -> Option<String> {
        let numbering = || format!("the labels given for {} were read as its values; {UNNAME}", self.title());
        self.open_edge_warning(labels).or_else(|| self.seem_to_number_bins(labels).then(numbering))
    }

    fn order_by(&self, bins: Vec<u32>, labels: &[&str], coverage: Coverage) -> Result<Order> {
        let is_complete = labels.len() == self.size() as usize;
        let mut seen = HashSet::new();
        let mut spelled = HashSet::new();
        // Grouping keeps two spellings of a bin apart, and they add up. So it does null and empty text, which look alike.
        let is_repeat = |(at, bin): (usize, _)| match coverage {
            Coverage::Complete => !seen.insert(bin),
            Coverage::Sparse => !labels[at].is_empty() && !spelled.insert(labels[at]),
        };
        if let Some(at) = bins.iter().enumerate().position(is_repeat) {
            let cause = format!("the bin {} of {} is named twice", quoted(labels[at]), self.title());
            return Err(Error::input(cause).with_fix("give each bin once"));
        }
        if !is_complete && coverage == Coverage::Complete {
            let absent = (0..self.size()).find(|bin| !seen.contains(bin)).unwrap_or_default();
            let cause =
                format!("the bin {} of {} is left out", quoted(&self.bin_label(absent)), self.title());
            return Err(Error::input(cause).with_fix("list every bin, with 0 for an empty one"));
        }
        let warning = self.open_edge_warning(labels);
        Ok(Order { bins, is_by_position: false, warning })
    }

    fn open_edge_warning(&self, labels: &[&str]) -> Option<String> {
        let is_right_closed = |label: &&str| label.starts_with('(') && Interval::ends(label).is_some();
        (self.is_known_by_edges() && labels.iter().any(is_right_closed)).then(|| {
            format!(
                "the intervals given for {} leave out their left edges, but its bins hold them; \
                 cut with right=False if a value can lie on an edge",
                self.title()
            )
        })
    }

    /// The bin of a group of records that all have this trimmed value, or whose bin has this name.
    pub(crate) fn bin_of_group(&self, label: &str, notation: Notation) -> Option<u32> {
        let own = self.own_bin_of_text(label, notation, false).or_else(|| self.bin_named(label));
        let is_other = !(label.is_empty() || label == MISSING || is_total(label));
        own.or(self.bin_other().filter(|_| is_other))
    }

    /// Why a group has no bin.
    pub(crate) fn stray_group(&self, label: &str) -> Error {
        let fix = match label {
            "" => r#"leave out totals, or give the column "missing": true"#.to_owned(),
            _ if is_total(label) => LEAVE_OUT_TOTALS.to_owned(),
            _ if is_common_blank(label) => {
                r#"give the column "missing": "common" if it stands for a blank"#.to_owned()
            }
            _ if self.is_time() && self.time_of(label, Notation::PLAIN).is_none() => {
                r#"write it like 2026-05-01, or state a format such as "format": "%d/%m/%Y" or "format": "spreadsheet""#
                    .to_owned()
            }
            _ if !self.takes_times() && self.time_of(label, Notation::PLAIN).is_some() => GIVE_TIME_BINS.to_owned(),
            _ => format!(r#"make each label {}, or give the column "other": true"#, self.describe()),
        };
        self.stray(&[label]).with_fix(fix)
    }

    /// The bin of each label, if every one names a bin.
    pub(crate) fn bins_named(&self, labels: &[&str]) -> Option<Vec<u32>> {
        let named: Option<Vec<u32>> = labels.iter().map(|label| self.bin_named(label)).collect();
        // A number inside a bin may as well be a code. It names the bin only if each bin gets one.
        named.or_else(|| {
            let inside = |label: &&str| self.bin_of_group(names::trim(label), Notation::PLAIN);
            let bins: Vec<u32> = labels.iter().map(inside).collect::<Option<_>>()?;
            let distinct: HashSet<&u32> = bins.iter().collect();
            (distinct.len() == bins.len() && bins.len() == self.size() as usize).then_some(bins)
        })
    }

    /// The bin that a label names, whatever the other labels are.
    pub(crate) fn bin_named(&self, label: &str) -> Option<u32> {
        let label = names::trim(label);
        let bin_of = |text: &str| self.own_bin_of_text(text, Notation::PLAIN, false);
        let own = match &self.bins {
            _ if label.is_empty() => None,
            Bins::Edges { edges, .. } => match Interval::parse(label) {
                Some(interval) => interval.bin(edges),
                None => bin_of(label).filter(|&bin| {
                    bin >= self.bins.len() || edges.get(bin as usize) == number(label).as_ref()
                }),
            },
            Bins::Times(times) => {
                match Interval::ends(label).map(|ends| ends.map(|end| times.edge_at(end.trim()))) {
                    Some([Some(first), Some(next)]) if first + 1 == next => Some(first),
                    _ => bin_of(label),
                }
            }
            _ => bin_of(label).or_else(|| bin_of(&truth(label)?.to_string())),
        };
        own.or_else(|| self.bin_other().filter(|_| label == OTHER))
            .or_else(|| self.bin_blank().filter(|_| label.is_empty() || label == MISSING))
    }

    /// Whether the same labels name the bins of both columns.
    pub(crate) fn has_bins_of(&self, other: &Self) -> bool {
        self.size() == other.size()
            && (0..other.size()).all(|bin| self.bin_named(&other.bin_label(bin)).is_some())
    }

    /// The column, for a message.
    pub(crate) fn title(&self) -> String {
        if self.name.is_empty() { format!("an axis of {} cells", self.size()) } else { quoted(&self.name) }
    }

    /// Refuses times that name no bin. They may be in any order, or of other days, so their position says nothing.
    pub(crate) fn check_times(&self, labels: &[&str]) -> Result<()> {
        let is_stray = |label: &&str| looks_like_time(label) && self.bin_named(label).is_none();
        let may_be_times = self.takes_times() && !is_index(labels);
        let stray = labels.iter().map(|label| names::trim(label)).filter(|_| may_be_times).find(is_stray);
        stray.map_or(Ok(()), |label| Err(self.stray_group(label)))
    }

    /// For a full set of labels that do not all name bins.
    fn by_position(&self, labels: &[&str]) -> Result<Order> {
        let named: Vec<Option<u32>> = labels.iter().map(|label| self.bin_named(label)).collect();
        let matches = named.iter().flatten().count();
        let is_in_place = named.iter().zip(0..).all(|(bin, at)| bin.is_none_or(|bin| bin == at));
        let ends_in_blanks = self.has_missing() && named.last() == Some(&self.bin_blank());
        let filled = &labels[..labels.len() - usize::from(ends_in_blanks)];
        self.check_times(filled)?;

        let is_confirmed = match (&self.bins, rising(filled)) {
            // Numbers may be counted from 1, or name a bin by its right edge. A label has no such excuse.
            (Bins::Labels(_), _) if is_in_place && is_index(filled) => true,
            (Bins::Labels(_), _) if matches > 0 => return Err(self.stray(labels)),
            (_, Some(_)) if is_index(filled) => true,
            (Bins::Edges { edges, .. }, Some(numbers)) if numbers == edges[1..] => true,
            (_, Some(numbers)) => {
                // Codes with one that is far off, as in 0, 1, 99, are not another scale.
                let is_scale = is_even(&numbers) || 2 * matches <= labels.len();
                if !is_scale && !self.name.is_empty() {
                    return Err(self.stray(labels));
                }
                is_scale && self.name.is_empty()
            }
            _ if matches == 0 && !are_shuffled_intervals(labels) => false,
            _ if is_in_place && self.are_bands(labels, &named) => false,
            _ => return Err(self.stray(labels)),
        };
        let warning = (!is_confirmed).then(|| {
            format!(
                "the labels given for {} do not name its bins, so the values were taken by position; check their order",
                self.title()
            )
        });
        Ok(Order { bins: (0..self.size()).collect(), is_by_position: true, warning })
    }

    /// Whether each label that names no bin has a number from the bin at its position, as `1-4` and `65+` do.
    fn are_bands(&self, labels: &[&str], named: &[Option<u32>]) -> bool {
        let is_band = |label: &str, bin: u32| {
            let mut numbers = label.split(|c: char| !c.is_ascii_digit() && c != '.').filter_map(number);
            let first = numbers.next().filter(|_| number(label).is_none());
            first.zip(self.bounds(bin)).is_some_and(|(first, (low, high))| {
                let is_open_below = bin == 0 && first == high + 1.0;
                (low..=high).contains(&first) || is_open_below
            })
        };
        labels.iter().zip(named).zip(0..).all(|((label, bin), at)| bin.is_some() || is_band(label, at))
    }

    /// Names the first label that is not a bin.
    pub(crate) fn stray(&self, labels: &[&str]) -> Error {
        let stray = labels.iter().find(|label| self.bin_named(label).is_none()).unwrap_or(&"");
        let wanted = match self.bins {
            Bins::Edges { .. } => format!("a left edge or an interval such as {}", self.bin_label(0)),
            _ => self.describe(),
        };
        let label =
            if stray.is_empty() { "a blank label".into() } else { format!("the label {}", quoted(stray)) };
        Error::input(format!("{label} names no bin of {}", self.title()))
            .with_fix(format!("leave out totals, and make each label {wanted}"))
    }
}

/// The rows of headings in which most labels are bins, or else the header. The others are titles or units.
pub(crate) fn telling<'a>(
    header: Option<&'a [String]>,
    upper: &'a [Vec<String>],
    is_bin: impl Fn(&str) -> bool,
) -> Vec<&'a [String]> {
    let is_telling = |row: &&[String]| {
        2 * row.iter().filter(|label| !label.is_empty() && is_bin(label)).count() > row.len()
    };
    let rows: Vec<&[String]> = upper.iter().map(Vec::as_slice).chain(header).filter(is_telling).collect();
    if rows.is_empty() { header.into_iter().collect() } else { rows }
}

/// Whether a label is what pandas, SQL or a spreadsheet puts on a row of totals.
pub(crate) fn is_total(label: &str) -> bool {
    let label = label.to_ascii_lowercase();
    let mut words = label.split(|c: char| !c.is_alphanumeric()).filter(|word| !word.is_empty());
    let mut ends = words.next().into_iter().chain(words.next_back());
    ends.any(|word| ["total", "totals", "subtotal", "subtotals"].contains(&word))
        || ["all", "all:", "(all)", "*"].contains(&label.as_str())
        || label.starts_with("all ")
}

/// Whether the labels are 0, 1, 2, … or 1, 2, 3, ….
pub(crate) fn is_index(labels: &[&str]) -> bool {
    let counts_from =
        |from: u32| labels.iter().zip(from..).all(|(label, at)| number(label) == Some(at.into()));
    counts_from(0) || counts_from(1)
}

/// The labels as numbers, if each is above the one before.
pub(crate) fn rising(labels: &[&str]) -> Option<Vec<f64>> {
    let numbers: Vec<f64> = labels.iter().map(|label| number(label)).collect::<Option<_>>()?;
    numbers.is_sorted_by(|a, b| a < b).then_some(numbers)
}

/// A label's value, if it is a number.
pub(crate) fn number(label: &str) -> Option<f64> {
    Notation::PLAIN.real(names::trim(label))
}

fn is_even(numbers: &[f64]) -> bool {
    numbers.windows(3).all(|three| {
        let step = three[1] - three[0];
        (three[2] - three[1] - step).abs() <= 1e-9 * step
    })
}

/// Intervals that are out of order cannot be in the order of the bins, whatever their edges.
fn are_shuffled_intervals(labels: &[&str]) -> bool {
    !labels.iter().filter_map(|label| Interval::parse(label)).map(|interval| interval.low).is_sorted()
}

/// `[10,20)`, or `(10.0, 20.0]` as pandas and R write it.
struct Interval {
    low: f64,
    high: f64,
}

impl Interval {
    fn ends(label: &str) -> Option<[&str; 2]> {
        label.strip_prefix(['[', '('])?.strip_suffix([']', ')'])?.split_once(',').map(Into::into)
    }

    fn parse(label: &str) -> Option<Self> {
        let [low, high] = Self::ends(label)?;
        Some(Self { low: low.trim().parse().ok()?, high: high.trim().parse().ok()? })
    }

    /// The bin with these edges. pandas rounds edges to three decimals, and lowers the first by 0.001.
    fn bin(&self, edges: &[f64]) -> Option<u32> {
        let above = edges.partition_point(|&edge| edge < self.low);
        let fits = |&bin: &usize| {
            let Some(&[low, high]) = edges.get(bin..bin + 2) else { return false };
            let is_near = |own: f64, edge: f64, rounding: f64| {
                own == edge || (own - edge).abs() <= rounding.min((high - low) / 20.0)
            };
            is_near(self.low, low, if bin == 0 { 0.0011 } else { 0.0005 }) && is_near(self.high, high, 0.0005)
        };
        [above, above.saturating_sub(1)].into_iter().find(fits).map(|bin| bin as u32)
    }
}
