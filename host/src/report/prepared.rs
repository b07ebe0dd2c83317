//! What is said of a prepared plan: in the report, and as a C header. Of a domain, the header has only numbers.

use std::io::{self, Write};

use geodp::{Device, DeviceStream, LedgerTerms, Span};

use super::c_header::write_definitions;
use super::json::{Object, object};
use super::ledger::promise_phrase;
use super::words::{grouped, listed, number, table};
use super::{Summary, prepared_stream};
use crate::domain::{Meaning, Readings};
use crate::workload::Labels;

/// The header lists this many spans of each axis.
const LISTED_SPANS: usize = 64;

/// A plan for a device, with what was built into it.
pub struct Prepared {
    pub bytes: Vec<u8>,
    /// It has no budget, and its device leaves the noise to two servers.
    pub for_shares: bool,
    pub is_stream: bool,
    pub axes: Vec<Readings>,
    pub max_records: Option<u64>,
    /// The total that its reports share, and how many fit.
    pub ledger: Option<(LedgerTerms, u64)>,
}

/// A piece of a device's memory.
struct Room {
    key: &'static str,
    purpose: &'static str,
    size: usize,
}

impl Prepared {
    fn rooms(&self) -> Vec<Room> {
        let room = |key, purpose, size: fn(&[u8]) -> usize| Room { key, purpose, size: size(&self.bytes) };
        let tally = room("tally_size", "for the tally", Device::tally_size);
        if self.is_stream {
            vec![
                room("state_size", "for the state", DeviceStream::state_size),
                room("step_size", "to take a step", DeviceStream::step_size),
                room("output_size", "for an output", DeviceStream::output_size),
            ]
        } else if self.for_shares {
            vec![tally, room("shares_size", "to share", Device::shares_size)]
        } else {
            vec![tally, room("measure_size", "to measure", Device::measure_size)]
        }
    }

    pub fn to_json(&self, labels: &Labels) -> Object {
        let axis = |(readings, axis): (&Readings, &crate::workload::Axis)| {
            let meaning = match readings.meaning {
                Meaning::Value => "value",
                Meaning::Position | Meaning::TimeBin => "position",
                Meaning::Cell => "cell",
                Meaning::Ignored => "ignored",
            };
            object! { "columns": axis.columns, "meaning": meaning, "spans": readings.spans.len() }
        };
        let mut prepared = object! { "bytes": self.bytes.len() };
        prepared.extend(self.rooms().iter().map(|room| (room.key.to_owned(), room.size.into())));
        prepared.extend(
            object! { "readings": self.axes.iter().zip(labels.axes()).map(axis).collect::<Vec<_>>() },
        );
        object! { "prepared": prepared }
    }

    pub fn to_text(&self, summary: &Summary) -> String {
        let rooms: Vec<String> = self
            .rooms()
            .iter()
            .map(|room| format!("{} {}", grouped(room.size as u64), room.purpose))
            .collect();
        let bytes = grouped(self.bytes.len() as u64);
        let mut rows = vec![["prepared".to_owned(), format!("{bytes} bytes, with {}", rooms.join(" and "))]];
        if self.is_stream {
            rows.extend(prepared_stream::enforcement(summary).map(|sentence| ["limit".to_owned(), sentence]));
        } else if self.for_shares {
            let budget =
                "not built in: each server gives its own, and two at this one have 1.41 times these errors";
            rows.push(["budget".to_owned(), budget.to_owned()]);
        } else {
            rows.push(["estimate with".to_owned(), summary.promise.estimate_options()]);
        }
        for (index, (readings, axis)) in self.axes.iter().zip(summary.labels.axes()).enumerate() {
            let names = crate::error::listed(axis.columns.iter().map(String::as_str));
            let names = if names.is_empty() { format!("axis {index}") } else { names };
            rows.push([format!("reading {index}"), describe(readings.meaning, &names)]);
        }
        table(&rows)
    }

    pub fn write_header(&self, out: &mut dyn Write, prefix: &str, summary: &Summary) -> io::Result<()> {
        let starter = if self.is_stream { "geodp_device_stream_open" } else { "geodp_device_init" };
        writeln!(out, "/* Written by `geodp plan --emit-c --prepared`; do not edit. Pass it to {starter}.")?;
        for paragraph in self.terms(summary) {
            writeln!(out, " *")?;
            wrapped(&paragraph).iter().try_for_each(|line| writeln!(out, " * {line}"))?;
        }
        for (axis, readings) in self.axes.iter().enumerate() {
            writeln!(out, " *")?;
            let heading =
                format!("Reading {axis} is {}:", describe(readings.meaning, &place_of(summary.labels, axis)));
            wrapped(&heading).iter().try_for_each(|line| writeln!(out, " * {line}"))?;
            span_table(&readings.spans).lines().try_for_each(|line| writeln!(out, " *   {line}"))?;
        }
        writeln!(out, " */")?;
        let mut constants = vec![("PREPARED_BYTES", self.bytes.len()), ("AXES", self.axes.len())];
        constants
            .extend(summary.over_time.iter().flat_map(|time| prepared_stream::constants(&self.bytes, *time)));
        constants.extend(self.rooms().iter().map(|room| (room.key, room.size)));
        let constants: Vec<_> =
            constants.into_iter().map(|(name, value)| (name.to_ascii_uppercase(), value as u64)).collect();
        write_definitions(out, prefix, "prepared", &constants, &self.bytes)
    }

