//! TRUSTED: the values in a page that holds no codes, laid out as a frame's would be.

use arrow_buffer::{BooleanBuffer, Buffer, NullBuffer, i256};
use arrow_data::ArrayData;
use arrow_schema::DataType;
use bytes::Bytes;
use parquet::basic::{Encoding, Type};
use parquet::column::page::Page;
use parquet::column::reader::ColumnReader;
use parquet::data_type::Int96;

use super::decoder::{Decoder, decode};
use super::pages::{too_few_values, values_start};
use super::types::Leaf;
use crate::error::Result;
use crate::read::arrow::Cells;
use crate::text::unpack::damaged;

pub(super) struct Arrays<'a> {
    leaf: &'a Leaf,
    decoder: Decoder,
    /// What is left of the page under way, if it has plain strings. They are read where they lie, which is twice as fast
    /// as the crate's way. It is told that they are booleans, and so decodes only which rows are blank.
    strings: Option<Bytes>,
}

impl<'a> Arrays<'a> {
    pub fn new(page: Page, leaf: &'a Leaf, may_be_blank: bool) -> Result<Self> {
        let physical = leaf.column.physical_type();
        let is_bytes = matches!(leaf.data_type, DataType::LargeUtf8 | DataType::LargeBinary);
        let strings = match (physical, page.encoding()) {
            (Type::BYTE_ARRAY, Encoding::PLAIN) if is_bytes => {
                Some(page.buffer().slice(values_start(&page, may_be_blank).ok_or_else(too_few_values)?..))
            }
            _ => None,
        };
        let decoder =
            Decoder::new(leaf, if strings.is_some() { Type::BOOLEAN } else { physical }, may_be_blank)?;
        decoder.feed(page);
        Ok(Self { leaf, decoder, strings })
    }

    /// The next rows.
    pub fn cells(&mut self, rows: usize) -> Result<Cells> {
        let leaf = self.leaf;
        let Decoder { reader, levels, .. } = &mut self.decoder;
        let as_typed =
            |cells: Cells| if leaf.data_type == DataType::LargeUtf8 { cells.into_text() } else { cells };
        let is_decimal = matches!(leaf.data_type, DataType::Decimal128(..) | DataType::Decimal256(..));
        let buffers = match reader {
            ColumnReader::BoolColumnReader(reader) => {
                let flags = decode(reader, rows, levels, false)?;
                if let Some(page) = &mut self.strings {
                    return Ok(as_typed(strings(page, rows, levels).ok_or_else(too_few_values)?));
                }
                vec![BooleanBuffer::from(flags).into_inner()]
            }
            ColumnReader::Int32ColumnReader(reader) => match decode(reader, rows, levels, 0)? {
                values if is_decimal => {
                    decimals(leaf, &mut values.into_iter().map(|value| Some(value.into())))?
                }
                values => vec![Buffer::from_vec(values)],
            },
            ColumnReader::Int64ColumnReader(reader) => match decode(reader, rows, levels, 0)? {
                values if is_decimal => {
                    decimals(leaf, &mut values.into_iter().map(|value| Some(value.into())))?
                }
                values => vec![Buffer::from_vec(values)],
            },
            ColumnReader::Int96ColumnReader(reader) => {
                vec![decode(reader, rows, levels, Int96::new())?.iter().map(Int96::to_micros).collect()]
            }
            ColumnReader::FloatColumnReader(reader) => {
                vec![Buffer::from_vec(decode(reader, rows, levels, 0.0)?)]
            }
            ColumnReader::DoubleColumnReader(reader) => {
                vec![Buffer::from_vec(decode(reader, rows, levels, 0.0)?)]
            }
            ColumnReader::ByteArrayColumnReader(reader) => {
                let values = decode(reader, rows, levels, Bytes::new().into())?;
                from_bytes(leaf, &mut values.iter().map(|value| value.data()))?
            }
            ColumnReader::FixedLenByteArrayColumnReader(reader) => {
                let values = decode(reader, rows, levels, Vec::new().into())?;
                from_bytes(leaf, &mut values.iter().map(|value| value.data()))?
            }
        };
        let nulls = nulls(levels).map(BooleanBuffer::into_inner);
        let data = match &leaf.data_type {
            DataType::Null => Ok(ArrayData::new_null(&DataType::Null, rows)),
            // Text need not be UTF-8, which Arrow would insist on.
            DataType::LargeUtf8 => {
                ArrayData::try_new(DataType::LargeBinary, rows, nulls, 0, buffers, Vec::new())
            }
            data_type => ArrayData::try_new(data_type.clone(), rows, nulls, 0, buffers, Vec::new()),
        };
        Ok(as_typed(Cells::new(&arrow_array::make_array(data.map_err(damaged)?))))
    }
}

