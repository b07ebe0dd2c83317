//! Bins of time from a domain's JSON, and back to its canonical JSON.

use chrono::{Datelike, Months};
use serde_json::{Value, json};

use super::bins::OPEN;
use super::{DAY, Format, Precision, Time, Times, Written, Zone, calendar};
use crate::domain::parse::{number, reserve, shown, text};
use crate::error::{Error, Result, listed, wrong};

const HOUR: i64 = 3600;
const UNITS: [(&str, Unit); 5] = [
    ("hour", Unit::Seconds(HOUR)),
    ("day", Unit::Seconds(DAY)),
    ("week", Unit::Seconds(7 * DAY)),
    ("month", Unit::Months(1)),
    ("year", Unit::Months(12)),
];

/// A step on the zone's clock.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Unit {
    Seconds(i64),
    Months(u32),
}

/// Bins that each start one unit after the last.
#[derive(Clone, Copy, Debug)]
pub(super) struct Steps {
    every: &'static str,
    unit: Unit,
    /// When the first starts, on the zone's clock.
    first: i64,
    count: u32,
}

impl Steps {
    fn start(self, step: u32) -> i64 {
        match self.unit {
            Unit::Seconds(seconds) => self.first + i64::from(step) * seconds,
            Unit::Months(months) => (calendar(self.first) + Months::new(step * months)).and_utc().timestamp(),
        }
    }

    /// How many start at or before this time, which is not before the first.
    fn count_to(self, last: i64) -> u32 {
        match self.unit {
            Unit::Seconds(seconds) => ((last - self.first) / seconds) as u32 + 1,
            Unit::Months(months) => {
                let month = |clock| 12 * calendar(clock).year() + calendar(clock).month() as i32;
                let whole = (month(last) - month(self.first)) as u32 / months;
                whole + u32::from(self.start(whole) <= last)
            }
        }
    }

    pub fn precision(self) -> Precision {
        Precision::of(self.first).max(match self.unit {
            Unit::Seconds(HOUR) => Precision::Minute,
            Unit::Seconds(_) => Precision::Day,
            Unit::Months(1) => Precision::Month,
            Unit::Months(_) => Precision::Year,
        })
    }

    /// An hour that the clock repeats is two bins, and an hour or a day that it skips is none.
    fn moments(self, zone: &Zone) -> Vec<i64> {
        let starts = (0..=self.count).map(|step| self.start(step));
        let mut moments: Vec<i64> = starts.clone().map(|clock| zone.moment(Time::on_clock(clock))).collect();
        let end = moments[self.count as usize];
        if self.unit == Unit::Seconds(HOUR) {
            moments
                .extend(starts.filter_map(|clock| zone.showing(clock).nth(1)).filter(|&again| again < end));
            moments.sort();
        }
        moments.dedup();
        moments
    }
}

/// The keys that any column of times may have.
#[derive(Clone, Copy)]
pub(in crate::domain) struct Reading<'a> {
    pub zone: Option<&'a Value>,
    pub format: Option<&'a Value>,
}

impl Reading<'_> {
    pub fn is_stated(self) -> bool {
        self.zone.or(self.format).is_some()
    }

    fn zone(self) -> Result<Zone> {
        self.zone.map_or(Ok(Zone::utc()), |zone| Zone::new(&name(zone)))
    }

    fn format(self) -> Result<Option<Format>> {
        self.format.map(|format| Format::new(&name(format))).transpose()
    }
}

fn name(json: &Value) -> String {
    text(json).unwrap_or_else(|| json.to_string())
}

/// Whether an edge can only be meant as a time. `"2026"` is a number.
pub(in crate::domain) fn is_time(json: &Value) -> bool {
    let is_date = |text: String| Written::read(&text).is_some() || text.matches(['-', '/', '.']).count() > 1;
    number(json).is_err() && text(json).is_some_and(is_date)
}

fn not_a_time(json: &Value) -> Error {
    wrong(
        format!("{} is not a date, or a time in whole seconds", shown(json)),
        "write it like 2026-05-01 or 2026-05-01T08:15, whatever the format of the records",
    )
}

