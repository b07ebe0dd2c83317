//! TRUSTED: the values in a page that holds no codes, laid out as a frame's would be.

use bytes::Bytes;
use parquet::basic::{Encoding, Type};
use parquet::column::page::Page;
use parquet::column::reader::ColumnReader;
use parquet::data_type::Int96;

use super::decoder::{Decoder, decode};
use super::pages::{too_few_values, values_start};
use super::types::Leaf;
use crate::error::Result;
use crate::read::arrow::{Array, Buffer, Cells, Kind, Store};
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
        let is_bytes = matches!(leaf.kind, Kind::Strings { .. });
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
    pub fn cells(&mut self, rows: usize) -> Result<Cells<'static>> {
        let leaf = self.leaf;
        let Decoder { reader, levels, .. } = &mut self.decoder;
        let buffers = match reader {
            ColumnReader::BoolColumnReader(reader) => {
                let flags = decode(reader, rows, levels, false)?;
                if let Some(page) = &mut self.strings {
                    return strings(page, rows, levels, leaf).ok_or_else(too_few_values);
                }
                vec![bits(&flags, |flag| flag)]
            }
            ColumnReader::Int32ColumnReader(reader) => vec![packed(&decode(reader, rows, levels, 0)?)],
            ColumnReader::Int64ColumnReader(reader) => vec![packed(&decode(reader, rows, levels, 0)?)],
            ColumnReader::Int96ColumnReader(reader) => {
                let instants = decode(reader, rows, levels, Int96::new())?;
                vec![packed(&instants.iter().map(Int96::to_micros).collect::<Vec<_>>())]
            }
            ColumnReader::FloatColumnReader(reader) => vec![packed(&decode(reader, rows, levels, 0.0)?)],
            ColumnReader::DoubleColumnReader(reader) => vec![packed(&decode(reader, rows, levels, 0.0)?)],
            ColumnReader::ByteArrayColumnReader(reader) => {
                let values = decode(reader, rows, levels, Bytes::new().into())?;
                from_bytes(leaf, &mut values.iter().map(|value| value.data()))?
            }
            ColumnReader::FixedLenByteArrayColumnReader(reader) => {
                let values = decode(reader, rows, levels, Vec::new().into())?;
                from_bytes(leaf, &mut values.iter().map(|value| value.data()))?
            }
        };
        let present = (!levels.is_empty()).then(|| bits(levels, |level| level != 0));
        Ok(Cells::new(&leaf.kind, Array { rows: 0..rows, present, buffers, children: Vec::new() }))
    }
}

fn packed(numbers: &[impl bytemuck::NoUninit]) -> Buffer<'static> {
    bytemuck::cast_slice(numbers).to_vec().into()
}

fn bits<T: Copy>(rows: &[T], is_set: impl Fn(T) -> bool) -> Buffer<'static> {
    let byte = |eight: &[T]| eight.iter().rev().fold(0, |bits, &row| bits << 1 | u8::from(is_set(row)));
    rows.chunks(8).map(byte).collect()
}

/// Takes these rows' strings, each of which follows its length, off the start of a page.
fn strings(page: &mut Bytes, rows: usize, levels: &[i16], leaf: &Leaf) -> Option<Cells<'static>> {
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
    let is_text = matches!(leaf.kind, Kind::Strings { is_text: true, .. });
    Some(Cells::listing(rows, Store::Prefixed { page: page.split_to(end), ends, is_text }))
}

fn from_bytes(leaf: &Leaf, values: &mut dyn Iterator<Item = &[u8]>) -> Result<Vec<Buffer<'static>>> {
    match leaf.kind {
        Kind::Decimals { bytes, .. } => {
            let mut integers = Vec::new();
            for value in values {
                push_widened(value, bytes, &mut integers)
                    .ok_or_else(|| damaged("a decimal is longer than its type"))?;
            }
            Ok(vec![integers.into()])
        }
        // A blank has no bytes.
        Kind::Uuids => {
            Ok(vec![values.flat_map(|bytes| <[u8; 16]>::try_from(bytes).unwrap_or_default()).collect()])
        }
        Kind::Floats { .. } => {
            let halves = values.map(|bytes| bytes.try_into().map_or(0, u16::from_le_bytes));
            Ok(vec![halves.flat_map(u16::to_ne_bytes).collect()])
        }
        _ => {
            let mut ends = vec![0];
            let mut joined = Vec::new();
            for bytes in values {
                joined.try_reserve(bytes.len()).map_err(std::io::Error::from)?;
                joined.extend_from_slice(bytes);
                ends.push(joined.len() as i64);
            }
            Ok(vec![packed(&ends), joined.into()])
        }
    }
}

/// Appends a signed integer, whose highest byte comes first, in so many bytes of the machine's own order.
fn push_widened(falling: &[u8], bytes: usize, integers: &mut Vec<u8>) -> Option<()> {
    let sign_of = |bytes: &[u8]| if bytes.first().is_some_and(|&first| first >= 0x80) { 0xFF } else { 0 };
    let (idle, falling) = falling.split_at(falling.len().saturating_sub(bytes));
    let start = integers.len();
    integers.resize(start + bytes - falling.len(), sign_of(falling));
    integers.extend_from_slice(falling);
    if cfg!(target_endian = "little") {
        integers[start..].reverse();
    }
    idle.iter().all(|&byte| byte == sign_of(falling)).then_some(())
}
