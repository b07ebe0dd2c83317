//! From a bin back to a value that falls in it, for synthetic records.
//!
//! Any text may also be an alias or stand for a blank, so each value is tried by binning it.

use super::naming::Short;
use super::{Bins, Column, OTHER};
use crate::text::number::Notation;

impl Column {
    /// Its code or label, its midpoint, when it starts, `(other)` or a blank; or else another value in the bin.
    pub(crate) fn value_in(&self, bin: u32) -> Option<String> {
        let falls_in_bin = |text: &String| self.bin_text(text, false) == Some(bin);
        // Each spelling can take only one try away.
        let tries = self.spellings.all().len() + 1;
        match &self.bins {
            _ if Some(bin) == self.bin_other() => {
                let numbered = (1..=tries).map(|number| format!("(other {number})"));
                std::iter::once(OTHER.to_owned()).chain(numbered).find(falls_in_bin)
            }
            _ if bin >= self.bins.len() => Some(String::new()),
            Bins::Codes(_) | Bins::Labels(_) => Some(self.bin_label(bin)).filter(falls_in_bin),
            Bins::Edges { edges, .. } => numbers_between(edges[bin as usize], edges[bin as usize + 1], tries)
                .map(|number| Short(number).to_string())
                .find(falls_in_bin),
            Bins::Times(times) => times.texts_in(bin).find(falls_in_bin),
        }
    }

    /// A bin that no value falls in, as when a code stands for a blank.
    pub(crate) fn bin_without_value(&self) -> Option<u32> {
        let lacks_value = |bin: &u32| self.value_in(*bin).is_none();
        let Bins::Codes(_) = self.bins else { return (0..self.size()).find(lacks_value) };
        // There may be billions of codes, and only those that the domain spells can be taken.
        let spelled = self.spellings.all().iter().filter_map(|(text, _)| Notation::PLAIN.real(text));
        spelled.filter_map(|number| self.bins.holding(number, false)).find(lacks_value)
    }

    /// Whether every [`Self::value_in`] is a number or a blank, and a column of doubles may hold them.
    pub(crate) fn values_are_numbers(&self) -> bool {
        matches!(self.bins, Bins::Codes(_) | Bins::Edges { .. })
            && !self.has_other
            && self.label_lost_in_numbers(Some(f64::DIGITS as usize)).is_none()
    }
}

/// The midpoint comes first, since that is what `sum:COLUMN` adds. An open bin has a number by its one edge.
fn numbers_between(low: f64, high: f64, tries: usize) -> impl Iterator<Item = f64> {
    let first = match (low.is_finite(), high.is_finite()) {
        (true, true) => f64::midpoint(low, high),
        (true, false) => low,
        (false, true) => (high - 1.0).min(high.next_down()),
        (false, false) => 0.0,
    };
    // Halfway from 0.1 to 0.2 is 0.15000000000000002.
    let rounded = format!("{first:.14e}").parse().unwrap_or(first);
    let start = if low.is_finite() { low } else { first - first.abs().max(1.0) };
    let upwards = std::iter::successors(Some(start), |number| Some(number.next_up()));
    [rounded, first].into_iter().chain(upwards.take(tries)).filter(|number| number.is_finite())
}