fn nulls(levels: &[i16]) -> Option<BooleanBuffer> {
    (!levels.is_empty()).then(|| BooleanBuffer::collect_bool(levels.len(), |row| levels[row] != 0))
}

/// Takes these rows' strings, each of which follows its length, off the start of a page.
fn strings(page: &mut Bytes, rows: usize, levels: &[i16]) -> Option<Cells> {
    let mut ends = Vec::with_capacity(rows + 1);
    let mut end = 0;
    ends.push(0);
    for row in 0..rows {
        if levels.get(row) != Some(&0) {
            end += 4 + u32::from_le_bytes(*page[end..].first_chunk()?).min(page.len() as u32) as usize;
            page.get(..end)?;
        }
        ends.push(end as u32);
    }
    Some(Cells::of_prefixed(page.split_to(end).into(), ends, nulls(levels).map(NullBuffer::new)))
}

fn from_bytes(leaf: &Leaf, values: &mut dyn Iterator<Item = &[u8]>) -> Result<Vec<Buffer>> {
    match leaf.data_type {
        DataType::Decimal128(..) | DataType::Decimal256(..) => decimals(leaf, &mut values.map(big_endian)),
        DataType::Float16 => {
            Ok(vec![values.map(|bytes| bytes.try_into().map_or(0, u16::from_le_bytes)).collect()])
        }
        _ => {
            let mut ends = vec![0];
            let mut joined = Vec::new();
            for bytes in values {
                joined.try_reserve(bytes.len()).map_err(std::io::Error::from)?;
                if leaf.is_uuid {
                    write_uuid(bytes, &mut joined)
                } else {
                    joined.extend_from_slice(bytes)
                }
                ends.push(joined.len() as i64);
            }
            Ok(vec![Buffer::from_vec(ends), Buffer::from_vec(joined)])
        }
    }
}

fn decimals(leaf: &Leaf, values: &mut dyn Iterator<Item = Option<i256>>) -> Result<Vec<Buffer>> {
    let buffer = match leaf.data_type {
        DataType::Decimal128(..) => {
            values.map(|value| value?.to_i128()).collect::<Option<Vec<_>>>().map(Buffer::from_vec)
        }
        _ => values.collect::<Option<Vec<_>>>().map(Buffer::from_vec),
    };
    Ok(vec![buffer.ok_or_else(|| damaged("a decimal is longer than its type"))?])
}

fn big_endian(bytes: &[u8]) -> Option<i256> {
    let mut wide = [if bytes.first().is_some_and(|&first| first >= 0x80) { 0xFF } else { 0 }; 32];
    wide[32_usize.checked_sub(bytes.len())?..].copy_from_slice(bytes);
    Some(i256::from_be_bytes(wide))
}

fn write_uuid(bytes: &[u8], text: &mut Vec<u8>) {
    for (place, byte) in bytes.iter().enumerate() {
        text.extend(matches!(place, 4 | 6 | 8 | 10).then_some(b'-'));
        text.extend([byte >> 4, byte & 15].map(|digit| b"0123456789abcdef"[usize::from(digit)]));
    }
}
