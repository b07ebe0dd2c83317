//! Matrices and counts, from text, `.npy` and Matrix Market files.

mod counts;
mod layout;
mod long_double;
mod lookalike;
mod market;
mod npy;
mod sample;
mod table;

use std::path::Path;

use crate::error::{Error, Result};
use crate::limits;
use crate::text::Format;
use crate::text::decode;
use crate::text::number::{Notation, truth};
use crate::workload::Matrix;
pub use counts::{Counts, Heading, arrange_counts, read_counts};

/// Reads a matrix. The file's content, not its name, says which format it is in.
pub fn read_matrix(path: &Path, format: &Format) -> Result<Matrix> {
    let read = || {
        let grid = match Content::read(path, format)? {
            Content::Npy(bytes) => npy::read(&bytes)?,
            Content::Market(text) => return market::read(&text),
            Content::Table(text) => table::read(&text, format, &|_| false)?,
        };
        let (rows, columns) = match grid.shape[..] {
            [columns] => (1, columns),
            [rows, columns] => (rows, columns),
            _ => {
                return Err(Error::input(format!("the array has {} dimensions", grid.shape.len()))
                    .with_fix("reshape it to one query a row"));
            }
        };
        let matrix = Matrix::new(rows, columns, grid.values)?;
        Ok(Matrix {
            row_labels: grid.row_labels,
            column_labels: grid.column_labels,
            upper_headers: grid.upper_headers,
            ..matrix
        })
    };
    read().map_err(|error| error.in_file(path))
}

enum Content {
    Npy(Vec<u8>),
    Market(Vec<u8>),
    Table(Vec<u8>),
}

impl Content {
    fn read(path: &Path, format: &Format) -> Result<Self> {
        let raw = decode::read_all(path, limits::NUMBERS_BYTES)?;
        let raw = super::file::as_text(path, raw, format)?;
        let is_named = |extension| path.extension().is_some_and(|own| own.eq_ignore_ascii_case(extension));
        if raw.starts_with(npy::MAGIC) || is_named("npy") {
            return Ok(Self::Npy(raw));
        }
        let text = decode::whole(raw, format)?;
        let is_market = is_named("mtx") || text.trim_ascii_start().starts_with(b"%%");
        Ok(if is_market { Self::Market(text) } else { Self::Table(text) })
    }
}

/// Values in row-major order, as a file holds them.
struct Grid<T> {
    shape: Vec<usize>,
    values: Vec<T>,
    row_labels: Option<Vec<String>>,
    column_labels: Option<Vec<String>>,
    upper_headers: Vec<Vec<String>>,
    /// The heading of the row labels, or nothing.
    corner: String,
}

/// A value, or what is wrong with it, as in "is negative".
type Checked<T> = std::result::Result<T, &'static str>;

/// An entry of a matrix, or a count.
trait Entry: Copy + Default {
    /// What to do about a bad one.
    const FIX: &'static str;
    /// Counts are whole, and their number is known, which shows up an index that was read as data.
    const IS_COUNT: bool;

    fn from_text(text: &str, notation: Notation) -> Checked<Self>;
    fn from_integer(value: i128) -> Checked<Self>;
    fn from_real(value: f64) -> Checked<Self>;
}

impl Entry for f64 {
    const FIX: &'static str = Matrix::FIX;
    const IS_COUNT: bool = false;

    fn from_text(text: &str, notation: Notation) -> Checked<Self> {
        Self::from_real(number(text, notation).ok_or("is not a number")?)
    }

    fn from_integer(value: i128) -> Checked<Self> {
        Ok(value as f64)
    }

    fn from_real(value: f64) -> Checked<Self> {
        if value.is_finite() { Ok(value) } else { Err("is not a finite number") }
    }
}

impl Entry for u64 {
    const FIX: &'static str = "give a whole count of 0 or more for every cell";
    const IS_COUNT: bool = true;

    fn from_text(text: &str, notation: Notation) -> Checked<Self> {
        notation.count(text)
    }

    fn from_integer(value: i128) -> Checked<Self> {
        value.try_into().map_err(|_| if value < 0 { "is negative" } else { "is over 2^64 - 1" })
    }

    fn from_real(value: f64) -> Checked<Self> {
        if f64::from_real(value)?.fract() != 0.0 {
            return Err("is not a whole number");
        }
        Self::from_integer(value as i128)
    }
}

/// A number, or a truth value as pandas, R and spreadsheets write masks.
fn number(text: &str, notation: Notation) -> Option<f64> {
    notation.real(text).or_else(|| truth(text))
}

/// The number of entries in this shape, if it is within the limit.
fn entries_in(shape: &[u64]) -> Result<usize> {
    let entries = shape.iter().fold(1, |entries: u64, &size| entries.saturating_mul(size));
    match entries {
        0 => Err(no_numbers()),
        1..=limits::ENTRIES => Ok(entries as usize),
        _ => {
            Err(Error::input(format!("the shape {shape:?} is over the limit of {} entries", limits::ENTRIES))
                .with_fix("use fewer cells, or a product of smaller factors"))
        }
    }
}

fn no_numbers() -> Error {
    Error::input("the file holds no numbers")
        .with_fix("check that it is the right file, and was saved in full")
}
