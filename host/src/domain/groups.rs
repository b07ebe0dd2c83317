//! Named sets of a column's bins: age bands, regions. They may overlap, and need not cover the column.

use std::ops::Range;

use serde_json::{Value, json};

use super::parse::{edge, number, pick, shown, text};
use super::{Bins, Column, Group};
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

/// The bins of one member: a value, `null` for blanks, or a range.
fn run(column: &Column, group: &str, member: &Value) -> Result<Range<u32>> {
    let fault = |value: &Value, cause: &str, fix: String| {
        Error::input(format!("{} in the group {} {cause}", shown(value), quoted(group))).with_fix(fix)
    };
    let bin = |value: &Value| {
        let bin =
            text(value).and_then(|text| column.bin_text(&text, false)).filter(|&bin| bin < column.bins.len());
        bin.ok_or_else(|| fault(value, "is not in the column", format!("use {}", column.describe())))
    };
    let (from, to) = match (member, &column.bins) {
        (Value::Object(range), _) => pick(range, ["from", "to"])?.into(),
        (Value::Null, _) => {
            let blank = column.bin_blank().map(|bin| bin..bin + 1);
            return blank.ok_or_else(|| fault(member, "stands for blanks", r#"add "missing": true"#.into()));
        }
        (_, Bins::Edges { .. }) => {
            return Err(fault(member, "is not a range", r#"write {"from": EDGE, "to": EDGE}"#.into()));
        }
        _ => (Some(member), Some(member)),
    };
    let Bins::Edges { edges, .. } = &column.bins else {
        let end = to.map_or(Ok(column.bins.len()), |to| bin(to).map(|bin| bin + 1))?;
        return Ok(from.map_or(Ok(0), bin)?..end);
    };
    let boundary = |value: &Value| {
        let wanted = number(value)?;
        let index = edges.partition_point(|&edge| edge < wanted).min(edges.len() - 1);
        if edges[index] == wanted {
            return Ok(index as u32);
        }
        Err(fault(value, "is not the edge of a bin", format!("use an edge, such as {}", edges[index])))
    };
    Ok(from.map_or(Ok(0), boundary)?..to.map_or(Ok(column.bins.len()), boundary)?)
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
            Bins::Labels(index) => json!({"from": index.labels()[start], "to": index.labels()[end - 1]}),
            Bins::Edges { edges, .. } => json!({"from": edge(edges[start]), "to": edge(edges[end])}),
        });
        range.into_iter().chain((run.end > column.bins.len()).then_some(Value::Null))
    };
    let entry = |group: &Group| (group.name.clone(), group.bins.iter().flat_map(members).collect::<Value>());
    column.groups.iter().map(entry).collect()
}
