//! TRUSTED: the value in each row of one Arrow array.

use arrow_array::{
    Array, ArrayRef, BinaryArray, BinaryViewArray, FixedSizeBinaryArray, LargeBinaryArray, UnionArray,
};
use arrow_buffer::{BooleanBuffer, NullBuffer, ScalarBuffer};
use arrow_schema::{DataType, TimeUnit};

use crate::records::{Value, ValueType};

/// What a column of this type holds, or `None` if it is not read.
pub(super) fn value_type(data_type: &DataType) -> Option<ValueType> {
    use DataType::*;
    Some(match data_type {
        Boolean => ValueType::Flags,
        Float16 => ValueType::Floats { digits: 3 },
        Float32 => ValueType::Floats { digits: f32::DIGITS as usize },
        Float64 => ValueType::Floats { digits: f64::DIGITS as usize },
        _ if data_type.is_numeric() => ValueType::Integers,
        Dictionary(_, values) => value_type(values)?,
        Union(members, _) if members.iter().all(|(_, member)| value_type(member.data_type()).is_some()) => {
            ValueType::Other
        }
        Null | Utf8 | LargeUtf8 | Utf8View | Binary | LargeBinary | BinaryView | FixedSizeBinary(_) => {
            ValueType::Other
        }
        Date32 | Date64 | Timestamp(..) => ValueType::Other,
        _ => return None,
    })
}

pub(in crate::read) struct Cells {
    len: usize,
    nulls: Option<NullBuffer>,
    /// Text is held as bytes too, since a producer's UTF-8 may not be valid.
    is_text: bool,
    store: Store,
}

pub(super) enum Store {
    Blank,
    Bits(BooleanBuffer),
    I8(ScalarBuffer<i8>),
    I16(ScalarBuffer<i16>),
    I32(ScalarBuffer<i32>),
    I64(ScalarBuffer<i64>),
    U8(ScalarBuffer<u8>),
    U16(ScalarBuffer<u16>),
    U32(ScalarBuffer<u32>),
    U64(ScalarBuffer<u64>),
    F32(ScalarBuffer<f32>),
    F64(ScalarBuffer<f64>),
    Days(ScalarBuffer<i64>),
    Times {
        ticks: ScalarBuffer<i64>,
        unit: TimeUnit,
        has_zone: bool,
    },
    Binary(BinaryArray),
    LargeBinary(LargeBinaryArray),
    View(BinaryViewArray),
    Fixed(FixedSizeBinaryArray),
    /// Where each row ends in a page of Parquet. One that is not blank has its length in its first four bytes.
    #[cfg(feature = "parquet")]
    Prefixed(arrow_buffer::Buffer, Vec<u32>),
    Texts(Vec<String>),
    Dictionary {
        codes: Box<Cells>,
        values: Box<Cells>,
    },
    /// Values of several types, with the cells of each type's number.
    Union(UnionArray, Vec<(i8, Cells)>),
}

impl Cells {
    /// The array's type has passed [`value_type`].
    pub fn new(array: &ArrayRef) -> Self {
        Self::of(array.as_ref())
    }

    pub(super) fn of(array: &dyn Array) -> Self {
        Self::with(array, Store::of(array))
    }

    pub(super) fn with(array: &dyn Array, store: Store) -> Self {
        let nulls = array.nulls().filter(|nulls| nulls.null_count() > 0).cloned();
        Self { len: array.len(), nulls, is_text: array.data_type().is_string(), store }
    }

    /// `ends` starts with a 0.
    #[cfg(feature = "parquet")]
    pub fn of_prefixed(page: arrow_buffer::Buffer, ends: Vec<u32>, nulls: Option<NullBuffer>) -> Self {
        Self { len: ends.len() - 1, nulls, is_text: false, store: Store::Prefixed(page, ends) }
    }

    /// Takes its bytes for text.
    #[cfg(feature = "parquet")]
    pub fn into_text(self) -> Self {
        Self { is_text: true, ..self }
    }

    /// A list of values that are not blank.
    pub(super) fn listing(len: usize, store: Store) -> Self {
        Self { len, nulls: None, is_text: true, store }
    }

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

