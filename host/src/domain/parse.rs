//! A domain from JSON, and back to its canonical JSON.

use serde_json::{Map, Value, json};

use super::time::parse::{self as time, Reading};
use super::{Bins, Column, Domain, extras, groups};
use crate::error::{Error, Result, listed, quoted};
use crate::limits;
use crate::text::names;

const FORMS: &str = r#"give a size, a list of labels, {"edges": [...]}, {"min": a, "max": b, "bins": n} or {"from": "2026-01-01", "to": "2026-12-31", "every": "day"}"#;
/// One below the largest, to leave room for a bin of blanks.
const MOST_BINS: u32 = u32::MAX - 1;
const KEYS: [&str; 15] = [
    "size", "labels", "edges", "min", "max", "bins", "from", "to", "every", "zone", "format", "missing",
    "other", "aliases", "groups",
];

pub(crate) fn domain(json: &Value) -> Result<Domain> {
    let entries = json.as_object().filter(|entries| !entries.is_empty()).ok_or_else(|| {
        Error::input("the domain names no columns").with_fix(r#"write an object such as {"age": 100}"#)
    })?;
    if entries.len() > limits::COLUMNS {
        let cause =
            format!("the domain has {} columns, over the limit of {}", entries.len(), limits::COLUMNS);
        return Err(Error::input(cause).with_fix("keep the columns that you use"));
    }
    let mut spare_bins = limits::NUMERIC_BINS;
    let columns = entries.iter().map(|(name, json)| {
        column(names::trim(name), json, &mut spare_bins).map_err(|error| error.in_column(quoted(name)))
    });
    let columns = columns.collect::<Result<Vec<_>>>()?;
    Ok(Domain { index: names::NameIndex::new(columns.iter().map(Column::name)), columns })
}

fn column(name: &str, json: &Value, spare_bins: &mut usize) -> Result<Column> {
    if name.is_empty() {
        return Err(Error::input("a column has no name").with_fix("use its name in the records' header"));
    }
    let values = match json {
        Value::Object(entries) => pick(entries, KEYS)?,
        Value::Array(_) => KEYS.map(|key| (key == "labels").then_some(json)),
        _ => KEYS.map(|key| (key == "size").then_some(json)),
    };
    let [kind @ .., zone, format, missing, other, aliases, groups] = values;
    let mut column = Column::new(name, bins(kind, Reading { zone, format }, spare_bins)?);
    column.has_other = extras::other(other)?;
    column.missing = extras::missing(missing)?;
    if column.has_other && column.has_missing() && column.bins.len() == MOST_BINS {
        return Err(Error::input(format!("the column has over {} bins", u32::MAX)).with_fix("use fewer"));
    }
    extras::spell(&mut column, aliases)?;
    column.groups = groups.map_or(Ok(Vec::new()), |groups| groups::parse(&column, groups))?;
    Ok(column)
}

/// From the first nine of [`KEYS`].
fn bins(kind: [Option<&Value>; 9], reading: Reading, spare_bins: &mut usize) -> Result<Bins> {
    let given = kind.iter().flatten().count();
    let bins = match kind {
        [Some(size), ..] if given == 1 => Bins::Codes(count(size, "size")?),
        [_, Some(json), ..] if given == 1 => Bins::Labels(labels(json)?),
        [_, _, Some(edges), ..] if given == 1 => {
            let edges = list(edges, "edges")?;
            reserve(spare_bins, edges.len() - 1)?;
            if edges.len() < 2 {
                return Err(Error::input("one edge makes no bin").with_fix("give at least two"));
            }
            if reading.is_stated() || edges.iter().any(time::is_time) {
                Bins::Times(Box::new(time::listed_edges(edges, reading)?))
            } else {
                increasing(edges.iter().map(number).collect::<Result<_>>()?, false)?
            }
        }
        [_, _, _, Some(min), Some(max), Some(bins), ..] if given == 3 => {
            let bins = count(bins, "bins")?;
            reserve(spare_bins, bins as usize)?;
            increasing(even_edges(number(min)?, number(max)?, bins)?, true)?
        }
        [.., Some(from), Some(to), Some(every)] if given == 3 => {
            Bins::Times(Box::new(time::steps([from, to, every], reading, spare_bins)?))
        }
        _ => return Err(Error::input("the keys do not make one kind of column").with_fix(FORMS)),
    };
    if reading.is_stated() && !matches!(bins, Bins::Times(_)) {
        return Err(Error::input(r#""zone" and "format" are for bins of time"#)
            .with_fix(r#"give "from", "to" and "every", or times as "edges""#));
    }
    Ok(bins)
}

/// The values of these keys, in any letter case. Any other key is likely a typing slip, so it is refused.
pub(crate) fn pick<'a, const N: usize>(
    entries: &'a Map<String, Value>,
    keys: [&str; N],
) -> Result<[Option<&'a Value>; N]> {
    let mut values = [None; N];
    for (key, value) in entries {
        let Some(index) = keys.iter().position(|known| *known == names::fold(key)) else {
            let fix = format!("use {}", listed(keys));
            return Err(Error::input(format!("the key {} is unknown", quoted(key))).with_fix(fix));
        };
        if values[index].replace(value).is_some() {
            return Err(Error::input(format!("the key {} appears twice", quoted(key))).with_fix("remove one"));
        }
    }
    Ok(values)
}

pub(crate) fn text(json: &Value) -> Option<String> {
    match json {
        Value::String(text) => Some(names::trim(text).to_owned()),
        // `3.0` and `3` are one number, so they make one label. Past 2⁵³ its digits are lost.
        Value::Number(number) if number.is_f64() => {
            number.as_f64().filter(|number| number.abs() < 2f64.powi(53)).map(|number| number.to_string())
        }
        Value::Number(_) | Value::Bool(_) => Some(json.to_string()),
        _ => None,
    }
}

/// A number, or one in quotes, which is how `"inf"` is written.
pub(crate) fn number(json: &Value) -> Result<f64> {
    let value = json.as_f64().or_else(|| text(json)?.parse().ok()).filter(|value| !value.is_nan());
    value.map(|value| value + 0.0).ok_or_else(|| {
        Error::input(format!("{} is not a number", shown(json))).with_fix("write it like 12.5")
    })
}

pub(crate) fn shown(json: &Value) -> String {
    quoted(&text(json).unwrap_or_else(|| json.to_string()))
}

fn count(json: &Value, key: &str) -> Result<u32> {
    let count = number(json)
        .ok()
        .filter(|count| count.fract() == 0.0 && (1.0..=f64::from(MOST_BINS)).contains(count));
    count.map(|count| count as u32).ok_or_else(|| {
        Error::input(format!("the {key} {} is not a whole number from 1 to {MOST_BINS}", shown(json)))
            .with_fix(FORMS)
    })
}

fn list<'a>(json: &'a Value, key: &str) -> Result<&'a [Value]> {
    let items = json.as_array().filter(|items| !items.is_empty());
    items.map(Vec::as_slice).ok_or_else(|| Error::input(format!("there is no list of {key}")).with_fix(FORMS))
}

fn labels(json: &Value) -> Result<Vec<String>> {
    let label = |item| {
        text(item).ok_or_else(|| {
            Error::input(format!("{} is not a label", shown(item)))
                .with_fix(r#"use text, or numbers of up to 15 digits, and {"labels": [...], "missing": true} for blanks"#)
        })
    };
    list(json, "labels")?.iter().map(label).collect()
}

pub(super) fn reserve(spare_bins: &mut usize, bins: usize) -> Result<()> {
    *spare_bins = spare_bins.checked_sub(bins).ok_or_else(|| {
        let cause =
            format!("{bins} bins take the domain over its limit of {} numeric bins", limits::NUMERIC_BINS);
        Error::input(cause).with_fix("use wider bins, or a size for whole numbers")
    })?;
    Ok(())
}

/// Inner edges are rounded to 14 digits of the larger end, so that the edge meant to be 0.3 is the same
/// double as a record's `0.3`.
fn even_edges(min: f64, max: f64, bins: u32) -> Result<Vec<f64>> {
    if !(min < max && min.is_finite() && max.is_finite()) {
        return Err(
            Error::input(format!("min is {min} and max is {max}")).with_fix("make both finite, and min less")
        );
    }
    let scale = format!("{:e}", min.abs().max(max.abs()));
    let exponent = scale.rsplit('e').next().and_then(|exponent| exponent.parse::<i32>().ok()).unwrap_or(0);
    let decimals = (13 - exponent).max(0) as usize;
    let inner = (1..bins).map(|index| {
        let share = f64::from(index) / f64::from(bins);
        let edge = min * (1.0 - share) + max * share;
        if edge.fract() == 0.0 { edge } else { format!("{edge:.decimals$}").parse().unwrap_or(edge) + 0.0 }
    });
    Ok([min].into_iter().chain(inner).chain([max]).collect())
}

fn increasing(edges: Vec<f64>, even: bool) -> Result<Bins> {
    match edges.windows(2).find(|pair| pair[0] >= pair[1]) {
        Some(_) if even => Err(Error::input("the bins are too narrow to tell apart").with_fix("use fewer")),
        Some(pair) => Err(Error::input(format!("the edge {} comes after {}", pair[1], pair[0]))
            .with_fix("list the edges in increasing order, each once")),
        None => Ok(Bins::Edges { edges, even }),
    }
}

/// Plans hash this text, so it must never change for a domain that is valid today.
pub(super) fn canonical(domain: &Domain) -> Value {
    let entry = |column: &Column| {
        let mut json = match &column.bins {
            Bins::Codes(size) => json!({"size": size}),
            Bins::Labels(labels) => json!({"labels": labels}),
            Bins::Times(times) => time::canonical(times),
            Bins::Edges { edges, even: true } => {
                json!({"min": edge(edges[0]), "max": edge(edges[edges.len() - 1]), "bins": edges.len() - 1})
            }
            Bins::Edges { edges, .. } => json!({"edges": edges.iter().copied().map(edge).collect::<Value>()}),
        };
        extras::canonical(column, &mut json);
        if !column.groups.is_empty() {
            json["groups"] = groups::canonical(column);
        }
        (column.name.clone(), json)
    };
    domain.columns.iter().map(entry).collect()
}

pub(super) fn edge(value: f64) -> Value {
    if value.is_finite() { value.into() } else { value.to_string().into() }
}
