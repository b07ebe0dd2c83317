//! TRUSTED: how the values of each Arrow type are held, so that they are quick to lend.

use std::hash::Hash;

use arrow_array::cast::AsArray;
use arrow_array::types::*;
use arrow_array::{Array, ArrowPrimitiveType};
use arrow_buffer::ScalarBuffer;
use arrow_schema::{DataType, TimeUnit};

use super::cells::{Cells, Store};
use crate::records::Value;

impl Store {
    pub(super) fn of(array: &dyn Array) -> Self {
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

fn flags(array: &dyn Array) -> Store {
    let texts = [false, true].map(|flag| Value::from(flag).text().into_owned());
    coded(array, Store::Bits(array.as_boolean().values().clone()), texts.len(), Store::Texts(texts.into()))
}

fn coded(array: &dyn Array, codes: Store, len: usize, store: Store) -> Store {
    let values = Cells::listing(len, store);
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
