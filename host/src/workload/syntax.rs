//! The written form of a workload. Names of columns and files may hold the marks that separate its parts.

use std::path::Path;
use std::sync::Arc;

use super::Queries;
use crate::domain::Domain;
use crate::error::{Error, Result, quoted};
use crate::workload::Matrix;

/// One factor of a product, before it has an axis.
pub(super) struct Written {
    pub queries: Queries,
    pub over: Over,
    pub matrix: Option<Arc<Matrix>>,
}

/// What a factor says about its cells.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Over {
    Cells(u64),
    /// A position in the domain.
    Column(usize),
    /// A lone `total`.
    Everything,
}

const MOST_MARKS_IN_A_NAME: usize = 8;

const KINDS: [Queries; 7] = [
    Queries::Identity,
    Queries::Total,
    Queries::Prefix,
    Queries::Ranges,
    Queries::Windows(0),
    Queries::Groups,
    Queries::Sum,
];

/// Splits off `@WEIGHT`, unless it can only be the end of a column's name.
pub(super) fn weighted<'a>(text: &'a str, domain: Option<&Domain>) -> Result<(&'a str, Option<f64>)> {
    let ends_in_column = |text: &str| {
        let mut starts = text.rmatch_indices([':', ',', '*', '+']).take(MOST_MARKS_IN_A_NAME + 1);
        domain.is_some_and(|domain| starts.any(|(at, _)| domain.has(&text[at + 1..])))
    };
    match text.rsplit_once('@').map(|(rest, weight)| (rest, weight.trim().parse::<f64>())) {
        Some((rest, Ok(_))) if ends_in_column(text) && !ends_in_column(rest) => Ok((text.trim(), None)),
        Some((rest, Ok(weight))) if weight > 0.0 && weight.is_finite() => Ok((rest.trim(), Some(weight))),
        Some((_, Ok(_))) => {
            Err(Error::input(format!("the weight in {} is not a positive number", quoted(text)))
                .with_fix("try @2"))
        }
        _ => Ok((text.trim(), None)),
    }
}

/// What follows `marginals:`, if the text starts so.
pub(super) fn marginals(text: &str) -> Option<&str> {
    let (kind, rest) = text.split_once(':').unwrap_or((text, ""));
    kind.trim().eq_ignore_ascii_case("marginals").then_some(rest.trim())
}

pub(super) fn product(
    text: &str,
    domain: Option<&Domain>,
    load: &mut dyn FnMut(&str) -> Result<Matrix>,
) -> Result<Vec<Written>> {
    if text.eq_ignore_ascii_case("total") {
        return Ok(vec![Written { queries: Queries::Total, over: Over::Everything, matrix: None }]);
    }
    let is_factor = |part: &str| match kind(part) {
        Some((Queries::Windows(_), argument)) => {
            argument.split_once(':').is_some_and(|(_, rest)| over(rest.trim(), domain).is_ok())
        }
        Some((_, argument)) => over(argument, domain).is_ok(),
        None => match file_and_column(part) {
            (file, None) => exists(file),
            (_, Some(column)) => domain.is_some_and(|domain| domain.has(column)),
        },
    };
    split(text, &[','], is_factor).into_iter().map(|(part, _)| factor(part, domain, load)).collect()
}

/// Cuts `text` at `marks`, except inside a part that is `known`. Gives each part with the mark after it.
pub(super) fn split<'a>(
    mut text: &'a str,
    marks: &[char],
    known: impl Fn(&str) -> bool,
) -> Vec<(&'a str, Option<char>)> {
    let mut parts = Vec::new();
    loop {
        let ends = text.match_indices(marks).map(|(at, _)| at).chain([text.len()]);
        let mut ends = ends.take(MOST_MARKS_IN_A_NAME + 1).peekable();
        let shortest = ends.peek().copied().unwrap_or(text.len());
        let end = ends.find(|&end| known(text[..end].trim())).unwrap_or(shortest);
        parts.push((text[..end].trim(), text[end..].chars().next()));
        match text.get(end + 1..) {
            Some(rest) => text = rest,
            None => return parts,
        }
    }
}

fn kind(text: &str) -> Option<(Queries, &str)> {
    let (name, argument) = text.split_once(':').unwrap_or((text, ""));
    let known = KINDS.into_iter().find(|known| name.trim().eq_ignore_ascii_case(known.name()));
    known.map(|queries| (queries, argument.trim()))
}

/// Whether there is something to read at this path: a file, or a pipe.
fn exists(path: &str) -> bool {
    Path::new(path).metadata().is_ok_and(|metadata| !metadata.is_dir())
}

