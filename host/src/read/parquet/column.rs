//! TRUSTED: goes through one column of one row group, and gives each row's value once.

use parquet::basic::{Encoding, Type};
use parquet::column::page::Page;
use parquet::file::metadata::RowGroupMetaData;

use super::arrays::Arrays;
use super::decoder::Decoder;
use super::pages::{Claim, Pages, too_few_values};
use super::source::Source;
use super::types::Leaf;
use crate::error::{Error, Result};
use crate::limits::PAGE_BYTES;
use crate::read::arrow::{self, BATCH, Cells};
use crate::records::{Batch, Listed, Value};
use crate::text::unpack::damaged;

pub(super) struct Column<'a> {
    leaf: &'a Leaf,
    pages: Pages<'a>,
    dictionary: Option<Dictionary>,
    /// Of the page under way: its values unless it holds codes, its rows that are left, and how many may be decoded at once.
    plain: Option<Arrays<'a>>,
    left: usize,
    at_once: usize,
}

struct Dictionary {
    values: Cells<'static>,
    /// Made when they are first needed, which for ids is never.
    bins: Option<Listed>,
    codes: Decoder,
}

enum Rows<'d> {
    Values(Cells<'static>),
    Codes(Vec<i32>, &'d mut Dictionary),
}

impl<'a> Column<'a> {
    pub fn open(source: &'a Source, group: &RowGroupMetaData, leaf: &'a Leaf) -> Result<Self> {
        let pages = Pages::new(source, group.column(leaf.index))?;
        Ok(Self { leaf, pages, dictionary: None, plain: None, left: 0, at_once: 0 })
    }

    /// How many rows they can all give next: from one to `most`.
    pub fn all_ready(columns: &mut [Self], most: usize) -> Result<usize> {
        columns.iter_mut().try_fold(most, |rows, column| Ok(rows.min(column.ready()?)))
    }

    fn ready(&mut self) -> Result<usize> {
        while self.left == 0 {
            self.start(self.pages.peek()?.ok_or_else(too_few_values)?)?;
        }
        Ok(self.left.min(self.at_once))
    }

    /// Decodes some of the rows that are ready.
    fn next(&mut self, rows: usize) -> Result<Rows<'_>> {
        self.left -= rows;
        match (&mut self.plain, &mut self.dictionary) {
            (Some(plain), _) => plain.cells(rows).map(Rows::Values),
            (None, Some(dictionary)) => {
                let codes = dictionary.codes.codes(rows, dictionary.values.len() as i32)?;
                Ok(Rows::Codes(codes, dictionary))
            }
            (None, None) => Err(lost_dictionary()),
        }
    }

    /// Gives the batch those rows.
    pub fn give(&mut self, rows: usize, batch: &mut Batch, wanted: usize) -> Result<()> {
        match self.next(rows)? {
            Rows::Values(cells) => arrow::give(batch, wanted, &cells, 0),
            Rows::Codes(codes, Dictionary { values, bins, .. }) => {
                let value_at = |row: usize| entry(values, codes[row] as usize);
                if batch.is_id(wanted) {
                    batch.give(wanted, &value_at);
                } else {
                    let bins = bins
                        .get_or_insert_with(|| batch.list(wanted, values.len(), &|code| values.value(code)));
                    batch.bin_listed(wanted, bins, &codes, &value_at);
                }
            }
        }
        Ok(())
    }

    /// The same rows as text.
    pub fn texts(&mut self, rows: usize, write: &dyn Fn(Value) -> String) -> Result<Vec<String>> {
        Ok(match self.next(rows)? {
            Rows::Values(cells) => (0..rows).map(|row| write(cells.value(row))).collect(),
            Rows::Codes(codes, Dictionary { values, .. }) => {
                codes.into_iter().map(|code| write(entry(values, code as usize))).collect()
            }
        })
    }

    /// Passes over rows that another thread reads. Whole pages of them are not unpacked.
    pub fn skip(&mut self, mut rows: u64) -> Result<()> {
        while rows > 0 {
            if self.left == 0 {
                match self.pages.peek()?.ok_or_else(too_few_values)? {
                    claim @ Claim { rows: Some(whole), .. } if whole <= rows => {
                        self.pages.pass(claim);
                        rows -= whole;
                    }
                    claim => self.start(claim)?,
                }
                continue;
            }
            let dropped = rows.min(self.ready()?.min(BATCH) as u64) as usize;
            self.next(dropped)?;
            rows -= dropped as u64;
        }
        Ok(())
    }

    /// After the row group's last row.
    pub fn check_ended(&mut self) -> Result<()> {
        while self.left == 0 {
            let Some(claim) = self.pages.peek()? else { return Ok(()) };
            self.start(claim)?;
        }
        Err(too_few_values())
    }

    fn start(&mut self, claim: Claim) -> Result<()> {
        let Some(page) =
            self.pages.take(claim)?.filter(|page| page.is_dictionary_page() || page.num_values() > 0)
        else {
            return Ok(());
        };
        if page.is_dictionary_page() {
            let earlier = self.dictionary.replace(Dictionary::new(&page, self.leaf)?);
            return earlier.map_or(Ok(()), |_| Err(damaged("a column has two dictionaries")));
        }
        self.left = page.num_values() as usize;
        self.at_once = match page.encoding() {
            // Each value may repeat the last, and so be as long as the page.
            Encoding::DELTA_BYTE_ARRAY => (PAGE_BYTES as usize / page.buffer().len().max(1)).max(1),
            _ => usize::MAX,
        };
        self.plain = None;
        if matches!(page.encoding(), Encoding::PLAIN_DICTIONARY | Encoding::RLE_DICTIONARY) {
            self.dictionary.as_ref().ok_or_else(lost_dictionary)?.codes.feed(page);
        } else {
            self.plain = Some(Arrays::new(page, self.leaf, self.leaf.column.max_def_level() > 0)?);
        }
        Ok(())
    }
}

/// The code just past a dictionary's end stands for a blank.
fn entry<'v>(values: &'v Cells, code: usize) -> Value<'v> {
    if code == values.len() { Value::Blank } else { values.value(code) }
}

fn lost_dictionary() -> Error {
    damaged("a column has lost its dictionary")
}

impl Dictionary {
    fn new(page: &Page, leaf: &Leaf) -> Result<Self> {
        let num_values = page.num_values();
        let encoding = Encoding::PLAIN;
        let entries = Page::DataPage {
            buf: page.buffer().clone(),
            num_values,
            encoding,
            def_level_encoding: Encoding::RLE,
            rep_level_encoding: Encoding::RLE,
            statistics: None,
        };
        let values = Arrays::new(entries, leaf, false)?.cells(num_values as usize)?;
        // The crate looks each code up. In a dictionary of 0, 1, 2 and so on, it finds the code itself.
        let codes = Decoder::new(leaf, Type::INT32, leaf.column.max_def_level() > 0)?;
        let buf = (0..num_values).flat_map(u32::to_le_bytes).collect::<Vec<u8>>().into();
        codes.feed(Page::DictionaryPage { buf, num_values, encoding, is_sorted: false });
        Ok(Self { values, bins: None, codes })
    }
}
