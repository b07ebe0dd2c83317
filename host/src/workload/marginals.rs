//! `marginals:2`, `marginals:1-3:2x5x7`, `marginals:2:age*sex*race` and `marginals:age*sex+race`.

use std::ops::RangeInclusive;

use super::axes::Axes;
use super::syntax::{self, Over};
use super::{Factor, Placed, Queries};
use crate::domain::Domain;
use crate::error::{Error, Result, quoted};
use crate::limits;

/// One product of identities for each table.
pub(super) fn expand(text: &str, axes: &mut Axes) -> Result<Vec<Vec<Placed>>> {
    if text.is_empty() {
        return Err(Error::input("marginals does not say which tables")
            .with_fix("write marginals:2, marginals:2:2x5x7 or marginals:age*sex+race"));
    }
    let (head, attributes) = text.split_once(':').map_or((text, None), |(head, rest)| (head, Some(rest)));
    let Some(ways) = ways(head) else { return chosen(text, axes) };
    let attributes: Vec<Over> = match attributes {
        None if *ways.end() == 0 && (axes.domain.is_some() || axes.cells().is_some()) => Vec::new(),
        None => {
            let domain = syntax::needed(axes.domain, &format!("marginals:{text}"))?;
            (0..domain.columns().len()).map(Over::Column).collect()
        }
        Some(sizes)
            if sizes.chars().all(|c| c.is_ascii_digit() || "xX× ".contains(c)) && !is_column(sizes, axes) =>
        {
            sizes
                .split(['x', 'X', '×'])
                .map(|size| syntax::size(size).map(Over::Cells))
                .collect::<Result<_>>()?
        }
        Some(names) => {
            let columns = columns(names, &['*', '+', ','], syntax::needed(axes.domain, names)?)?;
            columns.into_iter().map(|(column, _)| column).collect()
        }
    };
    check_count(&ways, attributes.len())?;
    let among = if attributes.is_empty() { Vec::new() } else { place(&attributes, axes)? };
    let mut tables = Vec::new();
    for way in ways {
        let mut picks: Vec<usize> = (0..way).collect();
        loop {
            tables.push(table(picks.iter().flat_map(|&pick| &among[pick])));
            // The next subset in lexicographic order.
            let Some(moved) = (0..way).rfind(|&slot| picks[slot] < among.len() - way + slot) else { break };
            let first = picks[moved] + 1;
            picks[moved..].iter_mut().zip(first..).for_each(|(pick, next)| *pick = next);
        }
    }
    Ok(tables)
}

fn is_column(name: &str, axes: &Axes) -> bool {
    axes.domain.is_some_and(|domain| domain.has(name))
}

/// `K` or `LOW-HIGH`.
fn ways(text: &str) -> Option<RangeInclusive<usize>> {
    let (low, high) = text.split_once('-').unwrap_or((text, text));
    Some(low.trim().parse().ok()?..=high.trim().parse().ok()?)
}

fn chosen(text: &str, axes: &mut Axes) -> Result<Vec<Vec<Placed>>> {
    let columns = columns(text, &['*', '+'], syntax::needed(axes.domain, &format!("marginals:{text}"))?)?;
    let tables = columns.split_inclusive(|&(_, mark)| mark == Some('+')).map(|columns| {
        let attributes: Vec<Over> = columns.iter().map(|&(column, _)| column).collect();
        Ok(table(place(&attributes, axes)?.iter().flatten()))
    });
    tables.collect()
}

/// Each named column, with the mark that follows it.
fn columns(text: &str, marks: &[char], domain: &Domain) -> Result<Vec<(Over, Option<char>)>> {
    let names = syntax::split(text, marks, |name| domain.has(name));
    let column = |(name, mark): (&str, _)| match domain.position(name) {
        Err(_) if name.contains(',') => {
            Err(Error::input(format!("the domain has no column {}", quoted(name)))
                .with_fix("join the columns of a table with *, and tables with +"))
        }
        position => Ok((Over::Column(position?), mark)),
    };
    names.into_iter().map(column).collect()
}

fn place(attributes: &[Over], axes: &mut Axes) -> Result<Vec<Vec<usize>>> {
    axes.place(&attributes.iter().map(|&over| (over, true)).collect::<Vec<_>>())
}

fn table<'a>(axes: impl Iterator<Item = &'a usize>) -> Vec<Placed> {
    let mut table: Vec<_> = axes.map(|&axis| (axis, Factor::Identity, Queries::Identity)).collect();
    table.shrink_to_fit();
    table
}

/// Counts the tables without listing them.
fn check_count(ways: &RangeInclusive<usize>, attributes: usize) -> Result<()> {
    if ways.is_empty() || *ways.end() > attributes {
        let low = ways.start();
        let high = ways.end();
        let asked = if low == high { low.to_string() } else { format!("{low} to {high}") };
        return Err(Error::input(format!("there are no tables on {asked} of {attributes} attributes"))
            .with_fix(format!("ask for a number, or a rising span, from 0 to {attributes}")));
    }
    let mut tables = 0.0;
    let mut entries = 0.0;
    for way in ways.clone() {
        let steps = 0..way.min(attributes - way);
        let count = steps.fold(1.0, |count, step| count * (attributes - step) as f64 / (step + 1) as f64);
        tables += count;
        entries += count * way as f64;
    }
    let shown = |count: f64| if count < 1e15 { format!("{count:.0}") } else { format!("over {:.0e}", 1e15) };
    let cause = if tables > limits::TABLES as f64 {
        format!("that is {} tables, and the limit is {}", shown(tables), limits::TABLES)
    } else if entries > limits::TABLE_ATTRIBUTES as f64 {
        format!(
            "those tables have {} attributes in all, and the limit is {}",
            shown(entries),
            limits::TABLE_ATTRIBUTES
        )
    } else {
        return Ok(());
    };
    Err(Error::input(cause)
        .with_fix("ask for fewer attributes a table, or list tables, as in marginals:age*sex+race"))
}
