//! The sides that each level of labels may stand for, judged apart from the other levels.

use std::collections::HashMap;

use super::sides::{Side, Sides};
use super::{Heading, Table};
use crate::domain::Column;
use crate::domain::headings::{self, Coverage, Order};
use crate::error::Result;

/// One level of labels along a dimension, or a dimension that has none.
pub(super) struct Level<'a> {
    pub dimension: usize,
    /// Empty without a heading. Beside other levels, where labels repeat, each is listed once.
    pub labels: Vec<&'a str>,
    /// For each step along the dimension, its place in `labels`.
    pub steps: Vec<usize>,
    /// The number of bins that it lists.
    pub size: usize,
    pub candidates: Vec<usize>,
    /// Whether its name or its labels rule out the other sides. Otherwise it may be taken by position.
    pub is_certain: bool,
    /// Whether it has a column's name, which makes its labels values of that column.
    is_named: bool,
}

/// The levels of a table, by dimension. A lone row or column is left out unless it names a bin or a side.
pub(super) fn of<'a>(table: Table<'a>, sides: &Sides) -> Vec<Level<'a>> {
    let mut levels = Vec::new();
    for (dimension, &length) in table.shape.iter().enumerate() {
        let headings: Vec<&Heading> =
            table.headings.iter().filter(|own| own.dimension == dimension).collect();
        if headings.is_empty() && length != 1 {
            let candidates = sides_where(sides, |side| side.size() == length);
            let labels = Vec::new();
            levels.push(Level {
                dimension,
                labels,
                steps: Vec::new(),
                size: length,
                candidates,
                is_certain: false,
                is_named: false,
            });
        }
        for heading in &headings {
            let level = Level::new(heading, headings.len() > 1, table.coverage, sides);
            let names_bin = || sides.all.iter().any(|side| side.column.bins_named(&level.labels).is_some());
            if length != 1 || (table.coverage == Coverage::Sparse && (level.is_certain || names_bin())) {
                levels.push(level);
            }
        }
    }
    levels
}

impl<'a> Level<'a> {
    fn new(heading: &'a Heading, is_nested: bool, coverage: Coverage, sides: &Sides) -> Self {
        let mut labels = Vec::new();
        let mut places = HashMap::new();
        let mut steps = Vec::new();
        for label in &heading.labels {
            let label = label.as_deref().unwrap_or_default();
            let place = if is_nested { *places.entry(label).or_insert(labels.len()) } else { labels.len() };
            if place == labels.len() {
                labels.push(label);
            }
            steps.push(place);
        }
        let named = sides.named(&heading.name);
        let certain = match named {
            Some(side) => vec![side],
            None => sides_named(&labels, coverage, sides),
        };
        let is_certain = !certain.is_empty();
        let candidates = if is_certain { certain } else { sides_possible(&labels, coverage, sides) };
        Self {
            dimension: heading.dimension,
            size: labels.len(),
            labels,
            steps,
            candidates,
            is_certain,
            is_named: named.is_some(),
        }
    }

    pub fn order(&self, column: &Column, coverage: Coverage) -> Result<Order> {
        match self.is_named {
            true => column.order_of_values(&self.labels, coverage),
            false => column.order_of(&self.labels, coverage),
        }
    }
}

/// The sides that these labels single out.
fn sides_named(labels: &[&str], coverage: Coverage, sides: &Sides) -> Vec<usize> {
    // Any table may be numbered, so an index says nothing.
    if headings::is_index(labels) {
        return Vec::new();
    }
    let matched = sides_where(sides, |side| side.column.bins_named(labels).is_some());
    let filled: Vec<usize> =
        matched.iter().copied().filter(|&side| sides.all[side].size() == labels.len()).collect();
    if coverage == Coverage::Complete && !filled.is_empty() {
        return filled;
    }
    // Rising numbers may be years or edges, which a long column of codes holds by chance.
    if filled.is_empty() && headings::rising(labels).is_some() {
        return Vec::new();
    }
    if !matched.is_empty() || labels.iter().all(|label| headings::number(label).is_some()) {
        return matched;
    }
    closest(labels, labels.len().div_ceil(2), sides)
}

/// The sides that labels may be for, when they single out none.
fn sides_possible(labels: &[&str], coverage: Coverage, sides: &Sides) -> Vec<usize> {
    let fits = |side: &Side| {
        side.size() == labels.len()
            || (coverage == Coverage::Sparse && side.column.bins_named(labels).is_some())
    };
    let fitting = sides_where(sides, fits);
    // Failing that, the closest side can say which label is wrong.
    if fitting.is_empty() { closest(labels, 1, sides) } else { fitting }
}

/// The sides of which most labels name a bin, if at least `fewest` do.
fn closest(labels: &[&str], fewest: usize, sides: &Sides) -> Vec<usize> {
    let matches = |side: &Side| labels.iter().filter(|label| side.column.bin_named(label).is_some()).count();
    let most = sides.all.iter().map(matches).fold(fewest, usize::max);
    sides_where(sides, |side| matches(side) == most)
}

fn sides_where(sides: &Sides, holds: impl Fn(&Side) -> bool) -> Vec<usize> {
    (0..sides.all.len()).filter(|&side| holds(&sides.all[side])).collect()
}
