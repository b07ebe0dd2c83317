//! Finds the header, and takes the delimiter from it.
//!
//! The search stops at the header, so no record has a say in how the file is read. A plan's author could name
//! the columns after someone's record, though, so that the search ran on to it. Hence [`first_line`].

use super::{OnInvalid, RecordOptions};
use crate::domain::{Column, Domain};
use crate::error::{Error, Result, listed, quoted};
use crate::limits;
use crate::text::Delimiter;
use crate::text::names::NameIndex;
use crate::text::split::{self, Row, Rows};
use crate::workload::Labels;

pub(super) struct Header {
    pub delimiter: Delimiter,
    /// Where the first record starts in the text.
    pub body: usize,
    /// The header as written, to recognise it where files were joined end to end.
    pub text: Vec<u8>,
    /// The number of fields up to the last that has a name, and in all.
    pub named: usize,
    pub width: usize,
    /// The field of each column in use, axis by axis.
    pub fields: Vec<usize>,
    pub id: Option<(usize, String)>,
}

/// One line, split by one delimiter.
struct Candidate {
    start: usize,
    delimiter: Delimiter,
    names: Vec<String>,
    index: NameIndex,
    /// How many wanted columns it has, how many of the domain's, and how many fields.
    score: (usize, usize, usize),
}

pub(super) fn find(text: &[u8], labels: &Labels, options: &RecordOptions) -> Result<Header> {
    let domain = labels.domain().ok_or_else(|| {
        Error::input("records need a domain, to put them in cells").with_fix("pass --domain FILE")
    })?;
    let id = options.limit.as_ref().map(|(id, _)| id.as_str());
    let used = (0..labels.axes().len()).flat_map(|axis| labels.columns(axis)).map(Column::name);
    let wanted: Vec<&str> = used.chain(id).collect();
    let (start, stated) = split::preamble(text, &options.format, options.format.header != Some(false));

    let mut header = if options.format.header == Some(false) {
        if labels.is_foreign && id.is_some() {
            return Err(Error::input("with no header, the plan would choose which field is the id")
                .with_fix("pass --domain FILE as well, or add a header"));
        }
        let fields = wanted.iter().map(|name| domain.position(name)).collect::<Result<_>>()?;
        let (delimiter, width) = (stated.unwrap_or(Delimiter::COMMA), domain.columns().len());
        Header { delimiter, body: start, text: Vec::new(), named: width, width, fields, id: None }
    } else {
        if text[start..].trim_ascii().is_empty() {
            return Err(
                Error::input("the file is empty").with_fix("even a file of no records needs its header")
            );
        }
        let best = if labels.is_foreign && (options.on_invalid != OnInvalid::Error || id.is_some()) {
            first_line(text, start, stated, &wanted, domain)?
        } else {
            search(text, start, stated, &wanted, domain)?
        };
        let mut rows = Rows::new(text, best.start, best.delimiter);
        let (line, written, named) =
            rows.next_row().map(|row| (row.line(), row.bytes(), row.filled())).unwrap_or_default();
        let fields =
            locate(&best, &wanted, wanted.len() - id.iter().len()).map_err(|error| error.at_line(line))?;
        let (delimiter, width) = (best.delimiter, best.names.len());
        Header { delimiter, body: rows.position(), text: written.to_vec(), named, width, fields, id: None }
    };
    header.id = id.and_then(|name| Some((header.fields.pop()?, name.to_owned())));
    Ok(header)
}

/// The first line that is not blank, split as its own text suggests.
fn first_line(
    text: &[u8],
    mut start: usize,
    stated: Option<Delimiter>,
    wanted: &[&str],
    domain: &Domain,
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
        (is_open, end) = (!has_odd_quotes(&text[end..next]), next);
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
    if row
        .as_ref()
        .is_some_and(|row| row.len() > 1 && row.field(0).starts_with("# ") && domain.has(&row.field(0)))
    {
        return Err(Error::input("the header's \"# \" may mark a comment, or be part of a name")
            .with_fix("pass --domain FILE as well"));
    }
    let line = row.map(|row| Candidate::new(&row, delimiter, wanted, domain));
    line.filter(|line| line.score.1 > 0).ok_or_else(|| {
        let names = if wanted.is_empty() { listed(domain.names()) } else { listed(wanted.iter().copied()) };
        Error::input(format!("the first line has no column {names}")).with_fix(
            "pass --domain FILE to have the header searched for, or say where it is with --skip-rows, \
             --delimiter or --header no",
        )
    })
}

fn has_odd_quotes(line: &[u8]) -> bool {
    line.iter().filter(|&&byte| byte == b'"').count() % 2 == 1
}

/// The first line that has every wanted column, or else the one that comes closest.
fn search(
    text: &[u8],
    mut start: usize,
    stated: Option<Delimiter>,
    wanted: &[&str],
    domain: &Domain,
) -> Result<Candidate> {
    let delimiters =
        stated.map_or([&Delimiter::USUAL[..], &[Delimiter::None]].concat(), |stated| vec![stated]);
    let mut best: Option<Candidate> = None;
    for _ in 0..limits::TITLE_LINES {
        for &delimiter in &delimiters {
            let mut rows = Rows::new(text, start, delimiter);
            let Some(row) = rows.next_row() else { break };
            let candidate = Candidate::new(&row, delimiter, wanted, domain);
            let (found, known, fields) = candidate.score;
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
        if best.as_ref().is_some_and(|best| best.score.0 == wanted.len()) {
            break;
        }
        start = split::next_line(text, start);
    }
    // No line is shown: with no header, it would be somebody's record.
    best.ok_or_else(|| {
        let names = if wanted.is_empty() { listed(domain.names()) } else { listed(wanted.iter().copied()) };
        Error::input(format!("no header has a column {names}")).with_fix(
            "name the columns as the domain does, pass --delimiter if it is unusual, \
             or pass --header no if the fields are the domain's columns in order",
        )
    })
}

impl Candidate {
    fn new(row: &Row, delimiter: Delimiter, wanted: &[&str], domain: &Domain) -> Self {
        let mut names: Vec<String> = row.fields().map(Into::into).collect();
        // numpy.savetxt writes its header as a comment.
        if let Some(bare) = names[0].strip_prefix("# ").filter(|_| names.len() > 1 && !domain.has(&names[0]))
        {
            names[0] = bare.to_owned();
        }
        let index = NameIndex::new(&names);
        let has = |name: &&str| !index.find(name).is_empty();
        let score =
            (wanted.iter().copied().filter(has).count(), domain.names().filter(has).count(), names.len());
        Self { start: row.start, delimiter, names, index, score }
    }
}

/// The field of each wanted name. The first `distinct` must each have their own; the id may share one.
fn locate(header: &Candidate, wanted: &[&str], distinct: usize) -> Result<Vec<usize>> {
    let mut taken = vec![false; header.names.len()];
    let field = |(position, name): (usize, &&str)| match *header.index.find(name) {
        [field] if position >= distinct || !std::mem::replace(&mut taken[field], true) => Ok(field),
        [first, second, ..] => {
            let cause = format!("fields {} and {} are both named {}", first + 1, second + 1, quoted(name));
            Err(Error::input(cause).with_fix("rename one"))
        }
        _ => {
            let names = listed(header.names.iter().map(String::as_str));
            Err(Error::input(format!("there is no column {} among {names}", quoted(name)))
                .with_fix("use the same name in the file as in the domain and the flags"))
        }
    };
    wanted.iter().enumerate().map(field).collect()
}
