//! TRUSTED: what a Parquet column holds, as the Arrow type that a frame would give it.

use arrow_schema::{DataType, TimeUnit};
use parquet::basic::{self, ConvertedType, LogicalType, Repetition, Type};
use parquet::schema::types::{ColumnDescPtr, ColumnDescriptor, SchemaDescriptor};

use crate::error::{Result, wrong};

/// A column with at most one value in each row.
pub(super) struct Leaf {
    /// Among the columns of a row group.
    pub index: usize,
    pub column: ColumnDescPtr,
    pub data_type: DataType,
    /// Whether it is read by its usual text, so that a person has one id in Parquet and in CSV.
    pub is_uuid: bool,
}

impl Leaf {
    pub fn of(schema: &SchemaDescriptor, field: usize) -> Result<Self> {
        let root = &schema.root_schema().get_fields()[field];
        let is_flat = root.is_primitive() && root.get_basic_info().repetition() != Repetition::REPEATED;
        let index =
            (0..schema.num_columns()).find(|&leaf| is_flat && schema.get_column_root_idx(leaf) == field);
        let index = index.ok_or_else(|| {
            wrong(
                "it holds lists, maps or structures",
                "write the value that you want as a column of its own",
            )
        })?;
        let column = schema.column(index);
        let data_type = data_type(&column).ok_or_else(|| {
            let name = match column.logical_type_ref() {
                Some(LogicalType::Time(_)) => "a time of day".into(),
                Some(logical) => format!("{logical:?}"),
                None => column.converted_type().to_string(),
            };
            wrong(format!("its type, {name}, is not read"), "cast it to text or numbers")
        })?;
        let is_uuid = column.logical_type_ref() == Some(&LogicalType::Uuid);
        Ok(Self { index, column, data_type, is_uuid })
    }
}

/// Old writers give only a converted type. The crate fills that in from a logical type, where there is one like it.
fn data_type(column: &ColumnDescriptor) -> Option<DataType> {
    use ConvertedType::*;
    let instants = |unit| DataType::Timestamp(unit, Some("UTC".into()));
    let physical = column.physical_type();
    if physical == Type::FIXED_LEN_BYTE_ARRAY && column.type_length() <= 0 {
        return None;
    }
    Some(match (physical, column.logical_type_ref(), column.converted_type()) {
        (Type::INT64, Some(LogicalType::Timestamp(time)), _) => {
            let unit = match time.unit {
                basic::TimeUnit::MILLIS => TimeUnit::Millisecond,
                basic::TimeUnit::MICROS => TimeUnit::Microsecond,
                basic::TimeUnit::NANOS => TimeUnit::Nanosecond,
            };
            if time.is_adjusted_to_u_t_c { instants(unit) } else { DataType::Timestamp(unit, None) }
        }
        (_, Some(LogicalType::Unknown), _) => DataType::Null,
        (Type::FIXED_LEN_BYTE_ARRAY, Some(LogicalType::Uuid), _) => DataType::LargeUtf8,
        (Type::FIXED_LEN_BYTE_ARRAY, Some(LogicalType::Float16), _) => DataType::Float16,
        (_, _, DECIMAL) => match (column.type_precision(), i8::try_from(column.type_scale()).ok()?) {
            (..=38, scale) => DataType::Decimal128(38, scale),
            (..=76, scale) => DataType::Decimal256(76, scale),
            _ => return None,
        },
        (Type::BYTE_ARRAY, _, UTF8 | ENUM | JSON) => DataType::LargeUtf8,
        (Type::INT32, _, DATE) => DataType::Date32,
        (Type::INT32, _, UINT_8 | UINT_16 | UINT_32) => DataType::UInt32,
        (Type::INT32, _, INT_8 | INT_16 | INT_32) | (Type::INT32, None, NONE) => DataType::Int32,
        (Type::INT64, _, UINT_64) => DataType::UInt64,
        (Type::INT64, _, INT_64) | (Type::INT64, None, NONE) => DataType::Int64,
        // Spark writes its instants as INT96.
        (Type::INT64, _, TIMESTAMP_MICROS) | (Type::INT96, ..) => instants(TimeUnit::Microsecond),
        (Type::INT64, _, TIMESTAMP_MILLIS) => instants(TimeUnit::Millisecond),
        (Type::BOOLEAN, ..) => DataType::Boolean,
        (Type::FLOAT, ..) => DataType::Float32,
        (Type::DOUBLE, ..) => DataType::Float64,
        (Type::BYTE_ARRAY | Type::FIXED_LEN_BYTE_ARRAY, None, NONE) => DataType::LargeBinary,
        _ => return None,
    })
}
