//! Finds the header, and takes the delimiter from it.
//!
//! The search stops at the header, so no record has a say in how the file is read. A plan's author could name
//! the columns after someone's record, though, so that the search ran on to it. Hence [`first_line`].

use crate::domain::Domain;
use crate::error::{Error, Result, listed};
use crate::limits;
use crate::read::keys::{Keys, Layout};
use crate::records::{OnInvalid, Schema};
use crate::text::names::NameIndex;
use crate::text::split::{self, Dialect, Row, Rows};
use crate::text::{BlankRows, Delimiter, Format};

pub(in crate::read) struct Header<'k> {
    pub dialect: Dialect,
    /// Where the first record starts in the text.
    pub body: usize,
    /// The header as written, to recognise it where files were joined end to end.
    pub text: Vec<u8>,
    /// The number of fields up to the last that has a name, and in all.
    pub named: usize,
    pub width: usize,
    pub layout: Layout<'k>,
    /// Whether a row of only blank fields is a record.
    pub counts_blank_rows: bool,
}

impl Header<'_> {
    /// The fault of a row that has this other number of fields.
    pub fn misfit(&self, fields: usize) -> Error {
        let named = self.named;
        if !self.text.is_empty() {
            return Error::input(format!("the header has {named} fields, but this row has {fields}"))
                .with_fix("quote values that hold the delimiter, remove notes and totals");
        }
        let counted =
            |count: usize, what: &str| format!("{count} {what}{}", if count == 1 { "" } else { "s" });
        Error::input(format!(
            "the domain has {}, but this row has {}",
            counted(named, "column"),
            counted(fields, "field")
        ))
        .with_fix("with --header no, name every field in the domain, in order, even those that are not used")
    }
}

/// One line, split by one delimiter.
struct Candidate {
    start: usize,
    delimiter: Delimiter,
    names: Vec<String>,
    score: Score,
}

/// How much a line looks like the header. Earlier fields count first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Score {
    wanted: usize,
    in_domain: usize,
    fields: usize,
}

/// The names that a header should have.
struct Sought<'a> {
    wanted: Vec<&'a str>,
    domain: &'a Domain,
    /// Whether the names of the file's folders give every column in use, and the user says that there is a header.
    takes_any: bool,
}

impl Sought<'_> {
    /// For a message.
    fn names(&self) -> String {
        if self.wanted.is_empty() { listed(self.domain.names()) } else { listed(self.wanted.iter().copied()) }
    }
}

pub(in crate::read) fn find<'k>(
    text: &[u8],
    schema: &Schema,
    keys: &'k Keys,
    format: &Format,
) -> Result<Header<'k>> {
    let (start, stated) = split::preamble(text, format, format.header != Some(false));
    if format.header == Some(false) {
        return without_header(start, stated, schema, keys, format);
    }
    if text[start..].trim_ascii().is_empty() {
        let error = Error::input("the file is empty").with_fix("even a file of no records needs its header");
        return Err(if format.may_be_empty {
            error.with_other_fix("--domain FILE beside the plan")
        } else {
            error
        });
    }
    let wanted: Vec<&str> = schema.wanted().filter(|name| !keys.has(name)).collect();
    let needs_no_field = wanted.is_empty() && !keys.is_empty();
    // Taken on trust, a first record would be lost, and with it every later one that is the same.
    let takes_any = needs_no_field && format.header == Some(true);
    let sought = Sought { wanted, domain: schema.domain(), takes_any };
    let find = if may_be_steered(schema) || takes_any { first_line } else { search };
    let best = find(text, start, stated, &sought).map_err(|error| match needs_no_field {
        true => {
            Error::input("only its folders' names are in use, so nothing shows whether the file has a header")
                .with_fix("pass --header yes or --header no")
        }
        false => error,
    })?;

    let dialect = Dialect { escape: format.escape.unwrap_or_default(), ..best.delimiter.into() };
    let mut rows = Rows::new(text, best.start, dialect);
    let (line, written, named) =
        rows.next_row().map(|row| (row.line(), row.bytes(), row.filled())).unwrap_or_default();
    let layout = keys.locate(schema, &best.names).map_err(|error| error.at_line(line))?;
    Ok(Header {
        dialect,
        body: rows.position(),
        text: written.to_vec(),
        named,
        width: best.names.len(),
        layout,
        counts_blank_rows: counts_blank_rows(&best.names[..named.min(best.names.len())], schema, format),
    })
}

/// Spreadsheets pad a table with rows of blanks. Such a row is somebody's only if the domain says that every field may be
/// blank. Neither its place nor its neighbours have a say, since one record would then decide whether others count.
fn counts_blank_rows(names: &[impl AsRef<str>], schema: &Schema, format: &Format) -> bool {
    let domain = schema.domain();
    let takes_blanks =
        |name: &str| domain.position(name).is_ok_and(|at| domain.columns()[at].bin_blank().is_some());
    match format.blank_rows {
        Some(rule) => rule == BlankRows::Count,
        None => schema.id_column.is_none() && names.iter().all(|name| takes_blanks(name.as_ref())),
    }
}

/// Whether the columns' names are a plan's alone, and the run's success is meant to say nothing of the records.
pub(in crate::read) fn may_be_steered(schema: &Schema) -> bool {
    schema.labels.is_foreign && (schema.on_invalid != OnInvalid::Error || schema.id_column.is_some())
}

