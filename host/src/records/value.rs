//! TRUSTED: from one value to at most one bin. A typed value falls where its text in a CSV file would.

use std::borrow::Cow;
use std::fmt::Display;

use chrono::DateTime;

use crate::domain::{Column, DAY, Time};
use crate::text::number::Notation;
use crate::text::{decode, names};

/// One field of one record.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Value<'a> {
    /// No value.
    Blank,
    /// UTF-8, or else Windows-1252. The spaces around it do not count.
    Text(&'a [u8]),
    /// As an id, exactly these bytes. In any other column, text.
    Bytes(&'a [u8]),
    /// A whole number.
    Integer(i128),
    /// A 64-bit float. NaN is not blank: it falls where the text `NaN` does.
    Double(f64),
    /// A 32-bit float, which stands for the shortest decimal that gives it: `0.7`, and not `0.699999988`.
    Single(f32),
    /// A calendar day.
    Date {
        /// From 1970-01-01.
        days: i64,
    },
    /// What a clock showed, in no stated zone.
    LocalTime {
        /// From 1970-01-01 00:00 on that clock.
        seconds: i64,
        /// After those seconds.
        nanoseconds: u32,
    },
    /// One moment, wherever it is seen from.
    Instant {
        /// From 1970-01-01 00:00 UTC.
        seconds: i64,
        /// After those seconds.
        nanoseconds: u32,
    },
    /// A value that has no text. It is invalid in every column.
    Unreadable,
}

/// What a typed column holds, where that bears on whether it can be read at all.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ValueType {
    Integers,
    /// Floats that tell apart any two decimals of this many digits.
    Floats {
        digits: usize,
    },
    Flags,
    Other,
}

impl<'a> From<&'a str> for Value<'a> {
    fn from(text: &'a str) -> Self {
        Self::Text(text.as_bytes())
    }
}

impl From<i64> for Value<'_> {
    fn from(integer: i64) -> Self {
        Self::Integer(integer.into())
    }
}

impl From<f64> for Value<'_> {
    fn from(number: f64) -> Self {
        Self::Double(number)
    }
}

impl From<bool> for Value<'_> {
    fn from(flag: bool) -> Self {
        Self::from(if flag { "True" } else { "False" })
    }
}

impl<'a, T: Into<Value<'a>>> From<Option<T>> for Value<'a> {
    fn from(value: Option<T>) -> Self {
        value.map_or(Self::Blank, Into::into)
    }
}

/// How the values of one column are binned.
#[derive(Clone, Copy)]
pub(super) struct Binning<'a> {
    pub column: &'a Column,
    pub notation: Notation,
    /// Whether a number or a time beyond either end falls in the bin at that end.
    pub clamps: bool,
}

