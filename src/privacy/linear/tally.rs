//! The private counts, one table for each set of axes that the strategy reads.

use super::strategy::{Strategy, Table};
use crate::error::{BUFFER_TOO_SMALL, DAMAGED, Error, Result, Status, ensure};
use crate::privacy::account::budget::Contributions;
use crate::privacy::account::composition::People;
use crate::privacy::secret::add_product_to;
use crate::privacy::wipe::{DEEP, wipe, wiping_stack};
use crate::wire::{Digest, Envelope, Indices, Version, Word, Writer, load, part_mut};

const TALLY: Envelope = Envelope {
    magic: *b"GEODPTLY",
    newest: Version::FIRST,
    wrong_kind: Error::new(Status::Damaged, "this is not a geodp tally: make one with `geodp tally`"),
};

const FIELDS: usize = size_of::<Digest>() + Contributions::SAVED_SIZE;

pub(super) const SPENT: Error = Error::new(
    Status::InvalidArgument,
    "this tally was already measured: use that measurement again, or start a new tally",
);

/// Private counts in the caller's buffer, which is wiped when they are measured or dropped.
///
/// Counts wrap at 128 bits, like the sums made from them, so no count can cause an error.
pub struct Tally<'a> {
    pub(crate) strategy: Strategy<'a>,
    contributions: Contributions,
    /// Laid out as a saved tally. Empty once measured.
    bytes: &'a mut [u8],
}

impl Strategy<'_> {
    /// The bytes that a tally needs, in memory and when saved.
    pub fn tally_size(&self) -> usize {
        Tally::size(self.totals.counts)
    }
}

impl<'a> Tally<'a> {
    /// The bytes for tables of this many counts in all. A plan on one axis has a count for each cell.
    pub const fn size(counts: usize) -> usize {
        counts.saturating_mul(size_of::<Word>()).saturating_add(Envelope::OVERHEAD + FIELDS)
    }

    /// An empty tally.
    pub fn new(strategy: &Strategy<'a>, contributions: Contributions, buffer: &'a mut [u8]) -> Result<Self> {
        let bytes = buffer.get_mut(..strategy.tally_size()).ok_or(BUFFER_TOO_SMALL)?;
        bytes.fill(0);
        Ok(Self { strategy: *strategy, contributions, bytes })
    }

    /// A copy of a saved tally, with the limit on contributions that it was saved with.
    pub fn open(strategy: &Strategy<'a>, saved: &[u8], buffer: &'a mut [u8]) -> Result<Self> {
        let saved = SavedTally::read(strategy, saved)?;
        let mut tally = Self::new(strategy, saved.contributions, buffer)?;
        tally.add_words(saved.counts).map(|()| tally)
    }

    /// The most records of one person that it holds.
    pub fn contributions(&self) -> Contributions {
        self.contributions
    }

    /// Counts records, each a bin for every axis in turn. If any is out of range, none is counted.
    pub fn add_records(&mut self, bins: &[u32]) -> Result<()> {
        self.add_each(bins, 1)
    }

    /// Counts `count` records that all have these bins, one for each axis.
    pub fn add(&mut self, bins: &[u32], count: u64) -> Result<()> {
        ensure(bins.len() == self.strategy.sizes.len(), WRONG_WIDTH)?;
        self.add_each(bins, count)
    }

    fn add_each(&mut self, bins: &[u32], count: u64) -> Result<()> {
        let strategy = self.strategy;
        let width = self.strategy.sizes.len().max(1);
        ensure(bins.len().is_multiple_of(width), WRONG_WIDTH)?;
        let outside =
            Error::new(Status::InvalidArgument, "a bin is past the end of its axis: bins count from zero");
        for (row, record) in bins.chunks(width).enumerate() {
            for (axis, (&bin, size)) in record.iter().zip(strategy.sizes.iter()).enumerate() {
                ensure((bin as usize) < size, outside.at(row, axis))?;
            }
        }
        let all_counts = self.counts()?;
        for table in strategy.tables() {
            let table = table?;
            let counts = part_mut(all_counts, table.first_count, table.cells)?;
            add_to_table(counts, table.axes, strategy.sizes, bins, count).ok_or(DAMAGED)?;
        }
        Ok(())
    }