/// The fields are the domain's columns. The first line is somebody's record, so it cannot give the delimiter of the rest.
fn without_header<'k>(
    body: usize,
    stated: Option<Delimiter>,
    schema: &Schema,
    keys: &'k Keys,
    format: &Format,
) -> Result<Header<'k>> {
    if schema.labels.is_foreign && schema.id_column.is_some() {
        return Err(Error::input("with no header, the plan would choose which field is the id")
            .with_fix("pass --domain FILE as well, or add a header"));
    }
    let names: Vec<&str> = schema.domain().names().filter(|name| !keys.has(name)).collect();
    let delimiter = stated.unwrap_or(Delimiter::COMMA);
    let dialect = Dialect {
        delimiter,
        escape: format.escape.unwrap_or_default(),
        is_mixed: stated.is_none() && names.len() > 1,
    };
    let layout = keys.locate(schema, &names)?;
    let counts_blank_rows = !names.is_empty() && counts_blank_rows(&names, schema, format);
    Ok(Header {
        dialect,
        body,
        text: Vec::new(),
        named: names.len(),
        // If the folders give all of the domain, a row may hold anything.
        width: if names.is_empty() { usize::MAX } else { names.len() },
        layout,
        counts_blank_rows,
    })
}

/// The first line that is not blank, split as its own text suggests.
fn first_line(
    text: &[u8],
    mut start: usize,
    stated: Option<Delimiter>,
    sought: &Sought,
) -> Result<Candidate> {
    let is_blank = |line: &[u8]| line.iter().all(|byte| b" \t\r\n,;|".contains(byte));
    while start < text.len() && is_blank(&text[start..split::next_line(text, start)]) {
        start = split::next_line(text, start);
    }
    let mut end = split::next_line(text, start);
    // Spreadsheets quote a heading that wraps.
    let mut is_open = text[start..end].starts_with(b"\"") && has_odd_quotes(&text[start..end]);
    while is_open && end < text.len() {
        let next = split::next_line(text, end);
        is_open = !has_odd_quotes(&text[end..next]);
        end = next;
    }
    let first = &text[start..end];
    let fields = |delimiter| Rows::new(first, 0, delimiter).next_row().map_or(0, |row| row.len());
    // Names often hold spaces, so spaces delimit only if nothing else does.
    let rank = |&delimiter: &Delimiter| (delimiter != Delimiter::Whitespace, fields(delimiter));
    let usual =
        Delimiter::USUAL.into_iter().rev().filter(|&delimiter| fields(delimiter) > 1).max_by_key(rank);
    let delimiter = stated.or(usual).unwrap_or(Delimiter::None);
    let mut rows = Rows::new(text, start, delimiter);
    let row = rows.next_row();
    if row.as_ref().is_some_and(|row| {
        row.len() > 1 && row.field(0).starts_with("# ") && sought.domain.has(&row.field(0))
    }) {
        return Err(Error::input("the header's \"# \" may mark a comment, or be part of a name")
            .with_fix("pass --domain FILE as well"));
    }
    let line = row.map(|row| Candidate::new(&row, delimiter, sought));
    line.filter(|line| line.score.in_domain > 0 || sought.takes_any).ok_or_else(|| {
        Error::input(format!("the first line has no column {}", sought.names())).with_fix(
            "pass --domain FILE to have the header searched for, or say where it is with --skip-rows, \
             --delimiter or --header no",
        )
    })
}

fn has_odd_quotes(line: &[u8]) -> bool {
    line.iter().filter(|&&byte| byte == b'"').count() % 2 == 1
}

/// The first line that has every wanted column, or else the one that comes closest.
fn search(text: &[u8], mut start: usize, stated: Option<Delimiter>, sought: &Sought) -> Result<Candidate> {
    let delimiters =
        stated.map_or([&Delimiter::USUAL[..], &[Delimiter::None]].concat(), |stated| vec![stated]);
    let mut best: Option<Candidate> = None;
    for _ in 0..limits::TITLE_LINES {
        for &delimiter in &delimiters {
            let mut rows = Rows::new(text, start, delimiter);
            let Some(row) = rows.next_row() else { break };
            let candidate = Candidate::new(&row, delimiter, sought);
            let Score { wanted: found, in_domain: known, fields } = candidate.score;
            // A title such as "Age of patients" names a column too, when cut at its spaces.
            let is_guess = stated.is_none() && delimiter == Delimiter::Whitespace && found.max(known) < 2;
            let is_idle = stated.is_none() && delimiter != Delimiter::None && fields < 2;
            if found + known > 0
                && !is_guess
                && !is_idle
                && best.as_ref().is_none_or(|best| best.score < candidate.score)
            {
                best = Some(candidate);
            }
        }
        if best.as_ref().is_some_and(|best| best.score.wanted == sought.wanted.len()) {
            break;
        }
        start = split::next_line(text, start);
    }
    // No line is shown: with no header, it would be somebody's record.
    best.ok_or_else(|| {
        Error::input(format!("no header has a column {}", sought.names())).with_fix(
            "name the columns as the domain does, pass --delimiter if it is unusual, \
             or pass --header no if the fields are the domain's columns in order",
        )
    })
}

impl Candidate {
    fn new(row: &Row, delimiter: Delimiter, Sought { wanted, domain, .. }: &Sought) -> Self {
        let mut names: Vec<String> = row.fields().map(Into::into).collect();
        // numpy.savetxt writes its header as a comment.
        if let Some(bare) = names[0].strip_prefix("# ").filter(|_| names.len() > 1 && !domain.has(&names[0]))
        {
            names[0] = bare.to_owned();
        }
        let index = NameIndex::new(&names);
        let has = |name: &&str| !index.find(name).is_empty();
        let score = Score {
            wanted: wanted.iter().copied().filter(has).count(),
            in_domain: domain.names().filter(has).count(),
            fields: names.len(),
        };
        Self { start: row.start, delimiter, names, score }
    }
}