impl Binning<'_> {
    /// The value's bin, or `None` if it is invalid. `on_text` is shown any text that is not plain digits or a label.
    #[inline(always)]
    pub fn bin(&self, value: Value, mut on_text: impl FnMut(&str)) -> Option<u32> {
        match value {
            Value::Blank => self.column.bin_blank(),
            Value::Text(bytes) | Value::Bytes(bytes) => {
                self.column.bin_plain(bytes).or_else(|| self.bin_text(bytes, &mut on_text))
            }
            Value::Integer(integer) => self.column.bin_integer(integer, self.clamps),
            Value::Double(number) => self.bin_double(number),
            Value::Single(number) => self.bin_single(number),
            Value::Date { days } => self.bin_time(value, days.saturating_mul(DAY), 0),
            Value::LocalTime { seconds, nanoseconds } | Value::Instant { seconds, nanoseconds } => {
                self.bin_time(value, seconds, nanoseconds)
            }
            Value::Unreadable => None,
        }
    }

    /// The same, away from a hot loop.
    #[inline(never)]
    pub fn bin_rarely(&self, value: Value) -> Option<u32> {
        self.bin(value, |_| ())
    }

    #[inline(never)]
    fn bin_text(&self, bytes: &[u8], on_text: &mut dyn FnMut(&str)) -> Option<u32> {
        let text = decode::to_str(bytes);
        let text = names::trim(&text);
        on_text(text);
        self.column.bin_field(text, self.notation, self.clamps)
    }

    #[inline(always)]
    fn bin_time(&self, value: Value, seconds: i64, nanoseconds: u32) -> Option<u32> {
        let is_instant = matches!(value, Value::Instant { .. });
        let time = Time { seconds, has_fraction: nanoseconds != 0, is_instant };
        if self.column.takes_times() && time.is_in_calendar() {
            self.column.own_bin_of_time(time.into(), self.clamps).or_else(|| self.bin_stray_time(value))
        } else if self.column.is_time() {
            self.bin_far_time(time)
        } else {
            self.bin_time_text(value)
        }
    }

    /// For a time beyond the calendar, as databases store `infinity`. It is kept inside the edges of open ends.
    #[inline(never)]
    fn bin_far_time(&self, time: Time) -> Option<u32> {
        let time = Time { seconds: time.seconds.clamp(i64::MIN + 1, i64::MAX - 1), ..time };
        self.column.own_bin_of_time(time.into(), self.clamps).or_else(|| self.column.bin_other())
    }

    #[inline(always)]
    fn bin_stray_time(&self, value: Value) -> Option<u32> {
        if self.column.is_time() { self.column.bin_other() } else { self.bin_time_text(value) }
    }

    #[inline(never)]
    fn bin_time_text(&self, value: Value) -> Option<u32> {
        self.bin_text(value.time_text()?.as_bytes(), &mut |_| ())
    }

    #[inline(always)]
    fn bin_double(&self, number: f64) -> Option<u32> {
        // `inf` may be a label, and `NaN` a blank.
        if number.is_finite() {
            self.column.bin_number(number, self.clamps)
        } else {
            self.bin_written(number)
        }
    }

    #[inline(always)]
    fn bin_single(&self, number: f32) -> Option<u32> {
        // A float of a few digits, in halves at the finest, is its own shortest decimal.
        let halves = 2.0 * number;
        if number.abs() < 1e6 && (halves as i32) as f32 == halves {
            return self.column.bin_number(number.into(), self.clamps);
        }
        // Any other's lies within this much of it, and is slow to find.
        let reach = f64::from(number.abs().max(f32::MIN_POSITIVE) * f32::EPSILON);
        let span = f64::from(number) - reach..=f64::from(number) + reach;
        self.column.bin_holding(span).or_else(|| self.bin_written(number))
    }

    #[inline(never)]
    fn bin_written(&self, number: impl Display) -> Option<u32> {
        let text = number.to_string();
        let value = text.parse::<f64>().ok()?;
        if !value.is_finite() {
            self.column.bin_text(&text, self.clamps)
        } else {
            self.column.bin_number(value, self.clamps)
        }
    }

    /// Whether clamping would have found the value a bin.
    pub fn is_out_of_range(&self, value: Value) -> bool {
        Self { clamps: true, ..*self }.bin_rarely(value).is_some()
    }
}

impl<'a> Value<'a> {
    /// The value as a message shows it.
    pub(crate) fn text(self) -> Cow<'a, str> {
        match self {
            Self::Blank => "".into(),
            Self::Text(bytes) | Self::Bytes(bytes) => names::trim(&decode::to_str(bytes)).to_owned().into(),
            Self::Integer(integer) => integer.to_string().into(),
            Self::Double(number) => format!("{number:?}").into(),
            Self::Single(number) => format!("{number:?}").into(),
            Self::Unreadable => "(unreadable)".into(),
            _ => self.time_text().map_or("(beyond the calendar)".into(), Into::into),
        }
    }

    /// As in `2026-05-01 08:15:00`, if it is a time within the calendar. An instant is written in UTC, with `+00:00`.
    pub(super) fn time_text(self) -> Option<String> {
        let clock = |seconds, nanoseconds| Some(DateTime::from_timestamp(seconds, nanoseconds)?.naive_utc());
        Some(match self {
            Self::Date { days } => clock(days.checked_mul(DAY)?, 0)?.date().to_string(),
            Self::LocalTime { seconds, nanoseconds } => clock(seconds, nanoseconds)?.to_string(),
            Self::Instant { seconds, nanoseconds } => format!("{}+00:00", clock(seconds, nanoseconds)?),
            _ => return None,
        })
    }
}
