//! TRUSTED: from one value to at most one bin.
//!
//! The guarantee needs one thing of this file: a value's bin is a function of that value and the public
//! domain, and is below the column's size. Nothing here keeps state between values.
//!
//! A value's own bin is one that the domain spells out for it, or else the one that holds it or that it is clamped to.
//! Without one, it takes the bin of other values.

use std::ops::RangeInclusive;

use super::Column;
use super::time::{DAY, Time, Times, Written};
use crate::text::names;
use crate::text::number::{Notation, truth};

/// The bins of a column, without those of other values and of blanks. There is at least one.
#[derive(Clone, Debug)]
pub(super) enum Bins {
    /// The whole numbers below this one.
    Codes(u32),
    Labels(Vec<String>),
    /// Bin `i` is `edges[i] <= value < edges[i + 1]`; the last also takes its right edge.
    /// `even` says that the domain gave them as `min`, `max` and `bins`.
    Edges {
        edges: Vec<f64>,
        even: bool,
    },
    Times(Box<Times>),
}

impl Bins {
    pub fn len(&self) -> u32 {
        match self {
            Self::Codes(size) => *size,
            Self::Labels(labels) => labels.len() as u32,
            Self::Edges { edges, .. } => edges.len() as u32 - 1,
            Self::Times(times) => times.len(),
        }
    }

    /// The code or the numeric bin that holds a number.
    #[inline(always)]
    pub fn holding(&self, value: f64, clamp: bool) -> Option<u32> {
        let within = |low: f64, high: f64| {
            let value = if clamp { value.clamp(low, high) } else { value };
            (low <= value && value <= high).then_some(value)
        };
        match self {
            Self::Codes(size) => {
                let code = within(0.0, f64::from(size - 1))?;
                Some(code as u32).filter(|&whole| f64::from(whole) == code)
            }
            Self::Edges { edges, even } => {
                let last = edges.len() - 1;
                let value = within(edges[0], edges[last])?;
                // Among even bins a guess is nearly always right, and is faster to check than a search is to make.
                let guess =
                    || ((value - edges[0]) / (edges[last] - edges[0]) * f64::from(last as u32)) as u32;
                let holds = |&bin: &u32| matches!(edges.get(bin as usize..), Some(&[low, high, ..]) if low <= value && value < high);
                let search = || edges[1..last].partition_point(|&edge| edge <= value) as u32;
                Some(even.then(guess).filter(holds).unwrap_or_else(search))
            }
            Self::Labels(_) | Self::Times(_) => None,
        }
    }
}

impl Column {
    /// The bin of a value written as text, or `None` if it is invalid. With `clamp`, a number or a time beyond
    /// either end falls in the bin at that end.
    pub fn bin_text(&self, text: &str, clamp: bool) -> Option<u32> {
        self.bin_field(names::trim(text), Notation::PLAIN, clamp)
    }

    /// The bin of a number, or `None` if it is invalid. `-0.0` is zero.
    #[inline(always)]
    pub fn bin_number(&self, value: f64, clamp: bool) -> Option<u32> {
        self.own_bin_of_number(value, clamp).or_else(|| self.bin_other())
    }

    #[inline(always)]
    fn own_bin_of_number(&self, value: f64, clamp: bool) -> Option<u32> {
        if self.spellings.has_numbers()
            && let Some(bin) = self.spellings.of_number(value)
        {
            return Some(bin);
        }
        match &self.bins {
            Bins::Times(times) => self.own_bin_of_reading(times.read_number(value), clamp),
            bins => bins.holding(value, clamp),
        }
    }

    /// The bin of a whole number, which may be a label or a time too long for a double.
    #[inline(always)]
    pub fn bin_integer(&self, value: i128, clamp: bool) -> Option<u32> {
        match (&self.bins, i32::try_from(value)) {
            (Bins::Codes(size), Ok(code))
                if code >= 0 && code.unsigned_abs() < *size && !self.spellings.has_numbers() =>
            {
                Some(code.unsigned_abs())
            }
            (_, Ok(small)) => self.bin_number(small.into(), clamp),
            _ => self.own_bin_of_large_integer(value, clamp).or_else(|| self.bin_other()),
        }
    }

    fn own_bin_of_large_integer(&self, value: i128, clamp: bool) -> Option<u32> {
        let spelled = self.spellings.has_numbers().then(|| self.spellings.of_integer(value)).flatten();
        spelled.or_else(|| match &self.bins {
            Bins::Times(times) => self.own_bin_of_time(times.read_integer(value.try_into().ok()?)?, clamp),
            bins => bins.holding(value as f64, clamp),
        })
    }

    /// The bin of a time, in a column of times or of dates as labels.
    #[inline(always)]
    pub(crate) fn own_bin_of_time(&self, written: Written, clamp: bool) -> Option<u32> {
        let Time { seconds, has_fraction, .. } = written.start;
        match &self.bins {
            _ if !self.blank_times.is_empty() && self.blank_times.contains(&seconds) && !has_fraction => {
                self.bin_blank()
            }
            Bins::Times(times) => times.bin_written(written, clamp),
            _ if self.days.is_empty() || written.days > 1 => None,
            _ => self.days.get(&(seconds - seconds.rem_euclid(DAY))).copied(),
        }
    }

