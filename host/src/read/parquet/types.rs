//! TRUSTED: what a Parquet column holds, as a frame would have it.

use parquet::basic::{self, ConvertedType, LogicalType, Repetition, Type};
use parquet::file::metadata::FileMetaData;
use parquet::schema::types::{ColumnDescPtr, ColumnDescriptor};

use crate::error::{Result, wrong};
use crate::read::arrow::{Kind, Unit};

/// A column with at most one value in each row.
pub(super) struct Leaf {
    /// Among the columns of a row group.
    pub index: usize,
    pub column: ColumnDescPtr,
    pub kind: Kind,
}

impl Leaf {
    pub fn of(file: &FileMetaData, field: usize) -> Result<Self> {
        let schema = file.schema_descr();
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
        let kind = kind(&column).ok_or_else(|| {
            let name = match column.logical_type_ref() {
                Some(LogicalType::Time(_)) => "a time of day".into(),
                Some(logical) => format!("{logical:?}"),
                None => column.converted_type().to_string(),
            };
            wrong(format!("its type, {name}, is not read"), "cast it to text or numbers")
        })?;
        if kind == (Kind::Integers { bytes: 8, is_signed: true }) && is_span_in_pandas(file, root.name()) {
            return Err(wrong(
                "it holds pandas' durations or periods, as bare numbers",
                "cast it to text, numbers or dates",
            ));
        }
        Ok(Self { index, column, kind })
    }
}

/// Parquet has no such types, so only the note that pandas leaves tells them from integers.
fn is_span_in_pandas(file: &FileMetaData, name: &str) -> bool {
    #[derive(serde::Deserialize)]
    struct Note {
        columns: Vec<Noted>,
    }
    #[derive(serde::Deserialize)]
    struct Noted {
        field_name: String,
        numpy_type: String,
    }
    let notes = file.key_value_metadata().into_iter().flatten().filter(|note| note.key == "pandas");
    let notes = notes.filter_map(|note| serde_json::from_str::<Note>(note.value.as_ref()?).ok());
    let is_span =
        |dtype: &str| ["timedelta", "duration", "period"].iter().any(|start| dtype.starts_with(start));
    notes.flat_map(|note| note.columns).any(|column| column.field_name == name && is_span(&column.numpy_type))
}

/// Old writers give only a converted type. The crate fills that in from a logical type, where there is one like it.
fn kind(column: &ColumnDescriptor) -> Option<Kind> {
    use ConvertedType::*;
    let instants = |unit| Kind::Times { unit, has_zone: true };

    let physical = column.physical_type();
    if physical == Type::FIXED_LEN_BYTE_ARRAY && column.type_length() <= 0 {
        return None;
    }
    Some(match (physical, column.logical_type_ref(), column.converted_type()) {
        (Type::INT64, Some(LogicalType::Timestamp(time)), _) => {
            let unit = match time.unit {
                basic::TimeUnit::MILLIS => Unit::Millisecond,
                basic::TimeUnit::MICROS => Unit::Microsecond,
                basic::TimeUnit::NANOS => Unit::Nanosecond,
            };
            Kind::Times { unit, has_zone: time.is_adjusted_to_u_t_c }
        }
        (_, Some(LogicalType::Unknown), _) => Kind::Blanks,
        (Type::FIXED_LEN_BYTE_ARRAY, Some(LogicalType::Uuid), _) => Kind::Uuids,
        (Type::FIXED_LEN_BYTE_ARRAY, Some(LogicalType::Float16), _) => Kind::Floats { bytes: 2 },
        (_, _, DECIMAL) => {
            let bytes = match (physical, column.type_precision()) {
                (Type::INT32, _) => 4,
                (Type::INT64, _) => 8,
                (_, ..=38) => 16,
                (_, ..=76) => 32,
                _ => return None,
            };
            Kind::Decimals { bytes, scale: column.type_scale().try_into().ok()? }
        }
        (Type::BYTE_ARRAY, _, UTF8 | ENUM | JSON) => Kind::Strings { offset_bytes: 8, is_text: true },
        (Type::INT32, _, DATE) => Kind::Dates { bytes: 4 },
        (Type::INT32, _, UINT_8 | UINT_16 | UINT_32) => Kind::Integers { bytes: 4, is_signed: false },
        (Type::INT32, _, INT_8 | INT_16 | INT_32) | (Type::INT32, None, NONE) => {
            Kind::Integers { bytes: 4, is_signed: true }
        }
        (Type::INT64, _, UINT_64) => Kind::Integers { bytes: 8, is_signed: false },
        (Type::INT64, _, INT_64) | (Type::INT64, None, NONE) => Kind::Integers { bytes: 8, is_signed: true },
        // Spark writes its instants as INT96.
        (Type::INT64, _, TIMESTAMP_MICROS) | (Type::INT96, ..) => instants(Unit::Microsecond),
        (Type::INT64, _, TIMESTAMP_MILLIS) => instants(Unit::Millisecond),
        (Type::BOOLEAN, ..) => Kind::Flags,
        (Type::FLOAT, ..) => Kind::Floats { bytes: 4 },
        (Type::DOUBLE, ..) => Kind::Floats { bytes: 8 },
        (Type::BYTE_ARRAY | Type::FIXED_LEN_BYTE_ARRAY, None, NONE) => {
            Kind::Strings { offset_bytes: 8, is_text: false }
        }
        _ => return None,
    })
}