    /// Lends the values from row `first` on. The array's type is looked at once, and not for each row.
    pub(super) fn lend<'v, R: Reader<'v>>(&'v self, first: usize, reader: R) -> R::Output {
        let from = Rows { first, nulls: self.nulls.as_ref() };
        let bytes = |bytes| if self.is_text { Value::Text(bytes) } else { Value::Bytes(bytes) };
        match &self.store {
            Store::Blank => reader.read(|_| Value::Blank),
            Store::Bits(bits) => from.lend(reader, |row| Value::Integer(bits.value(row).into())),
            Store::I8(values) => from.lend_integers(reader, values),
            Store::I16(values) => from.lend_integers(reader, values),
            Store::I32(values) => from.lend_integers(reader, values),
            Store::I64(values) => from.lend_integers(reader, values),
            Store::U8(values) => from.lend_integers(reader, values),
            Store::U16(values) => from.lend_integers(reader, values),
            Store::U32(values) => from.lend_integers(reader, values),
            Store::U64(values) => from.lend_integers(reader, values),
            Store::F32(values) => from.lend(reader, |row| Value::Single(values[row])),
            Store::F64(values) => from.lend(reader, |row| Value::Double(values[row])),
            Store::Days(days) => from.lend(reader, |row| Value::Date { days: days[row] }),
            Store::Times { ticks, unit, has_zone } => {
                from.lend(reader, |row| time(ticks[row], *unit, *has_zone))
            }
            Store::Binary(values) => from.lend(reader, |row| bytes(values.value(row))),
            Store::LargeBinary(values) => from.lend(reader, |row| bytes(values.value(row))),
            Store::View(values) => from.lend(reader, |row| bytes(values.value(row))),
            Store::Fixed(values) => from.lend(reader, |row| Value::Bytes(values.value(row))),
            #[cfg(feature = "parquet")]
            Store::Prefixed(page, ends) => {
                from.lend(reader, |row| bytes(&page[ends[row] as usize + 4..ends[row + 1] as usize]))
            }
            Store::Texts(texts) => from.lend(reader, |row| Value::from(&*texts[row])),
            Store::Dictionary { codes, values } => from.lend(reader, |row| {
                code_of(codes.value(row)).map_or(Value::Blank, |code| values.value(code))
            }),
            Store::Union(union, members) => from.lend(reader, |row| {
                let member = members.iter().find(|(number, _)| *number == union.type_id(row));
                member.map_or(Value::Unreadable, |(_, cells)| cells.value(union.value_offset(row)))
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

#[derive(Clone, Copy)]
struct Rows<'v> {
    first: usize,
    nulls: Option<&'v NullBuffer>,
}

impl<'v> Rows<'v> {
    #[inline(always)]
    fn lend<R: Reader<'v>>(self, reader: R, stored: impl Fn(usize) -> Value<'v>) -> R::Output {
        reader.read(
            #[inline(always)]
            move |row| match self.nulls {
                Some(nulls) if nulls.is_null(self.first + row) => Value::Blank,
                _ => stored(self.first + row),
            },
        )
    }

    #[inline(always)]
    fn lend_integers<R: Reader<'v>>(self, reader: R, values: &[impl Copy + Into<i128>]) -> R::Output {
        self.lend(reader, |row| Value::Integer(values[row].into()))
    }
}

/// Each unit has its own arm, since dividing by a constant is several times faster.
#[inline(always)]
fn time(ticks: i64, unit: TimeUnit, has_zone: bool) -> Value<'static> {
    let split =
        |rate: i64| (ticks.div_euclid(rate), (ticks.rem_euclid(rate) * (1_000_000_000 / rate)) as u32);
    let (seconds, nanoseconds) = match unit {
        TimeUnit::Second => split(1),
        TimeUnit::Millisecond => split(1_000),
        TimeUnit::Microsecond => split(1_000_000),
        TimeUnit::Nanosecond => split(1_000_000_000),
    };
    if has_zone { Value::Instant { seconds, nanoseconds } } else { Value::LocalTime { seconds, nanoseconds } }
}
