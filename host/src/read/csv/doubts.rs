//! What only a whole file can show: that its decimal marks, its quotes or its last rows may have been misread.
//!
//! One record can then stop the reading of others, so nothing is noted unless the user asked for errors.

use super::header::Header;
use crate::error::{Error, Result, quoted, wrong};
use crate::records::{OnInvalid, Schema};
use crate::text::number::{Evidence, Notation};
use crate::text::{Decimal, Delimiter, Format};

const ESCAPE: &str = r#"pass --escape backslash if quotes inside values are written \""#;

#[derive(Default)]
pub(in crate::read) struct Doubts {
    /// Semicolons bear on the decimal mark, and a file with no header may have them in only some rows.
    among_semicolons: Evidence,
    elsewhere: Evidence,
    /// The first line on which a quoted field has `\"`.
    pub escaped_quote: Option<u64>,
    /// Whether some field ends with a quote that closes nothing.
    pub stray_close: bool,
    /// For the latest chunk: the lines before it, and how many rows of only delimiters end it.
    pub ending: (u64, usize),
}

/// Rows of blanks that end a table are most often padding. They cannot just be dropped, since one more record below them
/// would then make them all count.
pub(in crate::read) fn check_ending(
    blank_rows: usize,
    header: &Header,
    schema: &Schema,
    format: &Format,
) -> Result<()> {
    let is_assumed = header.counts_blank_rows && format.blank_rows.is_none();
    if is_assumed && blank_rows > 1 && schema.on_invalid == OnInvalid::Error {
        return Err(wrong(
            "the table ends in rows of blanks, which may be records or a spreadsheet's padding",
            "pass --blank-rows count or --blank-rows skip",
        ));
    }
    Ok(())
}

/// How many rows of only delimiters end this text, up to a few.
pub(super) fn last_blank_rows(text: &[u8]) -> usize {
    let lines = text.rsplit(|byte| b"\r\n".contains(byte)).filter(|line| !line.is_empty());
    lines.take(4).take_while(|line| line.iter().all(|byte| b",;\t|".contains(byte))).count()
}

impl Doubts {
    /// Notes the marks in the text of a value, in the column in use at this place.
    pub fn note(
        &mut self,
        schema: &Schema,
        column: usize,
        delimiter: Delimiter,
        text: &str,
        line: impl Fn() -> u64,
    ) {
        let column = schema.column(column);
        if schema.on_invalid == OnInvalid::Error && column.reads_as_number(text) {
            let marks = if delimiter == Delimiter::SEMICOLON {
                &mut self.among_semicolons
            } else {
                &mut self.elsewhere
            };
            marks.note(text, |doubt: Error| doubt.at_line(line()).in_column(quoted(column.name())));
        }
    }

    pub fn merge(mut self, other: Self) -> Self {
        self.among_semicolons.merge(other.among_semicolons);
        self.elsewhere.merge(other.elsewhere);
        self.escaped_quote = self.escaped_quote.into_iter().chain(other.escaped_quote).min();
        self.stray_close |= other.stray_close;
        self.ending = self.ending.max(other.ending);
        self
    }

    /// A fault below a value that was closed too early may be the rest of that value.
    pub fn add_hint(&self, error: Error) -> Error {
        match self.escaped_quote.zip(error.line()) {
            Some((close, fault)) if close <= fault => error.with_other_fix(ESCAPE),
            _ => error,
        }
    }

    #[cfg(feature = "xlsx")]
    pub fn settle_in_sheet(&self, decimal: Option<Decimal>) -> Result<()> {
        self.elsewhere.confirm_surely(Notation::new(decimal, Delimiter::COMMA))
    }

    pub fn settle(&self, decimal: Option<Decimal>) -> Result<()> {
        if let Some(line) = self.escaped_quote.filter(|_| self.stray_close) {
            let cause = r#"a value has \", and some quote is left with nothing to close"#;
            return Err(Error::input(cause)
                .with_fix(format!("{ESCAPE}, or else --escape double"))
                .at_line(line));
        }
        self.among_semicolons.confirm(Notation::new(decimal, Delimiter::SEMICOLON))?;
        self.elsewhere.confirm(Notation::new(decimal, Delimiter::COMMA))
    }
}
