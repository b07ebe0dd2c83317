//! TRUSTED: from one time to at most one bin, by comparing integers.

use super::Times;
use super::written::{Time, Written};
use super::zone::Zone;
use crate::text::number::Notation;

/// The edges of open ends.
pub(super) const OPEN: [i64; 2] = [i64::MIN, i64::MAX];

/// At least two edges in seconds, which never fall. Bin `i` is `seconds[i] <= time < seconds[i + 1]`.
#[derive(Clone, Debug)]
pub(super) struct Edges {
    pub seconds: Vec<i64>,
    bins_per_second: f64,
}

impl Edges {
    pub fn new(seconds: Vec<i64>) -> Self {
        let bins = seconds.len() - 1;
        Self { bins_per_second: bins as f64 / seconds[bins].abs_diff(seconds[0]) as f64, seconds }
    }

    /// The same bins for times on the zone's clock. A repeated time is its first showing, and a skipped one is the
    /// moment of the change.
    pub fn on_clock(&self, zone: &Zone) -> Self {
        let edge = |&moment: &i64| if OPEN.contains(&moment) { moment } else { zone.first_unreached(moment) };
        Self::new(self.seconds.iter().map(edge).collect())
    }

    /// Bins are nearly even as a rule, so a guess is nearly always right, and is faster to check than a search is to make.
    #[inline(always)]
    fn guess(&self, time: i64) -> Option<u32> {
        let bin = ((time.wrapping_sub(self.seconds[0]) as f64 + 0.5) * self.bins_per_second) as u32;
        matches!(self.seconds.get(bin as usize..), Some(&[low, high, ..]) if low <= time && time < high)
            .then_some(bin)
    }
}

impl Times {
    /// With `clamp`, a time beyond either end falls in the bin at that end.
    #[inline(always)]
    pub fn bin(&self, time: Time, clamp: bool) -> Option<u32> {
        let edges = if time.is_instant { &self.moments } else { &self.clock };
        edges.guess(time.seconds).or_else(|| self.search(&edges.seconds, time, clamp))
    }

    fn search(&self, edges: &[i64], time: Time, clamp: bool) -> Option<u32> {
        let last = edges.len() - 1;
        // Listed edges follow the rule for numbers, and the last is inside its bin.
        let is_on_end = self.steps.is_none() && time.seconds == edges[last] && !time.has_fraction;
        let is_inside = (edges[0]..edges[last]).contains(&time.seconds) || is_on_end;
        (is_inside || clamp).then(|| edges[1..last].partition_point(|&edge| edge <= time.seconds) as u32)
    }

    /// A date is its first moment, since that is how midnight is often written. A longer span must lie in one bin.
    #[inline(always)]
    pub fn bin_written(&self, written: Written, clamp: bool) -> Option<u32> {
        let bin = self.bin(written.start, clamp)?;
        (written.days <= 1 || self.bin(written.last(), clamp) == Some(bin)).then_some(bin)
    }

    /// A short cut for [`Self::read_text`], before any trimming or decoding.
    #[inline(always)]
    pub fn read_plain(&self, bytes: &[u8]) -> Option<Written> {
        if self.format.is_some() { None } else { Written::read_plain(bytes) }
    }

    /// By the stated format if it fits, and else by the usual spellings.
    pub fn read_text(&self, text: &str, notation: Notation) -> Option<Written> {
        let number = || match text.parse() {
            Ok(integer) => self.read_integer(integer),
            Err(_) => self.read_number(notation.real(text)?),
        };
        if self.takes_numbers() && notation.real(text).is_some() {
            return number();
        }
        self.read_spelling(text).or_else(number)
    }

    #[inline]
    pub fn read_integer(&self, integer: i64) -> Option<Written> {
        match self.format.as_ref().filter(|format| format.is_numeric()) {
            Some(format) => format.read_integer(integer).filter(|time| time.is_in_calendar()).map(Into::into),
            None => self.read_spelling(itoa::Buffer::new().format(integer)),
        }
    }

    pub fn read_number(&self, number: f64) -> Option<Written> {
        match self.format.as_ref().filter(|format| format.is_numeric()) {
            Some(format) => format.read_number(number).filter(|time| time.is_in_calendar()).map(Into::into),
            None => (number.fract() == 0.0).then(|| self.read_integer(number as i64))?,
        }
    }

    fn read_spelling(&self, text: &str) -> Option<Written> {
        self.format.as_ref().and_then(|format| format.read_text(text)).or_else(|| Written::read(text))
    }
}
