//! Matrix Market, through `nalgebra-sparse`.
//!
//! That crate takes only the strict grammar, names no line in most errors, and panics on an index beyond `usize`.
//! So each line is checked and respelled first.

use std::fmt::Write;

use nalgebra_sparse::io::load_coo_from_matrix_market_str;

use super::{Entry, Matrix, entries_in};
use crate::error::{Error, Result, quoted};
use crate::limits;
use crate::text::Delimiter;
use crate::text::number::Notation;
use crate::text::split::{Row, Rows};

#[derive(Clone, Copy, PartialEq)]
enum Symmetry {
    General,
    Symmetric,
    Skew,
}

/// The file so far, in the strict grammar and with real values.
struct Strict {
    text: String,
    is_sparse: bool,
    is_pattern: bool,
    symmetry: Symmetry,
    /// The numbers of rows, of columns, and of entries to come.
    sizes: Option<[u64; 3]>,
    found: u64,
    /// Whether a mirrored matrix lists its upper triangle.
    is_upper: Option<bool>,
}

pub(super) fn read(text: &[u8]) -> Result<Matrix> {
    let mut strict: Option<Strict> = None;
    let mut lines = Rows::new(text, 0, Delimiter::Whitespace);
    while let Some(line) = lines.next_row() {
        let read = match &mut strict {
            _ if line.filled() == 0 => Ok(()),
            None => Strict::from_banner(&line).map(|started| strict = Some(started)),
            Some(_) if line.field(0).starts_with(['%', '#']) => Ok(()),
            Some(strict) => strict.push(&line),
        };
        read.map_err(|error| error.at_line(line.line()))?;
    }
    let Some(Strict { text, sizes: Some([_, _, promised]), found, .. }) = strict else {
        return Err(super::no_numbers());
    };
    if found != promised {
        return Err(Error::input(format!("the size line promises {promised} entries, but {found} follow"))
            .with_fix("check that the file was saved in full"));
    }
    let sparse = load_coo_from_matrix_market_str::<f64>(&text)
        .map_err(|error| Error::input(error.message().trim()).with_fix("save the matrix again"))?;

    let rows = sparse.nrows();
    let columns = sparse.ncols();
    let mut entries = bytemuck::try_zeroed_vec::<f64>(rows * columns).map_err(|()| {
        Error::input(format!("there is no memory for a matrix of {rows} rows and {columns} columns"))
            .with_fix("use fewer cells, or a product of smaller factors")
    })?;
    // Repeated coordinates add up, as they do in SciPy.
    sparse.triplet_iter().for_each(|(row, column, value)| entries[row * columns + column] += value);
    Matrix::new(rows, columns, entries)
}

impl Strict {
    fn from_banner(line: &Row) -> Result<Self> {
        let words: Vec<String> =
            line.fields().take(line.filled()).map(|word| word.to_ascii_lowercase()).collect();
        let parsed = || match words.iter().map(String::as_str).collect::<Vec<_>>()[..] {
            ["%%matrixmarket" | "%matrixmarket", "matrix", layout, field, symmetry] => {
                let is_pattern = match (layout, field) {
                    ("coordinate", "pattern") => true,
                    ("coordinate" | "array", "real" | "double" | "integer" | "unsigned-integer") => false,
                    _ => return None,
                };
                let (name, symmetry) = match symmetry {
                    "general" => (symmetry, Symmetry::General),
                    "symmetric" | "hermitian" => ("symmetric", Symmetry::Symmetric),
                    "skew-symmetric" if !is_pattern => (symmetry, Symmetry::Skew),
                    _ => return None,
                };
                let text = format!("%%matrixmarket matrix {layout} real {name}");
                let is_sparse = layout != "array";
                Some(Self { text, is_sparse, is_pattern, symmetry, sizes: None, found: 0, is_upper: None })
            }
            _ => None,
        };
        parsed().ok_or_else(|| {
            Error::input(format!("{} does not announce a real matrix", quoted(&words.join(" "))))
                .with_fix("start with a line like %%MatrixMarket matrix coordinate real general")
        })
    }

