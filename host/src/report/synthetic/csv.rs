//! Synthetic records as CSV that both a spreadsheet and this crate's reader take rightly.
//!
//! The reader passes over rows that look like padding or a second header, so a record must never look like either.

use std::io::{self, Write};

use super::{Field, Synthetic, UNPROVEN, Values};
use crate::text::names::marked;

/// The reader drops it, and a spreadsheet runs no cell that starts with it.
const ZERO_WIDTH_SPACE: char = '\u{200b}';

/// How a row is written. Each is tried only if the one before would not be read as a record.
#[derive(Clone, Copy, PartialEq)]
enum Style {
    Plain,
    Quoted,
    /// Quoted, with a space at the end of each value.
    Padded,
}

struct Cell {
    text: String,
    needs_quotes: bool,
}

pub fn write(synthetic: &Synthetic, out: &mut dyn Write) -> io::Result<()> {
    let fields = &synthetic.fields;
    let mut headings: Vec<Cell> = fields.iter().map(heading).collect();
    headings.extend(synthetic.headings().into_iter().skip(fields.len()).map(Cell::new));
    let mut header = String::new();
    // Spaces may be taken for the delimiter of a header that has no other.
    let is_lone_phrase = matches!(&headings[..], [only] if only.text.contains(' '));
    join(headings.iter(), if is_lone_phrase { Style::Quoted } else { Style::Plain }, &mut header);
    out.write_all(header.as_bytes())?;

    let cells_of = |field: &Field| {
        let Values { distinct, places } = synthetic.values(field);
        (distinct.iter().map(|text| value(field, text)).collect::<Vec<_>>(), places)
    };
    let columns: Vec<_> = fields.iter().map(cells_of).collect();
    let guarantee = (!synthetic.is_proven).then(|| Cell::new(UNPROVEN.to_owned()));
    let mut line = String::new();
    for row in synthetic.records().map(|row| synthetic.row(row)) {
        for style in [Style::Plain, Style::Quoted, Style::Padded] {
            let own = fields.iter().zip(&columns);
            let own = own.map(|(field, (cells, places))| &cells[places[&field.bin(row)] as usize]);
            join(own.chain(&guarantee), style, &mut line);
            if line != header && !line.bytes().all(|byte| b",\n".contains(&byte)) {
                break;
            }
        }
        out.write_all(line.as_bytes())?;
    }
    Ok(())
}

fn heading(field: &Field) -> Cell {
    let position = |name: &str| field.domain?.position(name).ok();
    Cell::as_text(&field.name, |marked| position(marked) == position(&field.name))
}

fn value(field: &Field, text: &str) -> Cell {
    let bin = |text: &str| field.column?.bin_text(text, false);
    Cell::as_text(text, |marked| bin(marked) == bin(text))
}

impl Cell {
    fn new(text: String) -> Self {
        Self { needs_quotes: text.contains([',', ';', '|', '\t', '"', '\r', '\n']), text }
    }

    /// A formula gets its usual mark, unless the domain has another meaning for the marked text.
    fn as_text(text: &str, means_the_same: impl FnOnce(&str) -> bool) -> Self {
        let marked = marked(text);
        let serves = marked == text || means_the_same(&marked);
        Self::new(if serves { marked.into_owned() } else { format!("{ZERO_WIDTH_SPACE}{text}") })
    }
}

fn join<'a>(cells: impl Iterator<Item = &'a Cell>, style: Style, line: &mut String) {
    line.clear();
    for cell in cells {
        if style == Style::Plain && !cell.needs_quotes {
            line.push_str(&cell.text);
        } else {
            line.push('"');
            line.push_str(&cell.text.replace('"', "\"\""));
            line.push_str(if style == Style::Padded { " \"" } else { "\"" });
        }
        line.push(',');
    }
    line.pop();
    line.push('\n');
}
