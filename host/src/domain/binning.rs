//! TRUSTED: from one value to at most one bin.
//!
//! The guarantee needs one thing of this file: a value's bin is a function of that value and the public
//! domain, and is below the column's size. Nothing here keeps state between values.

use std::ops::RangeInclusive;

use foldhash::{HashMap, HashSet};

use super::Column;
use crate::text::names;
use crate::text::number::{Notation, truth};

/// The bins of a column, without that of blanks. There is at least one.
#[derive(Clone, Debug)]
pub(super) enum Bins {
    /// The whole numbers below this one.
    Codes(u32),
    Labels(LabelIndex),
    /// Bin `i` is `edges[i] <= value < edges[i + 1]`; the last also takes its right edge.
    /// `even` says that the domain gave them as `min`, `max` and `bins`.
    Edges {
        edges: Vec<f64>,
        even: bool,
    },
}

impl Bins {
    pub fn len(&self) -> u32 {
        match self {
            Self::Codes(size) => *size,
            Self::Labels(index) => index.labels.len() as u32,
            Self::Edges { edges, .. } => edges.len() as u32 - 1,
        }
    }
}

impl Column {
    /// The bin of a value written as text, or `None` if it is invalid. With `clamp`, a number beyond
    /// either end falls in the bin at that end.
    pub fn bin_text(&self, text: &str, clamp: bool) -> Option<u32> {
        self.bin_field(names::trim(text), Notation::PLAIN, clamp)
    }

    /// The bin of a number, or `None` if it is invalid, as NaN always is. `-0.0` is zero.
    #[inline(always)]
    pub fn bin_number(&self, value: f64, clamp: bool) -> Option<u32> {
        let within = |low: f64, high: f64| {
            let value = if clamp { value.clamp(low, high) } else { value };
            (low <= value && value <= high).then_some(value)
        };
        match &self.bins {
            Bins::Codes(size) => {
                let code = within(0.0, f64::from(size - 1))?;
                Some(code as u32).filter(|&whole| f64::from(whole) == code)
            }
            Bins::Labels(index) => *index.by_number.get(&number_key(value)?)?,
            Bins::Edges { edges, even } => {
                let last = edges.len() - 1;
                let value = within(edges[0], edges[last])?;
                // Among even bins a guess is nearly always right, and is faster to check than a search is to make.
                let guess =
                    || ((value - edges[0]) / (edges[last] - edges[0]) * f64::from(last as u32)) as u32;
                let holds = |&bin: &u32| matches!(edges.get(bin as usize..), Some(&[low, high, ..]) if low <= value && value < high);
                let search = || edges[1..last].partition_point(|&edge| edge <= value) as u32;
                Some(even.then(guess).filter(holds).unwrap_or_else(search))
            }
        }
    }

    /// The bin of a whole number, which may be a label too long for a double.
    #[inline(always)]
    pub fn bin_integer(&self, value: i128, clamp: bool) -> Option<u32> {
        match (&self.bins, i32::try_from(value)) {
            (Bins::Codes(size), Ok(code)) if code >= 0 && code.unsigned_abs() < *size => {
                Some(code.unsigned_abs())
            }
            (_, Ok(small)) => self.bin_number(small.into(), clamp),
            _ => self.bin_large_integer(value, clamp),
        }
    }

    fn bin_large_integer(&self, value: i128, clamp: bool) -> Option<u32> {
        match &self.bins {
            Bins::Labels(index) if number_key(value as f64).is_none() => {
                index.exact(value.to_string().as_bytes())
            }
            _ => self.bin_number(value as f64, clamp),
        }
    }

    /// The one numeric bin that holds all of a span, if there is one.
    #[inline(always)]
    pub fn bin_holding(&self, span: RangeInclusive<f64>) -> Option<u32> {
        let Bins::Edges { edges, .. } = &self.bins else { return None };
        self.bin_number(*span.start(), false).filter(|&bin| *span.end() < edges[bin as usize + 1])
    }

    /// The bin of a blank, if the column has one.
    pub fn bin_blank(&self) -> Option<u32> {
        match &self.bins {
            bins if self.missing => Some(bins.len()),
            Bins::Labels(index) => index.exact(b""),
            _ => None,
        }
    }

    /// [`Self::bin_text`] for trimmed text, with numbers in a file's notation.
    pub(crate) fn bin_field(&self, text: &str, notation: Notation, clamp: bool) -> Option<u32> {
        if text.is_empty() {
            return self.bin_blank();
        }
        if let Bins::Labels(index) = &self.bins
            && let Some(bin) =
                index.exact(text.as_bytes()).or_else(|| *index.by_folded.get(&names::fold(text))?)
        {
            return Some(bin);
        }
        // A column of two values takes truth values for 0 and 1.
        let is_binary = self.bins.len() == 2 && !matches!(self.bins, Bins::Edges { .. });
        self.bin_number(notation.real(text).or_else(|| truth(text).filter(|_| is_binary))?, clamp)
    }

