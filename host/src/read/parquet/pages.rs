//! The pages of one column in one row group, each checked and unpacked when it is asked for.

use std::sync::Arc;

use parquet::basic::Encoding;
use parquet::column::page::{Page, PageReader};
use parquet::file::metadata::ColumnChunkMetaData;
use parquet::file::serialized_reader::SerializedPageReader;
use parquet::schema::types::ColumnDescPtr;

use super::codecs::Codec;
use super::source::Source;
use super::thrift::{self, Item, skip, varint};
use crate::error::{Error, Result};
use crate::limits::{PAGE_BYTES, PAGE_VALUES, RECORD_BYTES};
use crate::read::guard::parsing;
use crate::text::unpack::{damaged, over_limit};

const SMALLER_PAGES: &str = "if it is the right file, write it with smaller pages or row groups";

pub(super) struct Pages<'a> {
    source: &'a Source,
    column: ColumnDescPtr,
    codec: Option<Codec>,
    next: u64,
    end: u64,
}

/// What the header of a page claims.
#[derive(Clone, Copy, Default)]
pub(super) struct Claim {
    header_bytes: u64,
    packed_bytes: u64,
    unpacked_bytes: u64,
    /// `None` for a dictionary or an index.
    pub rows: Option<u64>,
}

impl<'a> Pages<'a> {
    pub fn new(source: &'a Source, chunk: &ColumnChunkMetaData) -> Result<Self> {
        // Some writers give the place 0 to a dictionary that is not there.
        let start =
            chunk.dictionary_page_offset().filter(|&start| start > 0).unwrap_or(chunk.data_page_offset());
        let end = start.checked_add(chunk.compressed_size()).filter(|&end| 0 <= start && start <= end);
        let end = end.ok_or_else(|| damaged("a column has no place"))? as u64;
        let codec = Codec::new(chunk.compression())?;
        Ok(Self { source, column: chunk.column_descr_ptr(), codec, next: start as u64, end })
    }

    /// The next page's header, or `None` at the end.
    pub fn peek(&self) -> Result<Option<Claim>> {
        let left = self.end - self.next;
        if left == 0 {
            return Ok(None);
        }
        // A header is short, unless it quotes long values as the least and the greatest.
        for length in [256, 16 << 10, 4 * RECORD_BYTES as u64] {
            let Some(claim) = Claim::of(&self.source.bytes(self.next, left.min(length))?) else { continue };
            if claim.packed_bytes > left - claim.header_bytes {
                break;
            }
            return Ok(Some(claim));
        }
        Err(damaged("a page's header cannot be read"))
    }

    pub fn pass(&mut self, claim: Claim) {
        self.next += claim.header_bytes + claim.packed_bytes;
    }

    /// The page that was peeked at, or `None` if it is an index.
    pub fn take(&mut self, claim: Claim) -> Result<Option<Page>> {
        if claim.packed_bytes.max(claim.unpacked_bytes) > PAGE_BYTES {
            return Err(over_limit(
                format!("a page is over the limit of {} MiB", PAGE_BYTES >> 20),
                SMALLER_PAGES,
            ));
        }
        let bytes = self.source.bytes(self.next, claim.header_bytes + claim.packed_bytes)?;
        self.pass(claim);
        // The crate is told that the page is not compressed. So it checks the checksum, and leaves the unpacking to us.
        let page = parsing(|| {
            let alone = ColumnChunkMetaData::builder(Arc::clone(&self.column));
            let alone = alone.set_total_compressed_size(bytes.len() as i64).build()?;
            SerializedPageReader::new(Arc::new(bytes), &alone, 0, None)?.get_next_page()
        })?;
        let Some(mut page) = page else { return Ok(None) };
        if claim.rows != page.is_data_page().then(|| page.num_values().into()) {
            return Err(damaged("a page's header contradicts itself"));
        }
        self.unpack(&mut page, claim.unpacked_bytes as usize)?;
        self.check_values(&page)?;
        Ok(Some(page))
    }

