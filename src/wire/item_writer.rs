//! Writes a list of items. Measuring only ever reads one.
#![allow(clippy::indexing_slicing)]

use core::ops::Range;

use super::{Id, Items, Reader, Writer, part_mut};
use crate::error::{BUFFER_TOO_SMALL, DAMAGED, Result};

impl Items<'_> {
    /// Adds an item to the finished list that starts `buffer`, and that with it and its end will fill `buffer`.
    pub fn append(buffer: &mut [u8], item: &[u8]) -> Result<()> {
        let length = buffer.len().checked_sub(item.len() + 4).ok_or(BUFFER_TOO_SMALL)?;
        let count = Items::open(&buffer[..length])?.len();
        let heap = length - 4 * (count + 1);
        buffer.copy_within(heap..length, heap + item.len());
        let mut fields = Writer(&mut buffer[heap..]);
        fields.put(item)?;
        fields.reserve(4 * count)?;
        fields.index(heap + item.len())?;
        fields.index(count + 1)
    }
}

/// Appends items at the front of a buffer, and notes where they end at its back.
pub(crate) struct ItemWriter<'a> {
    buffer: &'a mut [u8],
    length: usize,
    count: usize,
}

impl<'a> ItemWriter<'a> {
    pub fn new(buffer: &'a mut [u8]) -> Self {
        Self { buffer, length: 0, count: 0 }
    }

    pub fn len(&self) -> usize {
        self.count
    }

    /// Appends an item of `kind` with the fields that `write` puts. If that fails, the list is unchanged.
    pub fn push(&mut self, kind: u8, write: impl FnOnce(&mut Writer) -> Result<()>) -> Result<Id> {
        self.push_checked(kind, |_, fields| write(fields), |_, _| Ok(()))
    }

    /// Like [`Self::push`], and then `check` reads the fields back. Both are also shown the earlier items.
    pub fn push_checked(
        &mut self,
        kind: u8,
        write: impl FnOnce(&[u8], &mut Writer) -> Result<()>,
        check: impl FnOnce(&[u8], Reader) -> Result<()>,
    ) -> Result<Id> {
        let limit = self.buffer.len().checked_sub(4 * (self.count + 2)).ok_or(BUFFER_TOO_SMALL)?;
        let (earlier, free) =
            self.buffer[..limit].split_at_mut_checked(self.length).ok_or(BUFFER_TOO_SMALL)?;
        let mut fields = Writer(free);
        fields.put(&[kind])?;
        write(earlier, &mut fields)?;
        let end = limit - fields.0.len();
        check(earlier, Reader(&free[1..end - self.length]))?;
        Writer(&mut self.buffer[limit + 4..]).index(end)?;
        (self.length, self.count) = (end, self.count + 1);
        Ok(self.count - 1)
    }

    /// Where an item starts, at its kind, and where it ends.
    fn span(&self, id: Id) -> Result<Range<usize>> {
        let end_of = |id: Id| Reader(&self.buffer[self.buffer.len() - 4 * (id + 1)..]).index();
        Ok(if id == 0 { 0 } else { end_of(id - 1)? }..end_of(id)?)
    }

    /// The bytes of the items so far.
    pub fn bytes(&self) -> usize {
        self.length
    }

    /// The fields of an item already written, after its kind.
    pub fn fields(&self, id: Id) -> Result<Reader<'_>> {
        let Range { start, end } = self.span(id)?;
        self.buffer.get(start + 1..end).map(Reader).ok_or(DAMAGED)
    }

    pub fn fields_mut(&mut self, id: Id) -> Result<&mut [u8]> {
        let Range { start, end } = self.span(id)?;
        self.buffer.get_mut(start + 1..end).ok_or(DAMAGED)
    }

    /// Appends a copy of an item.
    pub fn repeat(&mut self, id: Id) -> Result<Id> {
        let Range { start, end } = self.span(id)?;
        self.push_checked(
            self.buffer[start],
            |earlier, fields| fields.put(&earlier[start + 1..end]),
            |_, _| Ok(()),
        )
    }

    /// Moves the directory behind the items, and returns the list.
    pub fn finish(self) -> Result<&'a mut [u8]> {
        let directory = 4 * self.count;
        let total = self.buffer.len();
        let list_length = part_mut(self.buffer, 0, self.length + directory + 4)?.len();
        self.buffer[total - directory..].as_chunks_mut::<4>().0.reverse();
        self.buffer.copy_within(total - directory.., self.length);
        Writer(&mut self.buffer[self.length + directory..]).index(self.count)?;
        Ok(&mut self.buffer[..list_length])
    }
}