    /// A short cut for plain digits and exact labels, before any trimming or decoding.
    #[inline(always)]
    pub(crate) fn bin_plain(&self, bytes: &[u8]) -> Option<u32> {
        match &self.bins {
            Bins::Codes(size) => plain_digits(bytes).filter(|code| code < size),
            Bins::Labels(index) => index.exact(bytes),
            Bins::Edges { .. } => self.bin_number(f64::from(plain_digits(bytes)?), false),
        }
    }

    /// Whether this text is binned by its value as a number, rather than as a label.
    pub(crate) fn reads_as_number(&self, text: &str) -> bool {
        let Bins::Labels(index) = &self.bins else { return true };
        !index.by_number.is_empty() && index.exact(text.as_bytes()).is_none()
    }

    /// A label that is the same number as another, or that its number does not lead back to.
    pub(crate) fn label_lost_in_numbers(&self, digits: Option<usize>) -> Option<&str> {
        let Bins::Labels(index) = &self.bins else { return None };
        let mut seen = HashSet::default();
        let is_lost = |label: &&String| {
            let Ok(number) = label.parse::<f64>() else { return false };
            let is_too_long = |digits: usize| {
                format!("{number:.*e}", digits - 1).parse() != Ok(number) || number_key(number).is_none()
            };
            let is_repeated = match label.parse::<i128>() {
                // A long one is found only by its plain digits.
                Ok(long) if number_key(number).is_none() => long.to_string() != **label,
                _ => !seen.insert((number + 0.0).to_string()),
            };
            number.is_finite() && (is_repeated || digits.is_some_and(is_too_long))
        };
        index.labels.iter().find(is_lost).map(String::as_str)
    }

    /// A label that is the same truth value as another.
    pub(crate) fn label_lost_in_flags(&self) -> Option<&str> {
        let Bins::Labels(index) = &self.bins else { return None };
        let is_lost =
            |label: &&String| truth(label).is_some() && index.by_folded[&names::fold(label)].is_none();
        index.labels.iter().find(is_lost).map(String::as_str)
    }
}

/// The value of up to nine digits.
#[inline(always)]
fn plain_digits(bytes: &[u8]) -> Option<u32> {
    let digit = |byte: &u8| Some(u32::from(byte.wrapping_sub(b'0'))).filter(|&digit| digit < 10);
    match bytes {
        // One or two digits take one path, since which of them comes next cannot be predicted.
        [first, rest @ ..] if rest.len() < 2 => {
            Some(10 * rest.len() as u32 * digit(first)? + digit(&bytes[rest.len()])?)
        }
        _ if (3..=9).contains(&bytes.len()) => {
            bytes.iter().try_fold(0, |sum, byte| Some(10 * sum + digit(byte)?))
        }
        _ => None,
    }
}

/// Finds a label by its text, else in another letter case, else by its value (`3.0` for `3`).
/// A loose spelling that fits two labels maps to `None`, and is invalid.
#[derive(Clone, Debug, Default)]
pub(super) struct LabelIndex {
    labels: Vec<String>,
    by_text: HashMap<Box<[u8]>, u32>,
    by_folded: HashMap<String, Option<u32>>,
    by_number: HashMap<u64, Option<u32>>,
}

impl LabelIndex {
    /// Adds a trimmed label as the next bin. Returns `false` if it is there already.
    pub fn push(&mut self, label: &str) -> bool {
        let bin = self.labels.len() as u32;
        if self.exact(label.as_bytes()).is_some() {
            return false;
        }
        self.labels.push(label.to_owned());
        self.by_text.insert(label.as_bytes().into(), bin);
        self.by_folded.entry(names::fold(label)).and_modify(|found| *found = None).or_insert(Some(bin));
        if let Some(key) = label.parse().ok().and_then(number_key) {
            self.by_number.entry(key).and_modify(|found| *found = None).or_insert(Some(bin));
        }
        true
    }

    pub fn labels(&self) -> &[String] {
        &self.labels
    }

    #[inline]
    pub fn exact(&self, text: &[u8]) -> Option<u32> {
        self.by_text.get(text).copied()
    }
}

/// Longer numbers are left out, because different ones share a double. Adding zero drops the sign of `-0.0`.
fn number_key(value: f64) -> Option<u64> {
    (value.abs() < 1e15).then(|| (value + 0.0).to_bits())
}
