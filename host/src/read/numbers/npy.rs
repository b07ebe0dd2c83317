//! NumPy's `.npy`. The sizes in its header are checked before any memory is taken for them.

use std::fmt::Debug;

use serde::Deserialize;

use super::long_double::LongDouble;
use super::{Checked, Entry, Grid, entries_in};
use crate::domain::json;
use crate::error::{Error, Result, quoted};
use crate::limits;
use crate::text::number::half_float;

pub(super) const MAGIC: &[u8] = b"\x93NUMPY";
const CONVERT: &str = "convert it with astype(float) or astype(int)";

#[derive(Deserialize)]
struct Header {
    /// Such as `<f8`: the order of the bytes, the kind of number, and its size.
    descr: String,
    fortran_order: bool,
    shape: Vec<u64>,
}

fn damaged(cause: &str) -> Error {
    Error::input(cause).with_fix("save a numeric array again with numpy.save")
}

pub(super) fn read<T: Entry>(bytes: &[u8]) -> Result<Grid<T>> {
    let (header, data) = split_header(bytes)?;
    let count = entries_in(&header.shape)?;
    let (kind, size) = match header.descr.as_bytes() {
        [b'<' | b'>', kind @ (b'i' | b'u' | b'f'), size @ (b'2' | b'4' | b'8')]
        | [b'<' | b'>' | b'|', kind @ (b'b' | b'i' | b'u'), size @ b'1'] => (*kind, usize::from(size - b'0')),
        b"<f16" | b">f16" => (b'f', 16),
        _ => {
            let cause = format!("the array's type {} is not read", quoted(&header.descr));
            return Err(Error::input(cause).with_fix(CONVERT));
        }
    };
    let length = count as u64 * size as u64;
    if data.len() as u64 != length {
        let cause = format!("the header promises {length} bytes of data, but {} follow", data.len());
        return Err(damaged(&cause));
    }
    let is_big = header.descr.starts_with('>');
    let stored = data.chunks_exact(size).map(|bytes| {
        let push = |bits: u128, &byte: &u8| bits << 8 | u128::from(byte);
        if is_big { bytes.iter().fold(0, push) } else { bytes.iter().rev().fold(0, push) }
    });
    let unused_bits = 128 - 8 * size;
    let integer = |bits: u128| match kind {
        b'i' => (bits << unused_bits) as i128 >> unused_bits,
        b'b' => (bits != 0).into(),
        _ => bits as i128,
    };
    let real = |bits: u128| match size {
        2 => half_float(bits as u16),
        4 => f32::from_bits(bits as u32).into(),
        _ => f64::from_bits(bits as u64),
    };
    let values = match (kind, size) {
        (b'f', 16) => long_doubles(&header, stored),
        (b'f', _) => row_major(&header, stored.map(real), T::from_real),
        _ => row_major(&header, stored.map(integer), T::from_integer),
    }?;
    Ok(Grid {
        shape: header.shape.iter().map(|&size| size as usize).collect(),
        values,
        row_labels: None,
        column_labels: None,
        upper_headers: Vec::new(),
        corner: String::new(),
    })
}

fn split_header(bytes: &[u8]) -> Result<(Header, &[u8])> {
    let (start, length) =
        match *bytes.strip_prefix(MAGIC).ok_or_else(|| damaged("this is not a .npy file"))? {
            [1, _, a, b, ..] => (10, u32::from_le_bytes([a, b, 0, 0]) as usize),
            [2 | 3, _, a, b, c, d, ..] => (12, u32::from_le_bytes([a, b, c, d]) as usize),
            [_, _, _, _, _, _, ..] => return Err(damaged("the file's version is unknown")),
            _ => return Err(damaged("the file ends inside its header")),
        };
    if length > limits::NPY_HEADER_BYTES {
        return Err(damaged(&format!("the header is over the limit of {} bytes", limits::NPY_HEADER_BYTES)));
    }
    let (header, data) =
        bytes.split_at_checked(start + length).ok_or_else(|| damaged("the file ends inside its header"))?;
    // It is a Python dictionary, which differs from JSON only so. Python 2 wrote sizes as `10L`.
    let text = [("'", "\""), ("(", "["), (")", "]"), ("L", ""), ("True", "true"), ("False", "false")]
        .into_iter()
        .fold(String::from_utf8_lossy(&header[start..]).into_owned(), |text, (from, to)| {
            text.replace(from, to)
        });
    match json::parse(&text, "") {
        Ok(fields) if fields["descr"].is_array() => Err(damaged("the array holds records, not numbers")),
        parsed => {
            let header = parsed.ok().and_then(|fields| Header::deserialize(fields).ok());
            Ok((header.ok_or_else(|| damaged("the header is damaged"))?, data))
        }
    }
}

/// They are rounded to doubles.
fn long_doubles<T: Entry>(header: &Header, stored: impl Iterator<Item = u128> + Clone) -> Result<Vec<T>> {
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
    row_major(header, stored.map(|bits| layout.value(bits)), exact)
}

fn row_major<S: Debug + Copy, T: Entry>(
    header: &Header,
    stored: impl Iterator<Item = S>,
    convert: impl Fn(S) -> Checked<T>,
) -> Result<Vec<T>> {
    let shape = &header.shape;
    let faster = |axis: usize| if header.fortran_order { &shape[..axis] } else { &shape[axis + 1..] };
    let strides: Vec<u64> = (0..shape.len()).map(|axis| faster(axis).iter().product()).collect();
    let index = |at: u64| shape.iter().zip(&strides).map(move |(size, stride)| at / stride % size);
    let mut values = vec![T::default(); shape.iter().product::<u64>() as usize];
    for (at, value) in (0..).zip(stored) {
        let place = match header.fortran_order {
            true => index(at).zip(shape).fold(0, |place, (index, size)| place * size + index),
            false => at,
        };
        values[place as usize] = convert(value).map_err(|why| {
            Error::input(format!("{value:?} at index {:?} {why}", index(at).collect::<Vec<_>>()))
                .with_fix(T::FIX)
        })?;
    }
    Ok(values)
}
