//! Matrix Market, as programs and people write it.

use super::{Entry, Matrix, entries_in};
use crate::error::{Error, Result, quoted};
use crate::text::Delimiter;
use crate::text::number::Notation;
use crate::text::split::{Row, Rows};

#[derive(Clone, Copy, PartialEq)]
enum Symmetry {
    General,
    Symmetric,
    Skew,
}

impl Symmetry {
    /// The first row that an array lists in this column.
    fn first_row(self, column: u64) -> u64 {
        match self {
            Self::General => 0,
            Self::Symmetric => column,
            Self::Skew => column + 1,
        }
    }
}

/// The file so far.
struct Listing {
    /// The row, column and value of each entry that is not zero, counted from 0.
    entries: Vec<(u32, u32, f64)>,
    /// In an array, which runs down each column, where the next value stands.
    row: u64,
    column: u64,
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
    let mut listing: Option<Listing> = None;
    let mut lines = Rows::new(text, 0, Delimiter::Whitespace);
    while let Some(line) = lines.next_row() {
        let read = match &mut listing {
            _ if line.filled() == 0 => Ok(()),
            None => Listing::from_banner(&line).map(|started| listing = Some(started)),
            Some(_) if line.field(0).starts_with(['%', '#']) => Ok(()),
            Some(listing) => listing.push(&line),
        };
        read.map_err(|error| error.at_line(line.line()))?;
    }
    let Some(Listing { entries: listed, sizes: Some([rows, columns, promised]), found, symmetry, .. }) =
        listing
    else {
        return Err(super::no_numbers());
    };
    if found != promised {
        return Err(Error::input(format!("the size line promises {promised} entries, but {found} follow"))
            .with_fix("check that the file was saved in full"));
    }
    let rows = rows as usize;
    let columns = columns as usize;
    let mut entries = bytemuck::try_zeroed_vec::<f64>(rows * columns).map_err(|()| {
        Error::input(format!("there is no memory for a matrix of {rows} rows and {columns} columns"))
            .with_fix("use fewer cells, or a product of smaller factors")
    })?;
    // Repeated coordinates add up, as they do in SciPy.
    for (row, column, value) in listed {
        entries[row as usize * columns + column as usize] += value;
        if symmetry != Symmetry::General && row != column {
            entries[column as usize * columns + row as usize] +=
                if symmetry == Symmetry::Skew { -value } else { value };
        }
    }
    Matrix::new(rows, columns, entries)
}

impl Listing {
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
                let symmetry = match symmetry {
                    "general" => Symmetry::General,
                    "symmetric" | "hermitian" => Symmetry::Symmetric,
                    "skew-symmetric" if !is_pattern => Symmetry::Skew,
                    _ => return None,
                };
                Some(Self {
                    entries: Vec::new(),
                    row: symmetry.first_row(0),
                    column: 0,
                    is_sparse: layout != "array",
                    is_pattern,
                    symmetry,
                    sizes: None,
                    found: 0,
                    is_upper: None,
                })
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
            Some([rows, ..]) => (0..line.filled()).try_for_each(|index| {
                self.push_entry(self.row, self.column, value(line, index)?)?;
                self.row += 1;
                if self.row >= rows {
                    self.column += 1;
                    self.row = self.symmetry.first_row(self.column);
                }
                Ok(())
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
        if self.symmetry == Symmetry::Skew && row == column {
            return Err(Error::input("a skew-symmetric matrix has an entry on its diagonal")
                .with_fix("leave it out, or declare the matrix general"));
        }
        self.push_entry(row - 1, column - 1, value)
    }

    /// Entries beyond those that were promised are only counted, since the file is then refused.
    fn push_entry(&mut self, row: u64, column: u64, value: f64) -> Result<()> {
        self.found += 1;
        if value != 0.0 && self.sizes.is_some_and(|[.., promised]| self.found <= promised) {
            let no_room = |_| {
                Error::input("there is no memory for so many entries").with_fix("save the matrix as .npy")
            };
            self.entries.try_reserve(1).map_err(no_room)?;
            self.entries.push((row as u32, column as u32, value));
        }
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
