//! NumPy's `.npy`, through `npyz`, which trusts the sizes in a header; so they are checked here first.

use std::fmt::Debug;

use npyz::{DType, Deserialize, Endianness, NpyFile, NpyHeader, Order, TypeChar};

use super::long_double::LongDouble;
use super::{Checked, Entry, Grid, entries_in};
use crate::error::{Error, Result};
use crate::limits;

pub(super) const MAGIC: &[u8] = b"\x93NUMPY";
const CONVERT: &str = "convert it with astype(float) or astype(int)";

fn damaged(cause: &str) -> Error {
    Error::input(cause).with_fix("save a numeric array again with numpy.save")
}

pub(super) fn read<T: Entry>(bytes: &[u8]) -> Result<Grid<T>> {
    let (header, data) = split_header(bytes)?;
    let count = entries_in(header.shape())?;
    let DType::Plain(kind) = header.dtype() else {
        return Err(damaged("the array holds records, not numbers"));
    };
    let convert: Convert<T> = match (kind.type_char(), kind.size_field()) {
        (TypeChar::Bool, 1) => integers::<bool, T>,
        (TypeChar::Int, 1) => integers::<i8, T>,
        (TypeChar::Int, 2) => integers::<i16, T>,
        (TypeChar::Int, 4) => integers::<i32, T>,
        (TypeChar::Int, 8) => integers::<i64, T>,
        (TypeChar::Uint, 1) => integers::<u8, T>,
        (TypeChar::Uint, 2) => integers::<u16, T>,
        (TypeChar::Uint, 4) => integers::<u32, T>,
        (TypeChar::Uint, 8) => integers::<u64, T>,
        (TypeChar::Float, 2) => reals::<npyz::half::f16, T>,
        (TypeChar::Float, 4) => reals::<f32, T>,
        (TypeChar::Float, 8) => reals::<f64, T>,
        (TypeChar::Float, 16) => long_doubles,
        _ => {
            return Err(Error::input(format!("the array's type {kind} is not read")).with_fix(CONVERT));
        }
    };
    let length = count as u64 * kind.size_field();
    if data.len() as u64 != length {
        return Err(damaged(&format!(
            "the header promises {length} bytes of data, but {} follow",
            data.len()
        )));
    }
    let shape = header.shape().iter().map(|&size| size as usize).collect();
    Ok(Grid {
        shape,
        values: convert(&header, data)?,
        row_labels: None,
        column_labels: None,
        upper_headers: Vec::new(),
        corner: String::new(),
    })
}

type Convert<T> = fn(&NpyHeader, &[u8]) -> Result<Vec<T>>;

fn split_header(bytes: &[u8]) -> Result<(NpyHeader, &[u8])> {
    let (start, length) =
        match *bytes.strip_prefix(MAGIC).ok_or_else(|| damaged("this is not a .npy file"))? {
            [1, _, a, b, ..] => (10, u32::from_le_bytes([a, b, 0, 0]) as usize),
            [_, _, a, b, c, d, ..] => (12, u32::from_le_bytes([a, b, c, d]) as usize),
            _ => return Err(damaged("the file ends inside its header")),
        };
    if length > limits::NPY_HEADER_BYTES {
        return Err(damaged(&format!("the header is over the limit of {} bytes", limits::NPY_HEADER_BYTES)));
    }
    let (header, data) =
        bytes.split_at_checked(start + length).ok_or_else(|| damaged("the file ends inside its header"))?;
    let mut header = header.to_vec();
    let text = &mut header[start..];
    // A plain array has a brace and a bracket. Deep nesting would take the parser exponential time.
    if text.iter().filter(|byte| b"{[(".contains(byte)).count() > 2 {
        return Err(damaged("the array holds records, not numbers"));
    }
    // Python 2 wrote sizes as `10L`.
    for at in 1..text.len() {
        if text[at] == b'L' && text[at - 1].is_ascii_digit() {
            text[at] = b' ';
        }
    }
    let numbers = text
        .split(|byte| !byte.is_ascii_digit())
        .filter_map(|digits| str::from_utf8(digits).ok()?.parse().ok());
    if numbers.map(|number: f64| number.max(1.0)).product::<f64>() > i64::MAX as f64 {
        return Err(damaged(&format!("the header's shape is over the limit of {} entries", limits::ENTRIES)));
    }
    let header = NpyHeader::from_reader(header.as_slice()).map_err(|_| damaged("the header is damaged"))?;
    Ok((header, data))
}

fn stored<S: Deserialize>(header: &NpyHeader, data: &[u8]) -> Result<impl Iterator<Item = Option<S>>> {
    let values =
        NpyFile::with_header(header.clone(), data).data().map_err(|_| damaged("the header is damaged"))?;
    Ok(values.map(std::io::Result::ok))
}

fn integers<S: Deserialize + Into<i128>, T: Entry>(header: &NpyHeader, data: &[u8]) -> Result<Vec<T>> {
    row_major(header, stored::<S>(header, data)?.map(|value| value.map(S::into)), T::from_integer)
}

fn reals<S: Deserialize + Into<f64>, T: Entry>(header: &NpyHeader, data: &[u8]) -> Result<Vec<T>> {
    row_major(header, stored::<S>(header, data)?.map(|value| value.map(S::into)), T::from_real)
}

/// `npyz` does not read these. They are rounded to doubles.
fn long_doubles<T: Entry>(header: &NpyHeader, data: &[u8]) -> Result<Vec<T>> {
    let is_big = matches!(header.dtype(), DType::Plain(kind) if kind.endianness() == Endianness::Big);
    let bits =
        |&bytes: &[u8; 16]| if is_big { u128::from_be_bytes(bytes) } else { u128::from_le_bytes(bytes) };
    let stored = data.as_chunks().0.iter().map(bits);
    let layout = LongDouble::of(stored.clone()).ok_or_else(|| {
        Error::input(
            "the array holds long doubles, and its bytes do not show which kind of machine wrote them",
        )
        .with_fix(CONVERT)
    })?;
    let exact = |value: f64| match T::IS_COUNT && value >= 2f64.powi(53) {
        true => Err("is too large for a long double to be read exactly"),
        false => T::from_real(value),
    };
    row_major(header, stored.map(|bits| Some(layout.value(bits))), exact)
}

fn row_major<S: Debug + Copy, T: Entry>(
    header: &NpyHeader,
    stored: impl Iterator<Item = Option<S>>,
    convert: impl Fn(S) -> Checked<T>,
) -> Result<Vec<T>> {
    let shape = header.shape();
    let index = |at: u64| shape.iter().zip(header.strides()).map(move |(size, stride)| at / stride % size);
    let mut values = vec![T::default(); header.len() as usize];
    for (at, value) in (0..).zip(stored) {
        let value = value.ok_or_else(|| damaged("the data is damaged"))?;
        let place = match header.order() {
            Order::C => at,
            Order::Fortran => index(at).zip(shape).fold(0, |place, (index, size)| place * size + index),
        };
        values[place as usize] = convert(value).map_err(|why| {
            Error::input(format!("{value:?} at index {:?} {why}", index(at).collect::<Vec<_>>()))
                .with_fix(T::FIX)
        })?;
    }
    Ok(values)
}
