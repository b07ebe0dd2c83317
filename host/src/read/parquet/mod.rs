//! TRUSTED: records in Parquet, a page of each column in use at a time, on several threads.
//!
//! Pages become Arrow arrays, so a value falls where it would from a frame. The `parquet` crate parses and decodes. The
//! files here first check each size that it would take memory for.

mod arrays;
mod codecs;
mod column;
mod decoder;
mod footer;
mod pages;
mod room;
mod source;
mod text;
mod thrift;
mod types;

use std::fs::File;
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use parquet::file::metadata::ParquetMetaData;

use super::Reading;
use super::arrow::{BATCH, check_type};
use super::keys::{Keys, Layout};
use crate::error::Result;
use crate::records::Batch;
use crate::threads::on_threads;
use column::Column;
use source::Source;
pub(super) use text::as_text;
use types::Leaf;

/// A larger row group is shared among threads. Each must decode the page where its share starts, so shares are long.
const SHARE: u64 = 1 << 21;

/// Some rows of one row group.
struct Share {
    group: usize,
    rows: Range<u64>,
    rows_before_group: u64,
}

struct Table<'a> {
    source: Source,
    footer: ParquetMetaData,
    layout: Layout<'a>,
    /// One for each of the layout's fields.
    leaves: Vec<Leaf>,
}

/// One thread's place in a row group.
struct Place<'a> {
    group: usize,
    row: u64,
    columns: Vec<Column<'a>>,
}

pub(super) fn read(file: File, keys: &Keys, reading: &Reading) -> Result<()> {
    let table = Table::open(file, keys, reading)?;
    let shares = table.shares(if reading.threads > 1 { SHARE } else { u64::MAX });
    let next = AtomicUsize::new(0);
    let work = |is_caller: bool| {
        let mut batch = Batch::new(Arc::clone(reading.schema));
        let mut place = None;
        let quiet = Reading { progress: &|_| Ok(()), ..*reading };
        while let turn = next.fetch_add(1, Ordering::Relaxed)
            && let Some(share) = shares.get(turn)
        {
            if let Err(error) =
                table.read(share, &mut place, &mut batch, if is_caller { reading } else { &quiet })
            {
                next.store(shares.len(), Ordering::Relaxed);
                return Some((turn, error));
            }
        }
        None
    };
    // Shares are handed out in order and always finished, so this is the first fault in the file.
    let faults = on_threads(reading.threads.min(shares.len()), work);
    faults.into_iter().flatten().min_by_key(|&(turn, _)| turn).map_or(Ok(()), |(_, error)| Err(error))
}

impl<'a> Table<'a> {
    fn open(file: File, keys: &'a Keys, reading: &Reading) -> Result<Self> {
        let source = Source::new(file)?;
        let footer = footer::read(&source)?;
        let columns = footer.file_metadata().schema_descr();
        let names: Vec<&str> = columns.root_schema().get_fields().iter().map(|field| field.name()).collect();
        let layout = keys.locate(reading.schema, &names)?;
        let mut leaves = Vec::new();
        for &(wanted, field) in &layout.fields {
            let leaf = Leaf::of(footer.file_metadata(), field);
            let kind = leaf.as_ref().map(|leaf| leaf.kind.clone()).map_err(Clone::clone);
            check_type(reading.schema, wanted, names[field], kind)?;
            leaves.push(leaf?);
        }
        Ok(Self { source, footer, layout, leaves })
    }

    fn shares(&self, most: u64) -> Vec<Share> {
        let mut shares = Vec::new();
        let mut rows_before_group = 0;
        for (group, rows) in self.footer.row_groups().iter().map(|group| group.num_rows() as u64).enumerate()
        {
            let length = rows.div_ceil(rows.div_ceil(most).clamp(1, 1024));
            let mut start = 0;
            while start < rows {
                shares.push(Share { group, rows: start..rows.min(start + length), rows_before_group });
                start += length;
            }
            rows_before_group += rows;
        }
        shares
    }

    fn read<'t>(
        &'t self,
        share: &Share,
        place: &mut Option<Place<'t>>,
        batch: &mut Batch,
        reading: &Reading,
    ) -> Result<()> {
        let group = self.footer.row_group(share.group);
        place.take_if(|place| place.group != share.group);
        let Place { row, columns, .. } = match place {
            Some(place) => place,
            None => {
                let open = |leaf: &'t Leaf| Column::open(&self.source, group, leaf);
                let columns = self.leaves.iter().map(open).collect::<Result<_>>()?;
                place.insert(Place { group: share.group, row: 0, columns })
            }
        };
        columns.iter_mut().try_for_each(|column| column.skip(share.rows.start - *row))?;
        *row = share.rows.start;
        while *row < share.rows.end {
            let rows = Column::all_ready(columns, (share.rows.end - *row).min(BATCH as u64) as usize)?;
            batch.start(rows);
            self.layout.give_keys(batch);
            for (column, &(wanted, _)) in columns.iter_mut().zip(&self.layout.fields) {
                column.give(rows, batch, wanted)?;
            }
            let first = share.rows_before_group + *row;
            (reading.sink)(batch.finish().map_err(|fault| fault.error.at_row(first + fault.row as u64))?)?;
            // Telling of every batch would cost as much as reading it.
            if first >> 18 != (first + rows as u64) >> 18 || first == 0 {
                let done = first as f64 / self.footer.file_metadata().num_rows() as f64;
                (reading.progress)((done * self.source.length as f64) as u64)?;
            }
            *row += rows as u64;
        }
        if *row == group.num_rows() as u64 {
            columns.iter_mut().try_for_each(Column::check_ended)
        } else {
            Ok(())
        }
    }
}