    /// Adds a histogram with a count for every cell, the last axis varying fastest.
    pub fn add_counts(&mut self, histogram: &[u64]) -> Result<()> {
        let strategy = self.strategy;
        let cells = strategy.sizes.iter().try_fold(1usize, usize::checked_mul);
        let wrong =
            Error::new(Status::InvalidArgument, "the number of counts is not the plan's number of cells");
        ensure(cells == Some(histogram.len()), wrong)?;
        let last_axis = strategy.sizes.len().saturating_sub(1);
        let line_length = strategy.sizes.get(last_axis)?.max(1);
        let all_counts = self.counts()?;
        for table in strategy.tables() {
            let table = table?;
            let counts = part_mut(all_counts, table.first_count, table.cells)?;
            let stride = table.stride(strategy.sizes, last_axis)?;
            for (line, cells) in histogram.chunks(line_length).enumerate() {
                let first = cell_in_table(&strategy, &table, line * line_length)?;
                for (bin, &count) in cells.iter().enumerate() {
                    add_to(counts.get_mut(first + bin * stride).ok_or(DAMAGED)?, count.into());
                }
            }
        }
        Ok(())
    }

    /// Adds a saved tally of the same plan.
    pub fn merge(&mut self, saved: &[u8], people: People) -> Result<()> {
        let other = SavedTally::read(&self.strategy, saved)?;
        let contributions = self.contributions.merged(other.contributions, people)?;
        self.add_words(other.counts)?;
        self.contributions = contributions;
        Ok(())
    }

    /// The tally as bytes to store or merge. They are private data, and each copy can be measured.
    pub fn save(&mut self) -> Result<&[u8]> {
        ensure(!self.bytes.is_empty(), SPENT)?;
        SavedTally::write(&self.strategy, self.contributions, self.bytes)?;
        Ok(self.bytes)
    }

    fn add_words(&mut self, words: &[Word]) -> Result<()> {
        self.counts()?.iter_mut().zip(words).for_each(|(count, more)| add_to(count, load(more)));
        Ok(())
    }

    pub(in crate::privacy) fn counts(&mut self) -> Result<&mut [Word]> {
        ensure(!self.bytes.is_empty(), SPENT)?;
        Ok(Envelope::body(self.bytes)?.get_mut(FIELDS..).ok_or(DAMAGED)?.as_chunks_mut().0)
    }

    /// Wipes the counts, and makes every later call fail.
    pub(in crate::privacy) fn consume(&mut self) {
        wipe(core::mem::take(&mut self.bytes));
    }
}

impl Drop for Tally<'_> {
    fn drop(&mut self) {
        self.consume();
    }
}

const WRONG_WIDTH: Error =
    Error::new(Status::InvalidArgument, "a record needs one bin for each of the plan's axes");

/// A plain sum of 128 bits would branch on its carries, on RV32.
#[inline]
fn add_to(count: &mut Word, amount: i128) {
    add_product_to(count, &amount.to_le_bytes(), 1);
}

/// Counts each record in its cell of one table. On hosts it stands apart, so that its loop has the registers to itself.
#[cfg_attr(not(target_os = "none"), inline(never))]
fn add_to_table(counts: &mut [Word], axes: Indices, sizes: Indices, bins: &[u32], count: u64) -> Option<()> {
    let mut rest = bins;
    while let Some((record, later)) = rest.split_at_checked(sizes.len().max(1)) {
        let mut cell = 0;
        for axis in axes.iter() {
            cell = cell * sizes.get(axis).ok()? + *record.get(axis)? as usize;
        }
        add_to(counts.get_mut(cell)?, count.into());
        rest = later;
    }
    Some(())
}

/// Where a cell of the whole domain is counted in a table.
fn cell_in_table(strategy: &Strategy, table: &Table, mut cell: usize) -> Result<usize> {
    let mut place = 0;
    for axis in (0..strategy.sizes.len()).rev() {
        let size = strategy.sizes.get(axis)?.max(1);
        place += cell % size * table.stride(strategy.sizes, axis)?;
        cell /= size;
    }
    Ok(place)
}

/// What a saved tally holds. It is private data.
pub(crate) struct SavedTally<'s> {
    pub contributions: Contributions,
    pub counts: &'s [Word],
}

impl<'s> SavedTally<'s> {
    /// Completes a file whose counts are already in place.
    fn write(strategy: &Strategy, contributions: Contributions, file: &mut [u8]) -> Result<()> {
        let mut fields = Writer(Envelope::body(file)?);
        fields.put(strategy.hash())?;
        contributions.write(&mut fields)?;
        wiping_stack::<DEEP, _>(|| TALLY.seal(file, Version::FIRST))
    }

    pub fn read(strategy: &Strategy, file: &'s [u8]) -> Result<Self> {
        let mut fields = wiping_stack::<DEEP, _>(|| TALLY.open(file))?;
        let plan_hash: Digest = fields.array()?;
        let contributions = Contributions::read(&mut fields)?;
        let other_plan =
            "this tally was counted for another plan or domain: use the plan that it was made with";
        ensure(plan_hash == *strategy.hash(), Error::new(Status::Mismatch, other_plan))?;
        ensure(file.len() == strategy.tally_size(), DAMAGED)?;
        Ok(Self { contributions, counts: fields.0.as_chunks().0 })
    }
}