    /// What whoever builds the firmware must know, a paragraph each.
    fn terms(&self, summary: &Summary) -> Vec<String> {
        let promise = &summary.promise;
        let error = number(summary.typical_error(summary.accuracy.total_variance));
        let method = summary.plan.method().name();
        let mut terms = vec![
            format!("Guarantee, for each {}: {}.", if self.is_stream { "stream" } else { "report" }, promise.sentence()),
            "These bytes are trusted, as the firmware's code is: the device does not work out the noise again. \
             Never take them from a network."
                .to_owned(),
        ];
        if self.is_stream {
            terms.extend(prepared_stream::terms(&self.bytes, self.ledger, summary));
            terms.extend(
                self.max_records.map(|records| format!("A step's counts have room for {records} events.")),
            );
            return terms;
        }
        terms.push(format!(
            "Method {method}. The typical standard error is {error}. To read the reports, run:"
        ));
        terms.push(format!("  geodp estimate PLAN REPORT... {}", promise.estimate_options()));
        if self.for_shares {
            terms = sharing_terms(promise.contributions.limit());
        }
        terms.extend(self.ledger.map(|(ledger, reports)| {
            format!(
                "Total, for all reports: {}. It pays for {}, each through geodp_device_spend.",
                promise_phrase(&ledger),
                grouped(reports)
            )
        }));
        if promise.contributions.is_enforced() {
            let limit = promise.contributions.limit();
            terms.push(format!(
                "The device is one person's. It counts its first {limit} events, and drops the rest."
            ));
        }
        terms.extend(self.max_records.map(|records| {
            format!("The counts have room for {records} events. One that is full stays as it is.")
        }));
        terms
    }
}

fn sharing_terms(limit: u32) -> Vec<String> {
    vec![
        "This plan is for geodp_device_share, and has no budget. Each of two servers adds noise for its own, and the \
         counts stay private only while at least one of them is honest."
            .to_owned(),
        "These bytes are trusted, as the firmware's code is. Never take them from a network.".to_owned(),
        "To sum its shares, each server runs:".to_owned(),
        format!("  geodp tally PLAN --shares PATH... --period P --contributions {limit}"),
    ]
}

fn describe(meaning: Meaning, source: &str) -> String {
    match meaning {
        Meaning::Value => format!("the value of {source}"),
        Meaning::Position => format!("the position, from 0, of a label of {source}"),
        Meaning::TimeBin => format!("the position, from 0, of a bin of time of {source}"),
        Meaning::Cell => format!("the number, from 0, of a cell of {source}, the last varying fastest"),
        Meaning::Ignored => "ignored".to_owned(),
    }
}

/// An axis by its columns' places in the domain, since their names are a user's text.
fn place_of(labels: &Labels, axis: usize) -> String {
    let place = |name: &String| labels.domain()?.position(name).ok().map(|position| position + 1);
    let places: Vec<usize> = labels.axes()[axis].columns.iter().filter_map(place).collect();
    match places.len() {
        0 => format!("axis {axis}"),
        1 => format!("the domain's column {} (counting from 1)", places[0]),
        _ => format!("the domain's columns {} (counting from 1)", listed(&places)),
    }
}

fn span_table(spans: &[Span]) -> String {
    let lasts = spans.iter().skip(1).map(|next| next.first - 1).chain([i32::MAX]);
    let row = |(span, last): (&Span, i32)| [range_phrase(span.first, last), bins_phrase(span, last)];
    let listed = table(&spans.iter().zip(lasts).take(LISTED_SPANS).map(row).collect::<Vec<_>>());
    match spans.get(LISTED_SPANS) {
        Some(next) => format!("{listed}and {} more spans, from {}\n", spans.len() - LISTED_SPANS, next.first),
        None => listed,
    }
}

fn range_phrase(first: i32, last: i32) -> String {
    match (first, last) {
        (i32::MIN, i32::MIN) => "GEODP_NO_READING".to_owned(),
        (i32::MIN, i32::MAX) => "any, and GEODP_NO_READING".to_owned(),
        (i32::MIN, _) => format!("up to {last}, and GEODP_NO_READING"),
        _ if first == last => first.to_string(),
        _ if first == i32::MIN + 1 => format!("up to {last}"),
        (_, i32::MAX) => format!("from {first}"),
        _ => format!("{first} to {last}"),
    }
}

fn bins_phrase(span: &Span, last: i32) -> String {
    match (span.bin, last.abs_diff(span.first).checked_div(span.width)) {
        (None, _) => "skipped".to_owned(),
        (Some(bin), None | Some(0)) => format!("bin {bin}"),
        (Some(bin), Some(more)) => format!("bins {bin} to {}, each {} wide", bin + more, span.width),
    }
}

/// Lines that fit a comment. One that is indented is a command, and stays whole.
fn wrapped(paragraph: &str) -> Vec<String> {
    const WIDTH: usize = 110;
    if paragraph.starts_with(' ') {
        return vec![paragraph.to_owned()];
    }
    let mut lines: Vec<String> = Vec::new();
    for word in paragraph.split(' ') {
        match lines.last_mut() {
            Some(line) if line.len() + word.len() < WIDTH => line.extend([" ", word]),
            _ => lines.push(word.to_owned()),
        }
    }
    lines
}
