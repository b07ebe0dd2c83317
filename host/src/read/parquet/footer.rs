//! The footer of a Parquet file, which says where its columns lie.

use parquet::file::metadata::{
    ParquetMetaData, ParquetMetaDataOptions, ParquetMetaDataReader, ParquetStatisticsPolicy,
};

use super::source::Source;
use super::thrift::{self, Item};
use crate::error::{Result, wrong};
use crate::limits::{FOOTER_BYTES, FOOTER_DEPTH, FOOTER_ENTRIES, ROWS_FLOOR, ROWS_RATIO};
use crate::read::guard::parsing;
use crate::text::unpack::{damaged, over_limit};

/// The fields that lead to a node of the schema, to its number of children, and to a row group's columns.
const NODE: &[i64] = &[2];
const CHILDREN: &[i64] = &[2, 5];
const CHUNKS: &[i64] = &[4, 1];

pub(super) fn read(source: &Source) -> Result<ParquetMetaData> {
    let end = source.length.saturating_sub(8);
    let length = match source.bytes(end, 8)?[..] {
        [a, b, c, d, b'P', b'A', b'R', b'1'] => u64::from(u32::from_le_bytes([a, b, c, d])),
        _ => return Err(damaged("it has no Parquet footer")),
    };
    let start = end.checked_sub(length).ok_or_else(|| damaged("its footer is longer than it is"))?;
    if length > FOOTER_BYTES {
        let cause = format!("its footer is over the limit of {} MiB", FOOTER_BYTES >> 20);
        return Err(over_limit(cause, "write it as several files"));
    }
    let bytes = source.bytes(start, length)?;
    check_sizes(&bytes)?;
    let options = ParquetMetaDataOptions::new()
        .with_column_stats_policy(ParquetStatisticsPolicy::SkipAll)
        .with_encoding_stats_policy(ParquetStatisticsPolicy::SkipAll)
        .with_size_stats_policy(ParquetStatisticsPolicy::SkipAll);
    let footer = parsing(|| ParquetMetaDataReader::decode_metadata_with_options(&bytes, Some(&options)))?;
    check_rows(&footer, source.length)?;
    Ok(footer)
}

/// The parser takes hundreds of bytes for each entry of a list, and recurses for each level of the schema.
fn check_sizes(bytes: &[u8]) -> Result<()> {
    let mut longest = 0;
    let mut chunks: u64 = 0;
    let mut children = 0;
    // For each open node, how many of its children are still to come.
    let mut open: Vec<i64> = Vec::new();
    let whole = thrift::walk(bytes, &mut |path, item| match (path, item) {
        (CHUNKS, Item::List(length)) => chunks = chunks.saturating_add(length),
        (_, Item::List(length)) => longest = longest.max(length),
        (CHILDREN, Item::Integer(count)) => children = count,
        (NODE, Item::End) if open.len() <= FOOTER_DEPTH => {
            open.last_mut().into_iter().for_each(|parent| *parent -= 1);
            open.push(std::mem::take(&mut children));
            while open.len() <= FOOTER_DEPTH && open.pop_if(|left| *left <= 0).is_some() {}
        }
        _ => {}
    });
    whole.ok_or_else(|| damaged("its footer cannot be read"))?;
    if longest.max(chunks) > FOOTER_ENTRIES {
        let cause = format!("its columns times its row groups are over the limit of {FOOTER_ENTRIES}");
        return Err(over_limit(cause, "write it with larger row groups, or as several files"));
    }
    if open.len() > FOOTER_DEPTH {
        return Err(over_limit(
            format!("its columns nest past the limit of {FOOTER_DEPTH} levels"),
            "drop them",
        ));
    }
    Ok(())
}

/// No page is read where no column is in use, so the footer's counts must bear each other out.
fn check_rows(footer: &ParquetMetaData, file_bytes: u64) -> Result<()> {
    let mut total: i128 = 0;
    let mut agree = true;
    for group in footer.row_groups() {
        let rows = group.num_rows();
        let mut flat = group.columns().iter().filter(|chunk| chunk.column_descr().max_rep_level() == 0);
        agree &= rows >= 0 && flat.all(|chunk| chunk.num_values() == rows);
        total += i128::from(rows);
    }
    if !agree || total != footer.file_metadata().num_rows().into() {
        return Err(damaged("its counts of rows disagree"));
    }
    if footer.row_groups().iter().flat_map(|group| group.columns()).any(|chunk| chunk.file_path().is_some()) {
        return Err(wrong("this is a summary of other Parquet files", "give their folder"));
    }
    if total as u64 > file_bytes.saturating_mul(ROWS_RATIO).saturating_add(ROWS_FLOOR) {
        let cause =
            format!("its rows are over the limit of {ROWS_FLOOR} plus {ROWS_RATIO} for each of its bytes");
        return Err(over_limit(cause, "if it is the right file, write it with smaller row groups"));
    }
    Ok(())
}
