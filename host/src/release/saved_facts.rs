//! `inspect` of what is not a plan: the public facts of a measurement, or of a stream's state.

use std::path::Path;

use geodp::{Measurement, StreamFacts};
use zeroize::Zeroizing;

use crate::error::{InFile, Result, quoted};
use crate::files::{StreamName, is_measurement, is_state, read_saved};
use crate::report::json::object;
use crate::report::words::{hex, table};
use crate::report::{Body, Promise, Report};

/// None for any other file.
pub(super) fn inspect(path: &Path) -> Result<Option<Report>> {
    if let Some(report) = super::fleet::describe(path)? {
        return Ok(Some(report));
    }
    let report = if is_state(path) {
        of_state(Zeroizing::new(read_saved(path)?))
    } else if is_measurement(path) {
        of_measurement(&read_saved(path)?)
    } else {
        return Ok(None);
    };
    report.map(Some).in_file(path)
}

fn of_state(mut saved: Zeroizing<Vec<u8>>) -> Result<Report> {
    let tag = StreamName::split_off(&mut saved).map(StreamName::tag);
    let facts = StreamFacts::of(&saved)?;
    let promise = Promise::from(facts);
    let hash = hex(&facts.plan_hash);
    let sampler = if facts.timing_safe { "timing-safe, within 2^-100 a value of exact" } else { "exact" };
    let text = table(&[
        ["file".into(), "a stream's state, which is as private as the records".into()],
        ["plan".into(), hash.clone()],
        ["steps taken".into(), facts.steps_taken.to_string()],
        ["guarantee".into(), promise.sentence()],
        ["noise".into(), sampler.into()],
        ["ledger".into(), tag.as_ref().map_or("none".into(), |tag| format!("under the tag {}", quoted(tag)))],
    ]);
    let fields = object! {
        "kind": "state",
        "plan_hash": hash,
        "step": facts.steps_taken,
        "state_bytes": saved.len(),
        "guarantee": promise.to_json(),
        "timing_safe": facts.timing_safe,
        "ledger_tag": tag,
    };
    Ok(Report::new(fields, Body::Text(text)))
}

fn of_measurement(saved: &[u8]) -> Result<Report> {
    let measurement = Measurement::open(saved)?;
    let promise = Promise { is_stream: measurement.step().is_some(), ..measurement.guarantee().into() };
    let hash = hex(measurement.plan_hash());
    let tag = String::from_utf8_lossy(measurement.tag());
    let kind = match measurement.step() {
        Some(step) => format!("the measurement of a stream's step {step}"),
        None => "a measurement".to_owned(),
    };
    let text = table(&[
        ["file".into(), format!("{kind}, which is safe to publish")],
        ["plan".into(), hash.clone()],
        ["tag".into(), quoted(&tag)],
        ["guarantee".into(), promise.sentence()],
    ]);
    let fields = object! {
        "kind": "measurement",
        "plan_hash": hash,
        "tag": tag,
        "step": measurement.step(),
        "guarantee": promise.to_json(),
    };
    Ok(Report::new(fields, Body::Text(text)))
}
