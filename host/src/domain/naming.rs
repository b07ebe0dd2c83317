//! The names of a column's bins, and of runs of them.

use std::fmt::Write;

use super::{Bins, Column, MISSING, OTHER};
use crate::error::listed;
use crate::text::number::Notation;

impl Column {
    /// A bin's name: its code, its label, an interval such as `[10,20)`, when it starts, `(other)` or `(missing)`.
    pub fn bin_label(&self, bin: u32) -> String {
        written(|out| self.write_bin(bin, out))
    }

    /// The values that the column takes, for a message.
    pub(crate) fn describe(&self) -> String {
        let last = self.bins.len() - 1;
        match &self.bins {
            Bins::Codes(_) => format!("a whole number from 0 to {last}"),
            Bins::Labels(labels) => format!("one of {}", listed(labels.iter().map(String::as_str))),
            Bins::Edges { .. } | Bins::Times(_) => {
                let [from, to] = self.ends(0, last);
                format!("a {} from {from} to {to}", if self.is_time() { "time" } else { "number" })
            }
        }
    }

    /// A run of bins as a group's `from` and `to` would give it.
    pub(crate) fn ends(&self, first: u32, last: u32) -> [String; 2] {
        [first, last + u32::from(self.is_known_by_edges())]
            .map(|edge| written(|out| self.write_start(edge, out)))
    }

    /// Whether its bins are intervals, and not each a value or a day with a name.
    pub(super) fn is_known_by_edges(&self) -> bool {
        match &self.bins {
            Bins::Edges { .. } => true,
            Bins::Times(times) => times.is_listed(),
            Bins::Codes(_) | Bins::Labels(_) => false,
        }
    }

    /// The first value of a bin.
    fn write_start(&self, bin: u32, out: &mut String) {
        match &self.bins {
            Bins::Codes(_) => write_code(bin, out),
            Bins::Labels(labels) => out.push_str(&labels[bin as usize]),
            Bins::Edges { edges, .. } => _ = write!(out, "{}", Short(edges[bin as usize])),
            Bins::Times(times) => times.write_edge(bin, out),
        }
    }

    pub(crate) fn write_bin(&self, bin: u32, out: &mut String) {
        if bin >= self.bins.len() {
            out.push_str(if Some(bin) == self.bin_other() { OTHER } else { MISSING });
        } else if self.is_known_by_edges() {
            self.write_interval(Some(bin), bin, out);
        } else {
            self.write_start(bin, out);
        }
    }

    /// Names the bins `first..=last`, or all up to `last`.
    pub(crate) fn write_range(&self, first: Option<u32>, last: u32, out: &mut String) {
        let count = self.bins.len();
        let top = last.min(count - 1);
        match first {
            Some(first) if first >= count => self.write_bin(first, out),
            _ if self.is_known_by_edges() => self.write_interval(first, top, out),
            _ => {
                first.inspect(|&first| self.write_bin(first, out));
                out.push_str(if first.is_some() { ".." } else { "<=" });
                self.write_bin(top, out);
            }
        }
        for bin in first.unwrap_or(0).max(top) + 1..=last {
            out.push('+');
            self.write_bin(bin, out);
        }
    }

    fn write_interval(&self, first: Option<u32>, last: u32, out: &mut String) {
        let is_closed = last + 1 == self.bins.len();
        let Some(first) = first else {
            out.push_str(if is_closed { "<=" } else { "<" });
            return self.write_start(last + 1, out);
        };
        out.push('[');
        self.write_start(first, out);
        out.push(',');
        self.write_start(last + 1, out);
        out.push(if is_closed { ']' } else { ')' });
    }

    /// The bin that the domain itself means by this text. Stand-ins for a blank and the records' format have no say.
    pub(super) fn bin_proper(&self, text: &str) -> Option<u32> {
        if let Bins::Times(times) = &self.bins {
            return times.bins_over(text).map(|bins| bins.start);
        }
        let bin = self.own_bin_of_text(text, Notation::PLAIN, false).filter(|&bin| bin < self.bins.len());
        bin.or_else(|| self.bins.holding(Notation::PLAIN.real(text)?, false))
    }

    /// The last bin of the prefix that has this label.
    pub(crate) fn last_bin_of_prefix(&self, label: &str) -> Option<u32> {
        let end = label.strip_prefix("<=").or(label.strip_prefix('<'))?;
        let end = self.bin_proper(end).unwrap_or(self.bins.len() - 1);
        // An open end is the first value of the next bin.
        [end, end.saturating_sub(1)]
            .into_iter()
            .find(|&bin| written(|out| self.write_range(None, bin, out)) == label)
    }
}

fn written(write: impl FnOnce(&mut String)) -> String {
    let mut text = String::new();
    write(&mut text);
    text
}

/// Several times faster than `write!`, which matters over tens of millions of labels.
fn write_code(code: u32, out: &mut String) {
    if code >= 10 {
        write_code(code / 10, out);
    }
    out.push(char::from(b'0' + (code % 10) as u8));
}

/// Shows a number in full, with an exponent only where it would be a long run of zeros.
pub(super) struct Short(pub f64);

impl std::fmt::Display for Short {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let plain = self.0 == 0.0 || (1e-6..1e16).contains(&self.0.abs());
        if plain { write!(f, "{}", self.0) } else { write!(f, "{:e}", self.0) }
    }
}
