//! A data set as rows: a bin for each axis, and then how many records have those bins.

use crate::error::{BUFFER_TOO_SMALL, Result};
use crate::linalg::{Size, Workspace, layout};
use crate::workload::{Counts, Term, Workload};

layout! {
    /// Few fits fill it, so it is not zeroed.
    struct Room(entries: usize) {
        bytes: Bytes(4 * entries as u64),
    }
}

pub(super) struct Rows<'w> {
    entries: &'w mut [u32],
    axes: usize,
    len: usize,
}

impl<'w> Rows<'w> {
    pub fn size(entries: usize) -> Size {
        Room::size(entries)
    }

    pub fn new(axes: usize, entries: usize, work: &mut Workspace<'w>) -> Result<Self> {
        Ok(Self { entries: take_entries(entries, work)?, axes, len: 0 })
    }

    pub fn len(&self) -> usize {
        self.len
    }

    /// The most rows that it holds.
    pub fn room(&self) -> usize {
        self.entries.len() / (self.axes + 1)
    }

    pub fn bins(&self, row: usize) -> &[u32] {
        &self.entries[row * (self.axes + 1)..][..self.axes]
    }

    pub fn bins_mut(&mut self, row: usize) -> &mut [u32] {
        &mut self.entries[row * (self.axes + 1)..][..self.axes]
    }

    pub fn count(&self, row: usize) -> u32 {
        self.entries[row * (self.axes + 1) + self.axes]
    }

    pub fn set_count(&mut self, row: usize, count: u32) {
        self.entries[row * (self.axes + 1) + self.axes] = count;
    }

    pub fn records(&self) -> u64 {
        (0..self.len).map(|row| u64::from(self.count(row))).sum()
    }

    /// Adds a row, for which there must be room. The caller writes its bins.
    pub fn push(&mut self, count: u32) -> &mut [u32] {
        self.len += 1;
        self.set_count(self.len - 1, count);
        self.bins_mut(self.len - 1)
    }

    /// Gives some of a row's records a row of their own, and returns that.
    pub fn split(&mut self, row: usize, count: u32) -> usize {
        let width = self.axes + 1;
        self.entries.copy_within(row * width..(row + 1) * width, self.len * width);
        self.set_count(row, self.count(row) - count);
        self.push(count);
        self.len - 1
    }

    /// Halves the rows until none has more than `most` records, or there is no room.
    pub fn halve_down_to(&mut self, most: u32) {
        let mut row = 0;
        while row < self.len && self.len < self.room() {
            if self.count(row) > most {
                self.split(row, self.count(row) / 2);
            } else {
                row += 1;
            }
        }
    }

    /// Adds the records to the table on these axes.
    pub fn tally(&self, workload: &Workload, axes: impl Iterator<Item = usize> + Clone, table: &mut [f64]) {
        for row in 0..self.len {
            let bins = self.bins(row);
            let cell = axes
                .clone()
                .fold(0, |cell, axis| cell * workload.sizes.get(axis).unwrap_or(1) + bins[axis] as usize);
            table[cell] += f64::from(self.count(row));
        }
    }

    /// Writes a term's true answers on these records. It takes [`Term::table_size`].
    pub fn answer(
        &self,
        workload: &Workload,
        term: &Term,
        answers: &mut [f64],
        work: &mut Workspace,
    ) -> Result<()> {
        let work = &mut work.scope();
        let table = Counts::take(term.cells(), work)?.counts;
        self.tally(workload, term.axes.iter(), table);
        term.apply(table, answers, work)
    }

    pub fn write_size(room: usize) -> Size {
        Room::size(room)
    }

    /// Writes the distinct rows that have records, in order, and returns their number. `out` may be empty.
    pub fn write(&self, out: &mut [u32], work: &mut Workspace) -> Result<usize> {
        let work = &mut work.scope();
        let order = take_entries(self.len, work)?;
        order.iter_mut().zip(0..).for_each(|(slot, row)| *slot = row);
        let bins = |row: &u32| self.bins(*row as usize);
        order.sort_unstable_by_key(bins);
        let mut slots = out.chunks_exact_mut(self.axes + 1);
        let mut distinct = 0;
        for alike in order.chunk_by(|a, b| bins(a) == bins(b)) {
            let count = alike.iter().map(|&row| self.count(row as usize)).sum();
            if count == 0 {
                continue;
            }
            distinct += 1;
            if let Some(slot) = slots.next() {
                slot[..self.axes].copy_from_slice(bins(&alike[0]));
                slot[self.axes] = count;
            }
        }
        Ok(distinct)
    }
}

fn take_entries<'w>(count: usize, work: &mut Workspace<'w>) -> Result<&'w mut [u32]> {
    let Room { bytes } = Room::take(count, work)?;
    if count == 0 {
        Ok(&mut [])
    } else {
        bytemuck::try_cast_slice_mut(&mut bytes[..4 * count]).or(Err(BUFFER_TOO_SMALL))
    }
}
