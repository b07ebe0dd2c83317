//! TRUSTED: goes through one column of one row group, and gives each row's value once.

use parquet::basic::{Encoding, Type};
use parquet::column::page::Page;
use parquet::file::metadata::RowGroupMetaData;

use super::arrays::Decoder;
use super::pages::{Claim, Pages, too_few_values};
use super::source::Source;
use super::types::Leaf;
use crate::error::Result;
use crate::limits::PAGE_BYTES;
use crate::read::arrow::{self, BATCH, Cells};
use crate::records::{Batch, Listed, Value};
use crate::text::unpack::damaged;

pub(super) struct Column<'a> {
    leaf: &'a Leaf,
    pages: Pages<'a>,
    plain: Decoder,
    dictionary: Option<Dictionary>,
    /// Of the page under way: whether it holds codes, its rows that are left, and how many may be decoded at once.
    is_coded: bool,
    left: usize,
    at_once: usize,
}

struct Dictionary {
    values: Cells,
    /// Made when they are first needed, which for ids is never.
    bins: Option<Listed>,
    codes: Decoder,
}

impl<'a> Column<'a> {
    pub fn open(source: &'a Source, group: &RowGroupMetaData, leaf: &'a Leaf) -> Result<Self> {
        let plain = Decoder::new(leaf, leaf.column.physical_type(), leaf.column.max_def_level() > 0)?;
        let pages = Pages::new(source, group.column(leaf.index))?;
        Ok(Self { leaf, pages, plain, dictionary: None, is_coded: false, left: 0, at_once: 0 })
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

    /// Gives the batch some of the rows that are ready.
    pub fn give(&mut self, rows: usize, batch: &mut Batch, wanted: usize) -> Result<()> {
        self.left -= rows;
        let Some(Dictionary { values, bins, codes }) = self.dictionary.as_mut().filter(|_| self.is_coded)
        else {
            arrow::give(batch, wanted, &self.plain.cells(rows, self.leaf)?, 0);
            return Ok(());
        };
        let blank = values.len();
        let codes = codes.codes(rows, blank as i32)?;
        let value_of = |code: usize| if code == blank { Value::Blank } else { values.value(code) };
        let value_at = |row: usize| value_of(codes[row] as usize);
        if batch.is_id(wanted) {
            batch.give(wanted, &value_at);
        } else {
            let bins = bins.get_or_insert_with(|| batch.list(wanted, blank, &value_of));
            batch.bin_listed(wanted, bins, &codes, &value_at);
        }
        Ok(())
    }

    /// The same rows as text.
    pub fn texts(&mut self, rows: usize, write: &dyn Fn(Value) -> String) -> Result<Vec<String>> {
        self.left -= rows;
        let Some(Dictionary { values, codes, .. }) = self.dictionary.as_mut().filter(|_| self.is_coded)
        else {
            let cells = self.plain.cells(rows, self.leaf)?;
            return Ok((0..rows).map(|row| write(cells.value(row))).collect());
        };
        let value_of = |code: i32| usize::try_from(code).map_or(Value::Blank, |code| values.value(code));
        Ok(codes.codes(rows, -1)?.into_iter().map(value_of).map(write).collect())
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
            match self.dictionary.as_mut().filter(|_| self.is_coded) {
                Some(dictionary) => drop(dictionary.codes.codes(dropped, 0)?),
                None => drop(self.plain.cells(dropped, self.leaf)?),
            }
            self.left -= dropped;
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
        self.is_coded = matches!(page.encoding(), Encoding::PLAIN_DICTIONARY | Encoding::RLE_DICTIONARY);
        self.at_once = match page.encoding() {
            // Each value may repeat the last, and so be as long as the page.
            Encoding::DELTA_BYTE_ARRAY => (PAGE_BYTES as usize / page.buffer().len().max(1)).max(1),
            _ => usize::MAX,
        };
        match &self.dictionary {
            _ if !self.is_coded => self.plain.feed(page),
            Some(dictionary) => dictionary.codes.feed(page),
            None => return Err(damaged("a column has lost its dictionary")),
        }
        Ok(())
    }
}

impl Dictionary {
    fn new(page: &Page, leaf: &Leaf) -> Result<Self> {
        let num_values = page.num_values();
        let encoding = Encoding::PLAIN;
        let mut entries = Decoder::new(leaf, leaf.column.physical_type(), false)?;
        entries.feed(Page::DataPage {
            buf: page.buffer().clone(),
            num_values,
            encoding,
            def_level_encoding: Encoding::RLE,
            rep_level_encoding: Encoding::RLE,
            statistics: None,
        });
        let values = entries.cells(num_values as usize, leaf)?;
        // The crate looks each code up. In a dictionary of 0, 1, 2 and so on, it finds the code itself.
        let codes = Decoder::new(leaf, Type::INT32, leaf.column.max_def_level() > 0)?;
        let buf = (0..num_values).flat_map(u32::to_le_bytes).collect::<Vec<u8>>().into();
        codes.feed(Page::DictionaryPage { buf, num_values, encoding, is_sorted: false });
        Ok(Self { values, bins: None, codes })
    }
}