/// The moment of an edge.
pub(super) fn edge(text: &str, zone: &Zone) -> Option<i64> {
    if let Some(infinite) = text.parse::<f64>().ok().filter(|number| number.is_infinite()) {
        return Some(OPEN[usize::from(infinite > 0.0)]);
    }
    Some(Written::read(text)?.start).filter(|start| !start.has_fraction).map(|start| zone.moment(start))
}

pub(in crate::domain) fn listed_edges(edges: &[Value], reading: Reading) -> Result<Times> {
    let zone = reading.zone()?;
    // An edge is saved in UTC, and shown on the zone's clock.
    let is_writable = |&moment: &i64| {
        OPEN.contains(&moment)
            || [moment, moment + zone.offset(moment)]
                .into_iter()
                .all(|time| Time::on_clock(time).is_in_calendar())
    };
    let moment = |json| edge(&name(json), &zone).filter(is_writable).ok_or_else(|| not_a_time(json));
    let moments: Vec<i64> = edges.iter().map(moment).collect::<Result<_>>()?;
    if let Some(at) = moments.windows(2).position(|pair| pair[0] >= pair[1]) {
        let cause = format!("the edge {} comes after {}", shown(&edges[at + 1]), shown(&edges[at]));
        return Err(wrong(cause, "list the edges in increasing order, each once"));
    }
    Ok(Times::new(moments, None, zone, reading.format()?))
}

/// The first bin starts at `from`, and the last holds the end of `to`.
pub(in crate::domain) fn steps(
    [from, to, every]: [&Value; 3],
    reading: Reading,
    spare_bins: &mut usize,
) -> Result<Times> {
    let zone = reading.zone()?;
    let known = UNITS.into_iter().find(|(unit, _)| name(every).eq_ignore_ascii_case(unit));
    let (every, unit) = known.ok_or_else(|| {
        let fix = format!("use one of {}, or list \"edges\"", listed(UNITS.map(|(name, _)| name)));
        wrong(format!("bins cannot come every {}", shown(every)), fix)
    })?;
    let read = |json| {
        let is_usable = |time: Time| Time::on_clock(zone.clock(time)).is_in_calendar();
        Written::read(&name(json)).filter(|written| is_usable(written.last())).ok_or_else(|| not_a_time(json))
    };
    let start =
        Some(read(from)?.start).filter(|start| !start.has_fraction).ok_or_else(|| not_a_time(from))?;
    let first = zone.clock(start);
    let last = zone.clock(read(to)?.last());
    // Midnight somewhere else is no sign that days should start at that hour in UTC.
    if reading.zone.is_none() && start.is_instant && first % DAY != 0 && unit != Unit::Seconds(HOUR) {
        let cause = format!("{} is not midnight in UTC, and the column has no zone", shown(from));
        return Err(wrong(cause, r#"add one, such as "zone": "Europe/Berlin""#));
    }
    if matches!(unit, Unit::Months(_)) && calendar(first).day() > 28 {
        let cause = format!("not every month has the day of {}", shown(from));
        return Err(wrong(cause, r#"start on the first of a month, or list "edges""#));
    }
    let empty = || {
        let cause = format!("there is no time from {} to {}", shown(from), shown(to));
        wrong(cause, r#"put the earlier one in "from""#)
    };
    if last < first {
        return Err(empty());
    }
    let mut steps = Steps { every, unit, first, count: 0 };
    steps.count = steps.count_to(last);
    reserve(spare_bins, steps.count as usize)?;
    let moments = Some(steps.moments(&zone)).filter(|moments| moments.len() > 1).ok_or_else(empty)?;
    Ok(Times::new(moments, Some(steps), zone, reading.format()?))
}

pub(in crate::domain) fn canonical(times: &Times) -> Value {
    let edge = |&moment: &i64| match OPEN.iter().position(|&open| open == moment) {
        Some(end) => ["-inf", "inf"][end].to_owned(),
        None => Precision::Second.text(moment) + "Z",
    };
    let mut json = match times.steps {
        Some(steps) => {
            let start = |step| steps.precision().text(steps.start(step));
            json!({"from": start(0), "to": start(steps.count - 1), "every": steps.every})
        }
        None => json!({"edges": times.moments.seconds.iter().map(edge).collect::<Value>()}),
    };
    json["zone"] = times.zone.name.as_str().into();
    if let Some(format) = times.format() {
        json["format"] = format.into();
    }
    json
}
