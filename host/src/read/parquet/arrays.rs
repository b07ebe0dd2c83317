//! TRUSTED: decodes the rows of a page, and lays their values out as an Arrow array.

use std::sync::Arc;
use std::sync::mpsc::{Receiver, Sender, channel};

use arrow_buffer::{BooleanBuffer, Buffer, i256};
use arrow_data::ArrayData;
use arrow_schema::DataType;
use parquet::basic::Type;
use parquet::column::page::{Page, PageMetadata, PageReader};
use parquet::column::reader::{ColumnReader, ColumnReaderImpl, get_column_reader};
use parquet::data_type::{self, Int96};
use parquet::errors::Result as Parsed;
use parquet::schema::types::{self, ColumnDescriptor};

use super::pages::too_few_values;
use super::types::Leaf;
use crate::error::Result;
use crate::read::arrow::Cells;
use crate::read::guard::parsing;
use crate::text::unpack::damaged;

/// The crate's reader of a column, which is fed one page at a time.
pub(super) struct Decoder {
    reader: ColumnReader,
    feed: Sender<Page>,
    /// For each of the last rows, 0 if it is blank. Empty if none is.
    levels: Vec<i16>,
}

impl Decoder {
    pub fn new(leaf: &Leaf, physical: Type, may_be_blank: bool) -> Result<Self> {
        let kind = types::Type::primitive_type_builder("", physical).with_length(leaf.column.type_length());
        let kind = Arc::new(parsing(|| kind.build())?);
        let column = ColumnDescriptor::new(kind, may_be_blank.into(), 0, leaf.column.path().clone());
        let (feed, pages) = channel();
        Ok(Self {
            reader: get_column_reader(Arc::new(column), Box::new(Fed(pages))),
            feed,
            levels: Vec::new(),
        })
    }

    pub fn feed(&self, page: Page) {
        // The receiver lives in `reader`, so this cannot fail.
        let _ = self.feed.send(page);
    }

    /// The next rows of a column of codes, with `blank` for those that have none.
    pub fn codes(&mut self, rows: usize, blank: i32) -> Result<Vec<i32>> {
        let ColumnReader::Int32ColumnReader(reader) = &mut self.reader else { return Err(too_few_values()) };
        decode(reader, rows, &mut self.levels, blank)
    }

    /// The next rows of a column of values.
    pub fn cells(&mut self, rows: usize, leaf: &Leaf) -> Result<Cells> {
        let levels = &mut self.levels;
        let is_decimal = matches!(leaf.data_type, DataType::Decimal128(..) | DataType::Decimal256(..));
        let buffers = match &mut self.reader {
            ColumnReader::BoolColumnReader(reader) => {
                vec![BooleanBuffer::from(decode(reader, rows, levels, false)?).into_inner()]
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
                let values = decode(reader, rows, levels, bytes::Bytes::new().into())?;
                from_bytes(leaf, &mut values.iter().map(|value| value.data()))?
            }
            ColumnReader::FixedLenByteArrayColumnReader(reader) => {
                let values = decode(reader, rows, levels, Vec::new().into())?;
                from_bytes(leaf, &mut values.iter().map(|value| value.data()))?
            }
        };
        let nulls = (!levels.is_empty())
            .then(|| BooleanBuffer::collect_bool(rows, |row| levels[row] != 0).into_inner());
        let data = match &leaf.data_type {
            DataType::Null => Ok(ArrayData::new_null(&DataType::Null, rows)),
            // Text need not be UTF-8, which Arrow would insist on.
            DataType::LargeUtf8 => {
                ArrayData::try_new(DataType::LargeBinary, rows, nulls, 0, buffers, Vec::new())
            }
            data_type => ArrayData::try_new(data_type.clone(), rows, nulls, 0, buffers, Vec::new()),
        };
        let cells = Cells::new(&arrow_array::make_array(data.map_err(damaged)?));
        Ok(if leaf.data_type == DataType::LargeUtf8 { cells.into_text() } else { cells })
    }
}

/// One value for each row. A page stores none for a blank, so the rest are moved apart.
fn decode<T: data_type::DataType>(
    reader: &mut ColumnReaderImpl<T>,
    rows: usize,
    levels: &mut Vec<i16>,
    blank: T::T,
) -> Result<Vec<T::T>> {
    let mut values = Vec::new();
    values.try_reserve_exact(rows).map_err(std::io::Error::from)?;
    levels.clear();
    let (read, mut stored, _) = parsing(|| reader.read_records(rows, Some(levels), None, &mut values))?;
    if stored == rows {
        levels.clear();
        return Ok(values);
    }
    if read != rows || levels.iter().filter(|&&level| level != 0).count() != stored {
        return Err(too_few_values());
    }
    values.resize(rows, blank);
    for (row, _) in levels.iter().enumerate().rev().filter(|&(_, &level)| level != 0) {
        stored -= 1;
        values.swap(stored, row);
    }
    Ok(values)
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

struct Fed(Receiver<Page>);

impl Iterator for Fed {
    type Item = Parsed<Page>;

    fn next(&mut self) -> Option<Self::Item> {
        self.0.try_recv().ok().map(Ok)
    }
}

/// The reader is never asked for more rows than it was fed, so it sees no page ahead.
impl PageReader for Fed {
    fn get_next_page(&mut self) -> Parsed<Option<Page>> {
        self.next().transpose()
    }

    fn peek_next_page(&mut self) -> Parsed<Option<PageMetadata>> {
        Ok(None)
    }

    fn skip_next_page(&mut self) -> Parsed<()> {
        self.get_next_page().map(drop)
    }
}
