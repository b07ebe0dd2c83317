//! The cell of each row of a long table, from that row's labels alone.

use std::borrow::Cow;

use foldhash::HashSet;

use super::roles::Roles;
use crate::domain::Column;
use crate::domain::headings::{Coverage, is_total};
use crate::error::{Error, Result, listed, quoted, wrong};
use crate::read::numbers::Entry;
use crate::read::numbers::counts::Counts;
use crate::read::numbers::counts::sides::Sides;
use crate::text::number::Notation;

pub(super) struct Groups<'a> {
    roles: &'a Roles,
    sides: &'a Sides<'a>,
    notation: Notation,
    /// Each row's bin on every axis, and its count.
    bins: Vec<u32>,
    counts: Vec<u64>,
    seen: HashSet<String>,
    /// For each field of labels, its first few distinct ones.
    distinct: Vec<Distinct>,
}

#[derive(Clone, Default)]
struct Distinct {
    in_order: Vec<String>,
    known: HashSet<String>,
}

impl<'a> Groups<'a> {
    pub fn new(roles: &'a Roles, sides: &'a Sides<'a>, notation: Notation) -> Self {
        let distinct = vec![Distinct::default(); roles.labels.len()];
        Self {
            roles,
            sides,
            notation,
            bins: Vec::new(),
            counts: Vec::new(),
            seen: HashSet::default(),
            distinct,
        }
    }

    pub fn len(&self) -> usize {
        self.counts.len()
    }

    /// Takes one row's trimmed fields. `locate` adds the place of one of them to an error.
    pub fn add(&mut self, fields: &[Cow<str>], locate: impl Fn(Error, usize) -> Error) -> Result<()> {
        let Roles { labels, count, others, .. } = self.roles;
        let first = self.bins.len();
        self.bins.resize(first + self.sides.labels.axes().len(), 0);
        for (place, &(field, side)) in labels.iter().enumerate() {
            let bin = self.bin(place, &fields[field]).map_err(|error| locate(error, field))?;
            if let Some(step) = self.sides.all[side].step {
                self.bins[first + step.axis] += bin * step.stride;
            }
        }
        let is_label = |field: usize| labels.iter().any(|label| label.0 == field);
        if let Some(field) = (0..fields.len()).find(|&field| !is_label(field) && is_total(&fields[field])) {
            let cause =
                format!("the row marked {} would be counted beside its parts", quoted(&fields[field]));
            return Err(locate(wrong(cause, "leave out totals"), field));
        }
        let text = &fields[*count];
        self.counts.push(self.notation.by_custom().count(text).map_err(|why| {
            let cause =
                if text.is_empty() { "the count is blank".into() } else { format!("{} {why}", quoted(text)) };
            locate(wrong(cause, u64::FIX), *count)
        })?);
        // Different labels may share a bin, but no grouping gives the same ones twice.
        let group = || labels.iter().map(|label| &label.0).chain(others).map(|&field| &*fields[field]);
        if !self.seen.insert(group().flat_map(|label| [label, "\0"]).collect()) {
            let cause = format!("the group {} is named twice", listed(group()));
            return Err(locate(
                wrong(cause, "give each group once, or keep the column that tells them apart"),
                labels[0].0,
            ));
        }
        Ok(())
    }

    fn bin(&mut self, place: usize, label: &str) -> Result<u32> {
        let column = &self.sides.all[self.roles.labels[place].1].column;
        if self.roles.may_be_swapped && self.notation.real(label).is_some() {
            return Err(wrong(
                "this column holds numbers, so the plan alone cannot say that they are not the counts",
                r#"name the column of counts "count", or pass --domain FILE as well"#,
            ));
        }
        let distinct = &mut self.distinct[place];
        if distinct.in_order.len() <= column.size() as usize && !distinct.known.contains(label) {
            distinct.known.insert(label.to_owned());
            distinct.in_order.push(label.to_owned());
        }
        column.bin_of_group(label, self.notation).ok_or_else(|| column.stray_group(label))
    }

    fn each_field(&self) -> impl Iterator<Item = (&Column, Vec<&str>)> {
        let columns = self.roles.labels.iter().map(|&(_, side)| &*self.sides.all[side].column);
        columns.zip(self.distinct.iter().map(|labels| labels.in_order.iter().map(String::as_str).collect()))
    }

    /// Whether some field numbers its bins, or gives their right edges, and so holds no values.
    pub fn is_numbered(&self) -> bool {
        self.each_field().any(|(column, labels)| {
            let order = column.order_of(&labels, Coverage::Complete);
            column.bin_other().is_none()
                && order.is_ok_and(|order| order.is_by_position && order.warning.is_none())
        })
    }

    pub fn finish(self) -> Counts {
        let warnings =
            self.each_field().filter_map(|(column, labels)| column.open_edge_warning(&labels)).collect();
        Counts::of_groups(self.bins, self.counts, warnings, self.sides)
    }
}
