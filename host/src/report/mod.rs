//! Everything that is said of a result: text, CSV, JSON, C and SVG.

pub mod answers;
pub mod c_header;
pub mod cdf_rows;
pub mod comparison;
pub mod csv;
pub mod fleet;
pub mod json;
pub mod ledger;
pub mod moved;
pub mod plot;
mod prepared;
mod prepared_stream;
mod promise;
pub mod public_total;
pub mod rejections;
pub mod sheets;
pub mod statistics;
mod strategy;
mod summary;
pub mod synthetic;
mod table;
pub mod terms;
pub mod timeline;
pub mod whole_fit;
pub mod words;

use std::io::{self, Write};
use std::sync::Arc;

use geodp::Guarantee;
use zeroize::Zeroizing;

use crate::error::{Error, Result};
use crate::options::Remark;
use crate::plan::Plan;
use answers::Answers;
use json::Object;
pub use prepared::Prepared;
pub use promise::{Promise, loss_json};
use sheets::Sheet;
use strategy::Blocks;
pub use summary::Summary;
pub use table::TableColumn;

/// What a call found. It is the same in every interface.
pub struct Report {
    pub(crate) fields: Object,
    pub(crate) body: Body,
    pub(crate) remarks: Vec<Remark>,
    pub(crate) saved: Zeroizing<Vec<u8>>,
    pub(crate) parts: Vec<(&'static str, Zeroizing<Vec<u8>>)>,
    pub(crate) failure: Option<Error>,
    /// Whether the command has nothing left to print: the options sent the report elsewhere, or took standard output.
    #[doc(hidden)]
    pub is_delivered: bool,
}

/// A report's text, and any part of it that may be too long to hold as JSON.
pub(crate) enum Body {
    Text(String),
    Strategy { text: String, plan: Plan, guarantee: Guarantee },
    Simulation { text: String, bias: Vec<f64> },
    Ledger { text: String, entries: ledger::Entries },
    Answers(Arc<Answers>),
    Sheet(Arc<Answers>, Sheet),
    Synthetic(Arc<Answers>),
}

impl Report {
    pub(crate) fn new(fields: Object, body: Body) -> Self {
        Self {
            fields,
            body,
            remarks: Vec::new(),
            saved: Vec::new().into(),
            parts: Vec::new(),
            failure: None,
            is_delivered: false,
        }
    }

    /// Writes what the command prints with `--json`.
    pub fn write_json(&self, out: &mut dyn Write) -> io::Result<()> {
        match &self.body {
            Body::Text(_) | Body::Sheet(..) | Body::Synthetic(_) => json::write(out, &self.fields),
            Body::Strategy { plan, guarantee, .. } => {
                json::write(out, &json::With(&self.fields, "blocks", blocks(plan, guarantee)?))
            }
            Body::Simulation { bias, .. } => json::write(out, &json::With(&self.fields, "bias", bias)),
            Body::Ledger { entries, .. } => json::write(out, &json::With(&self.fields, "entries", entries)),
            Body::Answers(answers) => answers.write_json(out, &self.fields),
        }
    }

    /// Writes what the command prints otherwise: answers as CSV, and anything else for people to read.
    pub fn write_text(&self, out: &mut dyn Write) -> io::Result<()> {
        match &self.body {
            Body::Text(text) | Body::Simulation { text, .. } | Body::Ledger { text, .. } => {
                out.write_all(text.as_bytes())
            }
            Body::Strategy { text, plan, guarantee } => {
                write!(out, "{text}\n{}", blocks(plan, guarantee)?.to_text())
            }
            Body::Answers(answers) => csv::write(out, &answers.table(), &answers.statistics),
            Body::Sheet(answers, sheet) => sheet.write_csv(answers, out),
            Body::Synthetic(answers) => answers.synthetic().map_or(Ok(()), |records| records.write_csv(out)),
        }
    }

    /// The JSON without the fields that have an entry for each query, block or charge.
    pub fn summary_json(&self) -> String {
        serde_json::to_string(&self.fields).expect("JSON values always serialise")
    }

    /// The columns of the CSV, each with its heading, and a row for each query or record. Only answers and records have any.
    pub fn columns(&self) -> Vec<(String, TableColumn)> {
        match &self.body {
            Body::Answers(answers) => answers.table().columns(),
            Body::Sheet(answers, sheet) => sheet.columns(answers),
            Body::Synthetic(answers) => answers.synthetic().map_or(Vec::new(), |records| records.columns()),
            _ => Vec::new(),
        }
    }

    /// The names of the files that `--output-dir` writes, without `.csv`: each table, then any means and quantiles of it.
    pub fn table_names(&self) -> Vec<&str> {
        let Body::Answers(answers) = &self.body else { return Vec::new() };
        answers.sheets().iter().map(|sheet| &*sheet.name).collect()
    }

    /// One of those, counted from 0, as a report whose text and columns are the file's. Its JSON has only its `name`.
    pub fn table(&self, index: usize) -> Option<Self> {
        let Body::Answers(answers) = &self.body else { return None };
        let sheet = answers.sheets().get(index)?;
        Some(Self::new(json::object! { "name": sheet.name }, Body::Sheet(Arc::clone(answers), sheet.clone())))
    }

    /// The records that `--synthetic` asked for, as a report whose text and columns are the file's.
    ///
    /// They are faithful only on the queries that were measured. [`Self::failure`] says why there are none after all.
    pub fn synthetic(&self) -> Option<Self> {
        let Body::Answers(answers) = &self.body else { return None };
        Some(Self::new(answers.synthetic()?.to_json(), Body::Synthetic(Arc::clone(answers))))
    }

    /// What the command says on standard error: the guarantee, notes and warnings.
    pub fn remarks(&self) -> &[Remark] {
        &self.remarks
    }

    /// The measurement, tally or prepared plan that the call made. A tally is left out if `-o` took it.
    pub fn saved(&self) -> &[u8] {
        &self.saved
    }

    /// One of several things that the call made: the shares `a` and `b`, a server's `key` and `pub`, or its `list`.
    pub fn part(&self, name: &str) -> Option<&[u8]> {
        self.parts.iter().find(|(own, _)| *own == name).map(|(_, bytes)| &bytes[..])
    }

    /// What went wrong after the budget was spent: a projection broke down, or a file could not be written.
    ///
    /// The report then still has the unbiased answers or the measurement, since making them again would spend more. A whole fit
    /// that is cancelled in its search leaves the data set that it had.
    pub fn failure(&self) -> Option<&Error> {
        self.failure.as_ref()
    }

    /// Keeps the first failure. A reader who has seen enough is none.
    pub(crate) fn note_outcome(&mut self, outcome: Result<()>) {
        let failure = outcome.err().filter(|error| error.kind() != crate::error::ErrorKind::ReaderLeft);
        self.failure = self.failure.take().or(failure);
    }
}

fn blocks<'p>(plan: &'p Plan, guarantee: &Guarantee) -> io::Result<Blocks<'p>> {
    Blocks::of(plan.strategy(), guarantee).map_err(io::Error::other)
}
