//! A small Parquet file as delimited text, so that counts and their labels follow the same rules as in any other.

use std::fs::File;

use super::column::Column;
use super::footer;
use super::source::Source;
use super::types::Leaf;
use crate::error::{Result, quoted};
use crate::read::lines::Lines;
use crate::text::Format;

/// Rows can share one long value, which each then copies.
const AT_ONCE: usize = 16;

pub(in crate::read) fn as_text(file: File, format: &Format) -> Result<Vec<u8>> {
    let source = Source::new(file)?;
    let footer = footer::read(&source)?;
    let schema = footer.file_metadata().schema_descr();
    let names = schema.root_schema().get_fields().iter().map(|field| field.name());
    let leaf = |(field, name)| {
        Leaf::of(footer.file_metadata(), field).map_err(|error| error.in_column(quoted(name)))
    };
    let leaves = names.clone().enumerate().map(leaf).collect::<Result<Vec<_>>>()?;
    let mut lines = Lines::new(format, source.length);
    let spelling = lines.spelling;
    lines.write(&mut names.map(|name| spelling.of(name.into())))?;
    for group in footer.row_groups() {
        let open = |leaf| Column::open(&source, group, leaf);
        let mut columns = leaves.iter().map(open).collect::<Result<Vec<_>>>()?;
        let mut left = group.num_rows() as u64;
        while left > 0 {
            let rows = Column::all_ready(&mut columns, left.min(AT_ONCE as u64) as usize)?;
            let texts = columns.iter_mut().map(|column| column.texts(rows, &|value| spelling.of(value)));
            let mut texts = texts.collect::<Result<Vec<_>>>()?;
            for row in 0..rows {
                lines.write(&mut texts.iter_mut().map(|column| std::mem::take(&mut column[row])))?;
            }
            left -= rows as u64;
        }
        columns.iter_mut().try_for_each(Column::check_ended)?;
    }
    Ok(lines.text)
}