    fn push(&mut self, line: &Row) -> Result<()> {
        match self.sizes {
            None => self.push_sizes(line),
            Some(sizes) if self.is_sparse => self.push_coordinates(line, sizes),
            Some(_) => (0..line.filled()).try_for_each(|index| {
                let value = value(line, index)?;
                self.push_entry(format_args!("{value:e}"))
            }),
        }
    }

    fn push_sizes(&mut self, line: &Row) -> Result<()> {
        let sizes: Option<Vec<u64>> =
            line.fields().take(line.filled()).map(|size| size.parse().ok()).collect();
        let (rows, columns, listed) = match (sizes.as_deref(), self.is_sparse) {
            (Some(&[rows, columns, listed]), true) => (rows, columns, Some(listed)),
            (Some(&[rows, columns]), false) => (rows, columns, None),
            _ => {
                return Err(Error::input("this is not a size line").with_fix(
                    "give the numbers of rows and columns, and for coordinates the number of entries",
                ));
            }
        };
        let entries = entries_in(&[rows, columns])? as u64;
        if self.symmetry != Symmetry::General && rows != columns {
            return Err(Error::input("a symmetric matrix must be square").with_fix("declare it general"));
        }
        let promised = listed.unwrap_or_else(|| match self.symmetry {
            Symmetry::General => entries,
            Symmetry::Symmetric => (entries + rows) / 2,
            Symmetry::Skew => (entries - rows) / 2,
        });
        if promised == 0 {
            return Err(super::no_numbers());
        }
        self.sizes = Some([rows, columns, promised]);
        _ = write!(
            self.text,
            "\n{rows} {columns} {}",
            listed.map_or(String::new(), |count| count.to_string())
        );
        Ok(())
    }

    fn push_coordinates(&mut self, line: &Row, sizes: [u64; 3]) -> Result<()> {
        let wanted = if self.is_pattern { 2 } else { 3 };
        if line.filled() != wanted {
            return Err(Error::input(format!("this entry has {} fields, not {wanted}", line.filled()))
                .with_fix("give a row, a column and, unless the matrix is a pattern, a value"));
        }
        let index = |field: usize| {
            let text = line.field(field);
            Notation::PLAIN.count(&text).ok().filter(|index| (1..=sizes[field]).contains(index)).ok_or_else(
                || {
                    Error::input(format!("the index {} is not from 1 to {}", quoted(&text), sizes[field]))
                        .with_fix("Matrix Market counts from 1")
                        .in_column(field + 1)
                },
            )
        };
        let row = index(0)?;
        let column = index(1)?;
        let value = if self.is_pattern { 1.0 } else { value(line, 2)? };
        let is_mirrored = self.symmetry != Symmetry::General;
        if is_mirrored && row != column && *self.is_upper.get_or_insert(row < column) != (row < column) {
            return Err(Error::input("a symmetric matrix has entries on both sides of its diagonal")
                .with_fix("list one triangle, or declare it general"));
        }
        if is_mirrored && row < column {
            let value = if self.symmetry == Symmetry::Skew { -value } else { value };
            return self.push_entry(format_args!("{column} {row} {value:e}"));
        }
        self.push_entry(format_args!("{row} {column} {value:e}"))
    }

    fn push_entry(&mut self, entry: std::fmt::Arguments) -> Result<()> {
        self.found += 1;
        if self.found > limits::MARKET_ENTRIES {
            return Err(Error::input(format!(
                "the file is over the limit of {} entries",
                limits::MARKET_ENTRIES
            ))
            .with_fix("save the matrix as .npy"));
        }
        _ = write!(self.text, "\n{entry}");
        Ok(())
    }
}

fn value(line: &Row, index: usize) -> Result<f64> {
    let text = line.field(index);
    // Fortran writes exponents with a D.
    let value = text.parse().or_else(|_| text.replace(['d', 'D'], "e").replace('−', "-").parse());
    value.map_err(|_| "is not a number").and_then(f64::from_real).map_err(|why| {
        Error::input(format!("{} {why}", quoted(&text))).with_fix(f64::FIX).in_column(index + 1)
    })
}
