//! Counts in long form, as `GROUP BY` writes them: a row for each group, with its labels and its count.
//!
//! A label falls where a record with that value would, and cells that no row names count 0.

mod groups;
mod roles;
pub(super) mod text;

use std::borrow::Cow;

use super::sides::Sides;
use super::{Counts, Heading, Table};
use crate::error::{Error, Result, quoted};
use crate::text::names::trim;
use crate::text::number::Notation;
use groups::Groups;
use roles::Roles;

/// What came of reading a table as long.
pub(super) enum Long {
    Read(Counts),
    /// It may be a list or a grid. If it is not that either, this error is likelier to name the cause.
    Not(Option<Error>),
    Refused(Error),
}

impl Long {
    pub fn or_else(self, as_grid: impl FnOnce() -> Result<Counts>) -> Result<Counts> {
        match self {
            Self::Read(counts) => Ok(counts),
            Self::Not(hint) => as_grid().map_err(|error| hint.unwrap_or(error)),
            Self::Refused(error) => Err(error),
        }
    }
}

/// A list of counts with levels of labels, or a frame. A frame's columns are its levels, and then those of its numbers.
pub(super) fn arrange(values: &[u64], table: Table, sides: &Sides) -> Long {
    let (levels, across): (Vec<&Heading>, Vec<&Heading>) =
        table.headings.iter().partition(|heading| heading.dimension == 0);
    let mut names: Vec<&str> = levels.iter().map(|level| trim(&level.name)).collect();
    let (rows, width, roles) = match (table.shape, &across[..]) {
        (&[rows], _) => (rows, 1, Roles::of_levels(&names, sides)),
        (&[rows, 0], []) => (rows, 0, Roles::of_header(&names, sides)),
        // A cross table names the column that its headings are from.
        (&[rows, width], [headings]) if headings.name.is_empty() => {
            names.extend(headings.labels.iter().map(text_of));
            (rows, width, Roles::of_header(&names, sides))
        }
        _ => return Long::Not(None),
    };
    let roles = match roles {
        Ok(roles) => roles,
        Err(hint) => return Long::Not(hint),
    };
    let mut groups = Groups::new(&roles, sides, Notation::PLAIN);
    let add = |row: usize| {
        let labels = levels.iter().map(|level| Cow::Borrowed(text_of(&level.labels[row])));
        let numbers = values[row * width..][..width].iter().map(|number| number.to_string().into());
        let fields: Vec<Cow<str>> = labels.chain(numbers).collect();
        let spelled = |field: usize| {
            let label = levels.get(field).and_then(|level| level.labels[row].as_deref());
            label.unwrap_or(&fields[field]).as_bytes()
        };
        groups.add(&fields, spelled, |error, field| {
            error.at_row(row as u64).in_column(quoted(names.get(field).unwrap_or(&"")))
        })
    };
    // Only labels that stand beside the numbers can be taken by position.
    let may_be_grid = width > 0 && roles.labels.iter().all(|&(field, _)| field < levels.len());
    match (0..rows).try_for_each(add) {
        Ok(()) => Long::Read(groups.finish()),
        Err(error) if may_be_grid => Long::Not(Some(error)),
        Err(error) => Long::Refused(error),
    }
}

fn text_of(label: &Option<String>) -> &str {
    trim(label.as_deref().unwrap_or_default())
}
