//! TRUSTED: the crate's reader of a column, fed one page at a time, and made to give one value for each row.

use std::sync::Arc;
use std::sync::mpsc::{Receiver, Sender, channel};

use parquet::basic::Type;
use parquet::column::page::{Page, PageMetadata, PageReader};
use parquet::column::reader::{ColumnReader, ColumnReaderImpl, get_column_reader};
use parquet::data_type;
use parquet::errors::Result as Parsed;
use parquet::schema::types::{self, ColumnDescriptor};

use super::pages::too_few_values;
use super::types::Leaf;
use crate::error::Result;
use crate::read::guard::parsing;

pub(super) struct Decoder {
    pub reader: ColumnReader,
    feed: Sender<Page>,
    /// For each of the last rows, 0 if it is blank. Empty if none is.
    pub levels: Vec<i16>,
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
}

/// One value for each row. A page stores none for a blank, so the rest are moved apart.
pub(super) fn decode<T: data_type::DataType>(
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
    // Blanks come unpredictably, so one is swapped with itself, which takes no branch.
    for (row, &level) in levels.iter().enumerate().rev() {
        stored -= usize::from(level != 0);
        values.swap(std::hint::select_unpredictable(level != 0, stored, row), row);
    }
    Ok(values)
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