fn looks_like_file(text: &str) -> bool {
    let extension = text.rsplit_once('.').map(|(_, extension)| extension.to_ascii_lowercase());
    matches!(extension.as_deref(), Some("csv" | "tsv" | "txt" | "mtx" | "npy")) || exists(text)
}

/// Splits `FILE:COLUMN`.
fn file_and_column(text: &str) -> (&str, Option<&str>) {
    let colon = text.match_indices(':').find(|&(at, _)| !exists(text) && looks_like_file(&text[..at]));
    colon.map_or((text, None), |(at, _)| (&text[..at], Some(text[at + 1..].trim())))
}

fn factor(
    text: &str,
    domain: Option<&Domain>,
    load: &mut dyn FnMut(&str) -> Result<Matrix>,
) -> Result<Written> {
    if let Some((queries, argument)) = kind(text) {
        if let Queries::Windows(_) = queries {
            return windows(text, argument, domain);
        }
        if argument.is_empty() {
            return Err(Error::input(format!("{} does not say over what", quoted(text)))
                .with_fix("add a size or a column, as in prefix:100 or prefix:age"));
        }
        let over = match queries {
            Queries::Groups | Queries::Sum => Over::Column(needed(domain, text)?.position(argument)?),
            _ => over(argument, domain)?,
        };
        return Ok(Written { queries, over, matrix: None });
    }
    if marginals(text).is_some() {
        return Err(
            Error::input("marginals cannot be a factor of a product").with_fix("add them with --also")
        );
    }
    let (file, column) = file_and_column(text);
    if !looks_like_file(file) {
        return Err(Error::input(format!("{} is neither a workload nor a file", quoted(text))).with_fix(
            "use identity:, total:, prefix:, ranges:, windows:, marginals:, groups: or sum:, \
             a matrix in a .csv, .tsv, .mtx or .npy file, or a publication in a .json file",
        ));
    }
    let matrix = load(file)?;
    let over = match column {
        Some(column) => Over::Column(needed(domain, text)?.position(column)?),
        None => Over::Cells(matrix.columns as u64),
    };
    // Only the stem: a plan is shared, and the folders above its matrix are nobody's business.
    let name = Path::new(file).file_stem().unwrap_or_default().to_string_lossy().into_owned();
    let queries = Queries::Matrix { name, rows: matrix.rows as u64, labels: matrix.row_labels.clone() };
    Ok(Written { queries, over, matrix: Some(Arc::new(matrix)) })
}

/// `argument` is the part of `text` after `windows:`.
fn windows(text: &str, argument: &str, domain: Option<&Domain>) -> Result<Written> {
    let Some((width, rest)) = argument.split_once(':').filter(|(_, rest)| !rest.trim().is_empty()) else {
        return Err(Error::input(format!("{} needs a width, and then a size or a column", quoted(text)))
            .with_fix("write it as in windows:7:365 or windows:7:day"));
    };
    let over = over(rest.trim(), domain)?;
    let bins = match (over, domain) {
        (Over::Column(position), Some(domain)) => domain.columns()[position].size().into(),
        (Over::Cells(cells), _) => cells,
        _ => 0,
    };
    let fitting = width.trim().parse().ok().filter(|&width: &u32| (1..=bins).contains(&width.into()));
    let width = fitting.ok_or_else(|| {
        Error::input(format!("{} is not a usable width for {}", quoted(width.trim()), quoted(text)))
            .with_fix(format!("give a whole number of bins from 1 to {bins}; the width comes first"))
    })?;
    Ok(Written { queries: Queries::Windows(width), over, matrix: None })
}

/// A column if the domain has one of this name, and else a size.
fn over(argument: &str, domain: Option<&Domain>) -> Result<Over> {
    match domain.map(|domain| domain.position(argument)) {
        Some(Ok(position)) => Ok(Over::Column(position)),
        _ if argument.parse::<f64>().is_ok() => size(argument).map(Over::Cells),
        _ => needed(domain, argument)?.position(argument).map(Over::Column),
    }
}

pub(super) fn size(text: &str) -> Result<u64> {
    text.trim().parse().ok().filter(|&size| size > 0).ok_or_else(|| {
        Error::input(format!("{} is not a usable size", quoted(text)))
            .with_fix(format!("give a whole number from 1 to {}", u32::MAX))
    })
}

pub(super) fn needed<'a>(domain: Option<&'a Domain>, text: &str) -> Result<&'a Domain> {
    domain.ok_or_else(|| {
        Error::input(format!("{} needs the columns of a domain", quoted(text)))
            .with_fix("pass --domain FILE, or give sizes, as in prefix:100 or marginals:2:2x5x7")
    })
}
