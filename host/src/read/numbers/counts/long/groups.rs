//! The cell of each row of a long table, from that row's labels alone.

use std::borrow::Cow;

use foldhash::{HashMap, HashSet};

use super::roles::Roles;
use crate::domain::headings::{LEAVE_OUT_TOTALS, UNNAME, is_total};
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
    seen: HashSet<Vec<u8>>,
    /// Where further fields tell groups apart, the cells so far, with what marks their row as a total.
    marks: HashMap<Vec<u32>, Option<String>>,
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
            marks: HashMap::default(),
            distinct,
        }
    }

    pub fn len(&self) -> usize {
        self.counts.len()
    }

    /// Takes one row's trimmed fields. `spelled` gives one of them untrimmed, and `locate` adds its place to an error.
    pub fn add<'t>(
        &mut self,
        fields: &[Cow<str>],
        spelled: impl Fn(usize) -> &'t [u8],
        locate: impl Fn(Error, usize) -> Error,
    ) -> Result<()> {
        let Roles { labels, count, others, .. } = self.roles;
        let first = self.bins.len();
        self.bins.resize(first + self.sides.labels.axes().len(), 0);
        for (place, &(field, side)) in labels.iter().enumerate() {
            let bin = self.bin(place, &fields[field]).map_err(|error| locate(error, field))?;
            if let Some(step) = self.sides.all[side].step {
                self.bins[first + step.axis] += bin * step.stride;
            }
        }
        self.check_total(fields, first, &locate)?;
        let text = &fields[*count];
        self.counts.push(self.notation.by_custom().count(text).map_err(|why| {
            let cause =
                if text.is_empty() { "the count is blank".into() } else { format!("{} {why}", quoted(text)) };
            locate(wrong(cause, u64::FIX), *count)
        })?);
        // Different labels may share a bin, but no grouping gives the same ones twice. Null and empty text only look the same.
        let group = || labels.iter().map(|label| label.0).chain(others.iter().copied());
        let mut key = Vec::new();
        for field in group() {
            key.extend_from_slice(spelled(field));
            key.push(0);
        }
        if !group().any(|field| fields[field].is_empty()) && !self.seen.insert(key) {
            let cause = format!("the group {} is named twice", listed(group().map(|field| &*fields[field])));
            return Err(locate(
                wrong(cause, "give each group once, or keep the column that tells them apart"),
                labels[0].0,
            ));
        }
        Ok(())
    }

    /// Outside the domain's columns, a word such as `all` marks a total if the row could have parts: another row is in
    /// its cell, or one of its labels is blank. `first` is where its bins start.
    fn check_total(
        &mut self,
        fields: &[Cow<str>],
        first: usize,
        locate: impl Fn(Error, usize) -> Error,
    ) -> Result<()> {
        let Roles { labels, count, .. } = self.roles;
        let is_further = |field: &usize| field != count && labels.iter().all(|label| label.0 != *field);
        let further = || (0..fields.len()).filter(is_further);
        let Some(first_further) = further().next() else { return Ok(()) };
        let marked = further().find(|&field| is_total(&fields[field]));
        let own = marked.map(|field| fields[field].to_string());
        let total = match self.marks.insert(self.bins[first..].to_vec(), own.clone()) {
            Some(earlier) => own.or(earlier),
            None => own.filter(|_| labels.iter().any(|label| fields[label.0].is_empty())),
        };
        total.map_or(Ok(()), |total| {
            let cause = format!("the row marked {} would be counted beside its parts", quoted(&total));
            Err(locate(wrong(cause, LEAVE_OUT_TOTALS), marked.unwrap_or(first_further)))
        })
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
        column.bin_of_group(label, self.notation).ok_or_else(|| {
            let error = column.stray_group(label);
            let may_number_bins =
                self.roles.labels.len() == 1 && label.parse::<u32>().is_ok_and(|at| at <= column.size());
            if may_number_bins { error.with_other_fix(UNNAME) } else { error }
        })
    }

    /// Whether the one column of labels numbers its bins, or gives their right edges.
    pub fn is_numbered(&self) -> bool {
        let ([(_, side)], [labels]) = (&self.roles.labels[..], &self.distinct[..]) else { return false };
        let labels: Vec<&str> = labels.in_order.iter().map(String::as_str).collect();
        self.sides.all[*side].column.seem_to_number_bins(&labels)
    }

    pub fn finish(self) -> Counts {
        let warning = |(&(_, side), labels): (&(usize, usize), &Distinct)| {
            let labels: Vec<&str> = labels.in_order.iter().map(String::as_str).collect();
            self.sides.all[side].column.value_warning(&labels)
        };
        let warnings = self.roles.labels.iter().zip(&self.distinct).filter_map(warning).collect();
        Counts::of_groups(self.bins, self.counts, warnings, self.sides)
    }
}
