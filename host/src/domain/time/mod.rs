//! Bins of time, and their names.

mod bins;
mod format;
pub(super) mod parse;
mod written;
mod zone;

use std::fmt::Write;
use std::ops::Range;

use chrono::{DateTime, Datelike, FixedOffset, Month, NaiveDateTime, Timelike, Weekday};

use bins::{Edges, OPEN};
use format::Format;
use parse::Steps;
pub(crate) use written::{DAY, Time, Written};
use zone::Zone;

#[derive(Clone, Debug)]
pub(super) struct Times {
    /// The edges in UTC, and on the zone's clock.
    moments: Edges,
    clock: Edges,
    zone: Zone,
    format: Option<Format>,
    /// `None` if the domain lists the edges.
    steps: Option<Steps>,
    precision: Precision,
    /// Whether the clock changes among the edges, so that a time of day needs its offset.
    shows_offset: bool,
}

/// The last part of a time that a label shows.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Precision {
    Year,
    Month,
    Day,
    Minute,
    Second,
}

impl Precision {
    /// The least that shows all of this time.
    fn of(clock: i64) -> Self {
        let time = calendar(clock);
        match (time.month(), time.day(), time.num_seconds_from_midnight()) {
            (1, 1, 0) => Self::Year,
            (_, 1, 0) => Self::Month,
            (_, _, 0) => Self::Day,
            (_, _, seconds) if seconds % 60 == 0 => Self::Minute,
            _ => Self::Second,
        }
    }

    fn write(self, clock: i64, out: &mut String) {
        let time = calendar(clock);
        let _ = write!(out, "{:04}", time.year());
        let parts = [
            (Self::Month, '-', time.month()),
            (Self::Day, '-', time.day()),
            (Self::Minute, 'T', time.hour()),
            (Self::Minute, ':', time.minute()),
            (Self::Second, ':', time.second()),
        ];
        for (_, mark, part) in parts.into_iter().filter(|(precision, ..)| *precision <= self) {
            let _ = write!(out, "{mark}{part:02}");
        }
    }

    fn text(self, clock: i64) -> String {
        let mut text = String::new();
        self.write(clock, &mut text);
        text
    }
}

/// Whether a label seems meant as a time, in any spelling: `03/05/2026`, `08:15`, `3 May`, `Mon`, or a year or a serial day.
pub(super) fn looks_like_time(label: &str) -> bool {
    let runs: Vec<&str> = label.split(|c: char| !c.is_ascii_digit()).filter(|run| !run.is_empty()).collect();
    let is_name = |word: &str| word.parse::<Month>().is_ok() || word.parse::<Weekday>().is_ok();
    runs.len() > 2
        || runs.iter().any(|run| run.len() > 3)
        || (runs.len() == 2
            && (label.contains(['/', ':']) || label.ends_with('.') || runs.iter().all(|run| run.len() == 2)))
        || label.split(|c: char| !c.is_alphabetic()).any(is_name)
}

fn calendar(clock: i64) -> NaiveDateTime {
    DateTime::from_timestamp(clock, 0).unwrap_or_default().naive_utc()
}

impl Times {
    /// `moments` rise, and there are at least two.
    fn new(moments: Vec<i64>, steps: Option<Steps>, zone: Zone, format: Option<Format>) -> Self {
        let closed = || moments.iter().copied().filter(|moment| !OPEN.contains(moment));
        let finest = || closed().map(|moment| Precision::of(moment + zone.offset(moment))).max();
        // A day whose midnight is skipped is still named by its date.
        let precision = match steps.map_or(Precision::Minute, Steps::precision) {
            coarse if coarse <= Precision::Day => coarse,
            _ => finest().max(Some(steps.map_or(Precision::Day, Steps::precision))).unwrap_or(Precision::Day),
        };
        let first_offset = closed().next().map(|moment| zone.offset(moment));
        let is_repeat = |moment: i64| zone.moment(Time::on_clock(moment + zone.offset(moment))) != moment;
        let shows_offset = precision > Precision::Day
            && closed().any(|moment| Some(zone.offset(moment)) != first_offset || is_repeat(moment));
        let moments = Edges::new(moments);
        Self { clock: moments.on_clock(&zone), moments, zone, format, steps, precision, shows_offset }
    }

    pub fn len(&self) -> u32 {
        self.moments.seconds.len() as u32 - 1
    }

    /// Whether its bins are known by their edges, as numeric ones are, and not each by a name.
    pub fn is_listed(&self) -> bool {
        self.steps.is_none()
    }

    /// Whether a plain number is a count from some start.
    pub fn takes_numbers(&self) -> bool {
        self.format.as_ref().is_some_and(Format::is_numeric)
    }

    pub fn format(&self) -> Option<&str> {
        self.format.as_ref().map(|format| format.name.as_str())
    }

    /// The format, if a column of numbers would lose some of its digits.
    pub fn format_lost_in_numbers(&self) -> Option<&str> {
        self.format.as_ref().filter(|format| format.is_lost_in_numbers()).and(self.format())
    }

    /// Writes the start of a bin, or the end of the last.
    pub fn write_edge(&self, edge: u32, out: &mut String) {
        let moment = self.moments.seconds[edge as usize];
        if let Some(end) = OPEN.iter().position(|&open| open == moment) {
            return out.push_str(["-inf", "inf"][end]);
        }
        self.write_moment(moment, out);
    }

    fn write_moment(&self, moment: i64, out: &mut String) {
        let offset = self.zone.offset(moment);
        self.precision.write(moment + offset, out);
        if let Some(offset) = FixedOffset::east_opt(offset as i32).filter(|_| self.shows_offset) {
            let _ = write!(out, "{offset}");
        }
    }

    /// Spellings of times in or near a bin, with that of its start first. The domain's format may misread some.
    pub fn texts_in(&self, bin: u32) -> impl Iterator<Item = String> {
        let [start, end] = [bin, bin + 1].map(|edge| self.moments.seconds[edge as usize]);
        let (start, end) = match [start, end].map(|edge| OPEN.contains(&edge)) {
            [false, false] => (start, end),
            [false, true] => (start, start + DAY),
            [true, false] => (end - DAY, end),
            [true, true] => (0, DAY),
        };
        [start, start.midpoint(end), end - 1].into_iter().flat_map(move |moment| {
            let mut as_label = String::new();
            self.write_moment(moment, &mut as_label);
            let in_utc = move |pattern| calendar(moment).format(pattern).to_string();
            std::iter::once(as_label)
                .chain(["%Y-%m-%dT%H:%M:%SZ", "%d %b %Y %H:%M:%S UTC"].into_iter().map(in_utc))
        })
    }

    /// The edge that a time in the domain's own spelling is on.
    pub fn edge_at(&self, text: &str) -> Option<u32> {
        let moment = parse::edge(text, &self.zone)?;
        self.moments.seconds.binary_search(&moment).ok().map(|edge| edge as u32)
    }

    /// The bins that hold any of a time in the domain's own spelling, such as the days of `2026-05`.
    pub fn bins_over(&self, text: &str) -> Option<Range<u32>> {
        let written = Written::read(text)?;
        let first = self.bin(written.start, false);
        let last = self.bin(written.last(), false);
        first.or(last).map(|_| first.unwrap_or(0)..last.map_or(self.len(), |last| last + 1))
    }
}