    fn unpack(&mut self, page: &mut Page, length: usize) -> Result<()> {
        let Some(codec) = &mut self.codec else { return Ok(()) };
        let levels = second_version_levels(page);
        let (Page::DataPage { buf, .. }
        | Page::DictionaryPage { buf, .. }
        | Page::DataPageV2 { buf, is_compressed: true, .. }) = page
        else {
            return Ok(());
        };
        if levels > buf.len().min(length) {
            return Err(damaged("a page is shorter than its levels"));
        }
        self.source.expand(length as u64)?;
        *buf = self.source.rooms.filled(length, |room| {
            room[..levels].copy_from_slice(&buf[..levels]);
            codec.unpack(&buf[levels..], &mut room[levels..])
        })?;
        Ok(())
    }

    /// The decoders take memory for all of a dictionary's values at once, and for all the lengths of a page's strings.
    fn check_values(&self, page: &Page) -> Result<()> {
        let values = u64::from(page.num_values());
        let lists_of_lengths = match page.encoding() {
            _ if page.is_dictionary_page() => 0,
            Encoding::DELTA_LENGTH_BYTE_ARRAY => 1,
            Encoding::DELTA_BYTE_ARRAY => 2,
            _ => return Ok(()),
        };
        if values > PAGE_VALUES {
            return Err(over_limit(
                format!("a page is over the limit of {PAGE_VALUES} values"),
                SMALLER_PAGES,
            ));
        }
        let fits = || {
            let mut rest = &page.buffer()[values_start(page, self.column.max_def_level() > 0)?..];
            if page.is_dictionary_page() {
                return (values <= rest.len() as u64 + 1).then_some(());
            }
            (0..lists_of_lengths)
                .try_for_each(|_| if rest.is_empty() { Some(()) } else { skip_deltas(&mut rest, values) })
        };
        fits().ok_or_else(too_few_values)
    }
}

pub(super) fn too_few_values() -> Error {
    damaged("a column has other values than it claims")
}

/// Where a page's values start, after the levels that say which rows are blank.
pub(super) fn values_start(page: &Page, has_levels: bool) -> Option<usize> {
    let start = match *page {
        Page::DataPage { def_level_encoding: Encoding::RLE, .. } if has_levels => {
            u32::from_le_bytes(*page.buffer().first_chunk()?).checked_add(4)? as usize
        }
        Page::DataPage { num_values, .. } if has_levels => num_values.div_ceil(8) as usize,
        _ => second_version_levels(page),
    };
    (start <= page.buffer().len()).then_some(start)
}

/// The bytes that such a page has before its values, which are never compressed.
fn second_version_levels(page: &Page) -> usize {
    match *page {
        Page::DataPageV2 { def_levels_byte_len, rep_levels_byte_len, .. } => {
            def_levels_byte_len.saturating_add(rep_levels_byte_len) as usize
        }
        _ => 0,
    }
}

/// Passes over a list of numbers that is packed as differences, unless it claims more than `most`.
fn skip_deltas(rest: &mut &[u8], most: u64) -> Option<()> {
    let block = varint(rest)?;
    let groups = varint(rest)?;
    let count = varint(rest).filter(|&count| count <= most)?;
    let in_group = block.checked_div(groups).filter(|&in_group| in_group > 0 && block <= PAGE_VALUES)?;
    // The first number stands alone. Each block then has its least difference, and the width of each group.
    varint(rest)?;
    let mut left = count.saturating_sub(1);
    while left > 0 {
        varint(rest)?;
        for &width in rest.split_off(..groups as usize)?.iter().take(left.div_ceil(in_group) as usize) {
            skip(rest, u64::from(width) * in_group / 8)?;
        }
        left = left.saturating_sub(block);
    }
    Some(())
}

impl Claim {
    fn of(header: &[u8]) -> Option<Self> {
        let mut claim = Self::default();
        // A negative size becomes one that is over every limit.
        let length = thrift::walk(header, &mut |path, item| match (path, item) {
            ([2], Item::Integer(bytes)) => claim.unpacked_bytes = bytes as u64,
            ([3], Item::Integer(bytes)) => claim.packed_bytes = bytes as u64,
            ([5 | 8, 1], Item::Integer(rows)) => claim.rows = Some(rows as u64),
            _ => {}
        })?;
        Some(Self { header_bytes: length as u64, ..claim })
    }
}
