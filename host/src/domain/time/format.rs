//! TRUSTED: times in a spelling that the domain states: a pattern such as `%d/%m/%Y`, or a plain number.

use std::fmt::Write;

use chrono::format::{Item, Parsed, StrftimeItems, parse_and_remainder};
use chrono::{DateTime, Datelike, Timelike};

use super::written::{DAY, Time, Written};
use crate::error::{Result, listed, quoted, wrong};

/// Each name for a count since 1970, with how many of its units make a second.
const UNIX: [(&str, i64); 4] =
    [("unix", 1), ("unix-ms", 1000), ("unix-us", 1_000_000), ("unix-ns", 1_000_000_000)];
const SPREADSHEET: &str = "spreadsheet";
/// A spreadsheet's number for 1970-01-01.
const SPREADSHEET_EPOCH: i64 = 25_569;
/// 2003-04-05 16:07:08 UTC, on which a pattern is tried.
const SAMPLE: i64 = 1_049_558_828;

#[derive(Clone, Debug)]
pub(super) struct Format {
    pub name: String,
    kind: Kind,
}

#[derive(Clone, Debug)]
enum Kind {
    Pattern {
        items: Vec<Item<'static>>,
        /// Whether its text is a number that would lose zeros in a column of numbers.
        is_lost_in_numbers: bool,
    },
    Unix {
        per_second: i64,
    },
    Spreadsheet,
}

impl Format {
    pub fn new(name: &str) -> Result<Self> {
        let lower = name.to_lowercase();
        match UNIX.into_iter().find(|(own, _)| *own == lower) {
            Some((_, per_second)) => Ok(Self { name: lower, kind: Kind::Unix { per_second } }),
            None if lower == SPREADSHEET => Ok(Self { name: lower, kind: Kind::Spreadsheet }),
            None => pattern(name).map(|kind| Self { name: name.to_owned(), kind }).ok_or_else(|| {
                let names = listed(UNIX.map(|(name, _)| name).into_iter().chain([SPREADSHEET]));
                wrong(
                    format!("the format {} does not give a date", quoted(name)),
                    format!("write it like \"%d/%m/%Y %H:%M\", with %p beside %I and %z for a zone, or use one of {names}"),
                )
            }),
        }
    }

    pub fn is_numeric(&self) -> bool {
        !matches!(self.kind, Kind::Pattern { .. })
    }

    pub fn is_lost_in_numbers(&self) -> bool {
        matches!(self.kind, Kind::Pattern { is_lost_in_numbers: true, .. })
    }

    pub fn read_text(&self, text: &str) -> Option<Written> {
        if let Kind::Pattern { items, .. } = &self.kind { by_pattern(items, text) } else { None }
    }

    #[inline]
    pub fn read_integer(&self, count: i64) -> Option<Time> {
        let Kind::Unix { per_second } = self.kind else { return self.read_number(count as f64) };
        let has_fraction = count % per_second != 0;
        Some(Time { seconds: count.div_euclid(per_second), has_fraction, is_instant: true })
    }

    pub fn read_number(&self, number: f64) -> Option<Time> {
        match self.kind {
            Kind::Unix { .. } if number.abs() < i64::MAX as f64 => {
                let whole = self.read_integer(number.floor() as i64)?;
                Some(Time { has_fraction: whole.has_fraction || number.fract() != 0.0, ..whole })
            }
            // Spreadsheets disagree on the days before March 1900. A third of a day is not exact, so it is rounded.
            Kind::Spreadsheet if (61.0..1e7).contains(&number) => {
                Some(Time::on_clock((number * DAY as f64).round() as i64 - SPREADSHEET_EPOCH * DAY))
            }
            _ => None,
        }
    }
}

/// A pattern is taken if it reads back what it writes.
fn pattern(text: &str) -> Option<Kind> {
    // Initials such as `IST` name several zones, and would be passed over.
    if text.contains("%Z") {
        return None;
    }
    let mut sample = String::new();
    write!(sample, "{}", DateTime::from_timestamp(SAMPLE, 0)?.format(text)).ok()?;
    // As in Python, an offset may be `Z` or lack its minutes.
    let items = StrftimeItems::new(&text.replace("%z", "%#z")).parse_to_owned().ok()?;
    let read = by_pattern(&items, &sample)?;
    let is_right = (read.start.seconds..read.last().seconds + 3600).contains(&SAMPLE);
    let keeps_digits = (text.starts_with("%Y") || text == "%s") && !sample.contains('.');
    let is_lost_in_numbers = sample.parse::<f64>().is_ok() && !keeps_digits;
    is_right.then_some(Kind::Pattern { items, is_lost_in_numbers })
}

fn by_pattern(items: &[Item], text: &str) -> Option<Written> {
    let mut parsed = Parsed::new();
    let rest = parse_and_remainder(&mut parsed, text, items.iter()).ok()?;
    // `%Y` would take the `26` of `03/04/26` for the first century.
    if parsed.year().is_some_and(|year| !(1000..=9999).contains(&year)) {
        return None;
    }
    if parsed.hour_mod_12().is_none() && parsed.timestamp().is_none() {
        return date(parsed).filter(|_| !rest.starts_with(|c: char| c.is_ascii_digit()))?.at(rest.as_bytes());
    }
    if parsed.minute().is_none() && parsed.timestamp().is_none() {
        parsed.set_minute(0).ok()?;
    }
    let offset = parsed.offset().or(parsed.timestamp().map(|_| 0));
    let clock = parsed.to_naive_datetime_with_offset(offset.unwrap_or(0)).ok().filter(|_| rest.is_empty())?;
    let seconds = clock.and_utc().timestamp() - i64::from(offset.unwrap_or(0));
    Some(Time { seconds, has_fraction: clock.nanosecond() != 0, is_instant: offset.is_some() }.into())
}

/// A day, or the month or year that a pattern stops at.
fn date(mut parsed: Parsed) -> Option<Written> {
    if let Ok(date) = parsed.to_naive_date() {
        return Some(Written::days(date, 1));
    }
    let months = if parsed.month().is_some() { 1 } else { 12 };
    if parsed.day().or(parsed.ordinal()).or(parsed.week_from_mon()).or(parsed.week_from_sun()).is_some() {
        return None;
    }
    parsed.set_month(parsed.month().unwrap_or(1).into()).and(parsed.set_day(1)).ok()?;
    Written::months(parsed.to_naive_date().ok()?.year(), parsed.month()?, months)
}