    /// The same, kept out of the loops over columns that hold no times.
    #[inline(never)]
    fn own_bin_of_reading(&self, written: Option<Written>, clamp: bool) -> Option<u32> {
        self.own_bin_of_time(written?, clamp)
    }

    /// The one numeric bin that holds all of a span, if there is one.
    #[inline(always)]
    pub fn bin_holding(&self, span: RangeInclusive<f64>) -> Option<u32> {
        let Bins::Edges { edges, .. } = &self.bins else { return None };
        let bin = self.bins.holding(*span.start(), false).filter(|_| !self.spellings.has_numbers());
        bin.filter(|&bin| *span.end() < edges[bin as usize + 1])
    }

    /// The bin of a blank, if the column has one. A blank is no value, so it is never one of the others.
    pub fn bin_blank(&self) -> Option<u32> {
        if self.has_missing() { Some(self.size() - 1) } else { self.spellings.exact(b"") }
    }

    /// The bin of other values, if the column has one.
    #[inline]
    pub(crate) fn bin_other(&self) -> Option<u32> {
        self.has_other.then(|| self.bins.len())
    }

    /// [`Self::bin_text`] for trimmed text, with numbers in a file's notation.
    pub(crate) fn bin_field(&self, text: &str, notation: Notation, clamp: bool) -> Option<u32> {
        if text.is_empty() {
            return self.bin_blank();
        }
        self.own_bin_of_text(text, notation, clamp).or_else(|| self.bin_other())
    }

    /// For trimmed text that is not blank.
    pub(crate) fn own_bin_of_text(&self, text: &str, notation: Notation, clamp: bool) -> Option<u32> {
        let folded = || self.spellings.folded(text);
        let number = || {
            // A column of two values takes truth values for 0 and 1.
            let is_binary = self.bins.len() == 2 && !matches!(self.bins, Bins::Edges { .. });
            self.own_bin_of_number(notation.real(text).or_else(|| truth(text).filter(|_| is_binary))?, clamp)
        };
        self.spellings.exact(text.as_bytes()).or_else(|| match &self.bins {
            Bins::Labels(_) if self.days.is_empty() => folded().or_else(number),
            Bins::Labels(_) => {
                self.own_bin_of_reading(Written::read(text), clamp).or_else(folded).or_else(number)
            }
            Bins::Times(times) => {
                let spelled = || self.spellings.of_number(notation.real(text)?);
                let time = || self.own_bin_of_reading(times.read_text(text, notation), clamp);
                self.spellings.has_numbers().then(spelled).flatten().or_else(time).or_else(folded)
            }
            // Folding is slow, and most values here are numbers.
            Bins::Codes(_) | Bins::Edges { .. } => number().or_else(folded),
        })
    }

    /// A short cut for plain digits, exact labels and ISO times, before any trimming or decoding.
    #[inline(always)]
    pub(crate) fn bin_plain(&self, bytes: &[u8]) -> Option<u32> {
        match &self.bins {
            Bins::Codes(size) => {
                plain_digits(bytes).filter(|code| code < size && !self.spellings.has_numbers())
            }
            Bins::Labels(_) => self.spellings.exact(bytes),
            Bins::Edges { .. } => self.own_bin_of_number(f64::from(plain_digits(bytes)?), false),
            Bins::Times(times) => self.own_bin_of_reading(times.read_plain(bytes), false),
        }
    }

    /// Whether this text is binned by its value as a number, rather than as a label or a date.
    pub(crate) fn reads_as_number(&self, text: &str) -> bool {
        let takes_numbers = match &self.bins {
            Bins::Labels(_) => self.spellings.has_numbers(),
            Bins::Times(times) => times.takes_numbers(),
            Bins::Codes(_) | Bins::Edges { .. } => true,
        };
        let may_be_words = self.has_other || self.is_time();
        takes_numbers
            && self.spellings.exact(text.as_bytes()).is_none()
            && (!may_be_words || Notation::PLAIN.real(text).is_some())
    }

    /// A spelling that a column of numbers, or of floats with this many digits, cannot tell from others.
    pub(crate) fn label_lost_in_numbers(&self, digits: Option<usize>) -> Option<&str> {
        self.spellings.lost_in_numbers(digits)
    }

    /// A format of times whose digits a column of numbers would not keep.
    pub(crate) fn format_lost_in_numbers(&self) -> Option<&str> {
        if let Bins::Times(times) = &self.bins { times.format_lost_in_numbers() } else { None }
    }

    /// A spelling that is the same truth value as another.
    pub(crate) fn label_lost_in_flags(&self) -> Option<&str> {
        self.spellings.lost_in_flags()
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
