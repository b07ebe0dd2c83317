//! Named sets of a column's bins: age bands, regions. They may overlap, and need not cover the column.

use std::ops::Range;

use serde_json::{Value, json};

use super::parse::{edge, number, pick, shown, text};
use super::{Bins, Column, Group, OTHER};
use crate::error::{Error, Result, quoted};
use crate::text::names;

pub(super) fn parse(column: &Column, json: &Value) -> Result<Vec<Group>> {
    let entries = json.as_object().ok_or_else(|| {
        Error::input(r#""groups" is not an object"#)
            .with_fix(r#"write it like {"young": {"from": 0, "to": 17}, "west": ["CA", "OR"]}"#)
    })?;
    let group = |(name, members): (&String, &Value)| {
        let members = members.as_array().map_or(std::slice::from_ref(members), Vec::as_slice);
        let runs = members.iter().map(|member| run(column, name, member)).collect::<Result<Vec<_>>>()?;
        if runs.is_empty() || runs.iter().any(Range::is_empty) {
            let cause = format!("the group {} is empty, or has a range that runs backwards", quoted(name));
            return Err(Error::input(cause).with_fix(r#"list its members, with "from" before "to""#));
        }
        Ok(Group { name: names::trim(name).to_owned(), bins: merged(runs) })
    };
    entries.iter().map(group).collect()
}

/// The bins of one member: a value, `(other)`, `null` for blanks, or a range.
fn run(column: &Column, group: &str, member: &Value) -> Result<Range<u32>> {
    let fault = |value: &Value, cause: &str, fix: String| {
        Error::input(format!("{} in the group {} {cause}", shown(value), quoted(group))).with_fix(fix)
    };
    let (from, to) = match member {
        Value::Object(range) => pick(range, ["from", "to"])?.into(),
        Value::Null => {
            let blank = column.bin_blank().map(|bin| bin..bin + 1);
            return blank.ok_or_else(|| fault(member, "stands for blanks", r#"add "missing": true"#.into()));
        }
        _ if column.has_other && member == OTHER => return Ok(column.bins.len()..column.bins.len() + 1),
        _ if column.is_known_by_edges() => {
            return Err(fault(member, "is not a range", r#"write {"from": EDGE, "to": EDGE}"#.into()));
        }
        _ => (Some(member), Some(member)),
    };
    let outside = |value: &Value| fault(value, "is not in the column", format!("use {}", column.describe()));
    let off_edge = |value: &Value, edge: String| {
        fault(value, "is not the edge of a bin", format!("use an edge, such as {edge}"))
    };
    // The place between bins at which a run starts, or ends.
    let boundary = |value: &Value, is_end: bool| match &column.bins {
        Bins::Edges { edges, .. } => {
            let wanted = number(value)?;
            let index = edges.partition_point(|&edge| edge < wanted).min(edges.len() - 1);
            (edges[index] == wanted)
                .then_some(index as u32)
                .ok_or_else(|| off_edge(value, edges[index].to_string()))
        }
        Bins::Times(times) => {
            let text = text(value).ok_or_else(|| outside(value))?;
            match (times.edge_at(&text), times.bins_over(&text)) {
                (_, Some(bins)) if is_end && !times.is_listed() => Ok(bins.end),
                (Some(edge), bins) if times.is_listed() || bins.is_some() => Ok(edge),
                (_, Some(bins)) => {
                    let [start, _] = column.ends(bins.start, bins.start);
                    Err(off_edge(value, start))
                }
                (_, None) => Err(outside(value)),
            }
        }
        Bins::Codes(_) | Bins::Labels(_) => {
            let bin = text(value).and_then(|text| column.bin_proper(&text));
            bin.map(|bin| bin + u32::from(is_end)).ok_or_else(|| outside(value))
        }
    };
    let start = from.map_or(Ok(0), |from| boundary(from, false))?;
    Ok(start..to.map_or(Ok(column.bins.len()), |to| boundary(to, true))?)
}

fn merged(mut runs: Vec<Range<u32>>) -> Vec<Range<u32>> {
    runs.sort_by_key(|run| run.start);
    runs.dedup_by(|next, kept| {
        let touches = next.start <= kept.end;
        if touches {
            kept.end = kept.end.max(next.end);
        }
        touches
    });
    runs
}

pub(super) fn canonical(column: &Column) -> Value {
    let members = |run: &Range<u32>| {
        let start = run.start as usize;
        let end = run.end.min(column.bins.len()) as usize;
        let range = (start < end).then(|| match &column.bins {
            Bins::Codes(_) => json!({"from": start, "to": end - 1}),
            Bins::Labels(_) | Bins::Times(_) => {
                let [from, to] = column.ends(start as u32, end as u32 - 1);
                json!({"from": from, "to": to})
            }
            Bins::Edges { edges, .. } => json!({"from": edge(edges[start]), "to": edge(edges[end])}),
        });
        let last = |bin| if Some(bin) == column.bin_other() { OTHER.into() } else { Value::Null };
        range.into_iter().chain((run.start.max(column.bins.len())..run.end).map(last))
    };
    let entry = |group: &Group| (group.name.clone(), group.bins.iter().flat_map(members).collect::<Value>());
    column.groups.iter().map(entry).collect()
}
