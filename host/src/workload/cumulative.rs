//! `--cumulative`: the columns that tables of marginals ask as prefixes.

use std::collections::BTreeMap;

use super::axes::Axes;
use super::{Factor, Labels, Placed, Queries, syntax};
use crate::domain::{Column, Domain};
use crate::error::{Result, listed, quoted, wrong};

/// Each column's heading, with whether a table has it.
#[derive(Default)]
pub(crate) struct Cumulative(BTreeMap<String, bool>);

impl Cumulative {
    /// Each of `lists` holds names with commas between them. Without a domain, attributes are counted from 1.
    pub fn new(lists: &[String], domain: Option<&Domain>) -> Result<Self> {
        let is_column = |name: &str| domain.is_some_and(|domain| domain.has(name));
        let names = lists.iter().flat_map(|list| syntax::split(list, &[','], is_column));
        let entry = |(name, _): (&str, _)| match domain {
            Some(domain) => Ok((domain.column(name)?.name().to_owned(), false)),
            None => match name.trim_start_matches("axis").parse::<usize>() {
                Ok(place @ 1..) => Ok((heading(place - 1, None), false)),
                _ => Err(wrong(
                    format!("{} is not a column to make cumulative, as there is no domain", quoted(name)),
                    "pass --domain FILE, or count the attributes from 1, as in --cumulative 1,3",
                )),
            },
        };
        names.map(entry).collect::<Result<_>>().map(Self)
    }

    fn take(&mut self, axis: usize, column: Option<&Column>) -> bool {
        self.0.get_mut(&heading(axis, column)).map(|is_used| *is_used = true).is_some()
    }

    pub(super) fn apply(&mut self, table: &mut [Placed], axes: &Axes) {
        for (axis, factor, queries) in table {
            if !self.0.is_empty() && self.take(*axis, axes.column(*axis)) {
                *factor = Factor::Prefix;
                *queries = Queries::Prefix;
            }
        }
    }

    /// Refuses a list that changed nothing, and gives a warning for one with idle columns.
    pub fn finish(self) -> Result<Option<String>> {
        let idle: Vec<&str> =
            self.0.iter().filter(|(_, is_used)| !**is_used).map(|(name, _)| &**name).collect();
        let cause =
            format!("no table of marginals has the cumulative column {}", listed(idle.iter().copied()));
        match idle.len() {
            0 => Ok(None),
            count if count < self.0.len() => Ok(Some(cause)),
            _ => Err(wrong(cause, "name one that they have; outside marginals, write prefix:COLUMN")),
        }
    }

    /// Whether a saved plan asks every one of these columns as prefixes.
    pub fn agrees_with(mut self, labels: &Labels) -> bool {
        for (axis, _) in labels.terms().iter().flatten().filter(|(_, queries)| *queries == Queries::Prefix) {
            self.take(*axis, labels.column(*axis));
        }
        self.0.into_values().all(|is_used| is_used)
    }
}

fn heading(axis: usize, column: Option<&Column>) -> String {
    column.map_or_else(|| format!("axis{}", axis + 1), |column| column.name().to_owned())
}
