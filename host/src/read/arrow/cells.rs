//! TRUSTED: the value in each row of one Arrow array.

use std::hash::Hash;

use arrow_array::cast::AsArray;
use arrow_array::types::*;
use arrow_array::{
    Array, ArrayRef, ArrowPrimitiveType, BinaryArray, BinaryViewArray, FixedSizeBinaryArray,
    LargeBinaryArray, UnionArray,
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

enum Store {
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

    fn of(array: &dyn Array) -> Self {
        Self::with(array, Store::of(array))
    }

    fn with(array: &dyn Array, store: Store) -> Self {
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

impl Store {
    fn of(array: &dyn Array) -> Self {
        fn numbers<T: ArrowPrimitiveType>(array: &dyn Array) -> ScalarBuffer<T::Native> {
            array.as_primitive::<T>().values().clone()
        }
        match array.data_type() {
            DataType::Boolean => flags(array),
            DataType::Int8 => Self::I8(numbers::<Int8Type>(array)),
            DataType::Int16 => Self::I16(numbers::<Int16Type>(array)),
            DataType::Int32 => Self::I32(numbers::<Int32Type>(array)),
            DataType::Int64 => Self::I64(numbers::<Int64Type>(array)),
            DataType::UInt8 => Self::U8(numbers::<UInt8Type>(array)),
            DataType::UInt16 => Self::U16(numbers::<UInt16Type>(array)),
            DataType::UInt32 => Self::U32(numbers::<UInt32Type>(array)),
            DataType::UInt64 => Self::U64(numbers::<UInt64Type>(array)),
            DataType::Float16 => {
                Self::F64(numbers::<Float16Type>(array).iter().map(shortest_decimal).collect())
            }
            DataType::Float32 => Self::F32(numbers::<Float32Type>(array)),
            DataType::Float64 => Self::F64(numbers::<Float64Type>(array)),
            DataType::Utf8 => Self::Binary(array.as_string::<i32>().clone().into()),
            DataType::LargeUtf8 => Self::LargeBinary(array.as_string::<i64>().clone().into()),
            DataType::Utf8View => Self::View(array.as_string_view().clone().to_binary_view()),
            DataType::Binary => Self::Binary(array.as_binary().clone()),
            DataType::LargeBinary => Self::LargeBinary(array.as_binary().clone()),
            DataType::BinaryView => Self::View(array.as_binary_view().clone()),
            DataType::FixedSizeBinary(_) => Self::Fixed(array.as_fixed_size_binary().clone()),
            DataType::Decimal32(..) => decimals::<Decimal32Type>(array),
            DataType::Decimal64(..) => decimals::<Decimal64Type>(array),
            DataType::Decimal128(..) => decimals::<Decimal128Type>(array),
            DataType::Decimal256(..) => decimals::<Decimal256Type>(array),
            DataType::Date32 => {
                dates(array, numbers::<Date32Type>(array).iter().map(|&days| days.into()).collect())
            }
            DataType::Date64 => dates(
                array,
                numbers::<Date64Type>(array).iter().map(|ticks| ticks.div_euclid(86_400_000)).collect(),
            ),
            DataType::Timestamp(unit, zone) => {
                let ticks = match unit {
                    TimeUnit::Second => numbers::<TimestampSecondType>(array),
                    TimeUnit::Millisecond => numbers::<TimestampMillisecondType>(array),
                    TimeUnit::Microsecond => numbers::<TimestampMicrosecondType>(array),
                    TimeUnit::Nanosecond => numbers::<TimestampNanosecondType>(array),
                };
                Self::Times { ticks, unit: *unit, has_zone: zone.is_some() }
            }
            DataType::Dictionary(..) => {
                let dictionary = array.as_any_dictionary();
                let codes = Box::new(Cells::of(dictionary.keys()));
                Self::Dictionary { codes, values: Box::new(Cells::new(dictionary.values())) }
            }
            DataType::Union(members, _) => {
                let union = array.as_union();
                let members = members.iter().map(|(number, _)| (number, Cells::new(union.child(number))));
                Self::Union(union.clone(), members.collect())
            }
            _ => Self::Blank,
        }
    }
}

/// Days that lie close together, as a log's do, become codes, so that each is binned once.
fn dates(array: &dyn Array, days: Vec<i64>) -> Store {
    match (days.iter().min(), days.iter().max()) {
        (Some(&first), Some(&last)) if last - first < days.len() as i64 / 2 => {
            let codes = Store::I64(days.iter().map(|day| day - first).collect());
            coded(array, codes, (last - first + 1) as usize, Store::Days((first..=last).collect()))
        }
        _ => Store::Days(days.into()),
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

fn flags(array: &dyn Array) -> Store {
    let texts = [false, true].map(|flag| Value::from(flag).text().into_owned());
    coded(array, Store::Bits(array.as_boolean().values().clone()), texts.len(), Store::Texts(texts.into()))
}

fn coded(array: &dyn Array, codes: Store, len: usize, store: Store) -> Store {
    let values = Cells { len, nulls: None, is_text: true, store };
    Store::Dictionary { codes: Box::new(Cells::with(array, codes)), values: Box::new(values) }
}

/// Decimals are read by their text, which is slow to write, so each distinct one is written once. It has none of the
/// zeros that end a fraction, so that a long whole id is not taken for a float.
fn decimals<T: DecimalType<Native: Hash + Eq>>(array: &dyn Array) -> Store {
    let numbers = array.as_primitive::<T>();
    let text_at = |row| match numbers.value_as_string(row) {
        text if numbers.scale() > 0 => text.trim_end_matches('0').trim_end_matches('.').to_owned(),
        text => text,
    };
    let mut known = foldhash::HashMap::default();
    let mut texts = Vec::new();
    let code = |(row, value): (usize, &T::Native)| {
        *known.entry(*value).or_insert_with(|| {
            texts.push(text_at(row));
            texts.len() as u64 - 1
        })
    };
    let codes = Store::U64(numbers.values().iter().enumerate().map(code).collect());
    coded(array, codes, texts.len(), Store::Texts(texts))
}

/// The shortest decimal that rounds to a 16-bit float.
fn shortest_decimal(half: &<Float16Type as ArrowPrimitiveType>::Native) -> f64 {
    let exact = half.to_f64();
    let mut decimals = (0..5).filter_map(|digits| format!("{exact:.digits$e}").parse().ok());
    let gives_it = |&decimal: &f64| <Float16Type as ArrowPrimitiveType>::Native::from_f64(decimal) == *half;
    if exact.fract() == 0.0 && exact.abs() <= 2048.0 {
        exact
    } else {
        decimals.find(gives_it).unwrap_or(exact)
    }
}
