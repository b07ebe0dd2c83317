//! TRUSTED: the types of Arrow's C data interface that are read, and the buffers that hold a column.

use std::borrow::Cow;
use std::ops::Range;

use crate::error::{Result, quoted, wrong};
use crate::records::ValueType;

/// Numbers in it are in the machine's own order, and need not be aligned.
pub type Buffer<'a> = Cow<'a, [u8]>;

/// What a column holds.
#[derive(Clone, Debug, PartialEq)]
#[expect(missing_docs, reason = "the fields' names say it all")]
pub enum Kind {
    /// Only blanks, and no buffer.
    Blanks,
    /// A bit for each row.
    Flags,
    /// Of 1, 2, 4 or 8 bytes.
    Integers { bytes: usize, is_signed: bool },
    /// Of 2, 4 or 8 bytes.
    Floats { bytes: usize },
    /// Integers of up to 32 bytes, to be divided by ten to the power of `scale`.
    Decimals { bytes: usize, scale: i8 },
    /// From 1970: days in 4 bytes, or milliseconds in 8.
    Dates { bytes: usize },
    /// Ticks from 1970, in 8 bytes.
    Times { unit: Unit, has_zone: bool },
    /// Where each starts, in 4 or 8 bytes, and where the last ends; then all of them end to end.
    Strings { offset_bytes: usize, is_text: bool },
    /// Sixteen bytes for each, which hold it or point into one of the later buffers.
    Views { is_text: bool },
    /// Binary, all of one length.
    Fixed { bytes: usize },
    /// Of sixteen bytes. They are read by their usual text, so that a person has the same id as in a CSV file.
    Uuids,
    /// Codes, with the values as the one child.
    Dictionary { codes: Box<Kind>, values: Box<Kind> },
    /// A byte that names each row's child, and if it is dense, four for its place in that child.
    Union { is_dense: bool, members: Vec<(i8, Kind)> },
}

/// The length of a tick.
#[derive(Clone, Copy, Debug, PartialEq)]
#[expect(missing_docs, reason = "they are what they are called")]
pub enum Unit {
    Second,
    Millisecond,
    Microsecond,
    Nanosecond,
}

/// Some rows of a column.
#[derive(Clone, Default)]
pub struct Array<'a> {
    /// Among those that the buffers hold.
    pub rows: Range<usize>,
    /// A bit for each row, which is 0 if it is blank.
    pub present: Option<Buffer<'a>>,
    /// The others, as [`Kind`] lists them.
    pub buffers: Vec<Buffer<'a>>,
    /// A dictionary's values, or a union's members.
    pub children: Vec<Array<'a>>,
}

impl Array<'_> {
    /// These of its own rows.
    pub fn part(&self, rows: Range<usize>) -> Self {
        Self { rows: self.rows.start + rows.start..self.rows.start + rows.end, ..self.clone() }
    }
}

impl Kind {
    /// From a format string. `children` is asked only for a union's members.
    pub fn of_format(format: &str, children: impl FnOnce() -> Result<Vec<Self>>) -> Result<Self> {
        let Some(("+ud" | "+us", numbers)) = format.split_once(':') else {
            return Self::flat(format).ok_or_else(|| unread(format));
        };
        let members = children()?;
        let numbers: Vec<i8> = numbers.split(',').map_while(|number| number.parse().ok()).collect();
        if numbers.len() != members.len() {
            return Err(unread(format));
        }
        Ok(Self::Union {
            is_dense: format.starts_with("+ud"),
            members: numbers.into_iter().zip(members).collect(),
        })
    }

    fn flat(format: &str) -> Option<Self> {
        let (name, detail) = format.split_once(':').unwrap_or((format, ""));
        let integers = |bytes| Self::Integers { bytes, is_signed: name.starts_with(char::is_lowercase) };
        let times = |unit| Self::Times { unit, has_zone: !detail.is_empty() };
        Some(match name {
            "n" => Self::Blanks,
            "b" => Self::Flags,
            "c" | "C" => integers(1),
            "s" | "S" => integers(2),
            "i" | "I" => integers(4),
            "l" | "L" => integers(8),
            "e" => Self::Floats { bytes: 2 },
            "f" => Self::Floats { bytes: 4 },
            "g" => Self::Floats { bytes: 8 },
            "d" => {
                let mut after_precision = detail.split(',').skip(1).map(str::trim);
                let scale = after_precision.next()?.parse().ok()?;
                let bits: usize = after_precision.next().unwrap_or("128").parse().ok()?;
                [32, 64, 128, 256].contains(&bits).then_some(Self::Decimals { bytes: bits / 8, scale })?
            }
            "tdD" => Self::Dates { bytes: 4 },
            "tdm" => Self::Dates { bytes: 8 },
            "tss" => times(Unit::Second),
            "tsm" => times(Unit::Millisecond),
            "tsu" => times(Unit::Microsecond),
            "tsn" => times(Unit::Nanosecond),
            "u" | "z" => Self::Strings { offset_bytes: 4, is_text: name == "u" },
            "U" | "Z" => Self::Strings { offset_bytes: 8, is_text: name == "U" },
            "vu" | "vz" => Self::Views { is_text: name == "vu" },
            "w" => Self::Fixed { bytes: detail.parse().ok()? },
            _ => return None,
        })
    }

    pub(super) fn value_type(&self) -> ValueType {
        match self {
            Self::Flags => ValueType::Flags,
            Self::Floats { bytes: 2 } => ValueType::Floats { digits: 3 },
            Self::Floats { bytes: 4 } => ValueType::Floats { digits: f32::DIGITS as usize },
            Self::Floats { .. } => ValueType::Floats { digits: f64::DIGITS as usize },
            Self::Integers { .. } | Self::Decimals { .. } => ValueType::Integers,
            Self::Dictionary { values, .. } => values.value_type(),
            _ => ValueType::Other,
        }
    }
}

/// The refusal of a type, by its format string.
pub(super) fn unread(format: &str) -> crate::error::Error {
    const NAMES: [(&str, &str); 9] = [
        ("+s", "a structure"),
        ("+m", "a map"),
        ("+r", "run-end encoded"),
        ("+u", "a union"),
        ("+", "a list"),
        ("tt", "a time of day"),
        ("tD", "a duration"),
        ("ti", "an interval"),
        ("e", "16-bit floats"),
    ];
    let name = NAMES.iter().find(|(start, _)| format.starts_with(start));
    let name = name.map_or_else(|| quoted(format), |(_, name)| (*name).to_owned());
    wrong(format!("its type, {name}, is not read"), "cast it to text or numbers")
}
