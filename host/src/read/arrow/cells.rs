//! TRUSTED: the value in each row of one column.

use super::layout::{Buffer, Unit};
use crate::records::Value;

pub(in crate::read) struct Cells<'a> {
    pub(super) len: usize,
    /// Where its first row is in the store.
    pub(super) first_value: usize,
    /// A bit for each row that is not blank, and where the first row's is.
    pub(super) present: Option<(Buffer<'a>, usize)>,
    pub(super) store: Store<'a>,
}

/// Text is held as bytes, since a producer's UTF-8 may not be valid.
pub(in crate::read) enum Store<'a> {
    Blank,
    Bits(Buffer<'a>),
    Integers {
        values: Buffer<'a>,
        bytes: usize,
        is_signed: bool,
    },
    Singles(Buffer<'a>),
    Doubles(Buffer<'a>),
    Days(Vec<i64>),
    Times {
        ticks: Buffer<'a>,
        unit: Unit,
        has_zone: bool,
    },
    Strings {
        starts: Buffer<'a>,
        joined: Buffer<'a>,
        is_long: bool,
        is_text: bool,
    },
    Views {
        views: Buffer<'a>,
        long: Vec<Buffer<'a>>,
        is_text: bool,
    },
    Fixed {
        joined: Buffer<'a>,
        bytes: usize,
        is_text: bool,
    },
    /// A page of Parquet, with 0 and then where each row ends. A row that is not blank starts with its length, in four bytes.
    #[cfg(feature = "parquet")]
    Prefixed {
        page: bytes::Bytes,
        ends: Vec<u32>,
        is_text: bool,
    },
    Texts(Vec<String>),
    Dictionary {
        codes: Box<Cells<'a>>,
        values: Box<Cells<'a>>,
    },
    /// Values of several types, with the cells of each type's number. With no places, a row is the same row of its type's.
    Union {
        numbers: Buffer<'a>,
        places: Option<Buffer<'a>>,
        members: Vec<(i8, Cells<'a>)>,
    },
}

impl Cells<'_> {
    pub fn len(&self) -> usize {
        self.len
    }

    /// The codes of a dictionary, and the values that they point to.
    pub(super) fn dictionary(&self) -> Option<(&Self, &Self)> {
        if let Store::Dictionary { codes, values } = &self.store { Some((codes, values)) } else { None }
    }

    /// The value in one row.
    pub fn value(&self, row: usize) -> Value<'_> {
        struct One;
        impl<'v> Reader<'v> for One {
            type Output = Value<'v>;

            fn read(self, value_at: impl Fn(usize) -> Value<'v>) -> Value<'v> {
                value_at(0)
            }
        }
        if row < self.len { self.lend(row, One) } else { Value::Unreadable }
    }

    /// Lends the values from row `first` on. The column's type is looked at once, and not for each row.
    pub(super) fn lend<'v, R: Reader<'v>>(&'v self, first: usize, reader: R) -> R::Output {
        let present = self.present.as_ref().map(|(bits, own)| (&**bits, own + first));
        let from = Rows { first_value: self.first_value + first, present };
        let string = |bytes, is_text: &bool| if *is_text { Value::Text(bytes) } else { Value::Bytes(bytes) };
        match &self.store {
            Store::Blank => reader.read(|_| Value::Blank),
            Store::Bits(bits) => from.lend(reader, |row| Some(Value::Integer(bit(bits, row)?.into()))),
            Store::Integers { values, bytes, is_signed } => match (bytes, is_signed) {
                (1, true) => from.lend_integers(reader, values, i8::from_ne_bytes),
                (2, true) => from.lend_integers(reader, values, i16::from_ne_bytes),
                (4, true) => from.lend_integers(reader, values, i32::from_ne_bytes),
                (_, true) => from.lend_integers(reader, values, i64::from_ne_bytes),
                (1, false) => from.lend_integers(reader, values, u8::from_ne_bytes),
                (2, false) => from.lend_integers(reader, values, u16::from_ne_bytes),
                (4, false) => from.lend_integers(reader, values, u32::from_ne_bytes),
                (_, false) => from.lend_integers(reader, values, u64::from_ne_bytes),
            },
            Store::Singles(values) => {
                let values: &[u8] = values;
                from.lend(reader, |row| Some(Value::Single(f32::from_ne_bytes(word(values, row)?))))
            }
            Store::Doubles(values) => {
                let values: &[u8] = values;
                from.lend(reader, |row| Some(Value::Double(f64::from_ne_bytes(word(values, row)?))))
            }
            Store::Days(days) => from.lend(reader, |row| Some(Value::Date { days: *days.get(row)? })),
            Store::Times { ticks, unit, has_zone } => {
                let ticks: &[u8] = ticks;
                from.lend(reader, |row| Some(time(i64::from_ne_bytes(word(ticks, row)?), *unit, *has_zone)))
            }
            Store::Strings { starts, joined, is_long, is_text } => {
                let starts: &[u8] = starts;
                let start = |row| match is_long {
                    true => usize::try_from(u64::from_ne_bytes(word(starts, row)?)).ok(),
                    false => Some(u32::from_ne_bytes(word(starts, row)?) as usize),
                };
                from.lend(reader, |row| Some(string(joined.get(start(row)?..start(row + 1)?)?, is_text)))
            }
            Store::Views { views, long, is_text } => {
                let views = views.as_chunks().0;
                from.lend(reader, |row| Some(string(viewed(views.get(row)?, long)?, is_text)))
            }
            Store::Fixed { joined, bytes, is_text } => {
                from.lend(reader, |row| Some(string(joined.get(row * bytes..(row + 1) * bytes)?, is_text)))
            }
            #[cfg(feature = "parquet")]
            Store::Prefixed { page, ends, is_text } => from.lend(reader, |row| {
                // A blank has not even a length.
                let bytes = page.get(ends[row] as usize + 4..ends[row + 1] as usize);
                Some(bytes.map_or(Value::Blank, |bytes| string(bytes, is_text)))
            }),
            Store::Texts(texts) => from.lend(reader, |row| Some(Value::from(&**texts.get(row)?))),
            Store::Dictionary { codes, values } => from.lend(reader, |row| match codes.value(row) {
                Value::Integer(code) => Some(values.value(code.try_into().ok()?)),
                blank => Some(blank),
            }),
            Store::Union { numbers, places, members } => from.lend(reader, |row| {
                let number = i8::from_ne_bytes(word(numbers, row)?);
                let place = match places {
                    Some(places) => u32::from_ne_bytes(word(places, row)?) as usize,
                    None => row,
                };
                Some(members.iter().find(|(own, _)| *own == number)?.1.value(place))
            }),
        }
    }
}

/// Is lent an array's values.
pub(super) trait Reader<'v> {
    type Output;

    fn read(self, value_at: impl Fn(usize) -> Value<'v>) -> Self::Output;
}

/// One of a dictionary's codes; `None` if it is blank.
#[inline(always)]
pub(super) fn code_of(value: Value) -> Option<usize> {
    if let Value::Integer(code) = value { Some(code as usize) } else { None }
}

/// The number at a place in a buffer, as bytes.
#[inline(always)]
pub(super) fn word<const N: usize>(buffer: &[u8], place: usize) -> Option<[u8; N]> {
    buffer.as_chunks().0.get(place).copied()
}

#[inline(always)]
fn bit(bits: &[u8], place: usize) -> Option<bool> {
    Some(bits.get(place / 8)? >> (place % 8) & 1 == 1)
}

/// A short string follows its length. A long one's last eight bytes name its buffer, and its place there.
#[inline(always)]
fn viewed<'v>(view: &'v [u8; 16], long: &'v [Buffer]) -> Option<&'v [u8]> {
    let field = |place| word(view, place).map(|bytes| u32::from_ne_bytes(bytes) as usize);
    match field(0)? {
        length @ ..=12 => view.get(4..4 + length),
        length => long.get(field(2)?)?.get(field(3)?..)?.get(..length),
    }
}

#[derive(Clone, Copy)]
struct Rows<'v> {
    first_value: usize,
    present: Option<(&'v [u8], usize)>,
}

impl<'v> Rows<'v> {
    /// A value that its buffers do not hold is unreadable.
    #[inline(always)]
    fn lend<R: Reader<'v>>(self, reader: R, stored: impl Fn(usize) -> Option<Value<'v>>) -> R::Output {
        reader.read(
            #[inline(always)]
            move |row| match self.present {
                Some((bits, first)) if bit(bits, first + row) == Some(false) => Value::Blank,
                _ => stored(self.first_value + row).unwrap_or(Value::Unreadable),
            },
        )
    }

    #[inline(always)]
    fn lend_integers<R: Reader<'v>, T: Into<i128>, const N: usize>(
        self,
        reader: R,
        values: &[u8],
        decode: impl Fn([u8; N]) -> T,
    ) -> R::Output {
        self.lend(reader, |row| Some(Value::Integer(decode(word(values, row)?).into())))
    }
}

/// Each unit has its own arm, since dividing by a constant is several times faster.
#[inline(always)]
fn time(ticks: i64, unit: Unit, has_zone: bool) -> Value<'static> {
    let split =
        |rate: i64| (ticks.div_euclid(rate), (ticks.rem_euclid(rate) * (1_000_000_000 / rate)) as u32);
    let (seconds, nanoseconds) = match unit {
        Unit::Second => split(1),
        Unit::Millisecond => split(1_000),
        Unit::Microsecond => split(1_000_000),
        Unit::Nanosecond => split(1_000_000_000),
    };
    if has_zone { Value::Instant { seconds, nanoseconds } } else { Value::LocalTime { seconds, nanoseconds } }
}
