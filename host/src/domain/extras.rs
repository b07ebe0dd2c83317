//! The keys that any column may add to its bins: `missing`, `other` and `aliases`.

use serde_json::Value;

use super::parse::{shown, text};
use super::time::Written;
use super::{Bins, Column, MISSING, OTHER};
use crate::error::{Result, quoted, wrong};
use crate::text::names::trim;
use crate::text::number::Notation;

/// What `"missing": "common"` takes for a blank.
const COMMON_BLANKS: [&str; 6] = ["NA", "N/A", "NaN", "null", "\\N", "#N/A"];

pub(crate) fn is_common_blank(text: &str) -> bool {
    COMMON_BLANKS.iter().any(|blank| blank.eq_ignore_ascii_case(text))
}

/// What the bin of blanks takes beside them.
#[derive(Clone, Debug, PartialEq)]
pub(super) enum Missing {
    Common,
    /// Sorted. There are none for `true`.
    Listed(Vec<String>),
}

fn flag(json: &Value) -> Option<bool> {
    text(json)?.to_lowercase().parse().ok()
}

pub(super) fn missing(json: Option<&Value>) -> Result<Option<Missing>> {
    let Some(json) = json else { return Ok(None) };
    let fault = |json| {
        wrong(
            format!(r#"{} is no setting for "missing""#, shown(json)),
            r#"use true, false, "common", or a list such as ["?", "Unknown"]"#,
        )
    };
    if let Some(items) = json.as_array() {
        let texts =
            items.iter().filter(|item| !item.is_null()).map(|item| text(item).ok_or_else(|| fault(item)));
        let mut texts: Vec<String> = texts.collect::<Result<_>>()?;
        texts.retain(|text| !text.is_empty());
        texts.sort();
        texts.dedup();
        return Ok(Some(Missing::Listed(texts)));
    }
    if text(json).is_some_and(|word| word.eq_ignore_ascii_case("common")) {
        return Ok(Some(Missing::Common));
    }
    Ok(flag(json).ok_or_else(|| fault(json))?.then(|| Missing::Listed(Vec::new())))
}

pub(super) fn other(json: Option<&Value>) -> Result<bool> {
    json.map_or(Some(false), flag)
        .ok_or_else(|| wrong(r#""other" is neither true nor false"#, "use one of them"))
}

/// Fills in all the texts that lead to a bin.
pub(super) fn spell(column: &mut Column, aliases: Option<&Value>) -> Result<()> {
    if let Bins::Labels(labels) = &column.bins {
        for (label, bin) in labels.iter().zip(0..) {
            check_free(column, "label", label)?;
            if !column.spellings.add(label, bin) {
                return Err(wrong(format!("the label {} appears twice", quoted(label)), "remove one"));
            }
        }
        let day = |label: &String| Written::read(label).filter(|date| date.days == 1 && label.len() == 10);
        let days = labels.iter().zip(0..).map(|(label, bin)| Some((day(label)?.start.seconds, bin)));
        let days = days.collect::<Option<foldhash::HashMap<_, _>>>();
        column.days = days.filter(|days| days.len() == labels.len()).unwrap_or_default();
    }
    aliases.map_or(Ok(()), |aliases| add_aliases(column, aliases))?;
    add_blanks(column)
}

fn check_free(column: &Column, kind: &str, text: &str) -> Result<()> {
    let taken = match text {
        "" | MISSING if column.has_missing() => "blanks",
        OTHER if column.has_other => "other values",
        _ => return Ok(()),
    };
    Err(wrong(format!("the {kind} {} repeats the bin of {taken}", quoted(text)), "remove it"))
}

fn add_aliases(column: &mut Column, json: &Value) -> Result<()> {
    let has_labels = matches!(column.bins, Bins::Labels(_));
    let entries = json.as_object().filter(|_| has_labels || matches!(column.bins, Bins::Codes(_)));
    let entries = entries.ok_or_else(|| {
        wrong(
            r#""aliases" must lead from spellings to the column's labels or codes"#,
            r#"write it like {"labels": ["low", "high"], "aliases": {"low.": "low"}}"#,
        )
    })?;
    // All are looked up before any is added, so that their order does not matter.
    let mut aliases = Vec::new();
    for (alias, target) in entries {
        let alias = trim(alias);
        check_free(column, "alias", alias)?;
        let bin = text(target).and_then(|target| column.bin_proper(&target)).ok_or_else(|| {
            let cause = format!("the alias {} leads to {}, which is no bin", quoted(alias), shown(target));
            wrong(cause, format!("write the other spelling first, and then {}", column.describe()))
        })?;
        match if has_labels { column.spellings.exact(alias.as_bytes()) } else { column.bin_proper(alias) } {
            None => aliases.push((alias.to_owned(), bin)),
            Some(own) if own == bin => {}
            Some(_) => {
                return Err(wrong(format!("the alias {} is a bin itself", quoted(alias)), "remove one"));
            }
        }
    }
    aliases.sort();
    aliases.iter().for_each(|(alias, bin)| _ = column.spellings.add(alias, *bin));
    Ok(())
}

fn add_blanks(column: &mut Column) -> Result<()> {
    let bin = column.size() - 1;
    match &column.missing {
        None => {}
        Some(Missing::Common) => {
            let free: Vec<_> =
                COMMON_BLANKS.iter().filter(|text| !column.spellings.resembles(text)).collect();
            free.into_iter().for_each(|text| _ = column.spellings.add(text, bin));
        }
        Some(Missing::Listed(texts)) => {
            if let Some(taken) = texts.iter().find(|text| !column.spellings.add(text, bin)) {
                let cause = format!(r#"{} is in "missing", and is a label or an alias too"#, quoted(taken));
                return Err(wrong(cause, "remove one"));
            }
            let times = texts.iter().filter_map(|text| column.time_of(text, Notation::PLAIN));
            let times = times.filter(|time| time.days <= 1);
            column.blank_times = times.map(|time| time.start.seconds).collect();
        }
    }
    Ok(())
}

/// Adds these keys to a column's canonical JSON.
pub(super) fn canonical(column: &Column, json: &mut Value) {
    let labels = if let Bins::Labels(labels) = &column.bins { labels.len() } else { 0 };
    let aliases = column.spellings.all()[labels..].iter().filter(|(_, bin)| *bin < column.bins.len());
    for (alias, bin) in aliases {
        json["aliases"][alias] = column.bin_label(*bin).into();
    }
    if column.has_other {
        json["other"] = true.into();
    }
    if let Some(missing) = &column.missing {
        json["missing"] = match missing {
            Missing::Common => "common".into(),
            Missing::Listed(texts) if texts.is_empty() => true.into(),
            Missing::Listed(texts) => texts.clone().into(),
        };
    }
}
